"""Tables with a sample of each waveform in every row, at times that were rounded when they were written.

The rate is fitted to the time column, so rounded times do no harm. Missing rows become gaps, and later
samples keep their time. Times without a unit are seconds if that gives a rate over 5 Hz and up to about
5 kHz. A column that is filled only in every few rows has its own lower rate. Uneven times that are true
are interpolated.

A first column without a heading numbers the rows if it rises by whole steps, and somewhere by 1. Numbers that
it skips become gaps in a waveform. Intervals are joined end to end, with a warning. If such a column holds
times with skips, give `--time-unit`.

Samples that a phone stamped as they arrived are spaced evenly. Those that were taken unevenly, like a
camera's frames, are interpolated across up to two skipped frames. A very noisy signal of the second kind can
be mistaken for the first.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cardiorec.core.arrays import Indexes, true_runs
from cardiorec.core.errors import InputError, spell
from cardiorec.formats.channels import StoredSignal, make_channels, rate_series
from cardiorec.formats.notes import read_notes
from cardiorec.formats.own_rates import is_clock, own_grid
from cardiorec.formats.reading import DAY_S, Reading, check_duration
from cardiorec.formats.table.cells import LEADS_OFF_WORDS, number_in
from cardiorec.formats.table.columns import Column, Numbers, Roles, Table
from cardiorec.formats.table.numbers import first_block, in_blocks, scaled, spooled, value_at, where_known
from cardiorec.formats.table.roles import is_row_index, rises
from cardiorec.formats.table.sampling import (
    LONGEST_SAMPLE_STEP_S,
    Grid,
    first_step_back,
    fit_grid,
    unbroken_grid,
)
from cardiorec.formats.table.times import (
    LONGEST_STEP_BACK_S,
    TimeAxis,
    fill_down,
    is_newest_first,
    too_fast_for_seconds,
)
from cardiorec.formats.uneven_stamps import (
    InterpolatedGrid,
    are_true_and_uneven,
    grid_of_signals,
    interpolated_grid,
)
from cardiorec.formats.vocabulary import role_of
from cardiorec.recording import Gap, Kind, LazySamples, Marker, Recording, Series, SeriesName

MARKER_SEPARATOR = " | "  # between markers in one cell; a bar within a marker is doubled
_SAME_RATE = 0.01  # rates within this share of each other are one rate
_NOMINAL_RATE = 0.25  # by which a camera may fall short of the rate that it is set to
_MOST_STEP_SIZES = 14  # two from rounding, and three for each of a few rows that are out of place
_MOSTLY_FILLED = 0.9  # of the rows
_NOT_WAVEFORMS = ("time", "date", "person", "phase", "marker", "counter", "birth", "label")


@dataclass(frozen=True)
class Order:
    """The rows of a table that are used, oldest first."""

    row_count: int  # of the table
    rows: Indexes | None = None  # None for all as they stand, which spares a long table the list

    def take(self, values: LazySamples) -> LazySamples:
        """Return a column's values with its rows in this order."""
        return values if self.rows is None else spooled([values.read(0, values.count)[self.rows]])

    def places(self, rows: Indexes) -> Indexes:
        """Return where these rows of the table come; -1 for those that are not used."""
        if self.rows is None:
            return rows
        places = np.full(self.row_count, -1)
        places[self.rows] = np.arange(len(self.rows))
        return places[rows]


def waveform_columns(table: Table, roles: Roles, chosen: dict[int, Kind]) -> list[Column]:
    """Return the columns that were chosen or look like samples, without a leading row number."""
    others = {column.number for role, column in roles.items() if role in _NOT_WAVEFORMS}
    found = [column for column in table.columns if column.number not in others and _holds_samples(column)]
    if not found:  # "Sample" may number the samples, or hold them
        counters = [column for column in table.columns if role_of(column.name) == "counter"]
        found = [column for column in counters if column.is_numeric and not rises(column)]
    columns = [column for column in table.columns if column.number in chosen or column in found]
    return columns[1:] if len(columns) > 1 and is_row_index(columns[0]) else columns


def _holds_samples(column: Column) -> bool:
    if column.kind == "other":
        return column.is_numeric and role_of(column.name) not in _NOT_WAVEFORMS
    return (column.is_numeric or column.is_empty) and not is_clock(column)


def read_signals(
    table: Table, roles: Roles, axis: TimeAxis | None, chosen: dict[int, Kind], reading: Reading
) -> Recording:
    """Return a recording with a channel for each column of samples."""
    columns = [column.checked(reading) for column in waveform_columns(table, roles, chosen)]
    if not columns:
        raise InputError("it holds no column of numbers")
    order, times_s, grid, first_s = _time_rows(table, columns, axis, chosen, reading)
    if grid is not None:
        check_duration(float(grid.places[-1] + grid.counts[-1]) / grid.rate_hz)
    notes = read_notes(row_markers(table, roles, order, times_s))

    signals, missing = [], []
    for column in columns:
        name = column.name if column.name and not column.is_private else f"column {column.number}"
        if own := own_grid(column, table, axis.column if axis else None, times_s, grid, reading):
            samples, rate_hz, holes = own[0].place(own[1]), own[0].rate_hz, own[0].gaps()
        else:
            samples, rate_hz, holes = _place_samples(column, order, times_s, grid, reading)
        front_end = notes.front_ends.get(name)
        signals.append(StoredSignal(column.number, name, samples, rate_hz, column.unit, front_end))
        missing.append(holes)
    channels = make_channels(signals, chosen, reading)
    gaps = grid.gaps() if grid else []
    for column, channel, holes in zip(columns, channels, missing, strict=True):
        if channel.kind != "other":
            cause = "leads off" if holes and _marks_leads_off(column) else "no values"
            gaps += [replace(hole, cause=cause, channel=channel.name) for hole in holes]
    return Recording(
        channels,
        start_time=notes.start_time or (axis.datetime_at(first_s) if axis else None),
        simulated=notes.simulated,
        gaps=notes.gaps or sorted(gaps, key=lambda gap: gap.start_s),
        leads_off=notes.leads_off,
        markers=notes.markers,
        series=_load_series(roles, order, times_s) | rate_series(channels, reading),
    )


def _time_rows(
    table: Table, columns: list[Column], axis: TimeAxis | None, chosen: dict[int, Kind], reading: Reading
) -> tuple[Order, LazySamples, Grid | None, float]:
    """Return the rows' order, their times from the first, their grid if any, and the first's time."""
    order, rate_hz = Order(table.row_count), reading.options.rate
    if axis is None:
        if rate_hz is None:
            raise InputError(f"it has no time column: give the sampling rate with {spell('rate')}")
        if table.empty_lines:
            reading.warn(
                f"Empty lines, the first of them line {table.empty_lines[0]}, were passed over. "
                "If they stand for missing samples, write NaN there."
            )
        unbroken = unbroken_grid(rate_hz, table.row_count)
        return order, unbroken.row_times_s(), unbroken, 0.0
    axis, order = _order_rows(axis, columns, reading)
    stamps = order.take(axis.stored)
    first_s = value_at(stamps, 0)
    times_s = scaled(stamps, 1, first_s)
    head_s = first_block(times_s)
    is_quick = head_s.any() and np.median(np.diff(head_s)) < LONGEST_SAMPLE_STEP_S
    is_usable = axis.has_unit or not head_s.any() or bool(is_quick and not too_fast_for_seconds(head_s))
    # Where signals take turns in the rows, the stamps are uneven for that reason alone.
    filled = [one for one in columns if one.number_count > _MOSTLY_FILLED * order.row_count]
    waves = [one for one in filled if one.number in chosen or one.kind != "other"]
    signals = [order.take(one.stored) for one in waves or filled]
    if rate_hz is not None:
        grid = _grid_at_given_rate(times_s, signals, rate_hz, reading, is_in_seconds=is_usable)
        return order, grid.row_times_s(), grid, first_s
    if not is_usable:
        raise InputError(f"{axis.unit_error()}, or {spell('rate')}")
    found = grid_of_signals(times_s, signals, reading)
    if found is not None and found.is_from_packets:
        return order, found.row_times_s(), found, first_s
    if (back := first_step_back(times_s)) is not None:
        row = back if order.rows is None else int(order.rows[back])
        problem = f"is out of order in time: to take the rows as evenly spaced, give {spell('rate')}"
        raise InputError(axis.column.describe(row, problem))
    check_duration(value_at(times_s, times_s.count - 1))
    return order, times_s, found, first_s


def _order_rows(axis: TimeAxis, columns: list[Column], reading: Reading) -> tuple[TimeAxis, Order]:
    count, head_s = axis.stored.count, np.nan_to_num(np.diff(first_block(axis.stored)))
    # Stamps that come by the packet may step back. Others step by one or two sizes, but for a few slips.
    sizes = np.unique(np.round(head_s / (np.median(head_s) or 1), 2)) if count > 1 else ()
    slack_s = LONGEST_STEP_BACK_S if len(sizes) > _MOST_STEP_SIZES else 0.0
    steps_s = (np.diff(block) for _, block in in_blocks(axis.stored, 1))
    is_plain = all(one.min(initial=0) >= -slack_s and one.max(initial=0) < DAY_S for one in steps_s)
    if count > 1 and is_plain and not is_newest_first(head_s):
        return axis, Order(count)
    timed = np.flatnonzero(np.isfinite(axis.seconds))
    sizes = np.diff(timed)
    # Some scripts stamp only the first sample of each packet.
    if len(timed) > 1 and not timed[0] and np.median(sizes) > 1 and np.mean(sizes == np.median(sizes)) >= 0.5:
        axis = axis.with_seconds(fill_down(axis.seconds))
    axis, rows = axis.in_order(columns, slack_s, reading)
    return axis, Order(count, rows)


def _grid_at_given_rate(
    times: LazySamples, signals: list[LazySamples], rate_hz: float, reading: Reading, *, is_in_seconds: bool
) -> Grid:
    """Keep the gaps of a time column that agrees. Without a unit it may count samples, ms or µs."""
    aside = replace(reading, warnings=[])
    grid = None
    for per_second in (1,) if is_in_seconds else (rate_hz, 1, 1e3, 1e6):
        grid = grid_of_signals(scaled(times, 1 / per_second), signals, aside)
        if isinstance(grid, InterpolatedGrid):
            if not is_in_seconds and abs(grid.rate_hz / rate_hz - 1) < _NOMINAL_RATE:
                reading.warn(aside.warnings[-1])
                return grid
        elif grid is not None and abs(grid.rate_hz / rate_hz - 1) < _SAME_RATE:
            return replace(grid, rate_hz=rate_hz)
    if is_in_seconds:
        is_true = isinstance(grid, InterpolatedGrid)
        found = f"gives {grid.rate_hz:g} Hz" if grid and not is_true else "is uneven"
        reading.warn(
            f"The time column {found}; the rows were taken as evenly spaced at {rate_hz:g} Hz."
            + f" Its times seem true, and then variability is right only without {spell('rate')}." * is_true
        )
    return unbroken_grid(rate_hz, times.count)


def _place_samples(
    column: Column, order: Order, times_s: LazySamples, grid: Grid | None, reading: Reading
) -> tuple[LazySamples, float, list[Gap]]:
    """Return a column's samples, their rate, and its runs of empty cells."""
    values = order.take(column.stored)
    is_full = column.number_count == order.row_count
    if not is_full and column.number_count > 2:
        own_s, known = where_known(times_s, values), where_known(values, values)
        is_sparse = grid is None or known.count < _MOSTLY_FILLED * order.row_count
        if is_sparse and (grid is None or not grid.is_from_packets) and are_true_and_uneven(own_s, [known]):
            uneven = interpolated_grid(own_s, reading)
            return uneven.place(known), uneven.rate_hz, uneven.gaps()
        own = fit_grid(own_s)
        if own and (grid is None or _is_slower(own, grid)):
            return own.place(known), own.rate_hz, own.gaps()
    if grid is None:
        span_s = value_at(times_s, times_s.count - 1)
        rate = f" (they average {(times_s.count - 1) / span_s:.5g} Hz)" if span_s else ""
        raise InputError(
            f"its times give no even sampling rate{rate}: to take the rows as evenly spaced, "
            f"give {spell('rate')}"
        )
    return grid.place(values), grid.rate_hz, [] if is_full else _holes(values, times_s, grid.rate_hz)


def _holes(values: LazySamples, times_s: LazySamples, rate_hz: float) -> list[Gap]:
    spans_s: list[list[float]] = []
    is_open = False
    for (_, block), (_, block_s) in zip(in_blocks(values), in_blocks(times_s), strict=True):
        runs = true_runs(np.isnan(block))
        found_s = np.column_stack([block_s[runs[:, 0]], block_s[runs[:, 1] - 1] + 1 / rate_hz]).tolist()
        if is_open and np.isnan(block[0]):
            spans_s[-1][1] = found_s.pop(0)[1]
        spans_s += found_s
        is_open = bool(np.isnan(block[-1]))
    return [Gap(start_s, end_s - start_s, "") for start_s, end_s in spans_s]


def _marks_leads_off(column: Column) -> bool:
    texts = [piece for piece in column.pieces if not isinstance(piece, Numbers)]
    return any(cell.casefold() in LEADS_OFF_WORDS for piece in texts for cell in set(piece.tolist()))


def _is_slower(own: Grid, shared: Grid) -> bool:
    """Whether a column's empty cells come from a lower rate, and not from lost samples."""
    fits_as_well = own.misfit_s <= 2 * shared.misfit_s + _SAME_RATE / own.rate_hz
    return own.rate_hz < shared.rate_hz * (1 - _SAME_RATE) and fits_as_well


def row_markers(table: Table, roles: Roles, order: Order, times_s: LazySamples) -> list[Marker]:
    """Return each change of phase, entry of the marker column, and marker row. `times_s` are in `order`."""
    entries, lines = [], table.columns[0].lines
    if table.marker_rows:  # each takes the time of the next row
        marked, texts = zip(*table.marker_rows, strict=True)
        places = order.places(lines.first_rows.take(np.searchsorted(lines.first_lines, marked), mode="clip"))
        entries = [(place, text) for place, text in zip(places.tolist(), texts, strict=True) if place >= 0]
    for role in ("phase", "marker"):
        cells = dict(_changes(roles[role], role == "marker", order)) if role in roles else {}
        # Carts fill these columns with zeros or dashes when there is nothing to say.
        entries += [(at, cell) for at, cell in cells.items() if cell.strip("-") and number_in(cell) != 0]
    markers = [
        Marker(value_at(times_s, place), text.replace("||", "|"))
        for place, cell in entries
        for text in cell.split(MARKER_SEPARATOR)
    ]
    return sorted(markers, key=lambda marker: marker.time_s)


def _changes(column: Column, counts_repeats: bool, order: Order) -> Iterator[tuple[int, str]]:
    """Yield the place of each new text; with `counts_repeats`, also of the same after an empty cell."""
    cells: Iterable[tuple[int, str]] = column.filled_cells()
    if order.rows is not None:
        places = order.places(np.arange(order.row_count)).tolist()
        cells = sorted((places[row], cell) for row, cell in cells if places[row] >= 0)
    last_place, last_cell = -1, ""
    for place, cell in cells:
        if cell != last_cell or (counts_repeats and place - last_place > 1):
            yield place, cell
        last_place, last_cell = place, cell


def _load_series(roles: Roles, order: Order, times_s: LazySamples) -> dict[SeriesName, Series]:
    """Thin a load column to a value a second."""
    if "load" not in roles:
        return {}
    watts, parts, last_s = order.take(roles["load"].stored), [], -1.0
    for (_, block_w), (_, block_s) in zip(in_blocks(watts), in_blocks(times_s), strict=True):
        known = np.flatnonzero(np.isfinite(block_w))
        kept = known[np.diff(np.floor(block_s[known]), prepend=last_s) > 0]
        parts.append([block_s[kept], block_w[kept]])
        last_s = np.floor(block_s[kept]).max(initial=last_s)
    return {"load_w": Series(*np.concatenate(parts, axis=1))}

"""Tables with a sample of each waveform in every row, at times that were rounded when they were written."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, true_runs
from cardiorec.core.errors import InputError
from cardiorec.formats.channels import StoredSignal, in_memory, make_channels, rate_series, spread_out
from cardiorec.formats.notes import read_notes
from cardiorec.formats.reading import Reading, check_duration
from cardiorec.formats.table.columns import Column, Roles, Table
from cardiorec.formats.table.roles import is_row_index
from cardiorec.formats.table.times import TimeAxis, too_fast_for_seconds
from cardiorec.formats.vocabulary import kind_of, role_of
from cardiorec.recording import Channel, Gap, Kind, LazySamples, Marker, Recording, Series, SeriesName

_GAP_STEPS = 1.5  # a step this many times the usual one is a gap
_USUAL_STEP_PERCENTILE = 90  # high, as rounded times make short and long steps
_CLOCK_DRIFT = 1e-4  # between a sensor and the clock that stamps its samples
_ON_THE_GRID = 0.1  # of a sample

LONGEST_SAMPLE_STEP_S = 0.2  # slower than 5 Hz, rows are readings and not a waveform
MARKER_SEPARATOR = " | "  # between markers in one cell; a bar within a marker is doubled
_SAME_RATE = 0.01  # rates within this share of each other are one rate
_NOT_WAVEFORMS = ("time", "date", "person", "phase", "marker", "counter", "birth", "label")


@dataclass(frozen=True)
class Grid:
    """Runs of rows without a gap: each one's first row, its first sample's index, and its length."""

    rate_hz: float
    first_rows: Indexes
    places: Indexes
    counts: Indexes
    misfit_s: float = 0.0  # of the time that is furthest from the grid

    def row_times_s(self) -> Floats:
        skipped = np.repeat(self.places - self.first_rows, self.counts)
        return (np.arange(len(skipped)) + skipped) / self.rate_hz


def unbroken_grid(rate_hz: float, count: int) -> Grid:
    return Grid(rate_hz, np.zeros(1, np.int64), np.zeros(1, np.int64), np.array([count]))


def fit_grid(times_s: Floats) -> Grid | None:
    """Return the grid of times that never fall, with sample 0 at time 0; None if they are uneven."""
    steps_s = np.diff(times_s)
    if not np.any(steps_s > 0):
        return None
    typical_s, usual_s = np.percentile(steps_s[steps_s > 0], [50, _USUAL_STEP_PERCENTILE], method="lower")
    is_gap, is_any_gap = steps_s > _GAP_STEPS * usual_s, steps_s > _GAP_STEPS * typical_s
    del steps_s
    # The second try is for files that lack so many rows that a gap is a usual step.
    return _fit_runs(times_s, is_gap, typical_s) or _fit_runs(
        times_s, is_any_gap, _ON_THE_GRID * typical_s, must_align=True
    )


def _fit_runs(times_s: Floats, is_gap: Mask, rounding_s: float, *, must_align: bool = False) -> Grid | None:
    """Fit one slope to all runs by least squares, each run with its own start."""
    first_rows = np.flatnonzero(np.append(True, is_gap))
    counts = np.diff(first_rows, append=len(times_s))
    middles_s = np.add.reduceat(times_s, first_rows) / counts
    rows = np.arange(len(times_s), dtype=np.float64)
    rows -= np.repeat(first_rows + (counts - 1) / 2, counts)
    offsets_s = np.repeat(-middles_s, counts)
    offsets_s += times_s
    if not rows @ offsets_s > 0:
        return None
    period_s = float(rows @ offsets_s / (rows @ rows))
    rows *= period_s
    offsets_s -= rows
    worst_s, longest_s = float(np.abs(offsets_s, out=offsets_s).max()), period_s * int(counts.max())
    if worst_s > rounding_s + _CLOCK_DRIFT * longest_s:
        return None
    rate_hz = _roundest_rate(1 / period_s, worst_s / longest_s)
    starts_s = middles_s - (counts - 1) / 2 / rate_hz
    exact = (starts_s - starts_s[0] + times_s[0]) * rate_hz
    if not exact[-1] < np.iinfo(np.int64).max / 2 or (
        must_align and np.abs(exact - np.rint(exact)).max() > _ON_THE_GRID
    ):
        return None
    # A run may not start before the one in front of it has ended.
    skipped = np.maximum.accumulate(np.rint(exact).astype(np.int64) - first_rows)
    return Grid(rate_hz, first_rows, first_rows + skipped, counts, worst_s)


def _roundest_rate(rate_hz: float, relative_error: float) -> float:
    """Return the rate with the fewest decimals that the times cannot tell from the fitted one."""
    tolerance_hz = rate_hz * (relative_error + 1e-9)
    rounded = (round(rate_hz, decimals) for decimals in range(10))
    return next((one for one in rounded if one and abs(one - rate_hz) <= tolerance_hz), rate_hz)


def waveform_columns(table: Table, roles: Roles, chosen: dict[int, Kind]) -> list[Column]:
    others = {column.number for role, column in roles.items() if role in _NOT_WAVEFORMS}
    columns = [
        column
        for column in table.columns
        if column.number in chosen
        or (
            column.number not in others
            and role_of(column.name) not in _NOT_WAVEFORMS
            and _holds_samples(column)
        )
    ]
    if len(columns) > 1 and is_row_index(columns[0]):
        return columns[1:]
    return columns


def _holds_samples(column: Column) -> bool:
    return column.is_numeric or (column.is_empty and kind_of(column.name, column.unit) != "other")


def read_signals(
    table: Table, roles: Roles, axis: TimeAxis | None, chosen: dict[int, Kind], reading: Reading
) -> Recording:
    columns = waveform_columns(table, roles, chosen)
    if not columns:
        raise InputError("it holds no column of numbers")
    rows, times_s, first_s = _order_rows(table, columns, axis, reading)
    grid = _find_grid(len(rows), times_s, reading)
    if grid is not None and reading.options.rate is not None:
        times_s = grid.row_times_s()
    if times_s is None:
        raise InputError("it has no time column: give the sampling rate with --rate")
    notes = read_notes(row_markers(roles, rows, times_s))

    signals, missing = [], []
    for column in columns:
        name = column.name or f"column {column.number}"
        samples, rate_hz, holes = _place_samples(column.numbers()[rows], times_s, grid)
        signals.append(
            StoredSignal(column.number, name, samples, rate_hz, column.unit, notes.front_ends.get(name))
        )
        missing.append(holes)
    channels = make_channels(signals, chosen, reading)
    return Recording(
        channels,
        start_time=notes.start_time or (axis.datetime_at(first_s) if axis else None),
        simulated=notes.simulated,
        gaps=notes.gaps or _gaps(grid, channels, missing),
        leads_off=notes.leads_off,
        markers=notes.markers,
        series=_load_series(roles, rows, times_s) | rate_series(channels, reading),
    )


def _order_rows(
    table: Table, columns: list[Column], axis: TimeAxis | None, reading: Reading
) -> tuple[Indexes, Floats | None, float]:
    """Return the rows, oldest first; their times from the first, if they can be used; and the first's."""
    if axis is None:
        if table.empty_lines:
            reading.warn(
                f"Empty lines, the first of them line {table.empty_lines[0]}, were passed over. "
                "If they stand for missing samples, write NaN there."
            )
        return np.arange(table.row_count), None, 0.0
    rows = axis.rows_in_order(columns, reading)
    first_s = float(axis.seconds[rows[0]])
    times_s = axis.seconds[rows] - first_s
    is_usable = (
        axis.has_unit
        or times_s[-1] <= 0
        or (float(np.median(np.diff(times_s))) < LONGEST_SAMPLE_STEP_S and not too_fast_for_seconds(times_s))
    )
    if reading.options.rate is not None and (not is_usable or np.any(np.diff(times_s) < 0)):
        return rows, _in_seconds_by_rate(times_s, reading.options.rate), first_s
    if not is_usable:
        raise InputError(f"{axis.unit_error()}, or --rate")
    axis.check_order(rows)
    check_duration(float(times_s[-1]))
    return rows, times_s, first_s


def _in_seconds_by_rate(counts: Floats, rate_hz: float) -> Floats | None:
    """Keep the gaps of a time column without a unit, if it counts samples or fractions of a second."""
    grid = None if np.any(np.diff(counts) < 0) else fit_grid(counts)
    for per_second in (rate_hz, 1, 1e3, 1e6) if grid else ():
        if grid and abs(grid.rate_hz * per_second / rate_hz - 1) < _SAME_RATE:
            return counts / per_second
    return None


def _find_grid(row_count: int, times_s: Floats | None, reading: Reading) -> Grid | None:
    """Return the grid of the rows; None if they are uneven, when each column may still have its own."""
    grid = None if times_s is None else fit_grid(times_s)
    if reading.options.rate is None:
        return grid
    if grid is not None and abs(grid.rate_hz / reading.options.rate - 1) < _SAME_RATE:
        return replace(grid, rate_hz=reading.options.rate)
    if times_s is not None:
        found = f"gives {grid.rate_hz:g} Hz" if grid else "is uneven"
        reading.warn(
            f"The time column {found}; the rows were taken as evenly spaced at {reading.options.rate:g} Hz."
        )
    return unbroken_grid(reading.options.rate, row_count)


def _place_samples(values: Floats, times_s: Floats, grid: Grid | None) -> tuple[LazySamples, float, Floats]:
    """Return a column's samples, their rate, and the start and end in seconds of each run of empty cells."""
    filled = np.isfinite(values)
    own = fit_grid(times_s[filled]) if 2 < filled.sum() < len(values) else None
    if own and (grid is None or _is_slower(own, grid)):
        ends, starts = np.append(0, own.places + own.counts)[:-1], own.places
        holes_s = np.column_stack([ends, starts])[starts > ends] / own.rate_hz
        return (
            spread_out(in_memory(values[filled]), own.first_rows, own.places, own.counts),
            own.rate_hz,
            holes_s,
        )
    if grid is None:
        rate = f" (they average {(len(times_s) - 1) / times_s[-1]:.5g} Hz)" if times_s[-1] else ""
        raise InputError(
            f"its times give no even sampling rate{rate}: to take the rows as evenly spaced, give --rate"
        )
    runs = true_runs(np.isnan(values))
    holes_s = np.column_stack([times_s[runs[:, 0]], times_s[runs[:, 1] - 1] + 1 / grid.rate_hz])
    return spread_out(in_memory(values), grid.first_rows, grid.places, grid.counts), grid.rate_hz, holes_s


def _is_slower(own: Grid, shared: Grid) -> bool:
    """Whether a column's empty cells come from a lower rate, and not from lost samples."""
    fits_as_well = own.misfit_s <= 2 * shared.misfit_s + _SAME_RATE / own.rate_hz
    return own.rate_hz < shared.rate_hz * (1 - _SAME_RATE) and fits_as_well


def _gaps(grid: Grid | None, channels: list[Channel], missing: list[Floats]) -> list[Gap]:
    gaps = []
    if grid is not None:
        for end, start in zip((grid.places + grid.counts).tolist(), grid.places[1:].tolist(), strict=False):
            if start > end:
                gaps.append(Gap(end / grid.rate_hz, (start - end) / grid.rate_hz, "no rows"))
    for channel, holes_s in zip(channels, missing, strict=True):
        if channel.kind != "other":
            gaps += [
                Gap(start_s, end_s - start_s, "no values", channel.name)
                for start_s, end_s in holes_s.tolist()
            ]
    return sorted(gaps, key=lambda gap: gap.start_s)


def row_markers(roles: Roles, rows: Indexes, times_s: Floats) -> list[Marker]:
    """Return each change of phase and each entry of the marker column. `times_s` are those of `rows`."""
    if "phase" not in roles and "marker" not in roles:
        return []
    row_times_s = np.full(int(rows.max()) + 1, np.nan)
    row_times_s[rows] = times_s
    markers = []
    for role in ("phase", "marker"):
        cells = roles[role].filled_cells() if role in roles else ()
        timed = [(float(row_times_s[row]), row, cell) for row, cell in cells if row < len(row_times_s)]
        entries, last_row, last_cell = [], -1, ""
        for time_s, row, cell in sorted(entry for entry in timed if not math.isnan(entry[0])):
            if cell != last_cell or (role == "marker" and abs(row - last_row) > 1):
                entries.append((time_s, cell))
            last_row, last_cell = row, cell
        for time_s, cell in entries:
            # Carts fill these columns with zeros or dashes when there is nothing to say.
            if not re.fullmatch(r"0([.,]0*)?|-+", cell):
                markers += [Marker(time_s, text.replace("||", "|")) for text in cell.split(MARKER_SEPARATOR)]
    return sorted(markers, key=lambda marker: marker.time_s)


def _load_series(roles: Roles, rows: Indexes, times_s: Floats) -> dict[SeriesName, Series]:
    """Thin a load column to a value a second."""
    if "load" not in roles:
        return {}
    watts = roles["load"].numbers()[rows]
    known = np.flatnonzero(np.isfinite(watts))
    kept = known[np.diff(np.floor(times_s[known]), prepend=-1) > 0]
    return {"load_w": Series(times_s[kept], watts[kept])}

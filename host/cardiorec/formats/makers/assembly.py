"""From what a maker's file holds to a Recording, under the same flags and limits as any other file.

A time stamp is taken to be wrong if it jumps by over a week, if it jumps and comes back, or (except in TCX
and Suunto's logs) if it goes back by over a minute. Its row is then placed just after the row before it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cardiorec.core.arrays import Floats, true_runs
from cardiorec.core.errors import InputError, spell
from cardiorec.formats.channels import (
    CHUNK_BYTES,
    StoredSignal,
    chosen_kinds,
    in_memory,
    make_channels,
    rate_series,
    read_bytes,
    warn_of_unused_rate,
)
from cardiorec.formats.reading import (
    DAY_S,
    LARGEST_VALUE,
    MOST_NOTES,
    Reading,
    check_duration,
    check_limit,
    check_signal,
    find_choice,
)
from cardiorec.formats.table.numbers import in_blocks, scaled, value_at, where_known
from cardiorec.formats.table.sampling import Grid, unbroken_grid
from cardiorec.formats.uneven_stamps import grid_of_signals
from cardiorec.recording import FrontEnd, Gap, Kind, LazySamples, Marker, Recording, Series, SeriesName

_SLOWEST_RATE_HZ = 1e-3
_LONGEST_PAUSE_S = 7 * DAY_S  # within one sitting; after more, the clock has been set
_SLIP_S = 60.0  # rows are written a little out of order, but not by more than this
_MOST_JUMPS = 2000  # that are matched with each other
_LEAST_STAMPED_SHARE = 0.9  # of the rows; with fewer, the column was misunderstood


@dataclass(frozen=True)
class Wave:
    """`kind` is given where the maker's rules tell it; otherwise the name decides."""

    name: str
    samples: LazySamples  # as stored, without the gaps
    grid: Grid
    unit: str | None = None
    kind: Kind | None = None
    front_end: FrontEnd | None = None
    column: int | None = None  # counted from 1, where flags count a text file's columns


def even_grid(rate_hz: float, count: int, start_s: float = 0.0) -> Grid:
    """Return a grid without gaps from `start_s` on. An unusable rate or length is refused."""
    if not rate_hz >= _SLOWEST_RATE_HZ:
        raise InputError("it states no usable sampling rate")
    check_signal(rate_hz, count)
    return delayed(unbroken_grid(rate_hz, count), start_s)


def delayed(grid: Grid, start_s: float) -> Grid:
    """Return the grid moved later by `start_s`, to the nearest sample."""
    check_duration(start_s)
    return replace(grid, places=grid.places + round(start_s * grid.rate_hz))


def stated_grid(rate_hz: float, count: int, reading: Reading) -> Grid:
    """As above any table, --rate replaces the rate that a text file states."""
    given_hz = reading.options.rate
    if given_hz is not None and given_hz != rate_hz:
        reading.warn(f"{spell('rate', given_hz)} replaced the {rate_hz:g} Hz that the file states.")
    return even_grid(given_hz or rate_hz, count)


def stamped_grid(
    stamps: LazySamples, seconds_each: float, signals: Sequence[LazySamples], reading: Reading
) -> Grid:
    """Return the grid that the stamps give, or an even one at the rate that the user gave.

    `signals` show whether uneven stamps are true. Without any, the samples are known to be even.
    """
    if reading.options.rate is not None:
        reading.warn(f"The rows were taken as evenly spaced at {reading.options.rate:g} Hz.")
        return even_grid(reading.options.rate, stamps.count)
    grid, known = None, where_known(stamps, stamps)
    if known.count > max(1, _LEAST_STAMPED_SHARE * stamps.count):
        times_s = scaled(stamps, seconds_each, value_at(known, 0))
        steps_s = (np.diff(block) for _, block in in_blocks(times_s, 1))
        if not all(np.all((one > -_SLIP_S) & (one < _LONGEST_PAUSE_S)) for one in steps_s):
            times_s = in_memory(steady_times(times_s.read(0, times_s.count), reading))
        grid = grid_of_signals(scaled(times_s, 1, value_at(times_s, 0)), signals, reading)
    if grid is None:
        raise InputError(
            f"its times give no even sampling rate: to take the rows as evenly spaced, give {spell('rate')}"
        )
    return grid


def stored_samples(values: NDArray[Any], factor: float = 1.0, offset: float = 0.0) -> LazySamples:
    """Keep an array in its own type, which is often a quarter of the size."""

    def read(start: int, stop: int) -> Floats:
        with np.errstate(all="ignore"):
            samples = values[start:stop].astype(np.float64) * factor + offset
            return np.where(np.abs(samples) < LARGEST_VALUE, samples, np.nan)

    return LazySamples(len(values), read)


def wave_recording(
    waves: Sequence[Wave],
    reading: Reading,
    device: str,
    start_time: datetime | None = None,
    markers: Sequence[Marker] = (),
    *,
    scans_for_gaps: bool = True,
) -> Recording:
    """Return a recording with a channel for each wave that has samples."""
    numbered = {wave.column or number: wave for number, wave in enumerate(waves, 1) if wave.samples.count}
    if not numbered:
        raise InputError("it holds no samples")
    names = [
        [numbered[one].name if one in numbered else f"column {one}"] for one in range(1, max(numbered) + 1)
    ]
    chosen = chosen_kinds(names, reading)
    known = {
        number: wave.kind
        for number, wave in numbered.items()
        if wave.kind and wave.kind not in chosen.values()
    }
    signals = [
        StoredSignal(number, one.name, one.grid.place(one.samples), one.grid.rate_hz, one.unit, one.front_end)
        for number, one in numbered.items()
    ]
    warn_of_unused_rate(signals, reading)
    channels = make_channels(signals, known | chosen, reading)
    gaps = []
    for wave, channel in zip(numbered.values(), channels, strict=True):
        if channel.kind != "other":
            gaps += wave.grid.gaps("not recorded", channel.name)
            gaps += _missing_values(wave, channel.name) if scans_for_gaps else []
    return Recording(
        channels,
        device=device,
        start_time=start_time,
        gaps=sorted(gaps, key=lambda gap: gap.start_s),
        markers=_in_order(markers),
        series=rate_series(channels, reading),
    )


def _missing_values(wave: Wave, name: str) -> list[Gap]:
    runs: list[list[int]] = []
    for first, block in in_blocks(wave.samples):
        for start, stop in (true_runs(np.isnan(block)) + first).tolist():
            if runs and runs[-1][1] == start:
                runs[-1][1] = stop
            else:
                runs.append([start, stop])
        check_limit("the number of gaps", len(runs), MOST_NOTES)
    times_s = wave.grid.row_times_s()
    spans_s = [(value_at(times_s, start), value_at(times_s, stop - 1)) for start, stop in runs]
    return [
        Gap(first_s, last_s - first_s + 1 / wave.grid.rate_hz, "no values", name)
        for first_s, last_s in spans_s
    ]


def samples_on_disk(
    path: Path, form: str, offset: int, count: int, stride: int, step: float = 1.0, zero: float = 0.0
) -> LazySamples:
    """Return every `stride`th value of NumPy's type `form` from byte `offset`, less `zero`, times `step`."""
    size = np.dtype(form).itemsize
    at_once = max(CHUNK_BYTES // (size * stride), 1)

    def read(start: int, stop: int) -> Floats:
        samples = np.empty(stop - start)
        for first in range(start, stop, at_once):
            length = min(at_once, stop - first)
            data = read_bytes(path, offset + first * size * stride, ((length - 1) * stride + 1) * size)
            values = stored_samples(data.view(form)[::stride], step, -zero * step)
            samples[first - start : first - start + length] = values.read(0, length)
        return samples

    return LazySamples(count, read)


def measured(name: SeriesName, times_s: ArrayLike, values: ArrayLike) -> Series:
    """Keep the values that are readings, in order of time. Only a load can be zero."""
    times_s, values = np.asarray(times_s, np.float64), np.asarray(values, np.float64)
    kept = np.flatnonzero(
        np.isfinite(times_s + values) & ((values >= 0) if name == "load_w" else (values > 0))
    )
    kept = kept[np.argsort(times_s[kept], kind="stable")]
    return Series(times_s[kept], values[kept])


def series_recording(
    series: Mapping[SeriesName, Series],
    device: str,
    start_time: datetime | None,
    markers: Sequence[Marker] = (),
    stated: Sequence[tuple[float, float]] = (),
) -> Recording:
    """Return a recording of the series that are not all zero. A load alone is refused.

    `stated` has the file's own mean heart rate for each lap or session, with its length in seconds.
    """
    series = {name: one for name, one in series.items() if one.values.any()}
    if not set(series) - {"load_w"}:
        raise InputError("it holds no heart rate, intervals or breathing rate: was a sensor connected?")
    if min(one.time_s[0] for one in series.values()) < 0:
        raise InputError("it holds times from before its start")
    check_duration(max(float(one.time_s[-1]) for one in series.values()))
    recording = Recording(device=device, start_time=start_time, series=series, markers=_in_order(markers))
    if known := [(rate, length_s) for rate, length_s in stated if rate > 0 and length_s > 0]:
        rates, lengths_s = zip(*known, strict=True)
        return replace(recording, _stated_rate_per_min=float(np.average(rates, weights=lengths_s)))
    return recording


def steady_times(times_s: Floats, reading: Reading, *, are_in_order: bool = True) -> Floats:
    """Return the stamps of one sitting, with a clock's jumps taken out and missing stamps filled in.

    The rows at a jump are taken to follow each other at the usual step. The clock that most rows keep stands.
    """
    rows = np.flatnonzero(np.isfinite(times_s))
    if len(rows) < 3:
        return times_s
    steps_s = np.diff(times_s[rows])
    is_jump = (np.abs(steps_s) > _LONGEST_PAUSE_S) | (are_in_order & (steps_s < -_SLIP_S))
    far = np.flatnonzero(np.abs(steps_s) > _SLIP_S)[:_MOST_JUMPS]
    is_jump[far] |= (np.abs(np.add.outer(steps_s[far], steps_s[far])) < _SLIP_S).any(axis=1)  # there and back
    if (len(rows) == len(times_s) and not is_jump.any()) or is_jump.mean() > 0.5:
        return times_s
    step_s = float(np.median((steps_s / np.diff(rows))[~is_jump]))
    even_s = np.append(0, np.cumsum(np.where(is_jump, step_s * np.diff(rows), steps_s)))
    even_s += np.quantile(times_s[rows] - even_s, 0.5, method="nearest")
    is_off = np.abs(times_s[rows] - even_s) >= _SLIP_S
    reading.warn(
        f"Time stamps that are missing, or from a clock that jumped: "
        f"{len(times_s) - len(rows) + np.count_nonzero(is_off):,} of {len(times_s):,}. "
        "Their values were taken to follow those before them without a pause."
    )
    every, mended_s = np.arange(len(times_s)), np.where(is_off, even_s, times_s[rows])
    return np.asarray(np.interp(every, rows, mended_s - step_s * rows) + step_s * every)


def _in_order(markers: Sequence[Marker]) -> list[Marker]:
    timed = [marker for marker in markers if 0 <= marker.time_s < LARGEST_VALUE and marker.text]
    return sorted(timed, key=lambda marker: marker.time_s)


def lap_markers(starts_s: Sequence[float]) -> list[Marker]:
    """A single lap is the whole recording."""
    laps = [Marker(max(start_s, 0.0), f"Lap {number}") for number, start_s in enumerate(starts_s, 1)]
    return laps if len(laps) > 1 else []


def chosen_part(names: Sequence[str], reading: Reading, shown_as: str = "") -> int | None:
    """Return the index of the part that --sheet names, if given. `shown_as` keeps names out of messages."""
    if reading.options.sheet is None:
        return None
    spellings = [
        [f"{shown_as} {number}", name] if shown_as else [name] for number, name in enumerate(names, 1)
    ]
    return find_choice(reading.options.sheet, spellings, spell("sheet"))

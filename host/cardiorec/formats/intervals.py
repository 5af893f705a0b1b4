"""Beat intervals in a table: their unit, their times, and telling bare ones from a waveform."""

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.core.errors import InputError
from cardiorec.formats.options import ReadOptions
from cardiorec.formats.table import Column
from cardiorec.formats.units import SECONDS
from cardiorec.recording import Series

_TYPICAL_S = (0.2, 3.0)  # the median of anyone's intervals
_BARE_TYPICAL_S = (0.25, 1.6)
_BARE_MOST_S = (0.2, 2.5)  # all but the odd missed or false beat
_WINDOW = 1000
_SMOOTH = 0.1  # the variance of steps over that of values; a sine wave of 20 points has this
_SPIKY_KURTOSIS, _SPIKY_CORRELATION, _REGULAR = 5, 0.2, 0.4
_SHORTEST_BEAT, _WIDE_STEP = 25, 6  # samples
_COARSE_CLOCK_SLACK_S = 2.5
_EXACT_CLOCK_S = 0.002
_SAME_PACE = 0.2
_LONGEST_USUAL_STEP = 2
_FEWEST_TO_SEE_A_CLOCK = 10
_SHORTEST_TICK_S = 0.5
_JITTER, _SAME_TICK = 0.25, 0.02  # of a tick
_ROWS_TO_ADD_UP = 60
_FEWEST_DUE = 5


def in_seconds(column: Column, options: ReadOptions) -> Floats:
    """Return the intervals, with NaN for those that are missing or not positive."""
    values = np.where(column.numbers() > 0, column.numbers(), np.nan)
    if np.isnan(values).all():
        raise InputError(f"{column.title} holds no intervals")
    median = float(np.nanmedian(values))
    stated = next((unit for unit in (options.unit, column.unit) if unit in SECONDS), None)
    for unit in [stated] if stated else ["s", "ms"]:
        if _TYPICAL_S[0] <= median * SECONDS[unit] <= _TYPICAL_S[1]:
            return values / (1 / SECONDS[unit])
    raise InputError(
        f"the median of {column.title} is {median:g}, "
        f"which is no interval between beats in {stated or 's or ms'}"
        + (": correct the unit with --unit" if stated else "")
    )


def look_like_intervals(values: Floats, *, is_named_so: bool) -> bool:
    """Whether bare numbers have the size of intervals, and lack the shape of a sampled wave."""
    values = values[np.isfinite(values)]
    if not len(values):
        return False
    low, median, high = np.percentile(values, [5, 50, 95])
    scale = 1 if median <= _TYPICAL_S[1] else SECONDS["ms"]
    if is_named_so:
        return bool(_TYPICAL_S[0] <= median * scale <= _TYPICAL_S[1])
    fits = _BARE_TYPICAL_S[0] <= median * scale <= _BARE_TYPICAL_S[1] and _BARE_MOST_S[0] <= low * scale
    if not fits or high * scale > _BARE_MOST_S[1] or values.min() < 0:
        return False
    windows = np.array_split(values, max(len(values) // _WINDOW, 1))
    return bool(np.mean([_is_wave(window) for window in windows]) < 0.5)


def _is_wave(values: Floats) -> bool:
    """Pulse and breathing are smooth. An ECG has spikes that rise over several samples, or keep time."""
    steps = np.diff(values)
    if len(steps) < _SHORTEST_BEAT or not steps.any():
        return len(steps) >= _SHORTEST_BEAT
    power, places = float(np.mean(steps**2)), np.arange(len(values))
    # Intervals shorten steadily through an exercise test, which is no sign of a wave.
    if power < _SMOOTH * np.var(values - np.polyval(np.polyfit(places, values, 1), places)):
        return True
    rises_slowly = np.mean(steps[1:] * steps[:-1]) > _SPIKY_CORRELATION * power
    # Steps over six samples see a QRS complex through mains hum and noise.
    return bool(_is_spiky(steps) and rises_slowly) or any(
        _is_spiky(wide) and _keeps_time(wide) for wide in (steps, values[_WIDE_STEP:] - values[:-_WIDE_STEP])
    )


def _is_spiky(steps: Floats) -> bool:
    return bool(np.mean(steps**4) > _SPIKY_KURTOSIS * np.mean(steps**2) ** 2)


def _keeps_time(steps: Floats) -> bool:
    spikes = steps**2 - np.mean(steps**2)
    likeness = np.correlate(spikes, spikes, "full")[len(spikes) - 1 :]
    return bool(likeness[_SHORTEST_BEAT:].max(initial=0) > _REGULAR * likeness[0])


def end_to_end(intervals_s: Floats) -> Floats:
    """Return the time at which each interval ends, giving a missing one the usual length."""
    return np.cumsum(np.nan_to_num(intervals_s, nan=float(np.nanmedian(intervals_s))))


def are_beat_to_beat(intervals_s: Floats, times_s: Floats) -> bool:
    """Whether each interval follows the last, and is not a reading taken at each breath or each second."""
    known = np.isfinite(intervals_s + times_s)
    steps_s, lengths_s = np.abs(np.diff(times_s[known])), intervals_s[known][1:]
    if not len(steps_s):
        return True
    usual = steps_s <= _LONGEST_USUAL_STEP * np.percentile(steps_s, 90, method="lower")
    if abs(steps_s[usual].sum() / lengths_s[usual].sum() - 1) > _SAME_PACE:
        return False
    if len(steps_s) < _FEWEST_TO_SEE_A_CLOCK or np.ptp(lengths_s) <= _EXACT_CLOCK_S:
        return True
    return bool(np.ptp(steps_s) >= _EXACT_CLOCK_S) and not _keep_a_loggers_pace(steps_s, lengths_s)


def _keep_a_loggers_pace(steps_s: Floats, lengths_s: Floats) -> bool:
    """Whether rows come once a tick whatever the heart does, even with jitter and lost rows."""
    tick_s = round(float(np.median(steps_s)) / _SHORTEST_TICK_S) * _SHORTEST_TICK_S
    on_tick = np.abs(steps_s - tick_s) < _JITTER * tick_s
    if on_tick.mean() < 0.5 or abs(steps_s[on_tick].mean() / tick_s - 1) > _SAME_TICK:
        return False
    # Beats that happen to come at that pace still add up to the time that passed.
    lags_s = (steps_s - lengths_s)[on_tick]
    stretches = np.array_split(lags_s, max(len(lags_s) // _ROWS_TO_ADD_UP, 1))
    if np.median([abs(stretch.sum()) for stretch in stretches]) < _JITTER * tick_s:
        return False
    # Beats that are stamped coarsely share a tick when they are short, and skip one when they are long.
    excess = lengths_s / tick_s - 1
    shared = (np.sum(steps_s < tick_s / 2), -excess[excess < 0].sum())
    skipped = (np.sum(steps_s > tick_s * 3 / 2), excess[excess > 0].sum())
    is_unbroken = bool(on_tick.all() and np.ptp(np.cumsum(lags_s)) > tick_s)
    return is_unbroken or any(due >= _FEWEST_DUE and seen < due / 4 for seen, due in (shared, skipped))


def at_their_ends(intervals_s: Floats, times_s: Floats) -> Series:
    """Time each interval by the beat that ends it, whichever beat or coarser clock the file used."""
    steps_s = np.diff(times_s)
    end_fits, start_fits = (
        np.sum(np.abs(steps_s - lengths_s) < _EXACT_CLOCK_S)
        for lengths_s in (intervals_s[1:], intervals_s[:-1])
    )
    if 2 * max(end_fits, start_fits) >= len(steps_s):
        ends_s = times_s + intervals_s if start_fits > end_fits else times_s
        return Series(np.maximum.accumulate(ends_s), intervals_s)
    # The intervals are the better clock; the stamps serve to find where beats were lost.
    summed_s, now_s = [], -np.inf
    for stamp_s, interval_s in zip(times_s.tolist(), intervals_s.tolist(), strict=True):
        now_s = stamp_s if stamp_s - now_s - interval_s > _COARSE_CLOCK_SLACK_S else now_s + interval_s
        summed_s.append(now_s)
    return Series(np.array(summed_s), intervals_s)


def has_holes(intervals: Series) -> bool:
    return bool(np.any(np.diff(intervals.time_s) > intervals.values[1:] + _EXACT_CLOCK_S))

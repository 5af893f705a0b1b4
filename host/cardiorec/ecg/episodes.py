"""The trend of the ST level, and the episodes in which it stays shifted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Mask, as_series, true_runs
from cardiorec.core.errors import InputError

# The trend of the ST level, and the episodes in which it stays shifted.
_STEP_S = 10.0  # of the trend: several beats at any rate
_LEAST_BEATS = 3  # so that one wrong beat is never a median
_LONGEST_BREAK_S = 30.0  # episodes closer than this are one, as in the European ST-T Database
_MOST_STEPS = 10_000_000  # three years: bounds the memory that wrong times can take


@dataclass(frozen=True)
class Episode:
    start_s: float
    stop_s: float
    threshold_mv: float  # the largest one held for long enough; negative for a depression
    extreme_mv: float  # from the reference level
    extreme_s: float


def st_trend(time_s: ArrayLike, level_mv: ArrayLike, *, step_s: float = _STEP_S) -> tuple[Floats, Floats]:
    """Return the middle of each step and the median level in it: NaN with fewer than three beats."""
    times_s, levels_mv = as_series(time_s, "time_s"), as_series(level_mv, "level_mv")
    if len(times_s) != len(levels_mv):
        raise InputError(f"there are {len(times_s)} times for {len(levels_mv)} levels")
    _check_positive("step_s", step_s)
    timed = ~np.isnan(times_s)
    if not timed.any():
        return np.empty(0), np.empty(0)
    steps = np.floor(times_s / step_s)
    first, count = steps[timed].min(), np.ptp(steps[timed]) + 1
    if count > _MOST_STEPS:
        raise InputError(
            f"the times span {count * step_s:g} s, which is over {_MOST_STEPS} steps of {step_s:g} s"
        )
    known = timed & ~np.isnan(levels_mv)
    places, levels_mv = (steps[known] - first).astype(np.int64), levels_mv[known]
    ordered = levels_mv[np.lexsort((levels_mv, places))]
    sizes = np.bincount(places, minlength=int(count))
    enough = sizes >= _LEAST_BEATS
    starts, sizes = (np.cumsum(sizes) - sizes)[enough], sizes[enough]
    trend_mv = np.full(len(enough), np.nan)
    trend_mv[enough] = (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2
    return (first + np.arange(count) + 0.5) * step_s, trend_mv


def find_episodes(
    time_s: ArrayLike,
    level_mv: ArrayLike,
    *,
    thresholds_mv: Sequence[float] = (0.1, 0.2),
    reference_mv: float = 0.0,
    shortest_s: float = 60.0,
) -> list[Episode]:
    """Find where the trend of per-beat levels stays above or below the reference, in order of time.

    An episode is past the least threshold for `shortest_s` in all, with no break of 30 s or more. It is
    listed once, under the largest threshold for which that holds. Unmeasured time counts as a break.
    """
    if not len(thresholds_mv):
        raise InputError("thresholds_mv needs at least one threshold")
    for threshold_mv in thresholds_mv:
        _check_positive("a threshold", threshold_mv)
    _check_positive("shortest_s", shortest_s)
    if not math.isfinite(reference_mv):
        raise InputError(f"reference_mv must be a number, not {reference_mv!r}")
    middles_s, trend_mv = st_trend(time_s, level_mv)
    episodes = []
    for sign in (-1, 1):
        shift_mv = sign * (trend_mv - reference_mv)
        for span in _lasting(shift_mv >= min(thresholds_mv), shortest_s):
            part_mv, part_s = shift_mv[span], middles_s[span]
            held_mv = max(limit for limit in thresholds_mv if _lasting(part_mv >= limit, shortest_s))
            extreme = np.nanargmax(part_mv)
            start_s, stop_s = float(part_s[0]) - _STEP_S / 2, float(part_s[-1]) + _STEP_S / 2
            extreme_mv = sign * float(part_mv[extreme])
            episodes.append(Episode(start_s, stop_s, sign * held_mv, extreme_mv, float(part_s[extreme])))
    return sorted(episodes, key=lambda episode: episode.start_s)


def _lasting(shifted: Mask, shortest_s: float) -> list[slice]:
    runs = true_runs(shifted)
    breaks = np.flatnonzero((runs[1:, 0] - runs[:-1, 1]) * _STEP_S >= _LONGEST_BREAK_S) + 1
    return [
        slice(joined[0, 0], joined[-1, 1])
        for joined in np.split(runs, breaks)
        if np.diff(joined).sum() * _STEP_S >= shortest_s
    ]


def _check_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")

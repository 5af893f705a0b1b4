"""Breaths, the start and end of each inspiration, and the stretches in which none could be read.

1. The signal is averaged to 10 Hz, and low-passed at 2.5 times the strongest breathing frequency of the half
   minute around. That removes the heart's ripple from slow breathing and keeps quick breaths.
2. A swing must rise and fall by `depth_share` of the local depth, and stand clear of the noise.
3. A second search uses the depth of the ten minutes around. Swings under a tenth of it are not breaths,
   shallow stretches keep the filter of the breathing beside them, and bursts of noise are unreadable.
4. Runs of swings whose length and depth change as freely as noise does are unreadable. So is a swing with
   fewer than four others within 90 s, in a signal that long. Uneven swings are kept if they return to one
   resting level, as breaths do and noise does not.
5. For volume, inspiration starts where its steep part extrapolates to, and ends at the top. For flow and
   pressure it lies between the two crossings of the running mean.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Indexes, Mask, as_series, checked_rate, true_runs
from cardiorec.core.options import one_of
from cardiorec.respiration.options import RespirationOptions, Sensor
from cardiorec.respiration.swings import (
    SLOW_SAMPLING_HZ,
    SLOWEST_HZ,
    WORKING_RATE_HZ,
    Swings,
    count,
    low_pass,
    search_in_context,
    smooth_to_pace,
    to_working_rate,
    usual_level,
)

# Limits with no source named were chosen on BIDMC and on generated noise: see docs/accuracy.md.

LOWEST_RATE_HZ = 3.0  # over two samples in the fastest breath

_SHORTEST_SIGNAL_S = 2.0  # a shorter signal is not searched
_TIMING_PER_PACE = 2.0  # breaths are timed with this many times the bandwidth that found them
_ZERO_FLOW_HZ = 0.025  # the baseline of flow is what is slower than this, well below any breathing
_LONGEST_BRIDGE_S = 0.3  # a longer run of missing samples is a gap
_LONGEST_STILL_S = 120.0  # a longer pause is taken as a loose sensor
_FEW_SWINGS = 5  # with more than this, a lone steady swing is not believed
_NEIGHBOURHOOD_S = 90.0  # on either side of a breath
_LEAST_NEIGHBOURS = 5  # breaths in that time; the slowest breathing has 6 on one side
_NOISE_SWING_SAMPLES = 6.0  # white noise swings in 3 or 4
_NOISE_DEPTH_CHANGE = 0.2  # median change in log depth from swing to swing; white noise has about 0.35
_JUDGED_SWINGS = 121  # in those medians


_VOLUME_SHARES = (0.25, 0.75)  # a half cosine passes these at a third and two thirds of its rise
_FLOW_SHARES = (0.15, 0.3)  # of the peak flow; the line through these two points is extended to zero


@dataclass(frozen=True, eq=False)
class Breaths:
    onset_s: Floats  # the start of inspiration; NaN where it was not recorded
    end_s: Floats  # the end of inspiration
    depth: Floats  # in the signal's unit
    unreadable_s: Floats  # rows of (start, end)


def detect_breaths(respiration: ArrayLike, fs: float, *, sensor: Sensor = "volume") -> Indexes:
    """Find the end of each inspiration, at 4 to 70 breaths per minute.

    A breath is a swing of the smoothed signal that is deep beside its neighbours and beside the noise. The
    method is this project's own: docs/breathing.md describes it.

    Parameters
    ----------
    respiration : array_like
        The signal in any unit, with NaN where samples are missing.
    fs : float
        Sampling rate in Hz, 3 or more.
    sensor : {'volume', 'flow', 'pressure'}, default 'volume'
        Breathing in raises a volume signal (belt, impedance), makes flow positive, and makes mask or nasal
        pressure negative.

    Returns
    -------
    ndarray of int
        Sample indexes. Pauses, gaps, flat lines and noise hold no breaths.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> belt = -np.cos(2 * np.pi * np.arange(1500) / 100)  # a breath every 4 s, at 25 Hz
    >>> cardiorec.respiration.detect_breaths(belt, 25)[:3].tolist()
    [50, 150, 250]
    """
    return np.round(find_breaths(respiration, fs, sensor=sensor).end_s * float(fs)).astype(np.int64)


def find_breaths(
    respiration: ArrayLike,
    fs: float,
    *,
    sensor: Sensor = "volume",
    depth_share: float = RespirationOptions.depth_share,
) -> Breaths:
    """Return the start, end and depth of each inspiration, and the spans that cannot be read."""
    samples = as_series(respiration, "respiration")
    rate_hz = checked_rate(fs, LOWEST_RATE_HZ, "finding breaths")
    one_of(*get_args(Sensor)).require("sensor", sensor)
    duration_s = len(samples) / rate_hz
    if duration_s < _SHORTEST_SIGNAL_S:
        return Breaths(np.empty(0), np.empty(0), np.empty(0), np.array([[0, duration_s]]))

    level, missing = to_working_rate(-samples if sensor == "pressure" else samples, rate_hz)
    search, noisy = search_in_context(level, depth_share)
    missing = _long_runs(missing, count(_LONGEST_BRIDGE_S)) | noisy
    swings = search.swings
    # In hours of noise, a lone swing now and then looks like a breath.
    steady = _long_runs(search.steady, 1) if len(search.steady) > _FEW_SWINGS else search.steady
    if rate_hz < SLOW_SAMPLING_HZ:
        steady = steady & ~_may_be_sampled_noise(swings, rate_hz)
    if duration_s >= _NEIGHBOURHOOD_S:
        tops = swings.top[steady]
        first, last = np.searchsorted(tops, swings.top + count(_NEIGHBOURHOOD_S) * np.array([[-1], [1]]))
        steady = steady & (last - first >= _LEAST_NEIGHBOURS)

    sharp = smooth_to_pace(level, _TIMING_PER_PACE * search.pace_hz)
    if sensor == "volume":
        onset, end = volume_phases(sharp, search.smoothed, swings)
    else:
        onset, end = flow_phases(sharp, low_pass(level, _ZERO_FLOW_HZ, ends="mean"), swings)
    unreadable = missing | _outside_breathing(swings, steady, len(level))
    kept = steady & ~_touches(missing, swings.top - 1, end + 1)
    onset[_touches(missing, onset - 1, end) | (onset <= 0)] = np.nan
    return Breaths(
        onset[kept] / WORKING_RATE_HZ,
        end[kept] / WORKING_RATE_HZ,
        swings.depth[kept],
        np.minimum(true_runs(unreadable) / WORKING_RATE_HZ, duration_s),
    )


def _may_be_sampled_noise(swings: Swings, rate_hz: float) -> Mask:
    """Slowly sampled noise swings every few samples at an even pace, so only an even depth tells breaths."""
    if len(swings.top) < 2:
        return np.zeros(len(swings.top), bool)
    samples = (swings.after - swings.before) * rate_hz / WORKING_RATE_HZ
    change = np.abs(np.diff(np.log(swings.depth), prepend=np.log(swings.depth[1])))
    quick = usual_level(samples, _JUDGED_SWINGS) < _NOISE_SWING_SAMPLES
    return quick & (usual_level(change, _JUDGED_SWINGS) > _NOISE_DEPTH_CHANGE)


def _outside_breathing(swings: Swings, steady: Mask, length: int) -> Mask:
    """Mark all but the breaths and the pauses between them. Stillness that is too long is a loose sensor."""
    readable = np.zeros(length, bool)
    longest, slowest = count(_LONGEST_STILL_S), count(1 / SLOWEST_HZ)
    for start, stop in true_runs(steady):
        tops = swings.top[start:stop]
        first = max(tops[0] - slowest, swings.before[start] if start else 0)
        last = min(tops[-1] + slowest, swings.after[stop - 1] if stop < len(steady) else length)
        readable[first:last] = True
        for still in np.flatnonzero(np.diff(tops) > longest):
            readable[tops[still] + slowest : tops[still + 1] - slowest] = False
    return ~readable


def _long_runs(mask: Mask, longer_than: int) -> Mask:
    kept = np.zeros_like(mask)
    for start, stop in true_runs(mask, longer_than + 1):
        kept[start:stop] = True
    return kept


def _touches(mask: Mask, starts: Floats | Indexes, ends: Floats) -> Mask:
    """Tell whether the mask is true anywhere from each start to its end."""
    marked = np.flatnonzero(mask)
    return np.asarray(np.searchsorted(marked, ends, side="right") > np.searchsorted(marked, starts))


def volume_phases(level: Floats, smoothed: Floats, swings: Swings) -> tuple[Floats, Floats]:
    """Time inspiration from the steep part of the rise, since the lowest point of a rest is anywhere."""
    top = _nearest_top(level, swings)
    foot, rise = smoothed[swings.before], level[top] - smoothed[swings.before]
    low, high = (_crossing(level, top, swings.before, foot + share * rise) for share in _VOLUME_SHARES)
    onset = np.maximum(2 * low - high, swings.before - 1.0)
    return onset, np.maximum(top + _vertex_offset(level, top), onset)


def flow_phases(level: Floats, zero: Floats, swings: Swings) -> tuple[Floats, Floats]:
    """Carry both flanks of the inward flow on to zero, since flow lingers near zero in a rest."""
    base, height = zero[swings.top], level[swings.top] - zero[swings.top]

    def flank(bound: Indexes) -> Floats:
        low, high = (_crossing(level, swings.top, bound, base + share * height) for share in _FLOW_SHARES)
        return np.clip(2 * low - high, np.minimum(bound, swings.top), np.maximum(bound, swings.top))

    return flank(swings.before), flank(swings.after)


def _nearest_top(level: Floats, swings: Swings) -> Indexes:
    """Climb from the smoothed top, which leans to the slower flank. A clipped top stays where it is."""
    top = swings.top.copy()
    for step, bound in ((1, swings.after), (-1, swings.before)):
        moving = np.flatnonzero(level[top] <= level[swings.top])
        while len(moving := moving[top[moving] + step != bound[moving]]):
            moving = moving[level[top[moving] + step] > level[top[moving]]]
            top[moving] += step
    return top


def _vertex_offset(level: Floats, top: Indexes) -> Floats:
    left, middle, right = level[top - 1], level[top], level[top + 1]
    bend = left - 2 * middle + right
    return np.clip(np.divide(left - right, 2 * bend, out=np.zeros(len(top)), where=bend < 0), -0.5, 0.5)


def _crossing(level: Floats, start: Indexes, bound: Indexes, target: Floats) -> Floats:
    """Walk from each start toward its bound, to where the level first falls to the target."""
    place, step = start.copy(), np.sign(bound - start)
    moving = np.arange(len(place))
    while len(moving := moving[(level[place[moving]] > target[moving]) & (place[moving] != bound[moving])]):
        place[moving] += step[moving]
    fall = level[place - step] - level[place]
    overshoot = np.divide(target - level[place], fall, out=np.zeros(len(place)), where=fall > 0)
    return np.asarray(place - step * np.clip(overshoot, 0, 1))

"""Where inspiration starts and ends, in fractional working samples."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.respiration.swings import Swings

_VOLUME_SHARES = (0.25, 0.75)  # a half cosine passes these at a third and two thirds of its rise
_FLOW_SHARES = (0.15, 0.3)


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

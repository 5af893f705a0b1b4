"""Swings of a smoothed signal, and whether they are steady enough to be breathing."""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, true_runs
from cardiorec.respiration.waveform import running_quantile

# Unsteadiness is the change in log length plus that in log depth, from one swing to the next.
# Its median is near 0.15 for breathing at the bedside, and 0.7 or more for noise of any colour.
_NEAR_SWINGS, _WIDE_SWINGS = 21, 61
_SURE_NEAR, _SURE_WIDE, _POSSIBLE_NEAR = 0.3, 0.5, 0.7


@dataclass(frozen=True, eq=False)
class Swings:
    """Working-sample indexes of each top and of the lowest points before and after it."""

    before: Indexes
    top: Indexes
    after: Indexes
    depth: Floats


def find_swings(level: Floats, limit: Floats) -> Swings:
    """Find the tops that are reached by a rise, and left by a fall, of more than the limit."""
    rising = np.diff(level) > 0
    turns = np.concatenate([[0], np.flatnonzero(rising[1:] != rising[:-1]) + 1, [len(level) - 1]])
    extremes: list[int] = []  # bottoms and tops in turn
    sign, place, farthest = -1, 0, -np.inf
    for turn, value, least in zip(turns.tolist(), level[turns].tolist(), limit[turns].tolist(), strict=True):
        if sign * value > farthest:
            place, farthest = turn, sign * value
        elif farthest - sign * value > least:
            extremes.append(place)
            sign, place, farthest = -sign, turn, -sign * value
    if sign < 0:
        extremes.append(place)
    places = np.array(extremes, np.int64)
    before, top, after = places[:-1:2], places[1::2], places[2::2]
    return Swings(before, top, after, level[top] - (level[before] + level[after]) / 2)


def are_steady(swings: Swings) -> Mask:
    """Keep each run of swings that might be breathing, if some part of it surely is."""
    steady = np.zeros(len(swings.top), bool)
    if len(steady) < 2:
        return steady
    change = np.abs(np.diff(np.log(swings.depth)))
    change[1:] += np.abs(np.diff(np.log(np.diff(swings.top))))
    change = np.append(change, change[-1])
    near, wide = (running_quantile(change, size, 0.5) for size in (_NEAR_SWINGS, _WIDE_SWINGS))
    sure = (near < _SURE_NEAR) | (wide < _SURE_WIDE)
    for start, stop in true_runs(near < _POSSIBLE_NEAR):
        steady[start:stop] = sure[start:stop].any()
    return steady

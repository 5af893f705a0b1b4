"""The default estimate: each moment's plausibility, from both bends and from where thresholds usually lie."""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.exercise.bends import Direction, turns
from cardiorec.exercise.lines import LEAST_SIDE_S, RunningSums
from cardiorec.exercise.rates import Rates

_GRID_S = 2.5
_LAST_S = 30.0
_TAILS = 3  # Student's degrees of freedom: so heavy that a sharp bend overrules the usual place
_LEFT_SPREAD, _SHARE_SPREAD, _RATIO_SPREAD = 0.5, 0.05, 0.2
# Errors in a rate are far from independent: a whole curve is worth only this many observations.
_OBSERVATIONS: dict[Direction, float] = {"up": 2, "down": 1}
_LEAST_MISFIT = 0.03  # of the squared error
_INTERVAL = (0.025, 0.975)
_EARLY_S = 180.0
_SMOOTHING_POINTS = 9


@dataclass(frozen=True)
class Usual:
    """Where the second ventilatory threshold lies in a test to exhaustion."""

    time_left_s: float = 175.0
    share_of_peak: float = 0.91
    breathing_ratio: float = 1.4  # over the early breathing rate


def landmarks(heart: Rates, breathing: Rates | None, at_s: Floats) -> tuple[Floats, Floats, Floats | None]:
    """Return what `Usual` describes, at each of these times."""
    highest = np.maximum.accumulate(heart.smooth)
    left_s, share = heart.time_s[-1] - at_s, np.interp(at_s, heart.time_s, highest) / highest[-1]
    if breathing is None:
        return left_s, share, None
    padded = np.pad(breathing.smooth, _SMOOTHING_POINTS // 2, "edge")
    smooth = np.convolve(padded, np.ones(_SMOOTHING_POINTS) / _SMOOTHING_POINTS, "valid")
    lasting = np.minimum.accumulate(smooth[::-1])[::-1]
    early = np.median(breathing.between(-np.inf, breathing.time_s[0] + _EARLY_S).values)
    return left_s, share, np.interp(at_s, breathing.time_s, np.maximum(lasting, 1)) / early


def blend(heart: Rates, breathing: Rates | None, usual: Usual) -> tuple[float, float, float]:
    """Return the interval's start, the threshold, and the interval's end."""
    grid_s = np.arange(heart.time_s[0] + LEAST_SIDE_S, heart.time_s[-1] - _LAST_S, _GRID_S)
    left_s, share, ratio = landmarks(heart, breathing, grid_s)
    from_end = (np.log(left_s / usual.time_left_s) / _LEFT_SPREAD) ** 2
    support = _student(from_end + ((share - usual.share_of_peak) / _SHARE_SPREAD) ** 2)
    support += _bend_support(heart, "down", grid_s)
    if breathing is not None and ratio is not None:
        support += _student((np.log(ratio / usual.breathing_ratio) / _RATIO_SPREAD) ** 2)
        support += _bend_support(breathing, "up", grid_s)
    weights = np.exp(support - support.max())
    below = (np.cumsum(weights) - weights / 2) / weights.sum()
    low_s, middle_s, high_s = np.interp([_INTERVAL[0], 0.5, _INTERVAL[1]], below, grid_s).tolist()
    return low_s, middle_s, high_s


def _student(squared_distance: Floats) -> Floats:
    return -(_TAILS + 1) / 2 * np.log1p(squared_distance / _TAILS)


def _bend_support(rates: Rates, direction: Direction, grid_s: Floats) -> Floats:
    """Compare each split's error with the part of the best one's that is not plain scatter."""
    splits = RunningSums(rates.time_s, rates.values).joined_lines()
    bending = turns(splits, direction)
    if not bending.any():
        return np.zeros(len(grid_s))
    errors = np.where(bending, splits.squared_error, splits.straight_error)
    least = errors.min()
    scatter = np.sum(np.diff(rates.values, 2) ** 2) / 6
    misfit = max(least - scatter, _LEAST_MISFIT * least, 1e-9)
    support: Floats = (
        -_OBSERVATIONS[direction] / 2 * np.log1p((np.interp(grid_s, splits.time_s, errors) - least) / misfit)
    )
    return support

"""The threshold of a test to exhaustion, mostly from where thresholds lie in such tests."""

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.exercise.bends import LEAST_SIDE_S, bend_support
from cardiorec.exercise.rates import Rates
from cardiorec.exercise.signs import GRID_S, USUAL_TIME_LEFT_S, log_student_t, quantiles_s

# All were chosen with the 62 tests of docs/accuracy.md in view.
_END_MARGIN_S = 30.0  # no candidate is nearer the end
_USUAL_SHARE = 0.91  # of the peak heart rate
_USUAL_RATIO = 1.4  # over the early breathing rate
_LEFT_SPREAD = 0.5  # scale of ln(time left / usual time left)
_SHARE_SPREAD = 0.05  # scale of the share of the peak heart rate
_RATIO_SPREAD = 0.2  # scale of ln(breathing ratio / usual ratio)
_HEART_BEND_WEIGHT = 0.5  # beside the breathing bend's
_EARLY_S = 180.0  # the start of the load, which gives the early breathing rate
_SMOOTHING_POINTS = 9  # 45 s of steps


def blend(heart: Rates, breathing: Rates | None) -> list[float]:
    """Return the interval's start, the threshold, and the interval's end.

    Each moment is weighed by both bends, and by how near it is to where thresholds usually lie.
    """
    grid_s = np.arange(heart.time_s[0] + LEAST_SIDE_S, heart.time_s[-1] - _END_MARGIN_S, GRID_S)
    highest = np.maximum.accumulate(heart.smooth)
    share = np.interp(grid_s, heart.time_s, highest) / highest[-1]
    from_end = (np.log((heart.time_s[-1] - grid_s) / USUAL_TIME_LEFT_S) / _LEFT_SPREAD) ** 2
    support = log_student_t(from_end + ((share - _USUAL_SHARE) / _SHARE_SPREAD) ** 2)
    support += _HEART_BEND_WEIGHT * bend_support(heart, "down", grid_s)
    if breathing is not None:
        ratio = _breathing_ratio(breathing, grid_s)
        support += log_student_t((np.log(ratio / _USUAL_RATIO) / _RATIO_SPREAD) ** 2)
        support += bend_support(breathing, "up", grid_s)
    return quantiles_s(grid_s, support)


def _breathing_ratio(breathing: Rates, at_s: Floats) -> Floats:
    """The lowest rate from each time on, over the early rate."""
    padded = np.pad(breathing.smooth, _SMOOTHING_POINTS // 2, "edge")
    smooth = np.convolve(padded, np.ones(_SMOOTHING_POINTS) / _SMOOTHING_POINTS, "valid")
    lasting = np.minimum.accumulate(smooth[::-1])[::-1]
    early = np.median(breathing.between(-np.inf, breathing.time_s[0] + _EARLY_S).values)
    return np.asarray(np.interp(at_s, breathing.time_s, np.maximum(lasting, 1)) / early)

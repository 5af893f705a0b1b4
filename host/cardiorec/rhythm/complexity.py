"""How the intervals are ordered: fractal scaling, entropy, deceleration capacity; and removing a trend."""

import math

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.native import pointer

SHORT_BOXES = (4, 16)  # beats, for α1 (Peng and others, 1995)
LONG_BOXES = (16, 64)  # for α2
_ROUNDING_SHARE = 1e-9  # of the values: a smaller fluctuation is rounding error
_RADIUS_DEVIATIONS = 0.2  # Richman and Moorman (2000), with templates of two intervals
_LONGEST_PART = 4096  # intervals, about an hour: entropy assumes a steady state, and its cost is quadratic
_LARGEST_DECELERATION = 0.05  # Bauer and others (2006) take a larger step for an artefact


def dfa(values: Floats, boxes: tuple[int, int] = SHORT_BOXES) -> float:
    """Return the exponent of detrended fluctuation analysis, over boxes of every size in the range.

    It is NaN if the values, none of them NaN, do not vary or do not fill two of the largest boxes.
    """
    smallest, largest = boxes
    if len(values) < 2 * largest:
        return math.nan
    profile = np.cumsum(values - values.mean(), dtype=np.float64)
    mean_squares = np.empty(largest - smallest + 1)
    lib.box_fluctuations(pointer(profile), len(profile), smallest, largest, pointer(mean_squares))
    if not mean_squares.min() > (_ROUNDING_SHARE * values.mean()) ** 2:
        return math.nan
    log_sizes = np.log(np.arange(smallest, largest + 1))
    log_sizes -= log_sizes.mean()
    return float(log_sizes @ np.log(mean_squares) / (2 * log_sizes @ log_sizes))


def sample_entropy(values: Floats, normal: Mask) -> float:
    """No template spans a left-out interval. A long series gives the median of its equal parts."""
    starts = _runs_of(normal, 3)
    parts = np.array_split(starts, max(1, -(-len(starts) // _LONGEST_PART)))
    found = [_entropy(values, normal, part) for part in parts if len(part) > 1]
    found = [entropy for entropy in found if not math.isnan(entropy)]
    return float(np.median(found)) if found else math.nan


def _entropy(values: Floats, normal: Mask, starts: Indexes) -> float:
    part = slice(starts[0], starts[-1] + 3)
    radius = _RADIUS_DEVIATIONS * float(values[part][normal[part]].std(ddof=1))
    if radius <= _ROUNDING_SHARE * abs(values[starts[0]]):
        return math.nan
    starts = starts[np.argsort(values[starts])]
    first, second, third = (values[starts + step] for step in range(3))
    matches = np.zeros(2, np.int64)
    lib.count_matches(pointer(first), pointer(second), pointer(third), len(starts), radius, pointer(matches))
    return math.log(matches[0] / matches[1]) if matches[1] else math.nan


def deceleration_capacity(values: Floats, normal: Mask) -> float:
    """Average the four intervals around each that is longer than the last: half of the step in that mean."""
    starts = _runs_of(normal, 4)
    earlier, before, anchor, after = (values[starts + step] for step in range(4))
    slowing = (anchor > before * (1 + _ROUNDING_SHARE)) & (anchor <= before * (1 + _LARGEST_DECELERATION))
    return float((anchor + after - before - earlier)[slowing].mean() / 4) if slowing.any() else math.nan


def _runs_of(normal: Mask, length: int) -> Indexes:
    """Where `length` normal intervals in a row start."""
    counts = np.append(0, np.cumsum(normal))
    return np.flatnonzero(counts[length:] - counts[:-length] == length)


def smoothness_priors_trend(values: Floats, smoothing: float) -> Floats:
    """Solve (I + λ²D'D) trend = values, where D takes second differences (Tarvainen and others, 2002)."""
    from scipy.linalg import solveh_banded

    if len(values) < 3:
        return values
    rows = np.full(len(values) - 2, smoothing**2)
    bands = np.zeros((3, len(values)))
    bands[0] = 1 + np.convolve(rows, [1, 4, 1])
    bands[1, :-1] = np.convolve(rows, [-2, -2])
    bands[2, :-2] = rows
    trend: Floats = solveh_banded(bands, values - values.mean(), lower=True) + values.mean()
    return trend

"""How the intervals are ordered: fractal scaling, entropy, deceleration capacity; and removing a trend."""

import math
from functools import lru_cache, reduce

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


def mean(values: Floats) -> float:
    """NumPy's mean, without the checks that cost more than the sum of a window's intervals."""
    return float(np.add.reduce(values)) / len(values)


def median(values: Floats) -> float:
    """The same for its median. No value may be NaN."""
    rising = np.sort(values)
    return float(rising[(len(rising) - 1) // 2] + rising[len(rising) // 2]) / 2


def deviation(values: Floats) -> float:
    """The same for its standard deviation of a sample."""
    offsets = values - mean(values)
    offsets *= offsets
    return math.sqrt(np.add.reduce(offsets) / (len(values) - 1))


def dfa(values: Floats, boxes: tuple[int, int] = SHORT_BOXES) -> float:
    """Return the exponent of detrended fluctuation analysis, over boxes of every size in the range.

    It is NaN if the values, none of them NaN, do not vary or do not fill two of the largest boxes.
    """
    smallest, largest = boxes
    if len(values) < 2 * largest:
        return math.nan
    level = mean(values)
    profile = np.subtract(values, level, dtype=np.float64)
    profile.cumsum(out=profile)
    mean_squares = np.empty(largest - smallest + 1)
    lib.box_fluctuations(pointer(profile), len(profile), smallest, largest, pointer(mean_squares))
    if not mean_squares.min() > (_ROUNDING_SHARE * level) ** 2:
        return math.nan
    return float(_slope_weights(smallest, largest) @ np.log(mean_squares))


@lru_cache(maxsize=8)
def _slope_weights(smallest: int, largest: int) -> Floats:
    """They give the slope of the fluctuation's logarithm against the size's, from the mean squares'."""
    log_sizes = np.log(np.arange(smallest, largest + 1))
    log_sizes -= log_sizes.mean()
    return np.asarray(log_sizes / (2 * log_sizes @ log_sizes))


def entropies(values: Floats, normal: Mask, *, as_kubios: bool = False) -> tuple[float, float]:
    """Return approximate entropy (Pincus, 1991) and sample entropy.

    No template spans a left-out interval. A long series gives the medians of its equal parts. Kubios counts
    every template of two for sample entropy, even the last, which has no third value.
    """
    starts = _start_runs(normal, 2).nonzero()[0]
    padded = np.full(len(values) + 1, np.nan)
    np.copyto(padded[:-1], values, where=normal)
    if len(starts) <= _LONGEST_PART:
        return _entropies(padded, starts, as_kubios)
    parts = np.array_split(starts, -(-len(starts) // _LONGEST_PART))
    found = np.array([_entropies(padded, part, as_kubios) for part in parts]).T
    approximate, sample = (math.nan if np.isnan(row).all() else median(row[~np.isnan(row)]) for row in found)
    return approximate, sample


def _entropies(values: Floats, starts: Indexes, as_kubios: bool) -> tuple[float, float]:
    rising = starts[values[starts].argsort()]
    first, second, third = (values[step:][rising] for step in range(3))
    has_third = ~np.isnan(third)
    count, whole_count = len(starts), int(np.count_nonzero(has_third))
    if whole_count < 2:
        return math.nan, math.nan
    part = values[starts[0] : starts[-1] + 2]
    radius = _RADIUS_DEVIATIONS * deviation(part[~np.isnan(part)])
    if radius <= _ROUNDING_SHARE * abs(first[0]):
        return math.nan, math.nan
    of_two, of_three = np.empty((2, count), np.int64)
    rows = map(pointer, (first, second, third))
    pairs = lib.count_matches(*rows, count, radius, pointer(of_two), pointer(of_three))
    # For approximate entropy a template also matches itself.
    approximate = mean(np.log((of_two + 1) / count)) - mean(np.log((of_three[has_third] + 1) / whole_count))
    if as_kubios:
        pairs = of_two.sum() / 2 * math.comb(whole_count, 2) / math.comb(count, 2)
    triples = of_three.sum()
    return approximate, math.log(2 * pairs / triples) if triples else math.nan


def deceleration_capacity(values: Floats, normal: Mask) -> float:
    """Average the four intervals around each that is longer than the last: half of the step in that mean."""
    before, anchor = values[1:-2], values[2:-1]
    slowing = (anchor > before * (1 + _ROUNDING_SHARE)) & (anchor <= before * (1 + _LARGEST_DECELERATION))
    starts = (slowing & _start_runs(normal, 4)).nonzero()[0]
    earlier, before, anchor, after = (values[step:][starts] for step in range(4))
    return mean(anchor + after - before - earlier) / 4 if len(starts) else math.nan


def _start_runs(normal: Mask, length: int) -> Mask:
    """Tell where `length` normal intervals in a row start."""
    count = max(0, len(normal) - length + 1)
    return reduce(np.logical_and, (normal[step : step + count] for step in range(length)))


def smoothness_priors_trend(values: Floats, smoothing: float) -> Floats:
    """Solve (I + λ²D'D) trend = values, where D takes second differences (Tarvainen and others, 2002)."""
    if len(values) < 3:
        return values
    level = mean(values)
    centred, trend, scratch = values - level, np.empty(len(values)), np.empty(2 * len(values))
    lib.smoothness_priors(pointer(centred), len(values), smoothing**2, pointer(scratch), pointer(trend))
    trend += level
    return trend

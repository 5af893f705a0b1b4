"""Oxygen uptake and ventilation at a moment and at their peak. Single breaths scatter, so both are means."""

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.exercise.rates import Rates

MEAN_S = 30.0  # the customary length for a peak oxygen uptake
_FEWEST_BREATHS = 3  # in a window, unless the rows are means already; else one breath could make the peak


def running_means(series: Rates) -> Rates:
    """The mean of the 30 s that end with each row, placed at their middle. Thin windows are left out."""
    middle_s = series.time_s[series.time_s >= series.time_s[0] + MEAN_S] - MEAN_S / 2
    means, counts = _means(series, middle_s)
    full = counts >= min(_FEWEST_BREATHS, np.median(counts) / 2) if len(counts) else counts > 0
    return Rates(middle_s[full], means[full])


def peak(series: Rates) -> float | None:
    """The highest mean of 30 s."""
    means = running_means(series).values
    return float(means.max()) if len(means) else None


def mean_around(series: Rates, time_s: float | None) -> float | None:
    """The mean of the rows in the 30 s around this time, if there are any."""
    if time_s is None:
        return None
    [mean], [count] = _means(series, np.array([time_s]))
    return float(mean) if count else None


def _means(series: Rates, middle_s: Floats) -> tuple[Floats, Floats]:
    # The microsecond keeps a row that lies on an edge on the same side, however its time was rounded.
    first, stop = np.searchsorted(series.time_s, middle_s + np.array([[-0.5], [0.5]]) * MEAN_S + 1e-6)
    sums = np.append(0, np.cumsum(series.values))
    return (sums[stop] - sums[first]) / np.maximum(stop - first, 1), (stop - first).astype(np.float64)

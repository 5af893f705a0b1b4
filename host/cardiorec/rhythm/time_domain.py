"""Indices from the intervals themselves: statistics, successive differences and the histogram."""

import math

import numpy as np

from cardiorec.core.arrays import Floats, Indexes

Figures = dict[str, float]

TRIANGLE_BIN_MS = 1000 / 128
_STRESS_BIN_MS = 50.0
_NN50_MS = 50.0
# Far below any clock's tick, so that a value exactly on a limit does not cross it by rounding error.
_SLACK_MS = 1e-5


def spread_indices(normal_ms: Floats) -> Figures:
    deviation_ms = _deviation(normal_ms)
    return {"sdnn_ms": deviation_ms, "cv_pct": 100 * deviation_ms / float(normal_ms.mean())}


def successive_indices(first_ms: Floats, second_ms: Floats) -> Figures:
    """Indices of pairs of normal intervals, with the Poincaré plot's deviations across and along its line."""
    differences_ms = second_ms - first_ms
    over_50 = int(np.count_nonzero(np.abs(differences_ms) > _NN50_MS + _SLACK_MS))
    sdsd_ms = _deviation(differences_ms)
    sd1_ms, sd2_ms = sdsd_ms / math.sqrt(2), _deviation(first_ms + second_ms) / math.sqrt(2)
    return {
        "rmssd_ms": math.sqrt(np.square(differences_ms).mean()),
        "sdsd_ms": sdsd_ms,
        "nn50_count": over_50,
        "pnn50_pct": 100 * over_50 / (len(differences_ms) + 1),
        "sd1_ms": sd1_ms,
        "sd2_ms": sd2_ms,
        "sd1_sd2_ratio": ratio(sd1_ms, sd2_ms),
    }


def stress_indices(normal_ms: Floats) -> Figures:
    """Baevsky's index AMo / (2·Mo·MxDMn), with AMo in per cent and the other two in seconds."""
    counts = histogram(normal_ms, _STRESS_BIN_MS)
    mode_ms = (int(counts.argmax()) + 0.5) * _STRESS_BIN_MS
    share_pct, range_ms = 100 * int(counts.max()) / len(normal_ms), float(normal_ms.max() - normal_ms.min())
    return {
        "mode_ms": mode_ms,
        "mode_share_pct": share_pct,
        "range_ms": range_ms,
        "stress_index": ratio(1e6 * share_pct / (2 * mode_ms), range_ms if range_ms > _SLACK_MS else 0),
    }


def triangle_indices(normal_ms: Floats) -> Figures:
    counts = histogram(normal_ms, TRIANGLE_BIN_MS)
    top = int(counts.argmax())
    base_bins = _side_of_triangle(counts[top::-1]) + _side_of_triangle(counts[top:])
    return {"triangular_index": len(normal_ms) / int(counts[top]), "tinn_ms": base_bins * TRIANGLE_BIN_MS}


def window_indices(means_ms: Floats, deviations_ms: Floats) -> Figures:
    return {"sdann_ms": _deviation(means_ms), "sdnn_index_ms": float(deviations_ms.mean())}


def histogram(values_ms: Floats, bin_ms: float) -> Indexes:
    """Count in bins that start at zero."""
    return np.bincount(((values_ms + _SLACK_MS) / bin_ms).astype(np.int64))


def ratio(above: float, below: float) -> float:
    return above / below if below > 0 else math.nan


def _deviation(values: Floats) -> float:
    offsets = values - values.mean()
    deviation = math.sqrt(np.square(offsets).sum() / (len(values) - 1))
    return deviation if deviation > _SLACK_MS else 0.0


def _side_of_triangle(counts: Indexes) -> int:
    """Return the foot, in bins from the top at counts[0], of the straight side with least squared error."""
    feet = np.arange(1, len(counts) + 1)
    overlap = np.cumsum(counts) - np.cumsum(counts * (feet - 1)) / feet
    own_squares = (feet + 1) * (2 * feet + 1) / (6 * feet)
    return int(feet[np.argmin(counts[0] * own_squares - 2 * overlap)])

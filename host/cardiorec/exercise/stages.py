"""The stairs that a stepped load leaves in a rate. The last one's plateau looks like a bend."""

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.exercise.rates import Rates

_SHORTEST_STAGE_S, _FEWEST_STAGES, _LENGTHS_TRIED = 80.0, 2.0, 120
_HARMONICS = np.arange(1, 5)
_LEAST_EXPLAINED = 0.5  # of what a parabola leaves


def stage_length_s(heart: Rates) -> float | None:
    """Return the period of the heart rate's stairs, or None for a smooth ramp."""
    longest_s = np.ptp(heart.time_s) / _FEWEST_STAGES
    if longest_s < _SHORTEST_STAGE_S:
        return None
    lengths_s = np.geomspace(_SHORTEST_STAGE_S, longest_s, _LENGTHS_TRIED)
    errors = [_fit(heart, _waves(heart.time_s, length_s))[1] for length_s in lengths_s]
    smooth_error = _fit(heart, np.empty((len(heart), 0)))[1]
    return (
        float(lengths_s[np.argmin(errors)]) if min(errors) < (1 - _LEAST_EXPLAINED) * smooth_error else None
    )


def without_stages(rates: Rates, length_s: float) -> Rates:
    waves = _waves(rates.time_s, length_s)
    return Rates(rates.time_s, rates.values - waves @ _fit(rates, waves)[0])


def _waves(time_s: Floats, length_s: float) -> Floats:
    phases = 2 * np.pi * np.outer((time_s - time_s[0]) / length_s, _HARMONICS)
    return np.hstack([np.sin(phases), np.cos(phases)])


def _fit(rates: Rates, waves: Floats) -> tuple[Floats, float]:
    """Fit a parabola and the waves together. Return the waves' weights, and the squared error."""
    design = np.hstack([np.vander((rates.time_s - rates.time_s[0]) / np.ptp(rates.time_s), 3), waves])
    weights = np.linalg.lstsq(design, rates.values)[0]
    return weights[3:], float(np.sum((rates.values - design @ weights) ** 2))

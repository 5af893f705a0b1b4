"""How far the heart rate falls in the minutes after the load."""

import numpy as np

from cardiorec.exercise.rates import STEP_S, Rates

RECOVERY_MINUTES = (1, 2)  # the customary times
_REACH_S = 1.5 * STEP_S  # a rate is read from the steps this near
_STILL_RISING_PER_MIN = 2.0  # a heart rate that is this much higher afterwards is still under load
_PEAK_S = 15.0  # the highest rate is sought this far on each side of the end of the load


def recovery_per_min(heart: Rates, end_s: float, after_s: float) -> float | None:
    """The rate at the end of the load, less that `after_s` later. None if either is missing, or it rose."""
    peak = heart.between(end_s - _PEAK_S, end_s + _PEAK_S)
    later = heart.between(end_s + after_s - _REACH_S, end_s + after_s + _REACH_S)
    if not (peak and later):
        return None
    if later.smooth.min() > peak.smooth.max() + _STILL_RISING_PER_MIN:
        return None
    return float(peak.smooth.max() - np.interp(end_s + after_s, later.time_s, later.smooth))

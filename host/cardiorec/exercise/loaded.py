"""The loaded part of a test, without rest, the first answer to the load, and recovery."""

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.exercise.rates import Rates

SETTLING_S, _LONGEST_SETTLING_S = 30.0, 180.0
_RESTING_SHARE = 0.1  # of the rise to the peak
_AT_PEAK_PER_MIN = 2.0
_CATCHING_UP = 2.5  # times the mean slope


def loaded_by_heart(heart: Rates) -> tuple[float, float]:
    """From where the heart rate last leaves its low level and has settled, to the end of its peak."""
    time_s, smooth = heart.time_s, heart.smooth
    peak = int(smooth.argmax())
    fallen = np.flatnonzero(smooth[peak:] < smooth[peak] - _AT_PEAK_PER_MIN)
    end_s = float(time_s[peak + fallen[0] - 1] if len(fallen) else time_s[-1])
    low = smooth[: peak + 1].min()
    left_s = float(
        time_s[np.flatnonzero(smooth[: peak + 1] <= low + _RESTING_SHARE * (smooth[peak] - low))[-1]]
    )

    start_s = left_s + SETTLING_S
    mean_step = (smooth[peak] - low) * SETTLING_S / max(end_s - left_s, SETTLING_S)
    while (
        start_s < left_s + _LONGEST_SETTLING_S
        and heart.at(start_s + SETTLING_S) - heart.at(start_s) > _CATCHING_UP * mean_step
    ):
        start_s += SETTLING_S
    return min(start_s, end_s), end_s


def loaded_by_load(time_s: Floats, load_w: Floats) -> tuple[float, float | None] | None:
    """From the end of a steady warm-up to the end of the highest load, if a later load marks that."""
    working = np.flatnonzero(load_w > 0)
    if not len(working):
        return None
    first, top = working[0], np.flatnonzero(load_w == load_w.max())[-1]
    raised = np.flatnonzero(load_w[first:] > load_w[first])
    if not len(raised):
        return None
    start_s = max(time_s[first] + SETTLING_S, time_s[first + raised[0]] - SETTLING_S)
    return float(start_s), float(time_s[top + 1]) if top + 1 < len(time_s) else None

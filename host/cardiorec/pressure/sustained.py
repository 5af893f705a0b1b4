"""Which readings a neighbour in time bears out. A fault strikes one reading; a real change lasts."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec.core.arrays import Floats, Mask

_CHANGE_MMHG = np.array([20.0, 15.0])  # systolic and diastolic: about two deviations of a day
_LEAST_CHANGE_BESIDE = 0.75
_LEAST_SHARE_OF_RISE, _LEAST_SHARE_OF_FALL = 0.4, 0.7
_LOCAL_REACH = 6


def in_sustained_change(systolic: Floats, diastolic: Floats) -> Mask:
    """True in a run of raised readings, and in a run of lowered ones that are about equally low."""
    pressures = np.column_stack([systolic, diastolic]) / _CHANGE_MMHG
    changes = pressures - np.median(pressures, axis=0)
    # A short rise is judged against the hours around it, because at night it may not pass the day's median.
    padded = np.pad(pressures, ((_LOCAL_REACH, _LOCAL_REACH), (0, 0)), "median")
    around = np.sort(sliding_window_view(padded, 2 * _LOCAL_REACH + 1, axis=0))[..., _LOCAL_REACH]
    rises = _supported(pressures - around, _LEAST_SHARE_OF_RISE) | _in_long_run(changes.max(axis=1) >= 1)
    return rises | _supported(-changes, _LEAST_SHARE_OF_FALL)


def near_a_neighbour(systolic: Floats, diastolic: Floats) -> Mask:
    high, low = np.abs(np.diff([systolic, diastolic]))
    return either_side((high <= _CHANGE_MMHG[0]) & (low <= _CHANGE_MMHG[1]))


def either_side(steps: Mask) -> Mask:
    """True for the readings at both ends of each true step."""
    ends = np.zeros(len(steps) + 1, bool)
    ends[:-1] = steps
    ends[1:] |= steps
    return ends


def _in_long_run(raised: Mask) -> Mask:
    """True throughout three or more in a row, however unequal they are."""
    middles = raised[:-2] & raised[1:-1] & raised[2:]
    return either_side(either_side(middles))[: len(raised)]


def _supported(changes: Floats, least_share: float) -> Mask:
    """A reading's larger change, systolic or diastolic, must show in the same pressure next to it."""
    padded = np.pad(changes, ((1, 1), (0, 0)))
    larger = np.arange(len(changes)), changes.argmax(axis=1)
    own, beside = changes[larger], np.maximum(padded[:-2], padded[2:])[larger]
    supported: Mask = (own >= 1) & (beside >= np.maximum(_LEAST_CHANGE_BESIDE, least_share * own))
    return supported

"""Checks of the arguments that the ECG calls share."""

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Indexes, Mask, as_series, checked_rate
from cardiorec.core.errors import InputError

LOWEST_RATE_HZ = 75


def checked_ecg(ecg: ArrayLike, fs: float) -> tuple[Floats, float]:
    return as_series(ecg, "the ECG"), checked_rate(fs, LOWEST_RATE_HZ, "an ECG")


def checked_peaks(peaks: ArrayLike, sample_count: int) -> Indexes:
    given = as_series(peaks, "the peaks")
    wrong = ~((given >= 0) & (given < sample_count) & (given == np.round(given)))
    if wrong.any():
        raise InputError(f"peaks are whole sample indexes below {sample_count}, not {given[wrong][0]:g}")
    if (backwards := np.flatnonzero(np.diff(given) <= 0)).size:
        first, second = given[backwards[0] : backwards[0] + 2]
        raise InputError(f"peaks must rise, but {second:.0f} follows {first:.0f}")
    return given.astype(np.int64)


def checked_mask(ordinary: ArrayLike, beat_count: int) -> Mask:
    mask = np.asarray(ordinary)
    if mask.shape != (beat_count,) or (beat_count and mask.dtype != np.bool_):
        raise InputError(
            f"ordinary must be true or false for each of {beat_count} beats, "
            f"not {mask.dtype} of shape {mask.shape}"
        )
    return mask.astype(np.bool_, copy=False)

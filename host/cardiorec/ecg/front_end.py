"""Undoing the analogue high-pass of a front end, which bends the ST segment."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cardiorec.core.arrays import Floats
from cardiorec.ecg.inputs import checked_ecg
from cardiorec.recording import FrontEnd

# Undoing the analogue high-pass of a front end, which bends the ST segment.
_HARMLESS_HZ = 0.05  # the corner that diagnostic ECG standards allow
_HIGHEST_UNDONE_HZ = 1.0  # above this, too little is left of a slow heart's first harmonic
_LEAST_LOW_PASS_HZ = 30.0  # a lower corner spreads the QRS complex into the ST segment
_USUAL_Q = (0.1, 10.0)  # a quality factor outside this range is a mistake
_FLOOR_HZ = 0.15  # the exact inverse has infinite gain at 0 Hz, so it is cut off here, below any heart rate
_FLOOR_POWER = 8  # the steepness of that cut, which shifts no phase
_SETTLING_S = 25.0  # the inverse filter's response has died away by then
_MARGINS_PER_BLOCK = 8  # an FFT block's length, in settling times


def undo_high_pass(ecg: ArrayLike, fs: float, front_end: FrontEnd | None) -> Floats:
    """Return the ECG as it was before the front end's high-pass, down to 0.15 Hz.

    Where that is not needed or not possible, return it unchanged; `st_caveat` tells which.
    """
    samples, fs = checked_ecg(ecg, fs)
    missing = np.isnan(samples)
    if front_end is None or not is_undone(front_end) or missing.all():
        return samples.copy()
    # What leaves a high-pass has no mean, so any that there is comes from the converter.
    centred = np.where(missing, 0, samples - samples[~missing].mean())
    margin = round(_SETTLING_S * fs)
    size = 1 << min(_MARGINS_PER_BLOCK * margin, len(samples) + 2 * margin).bit_length()
    gain = _inverse_response(np.linspace(0, fs / 2, size // 2 + 1), front_end)
    padded = np.pad(centred, margin)
    for start in range(0, len(samples), size - 2 * margin):
        block = padded[start : start + size]
        restored = np.fft.irfft(np.fft.rfft(block, size) * gain)[margin : len(block) - margin]
        centred[start : start + len(restored)] = restored
    centred[missing] = np.nan
    return centred


def is_undone(front_end: FrontEnd | None) -> bool:
    """Tell whether `undo_high_pass` changes an ECG from this front end."""
    if front_end is None or front_end.high_pass_hz is None:
        return False
    return not _is_harmless(front_end) and _obstacle(front_end) is None


def st_caveat(front_end: FrontEnd | None) -> str | None:
    """Return the warning to print beside an ST figure taken after `undo_high_pass`, if one is due."""
    if front_end is None or front_end.high_pass_hz is None:
        return (
            "The recorder's high-pass filter is unknown. "
            f"One above {_HARMLESS_HZ:g} Hz can make or hide an ST shift."
        )
    if not _is_harmless(front_end) and (obstacle := _obstacle(front_end)):
        return (
            f"The recorder's {front_end.high_pass_hz:g} Hz high-pass filter cannot be undone, "
            f"because {obstacle}. It can make or hide an ST shift."
        )
    if front_end.low_pass_hz and front_end.low_pass_hz < _LEAST_LOW_PASS_HZ:
        return (
            f"The recorder's {front_end.low_pass_hz:g} Hz low-pass filter "
            "spreads the QRS complex into the ST segment."
        )
    return None


def _is_harmless(front_end: FrontEnd) -> bool:
    # A file may hold the corner in single precision.
    return front_end.high_pass_hz is not None and 0 <= round(front_end.high_pass_hz, 6) <= _HARMLESS_HZ


def _obstacle(front_end: FrontEnd) -> str | None:
    if not 0 < (front_end.high_pass_hz or 0) <= _HIGHEST_UNDONE_HZ:
        return f"only a corner up to {_HIGHEST_UNDONE_HZ:g} Hz leaves enough to restore"
    if front_end.high_pass_poles is None:
        return "its number of poles is unknown"
    if front_end.high_pass_poles not in (1, 2):
        return f"it has {front_end.high_pass_poles} poles, not one or two"
    if front_end.high_pass_poles == 2 and not _USUAL_Q[0] <= (front_end.high_pass_q or 0) <= _USUAL_Q[1]:
        return "its Q is unknown"
    return None


def _inverse_response(frequency_hz: Floats, front_end: FrontEnd) -> NDArray[np.complex128]:
    above_zero_hz = frequency_hz[1:]
    ratio = (front_end.high_pass_hz or 0) / (1j * above_zero_hz)
    inverse = (
        1 + ratio if front_end.high_pass_poles == 1 else 1 + ratio / (front_end.high_pass_q or 1) + ratio**2
    )
    return np.append(0j, inverse / (1 + (_FLOOR_HZ / above_zero_hz) ** _FLOOR_POWER))

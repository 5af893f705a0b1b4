"""Finding the mains' hum in a signal, and taking it out."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, Mask, bridge_gaps, in_windows
from cardiorec.core.beat_curve import windows_of

_WINDOW_S = 2.0
_MAINS_HZ = (50, 60)
_MAINS_ABOVE_HZ = 10.0  # folded lower than this, it cannot be told from the heart
_MAINS_SIDE_HZ = 2.0
_MAINS_OVER_SIDES = 4.0
_PROBED_WINDOWS = 12
_LEAST_HUM_SHARE = 0.015  # of the signal's swing
_FOLLOWING_S = 1.0  # short enough to follow a mains that is 0.2 Hz off


def find_mains(excerpts: list[Floats], rate_hz: float) -> tuple[int, float] | None:
    """Return the mains frequency and its amplitude, if a line stands out there or where sampling folds it."""
    windows = np.concatenate([in_windows(bridge_gaps(excerpt), _WINDOW_S * rate_hz) for excerpt in excerpts])
    levelled = windows - windows.mean(axis=1, keepdims=True)
    found = []
    for mains_hz in _MAINS_HZ:
        folded_hz = abs(mains_hz - rate_hz * round(mains_hz / rate_hz))
        if _MAINS_ABOVE_HZ <= folded_hz <= rate_hz / 2 - _MAINS_SIDE_HZ:
            sums = (levelled @ _probes(windows.shape[1], rate_hz, folded_hz)).view(np.complex128)
            amplitude, *sides = np.median(np.abs(sums), axis=0)
            if amplitude > _MAINS_OVER_SIDES * max(sides):
                found.append((mains_hz, float(amplitude)))
    return max(found, key=lambda line: line[1], default=None)


@lru_cache(maxsize=8)
def _probes(length: int, rate_hz: float, line_hz: float) -> Floats:
    """Return tapered cosines and sines that measure the amplitude at the line, and on either side of it."""
    taper, probes_hz = np.hanning(length), line_hz + np.array([0, -_MAINS_SIDE_HZ, _MAINS_SIDE_HZ])
    waves = np.exp(-2j * np.pi * np.outer(np.arange(length) / rate_hz, probes_hz))
    return np.asarray(waves * (2 * taper / taper.sum())[:, None]).view(np.float64)


def without_mains(samples: Floats, missing: Mask, rate_hz: float) -> Floats:
    """Subtract a sine that follows the hum, if there is much of it. The gaps in `samples` are bridged."""
    windows = in_windows(samples, _WINDOW_S * rate_hz)
    windows = windows[:: len(windows) // _PROBED_WINDOWS + 1]
    line = find_mains([windows.ravel()], rate_hz)
    if line is None or line[1] < _LEAST_HUM_SHARE * np.median(np.ptp(windows, axis=1)):
        return samples

    # Differences hold no wander, which would leak in at the ends.
    turn = 2 * np.pi * line[0] / rate_hz
    known = np.append(False, ~missing[1:] & ~missing[:-1])
    changes = np.diff(samples, prepend=samples[0]) * known
    carrier = np.exp(1j * turn * np.arange(len(samples)))
    taper = np.hanning(round(_FOLLOWING_S * rate_hz) | 1)
    weights = np.maximum(_convolved(known, taper).real, taper.sum() / 4)
    hum = 2 * _convolved(changes / carrier, taper) / weights * carrier / (1 - np.exp(-1j * turn))
    return np.asarray(samples - hum.real * ~missing)


def _convolved(values: NDArray[Any], taper: Floats) -> NDArray[np.complex128]:
    """Convolve with a centred taper, by overlap-save. SciPy's takes a second to import."""
    size, overlap = 1 << (8 * len(taper)).bit_length(), len(taper) - 1
    pieces = windows_of(np.pad(values, (overlap // 2, size)), size)[:: size - overlap]
    whole = np.fft.ifft(np.fft.fft(pieces) * np.fft.fft(taper, size))
    return np.asarray(whole[:, overlap:].ravel()[: len(values)])

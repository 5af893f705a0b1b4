"""A breathing signal at one working rate, and smoothing that follows its pace."""

import math
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec.core.arrays import Floats, Mask, bridge_gaps

WORKING_RATE_HZ = 10.0
SLOWEST_HZ, FASTEST_HZ = 3.5 / 60, 75 / 60

PACE_WINDOW_S, _PACE_STEP_S = 32.0, 4.0
_SLOW_SAMPLING_HZ = 6.0
_CUTOFF_PER_PACE = 2.5
_CUTOFFS_HZ = 0.2 * 2.0 ** np.arange(0, 4.1, 0.5)
_FILTER_REACH_CYCLES = 1.5
_HISS_FROM_HZ, _HISS_WINDOW_S = 2.5, 8.0
_HISS_PER_MEDIAN = 2.5  # found from white noise


def count(duration_s: float) -> int:
    """Return the number of working samples in a length of time."""
    return round(duration_s * WORKING_RATE_HZ)


def to_working_rate(samples: Floats, rate_hz: float) -> tuple[Floats, Mask]:
    """Return the mean around each working sample, less the overall median, and where samples are missing."""
    step = rate_hz / WORKING_RATE_HZ
    places = np.arange(math.floor((len(samples) - 1) / step) + 1) * step + 0.5
    reach = max(step, 0.5)  # a mean over two steps has no response at the working Nyquist frequency
    starts, stops = np.maximum(places - reach, 0), np.minimum(places + reach, len(samples))

    def means(values: Floats) -> Floats:
        sums, edges = np.concatenate([[0], np.cumsum(values)]), np.arange(len(values) + 1.0)
        return np.asarray((np.interp(stops, edges, sums) - np.interp(starts, edges, sums)) / (stops - starts))

    bridged, absent = bridge_gaps(samples), np.isnan(samples)
    centred = bridged - np.median(bridged[:: math.ceil(step)])
    if rate_hz < _SLOW_SAMPLING_HZ:
        from scipy.ndimage import map_coordinates

        # The corners of straight lines between slow samples would pass for noise.
        level = map_coordinates(centred, [places - 0.5], order=5, mode="mirror")
    else:
        level = means(centred)
    return level, means(absent.astype(np.float64)) > 0.5 if absent.any() else np.zeros(len(level), bool)


def low_pass(level: Floats, cutoff_hz: float, *, ends: Literal["edge", "mean"] = "edge") -> Floats:
    """Filter without delay; the response is a half at the cut-off."""
    reach = count(_FILTER_REACH_CYCLES / cutoff_hz)
    taps = np.sinc(2 * cutoff_hz / WORKING_RATE_HZ * np.arange(-reach, reach + 1)) * np.hanning(2 * reach + 1)
    return np.convolve(np.pad(level, reach, mode=ends), taps / taps.sum(), mode="valid")


def windows(values: Floats, size: int, step: int) -> tuple[Floats, Floats]:
    """Return whole windows that cover the values, one to a row, and the index of the middle of each."""
    size = min(size, len(values))
    starts = np.unique(np.append(np.arange(0, len(values) - size, step), len(values) - size))
    return sliding_window_view(values, size)[starts], starts + (size - 1) / 2


def running_quantile(values: Floats, size: int, share: float) -> Floats:
    """Return a quantile of the `size` values around each one."""
    rows, middles = windows(values, size, max(1, size // 8))
    return np.interp(np.arange(len(values)), middles, np.quantile(rows, share, axis=1))


def local_pace_hz(level: Floats) -> Floats:
    """Return the strongest breathing frequency around each sample."""
    size = count(PACE_WINDOW_S)
    rows, middles = windows(level, size, count(_PACE_STEP_S))
    rows = (rows - rows.mean(axis=1, keepdims=True)) * np.hanning(rows.shape[1])
    frequency_hz = np.fft.rfftfreq(size, 1 / WORKING_RATE_HZ)
    band = (frequency_hz >= SLOWEST_HZ) & (frequency_hz <= FASTEST_HZ)
    # Power for each octave, so that slow wander does not outweigh the breaths.
    power = np.abs(np.fft.rfft(rows, size)[:, band]) ** 2 * frequency_hz[band]
    strongest_hz = frequency_hz[band][np.argmax(power, axis=1)]
    return np.interp(np.arange(len(level)), middles, running_quantile(strongest_hz, 7, 0.5))


def cutoff_for(pace_hz: Floats) -> Floats:
    return np.clip(_CUTOFF_PER_PACE * pace_hz, _CUTOFFS_HZ[0], _CUTOFFS_HZ[-1])


def smooth_to_pace(level: Floats, pace_hz: Floats) -> Floats:
    """Low-pass a little above the pace, which takes out the heart's ripple unless breathing is as quick."""
    place = np.interp(np.log(cutoff_for(pace_hz)), np.log(_CUTOFFS_HZ), np.arange(len(_CUTOFFS_HZ)))
    smoothed = np.zeros_like(level)
    for index, cutoff_hz in enumerate(_CUTOFFS_HZ):
        weight = np.maximum(1 - np.abs(place - index), 0)
        if weight.any():
            smoothed += weight * low_pass(level, cutoff_hz)
    return smoothed


def hiss(level: Floats) -> Floats:
    """Return the local size of what is too quick to be breath or heart, as a standard deviation for 1 Hz."""
    quick = np.abs(level - low_pass(level, _HISS_FROM_HZ))
    return _HISS_PER_MEDIAN * running_quantile(quick, count(_HISS_WINDOW_S), 0.5)

"""The ECG's slope at one fixed rate, so that nothing after it depends on the rate, unit or offset."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, bridge_gaps
from cardiorec.core.native import Singles
from cardiorec.ecg.beat_kernels import resample_slope

# A step is one sample at RATE_HZ, and a place is the index of a step. These values are design choices.
RATE_HZ = 125  # enough for the QRS band, and quick to search
SEGMENT = 512  # steps (4 s) over which the noise is taken as steady
PADDING = 64  # zeros before the first step, and at least as many after the last
_MAINS_HZ = (50, 60)  # the low-pass has a null at each
_PHASES = 64  # fractions of a sample for which the resampler has taps
_RESOLUTION_SAMPLES = 2048  # enough to show the converter's step size
_LEAST_QUANTA = 1.5  # converter steps: less may be a flicker of the last bit
_LEAKING_SHARE = 0.03  # of the typical sample-to-sample change: mains that may pass the low-pass
_FULL_SCALE = 1e9  # the largest sample is scaled to this, so that squares fit single precision
_LEAST_SCALABLE = 1e-290  # scaling up anything smaller would overflow
ROUNDING_LEVEL = 1e-13 * _FULL_SCALE  # a smaller slope is rounding error


@dataclass(frozen=True, eq=False)
class Slope:
    """A place is an index into `values`, which has a whole number of segments and then PADDING more."""

    values: Singles
    stop: int  # the place after the last step
    samples_per_step: float
    resolution: float  # in the units of `values`; anything smaller may be no signal at all

    def places_of(self, indexes: Indexes) -> Indexes:
        return (indexes / self.samples_per_step).astype(np.int64) + PADDING

    def indexes_of(self, places: Floats | Indexes) -> Indexes:
        return np.rint((places - PADDING + 0.5) * self.samples_per_step).astype(np.int64)

    def windows(self, places: Indexes, length: int) -> Singles:
        """Return the `length` values centred on each place."""
        rows = np.ndarray((len(self.values) - length + 1, length), np.float32, self.values, strides=(4, 4))
        return rows[places - length // 2]

    def swings(self, places: Indexes, length: int) -> Floats:
        """Return the ECG's range over the `length` steps centred on each place."""
        return np.asarray(np.ptp(np.cumsum(self.windows(places, length), axis=1), axis=1), np.float64)


def take_slope(samples: Floats, fs: float) -> Slope:
    """Resample at least one sample of ECG. Gaps are crossed in straight lines."""
    largest = max(samples.max(), -samples.min())
    if math.isnan(largest):
        samples = bridge_gaps(samples)
        largest = np.abs(samples).max()
    taps, step = _low_pass(fs), fs / RATE_HZ
    count = int(len(samples) / step)
    values = np.zeros(-(-(count + 2 * PADDING) // SEGMENT) * SEGMENT + PADDING, np.float32)
    length = taps.shape[1]
    padded = np.concatenate([np.full(length // 2 - 1, samples[0]), samples, np.full(length, samples[-1])])
    scale = _FULL_SCALE / max(largest, _LEAST_SCALABLE)
    resample_slope(padded, step, taps, scale, values[PADDING : PADDING + count])
    return Slope(values, PADDING + count, step, _resolution(samples, scale))


def _gain(frequency_hz: Floats) -> Floats:
    """Return the low-pass's response: that of averaging over one period of each mains frequency."""
    return np.asarray(np.sinc(frequency_hz / _MAINS_HZ[0]) * np.sinc(frequency_hz / _MAINS_HZ[1]))


@lru_cache(maxsize=8)
def _low_pass(fs: float) -> Floats:
    """Return the taps in one row for each fraction of a sample. They null mains and what would alias."""
    length = 4 * math.ceil((sum(fs / mains_hz for mains_hz in _MAINS_HZ) + 2) / 4)
    size = 2 * length * _PHASES
    response = _gain(np.arange(length + 1) * fs / (2 * length))
    response[-1] /= 2
    finely_sampled = np.fft.irfft(response, 2 * size)
    away = 2 * _PHASES * (np.arange(length) - (length // 2 - 1)) - (2 * np.arange(_PHASES)[:, None] + 1)
    taps = finely_sampled[away]
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))


def _resolution(samples: Floats, scale: float) -> float:
    """Return what a flicker of the converter's last bit could make, or mains that leaks past the low-pass."""
    stride = len(samples) // _RESOLUTION_SAMPLES + 1
    changes = np.sort(np.abs(samples[1::stride] * scale - samples[:-1:stride] * scale))
    moving = changes[changes > 0]
    if not len(moving):
        return 0.0
    gaps = np.diff(moving, prepend=0)
    quantum = gaps[gaps > ROUNDING_LEVEL].min(initial=moving[0])
    return float(max(_LEAST_QUANTA * quantum, _LEAKING_SHARE * changes[len(changes) // 2]))

"""The ECG's slope at one fixed rate, and its commonest shapes.

Nothing that works on the slope depends on the ECG's rate, unit or offset.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.native import Singles, pointer

# A step is one sample at RATE_HZ, and a place is the index of a step. native/beat_block.h explains these.
RATE_HZ: int = lib.STEP_RATE_HZ
SEGMENT: int = lib.SEGMENT_STEPS
PADDING: int = lib.PADDING_STEPS
ALIGNMENT_REACH: int = lib.ALIGNMENT_STEPS
# Design choices:
_MAINS_HZ = (50, 60)  # the low-pass has a null at each
_PHASES = 64  # fractions of a sample for which the resampler has taps
_FULL_SCALE = 1e9  # the largest sample is scaled to this, so that squares fit single precision
_LEAST_SCALABLE = 1e-290  # scaling up anything smaller would overflow
_LONGEST_SLIDE = 64  # steps: all that match_shape has room for
_RESOLUTION_SAMPLES = 2048  # enough to show the converter's step size
_LEAST_QUANTA = 1.5  # converter steps: less may be a flicker of the last bit
_LEAKING_SHARE = 0.03  # of the typical sample-to-sample change: mains that may pass the low-pass


@dataclass(frozen=True, eq=False)
class Slope:
    """A place is an index into `values`, which has a whole number of segments and then PADDING more."""

    values: Singles
    stop: int  # the place after the last step
    samples_per_step: float
    resolution: float  # in the units of `values`; anything smaller may be no signal at all
    scale: float  # `values` over the ECG's own unit
    has_gaps: bool  # which it crosses in straight lines

    def unpadded(self) -> Floats:
        """Return a copy of the steps alone."""
        return self.values[PADDING : self.stop].astype(np.float64)

    def places_of(self, indexes: Indexes) -> Indexes:
        """Return the place in the padded slope of each of the ECG's sample indexes."""
        return (indexes / self.samples_per_step).astype(np.int64) + PADDING

    def indexes_of(self, places: Floats | Indexes) -> Indexes:
        """Return the ECG's sample index at the middle of each place in the slope."""
        return np.rint((places - PADDING + 0.5) * self.samples_per_step).astype(np.int64)

    def windows(self, places: Indexes, length: int) -> Singles:
        """Return the `length` values centred on each place."""
        rows = np.ndarray((len(self.values) - length + 1, length), np.float32, self.values, strides=(4, 4))
        return rows[places - length // 2]


@dataclass(frozen=True)
class Extent:
    lowest: float  # of the finite samples; above `highest` if there are none
    highest: float
    missing: int  # how many samples are not finite

    @classmethod
    def of(cls, samples: Floats) -> "Extent":
        """Return the lowest and highest finite sample, and how many samples are not finite."""
        found = lib.find_extent(pointer(samples), len(samples))
        return cls(found.lowest, found.highest, found.missing)


def take_slope(samples: Floats, fs: float, extent: Extent | None = None) -> Slope:
    """Resample at least one sample of ECG. Giving its extent saves a pass over it."""
    extent = extent or Extent.of(samples)
    if extent.missing:
        measured, samples = samples, np.empty(len(samples))
        lib.bridge_samples(pointer(measured), len(samples), pointer(samples))
    taps, step = low_pass_taps(fs), fs / RATE_HZ
    count = int(len(samples) / step)
    values = np.empty(-(-(count + 2 * PADDING) // SEGMENT) * SEGMENT + PADDING, np.float32)
    values[:PADDING] = values[PADDING + count :] = 0
    scale = _FULL_SCALE / max(extent.highest, -extent.lowest, _LEAST_SCALABLE)
    inputs = pointer(samples), len(samples), step, pointer(scale * taps), *taps.shape
    lib.resample_slope(*inputs, pointer(values[PADDING:]), count)
    return Slope(values, PADDING + count, step, find_resolution(samples, scale), scale, bool(extent.missing))


def find_resolution(samples: Floats, scale: float) -> float:
    """Return the slope, times `scale`, that a flicker of the converter's last bit or leaking mains makes."""
    step = len(samples) // _RESOLUTION_SAMPLES + 1
    changes = np.sort(np.abs(samples[1::step] * scale - samples[:-1:step] * scale))
    if not len(moves := changes[changes.searchsorted(0, "right") :]):
        return 0.0
    gaps = moves[1:] - moves[:-1]
    quantum = gaps[gaps > lib.ROUNDING_LEVEL].min(initial=moves[0])
    return float(max(_LEAST_QUANTA * quantum, _LEAKING_SHARE * changes[len(changes) // 2]))


def _gain(frequency_hz: Floats) -> Floats:
    """Return the low-pass's response: that of averaging over one period of each mains frequency."""
    return np.asarray(np.sinc(frequency_hz / _MAINS_HZ[0]) * np.sinc(frequency_hz / _MAINS_HZ[1]))


@lru_cache(maxsize=8)
def low_pass_taps(fs: float) -> Floats:
    """Return the taps in one row for each fraction of a sample. They null mains and what would alias."""
    length = 4 * math.ceil((sum(fs / mains_hz for mains_hz in _MAINS_HZ) + 2) / 4)
    size = 2 * length * _PHASES
    response = _gain(np.arange(length + 1) * fs / (2 * length))
    response[-1] /= 2
    finely_sampled = np.fft.irfft(response, 2 * size)
    away = 2 * _PHASES * (np.arange(length) - (length // 2 - 1)) - (2 * np.arange(_PHASES)[:, None] + 1)
    taps = finely_sampled[away]
    return np.asarray(taps / taps.sum(axis=1, keepdims=True))


def common_shapes(
    slope: Slope, places: Indexes, *, length: int, alike: float, most: int, least_beats: float
) -> list[Singles]:
    """Return averages of beats that correlate above `alike`, the commonest first."""
    starts = _window_starts(slope.values, places, length, ALIGNMENT_REACH)
    shapes = np.empty((most, length), np.float32)
    inputs = pointer(slope.values), pointer(starts), len(starts), length, alike, least_beats
    return list(shapes[: lib.common_shapes(*inputs, pointer(np.empty_like(starts)), pointer(shapes), most)])


def unit_rows(rows: Singles) -> Singles:
    """Return the rows scaled to a length of one. A row of zeros stays as it is."""
    lengths = np.sqrt(np.einsum("ik,ik->i", rows, rows))
    return np.asarray(rows / (lengths[:, None] + np.finfo(np.float32).tiny))


def _window_starts(source: Singles, middles: Indexes, length: int, reach: int) -> Indexes:
    if length % 8 or not 0 <= reach <= _LONGEST_SLIDE:
        raise ValueError(f"a shape of {length} steps cannot slide by {reach}")
    starts = middles - length // 2
    if len(starts) and (starts.min() < reach or starts.max() + reach + length > len(source)):
        raise ValueError("a window reaches past the end of the source")
    return starts


def match_shape(
    source: Singles, middles: Indexes, shape: Singles, reach: int
) -> tuple[Indexes, Floats, Floats]:
    """Return, for each place, the shift at which the shape fits best, and its correlation and gain there.

    `shape` is one row for all the places, or one row for each.
    """
    length, count = shape.shape[-1], len(middles)
    starts = _window_starts(source, middles, length, reach)
    shifts = np.empty(count, np.int64)
    correlations, gains = np.empty((2, count))
    inputs = pointer(source), pointer(starts), count, pointer(shape), length, length * (shape.ndim - 1)
    lib.match_shape(*inputs, reach, pointer(shifts), pointer(correlations), pointer(gains))
    return shifts, correlations, gains

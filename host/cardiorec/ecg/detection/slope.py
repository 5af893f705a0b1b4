"""The ECG's slope at one fixed rate, its commonest shapes, and the C kernels that search it.

Nothing that works on the slope depends on the ECG's rate, unit or offset.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec._kernels import ffi, lib
from cardiorec.core.arrays import Floats, Indexes, Mask, bridge_gaps
from cardiorec.core.native import Singles, pointer

# A step is one sample at RATE_HZ, and a place is the index of a step. These values are design choices.
RATE_HZ = 125  # enough for the QRS band, and quick to search
SEGMENT = 512  # steps (4 s) over which the noise is taken as steady
PADDING = 64  # zeros before the first step, and at least as many after the last
QRS_LENGTH = 16  # steps (128 ms)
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
    scale: float  # `values` over the ECG's own unit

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

    def sharpness(self, places: Indexes) -> Floats:
        """Return the mean frequency of the wave at each place, in radians a step."""
        rows = self.windows(places, QRS_LENGTH).astype(np.float64)
        return np.asarray(
            np.linalg.norm(np.diff(rows), axis=1) / (np.linalg.norm(rows, axis=1) + ROUNDING_LEVEL)
        )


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
    return Slope(values, PADDING + count, step, _resolution(samples, scale), scale)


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


# Learning the commonest QRS shapes (templates). Tuned on MIT-BIH.
ALIGNMENT_REACH = 4  # steps that a template may slide either way
_SEED_BEATS = 48  # compared pair by pair to find a first template
_AVERAGED_BEATS = 128  # more would not make a template cleaner


def common_shapes(
    slope: Slope, places: Indexes, *, length: int, alike: float, most: int, least_beats: float
) -> list[Singles]:
    """Return averages of beats that correlate above `alike`, the commonest first."""
    shapes: list[Singles] = []
    while len(shapes) < most and len(places) >= max(least_beats, 1):
        sample = unit_rows(slope.windows(_spread(places, _SEED_BEATS), length))
        neighbours = np.einsum("ik,jk->ij", sample, sample) > alike
        seed = sample[neighbours[neighbours.sum(axis=1).argmax()]].sum(axis=0)
        shifts, correlations, _ = match_shape(slope.values, places, seed, ALIGNMENT_REACH)
        members = correlations > alike
        if members.sum() < max(least_beats, 1):
            break
        shapes.append(
            slope.windows(_spread((places + shifts)[members], _AVERAGED_BEATS), length).mean(axis=0)
        )
        places = places[~members]
    return shapes


def unit_rows(rows: Singles) -> Singles:
    lengths = np.sqrt(np.einsum("ik,ik->i", rows, rows))
    return np.asarray(rows / (lengths[:, None] + np.finfo(np.float32).tiny))


def _spread(places: Indexes, most: int) -> Indexes:
    """Pick evenly, with an odd stride so that bigeminy shows both of its shapes."""
    return places[:: (len(places) // most + 1) | 1]


# The C kernels, on NumPy arrays. Their headers in native/ give the contracts.
SHAPE_LENGTH: int = lib.MATCHED_LENGTH  # steps in a matched filter


def resample_slope(source: Floats, step: float, taps: Floats, scale: float, slope: Singles) -> None:
    """Fill `slope` with the scaled steps of the source, filtered and taken every `step` samples."""
    if int(len(slope) * step) + taps.shape[1] > len(source):
        raise ValueError(f"{len(source)} samples are too few for {len(slope)} steps of {step}")
    lib.resample_slope(pointer(source), step, pointer(taps), *taps.shape, scale, pointer(slope), len(slope))


def band_envelope(source: Singles, real_taps: Singles, imaginary_taps: Singles) -> Singles:
    """Return the filtered magnitude, centred on the source. It is zero where the taps overhang."""
    envelope, length = np.zeros_like(source), len(real_taps)
    taps = pointer(real_taps), pointer(imaginary_taps)
    count = max(len(source) - length + 1, 0)
    lib.band_envelope(pointer(source), *taps, length, pointer(envelope[length // 2 :]), count)
    return envelope


def find_local_maxima(values: Singles, reach: int) -> Indexes:
    places = np.empty(len(values) // (reach + 1) + 2, np.int64)
    return places[: lib.find_local_maxima(pointer(values), len(values), reach, pointer(places))]


def match_shape(
    source: Singles, middles: Indexes, shape: Singles, reach: int
) -> tuple[Indexes, Floats, Floats]:
    """Return, for each place, the shift at which the shape fits best, and its correlation and gain there.

    `shape` is one row for all the places, or one row for each.
    """
    length, count = shape.shape[-1], len(middles)
    starts = middles - length // 2
    if count and (starts.min() < reach or starts.max() + reach + length > len(source)):
        raise ValueError("a window reaches past the end of the source")
    shifts = np.empty(count, np.int64)
    correlations, gains = np.empty((2, count))
    inputs = pointer(source), pointer(starts), count, pointer(shape), length, length * (shape.ndim - 1)
    lib.match_shape(*inputs, reach, pointer(shifts), pointer(correlations), pointer(gains))
    return shifts, correlations, gains


def autocorrelate(source: Singles, span: int) -> Floats:
    """Return a row of lagged products for each segment that `matched_filter` can filter."""
    rows = np.empty((max(len(source) - SHAPE_LENGTH + 1, 0) // span, SHAPE_LENGTH))
    lib.autocorrelate(pointer(source), len(rows), span, SHAPE_LENGTH, pointer(rows))
    return rows


def matched_filter(source: Singles, shape: Singles, correlations: Floats, span: int) -> Singles:
    """Return how much of the shape is centred on each sample. It is zero outside the segments."""
    output = np.zeros_like(source)
    inputs = pointer(source), pointer(shape), pointer(correlations)
    lib.matched_filter(*inputs, len(correlations), span, pointer(output[SHAPE_LENGTH // 2 :]))
    return output


def track_beats(columns: tuple[Floats | float, ...], rules: dict[str, float]) -> Mask:
    """Choose the best chain of candidates, given as one column for each field of `beat_candidate`."""
    count = np.size(columns[0])
    table = np.empty((count, ffi.sizeof("beat_candidate") // ffi.sizeof("double")))
    for field, column in zip(table.T, columns, strict=True):
        field[:] = column
    chosen = np.empty(count, np.bool_)
    scratch = pointer(np.empty(count)), pointer(np.empty(count, np.int64))
    candidates = ffi.from_buffer("beat_candidate[]", table)
    lib.track_beats(candidates, count, ffi.new("beat_rules *", rules), *scratch, pointer(chosen))
    return chosen


def running_quantile(values: NDArray[Any], reach: int, share: float = 0.5) -> Floats:
    """Return a quantile of each value and `reach` neighbours on either side, mirrored at the ends."""
    output = np.empty(len(values))
    if len(values):
        reach = min(reach, len(values) - 1)
        mirrored = np.concatenate(
            [values[reach:0:-1], values, values[-2 : -2 - reach : -1]], dtype=np.float64
        )
        length, rank = 2 * reach + 1, round(2 * reach * share)
        scratch = pointer(np.empty(2 * length + 1))
        lib.running_quantile(pointer(mirrored), length, rank, scratch, pointer(output), len(output))
    return output

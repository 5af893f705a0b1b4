"""The C kernels behind beat detection, on NumPy arrays. Their headers in native/ give the contracts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec._kernels import ffi, lib
from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.native import Singles, pointer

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

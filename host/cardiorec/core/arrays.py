"""Array types, and the checks and small tools that every analysis shares."""

import math
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cardiorec.core.durations import timedelta_in_seconds
from cardiorec.core.errors import InputError

Floats = NDArray[np.float64]
Indexes = NDArray[np.int64]
Mask = NDArray[np.bool_]
Labels = NDArray[np.str_]

_TIMES = (np.timedelta64, np.datetime64, timedelta, date)
_SECOND = np.timedelta64(1, "s")
_MANY_VALUES = 4096  # with fewer, a plain search is as quick


def as_series(values: ArrayLike, name: str) -> Floats:
    """Return one contiguous row of floats, with NaN for masked and infinite values. May share memory."""
    given: Any = values
    try:
        if np.iscomplexobj(given):
            raise TypeError("it is complex")
        if holds_times(given):
            raise TypeError("give dates and durations as seconds")
        if isinstance(given, np.ma.MaskedArray):
            given = np.ma.filled(given.astype(np.float64), np.nan)
        series = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None
    if series.ndim == 2 and 1 in series.shape:
        series = series.ravel()
    if series.ndim != 1:
        raise InputError(f"{name} must be one row of numbers, not an array of shape {series.shape}")
    if (infinite := np.isinf(series)).any():
        series = np.where(infinite, np.nan, series)
    return np.ascontiguousarray(series)


def as_seconds(values: ArrayLike, name: str) -> Floats:
    """Return a row of times as `as_series` does. Durations, in any unit, become seconds, and NaT is NaN."""
    if not holds_times(values):
        return as_series(values, name)
    given: Any = np.asanyarray(values)
    try:
        if given.dtype.kind == "O":
            given = np.array([_duration_s(one) for one in given.flat]).reshape(given.shape)
        else:
            given = given / _SECOND
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must hold seconds or durations, not dates or months: subtract the start from dates"
        ) from None
    return as_series(given, name)


def holds_times(values: ArrayLike) -> bool:
    """Tell whether there are dates or durations, which NumPy would turn into bare counts of their unit."""
    try:
        array = np.asarray(values)
    except ValueError:  # rows of different lengths
        return False
    if array.dtype.kind == "O":
        return any(isinstance(one, _TIMES) for one in array.flat)
    return array.dtype.kind in "mM"


def _duration_s(value: Any) -> float:
    value = timedelta_in_seconds(value)
    return float(value / _SECOND if holds_times(value) else np.float64(value))


def checked_rate(fs: float, lowest_hz: float, name: str) -> float:
    """Return the sampling rate as a float, or say why it cannot serve for this signal."""
    try:
        if isinstance(fs, _TIMES):
            raise TypeError
        rate_hz = float(fs)
    except (TypeError, ValueError):
        raise InputError(f"the sampling rate must be a number of hertz, not {fs!r}") from None
    if not math.isfinite(rate_hz) or rate_hz <= 0:
        raise InputError(f"the sampling rate must be a positive number of hertz, not {fs!r}")
    if rate_hz < lowest_hz:
        raise InputError(
            f"a sampling rate of {rate_hz:g} Hz is too low: {name} needs {lowest_hz:g} Hz or more"
        )
    return rate_hz


def true_runs(mask: Mask, fewest: int = 1) -> Indexes:
    """Return one row of (start, stop) for each run of at least `fewest` true values."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    runs: Indexes = (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2).astype(np.int64, copy=False)
    return runs[runs[:, 1] - runs[:, 0] >= fewest] if fewest > 1 else runs


def quick_median(values: NDArray[Any]) -> Any:
    """Return `np.median` along the last axis. On a few values, NumPy's own takes five times as long."""
    ranked = np.sort(values).T
    middle = (ranked[(len(ranked) - 1) // 2] + ranked[len(ranked) // 2]) / 2
    return np.where(np.isnan(ranked[-1]), np.nan, middle).T[()]


def range_sums(values: Floats | Mask, first: Indexes, stop: Indexes) -> Floats:
    """Return the sum of the values in each range from `first` up to `stop`. The ranges may overlap."""
    sums = np.add.reduceat(np.append(values, 0.0), np.column_stack([first, stop]).ravel())[::2]
    return np.where(first < stop, sums, 0)


def is_labelled(label: Labels, letters: str) -> Mask:
    """Tell which one-letter labels are among these. Their codes compare ten times faster than their text."""
    codes, found = np.asarray(label, "U1").view(np.uint32), np.zeros(len(label), bool)
    for letter in letters:
        found |= codes == ord(letter)
    return found


def in_windows(values: Floats, window_samples: float) -> Floats:
    """Return the whole windows as rows. Values that fill none are one row."""
    length = max(1, min(round(window_samples), len(values)))
    return values[: len(values) // length * length].reshape(-1, length)


def overlaps(spans: Floats, starts: Floats, ends: Floats) -> Mask:
    """Tell which stretches from `starts` to `ends` meet any (start, end) row of `spans`."""
    if not len(spans):
        return np.zeros(np.shape(starts), bool)
    return _count_up_to(np.sort(spans[:, 0]), ends) > _count_up_to(np.sort(spans[:, 1]), starts)


def _count_up_to(edges: Floats, values: Floats) -> NDArray[np.integer[Any]]:
    """How many of the sorted edges are at or below each value. Among many rising values, seek the edges."""
    if np.ndim(values) == 1 and len(values) > max(_MANY_VALUES, 4 * len(edges)):
        values = np.asarray(values)
        if (values[1:] >= values[:-1]).all():
            lengths = np.diff(np.searchsorted(values, edges), prepend=0, append=len(values))
            return np.repeat(np.arange(len(edges) + 1, dtype=np.int32), lengths)
    return np.searchsorted(edges, values, side="right")


def bridge_gaps(samples: Floats) -> Floats:
    """Draw straight lines across NaN, so that a filter can run. All NaN becomes zeros."""
    missing = np.isnan(samples)
    if not missing.any():
        return samples
    if missing.all():
        return np.zeros_like(samples)
    bridged = samples.copy()
    bridged[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), samples[~missing])
    return bridged

"""Cutting findings to a stretch of time, and giving its moments back in the whole recording's time.

A stretch or segment is analysed with its times counted from its own start. In the results, each figure or
column that is marked with `moment` or `moments` has that start added again. Lengths of time stay as they are.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cardiorec.core.arrays import Floats

AnyColumns = TypeVar("AnyColumns")


@dataclass(frozen=True)
class Window:
    start_s: float
    stop_s: float

    def rows(self, time_s: Floats) -> slice:
        """Which of these rising times lie inside."""
        return slice(*np.searchsorted(time_s, [self.start_s, self.stop_s]).tolist())

    def spans(self, spans_s: Floats) -> Floats:
        """Cut (start, stop) rows to it."""
        cut_s = np.clip(spans_s, self.start_s, self.stop_s) - self.start_s
        return cut_s[cut_s[:, 1] > cut_s[:, 0]]

    def columns(self, columns: AnyColumns, rows: slice) -> AnyColumns:
        """Keep these rows of each array in a dataclass. One named `time_s` is counted from the start."""
        source: Any = columns
        values = {one.name: getattr(source, one.name) for one in fields(source)}
        cut = {name: value[rows].copy() for name, value in values.items() if isinstance(value, np.ndarray)}
        if "time_s" in cut:
            cut["time_s"] -= self.start_s
        kept: AnyColumns = replace(source, **cut)
        return kept


@dataclass(frozen=True, eq=False)
class LazyColumn(Sequence[Any]):
    """A table's column whose rows are made as they are written. They may be marked as moments."""

    length: int
    read: Callable[[slice], NDArray[Any]]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: int | slice) -> Any:
        return self.read(rows) if isinstance(rows, slice) else self.read(slice(rows, rows + 1 or None))[0]

    def __reduce__(self) -> tuple[Any, ...]:
        """A function cannot be pickled, so a copy is the whole array."""
        return np.asanyarray, (self[:],)


class _Moment(float):
    pass


class _Moments(np.ndarray[Any, np.dtype[Any]]):
    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        """What is computed from moments, such as their differences, is not marked."""
        return array[()] if return_scalar else np.asarray(array)


def moment(time_s: float | None) -> float | None:
    """Mark a figure as a moment. It still serves as a number."""
    return None if time_s is None else _Moment(time_s)


def moments(times_s: ArrayLike) -> Floats:
    """Mark a column as moments, without copying it."""
    return np.asarray(times_s).view(_Moments)


def counted_from(origin_s: float, value: Any) -> Any:
    """Return the value with `origin_s` added to each moment in it, however deep, and the marks taken off."""
    if isinstance(value, _Moment):
        return value + origin_s
    if isinstance(value, _Moments):
        return value + origin_s if origin_s else np.asarray(value)
    if isinstance(value, LazyColumn):
        return LazyColumn(len(value), lambda rows: counted_from(origin_s, value[rows]))
    if isinstance(value, Mapping):
        return {name: counted_from(origin_s, item) for name, item in value.items()}
    if isinstance(value, list):
        return [counted_from(origin_s, item) for item in value]
    if isinstance(value, tuple):
        return tuple(counted_from(origin_s, item) for item in value)
    return value

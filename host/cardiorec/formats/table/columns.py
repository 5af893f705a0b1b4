"""A table of named columns, whichever kind of file it came from."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.errors import InputError
from cardiorec.formats.reading import Reading, quote
from cardiorec.formats.table.cells import (
    certain_marks,
    is_missing,
    mark_by_size,
    other_mark,
    reads_either_way,
    split_number,
    to_float,
)
from cardiorec.formats.vocabulary import name_key

TEXT = np.dtypes.StringDType()
CELLS_TO_TELL = 100  # enough to tell what a column holds
Lines = NDArray[np.uint32]


@dataclass(frozen=True)
class DecimalHint:
    """What is known of a table's decimal mark from outside the column at hand."""

    mark: str | None = None
    is_stated: bool = False


@dataclass(frozen=True)
class _Parsed:
    values: Floats
    unreadable_rows: list[int]
    mark: str | None  # None when no number has one
    unit: str | None


@dataclass(frozen=True, eq=False)
class Column:
    """Its cells are kept in pieces: of text, or of floats where a long file holds plain numbers."""

    number: int  # counted from 1
    label: str  # the heading as written, "" without one
    name: str  # the heading without its unit
    stated_unit: str | None
    pieces: Sequence[NDArray[Any]]
    lines: Lines  # of each row in the file, for messages
    hint: DecimalHint

    @property
    def title(self) -> str:
        return f"column {quote(self.label)}" if self.label else f"column {self.number}"

    @property
    def unit(self) -> str | None:
        """The unit in the heading or the row of units, or else the one written after the numbers."""
        return self.stated_unit or self._parsed.unit

    @property
    def is_numeric(self) -> bool:
        """Whether it holds numbers, and more of them than of words."""
        return bool(np.isfinite(self._parsed.values).sum() > len(self._parsed.unreadable_rows))

    @property
    def is_empty(self) -> bool:
        return not self._parsed.unreadable_rows and bool(np.isnan(self._parsed.values).all())

    @property
    def decimal_mark(self) -> str | None:
        return self._parsed.mark

    def texts(self) -> list[str]:
        return [cell for piece in self.pieces for cell in _as_texts(piece)]

    def filled_cells(self) -> Iterator[tuple[int, str]]:
        """Yield the row and text of each cell that is not empty."""
        first = 0
        for piece in self.pieces:
            rows = np.flatnonzero(piece != "" if piece.dtype == TEXT else ~np.isnan(piece))
            yield from zip((rows + first).tolist(), _as_texts(piece[rows]), strict=True)
            first += len(piece)

    def first_cells(self) -> list[str]:
        """Return enough of the filled cells to tell what it holds."""
        return [cell for _, cell in islice(self.filled_cells(), CELLS_TO_TELL)]

    @property
    def values(self) -> Floats:
        """The numbers, with NaN for words too: for telling what a column holds, not for taking its data."""
        return self._parsed.values

    def numbers(self, reading: Reading | None = None) -> Floats:
        """Return the values, NaN where missing. A word is an error, or with `reading` only a warning."""
        if rows := self._parsed.unreadable_rows:
            problem = self.describe(rows[0], "is not a number")
            if reading is None:
                raise InputError(problem)
            more = f", like {len(rows) - 1} more," if len(rows) > 1 else ""
            reading.warn(f"On {problem} and{more} was read as missing.")
        return self.values

    def describe(self, row: int, problem: str) -> str:
        [cell] = self.take(np.array([row])).texts()
        return f"line {self.lines[row]}, {quote(cell)} in {self.title} {problem}"

    def take(self, rows: Indexes) -> "Column":
        """Return the column cut to `rows`, which must rise."""
        pieces, first = [], 0
        for piece in self.pieces:
            low, high = np.searchsorted(rows, [first, first + len(piece)])
            pieces.append(piece[rows[low:high] - first])
            first += len(piece)
        return replace(self, pieces=pieces, lines=self.lines[rows])

    @cached_property
    def _parsed(self) -> _Parsed:
        cells = {cell for piece in self.pieces if piece.dtype == TEXT for cell in piece.tolist()}
        found = {cell: split for cell in cells if (split := split_number(cell))}
        mark = self._find_mark(sorted(number for number, _ in found.values()))
        units = {unit for _, unit in found.values() if unit} | (
            {self.stated_unit} if self.stated_unit else set()
        )
        values = dict.fromkeys(filter(is_missing, cells - set(found)), math.nan)
        for cell, (number, unit) in found.items():
            value = to_float(number, mark or ".")
            if value is None and not self.hint.is_stated:
                value = to_float(number, other_mark(mark or "."))
            if value is not None and (unit is None or len(units) == 1):
                values[cell] = value
        # Infinity marks the words for a moment: no cell is ever read as it.
        joined = np.concatenate([_as_floats(piece, values) for piece in self.pieces] or [np.empty(0)])
        unreadable_rows = np.flatnonzero(np.isinf(joined))
        joined[unreadable_rows] = np.nan
        return _Parsed(joined, unreadable_rows.tolist(), mark, units.pop() if len(units) == 1 else None)

    def _find_mark(self, numbers: list[str]) -> str | None:
        if self.hint.is_stated:
            return self.hint.mark
        doubtful = list(filter(reads_either_way, numbers))
        certain = certain_marks(numbers)
        if len(certain) == 1:
            return certain.pop()
        if not doubtful:
            return "." if certain else None
        if not certain and len({"." in number for number in doubtful}) == 1:
            whole = [number for number in numbers if "." not in number and "," not in number]
            mark = mark_by_size(doubtful, whole) or self.hint.mark or ("." if "." in doubtful[0] else None)
            if mark is not None:
                return mark
        raise InputError(
            f"{doubtful[0]!r} in {self.title} may have a decimal mark or group thousands: "
            "name the decimal mark with --decimal point or --decimal comma"
        )


def _as_texts(piece: NDArray[Any]) -> list[str]:
    cells: list[Any] = piece.tolist()
    return cells if piece.dtype == TEXT else ["" if math.isnan(value) else f"{value:.15g}" for value in cells]


def _as_floats(piece: NDArray[Any], values: dict[str, float]) -> Floats:
    if piece.dtype != TEXT:
        return piece
    return np.array([values.get(cell, math.inf) for cell in piece.tolist()], np.float64)


Roles = dict[str, Column]  # the column that fills each role, such as "time" or "systolic"


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    sheet: str = ""
    empty_lines: Sequence[int] = ()  # those between rows, which were passed over
    warnings: Sequence[str] = field(default_factory=list)  # given only if this sheet is the one chosen
    stated_rate_hz: float | None = None  # in the lines above it

    @property
    def row_count(self) -> int:
        return len(self.columns[0].lines)

    def find(self, *names: str) -> Column | None:
        """Return the column with the first of these names that occurs, ignoring case and punctuation."""
        for key in map(name_key, names):
            for spelling in ("label", "name"):
                for column in self.columns:
                    if key and name_key(getattr(column, spelling)) == key:
                        return column
        return None

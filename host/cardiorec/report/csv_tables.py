"""CSV tables that a spreadsheet opens safely. An empty cell is an absent value."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec._kernels import ffi, lib
from cardiorec.core.arrays import Floats
from cardiorec.core.findings import Table
from cardiorec.core.native import pointer
from cardiorec.core.strict_json import plain
from cardiorec.core.text import spreadsheet_text

_ROWS_AT_ONCE = 20_000
# Seconds keep a tenth of a millisecond even after weeks.
_SECONDS_FORMAT, _OTHER_FORMAT = "%.4f", "%.7g"


def write_csv(path: Path, table: Table) -> None:
    with path.open("wb") as file:
        file.writelines(_chunks(table))


def csv_sha256(table: Table) -> str:
    """The digest that the table's file has, until someone edits it."""
    return hashlib.sha256(b"".join(_chunks(table))).hexdigest()


def _chunks(table: Table) -> Iterator[bytes]:
    yield (",".join(map(_text_cell, table)) + "\n").encode(errors="replace")
    for first in range(0, max(map(len, table.values()), default=0), _ROWS_AT_ONCE):
        cells = [_cells(name, column[first : first + _ROWS_AT_ONCE]) for name, column in table.items()]
        yield ("\n".join(map(",".join, zip(*cells, strict=True))) + "\n").encode(errors="replace")


def _cells(name: str, column: NDArray[Any] | Sequence[Any]) -> list[str]:
    float_format = _SECONDS_FORMAT if name.endswith("_s") else _OTHER_FORMAT
    if not isinstance(column, np.ndarray) or column.dtype.kind not in "biuf":
        return [_cell(plain(value), float_format) for value in column]
    if column.dtype.kind == "b":
        return ["true" if value else "false" for value in column.tolist()]
    if column.dtype.kind != "f":
        return list(map(str, column.tolist()))
    return _float_cells(np.ascontiguousarray(column, np.float64), float_format)


def _float_cells(values: Floats, float_format: str) -> list[str]:
    """A day has millions of floats. The kernel writes the plain ones, several times as fast as Python."""
    text, skipped = bytearray(len(values) * lib.CELL_BYTES), np.empty(len(values), bool)
    is_fixed = float_format == _SECONDS_FORMAT
    size = lib.write_decimal_cells(
        pointer(values), len(values), is_fixed, ffi.from_buffer(text), pointer(skipped)
    )
    cells: list[str] = text[:size].decode("ascii").split(",")[:-1]
    for row in np.flatnonzero(skipped).tolist():
        cells[row] = float_format % values[row]
    return cells


def _cell(value: object, float_format: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return float_format % value
    return str(value).lower() if isinstance(value, int) else _text_cell(str(value))


def _text_cell(text: str) -> str:
    text = spreadsheet_text(text)
    # Semicolons and tabs are quoted too: a spreadsheet may take them for the separator.
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text

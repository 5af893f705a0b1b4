"""The rows of a table of segments, each as it was typed.

The reader of measurements leaves out what looks like a total or a note. Here `total,0,end` is a segment.
"""

import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any
from unicodedata import normalize
from zipfile import is_zipfile

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.archives import check_workbook
from cardiorec.formats.libraries import through_library
from cardiorec.formats.reading import Reading, check_limit
from cardiorec.formats.table.grid import Row, tidy
from cardiorec.formats.table.read import read_table
from cardiorec.formats.table.sheets import typed_cell_text
from cardiorec.formats.table.text import open_text
from cardiorec.segments.headings import read_heading

_MOST_BYTES = 16 * 2**20  # of text: a hundred segments for each of a few thousand recordings
_MOST_CELLS = 2_000_000
_HEAD_ROWS = 50  # the header is among them
_SEPARATORS = ",;\t| "
_SPACED_CELL = lazy_pattern(
    r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d?:\S+|\S+(?: [AP]M\b| [(\[][^()\[\]]{1,20}[)\]])?)'
)
_EAST_ASIAN = ("cp932", "gb18030", "cp950", "cp949")
# Rest, task, recovery and the like. A table has too few letters to tell its code page by statistics.
_USUAL_NAMES = lazy_pattern(
    "安静|安靜|静息|靜息|休息|休憩|基线|基線|課題|任务|任務|回復|恢复|恢復|運動|运动|負荷|睡眠|ベースライン|ストレス"
    "|휴식|안정|과제|회복|운동|수면"
)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_NEEDED = "a table of segments has the columns segment, from, and to or duration, and perhaps recording"


@dataclass(frozen=True)
class Sheet:
    header: Sequence[str]
    body: Sequence[Row]  # without empty rows
    above: Sequence[Row]  # the header
    separator: str = ""


def read_sheet(path: Path, reading: Reading, encoding: str | None) -> Sheet:
    """Return the file's one table that has the headings of segments.

    `encoding` was stated for the recordings, so it counts here only if the table is not Unicode.
    """
    with path.open("rb") as file:
        is_other = file.read(len(_OLD_EXCEL)) == _OLD_EXCEL or path.suffix.lower() in (".dbf", ".ods")
    if is_other:
        columns = read_table(path, reading).columns
        cells = map(list, zip(*(column.texts() for column in columns), strict=True))
        tried = [[(0, [column.label for column in columns]), *zip(columns[0].lines, cells, strict=True)]]
    elif is_zipfile(path):
        tried = _worksheets(path, reading)
    else:
        return _text_sheet(path, reading, encoding)
    found = [sheet for rows in tried if (sheet := _with_header(rows))]
    if len(found) > 1:
        raise InputError(
            f"{len(found)} of its sheets hold segments: keep one, or save it as a file of its own"
        )
    if not found:
        raise _no_header([row for rows in tried for row in rows[:_HEAD_ROWS]])
    return found[0]


def _lacking(cells: Sequence[str]) -> list[str]:
    roles = {read_heading(cell).role.replace("duration", "to") for cell in cells}
    return [role for role in ("segment", "from", "to") if role not in roles]


def _no_header(rows: Sequence[Row]) -> InputError:
    lacking = min((_lacking(cells) for _, cells in rows), key=len, default=["segment"])
    return InputError(f"it has no column {lacking[0]}: {_NEEDED}")


def _with_header(rows: Sequence[Row], separator: str = "") -> Sheet | None:
    filled = [(line, [normalize("NFC", cell) for cell in cells]) for line, cells in rows if any(cells)]
    at = next((at for at, (_, cells) in enumerate(filled[:_HEAD_ROWS]) if not _lacking(cells)), None)
    if at is None:
        return None
    header, body = filled[at][1], [row for row in filled[at + 1 :] if row[1] != filled[at][1]]
    # R writes no heading over its row numbers.
    if all(len(cells) == len(header) + 1 and cells[0] == str(at + 1) for at, (_, cells) in enumerate(body)):
        header = ["", *header]
    return Sheet(header, body, [row for row in filled[:at] if not row[1][0].startswith("sep=")], separator)


def _text_sheet(path: Path, reading: Reading, encoding: str | None) -> Sheet:
    """The right separator is the one that shows the headings, and they prove a code page too."""
    check_limit("the size of a table of segments in bytes", path.stat().st_size, _MOST_BYTES)
    usual = Reading(reading.options)
    with open_text(path, usual) as file:
        guess = f"It is not Unicode and was read as {file.encoding}. If names look wrong, save it as UTF-8."
        texts = [(file.read(), [guess] if usual.warnings else [])]
    for page in _EAST_ASIAN:
        with suppress(UnicodeError):
            text = path.read_text(encoding=page)
            is_proven = usual.warnings and _USUAL_NAMES.search(text)
            texts.insert(0 if is_proven else len(texts), (text, []))
    if encoding and usual.warnings:
        with suppress(UnicodeError, LookupError):
            said = f"It is not Unicode and was read as {encoding}, like the recordings."
            texts.insert(0, (path.read_text(encoding=encoding), [said]))
    seen: list[Row] = []
    for text, warnings in texts:
        head = "".join(text.lstrip().splitlines(keepends=True)[: 4 * _HEAD_ROWS])
        for separator in _SEPARATORS:
            rows: list[Row] = []
            with suppress(InputError):
                rows += _split(head, separator, is_strict=False)
            if _with_header(rows) and (sheet := _with_header(list(_split(text, separator)))):
                reading.warnings.extend(warnings)
                return replace(sheet, separator=separator)
            seen += rows
    raise _no_header(seen)


def _split(text: str, separator: str, *, is_strict: bool = True) -> Iterator[Row]:
    if separator == " ":
        for number, one in enumerate(text.split("\n"), 1):
            yield number, tidy(map("".join, _SPACED_CELL.findall(one)))
        return
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            # An open quotation mark would swallow the rows after it, separators and all.
            if is_strict and text.count('"') % 2 and any("\n" in cell for cell in cells[-1:]):
                raise csv.Error
            yield line, tidy(cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line} has a quotation mark that is not closed, or too long a cell") from None


def _worksheets(path: Path, reading: Reading) -> list[list[Row]]:
    import openpyxl

    sheets, cell_count = [], 0
    with through_library("openpyxl", "xlsx workbook", reading), path.open("rb") as file:
        check_workbook(path, reading.limits)
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
            for sheet in (one for one in book.worksheets if one.sheet_state == "visible"):
                sheet.reset_dimensions()  # some programs state too small a size
                rows: list[Row] = []
                for line, cells in enumerate(sheet.iter_rows(), 1):
                    cell_count += len(cells) or 1
                    check_limit("the number of cells in the workbook", cell_count, _MOST_CELLS)
                    rows.append((line, tidy(map(_cell_text, cells))))
                    if line == 4 * _HEAD_ROWS and not _with_header(rows):
                        break  # a sheet of measurements
                sheets.append(rows)
    return sheets


def _cell_text(cell: Any) -> str:
    """A spreadsheet stores 05:00 alike for hours and minutes, and only the cell's format tells which."""
    value, shown = cell.value, (cell.number_format or "").lower()
    if isinstance(value, datetime) or not isinstance(value, time | timedelta):
        return typed_cell_text(value)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    seconds = round(value.total_seconds(), 3)
    if "h" not in shown:
        return f"{seconds:f}s"
    minutes = f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}"
    return f"{minutes}:{seconds % 60:06.3f}".removesuffix(".000") if "s" in shown or seconds % 60 else minutes

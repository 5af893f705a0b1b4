"""From rows of cells to a table: finding its header and units, and leaving out titles, notes and totals.

- Around the table: titles and `#` comments, empty rows and columns, repeated headers, totals, notes, and
  titled sections after it. The header must be within the first 1,000 rows.
- Marker rows: a row such as `AT`, `RC`, `Recovery` or `Stage 2` is a marker at the next row's time. Other
  notes are left out, as they may hold a name.
- A header wider than the rows: unquoted headings such as `Time, s` are joined again. Where that is unclear,
  quotation marks are asked for.
- Rows wider than the header: read, with a warning, if the time comes first and neither row numbers nor
  decimal commas explain the spare cells.

What is read of the tables that scripts write:
- `719,180,299` is three cells, unless it stands under a single heading.
- numpy's `savetxt`: the `#` before the header is dropped, unless there is a column for it.
- pandas' `to_csv`: the index, and the header `,0` or `,0,1` of columns without names. With `index=False` that
  header passes for a row, so add `header=False`.
- pandas' `to_excel`: durations: a time without a unit that steps by under 0.1, yet is formatted without
  decimals, counts days, with a warning.
- R's `write.table`: a header without a cell for the row numbers. With `quote=FALSE`, only if all headings are
  known and the first is not a time, a counter or a person.
- R's `read.csv`, saved again: headings such as `Systolic..mmHg.`
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from statistics import mode

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import DECIMAL_MARKS, MOST_COLUMNS, Reading, check_limit
from cardiorec.formats.table.cells import (
    NOT_A_NUMBER_WORDS,
    certain_marks,
    has_leading_zero,
    is_missing,
    is_spreadsheet_error,
    number_in,
    split_date_and_time,
    split_number,
)
from cardiorec.formats.table.columns import TEXT, Column, DecimalHint, Lines, Numbers, Piece, Table
from cardiorec.formats.table.numbers import Spool, are_few
from cardiorec.formats.vocabulary import (
    PER_MINUTE,
    clean_unit,
    is_unit,
    kind_of,
    known_unit,
    means_day,
    role_of,
    split_label,
)

HEAD_ROWS = 1000  # the header must be among this many rows that are not empty
PRESSURE_PAIR = lazy_pattern(r"(\d{1,3})\s*/\s*(\d{1,3})(?:\s*mm\s?hg)?", re.IGNORECASE)
_ROLES_IN_TITLES = (None, "person", "date", "birth", "counter", "bedtime", "rising")
_MOST_WORDS_IN_A_NAME = 3  # more make a sentence

Row = tuple[int, list[str]]  # its line in the file, and its cells

_SUMMARY = lazy_pattern(
    r"(grand )?(totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|sd|std"
    r"|count|summe|gesamt\w*|mittel(wert)?|durchschnitt"
    r"|итого|всего|сумма|среднее|средн\w+|минимум|максимум)\b",
    re.IGNORECASE,
)
# Other notes may hold a name, so they do not become markers.
_MARKER = lazy_pattern(
    r"(?:V?AT|RCP?|[VL]T|GET|(?i:start|stop|end|rest|baseline|warm.?up|exercise|test|peak|recovery|cool.?down"
    r"|stage|step|lap|marker|event|ruhe|belastung|erholung|stufe|покой|нагрузка|восстановление))[ _]?\d{0,3}"
)
_DETAIL = lazy_pattern(r"\d{1,4}[-./ ]+\w{1,9}[-./ ]+\d{2,4}|\d{6}|(?i:name|patient|subject)\s*[:=]\s*\w")
_LONGEST_SAMPLE = 20_000  # characters of a line that is only looked at
_MOST_NOTES_PER_ROW = 4  # text with more is prose, not a table
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a\0"
_AROUND_CELLS = " \t\r\n\u00a0\u202f\u2009\u3000" + _INVISIBLE


@dataclass(frozen=True)
class TableLayout:
    header: Sequence[str]  # empty without one
    units: Sequence[str]
    first_row: int  # of the body
    value_columns: Sequence[int]  # those that typically hold a number, date or time


def is_value(cell: str) -> bool:
    """Tell whether the cell is a number, a date or time, a pair of pressures, or a word such as NaN."""
    if not any(map(str.isdecimal, cell)):
        return cell.casefold() in NOT_A_NUMBER_WORDS
    return bool(split_number(cell) or split_date_and_time(cell) or PRESSURE_PAIR.fullmatch(cell))


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def find_layout(rows: Sequence[Sequence[str]]) -> TableLayout:
    shapes = [tuple(index for index, cell in enumerate(row) if is_value(cell)) for row in rows]
    counts = Counter(shapes)
    value_columns = max(counts, key=lambda shape: counts[shape] * len(shape) ** 2)
    if not value_columns:
        width = Counter(map(len, rows)).most_common(1)[0][0]
        first = next(index for index, row in enumerate(rows) if len(row) >= width)
        return TableLayout(rows[first], (), first + 1, ())

    first_values = next(index for index, shape in enumerate(shapes) if set(shape) >= set(value_columns))
    header = _find_header(rows, value_columns, first_values)
    if header is not None and header > first_values:
        first_values = shapes.index(value_columns, header) if value_columns in shapes[header:] else header
    # Units are sought under the header first, and then just above it.
    near = range(first_values)[::-1] if header is None else [*range(header + 1, first_values), header - 1]
    units = next((index for index in near if index >= 0 and _is_unit_row(rows[index], value_columns)), None)
    if header is None and units is None:
        # Rows that lack some values belong to the body too, unless they start with a word.
        while first_values and shapes[first_values - 1] and not any(map(is_word, rows[first_values - 1])):
            first_values -= 1
        return TableLayout((), (), first_values, value_columns)
    names = () if header is None else rows[header]
    # An identifier may be a number in one row and a word in the next.
    identifiers = {index for index, name in enumerate(names) if role_of(name) in ("person", "label")}
    kept = [index for index in value_columns if index not in identifiers]
    return TableLayout(names, () if units is None else rows[units], max(header or 0, units or 0) + 1, kept)


def _find_header(
    rows: Sequence[Sequence[str]], value_columns: Sequence[int], first_values: int
) -> int | None:
    scores = {
        index: (sum(map(is_known_name, row)), sum(map(bool, row)), index)
        for index, row in enumerate(rows)
        if _could_be_header(row, value_columns)
    }
    above = [score for index, score in scores.items() if index < first_values]
    # A title may hold a number or a date, and so look like the body.
    below = [score for index, score in scores.items() if index > first_values and score[0]]
    if below and not any(known for known, _, _ in above) and 2 * below[0][2] <= len(rows):
        return below[0][2]
    return max(above)[2] if above else None


def _could_be_header(row: Sequence[str], value_columns: Sequence[int]) -> bool:
    cells = [row[index] for index in value_columns if index < len(row)]
    word_count = sum(map(is_word, cells))
    is_wide = len(cells) == len(value_columns) or word_count > 1
    has_names = any(map(str.isalpha, "".join(row)))  # a damaged number is no heading
    is_worded = has_names and 2 * word_count >= len(value_columns)
    return is_wide and is_worded and not _is_unit_row(row, value_columns)


def is_known_name(cell: str) -> bool:
    """Tell whether the cell is a short heading that names a role or a kind of signal."""
    name, unit = split_label(cell.lstrip("# "))
    is_short = len(name.split()) <= _MOST_WORDS_IN_A_NAME and ":" not in name
    return is_short and (role_of(name) not in _ROLES_IN_TITLES or kind_of(name, unit) != "other")


def _is_unit_row(row: Sequence[str], value_columns: Sequence[int]) -> bool:
    cells = [row[index] for index in value_columns if index < len(row) and row[index]]
    unit_count = sum(map(is_unit, cells))
    has_names = any(is_known_name(cell) and not is_unit(cell) for cell in cells)
    return 2 * unit_count >= len(cells) and any(map(known_unit, cells)) and not has_names


def with_spaced_headers_aligned(rows: Sequence[list[str]]) -> list[list[str]]:
    """Among spaces, a header may split into more cells than the rows, which would shift its names."""
    body = [row for row in rows if row[0] != "#" and any(map(is_value, row))]
    if not body:
        return list(rows)
    width = mode(map(len, body))
    usual = next(row for row in reversed(body) if len(row) == width)
    return [_aligned(row, usual) if len(row) > width else row for row in rows]


def _aligned(row: list[str], usual: list[str]) -> list[str]:
    # numpy puts a # before the header, and a date with its time of day is one cell.
    row = row[1:] if row[0] == "#" else row
    for index, (cell, (name, following)) in enumerate(zip(usual, pairwise(row), strict=False)):
        is_date = role_of(name) == "date" or means_day(name)
        if len(row) > len(usual) and is_date and role_of(following) == "time" and ":" in cell:
            return [*row[: index + 1], *row[index + 2 :]]
    return row


def numbers_its_columns(rows: Sequence[list[str]]) -> bool:
    """Whether the first row is what pandas writes over an index and columns without names: ,0,1,2."""
    header, *body = rows
    is_numbered = len(header) > 1 and header == ["", *map(str, range(len(header) - 1))]
    return is_numbered and bool(body) and all(row[0] for row in body)


def split_line(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[:_LONGEST_SAMPLE]], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def role_in(label: str) -> str | None:
    """Return the role that a heading names, whatever its unit."""
    return role_of(split_label(label)[0])


def tidy(cells: Iterable[str]) -> list[str]:
    """Trim each cell, and drop the empty ones at the end."""
    row = [cell.strip(_AROUND_CELLS) for cell in cells]
    while row and not row[-1]:
        row.pop()
    # PhysioNet's exports quote with apostrophes, and spreadsheets put one before a number kept as text.
    return [_without_apostrophes(cell) if cell[:1] == "'" else cell for cell in row]


def _without_apostrophes(cell: str) -> str:
    if len(cell) > 1 and cell.endswith("'"):
        return cell[1:-1]
    return cell[1:] if is_value(cell[1:]) or cell[1:2] in ("=", "+", "-", "@") else cell


class TableBuilder:
    """Rows must be tidy. A row without cells is an empty line; a row of empty cells is missing values."""

    def __init__(self, head: Sequence[Row], reading: Reading, separator: str | None = None) -> None:
        filled = [(line, cells) for line, cells in head if any(cells)][:HEAD_ROWS]
        if not filled:
            raise InputError("it holds no rows")
        check_limit("the number of columns", max(len(cells) for _, cells in filled), MOST_COLUMNS)
        if numbers_its_columns([cells for _, cells in filled]):
            head, filled = [row for row in head if row[0] > filled[0][0]], filled[1:]
        rows = [cells for _, cells in filled]
        self._layout = find_layout(with_spaced_headers_aligned(rows) if separator == " " else rows)
        self._separator = separator
        self._limits = reading.limits
        self._hint = _find_hint(filled[self._layout.first_row :], reading.options.decimal, separator)
        self.width = len(self._layout.header)
        self._blocks: list[list[Piece]] = []
        self._spool = Spool()
        self._lines: list[Lines] = []
        self._empty_lines: list[int] = []
        self._left_out: list[Row] = []
        self._misfits: list[str] = []
        self._perhaps_footer: list[Row] = []
        self._marker_rows: list[tuple[int, str]] = []
        self._has_begun = False
        self._may_have_ended = False
        self._has_other_header = False  # in a section after the body
        self._last_first_cell = ""  # of the body so far
        self._row_count = 0
        last_title_line = filled[self._layout.first_row - 1][0] if self._layout.first_row else 0
        self.add_rows([row for row in head if row[0] > last_title_line])

    def add_rows(self, rows: Iterable[Row]) -> None:
        """Take in rows of text cells, setting aside those that are not part of the table's body."""
        kept: list[Row] = []
        for row in rows:
            line, cells = row
            if not cells:
                self._empty_lines.append(line)
            elif self._may_have_ended and not self._fits_the_body(cells):
                self._set_aside(row)
            elif cells[0][-1:].isdecimal() and cells[0][0] in "-0123456789" and self._has_begun:
                kept += [*self._resume(), row]
            else:
                kept += self._sort(row)
            self._last_first_cell = kept[-1][1][0] if kept else self._last_first_cell
        self._store(kept)

    def add_numbers(self, first_line: int, numbers: Floats) -> None:
        """Take in rows that are already numbers, from consecutive lines that start at `first_line`."""
        self._store(self._resume())
        self._last_first_cell = f"{numbers[-1, 0]:f}"
        pieces: list[Piece] = [Numbers.of(column.copy(), self._spool.keep) for column in numbers.T]
        self._add_block(pieces, Lines(len(numbers), np.array([0]), np.array([first_line])))

    def plain_mark(self) -> str | None:
        """Return the decimal mark, if the rows so far show that later ones can go straight to floats."""
        if not self._blocks:
            return None
        columns = self._columns()
        marks = {column.decimal_mark for column in columns} - {None}
        cells = [cell for column in columns for cell in column.first_cells()]
        has_codes = any(has_leading_zero(cell) and cell.isdecimal() for cell in cells)
        return None if has_codes or len(marks) > 1 else next(iter(marks), ".")

    def finish(self, sheet: int = 0) -> Table:
        """Return the table of all the rows taken in, with warnings about the lines left out."""
        if not self._blocks:
            raise InputError("it holds no rows of values")
        columns, warnings = self._columns(), []
        if left_out := sorted(self._left_out + self._perhaps_footer):
            if len(left_out) > _MOST_NOTES_PER_ROW * len(columns[0].lines):
                raise InputError("it is text, but not a table of values")
            more = f" and {len(left_out) - 1} more like it" if len(left_out) > 1 else ""
            warnings.append(f"Line {left_out[0][0]}{more}: a note or a total, which was left out.")
        if self._misfits:
            warnings.append(f"Broken rows were read as missing: {len(self._misfits)}; {self._misfits[0]}.")
        first, last = columns[0].lines[np.array([0, self._row_count - 1])]
        empty_lines = [line for line in self._empty_lines if first < line < last]
        marker_rows = [(line, text) for line, text in self._marker_rows if first < line < last]
        return Table(columns, sheet, empty_lines, warnings, marker_rows=marker_rows)

    def _resume(self) -> list[Row]:
        """Return the rows that were held back, since the body goes on after them."""
        rows, self._perhaps_footer, self._may_have_ended = self._perhaps_footer, [], False
        return rows

    def _fits_the_body(self, cells: list[str]) -> bool:
        # Without a time in front, values fall as often as they rise.
        is_timed = bool(self._layout.header) and role_in(self._layout.header[0]) == "time"
        if self._has_other_header and is_timed and _steps_back(self._last_first_cell, cells[0]):
            return False
        value_columns = self._layout.value_columns
        value_count = sum(index < len(cells) and is_value(cells[index]) for index in value_columns)
        return 2 * value_count > len(value_columns) and not any(map(is_value, cells[self.width :]))

    def _set_aside(self, row: Row) -> None:
        """Under the title of a new section, such as "Events", rows of another shape are no data."""
        if row[1] not in (self._layout.header, self._layout.units) and any(row[1]):
            self._has_other_header |= sum(map(is_word, row[1])) > 1
            (self._perhaps_footer if any(map(is_value, row[1])) else self._left_out).append(row)

    def _sort(self, row: Row) -> list[Row]:
        """Return the rows that are now known to belong to the body."""
        cells, value_columns = row[1], self._layout.value_columns
        is_comment = cells[0].startswith("#") and not is_spreadsheet_error(cells[0])
        if is_comment or cells in (self._layout.header, self._layout.units):
            return []
        filled = [cell for cell in cells if cell]
        if value_columns and filled and not any(map(is_spreadsheet_error, filled)):
            if not self._has_begun and not any(map(is_value, filled)):
                # Dashes under the header stand for units that are not given.
                self._left_out += [row] if any(map(is_word, filled)) else []
                return []
            # In a single column, any other word may stand for a lost value.
            may_be_note = len(value_columns) > 1 or bool(_MARKER.fullmatch(filled[0]))
            is_note = len(filled) == 1 and is_word(filled[0]) and may_be_note
            if is_note or self._is_summary(filled[0]) or self._has_word_for_time(cells):
                if _MARKER.fullmatch(filled[0]):
                    self._marker_rows.append((row[0], filled[0]))
                self._left_out.append(row)
                self._may_have_ended |= self._has_begun and self._empty_lines[-1:] == [row[0] - 1]
                self._has_other_header = len(filled) > 1
                return []
            if value_columns[0] < len(cells) and is_word(cells[value_columns[0]]):
                self._perhaps_footer.append(row)
                return []
        self._has_begun = True
        return [*self._resume(), row]

    def _has_word_for_time(self, cells: list[str]) -> bool:
        """Whether a word stands for the time in a row of hardly any values, as a cart marks a threshold."""
        first, header = self._layout.value_columns[0], self._layout.header
        is_time = first < len(header) and role_in(header[first]) in ("time", "date")
        value_count = sum(map(is_value, cells))
        is_bare = 2 * value_count < len(self._layout.value_columns)
        return is_time and is_bare and first < len(cells) and is_word(cells[first])

    def _is_summary(self, cell: str) -> bool:
        # Where the first column holds words, "Max Weber" is a name.
        fits = _SUMMARY.fullmatch if self._layout.value_columns[0] else _SUMMARY.match
        return bool(fits(cell.rstrip(":. ")))

    def _store(self, rows: Sequence[Row]) -> None:
        if not rows:
            return
        rows = self._without_misfits(rows)
        self.width = max(self.width, *(len(cells) for _, cells in rows))
        check_limit("the number of columns", self.width, MOST_COLUMNS)
        check_limit("the number of cells", self.width * len(rows), self._limits.sheet_cells)
        lines, body = zip(*rows, strict=True)
        columns: list[Piece] = [np.array(column, TEXT) for column in zip_longest(*body, fillvalue="")]
        self._add_block(columns, Lines.of(np.array(lines)))

    def _add_block(self, columns: list[Piece], lines: Lines) -> None:
        self._row_count += len(lines)
        check_limit("the number of cells", self.width * self._row_count, self._limits.text_cells)
        self._blocks.append(columns)
        self._lines.append(lines)

    def _without_misfits(self, rows: Sequence[Row]) -> Sequence[Row]:
        """In text, a cell too many or too few would put values under the wrong heading."""
        value_columns = self._layout.value_columns
        needed = value_columns[-1] + 1 if self._separator == " " and value_columns else 0
        if self._separator is None or not (width := len(self._layout.header) or needed):
            return rows
        misfits = {
            line: f"line {line} has {len(cells)} cells instead of {width}"
            for line, cells in rows
            if len(cells) < needed or (len(cells) > width and any(map(is_value, cells[width:])))
        }
        self._misfits += misfits.values()
        if not are_few(len(self._misfits), self._row_count + len(rows)):
            raise InputError(f"{self._misfits[0]}, so its values cannot be matched with their columns")
        return [(line, [""] if line in misfits else cells) for line, cells in rows] if misfits else rows

    def _columns(self) -> list[Column]:
        lines = Lines.join(self._lines)
        columns = []
        for index in range(self.width):
            label, unit_cell = (
                row[index] if index < len(row) else "" for row in (self._layout.header, self._layout.units)
            )
            label = label.removeprefix("# ").strip() if len(label) > 1 and index == 0 else label
            name, unit = split_label(label)
            # A bare "rpm" keeps its name: rates of many things share that unit.
            is_known = role_of(name) or kind_of(name, None) != "other"
            if known_unit(name) not in (None, PER_MINUTE) and not is_known:
                name, unit = "", known_unit(name)
            pieces = [
                block[index] if index < len(block) else Numbers.of(np.full(len(block[0]), np.nan))
                for block in self._blocks
            ]
            if unit in ("STPD", "BTPS"):  # how a gas was standardised, which is not its unit
                unit = None
            unit = unit or clean_unit(unit_cell.strip("-"))
            is_private = _may_be_personal(self._layout, index)
            columns.append(Column(index + 1, label, name, unit, pieces, lines, self._hint, is_private))
        return columns


def _steps_back(last: str, cell: str) -> bool:
    """Whether a row's first cell fails to carry on the times or counts above it."""
    earlier, later = number_in(last), number_in(cell)
    return earlier != later and (earlier is None or later is None or later < earlier)


def _may_be_personal(layout: TableLayout, index: int) -> bool:
    """Carts list details beside the header, and a line of details may itself pass for one."""
    if index >= len(layout.header) or role_in(layout.header[index]):
        return False
    cell = layout.header[index]
    if is_known_name(cell) or known_unit(cell):
        return False
    is_header = any(map(is_known_name, layout.header))
    has_details = any(_DETAIL.search(one) or role_of(one) in ("person", "birth") for one in layout.header)
    follows_key = bool(index) and layout.header[index - 1].endswith(":")
    is_over_words = index not in layout.value_columns
    return bool(_DETAIL.search(cell)) or follows_key or (not is_header and (has_details or is_over_words))


def _find_hint(body: Sequence[Row], decimal: str | None, separator: str | None) -> DecimalHint:
    if decimal is not None:
        return DecimalHint(DECIMAL_MARKS[decimal], is_stated=True)
    cells = {cell for _, cells in body for cell in cells if "." in cell or "," in cell}
    numbers = [found[0] for found in map(split_number, cells) if found]
    marks = certain_marks(numbers)
    if not marks and separator == ";" and any("," in number for number in numbers):
        return DecimalHint(",")
    return DecimalHint(marks.pop() if len(marks) == 1 else None)

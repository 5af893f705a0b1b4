"""Headers that have more or fewer cells than their rows, which would put values under the wrong names."""

import csv
import re
from statistics import mode

from cardiorec.core.errors import InputError
from cardiorec.formats.reading import Reading
from cardiorec.formats.table.grid import HEAD_ROWS, is_known_name, is_value
from cardiorec.formats.vocabulary import (
    MILLIVOLTS,
    ROLE_UNITS,
    SECONDS,
    known_unit,
    role_of,
    split_label,
)

_ROWS_COMPARED = 20
_LONGEST_LINE = 20_000  # characters


def with_header_mended(head: str, separator: str, reading: Reading) -> str:
    """Return the text with a header of the rows' width, where it is clear how the two match."""
    if separator not in ",;\t|":
        return head
    lines = head.split("\n", HEAD_ROWS)
    filled = [(index, line[:_LONGEST_LINE]) for index, line in enumerate(lines[:HEAD_ROWS]) if line.strip()]
    header = None
    for place, (index, line) in enumerate(filled):
        cells = _cells(line, separator)
        if header and len(cells) > 1 and 2 * sum(map(is_value, cells)) >= sum(map(bool, cells)) > 0:
            rows = [_cells(one, separator) for _, one in filled[place : place + _ROWS_COMPARED]]
            if names := _mended(lines[header - 1], rows, separator, header, reading):
                lines[header - 1] = separator.join('"' + name.replace('"', '""') + '"' for name in names)
            break
        words = cells if len(cells) > 1 else line.split()
        if not line.startswith("#") and not any(map(is_value, words)) and _count_known(words) > 1:
            header = header if header and all(map(known_unit, filter(None, words))) else index + 1
    return "\n".join(lines)


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[:_LONGEST_LINE]], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _count_known(cells: list[str]) -> int:
    return sum(is_known_name(cell) or role_of(cell) == "date" for cell in cells)


def _mended(
    line: str, rows: list[list[str]], separator: str, number: int, reading: Reading
) -> list[str] | None:
    names, width = _cells(line, separator), mode(map(len, rows))
    rows = [row for row in rows if len(row) == width]
    if len(names) > max(width, 1) and any(names[width:]):
        return _joined(line, names, rows, separator, number)
    is_spaced = len(names) == 1  # as CompuTrainer writes it, over rows with commas
    names = line.split() if is_spaced else names
    if len(names) < width and any(rows[0][len(names) :]) and _starts_together(names, rows, separator):
        reading.warn(
            f"The rows have {width} cells under {len(names)} headings, which went to the first ones."
        )
        return names + [f"column {place + 1}" for place in range(len(names), width)]
    return names if is_spaced and len(names) == width else None


def _starts_together(names: list[str], rows: list[list[str]], separator: str) -> bool:
    """Whether the spare cells come last: no row numbers, split dates or decimal commas explain them."""
    name, _ = split_label(names[0])
    is_time = role_of(name) == "time" or known_unit(name) in SECONDS
    if not is_time or len(rows) < _ROWS_COMPARED or not all(is_value(row[0]) for row in rows):
        return False
    if separator == "," and not any("." in cell for row in rows for cell in row[1:]):
        return False
    if ":" in rows[0][1]:
        return False
    is_count = all(row[0].isdecimal() and len(row[0]) < _ROWS_COMPARED for row in rows)
    return not is_count or int(rows[-1][0]) - int(rows[0][0]) != len(rows) - 1


def _joined(
    line: str, names: list[str], rows: list[list[str]], separator: str, number: int
) -> list[str] | None:
    """Join the parts of headings such as "Time, s" that a separator has cut."""
    width = len(rows[0])
    # Prose has a space after its comma, and the separators between headings then have none.
    by_spaces = re.split(f"{re.escape(separator)}(?! )", line.strip())
    if len(by_spaces) == width and '"' not in line:
        return by_spaces
    joined = names[:1]
    for name in names[1:]:
        if _continues(joined[-1], name):
            joined[-1] += f"{separator} {name}"
        else:
            joined.append(name)
    # Rows may just leave out their last, empty cells; but then a heading of numbers stands over numbers.
    shifted = [
        place
        for place, name in enumerate(joined[:width])
        if is_known_name(name) and role_of(split_label(name)[0]) in ("time", *ROLE_UNITS)
        if all(re.search(r"[^\W\d_]{2}", row[place]) and not is_value(row[place]) for row in rows)
    ]
    lacking = [name for name in joined[width:] if role_of(split_label(name)[0]) in ROLE_UNITS]
    unknown = [name for name in joined[:width] if name and not role_of(name) and not is_known_name(name)]
    if len(joined) > width and (shifted or lacking) and unknown and len(rows) > 1:
        raise InputError(
            f"the header on line {number} has {len(names)} cells and the rows have {width}: "
            f"if a heading holds a {separator!r}, put it in quotation marks"
        )
    return joined if len(names) > len(joined) >= width else None


def _continues(heading: str, part: str) -> bool:
    if len(re.findall(r"[(\[]", heading)) > len(re.findall(r"[)\]]", heading)):
        return True
    (name, stated), unit = split_label(heading), known_unit(part)
    if unit is None or stated is not None:
        return False
    role = role_of(name)
    if role == "time":
        return unit in SECONDS or ":" in unit
    return unit in ROLE_UNITS[role] if role in ROLE_UNITS else unit in MILLIVOLTS or not role_of(part)

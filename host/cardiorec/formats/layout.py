"""Finding a table among the rows of a file: its header and units, and the titles and notes around it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cardiorec.formats.names import kind_of, role_of
from cardiorec.formats.numbers import NOT_A_NUMBER_WORDS, is_missing, split_number
from cardiorec.formats.spellings import split_moment
from cardiorec.formats.units import is_unit, known_unit, split_label

HEAD_ROWS = 1000  # the header must be among this many rows that are not empty
PRESSURE_PAIR = re.compile(r"(\d{1,3})\s*/\s*(\d{1,3})(?:\s*mm\s?hg)?", re.IGNORECASE)
_ROLES_IN_TITLES = (None, "person", "date", "birth", "counter")
_MOST_WORDS_IN_A_NAME = 3


@dataclass(frozen=True)
class Layout:
    header: Sequence[str]  # empty without one
    units: Sequence[str]
    first_row: int  # of the body
    value_columns: Sequence[int]  # those that typically hold a number, date or time


def is_value(cell: str) -> bool:
    if not any(map(str.isdecimal, cell)):
        return cell.casefold() in NOT_A_NUMBER_WORDS
    return bool(split_number(cell) or split_moment(cell) or PRESSURE_PAIR.fullmatch(cell))


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_value(cell)


def find_layout(rows: Sequence[Sequence[str]]) -> Layout:
    shapes = [tuple(index for index, cell in enumerate(row) if is_value(cell)) for row in rows]
    counts = Counter(shapes)
    value_columns = max(counts, key=lambda shape: counts[shape] * len(shape) ** 2)
    if not value_columns:
        width = Counter(map(len, rows)).most_common(1)[0][0]
        first = next(index for index, row in enumerate(rows) if len(row) >= width)
        return Layout(rows[first], (), first + 1, ())

    first_values = next(index for index, shape in enumerate(shapes) if set(shape) >= set(value_columns))
    header = _find_header(rows, value_columns, first_values)
    if header is not None and header > first_values:
        first_values = next(
            (index for index in range(header, len(rows)) if shapes[index] == value_columns), header
        )
    # Units are sought under the header first, and then just above it.
    near = (
        range(first_values - 1, -1, -1) if header is None else [*range(header + 1, first_values), header - 1]
    )
    units = next((index for index in near if index >= 0 and _is_unit_row(rows[index], value_columns)), None)
    if header is None and units is None:
        # Rows that lack some values belong to the body too, unless they start with a word.
        while first_values and shapes[first_values - 1] and not any(map(is_word, rows[first_values - 1])):
            first_values -= 1
        return Layout((), (), first_values, value_columns)
    names = () if header is None else rows[header]
    # An identifier may be a number in one row and a word in the next.
    identifiers = {index for index, name in enumerate(names) if role_of(name) in ("person", "label")}
    return Layout(
        names,
        () if units is None else rows[units],
        max(index for index in (header, units) if index is not None) + 1,
        [index for index in value_columns if index not in identifiers],
    )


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
    return (
        is_wide
        and has_names
        and 2 * word_count >= len(value_columns)
        and not _is_unit_row(row, value_columns)
    )


def is_known_name(cell: str) -> bool:
    name, unit = split_label(cell.lstrip("# "))
    is_short = len(name.split()) <= _MOST_WORDS_IN_A_NAME and ":" not in name
    return is_short and (role_of(name) not in _ROLES_IN_TITLES or kind_of(name, unit) != "other")


def _is_unit_row(row: Sequence[str], value_columns: Sequence[int]) -> bool:
    cells = [row[index] for index in value_columns if index < len(row) and row[index]]
    unit_count = sum(map(is_unit, cells))
    has_names = any(is_known_name(cell) and not is_unit(cell) for cell in cells)
    return 2 * unit_count >= len(cells) and any(map(known_unit, cells)) and not has_names

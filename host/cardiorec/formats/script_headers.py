"""Headers as numpy, pandas and R write them, which do not stand cell by cell over their columns."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import mode

from cardiorec.formats.layout import is_value
from cardiorec.formats.names import kind_of, means_day, role_of
from cardiorec.formats.units import split_label

_MAY_COUNT_ROWS = ("time", "counter", "person")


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


def lacks_a_heading(rows: Sequence[list[str]], *, is_quoted: bool) -> bool:
    """Whether R's row numbers stand first in each row, with no cell for them in the header."""
    header, *body = rows
    if any(map(is_value, header)) or any(len(row) != len(header) + 1 for row in body):
        return False
    if is_quoted:
        return True
    # Without R's quotes, the spare column may as well be the last, and the header a title.
    labels = list(map(split_label, header))
    return (
        [row[0] for row in body] == [str(number + 1) for number in range(len(body))]
        and all(role_of(name) or kind_of(name, unit) != "other" for name, unit in labels)
        and role_of(labels[0][0]) not in _MAY_COUNT_ROWS
    )

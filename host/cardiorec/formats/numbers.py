"""Numbers as people write them: either decimal mark, grouped digits, and words for a missing value."""

import math
import re
import statistics
from collections.abc import Collection, Iterable

from cardiorec.formats.units import FULL_WIDTH, known_unit

NOT_A_NUMBER_WORDS = frozenset({"nan", "-nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "+inf"})
_MISSING_WORDS = NOT_A_NUMBER_WORDS | {"?", ".", "n.a.", "k.a.", "#nv", "н/д", "#н/д", "нет", "\\n"}
_SIGNS = str.maketrans("−–", "--") | FULL_WIDTH
_GROUP_SPACE = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d)\s*([^\d\s.,].{0,15}|1/min)")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{group}\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
LARGEST_VALUE = 1e100  # far beyond any measurement, and safe to square
_LONGEST_NUMBER = 64


def is_missing(cell: str) -> bool:
    return not cell.strip("-–—") or cell.casefold() in _MISSING_WORDS


def split_number(cell: str) -> tuple[str, str | None] | None:
    """Return a cell's number in plain characters, and the unit after it; None if it is not a number."""
    if len(cell) > _LONGEST_NUMBER:
        return None
    if _FORMS["."].fullmatch(cell):
        return cell, None
    number, unit = _GROUP_SPACE.sub("", cell.translate(_SIGNS)), None
    if (with_unit := _WITH_UNIT.fullmatch(number)) and (unit := known_unit(with_unit[2])):
        number = with_unit[1]
    return (number, unit) if any(form.fullmatch(number) for form in _FORMS.values()) else None


def to_float(number: str, mark: str) -> float | None:
    """Convert a number from `split_number`; None if it cannot have this decimal mark."""
    if not _FORMS[mark].fullmatch(number):
        return None
    value = float(number.replace(other_mark(mark), "").replace(",", "."))
    return value if abs(value) < LARGEST_VALUE else None


def other_mark(mark: str) -> str:
    return "," if mark == "." else "."


def reads_either_way(number: str) -> bool:
    """Whether the mark may be a decimal mark or may group thousands, as in 1.024."""
    return bool(_EITHER_WAY.fullmatch(number))


def certain_marks(numbers: Iterable[str]) -> set[str]:
    """Return the decimal marks of the numbers that can be read only one way."""
    marks = set()
    for number in numbers:
        if ("." in number or "," in number) and not reads_either_way(number):
            marks.add("." if _FORMS["."].fullmatch(number) else ",")
    return marks


def mark_by_size(doubtful: Collection[str], whole: Collection[str]) -> str | None:
    """Tell the decimal mark from the size of a column's other numbers: beside 980, 1.024 is 1024."""
    sizes = [size for size in (abs(float(number)) for number in whole) if 0 < size < math.inf]
    if not sizes:
        return None
    written = "." if "." in next(iter(doubtful)) else ","
    as_decimal = statistics.median(abs(float(number.replace(",", "."))) for number in doubtful)
    # Grouping makes a number a thousand times as large, and leaves no whole number above 999.
    is_grouped = as_decimal * math.sqrt(1000) < statistics.median(sizes) and max(sizes) < 1000
    return other_mark(written) if is_grouped else written

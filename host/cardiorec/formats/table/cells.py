"""What one cell says: numbers, dates and times of day as people write them."""

import math
import re
import statistics
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import DAY_S, LARGEST_VALUE
from cardiorec.formats.vocabulary import FULL_WIDTH, known_unit, words

# What sketches for the AD8232 print in place of a sample.
LEADS_OFF_WORDS = frozenset({"!", "lead off", "lead off!", "leads off", "leads off!"})
NOT_A_NUMBER_WORDS = LEADS_OFF_WORDS | words("nan -nan na n/a #n/a null none inf -inf +inf")
_MISSING_WORDS = NOT_A_NUMBER_WORDS | {"?", ".", "n.a.", "k.a.", "#nv", "н/д", "#н/д", "нет", "\\n"}
_SIGNS = str.maketrans("−–", "--") | FULL_WIDTH
_GROUP_SPACE = lazy_pattern(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_WITH_UNIT = lazy_pattern(r"([-+]?[\d.,]*\d)\s*([^\d\s.,].{0,15}|1/min)")
_OTHER_MARK = {".": ",", ",": "."}  # which then groups thousands
_FORMS = {
    mark: lazy_pattern(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:\{group}\d{{3}})+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in _OTHER_MARK.items()
}
_PERSONAL = lazy_pattern(r"[^\W\d_]{2}|\d\D+\d+\D+\d|(?<![\d.,])\d{6}")  # a word, a date or a long code
_LONGEST_NUMBER = 64  # characters; keeps the patterns quick on long text

_CLOCK = lazy_pattern(
    r"(?<![\d:])(?P<first>\d{1,4}):(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d|60))?(?:[.,](?P<fraction>\d+))?(?![\d:])"
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?|uhr\b|h\b)?\s*(?P<utc>z\b|utc|gmt)?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d|(?(utc)\d|(?!))):?(?P<minutes>\d\d)?(?![\d./-]))?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = lazy_pattern(
    r"(?:^|(?<=\d{4} )|(?<=\d{4}, ))(\d{1,2})[.h](\d\d)(?:\.(\d\d))?(?=\s*(uhr|[ap]m)?$)", re.I
)
_BARE_HOUR = lazy_pattern(r"(?:^|(?<=\s))(\d{1,2})(?=\s*([ap]\.?m\.?|uhr)$)", re.IGNORECASE)
_DAYS_BEFORE_CLOCK = lazy_pattern(r"(-?\d{1,3}) days?,? \+?(?=\d+:)")  # a timedelta of pandas or Python
_COMPACT = lazy_pattern(r"(\d{8})[T ]?(\d\d)(\d\d)(\d\d)((?:\.\d+)?(?:Z|[-+]\d\d(?::?\d\d)?)?)")
# In English, German, Dutch, French, Spanish, Italian, Portuguese, Swedish and Russian.
_MONTH_NAMES = (
    r"jan(uar[yi]?|v|vier|eiro)?|jän(ner)?|ene(ro)?|gen(naio)?|янв\w*",
    r"feb(ruar[yi]?|rero|braio)?|f[ée]v(r|rier|ereiro)?|фев\w*",
    r"mar(ch|s|zo|ço)?|märz?|mr[zt]|maart|мар(та?)?",
    r"apr(ile?)?|a[vb]r(il)?|апр\w*",
    r"ma[yi]o?|maj|mei|mag(gio)?|ма[йя]",
    r"jun([ei]|[ih]o)?|juin|giu(gno)?|июн[ья]?",
    r"jul([yi]|[ih]o)?|juil(let)?|lug(lio)?|июл[ья]?",
    r"aug(ust(us|i)?)?|ao[ûu]t?|ago(sto)?|авг\w*",
    r"sep(t|tember|ti?embre)?|set(tembre|embro)?|сен\w*",
    r"o[ck]t(ober|[ou]bre)?|ott(obre)?|out(ubro)?|окт\w*",
    r"nov(ember|i?embr[eo])?|ноя\w*",
    r"d[eéi][cz](ember|i?embr[eo])?|дек\w*",
)
_FILLERS = words(
    "t at um om de à 年 月 日 년 월 일 of st nd rd th в г года",
    "mo mon tue tues wed thu thur thurs fr fri sa sat sun di mi do so mittwoch пн вт ср чт пт сб вс",
    "понедельник вторник среда четверг пятница суббота воскресенье",
)
_FIRST_SHORT_YEAR = 1970  # two-digit years run from here
_LONGEST_DATE_AND_TIME = 80  # characters


def is_missing(cell: str) -> bool:
    """Tell whether the cell is empty, only dashes, or a word for a missing value."""
    return not cell.strip("-–—") or cell.casefold() in _MISSING_WORDS


def is_harmless(cell: str) -> bool:
    """Whether a message may quote it: it is a time, or too little to hold a name or a birth date."""
    if (found := split_date_and_time(cell)) and found[1] is not None:
        return not found[0] or found[1].seconds > 0
    is_error = is_spreadsheet_error(cell) or cell.casefold().rstrip(" 0123456789") in ("err", "error")
    return is_error or not (found or _PERSONAL.search(cell))


def is_spreadsheet_error(cell: str) -> bool:
    """Tell #DIV/0! and #N/A from a comment."""
    return cell[:1] == "#" and cell.isupper() and " " not in cell and (cell[-1] in "!?" or is_missing(cell))


def has_leading_zero(cell: str) -> bool:
    """Tell whether it starts as a code or a decimal part may, and a number does not."""
    return cell[:1] == "0" and cell[1:2].isdecimal()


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
    value = float(number.replace(_OTHER_MARK[mark], "").replace(",", "."))
    return value if abs(value) < LARGEST_VALUE else None


def number_in(cell: str) -> float | None:
    """Return the number in a cell that stands alone, with a point as its decimal mark if it can be one."""
    number = (split_number(cell) or ("",))[0]
    return next((value for mark in ".," if (value := to_float(number, mark)) is not None), None)


def reads_either_way(number: str) -> bool:
    """Whether the mark may be a decimal mark or may group thousands, as in 1.024."""
    return number[-4:-3] in (".", ",") and all(form.fullmatch(number) for form in _FORMS.values())


def certain_marks(numbers: Iterable[str]) -> set[str]:
    """Return the decimal marks of the numbers that can be read only one way."""
    marked = (one for one in numbers if ("." in one or "," in one) and not reads_either_way(one))
    return {"." if _FORMS["."].fullmatch(number) else "," for number in marked}


def mark_by_order(cells: Collection[str]) -> str | None:
    """Return the only decimal mark with which the cells keep rising, as times do: after 33 comes 1,033."""
    numbers = {mark: [to_float(cell, mark) or 0.0 for cell in cells] for mark in ".,"}
    rising = [mark for mark, values in numbers.items() if values == sorted(values)]
    return rising[0] if len(rising) == 1 else None


def mark_by_size(doubtful: Collection[str], whole: Collection[str]) -> str | None:
    """Tell the decimal mark from the size of a column's other numbers: beside 980, 1.024 is 1024."""
    sizes = [size for size in (abs(float(number)) for number in whole) if 0 < size < math.inf]
    if not sizes:
        return None
    written = "." if "." in next(iter(doubtful)) else ","
    as_decimal = statistics.median(abs(float(number.replace(",", "."))) for number in doubtful)
    # Grouping makes a number a thousand times as large, and leaves no whole number above 999.
    is_grouped = as_decimal * math.sqrt(1000) < statistics.median(sizes) and max(sizes) < 1000
    return _OTHER_MARK[written] if is_grouped else written


@dataclass(frozen=True, slots=True)
class ClockTime:
    seconds: float
    has_two_parts: bool  # "12:30" is read as hours and minutes, but may be minutes and seconds
    utc_offset_s: int | None
    may_lack_half_day: bool  # nothing rules out a 12-hour time without its AM or PM


def split_date_and_time(cell: str) -> tuple[str, ClockTime | None] | None:
    """Split a cell into its date, which may be empty, and its time; None if it is neither."""
    if len(cell) > _LONGEST_DATE_AND_TIME:
        return None
    if (days := _DAYS_BEFORE_CLOCK.match(cell)) and (rest := _CLOCK.fullmatch(cell, days.end())):
        return "", ClockTime(int(days[1]) * DAY_S + _clock(rest, is_dated=False).seconds, False, None, False)
    if ":" not in cell:
        cell = _with_colons(cell)
    found = _CLOCK.search(cell)
    day = (cell[: found.start()] + " " + cell[found.end() :] if found else cell).strip(" ,[]")
    if not (date_readings(day) if day else found):
        return None
    return day, _clock(found, is_dated=bool(day)) if found else None


def _with_colons(cell: str) -> str:
    if compact := _COMPACT.fullmatch(cell):
        return "{} {}:{}:{}{}".format(*compact.groups())
    if date_readings(cell):
        return cell
    dotted = _DOTTED_CLOCK.sub(lambda clock: ":".join(filter(None, clock.groups()[:3])), cell)
    return dotted if ":" in dotted else _BARE_HOUR.sub(r"\1:00", cell)


def _clock(found: re.Match[str], *, is_dated: bool) -> ClockTime:
    first, second, fraction = int(found["first"]), int(found["second"]), float(f"0.{found['fraction'] or 0}")
    if found["half"] and first <= 12:
        first = first % 12 + (12 if found["half"] in "pP" else 0)
    if found["third"] is None and found["fraction"]:
        seconds = first * 60 + second + fraction
    else:
        seconds = first * 3600 + second * 60 + int(found["third"] or 0) + fraction
    offset_s = 0 if found["utc"] else None
    if found["sign"]:
        offset_s = int(found["sign"] + "1") * (int(found["hours"]) * 3600 + int(found["minutes"] or 0) * 60)
    has_two_parts = not (found["third"] or found["fraction"] or found["half"] or is_dated)
    return ClockTime(seconds, has_two_parts, offset_s, not found["half"] and offset_s is None)


@lru_cache(maxsize=4096)
def date_readings(text: str) -> dict[str, date]:
    """Return the date for each order of day, month and year in which `text` is one."""
    parts = re.findall(r"\d+|[^\W\d_]+", text.casefold())
    parts = [part for part in parts if part not in _FILLERS and not part.endswith(("day", "tag"))]
    if len(parts) == 1 and len(parts[0]) == len("20240313") and parts[0].startswith(("19", "20")):
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3 or re.search(r"\d,\d", text):
        return {}
    readings = {}
    for order in ("dmy", "mdy", "ymd"):
        named = dict(zip(order, parts, strict=True))
        if found := _date(named["y"], named["m"], named["d"]):
            readings[order] = found
    # A date that spells out its month or starts with a full year means the same in every order.
    if readings and (len(parts[0]) == 4 or not all(map(str.isdecimal, parts))):
        return dict.fromkeys(("dmy", "mdy", "ymd"), next(iter(readings.values())))
    return readings


def _date(year: str, month: str, day: str) -> date | None:
    named = (number for number, names in enumerate(_MONTH_NAMES, 1) if re.fullmatch(names, month))
    if len(year) not in (2, 4) or len(day) > 2 or (month.isdecimal() and len(month) > 2):
        return None
    try:
        full_year = int(year) if len(year) == 4 else _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100
        return date(full_year, int(month) if month.isdecimal() else next(named, 0), int(day))
    except ValueError:
        return None

"""Dates and times of day as people write them, in English, German and Russian."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from cardiorec.formats.limits import DAY_S

_CLOCK = re.compile(
    r"(?<![\d:])(?P<first>\d{1,4}):(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d|60))?(?:[.,](?P<fraction>\d+))?(?![\d:])"
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?|uhr\b|h\b)?\s*(?P<utc>z\b|utc|gmt)?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?(?![\d./-]))?",
    re.IGNORECASE,
)
_DOTTED_CLOCK = re.compile(
    r"(?:^|(?<=\d{4} )|(?<=\d{4}, ))(\d{1,2})[.h](\d\d)(?:\.(\d\d))?(?=\s*(uhr|[ap]m)?$)", re.I
)
_BARE_HOUR = re.compile(r"(?:^|(?<=\s))(\d{1,2})(?=\s*([ap]\.?m\.?|uhr)$)", re.IGNORECASE)
_DAYS_BEFORE_CLOCK = re.compile(r"(-?\d{1,3}) days?,? \+?(?=\d+:)")  # a timedelta of pandas or Python
_COMPACT = re.compile(r"(\d{8})[T ]?(\d\d)(\d\d)(\d\d)(Z?)")
_MONTH_NAMES = (
    r"jan(uary?)?|jän(ner)?|янв\w*",
    r"feb(ruary?)?|фев\w*",
    r"mar(ch)?|märz?|mrz|мар(та?)?",
    r"apr(il)?|апр\w*",
    r"ma[yi]|ма[йя]",
    r"jun[ei]?|июн[ья]?",
    r"jul[yi]?|июл[ья]?",
    r"aug(ust)?|авг\w*",
    r"sep(t|tember)?|сен\w*",
    r"o[ck]t(ober)?|окт\w*",
    r"nov(ember)?|ноя\w*",
    r"de[cz](ember)?|дек\w*",
)
_FILLERS = re.compile(
    r"t|at|um|of|st|nd|rd|th|в|г|года|mon?|tues?|wed|thu(rs?)?|fri?|sat?|sun|di|mi|do|so|\w+day|\w+tag|mittwoch"
    r"|пн|вт|ср|чт|пт|сб|вс|понедельник|вторник|среда|четверг|пятница|суббота|воскресенье"
)
_FIRST_SHORT_YEAR = 1970
_LONGEST_MOMENT = 80


@dataclass(frozen=True, slots=True)
class Clock:
    seconds: float
    has_two_parts: bool  # "12:30" is read as hours and minutes, but may be minutes and seconds
    utc_offset_s: int | None
    may_lack_half_day: bool  # nothing rules out a 12-hour time without its AM or PM


def split_moment(cell: str) -> tuple[str, Clock | None] | None:
    """Split a cell into its date, which may be empty, and its time; None if it is neither."""
    if len(cell) > _LONGEST_MOMENT:
        return None
    if (days := _DAYS_BEFORE_CLOCK.match(cell)) and (rest := _CLOCK.fullmatch(cell, days.end())):
        return "", Clock(int(days[1]) * DAY_S + _clock(rest, is_dated=False).seconds, False, None, False)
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


def _clock(found: re.Match[str], *, is_dated: bool) -> Clock:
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
    return Clock(seconds, has_two_parts, offset_s, not found["half"] and offset_s is None)


@lru_cache(maxsize=4096)
def date_readings(text: str) -> dict[str, date]:
    """Return the date for each order of day, month and year in which `text` is one."""
    parts = [part for part in re.findall(r"\d+|[^\W\d_]+", text.casefold()) if not _FILLERS.fullmatch(part)]
    if len(parts) == 1 and re.fullmatch(r"(19|20)\d{6}", parts[0]):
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

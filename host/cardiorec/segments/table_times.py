"""The times in a table of segments, read as their headings and the rest of the table say.

Under `from (hh:mm:ss)` a time may be the clock or the time since the start, and whichever falls within the
recording is taken. If both do, a warning says which, and `(clock)` or `(elapsed)` in the heading settles it.

A spreadsheet's dates, serial numbers such as `45717.42`, and times stored as fractions of a day are read. The
recording settles whether `3/1/2025` is in March or January.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta, timezone

from cardiorec.core.durations import DAY_S
from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import quote
from cardiorec.formats.table.cells import (
    certain_marks,
    date_readings,
    mark_by_size,
    reads_either_way,
    split_date_and_time,
    split_number,
    to_float,
)
from cardiorec.formats.vocabulary import CLOCK, HOURS_MINUTES, MINUTES_SECONDS, SECONDS
from cardiorec.segments.headings import Heading, unit_in
from cardiorec.segments.times import When, parse_time

_UNITS_S = {**SECONDS, "d": DAY_S}
_WITH_COLONS = lazy_pattern(r"(\d{1,4}):([0-5]\d(?:[.,]\d+)?)(?::([0-5]\d(?:[.,]\d+)?))?")
_SERIAL_ZERO = datetime(1899, 12, 30)  # a spreadsheet counts its days from here
_SERIAL_DAYS = (32_874, 73_051)  # the years 1990 to 2100
_DAY_ORDERS = {"dmy": "the day before the month", "mdy": "the month before the day"}


@dataclass(frozen=True)
class Style:
    """One way to read all the times of a table."""

    headings: Mapping[str, Heading]  # by role
    mark: str | None = None  # the decimal mark, if the table shows it
    day_order: str = "dmy"
    counts_days: bool = False  # a bare number is a spreadsheet's date or time of day
    is_elapsed: bool = False  # hours and minutes count from the start, and are not on the clock
    is_shifted: bool = False  # a spreadsheet took minutes and seconds for hours and minutes
    said: str = ""  # how this differs from another way that is possible

    def moment(self, text: str, role: str, day: str = "") -> When:
        """Return what a cell of that column says. `day` is the row's date, if it has a column of its own."""
        heading = self.headings[role]
        when = self._bare(text, heading)
        if isinstance(when, time) and day:
            when = datetime.combine(self._day(day), when)
        if isinstance(when, float) or when.tzinfo or not heading.zone:
            return when
        return parse_time(when.isoformat() + heading.zone, f"the column {quote(heading.text)}")

    def _bare(self, text: str, heading: Heading) -> When:
        what, unit, is_length = f"the column {quote(heading.text)}", heading.unit, heading.role == "duration"
        if not text:
            raise InputError(f"{what} is empty")
        if (number := self._number(text)) is not None and number >= 0:
            if unit in _UNITS_S or not self.counts_days or (is_length and number >= 1):
                if number and unit and unit not in _UNITS_S:
                    raise InputError(f"{quote(text)} in {what} has no unit: write one, as in 5min")
                return number * _UNITS_S.get(unit, 1)
            if number >= _SERIAL_DAYS[0]:
                return _SERIAL_ZERO + timedelta(seconds=round(number * DAY_S))
            seconds = float(round(number * DAY_S))
            is_elapsed = self.is_elapsed or is_length or unit == MINUTES_SECONDS or heading.is_elapsed
            return seconds if is_elapsed else (datetime.min + timedelta(seconds=seconds)).time()
        if (parts := _WITH_COLONS.fullmatch(text)) and (
            elapsed_s := self._elapsed_s(parts, heading)
        ) is not None:
            return elapsed_s
        try:
            return parse_time(text, what)
        except InputError:
            if (when := self._as_shown(text)) is None:
                raise
        return when

    def _number(self, text: str) -> float | None:
        if not (found := split_number(text)) or found[1]:
            return None
        if self.mark is None and reads_either_way(found[0]) and "," in text:
            raise InputError(f"the comma in {quote(text)} may mark thousands or decimals: leave it out")
        value = to_float(found[0], self.mark or ".")
        return to_float(found[0], "," if "," in text else ".") if value is None else value

    def _elapsed_s(self, parts: re.Match[str], heading: Heading) -> float | None:
        first, second, third = (float((one or "0").replace(",", ".")) for one in parts.groups())
        counts_minutes = heading.unit in (MINUTES_SECONDS, "min", "s", "ms")
        if counts_minutes and (parts[3] is None or self.is_shifted):
            return 60 * first + second
        is_length = heading.role == "duration"
        if not (counts_minutes or is_length or heading.unit == "h" or heading.is_elapsed or self.is_elapsed):
            return None
        if parts[3] is None and not heading.unit and not self.is_elapsed:
            raise InputError(
                f"{quote(parts[0])} may be hours or minutes: write (mm:ss) or (hh:mm) in its column's heading"
            )
        return 3600 * first + 60 * second + third

    def _as_shown(self, text: str) -> time | datetime | None:
        """As a spreadsheet shows it in its own language: 01.03.2025 23:15, or 11:15 PM."""
        day, clock = split_date_and_time(text) or ("", None)
        if clock is None or clock.seconds > DAY_S or (clock.utc_offset_s or 0) ** 2 >= DAY_S**2:
            return None
        zone = None if clock.utc_offset_s is None else timezone(timedelta(seconds=clock.utc_offset_s))
        when = (self._day(day) if day else datetime.min) + timedelta(seconds=clock.seconds)
        return when.replace(tzinfo=zone) if day else when.time().replace(tzinfo=zone)

    def _day(self, text: str) -> datetime:
        if text.isdecimal() and _SERIAL_DAYS[0] <= int(text[:9]) < _SERIAL_DAYS[1]:
            return _SERIAL_ZERO + timedelta(days=int(text))
        readings = date_readings((split_date_and_time(text) or ("",))[0])
        if not (day := readings.get(self.day_order)) or day.year == datetime.max.year:
            raise InputError(f"{quote(text)} is no date with {_DAY_ORDERS[self.day_order]}")
        return datetime.combine(day, time())


def styles_of(
    headings: Mapping[str, Heading], cells: Mapping[str, Sequence[str]], separator: str, warnings: list[str]
) -> list[Style]:
    """Return the likelier way to read the table and perhaps another, between which a recording decides."""
    headings = _with_shared_form(headings, cells, warnings)
    moments = [cell for role in ("from", "to") for cell in cells.get(role, ()) if cell]
    numbers = [found[0] for role in headings for found in map(split_number, cells[role]) if found]
    style, start = Style(headings, _decimal_mark(numbers, separator)), headings["from"]
    bare = [to_float(found[0], style.mark or ".") or 0 for found in map(split_number, moments) if found]
    clocks = [parts for parts in map(_WITH_COLONS.fullmatch, moments) if parts]

    if bare and start.unit not in _UNITS_S:
        if _SERIAL_DAYS[0] <= min(bare) and max(bare) < _SERIAL_DAYS[1]:
            as_dates = replace(style, counts_days=True)
            could_be_seconds = not start.unit and all(map(float.is_integer, bare))
            return [as_dates, style] if could_be_seconds or max(bare) - min(bare) > 60 else [as_dates]
        if (
            min(bare) >= 0
            and 0 < max(bare) < 1
            and not any(one and one[1] for one in map(split_number, moments))
        ):
            style = replace(style, counts_days=True)
            warnings.append("Its times were read as parts of a day, as a spreadsheet stores them.")
    if start.unit == MINUTES_SECONDS and _are_shifted(clocks):
        warnings.append("Times such as 5:00:00 were read as minutes and seconds, as the heading says.")
        return [replace(style, is_shifted=True)]
    days = [found[0] for found in map(split_date_and_time, (*moments, *cells.get("date", ()))) if found]
    if readings := [date_readings(day) for day in days if day]:
        orders = [order for order in _DAY_ORDERS if all(order in one for one in readings)] or ["dmy"]
        if all(one.get("dmy") == one.get("mdy") for one in readings) or len(orders) == 1:
            return [replace(style, day_order=orders[0])]
        return [replace(style, day_order=order, said=f"with {_DAY_ORDERS[order]}") for order in orders]
    if start.is_elapsed is None and (start.unit in (HOURS_MINUTES, CLOCK) or style.counts_days):
        return _clock_or_elapsed(style, clocks, bare)
    return [style]


def _clock_or_elapsed(style: Style, clocks: Sequence[re.Match[str]], bare: Sequence[float]) -> list[Style]:
    """A heading of hh:mm:ss says how a time is written, and not where it counts from."""
    hint = "Write (clock) or (elapsed) in the heading to settle it"
    on_clock = replace(style, said=f"as times of day. {hint}")
    elapsed = replace(style, is_elapsed=True, said=f"as counting from the recording's start. {hint}")
    if any(int(parts[1]) > 24 for parts in clocks):
        return [elapsed]
    starts_at_zero = 0 in bare or any(parts[3] and not parts[0].strip("0:.") for parts in clocks)
    return [elapsed, on_clock] if starts_at_zero else [on_clock, elapsed]


def _with_shared_form(
    headings: Mapping[str, Heading], cells: Mapping[str, Sequence[str]], warnings: list[str]
) -> dict[str, Heading]:
    """A form such as mm:ss is often written over the first column alone."""
    start, shared = headings["from"], dict(headings)
    for role, heading in headings.items():
        if heading.unit and not unit_in(heading.unit):
            raise InputError(
                f"the unit of the column {quote(heading.text)} is not known: use s, min, h, ms or mm:ss"
            )
        if heading.unit or not start.unit:
            continue
        if any(map(_WITH_COLONS.fullmatch, cells[role])):
            shared[role] = replace(heading, unit=start.unit, is_elapsed=start.is_elapsed)
        elif start.unit != "s" and any(one and not one[1] for one in map(split_number, cells[role])):
            warnings.append(f"The column {quote(heading.text)} states no unit, so its numbers are seconds.")
    return shared


def _are_shifted(clocks: Sequence[re.Match[str]]) -> bool:
    """25:30, typed into a spreadsheet, is saved as 25:30:00."""
    long = [parts for parts in clocks if parts[3]]
    is_whole = all(parts[3] == "00" for parts in long)
    short_minutes = max((int(parts[1]) for parts in clocks if not parts[3]), default=-math.inf)
    # Beside 55:00, 1:05:00 is an hour and five minutes.
    return is_whole and any(int(parts[1]) > max(short_minutes, 0) for parts in long)


def _decimal_mark(numbers: Sequence[str], separator: str) -> str | None:
    if len(certain := certain_marks(numbers)) == 1:
        return certain.pop()
    if not (doubtful := list(filter(reads_either_way, numbers))):
        return None
    whole = [number for number in numbers if number.isdecimal()]
    by_size = mark_by_size(doubtful, whole) if separator == ";" or "," in doubtful[0] else None
    return by_size or ("," if separator == ";" and "," in doubtful[0] else None)

"""The dates and times in a table's columns, with the order of day and month settled for all rows."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np

from cardiorec.core.arrays import Floats, Mask
from cardiorec.core.errors import InputError
from cardiorec.formats.limits import DAY_S
from cardiorec.formats.numbers import is_missing
from cardiorec.formats.options import quote
from cardiorec.formats.spellings import date_readings, split_moment
from cardiorec.formats.table import Column

_UNIX_EPOCH = date(1970, 1, 1)
_UNIX_TIMES_S = (6e8, 4.2e9)  # 1989 to 2103
_SERIAL_DAYS = (29_000, 73_000)  # 1979 to 2099, as spreadsheets count
_SERIAL_OF_UNIX_EPOCH = 25_569
_LONGEST_NIGHT_STEP_S = 3 * 3600
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first"}


@dataclass(frozen=True)
class Moments:
    """Each array has NaN where a row does not state its part."""

    days: Floats  # since 1970
    clock_s: Floats
    utc_offset_s: Floats
    has_two_parts: Mask
    may_lack_half_day: Mask


def unix_times_s(column: Column) -> Floats | None:
    """Return seconds since 1970, if the column counts them or their thousandths, millionths or billionths."""
    values = column.numbers([])
    if not column.is_numeric:
        return None
    for per_second in (1, 1e3, 1e6, 1e9):
        if _all_within(values, _UNIX_TIMES_S, per_second):
            return values / per_second
    return None


def is_serial_date(column: Column) -> bool:
    return column.is_numeric and column.unit is None and _all_within(column.numbers([]), _SERIAL_DAYS)


def serial_moment(serial_days: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=round((serial_days - _SERIAL_OF_UNIX_EPOCH) * DAY_S, 3))


def _all_within(values: Floats, limits: tuple[float, float], scale: float = 1) -> bool:
    return bool(limits[0] * scale < np.nanmin(values) and np.nanmax(values) < limits[1] * scale)


def read_moments(
    dates: Column | None, times: Column | None, order: str | None, warnings: list[str]
) -> Moments:
    """Either column may hold dates, times or both. The time column's time of day goes first."""
    columns = [column for column in (dates, times) if column is not None]
    row_count = len(columns[0].lines)
    days, clock_s, utc_offset_s = np.full((3, row_count), np.nan)
    moments = Moments(days, clock_s, utc_offset_s, np.zeros(row_count, bool), np.ones(row_count, bool))
    day_texts = [""] * row_count
    for column in columns:
        if not _take_numbers(column, moments):
            _take_texts(column, moments, day_texts, keep_days=column is times)
    if any(day_texts):
        moments.days[:] = _resolve_days(day_texts, moments.clock_s, columns[0], order, warnings)
    return moments


def _take_numbers(column: Column, moments: Moments) -> bool:
    if (seconds := unix_times_s(column)) is not None:
        moments.utc_offset_s[:], moments.may_lack_half_day[:] = 0, False
    elif is_serial_date(column):
        seconds = np.round((column.numbers() - _SERIAL_OF_UNIX_EPOCH) * DAY_S, 3)
    elif column.is_numeric and _all_within(column.numbers([]), (-1e-9, 1)):
        moments.clock_s[:] = np.round(column.numbers() * DAY_S, 3)  # a spreadsheet's time of day
        return True
    else:
        return False
    moments.days[:], moments.clock_s[:] = np.divmod(seconds, DAY_S)
    return True


def _take_texts(column: Column, moments: Moments, day_texts: list[str], *, keep_days: bool) -> None:
    for row, cell in column.filled_cells():
        if (found := split_moment(cell)) is None:
            if is_missing(cell.replace(":", "")):
                continue
            raise InputError(column.describe(row, "is not a date or a time"))
        day, clock = found
        if day and not (keep_days and day_texts[row]):
            day_texts[row] = day
        if clock is not None:
            moments.clock_s[row], moments.has_two_parts[row] = clock.seconds, clock.has_two_parts
            moments.may_lack_half_day[row] = clock.may_lack_half_day
            if clock.utc_offset_s is not None:
                moments.utc_offset_s[row] = clock.utc_offset_s


def _resolve_days(
    texts: list[str], clock_s: Floats, column: Column, order: str | None, warnings: list[str]
) -> Floats:
    readings = {text: date_readings(text) for text in texts if text}
    usual = [one for one in _ORDER_WORDS if all(one in found for found in readings.values())]
    orders = [order] if order else usual or ["ymd"]
    for text, found in readings.items():
        if orders[0] not in found:
            problem = (
                f"is not a date in the order {order}" if order else "and the others have no order in common"
            )
            raise InputError(f"the date {quote(text)} on line {column.lines[texts.index(text)]} {problem}")
    days = {}
    for one in orders:
        numbers = {text: (found[one] - _UNIX_EPOCH).days for text, found in readings.items()}
        days[one] = np.array([numbers.get(text, np.nan) for text in texts], np.float64)
    doubtful = [text for text, found in readings.items() if len({found[one] for one in orders}) > 1]
    # Nobody writes the month first with dots.
    if not doubtful or all(text.count(".") >= 2 for text in doubtful):
        return days[orders[0]]
    unbroken = [one for one in orders if _runs_through_midnight(days[one], clock_s)]
    if len(unbroken) == 1:
        warnings.append(
            f"Dates were read {_ORDER_WORDS[unbroken[0]]}, since only then do they run through midnight."
        )
        return days[unbroken[0]]
    raise InputError(
        f"the date {quote(doubtful[0])} on line {column.lines[texts.index(doubtful[0])]} may have the day or "
        "the month first: give --date-order dmy or --date-order mdy"
    )


def _runs_through_midnight(days: Floats, clock_s: Floats) -> bool:
    """Whether the date somewhere changes between two rows that are close in time."""
    known = np.isfinite(days + clock_s)
    steps_s = np.abs(np.diff(days[known] * DAY_S + clock_s[known]))
    return bool(np.any(steps_s[np.diff(days[known]) != 0] < _LONGEST_NIGHT_STEP_S))


def fill_down(values: Floats) -> Floats:
    """Repeat each value over the NaN under it, as a reader of the table does."""
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def through_midnights(clock_s: Floats, slack_s: float) -> Floats:
    """Return seconds from the first midnight, for times of day in either order of time.

    A step against that order is another day, unless it is shorter than `slack_s`.
    """
    known = np.isfinite(clock_s)
    steps_s = np.diff(clock_s[known])
    shortest_s = (steps_s + DAY_S / 2) % DAY_S - DAY_S / 2
    direction = -1 if np.sum(shortest_s < 0) > np.sum(shortest_s > 0) else 1
    days = np.cumsum(np.append(0, direction * steps_s < -slack_s)) * direction
    seconds = clock_s.copy()
    seconds[known] += (days - days.min())[: known.sum()] * DAY_S
    return seconds

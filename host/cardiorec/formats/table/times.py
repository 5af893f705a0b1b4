"""The time of each row: its date and time of day as written, and its seconds along a signal or series.

Dates with dots have the day first. Otherwise a day over 12 decides, or readings that run through midnight
into the next date. If neither does, `--date-order` is asked for.

A spreadsheet stores `12:30` as `12:30:00`, and Wattbike writes minutes, seconds and hundredths the same way.
`--time-unit` is asked for if an exercise test would last over three hours in steps of 15 s or more, or if the
heart rate or load would rise steadily for that long. Hundredths over 60 settle it without a flag. Minutes
whose two decimals never pass `.59` are read as minutes and seconds, with a warning.

A clock that wraps round to zero after a minute, an hour, 12 hours or a counter's 8, 16, 24 or 32 bits is
counted on upwards. Any other restart is refused. Dated rates are sorted, however they are listed.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone
from functools import cached_property

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.channels import in_memory
from cardiorec.formats.reading import DAY_S, LONGEST_DAYS, Reading, check_duration
from cardiorec.formats.table.cells import date_readings, is_missing, split_date_and_time
from cardiorec.formats.table.columns import Column, Roles
from cardiorec.formats.table.numbers import are_few, scaled
from cardiorec.formats.table.sampling import in_sequence, turns_of_a_clock
from cardiorec.formats.vocabulary import HOURS_MINUTES, MINUTES_SECONDS, SECONDS, known_unit
from cardiorec.recording import LazySamples

_UNIX_EPOCH = date(1970, 1, 1)
_UNIX_TIMES_S = (6e8, 4.2e9)  # 1989 to 2103
_SERIAL_DAYS = (29_000, 73_000)  # 1979 to 2099, as spreadsheets count
_SERIAL_OF_UNIX_EPOCH = 25_569  # 1970-01-01 in a spreadsheet
_LONGEST_NIGHT_STEP_S = 3 * 3600  # cuffs measure more often than this, even at night
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first"}

_LATEST_OWN_START_S = 600  # a table that starts later than this counts from midnight, or from some other zero
_STRAY_SPANS = 10  # a time this many lengths of the recording away from it, and over a day, is wrong
_FEWEST_IN_A_SITTING = 10  # so many such rows, in their order, were recorded on another day
_JITTER_S = 0.1  # well under any interval between beats
LONGEST_STEP_BACK_S = 6.0  # optical sensors send their intervals every 5 s
LONGEST_TEST_S = 3 * 3600  # no exercise test lasts longer
_SHORTEST_MISREAD_STEP_S = 15  # rows a quarter of a second apart, read 60 times too long
_FEWEST_ROWS = 20  # so many true decimals all stay under .60 once in 27,000 times
_HUNDREDTHS = lazy_pattern(r"(?:(\d\d?):)?(\d{1,4}):([0-5]\d):(\d\d)")
_ZONE_IN_HEADING = lazy_pattern(r"(?i)(?:utc|gmt) ?(?:([-+])(\d\d?)(?::?(\d\d))?)?\W*$")
_SHORTEST_BARE_STEP_S = 1.9e-4  # times without a unit that step by less are not seconds


@dataclass(frozen=True)
class Timestamps:
    """Each row's date and time of day as written, with NaN for a part that it lacks."""

    days: Floats  # since 1970
    clock_s: Floats
    utc_offset_s: Floats
    has_two_parts: Mask
    may_lack_half_day: Mask


def unix_scale(column: Column) -> float | None:
    """Return its counts in a second, if it holds the time since 1970 in its unit, or in s, ms, µs or ns."""
    scales = (round(1 / SECONDS.get(column.unit or "", 1)), 1, 1e3, 1e6, 1e9) if column.is_numeric else ()
    return next((scale for scale in scales if _all_within(column, _UNIX_TIMES_S, scale)), None)


def is_serial_date(column: Column) -> bool:
    """Tell whether the column's numbers could be dates, as a spreadsheet counts them in days."""
    return column.is_numeric and column.unit is None and _all_within(column, _SERIAL_DAYS)


def _all_within(column: Column, limits: tuple[float, float], scale: float = 1) -> bool:
    low, high = column.usual_range
    return limits[0] * scale < low and high < limits[1] * scale


def read_timestamps(dates: Column | None, times: Column | None, reading: Reading) -> Timestamps:
    """Either column may hold dates, times or both. The time column's time of day goes first."""
    columns = [column for column in (dates, times) if column is not None]
    row_count = len(columns[0].lines)
    days, clock_s, utc_offset_s = np.full((3, row_count), np.nan)
    stamps = Timestamps(days, clock_s, utc_offset_s, np.zeros(row_count, bool), np.ones(row_count, bool))
    day_texts = [""] * row_count
    for column in columns:
        if _take_numbers(column, stamps):
            column.checked(reading)
        else:
            _take_texts(column, stamps, day_texts, reading, keep_days=column is times)
    for column in columns:
        if zone := _ZONE_IN_HEADING.search(column.label):  # such as "Time (UTC+01:00)"
            sign, hours, minutes = zone.groups("0")
            offset_s = (-1 if sign == "-" else 1) * (3600 * int(hours) + 60 * int(minutes))
            stamps.utc_offset_s[np.isnan(stamps.utc_offset_s)] = offset_s
    if any(day_texts):
        stamps.days[:] = _resolve_days(day_texts, stamps.clock_s, columns[0], reading)
    return stamps


def _take_numbers(column: Column, stamps: Timestamps) -> bool:
    if per_second := unix_scale(column):
        seconds = column.values / per_second
        stamps.utc_offset_s[:], stamps.may_lack_half_day[:] = 0, False
    elif is_serial_date(column):
        seconds = np.round((column.values - _SERIAL_OF_UNIX_EPOCH) * DAY_S, 3)
    elif column.is_numeric and _all_within(column, (-1e-9, 1)):
        stamps.clock_s[:] = np.round(column.values * DAY_S, 3)  # a spreadsheet's time of day
        return True
    else:
        return False
    stamps.days[:], stamps.clock_s[:] = np.divmod(seconds.clip(0, _UNIX_TIMES_S[1]), DAY_S)
    return True


def _take_texts(
    column: Column, stamps: Timestamps, day_texts: list[str], reading: Reading, *, keep_days: bool
) -> None:
    unreadable = []
    for row, cell in column.filled_cells():
        day, clock = (found := split_date_and_time(cell)) or ("", None)
        unreadable += [] if found or is_missing(cell.replace(":", "")) else [row]
        if day and not (keep_days and day_texts[row]):
            day_texts[row] = day
        if clock is not None:
            stamps.clock_s[row], stamps.has_two_parts[row] = clock.seconds, clock.has_two_parts
            stamps.may_lack_half_day[row] = clock.may_lack_half_day
            if clock.utc_offset_s is not None:
                stamps.utc_offset_s[row] = clock.utc_offset_s
    column.pass_over(unreadable, "is not a date or a time", reading)


def _resolve_days(texts: list[str], clock_s: Floats, column: Column, reading: Reading) -> Floats:
    order = reading.options.date_order
    readings = {text: date_readings(text) for text in set(texts) - {""}}
    days = {}
    for one in [order] if order else [*_ORDER_WORDS, "ymd"]:
        numbers = {text: (found[one] - _UNIX_EPOCH).days for text, found in readings.items() if one in found}
        days[one] = np.array([numbers.get(text, np.nan) for text in texts], np.float64)
    most = max(np.isfinite(one).sum() for one in days.values())
    orders = [one for one in days if np.isfinite(days[one]).sum() == most]
    orders = [one for one in orders if one != "ymd"] or orders
    unfit = [row for row, text in enumerate(texts) if text and orders[0] not in readings[text]]
    column.pass_over(unfit, f"is not a date in the order {orders[0]}", reading)
    doubtful = [texts[row] for row in np.flatnonzero(np.abs(days[orders[0]] - days[orders[-1]]) > 0)]
    # Nobody writes the month first with dots.
    if not doubtful or all(text.count(".") >= 2 for text in doubtful):
        return days[orders[0]]
    unbroken = [one for one in orders if _runs_through_midnight(days[one], clock_s)]
    if len(unbroken) == 1:
        reading.warn(
            f"Dates were read {_ORDER_WORDS[unbroken[0]]}, since only then do they run through midnight."
        )
        return days[unbroken[0]]
    raise InputError(
        f"the date on line {column.lines[texts.index(doubtful[0])]} may have the day or "
        f"the month first: give {spell('date_order', 'dmy')} or {spell('date_order', 'mdy')}"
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
    seconds, steady_s = clock_s.copy(), clock_s[known := np.isfinite(clock_s)]
    shortest_s = (np.diff(steady_s) + DAY_S / 2) % DAY_S - DAY_S / 2
    direction = -1 if is_newest_first(shortest_s) else 1
    if are_few(1, len(steady_s)) and np.median(np.abs(shortest_s)) < _LONGEST_NIGHT_STEP_S / 2:
        # Among many rows that are close in time, a stray one starts no new day.
        steady_s = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(steady_s, 2, "edge"), 5), axis=1)
    days = np.cumsum(direction * np.diff(steady_s, prepend=steady_s[:1]) < -slack_s) * direction
    seconds[known] += (days - days.min(initial=0) + np.round((steady_s - clock_s[known]) / DAY_S)) * DAY_S
    return seconds


def is_newest_first(steps: Floats) -> bool:
    return bool(np.sum(steps < 0) > np.sum(steps > 0))


@dataclass(frozen=True)
class TimeAxis:
    column: Column
    stored: LazySamples  # in seconds; NaN for a row without a time
    has_unit: bool = True  # false: `seconds` are the column's bare numbers
    origin: datetime | None = None  # the moment at which `seconds` is zero

    @cached_property
    def seconds(self) -> Floats:
        return self.stored.read(0, self.stored.count)

    def with_seconds(self, seconds: Floats) -> "TimeAxis":
        return replace(self, stored=in_memory(seconds))

    def datetime_at(self, time_s: float) -> datetime | None:
        """Return the date and time at `time_s`, or None if the axis has no origin."""
        return self.origin + timedelta(seconds=round(time_s, 3)) if self.origin else None

    def unit_error(self) -> InputError:
        """Return the error that asks for the unit of the time column."""
        return InputError(
            f"{self.column.title} states no unit, and its steps do not tell it: "
            f"give {spell('time_unit', 's')}, ms or min"
        )

    def in_order(
        self, measured: Iterable[Column], slack_s: float, reading: Reading, *, may_sort: bool = False
    ) -> tuple["TimeAxis", Indexes]:
        """Return the axis with a clock that wraps counted on, and the rows to use, oldest first.

        A few rows that are far off, or out of order by over `slack_s`, are left out. More of them stay.
        """
        seconds, rows = self.seconds.copy(), np.flatnonzero(np.isfinite(self.seconds))
        if not len(rows):
            raise InputError(f"{self.column.title} holds no times")
        is_used = np.any([np.isfinite(column.values) for column in measured], axis=0)
        self.warn("Rows without a time were left out", np.flatnonzero(np.isnan(seconds) & is_used), reading)
        rows = rows[::-1] if is_newest_first(np.diff(seconds[rows])) else rows
        low, early, late, high = np.percentile(seconds[rows], [5, 25, 75, 95], method="nearest")
        reach_s = max(_STRAY_SPANS * (high - low), DAY_S)
        # If half of the rows lie within a day, those beyond the longest recording are wrong, however many.
        reach_s = min(reach_s, LONGEST_DAYS * DAY_S) if self.has_unit and late - early < DAY_S else reach_s
        is_far = np.abs(seconds[rows] - early) > reach_s
        is_in_order = (
            np.all(np.diff(seconds[rows]) >= -slack_s) and np.ptp(seconds[rows]) < LONGEST_DAYS * DAY_S
        )
        is_far &= not (is_in_order and is_far.sum() >= _FEWEST_IN_A_SITTING)
        self.warn("Rows with a time far from all others were left out", rows[is_far], reading)
        rows = rows[~is_far]
        turns = turns_of_a_clock(seconds[rows])
        self.warn("The clock starts again, and was counted on", rows[turns > 0], reading)
        seconds[rows] += np.cumsum(turns)
        if np.any(is_late := np.maximum.accumulate(seconds[rows]) - seconds[rows] > slack_s) and may_sort:
            self.warn("Rows that were out of order were sorted by time", rows[is_late], reading)
            rows = rows[np.argsort(seconds[rows], kind="stable")]
        elif is_late.any():
            neighbours_s = fill_down(np.where(in_sequence(seconds[rows]), seconds[rows], np.nan))
            is_astray = ~(np.abs(seconds[rows] - neighbours_s) <= slack_s)
            if are_few(int(is_astray.sum()), len(rows)) or (is_astray.sum() == 1 and len(rows) >= 10):
                self.warn("Rows that are out of order in time were left out", rows[is_astray], reading)
                rows = rows[~is_astray]
        return self.with_seconds(seconds), rows

    def times_from_start(
        self, rows: Indexes, slack_s: float, reading: Reading
    ) -> tuple[Floats, datetime | None]:
        """Return the rows' times, and the date at their zero. Stamps that run back a little are levelled."""
        times_s = np.maximum.accumulate(self.seconds[rows])
        back_s, first_s = times_s - self.seconds[rows], float(times_s[0])
        if np.any(is_late := back_s > slack_s):
            raise InputError(self.column.describe(int(rows[is_late][0]), "is out of order in time"))
        self.warn("Rows whose stamps step back were kept in place", rows[back_s > _JITTER_S], reading)
        if self.origin is None and 0 <= first_s <= _LATEST_OWN_START_S:
            first_s = 0.0
        elif self.origin is None:
            reading.warn(f"Times are counted from the first row, which the table has at {first_s:g} s.")
        check_duration(float(times_s[-1]) - first_s, f": keep only the rows of up to {LONGEST_DAYS} days")
        return times_s - first_s, self.datetime_at(first_s)

    def warn(self, what: str, rows: Indexes, reading: Reading) -> None:
        if len(rows):
            reading.warn(f"{what}: {len(rows)}, the first on line {self.column.lines[rows.min()]}.")


def read_time_axis(roles: Roles, reading: Reading) -> TimeAxis | None:
    """Return the rows' times from the time and date columns, or None if the table gives none."""
    times, dates = roles.get("time"), roles.get("date")
    column = times or dates
    if column is None:
        return None
    unit = (given := reading.options.time_unit) or column.stated_unit or known_unit(column.name)
    if column.is_numeric:
        return _numeric_axis(column, unit, reading, is_date=times is None)
    is_exercise = bool({"load", "breathing_rate"} & set(roles))
    if (seconds := _with_hundredths(column, reading, is_exercise=is_exercise)) is not None:
        return TimeAxis(column, in_memory(seconds))
    stamps = read_timestamps(dates, times, reading)
    if np.isnan(stamps.clock_s).all():
        return None
    clock_s, is_dated = stamps.clock_s, bool(np.isfinite(stamps.days).any())
    if not is_dated and _were_typed_as_minutes(column, stamps, reading, is_exercise=is_exercise):
        return TimeAxis(column, in_memory(clock_s / 60))
    if given not in (None, "h") and (is_dated or not stamps.has_two_parts.any()):
        reading.warn(f"{spell('time_unit', given)} was not used: {column.title} holds whole times.")
    if is_dated:
        return _dated_axis(column, stamps)
    if _counts_minutes(column, stamps, unit, is_exercise=is_exercise):
        clock_s = np.where(stamps.has_two_parts, clock_s / 60, clock_s)
    return TimeAxis(column, in_memory(through_midnights(clock_s, DAY_S / 2)))


def _numeric_axis(column: Column, unit: str | None, reading: Reading, *, is_date: bool) -> TimeAxis | None:
    numbers, per_second = column.checked(reading).stored, unix_scale(column)
    first = np.floor(column.usual_range[0])
    # A count since a device was switched on can be as large as a Unix time, but in another unit.
    if per_second and (unit not in SECONDS or np.isclose(SECONDS[unit] * per_second, 1)):
        origin = datetime.fromtimestamp(first := first // per_second, UTC)
        return TimeAxis(column, scaled(numbers, 1 / per_second, first * per_second), origin=origin)
    if unit is None and is_serial_date(column) and _counts_days(column, is_date=is_date):
        origin = datetime(1970, 1, 1) + timedelta(days=first - _SERIAL_OF_UNIX_EPOCH)
        return TimeAxis(column, scaled(numbers, DAY_S, first), origin=origin)
    if is_date:
        return None
    unit = unit if unit in SECONDS else column.unit
    if unit == "min" and _has_seconds_as_decimals(column.first_values):
        reading.warn(f"No decimals in {column.title} pass .59, so 1.30 was read as a minute and 30 seconds.")
        fractions, minutes = np.modf(column.values)
        return TimeAxis(column, in_memory(60 * minutes + np.round(100 * fractions)))
    if unit in SECONDS:
        return TimeAxis(column, scaled(numbers, SECONDS[unit]))
    return TimeAxis(column, numbers, has_unit=False)


def _has_seconds_as_decimals(minutes: Floats) -> bool:
    """True decimals would fill the last two fifths of each minute too."""
    hundredths = np.round(minutes[np.isfinite(minutes)] * 100, 6)
    seconds = hundredths % 100
    is_telling = len(np.unique(seconds)) >= 4 and np.ptp(hundredths) >= 300 and len(seconds) >= _FEWEST_ROWS
    return bool(is_telling and not np.any(hundredths % 1) and seconds.max() < 60)


def _with_hundredths(column: Column, reading: Reading, *, is_exercise: bool) -> Floats | None:
    """Return seconds if times such as 01:02:85 are minutes, seconds and hundredths, as Wattbike writes."""
    if not all(_HUNDREDTHS.fullmatch(cell) for _, cell in column.filled_cells()):
        return None
    found = map(_HUNDREDTHS.fullmatch, column.texts())
    parts = np.array([one.groups("0") if one else ("nan",) * 4 for one in found], np.float64)
    seconds: Floats = parts @ [3600, 60, 1, 0.01]
    as_hours_s, minutes = parts[:, 1:] @ [3600, 60, 1], parts[:, 1]
    # Hours do not start again after 59.
    wraps = np.any((minutes[:-1] == 59) & (minutes[1:] == 0))
    if wraps or np.any(parts[:, 0] > 0) or np.mean(parts[:, 3] > 60) > 0.1:
        reading.warn(f"The times in {column.title} were read as minutes, seconds and hundredths.")
        return seconds
    if not _may_be_minutes(as_hours_s[np.isfinite(as_hours_s)]):
        return None
    if reading.options.time_unit is None and is_exercise:
        raise _minutes_error(column, as_hours_s)
    return seconds if reading.options.time_unit == "min" else None


def _may_be_minutes(clock_s: Floats) -> bool:
    """Whether they last too long for a test, in long steps, and pass no midnight as times of day would."""
    steps_s = np.diff(clock_s)
    if not len(steps_s) or np.ptp(clock_s) <= LONGEST_TEST_S or np.any(np.abs(steps_s) > DAY_S / 2):
        return False
    return bool(np.median(np.abs(steps_s)) >= _SHORTEST_MISREAD_STEP_S)


def _minutes_error(column: Column, clock_s: Floats) -> InputError:
    either = f"{spell('time_unit', 'h')} or {spell('time_unit', 'min')}"
    problem = f"may be hours and minutes or minutes and seconds: give {either}"
    return InputError(column.describe(int(np.nanargmax(clock_s)), problem))


def too_fast_for_seconds(times: Floats) -> bool:
    """Tell whether the mean step is too short for these bare numbers to be taken as seconds."""
    return bool(np.ptp(times) < _SHORTEST_BARE_STEP_S * (len(times) - 1))


def _counts_days(column: Column, *, is_date: bool) -> bool:
    """Tell a spreadsheet's serial days from seconds since midnight, which have the same size."""
    values = column.first_values[np.isfinite(column.first_values)]
    return bool(np.any(values % 1) and (is_date or too_fast_for_seconds(values)))


def _were_typed_as_minutes(
    column: Column, stamps: Timestamps, reading: Reading, *, is_exercise: bool
) -> bool:
    """A spreadsheet stores 12:30 as 12:30:00, even where minutes and seconds were meant."""
    clock_s = stamps.clock_s[np.isfinite(stamps.clock_s)]
    if np.any(clock_s % 60) or stamps.has_two_parts.any():
        return False
    if reading.options.time_unit is not None:
        return reading.options.time_unit == "min"
    if _may_be_minutes(clock_s) and (is_exercise or column.stated_unit in ("min", MINUTES_SECONDS)):
        raise _minutes_error(column, stamps.clock_s)
    return False


def _dated_axis(column: Column, stamps: Timestamps) -> TimeAxis:
    days = fill_down(stamps.days)
    clock_s, whole = stamps.clock_s, np.flatnonzero(np.isfinite(days + stamps.clock_s))
    is_usual = np.abs(days[whole] - np.nanmedian(days)) <= LONGEST_DAYS
    first = int(whole[is_usual.argmax()]) if len(whole) else 0
    if np.nanmin(days) == np.nanmax(days):
        clock_s = through_midnights(clock_s, DAY_S / 2)
    offsets_s = np.nan_to_num(stamps.utc_offset_s)
    if abs(offsets_s[first]) >= DAY_S or not 0 < days[first] < 10**5:
        raise InputError(column.describe(first, "is not a possible moment of recording"))
    zone = timezone(timedelta(seconds=offsets_s[first])) if np.isfinite(stamps.utc_offset_s[first]) else None
    origin = datetime(1970, 1, 1, tzinfo=zone) + timedelta(days=days[first])
    seconds = (days - days[first]) * DAY_S + clock_s - (offsets_s - offsets_s[first])
    return TimeAxis(column, in_memory(seconds), origin=origin)


def _counts_minutes(column: Column, stamps: Timestamps, unit: str | None, *, is_exercise: bool) -> bool:
    """Whether times such as 12:30 are minutes and seconds, and not hours and minutes."""
    short, clock_s = stamps.has_two_parts, stamps.clock_s
    if not short.any():
        return False
    if unit in ("min", "s", MINUTES_SECONDS, "h", HOURS_MINUTES):
        return unit not in ("h", HOURS_MINUTES)
    if np.isfinite(clock_s[~short]).any():
        as_minutes = np.where(short, clock_s / 60, clock_s)
        return bool(np.nansum(np.abs(np.diff(as_minutes))) < np.nansum(np.abs(np.diff(clock_s))))
    if np.nanmax(clock_s) > DAY_S or is_exercise:
        return True
    if np.any(np.diff(clock_s) < -DAY_S / 2):
        return False
    raise _minutes_error(column, clock_s)

"""The time of day of cuff readings. Day and night rest on it, so a doubtful one is not used."""

import re
from dataclasses import replace

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.formats.limits import DAY_S
from cardiorec.formats.moments import Moments, fill_down, is_serial_date, read_moments, unix_times_s
from cardiorec.formats.names import means_elapsed
from cardiorec.formats.options import ReadOptions
from cardiorec.formats.people import Person
from cardiorec.formats.roles import Roles
from cardiorec.formats.table import TEXT, Column, Table
from cardiorec.formats.time_columns import holds_clock
from cardiorec.formats.units import SECONDS

_HOUR_S, _HALF_DAY_S = 3600, DAY_S / 2
_LONGEST_STEP_S = 6 * _HOUR_S  # after a longer one, half a day may have passed unseen
_DAWN_S = 6 * _HOUR_S
_FEWEST_TO_SEE_A_PATTERN = 6


def read_cuff_times(
    table: Table, roles: Roles, people: list[Person], options: ReadOptions, warnings: list[str]
) -> Moments | None:
    dates, times = roles.get("date"), roles.get("time")
    if times is not None:
        times = _as_times_of_day(times, options, warnings)
    column = times or dates
    moments = read_moments(dates, times, options.date_order, warnings) if column else None
    if column is None or moments is None or not np.any(moments.clock_s > 0):
        if moments is not None:
            moments.clock_s[:] = np.nan  # spreadsheets give a bare date the time of midnight
        if times is not None or not {"time"} & {*roles, *options.columns}:
            _explain_no_times(table, roles, warnings)
        return moments
    if np.any(moments.utc_offset_s == 0):
        warnings.append("The times are in UTC, so day and night are those of UTC.")
    for person in people:
        rows = person.rows[np.isfinite(moments.clock_s[person.rows])]
        if "time" not in options.columns and _may_count_from_start(moments, rows):
            if moments.clock_s[rows].max() > DAY_S:
                moments.clock_s[rows] = np.nan
                warnings.append(_elapsed_warning(column))
            else:
                warnings.append(
                    f"The times in {column.title} start at 00:00, and were read as times of day. "
                    "If they count from the start, day and night are wrong: give --column time=none."
                )
        elif _lacks_half_days(moments, rows):
            moments.clock_s[rows] = _with_half_days(moments, rows, column, warnings)
    return moments


def _explain_no_times(table: Table, roles: Roles, warnings: list[str]) -> None:
    used = {column.number for column in roles.values()}
    if clock := next((one for one in table.columns if one.number not in used and holds_clock(one)), None):
        warnings.append(
            f"The times in {clock.title} were not used. "
            f"If they are those of the readings, give --column time={clock.number}."
        )
    elif {"date", "time"} & set(roles):
        warnings.append("The readings have no time of day.")


def _elapsed_warning(column: Column) -> str:
    return (
        f"The times in {column.title} seem to count from the start, so they cannot tell day from night "
        f"and were not used. If they are times of day, give --column time={column.number}."
    )


def _as_times_of_day(column: Column, options: ReadOptions, warnings: list[str]) -> Column | None:
    """Return the column in a form that `read_moments` takes; None if it holds no times of day."""
    if column.is_numeric:
        return _numbers_as_times(column, options, warnings)
    if not any(map(str.isdecimal, "".join(column.texts()))):
        warnings.append(f"The words in {column.title} are not times of day, and were not used.")
        return None
    if means_elapsed(column.label) and "time" not in options.columns:
        warnings.append(_elapsed_warning(column))
        return None
    return column


def _numbers_as_times(column: Column, options: ReadOptions, warnings: list[str]) -> Column | None:
    if unix_times_s(column) is not None or is_serial_date(column):
        return column
    is_elapsed = means_elapsed(column.label) and "time" not in options.columns
    if (options.time_unit or column.unit) not in SECONDS and not is_elapsed:
        values, cells = column.numbers([]), column.texts()
        if np.nanmax(values) < 1 and any(len(cell) > len("0.00") for cell in cells):
            return column
        if _are_decimal_hours(values[np.isfinite(values)]):
            warnings.append(f"The times in {column.title} were read as decimal hours: 8.50 is 08:30.")
            return replace(column, pieces=[values / 24])
        # 0830, 8.30 or 083000; the leading zero or the dot shows that these are not counts.
        clocks = [re.fullmatch(r"([01]?\d|2[0-3])\.?([0-5]\d)([0-5]\d)?", cell) for cell in cells]
        is_marked = any(cell.startswith("0") or "." in cell for cell in cells)
        if is_marked and all(clock or not cell for clock, cell in zip(clocks, cells, strict=True)):
            texts = [":".join(clock.groups("00")) if clock else "" for clock in clocks]
            return replace(column, pieces=[np.array(texts, TEXT)])
    warnings.append(f"The numbers in {column.title} are not times of day, and were not used.")
    return None


def _are_decimal_hours(values: Floats) -> bool:
    """Whether they are quarters of hours that run through midnight, as only times of day do."""
    are_quarters = np.all((values % 0.25 == 0) & (values >= 0) & (values < 24))
    passes_midnight = np.any(np.abs(np.diff(values)) > 18)
    return bool(are_quarters and passes_midnight and np.sum(values % 1 > 0) >= _FEWEST_TO_SEE_A_PATTERN)


def _may_count_from_start(moments: Moments, rows: Indexes) -> bool:
    """Whether undated times start at the stroke of midnight, or start near it and pass 24 hours."""
    clock_s = moments.clock_s[rows]
    if len(rows) < _FEWEST_TO_SEE_A_PATTERN or np.isfinite(moments.days[rows]).any():
        return False
    first_s, steps_s = min(clock_s[0], clock_s[-1]), np.diff(clock_s)
    starts_there = np.sign(np.median(steps_s)) == (1 if first_s == clock_s[0] else -1)
    return bool(starts_there and (first_s == 0 or (first_s < _HOUR_S and clock_s.max() > DAY_S)))


def _lacks_half_days(moments: Moments, rows: Indexes) -> bool:
    """Whether the hours all lie from 1 to 12, and start again within a day."""
    clock_s, days = moments.clock_s[rows], fill_down(moments.days)[rows]
    if not np.all(moments.may_lack_half_day[rows] & (clock_s >= _HOUR_S) & (clock_s < 13 * _HOUR_S)):
        return False
    is_dated = bool(np.isfinite(days).any())
    steps_s = np.diff(clock_s)[np.diff(np.nan_to_num(days)) == 0]
    is_long = np.abs(steps_s) > (_HOUR_S if is_dated else _LONGEST_STEP_S)
    # A diary's 8:00 and then 2:00 runs against its dates.
    against_dates = is_dated and clock_s.min() < _DAWN_S and np.any(steps_s * (days[-1] - days[0]) < 0)
    return bool(np.any(is_long) and (against_dates or (np.any(steps_s > 0) and np.any(steps_s < 0))))


def _with_half_days(moments: Moments, rows: Indexes, column: Column, warnings: list[str]) -> Floats:
    """Return 24-hour times if the change of date shows which twelve o'clock is midnight, and else NaN."""
    dial_s, days = moments.clock_s[rows] % _HALF_DAY_S, fill_down(moments.days)[rows]
    for direction in (1, -1):
        steps_s = direction * np.diff(dial_s) % _HALF_DAY_S
        for first_s in (dial_s[0], dial_s[0] + _HALF_DAY_S):
            day_counts, clock_s = np.divmod(first_s + direction * np.cumsum(np.append(0, steps_s)), DAY_S)
            if steps_s.max() < _LONGEST_STEP_S and day_counts.any() and np.all(day_counts == days - days[0]):
                warnings.append(f"The times in {column.title} lack AM and PM, which the change of date told.")
                return np.asarray(clock_s)
    warnings.append(
        f"The times in {column.title} seem to lack AM and PM, so they cannot tell day from night "
        "and were not used. Add AM and PM, beside them or in a column, or write 24-hour times."
    )
    return np.full(len(rows), np.nan)

"""The days of cuff readings that have no dates. Times of day alone cannot tell how many have passed."""

from dataclasses import replace

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.formats.limits import DAY_S
from cardiorec.formats.moments import Moments, fill_down
from cardiorec.formats.names import means_day, role_of
from cardiorec.formats.people import Person
from cardiorec.formats.table import Table
from cardiorec.formats.time_columns import holds_dates

_LATEST_DAY = 10_000


def with_counted_days(table: Table, people: list[Person], moments: Moments, warnings: list[str]) -> Moments:
    """Take the days from a column such as Day 1, 2, 3, or else name one that may tell them."""
    unknown = [one for one in table.columns if role_of(one.name) is None and len(set(one.texts())) > 1]
    day_columns = [column for column in unknown if means_day(column.name)]
    for column in day_columns:
        numbers = fill_down(column.numbers([]))
        if all(_count_days(numbers[one.rows], moments.clock_s[one.rows]) for one in people):
            days = moments.days.copy()
            for person in people:
                days[person.rows] = numbers[person.rows] - numbers[person.rows].min()
            return replace(moments, days=days)
    if dates := next(filter(holds_dates, unknown), None):
        warnings.append(
            f"The dates in {dates.title} were not used. "
            f"If they are those of the readings, give --column date={dates.number}."
        )
    elif day_columns:
        warnings.append(
            f"The days were told from the times alone: {day_columns[0].title} holds neither whole dates "
            "nor numbers that count on at midnight."
        )
    return moments


def _count_days(numbers: Floats, clock_s: Floats) -> bool:
    """Not so for 1 by day and 0 by night, the day of the month into the next, or days from noon to noon."""
    if not np.all((numbers % 1 == 0) & (np.abs(numbers) < _LATEST_DAY)):
        return False
    steps, steps_s = np.diff(numbers), np.diff(clock_s)
    is_flag = set(numbers) == {0, 1} and np.any(steps * steps_s > 0)
    if is_flag or np.any(clock_s > DAY_S):
        return False
    return _keep_one_direction(steps) and _keep_one_direction(steps_s[steps == 0])


def _keep_one_direction(steps: Floats) -> bool:
    return not (np.any(steps > 0) and np.any(steps < 0))

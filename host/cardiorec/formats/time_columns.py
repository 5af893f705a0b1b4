"""Columns that hold times, or a part of them, though no known heading says so."""

import re
from dataclasses import replace

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.formats.limits import DAY_S
from cardiorec.formats.moments import unix_times_s
from cardiorec.formats.names import kind_of, name_key, role_of
from cardiorec.formats.numbers import is_missing
from cardiorec.formats.spellings import split_moment
from cardiorec.formats.table import TEXT, Column, Table
from cardiorec.formats.units import SECONDS

_HALF_DAYS = {"am": "AM", "a": "AM", "pm": "PM", "p": "PM"}
_TIME_WORD = re.compile(r"time|zeit|время", re.IGNORECASE)
_SAME_LENGTH = 0.02


def holds_clock(column: Column) -> bool:
    """Whether it holds times such as 12:30, and more than one."""
    cells = {cell for cell in column.first_cells() if not is_missing(cell)}
    return len(cells) > 1 and all(":" in cell and split_moment(cell) for cell in cells)


def holds_dates(column: Column) -> bool:
    cells = {cell for cell in column.first_cells() if not is_missing(cell)}
    return bool(cells) and all((found := split_moment(cell)) and found[0] for cell in cells)


def is_row_index(column: Column) -> bool:
    """Whether it numbers the rows without a heading, as pandas and R do, even after some were dropped."""
    if column.name or column.unit or not column.is_numeric:
        return False
    steps = _steps(column)
    return bool(np.all(steps % 1 == 0) and np.all(steps >= 1) and np.any(steps == 1))


def skipping_index(table: Table, taken: set[int]) -> Column | None:
    first = table.columns[0]
    is_free = len(table.columns) > 1 and first.number not in taken
    return first if is_free and is_row_index(first) and not _counts_rows(first) else None


def with_half_days(table: Table, times: Column) -> Column:
    """Join a column of AM and PM to the times."""
    halves = next(filter(_holds_half_days, table.columns), None)
    if halves is None or halves is times:
        return times
    cells = times.texts()
    clocks = [found[1] for cell in cells if (found := split_moment(cell))]
    # Beside 24-hour times or bare dates, the column names the morning's or the evening's session.
    if any(clock is None or clock.seconds >= DAY_S * 13 / 24 for clock in clocks):
        return times
    joined, half = [], ""
    for cell, written in zip(cells, halves.texts(), strict=True):
        half = _HALF_DAYS.get(name_key(written), half)
        joined.append(f"{cell} {half}".strip() if cell[-1:].isdecimal() else cell)
    return replace(times, pieces=[np.array(joined, TEXT)])


def _holds_half_days(column: Column) -> bool:
    keys = {name_key(cell) for cell in column.first_cells()} - {""}
    # A lone letter may stand for anything.
    return bool(keys) and keys <= (set(_HALF_DAYS) if name_key(column.label) == "ampm" else {"am", "pm"})


def find_time(
    table: Table, taken: set[int], dates: Column | None, intervals: Column | None, warnings: list[str]
) -> Column | None:
    """Find the time among the columns that are not `taken`, by its place and its values."""
    filled = [column for column in table.columns if next(column.filled_cells(), None)]
    if len(filled) > 1 and filled[1].label and _is_no_more_than_an_index(filled[0]):
        del filled[0]
    if len(filled) < 2 or (dates is not None and holds_clock(dates)):
        return None
    free = [one for one in filled if one.number not in taken and role_of(one.name) is None]
    if dates is None and filled[0] in free and not filled[0].name and _is_unnamed_time(filled[0]):
        return filled[0]
    place = dates.number + 1 if dates else filled[0].number
    for column in free:
        if holds_clock(column):
            is_time = column.number == place or intervals is not None
        else:
            is_time = dates is None and _counts_time(column, intervals)
        if is_time:
            warnings.append(f"The times were taken from {column.title}; --column time=none leaves them out.")
            return column
    rising = next((one for one in free if _rises(one) and not is_row_index(one)), None)
    if intervals is not None and rising and not _counts_rows(rising):
        warnings.append(
            f"The intervals were joined end to end. If {rising.title} holds their times, "
            f"give --column time={rising.number}, so that lost beats show."
        )
    return None


def _is_no_more_than_an_index(column: Column) -> bool:
    # Sorting leaves an index in any order.
    is_bare = not column.label and column.is_numeric and not _is_unnamed_time(column)
    return is_bare or role_of(column.name) == "counter"


def _is_unnamed_time(column: Column) -> bool:
    if not column.is_numeric:
        return ":" in next(column.filled_cells())[1]
    return _rises(column) and not is_row_index(column)


def _steps(column: Column) -> Floats:
    return np.diff(column.numbers([]))


def _rises(column: Column) -> bool:
    steps = _steps(column)
    return column.is_numeric and bool(np.any(steps > 0)) and not np.any(steps < 0)


def _counts_rows(column: Column) -> bool:
    return column.unit is None and bool(np.all(_steps(column) == 1))


def _counts_time(column: Column, intervals: Column | None) -> bool:
    if kind_of(column.name, column.unit) != "other" or not _rises(column):
        return False
    if column.unit in SECONDS or unix_times_s(column) is not None:
        return intervals is not None or bool(_TIME_WORD.search(column.name))
    if intervals is None or _counts_rows(column):
        return False
    # Times of beats step by the intervals, in the same unit or in another.
    steps, lengths = _steps(column), intervals.numbers([])
    return any(
        np.mean(np.abs(steps * scale - some) < _SAME_LENGTH * some) > 0.5
        for scale in (1, 1e3, 1e-3)
        for some in (lengths[1:], lengths[:-1])
    )

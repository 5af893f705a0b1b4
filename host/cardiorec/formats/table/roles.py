"""Deciding what each column of a table holds, by the user's word or else by name, unit and values.

- "RR" is intervals in s or ms, a breathing rate from 4 to 100 a minute, or a pressure such as `120/80`.
- "Pulse" is a rate when rows are 0.2 s or more apart. In any format it is also a rate when its median is 25
  to 250, and it either changes at most three times a second or stands beside a wave such as "Pleth".
- Without an ECG or a pulse wave, a channel of heart or pulse rates gives the heart rate.
- A column under an unknown heading is the time if it holds clock times and comes first or follows the date.
  Row numbers before it do not count. Beside intervals, so is any that holds clock times, rises in a unit of
  time, or steps by the intervals.
- "Day", "Tag" or "День" is the date if it holds dates.
- Under a heading with both words, such as `Wake_Sleep`, the code that falls at night is taken for sleep.
- A column of only zeros, as exercise carts write for an unconnected sensor, is not used.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import takewhile

import numpy as np

from cardiorec.core.arrays import Indexes
from cardiorec.core.errors import InputError, spell, spell_column
from cardiorec.core.text import lazy_pattern
from cardiorec.formats import vocabulary
from cardiorec.formats.reading import DAY_S, Reading, find_choice, list_names
from cardiorec.formats.table.cells import is_missing, split_date_and_time
from cardiorec.formats.table.columns import CELLS_TO_TELL, Column, Roles, Table
from cardiorec.formats.table.grid import PRESSURE_PAIR
from cardiorec.formats.table.numbers import are_few
from cardiorec.formats.table.times import unix_scale
from cardiorec.formats.vocabulary import PER_MINUTE, ROLE_UNITS, SECONDS, known_unit, name_key, role_of

_BREATHS_A_MINUTE = (4, 100)  # a human's median, from slow breathing to hard exercise
_CUFF_MMHG = (30, 260)  # the median of systolic or diastolic readings
_PRESSURES = {"pressure", "systolic", "diastolic"}
_MUST_BE_ALONE = {*_PRESSURES, "heart_rate", "intervals", "breathing_rate"}
_BESIDE_A_PRESSURE = ("time", "date", "heart_rate", "pulse_rate")
_NO_COLUMN = "none"
_LOWEST_DIASTOLIC_MMHG = 32  # above any day of a month, to tell 120/80 from a date

_HALF_DAYS = {"am": "AM", "a": "AM", "pm": "PM", "p": "PM"}
# In ms or s. A bare comma is no separator, since it may be a decimal mark.
_INTERVAL = lazy_pattern(r"\d{3,4}(?:\.\d+)?|\d\.\d+")
_INTERVALS = lazy_pattern(
    r"[\[(](?:@(?:[ ,;]+@)*,?)?[\])]|@(?:(?:[ ;|]+|, )@)+".replace("@", f"(?:{_INTERVAL.pattern})")
)
_CELLS_TO_SEE_A_LIST = 2000  # a slow heart seldom beats twice between two reports
_TIME_WORDS = ("time", "zeit", "время")
_SAME_LENGTH = 0.02  # the share by which a step in time may differ from its interval

# A study's code, such as P07 or subject-12. "Anna2", "JS1970", a birth date and a hospital's number are none.
_CODE = lazy_pattern(
    r"([^\W\d_]|id|pt|vp|hc|no|nr|pat|sub|subj|subject|patient|person|proband|user|case|ctrl|control|athlete)?"
    r"[-_ #]?(\d{1,4}|0\d{4})([-_]\d{1,2})?[^\W\d_]?|\w",
    re.IGNORECASE,
)
_ROW_IDS = ("id", "recordid")


def with_plain_headings(table: Table, reading: Reading) -> Table:
    """Name the columns whose meaning shows only beside others. They keep their labels."""
    changed: list[Column] = []
    table = _with_a_row_for_each_interval(table)
    for sign, meanings in vocabulary.HEADINGS_OF_PROGRAMS.items():
        found = {table.find(label): name for label, name in meanings.items() if table.find(sign)}
        changed += [replace(column, name=name) for column, name in found.items() if column]
    for role, headings in vocabulary.PARTS_OF_MOMENTS.items():
        parts = [one for one in takewhile(bool, (table.find(*one.split()) for one in headings)) if one]
        if len(parts) >= (3 if role == "date" else 2) and parts[0].is_numeric:
            cells = zip(*([cell.removesuffix(".0") for cell in part.texts()] for part in parts), strict=True)
            texts = [(":" if role == "time" else "-").join(row) * all(row) for row in cells]
            texts = [f"20{one}" if one[2:3] == "-" else one for one in texts]  # a year of two digits
            changed += [replace(part, name="index") for part in parts[1:]]
            changed.append(replace(parts[0].with_texts(texts), name=role, stated_unit=None))
    # Apple Health lists all its measurements under one another.
    if (values := table.find("value")) and (types := table.find("type")):
        meant = [role_of(one.removeprefix("HKQuantityTypeIdentifier")) for one in types.texts()]
        if len(rows := np.flatnonzero(np.array(meant) == "heart_rate")):
            changed.append(replace(values, name="heart rate"))
            if len(rows) < len(meant):
                reading.warn(f"Rows that hold no heart rate were left out: {len(meant) - len(rows):,}.")
                return with_plain_headings(table.take(rows), reading)
    return replace(table, columns=list({one.number: one for one in [*table.columns, *changed]}.values()))


def _with_a_row_for_each_interval(table: Table) -> Table:
    """A strap sends its latest intervals together, and scripts save them in one cell, as [812, 790]."""
    for place, column in enumerate(table.columns):
        cells = column.first_cells(_CELLS_TO_SEE_A_LIST) if role_of(column.name) == "intervals" else []
        if any(_INTERVAL.search(one) and _INTERVALS.fullmatch(one) for one in cells):
            # An empty list is no missing beat, so its row stays only for what else it has at its time.
            none = [""] if any(role_of(one.name) == "time" for one in table.columns) else []
            lists = [
                _INTERVAL.findall(one) or none if _INTERVALS.fullmatch(one) else [one]
                for one in column.texts()
            ]
            columns = list(table.take(np.repeat(np.arange(len(lists)), list(map(len, lists)))).columns)
            columns[place] = columns[place].with_texts([one for each in lists for one in each])
            return replace(table, columns=columns)
    return table


def assign_roles(table: Table, channel_numbers: set[int], reading: Reading) -> Roles:
    """`channel_numbers` are the columns that the user has named as waveforms."""
    roles = {
        role: table.columns[find_choice(choice, table.spellings, spell_column(role))]
        for role, choice in reading.options.columns.items()
        if str(choice).casefold() != _NO_COLUMN
    }
    taken = channel_numbers | {column.number for column in roles.values()}
    candidates = _candidates(table, roles)
    named = {*roles, *candidates}
    is_cuff = bool(_PRESSURES & named) and not {"load", "breathing_rate", "intervals"} & named
    for role, columns in candidates.items():
        free = [one for one in columns if one.number not in taken]
        if free and role not in reading.options.columns:
            roles[role] = _choose(role, free, is_cuff=is_cuff)
    settled = {*roles, *reading.options.columns}
    if "breathing_rate" not in settled and {"heart_rate", "intervals"} & set(roles):
        # Beside a heart rate, "Resp" is a rate too, if its values are.
        found = [one for one in table.columns if vocabulary.means_breathing(one.name)]
        if rate := next((one for one in found if one.number not in taken and _fit_breathing(one)), None):
            roles["breathing_rate"] = rate
    if "time" not in settled:
        taken |= {column.number for column in roles.values()}
        has_index = len(table.columns) > 1 and 1 not in taken and is_row_index(index := table.columns[0])
        if time := find_time(table, taken, roles.get("date"), roles.get("intervals"), reading):
            roles["time"] = time
        elif not is_cuff and "date" not in roles and has_index and not _counts_rows(index):
            # Only the user can say what a step of the index is in time.
            if reading.options.time_unit or (reading.options.rate and "intervals" not in roles):
                roles["time"] = index
            else:
                reading.warn(
                    f"The row numbers in {index.title} skip some, and the rows were joined end to end. "
                    f"If they are times, give {spell('time_unit')}."
                )
    if (role := "time" if "time" in roles else "date") in roles:
        roles[role] = with_half_days(table, roles[role])
    return roles


def _candidates(table: Table, given: Roles) -> dict[str, list[Column]]:
    """Return the columns that may fill each role, with the pressures first."""
    suggested = {column: _suggested_role(column) for column in table.columns}
    if _PRESSURES & {*suggested.values(), *given}:
        for column, role in suggested.items():
            if role is None and (meant := vocabulary.role_on_an_occasion(column.name)) in _BESIDE_A_PRESSURE:
                suggested[column] = _if_it_fits(meant, column)
    found: dict[str, list[Column]] = {}
    for column, role in sorted(suggested.items(), key=lambda item: item[1] not in _PRESSURES):
        if role is not None:
            found.setdefault(role, []).append(column)
    # A diary may have several sets of columns side by side; the chosen pressure brings its own set.
    for role in sorted(_PRESSURES & set(given)):
        if given[role] in (rivals := found.get(role, [])):
            place = rivals.index(given[role])
            found = {
                other: [columns[place]] if len(columns) == len(rivals) else columns
                for other, columns in found.items()
            }
    if "pressure" in given:
        return {role: columns for role, columns in found.items() if role not in _PRESSURES}
    if {"systolic", "diastolic"} <= {*found, *given}:
        found.pop("pressure", None)
    return found


def _suggested_role(column: Column) -> str | None:
    role = role_of(column.name) or (role_of(column.label) if column.label.startswith(column.name) else None)
    if role == "person" and column.label.endswith(":"):
        return None  # the first of a list of details beside the table
    if role is None and (meant := vocabulary.role_on_an_occasion(column.name)) in _PRESSURES:
        role = meant
    # "Data" is the date in Italian, Portuguese and Polish.
    if (vocabulary.means_day(column.name) or name_key(column.name) == "data") and holds_dates(column):
        return "date"
    if role is None and _holds_pressure_pairs(column):
        return "pressure"
    if role == "pressure" or name_key(column.name) == "rr":
        # In German, RR is also the blood pressure, after Riva-Rocci.
        if any(PRESSURE_PAIR.fullmatch(cell) for cell in column.first_cells()):
            return "pressure"
        is_breathing = column.unit == PER_MINUTE or _fit_breathing(column)
        role = None if role == "pressure" else "breathing_rate" if is_breathing else "intervals"
    if name_key(column.name) in ("upper", "lower") and not _fits_a_cuff(column):
        return None  # such as two belts, or the limits of a range
    if name_key(column.name) == "work" and column.unit != "W":
        return None
    return _if_it_fits(role, column)


def _fits_a_cuff(column: Column) -> bool:
    values = column.first_values[column.first_values > 0]
    return bool(len(values) and _CUFF_MMHG[0] <= np.median(values) <= _CUFF_MMHG[1] and not any(values % 1))


def _holds_pressure_pairs(column: Column) -> bool:
    pairs = [PRESSURE_PAIR.fullmatch(cell) for cell in column.first_cells()]
    # A date such as 13/03 has no such size.
    fitting = [pair for pair in pairs if pair and int(pair[1]) > int(pair[2]) >= _LOWEST_DIASTOLIC_MMHG]
    return 2 * len(fitting) > min(len(column.lines), CELLS_TO_TELL)


def _if_it_fits(role: str | None, column: Column) -> str | None:
    if role in ("time", "date"):
        return role if next(column.filled_cells(), None) else None
    if role not in ROLE_UNITS:
        return role if role and not column.is_empty else None
    # Carts export every column they know, with zeros where nothing was connected.
    has_values = bool(np.any(np.abs(column.extremes) > 0))
    return role if has_values and _unit_fits(role, column.unit) else None


def _unit_fits(role: str, unit: str | None) -> bool:
    if unit is None or unit in ROLE_UNITS[role]:
        return True
    # Brackets also hold remarks, as in "HR (chest strap)"; but a load in kcal or km/h is no power.
    return role != "load" and known_unit(unit) is None and "/" not in unit and "²" not in unit


def _fit_breathing(column: Column) -> bool:
    values = column.first_values
    if np.any(values < 0) or not np.any(values > 0) or not _unit_fits("breathing_rate", column.unit):
        return False
    return bool(_BREATHS_A_MINUTE[0] <= np.median(values[values > 0]) <= _BREATHS_A_MINUTE[1])


def _choose(role: str, columns: list[Column], *, is_cuff: bool) -> Column:
    if role in _MUST_BE_ALONE and any(one.texts() != columns[0].texts() for one in columns[1:]):
        otherwise = ", or put all readings under one another" if role in _PRESSURES else ""
        raise InputError(
            f"{list_names([one.shown_label for one in columns])} may each be the {role.replace('_', ' ')} "
            f"column: choose one, as with {spell_column(role, columns[0].number)}{otherwise}"
        )
    if role == "time":
        # "Time of day" may hold words such as "Morning".
        columns = [one for one in columns if any(map(str.isdecimal, "".join(one.first_cells())))] or columns
    if role == "time" and is_cuff:
        return min(columns, key=lambda column: (vocabulary.means_elapsed(column.label), column.is_numeric))
    if role == "time":
        return next((column for column in columns if column.stated_unit in SECONDS), columns[0])
    if role == "person":
        # An ID that never repeats numbers the rows, and a name that never changes may be the account's.
        counts = {column: len(set(column.texts())) for column in columns}
        return min(columns, key=lambda column: (counts[column] == len(column.lines), counts[column] == 1))
    return columns[0]


def holds_clock(column: Column) -> bool:
    """Whether it holds times such as 12:30, and more than one."""
    cells = {cell for cell in column.first_cells() if not is_missing(cell)}
    return len(cells) > 1 and all(":" in cell and split_date_and_time(cell) for cell in cells)


def holds_dates(column: Column) -> bool:
    """Tell whether all of the column's first cells that are filled have a date."""
    cells = {cell for cell in column.first_cells() if not is_missing(cell)}
    return bool(cells) and all((found := split_date_and_time(cell)) and found[0] for cell in cells)


def is_row_index(column: Column) -> bool:
    """Whether it numbers the rows without a heading, as pandas and R do, even after some were dropped."""
    if column.name or column.unit or not column.is_numeric:
        return False
    steps = np.diff(column.first_values)
    return bool(np.all(steps % 1 == 0) and np.all(steps >= 1) and np.any(steps == 1))


def with_half_days(table: Table, times: Column) -> Column:
    """Join a column of AM and PM to the times."""
    halves = next(filter(_holds_half_days, table.columns), None)
    if halves is None or halves is times:
        return times
    cells = times.texts()
    clocks = [found[1] for cell in cells if (found := split_date_and_time(cell))]
    # Beside 24-hour times or bare dates, the column names the morning's or the evening's session.
    if any(clock is None or clock.seconds >= DAY_S * 13 / 24 for clock in clocks):
        return times
    joined, half = [], ""
    for cell, written in zip(cells, halves.texts(), strict=True):
        half = _HALF_DAYS.get(name_key(written), half)
        joined.append(f"{cell} {half}".strip() if cell[-1:].isdecimal() else cell)
    return times.with_texts(joined)


def _holds_half_days(column: Column) -> bool:
    keys = {name_key(cell) for cell in column.first_cells()} - {""}
    # A lone letter may stand for anything.
    return bool(keys) and keys <= (set(_HALF_DAYS) if name_key(column.label) == "ampm" else {"am", "pm"})


def find_time(
    table: Table, taken: set[int], dates: Column | None, intervals: Column | None, reading: Reading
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
            reading.warn(
                f"The times were taken from {column.title}; {spell_column('time', 'none')} leaves them out."
            )
            return column
    rising = next((one for one in free if rises(one) and not is_row_index(one)), None)
    if intervals is not None and rising and not _counts_rows(rising):
        reading.warn(
            f"The intervals were joined end to end. If {rising.title} holds their times, "
            f"give {spell_column('time', rising.number)}, so that lost beats show."
        )
    return None


def _is_no_more_than_an_index(column: Column) -> bool:
    # Sorting leaves an index in any order.
    is_bare = not column.label and column.is_numeric and not _is_unnamed_time(column)
    return is_bare or role_of(column.name) == "counter"


def _is_unnamed_time(column: Column) -> bool:
    if not column.is_numeric:
        return ":" in next(column.filled_cells())[1]
    return rises(column) and not is_row_index(column)


def rises(column: Column) -> bool:
    steps = np.diff(column.first_values)
    return column.is_numeric and bool(np.any(steps > 0)) and are_few(int(np.sum(steps < 0)), len(steps))


def _counts_rows(column: Column) -> bool:
    return column.unit is None and bool(np.all(np.diff(column.first_values) == 1))


def _counts_time(column: Column, intervals: Column | None) -> bool:
    if column.kind != "other" or not rises(column):
        return False
    if column.unit in SECONDS or unix_scale(column):
        return intervals is not None or any(word in name_key(column.name) for word in _TIME_WORDS)
    if intervals is None or _counts_rows(column):
        return False
    # Times of beats step by the intervals, in the same unit or in another.
    steps, lengths = np.diff(column.first_values), intervals.first_values
    return any(
        np.mean(np.abs(steps * scale - some) < _SAME_LENGTH * some) > 0.5
        for scale in (1, 1e3, 1e-3)
        for some in (lengths[1:], lengths[:-1])
    )


@dataclass(frozen=True)
class Person:
    label: str  # safe to show: a code from the table, or a number in place of a name
    written: str
    rows: Indexes


def find_people(column: Column | None, row_count: int, reading: Reading) -> list[Person]:
    """Return the people in a table, or the one chosen. An empty cell continues the person above."""
    groups: dict[str, list[int]] = {}
    spellings: dict[str, str] = {}
    current = ""
    for row, cell in enumerate(column.texts() if column else ()):
        current = spellings.setdefault(_same_person(cell), cell) if cell else current
        groups.setdefault(current, []).append(row)
    numbers_rows = len(groups) == row_count > 1 and name_key(column.name if column else "") in _ROW_IDS
    if column is None or (numbers_rows and "person" not in reading.options.columns):
        if reading.options.person is not None:
            raise InputError(
                f"{spell('person')} is given, but no column tells people apart: "
                f"name it with {spell_column('person')}"
            )
        return [Person("", "", np.arange(row_count))]

    are_codes = all(_CODE.fullmatch(written) for written in groups if written)
    people = [
        Person(written if are_codes else str(number) if len(groups) > 1 else "", written, np.array(rows))
        for number, (written, rows) in enumerate(groups.items(), 1)
    ]
    if reading.options.person is None:
        return people
    wanted = _same_person(str(reading.options.person))
    chosen = [one for one in people if wanted == _same_person(one.written)]
    if chosen := chosen or [one for one in people if wanted == one.label]:
        return chosen
    labels = list_names([one.label for one in people])
    raise InputError(f"{reading.options.person!r}, given to {spell('person')}, is none of {labels}")


@lru_cache(maxsize=1024)
def _same_person(text: str) -> str:
    """Spreadsheets turn 007 into 7 or 7.0."""
    whole, _, decimals = text.strip().replace(",", ".").partition(".")
    is_number = whole.isdecimal() and not decimals.strip("0")
    return whole.lstrip("0") or "0" if is_number else " ".join(text.casefold().split())


def hidden_names(people: list[Person]) -> dict[str, str]:
    """Return the names that were replaced by labels, as fields for the recording's `patient`."""
    return {f"name {one.label}".strip(): one.written for one in people if one.written != one.label}

"""Deciding what each column of a table holds, by the user's word or else by name, unit and values."""

import re

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.formats.layout import PRESSURE_PAIR
from cardiorec.formats.names import means_day, means_elapsed, name_key, role_of, role_on_an_occasion
from cardiorec.formats.options import ReadOptions, find_choice, list_names
from cardiorec.formats.table import CELLS_TO_TELL, Column, Table
from cardiorec.formats.time_columns import find_time, holds_dates, skipping_index, with_half_days
from cardiorec.formats.units import MILLIMETRES_OF_MERCURY, PER_MINUTE, SECONDS, known_unit

Roles = dict[str, Column]

_BREATHS_A_MINUTE = (4, 100)
_UNITS = {
    "systolic": MILLIMETRES_OF_MERCURY,
    "diastolic": MILLIMETRES_OF_MERCURY,
    "heart_rate": (PER_MINUTE,),
    "pulse_rate": (PER_MINUTE,),
    "breathing_rate": (PER_MINUTE,),
    "intervals": ("s", "ms"),
    "load": ("W",),
}
_BREATHING = re.compile(r"resp|respiration|breathing|atmung|дыхание")
_MUST_BE_ALONE = ("heart_rate", "intervals", "breathing_rate")
_PRESSURES = {"pressure", "systolic", "diastolic"}
_BESIDE_A_PRESSURE = ("time", "date", "heart_rate", "pulse_rate")
_NO_COLUMN = "none"
_LOWEST_DIASTOLIC_MMHG = 32


def spellings_of(table: Table) -> list[list[str]]:
    return [[column.label or f"column {column.number}", column.name] for column in table.columns]


def assign_roles(table: Table, options: ReadOptions, channel_numbers: set[int], warnings: list[str]) -> Roles:
    """`channel_numbers` are the columns that the user has named as waveforms."""
    roles = {
        role: table.columns[find_choice(choice, spellings_of(table), f"--column {role}")]
        for role, choice in options.columns.items()
        if str(choice).casefold() != _NO_COLUMN
    }
    taken = channel_numbers | {column.number for column in roles.values()}
    candidates = _candidates(table, roles)
    named = {*roles, *candidates}
    is_cuff = bool(_PRESSURES & named) and not {"load", "breathing_rate", "intervals"} & named
    for role, columns in candidates.items():
        if role not in options.columns and (free := [one for one in columns if one.number not in taken]):
            roles[role] = _choose(role, free, is_cuff=is_cuff)
    if "breathing_rate" not in {*roles, *options.columns} and {"heart_rate", "intervals"} & set(roles):
        # Beside a heart rate, "Resp" is a rate too, if its values are.
        for column in table.columns:
            if (
                column.number not in taken
                and _BREATHING.fullmatch(name_key(column.name))
                and _fit_breathing(column)
            ):
                roles.setdefault("breathing_rate", column)
    if "time" not in {*roles, *options.columns}:
        taken |= {column.number for column in roles.values()}
        if time := find_time(table, taken, roles.get("date"), roles.get("intervals"), warnings):
            roles["time"] = time
        elif not is_cuff and "date" not in roles and (index := skipping_index(table, taken)):
            # Only the user can say what a step of the index is in time.
            if options.time_unit or (options.rate and "intervals" not in roles):
                roles["time"] = index
            else:
                warnings.append(
                    f"The row numbers in {index.title} skip some, and the rows were joined end to end. "
                    "If they are times, give --time-unit."
                )
    if (role := "time" if "time" in roles else "date") in roles:
        roles[role] = with_half_days(table, roles[role])
    return roles


def _candidates(table: Table, given: Roles) -> dict[str, list[Column]]:
    """Return the columns that may fill each role, with the pressures first."""
    suggested = {column: _suggested_role(column) for column in table.columns}
    if _PRESSURES & {*suggested.values(), *given}:
        for column, role in suggested.items():
            if role is None and (meant := role_on_an_occasion(column.name)) in _BESIDE_A_PRESSURE:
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
    role = role_of(column.name) or role_of(column.label)
    if role == "person" and column.label.endswith(":"):
        return None  # the first of a list of details beside the table
    if role is None and (meant := role_on_an_occasion(column.name)) in _PRESSURES:
        role = meant
    if means_day(column.name) and holds_dates(column):
        return "date"
    if role is None and _holds_pressure_pairs(column):
        return "pressure"
    if role == "pressure" or name_key(column.name) == "rr":
        # In German, RR is also the blood pressure, after Riva-Rocci.
        if any(PRESSURE_PAIR.fullmatch(cell) for cell in column.first_cells()):
            return "pressure"
        role = None if role == "pressure" else _meaning_of_rr(column)
    if not column.name and column.stated_unit == PER_MINUTE:
        role = "heart_rate"
    return _if_it_fits(role, column)


def _holds_pressure_pairs(column: Column) -> bool:
    pairs = [PRESSURE_PAIR.fullmatch(cell) for cell in column.first_cells()]
    # A date such as 13/03 has no such size.
    fitting = [pair for pair in pairs if pair and int(pair[1]) > int(pair[2]) >= _LOWEST_DIASTOLIC_MMHG]
    return 2 * len(fitting) > len(column.lines[:CELLS_TO_TELL])


def _if_it_fits(role: str | None, column: Column) -> str | None:
    if role in ("time", "date"):
        return role if next(column.filled_cells(), None) else None
    if role not in _UNITS:
        return role if role and not column.is_empty else None
    # Carts export every column they know, with zeros where nothing was connected.
    has_values = bool(np.any(np.abs(column.numbers([])) > 0))
    return role if has_values and _unit_fits(role, column.unit) else None


def _unit_fits(role: str, unit: str | None) -> bool:
    if unit is None or unit in _UNITS[role]:
        return True
    # Brackets also hold remarks, as in "HR (chest strap)"; but a load in kcal or km/h is no power.
    return role != "load" and known_unit(unit) is None and "/" not in unit and "²" not in unit


def _meaning_of_rr(column: Column) -> str:
    if column.unit == PER_MINUTE:
        return "breathing_rate"
    return "breathing_rate" if _fit_breathing(column) else "intervals"


def _fit_breathing(column: Column) -> bool:
    values = column.numbers([])
    if np.any(values < 0) or not np.any(values > 0) or not _unit_fits("breathing_rate", column.unit):
        return False
    return bool(_BREATHS_A_MINUTE[0] <= np.median(values[values > 0]) <= _BREATHS_A_MINUTE[1])


def _has_digits(column: Column) -> bool:
    return any(re.search(r"\d", cell) for cell in column.first_cells())


def _choose(role: str, columns: list[Column], *, is_cuff: bool) -> Column:
    if role in _PRESSURES and any(column.texts() != columns[0].texts() for column in columns[1:]):
        raise InputError(
            f"{list_names([column.label or column.title for column in columns])} each hold "
            f"{'pressures' if role == 'pressure' else f'{role} pressures'}: choose one, as with "
            f"--column {role}={columns[0].number}, or put all readings under one another"
        )
    if role in _MUST_BE_ALONE and any(
        not np.array_equal(column.numbers([]), columns[0].numbers([]), equal_nan=True)
        for column in columns[1:]
    ):
        raise InputError(
            f"{list_names([column.label for column in columns])} may each be the "
            f"{role.replace('_', ' ')} column: "
            f"choose one, as with --column {role}={columns[0].number}"
        )
    if role == "time":
        # "Time of day" may hold words such as "Morning".
        columns = [one for one in columns if _has_digits(one)] or columns
    if role == "time" and is_cuff:
        return min(columns, key=lambda column: (means_elapsed(column.label), column.is_numeric))
    if role == "time":
        return next((column for column in columns if column.stated_unit in SECONDS), columns[0])
    if role == "person":
        # An ID that never repeats numbers the rows, and a name that never changes may be the account's.
        counts = {column: len(set(column.texts())) for column in columns}
        return min(columns, key=lambda column: (counts[column] == len(column.lines), counts[column] == 1))
    return columns[0]

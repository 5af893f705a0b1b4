"""Opening a table, and recognising what it holds: waveforms, intervals, rates or cuff readings.

Up to one row in twenty may be bad, and is left out with a warning: it has a word for a number, too many
cells, or a stamp that is unreadable, out of order or far from all others. A line with an unclosed quotation
mark is read up to that mark.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from cardiorec.core.errors import InputError, spell, spell_column
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.beat_labels import find_beat_times, read_beats
from cardiorec.formats.channels import HEART_RATES_PER_MIN, chosen_kinds
from cardiorec.formats.reading import Format, Reading, errors_naming, list_names
from cardiorec.formats.table.bare import look_like_intervals
from cardiorec.formats.table.cells import number_in, split_date_and_time
from cardiorec.formats.table.columns import Column, Roles, Table
from cardiorec.formats.table.cuff import read_pressure
from cardiorec.formats.table.explain import explain_columns, warn_of_unused
from cardiorec.formats.table.numbers import first_block
from cardiorec.formats.table.roles import (
    assign_roles,
    find_people,
    hidden_names,
    holds_dates,
    with_plain_headings,
)
from cardiorec.formats.table.sampling import LONGEST_SAMPLE_STEP_S
from cardiorec.formats.table.series import read_series
from cardiorec.formats.table.sheets import read_dbase, read_workbook
from cardiorec.formats.table.text import read_delimited
from cardiorec.formats.table.times import TimeAxis, read_time_axis
from cardiorec.formats.table.waveforms import read_signals, waveform_columns
from cardiorec.formats.table.write import write_csv
from cardiorec.formats.vocabulary import ROLE_UNITS, SECONDS, kind_of, role_of
from cardiorec.recording import Kind, Recording

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".dbf", ".abp")
_RATES = {"intervals", "heart_rate", "pulse_rate", "breathing_rate"}
_INTERVAL_FILE = lazy_pattern(r"(?<![a-z])(rri?|ibi|nni?|hrv|intervall?[se]?)(?![a-z])", re.IGNORECASE)
_FEWEST_SAMPLES = 200  # a shorter column beside pressures is no waveform

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(
    path: Path, reading: Reading | None = None, wanted: Callable[[Table], bool] | None = None
) -> Table:
    """Read the table in a file. Of several sheets, the only one that is `wanted` is taken."""
    reading = reading or Reading()
    with errors_naming(path):
        with path.open("rb") as file:
            signature = file.read(len(_ZIP))
        if signature == _OLD_EXCEL or path.suffix.lower() == ".ods":
            raise InputError("xls, ods and password-protected workbooks are not read: save it as xlsx or CSV")
        if signature == _ZIP:
            table = _choose_sheet(read_workbook(path, reading), wanted)
        else:
            table = (read_dbase if path.suffix.lower() == ".dbf" else read_delimited)(path, reading)
    reading.warnings.extend(table.warnings)
    return table


def _choose_sheet(tables: list[Table], wanted: Callable[[Table], bool] | None) -> Table:
    if len(tables) > 1:
        found = [table for table in tables if wanted and wanted(table)]
        tables = found or [one for one in tables if any(each.is_numeric for each in one.columns)] or tables
    if len(tables) > 1:
        sheets = ", ".join(str(table.sheet) for table in tables)
        raise InputError(f"sheets {sheets} hold tables: choose one with {spell('sheet')}, by number or name")
    return tables[0]


def read_recording(path: Path, reading: Reading) -> Recording:
    return _recording_of(path, read_table(path, reading, _has_known_names), reading)


def recording_in(path: Path, tables: list[Table], reading: Reading) -> Recording:
    """Read tables that another format has taken out of a file, as the sheets of a workbook are read."""
    table = _choose_sheet(tables, _has_known_names)
    reading.warnings.extend(table.warnings)
    return _recording_of(path, table, reading)


def _recording_of(path: Path, table: Table, reading: Reading) -> Recording:
    table = with_plain_headings(table, reading)
    chosen = chosen_kinds(table.spellings, reading)
    roles: Roles = {}
    recording = None
    try:
        roles = assign_roles(table, set(chosen), reading)
        if not chosen and _holds_pressure(table, roles):
            people = find_people(roles.get("person"), table.row_count, reading)
            recording = read_pressure(table, roles, people, reading)
        else:
            recording = _read_one_person(path, table, roles, chosen, reading)
    finally:
        explain_columns(table, roles, recording, reading)
    warn_of_unused(table, roles, recording, reading)
    return recording


def _has_known_names(table: Table) -> bool:
    roles = {role_of(column.name) for column in table.columns}
    return bool(roles & {*_RATES, "systolic", "pressure"}) or _has_waveform_names(table.columns)


def _holds_pressure(table: Table, roles: Roles) -> bool:
    """Exercise tests and monitors' waveforms may list pressures too, beside what they are about."""
    if "pressure" not in roles and ("systolic" in roles) != ("diastolic" in roles):
        lacking = "diastolic" if "systolic" in roles else "systolic"
        if not {"load", "breathing_rate", "intervals"} & set(roles):
            raise InputError(
                f"none of {_listed(table)} holds {lacking} values by its name: "
                f"say which does with {spell_column(lacking)}"
            )
    _check_cuff_was_used(table, roles)
    has_pressure = "pressure" in roles or {"systolic", "diastolic"} <= set(roles)
    with_role = {column.number for column in roles.values()}
    waves = [one for one in table.columns if one.number not in with_role and one.is_numeric]
    has_waves = table.row_count >= _FEWEST_SAMPLES and _has_waveform_names(waves)
    first = next(roles["time"].filled_cells(), (0, ""))[1] if "time" in roles else ""
    starts_at_zero = first.startswith(("0:0", "00:0", "0.", "0,")) or number_in(first) == 0
    is_exercise = "load" in roles or ("breathing_rate" in roles and "date" not in roles and starts_at_zero)
    return has_pressure and not has_waves and not is_exercise


def _check_cuff_was_used(table: Table, roles: Roles) -> None:
    """An app's table of pressures may hold only pulses from a scale, which are no recording of the heart."""
    empty = {role_of(column.name) for column in table.columns if column.is_empty}
    dates = roles.get("date") or roles.get("time")
    if {"systolic", "diastolic"} <= empty - set(roles) and dates is not None and holds_dates(dates):
        days = [found[0] for found in map(split_date_and_time, dates.first_cells()) if found]
        if len(set(days)) > 2:
            raise InputError("its columns for systolic and diastolic pressure are empty")


def _read_one_person(
    path: Path, table: Table, roles: Roles, chosen: dict[int, Kind], reading: Reading
) -> Recording:
    """What it finds out about the columns is added to `roles`."""
    is_shared = (is_chosen := reading.options.person is not None) or "person" in roles
    people = find_people(roles.get("person"), table.row_count if is_shared else 0, reading)
    person = people[0]
    if is_shared and len(people) == 1 and len(person.rows) < table.row_count:
        table = table.take(person.rows)
        roles |= {role: column.take(person.rows) for role, column in roles.items()}
    # Parsed once, and only when needed: a table that is no recording should be told that first.
    time_axis = cache(partial(read_time_axis, roles, reading))
    is_open = not chosen and not _RATES & set(roles)
    beats = None if chosen else find_beat_times(table, roles, waveform_columns(table, roles, {}), reading)
    if beats is None:
        reading = _with_stated_rate(path, table, roles, chosen, time_axis, reading)
        if is_open:
            _check_something_is_known(table, roles, time_axis, reading)
    if len(people) > 1:
        labels = list_names([one.label for one in people])
        raise InputError(f"it holds {len(people)} people ({labels}): choose one with {spell('person')}")
    if is_open and beats is None:
        chosen = _name_bare_column(path, table, roles, time_axis(), reading)
    if beats:
        recording = read_beats(table, roles, beats, reading)
    elif not chosen and _holds_series(table, roles, time_axis(), reading):
        recording = read_series(table, roles, time_axis(), reading)
    else:
        recording = read_signals(table, roles, time_axis(), chosen, reading)
    name = f"{path.stem}, person {person.label}" if is_chosen and person.label else ""
    return replace(recording, name=name, patient=hidden_names(people))


def _with_stated_rate(
    path: Path,
    table: Table,
    roles: Roles,
    chosen: dict[int, Kind],
    time_axis: Callable[[], TimeAxis | None],
    reading: Reading,
) -> Reading:
    """Take the rate above the table for that of its rows, unless it may be that of what they came from."""
    rate_hz, given_hz = table.stated_rate_hz, reading.options.rate
    if rate_hz and given_hz and given_hz != rate_hz:
        reading.warn(f"{spell('rate', given_hz)} replaced the {rate_hz:g} Hz that the file states.")
    if rate_hz is None or given_hz is not None:
        return reading
    axis, columns = time_axis(), waveform_columns(table, roles, chosen)
    if axis is not None and (axis.has_unit or not _is_slow(axis, reading)):
        return reading
    if not chosen and not _has_waveform_names(columns):
        may_be_beats = len(columns) == 1 and _holds_intervals(path, columns[0], reading)
        is_derived = bool(_RATES & set(roles)) and 1 / rate_hz < LONGEST_SAMPLE_STEP_S
        if may_be_beats or is_derived or "intervals" in roles:
            return reading
    return reading.with_options(rate=rate_hz)


def _check_something_is_known(
    table: Table, roles: Roles, time_axis: Callable[[], TimeAxis | None], reading: Reading
) -> None:
    """Several slow or untimed columns without a known name are some other table, not waveforms."""
    columns = waveform_columns(table, roles, {})
    if not columns:
        raise InputError("it is not a recording: it holds no column of measurements")
    if len(columns) == 1 or _has_waveform_names(columns):
        return
    axis = time_axis()
    may_be_samples = not _is_slow(axis, reading) or (axis is not None and not axis.has_unit)
    if not may_be_samples:
        raise InputError(
            f"none of {_listed(table)} names a measurement that is known: "
            f"say what they hold with {spell('columns')}, "
            f"or with {spell('rate')} and {spell('ecg')}, {spell('pulse')} or {spell('respiration')}"
        )


def _has_waveform_names(columns: Sequence[Column]) -> bool:
    return any(column.kind != "other" for column in columns)


def _listed(table: Table) -> str:
    return list_names([column.shown_label for column in table.columns])


def _is_slow(axis: TimeAxis | None, reading: Reading) -> bool:
    """Whether the rows are too far apart for a waveform, or nothing says how far they are."""
    if reading.options.rate is not None:
        return 1 / reading.options.rate >= LONGEST_SAMPLE_STEP_S
    seconds = first_block(axis.stored) if axis else np.empty(0)
    steps_s = np.abs(np.diff(seconds[np.isfinite(seconds)]))
    # Stamps of whole seconds repeat, so the mean counts; gaps do not.
    usual = steps_s[steps_s <= 2 * np.median(steps_s[steps_s > 0])] if steps_s.any() else steps_s
    return not len(usual) or float(usual.mean()) >= LONGEST_SAMPLE_STEP_S


def _holds_series(table: Table, roles: Roles, axis: TimeAxis | None, reading: Reading) -> bool:
    if not _RATES & set(roles):
        return False
    if _RATES & set(reading.options.columns):
        return True
    kinds = {column.kind for column in table.columns if column.is_numeric}
    if "ecg" in kinds and (axis is None or not axis.has_unit):
        return False
    return _is_slow(axis, reading) or kinds <= {"other"}


def _holds_intervals(path: Path, column: Column, reading: Reading) -> bool:
    if reading.options.unit in SECONDS:
        return True
    is_named_so = bool(_INTERVAL_FILE.search(path.name)) or column.unit in SECONDS
    may_be = is_named_so or kind_of(path.stem, None) == "other"
    may_be &= column.unit in (None, *ROLE_UNITS["intervals"])
    return may_be and look_like_intervals(column.first_values, is_named_so=is_named_so)


def _name_bare_column(
    path: Path, table: Table, roles: Roles, axis: TimeAxis | None, reading: Reading
) -> dict[int, Kind]:
    """Give a lone column without a telling name a role by its values, or else a kind by the file's name."""
    [column, *more] = waveform_columns(table, roles, {})
    if more or column.kind != "other":
        return {}
    values, kind, rate_hz = column.first_values, kind_of(path.stem, None), reading.options.rate
    if _is_slow(axis, reading):
        if rate_hz is None and _holds_intervals(path, column, reading):
            if not (reading.options.unit or column.unit or _INTERVAL_FILE.search(path.name)):
                reading.warn(
                    "The numbers were read as intervals between beats. "
                    f"If they are samples, give {spell('rate')}."
                )
            roles["intervals"] = column
            return {}
        is_bare = not column.name and kind == "other" and np.isfinite(values).any()
        is_timed = rate_hz is not None or (axis is not None and axis.has_unit)
        if is_bare and is_timed and HEART_RATES_PER_MIN[0] <= np.nanmedian(values) <= HEART_RATES_PER_MIN[1]:
            reading.warn("The numbers were read as heart rates, since they are too far apart for a waveform.")
            roles["heart_rate"] = column
            return {}
    if axis is None and rate_hz is None:
        kinds = f"{spell('ecg')}, {spell('pulse')} or {spell('respiration', column.number)}"
        raise InputError(
            f"it holds numbers without times: for samples, give their rate with {spell('rate')}"
            f"{f' and their kind with {kinds}' if kind == 'other' else ''}; "
            f"for intervals between beats, give {spell_column('intervals', column.number)}"
        )
    if kind == "other":
        return {}
    reading.warn(f"The numbers were read as {'an ECG' if kind == 'ecg' else kind}, going by the file's name.")
    return {column.number: kind}


# A table has no signature: it is what is left when no other format recognises a file.
FORMAT = Format("table", _SUFFIXES, lambda path, head: False, read_recording, write_csv, (".csv",))

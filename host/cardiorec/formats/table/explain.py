"""Telling the user how each column of a table was taken, and which ones were left unused."""

from contextlib import suppress

from cardiorec.core.errors import InputError, spell, spell_column
from cardiorec.formats.reading import Reading, list_names
from cardiorec.formats.table.columns import Column, Roles, Table
from cardiorec.formats.table.roles import is_row_index
from cardiorec.formats.table.series import SERIES_ROLES, gas_headings
from cardiorec.formats.vocabulary import ROLES, means_day, role_of
from cardiorec.recording import Recording

_WHEN_AND_WHO = {"time", "date", "person"}
_OF_WAVEFORMS = {*_WHEN_AND_WHO, "phase", "marker", "load"}
_OF_SERIES = {*_OF_WAVEFORMS, *SERIES_ROLES, "intervals", "beats", "beat_label"}
_OF_CUFFS = {*_WHEN_AND_WHO, "systolic", "diastolic", "pressure", "heart_rate", "pulse_rate", "sleep"}
_NO_MEASUREMENT = ("counter", "birth", "label", "person", "date", "time", "phase", "marker")
_GASES = {
    "vo2_l_per_min": "oxygen uptake",
    "vo2_ml_per_kg_min": "oxygen uptake per kilogram",
    "ve_l_per_min": "ventilation",
}
_MOST_NAMED = 8  # in a warning; an exercise cart has a hundred columns


def explain_columns(table: Table, roles: Roles, recording: Recording | None, reading: Reading) -> None:
    """Without a recording, which was refused, tell what the columns seemed to hold."""
    if table.sheet:
        reading.explain("Sheet", str(table.sheet))
    reading.explain("Rows", f"{table.row_count:,}, from line {table.columns[0].lines[0]}")
    uses = _uses(table, roles, recording)
    for column in table.columns:
        with suppress(InputError):  # its numbers read two ways, which the refusal says
            holds = f"{'numbers' if column.is_numeric else 'text'}, {'not used' if recording else 'no role'}"
            use = uses.get(column.number) or ("empty" if column.is_empty else holds)
            use += f", in {column.unit}" if column.unit and column.number in uses else ""
            label = f" {column.label!r}" if column.label and not column.is_private else ""
            reading.explain(f"Column {column.number}{label}", use)


def warn_of_unused(table: Table, roles: Roles, recording: Recording, reading: Reading) -> None:
    uses = _uses(table, roles, recording)
    for column in table.columns:
        is_rate = column.number not in uses and role_of(column.name) in ("intervals", *SERIES_ROLES)
        if is_rate and not column.number_count and any(map(str.isdecimal, "".join(column.first_cells()))):
            reading.warn(f"The cells in {column.title} are not plain numbers, and were not used.")
    unused = [one for one in table.columns if one.number not in uses and _holds_measurements(one)]
    # Another warning may already say what one of them seems to be.
    unused = [one for one in unused if not any(one.title in warning for warning in reading.warnings)]
    if not unused:
        return
    names = list_names([column.shown_label for column in unused[:_MOST_NAMED]])
    if len(unused) > _MOST_NAMED:
        names += f" and {len(unused) - _MOST_NAMED} more, which `cardiorec info` lists"
    if recording.channels:
        how = f"{spell('ecg')}, {spell('pulse')} or {spell('respiration', 'NAME')}"
    elif recording.pressure:
        how = f"{spell_column('ROLE', 'NAME')}, as systolic, diastolic, heart_rate or sleep"
    else:
        how = f"{spell_column('ROLE', 'NAME')}, as heart_rate, breathing_rate, load, intervals or beats"
    reading.warn(f"Columns of numbers that were not used: {names}. To use one, give {how}.")


def _uses(table: Table, roles: Roles, recording: Recording | None) -> dict[int, str]:
    """Return what each column in use is, by its number."""
    known = set(ROLES)
    if recording is not None:
        known = _OF_CUFFS if recording.pressure else _OF_WAVEFORMS if recording.channels else _OF_SERIES
    if recording is not None and recording.channels and "heart_rate" in recording.series:
        known = known | {"heart_rate" if "heart_rate" in roles else "pulse_rate"}
    known = known | {"bedtime", "rising"}
    uses = {column.number: role.replace("_", " ") for role, column in roles.items() if role in known}
    if recording is not None:
        kinds = {one.heading: _GASES[name] for name, one in recording._gas.items()}
        uses |= {one.number: kinds[text] for one, text in gas_headings(table, roles).items() if text in kinds}
    channels = {channel.name: channel for channel in recording.channels} if recording else {}
    for column in table.columns:
        names = (f"{column.name} {column.number}", f"column {column.number}", column.name)
        channel = next((channels[name] for name in names if name in channels), None)
        if channel is not None and channel.kind != "other":
            uses[column.number] = "ECG" if channel.kind == "ecg" else f"{channel.kind} wave"
    return uses


def _holds_measurements(column: Column) -> bool:
    """Not so for details beside the table, for row numbers, or for the zeros of an unconnected sensor."""
    if column.is_private or role_of(column.name) in _NO_MEASUREMENT or means_day(column.name):
        return False
    with suppress(InputError):
        return column.is_numeric and column.extremes != (0, 0) and not is_row_index(column)
    return True

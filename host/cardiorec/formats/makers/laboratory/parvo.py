"""Parvo Medics TrueOne's text report: the person's details, a table under three rows of headings, events."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cardiorec.core.errors import InputError, spell, spell_column
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.gas import is_gas, read_gas
from cardiorec.formats.makers.assembly import measured, series_recording
from cardiorec.formats.makers.text import clock_seconds, head_text, number, whole_text
from cardiorec.formats.reading import Format, Reading
from cardiorec.recording import Marker, Recording, SeriesName

_HEADER = lazy_pattern(r'(?m)^"?TIME *"?([,;\t]).*VO2.*\n(?:.*\n){0,3}?"?-{5,}.*\n')
# By heading and unit. The cart's "RR" is the breathing rate.
_COLUMNS: dict[SeriesName, str] = {
    "heart_rate": r"hr (bpm)?",
    "breathing_rate": r"rr (bpm)?",
    "load_w": r"(work ?r\w*|bike|power|watts?) ((meas|load|power|work) ?)?(w|watts?)",
}


def _seconds(cell: str) -> float:
    return clock_seconds(cell) if ":" in cell else 60 * number(cell)


def read_parvo(path: Path, reading: Reading) -> Recording:
    text = whole_text(path, reading)
    if not (header := _HEADER.search(text)):
        raise InputError(f"it holds no Parvo table: check {spell('encoding')}")

    def cells_of(line: str) -> list[str]:
        """A space comes before each quotation mark, so a spreadsheet saves them again in its own."""
        return [cell.strip('" ') for cell in line.split(header[1])]

    heading_rows = [cells_of(line.lower()) for line in header[0].split("\n")[:-2]]
    labels = [
        f"{name} "
        + " ".join(row[column] for row in heading_rows[1:] if row[column : column + 1] not in ([], [""]))
        for column, name in enumerate(heading_rows[0])
    ]
    rows: list[list[str]] = []
    markers, section = [], ""
    for cells in map(cells_of, text[header.end() :].split("\n")):
        if np.isnan(time_s := _seconds(cells[0])):
            section = cells[0].lower() or section
        elif not section:
            rows.append(cells + [""] * len(labels))
        elif section == "events":
            markers.append(Marker(time_s, " ".join(cells[1:]).strip()))
        elif len(cells) >= len(labels) and not np.isnan(list(map(number, cells[1 : len(labels)]))).any():
            raise InputError("its table is broken by a line of text: remove that line")
    times_s = [_seconds(row[0]) for row in rows]
    if np.any(np.diff(times_s) < 0):
        raise InputError("its times fall back: export each test by itself")
    series = {}
    for name, pattern in _COLUMNS.items():
        for column in [column for column, label in enumerate(labels) if re.fullmatch(pattern, label)][:1]:
            series[name] = measured(name, times_s, [number(row[column]) for row in rows])
            reading.explain(f"Column {labels[column].strip()!r}", name.removesuffix("_w").replace("_", " "))
    if unused := [
        label.strip() for label in labels if re.search(r"\bw(atts?)?$", label) and "load_w" not in series
    ]:
        reading.warn(
            f"{unused[0]!r} was not used. If it is the load, give {spell_column('load')} with its number."
        )
    gases = [
        (label.strip().upper(), np.array([number(row[column]) for row in rows]))
        for column, label in enumerate(labels)
        if is_gas(label)
    ]
    for label in labels:
        if re.match(r"(vo2|ve) ", label) and not is_gas(label):
            reading.warn(f"The column {label.upper()!r} was not used, because its unit is not known.")
    recording = series_recording(series, "Parvo Medics", None, markers)
    return replace(recording, _gas=read_gas(gases, np.array(times_s), reading))


FORMAT = Format(
    "Parvo Medics", (), lambda path, head: bool(_HEADER.search(head_text(head))), read_parvo, is_table=True
)

"""Contec ABPM50 .awp files: settings, and a line of hexadecimal digits for each reading."""

import re
import struct
from datetime import datetime
from pathlib import Path

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.formats.makers.text import head_text, number, read_sections, settings_in
from cardiorec.formats.reading import DAY_S, Format, Reading
from cardiorec.formats.table.cuff_times import asleep_between
from cardiorec.recording import PressureReadings, Recording

# Year, month, day, hour, minute; systolic, diastolic and mean pressure, and heart rate.
_READING = struct.Struct(">H4Bx4H")
_YEARS = range(2000, 2100)
_LONGEST_SLEEP_S = 16 * 3600
_HIGHEST_VALUE = 400  # of a pressure or a rate; more is an error code


def read_contec(path: Path, reading: Reading) -> Recording:
    sections = read_sections(path, reading)
    settings = settings_in([line for lines in sections.values() for line in lines])
    rows = sorted(_reading(key, text) for key, text in settings.items() if key.isdecimal() and text)
    if not rows:
        raise InputError("it holds no Contec readings")
    if (stated := number(settings.get("abpmcount"))) >= 0 and stated != len(rows):
        reading.warn(f"The file announces {stated:g} readings, and holds {len(rows)}.")
    times = np.array([moment for moment, _ in rows], "datetime64[s]")
    values = np.array([row for _, row in rows], np.float64)
    values[(values == 0) | (values > _HIGHEST_VALUE)] = np.nan
    systolic, diastolic, mean, heart_rate = values.T
    start_s, stop_s = (
        3600 * number(settings.get(f"{name}hour")) + 60 * number(settings.get(f"{name}min"))
        for name in ("asleep", "awake")
    )
    asleep = None
    if 0 < (stop_s - start_s) % DAY_S <= _LONGEST_SLEEP_S:
        asleep = asleep_between(times.astype(np.float64) % DAY_S, start_s, stop_s)
        hours = " to ".join(f"{one // 3600:02.0f}:{one % 3600 // 60:02.0f}" for one in (start_s, stop_s))
        reading.warn(f"Sleep was taken as {hours}, as the file states.")
    person = PressureReadings(
        person="",
        systolic_mmhg=systolic,
        diastolic_mmhg=diastolic,
        heart_rate=heart_rate,
        times=times,
        asleep=asleep,
        other_columns={"MAP": mean},
    )
    return Recording(device="Contec ABPM", pressure=[person])


def _reading(key: str, text: str) -> tuple[datetime, list[int]]:
    try:
        year, month, day, hour, minute, *values = _READING.unpack(bytes.fromhex(text[: 2 * _READING.size]))
        if year in _YEARS:
            return datetime(year, month, day, hour, minute), values
    except (ValueError, struct.error):
        pass
    raise InputError(
        f"Contec reading {key[:9]} is damaged, or in the older layout without dates, which is not read: "
        "export the readings as CSV or xlsx"
    )


def is_contec(path: Path, head: bytes) -> bool:
    return bool(re.search(r"(?im)^(\[ABPMDATA\]|strDeviceType=ABPM|ABPMCount=)", head_text(head)))


FORMAT = Format("Contec ABPM", (".awp",), is_contec, read_contec)

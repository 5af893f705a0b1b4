"""The app Polar Sensor Logger: a file for each stream, with the phone's time and often the sensor's."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.makers.assembly import (
    Wave,
    series_recording,
    stamped_grid,
    steady_times,
    wave_recording,
)
from cardiorec.formats.makers.text import (
    Rows,
    are_whole,
    head_text,
    number,
    open_rows,
    seconds_between,
    tidy,
    time_in,
    whole_text,
)
from cardiorec.formats.reading import HEAD_BYTES, Format, Reading
from cardiorec.formats.table.read import read_recording
from cardiorec.formats.table.series import at_their_ends
from cardiorec.formats.vocabulary import split_label
from cardiorec.recording import Recording, Series

_DEVICE = "Polar"
_HEADER = lazy_pattern(r"Phone (Data RX )?timestamp *[;,\t].*", re.IGNORECASE)
_SENSOR_CLOCK, _PULSE_INTERVAL = "sensor timestamp [ns]", "pp-interval [ms]"
_WAVE = lazy_pattern(r"ecg \[uv\]|channel \d+")
_MOTION = lazy_pattern(r"[;,\t][XYZ] \[")


def _titles_above_header(head: bytes) -> int | None:
    lines = tidy(head_text(head)).split("\n")
    return next((count for count, line in enumerate(lines) if _HEADER.match(line)), None)


def read_logger(path: Path, reading: Reading) -> Recording:
    with path.open("rb") as file:
        title_count = _titles_above_header(file.read(HEAD_BYTES)) or 0
    with open_rows(path, reading, title_count + 1) as rows:
        if _MOTION.search(rows.header[-1]):
            raise InputError("it is Polar Sensor Logger's record of motion: give the ECG, PPG, RR or HR file")
        labels = rows.cells(rows.header[-1])
        keys = [label.lower() for label in labels]
        columns = [index for index, key in enumerate(keys) if _WAVE.fullmatch(key)]
        if _PULSE_INTERVAL in keys and "blocker" in keys:
            return _read_pulse_intervals(path, rows, keys, reading)
        if not columns or _SENSOR_CLOCK not in keys:
            return replace(read_recording(path, reading), device=_DEVICE)
        stamps, *samples = rows.numbers([keys.index(_SENSOR_CLOCK), *columns])
    grid, waves = stamped_grid(stamps, 1e-9, samples, reading), []
    for column, values in zip(columns, samples, strict=True):
        name, unit = split_label(labels[column])
        waves.append(Wave(name, values, grid, unit, "ecg" if unit else "pulse", column=column + 1))
    return wave_recording(waves, reading, _DEVICE, time_in(rows.cells(rows.first_row)[0]))


def _read_pulse_intervals(path: Path, rows: Rows, keys: list[str], reading: Reading) -> Recording:
    """The sensor sets "blocker" where movement spoils an interval."""
    columns = keys.index(_PULSE_INTERVAL), keys.index("blocker")
    lines = tidy(whole_text(path, reading)).split("\n")[len(rows.header) : -1]
    table = [[*rows.cells(line), *[""] * len(keys)] for line in lines]
    read = [(time_in(cells[0]), number(cells[columns[0]]) / 1000, cells[columns[1]]) for cells in table]
    are_whole(np.array([bool(moment) and one_s >= 0 for moment, one_s, _ in read], bool), "rows", reading)
    kept = [(moment, one_s, blocker) for moment, one_s, blocker in read if moment and one_s > 0]
    moments, intervals_s = [row[0] for row in kept], [row[1] for row in kept]
    is_sound = [number(row[2].lower().replace("false", "0")) == 0 for row in kept]
    if not any(is_sound):
        raise InputError("it holds no interval that the sensor did not mark as spoilt by movement")
    stamps_s = steady_times(np.array([seconds_between(moments[0], moment) for moment in moments]), reading)
    stamps_s = np.maximum.accumulate(stamps_s - stamps_s[0])
    timed = at_their_ends(np.array(intervals_s), stamps_s)
    if spoilt_count := is_sound.count(False):
        reading.warn(f"Intervals that the sensor marked as spoilt by movement were left out: {spoilt_count}.")
    sound = Series(timed.time_s[is_sound], timed.values[is_sound])
    return replace(series_recording({"interval_s": sound}, _DEVICE, moments[0]), _has_pulse_intervals=True)


FORMAT = Format(
    "Polar Sensor Logger",
    (),
    lambda path, head: _titles_above_header(head) is not None,
    read_logger,
    is_listed=lambda path, head: not _MOTION.search(head_text(head)),
    is_table=True,
)

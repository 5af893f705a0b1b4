"""Empatica E4 sessions: a folder of CSV files, each of which starts with its Unix time and its rate."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.makers.assembly import Wave, even_grid, measured, series_recording, wave_recording
from cardiorec.formats.makers.text import head_text, number, open_rows, tidy, time_after, whole_text
from cardiorec.formats.reading import HEAD_BYTES, Format, Reading
from cardiorec.recording import LazySamples, Marker, Recording

_DEVICE = "Empatica E4"
_START = r"(1\d{9}(?:[.,]\d+)?|1[.,]\d{9,}[eE]\+?0?9)"
# The rate in the second row tells the sensor. EDA and temperature share theirs.
_STREAMS = {
    "BVP": lazy_pattern(rf"{_START}\n(64([.,]0*)?|6[.,]40*[eE]\+?0?1)\n"),
    "IBI": lazy_pattern(rf"{_START}[,;\t ]+IBI\n"),
    "HR": lazy_pattern(rf"{_START}\n1([.,]0*)?\n"),
    "other": lazy_pattern(rf"{_START}([,;\t] *{_START}){{2}}\n32\b|{_START}\n4([.,]0*)?\n"),
}
_USED = ("BVP", "IBI", "HR")  # the first that is there is read: the others were worked out from it
_FILE_NAMES = {"acc.csv", "bvp.csv", "eda.csv", "hr.csv", "ibi.csv", "temp.csv", "tags.csv", "info.txt"}


def _stream(head: bytes) -> str | None:
    return next((name for name, pattern in _STREAMS.items() if pattern.match(tidy(head_text(head)))), None)


def _stream_in(path: Path) -> str | None:
    with path.open("rb") as file:
        return _stream(file.read(HEAD_BYTES))


def session_files(folder: Path) -> list[Path]:
    files = sorted(file for file in folder.iterdir() if file.name.lower() in _FILE_NAMES and file.is_file())
    return files if any(_stream_in(file) in _USED for file in files) else []


def read_empatica(path: Path, reading: Reading) -> Recording:
    files = session_files(path) if path.is_dir() else [path]
    streams = {_stream_in(file): file for file in files}
    stream = next((name for name in _USED if name in streams), None)
    if stream is None:
        raise InputError(
            "it is an Empatica E4's motion, EDA or temperature: give BVP.csv, or the whole folder"
        )
    if len(files) > 1:
        reading.explain("Read from", streams[stream].name)
    start_s, columns = _read_stream(streams[stream], stream, reading)
    start, markers = time_after(start_s), []
    for file in files:
        if file.name.lower() == "tags.csv":
            tags_s = filter(math.isfinite, map(number, whole_text(file, reading).split()))
            markers = [Marker(tag_s - start_s, f"Tag {count}") for count, tag_s in enumerate(tags_s, 1)]
    values = columns[-1]
    if stream == "BVP":
        wave = Wave("BVP", values, even_grid(64, values.count), kind="pulse")
        recording = wave_recording([wave], reading, _DEVICE, start, markers)
    elif stream == "IBI":
        beats = measured("interval_s", *(column.read(0, column.count) for column in columns))
        recording = series_recording({"interval_s": beats}, _DEVICE, start, markers)
        recording = replace(recording, _has_pulse_intervals=True)
    else:
        rates = measured("heart_rate", np.arange(values.count), values.read(0, values.count))
        recording = series_recording({"heart_rate": rates}, _DEVICE, start, markers)
    return replace(recording, files=files)


def _read_stream(path: Path, stream: str, reading: Reading) -> tuple[float, list[LazySamples]]:
    with open_rows(path, reading, 1 if stream == "IBI" else 2, is_one_column=stream != "IBI") as rows:
        start = re.match(_START, rows.header[0])
        return number(start and start[0]), rows.numbers([0, 1] if stream == "IBI" else [0])


FORMAT = Format(
    _DEVICE,
    (),
    lambda path, head: _stream(head) is not None,
    read_empatica,
    is_listed=lambda path, head: _stream(head) in _USED,
    is_table=True,
    folder_files=session_files,
)

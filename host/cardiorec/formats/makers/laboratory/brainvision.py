"""BrainVision: a .vhdr header, which names the file of samples and the .vmrk of markers beside it."""

from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path, PureWindowsPath

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.makers.assembly import Wave, even_grid, samples_on_disk, wave_recording
from cardiorec.formats.makers.text import (
    head_text,
    number,
    read_sections,
    seconds_between,
    settings_in,
    time_in,
)
from cardiorec.formats.reading import MOST_CHANNELS, Format, Reading, check_duration, check_limit, quote
from cardiorec.formats.table.sampling import Grid
from cardiorec.formats.vocabulary import clean_unit
from cardiorec.recording import Marker, Recording

_SIGNATURE = lazy_pattern(r"Brain ?Vision.{0,30} Header File")
_FORMS = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_PART_SUFFIXES = (".eeg", ".dat", ".vmrk")
_UNKNOWN_PAUSE_S = 1.0  # enough that no beat is counted across it


def _is_part(path: Path) -> bool:
    return path.suffix.lower() in _PART_SUFFIXES and path.with_suffix(".vhdr").is_file()


def _beside(header: Path, name: str, suffix: str) -> Path | None:
    """Files are often renamed without their header being told."""
    named = header.parent / PureWindowsPath(name.replace("$b", header.stem)).name
    return next(filter(Path.is_file, (named, header.with_suffix(named.suffix if name else suffix))), None)


def _fields(entry: str) -> list[str]:
    return [one.replace(r"\1", ",").strip() for one in [*entry.split(","), *[""] * 5]]


def read_brainvision(path: Path, reading: Reading) -> Recording:
    header = path.with_suffix(".vhdr") if _is_part(path) else path
    sections = {name: settings_in(lines) for name, lines in read_sections(header, reading).items()}
    common, binary = sections.get("common infos", {}), sections.get("binary infos", {})
    form = _FORMS.get(binary.get("binaryformat", "INT_16").upper())
    kinds = common.get("dataformat", "").upper(), common.get("datatype", "TIMEDOMAIN").upper()
    if not form or kinds != ("BINARY", "TIMEDOMAIN"):
        raise InputError("it is BrainVision, but not binary samples over time: export it so, or as EDF")
    if not (data := _beside(header, common.get("datafile", ""), ".eeg")):
        raise InputError(f"its samples, {quote(common.get('datafile', ''))}, are not beside it")
    width, step_us = number(common.get("numberofchannels")), number(common.get("samplinginterval"))
    if not (width >= 1 and step_us > 0):
        raise InputError("its BrainVision header states no number of channels, or no sampling interval")
    check_limit("the number of channels", width := int(width), MOST_CHANNELS)
    form, size = "<>"[binary.get("usebigendianorder", "").upper() == "YES"] + form, int(form[1])
    count, rest = divmod(data.stat().st_size, size * width)
    is_vectorized = common.get("dataorientation", "").upper() == "VECTORIZED"
    if rest or number(common.get("datapoints")) > count:
        if is_vectorized:
            raise InputError("its samples are cut off, and stored channel by channel: copy them again")
        reading.warn("The BrainVision samples are cut off, and were read up to there.")
    notes = _beside(header, common.get("markerfile", ""), ".vmrk")
    entries = settings_in(read_sections(notes, reading).get("marker infos", [])) if notes else {}
    marks = [_fields(entry) for key, entry in entries.items() if key.startswith("mk")]
    marks = [mark for mark in marks if 1 <= number(mark[2]) <= count]
    grid, start = _lay_out(marks, even_grid(1e6 / step_us, count), count, reading)
    waves = []
    for index in range(width):
        name, _, step, unit, *_ = _fields(sections.get("channel infos", {}).get(f"ch{index + 1}", ""))
        offset, stride = (index * size * count, 1) if is_vectorized else (index * size, width)
        samples = samples_on_disk(data, form, offset, count, stride, number(step or 1))
        waves.append(Wave(name or f"channel {index + 1}", samples, grid, clean_unit(unit or "µV")))
    times_s, markers = grid.row_times_s(), []
    for kind, text, place, length, *_ in marks:
        if kind != "New Segment":
            [time_s] = times_s.read(int(number(place)) - 1, int(number(place))).tolist()
            length_s = number(length) / grid.rate_hz if number(length) > 1 else None
            markers.append(Marker(time_s, " ".join((text or kind).split()), length_s))
    recording = wave_recording(waves, reading, "BrainVision", start, markers, scans_for_gaps=form[1] == "f")
    return replace(recording, files=[header, data, *filter(None, [notes])])


def _lay_out(
    marks: list[list[str]], grid: Grid, count: int, reading: Reading
) -> tuple[Grid, datetime | None]:
    """Each "New Segment" follows a pause, and may have its date. Also return that of the first sample."""
    dates = {
        int(number(mark[2])) - 1: time_in(mark[5], "%Y%m%d%H%M%S%f")
        for mark in marks
        if mark[0] == "New Segment"
    }
    rows, start, places = sorted({0, *dates}), dates.get(0), [0]
    for before, row in pairwise(rows):
        end = places[-1] + row - before
        after_s = seconds_between(start, date) if start and (date := dates[row]) else 0
        if round(after_s * grid.rate_hz) < end:
            after_s = end / grid.rate_hz + _UNKNOWN_PAUSE_S
            reading.warn("The time between BrainVision's segments is not stated, and was taken as 1 s.")
        check_duration(after_s)
        places.append(round(after_s * grid.rate_hz))
    return Grid(grid.rate_hz, np.array(rows), np.array(places), np.diff(rows, append=count)), start


FORMAT = Format(
    "BrainVision",
    (".vhdr",),
    lambda path, head: bool(_SIGNATURE.match(head_text(head))) or _is_part(path),
    read_brainvision,
    is_listed=lambda path, head: not _is_part(path),
)

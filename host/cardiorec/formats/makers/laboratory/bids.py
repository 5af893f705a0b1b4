"""BIDS physio files: columns without a header, whose names and rate are in a JSON file beside or above.

The run's events, in a file of their own, become markers.
"""

import json
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.archives import GZIP, unpack
from cardiorec.formats.makers.assembly import Wave, stated_grid, wave_recording
from cardiorec.formats.makers.text import cells_in, number, whole_text
from cardiorec.formats.reading import LARGEST_HEADER_BYTES, Format, Reading, check_limit
from cardiorec.formats.table.numbers import line_blocks, read_numbers
from cardiorec.formats.table.text import open_text
from cardiorec.formats.vocabulary import clean_unit, kind_of
from cardiorec.recording import Kind, Marker, Recording

_NAME = lazy_pattern(r"(.*_physio)\.tsv(\.gz)?")
_LEVELS_ABOVE = 3  # a data set's folder holds sub-01/ses-1/func
_PROBE_S = 120
_QRS_BAND_HZ = (8, 20)
_SLOWEST_BEAT_HZ = 1  # below this, breathing and drift would count
_SHARP_SHARE = 0.03  # in 26 BIDMC records, ECGs have 0.09 or more and pulse waves 0.007 or less


def _sidecars(path: Path, ending: str = "physio.json") -> list[Path]:
    """Return the files that apply, the most general first: those whose name's parts are all in its."""
    name = _NAME.fullmatch(path.name)
    if name is None:
        return []
    parts, found = {*name[1].split("_"), ending.partition(".")[0]}, []
    for folder in path.absolute().parents[: _LEVELS_ABOVE + 1]:
        fitting = [one for one in folder.glob(f"*{ending}") if set(one.stem.split("_")) <= parts]
        found += sorted(fitting, key=lambda one: -len(one.name))
        if not (folder.name.startswith(("sub-", "ses-")) or folder.parent.name.startswith(("sub-", "ses-"))):
            break
    return found[::-1]


def is_bids(path: Path, head: bytes) -> bool:
    return bool(_sidecars(path)) or bool(re.fullmatch(r"sub-.*_physio\.tsv\.gz", path.name))


def _description(sidecars: list[Path], reading: Reading) -> dict[str, Any]:
    description: dict[str, Any] = {}
    for sidecar in sidecars:
        check_limit(f"the size of {sidecar.name!r} in bytes", sidecar.stat().st_size, LARGEST_HEADER_BYTES)
        text = whole_text(sidecar, reading)
        try:
            description |= json.loads(text)
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"{sidecar.name!r} is not whole JSON") from None
    if not isinstance(description.get("Columns"), list) or "SamplingFrequency" not in description:
        raise InputError(
            "it is BIDS physio: put the .json file with its Columns and SamplingFrequency beside it"
        )
    return description


def read_bids(path: Path, reading: Reading) -> Recording:
    sidecars = _sidecars(path)
    description = _description(sidecars, reading)
    names = list(map(str, description["Columns"]))
    with path.open("rb") as packed:
        unpacked = unpack(path, reading.limits) if packed.read(len(GZIP)) == GZIP else None
    with open_text(next(unpacked.folder.iterdir()) if unpacked else path, reading) as file:
        first_row = file.readline(reading.limits.line_characters).split()
        if len(first_row) != len(names):
            raise InputError(
                f"its JSON file names {len(names)} columns, and its first row has {len(first_row)}"
            )
        has_header = first_row == names  # against the standard, but common
        if not has_header:
            file.seek(0)
        columns = list(range(len(names)))
        values = read_numbers(line_blocks(file, reading), "\t", columns, reading, first_line=1 + has_header)
    grid, waves = stated_grid(number(description["SamplingFrequency"]), values[0].count, reading), []
    for name, samples in zip(names, values, strict=True):
        about = description[name] if isinstance(description.get(name), dict) else {}
        wave = Wave(name, samples, grid, clean_unit(str(about.get("Units", ""))))
        waves.append(replace(wave, kind=_cardiac_kind(wave, about, reading)) if name == "cardiac" else wave)
    # StartTime is that of the first sample, from the start of the scan.
    scan_s = -number(description.get("StartTime"))
    markers = [Marker(scan_s, "Start of the scan")] if scan_s > 0 else []
    for events in _sidecars(path, "events.tsv")[-1:]:
        markers += _events(events, scan_s if math.isfinite(scan_s) else 0, reading)
    recording = wave_recording(waves, reading, "", None, markers)
    return replace(recording, name=path.name.partition(".tsv")[0], files=sidecars)


def _events(path: Path, scan_s: float, reading: Reading) -> list[Marker]:
    """Onsets count from the start of the scan, and "n/a" stands for what is not known."""
    try:
        lines = [line for line in whole_text(path, reading).split("\n") if line.strip()]
    except (InputError, OSError):
        reading.warn(f"{path.name!r} cannot be read, so its events were left out.")
        return []
    rows = [cells_in(line, "\t") for line in lines]
    markers = []
    for cells in rows[1:]:
        event = {name: cell for name, cell in zip(rows[0], cells, strict=False) if cell != "n/a"}
        start_s, length_s = scan_s + number(event.get("onset")), number(event.get("duration"))
        stop_s = start_s + (length_s if length_s > 0 else 0)
        if 0 <= stop_s < math.inf:
            text = event.get("trial_type") or event.get("value") or "event"
            markers.append(Marker(max(start_s, 0), text, round(stop_s - max(start_s, 0), 9)))
    if lost_count := len(rows[1:]) - len(markers):
        reading.warn(
            f"Events in {path.name!r} that have no onset or end before the first sample, "
            f"and were left out: {lost_count:,}."
        )
    return markers


def _cardiac_kind(wave: Wave, about: dict[str, Any], reading: Reading) -> Kind | None:
    """The standard means a pulse wave by "cardiac", yet many data sets put an ECG there."""
    if {"ecg", "pulse"} & set(reading.options.chosen_channels):
        return None
    for key in ("MeasureType", "LongName", "Description"):
        if (kind := kind_of(str(about.get(key, "")), None)) in ("ecg", "pulse"):
            return kind
    is_ecg = _has_sharp_beats(wave)
    taken, other = ("an ECG", spell("pulse")) if is_ecg else ("a pulse wave", spell("ecg"))
    reading.warn(f"'cardiac' was taken for {taken}, by its shape. If it is not, give {other} cardiac.")
    return "ecg" if is_ecg else "pulse"


def _has_sharp_beats(wave: Wave) -> bool:
    """A QRS complex has much of its power from 8 to 20 Hz, where a pulse wave has next to none."""
    rate_hz, middle = wave.grid.rate_hz, wave.samples.count // 2
    reach = min(middle, int(_PROBE_S / 2 * rate_hz))
    samples = wave.samples.read(middle - reach, middle + reach)
    samples = samples[np.isfinite(samples)]
    if rate_hz < 2 * _QRS_BAND_HZ[1] or len(samples) < 4 * rate_hz:
        return False
    length = int(2 * rate_hz)
    windows = samples[: len(samples) // length * length].reshape(-1, length)
    spectra = np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * np.hanning(length))
    frequencies_hz, power = np.fft.rfftfreq(length, 1 / rate_hz), np.median(np.abs(spectra) ** 2, axis=0)
    sharp, whole = (
        power[(frequencies_hz >= low_hz) & (frequencies_hz <= _QRS_BAND_HZ[1])].sum()
        for low_hz in (_QRS_BAND_HZ[0], _SLOWEST_BEAT_HZ)
    )
    return bool(sharp > _SHARP_SHARE * whole)


FORMAT = Format("BIDS physio", (), is_bids, read_bids)

"""Movesense ECGs: the recorder app's CSV, and the sensor's packets as JSON.

The apps differ in how they scale the samples and none says so, which is why no unit is given.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.channels import in_memory
from cardiorec.formats.makers.assembly import Wave, stamped_grid, stored_samples, wave_recording
from cardiorec.formats.makers.text import head_text, number, open_rows, tidy, time_after, whole_text
from cardiorec.formats.reading import Format, Reading
from cardiorec.formats.table.numbers import value_at
from cardiorec.recording import Recording

# As in an EDF header: the wearer's name, "ECG", then the date, the time and the rate without a space.
_CSV = lazy_pattern(r".*ECG\s+\d\d\.\d\d\.\d{4}\.\d\d\.\d{5}.*\n(?i:Timestamp[,;\t ]+Sample)\n")
_JSON = lazy_pattern(r'(?is)\s*[{\[](?=.*"Samples"\s*:\s*\[)(?=.*"Timestamp"\s*:).*ecg')
_USUAL_RATES_HZ = np.array([125, 128, 200, 250, 256, 500, 512])  # all that the sensor offers
_SAME_RATE = 0.01


def read_movesense(path: Path, reading: Reading) -> Recording:
    with open_rows(path, reading, 2) as rows:
        if not _CSV.match("\n".join([*rows.header, ""])):
            return _read_packets(path, reading)
        stamps, samples = rows.numbers([0, 1])
    wave = Wave("ECG", samples, stamped_grid(stamps, 1, [samples], reading), kind="ecg", column=2)
    return wave_recording([wave], reading, "Movesense", time_after(value_at(stamps, 0)))


def _read_packets(path: Path, reading: Reading) -> Recording:
    """A packet's stamp is the sensor's count of milliseconds at its first sample."""
    stamps_ms: list[float] = []
    packets: list[list[float]] = []

    def collect(entry: dict[str, Any]) -> None:
        entry = {key.lower(): value for key, value in entry.items()}
        if isinstance(entry.get("samples"), list) and entry["samples"] and "timestamp" in entry:
            stamps_ms.append(number(entry["timestamp"]))
            packets.append(list(map(number, entry["samples"])))

    text = whole_text(path, reading)
    try:
        json.loads(text, object_hook=collect)
    except (ValueError, RecursionError):
        raise InputError("it is not whole JSON") from None
    counts = np.array(list(map(len, packets)))
    step_ms = float(np.median(np.diff(stamps_ms) / counts[:-1])) if len(packets) > 1 else 0.0
    if not step_ms > 0:
        raise InputError("it holds no run of Movesense ECG packets")
    nearest_hz = _USUAL_RATES_HZ[np.argmin(np.abs(_USUAL_RATES_HZ * step_ms - 1000))]
    step_ms = 1000 / nearest_hz if abs(nearest_hz * step_ms / 1000 - 1) < _SAME_RATE else step_ms
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    grid = stamped_grid(in_memory(np.repeat(stamps_ms, counts) + within * step_ms), 1e-3, [], reading)
    wave = Wave("ECG", stored_samples(np.concatenate(packets)), grid, kind="ecg")
    return wave_recording([wave], reading, "Movesense")


FORMAT = Format(
    "Movesense ECG",
    (),
    lambda path, head: bool(_CSV.match(tidy(head_text(head))) or _JSON.match(head_text(head))),
    read_movesense,
    is_table=True,
)

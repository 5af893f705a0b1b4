"""An Apple Watch's ECG. Its headings are in the phone's language, so only their order is relied on."""

import re
from pathlib import Path

import numpy as np

from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.makers.assembly import Wave, stated_grid, stored_samples, wave_recording
from cardiorec.formats.makers.text import are_whole, head_text, number, time_in, whole_text
from cardiorec.formats.reading import Format, Reading
from cardiorec.formats.vocabulary import MILLIVOLTS, known_unit
from cardiorec.recording import Recording

# The model, and on the next line the rate, which is always about 512 Hz.
_MODEL_AND_RATE = lazy_pattern(r"Watch\d+[^\w\n]{1,3}\d+\W*\n[^\n\d]*(\d{3})(?:[^\w\n]+(\d+))?[^\n\d]*\n")
# A spreadsheet takes a decimal comma for the end of a cell. The zeros that it then drops are under 1 µV.
_SPLIT_NUMBER = lazy_pattern(r"(?<=\d)[,;\t] *(?=\d)")
_RECORDED = lazy_pattern(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d [-+]\d{4}")
_TO_PLAIN = str.maketrans({"−": "-", "٫": ".", '"': None, "\u200e": None, "\u061c": None})


def read_apple_watch(path: Path, reading: Reading) -> Recording:
    text = whole_text(path, reading)
    if not (stated := _MODEL_AND_RATE.search(text)):
        raise InputError(f"it does not state an Apple Watch's sampling rate: check {spell('encoding')}")
    body = _SPLIT_NUMBER.sub(".", text[stated.end() :].translate(_TO_PLAIN))
    lines = [line.strip(",; \t") for line in body.split("\n")]
    values = np.array(list(map(number, lines)))
    first = int(np.argmax(np.isfinite(values)))
    is_filled = np.array(list(map(bool, lines))) & (np.arange(len(lines)) >= first)
    are_whole(np.isfinite(values[is_filled]), "samples", reading)
    samples = stored_samples(values[is_filled])
    units = (known_unit(re.split(r"[,;\t]", line)[-1]) for line in lines[:first])
    unit = next((one for one in units if one in MILLIVOLTS), "µV")
    grid = stated_grid(number(f"{stated[1]}.{stated[2] or 0}"), samples.count, reading)
    # A birth date comes before the date of the recording.
    dates = _RECORDED.findall(text[: stated.start()])
    start = time_in(dates[-1], "%Y-%m-%d %H:%M:%S %z") if dates else None
    return wave_recording([Wave("I", samples, grid, unit, "ecg")], reading, "Apple Watch", start)


FORMAT = Format(
    "Apple Watch ECG",
    (),
    lambda path, head: bool(_MODEL_AND_RATE.search(head_text(head))),
    read_apple_watch,
    is_table=True,
)

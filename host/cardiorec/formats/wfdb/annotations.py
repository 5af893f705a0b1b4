"""WFDB annotation files, in the MIT format.

wfdb's reader never returns from some damaged files, and its writer takes only ASCII text.
"""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cardiorec.core.arrays import Floats, Labels
from cardiorec.core.errors import InputError
from cardiorec.formats.channels import decode_field
from cardiorec.formats.notes import Note
from cardiorec.formats.reading import MOST_NOTES, check_duration, check_limit

NOTES_SUFFIX = ".notes"
# N L R a V F J A S E j / Q, then B, ?, e, n, f and r.
BEAT_CODES = frozenset({*range(1, 14), 25, 30, 34, 35, 38, 41})

_COMMENT = 22  # NOTE, in WFDB's ecgcodes.h
_LABEL_CODES = {"N": 1, "V": 5, "S": 9, "Q": 13}  # NORMAL, PVC, SVPB and UNKNOWN
_QUALITY = 14  # NOISE
_ALL_UNREADABLE = 0xFF  # its subtype -1; 0 is clean again
_LAST_CODE = 49  # ACMAX
_SKIP = 59  # SKIP, in WFDB's annot(5)
_SUBTYPE = 61  # SUB
_TEXT = 63  # AUX
_VALUE_BITS = 10  # of each 16-bit word; the other 6 hold the code
_LONGEST_SKIP = 2**31 - 1
_LONGEST_TEXT_BYTES = 255
_RESOLUTION = re.compile(r"## time resolution: (\d{1,9}(?:\.\d*)?)")
_BYTES_PER_NOTE = 16  # a generous average, to refuse a file by its size


@dataclass
class Annotation:
    time_s: float
    code: int
    text: str = ""


def read_annotations(path: Path, rate_hz: float) -> list[Annotation]:
    """`rate_hz` is the header's, and serves unless the file states its own."""
    check_limit(f"the size of {path.name!r} in bytes", path.stat().st_size, MOST_NOTES * _BYTES_PER_NOTE)
    data = path.read_bytes()
    words = np.frombuffer(data, "<u2", len(data) // 2).tolist()
    found: list[Annotation] = []
    index = ticks = 0
    while index < len(words) and words[index]:
        code, value = divmod(words[index], 2**_VALUE_BITS)
        index += 1
        if code == _SKIP and index + 2 <= len(words):
            high, low = struct.unpack_from("<hH", data, 2 * index)
            ticks += high * 2**16 + low
            index += 2
        elif code == _TEXT and found:
            found[-1].text = decode_field(data[2 * index : 2 * index + value])
            index += (value + 1) // 2
            if ticks == 0 and (stated := _RESOLUTION.match(found[-1].text)):
                rate_hz = float(stated[1]) or rate_hz
        elif code <= _LAST_CODE:
            ticks += value
            found.append(Annotation(ticks / rate_hz, code))
    if index != len(words) - 1 and any(words[index:] or [True]):
        raise InputError(f"{path.name!r} is not a whole WFDB annotation file")
    check_duration(max((abs(one.time_s) for one in found), default=0))
    return [one for one in found if one.code and not (one.time_s == 0 and one.text.startswith("## "))]


def write_annotations(path: Path, notes: Sequence[Note], rate_hz: float) -> list[str]:
    """Write notes, in order of time, as comments timed in ticks of `rate_hz`. Return what was lost."""
    # Readers take comments at the very start for definitions when they begin like one.
    texts = [_encoded(f"'{note.text}" if note.text.startswith("## ") else note.text) for note in notes]
    _write(
        path, [(note.time_s, _COMMENT, _text(data)) for note, data in zip(notes, texts, strict=True)], rate_hz
    )
    warnings = []
    if cut_count := sum(len(data) > _LONGEST_TEXT_BYTES for data in texts):
        warnings.append(
            f"WFDB holds {_LONGEST_TEXT_BYTES} bytes of a marker. Markers that were cut: {cut_count}."
        )
    if any(not data.isascii() and _is_utf8(data) for data in texts):
        warnings.append("Some markers were written in UTF-8, which other WFDB programs may show garbled.")
    return warnings


def write_beats(path: Path, time_s: Floats, label: Labels, unreadable_s: Floats, rate_hz: float) -> None:
    """Write each beat with its label, and mark the (start, stop) rows as changes of signal quality."""
    rows = [
        (beat_s, _LABEL_CODES[letter], b"")
        for beat_s, letter in zip(time_s.tolist(), label.tolist(), strict=True)
    ]
    unreadable = struct.pack("<H", _SUBTYPE << _VALUE_BITS | _ALL_UNREADABLE)
    for start_s, stop_s in unreadable_s.tolist():
        rows += [(start_s, _QUALITY, unreadable), (stop_s, _QUALITY, b"")]
    _write(path, sorted(rows), rate_hz)


def _write(path: Path, rows: Sequence[tuple[float, int, bytes]], rate_hz: float) -> None:
    """Each row has a time, a code, and the words that follow it."""
    resolution = 0, _COMMENT, _text(f"## time resolution: {rate_hz:.12g}".encode())
    with path.open("wb") as file:
        now = 0
        for time_s, code, more in (resolution, *rows):
            wait = max(round(time_s * rate_hz) - now, 0)
            now += wait
            while wait >= 2**_VALUE_BITS:
                skip = min(wait, _LONGEST_SKIP)
                file.write(struct.pack("<HHH", _SKIP << _VALUE_BITS, *divmod(skip, 2**16)))
                wait -= skip
            file.write(struct.pack("<H", code << _VALUE_BITS | wait) + more)
        file.write(bytes(2))


def _encoded(text: str) -> bytes:
    """WFDB names no encoding. Its Python package reads Latin-1, so that serves wherever it can."""
    western = text.encode("latin-1", errors="replace")
    return western if decode_field(western) == text else text.encode()


def _is_utf8(data: bytes) -> bool:
    return data.decode(errors="ignore").encode() == data


def _text(text: bytes) -> bytes:
    data = text[:_LONGEST_TEXT_BYTES]
    if _is_utf8(text):
        data = data.decode(errors="ignore").encode()  # no half of a letter
    return struct.pack("<H", _TEXT << _VALUE_BITS | len(data)) + data + bytes(len(data) % 2)

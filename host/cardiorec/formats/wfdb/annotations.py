"""WFDB annotation files, in the MIT format.

wfdb's reader never returns from some damaged files, and its writer takes only ASCII text.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cardiorec.core.arrays import Floats, Labels
from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.channels import decode_field
from cardiorec.formats.reading import MOST_NOTES, check_duration, check_limit
from cardiorec.recording import Beats, Gap, Marker
from cardiorec.timed import BLOCKED_P_WAVE, SAME_TIME_S

NOTES_SUFFIX = ".notes"
# The labels of beats, by their codes in WFDB's ecgcodes.h.
_LABELS = dict(zip((*range(1, 14), 25, 30, 34, 35, 38, 41), "NLRaVFJASEj/QB?enfr", strict=True))
_LABEL_CODES = {label: code for code, label in _LABELS.items()}

_COMMENT = 22  # NOTE, in WFDB's ecgcodes.h
_RHYTHM = 28  # its text names the rhythm that starts, as "(AFIB" does
_BLOCKED = 37  # NAPC
_FLUTTER_ON, _FLUTTER_OFF = 32, 33  # VFON and VFOFF
_QUALITY = 14  # NOISE
_ALL_UNREADABLE = 0xFF  # its subtype -1; 0 is clean again
_LAST_CODE = 49  # ACMAX
_SKIP = 59  # SKIP, in WFDB's annot(5)
_SUBTYPE = 61  # SUB
_TEXT = 63  # AUX
_VALUE_BITS = 10  # of each 16-bit word; the other 6 hold the code
_LONGEST_SKIP = 2**31 - 1
_LONGEST_TEXT_BYTES = 255
_RESOLUTION = lazy_pattern(r"## time resolution: (\d{1,9}(?:\.\d*)?)")
_BYTES_PER_NOTE = 16  # a generous average, to refuse a file by its size


@dataclass
class Annotation:
    time_s: float
    code: int
    text: str = ""
    subtype: int = 0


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
        elif code == _SUBTYPE and found:
            found[-1].subtype = value & 0xFF
        elif code <= _LAST_CODE:
            ticks += value
            found.append(Annotation(ticks / rate_hz, code))
    if index != len(words) - 1 and any(words[index:] or [True]):
        raise InputError(f"{path.name!r} is not a whole WFDB annotation file")
    check_duration(max((abs(one.time_s) for one in found), default=0))
    return [one for one in found if one.code and not (one.time_s == 0 and one.text.startswith("## "))]


def annotated_beats(annotations: Sequence[Annotation]) -> Beats:
    """Of several beats at one time, as when each lead is annotated, the first is kept."""
    beats = [one for one in annotations if one.code in _LABELS]
    time_s, rows = np.unique([one.time_s for one in beats], return_index=True)
    return Beats(time_s, [_LABELS[beats[row].code] for row in rows])


def annotated_markers(annotations: Sequence[Annotation]) -> list[Marker]:
    """Return the texts. A rhythm lasts until the next one, or to the last annotation."""
    rhythms = _lasting(annotations, [one for one in annotations if one.code == _RHYTHM and one.text])
    markers = [Marker(one.time_s, one.text, length_s) for one, length_s in rhythms]
    # Some databases mark ventricular flutter with brackets alone, and others name the rhythm as well.
    if not any(marker.text.startswith("(VF") for marker in markers):
        edges = _lasting(annotations, [one for one in annotations if one.code in (_FLUTTER_ON, _FLUTTER_OFF)])
        markers += [Marker(one.time_s, "(VF", length_s) for one, length_s in edges if one.code == _FLUTTER_ON]
    others = (one for one in annotations if one.text and one.code != _RHYTHM and one.code not in _LABELS)
    markers += [Marker(one.time_s, one.text) for one in others]
    markers += [Marker(one.time_s, BLOCKED_P_WAVE) for one in annotations if one.code == _BLOCKED]
    return sorted(markers, key=lambda marker: marker.time_s)


def unreadable_gaps(annotations: Sequence[Annotation]) -> list[Gap]:
    """Return the stretches in which every signal is marked as unreadable."""
    return [
        Gap(one.time_s, length_s, "marked as unreadable")
        for one, length_s in _lasting(annotations, [one for one in annotations if one.code == _QUALITY])
        if one.subtype == _ALL_UNREADABLE and length_s > SAME_TIME_S
    ]


def _lasting(annotations: Sequence[Annotation], changes: list[Annotation]) -> list[tuple[Annotation, float]]:
    """Return each change with the time until the next, or until the last annotation."""
    changes = sorted(changes, key=lambda one: one.time_s)
    edges_s = [*(one.time_s for one in changes), max(one.time_s for one in annotations)]
    return list(zip(changes, np.diff(edges_s).tolist(), strict=True))


def write_annotations(path: Path, notes: Sequence[Marker], rate_hz: float) -> list[str]:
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

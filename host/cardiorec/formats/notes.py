"""Timed notes: how converted files keep what EDF, WFDB and CSV have no field for.

Notes are plain sentences, so that they make sense in any viewer. They are acted on only in a file that
also holds a version note; everywhere else, and in any other wording, a note is a marker. Version 2 adds the
lengths of markers, and is written only where one needs it, so that older programs read all other files.

    cardiorec notes, version 1      the version note
    No samples for 1.5 s: CAUSE     a gap. @@LABEL at the end limits it to one channel, and the cause
                                    `padding` fills the last record
    Leads off for 1.5 s: CAUSE      samples that analyses leave out
    Front end: HP:0.5Hz LP:40Hz poles:2 Q:0.7; NAME@@LABEL
                                    the analogue filters, which EDF has under prefiltering
    Started at 2024-03-13T22:30:00  the start time, in CSV
    Simulated subject               the signal is generated
    Marker for 60 s: TEXT           version 2: a marker with a length, for which only EDF+ has a field
    Marker: TEXT                    a marker whose text would pass for a note
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from cardiorec.core.text import lazy_pattern, one_line
from cardiorec.recording import FrontEnd, Gap, Marker

PADDING = "padding"  # the cause of a gap that only fills the last data record

_VERSION_1, _VERSION_2 = _VERSIONS = "cardiorec notes, version 1", "cardiorec notes, version 2"
_SIMULATED = "Simulated subject"
_NO_SAMPLES, _LEADS_OFF = "No samples", "Leads off"
_ESCAPE = "Marker: "
_STRETCH = lazy_pattern(rf"({_NO_SAMPLES}|{_LEADS_OFF}) for (\d{{1,9}}(?:\.\d+)?) s: (.*?)(?:@@(.+))?")
_LASTING = lazy_pattern(r"Marker for (\d{1,12}(?:\.\d+)?) s: (.*)")
_FRONT_END = lazy_pattern(r"Front end: (.*?); (.*)@@(.+)")
_START = lazy_pattern(r"Started at (\d{4}-\d\d-\d\dT[\d:.+-]+)")
_NUMBER = r"(\d{1,9}(?:[.,]\d*)?|[.,]\d+)"


@dataclass
class Notes:
    """Channels are named as the file labels them."""

    markers: list[Marker] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    leads_off: list[Gap] = field(default_factory=list)
    front_ends: dict[str, FrontEnd] = field(default_factory=dict)
    simulated: bool = False
    start_time: datetime | None = None


def write_notes(notes: Notes, *, holds_lengths: bool = False) -> list[Marker]:
    """Return the notes in order of time. A format that `holds_lengths` needs no words for a marker's."""
    written = [Marker(0, _SIMULATED)] if notes.simulated else []
    if notes.start_time:
        written.append(Marker(0, f"Started at {notes.start_time.isoformat()}"))
    for label, front_end in notes.front_ends.items():
        written.append(Marker(0, f"Front end: {describe_filters(front_end)}; {front_end.name}@@{label}"))
    for what, stretches in ((_NO_SAMPLES, notes.gaps), (_LEADS_OFF, notes.leads_off)):
        for gap in stretches:
            where = f"@@{gap.channel}" if gap.channel else ""
            text = f"{what} for {seconds_text(gap.duration_s)} s: {gap.cause}{where}"
            written.append(Marker(gap.start_s, text, gap.duration_s))
    markers = [replace(marker, text=one_line(marker.text).strip() or "marker") for marker in notes.markers]
    spells_lengths = not holds_lengths and any(marker.duration_s for marker in markers)
    if written or spells_lengths or any(marker.text in _VERSIONS for marker in markers):
        written.insert(0, Marker(0, _VERSION_2 if spells_lengths else _VERSION_1))
        markers = [replace(marker, text=_marker_note(marker, spells_lengths)) for marker in markers]
    written = [replace(note, text=one_line(note.text)) for note in written]
    return sorted(written + markers, key=lambda note: note.time_s)


def _marker_note(marker: Marker, spells_lengths: bool) -> str:
    text = marker.text
    if spells_lengths and marker.duration_s:
        return f"Marker for {seconds_text(marker.duration_s)} s: {text}"
    is_fixed = text in (*_VERSIONS, _SIMULATED) or text.startswith(_ESCAPE)
    looks_like_a_note = any(pattern.fullmatch(text) for pattern in (_STRETCH, _LASTING, _FRONT_END, _START))
    return _ESCAPE + text if is_fixed or looks_like_a_note else text


def read_notes(found: Sequence[Marker]) -> Notes:
    """Tell the notes among a file's annotations from its markers."""
    found = sorted(found, key=lambda marker: marker.time_s)
    if not (versions := {marker.text for marker in found}.intersection(_VERSIONS)):
        return Notes(found)
    notes = Notes()
    for marker in found:
        if stretch := _STRETCH.fullmatch(marker.text):
            stretches = notes.gaps if stretch[1] == _NO_SAMPLES else notes.leads_off
            stretches.append(Gap(marker.time_s, float(stretch[2]), stretch[3], stretch[4]))
        elif front_end := _FRONT_END.fullmatch(marker.text):
            notes.front_ends[front_end[3]] = parse_filters(front_end[1], front_end[2]) or FrontEnd(
                name=front_end[2]
            )
        elif start_time := _parse_start(marker.text):
            notes.start_time = start_time
        elif marker.text == _SIMULATED:
            notes.simulated = True
        elif _VERSION_2 in versions and (lasting := _LASTING.fullmatch(marker.text)):
            notes.markers.append(Marker(marker.time_s, lasting[2], float(lasting[1])))
        elif marker.text not in versions:
            notes.markers.append(replace(marker, text=marker.text.removeprefix(_ESCAPE)))
    return notes


def _parse_start(text: str) -> datetime | None:
    start = _START.fullmatch(text)
    try:
        return datetime.fromisoformat(start[1]) if start else None
    except ValueError:
        return None


def seconds_text(seconds: float) -> str:
    """Return the seconds with up to seven decimals and no trailing zeros."""
    return f"{seconds:.7f}".rstrip("0").rstrip(".")


def describe_filters(front_end: FrontEnd) -> str:
    """Write the filters as the prefiltering field of EDF+ does, with the high-pass's poles and Q added."""
    parts = (
        ("HP:{}Hz", front_end.high_pass_hz),
        ("LP:{}Hz", front_end.low_pass_hz),
        ("poles:{}", front_end.high_pass_poles),
        ("Q:{}", front_end.high_pass_q),
    )
    return " ".join(form.format(seconds_text(value)) for form, value in parts if value is not None)


def parse_filters(text: str, name: str) -> FrontEnd | None:
    """Return the front end that text such as "HP:0.05Hz LP:150Hz" states, or None if it states none."""

    def number(label: str, unit: str = "") -> float | None:
        found = re.search(rf"\b(?:{label})\s*[:=]?\s*{_NUMBER}\s*{unit}", text, re.IGNORECASE)
        return float(found[1].replace(",", ".")) if found else None

    high_pass, low_pass = "HPF?|high.?pass", "LPF?|low.?pass"
    high_pass_hz = number(high_pass)
    if time_constant_s := number(f"{high_pass}|TC", "s(ec)?\\b"):
        high_pass_hz = 1 / (math.tau * time_constant_s)
    elif high_pass_hz is None and re.search(r"^DC\b|HPF?\s*[:=]?\s*DC\b", text, re.IGNORECASE):
        high_pass_hz = 0.0
    low_pass_khz = number(low_pass, "kHz")
    low_pass_hz = 1000 * low_pass_khz if low_pass_khz else number(low_pass) or None
    if high_pass_hz is None and low_pass_hz is None:
        return None
    return FrontEnd(
        name=name,
        high_pass_hz=high_pass_hz,
        high_pass_poles=int(number("poles") or 0) or None,
        high_pass_q=number("Q") or None,
        low_pass_hz=low_pass_hz,
    )

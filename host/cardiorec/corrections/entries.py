"""The kinds of correction. Each names its subject by time, so that it outlives the detector that it mends.

    action      other keys
    add         signal (ecg, pulse or intervals), time_s, label
    delete      signal, time_s
    move        signal, time_s, to_s
    label       signal, label, and a list times_s
    unreadable  signal (also respiration), start_s, stop_s
    episode     kind, verdict (confirm or reject), start_s, stop_s
    segment     name, start_s, stop_s
    strip       start_s, stop_s, remark
    threshold   time_s. The last one counts, unless the setting exercise.threshold_s is given
    reading     verdict (keep or reject), person, time, number, systolic_mmhg, diastolic_mmhg

They apply in order. `made`, the time of the change, is optional, and consecutive corrections with the same
`action` and `made` are undone as one step. A correction applies to the beat within 75 ms of its time, and an
added beat replaces any within 150 ms. A pulse is timed at its steepest rise.
"""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from cardiorec.report.parts import elapsed

Signal = Literal["ecg", "pulse", "intervals"]
Label = Literal["N", "S", "V", "Q"]
EpisodeKind = Literal["ventricular", "irregular", "pause", "supraventricular", "bigeminy", "trigeminy"]
Time = Annotated[float, Meta(ge=-60, le=1e9)]  # a file's first interval may begin before its time zero
_Name = Annotated[str, Meta(min_length=1, max_length=80)]
_SIGNAL_NAMES = {"ecg": "ECG", "pulse": "pulse", "intervals": "intervals", "respiration": "breathing"}
_BEAT_NAMES = {"ecg": "ECG beat", "pulse": "pulse", "intervals": "beat"}


class _Entry(Struct, frozen=True, kw_only=True, tag_field="action", forbid_unknown_fields=True):
    made: Annotated[str, Meta(max_length=40)] = ""  # when, in UTC


class _Span(_Entry, frozen=True):
    start_s: Time
    stop_s: Time

    def __post_init__(self) -> None:
        if self.stop_s <= self.start_s:
            raise ValueError("stop_s must be after start_s")


class Add(_Entry, frozen=True, tag="add"):
    signal: Signal
    time_s: Time
    label: Label = "N"


class Delete(_Entry, frozen=True, tag="delete"):
    signal: Signal
    time_s: Time


class Move(_Entry, frozen=True, tag="move"):
    signal: Signal
    time_s: Time
    to_s: Time


class Relabel(_Entry, frozen=True, tag="label"):
    signal: Signal
    label: Label
    times_s: Annotated[tuple[Time, ...], Meta(min_length=1)]


class Unreadable(_Span, frozen=True, tag="unreadable"):
    signal: Signal | Literal["respiration"]


class EpisodeVerdict(_Span, frozen=True, tag="episode"):
    kind: EpisodeKind
    verdict: Literal["confirm", "reject"]


class NamedSegment(_Span, frozen=True, tag="segment"):
    name: _Name


class ChosenStrip(_Span, frozen=True, tag="strip"):
    """A stretch of ECG for the report to show. It is kept with the corrections, but changes no result."""

    remark: Annotated[str, Meta(max_length=200)] = ""


class ChosenThreshold(_Entry, frozen=True, tag="threshold"):
    time_s: Time


class CuffReading(_Entry, frozen=True, tag="reading"):
    verdict: Literal["keep", "reject"]
    person: str
    time: str | None
    number: int  # from 1; it tells readings apart where they have no time
    systolic_mmhg: float
    diastolic_mmhg: float


BeatEntry = Add | Delete | Move | Relabel
Entry = BeatEntry | Unreadable | EpisodeVerdict | NamedSegment | ChosenStrip | ChosenThreshold | CuffReading


def extent_s(entry: Entry) -> tuple[float, float] | None:
    """The first and last moment that it speaks of. A cuff reading has only a clock time."""
    if isinstance(entry, _Span):
        return entry.start_s, entry.stop_s
    if isinstance(entry, Relabel):
        return min(entry.times_s), max(entry.times_s)
    return None if isinstance(entry, CuffReading) else (entry.time_s, entry.time_s)


def in_stretch(entry: Entry, start_s: float, stop_s: float) -> Entry | None:
    """Return the correction with its times counted from `start_s`, or None if it lies outside."""
    if (extent := extent_s(entry)) is None:
        return entry
    if extent[1] < start_s or extent[0] > stop_s:
        return None
    if isinstance(entry, Relabel):
        times_s = tuple(time_s - start_s for time_s in entry.times_s if start_s <= time_s <= stop_s)
        return msgspec.structs.replace(entry, times_s=times_s) if times_s else None
    names = (name for name in ("time_s", "to_s", "start_s", "stop_s") if hasattr(entry, name))
    return msgspec.structs.replace(entry, **{name: getattr(entry, name) - start_s for name in names})


def describe(entry: Entry) -> str:
    """Return what the correction did, in a few words for a reader."""
    match entry:
        case Add():
            return f"Added {_BEAT_NAMES[entry.signal]}, {entry.label}"
        case Delete():
            return f"Deleted {_BEAT_NAMES[entry.signal]}"
        case Move():
            return f"Moved {_BEAT_NAMES[entry.signal]} by {1000 * (entry.to_s - entry.time_s):+.0f} ms"
        case Relabel(times_s=(_,)):
            return f"Labelled {_BEAT_NAMES[entry.signal]} {entry.label}"
        case Relabel():
            return f"Labelled {len(entry.times_s):,} {_BEAT_NAMES[entry.signal]}s {entry.label}"
        case Unreadable():
            return f"Marked the {_SIGNAL_NAMES[entry.signal]} unreadable until {elapsed(entry.stop_s)}"
        case EpisodeVerdict():
            return f"{entry.verdict.title()}ed {entry.kind} episode until {elapsed(entry.stop_s)}"
        case NamedSegment():
            return f"Drew segment {entry.name} until {elapsed(entry.stop_s)}"
        case ChosenStrip():
            return "Chose a strip for the report" + f": {entry.remark}" * bool(entry.remark)
        case ChosenThreshold():
            return "Set the exercise threshold"
        case CuffReading():
            verb = "Kept" if entry.verdict == "keep" else "Rejected"
            return f"{verb} reading {entry.number}, {entry.systolic_mmhg:g}/{entry.diastolic_mmhg:g} mmHg"

"""Which parts of a recording to analyse: a stretch, and named segments within it."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from numbers import Real
from pathlib import Path, PureWindowsPath

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.recording import Recording
from cardiorec.report.parts import elapsed

Time = float | str | timedelta | time | datetime
_Parsed = float | time | datetime  # seconds from the start, a time of day, or a date and time

MOST_SEGMENTS = 5000  # two weeks in five-minute pieces fit
_DAY_S = 86_400
_UNITS_S = {"d": _DAY_S, "h": 3600, "min": 60, "m": 60, "sec": 1, "s": 1, "ms": 0.001}
_AMOUNT = r"\s*(\d{1,12}(?:\.\d*)?|\.\d+)\s*(min|ms|sec|[dhms])"
_CLOCK = re.compile(r"([01]?\d|2[0-4]):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_OVERRUN_S = 1.0  # a segment may end this long after the recording without a warning
_FORMS = "a duration such as 90s, 5min or 1h30min, a clock time such as 23:15, or 2025-03-01T23:15"


@dataclass(frozen=True)
class Segment:
    """In the recording's own seconds. One that lies outside the recording has no length."""

    name: str
    start_s: float
    stop_s: float


@dataclass(frozen=True)
class Wanted:
    """A segment as the user gave it. `recording` is empty where it applies to all."""

    name: str
    start: _Parsed
    stop: _Parsed
    recording: str = ""

    @classmethod
    def of(cls, name: str, start: Time, stop: Time, recording: str = "") -> Wanted:
        if not name.strip():
            raise InputError("a segment needs a name")
        what = f"the segment {name!r}"
        wanted = cls(name.strip(), parse_time(start, what), parse_time(stop, what), recording)
        if isinstance(wanted.start, float) and isinstance(wanted.stop, float) and wanted.stop <= wanted.start:
            raise InputError(f"{what} must end after it starts, not go from {start} to {stop}")
        return wanted


@dataclass(frozen=True)
class Plan:
    """What was asked for, before any recording is known. One plan serves a whole cohort."""

    start: _Parsed = 0.0
    stop: _Parsed = math.inf
    named: Sequence[Wanted] = ()
    from_markers: bool = False
    length_s: float | None = None
    is_cohort: bool = False  # then a recording that is too short for a segment only gets a warning

    @classmethod
    def of(
        cls,
        start: Time | None,
        stop: Time | None,
        named: Sequence[Wanted],
        markers: bool,
        length: Time | None,
    ) -> Plan:
        length_s = None if length is None else parse_time(length, "--segment-length")
        if not (length_s is None or (isinstance(length_s, float) and 1 <= length_s < math.inf)):
            raise InputError(f"--segment-length is a duration of 1s or more, such as 5min, not {length!r}")
        first = 0.0 if start is None else parse_time(start, "--from")
        return cls(
            first, math.inf if stop is None else parse_time(stop, "--to"), tuple(named), markers, length_s
        )


def parse_time(given: Time, what: str) -> _Parsed:
    if isinstance(given, datetime | time):
        return given.replace(tzinfo=None)
    if isinstance(given, timedelta):
        given = given.total_seconds()
    if isinstance(given, Real) and float(given) >= 0:
        return float(given)
    text = str(given).strip().lower()
    if text in ("start", "end"):
        return 0.0 if text == "start" else math.inf
    if re.fullmatch(f"(?:{_AMOUNT})+", spelled := text + "s" * text[-1:].isdigit()) and len(text) < 40:
        # "1h30" could mean minutes or seconds.
        if not (text[-1].isdigit() and re.search("[a-z]", text)):
            return float(sum(float(amount) * _UNITS_S[unit] for amount, unit in re.findall(_AMOUNT, spelled)))
    elif clock := _CLOCK.fullmatch(text):
        since = timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=float(clock[3] or 0))
        return (datetime.min + since).time()
    elif re.match(r"\d{4}-\d\d-\d\d.", text):
        try:
            return datetime.fromisoformat(text.upper()).replace(tzinfo=None)
        except ValueError:
            pass
    raise InputError(f"{what} takes {_FORMS}; not {given!r}")


@dataclass(frozen=True)
class Layout:
    """A plan laid over one recording."""

    stretch: Segment | None = None  # None for the whole recording
    segments: Sequence[Segment] = ()
    warnings: Sequence[str] = ()


def lay_out(plan: Plan, recording: Recording, label: str = "") -> Layout:
    """`label` is the recording's name in a cohort, by which a table of segments may know it."""
    clock = _Clock.of(recording)
    whole = Segment("", 0, clock.length_s)
    stretch = None
    warnings: list[str] = []
    if (plan.start, plan.stop) != (0, math.inf):
        stretch = _within(whole, clock.place(Wanted("", plan.start, plan.stop)), "--from and --to", warnings)
    bounds = stretch or whole

    own = _own_rows(plan.named, recording, label)
    if plan.named and not own:
        warnings.append("The table of segments has no row for this recording.")
    segments = []
    for wanted in own:
        try:
            segments.append(_within(bounds, clock.place(wanted), f"the segment {wanted.name!r}", warnings))
        except InputError as error:
            if not plan.is_cohort:
                raise
            warnings.append(f"No figures: {error}.")
            segments.append(Segment(wanted.name, math.nan, math.nan))
    if plan.from_markers:
        segments += (marked := list(_marked(recording, bounds)))
        warnings += [] if marked else ["The recording has no markers to take segments from."]
    if plan.length_s:
        _check_count((bounds.stop_s - bounds.start_s) / plan.length_s)
        segments += (even := _even(bounds, plan.length_s))
        warnings += [] if even else ["There is too little of the recording for one segment of that length."]
    _check_count(len(segments))
    return Layout(stretch, with_unique_names(segments), warnings)


def with_unique_names(segments: Sequence[Segment]) -> list[Segment]:
    """Number the repeats of a name: rest, task, rest (2)."""
    seen: Counter[str] = Counter()
    unique = []
    for segment in segments:
        seen[segment.name] += 1
        repeat = seen[segment.name]
        unique.append(segment if repeat == 1 else replace(segment, name=f"{segment.name} ({repeat})"))
    return unique


@dataclass(frozen=True)
class _Clock:
    start: datetime | None
    length_s: float

    @classmethod
    def of(cls, recording: Recording) -> _Clock:
        if not recording.pressure:
            return cls(
                recording.start_time and recording.start_time.replace(tzinfo=None), recording.duration_s
            )
        times = recording.pressure[0].times
        if len(recording.pressure) > 1 or times is None or np.isnat(times).all():
            return cls(None, 0.0)
        known = times[~np.isnat(times)].astype("datetime64[s]")
        # A second more, so that the last reading lies inside.
        return cls(known.min().item(), (known.max() - known.min()).item().total_seconds() + 1)

    def place(self, wanted: Wanted) -> Segment:
        if not self.length_s:
            raise InputError(
                "a stretch or segment needs times, and of cuff readings one person: see --person"
            )
        start_s = self._seconds(wanted.start, 0)
        stop_s = self._seconds(wanted.stop, math.nextafter(start_s, math.inf))
        if isinstance(wanted.start, time) and start_s >= self.length_s:
            # That time of day came shortly before the recording began.
            start_s -= _DAY_S
            stop_s = self._seconds(wanted.stop, math.nextafter(start_s, math.inf))
        return Segment(wanted.name, start_s, stop_s)

    def _seconds(self, moment: _Parsed, earliest_s: float) -> float:
        """A time of day is its first occurrence from `earliest_s`."""
        if isinstance(moment, float):
            return moment
        if self.start is None:
            raise InputError(
                f"{moment} is a clock time, but the recording has no start time: give a duration like 5min"
            )
        if isinstance(moment, datetime):
            return (moment - self.start).total_seconds()
        time_s = (datetime.combine(self.start, moment) - self.start).total_seconds()
        while time_s >= earliest_s:
            time_s -= _DAY_S
        while time_s < earliest_s < math.inf:
            time_s += _DAY_S
        return time_s


def _within(bounds: Segment, segment: Segment, what: str, warnings: list[str]) -> Segment:
    start_s, stop_s = max(segment.start_s, bounds.start_s), min(segment.stop_s, bounds.stop_s)
    available = f"{elapsed(bounds.start_s)} to {elapsed(bounds.stop_s)}"
    if segment.stop_s <= segment.start_s and segment.stop_s != math.inf:
        raise InputError(f"with {what}, the end must come after the start")
    if stop_s <= start_s:
        raise InputError(f"nothing lies in {what}, since the recording is analysed from {available}")
    if start_s - segment.start_s > _OVERRUN_S or _OVERRUN_S < segment.stop_s - stop_s < math.inf:
        warnings.append(
            f"Only {elapsed(start_s)} to {elapsed(stop_s)} of {what} could be analysed, "
            "counting from the recording's start."
        )
    return Segment(segment.name, start_s, stop_s)


def _own_rows(named: Sequence[Wanted], recording: Recording, label: str) -> list[Wanted]:
    """A table may name a recording as the cohort does, or by its file with or without folder and suffix."""
    exact = [one for one in named if one.recording and label.casefold() in _spellings(one.recording)]
    names = {recording.name.casefold()}.union(*map(_names_of, recording.files[:1]))
    rows = exact or [one for one in named if PureWindowsPath(one.recording.casefold()).as_posix() in names]
    return [one for one in named if not one.recording or one in rows]


def unknown_recordings(plan: Plan, files: Mapping[str, Path]) -> list[str]:
    """The names in a table of segments that are none of these files, which are given by label."""
    labels, names = {label.casefold() for label in files}, set[str]().union(*map(_names_of, files.values()))
    return [
        name
        for name in dict.fromkeys(one.recording for one in plan.named)
        if name and not _spellings(name) & labels and PureWindowsPath(name.casefold()).as_posix() not in names
    ]


def _spellings(name: str) -> set[str]:
    path = PureWindowsPath(name.casefold())
    return {path.as_posix(), path.as_posix().removesuffix(path.suffix)}


def _names_of(file: Path) -> set[str]:
    parts = file.absolute().parts
    return {name for count in range(1, len(parts)) for name in _spellings("/".join(parts[-count:]))}


def _marked(recording: Recording, bounds: Segment) -> Iterator[Segment]:
    """Each marker opens a segment, which the next one closes."""
    markers = sorted(recording.markers, key=lambda marker: marker.time_s)
    ends_s = [*(marker.time_s for marker in markers[1:]), bounds.stop_s]
    for marker, end_s in zip(markers, ends_s, strict=False):
        start_s, stop_s = max(marker.time_s, bounds.start_s), min(end_s, bounds.stop_s)
        if stop_s > start_s:
            yield Segment(marker.text.strip() or "marker", start_s, stop_s)


def _even(bounds: Segment, length_s: float) -> list[Segment]:
    """A last piece that falls short is left out, as variability cannot be compared across lengths."""
    count = math.floor((bounds.stop_s - bounds.start_s + min(_OVERRUN_S, length_s / 100)) / length_s)
    starts_s = (bounds.start_s + length_s * number for number in range(count))
    return [
        Segment(elapsed(start_s), start_s, min(start_s + length_s, bounds.stop_s)) for start_s in starts_s
    ]


def _check_count(count: float) -> None:
    if count > MOST_SEGMENTS:
        raise InputError(f"that makes {count:,.0f} segments, and the most is {MOST_SEGMENTS:,}")

"""Laying a plan over one recording, so that its stretch and segments are in that recording's seconds."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time

import numpy as np

from cardiorec.core.durations import DAY_S
from cardiorec.core.errors import InputError, spell
from cardiorec.core.window import Window
from cardiorec.recording import Recording
from cardiorec.report.clock import stopwatch
from cardiorec.report.parts import elapsed
from cardiorec.segments.plan import Plan, Wanted, own_rows
from cardiorec.segments.times import When, seconds_from

MOST_SEGMENTS = 5000  # two weeks in five-minute pieces fit
_OVERRUN_S = 1.0  # a segment may end this long after the recording without a warning
# A time of day comes round again each day, so a slip in one must not select nearly a whole day.
_LONGEST_LEAD_IN_S = 18 * 3600  # of a segment between two times of day that began before the recording
_SLIP_S = 3 * 3600  # an end that lies this little before its start is a mistake, and not on the next day


@dataclass(frozen=True)
class Segment:
    """In the recording's own seconds. One that lies outside the recording has no length."""

    name: str
    start_s: float
    stop_s: float


@dataclass(frozen=True)
class Layout:
    """A plan laid over one recording."""

    stretch: Segment | None = None  # None for the whole recording
    segments: Sequence[Segment] = ()
    warnings: Sequence[str] = ()
    # Cuff readings count from the first, which comes this long after the stretch's start.
    first_reading_s: float = 0

    def window(self, segment: Segment, analysed: Recording) -> Window:
        """Return where a segment lies in the recording that was analysed, which is cut to the stretch."""
        zero_s = (self.stretch.start_s if self.stretch else 0) + self.first_reading_s
        start_s, stop_s = max(segment.start_s - zero_s, 0), segment.stop_s - zero_s
        # A window leaves out its end, and the last beat of a series lies on the recording's very end.
        return Window(start_s, math.inf if 0 < analysed.duration_s <= stop_s else stop_s)


def lay_out(plan: Plan, recording: Recording, label: str = "") -> Layout:
    """`label` is the recording's name in a cohort, by which a table of segments may know it."""
    clock = _Clock.of(recording)
    whole = Segment("", 0, clock.length_s)
    stretch = None
    asked, own = Wanted("", plan.start, plan.stop), own_rows(plan.named, recording, label)
    warnings = list(plan.warnings)
    own = clock.better_reading(own, warnings)
    warnings += clock.zone_warnings([asked, *own])
    if (plan.start, plan.stop) != (0, math.inf):
        stretch = _within(whole, clock.place(asked), f"{spell('start')} and {spell('stop')}", warnings)
    bounds = stretch or whole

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
        segments += (marked := list(_marked(recording, bounds, warnings)))
        warnings += [] if marked else ["The recording has no markers to take segments from."]
    if plan.length_s:
        _check_count((bounds.stop_s - bounds.start_s) / plan.length_s)
        segments += (even := _even(bounds, plan.length_s))
        warnings += [] if even else ["There is too little of the recording for one segment of that length."]
    _check_count(len(segments))
    readings_s = (time_s - bounds.start_s for time_s in clock.readings_s if time_s >= bounds.start_s)
    return Layout(stretch, with_unique_names(segments), warnings, min(readings_s, default=0))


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
    readings_s: Sequence[float] = ()  # of a cuff

    @classmethod
    def of(cls, recording: Recording) -> _Clock:
        if not recording.pressure:
            return cls(recording.start_time, recording.duration_s)
        times = recording.pressure[0].times
        if len(recording.pressure) > 1 or times is None or np.isnat(times).all():
            return cls(None, 0.0)
        known = times[~np.isnat(times)].astype("datetime64[s]")
        readings_s = ((known - known.min()) / np.timedelta64(1, "s")).tolist()
        # A second more, so that the last reading lies inside.
        return cls(known.min().item(), max(readings_s) + 1, readings_s)

    def place(self, wanted: Wanted) -> Segment:
        if not self.length_s:
            raise InputError(
                f"a stretch or segment needs times, and of cuff readings one person: see {spell('person')}"
            )
        start_s = self._seconds(wanted.start, 0)
        if isinstance(wanted.start, time) and start_s >= self.length_s:
            # That time of day came before the recording began, too.
            earlier_s = self._seconds(wanted.start, -DAY_S)
            is_nearer = -earlier_s < start_s - self.length_s
            reaches_in = 0 < self._stop_s(wanted, earlier_s) <= earlier_s + _LONGEST_LEAD_IN_S
            if is_nearer or (reaches_in and isinstance(wanted.stop, time)):
                start_s = earlier_s
        return Segment(wanted.name, start_s, self._stop_s(wanted, start_s))

    def _stop_s(self, wanted: Wanted, start_s: float) -> float:
        if wanted.length_s:
            return start_s + wanted.length_s
        stop_s = self._seconds(wanted.stop, math.nextafter(start_s, math.inf))
        too_early_s = start_s - (stop_s - DAY_S)
        is_slip = isinstance(wanted.stop, time) and 0 < too_early_s < min(_SLIP_S, stop_s - self.length_s)
        # An end shortly before the start is meant for the next day if most of that day was recorded.
        return stop_s - DAY_S if is_slip and self.length_s - start_s < DAY_S / 2 else stop_s

    def better_reading(self, rows: list[Wanted], warnings: list[str]) -> list[Wanted]:
        """Where a table's times can be read in two ways, take the one that lies in the recording."""
        readings = [rows, [one.otherwise or one for one in rows]]
        if readings[0] == readings[1]:
            return rows
        shares = [round(sum(map(self._share_inside, reading)), 1) for reading in readings]
        better = readings[shares[1] > shares[0]]
        if min(shares) and (said := next((one.read_as for one in better if one.read_as), None)):
            warnings.append(f"The times in the table of segments fit in two ways, and were read {said}.")
        return better

    def _share_inside(self, wanted: Wanted) -> float:
        try:
            placed = self.place(wanted)
        except InputError:
            return 0
        stop_s = self.length_s if placed.stop_s == math.inf else placed.stop_s
        inside_s = min(stop_s, self.length_s) - max(placed.start_s, 0)
        return inside_s / (stop_s - placed.start_s) if inside_s > 0 else 0

    def _seconds(self, moment: When, earliest_s: float) -> float:
        """A time of day is its first occurrence from `earliest_s`."""
        if isinstance(moment, float):
            return moment
        if self.start is None:
            raise InputError(
                f"{moment} is a clock time, but the recording has no start time: give a duration like 5min"
            )
        return seconds_from(self.start, moment, min(earliest_s, self.length_s + DAY_S))

    def zone_warnings(self, asked: Sequence[Wanted]) -> list[str]:
        """A time with a zone cannot be converted for a recording that has none, and is read as it stands."""
        if self.start is None or self.start.tzinfo:
            return []
        times = (when for one in asked for when in (one.start, one.stop))
        zoned = {when.utcoffset(): when for when in times if not isinstance(when, float) and when.tzinfo}
        texts = [when.isoformat() for when in zoned.values()]
        if len(texts) > 1:
            raise InputError(
                f"{texts[0]} and {texts[1]} are in different time zones, and the recording does not state "
                "its own: give the times without a zone, as the recording's clock showed them"
            )
        return [
            f"The recording does not state its time zone, so {text} could not be converted. Times were read "
            f"without their zone, on the recording's own clock, which starts at {self.start:%H:%M:%S}."
            for text in texts
        ]


def _within(bounds: Segment, segment: Segment, what: str, warnings: list[str]) -> Segment:
    start_s, stop_s = max(segment.start_s, bounds.start_s), min(segment.stop_s, bounds.stop_s)
    available = f"{elapsed(bounds.start_s)} to {elapsed(bounds.stop_s)}"
    if segment.stop_s <= segment.start_s and segment.stop_s != math.inf:
        raise InputError(f"with {what}, the end must come after the start")
    if stop_s <= start_s:
        raise InputError(f"nothing lies in {what}, since the recording is analysed from {available}")
    if start_s - segment.start_s > _OVERRUN_S or _OVERRUN_S < segment.stop_s - stop_s < math.inf:
        warnings.append(f"Only {elapsed(start_s)} to {elapsed(stop_s)} of {what} could be analysed.")
    return Segment(segment.name, start_s, stop_s)


def _marked(recording: Recording, bounds: Segment, warnings: list[str]) -> Iterator[Segment]:
    """A marker with a length is a segment of that length. An instant's segment runs to the next marker."""
    # At one time the instant comes last, so that a marker with a length does not close it at once.
    markers = sorted(recording.markers, key=lambda marker: (marker.time_s, not marker.duration_s))
    nexts_s = [*(marker.time_s for marker in markers[1:]), bounds.stop_s]
    for marker, next_s in zip(markers, nexts_s, strict=False):
        name = marker.text.strip() or "marker"
        end_s = marker.time_s + marker.duration_s if marker.duration_s else next_s
        if min(end_s, bounds.stop_s) > max(marker.time_s, bounds.start_s):
            # Only a stated length can fall short.
            told = warnings if marker.duration_s else []
            yield _within(bounds, Segment(name, marker.time_s, end_s), f"the segment {name!r}", told)


def _even(bounds: Segment, length_s: float) -> list[Segment]:
    """A last piece that falls short is left out, as variability cannot be compared across lengths."""
    count = math.floor((bounds.stop_s - bounds.start_s + min(_OVERRUN_S, length_s / 100)) / length_s)
    starts_s = (bounds.start_s + length_s * number for number in range(count))
    return [
        Segment(stopwatch(start_s), start_s, min(start_s + length_s, bounds.stop_s)) for start_s in starts_s
    ]


def _check_count(count: float) -> None:
    if count > MOST_SEGMENTS:
        raise InputError(f"that makes {count:,.0f} segments, and the most is {MOST_SEGMENTS:,}")

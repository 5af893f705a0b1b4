"""Applying a file of corrections to what the automatic analysis found."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar, get_args

import numpy as np

from cardiorec.core.arrays import Floats, is_labelled, overlaps
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.findings import Cycles, Earlier, Findings
from cardiorec.corrections import signals
from cardiorec.corrections.beats import EditedBeats, edit_beats
from cardiorec.corrections.cuff import corrected_pressure, find_reading
from cardiorec.corrections.entries import (
    Add,
    ChosenStrip,
    ChosenThreshold,
    CuffReading,
    Entry,
    EpisodeVerdict,
    Move,
    NamedSegment,
    Signal,
    Unreadable,
    in_stretch,
)
from cardiorec.corrections.file import Corrections
from cardiorec.corrections.findings import CorrectionFindings
from cardiorec.corrections.tiles import Tiles
from cardiorec.ecg.findings import EcgFindings
from cardiorec.exercise.options import ExerciseOptions
from cardiorec.outcome import SIGNAL_AREAS, Area, Outcome, Settings
from cardiorec.pressure.findings import PressureFindings
from cardiorec.pulse.findings import PulseFindings
from cardiorec.pulse.series import six_series
from cardiorec.recording import Recording
from cardiorec.respiration.findings import RespirationFindings
from cardiorec.rhythm import findings as rhythm
from cardiorec.rhythm.episodes import Episodes
from cardiorec.rhythm.intervals import Intervals
from cardiorec.rhythm.options import RhythmOptions
from cardiorec.rhythm.rulings import Rulings, Verdict
from cardiorec.rhythm.source_findings import ecg_episodes, read_rhythm
from cardiorec.segments.layout import Layout, Segment, with_unique_names

Kind = TypeVar("Kind")


class Corrected:
    """The automatic findings with the corrections on top, each part worked out when it is first asked for.

    So the review page gets its beats and variability at once, and only a report pays for the rest.
    """

    def __init__(self, automatic: Outcome, stored: Corrections, before: "Corrected | None" = None) -> None:
        """What was worked out `before`, for the same recording, is kept where nothing has changed."""
        self.automatic, self.stored = automatic, stored
        self._found = automatic.found
        self._tiles: Tiles = before._tiles if before else Tiles()
        self._misfits: dict[int, str] = {}
        self._emptied: dict[str, str] = {}  # the reason, for each signal that has nothing left
        self._entries: dict[int, Entry] = dict(enumerate(stored.entries))
        if stretch := automatic.layout.stretch:
            shifted = {
                number: in_stretch(one, stretch.start_s, stretch.stop_s)
                for number, one in self._entries.items()
            }
            self._entries = {number: one for number, one in shifted.items() if one}
        self._outside = set(range(len(stored.entries))) - set(self._entries)
        self.edited: dict[Signal, EditedBeats] = {
            signal: edited for signal in get_args(Signal) if (edited := self._edit(signal, before))
        }
        if before:
            self._keep_unchanged(before)

    def after(self, stored: Corrections) -> "Corrected":
        """The same recording with other corrections."""
        return self if stored is self.stored else Corrected(self.automatic, stored, self)

    def detected(self, signal: Signal) -> Cycles | None:
        """Return the signal's beats as they were found before any correction, or None if it has none."""
        if signal != "intervals":
            found = self._found.get(EcgFindings) if signal == "ecg" else self._found.get(PulseFindings)
            return found.cycles if found else None
        series = self._found.get(rhythm.RhythmFindings)
        if series is None or series.source != "intervals":
            return None
        time_s, interval_s = series.intervals.time_s, series.intervals.interval_s
        first_s = time_s[0] - interval_s[0]
        ordinary = np.ones(len(time_s) + 1, bool) if series.label is None else series.label == "N"
        return Cycles(np.append(first_s, time_s), np.append(np.nan, interval_s), ordinary, series.label)

    @cached_property
    def ecg(self) -> EcgFindings | None:
        """Its beats and rhythms. `findings_of` also brings along what was measured on each beat."""
        found, edited, verdicts = self._found.get(EcgFindings), self._edited_ecg, self._verdicts
        if found is None or edited is None:
            return found
        return self._unless_emptied(
            "ecg", lambda: signals.corrected_ecg(found, edited, verdicts, self._tiles)
        )

    @cached_property
    def pulse(self) -> PulseFindings | None:
        """Its beats. `findings_of` also brings its series and arrival times up to date."""
        found, edited = self._found.get(PulseFindings), self.edited.get("pulse")
        if found is None or edited is None:
            return found
        return self._unless_emptied("pulse", lambda: signals.corrected_pulse(found, edited))

    @cached_property
    def respiration(self) -> RespirationFindings | None:
        found = self._found.get(RespirationFindings)
        entries = {number: one for number, one in self._of(Unreadable).items() if one.signal == "respiration"}
        if found is None:
            self._misfits |= dict.fromkeys(entries, "no breaths were found")
        if found is None or not entries:
            return found
        marked = [(one.start_s, one.stop_s) for one in entries.values()]
        return self._unless_emptied("respiration", lambda: signals.corrected_breathing(found, marked))

    @cached_property
    def recording(self) -> Recording:
        """With the corrected intervals and labels in place of a file's own."""
        recording, edited = self.automatic.recording, self.edited.get("intervals")
        if edited is None:
            return recording
        beats, detected = recording.beats, self.detected("intervals")
        if beats and detected and detected.label is not None:
            beats = signals.corrected_beats(beats, detected, edited)
        series = {**recording.series, "interval_s": signals.corrected_series(edited)}
        return replace(recording, series=series, beats=beats)

    @cached_property
    def rhythm(self) -> tuple[str, Intervals, Episodes] | None:
        """The source, intervals and episodes. `findings_of` adds an ECG's unreadable spans to those."""
        found = self._found.get(rhythm.RhythmFindings)
        if not self._changes_beats:
            return (found.source, found.intervals, found.episodes) if found else None
        options = self.settings["rhythm"]
        assert isinstance(options, RhythmOptions)
        if found and (ecg := self.ecg):
            if (edited := self._edited_ecg) is None:
                return found.source, found.intervals, found.episodes
            episodes = ecg_episodes(ecg, options, self._rulings)
            return found.source, self._tiles.intervals(found, ecg, edited, episodes, self._rulings), episodes
        earlier = Earlier(*(one for one in (self.ecg, self.pulse, found and found.beatless) if one))
        try:
            return read_rhythm(self.recording, options, earlier, self._rulings)
        except NotMeasurableError:
            return None

    @cached_property
    def pressure(self) -> PressureFindings | None:
        found, keeps = self._found.get(PressureFindings), defaultdict[str, dict[int, bool]](dict)
        people = {person.source.person: person for person in found.people} if found else {}
        for number, entry in self._of(CuffReading).items():
            person = people.get(entry.person)
            if person and (row := find_reading(person, entry)) is not None:
                keeps[entry.person][row] = entry.verdict == "keep"
            elif self.automatic.layout.stretch or (len(people) == 1 and not person):
                self._outside.add(number)
            else:
                self._misfits[number] = "there is no such reading"
        return corrected_pressure(found, keeps) if found and keeps else found

    @cached_property
    def settings(self) -> Settings:
        """With the last threshold that was set, unless a setting gives one."""
        settings, entries = self.automatic.settings, self._of(ChosenThreshold)
        options = settings["exercise"]
        assert isinstance(options, ExerciseOptions)
        if options.threshold_s is not None or options.run == "never":
            self._misfits |= dict.fromkeys(entries, "a setting of the exercise test takes its place")
        elif entries:
            time_s = entries[max(entries)].time_s + self.automatic.origin_s
            return {**settings, "exercise": replace(options, threshold_s=time_s)}
        return settings

    @cached_property
    def layout(self) -> Layout:
        """With the segments that were drawn, after any others."""
        layout, origin_s, drawn = self.automatic.layout, self.automatic.origin_s, []
        for number, entry in self._of(NamedSegment).items():
            start_s, stop_s = max(entry.start_s, 0), min(entry.stop_s, self.automatic.recording.duration_s)
            if start_s < stop_s:
                drawn.append(Segment(entry.name, start_s + origin_s, stop_s + origin_s))
            else:
                self._misfits[number] = "it lies outside the recording"
        return replace(layout, segments=with_unique_names([*layout.segments, *drawn]))

    @cached_property
    def strips(self) -> list[tuple[float, float, str]]:
        """The start, stop and remark of each strip that was chosen for the report, by time."""
        found, strips = self._found.get(rhythm.RhythmFindings), []
        for number, entry in self._of(ChosenStrip).items():
            if not (found and (self.ecg or found.beatless)):
                self._misfits[number] = "a strip needs an ECG whose rhythm could be read"
            elif entry.start_s >= self.automatic.recording.duration_s:
                self._misfits[number] = "it lies outside the recording"
            else:
                strips.append((max(entry.start_s, 0), entry.stop_s, entry.remark))
        return sorted(strips)

    @property
    def account(self) -> CorrectionFindings:
        """Which corrections were applied. It is not kept, since saving them gives `stored` a new digest."""
        return CorrectionFindings(self.stored, self._all_misfits, self._outside)

    @cached_property
    def _all_misfits(self) -> dict[int, str]:
        """Each part notes its own as it is worked out."""
        _ = self.respiration, self.pressure, self.settings, self.layout, self.strips
        found = self._found.get(rhythm.RhythmFindings)
        rejected: dict[int, EpisodeVerdict] = {}
        for number, entry in self._of(EpisodeVerdict).items():
            if found is None or found.intervals.averaged:
                self._misfits[number] = "there are no beats to have episodes"
            elif entry.start_s >= self.recording.duration_s:
                self._misfits[number] = "it lies outside the recording"
            elif entry.verdict == "reject":
                rejected[number] = entry
        if found:
            self._misfits |= dict.fromkeys(
                self._idle(rejected, found.episodes), "no such episode is found there now"
            )
        return self._misfits

    def findings_of(self, area: Area, earlier: Earlier) -> Findings | None:
        """Take the place of an area's `run`."""
        found = self._findings_of(area, earlier)
        if isinstance(found, rhythm.RhythmFindings) and self.strips:
            return replace(found, chosen_strips=self.strips)
        return found

    def _findings_of(self, area: Area, earlier: Earlier) -> Findings | None:
        name, automatic = area.name, self.automatic
        if name == "corrections":
            return self.account if self.stored.entries else None
        if name == "ecg" and (read := self._found.get(rhythm.RhythmFindings)) and read.beatless:
            raise read.beatless  # it holds the episode, which the rhythm needs
        if name in (*SIGNAL_AREAS, "pressure"):
            found: Findings | None = getattr(self, name)
            if isinstance(found, EcgFindings) and (edited := self._edited_ecg):
                detected = self._found.get(EcgFindings)
                assert detected
                found = signals.with_measures(found, detected, edited)
            if isinstance(found, PulseFindings) and self._changes_beats:
                series = six_series(found.waves) if "pulse" in self.edited else found.series
                found = signals.beside_ecg(replace(found, series=series), self.ecg)
        elif self._changes_beats or (name != "rhythm" and self._of(ChosenThreshold) | self._of(Unreadable)):
            options, stretch = self.settings[name], automatic.layout.stretch
            options = options.between(stretch.start_s, stretch.stop_s) if stretch else options
            if isinstance(options, RhythmOptions) and self.rhythm:
                source, intervals, episodes = self.rhythm
                if ecg := earlier.get(EcgFindings):
                    episodes = replace(episodes, unreadable=ecg.unreadable)
                return rhythm.measure(self.recording, options, source, intervals, episodes, earlier)
            if isinstance(options, RhythmOptions):
                return rhythm.run(self.recording, options, earlier, self._rulings)
            return area.run(self.recording, options, earlier)
        else:
            found = automatic.findings.get(name)
        if found is None and (reason := self._emptied.get(name) or automatic.absent.get(name)):
            raise NotMeasurableError(reason)
        return found

    @property
    def _changes_beats(self) -> bool:
        return bool(self.edited or self._verdicts.verdicts)

    @cached_property
    def _edited_ecg(self) -> EditedBeats | None:
        """None if no correction bears on an ECG. A verdict on an episode does, though it edits no beat."""
        if "ecg" in self.edited or not self._verdicts.verdicts:
            return self.edited.get("ecg")
        found = self._found.get(EcgFindings)
        return edit_beats(found.cycles, {}, np.empty((0, 2))) if found else None

    @cached_property
    def _verdicts(self) -> Rulings:
        end_s = self.automatic.recording.duration_s
        verdicts = [
            Verdict(one.kind, max(one.start_s, 0), min(one.stop_s, end_s), one.verdict == "confirm")
            for one in self._of(EpisodeVerdict).values()
            if one.start_s < end_s
        ]
        return Rulings(verdicts=verdicts)

    @cached_property
    def _rulings(self) -> Rulings:
        edited = self.edited.get("ecg" if self.ecg else "pulse" if self.pulse else "intervals")
        if edited is None:
            return self._verdicts
        is_normal = is_labelled(edited.label, "N")
        return replace(
            self._verdicts,
            normal_s=edited.time_s[edited.by_hand & is_normal],
            # An ECG's own labels tell the rest.
            ectopic_s=edited.time_s[edited.by_hand & ~is_normal & (self.ecg is None)],
        )

    def _idle(self, rejected: Mapping[int, EpisodeVerdict], automatic: Episodes) -> Collection[int]:
        """Those with no episode to reject: neither a found one, nor one that other corrections make."""
        idle = _without_episode(rejected, automatic)
        for at, one in self._of(EpisodeVerdict).items():
            if one.verdict == "confirm":
                idle = {
                    number: other for number, other in idle.items() if number < at or not _meet(one, other)
                }
        if not idle:
            return idle
        others = [one for one in self.stored.entries if not isinstance(one, EpisodeVerdict)]
        unruled = self.after(replace(self.stored, entries=others)).rhythm
        return _without_episode(idle, unruled[2]) if unruled else idle

    def _of(self, kind: type[Kind]) -> dict[int, Kind]:
        return {number: one for number, one in self._entries.items() if isinstance(one, kind)}

    def _keep_unchanged(self, before: "Corrected") -> None:
        """Fill in the cached properties of a signal whose corrections are the same."""
        names = ["pulse"] if self.edited.get("pulse") is before.edited.get("pulse") else []
        is_same = self.edited.get("ecg") is before.edited.get("ecg")
        if is_same and self._verdicts.verdicts == before._verdicts.verdicts and vars(before).get("ecg"):
            names += ["_edited_ecg", "ecg", "rhythm"]
        vars(self).update({name: found for name in names if (found := vars(before).get(name))})

    def _on(self, signal: Signal) -> dict[int, Any]:
        return {
            number: one for number, one in self._entries.items() if getattr(one, "signal", None) == signal
        }

    def _edit(self, signal: Signal, before: "Corrected | None") -> EditedBeats | None:
        if not (entries := self._on(signal)):
            return None
        if (beats := self.detected(signal)) is None:
            self._misfits |= dict.fromkeys(entries, "no beats were found in that signal")
            return None
        strays = self._strays(entries, min(float(beats.time_s[0]), 0))
        fitting = {number: one for number, one in entries.items() if number not in strays}
        if before and before._on(signal) == entries:
            edited = before.edited[signal]
        else:
            edited = edit_beats(beats, fitting, self._missing_s(signal))
        self._misfits |= {**strays, **edited.misfits}
        return edited

    def _strays(self, entries: Mapping[int, Entry], first_s: float) -> dict[int, str]:
        """The corrections that would put a beat outside the recording."""
        times_s = {
            number: one.to_s if isinstance(one, Move) else one.time_s
            for number, one in entries.items()
            if isinstance(one, Add | Move)
        }
        end_s = self.automatic.recording.duration_s
        outside = (
            number for number, time_s in times_s.items() if not first_s - 1e-3 <= time_s <= end_s + 1e-3
        )
        return dict.fromkeys(outside, "it lies outside the recording")

    def _missing_s(self, signal: Signal) -> Floats:
        recording = self.automatic.recording
        names = {None, *(one.name for one in recording.channels if one.kind == signal)}
        # One lead's gap is none where another lead goes on.
        gaps = (one for one in recording.gaps if one.channel in (names if len(names) == 2 else {None}))
        return np.array([(one.start_s, one.start_s + one.duration_s) for one in gaps], np.float64).reshape(
            -1, 2
        )

    def _unless_emptied(self, name: str, correct: Callable[[], Kind]) -> Kind | None:
        try:
            return correct()
        except NotMeasurableError as reason:
            self._emptied[name] = str(reason)
            return None


def _meet(one: EpisodeVerdict, other: EpisodeVerdict) -> bool:
    return one.kind == other.kind and one.start_s < other.stop_s and other.start_s < one.stop_s


def _without_episode(verdicts: Mapping[int, EpisodeVerdict], episodes: Episodes) -> dict[int, EpisodeVerdict]:
    spans_s = {kind: episodes.spans_s(kind) for kind in {one.kind for one in verdicts.values()}}
    return {
        number: one
        for number, one in verdicts.items()
        if not overlaps(spans_s[one.kind], np.array([one.start_s]), np.array([one.stop_s]))[0]
    }

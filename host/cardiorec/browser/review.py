"""A review: what its page may ask, and the changes that it may make."""

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from cardiorec.browser import review_families, review_figures, review_traces
from cardiorec.browser.review_beats import beats_between, episode_list, overview, packed, poincare
from cardiorec.browser.review_changes import SAME_S, requested_entries, track_of
from cardiorec.browser.review_memory import set_aside
from cardiorec.browser.review_report import with_earlier_segments, write_corrected_report
from cardiorec.browser.server import Page, PageServer, Query, render
from cardiorec.core.arrays import Floats
from cardiorec.core.errors import InputError
from cardiorec.core.strict_json import plain
from cardiorec.core.threads import return_freed_memory, side_by_side
from cardiorec.core.window import Window
from cardiorec.corrections import steps
from cardiorec.corrections.apply import Corrected
from cardiorec.corrections.entries import Entry, Signal, extent_s
from cardiorec.corrections.file import Corrections, Lookup, Unapplied
from cardiorec.corrections.findings import CorrectionFindings
from cardiorec.corrections.tracks import Track, tracks_of
from cardiorec.ecg.findings import EcgFindings
from cardiorec.pressure.findings import PressureFindings
from cardiorec.report.outputs import REPORT_FILE
from cardiorec.report.parts import times_from
from cardiorec.report.recording_section import recording_warnings
from cardiorec.report.strips import ROW_S

# What one request may ask for.
_LONGEST_TRACE_S = 600.0
_LONGEST_BEATS_S = 4 * 3600.0
_MOST_SAMPLES = 4_000_000
_MOST_LANES = 16
_WIDEST_PX = 8000
_MOST_CELLS = 200  # of the grid
_MOST_BULK_BYTES = 16 * 2**20  # the times of ten days' beats
_MOST_LISTED = 300  # of the latest steps; those that no longer fit are listed too
_IDLE_S = 60.0  # until then freed memory is kept for the next correction, which is a third quicker with it


@dataclass(frozen=True, eq=False)
class _Shown:
    """One state of the corrections. It is replaced whole, so that a reader needs no lock."""

    corrected: Corrected
    tracks: Mapping[Signal, Track]

    @cached_property
    def figures(self) -> dict[str, Any]:
        with times_from(0, self.corrected.automatic.clock):
            return review_figures.compared_figures(self.corrected)

    def track(self, query: Query) -> Track | None:
        return next((one for name, one in self.tracks.items() if name == query.get("signal")), None)


class ReviewSession:
    def __init__(self, corrected: Corrected, folder: Path, *, show_patient: bool = False) -> None:
        self._folder, self._show_patient = folder, show_patient
        self._lock, self._report_lock = threading.Lock(), threading.Lock()
        self._adopted: dict[str, set[Entry]] = {}  # by the id of the step that adopted them
        self._likeness: tuple[Floats, Floats] = (
            np.empty(0),
            np.empty(0),
        )  # the last beats asked for, and theirs
        self._automatic, self._changed_s = corrected.automatic, -math.inf
        set_aside(corrected)
        self._show(corrected)
        self._recording = corrected.automatic.recording
        self._lanes = review_traces.lanes_of(self._recording, "intervals" in self._shown.tracks)
        fastest_hz = max((one.rate_hz for one in self._recording.channels), default=0)
        self._longest_s = (
            min(_LONGEST_TRACE_S, _MOST_SAMPLES / _MOST_LANES / fastest_hz)
            if fastest_hz
            else _LONGEST_BEATS_S
        )

    @property
    def stored(self) -> Corrections:
        return self._shown.corrected.stored

    def server(self, port: int) -> PageServer:
        """Return a server for this recording's page alone, with the segments that its results have."""
        if (
            shown := with_earlier_segments(self._automatic, self.stored, self._folder)
        ) is not self._automatic:
            self._show(Corrected(shown, self.stored))
        return PageServer(self.page(), port)

    def page(self, bar: Callable[[], Markup] = Markup) -> Page:
        """Return the page, with a route named after each query and action. `bar` goes above its title."""
        identity = self.stored.subject.file_name
        queries = (
            self.about,
            self.revision,
            self.state,
            self.view,
            self.figures,
            self.jump,
            self.families,
            self.members,
            self.cells,
            self.cuff,
        )
        actions = (self.change, self.bulk, self.remove, self.restore, self.adopt, self.report)
        return Page(
            lambda: render("review.html", bar=bar(), identity=identity),
            queries={f"/{one.__name__}": one for one in queries},
            actions={f"/{one.__name__}": one for one in actions},
            identity=identity,
            larger_bodies={"/bulk": _MOST_BULK_BYTES},
        )

    def about(self, _: Query) -> dict[str, Any]:
        recording, automatic = self._recording, self._shown.corrected.automatic
        pressure, start = self._shown.corrected.pressure, recording.start_time
        titles = {area.name: area.title for area in automatic.areas}
        return {
            "name": recording.name,
            "isSimulated": recording.simulated,
            "durationS": recording.duration_s,
            "start": start and f"{start.replace(tzinfo=None).isoformat()}Z",
            "clock": automatic.clock.for_script(),
            "lanes": [lane.description() for lane in self._lanes],
            "stripS": ROW_S if self._recording.channels_of("ecg") else None,
            "markers": sorted((float(marker.time_s), marker.text) for marker in recording.markers),
            "people": [person.source.person for person in pressure.people] if pressure else [],
            "file": str(self.stored.path),
            "whyUnwritable": self.stored.why_unwritable(),
            "unapplied": [{"path": str(one.path), "note": one.note} for one in self._unapplied()],
            "notes": [
                *automatic.layout.warnings,
                *(f"{titles[area]}: {reason}." for area, reason in automatic.absent.items()),
                *recording_warnings(recording),
            ],
            "limits": {
                "traceS": self._longest_s,
                "beatsS": _LONGEST_BEATS_S,
                "lanes": _MOST_LANES,
                "families": review_families.DRAWN_FAMILIES,
                "cells": _MOST_CELLS,
            },
        }

    def revision(self, _: Query) -> dict[str, Any]:
        """Pages ask every few seconds, and so learn of another tab's changes, or another program's."""
        with self._lock:
            stored = self.stored.reread()
            if stored.sha256 is None and stored.lookup and not stored.lookup.given:
                stored = stored.lookup.find(stored.subject)  # the first ones may have been made elsewhere
            if stored.sha256 != self.stored.sha256:
                self._show(self._shown.corrected.after(stored))
        if time.monotonic() - self._changed_s > _IDLE_S:
            return_freed_memory()
        return {"revision": self.stored.sha256}

    def state(self, _: Query) -> dict[str, Any]:
        """Return what the page shows of the whole recording under the present corrections."""
        shown = self._shown
        corrected = shown.corrected
        account, breathing = corrected.account, corrected.respiration
        taken_back = corrected.stored.taken_back
        with times_from(0, self._automatic.clock):
            told = {
                "warnings": account.warnings(),
                "corrections": _listed_steps(account),
                "takenBack": [
                    _step_row(taken_back, one) for one in steps.steps_of(taken_back)[-_MOST_LISTED:]
                ],
            }
        return {
            "revision": corrected.stored.sha256,
            "count": corrected.stored.count,
            "strips": corrected.strips,
            **told,
            "tracks": {
                name: overview(track, self._recording.duration_s) for name, track in shown.tracks.items()
            },
            "rates": self._logged_rates(corrected) if not shown.tracks else None,
            "breathingUnreadableS": packed(breathing.unreadable_s if breathing else [], "<f8"),
            **episode_list(corrected),
            "segments": plain([one for one in corrected.layout.segments if one.start_s < one.stop_s]),
        }

    def view(self, query: Query) -> dict[str, Any]:
        """Return the traces and beats of the stretch that the query asks for."""
        shown = self._shown
        near, wide = self._window(query, "", self._longest_s), self._window(query, "wide_", _LONGEST_BEATS_S)
        width_px = int(_number(query, "width", 1, _WIDEST_PX))
        numbers = [text for text in query.get("lanes", "").split(",") if text]
        if len(numbers) > _MOST_LANES or not set(numbers) <= set(map(str, range(len(self._lanes)))):
            raise InputError(f"lanes are at most {_MOST_LANES} numbers below {len(self._lanes)}")
        is_cleaned, track = query.get("cleaned") == "1", shown.track(query)
        return {
            "traces": {
                number: review_traces.trace(
                    self._lanes[int(number)], shown.corrected, near, width_px, is_cleaned
                )
                for number in numbers
            },
            "beats": {
                name: beats_between(one, near.start_s, near.stop_s) for name, one in shown.tracks.items()
            },
            "wide": track and beats_between(track, wide.start_s, wide.stop_s),
        }

    def figures(self, query: Query) -> dict[str, Any]:
        """Return the figures before and after correction, and the chosen signal's Poincaré plot.

        With `shown=0` nothing is measured but an exercise test's threshold.
        """
        shown = self._shown
        told = {"revision": shown.corrected.stored.sha256}
        if query.get("shown") == "0":
            return {**told, "thresholdS": review_figures.threshold_s(shown.corrected)}
        track = shown.track(query)
        figures, pairs = side_by_side(lambda: shown.figures, lambda: track and poincare(track))
        return {**told, **figures, "poincare": pairs}

    def jump(self, query: Query) -> dict[str, float | None]:
        """The time of the next beat of some sort, or with `back=1` of the one before."""
        track, ecg = track_of(self._shown.tracks, query.get("signal")), self._shown.corrected.ecg
        from_s = _number(query, "from", -math.inf, math.inf)
        if "family" in query and ecg:
            stops_s = ecg.beats.time_s[ecg.family == _number(query, "family", 0, math.inf)]
        elif query.get("to") in track.stops_s:
            stops_s = track.stops_s[query["to"]]
        else:
            raise InputError(f"to is one of {', '.join(track.stops_s)}")
        if query.get("back") == "1":
            found_s = stops_s[: np.searchsorted(stops_s, from_s - SAME_S)][-1:]
        else:
            found_s = stops_s[np.searchsorted(stops_s, from_s + SAME_S) :][:1]
        return {"timeS": float(found_s[0]) if len(found_s) else None}

    def families(self, query: Query) -> list[dict[str, Any]]:
        ecg, first = self._shown.corrected.ecg, _number({"first": "0", **query}, "first", 0, math.inf)
        return review_families.families(ecg, int(first)) if ecg else []

    def members(self, query: Query) -> dict[str, Any]:
        """Return a family's beats. Their likeness needs all their samples, so it comes with `likeness=1`."""
        shown, family, likeness = self._shown, int(_number(query, "family", 0, 2**31)), None
        ecg = _ecg_of(shown)
        if query.get("likeness") == "1":
            time_s, (known_s, likeness) = ecg.beats.time_s[ecg.family == family], self._likeness
            if not np.isin(time_s, known_s).all():
                known_s, likeness = time_s, review_families.likeness_of(ecg.beat_lead.lead, time_s)
                self._likeness = known_s, likeness
            likeness = likeness[np.searchsorted(known_s, time_s)]
        return review_families.members(ecg, shown.tracks["ecg"], family, likeness)

    def cells(self, query: Query) -> dict[str, Any]:
        """Return the traces around the times that the query lists."""
        texts = query.get("times", "").split(",")[:_MOST_CELLS]
        time_s = [_number({"times": text}, "times", 0, self._recording.duration_s) for text in texts if text]
        return review_families.cells(_ecg_of(self._shown), np.array(time_s))

    def cuff(self, query: Query) -> dict[str, Any]:
        corrected = self._shown.corrected
        before = corrected.automatic.findings.get("pressure")
        if not (isinstance(before, PressureFindings) and corrected.pressure):
            raise InputError("there are no cuff readings")
        number = int(_number(query, "person", 0, len(before.people) - 1))
        return review_figures.cuff(before.people[number], corrected.pressure.people[number])

    def change(self, text: str) -> dict[str, Any]:
        """A correction that does not fit, such as one from a tab that is behind, is refused."""
        entries = requested_entries(text, self._shown.corrected, self._shown.tracks)
        stored = self._store(lambda now: steps.with_step(now, entries), fitting_count=len(entries))
        first = stored.entries[-len(entries)]
        time_s = getattr(first, "to_s", getattr(first, "time_s", None))
        return {"id": steps.id_of(first), "timeS": time_s, "count": len(entries)}

    def bulk(self, text: str) -> dict[str, Any]:
        """A change with room to list many beats or episodes."""
        return self.change(text)

    def remove(self, text: str) -> None:
        """Take back the step whose id is `text`. The file keeps it, so that it can be restored."""
        self._store(lambda now: steps.taking_back(now, self._step_of(text)))

    def restore(self, text: str) -> None:
        self._store(lambda now: steps.restoring(now, self._step_of(text)))

    def adopt(self, text: str) -> dict[str, Any]:
        """Add the corrections of the file at the path `text`, which must be one that the page names."""
        if (path := next((one.path for one in self._unapplied() if str(one.path) == text), None)) is None:
            raise InputError("that file is not among those that were not applied")
        own = set(self.stored.entries)
        adopted = [one for one in self._store(lambda now: now.adopting(path)).entries if one not in own]
        self._adopted[step_id := f"adopted {len(self._adopted)}"] = set(adopted)
        return {"id": step_id, "count": len(adopted)}

    def report(self, text: str) -> dict[str, Any]:
        """Write the report, and its full disclosure too if `text` is "full"."""
        with self._report_lock:
            self.revision({})
            set_aside(self._shown)
            notes = write_corrected_report(
                self._automatic, self._shown.corrected, self._folder, self._show_patient, text == "full"
            )
        return {"path": str((self._folder / REPORT_FILE).absolute()), "notes": notes}

    def _show(self, corrected: Corrected) -> None:
        self._shown = _Shown(corrected, tracks_of(corrected))

    def _unapplied(self) -> list[Unapplied]:
        return (self.stored.lookup or Lookup()).unapplied(self.stored)

    def _step_of(self, step_id: str) -> Callable[[Entry], bool]:
        if step_id in self._adopted:
            return self._adopted[step_id].__contains__
        return lambda first: steps.id_of(first) == step_id

    def _store(self, change: Callable[[Corrections], Corrections], fitting_count: int = 0) -> Corrections:
        """Nothing is stored unless the last `fitting_count` corrections fit."""
        tried: list[_Shown] = []

        def checked(stored: Corrections) -> Corrections:
            corrected = self._shown.corrected.after(change(stored))
            misfits, count = corrected.account.misfits, len(corrected.stored.entries)
            if unfit := [number for number in misfits if number >= count - fitting_count]:
                raise InputError(misfits[unfit[0]])
            tried.append(_Shown(corrected, tracks_of(corrected)))
            return corrected.stored

        with self._lock:
            if len(self._shown.corrected.edited) > 1:
                return_freed_memory()  # it costs time, but two signals' corrected beats leave little room
            stored = self.stored.changed(checked)
            tried[0].corrected.stored = stored
            self._shown, self._changed_s = tried[0], time.monotonic()
        return stored

    def _window(self, query: Query, prefix: str, longest_s: float) -> Window:
        start_s = _number(query, f"{prefix}from", -longest_s, self._recording.duration_s)
        return Window(start_s, _number(query, f"{prefix}to", start_s + SAME_S, start_s + longest_s + SAME_S))

    def _logged_rates(self, corrected: Corrected) -> dict[str, Any] | None:
        """The overview of a recording that has rates, and no beats."""
        series = next(
            (one for name, one in corrected.recording.series.items() if name.endswith("_rate")), None
        )
        if series is None:
            return None
        step = len(series.time_s) // _WIDEST_PX + 1
        return {"timeS": packed(series.time_s[::step]), "rate": packed(series.values[::step])}


def _ecg_of(shown: _Shown) -> EcgFindings:
    if shown.corrected.ecg is None:
        raise InputError("there are no beats of an ECG")
    return shown.corrected.ecg


def _listed_steps(account: CorrectionFindings) -> list[dict[str, Any]]:
    """A step stands by its first correction that no longer fits, if it has one."""
    entries = account.stored.entries
    every = steps.steps_of(entries)
    unfit = {step: at for step in every for at in reversed(step) if at in account.misfits}
    listed = sorted({*list(unfit)[:_MOST_LISTED], *every[-_MOST_LISTED:]}, key=lambda step: step.start)
    return [account.row(unfit.get(step, step.start)) | _step_row(entries, step) for step in listed]


def _step_row(entries: Sequence[Entry], step: range) -> dict[str, Any]:
    first = entries[step.start]
    from_s = (extent_s(first) or (None,))[0]
    return {"id": steps.id_of(first), "from_s": from_s, "correction": steps.describe_step(entries, step)}


def _number(query: Query, name: str, lowest: float, highest: float) -> float:
    try:
        value = float(query.get(name, ""))
    except ValueError:
        value = math.nan
    if not (math.isfinite(value) and lowest <= value <= highest):
        raise InputError(f"{name} must be a number from {lowest:g} to {highest:g}")
    return value

"""A study's page: what it may ask, and what it may change."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from markupsafe import Markup

from cardiorec.browser.server import Page, Query, render
from cardiorec.browser.study import forms, uploads
from cardiorec.browser.study.people import ReviewPages
from cardiorec.browser.study.session import Progress, StudySession
from cardiorec.cohort.choices import SHELL, STUDY_FILE, Choices, Span, command_line
from cardiorec.cohort.entries import CohortEntry, filled_columns
from cardiorec.cohort.index import COHORT_FILE, COHORT_FORMAT, figures_html
from cardiorec.cohort.jobs import Recipe
from cardiorec.core.errors import InputError, spell
from cardiorec.core.strict_json import plain
from cardiorec.outcome import RESULTS_FORMAT
from cardiorec.report.folder import listed_files, read_manifest
from cardiorec.report.outputs import REPORT_FILE, RESULTS_FILE
from cardiorec.report.page import shared_script_name
from cardiorec.report.parts import cell_text, span
from cardiorec.segments.times import parse_time

_MOST_CHANGE_BYTES = 2**18  # the ids of ten thousand recordings fit
_PREVIEW_BYTES, _PREVIEW_LINES, _PREVIEW_WIDTH = 4096, 6, 160
_RESULTS = "/results/"


@dataclass
class Visit:
    """One run of the program: the studies that it has opened, and whether it should go on."""

    base: Recipe
    flags: Choices = field(default_factory=Choices)
    sessions: list[StudySession] = field(default_factory=list)
    is_over: bool = False
    unseen_s: float = 0  # since a page last asked for anything

    def open(self, folder: Path, out: Path, *, is_copy: bool = False) -> Page:
        """Start a study and return its page. Files can be dropped only into a copy, never among originals."""
        self.sessions.append(session := StudySession(folder, out, self.base, self.flags))
        return _StudyPage(session, self, is_copy).page()

    def go_on(self) -> None:
        self.unseen_s = 0

    def quit(self, _: str) -> None:
        self.is_over = True


@cache
def _id_of(file: str) -> str:
    """A recording's name in addresses, so that a page never sends a path."""
    return hashlib.sha256(ascii(file).encode()).hexdigest()[:12]


class _StudyPage:
    def __init__(self, session: StudySession, visit: Visit, is_copy: bool) -> None:
        self._session, self._visit, self._is_copy = session, visit, is_copy
        self._reviews = ReviewPages(session, self._bar)

    def page(self) -> Page:
        return Page(
            self._html,
            queries={"/state": self._state, "/recording": self._recording, "/figures": self._figures},
            actions={
                "/change": self._change,
                "/refresh": lambda _: self._session.refresh(),
                "/quit": self._visit.quit,
            },
            uploads={"/upload": self._upload} if self._is_copy else {},
            below=self._review,
            files=self._result_file,
            most_body_bytes=_MOST_CHANGE_BYTES,
        )

    def _html(self) -> str:
        self._session.hurry()
        about = {
            "settings": forms.setting_fields(),
            "reading": forms.reading_fields(),
            "plotly": f"results/{shared_script_name()}",
            "isCopy": self._is_copy,
            "limits": {"bytes": uploads.MOST_FILE_BYTES, "files": uploads.MOST_FILES},
        }
        session = self._session
        return render("study.html", about=about, folder=session.folder, out=session.out, shell=SHELL)

    def _state(self, query: Query) -> dict[str, Any] | None:
        """Nothing, if the page already has this revision."""
        self._visit.go_on()
        now = self._session.progress()
        if query.get("revision") == str(now.revision):
            return None
        choices, columns = now.study.choices, _columns(list(now.entries.values()))
        manifest = read_manifest(self._session.out / COHORT_FILE, COHORT_FORMAT) if now.is_settled else None
        return {
            "revision": now.revision,
            "isSettled": now.is_settled,
            "error": now.error,
            "notes": list(now.notes),
            "columns": list(columns.values()),
            "rows": [_row(now, label, columns) for label in now.study.files],
            "settings": choices.settings,
            "usual": forms.usual_settings(choices),
            "reading": forms.answers_of(choices.reading),
            "times": {name: getattr(choices, name) or "" for name in ("start", "stop", "segment_length")},
            "segments": list(map(_segment, choices.segments)),
            "segmentMarkers": choices.segment_markers,
            "segmentTable": choices.segment_table,
            "files": manifest and listed_files(manifest),
            "command": self._command(choices),
        }

    def _command(self, choices: Choices) -> str:
        folder, out, base = self._session.folder, self._session.out, self._visit.base
        words = ["cardiorec", "analyze", str(folder), spell("folder"), str(out), *choices.flags(folder)]
        words += [spell("study"), str(out / STUDY_FILE)] if choices.own_count else []
        words += [spell("corrections"), str(base.corrections.absolute())] if base.corrections else []
        return command_line(words + [spell("show_patient")] * base.show_patient)

    def _recording(self, query: Query) -> dict[str, Any]:
        """What the list leaves out: its notes, how its file starts, and where its segments fell."""
        now = self._session.progress()
        if (label := _label_of(now, query.get("id", ""))) is None:
            raise InputError("that recording is no longer in the study")
        entry = now.entries.get(label) or CohortEntry(label, "")
        return {
            "notes": list(
                dict.fromkeys([*entry.notes, *(one.removeprefix(f"{label}: ") for one in entry.kept)])
            ),
            "preview": _preview(self._session.folder, now.study.files[label]),
            "segments": [[one["name"], one["start_s"], one["stop_s"]] for one in entry.segments],
        }

    def _figures(self, _: Query) -> str:
        now = self._session.progress()
        entries = (now.entries.get(label) for label in now.study.jobs)
        return figures_html([one for one in entries if one and not one.error], now.study.members)

    def _change(self, text: str) -> None:
        change = forms.parse_change(text)
        files = {_id_of(file): file for file in self._session.progress().study.files.values()}
        if table := getattr(change, "segment_table", None):
            inside = (
                (self._session.folder / files.get(table, "")).resolve().is_relative_to(self._session.folder)
            )
            if not inside:
                raise InputError("that file leads outside the folder that was opened")
        self._session.change(lambda choices: change.applied(choices, files))

    def _upload(self, query: Query, length: int, pieces: Iterator[bytes]) -> str:
        self._visit.go_on()
        return uploads.receive(self._session.folder, query.get("name", ""), length, pieces)

    def _review(self, recording_id: str) -> Page | None:
        self._visit.go_on()
        now = self._session.progress()
        if (label := _label_of(now, recording_id)) is None or label not in now.study.jobs:
            return None
        entry = now.entries.get(label)
        return self._reviews.page(now.study.jobs[label], entry.sha256 if entry else "")

    def _bar(self, label: str, sha256: str) -> Markup:
        now = self._session.progress()
        study, entries = now.study, now.entries
        readable = [one for one in study.jobs if one == label or not (one in entries and entries[one].error)]
        readable.sort(key=lambda one: -entries[one].urgency if one in entries else 0)
        place = {
            "id": _id_of(study.files[label]),
            "sha256": sha256,
            "order": [_id_of(study.files[one]) for one in readable],
        }
        entry = entries.get(label)
        return Markup(
            render(
                "study_bar.html",
                study=self._session.folder.name,
                label=label,
                doubts=[*entry.episodes, *entry.doubts] if entry else [],
                is_reviewed=study.choices.own(study.files[label]).reviewed == sha256,
                report=f"{study.jobs[label].folder.name}/{REPORT_FILE}",
                place=place,
            )
        )

    def _result_file(self, path: str) -> Path | None:
        """Only the study's own outputs are served, and only once they are up to date."""
        session, name = self._session, path.removeprefix(_RESULTS)
        if name == path:
            return None
        jobs = {job.folder.name: job for job in session.progress().study.jobs.values()}
        folder_name, _, page_name = name.partition("/")
        if folder_name in jobs and page_name.endswith(".html"):  # a report, or its full disclosure
            session.settle((job := jobs[folder_name]).label)
            if page_name not in listed_files(read_manifest(job.folder / RESULTS_FILE, RESULTS_FORMAT) or {}):
                return None
        elif name != shared_script_name():
            if "/" in name:
                return None
            session.settle()
            if name not in listed_files(read_manifest(session.out / COHORT_FILE, COHORT_FORMAT) or {}):
                return None
        file = session.out / name
        return file if file.is_file() and file.resolve().is_relative_to(session.out) else None


def _label_of(now: Progress, recording_id: str) -> str | None:
    return next((label for label, file in now.study.files.items() if _id_of(file) == recording_id), None)


def _columns(entries: list[CohortEntry]) -> dict[str, str]:
    """A screen has room for fewer than the index. Other rates are shown where there is no heart rate."""
    needed = filled_columns([one for one in entries if one.figure("heart_rate_per_min") is None])
    spare = {"beat_count", "pulse_rate_per_min", "breathing_rate_per_min"} - needed.keys()
    if "pressure_whole_systolic_mean_mmhg" in needed:
        spare.add("usable_pct")  # to make room. A low share is still told among the doubts
    return {name: title for name, title in filled_columns(entries).items() if name not in spare}


def _row(now: Progress, label: str, columns: Mapping[str, str]) -> dict[str, Any]:
    file, member = now.study.files[label], now.study.members[label]
    own, entry = now.study.choices.own(file), now.entries.get(label)
    row = {
        "id": _id_of(file),
        "label": label,
        "group": member.group,
        "person": member.person,
        "isLeftOut": own.left_out,
        "isWaiting": label in now.waiting,
        "reading": forms.answers_of(own.reading),
        "segments": list(map(_segment, own.segments)),
    }
    if entry is None:
        return row
    if entry.error:
        reason = entry.error.removeprefix(f"{now.study.jobs[label].path}: ")
        asked = [
            {
                "field": one.keyword + f".{one.role}" * bool(one.role),
                "spelled": one.spelled,
                "value": one.value,
            }
            for one in entry.settled_by
        ]
        return row | {"urgency": entry.urgency, "error": reason, "asked": asked}
    values = [entry.figure(name) for name in columns]
    return row | {
        "urgency": entry.urgency,
        "sha256": entry.sha256,
        "isReviewed": now.study.is_reviewed(entry),
        "report": f"{entry.folder_name}/{REPORT_FILE}",
        "values": [entry.duration_s, *values],
        "cells": [span(entry.duration_s) if entry.duration_s else cell_text(None), *map(cell_text, values)],
        "episodes": entry.episodes,
        "doubts": entry.doubts,
        "noteCount": len(entry.notes),
    }


def _segment(one: Span) -> dict[str, Any]:
    """With its seconds where it is given in durations. The end of the recording is null."""
    times = [parse_time(text, one.name) for text in (one.start, one.stop)]
    seconds = plain(times) if all(isinstance(when, float) for when in times) else None
    return {"name": one.name, "start": one.start, "stop": one.stop, "seconds": seconds}


def _preview(folder: Path, file: str) -> str:
    """The first lines of a text file, which help to answer a question about it."""
    path = (folder / file).resolve()
    with suppress(OSError):
        if path.is_relative_to(folder) and path.is_file():
            with path.open("rb") as opened:
                head = opened.read(_PREVIEW_BYTES)
            lines = head.decode("utf-8-sig", errors="replace").splitlines()
            if b"\0" not in head and b"\n" in head[: 4 * _PREVIEW_WIDTH]:
                return "\n".join(line[:_PREVIEW_WIDTH] for line in lines[:_PREVIEW_LINES])
    return ""

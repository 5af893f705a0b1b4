"""An open study. It keeps the results and tables in step with the choices and corrections."""

import shutil
import signal
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextvars import copy_context
from dataclasses import dataclass, replace
from pathlib import Path
from uuid import uuid4

from cardiorec.cohort.choices import STUDY_FILE, Choices, StudyFile
from cardiorec.cohort.entries import CohortEntry
from cardiorec.cohort.index import COHORT_FILE, COHORT_FORMAT
from cardiorec.cohort.jobs import Job, Recipe, find_files
from cardiorec.cohort.running import Worker
from cardiorec.cohort.study import Study, last_flags
from cardiorec.core.errors import InputError, describe_error, spell
from cardiorec.core.threads import core_count
from cardiorec.report.folder import EARLIER_MARK, check_is_folder, free_path, listed_files, read_manifest
from cardiorec.report.outputs import DISCLOSURE_FILE
from cardiorec.report.page import write_shared_script

_MOST_PROCESSES = 4  # each may hold a day of ECG
_PAUSE_S = 3.0  # after a correction or a mark, since the next one usually follows at once
_IDLE_S = 60.0  # then a process ends


@dataclass(frozen=True)
class Progress:
    """One moment of the session. Recordings go by their labels."""

    revision: int
    study: Study
    entries: Mapping[str, CohortEntry]  # the latest of each, which is out of date while it waits
    waiting: Collection[str]
    is_settled: bool  # nothing waits, and the tables are written or have failed
    notes: Collection[str]
    error: str  # why the tables could not be written


class StudySession:
    def __init__(self, folder: Path, out: Path, base: Recipe, flags: Choices) -> None:
        self.folder, self.out = folder.resolve(), out.resolve()
        self._base = replace(base, within=self.folder)
        self._changes = threading.Condition()
        self._due_s: dict[str, float] = {}  # when each recording is to be analysed, by the monotonic clock
        self._tables_due_s: float | None = None
        self._running: set[str] = set()
        self._to_disclose: set[str] = set()
        self._entries: dict[str, CohortEntry] = {}
        self._notes: list[str] = []
        self._round_id = ""
        self._revision, self._error, self._is_writing, self._is_closed = 0, "", False, False

        check_is_folder(out)
        stored = StudyFile.find(self.folder, self.out)
        earlier = last_flags(self.out, stored)
        self._file = replace(stored, path=self.out / STUDY_FILE)
        if stored.path != self._file.path:
            self._notes.append(f"The choices were copied from {stored.path}.")
        if stored.choices.overlaid(earlier) != stored.choices:
            self._notes.append(f"Taken over from the last analysis: {earlier.described()}.")
        self._found = find_files([self.folder])
        self._study = Study(self.out, Choices(), {}, {}, {}, ())
        try:
            self._keep_unexplained_tables()
            self.change(lambda choices: choices.overlaid(earlier).overlaid(flags))
            write_shared_script(self.out)
        except OSError as error:
            raise InputError(
                f"nothing can be saved in {self.out} ({error.strerror}): choose another {spell('folder')}"
            ) from None
        self._threads = [
            threading.Thread(target=copy_context().run, args=[self._work], daemon=True)
            for _ in range(min(core_count(), _MOST_PROCESSES))
        ]
        for thread in self._threads:
            thread.start()

    def progress(self) -> Progress:
        """Return how things stand now."""
        with self._changes:
            waiting = (self._due_s.keys() | self._running) & self._study.jobs.keys()
            notes = [*self._study.notes_on(self._entries.values()), *self._notes]
            return Progress(
                self._revision,
                self._study,
                dict(self._entries),
                waiting,
                self._is_settled(),
                notes,
                self._error,
            )

    def change(self, change: Callable[[Choices], Choices]) -> None:
        """Save the changed choices, unless they are not valid, and analyse again what they bear on."""
        planned: list[Study] = []

        def checked(choices: Choices) -> Choices:
            planned.append(Study.plan(self._found, self.folder, self.out, change(choices), self._base))
            return planned[0].choices

        with self._changes:
            self._file = self._file.changed(self.folder, checked)
            earlier, self._study = self._study.jobs, planned[0]
            jobs = self._study.jobs
            self._entries = {label: one for label, one in self._entries.items() if label in jobs}
            self._due_s = {label: due_s for label, due_s in self._due_s.items() if label in jobs}
            self._ask((label for label, job in jobs.items() if job != earlier.get(label)), 0)

    def refresh(self) -> None:
        """Look for files that have come, gone or changed, and for another program's corrections."""
        self._found = find_files([self.folder])
        with self._changes:
            self.change(lambda choices: choices)
            self._ask(self._study.jobs, 0)

    def was_corrected(self, label: str) -> None:
        """Analyse the recording again, once the corrections pause."""
        with self._changes:
            self._ask({label} & self._study.jobs.keys(), _PAUSE_S)

    def disclose(self, label: str) -> None:
        """Add the full disclosure to the recording's reports from now on."""
        self._to_disclose.add(label)

    def hurry(self) -> None:
        """End the pauses, since someone is looking at the results."""
        with self._changes:
            self._due_s = dict.fromkeys(self._due_s, 0)
            self._tables_due_s = self._tables_due_s and 0
            self._changes.notify_all()

    def settle(self, label: str | None = None) -> None:
        """Wait until all outputs are up to date, or only those of one recording, which then goes first."""
        with self._changes:
            if label in self._due_s:
                self._due_s = {label: 0, **self._due_s}
            while not self._is_closed:
                if self._is_settled() if label is None else label not in {*self._due_s, *self._running}:
                    break
                self.hurry()
                self._changes.wait(0.2)
            if self._error and label is None:
                raise InputError(self._error)

    def close(self) -> bool:
        """Bring the latest corrections into the tables, but do not wait for a whole analysis.

        Return whether the tables are up to date.
        """
        with self._changes:
            is_nearly_done = len(self._due_s) <= _MOST_PROCESSES
            while is_nearly_done and not self._is_settled():
                self.hurry()
                self._changes.wait(0.2)
            self._is_closed = True
            self._changes.notify_all()
        for thread in self._threads:
            thread.join()
        return is_nearly_done and not self._error

    def _is_settled(self) -> bool:
        return not (self._due_s or self._running or self._is_writing) and self._tables_due_s is None

    def _ask(self, labels: Iterable[str], after_s: float) -> None:
        now_s, asked = time.monotonic(), list(labels)
        self._round_id = uuid4().hex
        self._due_s |= dict.fromkeys(asked, now_s + after_s)
        self._tables_due_s = now_s + _PAUSE_S * (not asked)
        self._tell()

    def _tell(self) -> None:
        self._revision += 1
        self._changes.notify_all()

    def _work(self) -> None:
        worker, idle_from_s = Worker(signal.SIG_IGN), time.monotonic()  # after Ctrl-C, `close` still needs it
        while not self._is_closed:
            with self._changes:
                now_s = time.monotonic()
                ready = (
                    one for one, due_s in self._due_s.items() if due_s <= now_s and one not in self._running
                )
                job = None if (label := next(ready, None)) is None else self._study.jobs[label]
                is_busy = self._due_s or self._running or self._is_writing
                if job:
                    del self._due_s[job.label]
                    self._running.add(job.label)
                elif not is_busy and self._tables_due_s is not None and self._tables_due_s <= now_s:
                    self._tables_due_s, self._is_writing = None, True
                else:
                    if now_s - idle_from_s > _IDLE_S:
                        worker.rest()
                    self._changes.wait(0.5)
                    continue
            if job:
                self._analyse(worker, job)
            else:
                self._write_tables()
            idle_from_s = time.monotonic()
        worker.rest()

    def _analyse(self, worker: Worker, job: Job) -> None:
        try:
            is_disclosed = job.label in self._to_disclose or (job.folder / DISCLOSURE_FILE).exists()
            recipe = replace(job.recipe, full_disclosure=is_disclosed)
            entry = worker.run(replace(job, recipe=recipe, round_id=self._round_id))
        except Exception as error:  # such as when no process can be started
            entry = job.failed(describe_error(error))
        with self._changes:
            self._running.remove(job.label)
            # A correction that came meanwhile spoils the analysis, which is then about to be repeated.
            if job.label in self._study.jobs and not (entry.error and job.label in self._due_s):
                self._entries[job.label] = entry
            self._tell()

    def _write_tables(self) -> None:
        now, notes, reason = self.progress(), [], ""
        try:
            if now.study.files and not now.waiting:
                notes = now.study.write([now.entries[label] for label in now.study.jobs], Choices(), None)
        except Exception as error:
            reason = (
                f"The tables could not be written: {describe_error(error)}. Is one open in a spreadsheet?"
            )
        with self._changes:
            self._notes += notes
            self._error, self._is_writing = reason, False
            self._tell()

    def _keep_unexplained_tables(self) -> None:
        """Results that do not say which flags made them cannot be made again, so their tables are copied."""
        manifest = read_manifest(self.out / COHORT_FILE, COHORT_FORMAT)
        if manifest is None or "asked" in manifest or self._file.path.exists():
            return
        for path in (self.out / name for name in listed_files(manifest)):
            if path.suffix == ".csv" and path.is_file():
                kept = shutil.copy2(path, free_path(self.out, f"{path.stem}{EARLIER_MARK}", path.suffix))
                self._notes.append(
                    f"An earlier release made {path.name}, with settings and segments that it did not "
                    f"record for this page. It is kept as {kept}"
                )

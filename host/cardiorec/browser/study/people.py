"""The review pages below a study's, of which the last few are kept ready."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from markupsafe import Markup

from cardiorec.analysis import run_analyses
from cardiorec.browser.review import ReviewSession
from cardiorec.browser.server import Page
from cardiorec.browser.study.session import StudySession
from cardiorec.cohort.jobs import Job
from cardiorec.core.errors import InputError
from cardiorec.corrections.apply import Corrected
from cardiorec.corrections.file import Subject
from cardiorec.report.outputs import REPORT_FILE
from cardiorec.segments.plan import Plan

_MOST_READY = 3  # the one before, the present one and the next


@dataclass
class _Ready:
    job: Job
    sha256: str  # as the list knows it
    page: Page | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class ReviewPages:
    def __init__(self, session: StudySession, bar: Callable[[str, str], Markup]) -> None:
        """`bar` is given a recording's label and its SHA-256."""
        self._session, self._bar = session, bar
        self._ready: dict[str, _Ready] = {}  # the latest comes last
        self._lock = threading.Lock()

    def page(self, job: Job, sha256: str) -> Page:
        """Return the recording's page. It is analysed unless it is ready under the same choices."""
        with self._lock:
            ready = self._ready.pop(job.label, None)
            if ready is None or ready.job != job or ready.sha256 not in (sha256, ""):
                ready = _Ready(job, sha256)
            ready.sha256 = sha256
            self._ready = dict([*self._ready.items(), (job.label, ready)][-_MOST_READY:])
        with ready.lock:
            ready.page = ready.page or self._open(job)
            return ready.page

    def _open(self, job: Job) -> Page:
        # Corrections are timed in the whole recording, so all of it is shown, whatever stretch is analysed.
        plan = replace(job.recipe.plan, start=Plan.start, stop=Plan.stop, is_cohort=True)
        automatic = run_analyses(job.read(), job.recipe.settings, plan, job.label)
        sha256 = automatic.source["sha256"]
        stored = job.lookup.find(Subject.of(automatic.recording, sha256))
        review = ReviewSession(Corrected(automatic, stored), job.folder)
        page = review.page(partial(self._bar, job.label, sha256))
        actions = {path: partial(self._noticed, job.label, act) for path, act in page.actions.items()}
        return replace(page, actions={**actions, "/report": partial(self._report, job)})

    def _noticed(self, label: str, act: Callable[[str], object], text: str) -> object:
        try:
            return act(text)
        finally:
            self._session.was_corrected(label)

    def _report(self, job: Job, text: str) -> dict[str, Any]:
        """The study alone writes into its results, so that two writers never meet."""
        if text == "full":
            self._session.disclose(job.label)
        self._session.was_corrected(job.label)
        self._session.settle(job.label)
        if (entry := self._session.progress().entries.get(job.label)) and entry.error:
            raise InputError(entry.error)
        return {"path": str(job.folder / REPORT_FILE), "notes": []}

"""Finding the recordings among the inputs, and planning a job and a folder of results for each."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from cardiorec.cohort.choices import STUDY_FILE
from cardiorec.cohort.entries import CohortEntry
from cardiorec.cohort.index import COHORT_FILE, COHORT_FORMAT, FEATURES_FILE, INDEX_FILE
from cardiorec.core.errors import InputError
from cardiorec.core.text import safe_file_name
from cardiorec.corrections.file import FILE_NAME, Lookup
from cardiorec.formats.files import find_recordings, read
from cardiorec.outcome import RESULTS_FORMAT, Settings
from cardiorec.recording import Recording
from cardiorec.report.folder import EARLIER_MARK, EDITED_MARK, listed_files, read_manifest
from cardiorec.report.outputs import RESULTS_FILE
from cardiorec.segments.plan import Plan


@dataclass(frozen=True)
class Recipe:
    """How every file of a run is read, analysed and reported."""

    read_options: Mapping[str, Any]
    settings: Settings
    show_patient: bool
    plan: Plan = field(default_factory=Plan)
    corrections: Path | None = None  # where they are, if not beside the results
    is_corrected: bool = True
    started_in: Path = field(default_factory=Path.cwd)  # a cluster's workers stand elsewhere
    adopted: Path | None = None  # corrections of an earlier version of the one recording's file
    within: Path | None = None  # a page reads no file outside the folder that was opened
    full_disclosure: bool = False

    def check_within(self, files: Sequence[Path]) -> None:
        """Refuse files that a link, or a name in a header, places outside that folder."""
        for file in files:
            if self.within and not file.resolve().is_relative_to(self.within):
                raise InputError(
                    f"{file.name} leads outside the folder that was opened: put the file itself there"
                )


@dataclass(frozen=True)
class Job:
    label: str
    path: Path
    folder: Path
    recipe: Recipe
    round_id: str = ""  # of the jobs that were asked for together

    @property
    def lookup(self) -> Lookup:
        recipe = self.recipe
        lookup = corrections_lookup(self.path, self.folder, recipe.corrections, recipe.started_in)
        return replace(lookup, applies=recipe.is_corrected, adopted=recipe.adopted, round_id=self.round_id)

    def read(self) -> Recording:
        """Return the recording, read as the recipe says."""
        self.recipe.check_within([self.path])
        recording = read(self.path, **self.recipe.read_options)
        self.recipe.check_within(recording.files)
        return recording

    def failed(self, reason: str) -> CohortEntry:
        """Return the entry that lists this file as not analysed, and why."""
        return CohortEntry(self.label, self.folder.name, error=reason)


def usual_folder(path: Path) -> Path:
    """Where one input's results go unless --out says otherwise."""
    return Path(f"{safe_file_name(path.resolve().stem)}-report")


def corrections_lookup(path: Path, folder: Path, given: Path | None, started_in: Path) -> Lookup:
    """Beside the results, or where a review of that file alone puts them, or else wherever they are found."""
    folders = (started_in / folder, started_in / usual_folder(path))
    return Lookup(folders, given and started_in / given, started_in / path, started_in)


def find_files(inputs: Sequence[Path], join: bool | None = None) -> dict[Path, Path]:
    """Map each recording's absolute path to its path as the user knows it."""

    @cache
    def outputs_in(folder: Path) -> list[str]:
        for name, file_format in ((RESULTS_FILE, RESULTS_FORMAT), (COHORT_FILE, COHORT_FORMAT)):
            if manifest := read_manifest(folder / name, file_format):
                kept = (one.name for mark in (EDITED_MARK, EARLIER_MARK) for one in folder.glob(f"*{mark}*"))
                return [name, *listed_files(manifest), *kept]
        return []

    files: dict[Path, Path] = {}
    for given in inputs:
        if not given.is_dir():
            files.setdefault(given.absolute(), Path(given.name))
            continue
        for path in find_recordings(given, join):
            if path == given:  # a folder can be one recording
                files.setdefault(path.resolve(), Path(path.resolve().name))
            elif path.name not in outputs_in(path.parent) and not FILE_NAME.fullmatch(path.name):
                files.setdefault(path.absolute(), path.relative_to(given))
    return files


def plan_jobs(files: Mapping[Path, Path], out: Path, recipe: Recipe) -> list[Job]:
    """Label each file by the shortest form of its path that is its alone."""
    labels = {path: known.with_suffix("").as_posix() for path, known in files.items()}
    for longer in (files.__getitem__, lambda path: Path(*path.parts[-2:]), Path):
        counts = Counter(labels.values())
        labels = {
            path: longer(path).as_posix() if counts[label] > 1 else label for path, label in labels.items()
        }

    # Some file systems ignore letter case.
    taken = Counter(safe_file_name(label).casefold() for label in labels.values())
    taken.update((COHORT_FILE, FEATURES_FILE, INDEX_FILE, STUDY_FILE))
    jobs = []
    for path, label in labels.items():
        folder = safe_file_name(label)
        if taken[folder.casefold()] > 1:
            folder += "-" + hashlib.sha256(ascii(label).encode()).hexdigest()[:8]
        jobs.append(Job(label, path, out.absolute() / folder, recipe))
    return jobs

"""Many files in one run: finding them, naming their folders, and showing progress."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from cardiorec.analysis import RESULTS_FORMAT
from cardiorec.cohort import Job, Recipe, run_locally, run_on_cluster
from cardiorec.core.errors import CardiorecError, InputError
from cardiorec.core.text import one_line, safe_file_name
from cardiorec.core.threads import core_count
from cardiorec.formats.folders import find_recordings
from cardiorec.report.cohort_index import COHORT_FILE, COHORT_FORMAT, FEATURES_FILE, INDEX_FILE, write_index
from cardiorec.report.folder import EDITED_MARK, check_is_folder, listed_files, read_manifest
from cardiorec.report.outputs import RESULTS_FILE


def analyze_cohort(
    inputs: Sequence[Path], out: Path, recipe: Recipe, process_count: int | None, scheduler: str | None
) -> None:
    check_is_folder(out)
    jobs = _plan(_find_files(inputs), out, recipe)
    finished = (
        run_on_cluster(jobs, scheduler) if scheduler else run_locally(jobs, process_count or core_count())
    )
    entries = {}
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        for entry in progress.track(finished, total=len(jobs), description="Analysing"):
            entries[entry.label] = entry
            state = f"failed: {entry.error}" if entry.error else "already done" if entry.skipped else "done"
            if entry.error or not console.is_terminal:
                console.print(one_line(f"[{len(entries)}/{len(jobs)}] {entry.label}: {state}"))
    if kept := write_index([entries[job.label] for job in jobs], out, [job.path for job in jobs]):
        typer.echo(f"Note: {FEATURES_FILE} had been edited, and is kept as {kept}")

    failed = sum(bool(entry.error) for entry in entries.values())
    skipped = sum(entry.skipped for entry in entries.values())
    typer.echo(f"{len(jobs) - failed - skipped} analysed, {skipped} already done, {failed} failed")
    typer.echo(f"Features: {out / FEATURES_FILE}\nIndex: {out / INDEX_FILE}")
    if failed:
        raise CardiorecError(f"{failed} of {len(jobs)} files could not be analysed; the index says why")


def _find_files(inputs: Sequence[Path]) -> dict[Path, Path]:
    """Map each recording's absolute path to its path as the user knows it."""

    @cache
    def outputs_in(folder: Path) -> list[str]:
        for name, file_format in ((RESULTS_FILE, RESULTS_FORMAT), (COHORT_FILE, COHORT_FORMAT)):
            if manifest := read_manifest(folder / name, file_format):
                return [name, *listed_files(manifest), *(one.name for one in folder.glob(f"*{EDITED_MARK}*"))]
        return []

    files: dict[Path, Path] = {}
    for given in inputs:
        if not given.is_dir():
            files.setdefault(given.absolute(), Path(given.name))
            continue
        for path in find_recordings(given):
            if path.name not in outputs_in(path.parent):
                files.setdefault(path.absolute(), path.relative_to(given))
    if not files:
        raise InputError(f"no recording was found in {', '.join(map(str, inputs))}")
    return files


def _plan(files: dict[Path, Path], out: Path, recipe: Recipe) -> list[Job]:
    """Label each file by the shortest form of its path that is its alone."""
    labels = {path: known.with_suffix("").as_posix() for path, known in files.items()}
    for longer in (files.__getitem__, lambda path: Path(*path.parts[-2:]), Path):
        counts = Counter(labels.values())
        labels = {
            path: longer(path).as_posix() if counts[label] > 1 else label for path, label in labels.items()
        }

    # Some file systems ignore letter case.
    taken = Counter(safe_file_name(label).casefold() for label in labels.values())
    taken.update((COHORT_FILE, FEATURES_FILE, INDEX_FILE))
    jobs = []
    for path, label in labels.items():
        folder = safe_file_name(label)
        if taken[folder.casefold()] > 1:
            folder += "-" + hashlib.sha256(ascii(label).encode()).hexdigest()[:8]
        jobs.append(Job(label, path, out.absolute() / folder, recipe))
    return jobs

"""Running the jobs: one file, or many in processes or on a cluster, passing over current results."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from dataclasses import replace
from pathlib import Path
from typing import Any

from cardiorec.analysis import run_analyses, source_of
from cardiorec.cohort.entries import CohortEntry
from cardiorec.cohort.jobs import Job
from cardiorec.core.errors import CardiorecError, describe_error, naming_flags, noting_options, spell
from cardiorec.core.threads import keep_to_one_thread
from cardiorec.corrections.file import Corrections, Subject
from cardiorec.formats.reading import ReadOptions
from cardiorec.outcome import RESULTS_FORMAT
from cardiorec.report.folder import check_is_folder, listed_files, read_manifest
from cardiorec.report.outputs import DISCLOSURE_FILE, RESULTS_FILE
from cardiorec.report.parts import Report
from cardiorec.writing import write_outcome

_CONNECT_TIMEOUT_S = 10
_WORKER_DIED = "the process that analysed it died, perhaps for lack of memory"


def analyze_file(job: Job, *, in_cohort: bool = False) -> tuple[Report, list[str]]:
    """Return the report, and notes on earlier outputs that were kept."""
    check_is_folder(job.folder)
    recording, plan = job.read(), replace(job.recipe.plan, is_cohort=in_cohort)
    outcome = run_analyses(recording, job.recipe.settings, plan, job.label, job.lookup)
    notes = write_outcome(
        outcome,
        job.folder,
        show_patient=job.recipe.show_patient,
        full_disclosure=job.recipe.full_disclosure,
        shares_script=in_cohort,
    )
    return outcome.report, notes


@naming_flags()  # only the command runs cohorts, and a worker process inherits nothing from it
def run_in_cohort(job: Job) -> CohortEntry:
    """Analyse the file unless its results are current. Whatever goes wrong becomes the entry's error."""
    keep_to_one_thread()
    with noting_options() as named:
        try:
            return _entry(job)
        except Exception as error:
            reason = describe_error(error)
    # A warning may have named other options on the way.
    settling = {one: reason.find(one.spelled) for one in named if one.spelled in reason}
    return replace(job.failed(reason), settled_by=sorted(settling, key=settling.__getitem__))


def _entry(job: Job) -> CohortEntry:
    results, kept = _current_results(job), list[str]()
    if not (is_current := results is not None):
        _, kept = analyze_file(job, in_cohort=True)
        results = read_manifest(job.folder / RESULTS_FILE, RESULTS_FORMAT)
    if results is None or not (is_current or _is_current(job, results)):
        return job.failed("the file or its corrections changed while it was analysed")
    entry = CohortEntry.from_results(job.label, job.folder.name, results, skipped=is_current)
    return replace(entry, kept=[*kept, *_notes_to_print(job, results["source"])])


def _notes_to_print(job: Job, source: Mapping[str, Any]) -> list[str]:
    """Those on the table of segments are the same for every recording, and so go without its label."""
    notes = [*source.get("segment_notes", ()), *source.get("corrections_notes", ())]
    return [note if note in job.recipe.plan.warnings else f"{job.label}: {note}" for note in notes]


def _current_results(job: Job) -> dict[str, Any] | None:
    results = read_manifest(job.folder / RESULTS_FILE, RESULTS_FORMAT)
    if results is None or not _is_current(job, results):
        return None
    notes = job.lookup.notes(_corrections_of(job, results))
    return results if notes == results["source"].get("corrections_notes", []) else None


def _is_current(job: Job, results: Mapping[str, Any]) -> bool:
    if not all((job.folder / name).exists() for name in listed_files(results)):
        return False
    try:
        files = _source_files(job.path, results["source"]["files"])
        job.recipe.check_within(files)
        source = source_of(
            files, ReadOptions(**job.recipe.read_options).provenance, job.recipe.settings, job.recipe.plan
        )
        if results["source"]["fingerprint"] != source["fingerprint"]:
            return False
        has_ecg = any(one["kind"] == "ecg" for one in results["recording"]["channels"])
        if job.recipe.full_disclosure and has_ecg and DISCLOSURE_FILE not in listed_files(results):
            return False
        stored = _corrections_of(job, results)
        digest = stored.sha256 if stored.entries else None
        is_corrected_alike: bool = results.get("corrections", {}).get("sha256") == digest
    except (KeyError, TypeError, ValueError, OSError):
        return False
    return is_corrected_alike and ("patient" in results) == job.recipe.show_patient


def _corrections_of(job: Job, results: Mapping[str, Any]) -> Corrections:
    source, name = results["source"], results["recording"]["name"].encode(errors="replace").decode()
    return job.lookup.find(Subject(source["sha256"], source.get("part", ""), name))


def _source_files(path: Path, names: Sequence[str]) -> list[Path]:
    """A recording's other files lie beside it, inside it if it is a folder, or above it as in BIDS."""
    path = path.resolve() if path.is_dir() else path
    places = [[folder / name for folder in (path, *path.parents)] for name in names if name != path.name]
    return [path, *(next(filter(Path.exists, tried), tried[0]) for tried in places)]


class Worker:
    """One process, started when it is needed. A shared pool would fail every file when one process dies."""

    def __init__(self, on_interrupt: signal.Handlers = signal.SIG_DFL) -> None:
        self._on_interrupt = on_interrupt
        self._pool: ProcessPoolExecutor | None = None

    def run(self, job: Job) -> CohortEntry:
        """Return the file's entry, which tells it if the process died."""
        spawning = multiprocessing.get_context("spawn")
        self._pool = self._pool or ProcessPoolExecutor(1, spawning, _start_worker, (self._on_interrupt,))
        try:
            return self._pool.submit(run_in_cohort, job).result()
        except BrokenExecutor:
            self._pool = None
            return job.failed(_WORKER_DIED)

    def rest(self) -> None:
        """Let the process end, and so give back its memory."""
        if self._pool:
            self._pool.shutdown(wait=False)
        self._pool = None


def run_locally(jobs: Sequence[Job], process_count: int) -> Iterator[CohortEntry]:
    """Yield each file's entry as it is finished."""
    slot = threading.local()
    workers: list[Worker] = []

    def run(job: Job) -> CohortEntry:
        if not hasattr(slot, "worker"):
            slot.worker = Worker()
            workers.append(slot.worker)
        entry: CohortEntry = slot.worker.run(job)
        return entry

    threads = ThreadPoolExecutor(process_count)
    try:
        for future in as_completed([threads.submit(run, job) for job in jobs]):
            yield future.result()
    finally:
        threads.shutdown(cancel_futures=True)
        for worker in workers:
            worker.rest()


def _start_worker(on_interrupt: signal.Handlers) -> None:
    """Ctrl-C prints nothing here, and the process does not outlive a parent that is killed."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, on_interrupt)
    threading.Thread(target=end_with_parent, daemon=True).start()


def run_on_cluster(jobs: Sequence[Job], scheduler: str) -> Iterator[CohortEntry]:
    """Dask gives a dead worker's jobs to another. Workers must see the files under the same paths."""
    try:
        import distributed
    except ImportError:
        raise CardiorecError(
            f"{spell('scheduler')} needs Dask: install cardiorec with the extra `cluster`"
        ) from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise CardiorecError(f"no Dask scheduler answers at {scheduler!r}: {error}") from None
    with client:
        futures = dict(zip(client.map(run_in_cohort, jobs, pure=False), jobs, strict=True))
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except distributed.KilledWorker:
                yield futures[future].failed(_WORKER_DIED)
            except Exception as error:
                yield futures[future].failed(f"the cluster could not run it: {describe_error(error)}")

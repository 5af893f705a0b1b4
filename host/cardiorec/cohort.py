"""One file's way from disk to its folder of results. A job can be sent to another process or machine."""

import multiprocessing
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cardiorec.analysis import RESULTS_FORMAT, Settings, run_analyses, source_of
from cardiorec.core.errors import CardiorecError, describe_error
from cardiorec.core.threads import keep_to_one_thread
from cardiorec.formats.options import ReadOptions
from cardiorec.formats.read import read
from cardiorec.report.cohort_index import CohortEntry
from cardiorec.report.folder import check_is_folder, listed_files, read_manifest
from cardiorec.report.outputs import RESULTS_FILE, write_report
from cardiorec.report.parts import Report

_CONNECT_TIMEOUT_S = 10
_WORKER_DIED = "the process that analysed it died, perhaps for lack of memory"


@dataclass(frozen=True)
class Recipe:
    """How every file of a run is read, analysed and reported."""

    read_options: Mapping[str, Any]
    settings: Settings
    show_patient: bool


@dataclass(frozen=True)
class Job:
    label: str
    path: Path
    folder: Path
    recipe: Recipe

    def failed(self, reason: str) -> CohortEntry:
        return CohortEntry(self.label, self.folder.name, error=reason)


def analyze_file(job: Job) -> Report:
    check_is_folder(job.folder)
    report = run_analyses(read(job.path, **job.recipe.read_options), job.recipe.settings).report
    write_report(report, job.folder, show_patient=job.recipe.show_patient)
    return report


def run_in_cohort(job: Job) -> CohortEntry:
    """Analyse the file unless its results are current. Whatever goes wrong becomes the entry's error."""
    keep_to_one_thread()
    try:
        results = _current_results(job)
        if results is not None:
            return CohortEntry.from_results(job.label, job.folder.name, results, skipped=True)
        analyze_file(job)
        results = _current_results(job)
        if results is None:
            return job.failed("the file changed while it was analysed")
        return CohortEntry.from_results(job.label, job.folder.name, results, skipped=False)
    except Exception as error:
        return job.failed(describe_error(error))


def _current_results(job: Job) -> dict[str, Any] | None:
    results = read_manifest(job.folder / RESULTS_FILE, RESULTS_FORMAT)
    if results is None or not all((job.folder / name).exists() for name in listed_files(results)):
        return None
    try:
        files = [job.path, *map(job.path.with_name, results["source"]["files"])]
        source = source_of(files, repr(ReadOptions(**job.recipe.read_options)), job.recipe.settings)
        is_current = results["source"] == source and ("patient" in results) == job.recipe.show_patient
    except (KeyError, TypeError, ValueError, OSError):
        return None
    return results if is_current else None


def run_locally(jobs: Sequence[Job], process_count: int) -> Iterator[CohortEntry]:
    """Give each process a pool of its own: a shared pool would fail every file when one process dies."""
    slot = threading.local()
    pools: list[ProcessPoolExecutor] = []

    def run(job: Job) -> CohortEntry:
        if getattr(slot, "pool", None) is None:
            slot.pool = ProcessPoolExecutor(
                1, multiprocessing.get_context("spawn"), _end_quietly_on_interrupt
            )
            pools.append(slot.pool)
        try:
            entry: CohortEntry = slot.pool.submit(run_in_cohort, job).result()
        except BrokenExecutor:
            slot.pool = None
            return job.failed(_WORKER_DIED)
        return entry

    threads = ThreadPoolExecutor(process_count)
    try:
        for future in as_completed([threads.submit(run, job) for job in jobs]):
            yield future.result()
    finally:
        threads.shutdown(cancel_futures=True)
        for pool in pools:
            pool.shutdown(wait=False)


def _end_quietly_on_interrupt() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def run_on_cluster(jobs: Sequence[Job], scheduler: str) -> Iterator[CohortEntry]:
    """Dask gives a dead worker's jobs to another. Workers must see the files under the same paths."""
    try:
        import distributed
    except ImportError:
        raise CardiorecError("--scheduler needs Dask: install cardiorec with the extra `cluster`") from None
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

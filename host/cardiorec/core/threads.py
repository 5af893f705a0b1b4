"""Spreading blocks of work over the cores."""

import mmap
import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache
from typing import TypeVar
from weakref import WeakValueDictionary

Item = TypeVar("Item")
Result = TypeVar("Result")
Other = TypeVar("Other")

# Each thread holds a block and its scratch arrays, so this also bounds memory.
_MOST_THREADS = 4
_M_ARENA_MAX = -8  # from malloc.h
_SMALL_KIB = 225 * 1024  # more than a day of one lead takes
_here = threading.local()
MAPPINGS: WeakValueDictionary[int, mmap.mmap] = WeakValueDictionary()  # of files, read-only


def core_count() -> int:
    """Return how many cores this process may use, which can be fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_one_heap() -> None:
    """glibc gives each thread a heap, and each keeps what it has freed: 90 MB in all for a day of ECG.

    This holds for the whole process, so it is for the command to call, and not for a user's program.
    """
    if mallopt := _of_glibc("mallopt"):
        mallopt(_M_ARENA_MAX, 1)


def return_freed_memory() -> None:
    """Give back the holes that a step has left in glibc's heap, which the next step's arrays may not fit.

    The pages that it has read of `MAPPINGS` go too. A small process keeps both, since pages take time
    to fault in again.
    """
    if sys.platform == "linux":
        import resource

        if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss <= _SMALL_KIB:
            return
        for reference in MAPPINGS.valuerefs():
            if (mapping := reference()) is not None:
                mapping.madvise(mmap.MADV_DONTNEED)
        if trim := _of_glibc("malloc_trim"):
            trim(0)


@cache
def _of_glibc(name: str) -> Callable[..., int] | None:
    if "CS_GNU_LIBC_VERSION" not in getattr(os, "confstr_names", ()):
        return None
    import ctypes

    return getattr(ctypes.CDLL(None), name, None)


def keep_to_one_thread() -> None:
    """Make `map_in_threads` run serially in the calling thread, because it already is one of several."""
    _here.serial = True


def map_in_threads(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return `work(item)` for each item, in order."""
    threads = min(core_count(), _MOST_THREADS, len(items))
    if threads < 2 or getattr(_here, "serial", False):
        return [work(item) for item in items]
    with ThreadPoolExecutor(threads, initializer=keep_to_one_thread) as pool:
        context = copy_context()
        return list(pool.map(lambda item: context.copy().run(work, item), items))


def side_by_side(first: Callable[[], Result], second: Callable[[], Other]) -> tuple[Result, Other]:
    """Return both results, with `second` run in another thread. It gains where either releases the GIL."""
    if core_count() < 2 or getattr(_here, "serial", False):
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(copy_context().run, second)
        return first(), other.result()

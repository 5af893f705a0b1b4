"""Keeping memory bounded: samples are analysed in blocks, beats in pieces, and bulky results are shelved."""

import math
import mmap
import os
import tempfile
import threading
import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from io import RawIOBase
from itertools import accumulate, pairwise
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, Indexes, Mask, overlaps
from cardiorec.core.threads import MAPPINGS, map_in_threads, return_freed_memory

Result = TypeVar("Result")
Spans = TypeVar("Spans", Indexes, Floats)
BLOCK_SAMPLES = 1_000_000  # 8 MB of floats: long beside the margins, and small beside memory
PIECE_BEATS = 8192  # long beside the margins, and short enough to stay in the cache
HELD_BYTES = 24 * 2**20  # of a shelf stay in memory, so that a day of one lead does not touch the disk
_FEWEST_HELD = 16  # arrays fit in that: a larger one is a long recording's, and is written at once
_ALIGNED_BYTES = 64  # NumPy copies an array that is mapped from an odd place at each search in it
_NEAR_ROWS = 256  # reading this many that are not wanted costs less than another read


class Signal(Protocol):
    rate_hz: float

    @property
    def sample_count(self) -> int: ...

    @property
    def _unstored(self) -> Sequence[tuple[int, int]]: ...

    def read(self, start: int, stop: int) -> Floats:
        """Return the samples from index `start` up to, but not including, `stop`."""


@dataclass(frozen=True, eq=False)
class Block:
    """Samples from `offset` in the channel. It answers for `start` to `stop`; the rest is margin.

    A long gap is one block, which holds only its first few samples: the others are just as missing.
    """

    samples: Floats
    offset: int
    start: int
    stop: int

    def owns(self, indexes: Indexes) -> Mask:
        """Tell which indexes into `samples` are outside the margins."""
        return (indexes >= self.start - self.offset) & (indexes < self.stop - self.offset)

    def owned_spans(self, spans: Indexes) -> Indexes:
        """Cut (start, stop) rows of indexes into `samples` to this block's part, as channel indexes."""
        if len(spans) and self.offset + len(self.samples) < self.stop:
            return np.array([[self.start, self.stop]])
        cut = np.clip(spans + self.offset, self.start, self.stop)
        return cut[cut[:, 1] > cut[:, 0]]


def reuse_freed_blocks() -> None:
    """Keep the allocator from returning each block's arrays to the system, only to fault them in again.

    glibc keeps freed memory up to twice the size of the largest mapping freed so far, below 32 MiB.
    """
    np.empty(31 * 2**20, np.uint8)


def block_edges(sample_count: int) -> list[int]:
    """Cut a channel into near-equal blocks, at least one."""
    count = max(1, -(-sample_count // BLOCK_SAMPLES))
    return [sample_count * index // count for index in range(count + 1)]


def plan_blocks(
    sample_count: int, gaps: Sequence[tuple[int, int]], margin: int
) -> list[tuple[int, int, int]]:
    """Return each block's start, its stop, and where its reading may stop, which in a long gap is soon.

    `gaps` are rising (start, stop) runs of missing samples. A gap's block keeps `margin` away from its ends.
    """

    def cut(start: int, stop: int) -> list[tuple[int, int, int]]:
        return [
            (start + low, start + high, start + high) for low, high in pairwise(block_edges(stop - start))
        ]

    blocks, reached = [], 0
    for start, stop in gaps:
        start, stop = max(start, 0) + margin, min(stop, sample_count) - margin
        if stop - start > BLOCK_SAMPLES:
            blocks += [*cut(reached, start), (start, stop, start + margin)]
            reached = stop
    return blocks + cut(reached, sample_count)


def map_blocks(work: Callable[[Block], Result], channel: Signal, *, margin_s: float) -> list[Result]:
    """Run `work` on each block of the channel, with a margin on both sides."""
    margin = round(margin_s * channel.rate_hz)

    def run(span: tuple[int, int, int]) -> Result:
        start, stop, read_to = span
        offset = max(0, start - margin)
        return work(Block(channel.read(offset, read_to + margin), offset, start, stop))

    results = map_in_threads(run, plan_blocks(channel.sample_count, channel._unstored, margin))
    return_freed_memory()
    return results


def map_pieces(work: Callable[[slice], Result], count: int, size: int | None = None) -> list[Result]:
    """Run `work` on each piece, at least one, of `count` rows. A piece's usual size is for rows of beats."""
    edges = [*range(0, count or 1, size or PIECE_BEATS), count]
    return map_in_threads(work, [slice(first, stop) for first, stop in pairwise(edges)])


def in_pieces(work: Callable[[slice], NDArray[Any]], beat_count: int) -> NDArray[Any]:
    """Join what `work` gives for each piece of the beats."""
    return np.concatenate(map_pieces(work, beat_count))


def widened(rows: slice, margin: int, stride: int = 1) -> tuple[slice, slice]:
    """Return the rows with a margin on both sides, from a multiple of `stride`, and their place in those."""
    first = max(rows.start - margin, 0) // stride * stride
    return slice(first, rows.stop + margin), slice(rows.start - first, rows.stop - first)


def merge_spans(spans: Spans) -> Spans:
    """Join (start, stop) rows that touch or overlap."""
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0], kind="stable")]
    reach = np.maximum.accumulate(spans[:, 1])
    opens = np.concatenate([[True], spans[1:, 0] > reach[:-1]])
    return np.column_stack([spans[opens, 0], reach[np.roll(opens, -1)]])


def spans_outside(spans_s: Floats, holes_s: Floats) -> Floats:
    """Return what is left of the (start, stop) rows outside the holes."""
    if not (len(spans_s) and len(holes_s)):
        return spans_s
    edges_s = np.unique(np.concatenate([spans_s, holes_s]))
    pieces_s: Floats = np.column_stack([edges_s[:-1], edges_s[1:]])
    middle_s = pieces_s.mean(axis=1)
    return merge_spans(
        pieces_s[overlaps(spans_s, middle_s, middle_s) & ~overlaps(holes_s, middle_s, middle_s)]
    )


def spans_inside(spans_s: Floats, limits_s: Floats) -> Floats:
    """Return the parts of the (start, stop) rows that lie in the limits."""
    return spans_outside(spans_s, spans_outside(spans_s, limits_s))


class Shelf:
    """Keeps arrays out of memory, in a temporary file that has no name. Any thread may put and read.

    The file is read rather than mapped, since mapped pages stay in memory. It goes with the last array on the
    shelf, or when the process ends in any way. If the disk is full or read-only, arrays stay in memory.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._file: RawIOBase | None = None
        self._held_bytes = self._written_bytes = 0
        self._is_full = False

    def put(self, values: NDArray[Any]) -> "Shelved":
        """The caller must not change the values afterwards."""
        with self._lock:
            is_bulky = values.nbytes > min(HELD_BYTES - self._held_bytes, HELD_BYTES // _FEWEST_HELD)
            if values.size and is_bulky and not self._is_full:
                try:
                    return Shelved([self._write(np.ascontiguousarray(values))])
                except OSError:
                    self._is_full = True
            self._held_bytes += values.nbytes
        return Shelved([values])

    def mapped(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return a read-only array that takes memory only from being read until `return_freed_memory`."""
        (part,) = self.put(values)._parts
        if isinstance(part, _Written):
            assert self._file is not None
            with self._lock, suppress(OSError):  # NumPy moves the file's position
                mapped = np.memmap(self._file, part.dtype, "r", part.offset, part.shape)
                MAPPINGS[id(mapped.base)] = cast(mmap.mmap, mapped.base)
                return np.asarray(mapped)
        return values

    def _write(self, values: NDArray[Any]) -> "_Written":
        if self._file is None:
            # On Windows it comes in a wrapper, which passes every call on.
            self._file = cast(RawIOBase, tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        offset, left = self._file.seek(self._written_bytes), values.data.cast("B")
        while left:
            left = left[self._file.write(left) :]
        self._written_bytes += values.nbytes + -values.nbytes % _ALIGNED_BYTES
        return _Written(self, offset, values.shape, values.dtype)

    def read_into(self, values: NDArray[Any], offset: int) -> None:
        left = values.data.cast("B")
        while left:
            if not (count := self._read_some(left, offset)):
                raise OSError("a temporary file has become shorter since it was written")
            left, offset = left[count:], offset + count

    def _read_some(self, target: memoryview, offset: int) -> int | None:
        """Forked processes share the file's position, but not the lock. Windows has no fork."""
        assert self._file is not None
        if read_at := getattr(os, "preadv", None):
            return int(read_at(self._file.fileno(), [target], offset))
        with self._lock:
            self._file.seek(offset)
            return self._file.readinto(target)


@dataclass(frozen=True)
class _Written:
    """Rows in a shelf's file. Slicing them reads nothing."""

    shelf: Shelf
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> "_Written":
        first, stop, _ = rows.indices(len(self))
        offset = self.offset + first * self.dtype.itemsize * math.prod(self.shape[1:])
        return replace(self, offset=offset, shape=(max(stop - first, 0), *self.shape[1:]))


class Shelved:
    """An array in parts, end to end. `shelved[first:stop]` reads those rows, which must not be changed."""

    def __init__(self, parts: Iterable[NDArray[Any] | _Written]) -> None:
        self._parts = list(parts)
        self._edges = [0, *accumulate(map(len, self._parts))]

    @classmethod
    def joined(cls, arrays: Iterable["Shelved"]) -> "Shelved":
        return cls(part for array in arrays for part in array._parts)

    def __len__(self) -> int:
        return self._edges[-1]

    def __reduce__(self) -> tuple[Any, ...]:
        """An open file cannot be pickled, so a copy holds its rows in memory."""
        return Shelved, ([self[:]],)

    def part(self, rows: slice) -> "Shelved":
        """Return these consecutive rows without reading them."""
        first, stop, _ = rows.indices(len(self))
        edges, parts = self._edges, []
        for number in range(bisect_right(edges, first) - 1, len(self._parts)):
            if edges[number] >= stop:
                break
            parts.append(self._parts[number][max(first - edges[number], 0) : stop - edges[number]])
        return Shelved(parts or [self._parts[0][:0]])

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        cut = self.part(rows)
        first = cut._parts[0]
        if len(cut._parts) == 1 and isinstance(first, np.ndarray):
            return first
        values = np.empty((len(cut), *first.shape[1:]), first.dtype)
        for part, edge in zip(cut._parts, cut._edges, strict=False):
            if isinstance(part, np.ndarray):
                values[edge : edge + len(part)] = part
            elif len(part):
                part.shelf.read_into(values[edge : edge + len(part)], part.offset)
        return values

    def take(self, rows: Indexes) -> NDArray[Any]:
        """Read these rising rows, at least one. Those that lie close together are read at once."""
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > _NEAR_ROWS) + 1)
        return np.concatenate([self[run[0] : run[-1] + 1].take(run - run[0], axis=0) for run in runs])

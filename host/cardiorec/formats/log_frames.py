"""Finding the recorder's frames in bytes, from a file or from the wire."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from cardiorec._kernels import ffi, lib
from cardiorec._spec import frames
from cardiorec.core.arrays import Floats
from cardiorec.core.errors import InputError
from cardiorec.core.native import pointer

Rows = NDArray[np.void]
_ROW = np.dtype([(name, np.int64) for name, _ in ffi.typeof("LogFrame").fields])
_SMALLEST_FRAME_BYTES = frames.HEAD_BYTES + frames.CRC_BYTES
_PIECE_BYTES = 1 << 20


@dataclass(frozen=True)
class Frame:
    kind: int
    recording: int
    index: int
    span: int
    data: bytes  # the whole frame

    @property
    def payload(self) -> bytes:
        return self.data[frames.HEAD_BYTES : -frames.CRC_BYTES]

    def fields(self) -> dict[str, Any]:
        """Return the payload's JSON object, or an empty one if it has none."""
        try:
            fields = json.loads(self.payload.decode(errors="replace"))
        except (ValueError, RecursionError):
            return {}
        return fields if isinstance(fields, dict) else {}


@dataclass(frozen=True, eq=False)
class FoundFrames:
    data: bytes
    rows: Rows  # with the fields of LogFrame in native/log_frames.h
    used: int  # the bytes after this may be the start of a frame

    def __iter__(self) -> Iterator[Frame]:
        for start, stop, kind, recording, index, span, _ in self.rows.tolist():
            yield Frame(kind, recording, index, span, self.data[start:stop])

    def where(self, is_wanted: NDArray[np.bool_]) -> "FoundFrames":
        return FoundFrames(self.data, self.rows[is_wanted], self.used)

    def decode(self, section: int, step: int, first: int, counts: Floats) -> None:
        """Put these blocks' samples into `counts`, whose first is the channel's sample number `first`."""
        done = lib.decode_log_blocks(
            ffi.from_buffer("uint8_t[]", self.data),
            ffi.from_buffer("LogFrame[]", self.rows),
            len(self.rows),
            section,
            step,
            first,
            pointer(counts),
            len(counts),
        )
        if done < len(self.rows):
            raise InputError(
                f"the block at sample {self.rows['index'][done]} was not written as the format says"
            )


def find_frames(data: bytes, *, is_final: bool = True) -> FoundFrames:
    rows = np.empty(len(data) // _SMALLEST_FRAME_BYTES, _ROW)
    used = ffi.new("int64_t *")
    count = lib.find_log_frames(
        ffi.from_buffer("uint8_t[]", data), len(data), is_final, ffi.from_buffer("LogFrame[]", rows), used
    )
    return FoundFrames(data, rows[:count], used[0])


def scan_file(file: BinaryIO) -> Iterator[tuple[int, FoundFrames]]:
    """Yield a file's frames a piece at a time, each with the piece's place in the file."""
    file.seek(0)
    offset, rest = 0, b""
    while True:
        piece = file.read(_PIECE_BYTES)
        found = find_frames(rest + piece, is_final=not piece)
        yield offset, found
        if not piece:
            return
        offset, rest = offset + found.used, found.data[found.used :]


def pack_fields(kind: int, recording: int, index: int, fields: dict[str, Any]) -> bytes:
    payload = json.dumps(fields, separators=(",", ":")).encode()
    return bytes(frames.pack(kind, recording, index, payload))

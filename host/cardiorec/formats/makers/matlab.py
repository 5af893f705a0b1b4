"""The variables of a MATLAB file of version 5 to 7, after MathWorks' "MAT-File Format".

SciPy's reader crashes the interpreter on some damaged files, and unpacks without a limit.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.formats.archives import allowed_bytes
from cardiorec.formats.reading import Reading, check_limit

_HEADER_BYTES = 128
_LARGEST_BYTES = 2**30  # unpacked; all is held in memory
_DEEPEST_NESTING = 4  # what lies deeper is passed over
_MOST_PARTS = 10_000  # of a cell array or a structure; more are no recording's labels

# The types of elements.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_NUMBERS |= {17: "u2", 18: "u4"}  # UTF-16 and UTF-32
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
# The classes of arrays.
_CELL, _STRUCTURE, _CHARACTERS, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX_OR_LOGICAL = 0x0A00


def read_variables(path: Path, reading: Reading) -> dict[str, Any]:
    """Return arrays of numbers, texts or cells, and a dict for a single structure. Others are None."""
    size = path.stat().st_size
    check_limit("the size of a MATLAB file in bytes", size, _LARGEST_BYTES)
    data = memoryview(path.read_bytes())
    order = "<" if bytes(data[_HEADER_BYTES - 2 : _HEADER_BYTES]) == b"IM" else ">"
    allowed, used, variables = min(allowed_bytes(size, reading.limits), _LARGEST_BYTES), 0, {}
    try:
        for kind, content in _elements(data[_HEADER_BYTES:], order):
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                kind, length = struct.unpack(f"{order}II", stream.decompress(content, 8))
                check_limit("the unpacked size in bytes", used := used + length, allowed)
                content = memoryview(stream.decompress(stream.unconsumed_tail, length + 1))
                if len(content) != length or not stream.eof:
                    raise ValueError
            if kind == _MATRIX:
                name, value = _matrix(content, order, 0)
                variables[name] = value
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, StopIteration, struct.error, zlib.error):
        raise InputError("it is not a whole MATLAB file") from None
    variables.pop("", None)  # MATLAB's own store for objects
    return variables


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    place = 0
    while place < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, place)
        if kind >> 16:  # up to four bytes share the tag's place
            yield kind & 0xFFFF, data[place + 4 : place + 8][: kind >> 16]
            length = 0
        elif place + 8 + length > len(data) or not kind:
            raise ValueError
        else:
            yield kind, data[place + 8 : place + 8 + length]
        place += 8 + length + (0 if kind == _COMPRESSED else -length % 8)


def _matrix(data: memoryview, order: str, depth: int) -> tuple[str, Any]:
    if not data:
        return "", None
    parts = _elements(data, order)

    def numbers() -> Any:
        kind, content = next(parts)
        if kind == _UTF8:
            return np.array(list(map(ord, bytes(content).decode(errors="replace"))), np.int64)
        return np.frombuffer(content, order + _NUMBERS[kind])

    flags = int(numbers()[0])
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCTURE, _CHARACTERS, *_NUMERIC):
        return "", None
    shape, name = list(map(int, numbers()[:32].tolist())), _name(next(parts)[1])
    count = math.prod(shape)
    if count <= 0 or flags & _COMPLEX_OR_LOGICAL:
        return name, None
    if kind in _NUMERIC:
        return name, numbers().reshape(shape, order="F")
    if count > _MOST_PARTS or depth >= _DEEPEST_NESTING or (kind == _STRUCTURE and count > 1):
        return name, None
    if kind == _CHARACTERS:
        rows = numbers().reshape(shape[0], -1, order="F").tolist()
        return name, np.array(["".join(chr(int(code)) for code in row) for row in rows])
    if kind == _STRUCTURE:
        width, names = int(numbers()[0]), next(parts)[1]
        fields = [_name(names[first : first + width]) for first in range(0, len(names), width)[:_MOST_PARTS]]
        return name, {field: _matrix(next(parts)[1], order, depth + 1)[1] for field in fields}
    cells = np.empty(count, object)
    for index in range(count):
        cells[index] = _matrix(next(parts)[1], order, depth + 1)[1]
    return name, cells


def _name(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode(errors="replace")

"""Run tests with every call of a kernel made in the Windows wheel's libraries, under Wine.

    python tools/platforms/under_wine.py WHEEL [pytest's arguments]

Python stays on Linux. Each call's arguments, and all the memory that they reach, go to a small Windows
program, wine_host.c. It makes the call in both libraries, and the test gets what the one with AVX2 wrote.
The call is also made in this machine's library, and the bits of all three are compared.
So this tries the compiled kernels, but neither Python nor cffi on Windows, and the C runtime is Wine's.
"""

import os
import runpy
import struct
import subprocess
import sys
import tempfile
import threading
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from cardiorec import _kernels
from cardiorec._kernels import ffi, lib

HERE = Path(__file__).parent
KERNELS = runpy.run_path(str(HERE.parents[1] / "native/build_kernels.py"))
NAMES: list[str] = KERNELS["function_names"]()
_VARIANTS = ("plain", "avx2")
_SLOT_BYTES = 64  # the arena starts with a slot for the result, and one for each argument
_GUARD_BYTES = 4 * lib.OCTAVE_GUARD  # loud_part reads the floats before its array

Extent = tuple[int, int]  # a first address, and the one after the last


def _address(pointer: Any) -> int:
    return int(ffi.cast("uintptr_t", pointer))


def _extent(pointer: Any) -> Extent:
    kind = ffi.typeof(pointer)
    return _address(pointer), _address(pointer) + ffi.sizeof(pointer if kind.kind == "array" else kind.item)


def _memory(start: int, stop: int) -> Any:
    return ffi.buffer(ffi.cast("char *", start), stop - start)


class NotingFFI:
    """Stands for `ffi`, and notes how long the arrays are that a new struct points to."""

    def __init__(self) -> None:
        self.reached: dict[int, list[Extent]] = {}
        self.guards: dict[int, int] = {}  # by a slice's address, the bytes before it that a kernel may read

    def __getattr__(self, name: str) -> Any:
        return getattr(ffi, name)

    def typeof(self, what: Any) -> Any:
        return ffi.typeof(getattr(what, "native", what))

    def from_buffer(self, *arguments: Any) -> Any:
        made, whole = ffi.from_buffer(*arguments), getattr(arguments[-1], "base", None)
        before = _address(made) - whole.ctypes.data if isinstance(whole, np.ndarray) else 0
        self.guards[_address(made)] = min(max(before, 0), _GUARD_BYTES)
        return made

    def new(self, kind: str, fields: Any = None) -> Any:
        made = ffi.new(kind, fields)
        values = fields.values() if isinstance(fields, dict) else fields or ()
        self.reached[_address(made)] = [_extent(one) for one in values if isinstance(one, ffi.CData)]
        return made


class Image:
    """A call's arguments and memory as they lie in the arena, with every pointer moved there."""

    def __init__(self, kinds: list[Any], arguments: list[Any], noted: NotingFFI, arena: int) -> None:
        self.data = bytearray(_SLOT_BYTES * (len(kinds) + 1))
        extents, fields = [], []
        for kind, argument in zip(kinds, arguments, strict=True):
            if kind.kind == "pointer" and argument != ffi.NULL:
                start, stop = _extent(argument)
                extents.append((start - noted.guards.pop(start, 0), stop))
                if inner := [
                    one for _, one in getattr(kind.item, "fields", ()) if one.type.kind == "pointer"
                ]:
                    extents += noted.reached[_address(argument)]
                    fields += [_address(argument) + one.offset for one in inner]
        self.offsets: dict[Extent, int] = {}
        for start, stop in _joined(extents):
            self.data += bytes((start - len(self.data)) % _SLOT_BYTES)  # the same alignment
            self.offsets[start, stop] = len(self.data)
            self.data += _memory(start, stop)[:]
        self._pointers = {self._offset(field): _memory(field, field + 8)[:] for field in fields}
        for number, (kind, argument) in enumerate(zip(kinds, arguments, strict=True), 1):
            slot = ffi.buffer(ffi.new(ffi.getctype(kind, "*"), argument))[:]
            self.data[number * _SLOT_BYTES : number * _SLOT_BYTES + len(slot)] = slot
            self._pointers |= {number * _SLOT_BYTES: slot} if kind.kind == "pointer" else {}
        for offset, stored in self._pointers.items():
            if address := int.from_bytes(stored, "little"):
                struct.pack_into("<Q", self.data, offset, arena + self._offset(address))

    def _offset(self, address: int) -> int:
        return next(
            at + address - start for (start, stop), at in self.offsets.items() if start <= address <= stop
        )

    def pieces(self, answer: bytes) -> list[bytearray]:
        """Return each extent's bytes in an answer, with the pointers as they were."""
        data = bytearray(answer)
        for offset, stored in self._pointers.items():
            data[offset : offset + len(stored)] = stored
        return [data[at : at + stop - start] for (start, stop), at in self.offsets.items()]


def _joined(extents: list[Extent]) -> list[Extent]:
    joined: list[Extent] = []
    for start, stop in sorted(extents):
        if joined and start <= joined[-1][1]:
            first, last = joined.pop()
            start, stop = first, max(stop, last)
        joined.append((start, stop))
    return joined


class WindowsKernels:
    """Stands for `lib`, with its constants."""

    def __init__(self, host: "subprocess.Popen[bytes]", noted: NotingFFI) -> None:
        assert host.stdin and host.stdout
        self._requests, self._answers, self._noted = host.stdin, host.stdout, noted
        self._lock = threading.Lock()
        self._arena = int.from_bytes(self._receive(8), "little")
        self.calls, self.unlike_plain, self.unlike_linux = Counter[str](), Counter[str](), Counter[str]()

    def __getattr__(self, name: str) -> Any:
        if name not in NAMES:
            return getattr(lib, name)

        def call(*arguments: Any) -> Any:
            with self._lock:
                return self._call(name, list(arguments))

        call.native = getattr(lib, name)  # type: ignore[attr-defined]
        return call

    def _call(self, name: str, arguments: list[Any]) -> Any:
        signature = ffi.typeof(native := getattr(lib, name))
        arguments = [
            ffi.new("char[]", one) if isinstance(one, bytes) and kind.kind == "pointer" else one
            for kind, one in zip(signature.args, arguments, strict=True)
        ]
        image = Image(signature.args, arguments, self._noted, self._arena)
        plain, wide = (self._ask(library, name, image.data) for library in range(len(_VARIANTS)))
        expected, result = native(*arguments), None
        is_alike = True
        if signature.result.kind != "void":
            kind = ffi.getctype(signature.result, "*")
            ffi.memmove(stored := ffi.new(kind), wide, ffi.sizeof(signature.result))
            is_alike, result = ffi.buffer(stored)[:] == ffi.buffer(ffi.new(kind, expected))[:], stored[0]
        for extent, piece in zip(image.offsets, image.pieces(wide), strict=True):
            if _memory(*extent)[:] != piece:
                is_alike, _memory(*extent)[:] = False, piece
        self.calls[name] += 1
        self.unlike_plain[name] += plain != wide
        self.unlike_linux[name] += not is_alike
        return result

    def _ask(self, library: int, name: str, data: bytearray) -> bytes:
        self._requests.write(struct.pack("<3Q", library, NAMES.index(name), len(data)) + data)
        self._requests.flush()
        return self._receive(len(data))

    def _receive(self, size: int) -> bytes:
        if len(data := self._answers.read(size)) < size:
            pytest.exit("the Windows program has stopped", returncode=1)
        return data


def _calls_header() -> Iterator[str]:
    yield from (f'#include "{header}"' for header in KERNELS["HEADERS"])
    yield "static void call(HMODULE library, uint64_t function, char *arena) {"
    for number, name in enumerate(NAMES):
        signature = ffi.typeof(getattr(lib, name))
        result, *arguments = (
            f"*({ffi.getctype(kind, '*')})(arena + {slot * _SLOT_BYTES})"
            for slot, kind in enumerate((signature.result, *signature.args))
        )
        called = f'((__typeof__(&{name}))(void *)GetProcAddress(library, "{name}"))({", ".join(arguments)})'
        yield f"if (function == {number}) {f'{result} = ' * (signature.result.kind != 'void')}{called};"
    yield "}"


def main() -> None:
    wheel, *arguments = sys.argv[1:]
    with zipfile.ZipFile(wheel) as archive, tempfile.TemporaryDirectory() as scratch:
        libraries = [archive.extract(f"cardiorec/_kernels/kernels.{one}.dll", scratch) for one in _VARIANTS]
        Path(scratch, "calls.h").write_text("\n".join(_calls_header()), encoding="utf-8")
        program = f"{scratch}/host.exe"
        compiler = [
            sys.executable,
            "-m",
            "ziglang",
            "cc",
            "-target",
            KERNELS["TARGETS"]["win_amd64"],
            "-O3",
            "-s",
        ]
        subprocess.run([*compiler, "-I", scratch, str(HERE / "wine_host.c"), "-o", program], check=True)
        prefix = HERE.parents[1].absolute() / "build/wine"
        prefix.mkdir(parents=True, exist_ok=True)  # Wine would not make the folder above it
        wine = {"WINEDEBUG": "-all", "WINEPREFIX": str(prefix)}
        command = ["wine", program, *(f"Z:{path}".replace("/", "\\") for path in libraries)]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=wine | os.environ) as host:
            _kernels.ffi = NotingFFI()
            _kernels.lib = windows = WindowsKernels(host, _kernels.ffi)
            status = pytest.main(arguments)
    print(f"{windows.calls.total():,} calls of {len(windows.calls)} kernels were made under Wine.")
    print("Never called:", ", ".join(sorted(set(NAMES) - set(windows.calls))) or "none")
    for what, unlike in (
        ("the two Windows libraries", windows.unlike_plain),
        ("Windows and Linux", windows.unlike_linux),
    ):
        counts = (f"{name} {count} of {windows.calls[name]}" for name, count in (+unlike).items())
        print(f"Calls in which {what} differ in any bit:", ", ".join(counts) or "none")
    # Linux and Windows each have their own logarithms and sines, so only the tests judge those differences.
    sys.exit(status or not windows.calls or bool(windows.unlike_plain.total()))


if __name__ == "__main__":
    main()

"""Build every C file in this folder into the plain libraries of `cardiorec._kernels`.

A kernel's header is plain declarations, so the same text serves the compiler and cffi. Nothing here needs
Python's headers. Where the machine has no C compiler, the one in the package `ziglang` is used. That one also
builds for any of the `TARGETS`, when the environment variable CARDIOREC_TARGET names it.
"""

import os
import platform
import re
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

from cffi import FFI

NATIVE = Path(__file__).parent
SOURCES = sorted(NATIVE.glob("[!.]*.c"))  # on a memory stick, a Mac puts a hidden twin beside each file
HEADERS = [source.with_suffix(".h") for source in SOURCES if source.with_suffix(".h").exists()]
# Without fused multiply-add, every instruction set rounds alike and gives the same beats.
FLAGS = ["-O3", "-std=c11", "-Wall", "-Wextra", "-fno-fast-math", "-ffp-contract=off", "-fno-math-errno"]
# Clang would unroll a short loop over lanes, and then fail to make one vector instruction of it.
FLAGS += ["-fopenmp-simd", "-fno-unroll-loops"]
# Each wheel's platform tag, and zig's name for that platform.
TARGETS = {
    "manylinux_2_17_x86_64": "x86_64-linux-gnu.2.17",
    "manylinux_2_17_aarch64": "aarch64-linux-gnu.2.17",
    "win_amd64": "x86_64-windows-gnu",
    "macosx_11_0_x86_64": "x86_64-macos.11.0",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
}
# Pinned, since zig is young and each of its releases changes how it links. pyproject.toml names the same.
ZIG_REQUIREMENT = "ziglang==0.17.1"


def target_tag() -> str | None:
    """The platform tag to build for. None stands for this machine, where Python's own tag is right."""
    if tag := os.environ.get("CARDIOREC_TARGET"):
        if tag not in TARGETS:
            raise SystemExit(f"CARDIOREC_TARGET is {tag!r}, and must be one of {', '.join(TARGETS)}")
        return tag
    if sys.platform == "win32":  # a Python for x86-64 also runs on Windows for ARM
        tag = "win_amd64" if "AMD64" in sys.version else None
    elif sys.platform == "darwin":  # its Python may hold code for both kinds of processor
        tag = f"macosx_11_0_{platform.machine()}"
    elif not system_compiler() and platform.libc_ver()[0] == "glibc" and sys.maxsize > 2**32:
        tag = f"manylinux_2_17_{platform.machine()}"  # given a target, zig brings its own C headers
    return tag if tag in TARGETS else None


@cache
def system_compiler() -> list[str] | None:
    """The command of this machine's C compiler, or None if zig is to be used."""
    if sys.platform == "win32" or os.environ.get("CARDIOREC_TARGET"):
        return None
    command = shlex.split(os.environ.get("CC") or "cc")
    if sys.platform == "darwin":
        # A Mac without Apple's tools has a `cc` all the same, which opens a window that offers them.
        if not _succeeds(["/usr/bin/xcode-select", "--print-path"]):
            return None
        command += ["-arch", platform.machine(), "-mmacosx-version-min=11.0"]
    # A compiler may be there without its headers or its linker, or be too old for our flags.
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "trial.c")
        source.write_text("#include <math.h>\ndouble trial(double x) { return exp(x); }\n", encoding="ascii")
        trial = [*command, *FLAGS, "-shared", str(source), "-fPIC", "-lm", "-o", f"{source}.so"]
        return command if _succeeds(trial) else None


def _succeeds(command: list[str]) -> bool:
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def declarations() -> Any:
    """The kernels' functions, types and constants, as a cffi `FFI`."""
    ffi = FFI()
    ffi.cdef(_declared_text())
    ffi.set_source("cardiorec._kernels.declarations", None)
    return ffi


def _declared_text() -> str:
    text = "\n".join(header.read_text(encoding="utf-8") for header in HEADERS)
    return re.sub(r"(?ms)/\*.*?\*/|^#.*?$", "", text)


def function_names() -> list[str]:
    """The functions that the headers declare, all of which a library must export."""
    return re.findall(r"(?m)^\w[\w *]*?(\w+)\(", _declared_text())


def constants() -> dict[str, str]:
    """A definition to export for each `static const` of the headers, since cffi looks in the library."""
    found = re.finditer(r"(?m)^static (const [\w ]*?(\w+) = .*?;)", _declared_text())
    return {one[2]: one[1] for one in found}


def build(folder: Path) -> None:
    """Put the libraries and their declarations in `folder`, in place of those of any earlier build."""
    tag = target_tag()
    triple = TARGETS[tag] if tag else f"{platform.machine().lower()}-{sys.platform}"
    suffix = "dll" if "-win" in triple else "dylib" if "-macos" in triple else "so"
    variants = {"plain": [], "avx2": ["-DWITH_AVX2"]} if triple.startswith("x86_64") else {"plain": []}
    # Left alone, zig would use every instruction of the processor that it runs on.
    zig = [sys.executable, "-m", "ziglang", "cc", "-s", "-mcpu=baseline", *(["-target", triple] * bool(tag))]
    # Our flags come last, since the environment's -O2 would cost speed, and its -ffast-math change results.
    command = [*(system_compiler() or zig), *shlex.split(os.environ.get("CFLAGS", "")), *FLAGS, "-shared"]
    folder.mkdir(parents=True, exist_ok=True)
    # The files are moved into place, since writing over a loaded library would crash its program.
    with tempfile.TemporaryDirectory(prefix=".", dir=folder) as scratch:
        defined = Path(scratch, "constants.c")
        defined.write_text("\n".join(["#include <stdint.h>", *constants().values(), ""]), encoding="utf-8")
        linking = ["-fPIC", "-lm"]
        if suffix == "dll":
            names = [*function_names(), *(f"{name} DATA" for name in constants())]
            exports = Path(scratch, "exports.def").absolute()
            exports.write_text("\n".join(["EXPORTS", *names, ""]), encoding="ascii")
            linking = [str(exports)]

        def compile_library(variant: str) -> Path:
            library = Path(scratch, f"kernels.{variant}.{suffix}")
            subprocess.run(
                [*command, *variants[variant], *SOURCES, defined, *linking, "-o", library], check=True
            )
            return library

        with ThreadPoolExecutor() as pool:
            built = [*pool.map(compile_library, variants), Path(scratch, "declarations.py")]
        with redirect_stdout(None):
            declarations().emit_python_code(str(built[-1]))
        placed = {file.replace(folder / file.name) for file in built}
    for stale in set(folder.glob("kernels.*")) - placed:
        stale.unlink()

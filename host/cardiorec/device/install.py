"""Puts the firmware on a board through mpremote, and leaves its recordings and settings alone."""

import contextlib
import errno
import hashlib
import io
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from cardiorec._spec import chips
from cardiorec.core.errors import DeviceError
from cardiorec.device.device import SLOW, Device, usual_timeout_s
from cardiorec.device.link import LinkLostError, Reply

Transport = Any  # mpremote has no types
Progress = Callable[[int, int], None]  # bytes done, bytes in all

_FOLDERS = {
    "/firmware": ("cardiorec._firmware", ""),
    "/firmware/drivers": ("cardiorec._firmware", "drivers"),
    "/shared_spec": ("cardiorec._spec", ""),
}
_MAIN = "/main.py"
_KEPT_MAIN = "/main.before-cardiorec.py"
_STAGED_SUFFIX = ".new"
_OUR_MAIN = "/firmware/main.py"  # a copy, by which an update knows that /main.py is not someone else's
_SIMULATOR_ONLY = "/firmware/simulated_board.py"
_CRASH_NOTE = "/crash.json"
_MPY_VERSION_MASK = 0x3FF  # of sys.implementation._mpy: the format and its sub-version
_OLDEST_MICROPYTHON = (1, 26)
_TIMEOUT_S = 10
_CHUNK_BYTES = 2048

_HELPERS = """
import hashlib, os, sys
def digest(path):
    try:
        with open(path, 'rb') as file:
            return hashlib.sha256(file.read()).digest()
    except OSError:
        return None
def names(folder):
    try:
        return os.listdir(folder)
    except OSError:
        return []
"""


def install_firmware(port: str, *, progress: Progress | None = None) -> Reply:
    """Install or update the firmware on a Pico that runs MicroPython, start it, and return its `info`.

    A recording in progress is ended and kept. Someone else's /main.py becomes /main.before-cardiorec.py.
    """
    from mpremote.transport import TransportError
    from mpremote.transport_serial import SerialTransport

    try:
        transport = SerialTransport(port, timeout=_TIMEOUT_S)
    except (TransportError, ValueError):
        raise DeviceError(f"cannot open {port!r}: check the port, and that nothing else uses it") from None
    try:
        with contextlib.closing(transport.serial):
            _enter_prompt(transport, port)
            try:
                copy_firmware(transport, progress or (lambda _done, _total: None))
            except DeviceError:
                _restart(transport)
                raise
            _restart(transport)
    except (TransportError, OSError) as error:
        reason = str(error).strip().rpartition("\n")[2]
        raise DeviceError(f"the installation on {port!r} broke off ({reason}): run it again") from error
    return _check_that_it_runs(port)


def _check_that_it_runs(port: str) -> Reply:
    try:
        with Device(port, timeout_s=SLOW * usual_timeout_s()) as device:
            device.offer_clock()
            return device.info()
    except LinkLostError:
        raise DeviceError(
            f"the firmware is on {port!r} but does not start: Ctrl-D in `mpremote repl` shows why"
        ) from None


def _enter_prompt(transport: Transport, port: str) -> None:
    from mpremote.transport import TransportError

    # A running recorder must close its log before mpremote's own keys arrive.
    transport.serial.write(b"\r\x03\x02")
    transport.read_until(1, b">>> ", timeout_overall=_TIMEOUT_S)
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # mpremote prints the bytes it did not expect
            transport.enter_raw_repl(timeout_overall=_TIMEOUT_S)
    except TransportError:
        raise DeviceError(
            f"MicroPython does not answer on {port!r}: put its image for the Pico on the board first"
        ) from None


def _restart(transport: Transport) -> None:
    """A soft reset runs main.py, and keeps the clock and the port."""
    transport.exit_raw_repl()
    transport.read_until(1, b">>> ", timeout_overall=_TIMEOUT_S)
    transport.serial.write(b"\x04")
    transport.read_until(1, b"soft reboot\r\n", timeout_overall=_TIMEOUT_S)


def firmware_sources() -> dict[str, bytes]:
    """Return each source file by the path that it would have on a board."""
    files = {
        f"{folder}/{file.name}": file.read_bytes()
        for folder, (package, inner) in _FOLDERS.items()
        for file in sorted(resources.files(package).joinpath(inner).iterdir(), key=lambda file: file.name)
        if file.name.endswith(".py")
    }
    return files | {_MAIN: files[_OUR_MAIN]}


@cache
def firmware_files() -> dict[str, bytes]:
    """Return each file by its path on the board. A Pico W lacks the heap to compile them itself."""
    sources = firmware_sources()
    files = {path: sources.pop(path) for path in (_OUR_MAIN, _MAIN)}
    del sources[_SIMULATOR_ONLY]
    return {path.removesuffix("py") + "mpy": _compiled(path, text) for path, text in sources.items()} | files


def _compiled(path: str, source: bytes) -> bytes:
    try:
        import mpy_cross
    except ImportError:
        raise DeviceError(
            "the firmware is compiled by the package mpy-cross, which is not installed. "
            "On Windows for ARM, that needs a Python for x86-64: see docs/install.md"
        ) from None

    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "module.py"), Path(folder, "module.mpy")
        given.write_bytes(source)
        arguments = ("-march=armv6m", "-s", path.lstrip("/"), "-o", str(made), str(given))
        with mpy_cross.run(*arguments, stderr=subprocess.PIPE) as compiler:
            complaint = compiler.communicate()[1].decode(errors="replace").strip()
        if compiler.returncode:
            raise DeviceError(f"mpy-cross cannot compile {path}: {complaint}")
        return made.read_bytes()


def copy_firmware(transport: Transport, progress: Progress) -> None:
    """Replace the old files only when every new one has arrived and been checked."""
    transport.exec(_HELPERS)
    files = firmware_files()
    identity = (
        "sys.implementation._machine, sys.implementation.version[:2], getattr(sys.implementation, '_mpy', 0)"
    )
    machine, version, mpy_format = transport.eval(f"({identity})")
    _check_board(machine, version)
    _check_format(mpy_format, version, files["/firmware/filters.mpy"])
    changed = {path: content for path, content in files.items() if not _holds(transport, path, content)}
    main_is_foreign = _main_is_foreign(transport, files[_MAIN])
    try:
        _stage(transport, changed, progress)
    except DeviceError:
        _remove_all(transport, lambda path: path.endswith("py" + _STAGED_SUFFIX))
        raise
    if main_is_foreign:
        transport.exec(f"os.rename({_MAIN!r}, {_KEPT_MAIN!r})")
    # One command finishes even if the host goes away. It prints, since mpremote gives up on silence.
    # An old source file would be imported in place of its compiled successor.
    retired = [path for path in _our_paths(transport) if path.endswith((".py", ".mpy")) and path not in files]
    if changed and transport.fs_exists(_CRASH_NOTE):
        retired.append(_CRASH_NOTE)
    transport.exec(
        f"for path in {list(changed)!r}: os.rename(path + {_STAGED_SUFFIX!r}, path); print(path)\n"
        f"for path in {retired!r}: os.remove(path); print(path)"
    )
    _remove_all(transport, lambda path: path.endswith(_STAGED_SUFFIX))


def _check_board(machine: str, version: tuple[int, int]) -> None:
    if chips.name_in(machine) not in chips.TABLE:
        raise DeviceError(
            f"the firmware needs a Pico, or a Pico 2 with the image for Arm, but this is {machine!r}"
        )
    if version < _OLDEST_MICROPYTHON:
        wanted, found = (".".join(map(str, numbers)) for numbers in (_OLDEST_MICROPYTHON, version))
        raise DeviceError(f"the firmware needs MicroPython {wanted} or later, but the board has {found}")


def _check_format(mpy_format: int, version: tuple[int, int], compiled: bytes) -> None:
    """`compiled` holds machine code, as only such a file states the sub-version."""
    if (mpy_format ^ int.from_bytes(compiled[1:3], "little")) & _MPY_VERSION_MASK:
        found = ".".join(map(str, version))
        raise DeviceError(
            f'MicroPython {found} needs another compiler: run `pip install "mpy-cross=={found}.*"`, '
            "or, if uv installed cardiorec, add that package to it as docs/install.md shows"
        )


def _holds(transport: Transport, path: str, content: bytes) -> bool:
    return bool(transport.eval(f"digest({path!r})") == hashlib.sha256(content).digest())


def _main_is_foreign(transport: Transport, our_main: bytes) -> bool:
    paths = (_MAIN, _OUR_MAIN, _KEPT_MAIN)
    main, installed, kept = transport.eval(f"[digest(path) for path in {paths!r}]")
    is_foreign = main not in (None, installed, kept, hashlib.sha256(our_main).digest())
    if is_foreign and kept:
        raise DeviceError(f"the board has its own {_MAIN}, and {_KEPT_MAIN} is taken: move one of them")
    return is_foreign


def _stage(transport: Transport, files: dict[str, bytes], progress: Progress) -> None:
    from mpremote.transport import TransportExecError

    done, total = 0, sum(map(len, files.values()))
    for path, content in files.items():
        folder, staged = path.rpartition("/")[0], path + _STAGED_SUFFIX
        try:
            if folder and not transport.fs_isdir(folder):
                transport.fs_mkdir(folder)
            transport.fs_writefile(staged, content, chunk_size=_CHUNK_BYTES)
        except (OSError, TransportExecError) as error:
            if not _means_full(error):
                raise
            raise DeviceError(
                "the board's flash has no room for the firmware: download and erase a recording first"
            ) from None
        if not _holds(transport, staged, content):
            raise DeviceError(f"{path} was damaged on its way to the board: run the installation again")
        done += len(content)
        progress(done, total)


def _means_full(error: Exception) -> bool:
    """MicroPython has no name for this error, so mpremote may pass it on as text."""
    as_text = str(error).rstrip().endswith(f"OSError: {errno.ENOSPC}")
    return as_text or getattr(error, "errno", None) == errno.ENOSPC


def _our_paths(transport: Transport) -> list[str]:
    """Look only at the firmware's own folders, and at the staged main.py."""
    paths = [f"{folder}/{name}" for folder in _FOLDERS for name in transport.eval(f"names({folder!r})")]
    return paths + [_MAIN + _STAGED_SUFFIX] * transport.fs_exists(_MAIN + _STAGED_SUFFIX)


def _remove_all(transport: Transport, is_unwanted: Callable[[str], bool]) -> None:
    for path in filter(is_unwanted, _our_paths(transport)):
        transport.fs_rmfile(path)

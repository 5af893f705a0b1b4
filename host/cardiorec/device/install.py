"""Puts the firmware on a board through mpremote, and leaves its recordings and settings alone."""

import contextlib
import errno
import hashlib
import io
from collections.abc import Callable
from importlib import resources
from typing import Any

from cardiorec.core.errors import DeviceError

Transport = Any  # mpremote has no types
Progress = Callable[[int, int], None]  # bytes done, bytes in all

_FOLDERS = {"/firmware": "cardiorec._firmware", "/shared_spec": "cardiorec._spec"}
_MAIN = "/main.py"
_KEPT_MAIN = "/main.before-cardiorec.py"
_STAGED_SUFFIX = ".new"
_NOT_FOR_THE_BOARD = {"simulated_board.py"}
_CHIP = "RP2040"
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
    return os.listdir(folder) if folder[1:] in os.listdir('/') else []
"""


def install_firmware(port: str, *, progress: Progress | None = None) -> None:
    """Install or update the firmware on a Pico that runs MicroPython, and start it.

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


def firmware_files() -> dict[str, bytes]:
    """Return each file by its path on the board."""
    files = {
        f"{folder}/{file.name}": file.read_bytes()
        for folder, package in _FOLDERS.items()
        for file in sorted(resources.files(package).iterdir(), key=lambda file: file.name)
        if file.name.endswith(".py") and file.name not in _NOT_FOR_THE_BOARD
    }
    return files | {_MAIN: files["/firmware/main.py"]}


def copy_firmware(transport: Transport, progress: Progress) -> None:
    """Replace the old files only when every new one has arrived and been checked."""
    transport.exec(_HELPERS)
    _check_board(*transport.eval("(sys.implementation._machine, sys.implementation.version[:2])"))
    files = firmware_files()
    changed = {path: content for path, content in files.items() if not _holds(transport, path, content)}
    main_is_foreign = _main_is_foreign(transport, files[_MAIN])
    try:
        _stage(transport, changed, progress)
    except DeviceError:
        _remove_all(transport, lambda path: path.endswith(".py" + _STAGED_SUFFIX))
        raise
    if main_is_foreign:
        transport.exec(f"os.rename({_MAIN!r}, {_KEPT_MAIN!r})")
    # One command finishes even if the host goes away. It prints, since mpremote gives up on silence.
    transport.exec(f"for path in {list(changed)!r}: os.rename(path + {_STAGED_SUFFIX!r}, path); print(path)")
    _remove_all(transport, lambda path: path.endswith((".py", _STAGED_SUFFIX)) and path not in files)


def _check_board(machine: str, version: tuple[int, int]) -> None:
    if _CHIP not in machine:
        raise DeviceError(f"the firmware needs an {_CHIP}, as on the first Pico, but this is {machine!r}")
    if version < _OLDEST_MICROPYTHON:
        wanted, found = (".".join(map(str, numbers)) for numbers in (_OLDEST_MICROPYTHON, version))
        raise DeviceError(f"the firmware needs MicroPython {wanted} or later, but the board has {found}")


def _holds(transport: Transport, path: str, content: bytes) -> bool:
    return bool(transport.eval(f"digest({path!r})") == hashlib.sha256(content).digest())


def _main_is_foreign(transport: Transport, our_main: bytes) -> bool:
    paths = (_MAIN, "/firmware/main.py", _KEPT_MAIN)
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


def _remove_all(transport: Transport, is_unwanted: Callable[[str], bool]) -> None:
    """Look only at the firmware's own folders, and at the staged main.py."""
    paths = [f"{folder}/{name}" for folder in _FOLDERS for name in transport.eval(f"names({folder!r})")]
    if transport.fs_exists(_MAIN + _STAGED_SUFFIX):
        paths.append(_MAIN + _STAGED_SUFFIX)
    for path in filter(is_unwanted, paths):
        transport.fs_rmfile(path)

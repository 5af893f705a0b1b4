"""Finding the recorder's serial port, or that of a running simulator."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from serial.tools import list_ports

from cardiorec.core.errors import DeviceError

_MICROPYTHON_PICO = (0x2E8A, 0x0005)  # USB vendor and product


def find_port(given: str | None = None) -> str:
    if given:
        return given
    ports = sorted(port.device for port in list_ports.comports() if (port.vid, port.pid) == _MICROPYTHON_PICO)
    ports += _simulator_ports()
    if not ports:
        raise DeviceError("no recorder was found: plug one in, give --port, or run `cardiorec simulate`")
    if len(ports) > 1:
        raise DeviceError(f"there are several recorders ({', '.join(ports)}): choose one with --port")
    return ports[0]


def _notice_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "cardiorec", "simulators")


@contextmanager
def announced(port: str) -> Iterator[None]:
    """Let `find_port` see a simulator. The notice counts only while it is locked, so a crash withdraws it."""
    import fcntl

    notice = _notice_folder() / str(os.getpid())
    notice.parent.mkdir(parents=True, exist_ok=True)
    with notice.open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        print(port, file=file, flush=True)
        try:
            yield
        finally:
            notice.unlink(missing_ok=True)


def _simulator_ports() -> list[str]:
    if sys.platform == "win32":
        return []
    import fcntl

    ports = []
    for notice in sorted(_notice_folder().glob("*")):
        try:
            with notice.open() as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    ports += file.read().split()
        except OSError:
            continue
    return ports

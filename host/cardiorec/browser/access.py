"""Keeping the computer's other accounts out: who owns a connection, and handing a browser the address.

The token never appears on a browser's command line, where others could see it. On Linux the server hands it
to the account's own browser, and elsewhere the browser opens a temporary file that only the account can read.
"""

import html
import os
import platform
import socket
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path

_SOCKET_TABLES = {Path("/proc/net/tcp"): b"", Path("/proc/net/tcp6"): bytes(10) + b"\xff\xff"}


def is_own_account(client: tuple[str, int], server: tuple[str, int]) -> bool:
    """Whether this account opened the connection. Only Linux can tell; elsewhere the answer is no."""
    if sys.platform != "linux":
        return False
    for table, prefix in _SOCKET_TABLES.items():
        ends = [_as_listed(prefix, *end) for end in (client, server)]
        with suppress(OSError), table.open(encoding="ascii") as lines:
            for fields in map(str.split, lines):
                # A socket that its program has closed has no inode, and is listed as root's.
                if fields[1:3] == ends and fields[9] != "0":
                    return int(fields[7]) == os.geteuid()
    return False


def knows_own_browser() -> bool:
    """Whether a browser started here is known by its connections. Under WSL it runs on Windows."""
    if sys.platform != "linux" or "microsoft" in platform.release().lower():
        return False
    # After sudo, the desktop's browser is another account's.
    return "SUDO_UID" not in os.environ and os.access(next(iter(_SOCKET_TABLES)), os.R_OK)


def private_link(url: str, until: ExitStack) -> str:
    """Return the address of a file that leads on to `url`, and that only this account can read."""
    folder = until.enter_context(tempfile.TemporaryDirectory(prefix="cardiorec-", ignore_cleanup_errors=True))
    path, target = Path(folder, "open.html"), html.escape(url)
    path.touch(mode=0o600)
    path.write_text(
        f'<!doctype html><meta http-equiv="refresh" content="0;url={target}"><a href="{target}">Open</a>',
        encoding="utf-8",
    )
    return path.as_uri()


def _as_listed(prefix: bytes, host: str, port: int) -> str:
    """The kernel writes an address as 32-bit words in the processor's own byte order."""
    packed = prefix + socket.inet_aton(host)
    words = (int.from_bytes(packed[at : at + 4], sys.byteorder) for at in range(0, len(packed), 4))
    return f"{''.join(f'{word:08X}' for word in words)}:{port:04X}"

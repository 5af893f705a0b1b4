"""Writing files so that a crash leaves the old one or the whole new one, and knowing them again."""

import errno
import hashlib
import inspect
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import cardiorec
from cardiorec import _spec

_LOCK_FILE = ".cardiorec-lock"
_HELD_OPEN = (5, 32, 33)  # Windows' errors: access denied, sharing violation, lock violation
_RETRY_S = 0.05
_MOST_TRIES = 40  # two seconds; a virus scanner or a program that syncs the folder lets go sooner


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a scratch path beside `target`, and move it into place if the block succeeds."""
    scratch = target.with_name(f".{secrets.token_hex(6)}.partial{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        move(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def scratch_folder(parent: Path, prefix: str = ".") -> Iterator[Path]:
    """Yield a new folder in `parent`, for files that will be moved out of it, and remove it afterwards.

    On Windows, tempfile's folders make their files private for good, and it tries names without end
    where it may not write.
    """
    folder = parent / f"{prefix}{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def move(source: Path, target: Path) -> Path:
    """Rename `source`, over any file at `target`. Windows refuses while either is open, so wait a little."""
    for _ in range(_MOST_TRIES):
        try:
            return source.replace(target)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _HELD_OPEN:
                raise
            time.sleep(_RETRY_S)
    reason = "it is open in another program, or is read-only: close it there, and try again"
    raise PermissionError(errno.EACCES, reason, str(target if target.exists() else source))


def check_not_held(paths: Iterable[Path]) -> None:
    """Raise if Windows would refuse to replace one of these files, as it does while Excel shows a table."""
    if sys.platform == "win32":
        for path in filter(Path.exists, paths):
            move(path, path)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder against other threads and programs. The system lets go when a holder is killed."""
    if sys.platform == "win32":
        import msvcrt

        # Windows has no lock for a folder, so the first byte of an empty file in it stands for it.
        with (folder / _LOCK_FILE).open("ab") as file:
            while True:
                try:
                    msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                except PermissionError:
                    time.sleep(_RETRY_S)
                    continue
                except OSError:  # some network drives cannot lock
                    pass
                break
            try:
                yield
            finally:
                with suppress(OSError):
                    msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        try:
            with suppress(OSError):  # some network drives cannot lock
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)


def sha256_of(paths: Iterable[Path]) -> str:
    """The digest of the files' contents, end to end."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb", buffering=0) as file:
            while piece := file.read(2**16):
                digest.update(piece)
    return digest.hexdigest()


@cache
def code_digest() -> str:
    """The digest of the installed source, kernels, weights and page assets: of all that shapes a result."""
    folders = (Path(inspect.getfile(package)).parent for package in (cardiorec, _spec))
    return sha256_of(file for folder in folders for file in _code_files(folder))


def _code_files(package: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(package):
        folders[:] = sorted(name for name in folders if name != "__pycache__")
        # Editors keep hidden files beside those that are open.
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))

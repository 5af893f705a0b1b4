"""Copying a file that was dropped on a page into its study's folder.

An added file never replaces another, characters that Windows forbids in a name become `_`, and a zip of
several recordings is unpacked.
"""

import filecmp
import os
import re
import secrets
import shutil
import threading
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from cardiorec.core.errors import InputError
from cardiorec.core.files import move
from cardiorec.core.text import name_for_windows
from cardiorec.formats.packed import with_cohorts_unpacked

MOST_FILE_BYTES = 4 * 2**30  # ten days of three leads at 500 Hz take 2.6 GB
MOST_FILES = 10_000  # in one drop
_LEFT_FREE_BYTES = 2**29  # for the results, and for all else on the disk
_MOST_LEVELS = 8
_LONGEST_NAME_BYTES = 200
_PIECE_BYTES = 2**20
_HIDDEN = re.compile(r"(^|/)(\.|__MACOSX/)")
_placing = threading.Lock()


def receive(folder: Path, name: str, length: int, pieces: Iterable[bytes]) -> str:
    """Store the file under `name`, which may have folders in it, and return the name that it got.

    Nothing is written over. A file that is already there with the same content is no error. A zip of
    several recordings gives way to its files, and then their count is returned in words.
    """
    stored = _store(folder, name, length, pieces)
    zipped = unpacked = folder / stored
    with ExitStack() as stack:
        with suppress(InputError):  # such a zip stays, and the list says what is wrong with it
            [unpacked] = stack.enter_context(with_cohorts_unpacked([zipped]))
        if unpacked == zipped:
            return stored
        zipped.unlink()
        # Alone, it is the study, and its table of groups must lie at the top.
        is_alone = all(_HIDDEN.match(one.name) for one in folder.iterdir())  # Finder leaves a .DS_Store
        inside = "" if is_alone else f"{stored[: -len('.zip')]}/"
        found = {file.relative_to(unpacked).as_posix(): file for file in sorted(unpacked.rglob("*"))}
        files = {inner: file for inner, file in found.items() if file.is_file() and not _HIDDEN.search(inner)}
        for count, (inner, file) in enumerate(files.items()):
            with file.open("rb") as content:
                try:
                    its_pieces = iter(partial(content.read, _PIECE_BYTES), b"")
                    _store(folder, inside + inner, file.stat().st_size, its_pieces)
                except InputError as error:
                    raise InputError(f"only {count:,} of its files were, up to {inner}: {error}") from None
        return f"its {len(files):,} files"


def _store(folder: Path, name: str, length: int, pieces: Iterable[bytes]) -> str:
    if length > MOST_FILE_BYTES:
        raise InputError(f"it is larger than {MOST_FILE_BYTES >> 30} GB")
    if length > shutil.disk_usage(folder).free - _LEFT_FREE_BYTES:
        raise InputError("the disk has too little room for it")
    scratch = folder / f".{secrets.token_hex(6)}.partial"  # hidden, and so no recording
    try:
        with scratch.open("xb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        # Only now, since a browser shows no answer that comes while it is still sending.
        target = _target(folder, name)
        with _placing:
            if not os.path.lexists(target):
                target.parent.mkdir(parents=True, exist_ok=True)
                move(scratch, target)
            elif not (target.is_file() and filecmp.cmp(scratch, target, shallow=False)):
                raise InputError("the study already has another file of that name, which was kept")
    finally:
        scratch.unlink(missing_ok=True)
    return target.relative_to(folder).as_posix()


def _target(folder: Path, name: str) -> Path:
    """Characters that Windows forbids are replaced everywhere, so that a study can move between systems."""
    parts = name.split("/")
    if any(not part or part.startswith(".") for part in parts):
        raise InputError("its name, or a folder's, is empty or starts with a dot")
    if len(parts) > _MOST_LEVELS or max(len(part.encode()) for part in parts) > _LONGEST_NAME_BYTES:
        raise InputError("its name is too long, or lies in too many folders")
    target = folder.joinpath(*map(name_for_windows, parts))
    if not target.resolve().is_relative_to(folder.resolve()):
        raise InputError("its name leads outside the study's folder")
    return target

"""Where else files of corrections lie: in the folders near by, and wherever this account has made some.

A recording's corrections are taken from the first of these that has any: the path that the user named; its
folder of results; `NAME-report` in the working directory; and last, all together, the working directory and
two levels below it (up to 1,000 folders), the folders beside the results, and the places where they were made
or used before. If those last hold files that differ, none is used. For the warning about corrections that
were not applied, the recording's own folder and the one above it are searched too.

New changes go into the file that was found, unless it was made for a copy of the recording, as in another
study. The first change then starts a new file in this recording's own results. A correction that no longer
fits gives a warning, and stays in the file.

The list of places is `cardiorec/corrected`, under `XDG_STATE_HOME`, `LOCALAPPDATA` or `~/.local/state`. It
may be deleted.
"""

import hashlib
import os
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import islice
from pathlib import Path

from cardiorec.core.files import atomic_path

FILE_NAME = re.compile(r"corrections-[0-9a-f]{16}\.json")
# A search may start in a home folder or on a network drive, and must not be felt.
_MOST_FOLDERS = 1000  # below each start
_MOST_NAMES = 20_000  # in a folder
_TIME_STEP_NS = 2 * 10**9  # the coarsest that a file system keeps, FAT's

Listing = tuple[tuple[str, ...], tuple[str, ...]]  # the paths of the files of corrections, and of the folders


class Survey:
    """One look at the folders and at the account's notes, which reads each of them once."""

    def __init__(self) -> None:
        self._below: dict[tuple[str, int], dict[str, list[Path]]] = {}

    def below(self, folder: Path, depth: int) -> Mapping[str, Sequence[Path]]:
        """Return the files of corrections in this folder and up to `depth` folders down, by their names."""
        if (start := (os.path.realpath(folder), depth)) not in self._below:
            found: dict[str, list[Path]] = {}
            waiting = [start]
            for current, levels_left in islice(waiting, _MOST_FOLDERS):
                files, inner = _listing(current)
                for file in map(Path, files):
                    found.setdefault(file.name, []).append(file)
                waiting += [(one, levels_left - 1) for one in inner] if levels_left else []
            self._below[start] = found
        return self._below[start]

    def remembered(self, file_name: str, recording: Path | None) -> Iterator[tuple[Path, bool]]:
        """Yield the noted files of this name or recording, and whether each was made for that very path."""
        own = self._notes.get(_key(recording), []) if recording else []
        for name in sorted({*own, *self._notes.get(file_name, [])}):
            with suppress(OSError, ValueError):
                yield Path(os.fsdecode((_notes_folder() / name).read_bytes())), name in own

    def knows(self, file_name: str) -> bool:
        """Whether it was noted for what recording a file of this name was made."""
        return file_name in self._notes

    @cached_property
    def _notes(self) -> Mapping[str, Sequence[str]]:
        """The names of the notes, both by their recording's key and by their file's name."""
        notes: dict[str, list[str]] = {}
        with suppress(OSError, RuntimeError):
            for name in os.listdir(_notes_folder()):  # noqa: PTH208 (paths would take ten times as long)
                for part in name.split("-", 2)[::2]:
                    notes.setdefault(part, []).append(name)
        return notes


def survey(round_id: str) -> Survey:
    """Return the look that the recordings of one round share, or without an id a fresh one."""
    return _shared_survey(round_id) if round_id else Survey()


@lru_cache(maxsize=1)
def _shared_survey(round_id: str) -> Survey:
    return Survey()


def remember(corrections: Path, recording: Path) -> None:
    """Note where a recording's corrections are. They are safe without the note, so a failure is no error."""
    with suppress(OSError, RuntimeError):
        note = _notes_folder() / f"{_key(recording)}-{_key(corrections)}-{corrections.name}"
        if not note.exists():
            note.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with atomic_path(note) as scratch:
                scratch.write_bytes(os.fsencode(corrections.resolve()))


def _notes_folder() -> Path:
    state = os.environ.get("XDG_STATE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".local/state"
    return Path(state, "cardiorec", "corrected")


def _key(path: Path) -> str:
    return hashlib.sha256(os.fsencode(os.path.normcase(path.resolve()))).hexdigest()[:16]


def _listing(folder: str) -> Listing:
    """Each survey looks through the same folders, so those that are at rest are read once."""
    try:
        changed_ns = os.stat(folder).st_mtime_ns  # noqa: PTH116
        is_at_rest = time.time_ns() - changed_ns > _TIME_STEP_NS
        return (_listed if is_at_rest else _listed.__wrapped__)(folder, changed_ns)
    except OSError:
        return (), ()


@lru_cache(maxsize=8 * _MOST_FOLDERS)
def _listed(folder: str, changed_ns: int) -> Listing:
    with os.scandir(folder) as found:
        entries = [one for one in islice(found, _MOST_NAMES) if not one.name.startswith(".")]
    return (
        tuple(sorted(one.path for one in entries if FILE_NAME.fullmatch(one.name))),
        tuple(sorted(one.path for one in entries if one.is_dir(follow_symlinks=False))),
    )

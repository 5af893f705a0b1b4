"""What was chosen for a study, its file study.json, and the command that repeats it.

    {"format": "cardiorec-study", "format_version": 1, "folder": "../study",
     "choices": {"settings": {"rhythm.preset": "kubios"},
                 "segments": [{"name": "rest", "start": "0s", "stop": "5min"}],
                 "recordings": {"p3.csv": {"reading": {"rate": 250}, "group": "trained"}}}}

Every key of `choices` is optional. `reading` takes the keywords of `cardiorec.read`. `start`, `stop`,
`segment_table`, `segment_markers`, `segment_length` and `calibration` are as their flags.

Each of `recordings`, by its path in the folder, may have `reading` and `segments`, which win over the
study's, and `group`, `person`, `left_out` and `reviewed`: the SHA-256 that it had when it was marked.
`folder` is the path from this file to the recordings, and other relative paths start from that folder.

If the results have no such file, the newest that was made for the same recordings is used, from the folders
near by and wherever the study was opened before. A file that is damaged, is of a later version, or belongs to
another folder is refused and left alone.
"""

import hashlib
import json
import os
import re
import shlex
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from cardiorec.core.errors import InputError, spell
from cardiorec.core.files import atomic_path, locked
from cardiorec.core.options import setting_text
from cardiorec.corrections import places

STUDY_FILE, STUDY_FORMAT, STUDY_VERSION = "study.json", "cardiorec-study", 1
SHELL = "PowerShell" if sys.platform == "win32" else "bash or zsh"  # that a command is quoted for
_MOST_BYTES = 32 * 2**20

ReadChoices = dict[str, float | str | list[str] | dict[str, str]]  # keywords of `read`


class _Stored(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A misspelt key is refused, since ignoring it would drop a choice in silence."""


class Span(_Stored, frozen=True):
    """A segment, with its times as they were typed."""

    name: str
    start: str
    stop: str


class Own(_Stored, frozen=True):
    """What was chosen for one recording. A segment takes the place of the study's one of that name."""

    reading: ReadChoices = {}
    segments: tuple[Span, ...] = ()
    group: str = ""
    person: str = ""
    left_out: bool = False
    reviewed: str = ""  # the SHA-256 that the recording had then, so that the mark lapses if it changes

    @property
    def is_choice(self) -> bool:
        """Whether it shapes the tables, which the mark alone does not."""
        return replace(self, reviewed="") != Own()


class Choices(_Stored, frozen=True):
    """The flags of `analyze`, and what no flag can say. A relative path counts from the study's folder."""

    settings: dict[str, str] = {}
    reading: ReadChoices = {}
    start: str | None = None
    stop: str | None = None
    segments: tuple[Span, ...] = ()
    segment_table: str | None = None
    segment_markers: bool = False
    segment_length: str | None = None
    calibration: str | None = None
    recordings: dict[str, Own] = {}  # by their paths inside the folder

    def overlaid(self, later: "Choices") -> "Choices":
        """Return these choices with the later ones on top. Those that are not made again stay."""
        changes = {name: value for name, value in msgspec.structs.asdict(later).items() if value}
        for name in ("settings", "reading", "recordings"):
            changes[name] = getattr(self, name) | getattr(later, name)
        changes["segments"] = _numbered(with_segments(self.segments, later.segments))
        return replace(self, **changes)

    def own(self, file: str) -> Own:
        """Return what was chosen for the recording at this path inside the folder."""
        return self.recordings.get(file) or Own()

    def with_own(self, file: str, **changes: Any) -> "Choices":
        """Return the choices with some of one recording's changed."""
        recordings = self.recordings | {file: replace(self.own(file), **changes)}
        return replace(self, recordings={name: own for name, own in recordings.items() if own != Own()})

    def flags(self, folder: Path) -> Iterator[str]:
        """Yield the words of `analyze` for all that holds for every recording."""
        for name, value in self.settings.items():
            yield from (spell("set"), f"{name}={value}")
        for one in self.segments:
            yield from (spell("segments"), f"{one.name}={one.start},{one.stop}")
        if self.segment_markers:
            yield spell("segment_markers")
        paths = {"segment_table": self.segment_table, "calibration": self.calibration}
        others: dict[str, Any] = {
            "start": self.start,
            "stop": self.stop,
            "segment_length": self.segment_length,
        }
        others |= {name: path and str(folder / path) for name, path in paths.items()} | self.reading
        for keyword, given in others.items():
            values = [f"{role}={one}" for role, one in given.items()] if isinstance(given, dict) else given
            for one in filter(None, values if isinstance(values, list) else [values]):
                yield from (spell(keyword), setting_text(one))

    def described(self) -> str:
        """Say in a few words what there is."""
        words = [f"{name}={value}" for name, value in (self.settings | self.reading).items()]
        words += [f"segment {one.name}" for one in self.segments]
        single = ("start", "stop", "segment_table", "segment_markers", "segment_length", "calibration")
        words += [spell(name, getattr(self, name)) for name in single if getattr(self, name)]
        if count := self.own_count:
            words.append(f"choices for {count:,} single recording{'s' * (count > 1)}")
        return ", ".join(words)

    @property
    def own_count(self) -> int:
        """How many recordings have a choice of their own that shapes the tables."""
        return sum(own.is_choice for own in self.recordings.values())


def with_segments(earlier: Sequence[Span], later: Sequence[Span]) -> tuple[Span, ...]:
    """Return both in order, with a later segment in the place of an earlier one of its name."""
    places = {one.name: at for at, one in enumerate(earlier)}
    names = {one.name for one in later}
    both = [*(one for one in earlier if one.name not in names), *later]
    return tuple(sorted(both, key=lambda one: places.get(one.name, len(earlier))))


def _numbered(segments: Sequence[Span]) -> tuple[Span, ...]:
    """Repeats of a name are numbered as in the results, since the page tells segments apart by name."""
    seen: Counter[str] = Counter()
    numbered = []
    for one in segments:
        seen[one.name] += 1
        numbered.append(one if seen[one.name] == 1 else replace(one, name=f"{one.name} ({seen[one.name]})"))
    return tuple(numbered)


def command_line(words: Sequence[str], *, for_powershell: bool = SHELL == "PowerShell") -> str:
    """Return the words quoted for a POSIX shell, or on Windows for PowerShell."""
    if not for_powershell:
        return shlex.join(words)
    # PowerShell also takes typographic quotation marks for its own.
    quoted = ("'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'" for word in words)
    return " ".join(
        word if re.fullmatch(r"[\w:\\/-][\w:\\/.=-]*", word) else safe
        for word, safe in zip(words, quoted, strict=True)
    )


def _noted_for(folder: Path) -> list[Path]:
    return [path for path, is_own in places.Survey().remembered(STUDY_FILE, folder) if is_own]


class _Content(_Stored, frozen=True):
    format: str
    format_version: int
    folder: str  # of the recordings, counted from this file's own
    choices: Choices


@dataclass(frozen=True)
class StudyFile:
    path: Path
    choices: Choices = Choices()  # noqa: RUF009
    folder: Path | None = None
    sha256: str | None = None  # None while there is no file

    @classmethod
    def read(cls, path: Path) -> "StudyFile":
        """A file that is damaged, newer or something else is refused, and so is never written over."""
        if not path.exists():
            return cls(path)
        if path.stat().st_size > _MOST_BYTES:
            raise InputError(
                f"{path} is too large for a study's choices: the limit is {_MOST_BYTES >> 20} MB"
            )
        data = path.read_bytes()
        try:
            stored = json.loads(data)
            if not isinstance(stored, dict) or stored.get("format") != STUDY_FORMAT:
                raise ValueError(f"its format is not {STUDY_FORMAT}")
            if (version := stored.get("format_version")) != STUDY_VERSION:
                raise ValueError(f"it is of version {version}, and this cardiorec reads {STUDY_VERSION}")
            content = msgspec.convert(stored, _Content)
        except (ValueError, msgspec.MsgspecError, RecursionError) as error:
            raise InputError(
                f"{path} cannot be read as a study's choices ({error}): mend it, or move it away"
            ) from None
        folder = (path.parent.resolve() / content.folder).resolve()
        return cls(path, content.choices, folder, hashlib.sha256(data).hexdigest())

    @classmethod
    def find(cls, folder: Path, out: Path) -> "StudyFile":
        """Return the file among these results, or else this folder's newest among any others."""
        if (out / STUDY_FILE).exists():
            stored = cls.read(out / STUDY_FILE)
            # Choices go by the files' names, which another study may share.
            if stored._is_of_another(folder):
                raise InputError(
                    f"{out} holds the study of another folder, {stored.folder}: give {folder} its own "
                    f"{spell('folder')}. If it is the same study, mend `folder` in {stored.path}"
                )
            return stored
        folder, found = folder.resolve(), []
        paths = _noted_for(folder)
        for near in {Path.cwd(), out.resolve().parent, folder.parent, folder}:
            with suppress(OSError):
                paths += [near / STUDY_FILE, *near.glob(f"*/{STUDY_FILE}")]
        for path in paths:
            with suppress(InputError, OSError):  # another program's, or another account's
                found += [one] if (one := cls.read(path)).folder == folder else []
        return max(found, key=lambda one: one.path.stat().st_mtime, default=cls(out / STUDY_FILE))

    def _is_of_another(self, folder: Path) -> bool:
        """Not if its own folder has moved away, or if this file is a copy of the one that was made for it."""
        if self.folder is None or not self.folder.is_dir() or self.folder.samefile(folder):
            return False
        made = _noted_for(self.folder)
        return not made or self.path.resolve() in made

    def changed(self, folder: Path, change: Callable[[Choices], Choices]) -> "StudyFile":
        """Store what `change` makes of the file as it now is, which another program may share."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with locked(self.path.parent):
            choices = change((self.read(self.path) if self.path.exists() else self).choices)
            try:
                place = Path(os.path.relpath(folder.resolve(), self.path.parent.resolve()))
            except ValueError:  # on another of Windows' drives
                place = folder.resolve()
            content = _Content(STUDY_FORMAT, STUDY_VERSION, place.as_posix(), choices)
            text = json.dumps(msgspec.to_builtins(content), indent=1, ensure_ascii=False) + "\n"
            # A file's name may hold bytes that are no text. They are written as JSON's escapes.
            data = text.encode(errors="backslashreplace")
            if len(data) > _MOST_BYTES:
                raise InputError(f"the study's choices would take more than {_MOST_BYTES >> 20} MB")
            with atomic_path(self.path) as scratch:
                scratch.write_bytes(data)
        places.remember(self.path, folder)
        return StudyFile(self.path, choices, folder.resolve(), hashlib.sha256(data).hexdigest())

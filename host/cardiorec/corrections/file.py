"""The corrections file: finding a recording's own, reading it, and changing it without losing a change.

It is `corrections-DIGEST.json`, where DIGEST is the first 16 digits of the SHA-256 of the recording's files.
`part` holds the person or sheet that was chosen, and is included in the digest. `entries.py` lists the kinds.

    {"format": "cardiorec-corrections", "format_version": 1,
     "recording": {"sha256": "3fa9c1d2e4b5a607…", "part": "", "name": "night"},
     "corrections": [{"action": "add", "signal": "ecg", "time_s": 25.7194, "label": "N"}]}

An optional list `taken_back` holds the corrections that can be restored, up to the last 300,000 beats. A file
that holds a strip, even there, has version 2. Each change replaces the file whole, under a lock.
"""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgspec

from cardiorec.core.errors import InputError, spell
from cardiorec.core.files import atomic_path, locked, scratch_folder
from cardiorec.corrections import places
from cardiorec.corrections.entries import ChosenStrip, Entry
from cardiorec.recording import Recording

CORRECTIONS_FORMAT = "cardiorec-corrections"
CORRECTIONS_VERSION = 2
_VERSION_WITHOUT_STRIPS = 1  # still written where it serves, so that earlier releases can read the file
FILE_NAME = places.FILE_NAME
_MOST_BYTES = 64 * 2**20  # ten days with every beat relabelled take a fifth of it
_NEAR_DEPTH = 2  # from a project's folder down to results/p03
_MOST_NAMED = 5  # files that were not applied


class Subject(msgspec.Struct, frozen=True):
    """The recording that corrections belong to."""

    sha256: str
    part: str = ""  # the person or sheet, of a file that holds several
    name: str = ""  # only for people to read

    @classmethod
    def of(cls, recording: Recording, sha256: str | None) -> "Subject":
        """Return what identifies the recording: its file's hash, and the sheet or person chosen from it."""
        if sha256 is None:
            raise InputError("corrections belong to a file, and this recording was not read from one")
        # Cuff readings name their own person, so one file serves however the table is read.
        keywords = ("sheet",) if recording.pressure else ("person", "sheet")
        options = recording._provenance.read_options
        chosen = {keyword: str(options[keyword]) for keyword in keywords if options.get(keyword) is not None}
        # Stored files are named after this spelling, so it must never change.
        part = ", ".join(f"{keyword}={choice!r}" for keyword, choice in chosen.items()).replace("'", "")
        return cls(sha256, part, recording.name.encode(errors="replace").decode())

    @property
    def file_name(self) -> str:
        """Every recording has its own, so those that share a folder never meet."""
        digest = (
            hashlib.sha256(f"{self.sha256} {self.part}".encode()).hexdigest() if self.part else self.sha256
        )
        return f"corrections-{digest[:16]}.json"


class _Heading(msgspec.Struct):
    format: str
    format_version: int


class _Content(_Heading):
    recording: Subject
    corrections: list[Entry]
    taken_back: list[Entry] = []


@dataclass(frozen=True)
class Corrections:
    """What a file holds. They apply in order, each to the result of those before it."""

    path: Path
    subject: Subject
    entries: Sequence[Entry] = ()
    sha256: str | None = None  # of the file; None while there is none
    taken_back: Sequence[Entry] = ()  # kept so that they can be restored
    lookup: "Lookup | None" = None  # that found them
    borrowed_from: Path | None = None  # the file of a copy of the recording, which a change leaves alone

    @property
    def count(self) -> int:
        """How many correct the analysis, which a chosen strip does not."""
        return sum(not isinstance(one, ChosenStrip) for one in self.entries)

    def reread(self) -> "Corrections":
        """Return this very object if the file has not changed."""
        data = _bytes_of(self.path) if self.path.exists() else None
        # A file that was deleted during a review is written again by the next change.
        if data is None or (sha256 := hashlib.sha256(data).hexdigest()) == self.sha256:
            return self
        content = _parse(self.path, data)
        if content.recording.file_name != self.subject.file_name:
            raise InputError(
                f"{self.path} holds the corrections of another recording, {content.recording.name!r}. "
                f"If that is an earlier version of this one, name it with {spell('adopt')}"
            )
        return replace(self, entries=content.corrections, taken_back=content.taken_back, sha256=sha256)

    def changed(self, change: Callable[["Corrections"], "Corrections"]) -> "Corrections":
        """Store what `change` makes of the file as it now is, which another program may share."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with locked(self.path.parent):
            new = change(self.reread())
            data = _text(new)
            if len(data) > _MOST_BYTES:
                raise InputError(f"the corrections would take more than {_MOST_BYTES // 2**20} MB")
            with atomic_path(self.path) as scratch:
                scratch.write_bytes(data)
        if self.lookup and self.lookup.recording:
            places.remember(self.path, self.lookup.recording)
        return replace(new, sha256=hashlib.sha256(data).hexdigest(), borrowed_from=None)

    def adopting(self, path: Path) -> "Corrections":
        """Return these with another file's corrections added, whichever recording it names."""
        own = set(self.entries)
        others = [one for one in _parse(path, _bytes_of(path)).corrections if one not in own]
        adopted = set(others)
        taken_back = [one for one in self.taken_back if one not in adopted]
        return replace(self, entries=[*self.entries, *others], taken_back=taken_back)

    def why_unwritable(self) -> str | None:
        """Find out by trying, since a network drive's permissions do not tell."""
        folder = next(one for one in self.path.absolute().parents if os.path.lexists(one))
        try:
            with scratch_folder(folder):
                return None
        except OSError as error:
            return f"{folder} cannot be written to ({error.strerror}), so no correction can be saved"


@dataclass(frozen=True)
class Unapplied:
    """A file with corrections that may be meant for a recording, and are not in use."""

    path: Path
    note: str


@dataclass(frozen=True)
class Lookup:
    """Where a recording's corrections are looked for."""

    folders: Sequence[Path] = ()  # the first that has any counts, and the very first gets a new file
    given: Path | None = None  # in their place: a file, or a folder with all that lies below it
    recording: Path | None = None
    started_in: Path | None = None  # with it, the search goes on beyond `folders`
    applies: bool = True  # or else any that are found are only named
    adopted: Path | None = None  # a file whose corrections are added to the recording's own
    round_id: str = ""  # lookups that share one also share a search, which so does not grow with a cohort

    def __post_init__(self) -> None:
        if self.given and not self.given.exists():
            raise InputError(f"{self.given}: there is no such file or folder of corrections")
        if self.adopted and not self.adopted.is_file():
            raise InputError(f"{self.adopted}: there is no such file of corrections")

    def find(self, subject: Subject) -> Corrections:
        """Return the recording's corrections: the given ones, its folder's, or the only ones elsewhere."""
        own = [folder / subject.file_name for folder in self.folders]
        if not self.applies:
            return Corrections(own[0] if own else Path(subject.file_name), subject, lookup=self)
        is_borrowed = False
        if (path := self.given) is None:
            if (path := next((one for one in own if one.exists()), None)) and self.recording:
                places.remember(path, self.recording)
            if path is None:
                path, is_borrowed = self._elsewhere(subject) or (own[0], False)
        elif path.is_dir():
            path, *others = sorted(path.rglob(subject.file_name)) or [path / subject.file_name]
            if differing := [one for one in others if _bytes_of(one) != _bytes_of(path)]:
                raise InputError(f"{path} and {differing[0]} both correct this recording: give one of them")
        stored = Corrections(path, subject, lookup=self).reread()
        if is_borrowed and own:
            stored = replace(stored, path=own[0], borrowed_from=path)
        if adopted := self.adopted:
            return stored.changed(lambda now: now.adopting(adopted))
        return stored

    def notes(self, stored: Corrections) -> list[str]:
        """Say where the corrections came from if that is unusual, and name those that were not applied."""
        path = stored.borrowed_from or stored.path
        is_own = self.given or not (self.folders and stored.entries) or path.parent in self.folders
        origin = [] if is_own else [f"The corrections were taken from {path}."]
        notes = [one.note for one in self.unapplied(stored)]
        if len(notes) > _MOST_NAMED:
            notes[_MOST_NAMED:] = [f"{len(notes) - _MOST_NAMED} more files of corrections were not applied."]
        return origin + notes

    def unapplied(self, stored: Corrections) -> list[Unapplied]:
        """Other corrections of this recording, and those of an earlier version of its file."""
        subject, used = stored.subject, {*stored.entries, *stored.taken_back}
        survey = places.survey(self.round_id)
        noted = list(survey.remembered(subject.file_name, self.recording))
        of_this_path = {path for path, is_same_path in noted if is_same_path}
        beside = {path for one in self.folders for same in survey.below(one, 0).values() for path in same}
        above = self.recording.resolve().parents[:2] if self.recording else ()
        near = self._near()
        of_this_content = {path for path, _ in noted if path.name == subject.file_name}.union(
            *(survey.below(*start).get(subject.file_name, ()) for start in near),
            *(survey.below(folder, _NEAR_DEPTH).get(subject.file_name, ()) for folder in above),
        )
        # Many people's files share a name, so it counts only where nothing better is known.
        unknown = {path for start in near for path in _unknown(survey, *start).get(subject.name, ())}
        found = []
        for path in sorted(of_this_content | of_this_path | beside | unknown):
            if path == stored.path.resolve() and self.applies:
                continue
            if (content := _content_of(path)) is None:
                if path in of_this_content and path.exists():
                    found.append(Unapplied(path, f"{path} is for this recording, but cannot be read."))
            elif (other := content.recording).file_name == subject.file_name:
                if not used.issuperset(content.corrections):
                    note = f"{path} holds corrections for this recording that were not applied."
                    found.append(Unapplied(path, f"{note} To use them, name it with {spell('corrections')}."))
            elif content.corrections and used.isdisjoint(content.corrections):
                is_namesake = other.name == subject.name
                is_earlier = other.part == subject.part and (is_namesake or path in of_this_path)
                if is_earlier or (is_namesake and path in beside):
                    note = f"{path} corrects another version or part of {subject.name}, and was not applied."
                    found.append(
                        Unapplied(path, f"{note} If its times hold here too, name it with {spell('adopt')}.")
                    )
        return found

    def _near(self) -> list[tuple[Path, int]]:
        """With their depths: the working directory, and beside the results, where a cohort has the others."""
        beside = [(folder.resolve().parent, 1) for folder in self.folders[:1]]
        return [(self.started_in, _NEAR_DEPTH), *beside] if self.started_in else []

    def _elsewhere(self, subject: Subject) -> tuple[Path, bool] | None:
        """A file, and whether it was made for a copy. Of several that differ none is chosen."""
        survey, name = places.survey(self.round_id), subject.file_name
        noted = list(survey.remembered(name, self.recording)) if self.recording else []
        own = [path for path, is_same_path in noted if is_same_path]
        versions: dict[tuple[Entry, ...], Path] = {}
        for path in (*own, *(path for start in self._near() for path in survey.below(*start).get(name, ()))):
            content = _content_of(path) if path.name == name else None
            if content and content.corrections and content.recording.file_name == name:
                versions.setdefault(tuple(content.corrections), path)
        if len(versions) != 1:
            return None
        [path] = versions.values()
        return path, path not in own and (path, False) in noted


@lru_cache(maxsize=4)
def _unknown(survey: places.Survey, folder: Path, depth: int) -> dict[str, list[Path]]:
    """The files there that this account has no note of, by the name of their recording."""
    by_name: dict[str, list[Path]] = {}
    for file_name, paths in survey.below(folder, depth).items():
        for path in () if survey.knows(file_name) else paths:
            if content := _content_of(path):
                by_name.setdefault(content.recording.name, []).append(path)
    return by_name


def _content_of(path: Path) -> _Content | None:
    with suppress(InputError, OSError):
        return _parse(path, _bytes_of(path)) if path.is_file() else None
    return None


def _bytes_of(path: Path) -> bytes:
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is too large for corrections: the limit is {_MOST_BYTES // 2**20} MB")
    return path.read_bytes()


def _parse(path: Path, data: bytes) -> _Content:
    try:
        text = data.decode(
            json.detect_encoding(data)
        )  # an editor may have saved it as UTF-16, or with a mark
        heading = msgspec.json.decode(text, type=_Heading)
        if heading.format != CORRECTIONS_FORMAT:
            raise InputError(f"{path} is not a file of corrections, but {heading.format[:40]!r}")
        if not _VERSION_WITHOUT_STRIPS <= heading.format_version <= CORRECTIONS_VERSION:
            raise InputError(
                f"{path} has corrections of version {heading.format_version}, and this cardiorec reads "
                f"up to version {CORRECTIONS_VERSION}: upgrade it"
            )
        return msgspec.json.decode(text, type=_Content)
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} cannot be read as corrections ({error}): mend it, or move it away"
        ) from None


def _text(stored: Corrections) -> bytes:
    """One correction to a line, so that two versions can be compared."""

    def line(value: Any) -> bytes:
        return msgspec.json.format(msgspec.json.encode(value), indent=0)

    def listed(key: bytes, entries: Sequence[Entry]) -> bytes:
        return b',\n "%s": [\n%s\n]' % (key, b",\n".join(b"  " + line(entry) for entry in entries))

    has_strips = any(isinstance(one, ChosenStrip) for one in (*stored.entries, *stored.taken_back))
    version = CORRECTIONS_VERSION if has_strips else _VERSION_WITHOUT_STRIPS
    heading = line(_Heading(CORRECTIONS_FORMAT, version))[:-1]
    lists = listed(b"corrections", stored.entries)
    lists += listed(b"taken_back", stored.taken_back) if stored.taken_back else b""
    return b'%s,\n "recording": %s%s}\n' % (heading, line(stored.subject), lists)

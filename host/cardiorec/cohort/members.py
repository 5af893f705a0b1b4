"""Whose each recording is, and in which group: as stated, or else as its folder and name tell."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path, PurePath, PureWindowsPath
from unicodedata import normalize

from cardiorec.core.errors import InputError
from cardiorec.formats.reading import list_names
from cardiorec.formats.table.read import read_table

_TABLE_NAMES = ("groups.csv", "groups.tsv", "groups.txt", "groups.xlsx", "participants.tsv")
_NAME_HEADINGS = ("recording", "record", "file", "filename", "participant_id", "subject_id", "id", "name")
_PERSON_HEADINGS = ("person", "participant", "subject")
_MOST_FOLDER_GROUPS = 8  # more folders than this are people or days, and not groups

_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?:[ T_-]?(\d\d)[-_.:h]?(\d\d)(?:[-_.:]?(\d\d))?)?(?!\d)"
)
# What else differs between one person's files: a numbered day, or the long serial number that a watch gives.
# On any other file, such a number may well be a patient's.
_WATCH_SUFFIXES = {".fit", ".tcx", ".gpx"}
_SERIAL = re.compile(r"^\d{9,}")
_OCCASION = re.compile(r"(?<![a-z])(day|morning|night|session|ses)[ _-]?\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Member:
    group: str = ""
    person: str = ""
    is_group_stated: bool = False
    named_date: datetime | None = None  # in the file's name


@dataclass(frozen=True)
class GroupTable:
    """The table of groups that lies among the recordings."""

    path: Path
    rows: Mapping[str, tuple[str, str]]  # a group and a person, by the name of a recording or a folder
    contradicted: Sequence[str]  # the names with rows that differ

    @classmethod
    def inside(cls, folder: Path) -> "GroupTable | None":
        """Return the folder's table, if it has one with a column `group` or `person`."""
        present = {path.name.casefold(): path for path in sorted(folder.glob("*"))}
        for path in (present[name] for name in _TABLE_NAMES if name in present):
            if not (path.is_file() and path.resolve().is_relative_to(folder.resolve())):
                continue
            # One that is no such table stays among the recordings, where its failure is told.
            with suppress(InputError):
                table = read_table(path, wanted=lambda one: bool(one.find("group", *_PERSON_HEADINGS)))
                named = table.find(*_NAME_HEADINGS, *_PERSON_HEADINGS)
                group, person = table.find("group"), table.find(*_PERSON_HEADINGS)
                if named and (group or (person and person is not named)):
                    groups, people = (
                        one.names() if one else [""] * table.row_count for one in (group, person)
                    )
                    rows = list(zip(named.names(), zip(groups, people, strict=True), strict=True))
                    break
        else:
            return None
        by_name: dict[str, set[tuple[str, str]]] = {}
        for name, row in rows:
            if name:
                by_name.setdefault(PureWindowsPath(name.casefold()).as_posix(), set()).add(row)
        repeated = [name for name, own in by_name.items() if len(own) > 1]
        return cls(
            path,
            {name: ("", "") if name in repeated else own.pop() for name, own in by_name.items()},
            repeated,
        )

    def row_of(self, file: PurePath) -> tuple[str, str]:
        """Return the group and the person, which are empty if no row names the file or its folder."""
        return next((self.rows[name] for name in _names_of(file) if name in self.rows), ("", ""))

    def notes(self, files: list[PurePath]) -> list[str]:
        """Name the rows that match no file, and the files that have no row."""
        names = {name for file in files for name in _names_of(file)}
        unmatched = {
            "has rows that differ, of which none was used, for": self.contradicted,
            "names recordings that are not here": [name for name in self.rows if name not in names],
            "has no row for": [one.as_posix() for one in files if not self.rows.keys() & _names_of(one)],
        }
        return [f"{self.path.name} {what}: {list_names(some)}." for what, some in unmatched.items() if some]


def members_of(files: Mapping[str, PurePath], stated: Mapping[str, tuple[str, str]]) -> dict[str, Member]:
    """Both go by label: each file's path inside the study, and any group and person that were stated."""
    folders = {label: file.parts[0] if len(file.parts) > 1 else "" for label, file in files.items()}
    sizes = Counter(filter(None, folders.values()))
    are_groups = 2 <= len(sizes) <= _MOST_FOLDER_GROUPS and max(sizes.values()) > 1
    members = {}
    for label, file in files.items():
        group, person = stated.get(label, ("", ""))
        members[label] = Member(
            group or folders[label] * are_groups, person or _person(file), bool(group), _date_in(file)
        )
    return members


def _names_of(file: PurePath) -> list[str]:
    names = (file.as_posix(), file.with_suffix("").as_posix(), file.name, file.stem, *file.parts[-2::-1])
    # A Mac often stores é as two characters, where a table has one.
    return [normalize("NFC", name).casefold() for name in names]


def _person(file: PurePath) -> str:
    """Files are one person's only if their paths differ in nothing but the occasion."""
    parts = [_OCCASION.sub("", _DATE.sub("", part)) for part in file.with_suffix("").parts]
    if _WATCH_SUFFIXES.intersection(suffix.lower() for suffix in file.suffixes):
        parts[-1] = _SERIAL.sub("", parts[-1])
    return "/".join(filter(None, (part.strip(" _-.") for part in parts)))


def _date_in(file: PurePath) -> datetime | None:
    for year, _, month, day, *clock in reversed(_DATE.findall(file.as_posix())):
        hour, minute, second = (int(number or 0) for number in clock)
        with suppress(ValueError):
            return datetime(int(year), int(month), int(day), hour, minute, second)
    return None

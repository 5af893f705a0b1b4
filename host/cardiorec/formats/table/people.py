"""Telling apart the people in a table, without showing who they are."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cardiorec.core.arrays import Indexes
from cardiorec.core.errors import InputError
from cardiorec.formats.reading import Reading, list_names
from cardiorec.formats.table.columns import Column
from cardiorec.formats.vocabulary import name_key

# A study's code, such as P07 or subject-12. "Anna2", "JS1970", a birth date and a hospital's number are none.
_CODE = re.compile(
    r"([^\W\d_]|id|pt|vp|hc|no|nr|pat|sub|subj|subject|patient|person|proband|user|case|ctrl|control|athlete)?"
    r"[-_ #]?(\d{1,4}|0\d{4})([-_]\d{1,2})?[^\W\d_]?|\w",
    re.IGNORECASE,
)
_ROW_IDS = ("id", "recordid")


@dataclass(frozen=True)
class Person:
    label: str  # safe to show: a code from the table, or a number in place of a name
    written: str
    rows: Indexes


def find_people(column: Column | None, row_count: int, reading: Reading) -> list[Person]:
    """Return the people in a table, or the one chosen. An empty cell continues the person above."""
    groups: dict[str, list[int]] = {}
    spellings: dict[str, str] = {}
    current = ""
    for row, cell in enumerate(column.texts() if column else ()):
        current = spellings.setdefault(_same_person(cell), cell) if cell else current
        groups.setdefault(current, []).append(row)
    numbers_rows = len(groups) == row_count > 1 and name_key(column.name if column else "") in _ROW_IDS
    if column is None or (numbers_rows and "person" not in reading.options.columns):
        if reading.options.person is not None:
            raise InputError(
                "--person is given, but no column tells people apart: name it with --column person="
            )
        return [Person("", "", np.arange(row_count))]

    are_codes = all(_CODE.fullmatch(written) for written in groups if written)
    people = [
        Person(written if are_codes else str(number) if len(groups) > 1 else "", written, np.array(rows))
        for number, (written, rows) in enumerate(groups.items(), 1)
    ]
    if reading.options.person is None:
        return people
    wanted = _same_person(str(reading.options.person))
    chosen = [one for one in people if wanted == _same_person(one.written)] or [
        one for one in people if wanted == one.label
    ]
    if not chosen:
        raise InputError(
            f"{reading.options.person!r}, given to --person, is none of "
            f"{list_names([one.label for one in people])}"
        )
    return chosen


@lru_cache(maxsize=1024)
def _same_person(text: str) -> str:
    """Spreadsheets turn 007 into 7 or 7.0."""
    number = re.fullmatch(r"0*(\d+)([.,]0*)?", text.strip())
    return number[1] if number else " ".join(text.casefold().split())


def hidden_names(people: list[Person]) -> dict[str, str]:
    return {f"name {one.label}".strip(): one.written for one in people if one.written != one.label}

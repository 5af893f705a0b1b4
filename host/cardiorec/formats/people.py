"""Tables that hold several people."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from cardiorec.core.arrays import Indexes
from cardiorec.core.errors import InputError
from cardiorec.formats.limits import DAY_S
from cardiorec.formats.moments import Moments, fill_down, through_midnights
from cardiorec.formats.names import means_day, name_key, role_of
from cardiorec.formats.options import ReadOptions, list_names
from cardiorec.formats.table import Column

_CODE = re.compile(r"[^\W\d_]{0,8}[-_ #]?\d[\d_-]*[^\W\d_]?|\w")
_ROW_IDS = ("id", "recordid")
_FEWEST_IN_A_SERIES = 5
_LONGEST_DAY_PART_S = DAY_S * 3 / 4


@dataclass(frozen=True)
class Person:
    label: str  # safe to show: a code from the table, or a number in place of a name
    written: str
    rows: Indexes


def find_people(column: Column | None, row_count: int, options: ReadOptions) -> list[Person]:
    """Return the people in a table, or the one chosen. An empty cell continues the person above."""
    groups: dict[str, list[int]] = {}
    spellings: dict[str, str] = {}
    current = ""
    for row, cell in enumerate(column.texts() if column else ()):
        current = spellings.setdefault(_same_person(cell), cell) if cell else current
        groups.setdefault(current, []).append(row)
    numbers_rows = len(groups) == row_count > 1 and name_key(column.name if column else "") in _ROW_IDS
    if column is None or (numbers_rows and "person" not in options.columns):
        if options.person is not None:
            raise InputError(
                "--person is given, but no column tells people apart: name it with --column person="
            )
        return [Person("", "", np.arange(row_count))]

    are_codes = all(_CODE.fullmatch(written) for written in groups if written)
    people = [
        Person(written if are_codes else str(number) if len(groups) > 1 else "", written, np.array(rows))
        for number, (written, rows) in enumerate(groups.items(), 1)
    ]
    if options.person is None:
        return people
    wanted = _same_person(str(options.person))
    chosen = [one for one in people if wanted == _same_person(one.written)] or [
        one for one in people if wanted == one.label
    ]
    if not chosen:
        raise InputError(
            f"--person {options.person!r} is none of {list_names([one.label for one in people])}"
        )
    return chosen


def check_one_series_each(unused: list[Column], people: list[Person], moments: Moments) -> None:
    """Ask about a column that changes just where the times start again, whatever its heading."""
    for column in unused:
        if role_of(column.name) in ("time", "date", "sleep") or means_day(column.name):
            continue
        cells = np.array(column.texts())
        for person in people:
            written = person.rows[cells[person.rows] != ""]
            firsts = written[1:][cells[written][1:] != cells[written][:-1]]
            blocks = np.split(person.rows, np.searchsorted(person.rows, firsts))
            is_parted = 1 < len(blocks) == len(set(cells[written]))
            if is_parted and min(map(len, blocks)) >= _FEWEST_IN_A_SERIES and _overlap(blocks, moments):
                raise InputError(
                    f"the times start again where {column.title} changes, so it may tell people or visits "
                    f"apart: give --column person={column.number}, or --column person=none to pool them"
                )


def _overlap(blocks: list[Indexes], moments: Moments) -> bool:
    if np.isnan(moments.days).all():
        clocks_s = [moments.clock_s[rows][np.isfinite(moments.clock_s[rows])] for rows in blocks]
        return all(
            len(one) and np.ptp(through_midnights(one, DAY_S / 2)) > _LONGEST_DAY_PART_S for one in clocks_s
        )
    seconds = np.nan_to_num(fill_down(moments.days)) * DAY_S + np.nan_to_num(fill_down(moments.clock_s))
    spans_s = sorted((seconds[rows].min(), seconds[rows].max()) for rows in blocks)
    return any(min(earlier[1], later[1]) - later[0] > DAY_S / 2 for earlier, later in pairwise(spans_s))


@lru_cache(maxsize=1024)
def _same_person(text: str) -> str:
    """Spreadsheets turn 007 into 7 or 7.0."""
    number = re.fullmatch(r"0*(\d+)([.,]0*)?", text.strip())
    return number[1] if number else " ".join(text.casefold().split())


def hidden_names(people: list[Person]) -> dict[str, str]:
    return {f"name {one.label}".strip(): one.written for one in people if one.written != one.label}

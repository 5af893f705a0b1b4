"""A table of segments, for one recording or a whole cohort. No column or row is passed over in silence.

A title or note around the table, and any other column, is skipped with a warning. But a column that seems to
say whose row it is, because it holds a recording's name or is all that tells two rows apart, is an error
until it is headed `recording` or `note`. Text that is not Unicode is read in the recordings' encoding, if one
was given.

Empty cells of `recording` above the first name mean every recording, and so do empty cells below a list of
names with one row each. If each person is named only on the first of their rows, the empty cells below mean
that person. Any other mixture is an error.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, time
from itertools import pairwise
from pathlib import Path

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import Reading, errors_naming, quote
from cardiorec.formats.table.grid import Row
from cardiorec.segments.headings import TIME_ROLES, Heading, read_heading, unit_in
from cardiorec.segments.plan import Wanted
from cardiorec.segments.rows import Sheet, read_sheet
from cardiorec.segments.table_times import Style, styles_of
from cardiorec.segments.times import seconds_from

_EVERYONE = "*"
_TOTAL = lazy_pattern(r"(grand )?total|sum(me)?|mean|average|gesamt|итого", re.IGNORECASE)
_AGREE_S = 1.0  # an end and a duration may each have been rounded
_MOST_LINES_NAMED = 8


def read_segment_table(path: Path, encoding: str | None = None) -> tuple[list[Wanted], list[str]]:
    """Return its segments, and warnings of what the reader assumed or left out."""
    reading = Reading()
    with errors_naming(path):
        wanted = _segments(read_sheet(path, reading, encoding), reading.warnings)
    return wanted, [f"In the table of segments, {path.name}: {text}" for text in reading.warnings]


def _segments(sheet: Sheet, warnings: list[str]) -> list[Wanted]:
    width = max((len(cells) for _, cells in sheet.body), default=0)
    headings = [*map(read_heading, sheet.header), *[Heading("")] * (width - len(sheet.header))]
    places: dict[str, int] = {}
    for place, heading in sorted(enumerate(headings), key=lambda one: one[1].rank):
        if heading.role not in ("", "note"):
            places.setdefault(heading.role, place)
    rows = [(line, cells + [""] * (len(headings) - len(cells))) for line, cells in sheet.body]
    timed = {role: places[role] for role in TIME_ROLES if role in places}
    if rows and all(unit_in(rows[0][1][place]) for place in timed.values()):
        units = rows.pop(0)[1]
        headings = [replace(one, unit=unit_in(unit) or "") for one, unit in zip(headings, units, strict=True)]
    rows = _without_notes(rows, places, sheet.above, warnings)
    lines, columns = [line for line, _ in rows], list(zip(*(cells for _, cells in rows), strict=True))
    if sheet.separator and (wide := next((line for line, one in rows if any(one[len(sheet.header) :])), 0)):
        raise InputError(f"line {wide} has more cells than the header, so they cannot be matched with it")

    cells = {role: list(columns[place]) for role, place in places.items()}
    unused = {
        quote(heading.text) if heading.text else f"number {place + 1}": (heading, column)
        for place, (heading, column) in enumerate(zip(headings, columns, strict=True))
        if place not in places.values() and any(column) and not (place == 0 and _counts_rows(heading, column))
    }
    if "recording" not in cells and len(set(cells["segment"])) < len(rows):
        # Beside a column of segments, a name is a person's.
        for title in [title for title, one in unused.items() if one[0].text.casefold() == "name"][:1]:
            cells["recording"] = list(unused.pop(title)[1])
    recordings = _recordings(cells.get("recording", [""] * len(rows)), cells["segment"], lines, warnings)
    unknown = {title: column for title, (heading, column) in unused.items() if heading.role != "note"}
    _check_rows_differ(unknown, list(zip(recordings, cells["segment"], strict=True)), lines)
    warnings += [f"The column {title} was not used." for title in unused]

    styles = styles_of(
        {role: headings[place] for role, place in timed.items()}, cells, sheet.separator, warnings
    )
    wanted = []
    for at, line in enumerate(lines):
        try:
            row = _in_either_style({role: column[at] for role, column in cells.items()}, styles)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        others = () if "recording" in cells else tuple((title, one[at]) for title, one in unknown.items())
        wanted.append(replace(row, recording=recordings[at], unused=others))
    return wanted


def _without_notes(
    rows: Sequence[Row], places: Mapping[str, int], above: Sequence[Row], warnings: list[str]
) -> list[Row]:
    def is_note(cells: Sequence[str]) -> bool:
        filled, has_start = [cell for cell in cells if cell], bool(cells[places["from"]])
        is_alone = len(filled) == 1 and not (has_start and filled[0][0].isdecimal())
        is_footer = bool(_TOTAL.fullmatch(filled[0])) and not (has_start and cells[places["segment"]])
        return cells[0].startswith("#") or is_alone or is_footer

    if left_out := [str(line) for line, _ in (*above, *(row for row in rows if is_note(row[1])))]:
        more = " and more" * (len(left_out) > _MOST_LINES_NAMED)
        named = f"Line{'s' * (len(left_out) > 1)} {', '.join(left_out[:_MOST_LINES_NAMED])}{more}"
        warnings.append(f"{named}: a title, a note or an incomplete row, which was left out.")
    if kept := [row for row in rows if not is_note(row[1])]:
        return kept
    raise InputError("it has no row of a segment")


def _counts_rows(heading: Heading, column: Sequence[str]) -> bool:
    """pandas and R number the rows in a column without a heading."""
    is_nameless = heading.text in ("", "Unnamed: 0")
    return is_nameless and any(
        list(column) == [str(first + at) for at in range(len(column))] for first in (0, 1)
    )


def _check_rows_differ(
    unknown: Mapping[str, Sequence[str]], keys: Sequence[tuple[str, str]], lines: Sequence[int]
) -> None:
    """If only an unknown column tells two rows apart, it may well say whose they are."""
    firsts: dict[tuple[str, str], int] = {}
    for at, key in enumerate(keys):
        first = firsts.setdefault(key, at)
        if title := next((title for title, one in unknown.items() if one[first] != one[at]), None):
            raise InputError(
                f"the column {title} is not understood, and it tells line {lines[first]} from line "
                f"{lines[at]}, which are both {quote(key[1])}. If it names the files, head it recording; "
                "if it can be left aside, head it note"
            )


def _recordings(
    typed: Sequence[str], names: Sequence[str], lines: Sequence[int], warnings: list[str]
) -> list[str]:
    """An empty cell means everyone, unless the table is in blocks that each name their recording once."""
    firsts = [at for at, cell in enumerate(typed) if cell]
    blank = [at for at, cell in enumerate(typed) if not cell and firsts and at > firsts[0]]
    blocks = [names[first + 1 : stop] for first, stop in pairwise([*firsts, len(typed)])]
    is_each_once = all(typed[one] != typed[other] for one, other in pairwise(firsts))
    repeats = Counter(name for block in blocks for name in set(block))
    filled = list(typed)
    if blank and is_each_once and len(blocks) > 1 and (all(blocks) or max(repeats.values()) > 1):
        for at in blank:
            filled[at] = filled[at - 1]
        warnings.append(f"Rows without a recording, from line {lines[blank[0]]}, go with the one above them.")
    elif blank and (blank[0] < firsts[-1] or len(firsts) == 1):
        raise InputError(
            f"line {lines[blank[0]]} names no recording, and may be for {quote(typed[blank[0] - 1])} "
            f"or for all: write the name, or {_EVERYONE} for all"
        )
    elif blank:
        warnings.append(f"Rows without a recording, from line {lines[blank[0]]}, apply to all.")
    return ["" if cell == _EVERYONE else cell for cell in filled]


def _in_either_style(cells: Mapping[str, str], styles: Sequence[Style]) -> Wanted:
    first, *others = styles
    if not others:
        return _wanted(cells, first)
    found, problems = [], []
    for style in styles:
        try:
            found.append(_wanted(cells, style))
        except InputError as error:
            problems.append(error)
            found.append(Wanted(cells["segment"], 0.0, 0.0))  # it fits no recording
    if len(problems) == len(styles):
        raise problems[0]
    return replace(found[0], otherwise=found[1])


def _wanted(cells: Mapping[str, str], style: Style) -> Wanted:
    name, start = cells["segment"], style.moment(cells["from"], "from", cells.get("date", ""))
    length_s = None
    if cells.get("duration") or "to" not in cells:
        length = style.moment(cells["duration"], "duration")
        if not (isinstance(length, float) and length > 0):
            raise InputError(
                f"the segment {quote(name)} needs a duration above 0, not {quote(cells['duration'])}"
            )
        length_s = length
    if length_s and not cells.get("to"):
        return replace(Wanted.of(name, start, "end"), length_s=length_s, read_as=style.said)
    wanted = replace(Wanted.of(name, start, style.moment(cells["to"], "to")), read_as=style.said)
    if length_s and (between_s := _seconds_between(wanted)) and abs(between_s - length_s) > _AGREE_S:
        raise InputError(f"its end gives {between_s:g} s and its duration {length_s:g} s: mend or remove one")
    return wanted


def _seconds_between(wanted: Wanted) -> float | None:
    start, stop = wanted.start, wanted.stop
    if isinstance(start, float) or isinstance(stop, float):
        return stop - start if isinstance(start, float) and isinstance(stop, float) else None
    if isinstance(start, time) and isinstance(stop, datetime):
        return None
    return seconds_from(
        datetime.combine(datetime(2000, 1, 1), start) if isinstance(start, time) else start, stop, 0
    )

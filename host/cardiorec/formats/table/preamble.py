"""What stands above the rows: stated details, personal ones that must not show, and a header out of step.

Lines above the table are used where the table's own times, headings and units leave it open. Lines with a
name or a birth date are passed over.

- `Sample rate: 500 Hz`, `Fs = 500`, `Messrate,512 Hertz`, `Interval= 0.002 s`: the rate of waveforms. Not
  used if two differ, or if it reads two ways, as `1,000 Hz` does.
- `Unit,µV`, `UnitName= mV`: the channels' units.
- `Bedtime: 23:30` with `Wake time: 7:15`; `Night,23:30 - 07:15`: the hours of sleep. The times may also stand
  under those words, below the table, or in two columns.
- `Lead,Lead I`, `ChannelTitle= ECG`: the channels' names.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from statistics import mode

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import DAY_S, HIGHEST_RATE_HZ, Reading
from cardiorec.formats.table.cells import split_date_and_time, to_float
from cardiorec.formats.table.columns import Column, Table
from cardiorec.formats.table.grid import HEAD_ROWS, is_known_name, is_value, is_word, role_in, split_line
from cardiorec.formats.vocabulary import (
    MILLIVOLTS,
    ROLE_UNITS,
    SECONDS,
    kind_of,
    known_unit,
    name_key,
    role_of,
    split_label,
    words,
)

_MOST_LINES = 200  # searched for details
_MOST_LINES_OF_A_DIARY = 400  # searched for the hours of sleep, which may follow the readings
_LONGEST_NOTE = 300  # characters
_LONGEST_LINE = 20_000  # characters
_DETAIL = lazy_pattern(r'[#%/\s"]*([^\W\d][^,;:=\t"]{0,40})"?(\s*(?::=|[:=])[\s,;]*|[,;\t])(.*)')
_CELL_GAPS = str.maketrans(",;|", "\t\t\t")
_KEY_GAP = lazy_pattern(r"[,;\t|=]|(?<!\d):")
_FROM_TO = lazy_pattern(r"\s*[–~]\s*|(?<=:\d\d)\s*-\s*|\s+(?:-|to|bis|до)\s+")
_SLEEP_WORDS = ("sleep", "asleep", "night", "schlaf", "nacht", "сон")
_RATE_KEYS = words(
    "samplerate samplingrate samplefreq samplingfreq samplefrequency samplingfrequency rate srate fs",
    "messrate abtastrate messfrequenz abtastfrequenz частотадискретизации",
)
_STEP_KEYS = words(
    "interval intervall sampleinterval samplinginterval abtastintervall sampleperiod samplingperiod"
)
_UNIT_KEYS = words("unit units unitname einheit единица единицы единицаизмерения единицыизмерения")
_NAME_KEYS = words(
    "lead leads labels channeltitle channeltitles channelname channelnames ableitung отведение"
)
_HERTZ = {"hz": 1.0, "hertz": 1.0, "гц": 1.0, "sps": 1.0, "khz": 1e3, "кгц": 1e3}
_ROWS_COMPARED = 20


@dataclass
class Preamble:
    rates_hz: set[float] = field(default_factory=set)
    other_rates_hz: list[float] = field(default_factory=list)  # such as "ppg_fs = 120"
    # Each list is for the last columns, since a time column in front goes unlisted.
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    sleep_s: tuple[float, float] | None = None
    lines: set[int] = field(default_factory=set)  # the indexes of those that are no part of the table


def read_preamble(lines: Sequence[str]) -> Preamble:
    """Return what the lines above the table state, and which lines those are."""
    found = Preamble()
    found.sleep_s, sleep_lines = _stated_sleep(lines[:_MOST_LINES_OF_A_DIARY])
    head = ["" if at in sleep_lines else line[:_LONGEST_LINE] for at, line in enumerate(lines[:_MOST_LINES])]
    body = next((index for index, line in enumerate(head) if _starts_with_number(line)), 0)
    is_one_column = bool(body) and "," not in head[body] and is_value(head[body].strip())
    # Carts list details beside the table, where they share their lines with its header and rows.
    body = next((index for index in range(body) if _names_several_columns(head[index])), body - 1) + 1
    details = {
        index
        for index, line in enumerate(head[:body])
        if not _names_several_columns(line) and _take_detail(line, found, is_one_column)
    }
    if details:
        headers = {index for index in set(range(body)) - details if _is_header(head[index])}
        end = body if found.names and not headers else max(details) + 1
        found.lines = set(range(end)) - headers
    found.lines |= sleep_lines
    return found


def _stated_sleep(lines: Sequence[str]) -> tuple[tuple[float, float] | None, set[int]]:
    """Return when sleep began and ended, if lines above or below the readings say so, and those lines."""
    stated: dict[str, set[float]] = {"bedtime": set(), "rising": set()}
    filled = [(index, line) for index, line in enumerate(lines) if line.strip(' ,;\t"')]
    used = set()
    for (index, line), (below, next_line) in pairwise([*filled, (0, "")]):
        if len(line) > _LONGEST_NOTE or _starts_with_number(line) or _names_several_columns(line):
            continue
        cells = [cell.strip('"# ') for cell in _KEY_GAP.split(line) if cell.strip('"# ')]
        under = dict(zip(_cells(line), _cells(next_line[:_LONGEST_NOTE]), strict=False))
        for cell, beside in pairwise([*cells, ""]):
            role, hours = role_of(cell), [_clock_s(one) for one in _FROM_TO.split(beside)]
            if role in stated and hours == [None]:
                hours = [_clock_s(under.get(cell, ""))]
                used |= {below} if hours != [None] else set()
            is_span = len(hours) == 2 and name_key(cell).startswith(_SLEEP_WORDS)
            if None not in hours and (is_span or (role in stated and len(hours) == 1)):
                used.add(index)
                for one, clock_s in zip(stated if is_span else [str(role)], hours, strict=True):
                    stated[one].add(clock_s or 0.0)
    if any(len(times_s) != 1 for times_s in stated.values()) or stated["bedtime"] == stated["rising"]:
        return None, used
    return (stated["bedtime"].pop(), stated["rising"].pop()), used


def _starts_with_number(line: str) -> bool:
    return line.lstrip(" \t\"'").lstrip("-+−").removeprefix(".")[:1].isdecimal()


def _clock_s(cell: str) -> float | None:
    found = split_date_and_time(cell.strip())
    return found[1].seconds % DAY_S if found and found[1] else None


def _cells(line: str) -> list[str]:
    return [cell.strip('" ') for cell in line.rstrip(",;\t ").translate(_CELL_GAPS).split("\t")]


def _names_several_columns(line: str) -> bool:
    cells = _cells(line)
    is_a_list = name_key(_KEY_GAP.split(cells[0])[0]) in _NAME_KEYS or "{" in cells[0]
    return not is_a_list and sum(map(is_known_name, cells)) > 1


def _is_header(line: str) -> bool:
    cells = _cells(line)
    return _names_several_columns(line) or (any(map(is_known_name, cells)) and not any(map(is_value, cells)))


def _take_detail(line: str, found: Preamble, is_one_column: bool) -> bool:
    """Note what a line states, and return whether it is a detail and no header."""
    if not (detail := _DETAIL.fullmatch(line.rstrip(",;\t \r"))):
        return False
    name, key_unit = split_label(detail[1])
    key, mark, text = name_key(name), detail[2], detail[3].strip('" \t')
    is_assigned = ":" in mark or "=" in mark
    values = _cells(text)
    # A row of rates has a cell for each column.
    is_row = not (is_assigned or is_one_column or '"' in detail[3]) and all(map(is_value, text.split(mark)))
    cells = text.split(mark) if is_row else [text]
    parts = name.replace("_", " ").replace("-", " ").split()
    own_key = name_key("".join(one for one in parts if kind_of(one, None) == "other"))
    if rates_hz := [rate_hz for cell in cells if (rate_hz := _stated_rate_hz(key, cell, key_unit))]:
        found.rates_hz.update(rates_hz)
    elif own_key != key and (rate_hz := _stated_rate_hz(own_key, text, key_unit)):
        found.other_rates_hz.append(rate_hz)
    elif key in _UNIT_KEYS and any(known_unit(value) in MILLIVOLTS for value in values):
        found.units = [known_unit(value) or "" for value in values]
    elif key in _NAME_KEYS and (is_assigned or all(kind_of(value, None) == "ecg" for value in values)):
        found.names = values
    elif role_of(name) == "birth":
        return is_one_column or is_assigned or is_value(text)
    else:
        return role_of(name) == "person" and (is_one_column or is_assigned)
    return True


def _stated_rate_hz(key: str, text: str, key_unit: str | None) -> float | None:
    rest = text.lstrip("0123456789.,")
    unit = rest.strip() or key_unit or ""
    numbers = {number for mark in ".," if (number := to_float(text.removesuffix(rest), mark))}
    if key.removesuffix("hz") in _RATE_KEYS:
        # A bare "Rate" may be the heart's.
        scale = _HERTZ.get(name_key(unit)) if unit or key == "rate" else 1.0
        rates_hz = [number * scale for number in numbers] if scale else []
    elif key in _STEP_KEYS and (step_unit := known_unit(unit)) in SECONDS:
        rates_hz = [round(1 / (number * SECONDS[step_unit]), 9) for number in numbers]
    else:
        return None
    possible_hz = [rate_hz for rate_hz in rates_hz if rate_hz <= HIGHEST_RATE_HZ]
    return possible_hz[0] if len(possible_hz) == 1 else None  # 1,000 Hz may be one or a thousand


def with_preamble(table: Table, preamble: Preamble) -> Table:
    """The table's own headings and units go first."""
    columns = list(table.columns)
    for index, label in _by_column(preamble.names, columns):
        if not columns[index].label:
            name, unit = split_label(label)
            unit = columns[index].stated_unit or unit
            columns[index] = replace(columns[index], label=label, name=name, stated_unit=unit)
    for index, unit in _by_column(preamble.units, columns):
        columns[index] = replace(columns[index], stated_unit=columns[index].stated_unit or unit or None)
    rates_hz = [*preamble.rates_hz, *preamble.other_rates_hz]
    table = replace(table, columns=columns, other_rates_hz=rates_hz, stated_sleep_s=preamble.sleep_s)
    return replace(table, stated_rate_hz=rates_hz[0]) if len(preamble.rates_hz) == 1 else table


def _by_column(items: Sequence[str], columns: Sequence[Column]) -> list[tuple[int, str]]:
    """Match a list with the columns, of which only a first one that rises may go unlisted."""
    spare = len(columns) - len(items)
    if not items or spare not in (0, 1) or (spare and np.any(np.diff(columns[0].first_values) < 0)):
        return []
    return list(enumerate(items, spare))


def with_header_mended(head: str, separator: str, reading: Reading) -> str:
    """Return the text with a header of the rows' width, where it is clear how the two match."""
    if separator not in ",;\t|":
        return head
    lines = head.split("\n", HEAD_ROWS)
    filled = [(index, line[:_LONGEST_LINE]) for index, line in enumerate(lines[:HEAD_ROWS]) if line.strip()]
    header = None
    for place, (index, line) in enumerate(filled):
        cells = split_line(line, separator)
        if header and len(cells) > 1 and 2 * sum(map(is_value, cells)) >= sum(map(bool, cells)) > 0:
            rows = [split_line(one, separator) for _, one in filled[place : place + _ROWS_COMPARED]]
            if names := _mended(lines[header - 1], rows, separator, header, reading):
                lines[header - 1] = separator.join('"' + name.replace('"', '""') + '"' for name in names)
            break
        cells = cells if any(cells[1:]) else "".join(cells).split()
        known_count = sum(is_known_name(cell) or role_of(cell) == "date" for cell in cells)
        if not line.startswith("#") and not any(map(is_value, cells)) and known_count > 1:
            header = header if header and all(map(known_unit, filter(None, cells))) else index + 1
    return "\n".join(lines)


def _mended(
    line: str, rows: list[list[str]], separator: str, number: int, reading: Reading
) -> list[str] | None:
    names, width = split_line(line, separator), mode(map(len, rows))
    rows = [row for row in rows if len(row) == width]
    if len(names) > max(width, 1) and any(names[width:]):
        return _joined(line, names, rows, separator, number)
    is_spaced = not any(names[1:])  # as CompuTrainer writes it, over rows with commas
    names = names[0].split() if is_spaced else names
    if len(names) < width and any(rows[0][len(names) :]) and _starts_together(names, rows, separator):
        reading.warn(f"The rows have {width} cells under {len(names)} headings, which went to the first.")
        return names + [f"column {place + 1}" for place in range(len(names), width)]
    return names if is_spaced and len(names) == width else None


def _starts_together(names: list[str], rows: list[list[str]], separator: str) -> bool:
    """Whether the spare cells come last: no row numbers, split dates or decimal commas explain them."""
    name, _ = split_label(names[0])
    is_time = role_of(name) == "time" or known_unit(name) in SECONDS
    if not is_time or len(rows) < _ROWS_COMPARED or not all(is_value(row[0]) for row in rows):
        return False
    if ":" in rows[0][1] or (separator == "," and not any("." in cell for row in rows for cell in row[1:])):
        return False
    is_count = all(row[0].isdecimal() and len(row[0]) < _ROWS_COMPARED for row in rows)
    return not is_count or int(rows[-1][0]) - int(rows[0][0]) != len(rows) - 1


def _joined(
    line: str, names: list[str], rows: list[list[str]], separator: str, number: int
) -> list[str] | None:
    """Join the parts of headings such as "Time, s" that a separator has cut."""
    width = len(rows[0])
    # Prose has a space after its comma, and the separators between headings then have none.
    by_spaces = line.strip().replace(f"{separator} ", "\0").split(separator)
    if len(by_spaces) == width and '"' not in line:
        return [name.replace("\0", f"{separator} ") for name in by_spaces]
    joined = names[:1]
    for name in names[1:]:
        if _continues(joined[-1], name):
            joined[-1] += f"{separator} {name}"
        else:
            joined.append(name)
    # Rows may just leave out their last, empty cells; but then a heading of numbers stands over numbers.
    shifted = [
        place
        for place, name in enumerate(joined[:width])
        if is_known_name(name) and role_in(name) in ("time", *ROLE_UNITS)
        if all(is_word(row[place]) for row in rows)
    ]
    lacking = [name for name in joined[width:] if role_in(name) in ROLE_UNITS]
    unknown = [name for name in joined[:width] if name and not role_of(name) and not is_known_name(name)]
    if len(joined) > width and (shifted or lacking) and unknown and len(rows) > 1:
        raise InputError(
            f"the header on line {number} has {len(names)} cells and the rows have {width}: "
            f"if a heading holds a {separator!r}, put it in quotation marks"
        )
    return joined if len(names) > len(joined) >= width else None


def _continues(heading: str, part: str) -> bool:
    if sum(map(heading.count, "([")) > sum(map(heading.count, ")]")):
        return True
    (name, stated), unit = split_label(heading), known_unit(part)
    if unit is None or stated is not None:
        return False
    role = role_of(name)
    if role == "time":
        return unit in SECONDS or ":" in unit
    return unit in ROLE_UNITS[role] if role in ROLE_UNITS else unit in MILLIVOLTS or not role_of(part)

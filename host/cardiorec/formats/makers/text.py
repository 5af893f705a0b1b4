"""What the readers of makers' text files share: first lines, sections, numbers and times."""

import codecs
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import chain
from pathlib import Path

import numpy as np

from cardiorec.core.arrays import Mask
from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import HEAD_BYTES, LARGEST_VALUE, Reading, check_limit
from cardiorec.formats.table.numbers import line_blocks, read_numbers
from cardiorec.formats.table.text import open_text
from cardiorec.recording import LazySamples

_LARGEST_WHOLE_BYTES = 2**27  # of a text that is held in memory
_EMPTY_ROW = lazy_pattern(r'(?m)^[,;\t "]+$')
_FEW = 0.05  # of the rows; more faults mean that the file was misunderstood
_UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)
_YEARS = range(1980, 2200)  # outside these a clock was not set


@lru_cache(maxsize=1)
def head_text(head: bytes) -> str:
    """Decode a file's first bytes well enough to find a signature in ASCII."""
    for mark in (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, b"\0\0" + codecs.BOM_UTF16_BE, codecs.BOM_UTF16_BE):
        head = head.removeprefix(mark)
    return re.sub(r"\r\n?", "\n", head.replace(b"\0", b"").decode(errors="replace"))


@lru_cache(maxsize=1)
def tidy(text: str) -> str:
    """Take off what a spreadsheet adds in saving: its "sep=" line, quotes, and padding to the widest row."""
    text = re.sub(r'\A"?sep=.*\n|"', "", text)
    return "\n".join(filter(None, (line.strip(" \xa0").rstrip(",; \t") for line in text.split("\n")))) + "\n"


@dataclass(frozen=True)
class Rows:
    """A text file of numbers under a header, whichever separator and decimal mark it was saved with."""

    header: list[str]  # tidied lines
    first_row: str
    separator: str
    numbers: Callable[[Sequence[int]], list[LazySamples]]  # reads these columns, counted from 0, once

    def cells(self, line: str) -> list[str]:
        return [cell.strip() for cell in line.split(self.separator)]


@contextmanager
def open_rows(
    path: Path, reading: Reading, header_count: int, *, is_one_column: bool = False
) -> Iterator[Rows]:
    with open_text(path, reading) as file:
        header: list[str] = []
        line_count = 0
        while len(header) < header_count and (line := file.readline(reading.limits.line_characters)):
            header += tidy(line).split("\n")[:-1] if tidy(line).strip() else []
            line_count += 1
        blocks = (_EMPTY_ROW.sub("", block).replace("−", "-") for block in line_blocks(file, reading))
        first = next(blocks, "")
        sample = first[:HEAD_BYTES]
        separator = next((one for one in ";\t" if one in sample), ",")
        if is_one_column and separator == "," and re.search(r"\d,\d", sample):
            separator = ";"

        def numbers(columns: Sequence[int]) -> list[LazySamples]:
            body, mark = chain([first], blocks), decimal_mark(first, separator)
            return read_numbers(body, separator, columns, reading, mark=mark, first_line=line_count + 1)

        yield Rows(
            [*header, *[""] * header_count][:header_count],
            tidy(sample).partition("\n")[0],
            separator,
            numbers,
        )


def are_whole(is_whole: Mask, what: str, reading: Reading) -> Mask:
    """Pass on which rows can be read. A few others are named in a warning, and many refuse the file."""
    if count := int(np.count_nonzero(~is_whole)):
        text = (
            f"{count:,} of {len(is_whole):,} {what} cannot be read, first number {np.argmin(is_whole) + 1:,}"
        )
        if count > _FEW * len(is_whole):
            raise InputError(text)
        reading.warn(f"{text}. Nothing is measured there.")
    return is_whole


def whole_text(path: Path, reading: Reading) -> str:
    """Return all of the file's text. A file too large to hold at once is refused."""
    check_limit("the size of such a file in bytes", path.stat().st_size, _LARGEST_WHOLE_BYTES)
    with open_text(path, reading) as file:
        return file.read()


def read_sections(path: Path, reading: Reading) -> dict[str, list[str]]:
    """Return the filled lines under each [heading], which is given in lower case."""
    sections: dict[str, list[str]] = {}
    lines: list[str] = []
    for line in map(str.strip, whole_text(path, reading).replace("\x1a", "").split("\n")):
        if line.startswith("[") and line.endswith("]"):
            lines = sections.setdefault(line[1:-1].lower(), [])
        elif line:
            lines.append(line)
    return sections


def settings_in(lines: list[str]) -> dict[str, str]:
    """Return the values of lines such as "Key=value", by their keys in lower case."""
    pairs = (line.partition("=") for line in lines)
    return {key.strip().lower(): value.strip() for key, _, value in pairs}


def number(text: object) -> float:
    """Return NaN for what is no number. A comma is a decimal mark."""
    try:
        value = float(str(text).replace(",", "."))
    except ValueError:
        return math.nan
    return value if abs(value) < LARGEST_VALUE else math.nan


def clock_seconds(text: str) -> float:
    """Read h:mm:ss or mm:ss."""
    return sum(number(part) * 60**power for power, part in enumerate(reversed(text.split(":", 2))))


def time_after(seconds: float, zero: datetime = _UNIX_ZERO) -> datetime | None:
    """Return the moment `seconds` after `zero`, or None if its year is not a plausible one."""
    try:
        moment = zero + timedelta(seconds=seconds)
    except (OverflowError, ValueError):
        return None
    return moment if moment.year in _YEARS else None


def time_in(text: str, form: str | None = None) -> datetime | None:
    """Read a time in this form of `strptime`, or else as ISO 8601."""
    try:
        moment = datetime.strptime(text, form) if form else datetime.fromisoformat(text.strip())
    except ValueError:
        return None
    return moment if moment.year in _YEARS else None


def seconds_between(earlier: datetime, later: datetime) -> float:
    """A time without a zone is taken to be in that of the other."""
    zone = earlier.tzinfo or later.tzinfo
    earlier, later = (one.replace(tzinfo=one.tzinfo or zone) for one in (earlier, later))
    return (later - earlier).total_seconds()


def decimal_mark(rows: str, separator: str) -> str:
    """For programs that group no thousands, and follow the computer's language."""
    return "," if separator != "," and re.search(r"\d,\d", rows) and not re.search(r"\d\.\d", rows) else "."


def cells_in(line: str, separators: str) -> list[str]:
    """Split a line with cells in quotes or brackets, which may be longer than `csv` allows."""
    cell = rf'(?:^|[{separators}]) *(?:"([^"]*)"|(\[[^\[\]]*\]|[^{separators}]*))'
    return [(quoted or plain).strip() for quoted, plain in re.findall(cell, line)]

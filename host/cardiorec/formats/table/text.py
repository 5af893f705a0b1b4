"""Tables in text: finding the encoding and the separator, and reading the rows in blocks."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, groupby, pairwise
from pathlib import Path
from typing import TextIO

import numpy as np

from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import MOST_COLUMNS, Reading, check_limit, quote
from cardiorec.formats.table.cells import has_leading_zero, is_harmless, split_number
from cardiorec.formats.table.columns import Table
from cardiorec.formats.table.grid import (
    HEAD_ROWS,
    Row,
    TableBuilder,
    is_known_name,
    is_value,
    role_in,
    split_line,
    tidy,
)
from cardiorec.formats.table.numbers import BLOCK_CHARACTERS, line_blocks, plain_numbers
from cardiorec.formats.table.preamble import read_preamble, with_header_mended, with_preamble
from cardiorec.formats.table.serial import SerialLog
from cardiorec.formats.vocabulary import known_unit, role_of

_ONE_COLUMN = "\x1f"  # stands for the separator of a file that has none
_SEPARATORS = ("\t", ";", "|", ",", _ONE_COLUMN, " ")  # in order of preference
_SAMPLE_LINES = 200  # tried with each separator
_SAMPLE_LINE_CHARACTERS = 4000
_NEARLY_AS_GOOD = 0.9  # of the digits that the best separator leaves in values
_TWO_NUMBERS = lazy_pattern(r"\s*([-+]?\d{1,30}(?:\.\d+)?),(\d+(?:\.\d+)?)\s*")
# A unit in brackets stays with its name, and a time of day with its date.
_SPACED_CELL = lazy_pattern(
    r'"([^"]*)"|(\d{1,4}[-./]\d\d?[-./]\d{2,4} \d\d?:\S+|\S+(?: [AP]M\b| [(\[][^()\[\]]{1,20}[)\]])?)'
)

# Those of UTF-32 go first, since one of them starts like one of UTF-16.
_BYTE_ORDER_MARKS = {
    "\ufeff".encode(name + order): name for name in ("utf-32", "utf-16") for order in ("-le", "-be")
} | {codecs.BOM_UTF8: "utf-8-sig"}
_WESTERN = ("cp1252", "cp850", "mac_roman")
_CYRILLIC = ("cp1251", "cp866", "koi8_r", "mac_cyrillic")
_EAST_ASIAN = ("cp932", "gb18030", "cp949", "cp950")
_CONTROL_CODES = bytes([*range(9), *range(14, 26)])
_LETTERS_PER_STRAY_BYTE = 3  # fewer valid non-ASCII letters than this rule out UTF-8
_MOST_BYTES_TRIED = 4000  # in each code page
_TEXT_SHARE = 0.99  # of a text's bytes are not control codes


class _WithoutReturns(io.TextIOWrapper):
    """For lines that end in CR CR LF, as when Windows has translated them twice."""

    def read(self, size: int | None = -1, /) -> str:
        return super().read(size).replace("\r", "")

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        return super().readline(size).replace("\r", "")


def open_text(path: Path, reading: Reading) -> TextIO:
    """Return the file opened in the encoding that was given or found. One over the limit is refused."""
    check_limit("the size of a text file in bytes", path.stat().st_size, reading.limits.text_bytes)
    with path.open("rb") as file:
        encoding = find_encoding(sample := file.read(BLOCK_CHARACTERS), reading.options.encoding, reading)
    if "\r\r\n" in sample.decode(encoding, errors="replace"):
        return _WithoutReturns(path.open("rb"), encoding, errors="replace", newline="\n")
    return path.open(encoding=encoding, errors="replace")


def read_delimited(path: Path, reading: Reading) -> Table:
    """Return the table in a text file, with what its preamble states."""
    with open_text(path, reading) as file:
        blocks = _blocks(file, reading)
        head, *rest = _split_head(next(blocks, "\n"))
        blocks = chain(rest, blocks)
        lines, stated = head.split("\n"), ""
        if (first := lines[0].removeprefix('"'))[:4].casefold() == "sep=":
            lines[0], stated = "", first[4:5]
        preamble = read_preamble(lines)
        head = "\n".join("" if index in preamble.lines else line for index, line in enumerate(lines))
        first_line = 1
        if log := SerialLog.recognise(head, reading):
            head, blocks, separator = log.header + log.as_table(head), map(log.as_table, blocks), "\t"
            first_line = 0  # the header is no line of the file
        elif separator := _separator_after_row_numbers(head):
            head = f'""{separator}{head}'
        else:
            separator = stated or _find_separator(head, reading.options.decimal, len(preamble.names))
            head = with_header_mended(head, separator, reading)
        rows, next_line = _split_rows(head, separator, first_line, reading), first_line + head.count("\n")
        builder = TableBuilder(_row_as_column(rows), reading, separator)
        for number, block in enumerate(blocks):
            if number == 0:
                mark = builder.plain_mark()
            numbers = plain_numbers(block, separator, mark, builder.width) if mark else None
            if numbers is None:
                builder.add_rows(_split_rows(block, separator, next_line, reading))
            else:
                builder.add_numbers(next_line, numbers)
            next_line += block.count("\n") if numbers is None else len(numbers)
    if log:
        log.warn_of_left_out(reading)
    return with_preamble(builder.finish(), preamble)


def _blocks(file: TextIO, reading: Reading) -> Iterator[str]:
    """Yield the text in blocks that end with a line, and not inside a quoted cell."""
    for block in line_blocks(file, reading):
        lines, quote_count = [block], block.count('"') if '"' in block else 0
        while quote_count % 2 and len(lines) < HEAD_ROWS:
            lines.append(file.readline(reading.limits.line_characters))
            quote_count += lines[-1].count('"')
        yield block if len(lines) == 1 else "".join(lines).removesuffix("\n") + "\n"


def _split_head(block: str) -> list[str]:
    """The head is read cell by cell, so a long file's is cut to what tells its layout and decimal mark."""
    *lines, rest = block.split("\n", 2 * HEAD_ROWS)
    head = block[: len(block) - len(rest)]
    is_telling = sum(map(bool, lines)) > HEAD_ROWS and all(one in head or one not in rest for one in ".,")
    is_long = len(block) >= BLOCK_CHARACTERS and rest and not head.count('"') % 2
    return [head, rest] if is_long and is_telling else [block]


def _split_rows(text: str, separator: str, first_line: int, reading: Reading) -> list[Row]:
    lines = text.split("\n")[:-1]
    if separator == " ":
        spaced = (tidy(map("".join, _SPACED_CELL.findall(line))) for line in lines)
        return list(enumerate(spaced, first_line))
    # Comments are free text, in which a quotation mark opens nothing.
    marked = [(line.replace('"', "") if line.startswith("#") else line) + "\n" for line in lines]
    for index in _unclosed_quotes(marked, separator) if '"' in text else ():
        marked[index] = marked[index].rpartition('"')[0] + "\n"
        reading.warn(f"Line {first_line + index} was read only up to a quotation mark that is never closed.")
    reader = csv.reader(marked, delimiter=separator, skipinitialspace=True)
    rows, line = [], first_line
    try:
        for cells in reader:
            # A lone pair of quotes is how writers mark a missing value in a single column.
            is_missing = cells == [""] and lines[line - first_line].strip()
            rows.append((line, [""] if is_missing else tidy(cells)))
            line = first_line + reader.line_num
    except csv.Error:
        raise InputError(f"line {line} holds a cell too long for a table") from None
    return rows


def _unclosed_quotes(lines: list[str], separator: str) -> Iterator[int]:
    """Yield the lines that end inside a quoted cell, unless that goes on below as a note of several lines."""
    odd = [index for index, line in enumerate(lines) if line.count('"') % 2][::-1]
    while odd:
        index = odd.pop()
        if split_line(lines[index].rstrip() + f"{separator}end", separator)[-1] == "end":
            continue  # as in 5" of cable
        below = split_line(lines[index + 1], separator) if odd else []
        if odd and sum(map(is_value, below)) < min(len(below) or 1, 2):
            odd.pop()
        else:
            yield index


def _separator_after_row_numbers(head: str) -> str:
    """Return the separator of a table from R's write.table, whose header has no cell for the row numbers."""
    first, *lines = head.split("\n", _SAMPLE_LINES)[:-1]
    separator = lines[0].lstrip('"0123456789')[:1] if lines else ""
    if separator not in _SEPARATORS or not first.strip():
        return ""
    rows = _split_rows("\n".join([first, *lines, ""]), separator, 1, Reading())
    header, *body = (cells for _, cells in rows)
    if not header or any(map(is_value, header)) or {len(row) for row in body} != {len(header) + 1}:
        return ""
    numbers = [row[0] for row in body]
    if lines[0][0] == '"' and not (lines[0][-1] == '"' and body[0][-1].isdecimal()):  # R quotes no other
        return separator if all(map(str.isdecimal, numbers)) else ""
    # Without R's quotes, the spare column may as well be the last, and the header a title.
    may_count_rows = separator == "," or role_in(header[0]) in ("time", "counter", "person")
    is_named = not may_count_rows and all(role_in(label) or is_known_name(label) for label in header)
    return separator if is_named and numbers == [str(row + 1) for row in range(len(body))] else ""


def _find_separator(head: str, decimal: str | None, channel_count: int) -> str:
    """Choose the separator that leaves the most digits in cells that are values."""
    lines = [line for line in head.split("\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip(" \t,;")]
    early = lines[:-_SAMPLE_LINES][
        _SAMPLE_LINES // 4 :: 20
    ]  # "141 113.1" may be one number, but not "61 49.2"
    sample = [line[:_SAMPLE_LINE_CHARACTERS] for line in early + lines[-_SAMPLE_LINES:]]
    scores = {separator: _score(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if best == " ":
        # Spaces part whatever tabs do, and find the numbers in comments as well.
        nearly = [one for one in _SEPARATORS[:3] if scores[one] > _NEARLY_AS_GOOD * scores[best]]
        lone_count = sum(len(line.split()) == 1 and is_value(line.strip()) for line in sample)
        best = nearly[0] if nearly else _ONE_COLUMN if 2 * lone_count > len(sample) else best
    if not scores[best]:
        return max(_SEPARATORS[:-1], key=lambda separator: sum(separator in line for line in sample))
    # Among whole numbers, "0,812" is as good a number as it is two.
    rivals = [one for one in (_ONE_COLUMN, " ") if best == "," and scores[one] >= scores[","]]
    return rivals[0] if rivals and _commas_are_decimal(lines, decimal, channel_count) else best


def _score(lines: list[str], separator: str) -> int:
    if separator != _ONE_COLUMN and not any(separator in line for line in lines):
        return 0
    digit_count = 0
    for line in lines:
        cells = line.split() if separator == " " else split_line(line, separator)
        values = list(filter(is_value, tidy(cells)))
        # Spaces also part the words of a note, and the numbers among those say nothing.
        if separator != " " or 2 * len(values) >= len(cells):
            digit_count += sum(map(str.isdecimal, "".join(values)))
    return digit_count


def _commas_are_decimal(lines: list[str], decimal: str | None, channel_count: int) -> bool:
    """Decide for lines that are one number each, and as well several that commas part."""
    if decimal is not None:
        return decimal == "comma"
    as_one = {index for index, line in enumerate(lines) if all(map(split_number, line.split()))}
    pairs = {at: two.groups() for at, two in enumerate(map(_TWO_NUMBERS.fullmatch, lines)) if two}
    numeric = sorted(as_one | set(pairs))
    if not numeric or (lines[0] == ",0" and len(pairs) == len(lines) - 1):  # the header of a pandas Series
        return False
    # Two commas in a number could only group millions, and then the header has fewer cells than the rows.
    comma_count = max(max(word.count(",") for word in lines[index].split()) for index in numeric)
    if comma_count > 1:
        return bool(numeric[0]) and all(line.count(",") < comma_count for line in lines[: numeric[0]])
    # No number ends with its decimal comma.
    if 2 * sum(", " in lines[index].expandtabs() + " " for index in numeric) >= len(numeric):
        return False
    # 1.004,483 may be a number with grouped thousands, but 0.004,483 cannot.
    only_two = [index for index in pairs if not split_number(lines[index].strip())]
    if only_two and len(pairs) == len(numeric) and 2 * sum("." in lines[one] for one in pairs) > len(pairs):
        return False
    if any(left == "-0" or has_leading_zero(right) for left, right in pairs.values()):
        return True
    if numeric[0]:
        return not _names_two_columns(lines[numeric[0] - 1]) or not pairs
    if len(pairs) < len(numeric):
        return True
    if not any("." in left + right for left, right in pairs.values()):
        wholes = [int(left) for left, _ in pairs.values()]
        if all(later > earlier for earlier, later in pairwise(wholes)):
            return False
        if np.median(np.abs(wholes)) <= 1:
            return True
    if channel_count:  # as the lines above the table state it
        return channel_count == 1
    raise InputError(
        f"{quote(lines[0]) if is_harmless(lines[0]) else 'its first line'} may be one number or two: "
        f"give {spell('decimal', 'comma')} for one, or {spell('decimal', 'point')} for two"
    )


def _names_two_columns(line: str) -> bool:
    """A header over two columns has a comma too, and not merely before a unit."""
    cells = tidy(split_line(line, ","))
    if len(cells) != 2 or line.startswith("#"):
        return False
    return not known_unit(cells[1]) or role_of(cells[0]) in ("time", "counter") or bool(known_unit(cells[0]))


def _row_as_column(rows: list[Row]) -> list[Row]:
    """Turn a file that is one long row of numbers, perhaps under a title, into a column."""
    filled = [row for row in rows if any(row[1])]
    if not filled:
        return rows
    *titles, (line, cells) = filled
    is_alone = all(2 * len(title) < len(cells) and not all(map(is_value, title)) for _, title in titles)
    if len(cells) < 3 or not is_alone or not all(split_number(cell) for cell in cells[:MOST_COLUMNS] if cell):
        return rows
    return [*titles, *((line, [cell]) for cell in cells)]


def find_encoding(sample: bytes, stated: str | None, reading: Reading) -> str:
    """Return the encoding of the text that starts with `sample`. A byte-order mark outranks `stated`."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if sample.startswith(mark))
    if encoding := next(marked, stated) or _wide_encoding(sample):
        if not _decodes(sample, encoding):
            raise InputError(f"it is not {encoding} text: give its encoding with {spell('encoding')}")
        return encoding
    if sum(map(sample.rstrip(b"\0").count, _CONTROL_CODES)) > (1 - _TEXT_SHARE) * len(sample):
        raise InputError(
            "it is neither text nor one of the formats that are read, such as a recorder's log, EDF, BDF, "
            "WFDB (give the .hea file) or xlsx"
        )
    return "utf-8" if _is_mostly_utf8(sample) else _find_code_page(sample, reading)


def _is_mostly_utf8(sample: bytes) -> bool:
    """A stray byte, pasted from elsewhere, should not garble all the other letters."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    stray_count, foreign_count = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
    return stray_count * _LETTERS_PER_STRAY_BYTE <= foreign_count - stray_count


def _decodes(sample: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(sample)
    except UnicodeError:
        return False
    return True


def _wide_encoding(sample: bytes) -> str | None:
    """Digits and separators in UTF-16 have a zero in every other byte."""
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) < len(sample) / 4 or min(even, odd) > len(sample) / 100:
        return None
    encoding = "utf-16-le" if odd > even else "utf-16-be"
    is_text = sample.decode(encoding, errors="ignore").translate(dict.fromkeys(b"\t\r\n")).isprintable()
    return encoding if is_text else None


def _find_code_page(sample: bytes, reading: Reading) -> str:
    """Prefer the code page in which known names and units appear: a header is too short for statistics."""
    foreign = b"\n".join(line for line in sample.splitlines() if not line.isascii())[:_MOST_BYTES_TRIED]
    others = [*_CYRILLIC, *(page for page in _EAST_ASIAN if _decodes(foreign, page))]
    known = {page: _known_letters(foreign.decode(page, errors="replace")) for page in (*_WESTERN, *others)}
    if known[best := max(known, key=known.__getitem__)]:
        return best
    # Western words have a few accented letters among plain ones.
    if words := re.findall(rb"(?<![\x40-\xff])(?:[\x80-\xff][\x40-\xff]){2}[\x40-\xff]*", foreign):
        from charset_normalizer import from_bytes

        match = from_bytes(b" ".join(words), cp_isolation=others).best()
        best = match.encoding if match else best
    reading.warn(
        f"The text is not Unicode and was read as {best}. If words look wrong, give {spell('encoding')}."
    )
    return best


def _known_letters(text: str) -> int:
    """Count the letters of those known names and units that are not plain ASCII."""
    found = {"".join(letters) for is_word, letters in groupby(text, str.isalpha) if is_word}
    foreign = [word for word in found if len(word) > 1 and not word.isascii()]
    return sum(len(word) for word in foreign if role_of(word) or known_unit(word) or is_known_name(word))

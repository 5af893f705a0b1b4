"""LabChart's text export: blocks of rows, each under its own header, with comments at the ends of rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.makers.assembly import Wave, chosen_part, stamped_grid, stated_grid, wave_recording
from cardiorec.formats.makers.text import decimal_mark, head_text, number, time_after
from cardiorec.formats.reading import DAY_S, Format, Reading, check_duration, check_limit
from cardiorec.formats.table.numbers import first_block, joined, line_blocks, read_numbers, value_at
from cardiorec.formats.table.sampling import Grid
from cardiorec.formats.table.text import open_text
from cardiorec.formats.vocabulary import MILLIVOLTS, SECONDS, clean_unit
from cardiorec.recording import LazySamples, Marker, Recording

_SIGNATURE = lazy_pattern(r"(?s)\s*Interval=\t.*\nChannelTitle=\t")
_HEADER_LINE = lazy_pattern(r"(?m)^([A-Za-z]+)=(.*)\n")
_COMMENT = lazy_pattern(r"#(?:\*|\d+) ?([^#]*)")
_SPREADSHEET_ZERO = datetime(1899, 12, 30)
_MOST_BLOCKS = 500  # each holds a temporary file open
_UNKNOWN_PAUSE_S = 1.0  # enough that no beat is counted across it


@dataclass
class _Block:
    header: dict[str, list[str]]
    columns: list[LazySamples] = field(default_factory=list)
    stamps: LazySamples | None = None
    first_column: int = 0
    comments: list[tuple[int, str]] = field(default_factory=list)  # by row

    def cell(self, key: str, index: int = 0) -> str:
        return [*self.header.get(key, [])[index:], ""][0].strip()

    @property
    def layout(self) -> list[object]:
        units = [text.partition(" ")[2] for text in self.header.get("Range", [])]
        return [units, *(self.header.get(key) for key in ("Interval", "ChannelTitle", "UnitName"))]

    @property
    def start_s(self) -> float:
        return number(self.cell("ExcelDateTime")) * DAY_S


def read_labchart(path: Path, reading: Reading) -> Recording:
    blocks = _read_blocks(path, reading)
    index = chosen_part([f"block {one + 1}" for one in range(len(blocks))], reading)
    if index is not None:
        blocks = [blocks[index]]
    elif others := [str(one) for one, block in enumerate(blocks, 1) if block.layout != blocks[0].layout]:
        reading.warn(
            f"Blocks with other channels were left out: {', '.join(others)}. {spell('sheet')} reads one."
        )
        blocks = [block for block in blocks if block.layout == blocks[0].layout]
    grid, first = _lay_out(blocks, reading), blocks[0]
    waves, markers, first_row = [], [], 0
    for place in range(len(first.columns)):
        samples = joined([block.columns[place] for block in blocks])
        name, unit = first.cell("ChannelTitle", place), _unit(first, place)
        waves.append(Wave(name, samples, grid, unit, column=first.first_column + place + 1))
    times_s = grid.row_times_s()
    for block in blocks:
        markers += [Marker(value_at(times_s, first_row + row), text) for row, text in block.comments]
        first_row += block.columns[0].count
    start = time_after(round(first.start_s, 3), _SPREADSHEET_ZERO)
    return wave_recording(waves, reading, "LabChart", start, markers)


def _pieces(path: Path, reading: Reading) -> Iterator[tuple[int, dict[str, list[str]], int, str]]:
    """Yield each run of rows, after its block's number, its header and its first line's number."""
    header: dict[str, list[str]] = {}
    count, line = 0, 1
    with open_text(path, reading) as file:
        for text in line_blocks(file, reading):
            parts = _HEADER_LINE.split(text) if "=" in text else [text]
            for place in range(0, len(parts), 3):
                if parts[place].strip():
                    yield count, header, line, parts[place]
                line += parts[place].count("\n")
                if place + 1 < len(parts):
                    if parts[place + 1] == "Interval":
                        header, count = {}, count + 1
                        check_limit("the number of blocks", count, _MOST_BLOCKS)
                    header[parts[place + 1]] = parts[place + 2].rstrip().split("\t")[1:]
                    line += 1


def _read_blocks(path: Path, reading: Reading) -> list[_Block]:
    blocks = []
    for _, pieces in groupby(_pieces(path, reading), lambda piece: piece[0]):
        _, header, line, text = next(pieces)
        block = _Block(header)
        _read_rows(block, text, (piece[3] for piece in pieces), line, reading)  # noqa: B031
        blocks.append(block)
    if not blocks:
        raise InputError("it holds no rows of values")
    return blocks


def _read_rows(block: _Block, first: str, rest: Iterator[str], line: int, reading: Reading) -> None:
    def without_comments() -> Iterator[str]:
        row_count = 0
        for text in chain([first], rest):
            if "#" not in text and not re.search(r"(^|\n)\s*\n", text):
                row_count += text.count("\n")
                yield text
                continue
            rows = [row.partition("#") for row in text.split("\n")[:-1]]
            for values, mark, comments in rows:
                row_count += bool(values.strip())
                texts = _COMMENT.findall(mark + comments) if row_count else []
                block.comments += [(row_count - 1, one.strip()) for one in texts]
            yield "".join(f"{values}\n" for values, _, _ in rows)

    # The time and the date are optional columns before the channels.
    row = first.lstrip("\n").partition("\n")[0].partition("#")[0].rstrip()
    separator, count = "\t" if "\t" in row else " ", len(block.header.get("ChannelTitle", []))
    cells = row.split(separator.strip(" ") or None)
    block.first_column = len(cells) - count
    if block.first_column < 0 or not count:
        raise InputError(f"line {line} does not have a value for each channel under ChannelTitle")
    has_times = block.first_column == 1 and np.isfinite(number(cells[0]))
    wanted = range(0 if has_times else block.first_column, len(cells))
    mark = decimal_mark(re.sub(r"#.*", "", first), separator)
    columns = read_numbers(without_comments(), separator, list(wanted), reading, mark=mark, first_line=line)
    block.stamps, block.columns = columns[0] if has_times else None, columns[-count:]


def _grid_of(block: _Block, reading: Reading) -> Grid:
    size, _, unit = block.cell("Interval").partition(" ")
    step_s, count = number(size) * SECONDS.get(clean_unit(unit) or "", np.nan), block.columns[0].count
    if not step_s > 0:
        raise InputError("it states no usable Interval")
    if block.stamps is not None:
        span_s = value_at(block.stamps, count - 1) - value_at(block.stamps, 0)
        if abs(span_s / step_s - (count - 1)) > 0.5:  # rows are missing, or were thinned out
            return stamped_grid(block.stamps, 1, [], reading)
    return stated_grid(round(1 / step_s, 9), count, reading)


def _lay_out(blocks: list[_Block], reading: Reading) -> Grid:
    """Put each block at its own start, with a gap before it."""
    grids = [_grid_of(block, reading) for block in blocks]
    rate_hz, row_count, end = grids[0].rate_hz, 0, 0
    for index, (block, grid) in enumerate(zip(blocks, grids, strict=True)):
        if abs(grid.rate_hz / rate_hz - 1) > 0.01:
            raise InputError(
                f"its blocks differ in their rates: choose one with {spell('sheet')}, by its number"
            )
        start_s = block.start_s - blocks[0].start_s if index else 0.0
        if index and not start_s * rate_hz > end:
            start_s = end / rate_hz + _UNKNOWN_PAUSE_S
            reading.warn("The time between LabChart's blocks is not stated, and was taken as 1 s.")
        check_duration(start_s)
        place = round(start_s * rate_hz)
        grids[index] = replace(grid, first_rows=grid.first_rows + row_count, places=grid.places + place)
        row_count, end = row_count + block.columns[0].count, place + int(grid.places[-1] + grid.counts[-1])
    parts = zip(*((grid.first_rows, grid.places, grid.counts) for grid in grids), strict=True)
    first_rows, places, counts = map(np.concatenate, parts)
    return Grid(rate_hz, first_rows, places, counts)


def _unit(block: _Block, place: int) -> str | None:
    if (stated := block.cell("UnitName", place)) not in ("", "*"):
        return clean_unit(stated)
    size, _, text = block.cell("Range", place).partition(" ")
    unit, values = clean_unit(text), np.abs(first_block(block.columns[place]))
    largest = values[np.isfinite(values)].max(initial=0)
    # Values that would fit the range in the next larger unit too leave the unit open.
    return unit if unit not in MILLIVOLTS or number(size) / 1000 < largest <= number(size) * 1.1 else None


FORMAT = Format(
    "LabChart text",
    (),
    lambda path, head: bool(_SIGNATURE.match(head_text(head))),
    read_labchart,
    is_table=True,
)

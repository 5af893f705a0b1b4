"""AcqKnowledge's text export: the step, each channel's name and unit, then a column for each."""

import re
from itertools import chain
from pathlib import Path

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.makers.assembly import Wave, stated_grid, wave_recording
from cardiorec.formats.makers.text import decimal_mark, head_text, number, time_in
from cardiorec.formats.reading import HEAD_BYTES, MOST_CHANNELS, Format, Reading, check_limit, quote
from cardiorec.formats.table.numbers import line_blocks, read_numbers, value_at
from cardiorec.formats.table.text import open_text
from cardiorec.formats.vocabulary import clean_unit
from cardiorec.recording import Recording

_SIGNATURE = lazy_pattern(r'(?m)^"?([\d.,]+(?:[eE][-+]?\d+)?) msec/sample.*\n"?(\d{1,9}) channels?\W*?\n')
_COLUMN = lazy_pattern(r"CH\d+")
_MOST_TITLE_LINES = 100


def read_biopac_text(path: Path, reading: Reading) -> Recording:
    with open_text(path, reading) as file:
        title = ""
        for _ in range(_MOST_TITLE_LINES):
            title += file.readline(HEAD_BYTES)
            if stated := _SIGNATURE.search(title):
                break
        if not stated or not number(stated[1]) > 0:
            raise InputError("it states no usable step between samples")
        check_limit("the number of channels", count := int(stated[2]), MOST_CHANNELS)
        labels = [file.readline(HEAD_BYTES).strip('\n\t ,;"') for _ in range(2 * count)]
        header, counts = (file.readline(reading.limits.line_characters) for _ in range(2))
        separator = next((one for one in "\t;," if one in header), " ")
        cells = header.split(separator.strip(" ") or None)
        columns = [index for index, cell in enumerate(cells) if _COLUMN.fullmatch(cell.strip('\n "'))]
        if len(columns) != count or not count:
            raise InputError(
                f"it announces {count} channels, and has a heading such as CH1 for {len(columns)}"
            )
        # The row that counts each channel's samples is optional. It has no time, and no count is small.
        has_counts = re.fullmatch(r"[\s,;]*(\d{2,}( samples)?([\s,;]+|$))+", counts[:HEAD_BYTES])
        blocks = line_blocks(file, reading)
        first = ("" if has_counts else counts) + next(blocks, "")
        values = read_numbers(
            chain([first], blocks),
            separator,
            columns,
            reading,
            mark=decimal_mark(first, separator),
            first_line=title.count("\n") + 2 * count + 2 + bool(has_counts),
        )
    row_count, waves = values[0].count, []
    if has_counts and (longest := max(map(number, re.findall(r"\d+", counts)))) > row_count:
        reading.warn(f"The file announces {longest:g} samples, and holds {row_count}.")
    grid = stated_grid(1000 / number(stated[1]), row_count, reading)
    for name, unit, column, samples in zip(labels[::2], labels[1::2], columns, values, strict=True):
        # A slower channel that was not spread over the rows ends half-way, or sooner.
        if np.isnan(value_at(samples, row_count * 3 // 4)) and np.isnan(value_at(samples, row_count - 1)):
            reading.warn(f"{quote(name)} was left out, as its rate is unclear. The .acq file states it.")
        else:
            waves.append(
                Wave(name or cells[column].strip(), samples, grid, clean_unit(unit), column=column + 1)
            )
    recorded = re.search(r"Recording on: ([-\d]+ [\d:.]+)", title)
    return wave_recording(waves, reading, "BIOPAC", recorded and time_in(recorded[1]))


FORMAT = Format(
    "BIOPAC text",
    (),
    lambda path, head: bool(_SIGNATURE.search(head_text(head))),
    read_biopac_text,
    is_table=True,
)

"""Shimmer Consensys tables: headings such as Shimmer_B64E_ECG_LL-RA_24BIT_CAL, above a row of units."""

import re
from datetime import UTC
from functools import lru_cache
from itertools import chain
from pathlib import Path

from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.makers.assembly import Wave, stamped_grid, wave_recording
from cardiorec.formats.makers.text import cells_in, decimal_mark, head_text, time_after, time_in
from cardiorec.formats.reading import Format, Reading
from cardiorec.formats.table.numbers import line_blocks, read_numbers, value_at
from cardiorec.formats.table.text import open_text
from cardiorec.formats.vocabulary import clean_unit
from cardiorec.recording import Kind, Recording

_TIME = r"_Timestamp(?:Sync)?_(?:Formatted)?Unix_CAL"
_SIGNATURE = lazy_pattern(rf'(?:"?sep=.*\n)?.*{_TIME}"?([\t;,]).*\n(?:.*[\t;,])?"?(?:ms|yyyy)')
_FORMATTED = lazy_pattern(r'"?(\d{4}/\d\d/\d\d \d\d:\d\d):(\d\d)[.,](\d{3})"?')
# Status bytes, and the rates and intervals that Consensys works out, have ECG or PPG in their names too.
_KINDS: dict[Kind, str] = {
    "ecg": r"_ECG_(L[AL]|Vx)[-_](RA|LA|RL)_(\d\dBIT_)?CAL$",
    "respiration": r"_ECG_RESP_(\d\dBIT_)?CAL$",
    "pulse": r"_PPG_A\d+_CAL$",
}


def read_shimmer(path: Path, reading: Reading) -> Recording:
    with open_text(path, reading) as file:
        lines = [file.readline(reading.limits.line_characters) for _ in range(2)]
        lines += [file.readline(reading.limits.line_characters)] if "sep=" in lines[0] else []
        if not (signature := _SIGNATURE.match("".join(lines))):
            raise InputError(f"it has no Shimmer headings: check {spell('encoding')}")
        headings, units = (cells_in(line.rstrip("\n"), signature[1]) for line in lines[-2:])
        clock = next((place for place, heading in enumerate(headings) if re.search(_TIME, heading)), 0)
        columns = [place for place, heading in enumerate(headings) if heading and "Timestamp" not in heading]
        is_formatted, blocks = "Formatted" in headings[clock], line_blocks(file, reading)
        blocks = (_FORMATTED.sub(_as_milliseconds, block) for block in blocks) if is_formatted else blocks
        first = next(blocks, "")
        stamps, *values = read_numbers(
            chain([first], blocks),
            signature[1],
            [clock, *columns],
            reading,
            mark=decimal_mark(first, signature[1]),
            first_line=len(lines) + 1,
        )
    grid, waves = stamped_grid(stamps, 1e-3, values, reading), []
    for column, samples in zip(columns, values, strict=True):
        kinds = [kind for kind, pattern in _KINDS.items() if re.search(pattern, headings[column])]
        unit = clean_unit(units[column]) if column < len(units) else None
        waves.append(
            Wave(headings[column], samples, grid, unit, kinds[0] if kinds else "other", column=column + 1)
        )
    start = time_after(value_at(stamps, 0) / 1000)
    return wave_recording(
        waves, reading, "Shimmer", start.replace(tzinfo=None) if start and is_formatted else start
    )


def _as_milliseconds(stamp: re.Match[str]) -> str:
    minute_s = _minute_s(stamp[1])
    return stamp[0] if minute_s is None else f"{minute_s + int(stamp[2])}{stamp[3]}"


@lru_cache(maxsize=1)
def _minute_s(text: str) -> int | None:
    moment = time_in(text, "%Y/%m/%d %H:%M")
    return int(moment.replace(tzinfo=UTC).timestamp()) if moment else None


FORMAT = Format(
    "Shimmer", (), lambda path, head: bool(_SIGNATURE.match(head_text(head))), read_shimmer, is_table=True
)

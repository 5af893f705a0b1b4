"""Elite HRV: a file named after its start, with an interval in whole milliseconds on each line."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from cardiorec.core.errors import spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.makers.text import head_text, time_in
from cardiorec.formats.reading import Format, Reading
from cardiorec.formats.table.bare import look_like_intervals
from cardiorec.formats.table.read import read_recording
from cardiorec.recording import Recording

_NAME = lazy_pattern(r"\d{4}-\d\d-\d\d[ _]\d\d-\d\d-\d\d")
_INTERVALS_MS = (250, 2000)  # 30 to 240 bpm
_SMOOTH_STEPS = 0.2  # the correlation of each step with the next


def is_elite_hrv(path: Path, head: bytes) -> bool:
    """A serial log may be named so too, which is why the numbers must agree."""
    if not _NAME.match(path.name):
        return False
    lines = head_text(head).split()[:-1]
    if len(lines) < 3 or not all(re.fullmatch(r"[0-9]{1,6}", line) for line in lines):
        return False
    values = np.array(lines, np.float64)
    (low, high), steps = np.percentile(values, [5, 95]), np.diff(values)
    # In exercise, intervals are as smooth as a wave. But a wave's steps follow each other, and theirs do not.
    is_rough = steps[1:] @ steps[:-1] < _SMOOTH_STEPS * (steps @ steps)
    fits = _INTERVALS_MS[0] <= low and high <= _INTERVALS_MS[1]
    return bool(fits and is_rough) or look_like_intervals(values, is_named_so=True)


def read_elite_hrv(path: Path, reading: Reading) -> Recording:
    if reading.options.rate is not None or reading.options.chosen_channels:
        return read_recording(path, reading)
    reading.warn(
        f"The numbers were read as Elite HRV's intervals. If they are samples, give {spell('rate')}."
    )
    recording = read_recording(path, reading.with_options(columns={"intervals": 1}))
    start = time_in(path.name[:19].replace("_", " "), "%Y-%m-%d %H-%M-%S")
    return replace(recording, device="Elite HRV", start_time=start)


FORMAT = Format("Elite HRV", (), is_elite_hrv, read_elite_hrv, is_table=True)

"""The load of an exercise test: from a stated ramp, a column, or markers."""

import re

import numpy as np

from cardiorec.recording import Recording, Series

_WATTS = re.compile(r"(?<![\w.,-])(\d{1,4}(?:[.,]\d{1,2})?) ?(?:w|watts?|вт)(?![\w/])", re.IGNORECASE)


def load_in_marker(text: str) -> float | None:
    """Return the watts in a marker such as "100 W"."""
    found = _WATTS.search(text)
    return float(found[1].replace(",", ".")) if found else None


def measured_load(recording: Recording) -> Series | None:
    """Each load holds until the next."""
    column = recording.series.get("load_w")
    if column is not None and (column.values > 0).any():
        return column
    marked = sorted(
        (marker.time_s, load_w)
        for marker in recording.markers
        if (load_w := load_in_marker(marker.text)) is not None
    )
    return Series(*np.array(marked).T) if any(load_w for _, load_w in marked) else None


def stated_load(ramp: tuple[float, float, float], end_s: float) -> Series:
    """One value a second, up to the end of the loaded part."""
    start_s, first_w, w_per_min = ramp
    time_s = np.arange(start_s, max(end_s, start_s + 1))
    return Series(time_s, first_w + w_per_min * (time_s - start_s) / 60)


def load_at(load: Series | None, time_s: float | None) -> float | None:
    if load is None or time_s is None or time_s < load.time_s[0]:
        return None
    return float(load.values[np.searchsorted(load.time_s, time_s, side="right") - 1])

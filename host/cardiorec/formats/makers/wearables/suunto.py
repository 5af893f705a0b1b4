"""Suunto's logs: Moveslink's .sml, and the app's JSON. Heart rates are in Hz, and intervals in ms."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.makers.assembly import measured, series_recording, steady_times
from cardiorec.formats.makers.text import are_whole, head_text, number, seconds_between, time_in, whole_text
from cardiorec.formats.reading import Format, Reading
from cardiorec.formats.xml_files import read_elements, root_tag
from cardiorec.recording import Recording, Series, SeriesName

_JSON = lazy_pattern(r'(?s)\s*\{.*("DeviceLog"\s*:|suunto\\?/sml)')
_Entry = tuple[str, dict[str, Any]]  # "Header", "Sample" or "R-R", and its fields


def _xml_entries(path: Path, reading: Reading) -> Iterator[_Entry]:
    for element in read_elements(path, reading, ["Header", "Sample", "R-R"]):
        fields = {child.tag: child.text for child in element}
        yield element.tag, fields | {"Avg": element.findtext("HR/Avg")}


def _json_entries(path: Path, reading: Reading) -> Iterator[_Entry]:
    """The app's own files wrap each sample, and the intervals since the last one, in "Attributes"."""
    log = json.loads(whole_text(path, reading))
    log = log.get("DeviceLog", log)
    yield from ((name, log[name]) for name in ("Header", "R-R") if name in log)
    for sample in log.get("Samples", []):
        wrapped = sample.get("Attributes", {"suunto/sml": {"Sample": sample}})
        wrapped = json.loads(wrapped) if isinstance(wrapped, str) else wrapped
        for name, fields in wrapped.get("suunto/sml", {}).items():
            if name in ("Sample", "R-R"):
                yield name, {**fields, "UTC": sample.get("TimeISO8601")}


def read_suunto(path: Path, reading: Reading) -> Recording:
    with path.open("rb") as file:
        is_json = head_text(file.read(64)).lstrip().startswith("{")
    intervals_ms: list[float] = []
    samples, start, stated = [], None, []
    try:
        for name, fields in (_json_entries if is_json else _xml_entries)(path, reading):
            if name == "R-R":
                listed = fields.get("Data") or fields.get("IBI") or []
                intervals_ms += map(
                    number, listed.replace(",", " ").split() if isinstance(listed, str) else listed
                )
            elif name == "Header":
                start, stated = time_in(str(fields.get("DateTime"))), [(60 * number(fields.get("Avg")), 1.0)]
            elif number(fields.get("HR")) > 0:
                samples.append(
                    (time_in(str(fields.get("UTC"))), number(fields.get("Time")), number(fields["HR"]))
                )
    except InputError:
        raise
    except (ValueError, AttributeError, TypeError, RecursionError):
        raise InputError("it is not a whole Suunto log: export it again, or as FIT") from None
    series: dict[SeriesName, Series] = {}
    if samples:
        first = next((moment for moment, _, _ in samples if moment), None)
        stamps_s = [
            seconds_between(first, moment) if first and moment else one_s for moment, one_s, _ in samples
        ]
        times_s = steady_times(np.array(stamps_s), reading, are_in_order=False)
        rates = [60 * rate_hz for _, _, rate_hz in samples]
        series["heart_rate"] = measured("heart_rate", times_s - np.fmin.reduce(times_s), rates)
        start = start or first
    if intervals_ms:
        values_s = np.array(intervals_ms) / 1000
        values_s[~are_whole(values_s >= 0, "intervals", reading)] = np.nan
        ends_s = np.cumsum(np.nan_to_num(values_s, nan=np.nanmedian(values_s)))
        series["interval_s"] = measured("interval_s", ends_s, values_s)
    return series_recording(series, "Suunto", start, stated=stated)


FORMAT = Format(
    "Suunto",
    (".sml",),
    lambda path, head: root_tag(head_text(head)) == "sml" or bool(_JSON.match(head_text(head))),
    read_suunto,
)

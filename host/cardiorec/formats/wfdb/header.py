"""The header of a WFDB record."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.channels import decode_field
from cardiorec.formats.reading import (
    LARGEST_HEADER_BYTES,
    MOST_CHANNELS,
    MOST_SEGMENTS,
    check_limit,
    check_signal,
    quote,
)
from cardiorec.formats.vocabulary import clean_unit
from cardiorec.recording import UNKNOWN_DAY

NO_FILE = "~"
_NUMBER = r"[-+]?(?:\d{1,30}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,2})?"
_RECORD_LINE = lazy_pattern(
    rf"[^\s/]+(?:/(?P<segments>\d{{1,30}}))?\s+(?P<signals>\d{{1,30}})"
    rf"(?:\s+(?P<rate>{_NUMBER})(?:/\S+)?(?:\s+(?P<frames>\d{{1,30}})(?:\s+(?P<start>.*))?)?)?"
)
_SIGNAL_LINE = lazy_pattern(
    r"(?P<file>\S+)\s+(?P<format>\d{1,3})(?:x(?P<per_frame>\d{1,30}))?(?::(?P<skew>\d{1,9}))?(?:\+(?P<offset>\d{1,15}))?"
    rf"(?:\s+(?P<gain>{_NUMBER})(?:\((?P<baseline>-?\d{{1,18}})\))?(?:/(?P<unit>\S*))?"
    r"(?:\s+\d+(?:\s+(?P<zero>-?\d{1,18})(?:\s+-?\d+){0,3})?)?(?:\s+(?P<name>.*))?)?"
)
_SEGMENT_LINE = lazy_pattern(r"(\S+)\s+(\d{1,30})")
_START = lazy_pattern(
    r"(?:(\d{1,2}):)?(\d{1,2}):(\d{1,2})(?:\.(\d{1,6})\d*)?(?:\s+(\d{1,2})/(\d{1,2})/(\d{1,4}))?"
)
_UNCALIBRATED_GAIN = 200.0  # what WFDB's own programs divide by


@dataclass(frozen=True)
class WfdbSignal:
    name: str
    file_name: str
    format: int
    per_frame: int
    skew_frames: int
    offset_bytes: int
    gain: float
    baseline: int
    unit: str | None


@dataclass(frozen=True)
class WfdbHeader:
    path: Path
    frame_rate_hz: float
    frame_count: int  # 0 when not stated
    start_time: datetime | None
    signals: list[WfdbSignal]
    segments: list[tuple[str, int]]  # names and numbers of frames
    comments: list[str]


def read_header(path: Path, rate_hz: float | None) -> WfdbHeader:
    """`rate_hz` serves where the header states none."""
    check_limit("the size of the header in bytes", path.stat().st_size, LARGEST_HEADER_BYTES)
    texts = [decode_field(line) for line in path.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines()]
    lines = [text for text in texts if text and not text.startswith("#")]
    record = _match(_RECORD_LINE, lines[0] if lines else "", "record")
    check_limit("the number of channels", int(record["signals"]), MOST_CHANNELS)
    rate_hz = float(record["rate"]) if record["rate"] else rate_hz
    if rate_hz is None:
        raise InputError(f"the header states no sampling rate: give it with {spell('rate')}")
    if rate_hz <= 0:
        raise InputError(f"the header states a sampling rate of {record['rate']!r}")
    frame_count = int(record["frames"] or 0)
    check_signal(rate_hz, frame_count)

    expected = int(record["segments"] or record["signals"])
    check_limit("the number of segments", expected, MOST_SEGMENTS)
    if len(lines) <= expected:
        raise InputError(
            f"the header announces {expected} signals or segments, but describes {len(lines) - 1}"
        )
    described = lines[1 : expected + 1]
    segments = [_parse_segment(line) for line in described] if record["segments"] else []
    signals = [] if segments else [_parse_signal(line, number) for number, line in enumerate(described, 1)]
    for signal in signals:
        check_signal(rate_hz * signal.per_frame, frame_count * signal.per_frame)
    check_signal(rate_hz, sum(count for _, count in segments))
    comments = [text.lstrip("# ") for text in texts if text.startswith("#")]
    return WfdbHeader(
        path, rate_hz, frame_count, _parse_start(record["start"] or ""), signals, segments, comments
    )


def _match(pattern: re.Pattern[str], line: str, what: str) -> re.Match[str]:
    found = pattern.fullmatch(line)
    if found is None:
        raise InputError(f"{quote(line)} is not a WFDB {what} line")
    return found


def _parse_segment(line: str) -> tuple[str, int]:
    segment = _match(_SEGMENT_LINE, line, "segment")
    return _beside_header(segment[1]), int(segment[2])


def _parse_signal(line: str, number: int) -> WfdbSignal:
    signal = _match(_SIGNAL_LINE, line, "signal")
    gain = float(signal["gain"] or 0)
    return WfdbSignal(
        name=(signal["name"] or "").rstrip(", ") or f"signal {number}",
        file_name=_beside_header(signal["file"]),
        format=int(signal["format"]),
        per_frame=int(signal["per_frame"] or 1) or 1,
        skew_frames=int(signal["skew"] or 0),
        offset_bytes=int(signal["offset"] or 0),
        gain=gain or _UNCALIBRATED_GAIN,
        baseline=int(signal["baseline"] or signal["zero"] or 0),
        # The format defines a calibrated signal without a unit as being in mV.
        unit=clean_unit(signal["unit"] or "mV") if gain else None,
    )


def _beside_header(name: str) -> str:
    if re.search(r"[/\\:]", name) or name in (".", ".."):
        raise InputError(f"the header names {quote(name)}, which is not a file in its own folder")
    return name


def _parse_start(text: str) -> datetime | None:
    start = _START.fullmatch(text)
    if start is None:
        return None
    hour, minute, second, day, month, year = (int(start[group] or 0) for group in (1, 2, 3, 5, 6, 7))
    microsecond = int((start[4] or "").ljust(6, "0"))
    if not (day or month or year):
        if not (hour or minute or second or microsecond):
            return None  # what WFDB's programs write for a start that is not known
        year, month, day = UNKNOWN_DAY.timetuple()[:3]
    try:
        return datetime(year, month, day, hour, minute, second, microsecond)
    except ValueError:
        return None


def header_beside(path: Path) -> Path | None:
    """Return the .hea file that has the same stem, or None if there is none."""
    headers = (path.with_suffix(suffix) for suffix in (".hea", ".HEA")) if path.name else ()
    return next((header for header in headers if header.is_file()), None)


def parts_of_record(path: Path) -> list[str]:
    """Return the names of the sample files and segments that a header lists."""
    try:
        header = read_header(path, rate_hz=1)
    except (InputError, OSError):
        return []  # the header stays in the list, and reading it tells what is wrong
    names = [signal.file_name for signal in header.signals] + [
        name + path.suffix for name, _ in header.segments
    ]
    return [name for name in names if name != path.name]

"""A log's header, checked."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from typing import Any, cast, get_args

from cardiorec._spec import frames, sections
from cardiorec.core.arrays import Floats
from cardiorec.core.errors import InputError
from cardiorec.formats.limits import HIGHEST_RATE_HZ
from cardiorec.recording import FrontEnd, Kind

_NONE = type(None)
_LARGEST_SCALE = 1e30


@dataclass(frozen=True)
class StoredChannel:
    section: int
    name: str
    kind: Kind
    step: int  # indexes from one sample to the next
    unit: str | None
    scale: float
    offset: float
    front_end: FrontEnd | None

    def to_units(self, counts: Floats) -> Floats:
        counts *= self.scale
        counts += self.offset
        return counts


@dataclass(frozen=True)
class LogHeader:
    device: str
    simulated: bool
    start_time: datetime | None
    mode: str
    rate_hz: int
    channels: tuple[StoredChannel, ...]


def parse_header(fields: dict[str, Any]) -> LogHeader:
    if fields.get("format") != frames.FORMAT_NAME:
        raise InputError("its header is not that of a cardiorec log")
    if (version := _field(fields, "version", int)) > frames.FORMAT_VERSION:
        raise InputError(f"it has version {version} of the log format: update cardiorec to read it")
    if (mode := fields.get("mode")) not in (frames.WAVEFORMS, frames.TREND):
        raise InputError(f"its header has the unknown mode {mode!r}")
    rate_hz = _number(fields, "rate_hz", 1, HIGHEST_RATE_HZ, int)
    channels = tuple(_channel(channel, rate_hz) for channel in _field(fields, "channels", list))
    if len({channel.section for channel in channels}) < len(channels):
        raise InputError("its header gives two channels the same section")
    source = _field(fields, "source", str, _NONE)
    device = f"cardiorec {_field(fields, 'device', str)}" + (f", playing {source}" if source else "")
    return LogHeader(device, _field(fields, "simulated", bool), _start_time(fields), mode, rate_hz, channels)


def _field(fields: Any, name: str, *kinds: type) -> Any:
    value = fields.get(name) if isinstance(fields, dict) else fields
    if not isinstance(fields, dict) or type(value) not in kinds:
        raise InputError(f"its header has {value!r:.40} for {name}")
    return value


def _number(fields: Any, name: str, lowest: float, highest: float, *kinds: type) -> Any:
    value = _field(fields, name, *(kinds or (int, float)))
    if value is not None and not lowest <= value <= highest:
        raise InputError(f"its header has {value!r:.40} for {name}")
    return value


def _channel(fields: Any, rate_hz: int) -> StoredChannel:
    kind = _field(fields, "kind", str)
    front_end = _field(fields, "front_end", dict, _NONE)
    return StoredChannel(
        section=_number(fields, "section", 0, sections.FILTERED - 1, int),
        name=_field(fields, "name", str),
        kind=cast(Kind, kind) if kind in get_args(Kind) else "other",
        step=_number(fields, "step", 1, rate_hz, int),
        unit=_field(fields, "unit", str, _NONE),
        scale=_number(fields, "scale", -_LARGEST_SCALE, _LARGEST_SCALE),
        offset=_number(fields, "offset", -_LARGEST_SCALE, _LARGEST_SCALE),
        front_end=None if front_end is None else _front_end(front_end),
    )


def _front_end(fields: dict[str, Any]) -> FrontEnd:
    def optional(name: str) -> Any:
        return _number(fields, name, 0, math.inf, int, float, _NONE)

    return FrontEnd(
        name=_field(fields, "name", str, _NONE) or "",
        high_pass_hz=optional("high_pass_hz"),
        high_pass_poles=_field(fields, "high_pass_poles", int, _NONE),
        high_pass_q=optional("high_pass_q"),
        low_pass_hz=optional("low_pass_hz"),
    )


def _start_time(fields: dict[str, Any]) -> datetime | None:
    start_s, offset_s = (_field(fields, name, int, _NONE) for name in ("start_unix_s", "utc_offset_s"))
    if start_s is None:
        return None
    try:
        return datetime.fromtimestamp(start_s, timezone(timedelta(seconds=offset_s)) if offset_s else UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError(f"its header has {start_s!r:.40} for start_unix_s") from None

"""Turning `AREA.NAME=VALUE` pairs into each analysis's settings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from cardiorec.core.errors import InputError
from cardiorec.ecg.options import EcgSettings
from cardiorec.exercise.options import ExerciseSettings
from cardiorec.pressure.findings import PressureSettings
from cardiorec.pulse.findings import PulseSettings
from cardiorec.respiration.findings import RespirationSettings
from cardiorec.rhythm.findings import RhythmSettings

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Settings:
    ecg: EcgSettings = field(default_factory=EcgSettings)
    pulse: PulseSettings = field(default_factory=PulseSettings)
    respiration: RespirationSettings = field(default_factory=RespirationSettings)
    rhythm: RhythmSettings = field(default_factory=RhythmSettings)
    pressure: PressureSettings = field(default_factory=PressureSettings)
    exercise: ExerciseSettings = field(default_factory=ExerciseSettings)


@dataclass(frozen=True)
class Setting:
    name: str
    value_type: Any
    default: Any
    description: str


def all_settings() -> Iterator[Setting]:
    for area, area_type in get_type_hints(Settings).items():
        types = get_type_hints(area_type)
        for entry in fields(area_type):
            description = entry.metadata.get("description", "")
            yield Setting(f"{area}.{entry.name}", types[entry.name], entry.default, description)


def parse_settings(changes: Mapping[str, object]) -> Settings:
    """Apply changes to the defaults. Each value has its setting's type, or is text that spells one."""
    known = {setting.name: setting for setting in all_settings()}
    by_area: dict[str, dict[str, object]] = {}
    for name, value in changes.items():
        if name not in known:
            hint = "".join(f"did you mean {near}? " for near in get_close_matches(str(name), known, 1))
            raise InputError(f"there is no setting {name!r}: {hint}`cardiorec settings` lists them")
        area, _, entry = name.partition(".")
        try:
            by_area.setdefault(area, {})[entry] = _convert(value, known[name].value_type)
        except (ValueError, TypeError, KeyError, OverflowError):
            raise InputError(f"{name} takes {describe_type(known[name].value_type)}, not {value!r}") from None
    defaults = Settings()
    return replace(
        defaults, **{area: replace(getattr(defaults, area), **new) for area, new in by_area.items()}
    )


def describe_type(value_type: Any) -> str:
    origin, members = get_origin(value_type), get_args(value_type)
    if origin is Literal:
        return " | ".join(map(str, members))
    if origin in (Union, UnionType):
        return " or ".join(map(describe_type, members))
    if origin is tuple:
        count = "values" if members[-1] is Ellipsis else f"{len(members)} values"
        return f"{count} with commas between, each {describe_type(members[0])}"
    names = {bool: "true | false", int: "a whole number", float: "a number", str: "text", NoneType: "none"}
    return names.get(value_type) or f"a {value_type.__name__}"


def _convert(value: Any, value_type: Any) -> Any:
    origin, members = get_origin(value_type), get_args(value_type)
    text = str(value).strip().lower()
    if origin in (Union, UnionType):
        return None if text == "none" and NoneType in members else _convert(value, members[0])
    if origin is tuple:
        items = [item for item in value.split(",") if item.strip()] if isinstance(value, str) else list(value)
        types = [members[0]] * len(items) if members[-1] is Ellipsis else members
        return tuple(_convert(item, item_type) for item, item_type in zip(items, types, strict=True))
    if origin is Literal:
        return {str(member).lower(): member for member in members}[text]
    if value_type is bool:
        return _TRUTH[text]
    if value_type in (int, float):
        number = value_type(text)
        if math.isnan(number):
            raise ValueError(text)
        return number
    if not isinstance(value, value_type):
        raise TypeError(value_type)
    return value

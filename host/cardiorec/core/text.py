"""Keeping users' text as text, in spreadsheets, file names and terminals."""

import math
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import date, time
from typing import Any

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@")
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text


def safe_file_name(text: str) -> str:
    """Return a name that stays inside its folder on every system."""
    name = re.sub(r"[^\w.-]+", "_", text)[:80].strip(".-_") or "unnamed"
    return f"_{name}" if _WINDOWS_DEVICES.match(name) else name


def one_line(text: str) -> str:
    """Replace line breaks and terminal control codes by spaces."""
    return "".join(character if character.isprintable() else " " for character in text)


def plain(value: Any) -> Any:
    """Return dicts, lists, text and finite numbers. NaN, infinity and NaT become None."""
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else str(value.astype("datetime64[s]"))
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        # Twelve digits hide the last bits, which differ between processors.
        return float(f"{value:.12g}") if math.isfinite(value) else None
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if is_dataclass(value):
        return {entry.name: plain(getattr(value, entry.name)) for entry in fields(value)}
    return value

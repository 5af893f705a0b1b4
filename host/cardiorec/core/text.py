"""Patterns for reading users' text, and keeping it as text in spreadsheets, file names and terminals."""

import re
from typing import Any, AnyStr, cast

_FORMULA_STARTS = ("=", "+", "-", "@")
_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|con(in|out)\$|(com|lpt)[\d¹²³]) *(\.|$)", re.IGNORECASE)
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*\\\x00-\x1f]|[. ]$')


class _Uncompiled:
    def __init__(self, pattern: str | bytes, flags: int) -> None:
        self._arguments: tuple[Any, int] = pattern, flags

    def __getattr__(self, name: str) -> Any:
        found = vars(self)[name] = getattr(re.compile(*self._arguments), name)
        return found


def lazy_pattern(pattern: AnyStr, flags: int = 0) -> re.Pattern[AnyStr]:
    """As `re.compile`, but at the first use, since a file needs few of all the readers' patterns.

    Call its methods. The functions of `re` do not take it.
    """
    return cast("re.Pattern[AnyStr]", _Uncompiled(pattern, flags))


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text


def safe_file_name(text: str) -> str:
    """Return a name that stays inside its folder on every system."""
    return name_for_windows(re.sub(r"[^\w.-]+", "_", text)[:80].strip(".-_") or "unnamed")


def name_for_windows(name: str) -> str:
    """Change only what Windows forbids in a file's name, or takes for a device, as it does aux.txt."""
    return "_" * bool(_WINDOWS_DEVICES.match(name)) + _NOT_ON_WINDOWS.sub("_", name)


def one_line(text: str) -> str:
    """Replace line breaks and terminal control codes by spaces."""
    return "".join(character if character.isprintable() else " " for character in text)

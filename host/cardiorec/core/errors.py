"""Errors that the user can put right. Python is told the keyword, and the command line the flag."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

# The flags that are a keyword of the same name, with the values that a message may suggest after each.
_KEYWORD_VALUES = {
    "rate": r"\d[\d.e+]*(?<!\.)",
    "unit": "mV|uV|V|ms|s",
    "time-unit": "h|min|ms|us|ns|s",
    "date-order": "dmy|mdy|ymd",
    "decimal": "point|comma",
    **dict.fromkeys(("ecg", "pulse", "respiration", "person", "sheet", "encoding"), r"\d+"),
}
_OTHER_KEYWORDS = {
    "column": "columns=",
    "force": "force=True",
    "keep-patient": "keep_patient=True",
    "show-patient": "show_patient=True",
    "out": "folder",
    "from": "start=",
    "to": "stop=",
    "segment": "segments=",
    "segment-length": "segment_length=",
}
SETTING_FLAGS = {
    "sleep": "pressure.sleep",
    "loaded": "exercise.loaded_s",
    "ramp": "exercise.ramp",
    "sex": "exercise.sex",
    "age": "exercise.age_years",
    "calibration": "exercise.calibration",
}
# Quoted text is the user's own, and is matched first so that it is passed over.
_QUOTED_OR_FLAG = re.compile(
    r"""(?<!\w)('[^']*'|"[^"]*")|(?<![^\s(])--(?:column (?P<role>\w+)(?:=(?P<column>\w*)|(?= '))"""
    r"|(?P<flag>[a-z]+(?:-[a-z]+)*)(?![\w/]|\.\w)(?P<next> [\w.+]*\w)?)"
)


class CardiorecError(Exception):
    """Something that the user can put right: a file, an array, a setting or the recorder.

    The message names the cause, and the keyword that settles it where there is one.

    Examples
    --------
    >>> import cardiorec
    >>> try:
    ...     cardiorec.read("missing.edf")
    ... except cardiorec.CardiorecError as error:
    ...     print(error)
    missing.edf: there is no such file
    """

    _with_flags: str | None = None


class InputError(CardiorecError, ValueError):
    """A file, array or setting cannot be used as given."""


class DeviceError(CardiorecError):
    """The recorder is missing, silent or refused a command."""


class NotMeasurableError(CardiorecError):
    """A valid recording does not allow this analysis. The message is the reason shown in the results."""


@contextmanager
def naming_keywords() -> Iterator[None]:
    """Wrap a public call: messages are written with flags, and leave it with keywords in their place."""
    try:
        yield
    except CardiorecError as error:
        if error._with_flags is None:
            error._with_flags = str(error)
            error.args = (_QUOTED_OR_FLAG.sub(_as_keyword, error._with_flags),)
        raise


def _as_keyword(match: re.Match[str]) -> str:
    if role := match["role"]:
        return f"columns={{{role!r}: {_literal(match['column']) if match['column'] else '…'}}}"
    flag, following = match["flag"], match["next"] or ""
    if flag in _KEYWORD_VALUES:
        keyword = f"{flag.replace('-', '_')}="
        is_value = re.fullmatch(_KEYWORD_VALUES[flag], following.strip())
        return keyword + (_literal(following.strip()) if is_value else following)
    if flag in SETTING_FLAGS:
        return f"the setting {SETTING_FLAGS[flag]}{following}"
    return _OTHER_KEYWORDS[flag] + following if flag in _OTHER_KEYWORDS else match[0]


def _literal(value: str) -> str:
    return value if value[0].isdigit() else repr(value)


def describe_error(error: BaseException) -> str:
    """Say what went wrong, in words for a user of the command line."""
    if isinstance(error, CardiorecError):
        return error._with_flags or str(error)
    if isinstance(error, OSError):
        reason = error.strerror or str(error)
        return f"{error.filename}: {reason}" if error.filename else reason
    if isinstance(error, MemoryError):
        return "there is not enough memory"
    return f"a fault in cardiorec ({type(error).__name__}: {error})"

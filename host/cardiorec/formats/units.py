"""Units as people spell them, in English, German and Russian."""

import re

MILLIVOLTS = {"V": 1e3, "mV": 1.0, "µV": 1e-3, "nV": 1e-6}
SECONDS = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9}
MILLIMETRES_OF_MERCURY = {"mmHg": 1.0, "kPa": 7.50062}
PER_MINUTE = "/min"
HOURS_MINUTES, MINUTES_SECONDS, CLOCK = "hh:mm", "mm:ss", "hh:mm:ss"
FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}  # as East Asian keyboards type

# Matched after case folding, which turns the micro sign into Greek mu, and without spaces or dots.
_SPELLINGS = {
    "V": r"v|volts?|в|вольт",
    "mV": r"mv|millivolts?|мв",
    "µV": r"[uμ]v|mi[ck]rovolts?|мкв",
    "nV": r"nv|нв",
    "h": r"h|hours?|std|stunden?|ч|час(ы|ов)?",
    "min": r"mins?|minute[sn]?|мин(уты?)?",
    "s": r"s|se[ck]s?|seconds?|sekunden?|с|сек(унды?)?",
    "ms": r"ms|mse[ck]s?|millis|milliseconds?|millisekunden?|мс|мсек",
    "µs": r"[uμ]s|[uμ]sec|micros|microseconds?|мкс",
    "ns": r"ns|nanoseconds?|нс",
    "mmHg": r"mmhg|torr|ммртст|ммрт",
    "kPa": r"kpa|кпа",
    PER_MINUTE: r"(b|r|br)pm|(1|b|br|s|beats?|breaths?|schläge|atemzüge|уд|вд|дых|ударов)?(/|per|pro|в)"
    r"(min|minute|мин|минуту)|(min|мин)\^?[-−⁻][1¹]",
    "W": r"w|watts?|вт|ватт",
    HOURS_MINUTES: r"hh?:mm|чч:мм",
    MINUTES_SECONDS: r"mm?:ss(,?[szfm0]+)?|min:se?[ck]?|мм:сс|мин:сек",
    CLOCK: r"hh?:mm:ss(,?[szfm0]+)?|чч:мм:сс",
    "%": r"%",
}
_PATTERNS = {unit: re.compile(spellings) for unit, spellings in _SPELLINGS.items()}
_OTHER_UNITS = re.compile(
    r"-+|#|au|nu|adu|adc|counts?|units?|einheit|ед|l|ml|kg|hz|°c|ohm|\w{1,4}/\w{1,4}|[dmyjt/-]{6,}"
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]{}]*)[)\]}]\s*")
_BEFORE_UNIT = re.compile(r"\s+(?:in|в)\s+|\s*[,/_\s]\s*", re.IGNORECASE)
_LONGEST_LABEL = 200


def known_unit(text: str) -> str | None:
    """Return the standard spelling of a unit that the readers act on."""
    folded = _fold(text)
    return next((unit for unit, pattern in _PATTERNS.items() if pattern.fullmatch(folded)), None)


def is_unit(text: str) -> bool:
    is_bracketed = text.startswith(("(", "[")) and text.endswith((")", "]"))
    return is_bracketed or known_unit(text) is not None or bool(_OTHER_UNITS.fullmatch(_fold(text)))


def clean_unit(text: str) -> str | None:
    return known_unit(text) or text.strip("()[]{} ") or None


def split_label(label: str) -> tuple[str, str | None]:
    """Split a column's heading such as "ECG (mV)", "RR, ms" or "time_s" into name and unit."""
    label = " ".join(label[:_LONGEST_LABEL].translate(FULL_WIDTH).split())
    if bracketed := _BRACKETED.fullmatch(label):
        return bracketed[1], clean_unit(bracketed[2])
    for gap in _BEFORE_UNIT.finditer(label, 1):
        name, rest = label[: gap.start()], label[gap.end() :]
        unit = known_unit(label[gap.start() :]) or known_unit(rest)
        # In "Lead V" and "ECG V" the letter names a lead.
        if unit and not (unit == "V" and gap[0] in " _"):
            return name, unit
    return _split_dotted(label) if " " not in label else (label, None)


def _split_dotted(label: str) -> tuple[str, str | None]:
    """R turns spaces, brackets and slashes into dots: "HR (1/min)" becomes "HR..1.min."."""
    for dots in re.finditer(r"(?<=\w)\.\.?", label):
        rest, is_closed = label[dots.end() :].rstrip("."), label.endswith(".")
        unit = known_unit(rest.replace(".", "/")) or known_unit(rest)
        if (unit and unit != "V") or (is_closed and (unit or dots[0] == "..")):
            return label[: dots.start()], unit or rest.replace(".", "/") or None
    return label, None


def _fold(text: str) -> str:
    return re.sub(r"[\s.()\[\]{}]", "", text.casefold())

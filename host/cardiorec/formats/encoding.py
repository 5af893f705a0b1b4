"""Telling the encoding of text."""

import codecs
import re

from cardiorec.core.errors import InputError
from cardiorec.formats.names import kind_of, role_of
from cardiorec.formats.units import known_unit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WESTERN = ("cp1252", "cp850", "mac_roman")
_CYRILLIC = ("cp1251", "cp866", "koi8_r", "mac_cyrillic")
_LETTERS_PER_STRAY_BYTE = 3
_MOST_WORDS = 300
_TEXT_SHARE = 0.99


def find_encoding(sample: bytes, stated: str | None, warnings: list[str]) -> str:
    """Return the encoding of the text that starts with `sample`. A byte-order mark outranks `stated`."""
    encoding = next((name for mark, name in _MARKS if sample.startswith(mark)), stated) or _wide_encoding(
        sample
    )
    if encoding is not None:
        if not _decodes(sample, encoding):
            raise InputError(f"it is not {encoding} text: give its encoding with --encoding")
        return encoding
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", sample.rstrip(b"\0"))) > (1 - _TEXT_SHARE) * len(sample):
        raise InputError(
            "it is neither text nor one of the formats that are read: a recorder's log, EDF, BDF, "
            "WFDB (give the .hea file), xlsx, dBASE or Spacelabs"
        )
    return "utf-8" if _is_mostly_utf8(sample) else _find_code_page(sample, warnings)


def _is_mostly_utf8(sample: bytes) -> bool:
    """A stray byte, pasted from elsewhere, should not garble all the other letters."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    stray_count = text.count("\ufffd")
    return stray_count * _LETTERS_PER_STRAY_BYTE <= len(re.findall(r"[^\0-\x7f\ufffd]", text))


def _decodes(sample: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(sample)
    except UnicodeError:
        return False
    return True


def _wide_encoding(sample: bytes) -> str | None:
    """Digits and separators in UTF-16 have a zero in every other byte."""
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) < len(sample) / 4 or min(even, odd) > len(sample) / 100:
        return None
    encoding = "utf-16-le" if odd > even else "utf-16-be"
    is_text = sample.decode(encoding, errors="ignore").translate(dict.fromkeys(b"\t\r\n")).isprintable()
    return encoding if is_text else None


def _find_code_page(sample: bytes, warnings: list[str]) -> str:
    """Prefer the code page in which known names and units appear: a header is too short for statistics."""
    words = list(dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]+", sample)))
    foreign = b" ".join([word for word in words if not word.isascii()][:_MOST_WORDS])
    known_counts = {
        page: sum(map(_is_known, foreign.decode(page, errors="replace").split()))
        for page in _WESTERN + _CYRILLIC
    }
    best = max(known_counts, key=known_counts.__getitem__)
    if known_counts[best]:
        return best
    best = _WESTERN[0]
    if re.search(rb"[\x80-\xff]{3}", foreign):
        from charset_normalizer import from_bytes

        match = from_bytes(foreign, cp_isolation=list(_CYRILLIC)).best()
        best = match.encoding if match else _CYRILLIC[0]
    warnings.append(f"The text is not Unicode and was read as {best}. If words look wrong, give --encoding.")
    return best


def _is_known(word: str) -> bool:
    is_word = word.isalpha() and len(word) > 1
    return is_word and bool(role_of(word) or known_unit(word) or kind_of(word, None) != "other")

"""Formats that are recognised but not read, each with what to export instead."""

import re
from pathlib import Path

from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.makers.text import head_text, tidy
from cardiorec.formats.reading import HEAD_BYTES, Format, Reading
from cardiorec.formats.table.read import read_recording
from cardiorec.formats.vocabulary import role_on_an_occasion, split_label
from cardiorec.formats.xml_files import root_tag
from cardiorec.recording import Recording

_FROM_A_CART = "export the ECG as a DICOM waveform, EDF or CSV"
_SIEMENS = ("a Siemens scanner's physiological log", "convert it to BIDS physio (.tsv.gz and .json)")
_PACKED = ("an archive other than .zip or .gz", "unpack it first")

# The name and the advice, by a pattern of the first bytes.
_BY_BYTES = {
    rb".{16}SCPECG": ("SCP-ECG", _FROM_A_CART),
    rb"ALIVE\0": ("a Kardia (AliveCor) .atc file", "export or convert it as EDF or CSV"),
    rb"ANN  1\.0": ("an ISHNE annotation file", "give the .ecg file beside it"),
    rb"MATLAB 7\.3": ("a MATLAB 7.3 file", "save it again with save(name, '-v7')"),
    rb"\x89HDF\r\n": ("HDF5", "export the signals as text or EDF"),
    rb"%PDF-": ("a PDF", "export the samples themselves, as CSV or EDF"),
    rb"\x80[\x02-\x05][\x95\]}(c]": ("a Python pickle", "save the arrays with numpy.savez"),
    rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY|.{257}ustar": _PACKED,
}
_BY_TEXT = {
    r"(?s)\s*\[person\].*\[parameter\]|.*\nP=\d+,[\d.]+,Zeit\b": (
        "a ZAN cart's file",
        "export the test's table as CSV or xlsx",
    ),
    r"\d+ \d+ \d+ \d+ (\d+ )?5002 (LOGVERSION|Logging)": _SIEMENS,
    r"(?s).*\nLogDataType\s*=\s*(PULS|RESP|ECG|EXT)": _SIEMENS,
}
_AS_A_TABLE = "save its times and heart rates, of up to 90 days, as a table headed time and HR"
_OR_A_WORKOUT = f"{_AS_A_TABLE}, or export a workout as FIT or TCX"
_OTHER_JSON = (
    "JSON of an unknown layout",
    "save the values as a table, headed time and HR, or RR, or time and ECG",
)
_DAILY = (
    "a summary of finished results, one row a measurement",
    "export a measurement's own intervals or ECG instead",
)
# From the apps' archives. `--column` still reads those that are tables.
_EXPORTS = {
    r"com\.samsung\.s?health\.|.*\bcom\.samsung\.health\.heart_rate\.": (
        "a Samsung Health export",
        _AS_A_TABLE,
    ),
    r"start([,;\t])duration\1value\n.*\[": ("a Withings log with lists in its cells", _AS_A_TABLE),
    r"(?s)[\[{].*\b(startGMT|heartRateValues|startTimestampGMT)\b": ("Garmin Connect's JSON", _OR_A_WORKOUT),
}
_RESULT = lazy_pattern(
    r"(?i)rmssd|sdnn|\bhrv|heart rate variability|readiness|recovery.?(score|points)"
    r"|(resting|avg|average|max)\W?_?(hr\b|heart)"
)
_DATE = lazy_pattern(r"\d{4}[-/]\d\d[-/]\d\d|\b\d\d?[./]\d\d?[./](?:\d\d){1,2}\b")
_BY_ROOT = {
    "AnnotatedECG": ("HL7 aECG", _FROM_A_CART),
    "RestingECG": ("GE MUSE XML", _FROM_A_CART),
    "CardiologyXML": ("GE CardioSoft XML", _FROM_A_CART),
    "restingecgdata": ("Philips Sierra XML", _FROM_A_CART),
}
_BY_SUFFIX = {
    ".scp": _BY_BYTES[rb".{16}SCPECG"],
    ".adicht": ("LabChart's own format", "export it from LabChart as text"),
}
# Apple's archive has these beside its ECGs, so a folder's listing passes over them.
_BESIDE_RECORDINGS = {
    "HealthData": ("Apple Health's export.xml", "give a file from the folder electrocardiograms"),
    "gpx": ("GPX", "export the activity as FIT or TCX"),
}
_SIEMENS_SUFFIXES = (".puls", ".resp", ".ecg", ".ext")
_NO_RECORDINGS = ("a PDF", "HDF5", "a Python pickle", _PACKED[0], "an ISHNE annotation file")


def _refusal(path: Path, head: bytes) -> tuple[str, str] | None:
    text, suffix = head_text(head), path.suffix.lower()
    if suffix in _SIEMENS_SUFFIXES and re.match(r"(\d+ ){20}", text):
        return _SIEMENS
    found = [one for pattern, one in _BY_BYTES.items() if re.match(pattern, head, re.DOTALL)]
    found += [one for pattern, one in _BY_TEXT.items() if re.match(pattern, text)]
    found += [one for pattern, one in _EXPORTS.items() if re.match(pattern, tidy(text))]
    found += [_DAILY] * _holds_daily_results(tidy(text))
    found += [_OTHER_JSON] * bool(re.match(r'[\s\[]*\{\s*"', text) and suffix not in (".txt", ".log", ".csv"))
    return next(
        iter(found), (_BY_ROOT | _BESIDE_RECORDINGS).get(root_tag(text) or "") or _BY_SUFFIX.get(suffix)
    )


def _holds_daily_results(text: str) -> bool:
    """A log of one sitting may have a column of RMSSD too, and a cuff's diary one of the resting rate."""
    header, *rows = text.split("\n")[:-1]
    roles = (role_on_an_occasion(split_label(cell)[0]) for cell in re.split(r"[,;\t\n]", text))
    if not _RESULT.search(header) or {"systolic", "pressure"} & set(roles):
        return False
    days = [found[0] for row in rows if (found := _DATE.search(row))]
    return len(set(days)) > max(len(rows) / 4, 1)


def _holds_a_recording(path: Path, head: bytes) -> bool:
    found = _refusal(path, head)
    if path.suffix.lower() == ".json":  # most describe the recordings beside them
        return False
    return found is not None and found not in _BESIDE_RECORDINGS.values() and found[0] not in _NO_RECORDINGS


def _refuse(path: Path, reading: Reading) -> Recording:
    with path.open("rb") as file:
        found = _refusal(path, file.read(HEAD_BYTES))
    assert found is not None
    if reading.options.columns and found in (_DAILY, *_EXPORTS.values()) and "JSON" not in found[0]:
        return read_recording(path, reading)
    raise InputError(f"it is {found[0]}, which is not read: {found[1]}")


FORMAT = Format(
    "recognised, but not read",
    (),
    lambda path, head: _refusal(path, head) is not None,
    _refuse,
    is_listed=_holds_a_recording,
)

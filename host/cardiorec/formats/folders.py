"""Finding the recordings in a folder."""

import os
from pathlib import Path

from cardiorec._spec import frames
from cardiorec.core.errors import InputError
from cardiorec.formats.read import SNIFFED_BYTES, TABLE_SUFFIXES, has_signature
from cardiorec.formats.wfdb_header import read_header

_SUFFIXES = {frames.LOG_SUFFIX, ".hea", ".edf", ".bdf", ".rr", ".ibi", *TABLE_SUFFIXES}
# These are listed so that a cohort says why they cannot be read, instead of passing over them.
_SUFFIXES |= {".xls", ".ods", ".hrm"}
_NOT_RECORDINGS = {"readme", "license", "licence", "records", "annotators", "sha256sums", "md5sums"}
_HIDDEN = (".", "~$", "__MACOSX")


def find_recordings(folder: Path) -> list[Path]:
    """Return one path for each recording in `folder` and the folders below it, in order."""
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(_HIDDEN)]
        files = [Path(parent, name) for name in names if not name.startswith(_HIDDEN)]
        found += _recordings_among([file for file in files if file.is_file()])
    return sorted(found)


def _recordings_among(files: list[Path]) -> list[Path]:
    headers = [file for file in files if file.suffix.lower() == ".hea"]
    parts = {name for header in headers for name in _parts_of(header)}
    return [file for file in files if file.name not in parts and _is_recording(file)]


def _parts_of(path: Path) -> list[str]:
    try:
        header = read_header(path, rate_hz=1)
    except (InputError, OSError):
        return []  # the header stays in the list, and reading it tells what is wrong
    names = [signal.file_name for signal in header.signals] + [
        name + path.suffix for name, _ in header.segments
    ]
    return [name for name in names if name != path.name]


def _is_recording(path: Path) -> bool:
    if path.suffix.lower() in _SUFFIXES:
        return path.stem.lower() not in _NOT_RECORDINGS
    try:
        with path.open("rb") as file:
            return has_signature(file.read(SNIFFED_BYTES))
    except OSError:
        return False

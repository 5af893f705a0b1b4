"""The list of formats, and what goes by it: `read`, `write` and finding the recordings in a folder."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from cardiorec._spec import frames
from cardiorec.core.errors import InputError
from cardiorec.formats.crec.read import is_log, read_log
from cardiorec.formats.edf.header import is_edf
from cardiorec.formats.edf.read import read_edf
from cardiorec.formats.edf.write import write_edf
from cardiorec.formats.reading import ReadOptions, errors_naming
from cardiorec.formats.table.write import write_csv
from cardiorec.formats.wfdb.header import read_header
from cardiorec.formats.wfdb.read import header_beside, read_wfdb, read_wfdb_companion
from cardiorec.formats.wfdb.write import record_files, write_wfdb
from cardiorec.recording import Recording

SNIFFED_BYTES = 4096
TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".dbf", ".abp"}

_SUFFIXES = (".edf", ".bdf", ".hea", ".csv")

_LISTED = {frames.LOG_SUFFIX, ".hea", ".edf", ".bdf", ".rr", ".ibi", *TABLE_SUFFIXES}
# These are listed so that a cohort says why they cannot be read, instead of passing over them.
_LISTED |= {".xls", ".ods", ".hrm"}
_NOT_RECORDINGS = {"readme", "license", "licence", "records", "annotators", "sha256sums", "md5sums"}
_HIDDEN = (".", "~$", "__MACOSX")


def read(
    path: str | os.PathLike[str],
    *,
    rate: float | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    ecg: str | int | Sequence[str | int] | None = None,
    pulse: str | int | Sequence[str | int] | None = None,
    respiration: str | int | Sequence[str | int] | None = None,
    columns: Mapping[str, str | int] | None = None,
    person: str | int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Recording:
    """Open a recorder's log, EDF, BDF, WFDB, a text table, a workbook, dBASE or a Spacelabs file.

    The options settle what a file leaves open; where one is needed, the error names it. Channels, columns
    and sheets are given by name, or by number counted from 1.

    - `rate`: samples a second, for a table without times.
    - `unit`: of an ECG ("V", "mV", "uV") or of intervals ("s", "ms"). It also corrects a stated one.
    - `time_unit`: of a time column: "h", "min", "s", "ms", "us" or "ns".
    - `date_order`: "dmy", "mdy" or "ymd".
    - `decimal`: "point" or "comma".
    - `ecg`, `pulse`, `respiration`: the channels of that kind, instead of those that their names suggest.
    - `columns`: what columns hold, as in `{"systolic": "P1", "time": 2}`; "none" for no column.
    - `person`: one of several people in a table.
    - `sheet`: one of several in a workbook.
    - `encoding`: of text that is not Unicode, such as "cp1251".
    """
    options = ReadOptions(
        rate=rate,
        unit=unit,
        time_unit=time_unit,
        date_order=date_order,
        decimal=decimal,
        ecg=() if ecg is None else ecg,
        pulse=() if pulse is None else pulse,
        respiration=() if respiration is None else respiration,
        columns=columns or {},
        person=person,
        sheet=sheet,
        encoding=encoding,
    )
    file = Path(path)
    if not file.exists() and file.name:
        # WFDB's own programs name a record without a suffix.
        file = header_beside(file.with_name(f"{file.name}.hea")) or file
    with errors_naming(file):
        recording = _read_file(file, options)
    files = dict.fromkeys([file, *recording.files])
    return replace(recording, name=recording.name or file.stem, files=list(files), _read_with=repr(options))


def has_signature(first_bytes: bytes) -> bool:
    return is_edf(first_bytes) or is_log(first_bytes)


def _read_file(path: Path, options: ReadOptions) -> Recording:
    with path.open("rb") as file:
        first_bytes = file.read(SNIFFED_BYTES)
    suffix = path.suffix.lower()
    if is_edf(first_bytes) or (suffix == ".edf" and re.match(rb"0[ \0]{7}", first_bytes)):
        return read_edf(path, options)
    if suffix == frames.LOG_SUFFIX or is_log(first_bytes):
        return read_log(path)
    if suffix in (".edf", ".bdf"):
        raise InputError(f"it is not EDF or BDF, as it starts with {first_bytes[:8]!r}")
    if suffix == ".hea":
        return read_wfdb(path, options)
    if suffix not in TABLE_SUFFIXES and (header := header_beside(path)):
        return read_wfdb_companion(path, header, options)
    # Imported late, to keep the start quick for the formats above.
    from cardiorec.formats.table.read import read_tabular

    return read_tabular(path, options)


def output_files(path: Path) -> list[Path]:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"the output {path.name!r} must end in .edf, .bdf, .hea (for WFDB) or .csv")
    return record_files(path) if path.suffix.lower() == ".hea" else [path]


def write(
    recording: Recording, path: Path, *, keep_patient: bool = False, overwrite: bool = False
) -> list[str]:
    """Write the recording, and return warnings of what the format could not hold."""
    _check_targets(output_files(path), recording, overwrite=overwrite)
    recording = replace(
        recording,
        channels=[channel for channel in recording.channels if channel.sample_count],
        patient=recording.patient if keep_patient else {},
    )
    suffix = path.suffix.lower()
    if not (recording.channels or recording.series or recording.pressure):
        raise InputError("the recording holds nothing to write")
    if not recording.channels and suffix != ".csv":
        raise InputError("the recording has intervals, rates or readings but no waveform: convert it to .csv")
    warnings = []
    if recording.channels and recording.series:
        warnings.append(f"Only the waveforms were written, without the series {', '.join(recording.series)}.")
    path.parent.mkdir(parents=True, exist_ok=True)
    if suffix == ".csv":
        write_csv(recording, path)
    else:
        (write_wfdb if suffix == ".hea" else write_edf)(recording, path, warnings)
    return warnings


def _check_targets(targets: list[Path], recording: Recording, *, overwrite: bool) -> None:
    existing = [target for target in targets if target.exists()]
    for target in existing:
        if any(source.exists() and target.samefile(source) for source in recording.files):
            raise InputError(f"{target} is part of the input, and is never written over: choose another name")
        if not target.is_file():
            raise InputError(f"{target} exists and is not a file")
    if existing and not overwrite:
        raise InputError(f"{existing[0]} exists: give --force to replace it")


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
    if path.suffix.lower() in _LISTED:
        return path.stem.lower() not in _NOT_RECORDINGS
    try:
        with path.open("rb") as file:
            return has_signature(file.read(SNIFFED_BYTES))
    except OSError:
        return False

"""`read`: telling what a file is, by its content where possible, and passing it to its reader."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from cardiorec._spec import frames
from cardiorec.core.errors import InputError
from cardiorec.formats.edf import read_edf
from cardiorec.formats.edf_header import is_edf
from cardiorec.formats.log import is_log, read_log
from cardiorec.formats.options import ReadOptions
from cardiorec.formats.wfdb import header_beside, read_wfdb, read_wfdb_companion
from cardiorec.recording import Recording

SNIFFED_BYTES = 4096
TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".dbf", ".abp"}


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


@contextmanager
def errors_naming(path: Path) -> Iterator[None]:
    """Turn whatever keeps a file from being read into an InputError that starts with its path."""
    try:
        if not path.is_file():
            raise InputError(
                "it is a folder or a device, not a file" if path.exists() else "there is no such file"
            )
        if not path.stat().st_size:
            raise InputError("the file is empty")
        yield
    except InputError as error:
        raise (error if str(error).startswith(str(path)) else InputError(f"{path}: {error}")) from None
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror or error}") from None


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
    from cardiorec.formats.tabular import read_tabular

    return read_tabular(path, options)

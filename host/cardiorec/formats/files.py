"""The list of formats, and what goes by it: `read`, `write` and finding the recordings in a folder."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path, PurePath

from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import HEAD_BYTES, Format, Reading, ReadOptions, errors_naming
from cardiorec.formats.wfdb.header import header_beside, parts_of_record
from cardiorec.recording import Recording

# The modules that each define a FORMAT, in the order in which they are asked about a file. Each is imported
# when its turn comes, so opening EDF or WFDB waits for no maker's rules, and not for the table reader.
# A format imports its library only when it reads.
FORMATS = (
    "edf.read",
    "crec.read",
    "wfdb.read",
    "makers.clinical.ishne",
    "makers.clinical.dicom",
    "makers.clinical.contec",
    "makers.clinical.spacelabs",
    "makers.wearables.fit",
    "makers.wearables.tcx",
    "makers.wearables.suunto",
    "makers.wearables.polar_hrm",
    "makers.wearables.polar_logger",
    "makers.wearables.empatica",
    "makers.wearables.apple_watch",
    "makers.wearables.withings",
    "makers.wearables.movesense",
    "makers.wearables.elite_hrv",
    "makers.laboratory.biopac_acq",
    "makers.laboratory.biopac_text",
    "makers.laboratory.brainvision",
    "makers.laboratory.unisens",
    "makers.laboratory.labchart",
    "makers.laboratory.opensignals",
    "makers.laboratory.shimmer",
    "makers.laboratory.xdf",
    "makers.laboratory.bids",
    "makers.laboratory.cortex",
    "makers.laboratory.parvo",
    "makers.arrays",
    "makers.refused",
    "packed",
    "table.read",
)

# Also listed in a folder: intervals, and what cannot be read, so that a cohort says why.
_OTHER_LISTED_SUFFIXES = {".rr", ".ibi", ".xls", ".ods"}
_NOT_RECORDINGS = {"readme", "license", "licence", "records", "annotators", "sha256sums", "md5sums"}
# The tables of a BIDS data set that hold no signals.
_BIDS_TABLE = lazy_pattern(
    r"participants\.tsv|sub-.*_(\w*events|scans|sessions|channels|electrodes|stim)\.tsv"
)
_HIDDEN = (".", "~$", "__MACOSX")


def _load(module: str) -> Format:
    found: Format = import_module(f"cardiorec.formats.{module}").FORMAT
    return found


def _formats() -> Iterator[Format]:
    return map(_load, FORMATS)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def _recognised(path: Path, head: bytes) -> Format | None:
    return next((one for one in _formats() if one.recognises(path, head)), None)


def _folder_format(folder: Path) -> tuple[Format | None, list[Path]]:
    """Return the format by which some of a folder's files are one recording, and those files."""
    for one in _formats():
        if one.folder_files and (files := one.folder_files(folder)):
            return one, files
    return None, []


def format_of(path: Path) -> Format:
    """Tell a file's format by its content, or else by its suffix, or else by a WFDB header beside it."""
    if found := _recognised(path, _head(path)):
        return found
    if by_suffix := [one for one in _formats() if path.suffix.lower() in one.suffixes]:
        return by_suffix[-1]  # the most general: a .csv that no maker recognises is a plain table
    return _load("wfdb.read" if header_beside(path) else "table.read")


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
    join: bool | None = None,
) -> Recording:
    """Open a recorder's log, EDF, WFDB, a device's export, a table, or an archive of one of them.

    The options settle what a file leaves open; where one is needed, the error names it. Channels, columns
    and sheets are given by name, or by number counted from 1.

    Parameters
    ----------
    path : str or path
        Of a WFDB record, its header, or an annotation file for the intervals between its beats. Of an
        Empatica session, also its folder.
    rate : float, optional
        Samples a second, for a table without times.
    unit : {"V", "mV", "uV", "s", "ms"}, optional
        Of an ECG, or of intervals. It also corrects a stated one.
    time_unit : {"h", "min", "s", "ms", "us", "ns"}, optional
        Of a time column.
    date_order : {"dmy", "mdy", "ymd"}, optional
        Of day, month and year.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    ecg, pulse, respiration : str, int or a sequence of them, optional
        The channels of that kind, instead of those that their names suggest.
    columns : mapping, optional
        What columns hold, as in `{"systolic": "P1", "time": 2}`; "none" for no column.
    person : str or int, optional
        One of several people in a table.
    sheet : str or int, optional
        One of several in a workbook, or one of several recordings in a file or an archive.
    encoding : str, optional
        Of text that is not Unicode, such as "cp1251".
    join : bool, optional
        Whether the recorder's logs from before and after a loss of power are one recording. By default they
        are only if its clock shows a pause of at most two hours.

    Returns
    -------
    Recording
        Its `warnings` say what was assumed or left out. The samples of a log, EDF, BDF or WFDB stay on disk
        until they are read.

    Examples
    --------
    >>> import pathlib, cardiorec
    >>> _ = pathlib.Path("lead.txt").write_text("120 -40 980 15".replace(" ", "\\n"))
    >>> [lead] = cardiorec.read("lead.txt", rate=250, ecg=1, unit="uV").channels
    >>> lead.kind, lead.unit, lead.samples.round(3).tolist()
    ('ecg', 'mV', [0.12, -0.04, 0.98, 0.015])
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
        join=join,
    )
    return read_with(Path(path), Reading(options))


def read_with(file: Path, reading: Reading) -> Recording:
    """Do the work of `read`, and leave in `reading` how the file was taken, even if it is refused."""
    if not file.exists() and file.name:
        # WFDB's own programs name a record without a suffix.
        file = header_beside(file.with_name(f"{file.name}.hea")) or file
    with errors_naming(file, may_be_folder=file.is_dir()):
        found = _folder_format(file)[0] if file.is_dir() else format_of(file)
        if found is None:
            raise InputError(
                "it is a folder, not a file: `cardiorec analyze` takes all the recordings in one"
            )
        if file.is_dir():
            file = file.resolve()  # "." has no name
        elif found.is_table and reading.options.columns:
            found = _load("table.read")
        reading.explain("Format", found.name)
        recording = found.read(file, reading)
    return replace(
        recording,
        name=recording.name or file.stem,
        warnings=list(dict.fromkeys([*reading.warnings, *recording.warnings])),
        files=list(dict.fromkeys([file, *recording.files])),
        _provenance=reading.options.provenance,
    )


def write(
    recording: Recording, path: str | os.PathLike[str], *, force: bool = False, keep_patient: bool = False
) -> list[str]:
    """Write a recording as EDF+, BDF+, WFDB or CSV, as `cardiorec convert` does. Gaps and markers are kept.

    Parameters
    ----------
    recording : Recording
        Intervals, rates and cuff readings without a waveform can be written only as CSV.
    path : str or path
        Ends in .edf, .bdf, .hea (for WFDB) or .csv. Missing folders are made.
    force : bool
        Replace the file if it exists, unless the recording was read from it.
    keep_patient : bool
        Copy the patient's name, birth date and notes.

    Returns
    -------
    list of str
        Warnings of what the format could not hold.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> lead = cardiorec.Channel("II", np.sin(np.arange(2500) / 10), 250, kind="ecg", unit="mV")
    >>> cardiorec.write(cardiorec.Recording([lead]), "rest.edf")
    []
    >>> cardiorec.read("rest.edf").duration_s
    10.0
    """
    if not isinstance(recording, Recording):
        raise InputError(f"write takes a Recording and then a path, not a {type(recording).__name__} first")
    file = Path(path)
    check_targets(output_files(file), recording, force=force)
    recording = replace(
        recording,
        channels=[channel for channel in recording.channels if channel.sample_count],
        patient=recording.patient if keep_patient else {},
    )
    if not (recording.channels or recording.series or recording.pressure):
        raise InputError("the recording holds nothing to write")
    if not recording.channels and file.suffix.lower() != ".csv":
        raise InputError("the recording has intervals, rates or readings but no waveform: convert it to .csv")
    warnings = []
    if recording.channels and recording.series:
        warnings.append(f"Only the waveforms were written, without the series {', '.join(recording.series)}.")
    if recording._gas:
        warnings.append(f"Not written: {', '.join(repr(one.heading) for one in recording._gas.values())}.")
    file.parent.mkdir(parents=True, exist_ok=True)
    write_file = _output_format(file).write
    assert write_file is not None
    return warnings + write_file(recording, file)


def output_files(path: Path) -> list[Path]:
    """Return every file that writing to `path` makes."""
    return _output_format(path).written_files(path)


def _output_format(path: Path) -> Format:
    for one in _formats():
        if path.suffix.lower() in one.written_suffixes:
            return one
    raise InputError(f"the output {path.name!r} must end in .edf, .bdf, .hea (for WFDB) or .csv")


def check_targets(targets: list[Path], recording: Recording, *, force: bool) -> None:
    """Refuse to write over the input or a folder, or without `force` over any file."""
    existing = [target for target in targets if target.exists()]
    for target in existing:
        if any(source.exists() and target.samefile(source) for source in recording.files):
            raise InputError(f"{target} is part of the input, and is never written over: choose another name")
        if not target.is_file():
            raise InputError(f"{target} exists and is not a file")
    if existing and not force:
        raise InputError(f"{existing[0]} exists: give {spell('force', True)} to replace it")


def find_recordings(folder: Path, join: bool | None = None) -> list[Path]:
    """Return one path for each recording in `folder` and the folders below it, in order."""
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(_HIDDEN)]
        files = [Path(parent, name) for name in names if not name.startswith(_HIDDEN)]
        try:
            session = _folder_format(Path(parent))[1]
        except OSError:
            session = []
        found += [Path(parent)] if session else []
        found += _recordings_among([file for file in files if file.is_file() and file not in session], join)
    return sorted(found)


def is_one_recording(folder: Path) -> bool:
    """Tell whether the folder's files together are a single recording."""
    return folder.is_dir() and _folder_format(folder)[0] is not None and find_recordings(folder) == [folder]


def _recordings_among(files: list[Path], join: bool | None) -> list[Path]:
    from cardiorec.formats.crec.parts import is_later_part

    headers = [file for file in files if file.suffix.lower() == ".hea"]
    parts = {name for header in headers for name in parts_of_record(header)}
    found = [file for file in files if file.name not in parts and _is_recording(file)]
    return [file for file in found if not is_later_part(file, join)]


def _is_recording(path: Path) -> bool:
    try:
        head = _head(path)
        if found := _recognised(path, head):
            return found.is_listed(path, head)
    except OSError:
        pass  # reading it will tell what is wrong
    return is_named_like_a_recording(path)


def is_named_like_a_recording(path: PurePath) -> bool:
    suffix = path.suffix.lower()
    if (
        path.stem.lower() in _NOT_RECORDINGS
        or _BIDS_TABLE.fullmatch(path.name)
        or path.name.startswith(_HIDDEN)
    ):
        return False
    return suffix in _OTHER_LISTED_SUFFIXES or any(suffix in one.suffixes for one in _formats())

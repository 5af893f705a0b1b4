"""Writing a recording in the format that a path's suffix names, and never over an input."""

from dataclasses import replace
from pathlib import Path

from cardiorec.core.errors import InputError
from cardiorec.formats.write_csv import write_csv
from cardiorec.formats.write_edf import write_edf
from cardiorec.formats.write_wfdb import record_files, write_wfdb
from cardiorec.recording import Recording

_SUFFIXES = (".edf", ".bdf", ".hea", ".csv")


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

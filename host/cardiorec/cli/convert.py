"""`cardiorec convert`."""

from pathlib import Path

import click

from cardiorec.cli.option import PATH, argument
from cardiorec.cli.read_options import ReadKeywords, with_read_flags
from cardiorec.core.text import one_line


@click.command()
@argument("source", "INPUT", "Any file that `analyze` reads.", type=PATH)
@argument("target", "OUTPUT", "Ends in .edf, .bdf, .hea (WFDB) or .csv.", type=PATH)
@click.option("--force", is_flag=True, help="Replace OUTPUT if it exists, unless it is an input.")
@click.option("--keep-patient", is_flag=True, help="Copy the patient's name, birth date and notes.")
@with_read_flags
def convert(
    *, source: Path, target: Path, force: bool, keep_patient: bool, read_options: ReadKeywords
) -> None:
    """Write a recording as EDF+, BDF+, WFDB or CSV. Gaps and markers are kept.

    \b
    Examples:
      cardiorec convert day.crec day.edf
      cardiorec convert 100.hea 100.csv
      cardiorec convert samples.txt ecg.hea --rate 500 --ecg 1 --unit uV
    """
    from cardiorec.formats.files import output_files, read, write

    files = output_files(target)
    recording = read(source, **read_options)
    warnings = write(recording, target, force=force, keep_patient=keep_patient)
    for warning in (*recording.warnings, *warnings):
        click.echo(one_line(f"Warning: {warning}"), err=True)
    if recording.gaps:
        click.echo("Note: the recording has gaps, which stay marked as missing samples.", err=True)
    click.echo(one_line(f"Wrote {', '.join(map(str, files))}"))

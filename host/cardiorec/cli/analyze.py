"""The commands `analyze` and `settings`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from cardiorec.cli import read_options as reading
from cardiorec.cli.option import option
from cardiorec.core.errors import SETTING_FLAGS, InputError
from cardiorec.core.text import safe_file_name


def analyze(
    context: typer.Context,
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Files, or folders of them.")],
    out: Annotated[Path | None, option("--out", "DIR", "Where results go. Default: NAME-report.")] = None,
    changes: Annotated[
        list[str] | None, option("--set", "NAME=VALUE", "Change one of `cardiorec settings`. Repeatable.")
    ] = None,
    sleep: Annotated[str | None, option("--sleep", "HH:MM-HH:MM", "The night, for blood pressure.")] = None,
    loaded: Annotated[
        str | None, option("--loaded", "FROM,TO", "An exercise test's loaded part, in s.")
    ] = None,
    ramp: Annotated[str | None, option("--ramp", "S,W,W/MIN", "A ramp's start, first load and rise.")] = None,
    calibration: Annotated[
        Path | None, option("--calibration", "FILE", "From `cardiorec calibrate`.")
    ] = None,
    sex: Annotated[str | None, option("--sex", "SEX", "female or male, for --calibration.")] = None,
    age: Annotated[float | None, option("--age", "YEARS", "For --calibration.")] = None,
    show_patient: Annotated[
        bool, typer.Option("--show-patient", help="Put the patient's name and birth date in the outputs.")
    ] = False,
    jobs: Annotated[
        int | None, option("--jobs", "N", "Files at once. Default: one a core.", min=1, max=256)
    ] = None,
    scheduler: Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask cluster.")] = None,
    rate: reading.Rate = None,
    unit: reading.Unit = None,
    time_unit: reading.TimeUnit = None,
    date_order: reading.DateOrder = None,
    decimal: reading.Decimal = None,
    ecg: reading.Ecg = None,
    pulse: reading.Pulse = None,
    respiration: reading.Respiration = None,
    column: reading.Column = None,
    person: reading.Person = None,
    sheet: reading.Sheet = None,
    encoding: reading.Encoding = None,
) -> None:
    """Analyse recordings: a report, results.json and CSV tables.

    Several files, or a folder, also give one feature table and an index page.

    \b
    Examples:
      cardiorec analyze night.edf
      cardiorec analyze ecg.csv --rate 250 --unit mV --out results
      cardiorec analyze pressure.xlsx --sleep 23:00-07:00
      cardiorec analyze study/ --jobs 4
    """
    from cardiorec.analysis import parse_settings
    from cardiorec.cli.summary import print_summary
    from cardiorec.cohort import Job, Recipe, analyze_file
    from cardiorec.formats.calibration import read_calibration

    setting_changes = _setting_changes(changes or [], context.params)
    if calibration:
        setting_changes["exercise.calibration"] = read_calibration(calibration)
    settings = parse_settings(setting_changes)
    recipe = Recipe(reading.read_options(context.params), settings, show_patient)
    name = safe_file_name(inputs[0].resolve().stem) if len(inputs) == 1 else "cohort"
    out = out or Path(f"{name}-report")
    if len(inputs) > 1 or inputs[0].is_dir() or scheduler:
        from cardiorec.cli.cohort import analyze_cohort

        analyze_cohort(inputs, out, recipe, jobs, scheduler)
    else:
        print_summary(analyze_file(Job(name, inputs[0], out, recipe)), out)


def _setting_changes(assignments: Sequence[str], parameters: Mapping[str, Any]) -> dict[str, object]:
    changes = {name: parameters[flag] for flag, name in SETTING_FLAGS.items() if parameters[flag] is not None}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, as in ecg.window=9, not {assignment!r}")
        changes[name.strip()] = value.strip()
    return changes


def settings() -> None:
    """List what `analyze --set` can change, with the defaults."""
    from cardiorec.analysis import all_settings
    from cardiorec.core.options import describe_type, setting_text

    for name, setting in all_settings().items():
        typer.echo(f"{name}={setting_text(setting.default)}  ({describe_type(setting.value_type)})")
        typer.echo(f"    {setting.help}")

"""The command `calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from cardiorec.cli import read_options as reading
from cardiorec.core.errors import InputError


def calibrate(
    table: Annotated[Path, typer.Argument(help="One row for each test.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path("calibration.json"),
    age_from: Annotated[
        list[int] | None, typer.Option(metavar="YEARS", help="Start a new age group here. Repeatable.")
    ] = None,
    decimal: reading.Decimal = None,
    sheet: reading.Sheet = None,
    encoding: reading.Encoding = None,
) -> None:
    """Fit threshold coefficients to a laboratory's references. They go by sex and age.

    Take features.csv from `analyze` on the tests, and add the columns sex, age and reference: the heart
    rate at the laboratory's threshold.

    \b
    Examples:
      cardiorec calibrate tests.csv --age-from 40 --out lab.json
      cardiorec analyze new.xlsx --calibration lab.json --sex female --age 31
    """
    from cardiorec.cli.calibrate_run import fit_groups
    from cardiorec.formats.calibration import read_reference_tests, write_calibration
    from cardiorec.formats.options import ReadOptions

    if out.exists():
        raise InputError(f"{out} exists: move it, or choose another --out")
    tests = read_reference_tests(table, ReadOptions(decimal=decimal, sheet=sheet, encoding=encoding))
    write_calibration(fit_groups(tests, sorted(set(age_from or []))), out)
    typer.echo(f"Calibration: {out}")

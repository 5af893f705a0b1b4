"""`cardiorec rank`."""

from pathlib import Path
from typing import Annotated

import typer

from cardiorec.cli import read_options as given
from cardiorec.core.errors import InputError
from cardiorec.core.text import one_line


def rank(
    table: Annotated[
        Path, typer.Argument(metavar="FEATURES", help="A row for each person, such as features.csv.")
    ],
    group: Annotated[
        str, typer.Option("--group", metavar="COLUMN", help="The column that names each row's group.")
    ] = "group",
    labels: Annotated[
        Path | None,
        typer.Option("--labels", metavar="TABLE", help="A second table, of recordings and their groups."),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option("--only", metavar="PATTERN", help="Rank just these columns, as in 'pulse_*'."),
    ] = None,
    ignore: Annotated[
        list[str] | None, typer.Option("--ignore", metavar="PATTERN", help="Leave these columns out.")
    ] = None,
    most_features: Annotated[
        int, typer.Option("--most-features", metavar="N", min=1, help="The most features in the rule.")
    ] = 3,
    seed: Annotated[int, typer.Option("--seed", metavar="N", min=0, help="For the folds and shuffles.")] = 0,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Write the whole ranking as CSV.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace FILE if it exists, unless it is an input.")
    ] = False,
    decimal: given.Decimal = None,
    sheet: given.Sheet = None,
    encoding: given.Encoding = None,
) -> None:
    """Rank features for your groups, and test a simple rule.

    \b
    Examples:
      cardiorec rank cohort/features.csv --labels groups.csv
      cardiorec rank study.xlsx --group smoker --only 'pulse_*' --out ranking.csv
    """
    from cardiorec.core.files import atomic_path
    from cardiorec.formats.feature_tables import read_labelled
    from cardiorec.formats.reading import Reading, ReadOptions
    from cardiorec.pulse import rank_features
    from cardiorec.pulse.ranking_section import ranking_lines, ranking_table
    from cardiorec.report.csv_tables import write_csv

    reading = Reading(ReadOptions(decimal=decimal, sheet=sheet, encoding=encoding))
    rows = read_labelled(table, labels, group, reading, only=only or [], ignore=ignore or [])
    if out and out.exists():
        if any(source and out.samefile(source) for source in (table, labels)):
            raise InputError(f"{out} is an input: give --out another name")
        if not force:
            raise InputError(f"{out} exists: give --force to replace it")
    for warning in reading.warnings:
        typer.echo(one_line(f"Warning: {warning}"), err=True)
    ranking = rank_features(rows.features, rows.labels, most_features=most_features, seed=seed)
    typer.echo("\n".join(map(one_line, ranking_lines(ranking))))
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(out) as partial:
            write_csv(partial, ranking_table(ranking))
        typer.echo(one_line(f"Wrote {out}"))

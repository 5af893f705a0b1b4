"""`cardiorec rank`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cardiorec.cli.option import PATH, argument, option
from cardiorec.cli.read_options import decimal_option, encoding_option, sheet_option
from cardiorec.core.errors import InputError
from cardiorec.core.text import one_line

if TYPE_CHECKING:
    from cardiorec.report.parts import Section


@click.command()
@argument("table", "FEATURES", "A row for each person, such as features.csv.", type=PATH)
@option("--group", "COLUMN", "The column that names each row's group.", default="group", show_default=True)
@option("--labels", "TABLE", "A second table, of recordings and their groups.", type=PATH)
@option("--only", "PATTERN", "Rank just these columns, as in 'pulse_*'.", multiple=True)
@option("--ignore", "PATTERN", "Leave these columns out.", multiple=True)
@option(
    "--most-features",
    "N",
    "The most features in the rule.",
    type=click.IntRange(1),
    default=3,
    show_default=True,
)
@option("--seed", "N", "For the folds and shuffles.", type=click.IntRange(0), default=0, show_default=True)
@option("--out", "FILE", "Write the whole ranking, or a rule's verdicts, as CSV.", type=PATH)
@option("--types", "FILE", "Write each group's spectrum types as CSV.", type=PATH)
@option("--report", "FILE", "Write the ranking and pictures of the types as HTML.", type=PATH)
@option("--save-rule", "FILE", "Write the rule as JSON.", type=PATH)
@option("--rule", "FILE", "Do not rank: give each row a group by this saved rule.", type=PATH)
@click.option("--force", is_flag=True, help="Replace the files that exist, but never an input.")
@decimal_option
@sheet_option
@encoding_option
def rank(
    *,
    table: Path,
    group: str,
    labels: Path | None,
    only: Sequence[str],
    ignore: Sequence[str],
    most_features: int,
    seed: int,
    out: Path | None,
    types: Path | None,
    report: Path | None,
    save_rule: Path | None,
    rule: Path | None,
    force: bool,
    decimal: str | None,
    sheet: str | None,
    encoding: str | None,
) -> None:
    """Rank features for your groups, and test, save or apply a simple rule.

    \b
    Examples:
      cardiorec rank cohort/features.csv --labels groups.csv
      cardiorec rank study.xlsx --group smoker --only 'pulse_*' --out ranking.csv
      cardiorec rank cohort/features.csv --labels groups.csv --report groups.html --save-rule rule.json
      cardiorec rank new/features.csv --rule rule.json
    """
    from cardiorec.cohort import ranking_section as shown
    from cardiorec.cohort.feature_tables import read_for_rule, read_labelled_rows
    from cardiorec.cohort.placing import place_rows
    from cardiorec.cohort.ranking import SavedRule, rank_features
    from cardiorec.cohort.rule_files import read_rule, write_rule
    from cardiorec.cohort.type_distributions import type_distributions
    from cardiorec.cohort.types_section import types_columns
    from cardiorec.formats.reading import Reading, ReadOptions
    from cardiorec.report.csv_tables import write_columns

    reading = Reading(ReadOptions(decimal=decimal, sheet=sheet, encoding=encoding))
    outputs = {"--types": types, "--report": report, "--save-rule": save_rule}
    _check_outputs({"--out": out, **outputs}, [table, labels, rule], force)
    if rule:
        if unused := [
            flag for flag, value in {**outputs, "--only": only, "--ignore": ignore}.items() if value
        ]:
            raise InputError(f"{unused[0]} is for ranking, and --rule only applies a saved rule")
        saved = read_rule(rule)
        names, rows = read_for_rule(table, labels, group, reading, saved.rule.features)
        _warn(reading.warnings)
        placing = place_rows(saved.rule, rows.features)
        click.echo("\n".join(map(one_line, shown.placing_lines(saved, names, rows.labels, placing))))
        _write(out, lambda path: write_columns(path, shown.placing_table(saved, names, placing)))
        return

    rows = read_labelled_rows(table, labels, group, reading, only=only or [], ignore=ignore or [])
    _warn(reading.warnings)
    ranking = rank_features(rows.features, rows.labels, most_features=most_features, seed=seed)
    distributions = type_distributions(rows.features, rows.labels, seed)
    if types and not distributions:
        raise InputError("--types needs a filled column such as 'pulse_ss_spectrum_type' among the features")
    click.echo("\n".join(map(one_line, shown.ranking_lines(ranking, distributions))))
    saved = SavedRule(ranking.rule, int(ranking.confusion.sum()), ranking.accuracy, ranking.accuracy_p)
    _write(out, lambda path: write_columns(path, shown.ranking_table(ranking)))
    _write(types, lambda path: write_columns(path, types_columns(distributions)))
    _write(save_rule, lambda path: write_rule(path, saved))
    warnings = [*reading.warnings, *shown.chance_warnings(ranking)]
    _write(
        report,
        lambda path: _write_page(path, table, shown.ranking_sections(ranking, distributions), warnings),
    )


def _check_outputs(outputs: dict[str, Path | None], inputs: Sequence[Path | None], force: bool) -> None:
    flags: dict[Path, str] = {}
    for flag, path in outputs.items():
        if path is None:
            continue
        if (other := flags.setdefault(path.resolve(), flag)) != flag:
            raise InputError(f"{other} and {flag} both name {path}")
        if path.is_dir():
            raise InputError(f"{path} is a folder: give {flag} a file's name")
        if path.exists():
            if any(source and source.exists() and path.samefile(source) for source in inputs):
                raise InputError(f"{path} is an input: give {flag} another name")
            if not force:
                raise InputError(f"{path} exists: give --force to replace it")


def _warn(warnings: Sequence[str]) -> None:
    for warning in warnings:
        click.echo(one_line(f"Warning: {warning}"), err=True)


def _write(path: Path | None, write: Callable[[Path], object]) -> None:
    from cardiorec.core.files import atomic_path

    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as partial:
            write(partial)
        click.echo(one_line(f"Wrote {path}"))


def _write_page(path: Path, table: Path, sections: Sequence["Section"], warnings: Sequence[str]) -> None:
    from cardiorec.recording import Recording
    from cardiorec.report.page import write_page
    from cardiorec.report.parts import Report

    report = Report(
        Recording([], name=f"The groups of {table.name}"), {"warnings": warnings}, {}, sections, {}
    )
    write_page(path, report, {}, {}, shares_script=False)

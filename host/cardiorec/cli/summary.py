"""A report's first screen, in the terminal."""

from pathlib import Path

import typer

from cardiorec.core.text import one_line
from cardiorec.report.outputs import REPORT_FILE
from cardiorec.report.parts import Report


def print_summary(report: Report, folder: Path) -> None:
    for headline in (headline for section in report.sections for headline in section.headlines):
        value = "no figure" if headline.value is None else f"{headline.value} {headline.unit}".strip()
        detail = f" ({headline.detail})" if headline.detail else ""
        typer.echo(one_line(f"{headline.label}: {value}{detail}"))
    for warning in report.summary["warnings"]:
        typer.echo(one_line(f"Note: {warning}"))
    typer.echo(one_line(f"Report: {folder / REPORT_FILE}"))

"""A report's first screen, in the terminal."""

from collections.abc import Sequence
from pathlib import Path

import typer

from cardiorec.core.text import one_line
from cardiorec.report.outputs import REPORT_FILE
from cardiorec.report.page import warnings_of
from cardiorec.report.parts import Section


def print_summary(sections: Sequence[Section], folder: Path) -> None:
    for headline in (headline for section in sections for headline in section.headlines):
        value = "no figure" if headline.value is None else f"{headline.value} {headline.unit}".strip()
        detail = f" ({headline.detail})" if headline.detail else ""
        typer.echo(one_line(f"{headline.label}: {value}{detail}"))
    for warning in warnings_of(sections):
        typer.echo(one_line(f"Note: {warning}"))
    typer.echo(one_line(f"Report: {folder / REPORT_FILE}"))

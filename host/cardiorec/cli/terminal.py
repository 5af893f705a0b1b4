"""What the commands print: lines, tables, progress bars, and a report's first screen."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cardiorec.core.text import one_line

if TYPE_CHECKING:
    from cardiorec.report.parts import Report


def print_summary(report: "Report", folder: Path, notes: Sequence[str] = ()) -> None:
    """Print the report's headlines and warnings, and where it was written."""
    from cardiorec.report.outputs import REPORT_FILE

    for headline in report.headlines:
        value = "no figure" if headline.value is None else f"{headline.value} {headline.unit}".strip()
        detail = f" ({headline.detail})" if headline.detail else ""
        say(f"{headline.label}: {value}{detail}")
    if segments := report.summary["segments"]:
        say(f"Segments: {len(segments):,}, compared in the report and in {folder / 'segments.csv'}")
    for warning in (*report.summary["warnings"], *notes):
        say(f"Note: {warning}")
    say(f"Report: {folder / REPORT_FILE}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float, float], None]]:
    """Yield a function that takes the work done and the work in all."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    name = TextColumn("{task.description}", markup=False)
    columns = (name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(one_line(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def open_in_browser(url: str) -> None:
    """Open the page from a thread, since some browsers hold the call until they close."""
    import threading
    import webbrowser

    # Some browsers do not return until they are closed.
    threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


def say(text: str) -> None:
    """Text from a recorder or a file must not steer the terminal."""
    click.echo(one_line(text))


def say_table(rows: Iterable[Sequence[str]]) -> None:
    """Print the rows with their columns aligned."""
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())

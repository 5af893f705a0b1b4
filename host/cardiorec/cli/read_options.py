"""The options of `cardiorec.read` as flags, for every command that opens files."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from cardiorec.cli.option import option
from cardiorec.core.errors import InputError

ReadKeywords = dict[str, Any]  # those of `read` that were given

# These three also serve the commands that read a table which is no recording.
decimal_option = option("--decimal", "MARK", "The decimal mark: point or comma.")
sheet_option = option("--sheet", "SHEET", "A workbook's sheet, by name or number.")
encoding_option = option("--encoding", "NAME", "Of text that is not Unicode, such as cp1251.")

join_option = click.option(
    "--join/--no-join", default=None, help="Whether logs around a loss of power are one recording."
)

_FLAGS: dict[str, Callable[[Callable[..., None]], Callable[..., None]]] = {
    "rate": option("--rate", "HZ", "Samples a second, for a table without times.", type=float),
    "unit": option("--unit", "UNIT", "Give or correct it: V, mV, uV (ECG); s, ms (intervals)."),
    "time_unit": option("--time-unit", "UNIT", "Of the time column: h, min, s, ms, us or ns."),
    "date_order": option("--date-order", "ORDER", "Of day, month and year: dmy, mdy or ymd."),
    "decimal": decimal_option,
    "ecg": option("--ecg", "CHANNEL", "An ECG channel's name or number. Repeatable.", multiple=True),
    "pulse": option("--pulse", "CHANNEL", "The pulse wave's name or number.", multiple=True),
    "respiration": option("--respiration", "CHANNEL", "The respiration's name or number.", multiple=True),
    "columns": option(
        "--column",
        "ROLE=COLUMN",
        "What a column holds, as in intervals=2 or time=none. Repeatable.",
        "columns",
        multiple=True,
    ),
    "person": option("--person", "ID", "One of several people in a table."),
    "sheet": sheet_option,
    "encoding": encoding_option,
    "join": join_option,
}


def with_read_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the reading flags to a command, and hand it those that are given as `read_options`."""

    @wraps(command)
    def run(**parameters: Any) -> None:
        flags = {name: parameters.pop(name) for name in _FLAGS}
        given = {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in flags.items()
            if value not in (None, ())
        }
        if "columns" in given:
            given["columns"] = dict(map(_role_and_column, given["columns"]))
        command(**parameters, read_options=given)

    flagged: Callable[..., None] = run
    for declare in reversed(_FLAGS.values()):
        flagged = declare(flagged)
    return flagged


def _role_and_column(assignment: str) -> tuple[str, str]:
    role, equals, column = assignment.partition("=")
    if not equals:
        raise InputError(f"--column takes ROLE=COLUMN, as in heart_rate=2, not {assignment!r}")
    return role.strip().lower().replace("-", "_"), column

"""The options of `cardiorec.read`, for every command that opens files."""

from collections.abc import Mapping
from typing import Annotated, Any

from cardiorec.cli.option import option
from cardiorec.core.errors import InputError

Rate = Annotated[float | None, option("--rate", "HZ", "Samples a second, for a table without times.")]
Unit = Annotated[
    str | None, option("--unit", "UNIT", "Give or correct it: V, mV, uV (ECG); s, ms (intervals).")
]
TimeUnit = Annotated[
    str | None, option("--time-unit", "UNIT", "Of the time column: h, min, s, ms, us or ns.")
]
DateOrder = Annotated[str | None, option("--date-order", "ORDER", "Of day, month and year: dmy, mdy or ymd.")]
Decimal = Annotated[str | None, option("--decimal", "MARK", "The decimal mark: point or comma.")]
Ecg = Annotated[list[str] | None, option("--ecg", "CHANNEL", "An ECG channel's name or number. Repeatable.")]
Pulse = Annotated[list[str] | None, option("--pulse", "CHANNEL", "The pulse wave's name or number.")]
Respiration = Annotated[
    list[str] | None, option("--respiration", "CHANNEL", "The respiration's name or number.")
]
Column = Annotated[
    list[str] | None,
    option("--column", "ROLE=COLUMN", "What a column holds, as in intervals=2 or time=none. Repeatable."),
]
Person = Annotated[str | None, option("--person", "ID", "One of several people in a table.")]
Sheet = Annotated[str | None, option("--sheet", "SHEET", "A workbook's sheet, by name or number.")]
Encoding = Annotated[str | None, option("--encoding", "NAME", "Of text that is not Unicode, such as cp1251.")]

_PASSED_ON = (
    "rate",
    "unit",
    "time_unit",
    "date_order",
    "decimal",
    "ecg",
    "pulse",
    "respiration",
    "person",
    "sheet",
    "encoding",
)


def read_options(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords for `read` from a command's parameters, which are named after the flags."""
    options = {name: parameters[name] for name in _PASSED_ON if parameters[name] not in (None, (), [])}
    for assignment in parameters["column"] or ():
        role, equals, column = assignment.partition("=")
        if not equals:
            raise InputError(f"--column takes ROLE=COLUMN, as in heart_rate=2, not {assignment!r}")
        options.setdefault("columns", {})[role.strip().lower().replace("-", "_")] = column
    return options

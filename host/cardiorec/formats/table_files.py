"""The one table reader: text, xlsx or dBASE."""

from collections.abc import Callable
from pathlib import Path

from cardiorec.core.errors import InputError
from cardiorec.formats.dbase import read_dbase
from cardiorec.formats.delimited import read_delimited
from cardiorec.formats.options import ReadOptions, list_names
from cardiorec.formats.read import errors_naming
from cardiorec.formats.table import Table
from cardiorec.formats.workbook import read_workbook

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(
    path: Path, options: ReadOptions | None = None, wanted: Callable[[Table], bool] | None = None
) -> Table:
    """Read the table in a file. Of several sheets, the only one that is `wanted` is taken."""
    options = options or ReadOptions()
    with errors_naming(path):
        with path.open("rb") as file:
            signature = file.read(len(_ZIP))
        if signature == _OLD_EXCEL or path.suffix.lower() == ".ods":
            raise InputError("xls, ods and password-protected workbooks are not read: save it as xlsx or CSV")
        if path.suffix.lower() == ".hrm":
            raise InputError("Polar's hrm files are not read: save the numbers under [HRData] as a text file")
        if signature == _ZIP:
            return _choose_sheet(read_workbook(path, options), wanted or _has_numbers)
        return (read_dbase if path.suffix.lower() == ".dbf" else read_delimited)(path, options)


def _has_numbers(table: Table) -> bool:
    return any(column.is_numeric for column in table.columns)


def _choose_sheet(tables: list[Table], wanted: Callable[[Table], bool]) -> Table:
    if len(tables) > 1:
        tables = list(filter(wanted, tables)) or list(filter(_has_numbers, tables)) or tables
    if len(tables) > 1:
        raise InputError(
            f"the sheets {list_names([table.sheet for table in tables])} hold tables: choose one with --sheet"
        )
    return tables[0]

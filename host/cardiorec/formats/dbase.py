"""Tables in dBASE files, through dbfread."""

import struct
from pathlib import Path

from cardiorec.core.errors import InputError
from cardiorec.formats.encoding import find_encoding
from cardiorec.formats.limits import MOST_SHEET_CELLS, check_limit
from cardiorec.formats.options import ReadOptions
from cardiorec.formats.table import Table
from cardiorec.formats.table_builder import TableBuilder, tidy
from cardiorec.formats.workbook import cell_text

_HEADER = struct.Struct("<4xIHH17xB2x")  # records, header bytes, record bytes, language driver
_FIELD_BYTES = 32
_AS_BYTES = "latin-1"  # keeps every byte until the real encoding is known


def read_dbase(path: Path, options: ReadOptions) -> Table:
    from dbfread import DBF
    from dbfread.codepages import codepages

    driver = _check_header(path)
    try:
        source = DBF(path, _AS_BYTES, ignorecase=False, recfactory=None, ignore_missing_memofile=True)
        rows = [source.field_names, *([cell_text(value) for _, value in record] for record in source)]
    except (ValueError, TypeError, OverflowError, struct.error) as error:
        raise InputError(f"it is not a whole dBASE table ({error})") from None

    warnings: list[str] = []
    stated = options.encoding or (codepages[driver][0] if driver and driver in codepages else None)
    encoding = stated or find_encoding("\n".join(map(";".join, rows)).encode(_AS_BYTES), None, warnings)
    decoded = [[cell.encode(_AS_BYTES).decode(encoding, errors="replace") for cell in row] for row in rows]
    return TableBuilder(list(enumerate(map(tidy, decoded), 1)), options.decimal).finish(warnings=warnings)


def _check_header(path: Path) -> int:
    """Hold the header's claims against the file, and return its language driver."""
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
    record_count, header_bytes, record_bytes, driver = _HEADER.unpack(header.ljust(_HEADER.size, b"\0"))
    if header_bytes <= _HEADER.size + _FIELD_BYTES or record_bytes < 2:
        raise InputError("it is not a dBASE table")
    stored_count = max(path.stat().st_size - header_bytes, 0) // record_bytes
    if record_count > stored_count:
        raise InputError(f"its dBASE header claims {record_count:,} records, but it holds {stored_count:,}")
    check_limit("the number of cells", stored_count * (header_bytes // _FIELD_BYTES - 1), MOST_SHEET_CELLS)
    return int(driver)

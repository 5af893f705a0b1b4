"""Spacelabs .abp files: lines of patient details, then the readings, then more details in XML."""

import re
from datetime import date
from pathlib import Path

import numpy as np

from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import DAY_S, LARGEST_HEADER_BYTES, Format, Reading, check_limit, quote
from cardiorec.formats.table.cells import date_readings
from cardiorec.formats.table.cuff import OUT_OF_ORDER_S, as_datetimes
from cardiorec.formats.table.text import open_text
from cardiorec.formats.table.times import through_midnights
from cardiorec.recording import PressureReadings, Recording

# Hour, minute, systolic, mean, diastolic, heart rate, status.
_READING = lazy_pattern(r'([01]?\d|2[0-3]),([0-5]?\d),(\d{0,3}),(\d{0,3}),(\d{0,3}),(\d{0,3}),"([^"]*)",.*')
_LIKE_A_READING = lazy_pattern(r"\d+,\d+,")
_FAILED = "EB"  # the systolic field then holds an error code


def is_spacelabs(path: Path, head: bytes) -> bool:
    """Other tables use the same suffix, and the details before the readings may be longer than `head`."""
    if path.suffix.lower() != ".abp":
        return False
    with path.open("rb") as file:
        text = file.read(LARGEST_HEADER_BYTES).replace(b"\0", b"")  # leaves the digits of UTF-16 too
    return any(_READING.fullmatch(line.decode("ascii", "ignore").strip()) for line in text.splitlines())


def read_spacelabs(path: Path, reading: Reading) -> Recording:
    check_limit("the size of an .abp file in bytes", path.stat().st_size, LARGEST_HEADER_BYTES)
    with open_text(path, reading) as file:
        lines = [line.strip() for line in file]
    rows = list(filter(None, map(_READING.fullmatch, lines)))
    if not rows:
        raise InputError("it holds no Spacelabs readings")
    for number, line in enumerate(lines, 1):
        if _LIKE_A_READING.match(line) and not _READING.fullmatch(line):
            raise InputError(f"line {number}, {quote(line)}, is not a whole Spacelabs reading")
    details = [line for line in lines[: lines.index(rows[0][0])] if line]
    if details and details[-1].isdecimal() and int(details[-1]) != len(rows):
        reading.warn(f"The file announces {details[-1]} readings, and holds {len(rows)}.")

    hours, minutes, *values = np.array([[float(part or 0) for part in one.groups()[:6]] for one in rows]).T
    # Without a diastolic value the reading has failed, whatever its status says.
    failed = np.array([one[7] == _FAILED for one in rows]) | (values[2] == 0)
    systolic, mean, diastolic, heart_rate = np.where(failed | (np.array(values) == 0), np.nan, values)
    both = np.isfinite(mean + diastolic)
    if both.any() and np.median((mean - diastolic)[both]) < 0:
        mean, diastolic = diastolic, mean  # the layout is not published; the mean always lies between
    day = _find_day(details, reading)
    seconds = through_midnights(hours * 3600 + minutes * 60, OUT_OF_ORDER_S)
    order = np.argsort(seconds, kind="stable")
    person = PressureReadings(
        person="",
        systolic_mmhg=systolic[order],
        diastolic_mmhg=diastolic[order],
        heart_rate=heart_rate[order],
        times=as_datetimes(seconds[order] + ((day - date(1970, 1, 1)).days * DAY_S if day else 0)),
        dates_known=day is not None,
        other_columns={"MAP": mean[order]},
    )
    birth = re.search(r"<DOB>([^<]+)</DOB>", "".join(lines))
    return Recording(
        device="Spacelabs",
        pressure=[person],
        patient={"birth_date": birth[1]} if birth else {},
    )


def _find_day(details: list[str], reading: Reading) -> date | None:
    text = next((line for line in details if not line.isdecimal() and date_readings(line)), "")
    days = date_readings(text)
    if order := reading.options.date_order or ("dmy" if "." in text else None):
        return days.get(order)
    usual = {days[order] for order in ("dmy", "mdy") if order in days}
    if len(usual) > 1:
        raise InputError(
            f"the date {quote(text)} may have the day or the month first: "
            f"give {spell('date_order', 'dmy')} or {spell('date_order', 'mdy')}"
        )
    return next(iter(usual), None)


FORMAT = Format("Spacelabs", (".abp",), is_spacelabs, read_spacelabs)

"""The header of an EDF or BDF file: its layout, and a tolerant reading of it."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from cardiorec.core.errors import InputError
from cardiorec.formats.channels import decode_field
from cardiorec.formats.reading import (
    LARGEST_RECORD_BYTES,
    LARGEST_VALUE,
    MOST_CHANNELS,
    check_duration,
    check_limit,
    check_signal,
)

EDF_VERSION, BDF_VERSION = b"0       ", b"\xffBIOSEMI"
PART_BYTES = 256  # the file's own part of the header, and each signal's
FILE_FIELDS = {
    "version": 8,
    "patient": 80,
    "recording": 80,
    "start date": 8,
    "start time": 8,
    "header size": 8,
    "reserved": 44,
    "number of records": 8,
    "record duration": 8,
    "number of signals": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "prefiltering": 80,
    "samples per record": 8,
    "reserved": 32,
}
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
FIRST_YEAR = 1985  # two-digit years run from here; its first day stands for an unknown date
_PATIENT_PARTS = ("code", "sex", "birth_date", "name")


@dataclass(frozen=True)
class EdfSignal:
    fields: dict[str, str]
    per_record: int
    place: slice  # its bytes within a data record

    @property
    def holds_annotations(self) -> bool:
        return self.fields["label"] in ("EDF Annotations", "BDF Annotations")

    def gain_and_offset(self) -> tuple[float, float]:
        """Return the two numbers for which the physical value is gain × stored value + offset."""
        low, high, digital_low, digital_high = (
            _number(self.fields, f"{scale} {end}")
            for scale in ("physical", "digital")
            for end in ("minimum", "maximum")
        )
        if low == high or digital_low == digital_high:
            raise InputError("its minimum equals its maximum, so it has no scale")
        gain = (high - low) / (digital_high - digital_low)
        return gain, low - gain * digital_low


@dataclass(frozen=True)
class EdfHeader:
    fields: dict[str, str]
    signals: list[EdfSignal]
    sample_bytes: int
    record_s: float
    claimed_records: int  # negative when unknown

    @property
    def size(self) -> int:
        return PART_BYTES * (len(self.signals) + 1)

    @property
    def record_bytes(self) -> int:
        return self.signals[-1].place.stop or 0

    @property
    def is_plus(self) -> bool:
        return self.fields["reserved"].startswith(("EDF+", "BDF+"))

    @property
    def is_discontinuous(self) -> bool:
        return self.fields["reserved"].startswith(("EDF+D", "BDF+D"))

    @property
    def start_time(self) -> datetime | None:
        stated = re.match(r"Startdate (X\b|\d\d-\w{3}-(\d{4}))", self.fields["recording"])
        digits = re.findall(r"\d+|yy", f"{self.fields['start date']} {self.fields['start time']}")
        try:
            day, month, year, hour, minute, second = (0 if part == "yy" else int(part) for part in digits)
            year = int(stated[2]) if stated and stated[2] else FIRST_YEAR + (year - FIRST_YEAR) % 100
            start = datetime(year, month, day, hour, minute, second)
        except ValueError:
            return None
        # A date that was hidden leaves the time of day, which still tells night from day.
        return None if start == datetime(FIRST_YEAR, 1, 1) else start

    @property
    def equipment(self) -> str:
        parts = self.fields["recording"].split()
        is_stated = self.is_plus and len(parts) > 4 and parts[0] == "Startdate" and parts[4] != "X"
        return parts[4].replace("_", " ") if is_stated else ""

    @property
    def patient(self) -> dict[str, str]:
        parts = self.fields["patient"].split(maxsplit=len(_PATIENT_PARTS))
        if self.is_plus and len(parts) >= len(_PATIENT_PARTS):
            stated = dict(zip((*_PATIENT_PARTS, "notes"), parts, strict=False))
        else:
            stated = {"notes": self.fields["patient"]}
        return {key: text.replace("_", " ") for key, text in stated.items() if text.strip("X ")}


def is_edf(path: Path, head: bytes) -> bool:
    if path.suffix.lower() == ".edf" and re.match(rb"0[ \0]{7}", head):
        return True
    # A column of numbers can start with a zero and spaces too, but soon has a line break.
    has_version = head.startswith((EDF_VERSION, BDF_VERSION))
    return has_version and not re.search(rb"[\r\n]", head[:PART_BYTES])


def read_header(path: Path) -> EdfHeader:
    with path.open("rb") as file:
        first_part = file.read(PART_BYTES)
        if not is_edf(path, first_part):
            raise InputError("it is not EDF or BDF, as it does not start with their version number")
        [fields] = _split_fields(first_part, FILE_FIELDS, 1)
        signal_count = _whole_number(fields, "number of signals")
        check_limit("the number of channels", signal_count, MOST_CHANNELS)
        if signal_count < 1:
            raise InputError(f"the header states {signal_count} signals")
        described = _split_fields(file.read(PART_BYTES * signal_count), SIGNAL_FIELDS, signal_count)

    sample_bytes = 3 if first_part.startswith(BDF_VERSION) else 2
    signals, offset = [], 0
    for signal_fields in described:
        per_record = _whole_number(signal_fields, "samples per record")
        if per_record < 0:
            raise InputError(f"the header states {per_record} samples per record")
        signals.append(
            EdfSignal(signal_fields, per_record, slice(offset, offset + per_record * sample_bytes))
        )
        offset += per_record * sample_bytes
    claimed_records = _whole_number(fields, "number of records") if fields["number of records"] else -1
    header = EdfHeader(fields, signals, sample_bytes, _number(fields, "record duration"), claimed_records)
    _check_claims(header)
    return header


def _check_claims(header: EdfHeader) -> None:
    most_per_record = max((one.per_record for one in header.signals if not one.holds_annotations), default=0)
    if not most_per_record:
        raise InputError("it holds no signals, at most annotations")
    if header.record_s <= 0:
        raise InputError(f"the header states a record duration of {header.fields['record duration']!r} s")
    stated_size = header.fields["header size"]
    if stated_size.isdecimal() and int(stated_size) != header.size:
        raise InputError(
            f"the header states its size as {stated_size} bytes, but its signals take {header.size}"
        )
    check_limit("the size of a data record in bytes", header.record_bytes, LARGEST_RECORD_BYTES)
    check_duration(header.record_s)
    check_signal(most_per_record / header.record_s, most_per_record * max(header.claimed_records, 0))


def _split_fields(data: bytes, widths: dict[str, int], count: int) -> list[dict[str, str]]:
    if len(data) < PART_BYTES * count:
        raise InputError("the file ends inside its EDF header")
    items: list[dict[str, str]] = [{} for _ in range(count)]
    offset = 0
    for name, width in widths.items():
        for item in items:
            item[name] = decode_field(data[offset : offset + width])
            offset += width
    return items


def _number(fields: dict[str, str], name: str) -> float:
    try:
        value = float(fields[name].replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < LARGEST_VALUE:
        raise InputError(f"the header's {name} is {fields[name]!r}, which is not a usable number")
    return value


def _whole_number(fields: dict[str, str], name: str) -> int:
    value = _number(fields, name)
    if not value.is_integer():
        raise InputError(f"the header's {name} is {fields[name]!r}, which is not a whole number")
    return int(value)

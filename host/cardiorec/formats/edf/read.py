"""Reading EDF, EDF+ and BDF.

edfio cannot serve here: it loads all of a BDF file, maps an EDF file so that every page read stays
resident, and joins the records of a discontinuous file. The tests compare this reader with it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.channels import (
    CHUNK_BYTES,
    StoredSignal,
    chosen_kinds,
    decode_field,
    from_24_bits,
    make_channels,
    rate_series,
    read_bytes,
    spread_out,
    warn_of_unused_rate,
)
from cardiorec.formats.edf.header import EdfHeader, EdfSignal, is_edf, read_header
from cardiorec.formats.edf.write import write_edf
from cardiorec.formats.notes import PADDING, parse_filters, read_notes
from cardiorec.formats.reading import (
    MOST_NOTES,
    MOST_RECORDS,
    Format,
    Reading,
    check_duration,
    check_limit,
    check_signal,
)
from cardiorec.formats.vocabulary import clean_unit
from cardiorec.recording import Gap, LazySamples, Marker, Recording

_SUFFIXES = (".edf", ".bdf")
_TEXT_END = 0x14  # ends an onset and each text in EDF+ annotations
_ONSET_BYTES = 32
_ANNOTATION_LIST = lazy_pattern(
    rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?|\.\d+)|\x15[^\x14]*)?\x14(.*)", re.DOTALL
)
_ONSET_ROUNDING_S = 0.0011  # many writers round the onsets of records to a millisecond


@dataclass(frozen=True)
class _Runs:
    """Stretches of data records that follow each other without a break."""

    first_records: Indexes
    record_counts: Indexes
    starts_s: Floats


def read_edf(path: Path, reading: Reading) -> Recording:
    header = read_header(path)
    record_count = _count_records(path, header, reading)
    onsets_s, annotations = _read_annotations(path, header, record_count)
    runs = _find_runs(header, onsets_s, record_count, reading)
    origin_s = float(runs.starts_s[0])
    notes = read_notes([replace(one, time_s=one.time_s - origin_s) for one in annotations])

    described = [signal for signal in header.signals if not signal.holds_annotations]
    labels = [signal.fields["label"] or f"signal {number}" for number, signal in enumerate(described, 1)]
    signals = []
    for number, (signal, label) in enumerate(zip(described, labels, strict=True), 1):
        try:
            stored = _stored_samples(path.absolute(), header, signal, record_count)
        except InputError as error:
            reading.warn(f"Channel {label!r} was left out: {error}.")
            continue
        rate_hz = round(signal.per_record / header.record_s, 9)
        samples = _blank(_place(stored, runs, signal.per_record, rate_hz), rate_hz, label, notes.gaps)
        front_end = parse_filters(signal.fields["prefiltering"], signal.fields["transducer"])
        signals.append(
            StoredSignal(number, label, samples, rate_hz, clean_unit(signal.fields["unit"]), front_end)
        )
    if not signals:
        raise InputError(f"no channel can be read. {reading.warnings[-1]}")
    warn_of_unused_rate(signals, reading)

    breaks = _gaps_between(runs, header.record_s, reading)
    start_time = header.start_time
    channels = make_channels(signals, chosen_kinds([[label] for label in labels], reading), reading)
    return Recording(
        channels,
        series=rate_series(channels, reading),
        start_time=start_time + timedelta(seconds=origin_s) if start_time else None,
        device=header.equipment,
        simulated=notes.simulated,
        gaps=breaks + [gap for gap in notes.gaps if gap.cause != PADDING],
        leads_off=notes.leads_off,
        markers=notes.markers,
        patient=header.patient,
    )


def _count_records(path: Path, header: EdfHeader, reading: Reading) -> int:
    """Trust the file's size: a recorder that stops early leaves its header unfinished."""
    count, spare_bytes = divmod(path.stat().st_size - header.size, header.record_bytes)
    check_limit("the number of data records", count, MOST_RECORDS)
    if count < 1:
        raise InputError("the file ends before its first whole data record")
    for signal in header.signals:
        if signal.per_record and not signal.holds_annotations:
            check_signal(signal.per_record / header.record_s, signal.per_record * count)
    read = f"{count} whole data records ({count * header.record_s:g} s)"
    if header.claimed_records < 0:
        reading.warn(f"The header does not state the length, as if recording never ended; {read} were read.")
    elif header.claimed_records > count:
        lost_s = (header.claimed_records - count) * header.record_s
        reading.warn(f"The file is cut off: its last {lost_s:g} s are missing, and {read} were read.")
    elif header.claimed_records < count:
        reading.warn(f"The header states {header.claimed_records} data records, but all {read} were read.")
    if spare_bytes:
        reading.warn(f"The last {spare_bytes} bytes, less than a data record, were left out.")
    return count


def _records(path: Path, header: EdfHeader, first: int, last: int) -> Iterator[tuple[int, NDArray[np.uint8]]]:
    """Yield chunks with a data record in each row, each after the number of its first record."""
    at_once = max(CHUNK_BYTES // header.record_bytes, 1)
    for record in range(first, last, at_once):
        size = min(at_once, last - record) * header.record_bytes
        data = read_bytes(path, header.size + record * header.record_bytes, size)
        yield record, data.reshape(-1, header.record_bytes)


def _stored_samples(path: Path, header: EdfHeader, signal: EdfSignal, record_count: int) -> LazySamples:
    if not signal.per_record:
        raise InputError("it has no samples")
    gain, offset = signal.gain_and_offset()

    def read(start: int, stop: int) -> Floats:
        samples = np.empty(stop - start)
        for record, rows in _records(path, header, start // signal.per_record, -(-stop // signal.per_record)):
            data = np.ascontiguousarray(rows[:, signal.place])
            digital = from_24_bits(data) if header.sample_bytes == 3 else data.view("<i2").ravel()
            first = record * signal.per_record
            low, high = max(start, first), min(stop, first + len(digital))
            part = np.multiply(
                digital[low - first : high - first], gain, out=samples[low - start : high - start]
            )
            part += offset
        return samples

    return LazySamples(record_count * signal.per_record, read)


def _read_annotations(path: Path, header: EdfHeader, record_count: int) -> tuple[Floats | None, list[Marker]]:
    """Return each record's onset, NaN where it is damaged, and the annotations."""
    places = [signal.place for signal in header.signals if signal.holds_annotations and signal.per_record]
    if not places:
        return None, []
    onsets_s, markers = np.empty(record_count), []
    for record, rows in _records(path, header, 0, record_count):
        onsets_s[record : record + len(rows)] = _parse_onsets(rows[:, places[0]])
        for place in places:
            # A record that only keeps time has two text ends, side by side.
            ends = rows[:, place] == _TEXT_END
            only_time = (ends.sum(axis=1) == 2) & (ends[:, 1:] & ends[:, :-1]).any(axis=1)
            for row in rows[ends.any(axis=1) & ~only_time, place]:
                markers += _parse_annotations(row.tobytes())
        check_limit("the number of annotations", len(markers), MOST_NOTES)
    return onsets_s, markers


def _parse_onsets(rows: NDArray[np.uint8]) -> Floats:
    starts = rows[:, :_ONSET_BYTES]
    digits = np.where(np.logical_or.accumulate(starts == _TEXT_END, axis=1), np.uint8(0), starts)
    texts = digits.view(f"S{digits.shape[1]}").ravel()
    try:
        return texts.astype(np.float64)
    except ValueError:
        return np.array([float(text) if re.fullmatch(rb"[+-]\d+\.?\d*", text) else np.nan for text in texts])


def _parse_annotations(data: bytes) -> list[Marker]:
    lists = filter(None, map(_ANNOTATION_LIST.match, data.rstrip(b"\0").split(b"\0")))
    return [
        Marker(float(one[1]), decode_field(text), float(one[2] or 0))
        for one in lists
        for text in one[3].split(b"\x14")
        if text
    ]


def _find_runs(header: EdfHeader, onsets_s: Floats | None, record_count: int, reading: Reading) -> _Runs:
    unbroken = _Runs(np.zeros(1, np.int64), np.array([record_count]), np.zeros(1))
    records = np.flatnonzero(np.isfinite(onsets_s)) if onsets_s is not None else np.empty(0, np.int64)
    if onsets_s is None or not len(records):
        if header.is_discontinuous:
            raise InputError("it is marked as discontinuous, but its data records have no times")
        return unbroken
    tolerance_s = min(_ONSET_ROUNDING_S, header.record_s / 2)
    records = _in_step(records, onsets_s[records], header.record_s - tolerance_s)
    check_duration(float(np.abs(onsets_s[records]).max()))
    if len(records) < record_count:
        if not header.is_discontinuous:
            reading.warn("Some data records have a damaged time; they were read as continuous, as marked.")
            return unbroken
        reading.warn(f"{record_count - len(records)} data records with a damaged time were left out.")
    follows = (np.diff(records) == 1) & (np.diff(onsets_s[records]) <= header.record_s + tolerance_s)
    firsts = np.flatnonzero(np.append(True, ~follows))
    return _Runs(records[firsts], np.diff(firsts, append=len(records)), onsets_s[records[firsts]])


def _in_step(records: Indexes, onsets_s: Floats, shortest_step_s: float) -> Indexes:
    """Drop each record that leaps past its successor, and then those that overlap an earlier one."""
    leaps = np.zeros(len(records), bool)
    leaps[1:-1] = (onsets_s[1:-1] > onsets_s[2:]) & (onsets_s[2:] >= onsets_s[:-2] + 2 * shortest_step_s)
    records, onsets_s = records[~leaps], onsets_s[~leaps]
    is_free = onsets_s[1:] >= np.maximum.accumulate(onsets_s)[:-1] + shortest_step_s
    return np.append(records[:1], records[1:][is_free])


def _place(stored: LazySamples, runs: _Runs, per_record: int, rate_hz: float) -> LazySamples:
    places = np.rint((runs.starts_s - runs.starts_s[0]) * rate_hz).astype(np.int64)
    return spread_out(stored, runs.first_records * per_record, places, runs.record_counts * per_record)


def _gaps_between(runs: _Runs, record_s: float, reading: Reading) -> list[Gap]:
    starts_s = runs.starts_s - runs.starts_s[0]
    ends_s = starts_s + runs.record_counts * record_s
    pairs = zip(ends_s[:-1].tolist(), starts_s[1:].tolist(), strict=True)
    gaps = [Gap(end_s, next_s - end_s, "not recorded") for end_s, next_s in pairs if next_s > end_s]
    if gaps:
        total_s = sum(gap.duration_s for gap in gaps)
        reading.warn(
            f"Gaps in the file: {len(gaps)}, {total_s:g} s in all, the first at {gaps[0].start_s:g} s."
        )
    return gaps


def _blank(stored: LazySamples, rate_hz: float, label: str, gaps: list[Gap]) -> LazySamples:
    """EDF has no value for a missing sample, so `convert` notes where it wrote fillers."""
    count, stretches = stored.count, []
    for gap in gaps:
        if gap.channel in (None, label):
            start, stop = round(gap.start_s * rate_hz), round((gap.start_s + gap.duration_s) * rate_hz)
            stretches.append((start, stop))
            if gap.cause == PADDING and 0 < start <= count <= stop:
                count = start
    if not stretches:
        return stored
    starts, stops = np.array(stretches).T

    def read(start: int, stop: int) -> Floats:
        samples = stored.read(start, stop)
        for index in np.flatnonzero((starts < stop) & (stops > start)):
            samples[max(starts[index] - start, 0) : stops[index] - start] = np.nan
        return samples

    return LazySamples(count, read)


FORMAT = Format("EDF or BDF", _SUFFIXES, is_edf, read_edf, write_edf, _SUFFIXES)

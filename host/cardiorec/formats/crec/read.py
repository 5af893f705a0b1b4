"""The recorder's own log, as docs/format.md specifies it.

One pass indexes the blocks and keeps all but their samples, which stay in the file until they are read.
"""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cardiorec._spec import frames, sections
from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.errors import InputError
from cardiorec.formats.crec.frames import (
    FoundFrames,
    Frame,
    LogHeader,
    StoredChannel,
    find_frames,
    parse_header,
    scan_file,
)
from cardiorec.formats.reading import Format, check_duration, check_signal
from cardiorec.recording import Channel, Gap, LazySamples, Marker, Recording, Series, SeriesName

RATE_SECTIONS: dict[SeriesName, int] = {
    "heart_rate": sections.HEART_RATE,
    "pulse_rate": sections.PULSE_RATE,
    "breathing_rate": sections.BREATHING_RATE,
}
# The ECG's beats if there are any, else the pulse's; each with the rate that says when they were found.
_BEAT_SECTIONS = ((sections.BEATS, sections.HEART_RATE), (sections.PULSES, sections.PULSE_RATE))

_BLOCKS_IN_A_RUN = 64  # read together; more would shrink the index and slow short reads
_LEAD_SECTIONS = (sections.PLUS_LEAD_OFF, sections.MINUS_LEAD_OFF)
_NOTE_KINDS = (frames.HEADER, frames.GAP, frames.MARKER, frames.END)

_DAMAGED = "damaged or missing in the log"
_CAUSES = {frames.OVERRUN: "the recorder fell behind", frames.NOT_RECEIVED: "not received over USB"}
_EARLY_ENDS = {
    frames.STORAGE_FULL: "the recorder's storage was full",
    frames.STORAGE_FAILED: "the recorder's storage failed",
    frames.INTERRUPTED: "the firmware was interrupted",
    frames.CONNECTION_LOST: "the connection to the recorder was lost",
}


class Trend:
    def __init__(self) -> None:
        self._places: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))
        self._rates: defaultdict[int, array[int]] = defaultdict(lambda: array("q"))

    def add(self, index: int, span: int, lists: dict[int, list[int]], rate_hz: int) -> None:
        check_duration((index + span) / rate_hz)
        for section, _ in _BEAT_SECTIONS:
            self._places[section].extend(index + offset for offset in lists.get(section, ()))
        seconds = range(index // rate_hz + 1, (index + span) // rate_hz + 1)
        for section in RATE_SECTIONS.values():
            for second, rate in zip(seconds, lists.get(section, ()), strict=False):
                if rate > sections.UNKNOWN_RATE:
                    self._places[section].append(second)
                    self._rates[section].append(rate)

    def series(self, rate_hz: int, breaks: Indexes) -> dict[SeriesName, Series]:
        """`breaks` are the stretches, in order and apart, in which beats may be missing."""
        series: dict[SeriesName, Series] = {}
        for name, section in RATE_SECTIONS.items():
            seconds, firsts = np.unique(self._places[section], return_index=True)
            if len(seconds):
                rates = np.array(self._rates[section])[firsts] / sections.RATE_STEPS_PER_UNIT
                series[name] = Series(seconds.astype(float), rates)
        for section, rate_section in _BEAT_SECTIONS:
            beats = np.unique(self._places[section])
            if len(beats := beats[beats >= 0]) > 1:
                series["interval_s"] = self._intervals(beats, rate_section, rate_hz, breaks)
                break
        return series

    def _intervals(self, beats: Indexes, rate_section: int, rate_hz: int, breaks: Indexes) -> Series:
        starts, stops = beats[:-1], beats[1:]
        is_broken = np.searchsorted(breaks[:, 0], stops) > np.searchsorted(breaks[:, 1], starts, side="right")
        # While its rate is unknown the detector may withhold beats, so a long interval is no pause.
        known_s = np.unique(self._places[rate_section])
        first_s, last_s = starts // rate_hz + 1, stops // rate_hz
        known = np.searchsorted(known_s, last_s, side="right") - np.searchsorted(known_s, first_s)
        is_broken |= known <= last_s - first_s
        return Series(stops / rate_hz, np.where(is_broken, np.nan, (stops - starts) / rate_hz))


@dataclass(eq=False)
class LogIndex:
    """Places are sample indexes, and stretches are (start, stop)."""

    recording: int
    header: LogHeader
    length: int = 0
    stated_gaps: set[tuple[int, int, str]] = field(default_factory=set)
    leads_off: list[tuple[int, int]] = field(default_factory=list)
    markers: dict[int, tuple[int, str]] = field(default_factory=dict)  # by number
    marker_count: int = 0
    end_reason: str | None = None
    trend: Trend = field(default_factory=Trend)
    unreadable_bytes: int = 0
    foreign_frames: int = 0
    _runs: list[Indexes] = field(default_factory=list)

    def runs(self) -> Indexes:
        """Return rows of (start, stop, first byte, byte after): a few blocks that follow each other."""
        runs = np.concatenate(self._runs)
        return runs[np.argsort(runs[:, 0], kind="stable")]

    def usable_blocks(self, found: FoundFrames) -> Mask:
        rows = found.rows
        channels = self.header.channels if self.header.mode == frames.WAVEFORMS else ()
        needed = sum(1 << channel.section for channel in channels)
        is_block = (rows["kind"] == frames.BLOCK) & (rows["recording"] == self.recording)
        is_usable: Mask = is_block & (rows["span"] > 0) & (rows["sections"] & needed == needed)
        return is_usable

    def take(self, offset: int, found: FoundFrames) -> None:
        rows = found.rows
        is_own = rows["recording"] == self.recording
        self.unreadable_bytes += found.used - int(np.sum(rows["stop"] - rows["start"]))
        self.foreign_frames += int(np.sum(~is_own))
        for frame in found.where(is_own & np.isin(rows["kind"], _NOTE_KINDS)):
            self._take_note(frame)
        blocks = found.where(self.usable_blocks(found))
        self._take_runs(offset, blocks)
        if self.header.mode == frames.WAVEFORMS:
            blocks = blocks.where(blocks.rows["sections"] & sum(1 << lead for lead in _LEAD_SECTIONS) != 0)
        for block in blocks:
            self._take_lists(block)

    def _take_runs(self, offset: int, blocks: FoundFrames) -> None:
        rows = blocks.rows
        stops = rows["index"] + rows["span"]
        is_first = np.arange(len(rows)) % _BLOCKS_IN_A_RUN == 0
        is_first[1:] |= rows["index"][1:] != stops[:-1]
        is_last = np.roll(is_first, -1)
        first_bytes, last_bytes = offset + rows["start"][is_first], offset + rows["stop"][is_last]
        self._runs.append(np.column_stack([rows["index"][is_first], stops[is_last], first_bytes, last_bytes]))
        self.length = max(self.length, int(stops.max(initial=0)))

    def _take_lists(self, block: Frame) -> None:
        lists = read_lists(block)
        for lead in _LEAD_SECTIONS:
            edges = [block.index + min(max(edge, 0), block.span) for edge in lists.get(lead, ())]
            self.leads_off += zip(edges[::2], edges[1::2], strict=False)
        if self.header.mode == frames.TREND:
            self.trend.add(block.index, block.span, lists, self.header.rate_hz)

    def _take_note(self, frame: Frame) -> None:
        self.length = max(self.length, frame.index)
        match frame.kind, frame.fields():
            case frames.HEADER, fields if self.header.start_time is None:
                self.header = replace(self.header, start_time=parse_header(fields).start_time)
            case frames.GAP, {"length": int(length), "cause": str(cause)} if length > 0:
                self.stated_gaps.add((frame.index, frame.index + length, cause))
                self.length = max(self.length, frame.index + length)
            case frames.MARKER, {"number": int(number), "text": str(text)}:
                self.markers[number] = (frame.index, text)
                self.marker_count = max(self.marker_count, number)
            case frames.END, {"reason": str(reason), "markers": int(count)}:
                self.end_reason = reason
                self.marker_count = max(self.marker_count, count)


def read_lists(block: Frame) -> dict[int, list[int]]:
    """Return a block's events, rates and leads-off edges by section."""
    known = range(sections.FIRST_LIST, sections.MINUS_LEAD_OFF + 1)
    try:
        found = sections.read_sections(block.payload)
        return {number: sections.read_list(data) for number, data in found.items() if number in known}
    except ValueError:
        raise InputError(f"the block at sample {block.index} was not written as the format says") from None


def index_log(file: BinaryIO) -> LogIndex:
    log = _read_first_header(file)
    for offset, found in scan_file(file):
        log.take(offset, found)
    return log


def _read_first_header(file: BinaryIO) -> LogIndex:
    """The header is repeated, so any whole copy will do."""
    for _, found in scan_file(file):
        for frame in found.where(found.rows["kind"] == frames.HEADER):
            return LogIndex(frame.recording, parse_header(frame.fields()))
    raise InputError("it is not a cardiorec log, or every copy of its header is damaged")


def is_log(first_bytes: bytes) -> bool:
    """Any whole frame will do, since the first may be damaged."""
    return len(find_frames(first_bytes).rows) > 0


def read_log(path: Path) -> Recording:
    with path.open("rb") as file:
        log = index_log(file)
    header, runs = log.header, log.runs()
    rate_hz = header.rate_hz
    check_signal(rate_hz, log.length)
    edges = np.concatenate([[0], _merged(runs[:, :2]).ravel(), [log.length]])
    holes = _merged(edges.reshape(-1, 2))
    leads_off = _merged(np.array(log.leads_off, np.int64).reshape(-1, 2))
    has_waveforms = header.mode == frames.WAVEFORMS
    blocks = _Blocks(path.absolute(), log, runs)
    ecg_name = next((channel.name for channel in header.channels if channel.kind == "ecg"), None)
    return Recording(
        [blocks.channel(stored) for stored in header.channels if has_waveforms],
        name=path.stem,
        start_time=header.start_time,
        device=header.device,
        simulated=header.simulated,
        gaps=[
            Gap(start / rate_hz, (stop - start) / rate_hz, cause)
            for start, stop, cause in _with_causes(holes, log.stated_gaps)
        ],
        leads_off=[
            Gap(start / rate_hz, (stop - start) / rate_hz, "leads off", ecg_name if has_waveforms else None)
            for start, stop in leads_off.tolist()
        ],
        markers=[Marker(index / rate_hz, text) for _, (index, text) in sorted(log.markers.items())],
        series={} if has_waveforms else log.trend.series(rate_hz, _merged(np.vstack([holes, leads_off]))),
        warnings=_warnings(log),
        files=[path],
    )


def _merged(stretches: Indexes) -> Indexes:
    """Join stretches that touch, drop empty ones, and put them in order."""
    stretches = stretches[stretches[:, 0] < stretches[:, 1]]
    starts, stops = stretches[np.argsort(stretches[:, 0])].T
    reach = np.maximum.accumulate(stops)
    is_first = np.ones(len(starts), bool)
    is_first[1:] = starts[1:] > reach[:-1]
    return np.column_stack([starts[is_first], reach[np.roll(is_first, -1)]])


def _with_causes(holes: Indexes, stated: Iterable[tuple[int, int, str]]) -> list[tuple[int, int, str]]:
    """Cut the holes where a gap frame explains a part."""
    waiting = sorted(stated, reverse=True)
    gaps = []
    for start, stop in holes.tolist():
        while waiting and waiting[-1][0] < stop:
            first, last, cause = waiting.pop()
            first, last = max(first, start), min(last, stop)
            if first < last:
                gaps += [(start, first, _DAMAGED), (first, last, _CAUSES.get(cause, cause))]
                start = last
        gaps.append((start, stop, _DAMAGED))
    return [gap for gap in gaps if gap[0] < gap[1]]


def _warnings(log: LogIndex) -> list[str]:
    warnings = []
    if log.end_reason is None:
        warnings.append(
            "The log was not closed, as after a power cut or a removed card. "
            f"Anything after {log.length / log.header.rate_hz:.1f} s is missing."
        )
    elif log.end_reason in _EARLY_ENDS:
        warnings.append(f"The recording ended because {_EARLY_ENDS[log.end_reason]}.")
    if log.unreadable_bytes:
        warnings.append(f"Damaged bytes were passed over: {log.unreadable_bytes:,}.")
    if log.foreign_frames:
        warnings.append(f"Frames of another recording were passed over: {log.foreign_frames:,}.")
    if (lost_markers := log.marker_count - len(log.markers)) > 0:
        warnings.append(f"Markers were lost: {lost_markers:,} of {log.marker_count:,}.")
    return warnings


class _Blocks:
    """Reads samples again from the file, checking each frame anew."""

    def __init__(self, path: Path, log: LogIndex, runs: Indexes) -> None:
        self._path = path
        self._log = log
        self._runs = runs
        self._starts = runs[:, 0].copy()
        self._reach = np.maximum.accumulate(runs[:, 1])

    def channel(self, stored: StoredChannel) -> Channel:
        samples = LazySamples(self._log.length // stored.step, partial(self._read, stored))
        rate_hz = self._log.header.rate_hz / stored.step
        return Channel(
            stored.name, samples, rate_hz, kind=stored.kind, unit=stored.unit, front_end=stored.front_end
        )

    def _read(self, stored: StoredChannel, start: int, stop: int) -> Floats:
        counts = np.full(stop - start, np.nan)
        first_run = np.searchsorted(self._reach, start * stored.step, side="right")
        last_run = np.searchsorted(self._starts, stop * stored.step)
        with self._path.open("rb") as file:
            for first, last, first_byte, last_byte in self._runs[first_run:last_run].tolist():
                file.seek(first_byte)
                found = find_frames(file.read(last_byte - first_byte))
                blocks = found.where(self._log.usable_blocks(found))
                if blocks.rows["span"].sum() != last - first or blocks.rows["index"][0] != first:
                    raise InputError(f"{self._path}: the file has changed since it was opened")
                blocks.decode(stored.section, stored.step, start, counts)
        return stored.to_units(counts)


FORMAT = Format(
    "cardiorec log", (frames.LOG_SUFFIX,), lambda _, head: is_log(head), lambda path, _: read_log(path)
)

"""One pass over a log, which notes where its blocks are and keeps all but their samples."""

from dataclasses import dataclass, field, replace
from typing import BinaryIO

import numpy as np

from cardiorec._spec import frames, sections
from cardiorec.core.arrays import Indexes, Mask
from cardiorec.core.errors import InputError
from cardiorec.formats.log_frames import FoundFrames, Frame, scan_file
from cardiorec.formats.log_header import LogHeader, parse_header
from cardiorec.formats.log_trend import Trend

_BLOCKS_IN_A_RUN = 64
_LEAD_SECTIONS = (sections.PLUS_LEAD_OFF, sections.MINUS_LEAD_OFF)
_NOTE_KINDS = (frames.HEADER, frames.GAP, frames.MARKER, frames.END)


@dataclass(eq=False)
class Survey:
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


def survey_log(file: BinaryIO) -> Survey:
    survey = _begin(file)
    for offset, found in scan_file(file):
        survey.take(offset, found)
    return survey


def _begin(file: BinaryIO) -> Survey:
    """The header is repeated, so any whole copy will do."""
    for _, found in scan_file(file):
        for frame in found.where(found.rows["kind"] == frames.HEADER):
            return Survey(frame.recording, parse_header(frame.fields()))
    raise InputError("it is not a cardiorec log, or every copy of its header is damaged")

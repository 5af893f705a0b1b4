"""Full disclosure: a whole signal, a minute to a row, on sheets that print.

Each sheet's trace is one picture of one bit a pixel, since a browser cannot draw a day as lines.
"""

import base64
import math
import struct
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats, Mask
from cardiorec.core.window import Window
from cardiorec.report.folder import Writer
from cardiorec.report.outputs import DISCLOSURE_FILE
from cardiorec.report.page import facts_of, templates
from cardiorec.report.parts import Band, Report, StripLead

_ROW_S = 60
_SHEET_ROWS = 30
_SHEET_S = _ROW_S * _SHEET_ROWS
_FILE_SHEETS = 48  # a day
_SPARE_SHEETS = 6  # that the last file takes too, so that a day and a little is one file
# With the times at the left and the events at the right, a sheet fits both A4 and Letter.
_TRACE_MM, _ROW_MM = 150, 7.0
_PX_PER_MM = 20
_WIDTH_PX, _ROW_PX = _TRACE_MM * _PX_PER_MM, round(_ROW_MM * _PX_PER_MM)
_PEN_PX = 2
_GAINS_MM_PER_MV = (10, 5, 2.5, 1.25)
_GAUGED_MINUTES = 24  # spread over the recording, to choose a lead's gain
_BASELINE_S = 2  # the median over this long is taken for the baseline: waves of fibrillation are far quicker


@dataclass(frozen=True)
class Disclosure:
    report: Report
    lead_at: Callable[[float], StripLead]  # the one to show for the minute around this time
    bands: Sequence[Band]
    patient: Mapping[str, str]
    _gains: dict[str, float] = field(default_factory=dict)  # in mm for each unit, by the lead's name

    def writers(self) -> dict[str, Writer]:
        """Return what writes each file, by its name. A file holds about a day."""
        report = self.report
        start = report.recording.start_time if report.clock.is_time_of_day else None
        # Rows begin on the minute and sheets on the half hour.
        past_s = (60 * start.minute + start.second if start else report.origin_s) % _SHEET_S
        starts_s = np.arange(-past_s, report.recording.duration_s, _SHEET_S)
        count = max(1, math.ceil((len(starts_s) - _SPARE_SHEETS) / _FILE_SHEETS))
        shares_s = np.split(starts_s, _FILE_SHEETS * np.arange(1, count))
        names = [DISCLOSURE_FILE, *(f"full-disclosure-{number}.html" for number in range(2, count + 1))]
        links = {name: self._time(max(own_s[0], 0)) for name, own_s in zip(names, shares_s, strict=True)}
        return {name: partial(self._write, own_s, links) for name, own_s in zip(names, shares_s, strict=True)}

    def _write(self, starts_s: Floats, links: Mapping[str, str], path: Path) -> None:
        templates().get_template("disclosure.html").stream(
            name=self.report.recording.name,
            is_simulated=self.report.recording.simulated,
            facts=facts_of(self.report, self.patient),
            bands=[band for band in self.bands if len(band.spans_s)],
            links=links,
            own_file=path.name,
            sheets=map(self._sheet, starts_s.tolist()),  # one at a time, so that memory stays bounded
            trace_mm=_TRACE_MM,
            row_mm=_ROW_MM,
        ).dump(str(path), encoding="utf-8", errors="replace")

    def _time(self, time_s: float, with_seconds: bool = False) -> str:
        return self.report.clock.text(self.report.origin_s + time_s, with_seconds)

    def _sheet(self, start_s: float) -> dict[str, Any]:
        end_s = min(start_s + _SHEET_S, self.report.recording.duration_s)
        starts_s = [one for one in np.arange(start_s, end_s, _ROW_S).tolist() if one > -_ROW_S]
        leads = [self.lead_at(one + _ROW_S / 2) for one in starts_s]
        usual = max(leads, key=leads.count)
        # Half a row is spare above and below, since tall waves reach into their neighbours' rows.
        ink = np.zeros(((len(leads) + 1) * _ROW_PX, _WIDTH_PX), bool)
        for row, (lead, row_s) in enumerate(zip(leads, starts_s, strict=True)):
            _draw(ink[row * _ROW_PX : (row + 2) * _ROW_PX], self._gain(lead) * _ranges(lead, row_s))
        return {
            "extent": f"{self._time(max(start_s, 0), True)} to {self._time(end_s, True)}",
            "scales": [self._scale(lead) for lead in {one.name: one for one in (usual, *leads)}.values()],
            "picture": base64.b64encode(_png(ink)).decode("ascii"),
            "rows": [
                self._row(row_s, "" if lead.name == usual.name else lead.name)
                for lead, row_s in zip(leads, starts_s, strict=True)
            ],
        }

    def _row(self, start_s: float, other_lead: str) -> dict[str, Any]:
        window, mm_per_s = Window(start_s, start_s + _ROW_S), _TRACE_MM / _ROW_S
        marks = [(band, (mm_per_s * window.spans(band.spans_s)).round(2).tolist()) for band in self.bands]
        marks = [mark for mark in marks if mark[1]]
        return {
            "time": self.report.clock.brief_text(self.report.origin_s + start_s),
            "marks": marks,
            "names": [*filter(None, [other_lead]), *(band.short_name for band, _ in marks)],
            "markers": [
                (round(mm_per_s * (one.time_s - start_s), 2), one.text)
                for one in self.report.recording.markers
                if window.start_s <= one.time_s < window.stop_s
            ],
        }

    def _scale(self, lead: StripLead) -> str:
        return f"{lead.name} at {self._gain(lead):g} mm/mV" if lead.in_mv else f"{lead.name}, not calibrated"

    def _gain(self, lead: StripLead) -> float:
        """One for the whole recording, at which the usual complex fills about a row."""
        if lead.name not in self._gains:
            last_s = max(self.report.recording.duration_s - _ROW_S, 0)
            minutes = (_ranges(lead, one) for one in np.unique(np.linspace(0, last_s, _GAUGED_MINUTES)))
            known = (one[np.isfinite(one)] for one in minutes)
            heights = [np.ptp(np.quantile(one, [0.005, 0.995])) for one in known if one.any()]
            fitting = _ROW_MM / ((float(np.median(heights)) if heights else 0) or 1)
            usual = next((one for one in _GAINS_MM_PER_MV if one <= fitting), _GAINS_MM_PER_MV[-1])
            self._gains[lead.name] = usual if lead.in_mv else 0.8 * fitting
        return self._gains[lead.name]


def _ranges(lead: StripLead, start_s: float) -> Floats:
    """The lowest and the highest value in each column of pixels, from the baseline. A gap is NaN."""
    edges = np.floor(lead.rate_hz * np.linspace(start_s, start_s + _ROW_S, _WIDTH_PX + 1)).astype(np.int64)
    samples, first = np.full(edges[-1] - edges[0] + 1, np.nan), max(edges[0], 0)
    stored = lead.read(first, edges[-1] + 1)
    samples[first - edges[0] :][: len(stored)] = stored
    edges -= edges[0]
    # A column takes in the first sample of the next, which joins them into a line.
    ranges = np.array(
        [pick(pick.reduceat(samples, edges)[:-1], samples[edges[1:]]) for pick in (np.fmin, np.fmax)]
    )
    blocks = np.sort(ranges.mean(axis=0).reshape(_ROW_S // _BASELINE_S, -1))  # NaN goes last
    counts = np.isfinite(blocks).sum(axis=1)
    if not len(known := np.flatnonzero(counts)):
        return ranges
    baseline = np.interp(
        np.arange(_WIDTH_PX), (known + 0.5) * blocks.shape[1], blocks[known, counts[known] // 2]
    )
    return np.asarray(ranges - baseline)


def _draw(ink: Mask, ranges_mm: Floats) -> None:
    """Draw about the middle line. What goes past the edge runs along it, and so is never left blank."""
    low_px, high_px = np.clip(len(ink) / 2 - _PX_PER_MM * ranges_mm, 0, len(ink) - _PEN_PX).astype(np.float32)
    y_px = np.arange(len(ink), dtype=np.float32)[:, None]
    line = (y_px >= high_px) & (y_px < low_px + _PEN_PX)
    ink |= line
    ink[:, 1:] |= line[:, :-1]


def _png(ink: Mask) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = struct.pack(">IIBBBBB", ink.shape[1], ink.shape[0], 1, 0, 0, 0, 0)  # one bit of grey
    lines = np.pad(~np.packbits(ink, axis=1), ((0, 0), (1, 0)))  # each begins with 0, for no filter
    chunks = chunk(b"IHDR", header) + chunk(b"IDAT", zlib.compress(lines.tobytes())) + chunk(b"IEND", b"")
    return b"\x89PNG\r\n\x1a\n" + chunks

"""ECG strips on the paper's grid of 25 mm/s, as SVG whose unit is the millimetre."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats, true_runs
from cardiorec.report.parts import Strip, StripLead

MM_PER_S = 25
ROW_S = 7.0  # 175 mm, which fits between the margins of A4 and Letter paper
_GAINS_MM_PER_MV = (10, 5, 2.5)  # the standard, and its half and quarter for tall complexes
_LEAD_MM = 25  # the height for each lead
_COLUMN_LEAD_MM = 20  # lower, so that twelve leads and a rhythm strip share a sheet
_COLUMN_GAP_S = 0.12  # so that two leads do not read as one trace
_TALLEST_MM = 30  # a complex may reach a little into its neighbour's row
_LABELS_MM = 5
_MOST_POINTS_PER_S = 500


@dataclass(frozen=True)
class _Trace:
    lead: StripLead
    offsets_s: Floats
    centred: Floats
    gain: float  # in mm for each of the lead's units

    @property
    def caption(self) -> str:
        if not len(self.centred):
            return f"{self.lead.name}: no signal"
        scale = f"{self.gain:g} mm/mV" if self.lead.in_mv else "height not calibrated"
        return f"{self.lead.name} · {MM_PER_S} mm/s · {scale}"


def strip_drawing(strip: Strip) -> dict[str, Any]:
    """What the page's template needs: the size, and paths and texts placed in millimetres."""
    row_s, stacked = ROW_S / strip.columns, math.ceil(len(strip.leads) / strip.columns)
    lead_mm = _LEAD_MM if strip.columns == 1 else _COLUMN_LEAD_MM
    labels_mm = _LABELS_MM * (strip.columns == 1)
    gap_s = _COLUMN_GAP_S * (strip.columns > 1)
    row_mm = labels_mm + lead_mm * stacked
    traces = [_trace(lead, strip.start_s, strip.rows * row_s) for lead in strip.leads]
    if strip.columns > 1:  # one gain, so that the leads' heights can be compared
        gain = min((one.gain for one in traces if one.lead.in_mv), default=1)
        traces = [replace(one, gain=gain) if one.lead.in_mv else one for one in traces]
    paths, captions, labels = [], [], []
    for row, (number, trace) in product(range(strip.rows), enumerate(traces)):
        left_mm = MM_PER_S * row_s * (number // stacked)
        top_mm = row * row_mm + labels_mm + number % stacked * lead_mm
        shown = (trace.offsets_s // row_s == row) & (trace.offsets_s % row_s < row_s - gap_s)
        x_mm = left_mm + MM_PER_S * (trace.offsets_s[shown] - row * row_s)
        paths.append(_path(x_mm, top_mm + lead_mm / 2 - trace.gain * trace.centred[shown]))
        captions.append((left_mm + 1, top_mm + lead_mm - 1, trace.caption))
    for time_s, text in strip.labels:
        above, offset_s = divmod(time_s - strip.start_s, ROW_S)
        if 0 <= above < strip.rows:
            labels.append((round(MM_PER_S * offset_s, 1), above * row_mm + _LABELS_MM - 1.5, text))
    width_mm, height_mm = round(MM_PER_S * ROW_S), strip.rows * row_mm
    return {
        "width": width_mm,
        "height": height_mm,
        "fine_grid": _grid(width_mm, height_mm, 1),
        "bold_grid": _grid(width_mm, height_mm, 5),
        "trace": "".join(paths),
        "captions": captions,
        "labels": labels,
    }


def _trace(lead: StripLead, start_s: float, length_s: float) -> _Trace:
    first = round(start_s * lead.rate_hz)
    step = max(1, int(lead.rate_hz // _MOST_POINTS_PER_S))
    samples = lead.read(first, first + round(length_s * lead.rate_hz))[::step]
    offsets_s = np.maximum((first + step * np.arange(len(samples))) / lead.rate_hz - start_s, 0)
    known = np.isfinite(samples)
    if known.sum() < 2:
        return _Trace(lead, offsets_s[:0], offsets_s[:0], _GAINS_MM_PER_MV[0])
    # Only a straight line is removed: a filter could bend the ST segment or hide fibrillatory waves.
    samples = samples - np.polyval(np.polyfit(offsets_s[known], samples[known], 1), offsets_s)
    low, high = np.quantile(samples[known], [0.002, 0.998])
    gain: float
    if lead.in_mv:
        gain = next(
            (one for one in _GAINS_MM_PER_MV if one * (high - low) <= _TALLEST_MM), _GAINS_MM_PER_MV[-1]
        )
    else:
        gain = 0.6 * _LEAD_MM / ((high - low) or 1)
    return _Trace(lead, offsets_s, samples - (low + high) / 2, gain)


def _path(x_mm: Floats, y_mm: Floats) -> str:
    """A line that lifts at every gap."""
    points = np.column_stack([x_mm, y_mm])
    lines = (points[first:stop].ravel().tolist() for first, stop in true_runs(np.isfinite(y_mm)))
    return "".join(("M" + "%.2f %.1f " * (len(line) // 2) % tuple(line)).rstrip() for line in lines)


def _grid(width_mm: int, height_mm: int, step_mm: int) -> str:
    upright = [f"M{x} 0v{height_mm}" for x in range(0, width_mm + 1, step_mm)]
    return "".join([*upright, *(f"M0 {y}h{width_mm}" for y in range(0, height_mm + 1, step_mm))])

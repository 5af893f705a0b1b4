"""The ECG as strips for the report: a moment of it, all of a short one, or every lead at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cardiorec.report.parts import Strip, StripLead, elapsed
from cardiorec.report.strips import ROW_S

if TYPE_CHECKING:
    from cardiorec.ecg.block_findings import Lead
    from cardiorec.ecg.findings import EcgFindings

MOST_ROWS = 4  # with two leads, they fill a sheet
_STRIP_LEADS = 2
_FRONT_TRACES = 5  # rows times leads: what fits under the first page's cards
_MOST_STACKED_LEADS = 3  # more stand in two columns
_MOST_COLUMN_LEADS = 12
_LETTERS = "N normal, S supraventricular, V ventricular, Q paced or unknown"


def strip_of(ecg: EcgFindings, title: str, caption: str, start_s: float, length_s: float = ROW_S) -> Strip:
    """Return the rows that cover this time, as far as a strip has room, with each beat's label."""
    rows = min(math.ceil(length_s / ROW_S), MOST_ROWS)
    start_s = max(0, min(start_s, ecg.duration_s - rows * ROW_S))
    leads = leads_at(ecg, start_s + ROW_S / 2)[:_STRIP_LEADS]
    return Strip(title, caption, leads, start_s, rows, _labels(ecg, start_s, rows))


def beatless_strip(leads: Sequence[Lead], title: str, caption: str, start_s: float, length_s: float) -> Strip:
    """Return a strip of an ECG in which no beats were found."""
    rows = min(math.ceil(length_s / ROW_S), MOST_ROWS)
    return Strip(title, caption, drawn(leads[:_STRIP_LEADS]), start_s, rows)


def opening_strips(ecg: EcgFindings) -> list[Strip]:
    """Return what fills the first page of a short ECG: all of it, or as much as fits."""
    leads, columns = leads_at(ecg, ecg.duration_s / 2), all_leads_strip(ecg, 0)
    needed = math.ceil(round(ecg.duration_s, 1) / ROW_S)
    rows = min(needed, 1 if columns else _FRONT_TRACES)
    shown = leads[: 1 if columns else _FRONT_TRACES // rows]
    extent = "The whole recording" if rows == needed else f"The first {rows * ROW_S:g} s"
    caption = f"{extent}, from {elapsed(0)}. Beats: {_LETTERS}."
    return [*columns, Strip("Rhythm strip", caption, shown, 0, rows, _labels(ecg, 0, rows))]


def all_leads_strip(ecg: EcgFindings, start_s: float) -> list[Strip]:
    """Return the same few beats in every lead, or nothing if there are only a few leads."""
    if len(ecg.leads) <= _MOST_STACKED_LEADS:
        return []
    leads = drawn([found.lead for found in ecg.leads[:_MOST_COLUMN_LEADS]])
    title = "All leads" if len(leads) == len(ecg.leads) else f"The first {len(leads)} leads"
    caption = f"Both columns show the same {ROW_S / 2:g} s, from {elapsed(start_s)}."
    return [Strip(title, caption, leads, start_s, columns=2)]


def leads_at(ecg: EcgFindings, time_s: float) -> list[StripLead]:
    """Return the leads, led by the one that gave the beats at this time."""
    beat = min(int(np.searchsorted(ecg.beats.time_s, time_s)), len(ecg.beats.time_s) - 1)
    first = ecg.leads[int(ecg.beats.lead[beat])]
    return drawn([found.lead for found in (first, *(one for one in ecg.leads if one is not first))])


def drawn(leads: Sequence[Lead]) -> list[StripLead]:
    """Return the leads as a strip reads them."""
    return [StripLead(one.channel.name, one.channel.rate_hz, one.is_calibrated, one.read) for one in leads]


def _labels(ecg: EcgFindings, start_s: float, rows: int) -> list[tuple[float, str]]:
    shown = slice(*np.searchsorted(ecg.cycles.time_s, [start_s, start_s + rows * ROW_S]))
    letters = () if ecg.cycles.label is None else ecg.cycles.label[shown].tolist()
    return list(zip(ecg.cycles.time_s[shown].tolist(), letters, strict=False))

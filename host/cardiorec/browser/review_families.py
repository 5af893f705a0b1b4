"""The families of like beats on the review page: all of them side by side, and one's beats in a grid."""

from typing import Any, get_args

import numpy as np

from cardiorec.browser.review_beats import beat_flags, packed
from cardiorec.core.arrays import Floats, is_labelled
from cardiorec.corrections.entries import Label
from cardiorec.corrections.tracks import Track
from cardiorec.ecg.block_findings import Lead
from cardiorec.ecg.findings import EcgFindings
from cardiorec.rhythm.rulings import usual_near_s

DRAWN_FAMILIES = 24  # at a time
_OVERLAID_BEATS = 30
_SHAPE_REACH_S = (-0.25, 0.45)
_CELL_REACH_S = (-0.7, 0.6)  # in the grid, where an early beat shows the one before it
_COMPARED_REACH_S = (-0.1, 0.15)  # the QRS complex, without the neighbours' waves
_MOST_POINTS = 256  # of a drawn beat
_COMPARED_POINTS = 48
_COMPARED_BEATS = 8192  # at once. The median of a larger family is that of so many, evenly spread
_READ_S = 300.0  # of the lead at once


def families(ecg: EcgFindings, first: int) -> list[dict[str, Any]]:
    """All of them: the beats like no other, then by size. From `first`, some have a sample of their beats."""
    counts, lead = np.bincount(ecg.family), ecg.beat_lead.lead
    by_label = {
        one: np.bincount(ecg.family[is_labelled(ecg.label, one)], minlength=len(counts))
        for one in get_args(Label)
    }
    numbers = sorted(
        np.flatnonzero(counts).tolist(), key=lambda number: -counts[number] if number else -np.inf
    )
    listed = []
    for place, number in enumerate(numbers):
        beats = []
        if first <= place < first + DRAWN_FAMILIES:
            time_s = ecg.beats.time_s[ecg.family == number]
            beats = _drawn(lead, time_s[:: len(time_s) // _OVERLAID_BEATS + 1], _SHAPE_REACH_S)
        labels = {label: int(found[number]) for label, found in by_label.items() if found[number]}
        listed.append({"number": number, "labels": labels, "beats": beats})
    return listed


def members(ecg: EcgFindings, track: Track, family: int, likeness: Floats | None) -> dict[str, Any]:
    """Return a family's beats in order of time, each with its interval as a share of the usual one."""
    rows, interval_s = np.flatnonzero(ecg.family == family), track.cycles.interval_s
    return {
        "timeS": packed(track.cycles.time_s[rows], "<f8"),
        "flags": packed(beat_flags(track, rows), "|u1"),
        "prematurity": packed(interval_s[rows] / usual_near_s(interval_s, rows)),
        "likeness": None if likeness is None else packed(likeness),
    }


def likeness_of(lead: Lead, time_s: Floats) -> Floats:
    """Each beat's correlation with their median; NaN where samples are missing."""

    def centred(part_s: Floats) -> Floats:
        rows = _samples_around(lead, part_s, _COMPARED_REACH_S, _COMPARED_POINTS)
        return np.asarray(rows - rows.mean(axis=1, keepdims=True))

    parts = -(-len(time_s) // _COMPARED_BEATS) or 1
    examples = centred(time_s[::parts])
    if not len(whole := examples[np.isfinite(examples[:, 0])]):
        return np.full(len(time_s), np.nan)
    usual = np.median(whole, axis=0)
    usual -= usual.mean()
    likeness = []
    for rows in map(centred, np.array_split(time_s, parts)):
        sizes = np.linalg.norm(rows, axis=1) * np.linalg.norm(usual)
        likeness.append(rows @ usual / np.where(sizes > 0, sizes, np.nan))
    return np.concatenate(likeness)


def cells(ecg: EcgFindings, time_s: Floats) -> dict[str, Any]:
    """Return the traces of a page of the grid, and where in each its beat lies."""
    before_s, after_s = _CELL_REACH_S
    return {"beats": _drawn(ecg.beat_lead.lead, time_s, _CELL_REACH_S), "at": before_s / (before_s - after_s)}


def _drawn(lead: Lead, time_s: Floats, reach_s: tuple[float, float]) -> list[dict[str, str]]:
    drawn = []
    for one in time_s[:, None]:
        [row] = _samples_around(lead, one, reach_s, _MOST_POINTS)
        known = row[np.isfinite(row)]
        drawn.append(packed(row - np.median(known) if len(known) else row))
    return drawn


def _samples_around(lead: Lead, time_s: Floats, reach_s: tuple[float, float], count: int) -> Floats:
    """A row of evenly spaced values for each of the rising times, with NaN beyond the recording's ends."""
    channel, offsets_s = lead.channel, np.linspace(*reach_s, count)
    rows = np.full((len(time_s), count), np.nan)
    for part in np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(time_s // _READ_S)) + 1):
        places = (time_s[part, None] + offsets_s) * channel.rate_hz
        first = max(int(places.min(initial=channel.sample_count)), 0)
        if (stop := min(int(places.max(initial=0)) + 2, channel.sample_count)) > first:
            rows[part] = np.interp(places, np.arange(first, stop), lead.read(first, stop), np.nan, np.nan)
    return rows

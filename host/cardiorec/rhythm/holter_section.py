"""The Holter reading in the report: what was found, a timeline, the hours, and ECG strips."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.core.blocks import merge_spans
from cardiorec.core.findings import NO_SIGNAL, RUN_OR_MOTION, UNDECIDED, Cycles
from cardiorec.report.parts import (
    BLACK,
    BLUE,
    GRAVE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Cell,
    Figure,
    Headline,
    Note,
    Part,
    ReportTable,
    Section,
    Strip,
    StripLead,
    elapsed,
    span,
)
from cardiorec.report.strips import ROW_S
from cardiorec.rhythm.episodes import KINDS
from cardiorec.rhythm.findings import NO_ALARM, RhythmFindings
from cardiorec.rhythm.holter import EXTREME_INTERVALS, HOUR_S, extreme_rates

if TYPE_CHECKING:
    from cardiorec.ecg.block_findings import Lead
    from cardiorec.ecg.findings import EcgFindings

_NAMES = {
    "ventricular": "Ventricular runs",
    "irregular": "Irregular rhythm",
    "pause": "Pauses",
    "supraventricular": "Supraventricular runs",
    "bigeminy": "Bigeminy",
    "trigeminy": "Trigeminy",
}
_TIMED_NAMES = {**_NAMES, "pause": "Pauses or lost beats", "supraventricular": "Sudden fast runs"}
_COLOURS = dict(zip(KINDS, (VERMILION, PURPLE, BLACK, ORANGE, GREEN, SKY), strict=True))
_FROM_TIMING = (
    "These come from timing alone, which cannot tell a ventricular beat from a supraventricular one, "
    "nor a pause from beats that the device lost. An ECG can."
)
_LEADING_PCT = 1.0  # of the time: patterns and supraventricular runs that fill less do not lead the summary
_LONG_S = 1500.0  # from here a recording gets a timeline and hours even without episodes
_SUSTAINED_S = 30.0  # a run this long is called sustained, by convention
_NOTABLE_UNREADABLE_S = 10.0  # in a row: long enough to hide a faint
_TIMELINE_STEPS = 720
_SHORTEST_STEP_S = 10.0
_STRIP_LEADS = 2
_MOST_STRIP_ROWS = 4
_BEFORE_ONSET_S = 2.0


def holter_headlines(findings: RhythmFindings) -> list[Headline]:
    """A card for each kind that was found, gravest first."""
    headlines = []
    for kind, total in findings.totals.items():
        if not total.count:
            continue
        name, longest = _name(findings, kind), _length(findings, _longest(findings, kind))
        is_grave = kind in ("ventricular", "irregular") or (kind == "pause" and findings.episodes.from_ecg)
        leads = GRAVE if is_grave else total.time_pct >= _LEADING_PCT
        if kind == "irregular":
            detail = f"as in atrial fibrillation; {_counted(total.count)}, {span(total.total_s)} in all"
            headlines.append(Headline(name, _share(total.time_pct), "% of the time", detail, leads))
        else:
            unit = "" if kind not in ("bigeminy", "trigeminy") else _counted(total.count).split()[1]
            detail = f"longest {longest}; {span(total.total_s)} in all" if total.count > 1 else longest
            headlines.append(Headline(name, f"{total.count:,}", unit, detail, leads))
    unreadable, extent = findings.episodes.unreadable, _unreadable_extent(findings)
    if len(undecided_s := np.diff(unreadable.of(UNDECIDED))):
        detail = f"the longest is {span(undecided_s.max())}; the trace cannot tell which"
        headlines.append(Headline("Pause or lost contact", f"{len(undecided_s):,}", "", detail, GRAVE))
    if len(open_s := np.diff(unreadable.of(RUN_OR_MOTION))):
        detail = f"the longest is {span(open_s.max())}; the trace cannot tell which"
        headlines.append(Headline("Motion or ventricular rhythm", f"{len(open_s):,}", "", detail))
    if headlines:
        if unreadable.longest_s >= _NOTABLE_UNREADABLE_S:
            detail = f"the longest stretch is {span(unreadable.longest_s)}"
            headlines.append(Headline("Rhythm not read", span(unreadable.total_s), detail=detail))
        return headlines
    if len(findings.episodes.doubtful_s):
        return [
            Headline(
                "Rhythm episodes", None, detail=f"the pulse is too poor to tell them from motion; {extent}"
            )
        ]
    detail = f"in {span(findings.read_s)}; {extent}; events can be missed"
    return [Headline("Rhythm episodes", "none found", detail=detail)]


def _unreadable_extent(findings: RhythmFindings) -> str:
    unreadable = findings.episodes.unreadable
    if not unreadable.total_s:
        return "nothing was unreadable"
    return f"{span(unreadable.total_s)} could not be read, at most {span(unreadable.longest_s)} in a row"


def holter_section(findings: RhythmFindings) -> Section:
    """Return the Holter reading, without headlines. It has a front only where it should lead the report."""
    return Section("Rhythm", [], [] if findings.intervals.averaged else holter_parts(findings))


def holter_parts(findings: RhythmFindings) -> list[Part]:
    """Return the timeline, the tables of episodes and hours, and the strips, as far as each applies."""
    is_long, has_episodes = findings.read_s >= _LONG_S, len(findings.episodes.kind) > 0
    parts: list[Part] = [Note(NO_ALARM)]
    if findings.beatless:
        return [*parts, _episode_table(findings), _beatless_strip(findings, findings.beatless.leads)]
    if has_episodes or is_long:
        parts.append(_timeline(findings))
    if has_episodes:
        parts.append(_episode_table(findings))
    if len(findings.episodes.unreadable.cause):
        parts.append(_unreadable_table(findings))
    if is_long:
        parts.append(_hour_table(findings))
    return [*parts, *_strips(findings, findings.ecg)] if findings.ecg else parts


def _name(findings: RhythmFindings, kind: str) -> str:
    return (_NAMES if findings.episodes.from_ecg else _TIMED_NAMES)[kind]


def _counted(count: int) -> str:
    return f"{count:,} episode{'s' * (count != 1)}"


def _share(percent: float) -> str:
    return f"{percent:.0f}" if percent >= 10 else f"{percent:.1f}" if percent >= 0.1 else "<0.1"


def _whole(value: float) -> int | None:
    return None if math.isnan(value) else round(value)


def _longest(findings: RhythmFindings, kind: str) -> int:
    episodes = findings.episodes
    return int(np.where(episodes.kind == kind, episodes.duration_s, -1).argmax())


def _length(findings: RhythmFindings, at: int) -> str:
    """A short run is told in beats, as in a Holter report."""
    episodes = findings.episodes
    duration_s, rate = episodes.duration_s[at], _whole(episodes.rate_per_min[at])
    if not rate:
        return span(duration_s)
    in_beats = episodes.kind[at].endswith("ventricular") and duration_s < _SUSTAINED_S
    return f"{f'{episodes.beat_count[at]} beats' if in_beats else span(duration_s)} at {rate} bpm"


def _timeline(findings: RhythmFindings) -> Figure:
    intervals, episodes = findings.intervals, findings.episodes
    end_s = max(
        intervals.time_s.max(initial=1),
        episodes.stop_s.max(initial=1),
        episodes.unreadable.spans_s.max(initial=1),
    )
    step_s = max(_SHORTEST_STEP_S, round(end_s / _TIMELINE_STEPS))
    interval_s = np.where(intervals.single, intervals.interval_s, np.nan)
    time_s, rate = Cycles(intervals.time_s, interval_s, intervals.normal).trend(end_s, step_s)
    lanes = [(_name(findings, kind), _COLOURS[kind], episodes.spans_s(kind)) for kind in KINDS]
    lanes.append(("Unreadable", GREY, episodes.unreadable.of()))
    lanes = [lane for lane in lanes if len(lane[2])]
    data: list[dict[str, Any]] = [
        {"x": time_s, "y": rate, "name": "Heart rate", "mode": "lines", "line": {"color": BLUE, "width": 1.3}}
    ]
    for place, (name, colour, spans_s) in enumerate(lanes):
        x = _bars(spans_s, end_s / _TIMELINE_STEPS)
        bars = {"x": x, "y": 0 * x - place, "yaxis": "y2", "name": name, "hoverinfo": "name+x"}
        data.append({**bars, "mode": "lines", "line": {"color": colour, "width": 12}})
    height_px = 250 + 20 * len(lanes)
    lanes_share = 20 * len(lanes) / (height_px - 70)
    layout: dict[str, Any] = {"showlegend": False}
    if lanes:
        ticks = {"tickvals": [-place for place in range(len(lanes))], "ticktext": [lane[0] for lane in lanes]}
        axis = {"range": [0.5 - len(lanes), 0.5], "fixedrange": True, "zeroline": False, "automargin": True}
        layout |= {
            "xaxis": {"anchor": "y2"},
            "yaxis": {"domain": [lanes_share + 0.04, 1]},
            "yaxis2": {"domain": [0, lanes_share], **ticks, **axis},
        }
    caption = f"The rate over steps of {span(step_s)}." + " Brief episodes are widened to be seen." * bool(
        lanes
    )
    return Figure("Timeline", data, "", "bpm", layout, caption, height_px=height_px, time_axis=True)


def _bars(spans_s: Floats, least_s: float) -> Floats:
    """The ends of each span and a break, with a bounded number of spans."""
    widen_s = np.maximum(least_s - np.diff(spans_s), 0) / 2
    merged_s = merge_spans(np.maximum(spans_s + widen_s * [-1, 1], 0))
    return np.column_stack([merged_s, np.full(len(merged_s), np.nan)]).ravel()


def _episode_table(findings: RhythmFindings) -> ReportTable:
    episodes = findings.episodes
    rows: list[list[Cell]] = []
    for kind, total in findings.totals.items():
        if total.count:
            at, own = _longest(findings, kind), episodes.kind == kind
            origins = ", ".join(np.unique(episodes.origin[own])) if kind in ("bigeminy", "trigeminy") else ""
            rows.append(
                [
                    _name(findings, kind) + (f" ({origins})" if origins and episodes.from_ecg else ""),
                    total.count,
                    span(total.total_s),
                    _share(total.time_pct),
                    span(episodes.duration_s[at]),
                    elapsed(episodes.start_s[at]),
                    _whole(np.fmax.reduce(episodes.rate_per_min[own])),
                ]
            )
    header = ["Kind", "Count", "In all", "% of time", "Longest", "Longest starts at", "Fastest one, bpm"]
    caption = "rhythm_episodes.csv lists each one." + f" {_FROM_TIMING}" * (not episodes.from_ecg)
    return ReportTable("Episodes", header, rows, caption)


def _unreadable_table(findings: RhythmFindings) -> ReportTable:
    unreadable = findings.episodes.unreadable
    rows: list[list[Cell]] = []
    for cause in np.unique(unreadable.cause).tolist():
        spans_s = unreadable.of(cause)
        lengths_s = np.diff(spans_s)[:, 0]
        longest = span(lengths_s.max()), elapsed(spans_s[lengths_s.argmax(), 0])
        rows.append([cause.capitalize(), len(spans_s), span(lengths_s.sum()), *longest])
    header = ["Cause", "Count", "In all", "Longest", "Longest starts at"]
    caption = "An event here would be missed. rhythm_unreadable.csv lists each stretch."
    return ReportTable("What could not be read", header, rows, caption)


def _hour_table(findings: RhythmFindings) -> ReportTable:
    hours = findings.hours
    columns: dict[str, list[Cell]] = {
        "From": [elapsed(time_s, with_seconds=False) for time_s in hours["start_s"]],
        "Minutes read": [round(timed_s / 60) for timed_s in hours["timed_s"]],
    }
    titles = {
        "beat_count": "Beats",
        "heart_rate_per_min": "Mean, bpm",
        "lowest_minute_rate_per_min": "Lowest minute",
        "highest_minute_rate_per_min": "Highest minute",
        "s_count": "S beats",
        "v_count": "V beats",
        "ectopic_count": "Early beats",
    }
    columns |= {title: list(map(_whole, hours[name])) for name, title in titles.items() if name in hours}
    columns["Irregular, minutes"] = [round(time_s / 60) or None for time_s in hours["irregular_s"]]
    for kind in KINDS:
        if kind != "irregular":
            columns[_name(findings, kind)] = [int(count) or None for count in hours[f"{kind}_episode_count"]]
    rows = list(zip(*columns.values(), strict=True))
    caption = "An episode counts in the hour in which it starts."
    return ReportTable("Hour by hour", list(columns), rows, caption, folded=findings.read_s > 49 * HOUR_S)


def _strips(findings: RhythmFindings, ecg: EcgFindings) -> list[Strip]:
    def strip(title: str, detail: str, at_s: float, start_s: float, length_s: float = ROW_S) -> Strip:
        rows = min(math.ceil(length_s / ROW_S), _MOST_STRIP_ROWS)
        start_s = max(0, min(start_s, ecg.duration_s - rows * ROW_S))
        shown = slice(*np.searchsorted(ecg.cycles.time_s, [start_s, start_s + rows * ROW_S]))
        letters = () if ecg.cycles.label is None else ecg.cycles.label[shown].tolist()
        labels = list(zip(ecg.cycles.time_s[shown].tolist(), letters, strict=False))
        return Strip(title, f"{detail} At {elapsed(at_s)}.", _leads(ecg, at_s), start_s, rows, labels)

    strips, episodes = [], findings.episodes
    for kind, total in findings.totals.items():
        if total.count and kind != "pause":
            at = _longest(findings, kind)
            start_s = episodes.start_s[at]
            which = f"The longest of {total.count:,}" if total.count > 1 else "The only one"
            detail = f"{which}: {_length(findings, at)}."
            length_s = ROW_S * (1 + (episodes.duration_s[at] > ROW_S - _BEFORE_ONSET_S))
            strips.append(strip(_NAMES[kind], detail, start_s, start_s - _BEFORE_ONSET_S, length_s))

    clear = ~ecg.beats.noisy[1:] & ~ecg.beats.noisy[:-1]
    extremes = extreme_rates(findings.intervals, clear) if ecg.duration_s > 2 * ROW_S else []
    for title, (middle_s, rate_per_min) in zip(("Fastest rate", "Slowest rate"), extremes, strict=False):
        detail = f"{rate_per_min:.0f} bpm over {EXTREME_INTERVALS} intervals."
        strips.append(strip(title, detail, middle_s, middle_s - ROW_S / 2))

    def beatless(title: str, start_s: float, length_s: float, note: str = "") -> None:
        before_s = (
            max(_BEFORE_ONSET_S, (ROW_S - length_s) / 2) if length_s > ROW_S / 2 else (ROW_S - length_s) / 2
        )
        is_cut = length_s + before_s > _MOST_STRIP_ROWS * ROW_S
        detail = f"{span(length_s)}, of which the start is shown." if is_cut else f"{length_s:.2f} s."
        strips.append(strip(title, detail + note, start_s, start_s - before_s, length_s + before_s + 1))

    if findings.totals["pause"].count:
        at = _longest(findings, "pause")
        beatless("Longest pause", episodes.start_s[at], episodes.duration_s[at])
        graver = sum(findings.totals[kind].count > 0 for kind in KINDS[: KINDS.index("pause")])
        strips.insert(graver, strips.pop())
    elif ecg.longest_interval[1]:
        beatless("Longest interval", *ecg.longest_interval)
    unreadable = episodes.unreadable
    doubts = {UNDECIDED: "Pause or lost contact", RUN_OR_MOTION: "Motion or ventricular rhythm"}
    for cause, title in doubts.items():
        if len(undecided_s := unreadable.of(cause)):
            start_s, stop_s = undecided_s[np.diff(undecided_s).argmax()]
            beatless(title, start_s, stop_s - start_s, " The trace cannot tell which.")
    lengths_s = np.diff(unreadable.spans_s)[:, 0] * ~np.isin(unreadable.cause, [*doubts, NO_SIGNAL])
    if lengths_s.max(initial=0) >= _NOTABLE_UNREADABLE_S:
        at = int(lengths_s.argmax())
        beatless(
            f"Longest unreadable stretch: {unreadable.cause[at]}", unreadable.spans_s[at, 0], lengths_s[at]
        )
    return strips


def _leads(ecg: EcgFindings, time_s: float) -> list[StripLead]:
    """The lead that gave the beats at this time, and the next."""
    beat = min(int(np.searchsorted(ecg.beats.time_s, time_s)), len(ecg.beats.time_s) - 1)
    first = ecg.leads[int(ecg.beats.lead[beat])]
    return _drawn([found.lead for found in (first, *(one for one in ecg.leads if one is not first))])


def _drawn(leads: Sequence[Lead]) -> list[StripLead]:
    shown = leads[:_STRIP_LEADS]
    return [StripLead(one.channel.name, one.channel.rate_hz, one.is_calibrated, one.read) for one in shown]


def _beatless_strip(findings: RhythmFindings, leads: Sequence[Lead]) -> Strip:
    at = findings.episodes.duration_s.argmax()
    start_s, duration_s = findings.episodes.start_s[at], findings.episodes.duration_s[at]
    rows = min(max(int(duration_s / ROW_S), 1), _MOST_STRIP_ROWS)
    return Strip("Fast, wide waves", f"From {elapsed(start_s)}.", _drawn(leads), start_s, rows)

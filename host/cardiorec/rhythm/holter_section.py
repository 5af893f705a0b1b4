"""The Holter reading in the report: what was found, a timeline, the hours, and ECG strips."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cardiorec.core.arrays import Floats, overlaps
from cardiorec.core.blocks import merge_spans
from cardiorec.core.findings import NO_SIGNAL, RUN_OR_MOTION, UNDECIDED, Cycles
from cardiorec.ecg.strip_section import MOST_ROWS, all_leads_strip, beatless_strip, opening_strips, strip_of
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
    Band,
    Cell,
    Figure,
    Headline,
    Note,
    Part,
    ReportTable,
    Section,
    Strip,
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
_RUNS = ("ventricular", "supraventricular")
_SHORT_NAMES = {"ventricular": "V runs", "supraventricular": "S runs", "irregular": "Irregular"}
_DOUBT_NAMES = {UNDECIDED: "Pause or lost contact", RUN_OR_MOTION: "Motion or ventricular rhythm"}
_BEAT_NAMES = {"n": "Normal", "s": "Supraventricular", "v": "Ventricular", "q": "Paced or unknown"}
# The headlines whose figures stand in the first page's tables.
_TABULATED = (
    *_NAMES.values(),
    *_DOUBT_NAMES.values(),
    "Rhythm not read",
    "Beats",
    "Ventricular beats",
    "Supraventricular beats",
)
_FROM_TIMING = (
    "These come from timing alone, which cannot tell a ventricular beat from a supraventricular one, "
    "nor a pause from beats that the device lost. An ECG can."
)
_LEADING_PCT = 1.0  # of the time: patterns and supraventricular runs that fill less do not lead the summary
_LONG_S = 1500.0  # from here a recording gets a timeline and hours even without episodes
_SHORT_S = 60.0  # up to here an ECG is read from its strip, and has too few beats for steady variability
_SUSTAINED_S = 30.0  # a run this long is called sustained, by convention
_NOTABLE_UNREADABLE_S = 10.0  # in a row: long enough to hide a faint
_TIMELINE_STEPS = 720
_SHORTEST_STEP_S = 10.0
_LEAST_TIMED_SHARE = 0.25  # of a step; a stray interval amid noise often spans a missed beat
_BEFORE_ONSET_S = 2.0


class _Extreme(NamedTuple):
    title: str
    at_s: float
    rate_per_min: float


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
        headlines.append(Headline(_DOUBT_NAMES[UNDECIDED], f"{len(undecided_s):,}", "", detail, GRAVE))
    if len(open_s := np.diff(unreadable.of(RUN_OR_MOTION))):
        detail = f"the longest is {span(open_s.max())}; the trace cannot tell which"
        headlines.append(Headline(_DOUBT_NAMES[RUN_OR_MOTION], f"{len(open_s):,}", "", detail))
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
    if findings.intervals.averaged:
        return Section("Rhythm", [], [])
    ecg, caveat = findings.ecg, Note(NO_ALARM)
    is_long, has_episodes = findings.read_s >= _LONG_S, len(findings.episodes.kind) > 0
    counts = [_episode_table(findings)] if has_episodes else []
    if len(findings.episodes.unreadable.cause):
        counts.append(_unreadable_table(findings))
    hours = [_hour_table(findings)] if is_long and len(findings.hours["start_s"]) > 1 else []
    chosen = _chosen_strips(findings)
    if findings.beatless:
        front: list[Part] = [*counts, _beatless_strip(findings, findings.beatless.leads), caveat]
        return Section("Rhythm", [], chosen, front, heading="ECG")
    may_pause = UNDECIDED in findings.episodes.unreadable.cause
    timeline = [_timeline(findings)] if has_episodes or may_pause or is_long else []
    if ecg is None:
        return Section("Rhythm", [], [*timeline, *counts, *hours, caveat])

    extremes = _extremes(findings, ecg)
    strips = _strips(findings, ecg, extremes)
    if ecg.duration_s <= _SHORT_S or not (timeline or findings.whole.sdnn_ms):
        opening = opening_strips(ecg)
        unseen = strips if ecg.duration_s > opening[-1].rows * ROW_S else []
        return Section("Rhythm", [], [*chosen, *unseen, *counts], [*opening, caveat], timeline, "ECG")
    strips += chosen
    strips += all_leads_strip(ecg, max(extremes[-1].at_s - ROW_S / 4, 0) if extremes else 0)
    if not timeline:
        return Section("Rhythm", [], [*strips, *counts, caveat])
    tables = [_beat_table(ecg), _extreme_table(ecg, extremes), *counts]
    front = [*timeline, *(table for table in tables if table.rows), caveat]
    return Section("Rhythm", [], [*strips, *hours], front, heading="Holter reading", tabulated=_TABULATED)


def holter_bands(findings: RhythmFindings) -> list[Band]:
    """Return where each kind of episode lies, and what could not be read."""
    episodes, short_names = findings.episodes, _SHORT_NAMES if findings.episodes.from_ecg else {}
    bands = [
        Band(
            name := _name(findings, kind), short_names.get(kind, name), _COLOURS[kind], episodes.spans_s(kind)
        )
        for kind in KINDS
    ]
    bands.append(Band("Unreadable", "Unreadable", GREY, episodes.unreadable.of(), shades=True))
    return [band for band in bands if len(band.spans_s)]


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


def _fastest(findings: RhythmFindings, kind: str) -> int | None:
    """None where no episode of the kind has a rate, as in fibrillation."""
    rates = np.where(findings.episodes.kind == kind, np.nan_to_num(findings.episodes.rate_per_min), 0)
    return int(rates.argmax()) if rates.any() else None


def _extremes(findings: RhythmFindings, ecg: EcgFindings) -> list[_Extreme]:
    clear = ~ecg.beats.noisy[1:] & ~ecg.beats.noisy[:-1]
    found = extreme_rates(findings.intervals, clear) if ecg.duration_s > 2 * ROW_S else []
    return [
        _Extreme(title, *one) for title, one in zip(("Fastest rate", "Slowest rate"), found, strict=False)
    ]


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
    cycles = Cycles(intervals.time_s, interval_s, intervals.normal)
    time_s, rate = cycles.trend(end_s, step_s, least_s=_LEAST_TIMED_SHARE * step_s)
    lanes = holter_bands(findings)
    data: list[dict[str, Any]] = [
        {"x": time_s, "y": rate, "name": "Heart rate", "mode": "lines", "line": {"color": BLUE, "width": 1.3}}
    ]
    for place, lane in enumerate(lanes):
        x = _bars(lane.spans_s, end_s / _TIMELINE_STEPS)
        bars = {"x": x, "y": 0 * x - place, "yaxis": "y2", "name": lane.name, "hoverinfo": "name+x"}
        data.append({**bars, "mode": "lines", "line": {"color": lane.colour, "width": 12}})
    height_px = 210 + 20 * len(lanes)
    lanes_share = 20 * len(lanes) / (height_px - 70)
    layout: dict[str, Any] = {"showlegend": False}
    if lanes:
        ticks = {
            "tickvals": [-place for place in range(len(lanes))],
            "ticktext": [lane.name for lane in lanes],
        }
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


def _beat_table(ecg: EcgFindings) -> ReportTable:
    summary = ecg.summary()
    counts = {name: summary[f"{letter}_count"] for letter, name in _BEAT_NAMES.items()}
    total, couplets = summary["beat_count"], summary["v_couplet_count"]
    rows: list[list[Cell]] = [
        [
            "Of normal shape" if name == "Normal" and len(ecg.irregular_s) else name,
            count,
            f"{100 * count / total:.1f}" if not count or 1000 * count >= total else "<0.1",
        ]
        for name, count in counts.items()
        if count or name != _BEAT_NAMES["q"]
    ]
    caption = f"{total:,} in all." + f" Ventricular couplets: {couplets:,}." * bool(couplets)
    return ReportTable("Beats", ["Kind", "Count", "% of all"], rows, caption, half_width=True)


def _longest_interval_title(ecg: EcgFindings) -> str:
    """Amid fast, wide waves it is more likely that beats were missed than that the heart paused."""
    start_s, length_s = ecg.longest_interval
    is_amid = overlaps(ecg.swinging_s, np.array([start_s]), np.array([start_s + length_s]))[0]
    return "Longest interval" + ", amid fast waves" * bool(is_amid)


def _extreme_table(ecg: EcgFindings, extremes: Sequence[_Extreme]) -> ReportTable:
    rows = [[one.title, f"{one.rate_per_min:.0f} bpm", elapsed(one.at_s)] for one in extremes]
    start_s, length_s = ecg.longest_interval
    if length_s and ecg.longest_pause is None:
        rows.append([_longest_interval_title(ecg), f"{length_s:.2f} s", elapsed(start_s)])
    caption = f"A rate is the mean of {EXTREME_INTERVALS} intervals in a row, runs included."
    return ReportTable("Extremes", ["Measure", "Value", "At"], rows, caption, half_width=True)


def _episode_table(findings: RhythmFindings) -> ReportTable:
    episodes = findings.episodes
    rows: list[list[Cell]] = []
    for kind, total in findings.totals.items():
        if total.count:
            at, own = _longest(findings, kind), episodes.kind == kind
            fastest = _fastest(findings, kind) if kind in _RUNS and total.count > 1 else None
            origins = ", ".join(np.unique(episodes.origin[own])) if kind in ("bigeminy", "trigeminy") else ""
            rows.append(
                [
                    _name(findings, kind) + (f" ({origins})" if origins and episodes.from_ecg else ""),
                    total.count,
                    span(total.total_s),
                    _share(total.time_pct),
                    _length(findings, at),
                    elapsed(episodes.start_s[at]),
                    None if fastest is None else _length(findings, fastest),
                    None if fastest is None else elapsed(episodes.start_s[fastest]),
                ]
            )
    header = ["Kind", "Count", "In all", "% of time", "Longest", "From", "Fastest", "From"]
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
    header = ["Cause", "Count", "In all", "Longest", "From"]
    caption = "An event here would be missed. rhythm_unreadable.csv lists each stretch."
    return ReportTable("What could not be read", header, rows, caption)


def _hour_table(findings: RhythmFindings) -> ReportTable:
    hours, names = findings.hours, _SHORT_NAMES if findings.episodes.from_ecg else {}
    columns: dict[str, list[Cell]] = {
        "From": [
            elapsed(time_s, with_seconds=False).replace(" ", "\N{NO-BREAK SPACE}")
            for time_s in hours["start_s"]
        ],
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
            columns[names.get(kind) or _name(findings, kind)] = [
                int(count) or None for count in hours[f"{kind}_episode_count"]
            ]
    rows = list(zip(*columns.values(), strict=True))
    caption = "An episode counts in the hour in which it starts."
    caption += " S is supraventricular, and V ventricular." * bool(names)
    return ReportTable("Hour by hour", list(columns), rows, caption, folded=findings.read_s > 49 * HOUR_S)


def _strips(findings: RhythmFindings, ecg: EcgFindings, extremes: Sequence[_Extreme]) -> list[Strip]:
    """The gravest come first."""
    strips, episodes = [], findings.episodes
    for kind, total in findings.totals.items():
        if total.count and kind == "pause":
            at = _longest(findings, kind)
            strips.append(_gap_strip(ecg, "Longest pause", episodes.start_s[at], episodes.duration_s[at]))
        elif total.count:
            strips += _episode_strips(findings, ecg, kind)
    if len(swinging_s := ecg.swinging_s):  # a slow run may be the longest, and these may have no rate
        start_s, stop_s = swinging_s[np.diff(swinging_s).argmax()]
        caption = f"{'The longest: ' * (len(swinging_s) > 1)}{span(stop_s - start_s)}. At {elapsed(start_s)}."
        waves = strip_of(ecg, "Fast, wide waves", caption, start_s - _BEFORE_ONSET_S, 2 * ROW_S)
        if all(abs(one.start_s - waves.start_s) > _BEFORE_ONSET_S for one in strips):
            strips.insert(0, waves)
    for title, at_s, rate_per_min in extremes:
        caption = f"{rate_per_min:.0f} bpm over {EXTREME_INTERVALS} intervals. At {elapsed(at_s)}."
        strips.append(strip_of(ecg, title, caption, at_s - ROW_S / 2))
    if not findings.totals["pause"].count and ecg.longest_interval[1]:
        strips.append(_gap_strip(ecg, _longest_interval_title(ecg), *ecg.longest_interval))
    unreadable = episodes.unreadable
    for cause, title in _DOUBT_NAMES.items():
        if len(undecided_s := unreadable.of(cause)):
            start_s, stop_s = undecided_s[np.diff(undecided_s).argmax()]
            strips.append(_gap_strip(ecg, title, start_s, stop_s - start_s, " The trace cannot tell which."))
    lengths_s = np.diff(unreadable.spans_s)[:, 0] * ~np.isin(unreadable.cause, [*_DOUBT_NAMES, NO_SIGNAL])
    if lengths_s.max(initial=0) >= _NOTABLE_UNREADABLE_S:
        at = int(lengths_s.argmax())
        title = f"Longest unreadable stretch: {unreadable.cause[at]}"
        strips.append(_gap_strip(ecg, title, unreadable.spans_s[at, 0], lengths_s[at]))
    return strips


def _chosen_strips(findings: RhythmFindings) -> list[Strip]:
    strips = []
    for start_s, stop_s, remark in findings.chosen_strips:
        length_s = round(stop_s - start_s, 2)  # so that a rounding error adds no row
        cut = f" Of {span(length_s)}, the start is shown." * (length_s > MOST_ROWS * ROW_S)
        title, caption = "Chosen in review" + f": {remark}" * bool(remark), f"From {elapsed(start_s)}.{cut}"
        if findings.ecg:
            strips.append(strip_of(findings.ecg, title, caption, start_s, length_s))
        elif findings.beatless:
            strips.append(beatless_strip(findings.beatless.leads, title, caption, start_s, length_s))
    return strips


def _episode_strips(findings: RhythmFindings, ecg: EcgFindings, kind: str) -> Iterator[Strip]:
    """The onset of the longest, and of the fastest run if that is another."""
    episodes, count = findings.episodes, findings.totals[kind].count
    chosen = {_longest(findings, kind): "longest"}
    if kind in _RUNS and (fastest := _fastest(findings, kind)) is not None:
        chosen[fastest] = "longest and fastest" if fastest in chosen else "fastest"
    for at, which in chosen.items():
        start_s, rank = episodes.start_s[at], f"The {which} of {count:,}" if count > 1 else "The only one"
        caption = f"{rank}: {_length(findings, at)}. At {elapsed(start_s)}."
        rows = 1 + (
            kind not in ("bigeminy", "trigeminy") and episodes.duration_s[at] > ROW_S - _BEFORE_ONSET_S
        )
        yield strip_of(ecg, _NAMES[kind], caption, start_s - _BEFORE_ONSET_S, rows * ROW_S)


def _gap_strip(ecg: EcgFindings, title: str, start_s: float, length_s: float, note: str = "") -> Strip:
    """A stretch without timed beats, with the beats that lead up to it."""
    before_s = (ROW_S - length_s) / 2 if length_s <= ROW_S / 2 else _BEFORE_ONSET_S
    is_cut = length_s + before_s > MOST_ROWS * ROW_S
    length = f"{span(length_s)}, of which the start is shown." if is_cut else f"{length_s:.2f} s."
    caption = f"{length}{note} At {elapsed(start_s)}."
    return strip_of(ecg, title, caption, start_s - before_s, length_s + before_s + 1)


def _beatless_strip(findings: RhythmFindings, leads: Sequence[Lead]) -> Strip:
    at = findings.episodes.duration_s.argmax()
    start_s, duration_s = findings.episodes.start_s[at], findings.episodes.duration_s[at]
    length_s = ROW_S * (1 + (duration_s >= 2 * ROW_S))
    return beatless_strip(leads, "Fast, wide waves", f"From {elapsed(start_s)}.", start_s, length_s)

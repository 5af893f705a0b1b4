"""The report's section on the ECG."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from cardiorec.ecg.findings import EcgFindings, LeadFindings
from cardiorec.ecg.interval_section import interval_headline, interval_parts
from cardiorec.ecg.st_section import st_headline, st_methods, st_parts
from cardiorec.report.parts import (
    BLUE,
    NOTABLE_BURDEN_PCT,
    Cell,
    Figure,
    Headline,
    Note,
    Part,
    ReportTable,
    Section,
    Traces,
    elapsed,
    swinging_headline,
)
from cardiorec.report.plots import rate_trend

_SHORTEST_TREND_STEP_S = 10.0  # several beats at any rate
_LEAST_RATE_PCT = 50  # a mean over less of the time says so
_MARK_NAMES = {
    "N": "N: normal",
    "S": "S: supraventricular",
    "V": "V: ventricular",
    "Q": "Q: paced or unknown",
}
_MOST_OTHER_LEADS = 2  # whose traces stand in the detail; more would fill pages with like plots
_LISTED_FAMILIES = 12  # ecg_beats.csv has them all
_DRAWN_FAMILIES = 6
_DRAWN_S = (-0.25, 0.45)  # from the R peak


def section(findings: EcgFindings) -> Section:
    summary = findings.summary()
    headlines = [
        _rate_headline(summary),
        *_beat_headlines(findings, summary),
        interval_headline(findings.intervals),
        st_headline(findings),
    ]

    beat_lead = findings.beat_lead
    families = _family_parts(findings)
    parts = [*families[:1], *interval_parts(findings.intervals), *st_parts(findings)]
    parts.append(_traces(findings, beat_lead))
    # The rhythm's own section has the rate over time too.
    methods: list[Part] = [
        *rate_trend("Heart rate", "bpm", findings.cycles, findings.duration_s, _SHORTEST_TREND_STEP_S, BLUE),
        *families[1:],
        *st_methods(findings),
    ]
    others = [_traces(findings, found) for found in findings.leads if found is not beat_lead]
    if len(others) <= _MOST_OTHER_LEADS:
        parts += others
    else:
        parts.append(Note(f"The traces of the other {len(others)} leads are under Methods."))
        methods += others
    rows = [(lead["name"], lead["usable_pct"], lead["dropped_cycle_count"]) for lead in summary["leads"]]
    caption = (
        f"Beats come from lead {summary['beat_lead']}, or from another where that is more readable. "
        "A dropped cycle was too far from its neighbours to enter the vector filter's averages."
    )
    methods.append(ReportTable("Leads", ("Lead", "Usable (%)", "Dropped cycles"), rows, caption))
    return Section("ECG", headlines, parts, methods=methods)


def _rate_headline(summary: Mapping[str, Any]) -> Headline:
    rate, low, high = (
        summary[f"{name}_rate_per_min"] for name in ("heart", "lowest_minute", "highest_minute")
    )
    if not rate:
        return Headline("Heart rate", None, detail=summary["absent"]["heart_rate_per_min"])
    details = []
    if (measured_pct := summary["rate_measured_pct"]) < _LEAST_RATE_PCT:
        details.append(f"over only {max(int(measured_pct), 1)}% of the time")
    if low and high - low >= 1:
        details.append(f"single minutes from {low:.0f} to {high:.0f}")
    return Headline("Heart rate", f"{rate:.0f}", "bpm", "; ".join(details))


def _beat_headlines(findings: EcgFindings, summary: Mapping[str, Any]) -> list[Headline]:
    """Give a card to each kind of ectopic beat that there is."""
    kinds = [f"{summary['n_count']:,} {'of normal shape' if len(findings.irregular_s) else 'normal'}"]
    if summary["q_count"]:
        kinds.append(f"{summary['q_count']:,} paced or unknown")
    headlines = [Headline("Beats", f"{summary['beat_count']:,}", detail=", ".join(kinds))]
    for kind, title in (("v", "Ventricular beats"), ("s", "Supraventricular beats")):
        count, burden_pct = summary[f"{kind}_count"], summary[f"{kind}_burden_pct"]
        detail = f"{burden_pct:.1f}% of all" if burden_pct >= 0.1 else "under 0.1% of all"
        if kind == "v" and (couplets := summary["v_couplet_count"]):
            detail += f"; {couplets:,} couplet{'s' * (couplets > 1)}"
        if count:
            headlines.append(Headline(title, f"{count:,}", "", detail, burden_pct >= NOTABLE_BURDEN_PCT))
    return [swinging_headline(findings.swinging_s), *headlines] if len(findings.swinging_s) else headlines


def _family_parts(findings: EcgFindings) -> list[Part]:
    """Draw the largest shape families and list them, unless all beats have one label."""
    if (findings.label == findings.label[0]).all():
        return []
    lead = findings.beat_lead.lead
    rows: list[list[Cell]] = []
    lines = []
    for number in range(1, min(int(findings.family.max()), _LISTED_FAMILIES) + 1):
        members = findings.family == number
        time_s, label = findings.beats.time_s[members], findings.label[members]
        counts = {kind: int((label == kind).sum()) for kind in _MARK_NAMES}
        rows.append([number, len(time_s), *counts.values(), elapsed(time_s[0])])
        if number <= _DRAWN_FAMILIES and len(beats := lead.examples(time_s, _DRAWN_S)):
            median = np.median(beats - np.median(beats, axis=1, keepdims=True), axis=0)
            x_ms = 1000 * (_DRAWN_S[0] + np.arange(len(median)) / lead.channel.rate_hz)
            name = f"{number}: {max(counts, key=counts.__getitem__)}"
            lines.append({"name": name, "x": x_ms, "y": median, "mode": "lines"})
    if not lines:
        return []
    unit = "mV" if lead.is_calibrated else lead.channel.unit or ""
    caption = "The median beat of each of the largest families, with its commonest label."
    title, header = f"Beat shapes in lead {lead.channel.name}", ("Family", "Beats", *_MARK_NAMES, "First")
    return [
        Figure(title, lines, "Time from the R peak (ms)", unit, caption=caption, height_px=280),
        ReportTable("Shape families", header, rows, "; ".join(_MARK_NAMES.values()) + "."),
    ]


def _traces(findings: EcgFindings, found: LeadFindings) -> Traces:
    lead, beats = found.lead, findings.beats
    events_s = [episode.extreme_s for episode in found.st.episodes] if found.st else []
    if (pause_s := findings.longest_pause) is not None:
        events_s.insert(0, float(pause_s[0]))
    if len(runs_s := findings.ventricular_s):
        events_s.insert(0, float(runs_s[np.diff(runs_s).argmax(), 0]))
    return Traces(
        f"Lead {lead.channel.name}",
        "mV" if lead.is_calibrated else lead.channel.unit or "",
        lead.channel.rate_hz,
        lead.channel.sample_count,
        {"Raw": lead.read, "Cleaned": partial(lead.read_cleaned, beats=beats)},
        {
            **{
                name: beats.time_s[(findings.label == kind) & ~beats.noisy]
                for kind, name in _MARK_NAMES.items()
            },
            "In heavy noise": beats.time_s[beats.noisy],
        },
        found.unreadable_s,
        events_s=events_s,
    )

"""The report's section on the ECG."""

from functools import partial

import numpy as np

from cardiorec.ecg.findings import EcgFindings, LeadFindings
from cardiorec.ecg.st_section import st_headline, st_parts
from cardiorec.report.parts import BLUE, Headline, Note, Part, Section, Table, Traces, elapsed
from cardiorec.report.plots import rate_trend

_POOR_USABLE_SHARE = 0.9
_NOTABLE_NOISY_SHARE = 0.02
_MOST_BROKEN_SHARE = 0.25
_NOTABLE_INTERVAL_S = 3.0
_SHORTEST_TREND_STEP_S = 10.0


def section(findings: EcgFindings) -> Section:
    summary = findings.summary()
    rate, low, high = (
        summary[f"{name}_rate_per_min"] for name in ("heart", "lowest_minute", "highest_minute")
    )
    rate_detail = f"single minutes from {low:.0f} to {high:.0f}" if low and high - low >= 1 else ""
    beat_detail = f"{summary['other_shape_count']:,} of another shape, {summary['premature_count']:,} early"
    headlines = [
        Headline("Heart rate", f"{rate:.1f}", "a minute", rate_detail)
        if rate
        else Headline("Heart rate", None, detail=summary["absent"]["heart_rate_per_min"]),
        Headline("Beats", f"{summary['beat_count']:,}", detail=beat_detail),
        st_headline(findings),
    ]

    parts: list[Part] = []
    if findings.usable_share < _POOR_USABLE_SHARE:
        parts.append(Note(f"The ECG could be read in {summary['usable_pct']:.0f}% of the recording.", True))
    if summary["noisy_count"] > _NOTABLE_NOISY_SHARE * summary["beat_count"]:
        text = "beats lie in heavy noise, where some may be wrong. They count for the heart rate alone."
        parts.append(Note(f"{summary['noisy_count']:,} {text}", True))
    if np.isnan(findings.cycles.interval_s[1:]).sum() > _MOST_BROKEN_SHARE * summary["beat_count"]:
        text = "Gaps break many intervals, the long ones most, so the rate of an irregular rhythm reads high."
        parts.append(Note(text, True))
    if (start_s := _pause_start_s(findings)) is not None:
        text = f"No beat was found for {summary['longest_interval_s']:.1f} s from {elapsed(start_s)}."
        parts.append(Note(f"{text} The trace shows whether that is a pause or a lost signal.", True))
    beat_lead = findings.beat_lead
    parts.append(_traces(findings, beat_lead))
    parts += rate_trend(
        "Heart rate", "Beats a minute", findings.cycles, findings.duration_s, _SHORTEST_TREND_STEP_S, BLUE
    )
    parts += st_parts(findings)
    parts += [_traces(findings, found) for found in findings.leads if found is not beat_lead]
    rows = [(lead["name"], lead["usable_pct"], lead["dropped_cycle_count"]) for lead in summary["leads"]]
    caption = (
        f"Beats come from lead {summary['beat_lead']}, or from another where that is more readable. "
        "A dropped cycle was too far from its neighbours to enter the vector filter's averages."
    )
    parts.append(Table("Leads", ("Lead", "Usable (%)", "Dropped cycles"), rows, caption))
    return Section("ECG", headlines, parts)


def _pause_start_s(findings: EcgFindings) -> float | None:
    start_s, length_s = findings.longest_interval
    return start_s if length_s > _NOTABLE_INTERVAL_S else None


def _traces(findings: EcgFindings, found: LeadFindings) -> Traces:
    lead, beats = found.lead, findings.beats
    events_s = [episode.extreme_s for episode in found.st.episodes] if found.st else []
    if (pause_s := _pause_start_s(findings)) is not None:
        events_s.insert(0, pause_s)
    return Traces(
        f"Lead {lead.channel.name}",
        "mV" if lead.is_calibrated else lead.channel.unit or "",
        lead.channel.rate_hz,
        lead.channel.sample_count,
        {"Raw": lead.read, "Cleaned": partial(lead.read_cleaned, beats=beats)},
        {
            "Beat": beats.time_s[findings.cycles.ordinary],
            "Another shape": beats.time_s[~beats.ordinary & ~beats.noisy],
            "Early": beats.time_s[beats.ordinary & beats.premature & ~beats.noisy],
            "In heavy noise": beats.time_s[beats.noisy],
        },
        found.unreadable_s,
        events_s=events_s,
    )

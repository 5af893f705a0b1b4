"""The report's section on the ECG."""

from functools import partial

from cardiorec.ecg.findings import EcgFindings, LeadFindings
from cardiorec.ecg.interval_section import interval_headline, interval_parts
from cardiorec.ecg.st_section import st_headline, st_parts
from cardiorec.report.parts import (
    BLUE,
    Headline,
    Part,
    Section,
    Table,
    Traces,
)
from cardiorec.report.plots import rate_trend

_SHORTEST_TREND_STEP_S = 10.0  # several beats at any rate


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
        interval_headline(findings.intervals),
        st_headline(findings),
    ]

    parts: list[Part] = []
    beat_lead = findings.beat_lead
    parts.append(_traces(findings, beat_lead))
    parts += rate_trend(
        "Heart rate", "Beats a minute", findings.cycles, findings.duration_s, _SHORTEST_TREND_STEP_S, BLUE
    )
    parts += interval_parts(findings.intervals)
    parts += st_parts(findings)
    parts += [_traces(findings, found) for found in findings.leads if found is not beat_lead]
    rows = [(lead["name"], lead["usable_pct"], lead["dropped_cycle_count"]) for lead in summary["leads"]]
    caption = (
        f"Beats come from lead {summary['beat_lead']}, or from another where that is more readable. "
        "A dropped cycle was too far from its neighbours to enter the vector filter's averages."
    )
    parts.append(Table("Leads", ("Lead", "Usable (%)", "Dropped cycles"), rows, caption))
    return Section("ECG", headlines, parts)


def _traces(findings: EcgFindings, found: LeadFindings) -> Traces:
    lead, beats = found.lead, findings.beats
    events_s = [episode.extreme_s for episode in found.st.episodes] if found.st else []
    if (pause_s := findings.pause_start_s) is not None:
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

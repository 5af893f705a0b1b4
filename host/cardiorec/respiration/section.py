"""The report's section on breathing."""

import numpy as np

from cardiorec.report.parts import GREEN, Headline, Part, ReportTable, Section, Traces, elapsed, span
from cardiorec.report.plots import rate_trend
from cardiorec.respiration.findings import RespirationFindings

_SHORTEST_STEP_S = 30.0
_TRACE_WINDOW_S = 60
_SENSORS = {"volume": "chest movement (belt or impedance)", "flow": "airflow", "pressure": "mask pressure"}


def section(findings: RespirationFindings) -> Section:
    summary, rate = findings.summary(), findings.cycles.rate_per_min
    detail = f"{summary['breath_count']:,} breaths" if rate else "too few whole breaths"
    headline = Headline("Breathing rate", f"{rate:.1f}" if rate else None, "breaths/min", detail)
    pause_starts_s = [pause["start_s"] for pause in summary["longest_pauses"]]

    parts: list[Part] = [_traces(findings, pause_starts_s)]
    duration_s = findings.channel.duration_s
    parts += rate_trend("Breathing rate", "Breaths/min", findings.cycles, duration_s, _SHORTEST_STEP_S, GREEN)
    rows = [
        ["Breath in, median", summary["inspiration_s"], "s"],
        ["Breath out, median", summary["expiration_s"], "s"],
        ["Breath in, share of the cycle", summary["inspiration_pct"], "%"],
        ["Pauses", summary["pause_count"], ""],
        ["Usable signal", summary["usable_pct"], "%"],
    ]
    caption = f"Read as {_SENSORS[findings.sensor]}. The breath out includes the rest before the next breath."
    parts.append(ReportTable("Breath timing", ["Measure", "Value", "Unit"], rows, caption))
    if pauses := summary["longest_pauses"]:
        rows = [[elapsed(pause["start_s"]), span(pause["duration_s"])] for pause in pauses]
        caption = "From the end of one breath in to the start of the next. A slipped sensor looks the same."
        parts.append(ReportTable("Longest pauses", ["From", "Length"], rows, caption, folded=True))
    return Section("Breathing", [headline], parts, in_a_ramp=Section("Breathing", [], parts))


def _traces(findings: RespirationFindings, events_s: list[float]) -> Traces:
    channel, end_s = findings.channel, findings.cycles.time_s
    onset_s = end_s - findings.inspiration_s
    return Traces(
        channel.name,
        channel.unit or "",
        channel.rate_hz,
        channel.sample_count,
        {"Recorded": channel.read},
        {"End of breath in": end_s, "Start of breath in": onset_s[np.isfinite(onset_s)]},
        findings.unreadable_s,
        _TRACE_WINDOW_S,
        events_s,
    )

"""The report's section on the pulse."""

from cardiorec.pulse import figures as _pulse_figures
from cardiorec.pulse import tables as _pulse_tables
from cardiorec.pulse.findings import PulseFindings
from cardiorec.report.parts import PURPLE, Headline, Note, Part, Section, Traces, cell_text, span
from cardiorec.report.plots import rate_trend

_SHORTEST_STEP_S = 10.0
_MOST_EVENTS = 5
_CAUSES = {"missing": "missing", "flat": "flat", "noise": "disturbed"}


def section(findings: PulseFindings) -> Section:
    parts: list[Part] = []
    parts += [Note(_quality(findings)), _traces(findings)]
    duration_s = findings.channel.duration_s
    parts += rate_trend("Pulse rate", "Beats a minute", findings.cycles, duration_s, _SHORTEST_STEP_S, PURPLE)
    parts += _pulse_figures.figures(findings)
    parts += _pulse_tables.tables(findings)
    return Section("Pulse", _headlines(findings), parts)


def _headlines(findings: PulseFindings) -> list[Headline]:
    rate = findings.cycles.rate_per_min
    detail = f"{len(findings.waves):,} beats" if rate else findings.absent()["pulse_rate_per_min"]
    headlines = [Headline("Pulse rate", f"{rate:.1f}" if rate else None, "a minute", detail)]
    if arrival_ms := findings.medians["arrival_time_ms"]:
        headlines.append(Headline("Pulse arrival", f"{arrival_ms:.0f}", "ms", "from R peak to pulse onset"))
    return headlines


def _quality(findings: PulseFindings) -> str:
    quality = findings.quality
    sentences = [
        f"{findings.usable_share:.1%} of the signal is readable, and {findings.waves.ordinary.mean():.1%} "
        "of its beats are whole and like their neighbours. Only those are measured."
    ]
    if lost := [f"{span(time_s)} {_CAUSES[cause]}" for cause, time_s in quality.lost_s.items() if time_s]:
        sentences.append(f"Left out: {', '.join(lost)}.")
    if quality.polarity == "inverted":
        sentences.append("The signal falls with each beat, and was turned over to be measured.")
    if quality.mains:
        mains_hz, amplitude = quality.mains
        size = f"{cell_text(amplitude)} {findings.channel.unit or ''}".strip()
        sentences.append(f"Mains at {mains_hz} Hz, of amplitude {size}, was filtered out.")
    return " ".join(sentences)


def _traces(findings: PulseFindings) -> Traces:
    channel, waves = findings.channel, findings.waves
    longest_misses = (-waves.missed_before).argsort(kind="stable")[:_MOST_EVENTS]
    marks_s = {
        "Beats": waves.systolic_peak[waves.ordinary],
        "Unlike their neighbours": waves.systolic_peak[~waves.ordinary & ~waves.clipped],
        "Clipped": waves.systolic_peak[waves.clipped],
    }
    return Traces(
        channel.name,
        channel.unit or "",
        channel.rate_hz,
        channel.sample_count,
        {"Recorded": channel.read, "Smoothed": findings.read_smoothed},
        {name: time_s for name, time_s in marks_s.items() if len(time_s)},
        findings.quality.unreadable_s,
        events_s=[float(waves.systolic_peak[beat]) for beat in longest_misses if waves.missed_before[beat]],
    )

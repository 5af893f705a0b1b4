"""The report's section on the pulse: traces, the average pulse, the six spectra and the tables."""

from dataclasses import replace

import numpy as np

from cardiorec.core.spectra import BANDS_HZ
from cardiorec.pulse.findings import PulseFindings
from cardiorec.pulse.relations import COHERENCE_BANDS
from cardiorec.pulse.series import SERIES_UNITS, BeatSeries
from cardiorec.pulse.spectrum_types import LEAST_CONFIDENCE
from cardiorec.pulse.type_plane_section import boundary, region_label, type_plane, type_points
from cardiorec.report.parts import (
    BLACK,
    BLUE,
    GREEN,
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
    Traces,
    cell_text,
    span,
)
from cardiorec.report.plots import rate_trend

_SHORTEST_STEP_S = 10.0
_MOST_EVENTS = 5
_CAUSES = {"missing": "missing", "flat": "flat", "noise": "disturbed", "marked": "marked by hand"}


_SERIES = {
    "ss": ("pulse interval", BLUE),
    "sr": ("time from systolic peak to notch", SKY),
    "sf": ("time from systolic to diastolic peak", GREEN),
    "as": ("systolic peak's height", VERMILION),
    "ar": ("dicrotic notch's height", ORANGE),
    "af": ("diastolic peak's height", PURPLE),
}
_POINTS = {
    "onset": ("Onset", "top left"),
    "steepest_rise": ("Max. slope", "middle right"),
    "systolic_peak": ("S", "top center"),
    "late_systolic_peak": ("Late systolic", "top right"),
    "notch": ("R", "bottom left"),
    "diastolic_peak": ("F", "top right"),
    "presystolic_peak": ("Presystolic", "top center"),
}
_SYMBOLS = {"ms": "circle", "pct": "diamond"}
_BEFORE_ONSET_S = 0.1
_HIGHEST_HZ = 0.5
_ABOVE_PLOT = 1.1

_MEASURES = {
    "fast_filling_ms": ("Fast filling, onset to maximum slope", "ms"),
    "slow_filling_ms": ("Slow filling, maximum slope to S", "ms"),
    "systole_ms": ("Systole, onset to R", "ms"),
    "diastole_ms": ("Diastole, R to the next onset", "ms"),
    "dicrotic_rise_ms": ("Dicrotic rise, R to F", "ms"),
    "dicrotic_index_pct": ("Dicrotic index, height of R over S", "%"),
    "reflection_index_pct": ("Reflection index, height of F over S", "%"),
    "late_systolic_index_pct": ("Late systolic wave, height over S", "%"),
    "stiffness_per_s": ("Stiffness, one over the time from S to F", "1/s"),
    "stiffness_index_m_per_s": ("Stiffness index", "m/s"),
    "arrival_time_ms": ("Pulse arrival time, from the ECG's R peak", "ms"),
}
# A feature's name holds its series' unit in place of the braces.
_MAIN_FEATURES = {
    "mean_{}": "Mean",
    "sd_{}": "Standard deviation",
    **{f"{band}_power_{{}}2": f"{band.upper()} power" for band in BANDS_HZ},
    "lf_hf_power_ratio": "LF/HF, in power",
    "centralisation_ratio": "Centralisation, (LF + HF)/VLF",
    "spectrum_type": "Spectrum type",
    "spectrum_type_confidence_pct": "Confidence in the type, %",
}
_OTHER_FEATURES = {
    "cv_pct": "Coefficient of variation, %",
    "autocorrelation_lag1": "Autocorrelation at one beat",
    "autocorrelation_zero_beats": "First zero of the autocorrelation, beats",
    **{f"{band}_peak_hz": f"{band.upper()} peak, Hz" for band in BANDS_HZ},
    **{f"{band}_peak_{{}}2_per_hz": f"{band.upper()} peak density" for band in BANDS_HZ},
    **{f"{band}_mean_{{}}2_per_hz": f"{band.upper()} mean density" for band in BANDS_HZ},
    "lf_vlf_peak_ratio": "LF/VLF, in peak height",
    "hf_lf_peak_ratio": "HF/LF, in peak height",
    "hf_vlf_peak_ratio": "HF/VLF, in peak height",
}
_KINDS = {
    "statistics": "Statistics",
    "deviation": "Standard deviation",
    "spectrum": "Spectrum",
    "spectrum_type": "Spectrum type",
    "autocorrelation": "Autocorrelation",
    "autocorrelation_zero": "Autocorrelation's zero",
    **{band: band.upper() for band in BANDS_HZ},
}


def section(findings: PulseFindings) -> Section:
    duration_s = findings.channel.duration_s
    overview: list[Part] = [Note(_quality(findings))]
    overview += rate_trend("Pulse rate", "bpm", findings.cycles, duration_s, _SHORTEST_STEP_S, PURPLE)
    overview += _average_pulse(findings)
    overview += [table for table in [replace(_measures(findings), half_width=True)] if table.rows]
    spectra = [figure for name, one in findings.series.items() for figure in _spectrum(name, one)]
    methods: list[Part] = [*_plane(findings.series), *spectra, *_tables(findings)]
    headlines, traces = _headlines(findings), _traces(findings)
    in_a_ramp = Section("Pulse", [], [*overview, traces])
    if findings.heartbeats:  # the ECG's rhythm leads the report
        return replace(in_a_ramp, headlines=headlines, methods=methods, in_a_ramp=in_a_ramp)
    return Section("Pulse", headlines, [traces], overview, methods, "Pulse wave", in_a_ramp=in_a_ramp)


def _headlines(findings: PulseFindings) -> list[Headline]:
    rate = findings.cycles.rate_per_min
    detail = f"{len(findings.waves):,} beats" if rate else findings.absent()["pulse_rate_per_min"]
    counted_share = np.nansum(findings.cycles.interval_s) / findings.channel.duration_s
    if rate and counted_share < 0.5:
        detail = f"over only {counted_share:.0%} of the time, {detail}"
    headlines = [Headline("Pulse rate", f"{rate:.0f}" if rate else None, "bpm", detail)]
    if arrival_ms := findings.medians["arrival_time_ms"]:
        headlines.append(Headline("Pulse arrival", f"{arrival_ms:.0f}", "ms", "from R peak to pulse onset"))
    return headlines


def _quality(findings: PulseFindings) -> str:
    quality = findings.quality
    sentences = [
        f"{findings.usable_share:.1%} of the signal is readable, and {findings.waves.ordinary.mean():.1%} "
        "of its beats are complete and of typical shape. Only those are measured."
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
        "Atypical shape": waves.systolic_peak[~waves.ordinary & ~waves.clipped],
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


def _average_pulse(findings: PulseFindings) -> list[Figure]:
    time_s, height = findings.average
    if not len(time_s):
        return []
    waves = findings.waves
    delays_s = {point: findings.typical(getattr(waves, point) - waves.steepest_rise) for point in _POINTS}
    marked_s = {point: delay_s for point, delay_s in delays_s.items() if delay_s is not None}
    onset_s = marked_s.get("onset", 0.0)
    shown, at_s = time_s > onset_s - _BEFORE_ONSET_S, np.array(list(marked_s.values()))
    line = {"x": 1000 * (time_s[shown] - onset_s), "y": 100 * height[shown], "line": {"color": PURPLE}}
    marks = {
        "x": 1000 * (at_s - onset_s),
        "y": 100 * np.interp(at_s, time_s, height),
        "mode": "markers+text",
        "text": [_POINTS[point][0] for point in marked_s],
        "textposition": [_POINTS[point][1] for point in marked_s],
        "marker": {"color": BLACK, "size": 7},
        "cliponaxis": False,
    }
    return [
        Figure(
            "Average pulse",
            [{"name": "Average", "mode": "lines", **line}, {"name": "Median time", **marks}],
            "Time from the onset, ms",
            "Height, % of S",
            {"showlegend": False},
            "Each point is at its median time. S is the systolic peak, R the dicrotic notch "
            "and F the diastolic peak.",
            half_width=True,
            height_px=360,
        )
    ]


def _spectrum(name: str, series: BeatSeries) -> list[Figure]:
    if series.spectrum is None:
        return []
    (meaning, colour), frequency_hz = _SERIES[name], series.spectrum.frequency_hz
    shown = (frequency_hz >= BANDS_HZ["vlf"][0]) & (frequency_hz <= _HIGHEST_HZ)
    line = {
        "name": name.upper(),
        "x": frequency_hz[shown],
        "y": series.spectrum.density[shown],
        "mode": "lines",
        "fill": "tozeroy",
        "line": {"color": colour, "width": 1.5},
    }
    layout = {
        "showlegend": False,
        "xaxis": {"range": [0, _HIGHEST_HZ]},
        "shapes": [boundary(high_hz, 0, high_hz, 1, "paper") for _, high_hz in BANDS_HZ.values()],
        "annotations": [
            region_label(band.upper(), sum(hz) / 2, _ABOVE_PLOT, "paper") for band, hz in BANDS_HZ.items()
        ],
    }
    unit = "ms²/Hz" if SERIES_UNITS[name] == "ms" else "%²/Hz"
    title = f"Spectrum of {name.upper()}, the {meaning}"
    return [Figure(title, [line], "Frequency, Hz", unit, layout, half_width=True, height_px=220)]


def _plane(series: dict[str, BeatSeries]) -> list[Figure]:
    points = [
        type_points(
            name.upper(),
            [(float(across), float(up))],
            [bool(one.features["spectrum_type"])],
            _SERIES[name][1],
            _SYMBOLS[SERIES_UNITS[name]],
        )
        for name, one in series.items()
        if (across := one.features["lf_vlf_peak_ratio"]) and (up := one.features["hf_lf_peak_ratio"])
    ]
    return [type_plane("Spectrum types", points)] if points else []


def _tables(findings: PulseFindings) -> list[ReportTable]:
    units = (
        "SS, SR and SF are the times from S to the next S, to R and to F. AS, AR and AF are their heights, "
        "in per cent of the median S. Powers are in the column's unit squared. The type is the order of the "
        f"bands' peaks, and is given from a confidence of {LEAST_CONFIDENCE:.0%}."
    )
    every = [
        _series(findings, "Beat-to-beat series", _MAIN_FEATURES, units, folded=False),
        _series(findings, "More features", _OTHER_FEATURES, "Densities are powers per hertz.", folded=True),
        _relations(findings),
        _absent(findings),
    ]
    return [table for table in every if table.rows]


def _measures(findings: PulseFindings) -> ReportTable:
    missed = findings.missed_beats
    rows: list[list[Cell]] = [
        [label, round(median) if unit == "ms" else median, unit]
        for name, (label, unit) in _MEASURES.items()
        if (median := findings.medians[name]) is not None
    ]
    rows += [
        ["Missed pulses, single", missed["short_count"], ""],
        ["Missed pulses, runs of two or more", missed["long_count"], ""],
        ["Time in missed pulses", missed["total_s"], "s"],
    ]
    caption = (
        "Medians over the beats. A missed pulse did not reach the sensor; the heart may still have "
        "beaten. A monitor's own filters delay its pulse, which lengthens the arrival time."
    )
    return ReportTable("Times and indices", ["Measure", "Value", "Unit"], rows, caption)


def _series(
    findings: PulseFindings, title: str, labels: dict[str, str], caption: str, *, folded: bool
) -> ReportTable:
    header = [f"{name.upper()}, {unit.replace('pct', '%')}" for name, unit in SERIES_UNITS.items()]
    rows: list[list[Cell]] = []
    for key, label in labels.items():
        values = [findings.series[name].features[key.format(unit)] for name, unit in SERIES_UNITS.items()]
        if key.endswith("confidence_pct"):
            values = [value and round(float(value)) for value in values]
        if any(value is not None for value in values):
            rows.append([label, *values])
    return ReportTable(title, ["Feature", *header], rows, caption, folded)


def _relations(findings: PulseFindings) -> ReportTable:
    related, names = findings.features(), list(SERIES_UNITS)[1:]
    keys = {
        f"Correlation with {first.upper()}": f"{first}_{{}}_correlation" for first in list(SERIES_UNITS)[:-1]
    }
    keys |= {f"{band.upper()} coherence with SS": f"ss_{{}}_{band}_coherence" for band in COHERENCE_BANDS}
    keys |= {f"{band.upper()} share of power, over SS's": f"{{}}_ss_{band}_share_ratio" for band in BANDS_HZ}
    rows: list[list[Cell]] = []
    for label, key in keys.items():
        values = [related.get(key.format(name), "") for name in names]
        if any(isinstance(value, float) for value in values):
            rows.append([label, *(_two_decimals(value) if value else value for value in values)])
    caption = "Coherence runs from 0 to 1: the share of a band's power that follows the pulse intervals."
    return ReportTable(
        "Relations between the series", ["Feature", *map(str.upper, names)], rows, caption, True
    )


def _two_decimals(value: float | str) -> str:
    return f"{value:z.2f}".replace("-", "−")


def _absent(findings: PulseFindings) -> ReportTable:
    measures: dict[str, list[str]] = {}
    for name, reason in findings.absent().items():
        if name in _MEASURES:
            measures.setdefault(reason, []).append(_MEASURES[name][0].partition(",")[0])
    features: dict[tuple[str, str], list[str]] = {}
    for name, series in findings.series.items():
        for kind, reason in series.absent.items():
            features.setdefault((_KINDS[kind], reason), []).append(name.upper())
    rows = [["; ".join(names), reason] for reason, names in measures.items()]
    rows += [[f"{kind} of {', '.join(names)}", reason] for (kind, reason), names in features.items()]
    return ReportTable("Not given", ["Measure", "Reason"], rows)

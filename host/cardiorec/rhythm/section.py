"""The report's section on the rhythm: its indices, and the long series before and after the filter."""

from dataclasses import replace
from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.report.parts import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    NOTABLE_BURDEN_PCT,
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
    cell_text,
    span,
    swinging_headline,
)
from cardiorec.rhythm.fault_findings import screening_note
from cardiorec.rhythm.figures_section import METHOD_NAMES, rhythm_figures
from cardiorec.rhythm.findings import RhythmFindings
from cardiorec.rhythm.holter_section import holter_headlines, holter_section
from cardiorec.rhythm.long_series import LongSeries
from cardiorec.rhythm.options import RhythmOptions

_Labels = dict[str, tuple[str, str]]

_TIME: _Labels = {
    "heart_rate_per_min": ("Heart rate", "bpm"),
    "heart_rate_sd_per_min": ("SD of the heart rate", "beats/min"),
    "lowest_five_beat_rate_per_min": ("Lowest rate of five beats", "bpm"),
    "highest_five_beat_rate_per_min": ("Highest rate of five beats", "bpm"),
    "mean_nn_ms": ("Mean normal interval", "ms"),
    "sdnn_ms": ("SDNN", "ms"),
    "sdann_ms": ("SDANN", "ms"),
    "sdnn_index_ms": ("SDNN index", "ms"),
    "rmssd_ms": ("RMSSD", "ms"),
    "sdsd_ms": ("SDSD", "ms"),
    "pnn50_pct": ("pNN50", "%"),
    "pnnxx_pct": ("pNNxx", "%"),
    "triangular_index": ("Triangular index", ""),
    "tinn_ms": ("TINN", "ms"),
    "sd1_ms": ("Poincaré SD1", "ms"),
    "sd2_ms": ("Poincaré SD2", "ms"),
    "stress_index": ("Stress index", ""),
    "pns_index": ("PNS index", ""),
    "sns_index": ("SNS index", ""),
    "dfa_alpha1": ("DFA α1", ""),
    "dfa_alpha2": ("DFA α2", ""),
    "approximate_entropy": ("Approximate entropy", ""),
    "sample_entropy": ("Sample entropy", ""),
    "deceleration_capacity_ms": ("Deceleration capacity", "ms"),
}
_FREQUENCY: _Labels = {
    "total_ms2": ("Total power (the variance)", "ms²"),
    "ulf_ms2": ("ULF", "ms²"),
    "vlf_ms2": ("VLF", "ms²"),
    "lf_ms2": ("LF", "ms²"),
    "hf_ms2": ("HF", "ms²"),
    "above_hf_ms2": ("Above HF", "ms²"),
    **{f"{band}_log": (f"{band.upper()}, natural logarithm", "") for band in ("vlf", "lf", "hf")},
    **{f"{band}_pct": (f"{band.upper()}, share of the total", "%") for band in ("vlf", "lf", "hf")},
    "lf_nu": ("LF, share of LF + HF", "%"),
    "lf_hf_ratio": ("LF/HF", ""),
    "centralisation": ("Centralisation, (LF + HF)/VLF", ""),
    "lf_peak_hz": ("LF peak", "Hz"),
    "hf_peak_hz": ("HF peak", "Hz"),
}
_KUBIOS: _Labels = {
    "stress_index": ("Stress index (square root)", ""),
    "total_ms2": ("Total power, up to HF's end", "ms²"),
    "lf_nu": ("LF, share of the total less VLF", "%"),
}
_LABEL_TITLES = {
    "v_count": "Ventricular beats",
    "s_count": "Supraventricular beats",
    "q_count": "Paced, fusion, escape or unknown beats",
}
_OF_PULSE = "pulse rate variability, which reads higher than an ECG's"
_SOURCE_NOTES = {
    "pulse": "This is pulse rate variability. Pulses vary more than heartbeats do, most of all in RMSSD and "
    "HF, so compare it only with other pulse recordings.",
    "heart rates": "These are a monitor's averages, not single beats. Averaging lowers the faster bands.",
}


_MOST_POINTS = 2000
_DECIMALS = 9  # hides the rounding error in a mean that is zero by construction
_STYLES = (
    (ORANGE, "dot"),
    (PURPLE, "dash"),
    (GREEN, "dashdot"),
    (BLUE, "solid"),
    (VERMILION, "longdash"),
    (SKY, "solid"),
    (BLACK, "dot"),
    (GREEN, "solid"),
    (BLACK, "dash"),
)


def section(findings: RhythmFindings) -> Section:
    holter = holter_section(findings)
    if findings.beatless:
        return replace(holter, headlines=[swinging_headline(findings.episodes.spans_s())])
    parts = [
        Note(_counts(findings)),
        *rhythm_figures(findings),
        *_index_tables(findings),
        *_absent_table(findings),
    ]
    methods = _long_series_parts(findings.long_series) if findings.long_series else []
    return replace(holter, headlines=_headlines(findings), parts=[*holter.parts, *parts], methods=methods)


def _headlines(findings: RhythmFindings) -> list[Headline]:
    whole = findings.whole

    def headline(name: str, detail: str) -> Headline:
        value, (label, unit) = getattr(whole, name), _TIME[name]
        shown = None if value is None else f"{value:.0f}" if unit == "bpm" else cell_text(value)
        return Headline(label, shown, unit, whole.absent.get(name, detail))

    rate = headline("heart_rate_per_min", f"from {whole.interval_count:,} {findings.source}")
    if findings.intervals.averaged:
        return [rate, headline("sdann_ms", "spread of the five-minute means")]
    basis = f"{findings.normal_pct:.1f}% of intervals are normal"
    if whole.episode_s:
        fate = "with" if findings.options.include_episodes else "without"
        basis = f"{fate} {span(whole.episode_s)} of episodes"
    if whole.replaced_count:
        basis += f", {whole.replaced_pct:.1f}% replaced"
    meaning = _OF_PULSE if findings.is_pulse else basis if whole.episode_s else "beat-to-beat variability"
    indices = [
        headline("sdnn_ms", basis + ", detrended" * findings.options.detrend),
        headline("rmssd_ms", meaning + screening_note(whole.rmssd_ms, findings.unscreened_rmssd_ms)),
    ]
    if whole.sdnn_ms is None and whole.rmssd_ms is None:
        indices = [Headline("Variability", None, detail=whole.absent["sdnn_ms"])]
    own = [rate, *_label_headlines(findings)] if findings.source == "intervals" else []
    return [*own, *holter_headlines(findings), *indices]


def _label_headlines(findings: RhythmFindings) -> list[Headline]:
    counts, headlines = findings.label_counts, []
    for name, title in _LABEL_TITLES.items():
        if count := counts.get(name):
            percent = 100 * count / sum(counts.values())
            share = f"{percent:.1f}%" if percent >= 0.1 else "under 0.1%"
            detail = f"{share} of all, by the file's labels"
            headlines.append(Headline(title, f"{count:,}", "", detail, percent >= NOTABLE_BURDEN_PCT))
    return headlines


def _counts(findings: RhythmFindings) -> str:
    whole = findings.whole
    if findings.intervals.averaged:
        counts = f"Used {whole.normal_count:,} of {whole.interval_count:,} heart rates."
    elif whole.normal_count == whole.interval_count:
        counts = f"Variability: all {whole.interval_count:,} intervals are normal."
    else:
        counts = (
            f"Variability: {whole.normal_count:,} of {whole.interval_count:,} intervals are normal. "
            "The others are in an episode or in noise, beside an early or unusual beat "
            f"({whole.ectopic_count:,} of those), or too long for their neighbours."
        )
    if whole.episode_s:
        fate = "They are included, as set" if findings.options.include_episodes else "They are left out"
        counts += f" Episodes fill {span(whole.episode_s)}, or {whole.episode_pct:.1f}% of the time. {fate}."
    if findings.is_labelled_by_file:
        counts += " The file's own labels say which beats are normal, and name any rhythms."
    if findings.options.as_kubios:
        counts += " The indices follow the conventions of Kubios HRV."
    if findings.options.interpolate:
        counts += f" Interpolation replaced {whole.replaced_count:,} intervals, or {whole.replaced_pct:.1f}%."
    if findings.options.detrend:
        counts += (
            f" The slow trend is removed (λ = {findings.options.detrend_lambda:g}), with ULF and most VLF."
        )
    note = _SOURCE_NOTES.get("pulse" if findings.is_pulse else findings.source, "")
    return f"{counts} Gaps: {whole.gap_count:,}. {note}".strip()


def _labels(options: RhythmOptions) -> _Labels:
    labels = _TIME | _FREQUENCY | (_KUBIOS if options.as_kubios else {})
    labels["pnnxx_pct"] = (f"pNN{options.nnxx_ms:g}", "%")
    if labels["pnnxx_pct"] == labels["pnn50_pct"]:
        del labels["pnnxx_pct"]
    return labels


def _index_tables(findings: RhythmFindings) -> list[Part]:
    medians = findings.window_medians
    windows = [f"Median of {span(findings.options.window_s)} windows"] if any(medians.values()) else []

    options, labels = findings.options, _labels(findings.options)

    def row(name: str, *values: Cell) -> list[Cell]:
        (title, unit), cells = labels[name], [*values, *(medians.get(name) for _ in windows)]
        if unit == "bpm":
            cells = [round(cell) if isinstance(cell, float) else cell for cell in cells]
        return [title, *cells, unit]

    given = [name for name in _TIME if name in labels and getattr(findings.whole, name) is not None]
    rows = [row(name, getattr(findings.whole, name)) for name in given]
    caption = "Most indices change with the length of the record. Compare only records of like length."
    if "pns_index" in given:
        caption += (
            " PNS and SNS are in standard deviations from healthy adults at rest, by the norms of Nunan and "
            "others (2010) and Baevsky's range."
        )
    header = ["Index", "Whole record", *windows, "Unit"]
    tables: list[Part] = [ReportTable("Time domain and complexity", header, rows, caption)] if rows else []

    chosen = findings.spectra[findings.options.method]
    if chosen.spectrum and chosen.bands_hz:
        methods = [METHOD_NAMES[method] for method in findings.spectra]
        rows = [
            row(name, *(powers.figures.get(name) for powers in findings.spectra.values()))
            for name in _FREQUENCY
            if name in chosen.figures
        ]
        bands = [f"{name.upper()} {low:g}–{high:g}" for name, (low, high) in chosen.bands_hz.items() if high]
        model = (
            f"The autoregressive model has order {options.ar_order}"
            if options.method == "ar"
            else f"Hann segments of {span(chosen.spectrum.segment_s)} "
            f"overlap by {options.overlap_pct(options.method)}%"
        )
        caption = (
            f"{', '.join(bands)} Hz. {model}; only the {'trend' if options.detrend else 'mean'} is removed. "
            f"Windows use {methods[0]}. The total weighs every second alike, and SDNN every beat."
        )
        tables.append(ReportTable("Frequency domain", ["Index", *methods, *windows, "Unit"], rows, caption))
    return tables


def _absent_table(findings: RhythmFindings) -> list[Part]:
    labels = _labels(findings.options)
    by_reason: dict[str, list[str]] = {}
    for name, reason in findings.whole.absent.items():
        if name in labels:
            by_reason.setdefault(reason, []).append(labels[name][0])
    if findings.long_series_reason:
        by_reason.setdefault(findings.long_series_reason, []).append("The filtered long series")
    rows = [["; ".join(names), reason] for reason, names in by_reason.items()]
    return [ReportTable("Not given", ["Index", "Reason"], rows)] if rows else []


def _long_series_parts(series: LongSeries) -> list[Part]:
    notes = [Note(series.edge_note)] if series.edge_note else []
    return [
        *notes,
        _course(series),
        _before_and_after(series),
        _compared(series),
        *_long_series_tables(series),
    ]


def _line(x: Floats, y: Floats, name: str, colour: str, dash: str = "solid") -> dict[str, Any]:
    return {
        "x": x,
        "y": y,
        "name": name,
        "mode": "lines",
        "line": {"color": colour, "width": 1.2, "dash": dash},
    }


def _course(series: LongSeries) -> Figure:
    shown = slice(None, None, -(-len(series.centred) // _MOST_POINTS))
    time_s, design = series.time_s[shown], series.chosen.design
    caption = (
        f"The linear trend, removed here, starts at {cell_text(series.intercept)} bpm and changes by "
        f"{cell_text(3600 * series.slope_per_s)} bpm an hour. Chebyshev II, order {design.order}, "
        f"{design.attenuation_db:g} dB down from {design.edge_hz:.3g} Hz, delay {span(design.delay_s)}. "
        f"One value in every {span(shown.step * series.step_s)} is drawn."
    )
    data = [
        _line(time_s, series.centred[shown], "Before the filter", GREY),
        _line(time_s, series.filtered[shown], "After", BLUE),
    ]
    title = "Heart rate without its line and mean"
    return Figure(title, data, y_title="bpm", caption=caption, height_px=260, time_axis=True)


def _amplitudes(title: str, data: list[dict[str, Any]], x_scale: str, caption: str) -> Figure:
    logarithmic = {"type": "log", "exponentformat": "power", "dtick": 1}
    layout = {"xaxis": logarithmic if x_scale == "log" else {}, "yaxis": logarithmic}
    return Figure(title, data, "Frequency, Hz", "Amplitude, bpm", layout, caption, half_width=True)


def _before_and_after(series: LongSeries) -> Figure:
    data = [
        _line(series.frequency_hz, series.amplitude, "Before", GREY),
        _line(series.frequency_hz, series.chosen.amplitude, "After", BLUE),
    ]
    caption = "The filter removes the faster bands, so the indices come from the unfiltered series."
    return _amplitudes("Spectrum before and after the filter", data, "log", caption)


def _compared(series: LongSeries) -> Figure:
    data = [
        _line(series.frequency_hz, one.amplitude, f"{one.design.attenuation_db:g} dB", *style)
        for one, style in zip(series.compared, _STYLES, strict=False)
    ]
    caption = "Neighbouring spectral lines are pooled by their root mean square."
    return _amplitudes("Attenuations compared", data, "linear", caption)


def _long_series_tables(series: LongSeries) -> list[ReportTable]:
    effects: list[list[Cell]] = [
        [
            f"{one.design.attenuation_db:g} dB",
            one.design.half_power_hz,
            one.design.delay_s,
            one.variance_kept_pct,
            one.stop_band_kept_pct,
        ]
        for one in series.compared
    ]
    header = ["Attenuation", "−3 dB at, Hz", "Delay, s", "Variance kept, %", "Kept above the edge, %"]
    statistics: list[list[Cell]] = [
        [name.replace("_", " ").capitalize(), np.round(value, _DECIMALS).item()]
        for name, value in series.statistics.items()
    ]
    caption = f"Of the detrended heart rate, every {span(series.step_s)}, in bpm and their powers."
    return [
        ReportTable("What each attenuation keeps", header, effects, folded=True),
        ReportTable("Statistics of the long series", ["Measure", "Value"], statistics, caption, folded=True),
    ]

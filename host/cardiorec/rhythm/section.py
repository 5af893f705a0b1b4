"""The report's section on the rhythm: a first page on variability, and all its indices."""

from dataclasses import replace

from cardiorec.report.parts import (
    NOTABLE_BURDEN_PCT,
    Cell,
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
from cardiorec.rhythm.figures_section import METHOD_NAMES, long_series_parts, main_figures, trend_figures
from cardiorec.rhythm.findings import RhythmFindings
from cardiorec.rhythm.holter_section import holter_headlines, holter_section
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


# Healthy people's mean and standard deviation in ms, from five minutes lying down, for the ten years from
# each age. Voss, Schroeder, Heitmann, Peters and Perz, PLoS ONE 10, e0118308, 2015, tables 5 and 7.
_RESTING_NORMS = {
    "rmssd_ms": {
        "female": {25: (42.9, 22.8), 35: (35.4, 18.5), 45: (26.3, 13.6), 55: (21.4, 11.9), 65: (19.1, 11.8)},
        "male": {25: (39.7, 19.9), 35: (32.0, 16.5), 45: (23.0, 10.9), 55: (19.9, 11.1), 65: (19.1, 10.7)},
    },
    "sdnn_ms": {
        "female": {25: (48.7, 19.0), 35: (45.4, 20.5), 45: (36.9, 13.8), 55: (30.6, 12.4), 65: (27.8, 11.8)},
        "male": {25: (50.0, 20.9), 35: (44.6, 16.8), 45: (36.8, 14.6), 55: (32.8, 14.7), 65: (29.6, 13.2)},
    },
}
# The same for adults over 24 hours. The Task Force of the ESC and NASPE, Circulation 93, 1996.
_DAY_NORMS = {"rmssd_ms": (27, 12), "sdnn_ms": (141, 39), "sdann_ms": (127, 35)}
# Where those can be compared, by judgement:
_NORM_WINDOW_S = 300.0
_LIKE_FIVE_MINUTES_S = (240.0, 420.0)
_LONGEST_REST_S = 3600.0  # up to here, the five-minute windows are compared
_LIKE_A_DAY_S = (18 * 3600.0, 30 * 3600.0)  # the Task Force asks for 18 hours
_FASTEST_REST_PER_MIN = 100
_MOST_EPISODE_PCT = 10  # of the time
_NORM_LENGTHS = "they are for five minutes at rest or 18 to 30 hours"
_NO_LIMITS = "One healthy person in three lies outside such a range, so it is no limit."
_MAIN_INDICES = ("mean_nn_ms", "pnn50_pct", "sd1_ms", "sd2_ms", "lf_ms2", "hf_ms2", "lf_hf_ratio")


def section(findings: RhythmFindings) -> Section:
    holter = holter_section(findings)
    if findings.beatless:
        return replace(holter, headlines=[swinging_headline(findings.episodes.spans_s())])
    overview = [Note(_counts(findings)), *main_figures(findings), *_norms_or_main_indices(findings)]
    detail = [*trend_figures(findings), *_index_tables(findings), *_absent_table(findings)]
    methods = long_series_parts(findings.long_series) if findings.long_series else []
    in_a_ramp = replace(holter, headlines=[] if findings.intervals.averaged else _event_headlines(findings))
    holter = replace(
        holter, headlines=_headlines(findings), methods=[*holter.methods, *methods], in_a_ramp=in_a_ramp
    )
    if holter.front:
        return replace(holter, parts=[*holter.parts, *overview, *detail])
    if findings.intervals.averaged:  # their spectrum says little, so only the count and the rate lead
        return replace(holter, parts=[*overview[2:], *detail], front=overview[:2], heading="Heart rate")
    return replace(holter, parts=[*holter.parts, *detail], front=overview, heading="Heart rate variability")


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
    if findings.source == "intervals":
        return [rate, *indices, *_event_headlines(findings)]
    return [*_event_headlines(findings), *indices]


def _event_headlines(findings: RhythmFindings) -> list[Headline]:
    labelled = _label_headlines(findings) if findings.source == "intervals" else []
    return [*labelled, *holter_headlines(findings)]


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
        counts = (
            f"All {whole.interval_count:,} intervals between beats are normal, and count for variability."
        )
    else:
        counts = (
            f"Of {whole.interval_count:,} intervals, {whole.normal_count:,} count for variability. "
            "The others lie in an episode, in noise or beside an early or unusual beat, or are far longer "
            "than their neighbours."
        )
    if whole.ectopic_count and not findings.intervals.averaged:
        counts += f" Early or unusual beats: {whole.ectopic_count:,}."
    if whole.gap_count:
        counts += f" Gaps: {whole.gap_count:,}."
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
    return f"{counts} {note}".strip()


def _norms_or_main_indices(findings: RhythmFindings) -> list[Part]:
    """Return the published norms, or else a few indices with the reason why no norms are shown."""
    whole, options = findings.whole, findings.options
    if whole.sdnn_ms is None or findings.intervals.averaged:
        return []
    norms = _norms(findings)
    if isinstance(norms, ReportTable):
        return [norms]
    labels = _labels(options)
    given = [name for name in _MAIN_INDICES if getattr(whole, name) is not None]
    rows = [[labels[name][0], getattr(whole, name), labels[name][1]] for name in given]
    caption = f"No published norms are shown, since {norms}."
    return [ReportTable("More indices", ["Index", "Value", "Unit"], rows, caption, half_width=True)]


def _norms(findings: RhythmFindings) -> ReportTable | str:
    """Return the recording's figures beside healthy people's, or why they cannot be compared."""
    options, whole = findings.options, findings.whole
    length_s = float(findings.measured_intervals.covered_s.sum())
    if findings.is_pulse:
        return "they are for heartbeats, and these are pulses"
    if options.include_episodes and whole.episode_s:
        return "they are for sinus rhythm, and episodes were counted in"
    if whole.episode_pct > _MOST_EPISODE_PCT:
        return f"they are for sinus rhythm, and episodes fill {whole.episode_pct:.0f}% of the time"
    # What could be read of a long recording is no rest of that length.
    extent_s = float(findings.intervals.time_s[-1] - findings.intervals.time_s[0])
    if extent_s > (_LIKE_A_DAY_S[1] if length_s >= _LIKE_A_DAY_S[0] else _LONGEST_REST_S):
        share = f"{span(length_s)} of {span(extent_s)}" if length_s < 0.99 * extent_s else span(length_s)
        return f"{_NORM_LENGTHS}, and {share} could be read"
    # The norms keep the slow trend, which is much of SDNN but nothing of RMSSD.
    names = ["rmssd_ms"] if options.detrend else list(_DAY_NORMS)
    own = {name: getattr(whole, name) for name in names}
    if _LIKE_A_DAY_S[0] <= length_s <= _LIKE_A_DAY_S[1]:
        rows: list[list[Cell]] = [
            [_TIME[name][0], _rounded(own[name]), _spread(_DAY_NORMS[name])] for name in names
        ]
        caption = (
            "Mean ± SD of adults over 24 hours, by the Task Force of the ESC and NASPE (1996). "
            f"Young people lie higher. {_NO_LIMITS}"
        )
        header = ["Index", "This recording", "Healthy adults"]
        return ReportTable("Beside published norms, ms", header, rows, caption, half_width=True)
    medians, what = findings.window_medians, "Here"
    if not _LIKE_FIVE_MINUTES_S[0] <= length_s <= _LIKE_FIVE_MINUTES_S[1]:
        if options.window_s != _NORM_WINDOW_S or medians["rmssd_ms"] is None:
            return f"{_NORM_LENGTHS}, and {span(length_s)} could be read"
        own, what = medians, "Here*"
    if (whole.heart_rate_per_min or 0) > _FASTEST_REST_PER_MIN:
        return f"they are for rest, and this heart rate is over {_FASTEST_REST_PER_MIN} bpm"
    columns = [(name, sex) for name in names if name in _RESTING_NORMS for sex in ("female", "male")]
    rows = [[what, *(_rounded(own[name]) for name, _ in columns)]]
    rows += [
        [f"{age}–{age + 9}", *(_spread(_RESTING_NORMS[name][sex][age]) for name, sex in columns)]
        for age in _RESTING_NORMS["rmssd_ms"]["male"]
    ]
    header = ["Age", *(f"{_TIME[name][0]}, {'women' if sex == 'female' else 'men'}" for name, sex in columns)]
    caption = (
        "Mean ± SD of 1,906 healthy people over five minutes lying down, by Voss and others (2015). "
        f"Take the row for your age. {_NO_LIMITS}"
    ) + " *The median of the five-minute windows." * (own is medians)
    return ReportTable("Beside published norms, ms", header, rows, caption, half_width=True)


def _rounded(value_ms: float | None) -> Cell:
    return None if value_ms is None else round(value_ms)


def _spread(norm_ms: tuple[float, float]) -> str:
    return "{:.0f} ± {:.0f}".format(*norm_ms)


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
    tables: list[Part] = (
        [ReportTable("Time domain and complexity", header, rows, caption, half_width=True)] if rows else []
    )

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
        tables.append(
            ReportTable(
                "Frequency domain", ["Index", *methods, *windows, "Unit"], rows, caption, half_width=True
            )
        )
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

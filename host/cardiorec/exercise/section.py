"""The report's section on an exercise test."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cardiorec.core.strict_json import plain
from cardiorec.exercise.findings import ExerciseFindings
from cardiorec.exercise.front_section import GASES, first_page, marks
from cardiorec.exercise.gas import MEAN_S
from cardiorec.exercise.rates import Rates
from cardiorec.exercise.recovery import RECOVERY_MINUTES
from cardiorec.exercise.threshold import RateCurve, Threshold
from cardiorec.recording import Series
from cardiorec.report.parts import (
    BLUE,
    GREEN,
    GREY,
    PURPLE,
    VERMILION,
    Figure,
    Headline,
    Note,
    Part,
    ReportTable,
    Section,
    elapsed,
)
from cardiorec.report.plots import trend_figure

if TYPE_CHECKING:
    from cardiorec.ecg.st_findings import StCourse

_TITLE = "Exercise test"
_BEFORE_PEAK_S = 10.0
_CHECKED = "The estimate was checked against the second ventilatory threshold, not blood lactate."
_MEANINGS = {
    "signals": f"{_CHECKED} The likely range is meant to hold it in 95% of tests.",
    "blend": f"{_CHECKED} It assumes exhaustion, and reads low when a test stops soon after the threshold.",
    "lines": _CHECKED,
    "network": _CHECKED,
}
_ALPHA1_LEVELS = (0.75, 0.5)  # often quoted for the two thresholds


def section(findings: ExerciseFindings) -> Section:
    assessment, summary = findings.assessment, findings.summary()
    found = assessment.threshold
    parts = _st_parts(findings.st, findings.heart, found) if findings.st else []
    methods: list[Part] = [_rate_figure("Heart rate", "bpm", findings.heart, assessment.heart, found)]
    if len(findings.breathing):
        methods.append(
            _rate_figure("Breathing rate", "Breaths/min", findings.breathing, assessment.breathing, found)
        )
    elif findings.derived and np.isfinite(findings.derived.values).any():
        caption = "Derived from the beats, not measured by a breathing sensor. Blank where it is unsure."
        figure = trend_figure(
            "Derived breathing rate in the test", "Breaths/min", findings.derived, GREEN, caption
        )
        methods.append(replace(figure, layout={"shapes": marks(found)}))
    if findings.alpha1:
        parts.append(_alpha1_figure(findings.alpha1, found))
    if summary["reached"]:
        methods.append(_table(summary))
    if findings.gas:
        columns = ", ".join(map(repr, findings.gas_headings.values()))
        methods.append(Note(f"The gases come from the columns {columns}. They do not place the threshold."))
    if not findings.is_meant:
        unused = Note("The age and sex were not used: they serve only an exercise test.")
        return Section(_TITLE, [], [unused], methods=[*methods, *parts])
    headlines = [
        *_threshold_headlines(findings, summary),
        *_uptake_headlines(summary),
        *_heart_headlines(summary),
    ]
    in_words = () if summary["reached"] else (headlines[0].label,)  # the reason is too long for a card
    return Section(_TITLE, headlines, parts, first_page(findings, summary), methods, _TITLE, in_words)


def _uptake_headlines(summary: dict[str, Any]) -> list[Headline]:
    given = [
        (f"{value:.{decimals}f}", unit)
        for name, (label, unit, decimals) in reversed(GASES.items())
        if label == "VO₂" and (value := summary[f"peak_{name}"]) is not None
    ]
    detail = "; ".join([*map(" ".join, given[1:]), f"the highest mean of {MEAN_S:g} s"])
    return [Headline("Peak oxygen uptake", *given[0], detail)] if given else []


def _threshold_headlines(findings: ExerciseFindings, summary: dict[str, Any]) -> list[Headline]:
    if not summary["reached"]:
        value = None if findings.is_cut else "not reached"
        return [Headline("Anaerobic threshold", value, detail=summary["reason"])]
    detail = f"at {elapsed(summary['threshold_time_s'])}"
    if interval := summary["interval_heart_rate_per_min"]:
        detail += f"; likely {interval[0]:.0f} to {interval[1]:.0f}"
    if summary["method"] == "manual":
        detail += "; set by hand"
    headlines = [
        Headline("Anaerobic threshold", f"{summary['threshold_heart_rate_per_min']:.0f}", "bpm", detail)
    ]
    if summary["threshold_load_w"] is not None:
        headlines.append(Headline("Load at the threshold", f"{summary['threshold_load_w']:.0f}", "W"))
    return headlines


def _heart_headlines(summary: dict[str, Any]) -> list[Headline]:
    return [
        Headline("Peak heart rate", f"{summary['peak_heart_rate_per_min']:.0f}", "bpm"),
        *(
            Headline(
                f"Heart rate recovery at {minutes} min",
                str(round(fall)),
                "bpm",
                "fall from the end of the load",
            )
            for minutes in RECOVERY_MINUTES
            if (fall := summary[f"recovery_{minutes}_min_per_min"]) is not None
        ),
    ]


def _alpha1_figure(alpha1: Series, found: Threshold) -> Figure:
    caption = (
        "Over 2 minutes of intervals. It falls as the effort grows. The dotted levels are often quoted for "
        "the two thresholds, but people differ widely, and they do not place the estimate."
    )
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": GREY, "dash": "dot"}}
    levels = [{**across, "y0": level, "y1": level} for level in _ALPHA1_LEVELS]
    figure = trend_figure("DFA α1 in the test", "α1", alpha1, PURPLE, caption)
    return replace(figure, layout={"shapes": [*marks(found), *levels]})


def _rate_figure(title: str, unit: str, whole: Rates, curve: RateCurve | None, found: Threshold) -> Figure:
    dots = {"mode": "markers", "marker": {"color": GREY, "size": 4}}
    data: list[dict[str, Any]] = [{"name": "Measured", "x": whole.time_s, "y": whole.values, **dots}]
    if curve:
        fits = (
            ("Two-line fit", curve.lines, VERMILION, "solid"),
            ("RBF network fit", curve.network(), BLUE, "dash"),
        )
        for name, fit, colour, dash in fits:
            line = {"color": colour, "dash": dash}
            data.append({"name": name, "x": fit.curve_time_s, "y": fit.curve, "mode": "lines", "line": line})
    return Figure(f"{title} in the test", data, y_title=unit, layout={"shapes": marks(found)}, time_axis=True)


def _table(summary: dict[str, Any]) -> ReportTable:
    def row(name: str, time_key: str, prefix: str) -> list[Any]:
        time_s = summary[time_key]
        rest = ("heart_rate_per_min", "breathing_rate_per_min", "load_w")
        values = (plain(summary.get(f"{prefix}_{key}")) for key in rest)
        when = "no bend" if time_s is None else elapsed(time_s)
        return [name, when, *(None if value is None else round(value) for value in values)]

    rows = [
        row(f"Threshold ({summary['method']})", "threshold_time_s", "threshold"),
        row("Heart rate's own bend", "heart_bend_s", "heart_bend"),
    ]
    if summary["breathing_source"] == "measured":
        rows.insert(1, row("Breathing rate's own bend", "breathing_bend_s", "breathing_bend"))
    header = ("", "Time", "Heart rate (bpm)", "Breaths/min", "Load (W)")
    return ReportTable("Threshold and bends", header, rows, _MEANINGS.get(summary["method"], ""))


def _st_parts(st: StCourse, heart: Rates, found: Threshold) -> list[Part]:
    from cardiorec.ecg.st_section import overlay_figure

    peak_s = found.loaded_s[1] if found.loaded_s else float(heart.time_s[heart.smooth.argmax()])
    time_s, level_mv = st.trend
    rates = np.interp(time_s, heart.time_s, heart.smooth)
    phases = (
        ("Rest and load", time_s <= peak_s, BLUE, "circle"),
        ("Recovery", time_s > peak_s, VERMILION, "diamond-open"),
    )
    data = [
        {
            "name": name,
            "x": rates[part],
            "y": level_mv[part],
            "mode": "markers",
            "marker": {"color": colour, "symbol": symbol},
        }
        for name, part, colour, symbol in phases
    ]
    layout = {"yaxis": {"zeroline": True, "autorangeoptions": {"include": [-0.2, 0.1]}}}
    title = f"ST level against heart rate, lead {st.lead_name}"
    parts: list[Part] = [
        Figure(title, data, "bpm", "mV", layout, st.caveat or "", half_width=True, height_px=280)
    ]
    if st.resting_cycle and (peak := st.cycle_at(peak_s - _BEFORE_PEAK_S)):
        parts.append(
            overlay_figure("The peak cycle over the resting one", st.resting_cycle, peak, "At the peak")
        )
    return parts

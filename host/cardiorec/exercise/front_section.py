"""The first page of an exercise test: its course, the values at rest, threshold and peak, and the zones."""

from dataclasses import replace
from typing import Any

import numpy as np

from cardiorec.core.errors import spell_setting
from cardiorec.exercise import gas
from cardiorec.exercise.findings import ExerciseFindings
from cardiorec.exercise.threshold import Threshold
from cardiorec.exercise.zones import LAG_S
from cardiorec.recording import GasName
from cardiorec.report.parts import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Cell,
    Figure,
    Note,
    Part,
    ReportTable,
    elapsed,
)

# The label, the unit and the decimals.
GASES: dict[GasName, tuple[str, str, int]] = {
    "vo2_l_per_min": ("VO₂", "l/min", 2),
    "vo2_ml_per_kg_min": ("VO₂", "ml/kg/min", 1),
    "ve_l_per_min": ("VE", "l/min", 0),
}
_MEANING = (
    " The threshold is about the hardest effort that can be kept up. It estimates the second ventilatory "
    "threshold, and is no measurement of lactate."
)
_MARGIN = {"l": 60, "r": 60, "t": 24, "b": 40}  # the same in each plot, so that their times line up


def first_page(findings: ExerciseFindings, summary: dict[str, Any]) -> list[Part]:
    """Return the parts that fill one sheet."""
    breathing = _breathing_figures(findings)
    parts: list[Part] = [_course(findings, 230 if breathing else 320), *breathing, _values(findings, summary)]
    if summary["reached"]:
        return [*parts, _zones(findings, summary)]
    return [Note(f"No anaerobic threshold is given, and so no training zones: {summary['reason']}."), *parts]


def marks(found: Threshold, *, in_legend: bool = True) -> list[dict[str, Any]]:
    """Return the shapes that show the loaded part, the threshold and its likely range in a plot."""
    tall = {"yref": "paper", "y0": 0, "y1": 1, "showlegend": in_legend}
    shapes = [
        {**tall, "name": name, "type": "rect", "x0": span_s[0], "x1": span_s[1], "fillcolor": colour}
        | {"opacity": opacity, "layer": "below", "line": {"width": 0}}
        for name, span_s, colour, opacity in (
            ("Under load", found.loaded_s, GREY, 0.12),
            ("Likely range", found.interval_s, SKY, 0.35),
        )
        if span_s
    ]
    if found.time_s is not None:
        place = {"x0": found.time_s, "x1": found.time_s}
        shapes.append({**tall, **place, "name": "Threshold", "type": "line", "line": {"color": BLACK}})
    return shapes


def _line(name: str, time_s: Any, values: Any, colour: str, **look: Any) -> dict[str, Any]:
    """A line that breaks where nothing was measured."""
    steps_s = np.diff(time_s)
    usual_s = np.median(steps_s) if len(steps_s) else 0
    holes = np.flatnonzero(steps_s > max(gas.MEAN_S, 3 * usual_s)) + 1
    x, y = np.insert(time_s, holes, time_s[holes]), np.insert(values, holes, np.nan)
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": {"color": colour, "width": 2, **look}}


def _plot(title: str, lines: list[tuple[dict[str, Any], str]], shapes: list[Any], height_px: int) -> Figure:
    """Each line comes with its unit. A second line has its axis on the right."""
    (first, unit), *others = lines
    data, layout = (
        [first],
        {
            "shapes": shapes,
            "margin": _MARGIN,
            "showlegend": len(lines) > 1 or any(one["showlegend"] for one in shapes),
        },
    )
    for line, right_unit in others:
        data.append({**line, "yaxis": "y2"})
        right = {"overlaying": "y", "side": "right", "showgrid": False, "rangemode": "tozero"}
        layout["yaxis2"] = {**right, "title": {"text": right_unit}, "tickmode": "auto"}
    return Figure(title, data, y_title=unit, layout=layout, height_px=height_px, time_axis=True)


def _course(findings: ExerciseFindings, height_px: int) -> Figure:
    heart, load = findings.heart, findings.load
    lines = [(_line("Heart rate", heart.time_s, heart.smooth, VERMILION), "bpm")]
    if load:
        steps = {"color": BLUE, "width": 1.2, "shape": "hv"}
        lines.append(
            ({"name": "Load", "x": load.time_s, "y": load.values, "mode": "lines", "line": steps}, "W")
        )
    return _plot("Course of the test", lines, marks(findings.assessment.threshold), height_px)


def _breathing_figures(findings: ExerciseFindings) -> list[Figure]:
    shapes, figures = marks(findings.assessment.threshold, in_legend=False), []
    breathing, derived = findings.breathing, findings.derived
    if len(breathing):
        line = _line("Breathing rate", breathing.time_s, breathing.smooth, GREEN)
        figures.append(_plot("Breathing rate", [(line, "Breaths/min")], shapes, 180))
    elif derived and np.isfinite(derived.values).any():
        line = _line("Derived", derived.time_s, derived.values, GREEN)
        figures.append(_plot("Breathing rate, derived from the beats", [(line, "Breaths/min")], shapes, 180))
    lines = {}
    for name, (label, unit, _) in GASES.items():
        if name in findings.gas and label not in lines:
            means = gas.running_means(findings.gas[name])
            look = (PURPLE, "solid") if label == "VO₂" else (ORANGE, "dot")
            lines[label] = (
                _line(label, means.time_s, means.values, look[0], dash=look[1]),
                f"{label}, {unit}",
            )
    if lines:
        title = " and ".join({"VO₂": "oxygen uptake", "VE": "ventilation"}[label] for label in lines)
        figures.append(_plot(title.capitalize(), list(lines.values()), shapes, 180))
    return [replace(figure, half_width=len(figures) > 1) for figure in figures]


def _rest_s(findings: ExerciseFindings) -> tuple[str, float | None]:
    """The middle of the calmest 30 s before the test. Only a known load can show that they were rest."""
    heart, load, loaded_s = findings.heart, findings.load, findings.assessment.threshold.loaded_s
    means = gas.running_means(heart)
    unloaded_until_s = (
        float(load.time_s[np.argmax(load.values > 0)]) if load and not findings.is_cut else -np.inf
    )
    for name, until_s in (("Rest", unloaded_until_s), ("Start", loaded_s[0] + gas.MEAN_S if loaded_s else 0)):
        if (early := means.time_s + gas.MEAN_S / 2 <= until_s).any():
            return name, float(means.time_s[early][means.values[early].argmin()])
    return "Start", None


def _values(findings: ExerciseFindings, summary: dict[str, Any]) -> ReportTable:
    heart, breathing, load = findings.heart, findings.breathing, findings.load
    (first, rest_s), threshold_s = _rest_s(findings), summary["threshold_time_s"]

    def row(label: str, decimals: int, *values: float | None) -> list[Cell]:
        return [label, *(None if value is None else f"{value:.{decimals}f}" for value in values)]

    at_rest = gas.mean_around(heart, rest_s)
    times_s = (rest_s, threshold_s, float(heart.time_s[heart.smooth.argmax()]))
    rows: list[list[Cell]] = [
        ["Time", *(None if time_s is None else elapsed(time_s) for time_s in times_s)],
        row("Heart rate, bpm", 0, at_rest, summary["threshold_heart_rate_per_min"], heart.smooth.max()),
    ]
    if load:
        loads_w = findings.load_at(rest_s), summary["threshold_load_w"], np.nanmax(load.values)
        rows.append(row("Load, W", 0, *loads_w))
    if len(breathing):
        at_rest = gas.mean_around(breathing, rest_s)
        at_threshold = summary["threshold_breathing_rate_per_min"]
        rows.append(row("Breaths/min", 0, at_rest, at_threshold, breathing.smooth.max()))
    for name, (label, unit, decimals) in GASES.items():
        if one := findings.gas.get(name):
            values = (
                gas.mean_around(one, rest_s),
                summary[f"threshold_{name}"],
                summary[f"peak_{name}"],
            )
            rows.append(
                row(
                    f"{label}{' STPD' * _is_dry(name, findings.gas_headings[name])}, {unit}",
                    decimals,
                    *values,
                )
            )
    when = "before the load" if first == "Rest" else "at the start"
    caption = "" if rest_s is None else f"“{first}” is the calmest 30 s {when}. "
    caption += "Each peak is that measure's own highest, and the time is the heart rate's."
    if findings.gas:
        caption += f" Oxygen uptake (VO₂) and ventilation (VE) are means of {gas.MEAN_S:g} s."
    if summary["reached"] and summary["method"] != "manual":
        caption += _MEANING
    return ReportTable("Values in the test", ["", first, "Threshold", "Peak"], rows, caption, half_width=True)


def _is_dry(name: GasName, heading: str) -> bool:
    """Ventilation is customarily at BTPS, and reads lower at STPD."""
    return name == "ve_l_per_min" and "stpd" in heading.lower()


def _zones(findings: ExerciseFindings, summary: dict[str, Any]) -> ReportTable:
    def limits(low: int | None, high: int | None) -> str | None:
        if low is None:
            return None if high is None else f"up to {high}"
        return f"from {low}" if high is None else f"{low}–{high}"

    rows = [
        [f"{one.zone} {one.name}", limits(one.from_per_min, one.to_per_min), limits(one.from_w, one.to_w)]
        for one in findings.zones
    ]
    caption = "Heart rates follow Joe Friel's zones, and hold only for the sport that was tested."
    if findings.sport == "cycling":
        caption += f" If it was running, give {spell_setting('exercise.sport', 'running')}."
    if steady_w := summary["steady_load_w"]:
        caption += (
            f" Watts follow Andrew Coggan's levels, from {steady_w:.0f} W: the load {LAG_S:g} s before the "
            "threshold, since a ramp overstates what can be held."
        )
    if interval := summary["interval_heart_rate_per_min"]:
        rate = round(summary["threshold_heart_rate_per_min"])
        caption += (
            f" The limits are as uncertain as the threshold: up to {rate - round(interval[0])} bpm lower or "
            f"{round(interval[1]) - rate} higher."
        )
    title = f"Training zones for {findings.sport}"
    return ReportTable(title, ["Zone", "Heart rate, bpm", "Load, W"], rows, caption, half_width=True)

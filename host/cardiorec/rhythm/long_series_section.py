"""The long heart rate series in the report: its statistics, and its spectrum before and after the filter."""

from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats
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
    Table,
    cell_text,
    span,
)
from cardiorec.rhythm.long_series import LongSeries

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


def parts(series: LongSeries) -> list[Part]:
    notes = [Note(series.edge_note)] if series.edge_note else []
    return [*notes, _course(series), _before_and_after(series), _compared(series), *_tables(series)]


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
        f"The removed line starts at {cell_text(series.intercept)} a minute and changes by "
        f"{cell_text(3600 * series.slope_per_s)} an hour. Chebyshev II, order {design.order}, "
        f"{design.attenuation_db:g} dB down from {design.edge_hz:.3g} Hz, delay {span(design.delay_s)}. "
        f"One value in every {span(shown.step * series.step_s)} is drawn."
    )
    data = [
        _line(time_s, series.centred[shown], "Before the filter", GREY),
        _line(time_s, series.filtered[shown], "After", BLUE),
    ]
    title = "Heart rate without its line and mean"
    return Figure(title, data, y_title="Beats a minute", caption=caption, height_px=260, time_axis=True)


def _amplitudes(title: str, data: list[dict[str, Any]], x_scale: str, caption: str) -> Figure:
    logarithmic = {"type": "log", "exponentformat": "power", "dtick": 1}
    layout = {"xaxis": logarithmic if x_scale == "log" else {}, "yaxis": logarithmic}
    return Figure(title, data, "Frequency, Hz", "Amplitude, beats a minute", layout, caption, half_width=True)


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


def _tables(series: LongSeries) -> list[Table]:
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
    caption = (
        f"Of the heart rate every {span(series.step_s)} without its line, in beats a minute and their powers."
    )
    return [
        Table("What each attenuation keeps", header, effects, folded=True),
        Table("Statistics of the long series", ["Measure", "Value"], statistics, caption, folded=True),
    ]

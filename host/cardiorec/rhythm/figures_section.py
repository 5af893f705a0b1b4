"""Pictures of the intervals and of the filtered long series. Each has a bounded number of points."""

from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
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
    cell_text,
    span,
)
from cardiorec.rhythm.findings import RhythmFindings
from cardiorec.rhythm.intervals import Intervals
from cardiorec.rhythm.kubios import TRIANGLE_BIN_MS
from cardiorec.rhythm.long_series import LongSeries

METHOD_NAMES = {"welch": "Welch", "lomb": "Lomb-Scargle", "ar": "Autoregressive"}

_MOST_POINTS = 1200  # each is an element of the page, and a day's report should open in two seconds
_MOST_LEFT_OUT = 400
_ENVELOPE_STEPS = 1440
_FEWEST_WINDOWS = 3
_SHOWN_ABOVE_HF = 1.25
_MOST_BARS = 60
_HALF_HEIGHT_PX = 250  # two rows of such plots fit on the first page
_MOST_LINE_POINTS = 2000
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


def main_figures(findings: RhythmFindings) -> list[Figure]:
    """Return the tachogram, and those of the histogram, Poincaré plot and spectrum that can be drawn."""
    drawn = [_tachogram(findings.intervals), _histogram(findings), _poincare(findings), _spectrum(findings)]
    return [figure for figure in drawn if figure]


def trend_figures(findings: RhythmFindings) -> list[Figure]:
    """Return the indices from window to window, if there are enough windows."""
    if len(findings.windows["start_s"]) < _FEWEST_WINDOWS:
        return []
    drawn = [
        _trend(findings, "Variability", "ms", {"sdnn_ms": "SDNN", "rmssd_ms": "RMSSD"}),
        _trend(findings, "Band power", "ms²", {"lf_ms2": "LF", "hf_ms2": "HF"}, "log"),
    ]
    return [figure for figure in drawn if figure]


def _thinned(indexes: Indexes, most: int) -> Indexes:
    return indexes[:: -(-len(indexes) // most)] if len(indexes) else indexes


def _tachogram(intervals: Intervals) -> Figure:
    time_s, interval_ms = intervals.time_s, 1000 * intervals.interval_s
    name, unit = ("Heart rate", "bpm") if intervals.averaged else ("Normal", "Interval, ms")
    values = np.where(
        intervals.normal, 60 / intervals.interval_s if intervals.averaged else interval_ms, np.nan
    )
    data: list[dict[str, Any]]
    if len(time_s) <= _MOST_POINTS:
        line = {"color": BLUE, "width": 1}
        data = [
            {
                "x": time_s,
                "y": values,
                "name": name,
                "mode": "lines+markers",
                "line": line,
                "marker": {"size": 3},
            }
        ]
        caption = ""
    else:
        data, step_s = _envelope(time_s, values, name)
        caption = f"The lowest to the highest value in every {span(step_s)}."
    left_out = np.flatnonzero(intervals.in_range & ~intervals.normal)
    if len(shown := _thinned(left_out, _MOST_LEFT_OUT)):
        marker = {"color": VERMILION, "symbol": "x", "size": 6}
        data.append(
            {
                "x": time_s[shown],
                "y": interval_ms[shown],
                "name": "Left out",
                "mode": "markers",
                "marker": marker,
            }
        )
        if len(shown) < len(left_out):
            caption += f" Marked: {len(shown):,} of the {len(left_out):,} intervals that were left out."
    title = "Heart rate" if intervals.averaged else "Intervals between beats"
    return Figure(title, data, y_title=unit, caption=caption.strip(), height_px=230, time_axis=True)


def _envelope(time_s: Floats, values: Floats, name: str) -> tuple[list[dict[str, Any]], float]:
    step_s = float(np.ceil((time_s[-1] - time_s[0]) / _ENVELOPE_STEPS))
    steps, firsts = np.unique((time_s - time_s[0]) // step_s, return_index=True)
    # One upright stroke for each step, so that a gap stays empty.
    ends = [np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts), np.full(len(steps), np.nan)]
    strokes = {"x": np.repeat(time_s[0] + (steps + 0.5) * step_s, 3), "y": np.column_stack(ends).ravel()}
    return [{**strokes, "name": name, "mode": "lines", "line": {"color": BLUE, "width": 1.2}}], step_s


def _histogram(findings: RhythmFindings) -> Figure | None:
    intervals = findings.measured_intervals
    if findings.whole.sdnn_ms is None or intervals.averaged:
        return None
    interval_ms = 1000 * intervals.interval_s[intervals.normal]
    # Whole multiples of the Task Force's bin, 1/128 s, which is also the step of many straps' intervals.
    width_ms = TRIANGLE_BIN_MS * max(1, np.ceil(np.ptp(interval_ms) / TRIANGLE_BIN_MS / _MOST_BARS))
    bins = ((interval_ms + TRIANGLE_BIN_MS / 2) // width_ms).astype(np.int64)
    counts = np.bincount(bins - bins.min())
    middles_ms = (bins.min() + np.arange(len(counts)) + 0.5) * width_ms - TRIANGLE_BIN_MS / 2
    bars = {"type": "bar", "x": middles_ms, "y": counts, "name": "Normal", "marker": {"color": BLUE}}
    return Figure(
        "Histogram of the normal intervals",
        [bars],
        "Interval, ms",
        "Intervals",
        {"bargap": 0.08},
        half_width=True,
        height_px=_HALF_HEIGHT_PX,
    )


def _poincare(findings: RhythmFindings) -> Figure | None:
    whole, interval_ms = findings.whole, findings.intervals.varying_ms
    if whole.sd1_ms is None or whole.sd2_ms is None or whole.mean_nn_ms is None:
        return None
    pairs = np.flatnonzero(findings.intervals.normal_pairs)
    shown = _thinned(pairs, _MOST_POINTS)
    angle = np.linspace(0, 2 * np.pi, 73)
    along, across = whole.sd2_ms * np.cos(angle) / np.sqrt(2), whole.sd1_ms * np.sin(angle) / np.sqrt(2)
    cloud = {"x": interval_ms[shown], "y": interval_ms[shown + 1], "name": "Normal pairs", "mode": "markers"}
    ellipse = {
        "x": whole.mean_nn_ms + along - across,
        "y": whole.mean_nn_ms + along + across,
        "mode": "lines",
    }
    return Figure(
        "Poincaré plot",
        [
            {**cloud, "marker": {"color": SKY, "size": 4, "opacity": 0.5}},
            {**ellipse, "name": "SD1 and SD2", "line": {"color": BLACK, "width": 1.5}},
        ],
        "Interval, ms",
        "Next interval, ms",
        {"xaxis": {"constrain": "domain"}, "yaxis": {"scaleanchor": "x"}},
        f"{len(shown):,} of {len(pairs):,} pairs." if len(shown) < len(pairs) else "",
        half_width=True,
        height_px=_HALF_HEIGHT_PX,
    )


def _spectrum(findings: RhythmFindings) -> Figure | None:
    chosen = findings.spectra[findings.options.method]
    if not chosen.spectrum or not chosen.bands_hz or not chosen.figures["total_ms2"]:
        return None
    bands_hz = {name: band for name, band in chosen.bands_hz.items() if f"{name}_ms2" in chosen.figures}
    bands_hz.pop("ulf", None)
    top_hz = _SHOWN_ABOVE_HF * max((high for _, high in bands_hz.values()), default=chosen.bands_hz["ulf"][1])
    data = []
    for (method, powers), colour, dash in zip(
        findings.spectra.items(), (BLUE, VERMILION), ("solid", "dot"), strict=True
    ):
        if spectrum := powers.spectrum:
            shown = (spectrum.frequency_hz > 0) & (spectrum.frequency_hz <= top_hz)
            curve = {"x": spectrum.frequency_hz[shown], "y": spectrum.density[shown], "mode": "lines"}
            data.append(
                {**curve, "name": METHOD_NAMES[method], "line": {"color": colour, "width": 1.3, "dash": dash}}
            )
    edge = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": GREY, "width": 1}}
    label = {"yref": "paper", "y": 1, "yanchor": "top", "showarrow": False}
    layout = {
        "xaxis": {"range": [0, top_hz]},
        "yaxis": {"type": "log", "exponentformat": "power", "dtick": 1},
        "shapes": [{**edge, "x0": high, "x1": high} for _, high in bands_hz.values()],
        "annotations": [
            {**label, "x": sum(band) / 2, "text": name.upper()} for name, band in bands_hz.items()
        ],
    }
    return Figure(
        "Spectrum of the intervals",
        data,
        "Frequency, Hz",
        "ms²/Hz",
        layout,
        half_width=True,
        height_px=_HALF_HEIGHT_PX,
    )


def _trend(
    findings: RhythmFindings, title: str, unit: str, names: dict[str, str], scale: str = "linear"
) -> Figure | None:
    windows, length_s = findings.windows, findings.options.window_s
    if np.isnan([windows[name] for name in names]).all():
        return None
    after_gaps = (
        np.flatnonzero(np.diff(windows["start_s"]) > 1.5 * (findings.options.window_step_s or length_s)) + 1
    )
    time_s = np.insert(windows["start_s"] + length_s / 2, after_gaps, windows["start_s"][after_gaps])
    data = [
        {
            "x": time_s,
            "y": np.insert(windows[name], after_gaps, np.nan),
            "name": label,
            "mode": "lines+markers",
            "line": {"color": colour, "width": 1},
            "marker": {"size": 4, "symbol": symbol},
        }
        for (name, label), colour, symbol in zip(
            names.items(), (BLUE, VERMILION), ("circle", "diamond-open"), strict=True
        )
    ]
    layout = {"yaxis": {"type": scale, "rangemode": "tozero"}}
    title = f"{title} in every {span(length_s)}"
    return Figure(title, data, y_title=unit, layout=layout, half_width=True, height_px=260, time_axis=True)


def long_series_parts(series: LongSeries) -> list[Part]:
    """Return the working of the Chebyshev filter: the series before and after, and its statistics."""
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
    shown = slice(None, None, -(-len(series.centred) // _MOST_LINE_POINTS))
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
        ReportTable("What each attenuation keeps", header, effects, half_width=True),
        ReportTable(
            "Statistics of the long series", ["Measure", "Value"], statistics, caption, half_width=True
        ),
    ]

"""The marked average pulse, the six spectra, and their places in the plane of peak ratios."""

import math
from typing import Any

import numpy as np

from cardiorec.core.spectra import BANDS_HZ
from cardiorec.pulse.findings import PulseFindings
from cardiorec.pulse.series import SERIES_UNITS, BeatSeries
from cardiorec.report.parts import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, Figure

_SERIES = {
    "ss": ("time from S to S", BLUE),
    "sr": ("time from S to R", SKY),
    "sf": ("time from S to F", GREEN),
    "as": ("height of S", VERMILION),
    "ar": ("height of R", ORANGE),
    "af": ("height of F", PURPLE),
}
_POINTS = {
    "onset": ("Onset", "top left"),
    "steepest_rise": ("Steepest", "middle right"),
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
_LEAST_DECADES = 1.3  # on each side of equal peaks
# Where each ordering is named, in shares of the plane's half-width.
_ORDERINGS = {
    "HF>LF>VLF": (0.65, 0.9),
    "LF>HF>VLF": (0.75, -0.15),
    "LF>VLF>HF": (0.35, -0.9),
    "VLF>LF>HF": (-0.65, -0.9),
    "VLF>HF>LF": (-0.75, 0.15),
    "HF>VLF>LF": (-0.35, 0.9),
}


def figures(findings: PulseFindings) -> list[Figure]:
    spectra = [figure for name, one in findings.series.items() for figure in _spectrum(name, one)]
    return [*_average_pulse(findings), *_plane(findings.series), *spectra]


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
            "Each point is at its median time. S is the systolic peak, R the notch and F the diastolic peak.",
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
        "shapes": [_boundary(high_hz, 0, high_hz, 1, "paper") for _, high_hz in BANDS_HZ.values()],
        "annotations": [
            _label(band.upper(), sum(hz) / 2, _ABOVE_PLOT, "paper") for band, hz in BANDS_HZ.items()
        ],
    }
    unit = "ms²/Hz" if SERIES_UNITS[name] == "ms" else "%²/Hz"
    title = f"Spectrum of {name.upper()}, the {meaning}"
    return [Figure(title, [line], "Frequency, Hz", unit, layout, half_width=True, height_px=220)]


def _plane(series: dict[str, BeatSeries]) -> list[Figure]:
    places = {
        name: (float(across), float(up))
        for name, one in series.items()
        if (across := one.features["lf_vlf_peak_ratio"]) and (up := one.features["hf_lf_peak_ratio"])
    }
    if not places:
        return []
    points = [
        {
            "name": name.upper(),
            "x": [across],
            "y": [up],
            "mode": "markers",
            "marker": {"color": _SERIES[name][1], "size": 10, "symbol": _SYMBOLS[SERIES_UNITS[name]]},
        }
        for name, (across, up) in places.items()
    ]
    farthest = max(abs(math.log10(ratio)) for place in places.values() for ratio in place)
    decades = max(_LEAST_DECADES, 1.25 * farthest)
    low, high = 10**-decades, 10**decades
    axis = {"type": "log", "range": [-decades, decades], "dtick": 1, "showgrid": False}
    layout = {
        "showlegend": True,
        "xaxis": axis,
        "yaxis": axis,
        "shapes": [_boundary(1, low, 1, high), _boundary(low, 1, high, 1), _boundary(low, high, high, low)],
        # On a logarithmic axis plotly places annotations by their logarithm, but shapes by their value.
        "annotations": [_label(name, x * decades, y * decades) for name, (x, y) in _ORDERINGS.items()],
    }
    caption = "Ratios of the bands' peak heights. The lines part the six orderings of the three peaks."
    return [Figure("Spectrum types", points, "LF/VLF", "HF/LF", layout, caption, True, 360)]


def _boundary(x0: float, y0: float, x1: float, y1: float, y_axis: str = "y") -> dict[str, Any]:
    line = {"color": GREY, "width": 1, "dash": "dot"}
    return {"type": "line", "x0": x0, "y0": y0, "x1": x1, "y1": y1, "yref": y_axis, "line": line}


def _label(text: str, x: float, y: float, y_axis: str = "y") -> dict[str, Any]:
    font = {"color": GREY, "size": 11}
    return {"text": text, "x": x, "y": y, "yref": y_axis, "showarrow": False, "font": font}

"""Pictures and tables of spectrum types: one recording's six series, and a cohort's groups."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from cardiorec.core.findings import Table as Columns
from cardiorec.pulse.cohort_types import KINDS, NO_TYPE, TypeDistribution
from cardiorec.pulse.spectrum_types import TYPES
from cardiorec.report.parts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Cell,
    Figure,
    Part,
    Table,
)

_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
_NO_TYPE_COLOUR = "#DDE0E4"
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "triangle-down")
_LEAST_DECADES = 1.3  # on each side of equal peaks
# Where each of TYPES is named, in shares of the plane's half-width.
_NAME_PLACES = ((-0.65, -0.9), (0.35, -0.9), (0.75, -0.15), (0.65, 0.9), (-0.35, 0.9), (-0.75, 0.15))
_BAR_PX = 34


def boundary(x0: float, y0: float, x1: float, y1: float, y_axis: str = "y") -> dict[str, Any]:
    line = {"color": GREY, "width": 1, "dash": "dot"}
    return {"type": "line", "x0": x0, "y0": y0, "x1": x1, "y1": y1, "yref": y_axis, "line": line}


def region_label(text: str, x: float, y: float, y_axis: str = "y") -> dict[str, Any]:
    font = {"color": GREY, "size": 11}
    return {"text": text, "x": x, "y": y, "yref": y_axis, "showarrow": False, "font": font}


def type_points(
    name: str, ratios: Sequence[Sequence[float]], has_type: Sequence[bool], colour: str, symbol: str
) -> dict[str, Any]:
    """A trace for `type_plane`, from rows of LF/VLF and HF/LF."""
    symbols = [symbol if typed else f"{symbol}-open" for typed in has_type]
    across, up = zip(*ratios, strict=True)
    marker = {"color": colour, "size": 9, "symbol": symbols}
    return {"name": name, "x": across, "y": up, "mode": "markers", "marker": marker}


def type_plane(title: str, points: Sequence[Mapping[str, Any]]) -> Figure:
    farthest = max(float(np.abs(np.log10([trace["x"], trace["y"]])).max()) for trace in points)
    decades = max(_LEAST_DECADES, 1.25 * farthest)
    low, high = 10**-decades, 10**decades
    axis = {"type": "log", "range": [-decades, decades], "dtick": 1, "showgrid": False}
    layout = {
        "showlegend": True,
        "xaxis": axis,
        "yaxis": axis,
        "shapes": [boundary(1, low, 1, high), boundary(low, 1, high, 1), boundary(low, high, high, low)],
        # On a logarithmic axis plotly places annotations by their logarithm, but shapes by their value.
        "annotations": [
            region_label(name, x * decades, y * decades)
            for name, (x, y) in zip(TYPES, _NAME_PLACES, strict=True)
        ],
    }
    caption = "Ratios of the bands' peak heights. A hollow point is too near a boundary to be given a type."
    return Figure(title, points, "LF/VLF", "HF/LF", layout, caption, True, 360)


def types_columns(distributions: Sequence[TypeDistribution]) -> Columns:
    header = ("series", "group", "spectrum_type", "count", "share_pct", "unsure_count", "p")
    rows = [
        (one.series, group, kind, count, share, None if kind == NO_TYPE else unsure, one.p)
        for one in distributions
        for group, *cells in zip(one.groups, one.counts, one.shares_pct, one.unsure_counts, strict=True)
        for kind, count, share, unsure in zip(KINDS, *cells, strict=True)
    ]
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def types_table(distributions: Sequence[TypeDistribution]) -> Table:
    rows: list[list[Cell]] = []
    for one in distributions:
        p = None if one.p is None else f"{one.p:.3f}"
        for place, (group, shares) in enumerate(zip(one.groups, one.shares_pct, strict=True)):
            cells = [f"{share:.0f}%" for share in shares]
            size = int(one.counts[place].sum())
            rows.append([f"{one.series.upper()}, {group}", size, *cells, "" if place else p])
    caption = (
        "No type: within the noise, or not measured. p: how often shuffled groups differ as much in type."
    )
    return Table("Spectrum types in each group", ["Series, group", "n", *KINDS, "p"], rows, caption)


def types_parts(distributions: Sequence[TypeDistribution]) -> list[Part]:
    figures = [figure for one in distributions for figure in (_bars(one), *_groups_plane(one))]
    return [types_table(distributions), *figures] if distributions else []


def _bars(one: TypeDistribution) -> Figure:
    names = [f"{group} ({size})" for group, size in zip(one.groups, one.counts.sum(axis=1), strict=True)]
    data = [
        {
            "type": "bar",
            "orientation": "h",
            "name": kind,
            "x": shares,
            "y": names,
            "marker": {"color": colour},
        }
        for kind, shares, colour in zip(KINDS, one.shares_pct.T, (*_COLOURS, _NO_TYPE_COLOUR), strict=True)
    ]
    layout = {
        "barmode": "stack",
        "legend": {"traceorder": "normal"},
        "xaxis": {"range": [0, 100]},
        "yaxis": {"type": "category", "autorange": "reversed"},
    }
    title, height_px = f"Types of {one.series.upper()}", max(360, _BAR_PX * len(names))
    return Figure(title, data, "Share of the group, %", "", layout, half_width=True, height_px=height_px)


def _groups_plane(one: TypeDistribution) -> list[Figure]:
    points, measured = [], np.isfinite(one.peak_ratios).all(axis=1)
    for place, (group, colour, symbol) in enumerate(zip(one.groups, cycle(_COLOURS), cycle(_SYMBOLS))):
        rows = np.flatnonzero(measured & (one.group == place))
        if len(rows):
            rows = rows[np.argsort(one.kind[rows])]  # the legend shows the first point's symbol
            has_type = (one.kind[rows] < len(TYPES)).tolist()
            points.append(type_points(group, one.peak_ratios[rows].tolist(), has_type, colour, symbol))
    return [type_plane(f"Peak ratios of {one.series.upper()}", points)] if points else []

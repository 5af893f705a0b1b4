"""Figures as the JSON that the page's script draws."""

import base64
import html
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.findings import Cycles
from cardiorec.core.text import plain
from cardiorec.recording import Series
from cardiorec.report.parts import Figure, span

# plotly reads tags in most text. These two keys are templates, written by the report itself.
_TEMPLATE_KEYS = ("hovertemplate", "texttemplate")
# Shorter arrays stay lists, which plotly also takes for ranges and ticks.
_PACKED_FROM = 64


def figure_json(figure: Figure) -> dict[str, Any]:
    layout = dict(figure.layout)
    for axis, title in (("xaxis", figure.x_title), ("yaxis", figure.y_title)):
        if title:
            layout[axis] = {"title": {"text": title}, **layout.get(axis, {})}
    return {"data": _encode(figure.data), "layout": _encode(layout), "timeAxis": figure.time_axis}


def packed(values: NDArray[Any]) -> str:
    return base64.b64encode(values.tobytes()).decode("ascii")


def _encode(value: Any, key: str = "") -> Any:
    if isinstance(value, Mapping):
        return {name: _encode(item, name) for name, item in value.items()}
    if (
        isinstance(value, np.ndarray)
        and value.dtype.kind == "f"
        and value.ndim == 1
        and len(value) >= _PACKED_FROM
    ):
        # Single precision would round the seconds of a long recording.
        dtype = "f8" if key == "x" else "f4"
        return {"dtype": dtype, "packed": packed(value.astype(f"<{dtype}"))}
    if isinstance(value, list | tuple | np.ndarray):
        return [_encode(item, key) for item in value]
    if isinstance(value, str) and key not in _TEMPLATE_KEYS:
        return html.escape(value, quote=False)
    return plain(value)


_MOST_POINTS = 1440
_LEAST_POINTS = 3
_MARKED_UP_TO = 200
_PATCHY = 0.2  # with this share of steps missing, a line alone would hide many lone ones


def rate_trend(
    title: str, y_title: str, cycles: Cycles, duration_s: float, shortest_step_s: float, colour: str
) -> list[Figure]:
    """Return the figure, or none for a recording too short to have a trend."""
    step_s = max(shortest_step_s, round(duration_s / _MOST_POINTS))
    time_s, rate = cycles.trend(duration_s, step_s)
    if len(time_s) < _LEAST_POINTS:
        return []
    return [trend_figure(title, y_title, Series(time_s, rate), colour, f"Over steps of {span(step_s)}.")]


def trend_figure(title: str, y_title: str, rate: Series, colour: str, caption: str) -> Figure:
    is_marked = len(rate.values) <= _MARKED_UP_TO or np.isnan(rate.values).mean() > _PATCHY
    line = {
        "name": title,
        "x": rate.time_s,
        "y": rate.values,
        "mode": "lines+markers" if is_marked else "lines",
        "line": {"color": colour, "width": 1.5},
        "marker": {"size": 4},
    }
    return Figure(title, [line], y_title=y_title, caption=caption, height_px=240, time_axis=True)

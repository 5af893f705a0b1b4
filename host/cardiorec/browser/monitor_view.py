"""The monitor's cards and figures, from the same parts as a report."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from cardiorec.browser.live_ecg import LiveEcg, Tail
from cardiorec.browser.live_load import LiveRate
from cardiorec.ecg.st_section import overlay_figure, signed
from cardiorec.report.parts import BLACK, BLUE, VERMILION, Figure, Headline, elapsed
from cardiorec.report.plots import figure_json

_MOST_POINTS = 2500
_TRACE_MARGIN = {"t": 6, "b": 24}


def trace_figure(title: str, unit: str, tail: Tail, window_s: float) -> Figure:
    count = round(window_s * tail.rate_hz)
    step = -(-count // _MOST_POINTS)
    # Thinned on a fixed grid of sample numbers, so that peaks do not flicker as the trace moves.
    first = max(len(tail.samples) - count, 0)
    shown = slice(first + (len(tail.samples) - first - tail.stop) % step, None, step)
    line = {
        "x": tail.time_s[shown],
        "y": tail.samples[shown],
        "mode": "lines",
        "line": {"color": BLUE, "width": 1.2},
    }
    layout = {
        "xaxis": {"range": [tail.end_s - window_s, tail.end_s], "ticksuffix": " s"},
        "margin": _TRACE_MARGIN,
    }
    return Figure(title, [line], y_title=unit, layout=layout, height_px=130)


def st_card(ecg: LiveEcg) -> Headline:
    if ecg.st_level_mv is None:
        return Headline("ST level", None, detail="no readable ordinary beats in the last seconds")
    return Headline(
        "ST level", signed(ecg.st_level_mv), "mV", "in doubt, see the note" if ecg.caveat else "over 15 s"
    )


def cycle_figures(ecg: LiveEcg) -> list[Figure]:
    if ecg.resting is None or ecg.current is None:
        return []
    return [overlay_figure("The current cycle over the resting one", ecg.resting, ecg.current, "Now")]


def bend_figure(title: str, rate: LiveRate) -> Figure:
    points = {"x": np.array(rate.lines.time_s) / 60, "y": np.array(rate.lines.values), "name": title}
    data: list[dict[str, Any]] = [{**points, "mode": "markers", "marker": {"color": BLUE, "size": 4}}]
    caption = "No bend so far."
    if (fit := rate.fit) and fit.time_s is not None:
        lines = {"x": fit.curve_time_s / 60, "y": fit.curve, "mode": "lines", "line": {"color": VERMILION}}
        marker = {"mode": "markers", "marker": {"color": BLACK, "size": 10, "symbol": "diamond"}}
        data += [
            {"name": "Two lines", **lines},
            {"name": "Bend", "x": [fit.time_s / 60], "y": [fit.value], **marker},
        ]
        caption = f"A bend at {elapsed(fit.time_s)}, at {fit.value:.0f} a minute. It can still move."
    return Figure(
        f"{title} under load", data, "Minutes", "A minute", caption=caption, half_width=True, height_px=280
    )


def state_json(
    status: str,
    cards: Sequence[Headline],
    warnings: Sequence[str],
    figures: Sequence[Figure],
    *,
    simulated: bool,
) -> dict[str, Any]:
    drawings = [
        {
            "title": figure.title,
            "caption": figure.caption,
            "halfWidth": figure.half_width,
            "heightPx": figure.height_px,
            "drawing": figure_json(figure),
        }
        for figure in figures
    ]
    cards_json = [asdict(card) for card in cards]
    return {
        "simulated": simulated,
        "status": status,
        "cards": cards_json,
        "warnings": warnings,
        "figures": drawings,
    }

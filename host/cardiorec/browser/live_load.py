"""A rate during an exercise test in progress, with its bend so far."""

from typing import Any

import numpy as np

from cardiorec.exercise.bends import Direction, Fit, LiveLines
from cardiorec.exercise.rates import STEP_S
from cardiorec.exercise.threshold import LONGEST_S
from cardiorec.report.parts import BLACK, BLUE, VERMILION, Figure, elapsed


class LiveRate:
    def __init__(self, direction: Direction) -> None:
        self.lines = LiveLines(direction)
        self.fit: Fit | None = None

    def add(self, time_s: float, value: float | None) -> None:
        """Take one point in each step: the recorder's rates are smoothed, so more would add nothing."""
        taken_s = self.lines.time_s
        if value is not None and (not taken_s or taken_s[-1] + STEP_S <= time_s <= taken_s[0] + LONGEST_S):
            self.lines.add(time_s, value)
            self.fit = self.lines.fit()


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

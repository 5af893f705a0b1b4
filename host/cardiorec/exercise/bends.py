"""Where a rate bends: from two lines, live or afterwards, or from the radial network."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cardiorec.core.arrays import Floats, Mask
from cardiorec.exercise import network as _network
from cardiorec.exercise.lines import RunningSums, Splits, terms
from cardiorec.exercise.rates import Rates

Direction = Literal["up", "down"]  # breathing bends up, and heart rate down
SLOPE_RATIO = 1.3
FEWEST_POINTS = 20
_LEAST_F = 6.0  # of two lines against one; white noise on a straight line seldom passes it at any split
_LEAST_SAG = 1.0  # a minute, from the chord: less could be rounding
_EARLIEST_SHARE = 0.25  # an earlier bend is the heart catching up with the first load
_MOST_CROSSING_OFFSET_S = 20.0
_CURVE_POINTS = 200


@dataclass(frozen=True, eq=False)
class Fit:
    """A curve through a rate, with its bend. Without an accepted bend, `time_s` is None."""

    curve_time_s: Floats
    curve: Floats
    time_s: float | None = None

    @property
    def value(self) -> float | None:
        return None if self.time_s is None else float(np.interp(self.time_s, self.curve_time_s, self.curve))


def turns(splits: Splits, direction: Direction, slope_ratio: float = 1) -> Mask:
    """Tell which splits pass the slope-ratio test."""
    before, after = splits.slope_before, splits.slope_after
    steep, flat = (after, before) if direction == "up" else (before, after)
    return (steep > 0) & (steep > slope_ratio * flat)


def fit_lines(
    time_s: Floats, values: Floats, direction: Direction, slope_ratio: float, sums: Floats | None = None
) -> Fit | None:
    """Tushev's two lines. The best split that bends the right way must pass the slope ratio and an F test."""
    if len(time_s) < FEWEST_POINTS:
        return None
    splits = RunningSums(time_s, values, sums).free_lines()
    start_s, end_s = time_s[0], time_s[-1]
    earliest_s = start_s + _EARLIEST_SHARE * (end_s - start_s)
    # Lines that cross far from their split describe a step, not a bend.
    meet = np.abs(splits.time_s - splits.split_s) < _MOST_CROSSING_OFFSET_S
    possible = turns(splits, direction) & meet & (splits.time_s > earliest_s)
    if not possible.any():
        ends_s = np.array([start_s, end_s])
        return Fit(ends_s, np.polynomial.Polynomial.fit(time_s, values, 1)(ends_s))
    best = np.where(possible, splits.squared_error, np.inf).argmin()
    bend_s, error = float(splits.time_s[best]), splits.squared_error[best]
    corners_s = np.array([start_s, bend_s, end_s])
    slopes = np.array([splits.slope_before[best], 0, splits.slope_after[best]])
    corners = splits.value[best] + slopes * (corners_s - bend_s)
    is_accepted = (
        turns(splits, direction, slope_ratio)[best]
        and (splits.straight_error - error) / 2 > _LEAST_F * error / (len(time_s) - 4)
        and abs(corners[1] - np.interp(bend_s, corners_s[::2], corners[::2])) >= _LEAST_SAG
    )
    return Fit(corners_s, corners, bend_s if is_accepted else None)


def fit_network(rates: Rates, direction: Direction, lines: Fit) -> Fit:
    """The bend is where the network's curve lies furthest from its chord, on the side that it bends to.

    A smooth curve always has such a point, so it counts only where the two lines accept a bend.
    """
    start_s, length_s = rates.time_s[0], np.ptp(rates.time_s)
    low, height = rates.values.min(), np.ptp(rates.values) or 1
    parameters = _network.train((rates.time_s - start_s) / length_s, (rates.values - low) / height)
    place = np.linspace(0, 1, _CURVE_POINTS)
    curve = low + height * _network.output(parameters, place)
    below_chord = curve[0] + (curve[-1] - curve[0]) * place - curve
    furthest = (below_chord if direction == "up" else -below_chord).argmax()
    time_s = start_s + length_s * place
    is_accepted = lines.time_s is not None and 0 < furthest < len(place) - 1
    return Fit(time_s, curve, float(time_s[furthest]) if is_accepted else None)


class LiveLines:
    """The two lines during a test. Adding a point takes constant time, and a fit linear time."""

    def __init__(self, direction: Direction) -> None:
        self._direction = direction
        self.time_s: list[float] = []
        self.values: list[float] = []
        self._sums: list[Floats] = []

    def add(self, time_s: float, value: float) -> None:
        """A missing value, or a time that does not rise, is skipped."""
        if not math.isfinite(value) or (self.time_s and time_s <= self.time_s[-1]):
            return
        self.time_s.append(time_s)
        self.values.append(value)
        added = terms(time_s - self.time_s[0], value - self.values[0])
        self._sums.append(self._sums[-1] + added if self._sums else added)

    def fit(self) -> Fit | None:
        time_s, values, sums = np.array(self.time_s), np.array(self.values), np.array(self._sums)
        return fit_lines(time_s, values, self._direction, SLOPE_RATIO, sums)

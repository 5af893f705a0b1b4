"""A rate during an exercise test in progress, with its bend so far."""

from cardiorec.exercise.bends import Direction, Fit, LiveLines
from cardiorec.exercise.rates import STEP_S
from cardiorec.exercise.threshold import LONGEST_S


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

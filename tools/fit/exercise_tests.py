"""The public exercise tests, each stopped at many times, as `analyze` sees them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import cardiorec
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.findings import Earlier
from cardiorec.core.options import Options
from cardiorec.exercise import findings as exercise
from cardiorec.exercise.options import ExerciseOptions
from cardiorec.exercise.rates import HEART_RATE_RANGE, to_steps
from cardiorec.recording import Recording, Series, SeriesName
from cardiorec.respiration import derived_findings
from cardiorec.rhythm import findings as rhythm
from cardiorec.rhythm.options import RhythmOptions

WHOLE = np.inf  # the stop of a test that is not cut short
STOPS_S = (-240, -180, -120, -90, -60, -30, 30, 60, 90, 120, 180, WHOLE)  # after the threshold
SCORED_STOPS_S = (-120, -60, 60, 120, WHOLE)
TO_EXHAUSTION = ("ramp", "resting")  # the two groups of the `exercise` folder


@dataclass(frozen=True, eq=False)
class Trial:
    """One test, stopped `stop_s` after its second ventilatory threshold."""

    name: str
    group: str  # "ramp", "resting", "short-ramps" or "actes"
    recording: Recording
    threshold_s: float
    truth: float  # the heart rate at the threshold; for "actes", the load
    stop_s: float = WHOLE

    def stopped(self, stop_s: float) -> "Trial":
        series = {}
        for name, one in self.recording.series.items():
            kept = one.time_s <= self.threshold_s + stop_s
            series[name] = Series(one.time_s[kept], one.values[kept])
        return replace(self, recording=Recording(series=series), stop_s=stop_s)

    def without(self, name: SeriesName) -> "Trial":
        series = dict(self.recording.series)
        del series[name]
        return replace(self, recording=Recording(series=series))

    def findings(self, options: ExerciseOptions | None = None) -> exercise.ExerciseFindings | None:
        earlier = Earlier()
        if "interval_s" in self.recording.series and (
            beats := rhythm.run(self.recording, RhythmOptions(), earlier)
        ):
            derived = derived_findings.run(self.recording, Options(), Earlier(beats))
            earlier = Earlier(beats, derived) if derived else Earlier(beats)
        try:
            return exercise.run(self.recording, replace(options or ExerciseOptions(), run="always"), earlier)
        except NotMeasurableError:  # stopped before its first heart rate
            return None


def cart_tests(data: Path) -> Iterator[Trial]:
    """The tests that have a measured breathing rate."""
    for path in sorted(data.glob("exercise/*.csv")):
        table = pd.read_csv(path)
        at, time_s = table.domain.eq(1).idxmax(), table.time_s.to_numpy(float)
        recording = Recording(
            series={
                "heart_rate": Series(time_s, table.heart_rate.to_numpy(float)),
                "breathing_rate": Series(time_s, table.breathing_rate.to_numpy(float)),
            }
        )
        truth = table.heart_rate.rolling(21, center=True, min_periods=1).mean()[at]
        yield Trial(path.stem, path.stem.split("_")[0], recording, time_s[at], truth)
    for path in sorted(data.glob("short-ramps/*.csv")):
        recording, truth = cardiorec.read(path), int(path.stem.split("-")[-1])
        measured = recording.series["heart_rate"]
        heart = to_steps(measured.time_s, measured.values, HEART_RATE_RANGE)
        threshold_s = float(np.interp(truth, np.maximum.accumulate(heart.smooth), heart.time_s))
        yield Trial(path.stem, "short-ramps", recording, threshold_s, truth)


def strap_tests(data: Path) -> Iterator[Trial]:
    for person, load_w in pd.read_csv(data / "actes/subject-info.csv", index_col="ID").P_vt2.items():
        recording = cardiorec.read(data / "actes/test_measure.csv", person=str(person))
        load = recording.series["load_w"]
        yield Trial(
            f"actes {person}", "actes", recording, load.time_s[np.argmax(load.values >= load_w)], load_w
        )


def without_load(test: Trial) -> Trial:
    """A strap's file as it comes, scored in bpm."""
    intervals = test.recording.series["interval_s"]
    heart = to_steps(intervals.time_s, 60 / intervals.values, HEART_RATE_RANGE)
    return replace(test.without("load_w"), group="actes without the load", truth=heart.at(test.threshold_s))


def at_stops(test: Trial, stops_s: tuple[float, ...]) -> Iterator[Trial]:
    """A stop past the end is the whole test again. It is kept only where the score counts it."""
    left_s = max(one.time_s[-1] for one in test.recording.series.values()) - test.threshold_s
    for stop_s in stops_s:
        if stop_s == WHOLE:
            yield test
        elif stop_s < left_s or (stop_s in SCORED_STOPS_S and test.group in TO_EXHAUSTION):
            yield test.stopped(stop_s)

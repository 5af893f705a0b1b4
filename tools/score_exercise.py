"""The exercise figures that score.py does not give.

python tools/score_exercise.py --data FOLDER

Errors are in beats a minute at the labelled second ventilatory threshold, as in score.py.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import cardiorec
from cardiorec.core.arrays import Floats
from cardiorec.exercise.rates import BREATHING_RATE_RANGE, HEART_RATE_RANGE, Rates, to_steps
from cardiorec.exercise.threshold import Threshold, Usual, assess, landmarks


@dataclass(frozen=True)
class Test:
    heart: Rates
    breathing: Rates
    time_s: Floats
    smooth_heart_rate: Floats
    first_s: float
    second_s: float

    def until(self, end_s: float) -> "Test":
        return replace(self, heart=self.heart.between(0, end_s), breathing=self.breathing.between(0, end_s))


def load_test(path: Path) -> Test:
    table = pd.read_csv(path)
    time_s = table.time_s.to_numpy(float)
    return Test(
        to_steps(time_s, table.heart_rate.to_numpy(float), HEART_RATE_RANGE),
        to_steps(time_s, table.breathing_rate.to_numpy(float), BREATHING_RATE_RANGE),
        time_s,
        table.heart_rate.rolling(21, center=True, min_periods=1).mean().to_numpy(),
        time_s[table.domain.ge(0).idxmax()],
        time_s[table.domain.eq(1).idxmax()],
    )


def usual_in(tests: Sequence[Test]) -> Usual:
    rows = []
    for test in tests:
        found = assess(test.heart, test.breathing)
        if found.heart and found.breathing:
            rows.append(
                np.ravel(
                    np.array(landmarks(found.heart.rates, found.breathing.rates, np.array([test.second_s])))
                )
            )
    return Usual(*np.median(rows, axis=0).tolist())


def show(name: str, tests: Sequence[Test], estimate: Callable[[Test], Threshold]) -> None:
    errors, covered, widths = [], [], []
    for test in tests:
        found = estimate(test)
        if found.time_s is None:
            continue
        times_s = [test.second_s, found.time_s, *(found.interval_s or ())]
        truth, rate, *bounds = np.interp(times_s, test.time_s, test.smooth_heart_rate)
        errors.append(rate - truth)
        if found.interval_s:
            covered.append(found.interval_s[0] <= test.second_s <= found.interval_s[1])
            widths.append(bounds[1] - bounds[0])
    line = f"{name}: not reached {100 - 100 * len(errors) / len(tests):.1f}%"
    if errors:
        line += f", error {np.mean(np.abs(errors)):.2f}, bias {np.mean(errors):+.1f}"
    print(
        line + (f", interval covers {np.mean(covered):.0%}, width {np.mean(widths):.0f}" if covered else "")
    )


def show_cyclists(folder: Path) -> None:
    people, errors_w = pd.read_csv(folder / "subject-info.csv"), []
    for person in people.itertuples():
        recording = cardiorec.read(folder / "test_measure.csv", person=str(person.ID))
        if (load_w := cardiorec.analyze(recording).summary["exercise"]["threshold_load_w"]) is not None:
            errors_w.append(load_w - person.P_vt2)
    error_w, bias_w = np.mean(np.abs(errors_w)), np.mean(errors_w)
    print(f"actes: found in {len(errors_w)} of {len(people)}, error {error_w:.0f} W, bias {bias_w:+.0f} W")


def main(data: Path) -> None:
    tests = [load_test(path) for path in sorted(data.glob("exercise/*.csv"))]
    none = Rates(np.empty(0), np.empty(0))

    def default(test: Test) -> Threshold:
        return assess(test.heart, test.breathing).threshold

    def left_out(test: Test) -> Threshold:
        others = [other for other in tests if other is not test]
        return assess(test.heart, test.breathing, usual=usual_in(others)).threshold

    show(
        "175 s before the end",
        tests,
        lambda test: replace(default(test), time_s=test.time_s[-1] - 175, interval_s=None),
    )
    show("blend", tests, default)
    show("blend, each test left out", tests, left_out)
    show("lines", tests, lambda test: assess(test.heart, test.breathing, method="lines").threshold)
    show("network", tests, lambda test: assess(test.heart, test.breathing, method="network").threshold)
    show("heart rate alone", tests, lambda test: assess(test.heart, none).threshold)
    show(
        "stopped halfway past it", [one.until((one.second_s + one.time_s[-1]) / 2) for one in tests], default
    )
    show("stopped at the first threshold", [one.until(one.first_s) for one in tests], default)
    show_cyclists(data / "actes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    main(parser.parse_args().data)

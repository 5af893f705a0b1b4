"""The threshold beside its ablations, the other methods and three rules of thumb.

python tools/fit/threshold_ablation.py --data FOLDER

Errors are at the labelled second ventilatory threshold: in bpm, and for the straps in watts.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from exercise_tests import SCORED_STOPS_S, TO_EXHAUSTION, WHOLE, cart_tests, strap_tests, without_load
from threshold import FREE_COUNT, Case, cases_of, fit

from cardiorec.exercise.fitted import HEART_ALONE, WITH_BREATHING
from cardiorec.exercise.options import ExerciseOptions, Method
from cardiorec.exercise.signs import USUAL_TIME_LEFT_S, Signs, SignsModel, quantiles_s

LEVELS = (0.5, 0.8, 0.95)  # of the intervals whose coverage is shown
FOLDS = 12
PEAK_SHARE = 0.9  # of the heart rate: the usual rule of thumb
LOW_ALPHA1 = 0.5  # where DFA α1 is commonly taken to mark the second threshold

# A time for the threshold, then the ends of an interval for each of the last levels; nothing if not reached.
Estimate = Sequence[float]
Estimates = dict[Case, Estimate]


def by_model(case: Case, model: SignsModel) -> Estimate:
    if case.signs is None or not model.is_reached(case.signs):
        return ()
    shares = (0.5, *(0.5 + side * level / 2 for level in LEVELS for side in (-1, 1)))
    return quantiles_s(case.signs.time_s, model.support(case.signs), shares)


def as_shipped(case: Case) -> Estimate:
    is_alone = case.signs is None or case.signs.breathing_rise is None
    return by_model(case, HEART_ALONE if is_alone else WITH_BREATHING)


def by_method(case: Case, method: Method) -> Estimate:
    findings = case.trial.findings(ExerciseOptions(method=method))
    if findings is None or (found := findings.assessment.threshold).time_s is None:
        return ()
    return (found.time_s, *(found.interval_s or ()))


def by_clock(case: Case) -> Estimate:
    """No signal at all: the usual time before the end of the load."""
    loaded_s = case.findings and case.findings.assessment.threshold.loaded_s
    return (loaded_s[1] - USUAL_TIME_LEFT_S,) if loaded_s else ()


def by_peak(case: Case) -> Estimate:
    """The first moment of the load at which the heart rate reaches a share of its peak."""
    if not case.findings or not (loaded_s := case.findings.assessment.threshold.loaded_s):
        return ()
    heart = case.findings.heart.between(*loaded_s)
    return (heart.time_s[np.argmax(heart.smooth >= PEAK_SHARE * heart.smooth.max())],)


def by_alpha1(case: Case) -> Estimate:
    """The first two-minute window of the load in which DFA α1 is low."""
    if not case.findings or not (alpha1 := case.findings.alpha1):
        return ()
    start_s, stop_s = case.findings.assessment.threshold.loaded_s or (0, 0)
    is_low = (alpha1.values <= LOW_ALPHA1) & (alpha1.time_s > start_s) & (alpha1.time_s < stop_s)
    return tuple(alpha1.time_s[is_low][:1])


def scored(cases: Sequence[Case]) -> list[Case]:
    return [case for case in cases if case.trial.stop_s in SCORED_STOPS_S]


def cross_validated(
    cases: Sequence[Case], fold_of: Callable[[Case], object], free_count: int = FREE_COUNT
) -> Estimates:
    """Every coefficient, and the limit for "reached", is fitted without the fold."""
    estimates: Estimates = {}
    for fold in {fold_of(case) for case in cases}:
        model = fit([case for case in cases if fold_of(case) != fold], free_count)
        estimates |= {case: by_model(case, model) for case in scored(cases) if fold_of(case) == fold}
    return estimates


def changed(cases: Sequence[Case], change: Callable[[Case, Signs], Signs]) -> list[Case]:
    return [replace(case, signs=change(case, case.signs)) if case.signs else case for case in cases]


def with_network(case: Case, signs: Signs) -> Signs:
    """The depth of the radial network's curve under its chord, in place of the two lines' fit."""
    curve = case.findings and case.findings.assessment.breathing
    if not curve or case.trial.stop_s < 0:  # the place is fitted only on tests that reach the threshold
        return signs
    network = curve.network()
    rates = np.interp(signs.time_s, network.curve_time_s, network.curve)
    depth = (np.linspace(rates[0], rates[-1], len(rates)) - rates) / np.ptp(rates)
    return replace(signs, bend_support=depth - 2)  # all below the model's tolerance, which would level them


def outcomes(estimates: Estimates) -> pd.DataFrame:
    rows = []
    for case, estimate in estimates.items():
        trial, findings = case.trial, case.findings
        row: dict[str, object] = {"group": trial.group, "stop_s": trial.stop_s, "error": np.nan}
        if estimate and findings:
            heart = findings.assessment.heart.rates if findings.assessment.heart else findings.heart
            load_w = findings.load_at(estimate[0]) if trial.group == "actes" else None
            row["error"] = (load_w or heart.at(estimate[0])) - trial.truth
            truth = findings.heart.at(trial.threshold_s) if load_w else trial.truth
            for level, *ends_s in zip(LEVELS[::-1], estimate[-2:0:-2], estimate[:0:-2], strict=False):
                low, high = heart.range_in(*ends_s)
                row |= {f"covers {level:.0%}": float(low <= truth <= high), f"width {level:.0%}": high - low}
        rows.append(row)
    return pd.DataFrame(rows)


def show(name: str, estimates: Estimates) -> None:
    print(name)
    table = outcomes(estimates)
    for group, rows in table.groupby(table.group.replace(list(TO_EXHAUSTION), "any stop")):
        after = rows[(rows.stop_s > 0) if group == "any stop" else (rows.stop_s == WHOLE)]
        errors = after.error.groupby(after.stop_s)
        figures = [
            "error " + " / ".join(f"{one.abs().mean():.1f}" for _, one in errors),
            "bias " + " / ".join(f"{one.mean():+.1f}" for _, one in errors),
            f"given {after.error.notna().mean():.1%} ("
            + " / ".join(f"{one.notna().mean():.0%}" for _, one in errors)
            + ")",
            f"invented {rows.error[rows.stop_s < 0].notna().mean():.1%}",
            *(f"{column}: {after[column].mean():.0%}" for column in after.filter(like="covers")),
            *(f"{column}: {after[column].mean():.0f}" for column in after.filter(like="width 95")),
        ]
        print(f"  {group}: {', '.join(figures)}", flush=True)


def main(data: Path) -> None:
    tests = list(cart_tests(data))
    cases, folds = cases_of(tests), {test.name: index % FOLDS for index, test in enumerate(tests)}
    worn = list(strap_tests(data))
    straps = cases_of([*worn, *map(without_load, worn)], (-120, -60, WHOLE))
    every = [*scored(cases), *straps]

    def by_test(cases: Sequence[Case], free_count: int = FREE_COUNT) -> Estimates:
        return cross_validated(cases, lambda case: folds[case.trial.name], free_count)

    show("signals, as shipped; the straps were not fitted on", {case: as_shipped(case) for case in every})
    show("cross-validated by test", by_test(cases))
    show("each group left out", cross_validated(cases, lambda case: case.trial.group))
    ablations: dict[str, Callable[[Case, Signs], Signs]] = {
        "without the breathing's rise": lambda _, one: replace(one, breathing_rise=None),
        "without the heart's rise": lambda _, one: replace(one, heart_rise=0 * one.heart_rise),
        "without the two lines": lambda _, one: replace(one, bend_support=0 * one.time_s, bends=True),
        "without the end of the test": lambda _, one: replace(one, exhausted=False),
        "with exhaustion stated": lambda case, one: replace(
            one, exhausted=case.trial.stop_s == WHOLE and case.trial.group in TO_EXHAUSTION
        ),
    }
    for name, change in ablations.items():
        show(name, by_test(changed(cases, change)))
    show("with the network for the place of the bend", by_test(changed(cases, with_network), FREE_COUNT + 1))
    show("heart rate alone", by_test(cases_of(test.without("breathing_rate") for test in tests)))
    underived = changed(
        straps,
        lambda _, one: replace(one, breathing_rise=None, is_derived=False, bend_support=0 * one.time_s),
    )
    show("straps without derived breathing", {case: as_shipped(case) for case in underived})
    for method in ("blend", "lines", "network"):
        show(method, {case: by_method(case, method) for case in every})
    show(f"{USUAL_TIME_LEFT_S:g} s before the end", {case: by_clock(case) for case in every})
    show(f"{PEAK_SHARE:.0%} of the peak heart rate", {case: by_peak(case) for case in every})
    show(f"DFA α1 falls to {LOW_ALPHA1}", {case: by_alpha1(case) for case in straps})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    main(parser.parse_args().data)

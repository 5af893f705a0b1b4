"""Score every way of screening blood pressure, on the same spoiled records.

    python tools/score_pressure.py --data FOLDER

The first two columns are the task pressure-outliers of score.py. The third catches five other kinds of
fault, and the last is the share of readings lost from a real rise of two to six readings.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from _contenders import Contender, contender
from cardiorec.pressure import find_outliers, fit_contour
from cardiorec.pressure.options import ContourMethod, Method
from score import Array, pressure_outliers

ROUNDS = 20


def records(data: Path) -> list[Array]:
    table = pd.read_csv(data / "abpm/readings.csv")
    people = table[table.Systolic > 0].groupby("ID")
    return [person[["Systolic", "Diastolic", "HR"]].to_numpy(float) for _, person in people]


def copies(data: Path) -> Iterator[Array]:
    return (record.copy() for record in records(data) for _ in range(ROUNDS))


def other_faults_caught_pct(screen: Contender, data: Path) -> float:
    """Systolic alone or diastolic alone, up or down, or a doubled heart rate."""
    random, caught = np.random.default_rng(1), []
    for readings in copies(data):
        spoiled = random.choice(len(readings), max(1, round(0.05 * len(readings))), replace=False)
        for row in spoiled:
            step = random.uniform(35, 55)
            faults = np.array([[1, 0, 0], [-0.8, 0, 0], [0, 0.7, 0], [0, -0.7, 0]]) * step
            readings[row] += [*faults, [0, 0, readings[row, 2]]][random.integers(5)]
        caught.append(screen(*readings.round().T)[spoiled])
    return 100 * float(np.concatenate(caught).mean())


def rise_lost_pct(screen: Contender, data: Path) -> float:
    random, lost = np.random.default_rng(2), []
    for readings in copies(data):
        length, step = random.integers(2, 7), random.uniform(30, 60)
        rise = random.integers(len(readings) - length + 1) + np.arange(length)
        readings[rise] += [step, 0.6 * step, random.uniform(0, 20)]
        lost.append(screen(*readings.round().T)[rise])
    return 100 * float(np.concatenate(lost).mean())


def published(_systolic: Array, diastolic: Array, heart_rate: Array, **options: Any) -> Array:
    return fit_contour(heart_rate, diastolic, **options).outside(heart_rate, diastolic)


def methods(with_peers: bool) -> dict[str, Contender]:
    variants: list[dict[str, Any]] = [
        {"method": "corridor"},
        {"method": "tilted-corridor"},
        *({"method": "quantile-ellipse", "quantile": quantile} for quantile in (0.5, 0.8, 0.9)),
        *(
            {"method": f"{way}-ellipse", "moment": moment}
            for way in ("ratio", "moment", "true")
            for moment in range(3)
        ),
        *({"method": f"{way}-ellipse", "weibull": "regression"} for way in ("moment", "true")),
    ]
    methods: tuple[Method, ...] = ("limits", *get_args(ContourMethod))
    peers = ("fixed-limits", "minimum-covariance") if with_peers else ()
    return {
        "neighbours (default)": find_outliers,
        "neighbours, keep_sustained=False": partial(find_outliers, keep_sustained=False),
        **{name: partial(find_outliers, method=name) for name in methods},
        **{
            "contour alone: " + ", ".join(map(str, options.values())): partial(published, **options)
            for options in variants
        },
        **{f"peer: {name}": contender("pressure-outliers", name) for name in peers},
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    parser.add_argument("--peers", action="store_true", help="score the peers too; needs `make peers`")
    parser.add_argument("--only", default="", help="score just the methods whose label holds this text")
    arguments = parser.parse_args()
    print("| Method | Caught, % | Untouched rejected, % | Other faults caught, % | Real rise lost, % |")
    print("|---|---|---|---|---|")
    for label, method in methods(arguments.peers).items():
        if arguments.only not in label:
            continue
        figures = [*pressure_outliers(method, arguments.data).values()]
        figures += [other_faults_caught_pct(method, arguments.data), rise_lost_pct(method, arguments.data)]
        print(f"| {label} | {' | '.join(f'{figure:.1f}' for figure in figures)} |", flush=True)

"""Time the two lines and the whole threshold beside pwlf on the same series.

python tools/benchmarks/benchmark_exercise.py FOLDER/exercise/ramp_1.csv
"""

import argparse
from importlib import import_module
from pathlib import Path

import cardiorec
from _timing import best_times_s
from cardiorec.exercise import find_threshold
from cardiorec.exercise.bends import fit_lines
from cardiorec.exercise.options import ExerciseOptions

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("test", type=Path, help="a table of heart and breathing rate")
    series = cardiorec.read(parser.parse_args().test).series
    time_s, breathing, heart = (
        series["breathing_rate"].time_s,
        series["breathing_rate"].values,
        series["heart_rate"].values,
    )
    pwlf = import_module("pwlf")
    times_s = best_times_s(
        {
            "pwlf": lambda: pwlf.PiecewiseLinFit(time_s, breathing, seed=0).fit(2),
            "two lines": lambda: fit_lines(time_s, breathing, "up", ExerciseOptions.slope_ratio),
            "find_threshold": lambda: find_threshold(time_s, heart, breathing),
            "find_threshold with both networks": lambda: find_threshold(
                time_s, heart, breathing, method="network"
            ),
        },
        rounds=10,
    )
    for name, took_s in times_s.items():
        print(f"{name}: {1000 * took_s:.2f} ms, {times_s['pwlf'] / took_s:.1f} times pwlf's speed")

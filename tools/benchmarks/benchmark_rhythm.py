"""Time the rhythm of a day's intervals and of ten days, beside NeuroKit2.

    python tools/benchmarks/benchmark_rhythm.py INTERVALS_FILE

NeuroKit2 gives the time and Welch indices of the whole day only; `variability` is the like of that.
"""

import argparse
import tracemalloc
import warnings
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import numpy as np

import cardiorec
from _timing import best_times_s
from cardiorec.core.arrays import Floats
from cardiorec.core.beat_curve import LONGEST_BEAT_S
from cardiorec.core.findings import Earlier
from cardiorec.recording import Recording, Series
from cardiorec.rhythm import variability
from cardiorec.rhythm.findings import run
from cardiorec.rhythm.options import RhythmOptions


def whole_analysis(interval_s: Floats) -> object:
    recording = Recording(series={"interval_s": Series(np.cumsum(interval_s), interval_s)})
    return run(recording, RhythmOptions(), Earlier())


def neurokit(interval_s: Floats) -> object:
    peer = import_module("neurokit2")
    intervals = {"RRI": 1000 * interval_s, "RRI_Time": np.cumsum(interval_s)}
    with warnings.catch_warnings(action="ignore"):
        return peer.hrv_time(intervals), peer.hrv_frequency(intervals, interpolation_rate=4)


def peak_mb(run: Callable[[], object]) -> float:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file", type=Path)
    day_s = cardiorec.read(parser.parse_args().file).series["interval_s"].values
    day_s = day_s[day_s <= LONGEST_BEAT_S]  # NeuroKit2 fails on a gap
    runs: dict[str, Callable[[], object]] = {
        "variability": lambda: variability(day_s),
        "NeuroKit2": lambda: neurokit(day_s),
        "whole analysis": lambda: whole_analysis(day_s),
        "the same, ten days": lambda: whole_analysis(np.tile(day_s, 10)),
    }
    times_s = best_times_s(runs)
    for name, time_s in times_s.items():
        ratio = time_s / times_s["NeuroKit2"]
        print(f"{name:20}{time_s:7.2f} s{ratio:7.2f} × NeuroKit2{peak_mb(runs[name]):7.0f} MB")

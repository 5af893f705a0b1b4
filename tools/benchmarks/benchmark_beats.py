"""Time beat detection beside sleepecg's on a day of one lead at 360 Hz, and the steps that follow it.

python tools/benchmarks/benchmark_beats.py [--data FOLDER]

With a data folder the day is MIT-BIH's 48 half hours end to end; without, it is the generated subject.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path

import numpy as np

from _timing import best_times
from cardiorec import read
from cardiorec.core.arrays import Floats
from cardiorec.core.threads import core_count, keep_to_one_thread
from cardiorec.device.subject import generate_subject
from cardiorec.ecg import detect_beats
from cardiorec.ecg.groups import group_beats
from cardiorec.ecg.st import measure_st

RATE_HZ = 360
HOUR_S = 3600
HOURS = 24


def day_of_ecg(data: Path | None) -> Floats:
    if data is None:
        hour = generate_subject(duration_s=HOUR_S, rate_hz=RATE_HZ).recording.channels[0].samples
        return np.tile(hour, HOURS)
    headers = sorted(data.glob("mitdb/*.hea"))
    if not headers:
        raise SystemExit(f"{data} has no mitdb folder of records")
    return np.concatenate([read(header).channels[0].samples for header in headers])[
        : HOURS * HOUR_S * RATE_HZ
    ]


def sleepecg_beats(ecg: Floats) -> object:
    """sleepecg is several times as quick on half hours as on one long array."""
    detect = import_module("sleepecg").detect_heartbeats
    return [detect(part, RATE_HZ) for part in np.array_split(ecg, 2 * HOURS)]


def on_one_core(ecg: Floats) -> object:
    with ThreadPoolExecutor(1, initializer=keep_to_one_thread) as pool:
        return pool.submit(detect_beats, ecg, RATE_HZ).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    ecg = day_of_ecg(parser.parse_args().data)
    peaks = detect_beats(ecg, RATE_HZ)
    ordinary = group_beats(ecg, RATE_HZ, peaks).ordinary
    flat, missing = np.ones_like(ecg), np.full_like(ecg, np.nan)
    times = best_times(
        {
            "sleepecg": lambda: sleepecg_beats(ecg),
            "detect_beats": lambda: detect_beats(ecg, RATE_HZ),
            "one core": lambda: on_one_core(ecg),
            "half hours": lambda: [detect_beats(part, RATE_HZ) for part in np.array_split(ecg, 2 * HOURS)],
            "flat line": lambda: detect_beats(flat, RATE_HZ),
            "all missing": lambda: detect_beats(missing, RATE_HZ),
            "group_beats": lambda: group_beats(ecg, RATE_HZ, peaks),
            "measure_st": lambda: measure_st(ecg, RATE_HZ, peaks, ordinary),
        }
    )
    print(f"{len(ecg) / RATE_HZ / HOUR_S:.1f} h, {len(peaks)} beats, {core_count()} cores")
    for name, taken in times.items():
        print(f"{name:14}{taken}")
    ours = times["detect_beats"]
    for name in ("sleepecg", "one core"):
        ratios = times[name].wall_s / ours.wall_s, times[name].cpu_s / ours.cpu_s
        print(
            f"{name} takes {ratios[0]:.1f} times as long as detect_beats, and {ratios[1]:.1f} times the CPU"
        )


if __name__ == "__main__":
    main()

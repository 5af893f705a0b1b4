"""Time beat detection beside sleepecg's on a day of one lead at 360 Hz, and the steps that follow it.

python tools/benchmark_beats.py [--data FOLDER]

With a data folder the day is MIT-BIH's 48 half hours end to end; without, it is the generated subject.
"""

import argparse
from importlib import import_module
from pathlib import Path

import numpy as np

from _timing import best_times_s
from cardiorec import read
from cardiorec.core.arrays import Floats
from cardiorec.core.threads import core_count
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    ecg = day_of_ecg(parser.parse_args().data)
    sleepecg = import_module("sleepecg")
    peaks = detect_beats(ecg, RATE_HZ)
    ordinary = group_beats(ecg, RATE_HZ, peaks).ordinary
    times_s = best_times_s(
        {
            "sleepecg": lambda: sleepecg.detect_heartbeats(ecg, RATE_HZ),
            "detect_beats": lambda: detect_beats(ecg, RATE_HZ),
            "group_beats": lambda: group_beats(ecg, RATE_HZ, peaks),
            "measure_st": lambda: measure_st(ecg, RATE_HZ, peaks, ordinary),
        }
    )
    print(f"{len(ecg) / RATE_HZ / HOUR_S:.1f} h, {len(peaks)} beats, {core_count()} cores")
    for name, time_s in times_s.items():
        print(f"{name:14}{time_s:6.2f} s")
    print(f"detect_beats is {times_s['sleepecg'] / times_s['detect_beats']:.1f} times as fast as sleepecg")


if __name__ == "__main__":
    main()

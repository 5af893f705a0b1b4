"""Time the cleaning of a day of one lead at 360 Hz: the default chain, and the adaptive FIR beside it.

python tools/benchmarks/benchmark_cleaning.py [--data FOLDER] [--hours N]

With a data folder the day is MIT-BIH's 48 half hours end to end; without, it is the generated subject.
"""

import argparse
from pathlib import Path

from scipy import signal

from _timing import best_times
from benchmark_beats import HOUR_S, HOURS, RATE_HZ, day_of_ecg
from cardiorec import ecg
from cardiorec.ecg.cleaning import clean_with_beats
from cardiorec.ecg.groups import group_beats
from cardiorec.ecg.options import EcgOptions

_PART_S = 1200  # about one of the blocks in which a long recording is analysed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--hours", type=int, default=HOURS)
    options = parser.parse_args()
    samples = day_of_ecg(options.data)[: options.hours * HOUR_S * RATE_HZ]
    parts = []
    for part in samples.reshape(-1, _PART_S * RATE_HZ):
        peaks = ecg.detect_beats(part, RATE_HZ)
        groups = group_beats(part, RATE_HZ, peaks)
        parts.append((part, RATE_HZ, peaks, groups.ordinary & ~groups.premature, EcgOptions()))
    band = signal.butter(4, (0.67, 40), "bandpass", fs=RATE_HZ, output="sos")

    times = best_times(
        {
            "Butterworth band-pass": lambda: [len(signal.sosfiltfilt(band, part[0])) for part in parts],
            "chain, given the beats": lambda: [len(clean_with_beats(*part).samples) for part in parts],
            "clean": lambda: ecg.clean(samples, RATE_HZ),
            "remove_baseline": lambda: ecg.remove_baseline(samples, RATE_HZ),
        }
    )
    for name, taken in times.items():
        print(f"{name:24}{taken}")
    print(
        f"remove_baseline takes {times['remove_baseline'].cpu_s / times['clean'].cpu_s:.1f} times clean's CPU"
    )


if __name__ == "__main__":
    main()

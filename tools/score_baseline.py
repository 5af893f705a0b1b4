"""Score ways of removing baseline wander, each alone, with the definitions of score.py's ecg-cleaning.

python tools/score_baseline.py --data FOLDER [--noise-channel 1]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from scipy import interpolate, signal

from _contenders import Contender
from cardiorec import ecg
from cardiorec.core.arrays import Floats
from score import beat_levels, ecg_cleaning


def butterworth_high_pass(samples: Floats, fs: float) -> Floats:
    filtered: Floats = signal.sosfiltfilt(signal.butter(4, 0.67, "highpass", fs=fs, output="sos"), samples)
    return filtered


def pq_spline(samples: Floats, fs: float) -> Floats:
    beats = ecg.detect_beats(samples, fs)
    beats = beats[beats > 0.08 * fs]
    knots = beats - round(0.07 * fs)
    spline = interpolate.CubicSpline(knots, beat_levels(samples, fs, beats, -0.08, -0.06))
    levelled: Floats = samples - spline(np.clip(np.arange(len(samples)), knots[0], knots[-1]))
    return levelled


METHODS: dict[str, Contender] = {
    "Butterworth high-pass, 0.67 Hz": butterworth_high_pass,
    "PQ spline": pq_spline,
    "adaptive FIR, design only": partial(ecg.remove_baseline, adapt=False),
    "adaptive FIR": ecg.remove_baseline,
    "smoother": partial(ecg.clean, artifacts="none"),
    "smoother, vector median": partial(ecg.clean, artifacts="median"),
    "smoother, trimmed mean": partial(ecg.clean, artifacts="trimmed-mean"),
    "adaptive FIR, weighted mean": partial(ecg.clean, baseline="adaptive-fir"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    parser.add_argument("--noise-channel", type=int, choices=(0, 1))
    options = parser.parse_args()
    for number, (name, method) in enumerate(METHODS.items()):
        figures = ecg_cleaning(method, options.data, options.noise_channel)
        if not number:
            print("method", *figures, sep=" | ")
        print(name, *(f"{value:.2f}" for value in figures.values()), sep=" | ", flush=True)

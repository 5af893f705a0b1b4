"""Score cardiorec, or a peer, against public recordings that other people labelled.

    python tools/score.py TASK --data FOLDER [--with PEER]

`make peers` installs the peers. The last line printed is one JSON object.
"""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import wfdb
from scipy import interpolate, signal

from _contenders import Contender, contender

Array = Any  # wfdb and pandas give untyped arrays
Figures = dict[str, Any]
BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")


def sets(data: Path) -> Any:
    return json.loads((data / "sets.json").read_text())


def matches(truth: Array, found: Array, tolerance: float) -> int:
    """Count one-to-one pairs no further apart than `tolerance`."""
    i = j = paired = 0
    while i < len(truth) and j < len(found):
        if abs(truth[i] - found[j]) <= tolerance:
            paired, i, j = paired + 1, i + 1, j + 1
        elif truth[i] < found[j]:
            i += 1
        else:
            j += 1
    return paired


def detection_figures(counts: list[tuple[int, int, int]]) -> Figures:
    paired, truth, found = np.sum(counts, axis=0)
    return {"se": 100 * paired / truth, "ppv": 100 * paired / found, "f1": 200 * paired / (truth + found)}


def ecg_beats(detect: Contender, data: Path, role: str = "beats") -> Figures:
    """First lead, whole record, 150 ms window, gross counts; marked flutter is left out."""
    counts = []
    for header in sorted(data.glob(sets(data)[role])):
        name = str(header.with_suffix(""))
        record, marks = wfdb.rdrecord(name, channels=[0]), wfdb.rdann(name, "atr")
        symbols = np.array(marks.symbol)
        truth = marks.sample[np.isin(symbols, BEAT_SYMBOLS)]
        found = np.sort(detect(record.p_signal[:, 0], record.fs))
        for start, end in zip(marks.sample[symbols == "["], marks.sample[symbols == "]"], strict=False):
            found = found[(found < start) | (found > end)]
        counts.append((matches(truth, found, 0.15 * record.fs), len(truth), len(found)))
    return detection_figures(counts)


def beat_levels(ecg: Array, fs: float, beats: Array, start_s: float, end_s: float) -> Array:
    return ecg[beats[:, None] + np.arange(round(start_s * fs), round(end_s * fs))].mean(axis=1)


def st_levels(ecg: Array, fs: float, beats: Array) -> Array:
    return beat_levels(ecg, fs, beats, 0.10, 0.12) - beat_levels(ecg, fs, beats, -0.08, -0.06)


def quiet_records(data: Path) -> Iterator[tuple[Array, float, Array, Array]]:
    """Five minutes of each quiet record, levelled on its PQ segments, with an ST episode added.

    The episode sinks the ST segment by 0.2 mV for the middle 100 s, with 30 s ramps.
    """
    for name in sets(data)["clean"]:
        record, marks = wfdb.rdrecord(str(data / name), channels=[0]), wfdb.rdann(str(data / name), "atr")
        fs, symbols = record.fs, np.array(marks.symbol)
        ecg = record.p_signal[: round(300 * fs), 0]
        inside = (marks.sample > fs) & (marks.sample < len(ecg) - fs)
        normal = marks.sample[inside & (symbols == "N")]
        other = marks.sample[inside & np.isin(symbols, ["V", "F"])]
        knots = normal - round(0.07 * fs)
        level = interpolate.PchipInterpolator(knots, beat_levels(ecg, fs, normal, -0.08, -0.06))
        ecg = ecg - level(np.clip(np.arange(len(ecg)), knots[0], knots[-1]))
        shape = signal.windows.tukey(round(0.2 * fs), 0.5)
        for beat in normal:
            depth = np.interp(beat / fs, [70, 100, 200, 230], [0, -0.2, -0.2, 0])
            ecg[beat + round(0.03 * fs) :][: len(shape)] += depth * shape
        yield ecg, fs, normal, other


def real_noise(
    data: Path, kind: str, channel: int, index: int, fs: float, length: int, rms_mv: float
) -> Array:
    noise = wfdb.rdrecord(str(data / "nstdb" / kind), channels=[channel]).p_signal[:, 0]
    ratio = Fraction(round(fs), 360)
    noise = signal.resample_poly(noise - noise.mean(), ratio.numerator, ratio.denominator)
    noise = noise[round(index * 120 * fs) :][:length]
    return (noise - noise.mean()) * rms_mv / noise.std()


def ecg_cleaning(clean: Contender, data: Path, noise_channel: int | None = None) -> Figures:
    """Add recorded wander (bw), electrode motion (em) and muscle noise (ma), and score what comes back.

    gain_db: fall in error power. st_p95_uv: 95th percentile of the per-beat ST error.
    quiet: with nothing added, the worst record's ST bias and R height change, and how much of
    the ventricular beats' shape was changed.
    """
    records = list(quiet_records(data))
    channel = sets(data).get("noise-channel", 0) if noise_channel is None else noise_channel
    figures = {}
    for kind, rms_mv in (("bw", 0.5), ("em", 0.15), ("ma", 0.1)):
        gains: list[float] = []
        errors: list[float] = []
        for index, (ecg, fs, normal, _) in enumerate(records):
            noise = real_noise(data, kind, channel, index, fs, len(ecg), rms_mv)
            out = clean(ecg + noise, fs)
            body = slice(normal[0], normal[-1])
            gains.append(10 * np.log10(noise[body].var() / (out - ecg)[body].var()))
            errors.extend(st_levels(out - ecg, fs, normal))
        figures[f"{kind}_gain_db"] = np.mean(gains)
        figures[f"{kind}_st_p95_uv"] = 1000 * np.percentile(np.abs(errors), 95)
    biases, heights, ectopics = [], [], []
    for ecg, fs, normal, other in records:
        out = clean(ecg.copy(), fs)
        episode = normal[(normal > 100 * fs) & (normal < 200 * fs)]
        biases.append(abs(st_levels(out - ecg, fs, episode).mean()))
        qrs = normal[:, None] + np.arange(round(-0.05 * fs), round(0.05 * fs))
        heights.append(abs(np.ptp(out[qrs], axis=1).mean() / np.ptp(ecg[qrs], axis=1).mean() - 1))
        for beat in other:
            cycle = slice(beat - round(0.1 * fs), beat + round(0.4 * fs))
            ectopics.append((out - ecg)[cycle].std() / ecg[cycle].std())
    figures["quiet_st_bias_uv"] = 1000 * max(biases)
    figures["quiet_qrs_change_pct"] = 100 * max(heights)
    if ectopics:
        figures["quiet_ventricular_change_pct"] = 100 * np.median(ectopics)
    return figures


def bedside_channel(path: Path, name: str) -> Array:
    return wfdb.rdrecord(str(path.with_suffix("")), channel_names=[name]).p_signal[:, 0]


def pulse_beats(detect: Contender, data: Path) -> Figures:
    """Truth is the simultaneous ECG's beats, shifted by the record's best delay; 150 ms window."""
    counts = []
    for path in sorted(data.glob("bidmc/*.beats")):
        truth, found = np.loadtxt(path), np.sort(detect(bedside_channel(path, "PLETH,"), 125))
        paired = max(matches(truth + delay, found, 0.15 * 125) for delay in range(-60, 126, 3))
        counts.append((paired, len(truth), len(found)))
    return detection_figures(counts)


def pulse_waves(find_waves: Contender, data: Path) -> Figures:
    """Mean error in ms against the two annotators' mean; a point not found costs 50 ms."""
    labels = pd.read_csv(data / "ppg-bp/labels.csv").groupby("file").mean(numeric_only=True)
    errors: dict[str, list[float]] = {point: [] for point in labels.columns}
    for file, truth in labels.iterrows():
        waves = find_waves(np.loadtxt(data / "ppg-bp" / file), 1000)
        for point in errors:
            if not np.isnan(truth[point]):
                distances = np.abs(np.asarray(getattr(waves, point), float) * 1000 - truth[point])
                errors[point].append(np.nanmin(np.append(distances, 50)))
    return {f"{point}_mae_ms": np.mean(values) for point, values in errors.items()}


def breathing(detect: Contender, data: Path) -> Figures:
    """Rate error over the minutes on which the two annotators agree within 2 breaths a minute."""

    def rate(breaths: Array, minute: int) -> float:
        inside = np.array([b for b in breaths if minute <= b / 7500 < minute + 1])
        return 7500 / np.diff(inside).mean() if len(inside) > 1 else 0.0

    errors = []
    for path in sorted(data.glob("bidmc/*.breath")):
        marks = wfdb.rdann(str(path.with_suffix("")), "breath")
        found = detect(bedside_channel(path, "RESP,"), 125)
        for minute in range(8):
            a, b = (rate(marks.sample[np.array(marks.aux_note) == who], minute) for who in ("ann1", "ann2"))
            if a and abs(a - b) <= 2:
                errors.append(abs(rate(found, minute) - (a + b) / 2))
    return {"mae_per_min": np.mean(errors), "within_2_pct": 100 * np.mean(np.array(errors) <= 2)}


def pressure_outliers(find_outliers: Contender, data: Path) -> Figures:
    """No public set labels bad readings, so 5% of each real record is spoiled, 20 times over."""
    table = pd.read_csv(data / "abpm/readings.csv")
    random = np.random.default_rng(0)
    caught: list[bool] = []
    lost: list[bool] = []
    for _, person in table[table.Systolic > 0].groupby("ID"):
        for _ in range(20):
            readings = person[["Systolic", "Diastolic", "HR"]].to_numpy(float, copy=True)
            spoiled = np.zeros(len(readings), bool)
            spoiled[random.choice(len(readings), max(1, round(0.05 * len(readings))), replace=False)] = True
            for row in np.flatnonzero(spoiled):
                step = random.uniform(35, 55)
                faults = ([0, 0, -0.5 * readings[row, 2]], [step, step, 0], [-step, -0.8 * step, 0])
                readings[row] += faults[random.integers(3)]
            rejected = np.asarray(find_outliers(*readings.round().T), bool)
            caught.extend(rejected[spoiled])
            lost.extend(rejected[~spoiled])
    return {"caught_pct": 100 * np.mean(caught), "untouched_rejected_pct": 100 * np.mean(lost)}


def exercise_threshold(find_threshold: Contender, data: Path) -> Figures:
    """Heart rate at the estimate against heart rate at the labelled second ventilatory threshold."""
    errors, declined = [], 0
    for path in sorted(data.glob("exercise/*.csv")):
        test = pd.read_csv(path)
        time, heart, breath = (
            test[c].to_numpy(float, copy=True) for c in ("time_s", "heart_rate", "breathing_rate")
        )
        smooth = test.heart_rate.rolling(21, center=True, min_periods=1).mean()
        estimate = find_threshold(time, heart, breath)
        if estimate is None:
            declined += 1
        else:
            errors.append(np.interp(estimate, time, smooth) - smooth[test.domain.eq(1).idxmax()])
    return {
        "mae_bpm": np.mean(np.abs(errors)),
        "bias_bpm": np.mean(errors),
        "declined_pct": 100 * declined / (declined + len(errors)),
    }


TASKS: dict[str, Callable[[Contender, Path], Figures]] = {
    "ecg-beats": ecg_beats,
    "noisy-beats": lambda detect, data: ecg_beats(detect, data, "noisy-beats"),
    "ecg-cleaning": ecg_cleaning,
    "pulse-beats": pulse_beats,
    "pulse-waves": pulse_waves,
    "breathing": breathing,
    "pressure-outliers": pressure_outliers,
    "exercise-threshold": exercise_threshold,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("--with", dest="peer", default="cardiorec", help="a name from _contenders.py")
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    parser.add_argument("--noise-channel", type=int, choices=(0, 1), help="for ecg-cleaning")
    options = parser.parse_args()
    TASKS["ecg-cleaning"] = partial(ecg_cleaning, noise_channel=options.noise_channel)
    if options.peer != "cardiorec":
        warnings.simplefilter("ignore")
    figures = TASKS[options.task](contender(options.task, options.peer), options.data)
    print(json.dumps({name: round(float(value), 2) for name, value in figures.items()}))

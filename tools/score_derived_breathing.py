"""Score derived breathing on BIDMC from each source, beside NeuroKit2 and a constant rate.

python tools/score_derived_breathing.py --data FOLDER [--with neurokit2]

Minutes count where the two annotators agree within 2. The cross-validated row chooses the least confidence
for each record on the other records alone: the lowest at which 98% of their minutes are within 2.
"""

import argparse
import json
import warnings
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import numpy as np
import wfdb

import cardiorec
from cardiorec.analysis import run_analyses
from cardiorec.core.arrays import Floats
from cardiorec.recording import Series
from cardiorec.respiration.derived_findings import DerivedBreathingFindings
from score import bedside_channel

FS, MINUTES = 125, 8
LEAST_CONFIDENCES = (0.1, 0.3, 0.5, 0.7, 0.85, 0.95)


def true_rates(path: Path) -> Floats:
    marks, rates = wfdb.rdann(str(path.with_suffix("")), "breath"), np.full((2, MINUTES), np.nan)
    for who, minute in np.ndindex(rates.shape):
        own = (np.array(marks.aux_note) == f"ann{who + 1}") & (marks.sample // (60 * FS) == minute)
        if own.sum() > 1:
            rates[who, minute] = 60 * FS / np.diff(marks.sample[own]).mean()
    return np.where(np.abs(rates[0] - rates[1]) <= 2, rates.mean(axis=0), np.nan)


def by_minute(time_s: Floats, rate: Floats) -> Floats:
    return np.array([np.nanmean(rate[time_s // 60 == minute]) for minute in range(MINUTES)])


def ours(recording: cardiorec.Recording) -> Floats:
    return minutes_of(run_analyses(recording).findings.get("derived_breathing"))


def minutes_of(found: object, least_confidence: float | None = None) -> Floats:
    if not isinstance(found, DerivedBreathingFindings):
        return np.full(MINUTES, np.nan)
    rate = found.rate
    if least_confidence is None:
        return by_minute(rate.time_s, rate.rate_per_min)
    return by_minute(rate.time_s, np.where(rate.confidence >= least_confidence, rate.ridge_per_min, np.nan))


def neurokit(heart_rate: Floats, method: str) -> Floats:
    nk = import_module("neurokit2")
    wave = nk.ecg_rsp(heart_rate, sampling_rate=FS, method=method)
    return by_minute(np.arange(len(wave)) / FS, np.asarray(nk.rsp_rate(wave, sampling_rate=FS)))


def figures(errors: list[Floats]) -> dict[str, float]:
    size = np.abs(np.concatenate(errors))
    given = size[np.isfinite(size)]
    return {
        "given_pct": round(100 * len(given) / len(size), 1),
        "mae_per_min": round(float(given.mean()), 2),
        "within_2_pct": round(100 * float(np.mean(given <= 2)), 1),
    }


def estimates(path: Path, peer: bool) -> dict[str | float, Floats]:
    def signal(name: str) -> cardiorec.Recording:
        samples = bedside_channel(path, f"{name},")
        return cardiorec.Recording(
            [cardiorec.Channel(name, samples, FS, kind="pulse" if name == "PLETH" else "ecg")]
        )

    lead_two = run_analyses(signal("II"))
    found, beats = lead_two.findings.get("derived_breathing"), lead_two.tables["ecg_beats"]
    intervals = Series(np.asarray(beats["time_s"]), np.asarray(beats["interval_s"]))
    rates: dict[str | float, Floats] = {
        "II": minutes_of(found),
        **{name: ours(signal(name)) for name in ("V", "AVR", "PLETH")},
        "intervals": ours(cardiorec.Recording([], series={"interval_s": intervals})),
    }
    rates.update({least: minutes_of(found, least) for least in LEAST_CONFIDENCES})
    if peer:
        nk, ecg = import_module("neurokit2"), bedside_channel(path, "II,")
        peaks = nk.ecg_peaks(nk.ecg_clean(ecg, FS), FS, correct_artifacts=True)[1]
        heart_rate = nk.signal_rate(peaks, FS, desired_length=len(ecg))
        for method in ("vangent2019", "charlton2016", "sarkar2015"):
            rates[f"neurokit2 {method}"] = neurokit(heart_rate, method)
    return rates


def score(data: Path, peer: bool) -> dict[str, dict[str, float]]:
    paths = sorted(data.glob("bidmc/*.breath"))
    truths = np.array([true_rates(path) for path in paths])
    errors: dict[str | float, list[Floats]] = defaultdict(list)
    for number, (path, truth) in enumerate(zip(paths, truths, strict=True)):
        rates = estimates(path, peer) | {"constant": np.nanmedian(np.delete(truths, number, axis=0))}
        for name, rate in rates.items():
            errors[name].append((rate - truth)[np.isfinite(truth)])
    for number in range(len(paths)):
        others = {least: errors[least][:number] + errors[least][number + 1 :] for least in LEAST_CONFIDENCES}
        good = [least for least, rest in others.items() if figures(rest)["within_2_pct"] >= 98]
        errors["II, cross-validated"].append(errors[min(good, default=LEAST_CONFIDENCES[-1])][number])
    return {name: figures(rows) for name, rows in errors.items() if isinstance(name, str)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--with", dest="peer", choices=["neurokit2"])
    options = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)  # minutes with no rate
    print(json.dumps(score(options.data, bool(options.peer))))

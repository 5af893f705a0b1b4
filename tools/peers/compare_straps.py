"""Score the handling of a strap's faults, beside no handling and NeuroKit2's correction by Kubios's method.

python tools/peers/compare_straps.py --data FOLDER

NeuroKit2 has no detector of fibrillation, so the beats that it corrects go to ours. The baseline for
fibrillation is a simple rule on the intervals.
"""

import argparse
import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path

import neurokit2 as nk
import numpy as np
import pandas as pd

import cardiorec
from cardiorec.core.arrays import Floats, overlaps, true_runs
from cardiorec.core.findings import NOISE, UnreadableSpans
from cardiorec.core.irregular import find_irregular
from cardiorec.rhythm.episodes import timed_episodes
from cardiorec.rhythm.faults import MISSING
from cardiorec.rhythm.intervals import with_gaps_marked

FINE_RATE_HZ = 1000  # NeuroKit2 takes beats as sample numbers
PAUSE_S = 3.0
LOST_SHARE = 0.1
STRIP_RATE_HZ = 300
# The simple rule's window, and its limit. They were tuned on AFDB and VitalDB, as our network was.
RULE_BEATS, RULE_CHANGE = 61, 0.025

Timed = tuple[Floats, Floats]  # each interval's end, and its length


def corrected_s(interval_s: Floats, *, iterative: bool = True) -> Floats:
    """NeuroKit2 knows no gaps, so they are closed up."""
    beats = np.rint(np.cumsum(np.append(1, interval_s[np.isfinite(interval_s)])) * FINE_RATE_HZ).astype(int)
    _, fixed = nk.signal_fixpeaks(beats, FINE_RATE_HZ, iterative=iterative, method="Kubios")
    return np.asarray(np.diff(fixed) / FINE_RATE_HZ)


def rmssd_ms(interval_s: Floats) -> float:
    return 1000 * float(np.sqrt(np.mean(np.diff(interval_s) ** 2)))


def our_irregular_s(time_s: Floats, interval_s: Floats) -> Floats:
    return timed_episodes(time_s, interval_s, PAUSE_S).spans_s("irregular")


def simple_rule_s(time_s: Floats, interval_s: Floats) -> Floats:
    """Irregular where three intervals in four differ from those one, two and three beats before."""
    known = pd.Series(interval_s, time_s).dropna()
    changes = [
        (known.diff(lag).abs() / known).rolling(RULE_BEATS, center=True, min_periods=1) for lag in (1, 2, 3)
    ]
    is_irregular = np.min([change.quantile(0.25) for change in changes], axis=0) > RULE_CHANGE
    return np.asarray(known.index.to_numpy()[true_runs(is_irregular) - [0, 1]])


DETECTORS = {"cardiorec": our_irregular_s, "simple rule": simple_rule_s}


def sinus_variability(data: Path) -> None:
    """The faults are those of `score_analysis.py sinus-variability`."""
    ways: dict[str, Callable[[Floats], float | None]] = {
        "cardiorec": lambda one: cardiorec.rhythm.variability(one).rmssd_ms,
        "unscreened": rmssd_ms,
        "NeuroKit2": lambda one: rmssd_ms(corrected_s(one)),
    }
    random, errors = np.random.default_rng(0), []
    for path in sorted(data.glob("sinus/*.txt")):
        plain_s = np.loadtxt(path) / 1000
        beats = list(np.cumsum(plain_s))
        for at in range(len(plain_s) - 10, 5, -20):
            early, extra = beats[at] - random.uniform([0.25, 0.3], [0.4, 0.7]) * plain_s[at]
            beats[at : at + 1] = ([], [extra, beats[at]], [early])[random.integers(3)]
        both = plain_s, np.diff(beats, prepend=0).round(3)
        found = np.array([[way(one) for one in both] for way in ways.values()], float)
        errors.append(100 * np.abs(found / rmssd_ms(plain_s) - 1))
    for name, (plain, faulted) in zip(ways, np.transpose(errors, (1, 2, 0)), strict=True):
        print(
            f"{name:11} RMSSD over 3% off: {np.mean(~(plain <= 3)):.1%}; with faults, over 15% off: "
            f"{np.mean(~(faulted <= 15)):.1%}, median error {np.nanmedian(faulted):.1f}%, "
            f"answered {np.isfinite(faulted).mean():.1%}"
        )


def healthy_days(days: list[Timed]) -> None:
    episodes = []
    for time_s, interval_s in days:
        fixed_s = corrected_s(interval_s, iterative=False)  # repeating it is very slow on a whole day
        spans_s = {name: detect(time_s, interval_s) for name, detect in DETECTORS.items()}
        spans_s["unscreened"] = find_irregular(time_s, interval_s)
        spans_s["NeuroKit2"] = find_irregular(np.cumsum(fixed_s), fixed_s)
        episodes.append({name: len(spans) for name, spans in spans_s.items()})
    for name, counts in pd.DataFrame(episodes).items():
        print(
            f"{name:11} {(counts > 0).sum()} of {len(days)} healthy people called irregular, "
            f"{counts.mean():.1f} episodes a day"
        )


def with_faults_of(beats_s: Floats, strap_s: Floats, faults: UnreadableSpans, start_s: float) -> Timed:
    """Give these beats the gaps, lost beats and false beats that a strap had from `start_s` on."""
    beats_s = beats_s + start_s
    false_s = strap_s[overlaps(faults.of(NOISE), strap_s, strap_s)]
    false_s = false_s[(false_s > beats_s[0]) & (false_s < beats_s[-1])]
    time_s = np.union1d(beats_s[~overlaps(faults.of(), beats_s, beats_s)], false_s)
    interval_s = np.where(overlaps(faults.of(MISSING), time_s[:-1], time_s[1:]), np.nan, np.diff(time_s))
    return time_s[1:] - start_s, interval_s


def fibrillation_through_faults(data: Path, days: list[Timed]) -> None:
    """Every labelled beat counts, also one that the faults removed."""
    random = np.random.default_rng(0)
    faults = [timed_episodes(*day, PAUSE_S).unreadable for day in days]
    for name in ("afdb", "vitaldb"):
        truth, called = [], []
        for number, path in enumerate(sorted(data.glob(f"fibrillation/{name}-*"))):
            beats, day = pd.read_csv(path), number % len(days)
            beats_s, strap_s = beats.interval_ms.cumsum().to_numpy() / 1000, days[day][0]
            kept_s = beats_s[random.random(len(beats_s)) > LOST_SHARE]
            series: tuple[Timed, ...] = (
                (beats_s[1:], np.diff(beats_s)),
                with_faults_of(beats_s, strap_s, faults[day], random.uniform(0, strap_s[-1] - beats_s[-1])),
                (kept_s[1:], np.diff(kept_s)),
            )
            spans_s = [detect(*one) for one in series for detect in DETECTORS.values()]
            counts = ~beats.rhythm.isin(["AFL", "Noise", "Unclassifiable"]).to_numpy()
            called.append(np.array([overlaps(one, beats_s, beats_s)[counts] for one in spans_s]))
            truth.append((beats.rhythm == "AFIB").to_numpy()[counts])
        is_fibrillation = np.concatenate(truth)
        titles = ("as published", "with a strap's faults", f"with {LOST_SHARE:.0%} of beats lost")
        for (title, detector), row in zip(product(titles, DETECTORS), np.hstack(called), strict=True):
            found, false = row[is_fibrillation].mean(), row[~is_fibrillation].mean()
            print(f"{name:8}{title:24}{detector:12} found {found:.1%}, false {false:.1%}")


def simple_rule_on_strips(data: Path) -> None:
    """The baseline for `score_analysis.py irregular-strips`, from our beats."""
    strips, middle_s, called = np.load(data / "cinc2017.npz"), np.array([15.0]), []
    for microvolts in strips["microvolts"]:
        beats_s = cardiorec.ecg.detect_beats(microvolts / 1000, STRIP_RATE_HZ) / STRIP_RATE_HZ
        called.append(overlaps(simple_rule_s(beats_s[1:], np.diff(beats_s)), middle_s, middle_s)[0])
    for label, share in pd.Series(called).groupby(strips["label"]).mean().items():
        print(f"simple rule calls {share:.1%} of hand-held strips of class {label} irregular")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    folder = parser.parse_args().data
    warnings.simplefilter("ignore")
    straps = [cardiorec.read(path).series["interval_s"] for path in sorted(folder.glob("strap-days/*"))]
    strap_days = [with_gaps_marked(one.time_s, one.values) for one in straps]
    sinus_variability(folder)
    fibrillation_through_faults(folder, strap_days)
    healthy_days(strap_days)
    simple_rule_on_strips(folder)

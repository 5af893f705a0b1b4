"""Score what is found from intervals alone: ectopic beats and episodes in `mitdb`, and false episodes.

    python tools/score_rhythm.py --data FOLDER

Records are those in sinus rhythm throughout or with runs of bigeminy or trigeminy. The reference keeps
only the intervals between two conducted beats that are not labelled premature. Episodes are scored on
all records, and then counted in healthy hearts at rest and at work.
"""

import argparse
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

from cardiorec.rhythm import variability
from cardiorec.rhythm.episodes import timed_episodes
from cardiorec.rhythm.intervals import screen_intervals
from score import BEAT_SYMBOLS, Array

SINUS_SYMBOLS = list("NLR")
SINUS_RHYTHMS = {"(N", "(B", "(T"}
INDICES = ("sdnn_ms", "rmssd_ms", "lf_ms2", "hf_ms2")
RHYTHMS_OF_KIND = {"bigeminy": ["(B", "(AB"], "trigeminy": ["(T"], "supraventricular": ["(SVTA", "(VT"]}
PAUSE_S = 3.0


def labelled_intervals(data: Path) -> Iterator[tuple[Array, Array]]:
    for header in sorted(data.glob("mitdb/*.hea")):
        marks = wfdb.rdann(str(header.with_suffix("")), "atr")
        if {note.strip("\0") for note in marks.aux_note if note.startswith("(")} <= SINUS_RHYTHMS:
            beats = np.isin(marks.symbol, BEAT_SYMBOLS)
            yield np.diff(marks.sample[beats]) / marks.fs, np.isin(marks.symbol, SINUS_SYMBOLS)[beats][1:]


def score(data: Path) -> None:
    found, truth = [], []
    errors_pct: dict[tuple[str, str], list[float]] = {}
    for interval_s, ordinary in labelled_intervals(data):
        time_s = np.cumsum(interval_s)
        found.append(screen_intervals(time_s, interval_s).normal)
        truth.append(screen_intervals(time_s, interval_s, ordinary=ordinary, tolerance=None).normal)
        reference = variability(interval_s, ordinary=ordinary, tolerance=None)
        for way, result in (
            ("screened", variability(interval_s)),
            ("raw", variability(interval_s, tolerance=None)),
        ):
            for name in INDICES:
                if (value := getattr(result, name)) and (right := getattr(reference, name)):
                    errors_pct.setdefault((name, way), []).append(100 * abs(value / right - 1))
    kept, normal = np.concatenate(found), np.concatenate(truth)
    print(f"{len(found)} records, {len(kept):,} intervals")
    print(f"left out: {np.mean(~kept[~normal]):.1%} at ectopic beats, {np.mean(~kept[normal]):.2%} elsewhere")
    for (name, way), errors in sorted(errors_pct.items()):
        median, high = np.percentile(errors, [50, 90])
        print(f"{name:9}{way:9} error: median {median:6.1f}%, p90 {high:7.1f}%, {len(errors)} records")


def score_episodes(data: Path) -> None:
    counts = {kind: np.zeros(3) for kind in RHYTHMS_OF_KIND}
    for header in sorted(data.glob("mitdb/*.hea")):
        marks = wfdb.rdann(str(header.with_suffix("")), "atr")
        notes = pd.Series(marks.aux_note).str.strip("\0")
        beats = np.isin(marks.symbol, BEAT_SYMBOLS)
        rhythm, time_s = notes.where(notes.str.startswith("(")).ffill()[beats], marks.sample[beats] / marks.fs
        interval_s = np.diff(time_s, prepend=np.nan)
        episodes = timed_episodes(time_s, interval_s, PAUSE_S)
        for kind, names in RHYTHMS_OF_KIND.items():
            given, truth = episodes.touch(time_s, interval_s, kind), rhythm.isin(names).to_numpy()
            counts[kind] += [(given & truth).sum(), truth.sum(), given.sum()]
    for kind, (right, marked, listed) in counts.items():
        print(
            f"{kind:17} {right / marked:.0%} of marked beats found, {right / listed:.0%} of given ones marked"
        )


def count_false_episodes(data: Path) -> None:
    groups = {path.stem: [np.loadtxt(path)] for path in sorted(data.glob("day-rr/*"))}
    tests = pd.read_csv(data / "actes/test_measure.csv").groupby("ID")
    groups["actes"] = [test.RR.to_numpy() / 1000 for _, test in tests]
    for name, records in groups.items():
        found = [timed_episodes(np.nancumsum(one), one, PAUSE_S) for one in records]
        kinds = Counter(kind for one in found for kind in one.kind.tolist())
        print(f"{name:17} {dict(kinds)}, {sum(one.duration_s.sum() for one in found):.0f} s in all")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    for step in (score, score_episodes, count_false_episodes):
        step(parser.parse_args().data)

"""Score how well ectopic beats are found from the intervals alone, against the beat labels of `mitdb`.

    python tools/score_rhythm.py --data FOLDER

Records are those in sinus rhythm throughout or with runs of bigeminy or trigeminy. The reference keeps
only the intervals between two conducted beats that are not labelled premature.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb

from cardiorec.rhythm import variability
from cardiorec.rhythm.intervals import screen_intervals
from score import BEAT_SYMBOLS, Array

SINUS_SYMBOLS = list("NLR")
SINUS_RHYTHMS = {"(N", "(B", "(T"}
INDICES = ("sdnn_ms", "rmssd_ms", "lf_ms2", "hf_ms2")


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    score(parser.parse_args().data)

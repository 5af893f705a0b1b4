"""Fit the weights of `cardiorec.core.irregular`, or cross-validate them by record.

    python tools/fit/fit_irregular.py --data FOLDER [--cross-validate]

The first form rewrites the weights. The second writes nothing, and scores each record with weights that were
fitted without it. It scores the detector alone, without the search for a strap's faults that comes first.

The timing network learns from intervals alone. A logistic regression then adds what the ECG shows.
"""

import argparse
from pathlib import Path

import numpy as np
from _rhythm_examples import FOLDS, Piece, Record, ecg_records, interval_records, pieces
from _weights_files import write_weights
from scipy.special import expit

from cardiorec.core import irregular
from cardiorec.core.arrays import Indexes, Mask, overlaps
from cardiorec.core.irregular import FEWEST_INTERVALS, REACHES, Weights, beating
from cardiorec.core.native import Singles

PIECES = 14_000
UNITS = 16  # in each of the two hidden layers
STEPS = 1200
BATCH_PIECES = 40
LEARNING_RATE = 0.015
WEIGHT_DECAY = 0.05
# Added to the fitted log-odds: a missed episode spoils variability, and a false one only withholds it.
TIMING_BIAS = 1.0
ECG_BIAS = 0.2
ROWS_PER_RECORD = {"strips": 4, "ludb": 1, "mitdb": 12}


def fit_timing(examples: list[Piece], seed: int = 0) -> Weights:
    """Train by Adam with decoupled weight decay, on cues scaled to unit variance."""
    random = np.random.default_rng(seed)
    sample = np.vstack([piece.cues for piece in examples[:1000]])
    centre, scale = sample.mean(axis=0), sample.std(axis=0)
    shapes = {"pattern": (len(centre), UNITS), "mix": (len(REACHES) * UNITS, UNITS), "odds": (UNITS, 1)}
    weights = {}
    for name, shape in shapes.items():
        weights[name] = random.normal(0, shape[0] ** -0.5, shape).astype(np.float32)
        weights[f"{name}_bias"] = np.zeros(shape[1], np.float32)
    moments = {name: np.zeros((2, *values.shape), np.float32) for name, values in weights.items()}
    for step in range(1, STEPS + 1):
        batch = [examples[number] for number in random.integers(len(examples), size=BATCH_PIECES)]
        cues = (np.vstack([piece.cues for piece in batch]) - centre) / scale
        rate = LEARNING_RATE * min(1, 2 * (1 - step / STEPS) + 0.01)
        for name, slope in _gradients(weights, cues, batch).items():
            mean, square = moments[name]
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            move = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
            weights[name] -= rate * (move + WEIGHT_DECAY * weights[name])
    weights["pattern"] /= scale[:, None]
    weights["pattern_bias"] -= centre @ weights["pattern"]
    weights["odds_bias"] += TIMING_BIAS
    return weights


def _gradients(weights: Weights, cues: Singles, batch: list[Piece]) -> Weights:
    """Of the mean log loss. The pieces lie end to end, and no average crosses from one to the next."""
    lengths, place = np.array([len(piece.cues) for piece in batch]), np.arange(len(cues))
    stops = np.repeat(np.cumsum(lengths), lengths)
    starts = stops - np.repeat(lengths, lengths)
    windows = [(np.maximum(place - reach, starts), np.minimum(place + reach + 1, stops)) for reach in REACHES]
    sizes = [(stop - start)[:, None].astype(np.float32) for start, stop in windows]

    patterns = np.tanh(cues @ weights["pattern"] + weights["pattern_bias"])
    means = np.hstack([_sums(patterns, *window) / size for window, size in zip(windows, sizes, strict=True)])
    mixed = np.tanh(means @ weights["mix"] + weights["mix_bias"])
    truth = np.concatenate([piece.fibrillation for piece in batch])[:, None]
    counts = np.concatenate([piece.counts for piece in batch])[:, None]

    at_odds = (expit(mixed @ weights["odds"] + weights["odds_bias"]) - truth) * counts / len(cues)
    at_mix = at_odds * weights["odds"].T * (1 - mixed**2)
    at_means = zip(np.hsplit(at_mix @ weights["mix"].T, len(REACHES)), sizes, windows, strict=True)
    at_pattern = sum(_sums(part / size, *window) for part, size, window in at_means) * (1 - patterns**2)
    layers = {"pattern": (cues, at_pattern), "mix": (means, at_mix), "odds": (mixed, at_odds)}
    return {
        **{name: inputs.T @ slope for name, (inputs, slope) in layers.items()},
        **{f"{name}_bias": slope.sum(axis=0) for name, (_, slope) in layers.items()},
    }


def _sums(rows: Singles, starts: Indexes, stops: Indexes) -> Singles:
    totals = np.zeros((len(rows) + 1, rows.shape[1]), np.float32)
    np.cumsum(rows, axis=0, out=totals[1:])
    return totals[stops] - totals[starts]


def fit_ecg(records: list[Record], timing: Weights) -> Weights:
    """Fit two regressions, since a long recording has its waves marked only now and then."""
    random, rows, truth = np.random.default_rng(0), [], []
    for record in records:
        known = beating(record.interval_s)
        if record.ecg and known.sum() >= FEWEST_INTERVALS:
            chosen = random.choice(
                np.flatnonzero(record.counts[known]), ROWS_PER_RECORD[record.group.split()[0]]
            )
            cues_of = irregular.ecg_cues(record.interval_s, record.ecg, record.p_marked, timing)
            rows.append(cues_of(slice(0, len(record.interval_s)))[chosen])
            truth.append(record.fibrillation[known][chosen])
    cues, fibrillation = np.vstack(rows), np.concatenate(truth)
    marked = np.isfinite(cues[:, -1])
    return {
        **timing,
        **_regression("ecg", cues[:, :-1], fibrillation),
        **_regression("marked", cues[marked], fibrillation[marked]),
    }


def _regression(name: str, cues: Singles, truth: Mask) -> Weights:
    from sklearn.linear_model import LogisticRegression

    centre, scale = cues.mean(axis=0), cues.std(axis=0)
    fitted = LogisticRegression(C=0.3).fit((cues - centre) / scale, truth)
    slopes = fitted.coef_[0] / scale
    return {name: slopes, f"{name}_bias": fitted.intercept_ - centre @ slopes + ECG_BIAS}


def print_scores(records: list[Record], by_fold: list[Weights]) -> None:
    """Strips count by their middle, and longer records by their beats."""
    groups: dict[str, list[tuple[Mask, Mask]]] = {}
    for record in records:
        spans_s = irregular.find_irregular(
            record.time_s, record.interval_s, record.ecg, record.p_marked, by_fold[record.fold]
        )
        if middle_s := {"strips": 15.0, "ludb": 5.0}.get(record.group.split()[0]):
            time_s, truth = np.array([middle_s]), np.array([record.group.endswith("A")])
        else:
            time_s, truth = record.time_s[record.counts], record.fibrillation[record.counts]
        groups.setdefault(record.group, []).append((overlaps(spans_s, time_s - 1e-6, time_s - 1e-6), truth))
    for group, pairs in groups.items():
        called, truth = map(np.concatenate, zip(*pairs, strict=True))
        parts = {"found": called[truth], "false": called[~truth]}
        print(f"  {group:10}", *(f"{name} {part.mean():6.1%}" for name, part in parts.items() if len(part)))


def cross_validate(intervals: list[Record], ecgs: list[Record], examples: list[Piece]) -> None:
    timing = [fit_timing([piece for piece in examples if piece.fold != fold]) for fold in range(FOLDS)]
    print("From intervals")
    print_scores(intervals, timing)
    print("From the ECG")
    others = [[record for record in ecgs if record.fold != fold] for fold in range(FOLDS)]
    print_scores(ecgs, list(map(fit_ecg, others, timing)))


def write(weights: Weights) -> None:
    write_weights(
        irregular.WEIGHTS_FILE,
        {name: values.astype(float).round(4).tolist() for name, values in weights.items()},
        holds="The log-odds of irregular rhythm. The network for timing has the layers pattern, mix and "
        "odds. Two logistic regressions add the ECG: marked where the P wave's marks are known, else ecg.",
        fitted_on="PhysioNet's afdb, mitdb, CinC 2017 and LUDB, and VitalDB's arrhythmia set",
        written_by="tools/fit/fit_irregular.py",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    parser.add_argument("--cross-validate", action="store_true")
    options = parser.parse_args()
    timed, traced = list(interval_records(options.data)), list(ecg_records(options.data))
    given = list(pieces(timed, PIECES, np.random.default_rng(0)))
    if options.cross_validate:
        cross_validate(timed, traced, given)
    else:
        write(fit_ecg(traced, fit_timing(given)))

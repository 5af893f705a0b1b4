"""Score wave boundaries and intervals against cardiologists' marks, and shape groups against beat labels.

python tools/score_waves.py boundaries|intervals --data FOLDER [--with neurokit2]
python tools/score_waves.py groups|noisy-groups --data FOLDER
python tools/score_waves.py intervals|holter-intervals|p-waves --data FOLDER [--folds FOLDER]
"""

import argparse
import json
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np
import wfdb
from scipy.signal import resample_poly

import cardiorec
from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.weights import read_weights
from cardiorec.ecg import delineation, detect_beats
from cardiorec.ecg.groups import group_beats
from cardiorec.ecg.waves import average_cycle
from score import BEAT_SYMBOLS, sets

Points = dict[str, Floats]  # sample indexes of each kind of point, NaN where one was not found
Delineator = Callable[[Floats, float, Indexes], Points]

MATCH_S = 0.15
NEIGHBOURS = 8  # on each side of a marked beat, for its average cycle
WAVE_OF_SYMBOL = {"p": "p", "N": "qrs", "t": "t"}
NEUROKIT_NAMES = {
    "p_onset": "ECG_P_Onsets",
    "p_peak": "ECG_P_Peaks",
    "p_end": "ECG_P_Offsets",
    "qrs_onset": "ECG_R_Onsets",
    "qrs_end": "ECG_R_Offsets",
    "t_peak": "ECG_T_Peaks",
    "t_end": "ECG_T_Offsets",
}
# From the first mark of a match to the one in brackets.
MARKS_OF_INTERVAL = {"pr": r"\(p\)(\()N", "qrs": r"\(N(\))", "qt": r"\(N\)\(?t(\))"}
CONDUCTED, VENTRICULAR, EARLY = list("NLRAaJSejn"), list("VE"), list("AaJSV")


def marked_points(name: str) -> Points:
    marks = wfdb.rdann(name, "q1c")
    symbols = ["", *marks.symbol, ""]
    points: dict[str, list[int]] = {}
    for before, symbol, after, sample in zip(symbols, symbols[1:], symbols[2:], marks.sample, strict=False):
        wave, part = {"(": (after, "onset"), ")": (before, "end")}.get(symbol, (symbol, "peak"))
        points.setdefault(f"{WAVE_OF_SYMBOL.get(wave)}_{part}", []).append(sample)
    return {point: np.array(samples, float) for point, samples in points.items()}


def our_points(ecg: Floats, fs: float, near: Indexes) -> Points:
    peaks = detect_beats(ecg, fs)
    ordinary = group_beats(ecg, fs, peaks).ordinary
    rows = []
    for beat in np.abs(peaks - near[:, None]).argmin(axis=1):
        run = slice(max(beat - NEIGHBOURS, 0), beat + NEIGHBOURS + 1)
        waves = asdict(average_cycle(ecg, fs, peaks[run], ordinary[run]).waves)
        rows.append([peaks[beat] + waves[f"{point}_s"] * fs for point in NEUROKIT_NAMES])
    return dict(zip(NEUROKIT_NAMES, np.transpose(rows), strict=True))


def neurokit_points(ecg: Floats, fs: float, near: Indexes) -> Points:
    warnings.simplefilter("ignore")
    nk = import_module("neurokit2")
    cleaned = nk.ecg_clean(ecg, fs)
    waves = nk.ecg_delineate(cleaned, nk.ecg_peaks(cleaned, fs)[1], fs, method="dwt")[1]
    return {point: np.array(waves[name], float) for point, name in NEUROKIT_NAMES.items()}


def boundaries(delineate: Delineator, data: Path) -> dict[str, float]:
    """Each lead is scored on its own, though the marks were made looking at both."""
    errors_ms: dict[str, list[float]] = {point: [] for point in NEUROKIT_NAMES}
    for path in sorted(data.glob("qtdb/*.q1c")):
        name = str(path.with_suffix(""))
        record, truth = wfdb.rdrecord(name), marked_points(name)
        for lead in record.p_signal.T:
            found = delineate(lead, record.fs, truth["qrs_peak"].astype(np.int64))
            for point in errors_ms.keys() & truth.keys():
                apart = np.nan_to_num(found[point] - truth[point][:, None], nan=np.inf)
                errors_ms[point].extend(1000 / record.fs * np.abs(apart).min(axis=1))
    figures = {}
    for point, errors in errors_ms.items():
        matched = np.array(errors) <= 1000 * MATCH_S
        figures[f"{point}_mae_ms"] = float(np.mean(errors, where=matched))
        figures[f"{point}_found_pct"] = float(100 * matched.mean())
    return figures


def marked_intervals_ms(name: str, annotator: str, fs: float) -> Floats:
    marks = wfdb.rdann(name, annotator)
    symbols, time_ms = "".join(marks.symbol), 1000 * marks.sample / fs
    found = [
        [time_ms[one.start(1)] - time_ms[one.start()] for one in re.finditer(pattern, symbols)]
        for pattern in MARKS_OF_INTERVAL.values()
    ]
    return np.array([np.median(values) if len(values) >= 3 else np.nan for values in found])


def our_intervals_ms(leads: Floats, fs: float) -> Floats:
    channels = [cardiorec.Channel(f"{at}", lead, fs, kind="ecg", unit="mV") for at, lead in enumerate(leads)]
    summary = cardiorec.analyze(cardiorec.Recording(channels)).summary.get("ecg") or {}
    return np.array([summary.get(f"{name}_ms") for name in MARKS_OF_INTERVAL], float)


def neurokit_intervals_ms(leads: Floats, fs: float) -> Floats:
    """The medians over the first lead's beats, by the prominence method."""
    warnings.simplefilter("ignore")
    nk = import_module("neurokit2")
    cleaned = nk.ecg_clean(leads[0], fs)
    try:
        waves = nk.ecg_delineate(cleaned, nk.ecg_peaks(cleaned, fs)[1], fs, method="prominence")[1]
        at = {point: np.array(waves[name], float) for point, name in NEUROKIT_NAMES.items()}
        spans = (
            at["qrs_onset"] - at["p_onset"],
            at["qrs_end"] - at["qrs_onset"],
            at["t_end"] - at["qrs_onset"],
        )
    except (ValueError, IndexError):  # it found too few beats
        return np.full(len(MARKS_OF_INTERVAL), np.nan)
    return np.asarray(1000 * np.nanmedian(spans, axis=1) / fs)


def without_person(person: int, folds: Path | None) -> AbstractContextManager[object]:
    """Swap in the network that tools/fit/wave_marks.py fitted without this person."""
    if folds is None:
        return nullcontext()
    path = folds / f"fold{person % len(list(folds.glob('fold*.json')))}.json"
    weights = [np.array(matrix, np.float32) for matrix in read_weights(path.resolve())]
    return mock.patch.object(delineation, "fitted_weights", lambda: weights)


def interval_errors(pairs_ms: list[tuple[Floats, Floats]]) -> dict[str, float]:
    """Each pair is what was found and what was marked. The baseline always answers the marks' median."""
    found_ms, marked_ms = np.transpose(pairs_ms, (1, 2, 0))
    figures = {"given_pct": 100 * np.isfinite(found_ms)[np.isfinite(marked_ms)].mean()}
    for name, found, marked in zip(MARKS_OF_INTERVAL, found_ms, marked_ms, strict=True):
        figures[f"{name}_mae_ms"] = np.nanmean(np.abs(found - marked))
        figures[f"{name}_bias_ms"] = np.nanmean(found - marked)
        figures[f"{name}_baseline_ms"] = np.nanmean(np.abs(np.nanmedian(marked) - marked))
    return figures


def intervals(
    measure_ms: Callable[[Floats, float], Floats],
    data: Path,
    folds: Path | None,
    rate_hz: int,
    all_leads: bool,
) -> dict[str, float]:
    """LUDB's leads II and V5 each alone, or all twelve against the mean of those two leads' marks."""
    pairs_ms, invented = [], []
    for person, header in enumerate(sorted(data.glob("ludb/*.hea"))):
        name = str(header.with_suffix(""))
        record = wfdb.rdrecord(name)
        leads = resample_poly(record.p_signal.T, rate_hz, record.fs, axis=1, padtype="line")
        marked = {lead: marked_intervals_ms(name, lead, record.fs) for lead in ("ii", "v5")}
        alone = [(leads[[record.sig_name.index(lead)]], truth) for lead, truth in marked.items()]
        for chosen, truth in [(leads, (marked["ii"] + marked["v5"]) / 2)] if all_leads else alone:
            with without_person(person, folds):
                pairs_ms.append((measure_ms(chosen, rate_hz), truth))
            if any("Rhythm: Atrial fibrillation" in comment for comment in record.comments):
                invented.append(np.isfinite(pairs_ms[-1][0][0]))
    return interval_errors(pairs_ms) | {"pr_in_fibrillation_pct": 100 * float(np.mean(invented))}


def holter_intervals(data: Path) -> dict[str, float]:
    """Both leads of the QT Database, from the first mark to the last."""
    pairs_ms = []
    for path in sorted(data.glob("qtdb/*.q1c")):
        name = str(path.with_suffix(""))
        marks = wfdb.rdann(name, "q1c")
        first, last = marks.sample[[0, -1]]
        record = wfdb.rdrecord(name, sampfrom=int(first), sampto=int(last))
        pairs_ms.append(
            (our_intervals_ms(record.p_signal.T, record.fs), marked_intervals_ms(name, "q1c", record.fs))
        )
    return interval_errors(pairs_ms)


def p_waves(data: Path, folds: Path | None) -> dict[str, float]:
    """The share of CinC 2017's hand-held strips that are given a PR, by their rhythm."""
    strips, figures = dict(np.load(data / "cinc2017.npz")), {}
    for label, rhythm in (("A", "fibrillation"), ("N", "sinus")):
        given = []
        for person in np.flatnonzero(strips["label"] == label):
            with without_person(int(person), folds):
                given.append(np.isfinite(our_intervals_ms(strips["microvolts"][[person]] / 1000, 300)[0]))
        figures[f"pr_in_{rhythm}_pct"] = 100 * float(np.mean(given))
    return figures


def labelled_groups(headers: list[Path]) -> Iterator[tuple[str, bool, bool]]:
    """Give the label of each detected beat, and whether it was called ordinary and premature."""
    for header in headers:
        name = str(header.with_suffix(""))
        record, marks = wfdb.rdrecord(name, channels=[0]), wfdb.rdann(name, "atr")
        if "/" in marks.symbol:  # paced, so that its usual beat is not a conducted one
            continue
        peaks = detect_beats(record.p_signal[:, 0], record.fs)
        groups = group_beats(record.p_signal[:, 0], record.fs, peaks)
        nearest = np.searchsorted((peaks[1:] + peaks[:-1]) / 2, marks.sample)
        for symbol, sample, beat in zip(marks.symbol, marks.sample, nearest, strict=True):
            if symbol in BEAT_SYMBOLS and abs(peaks[beat] - sample) <= MATCH_S * record.fs:
                yield symbol, groups.ordinary[beat], groups.premature[beat]


def grouping(headers: list[Path]) -> dict[str, float]:
    symbols, ordinary, premature = map(np.array, zip(*labelled_groups(headers), strict=True))
    return {
        "conducted_kept_pct": 100 * ordinary[np.isin(symbols, CONDUCTED)].mean(),
        "ventricular_left_out_pct": 100 * (~ordinary[np.isin(symbols, VENTRICULAR)]).mean(),
        "ventricular_among_ordinary_pct": 100 * np.isin(symbols[ordinary], VENTRICULAR).mean(),
        "early_called_premature_pct": 100 * premature[np.isin(symbols, EARLY)].mean(),
        "others_called_premature_pct": 100 * premature[np.isin(symbols, list("NLR"))].mean(),
    }


def main() -> None:
    delineators = {"cardiorec": our_points, "neurokit2": neurokit_points}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "task", choices=["boundaries", "intervals", "holter-intervals", "p-waves", "groups", "noisy-groups"]
    )
    parser.add_argument(
        "--with", dest="peer", choices=delineators, default="cardiorec", help="for boundaries and intervals"
    )
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--folds", type=Path, help="networks from tools/fit/wave_marks.py, to cross-validate")
    parser.add_argument("--rate", type=int, default=500, help="for intervals: resample to this, in Hz")
    parser.add_argument("--all-leads", action="store_true", help="for intervals")
    options = parser.parse_args()
    if options.task == "boundaries":
        figures = boundaries(delineators[options.peer], options.data)
    elif options.task == "intervals":
        measure_ms = our_intervals_ms if options.peer == "cardiorec" else neurokit_intervals_ms
        figures = intervals(measure_ms, options.data, options.folds, options.rate, options.all_leads)
    elif options.peer != "cardiorec":
        parser.error(f"{options.peer} is scored on boundaries and intervals alone")
    elif options.task == "holter-intervals":
        figures = holter_intervals(options.data)
    elif options.task == "p-waves":
        figures = p_waves(options.data, options.folds)
    else:
        role = "beats" if options.task == "groups" else "noisy-beats"
        figures = grouping(sorted(options.data.glob(sets(options.data)[role])))
    print(json.dumps({name: round(float(value), 2) for name, value in figures.items()}))


if __name__ == "__main__":
    main()

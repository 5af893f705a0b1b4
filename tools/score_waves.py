"""Score wave boundaries against the QT Database's marks, and shape groups against MIT-BIH's beat labels.

python tools/score_waves.py boundaries|groups|noisy-groups --data FOLDER [--with neurokit2]
"""

import argparse
import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import numpy as np
import wfdb

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.ecg import detect_beats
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
    parser.add_argument("task", choices=["boundaries", "groups", "noisy-groups"])
    parser.add_argument(
        "--with", dest="peer", choices=delineators, default="cardiorec", help="for boundaries"
    )
    parser.add_argument("--data", type=Path, required=True)
    options = parser.parse_args()
    if options.task == "boundaries":
        figures = boundaries(delineators[options.peer], options.data)
    elif options.peer != "cardiorec":
        parser.error(f"{options.peer} does not group beats")
    else:
        role = "beats" if options.task == "groups" else "noisy-beats"
        figures = grouping(sorted(options.data.glob(sets(options.data)[role])))
    print(json.dumps({name: round(float(value), 2) for name, value in figures.items()}))


if __name__ == "__main__":
    main()

"""Labelled rhythms for `fit_irregular.py`: public records, and short pieces of them with made-up faults."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb
from scipy.ndimage import uniform_filter1d

import cardiorec
from cardiorec.core.arrays import Floats, Mask
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.findings import Earlier
from cardiorec.core.irregular import FEWEST_INTERVALS, EcgEvidence, beating, timing_cues
from cardiorec.core.native import Singles
from cardiorec.ecg import findings
from cardiorec.ecg.options import EcgOptions

FOLDS = 5
_NOT_COUNTED = ["AFL", "Noise", "Unclassifiable"]
_BEAT_SYMBOLS = list("NLRBejSAaJVEFQ/f")


@dataclass(frozen=True)
class Record:
    group: str  # the database, or the experts' class of a strip
    fold: int
    time_s: Floats
    interval_s: Floats
    fibrillation: Mask
    counts: Mask
    ecg: EcgEvidence | None = None
    p_marked: Floats | None = None


@dataclass(frozen=True)
class Piece:
    fold: int
    cues: Singles
    fibrillation: Mask
    counts: Mask


def interval_records(data: Path) -> Iterator[Record]:
    for number, path in enumerate(sorted(data.glob("fibrillation/*"))):
        beats = pd.read_csv(path)
        interval_s, rhythm = beats.interval_ms.to_numpy() / 1000, beats.rhythm.to_numpy(str)
        yield Record(
            path.name.split("-")[0], number % FOLDS, interval_s.cumsum(), interval_s, *_truth(rhythm)
        )
    for number, header in enumerate(sorted(data.glob("mitdb/*.hea"))):
        marks = wfdb.rdann(str(header.with_suffix("")), "atr")
        time_s = marks.sample[np.isin(marks.symbol, _BEAT_SYMBOLS)] / marks.fs
        yield Record("mitdb", number % FOLDS, time_s[1:], np.diff(time_s), *_marked_truth(header, time_s[1:]))


def ecg_records(data: Path) -> Iterator[Record]:
    strips = np.load(data / "cinc2017.npz")
    for number, (microvolts, label) in enumerate(zip(strips["microvolts"], strips["label"], strict=True)):
        yield _strip(f"strips {label}", number, microvolts / 1000, 300, is_fibrillation=label == "A")
    for number, rhythm in pd.read_csv(data / "ludb/rhythms.csv").itertuples(index=False):
        if "flutter" not in rhythm:
            is_fibrillation = "fibrillation" in rhythm
            for lead in wfdb.rdrecord(str(data / f"ludb/{number}"), channel_names=["ii", "v5"]).p_signal.T:
                yield _strip(
                    f"ludb {'NA'[is_fibrillation]}", number, lead, 500, is_fibrillation=is_fibrillation
                )
    for number, header in enumerate(sorted(data.glob("mitdb/*.hea"))):
        time_s, interval_s, ecg, p_marked = _beats(cardiorec.read(header))
        yield Record(
            "mitdb", number % FOLDS, time_s, interval_s, *_marked_truth(header, time_s), ecg, p_marked
        )


def _strip(group: str, number: int, samples: Floats, rate_hz: float, *, is_fibrillation: bool) -> Record:
    channel = cardiorec.Channel("ecg", samples, rate_hz, kind="ecg", unit="mV")
    time_s, interval_s, ecg, p_marked = _beats(cardiorec.Recording([channel]))
    everywhere = np.ones(len(time_s), bool)
    return Record(
        group, number % FOLDS, time_s, interval_s, everywhere & is_fibrillation, everywhere, ecg, p_marked
    )


def _beats(recording: cardiorec.Recording) -> tuple[Floats, Floats, EcgEvidence | None, Floats | None]:
    try:
        found = findings.run(recording, EcgOptions(), Earlier())
    except NotMeasurableError:
        return np.empty(0), np.empty(0), None, None
    assert found
    p_marked = findings.marked_p_waves(found.interval_columns, found.cycles.time_s)
    return found.cycles.time_s, found.cycles.interval_s, found.beats.evidence, p_marked


def _truth(rhythm: np.typing.NDArray[np.str_]) -> tuple[Mask, Mask]:
    return rhythm == "AFIB", ~np.isin(rhythm, _NOT_COUNTED)


def _marked_truth(header: Path, time_s: Floats) -> tuple[Mask, Mask]:
    marks = wfdb.rdann(str(header.with_suffix("")), "atr")
    changes = np.char.startswith(marks.aux_note, "(")
    latest = np.maximum(np.searchsorted(marks.sample[changes] / marks.fs, time_s) - 1, 0)
    return _truth(np.char.strip(np.array(marks.aux_note)[changes], "(\0")[latest])


def pieces(records: list[Record], count: int, random: np.random.Generator) -> Iterator[Piece]:
    """The databases hold few young hearts and no straps, so deep breathing and detector faults are added."""
    shares = np.array([min(len(one.time_s), 1500) * (5 if one.group == "afdb" else 1) for one in records])
    latest: dict[tuple[int, bool], Floats] = {}  # by fold, and by whether it is fibrillation
    for number in random.choice(len(records), count, p=shares / shares.sum()):
        record = records[number]
        length = (random.integers(7, 20), random.integers(20, 60), 128, 128)[random.integers(4)]
        part = slice(start := random.integers(max(1, len(record.time_s) - length)), start + length)
        truth = record.fibrillation[part]
        interval_s = record.interval_s[part] * np.exp(random.normal(0, 0.1))
        if not truth.any():
            if is_made_up := random.random() < 0.25:
                interval_s = sinus_arrhythmia(len(interval_s), random)
            elif random.random() < 0.04:  # scatter of a few per cent is a poorly timed pulse
                interval_s *= random.lognormal(0, random.uniform(0.02, 0.06), len(interval_s))
            if random.random() < (0.2 if is_made_up else 0.12):
                interval_s = _with_early_beats(interval_s, random)
        if truth.all() == truth.any() and random.random() < 0.15:
            interval_s = _with_missed_and_false_beats(interval_s, random)
        if random.random() < 0.25:
            interval_s += np.diff(random.normal(0, random.uniform(0, 0.008), len(interval_s) + 1))
        if (size := len(interval_s := interval_s[beating(interval_s)])) < FEWEST_INTERVALS:
            continue
        truth, counts = np.resize(truth, size), np.resize(record.counts[part], size)
        if truth.all() == truth.any() and counts.all() and size > 40:
            # Real onsets and ends are too few to learn their place from, so pieces are joined.
            latest[record.fold, truth[0]] = interval_s
            if (other_s := latest.get((record.fold, not truth[0]))) is not None and random.random() < 0.15:
                interval_s = np.append(interval_s, other_s := other_s[: random.integers(10, 80)])
                truth, counts = (
                    np.append(truth, [not truth[0]] * len(other_s)),
                    np.ones(len(interval_s), bool),
                )
        yield Piece(record.fold, timing_cues(interval_s), truth, counts)


def sinus_arrhythmia(count: int, random: np.random.Generator) -> Floats:
    """Swings of up to 20% each way with uneven breaths, slower waves, and some scatter."""

    def slow(beats: int) -> Floats:
        smooth: Floats = uniform_filter1d(uniform_filter1d(random.normal(size=count), beats), beats)
        smooth *= np.sqrt(1.5 * beats)
        return smooth

    mean_s, breath_s = random.triangular(0.3, 1.0, 1.5), random.triangular(2.8, 3.5, 12)
    depth = random.uniform(0, 0.2) * min(1, mean_s) ** 2
    phase = 2 * np.pi * np.cumsum(mean_s / breath_s * random.lognormal(0, random.uniform(0.03, 0.25), count))
    swing = depth * np.exp(0.3 * slow(8)) * (np.sin(phase) + random.uniform(0, 0.3) * np.cos(2 * phase))
    swing += (depth * random.uniform(0, 0.7) + 0.005) * slow(4)
    swing += random.normal(0, depth * random.uniform(0, 0.25) + random.uniform(0, 0.01), count)
    interval_s: Floats = mean_s * np.exp(swing)
    return interval_s


def _with_early_beats(interval_s: Floats, random: np.random.Generator) -> Floats:
    chosen = random.random(len(interval_s) - 1) < random.uniform(0, 0.3)
    early = np.flatnonzero(chosen & ~np.roll(chosen, 1))
    ahead_s = interval_s[early] * random.normal(random.uniform(0.15, 0.45), 0.04, len(early))
    changed_s = interval_s.copy()
    changed_s[early] -= ahead_s
    changed_s[early + 1] += random.choice([1, random.uniform(0, 0.6)]) * ahead_s  # a full pause, or a reset
    return changed_s


def _with_missed_and_false_beats(interval_s: Floats, random: np.random.Generator) -> Floats:
    time_s, share = np.cumsum(interval_s), random.uniform(0, 0.04)
    false_s = random.uniform(0, abs(time_s[-1]), random.binomial(len(time_s), share / 2))
    return np.diff(np.sort(np.append(time_s[random.random(len(time_s)) > share], false_s)))

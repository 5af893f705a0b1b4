"""The examples that the two waveform networks learn from: real windows and bursts, and variations on them.

A class is 1 for a ventricular rhythm, 0 for anything else, and UNCLEAR where the labels do not say.
"""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import numpy as np
import wfdb
from _labelled_records import VENTRICULAR_RHYTHMS, Record, read_records
from _networks import Examples, examples
from _swings import (
    as_another_device,
    fibrillating,
    mere_noise,
    pacing_spikes,
    shaking,
    size_of,
    strung_together,
)
from scipy import signal

import cardiorec
from cardiorec.core.arrays import Floats, Indexes, overlaps
from cardiorec.core.findings import Earlier
from cardiorec.ecg import findings, settled_findings
from cardiorec.ecg.detection.slope import take_slope
from cardiorec.ecg.labelling import bursts, ventricular
from cardiorec.ecg.labelling.idle_pacing import without_idle_spikes
from cardiorec.ecg.labelling.verdict import Evidence
from cardiorec.ecg.options import EcgOptions

UNCLEAR = -1
# vfdb's supraventricular tachycardia is as wide as its ventricular one, so only the beat labels can tell.
UNCLEAR_RHYTHMS = ("NOISE", "ASYS", "HGEA", "VER", "SVTA")
ALARM_S = (84, 102)  # where the cause of a true alarm lies
# False alarms that show ventricular runs all the same, too short or slow for the alarm. Model-labelled.
FALSE_WITH_RUNS = ("119", "120", "121", "122", "145", "146", "201", "323", "423", "540", "647", "810", "834")
# So many examples of class 0 and 1 in one recording count in full. More count for less, so nobody dominates.
FULL_COUNTS = {"waveform": (60, 100), "burst": (10, 3)}
CLASS_WEIGHTS = {"waveform": (1, 1.5), "burst": (1, 2)}
SET_WEIGHTS = {"sport": 2.0, "cinc2017": 0.5, "nstdb": 0.5}


@dataclass(frozen=True)
class Source:
    data_set: str
    name: str
    leads: Floats
    fs: float
    class_of: Callable[[float, float], int]  # from a start to a stop
    v_beats: Indexes  # the samples of ventricular beats that stand alone

    def evidence(self) -> Evidence:
        """Return what `analyze` knows when it comes to the verdict."""
        channels = [cardiorec.Channel(str(at), one, self.fs, kind="ecg") for at, one in enumerate(self.leads)]
        stopped = mock.patch.object(settled_findings, "judge_ventricular", side_effect=StopIteration)
        with stopped as judge, suppress(StopIteration):
            findings.run(cardiorec.Recording(channels), EcgOptions(), Earlier())
        evidence: Evidence = judge.call_args.args[0]
        return evidence


def read_sources(data: Path) -> Iterator[Source]:
    none = np.empty(0, np.int64)
    for record in read_records(data):
        is_alone = (record.beat_class[1:-1] == "V") & (np.diff(record.beat_s)[1:] > 0.55)
        v_beats = np.rint(record.beat_s[1:-1][is_alone] * record.fs).astype(np.int64)
        yield Source(record.database, record.person, record.leads, record.fs, marked_class(record), v_beats)
    with (data / "alarms/labels.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            channels = cardiorec.read(data / f"alarms/{row['record']}.hea").channels_of("ecg")
            leads = np.array([one.read(0, one.sample_count) for one in channels])
            yield Source("alarms", row["record"], leads, channels[0].rate_hz, alarm_class(row), none)
    for path in sorted(data.glob("sport/*.npz")):
        run = np.load(path)
        yield Source(
            "sport", path.stem, np.array([run["counts"]], float), float(run["fs"]), lambda *_: 0, none
        )
    strips = np.load(data / "cinc2017.npz")
    for number, (strip, label) in enumerate(zip(strips["microvolts"], strips["label"], strict=True)):
        if label != "O":  # other rhythms may be ventricular
            yield Source("cinc2017", str(number), np.array([strip], float), 300, lambda *_: 0, none)


def read_noises(data: Path) -> list[Floats]:
    return [lead for name in ("em", "ma", "bw") for lead in wfdb.rdrecord(f"{data}/nstdb/{name}").p_signal.T]


def marked_class(record: Record) -> Callable[[float, float], int]:
    def class_of(start_s: float, stop_s: float) -> int:
        rhythms = record.rhythm_at(np.linspace(start_s, stop_s, 9)).tolist()
        share = sum(one in VENTRICULAR_RHYTHMS for one in rhythms) / len(rhythms)
        beats = "".join(record.beat_class[slice(*np.searchsorted(record.beat_s, [start_s, stop_s]))])
        if share > 0.8 or ("VVV" in beats and "N" not in beats):
            return 1
        is_unclear = record.database == "vfdb" and any(one in UNCLEAR_RHYTHMS for one in rhythms)
        return UNCLEAR if share or is_unclear or "VVV" in beats.replace("ignored", "V") else 0

    return class_of


def alarm_class(row: dict[str, str]) -> Callable[[float, float], int]:
    def class_of(start_s: float, stop_s: float) -> int:
        if row["true"] != "True":
            return UNCLEAR if row["record"] in FALSE_WITH_RUNS else 0
        return 1 if row["alarm"] == "ventricular" and ALARM_S[0] <= start_s < ALARM_S[1] - 2 else UNCLEAR

    return class_of


def weighted(
    network: str, source: Source, features: dict[str, Floats], classes: Indexes, copies: int
) -> Examples:
    """`copies` of the rows stand for one example."""
    counts = np.maximum(np.bincount(classes, minlength=2) / copies, 1)
    weights = np.minimum(1, np.sqrt(FULL_COUNTS[network] / counts)) * CLASS_WEIGHTS[network] / copies
    weights *= SET_WEIGHTS.get(source.data_set, 1)
    return examples(network, f"{source.data_set}/{source.name}", features, classes, weights[classes])


def windows(
    source: Source, lead: Floats, fs: float, time_s: Floats, classes: Indexes | int
) -> Iterator[Examples]:
    rows, classes = (
        ventricular.windows_at(without_idle_spikes(take_slope(lead, fs)), time_s * fs),
        np.broadcast_to(classes, len(time_s)),
    )
    if (kept := (ventricular.fill_of(rows) > ventricular.LEAST_FILL) & (classes != UNCLEAR)).any():
        yield weighted("waveform", source, ventricular.waveform_features(rows[kept]), classes[kept], 1)


def window_examples(
    source: Source, evidence: Evidence, noises: Sequence[Floats], random: np.random.Generator
) -> Iterator[Examples]:
    """Take the windows of one clear class, as they are and varied."""
    fs, time_s = source.fs, np.arange(2, evidence.duration_s - 1.9, 2)
    classes = np.array([source.class_of(middle_s - 2, middle_s + 2) for middle_s in time_s])
    if source.data_set == "alarms":  # whose label says only that a run is somewhere near
        usual_s = evidence.time_s[evidence.usual]
        classes[
            (classes == 1) & (np.diff(np.searchsorted(usual_s, time_s[:, None] + [-1.7, 1.7]))[:, 0] > 0)
        ] = UNCLEAR
    for lead in np.nan_to_num(source.leads):
        yield from windows(source, lead, fs, time_s, classes)
        for _ in range(3 * (classes == 1).any()):
            pace, taken_s = np.exp(random.uniform(-0.1, 0.3)), random.permutation(time_s[classes == 1])[:70]
            yield from windows(
                source, as_another_device(lead, fs, noises, random), fs * pace, taken_s / pace, 1
            )
        if (classes == 1).any():
            paced = lead + random.uniform(3, 30) * size_of(lead, fs) * pacing_spikes(len(lead), fs, random)
            yield from windows(source, paced, fs, random.permutation(time_s[classes == 1])[:40], 1)
        if source.data_set in ("mitdb", "svdb", "alarms", "sport") and not classes.any():
            # A faster heart, and the swings that steps or a tremor add to a conducted rhythm.
            for _ in range({"alarms": 1, "sport": 4}.get(source.data_set, 2)):
                part = lead[random.integers(len(lead) - round(60 * fs)) :][: round(60 * fs)]
                part, early_s = as_another_device(part, fs, noises, random), np.arange(2, 34, 4.0)
                yield from windows(source, part, fs * random.uniform(1, 1.7), early_s, 0)
                part += random.uniform(0.7, 3) * size_of(part, fs) * shaking(len(part), fs, random)
                yield from windows(
                    source, part, fs, early_s[::2] if source.data_set == "alarms" else early_s, 0
                )
        for beat in v_beats_of(source, lead, 4, random):
            run = strung_together(beat, fs, random.uniform(0.23, 0.4), round(14 * fs), random)
            yield from windows(
                source, as_another_device(run, fs, noises, random), fs, np.arange(3, 12, 4.0), 1
            )


def drawn_examples(noises: Sequence[Floats], random: np.random.Generator) -> Iterator[Examples]:
    """Windows of drawn fibrillation, and of mere noise."""
    source = Source("drawn", "", np.empty(0), 250, lambda *_: UNCLEAR, np.empty(0, np.int64))
    for _ in range(100):
        waves = as_another_device(fibrillating(7000, 250, random), 250, noises, random)
        yield from windows(source, waves, 250, np.arange(4, 24, 4.0), 1)
        yield from windows(source, mere_noise(7000, 250, random), 250, np.arange(4, 24, 4.0), 0)


def v_beats_of(source: Source, lead: Floats, count: int, random: np.random.Generator) -> list[Floats]:
    peaks = source.v_beats[source.v_beats > source.fs]
    if len(peaks) < 5 or source.data_set == "nstdb":
        return []
    return [
        lead[peak - int(0.12 * source.fs) : peak + int(0.45 * source.fs)]
        for peak in random.choice(peaks, count)
    ]


def burst_examples(
    source: Source, evidence: Evidence, noises: Sequence[Floats], random: np.random.Generator
) -> Iterator[Examples]:
    """Take the bursts that the verdict would weigh. Then draw runs and tremors into the usual beats."""
    usual_s, real = evidence.time_s[evidence.usual], []
    for burst_s in bursts.find_bursts(evidence.time_s, evidence.label, evidence.usual, evidence.unreadable_s):
        pieces_s = bursts.pieces_of(*np.minimum(burst_s, evidence.duration_s))
        has_runs = overlaps(evidence.runs_s, *pieces_s.T)
        for at in np.flatnonzero(has_runs | (np.arange(len(pieces_s)) < 2))[:4]:
            start_s, stop_s = pieces_s[at]
            kind = source.class_of(start_s, stop_s)
            # Beats are labelled one by one in mitdb and svdb alone. Elsewhere a run may lie unmarked.
            is_unmarked = source.data_set == "vfdb" or (
                has_runs[at] and source.data_set == "alarms" and stop_s < ALARM_S[0]
            )
            if kind == 1 or (kind == 0 and not is_unmarked):
                real += [(bursts.excerpt_of(lead, start_s, stop_s, usual_s), kind) for lead in evidence.leads]
    real = [real[at] for at in random.permutation(len(real))[:80]]
    for taken, copies in ((real, 3), (list(drawn_bursts(source, evidence, random)), 1)):
        rows = [
            (features, kind)
            for excerpt, kind in taken
            for copy in range(copies)
            if (features := bursts.burst_features(excerpt if copy == 1 else varied(excerpt, noises, random)))
        ]
        if rows:
            columns = {name: np.array([features[name] for features, _ in rows]) for name in rows[0][0]}
            one = weighted("burst", source, columns, np.array([kind for _, kind in rows]), copies)
            yield replace(one, weights=one.weights * (1 if taken is real else 0.4))


def varied(excerpt: bursts.Excerpt, noises: Sequence[Floats], random: np.random.Generator) -> bursts.Excerpt:
    """Return it at another pace, through another device, and at times cut off by the recording's end."""
    samples = as_another_device(np.nan_to_num(excerpt.samples), excerpt.rate_hz, noises, random)
    if random.random() < 0.2:
        samples = samples[: round(excerpt.stop_s * excerpt.rate_hz)]
    pace = np.exp(random.uniform(-0.15, 0.3))
    times_s = excerpt.start_s / pace, excerpt.stop_s / pace, excerpt.usual_s / pace
    return bursts.Excerpt(samples, excerpt.rate_hz * pace, *times_s)


def drawn_bursts(
    source: Source, evidence: Evidence, random: np.random.Generator
) -> Iterator[tuple[bursts.Excerpt, int]]:
    """Yield usual beats as they are, under swings, and replaced by a run of the person's own V beats."""
    time_s, usual, fs = evidence.time_s, evidence.usual, source.fs
    if len(time_s) < 40 or source.data_set not in ("mitdb", "svdb", "alarms", "sport"):
        return
    for first in random.integers(10, len(time_s) - 20, 1 if source.data_set == "alarms" else 6):
        last = min(np.searchsorted(time_s, time_s[first] + random.uniform(1.4, 3.8)), len(time_s) - 1)
        start_s, stop_s = time_s[first] + 0.25, time_s[last] - 0.12
        if not usual[[first, last]].all() or stop_s - start_s > 4.5:
            continue
        for lead, samples in zip(evidence.leads, source.leads, strict=True):
            plain = bursts.excerpt_of(lead, start_s, stop_s, time_s[usual])
            inside = slice(round(plain.start_s * fs), round(plain.stop_s * fs))
            own, count = np.nan_to_num(plain.samples), inside.stop - inside.start
            if usual[first:last].all() and not source.class_of(start_s, stop_s):
                shaken = own.copy()
                swings = shaking(count, fs, random) * signal.windows.tukey(count, random.uniform(0.2, 1))
                shaken[inside] += random.choice([0, 1, 1]) * random.uniform(1, 4) * size_of(own, fs) * swings
                yield replace(plain, samples=shaken), 0
                # A loose electrode drives the amplifier from one of its limits to the other.
                limits = np.median(own) + np.ptp(own) * random.uniform(0.7, 2.5) * np.array([-1, 1])
                shaken = own.copy()
                shaken[inside] += random.uniform(1, 5) * np.ptp(limits) * shaking(count, 2 * fs, random)
                if random.random() < 0.4:
                    yield replace(plain, samples=shaken.clip(*limits)), 0
            for beat in v_beats_of(source, samples, 1, random):
                run, pause = own.copy(), round(random.uniform(0, 0.25) * count)
                run[inside] = np.linspace(own[inside.start], own[inside.stop], count)
                waves = strung_together(beat, fs, random.uniform(0.25, 0.45), count - pause, random)
                run[inside.start : inside.stop - pause] += waves * signal.windows.tukey(len(waves), 0.08)
                yield replace(plain, samples=run), 1

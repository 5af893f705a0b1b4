"""Fit the two networks that label beats, or cross-validate them by record.

python tools/fit/fit_labels.py --data FOLDER [--cross-validate]

The first form rewrites host/cardiorec/ecg/assets/labels.json. The second writes nothing: it scores what
`analyze` gives for each record with networks that were fitted without that person, from both leads and
from each alone. The baseline calls a beat V if its shape is odd, and otherwise S if it is early.
"""

import argparse
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from _labelled_records import SINUS_RHYTHMS, Record, read_records
from _networks import Examples, damped, examples, fit, stored
from _weights_files import write_weights
from numpy.typing import NDArray

import cardiorec
from cardiorec.core.arrays import Floats
from cardiorec.core.blocks import Shelf
from cardiorec.core.findings import Cycles
from cardiorec.ecg.detection.beats import DetectedBeats, find_beats
from cardiorec.ecg.detection.slope import take_slope
from cardiorec.ecg.groups import group_beats
from cardiorec.ecg.labelling import labels
from cardiorec.ecg.labelling.beat_shapes import outline_beats
from cardiorec.ecg.labelling.labels import ARTIFACT, CONDUCTED, VENTRICULAR
from cardiorec.ecg.labelling.network import Network

FOLDS = 5
LEADS = {"both leads": [1, 2], "first lead": [1], "second lead": [2]}
# Early beats are labelled N in these rhythms, and in these records, which are irregular but not marked so.
IRREGULAR_RHYTHMS, IRREGULAR_RECORDS = ("AFIB", "AFL"), ("804", "867", "893")
# Hidden units, weight decay, and the noise added to standardised inputs. Chosen by cross-validation.
SETTINGS = {"origin": (24, 1.5e-3, 0.3), "early": (12, 1e-3, 0.15)}


def beat_examples(record: Record, found: Sequence[DetectedBeats]) -> Iterator[Examples]:
    """Describe the beats from both leads together, and from each alone."""
    slopes = [take_slope(lead, record.fs) for lead in record.leads]
    best = int(np.argmax([(~beats.noisy).sum() * lean for beats, lean in zip(found, (1.02, 1), strict=True)]))
    for beats, used in ((found[best], slopes), (found[0], slopes[:1]), (found[1], slopes[1:])):
        if len(beats.peaks) < 20:
            continue
        time_s = beats.peaks / record.fs
        measured_s = Cycles.between_breaks(time_s, beats.unreadable / record.fs).interval_s
        timed, interval_s = np.isfinite(measured_s), labels.without_gaps(measured_s)
        shelf = Shelf()
        outlines = [shelf.put(outline_beats(slope, beats.peaks.astype(np.float64))) for slope in used]
        _, shelved = labels.origin_features(interval_s, np.zeros(len(time_s), bool), outlines)
        features = {name: values[:] for name, values in shelved.items()}
        rhythm = record.rhythm_at(time_s)
        if record.database == "vfdb":  # which marks rhythms only
            is_sinus = np.isin(rhythm, SINUS_RHYTHMS) & (np.abs(features["interval_0"]) < 0.05)
            truth = np.select([rhythm == "VT", is_sinus], ["V", "N"], "ignored")
        else:
            truth = np.where(rhythm == "VFL", "ignored", record.class_at(time_s))

        # Plain sinus beats teach little, so few are taken, each standing for many.
        is_plain = (features["against_long"] > -0.2) & (features["qrs_oddness"] < 1.2)
        share = np.where(truth == "N", np.where(is_plain, 0.08, 0.5), 1)
        taken = (np.random.default_rng(0).random(len(truth)) < share) & (truth != "ignored")
        weights = taken / share * np.where(truth == "N", 0.55, damped(truth)) * len(used)
        weights *= 1 if record.database in ("mitdb", "svdb") else 0.3
        origin = np.select([truth == "V", truth == "Q"], [VENTRICULAR, ARTIFACT], CONDUCTED)
        yield examples("origin", record.person, features, origin, weights)

        if record.database != "vfdb" and record.name not in IRREGULAR_RECORDS:
            other = (origin != CONDUCTED) | (truth == "ignored")
            clear = (
                ~other
                & ~np.isin(rhythm, IRREGULAR_RHYTHMS)
                & ~labels.sustained_runs(interval_s, other, timed)
            )
            early = labels.early_features(interval_s, other, shelved)(slice(0, len(other)))
            yield examples("early", record.person, early, (truth == "S").astype(np.int64), weights * clear)


def write(networks: dict[str, Network]) -> None:
    write_weights(
        labels.NETWORKS_FILE,
        stored(networks),
        holds="Networks of one hidden layer: origin (conducted, ventricular or artifact) and early "
        "(supraventricular or not). Each names its inputs. Each "
        "matrix has a row for each input, then one of biases.",
        fitted_on="PhysioNet's mitdb, svdb, vfdb and nstdb",
        written_by="tools/fit/fit_labels.py",
    )


def analysed(path: Path, leads: list[int]) -> tuple[Floats, NDArray[np.str_]]:
    beats = cardiorec.analyze(cardiorec.read(path, ecg=leads)).tables.get("ecg_beats", {})
    return np.asarray(beats.get("time_s", [])), np.asarray(beats.get("label", []))


def by_shape_and_timing(record: Record) -> tuple[Floats, NDArray[np.str_]]:
    """The baseline, on the first lead."""
    peaks = find_beats(record.leads[0], record.fs).peaks
    groups = group_beats(record.leads[0], record.fs, peaks)
    return peaks / record.fs, np.select([~groups.ordinary, groups.premature], ["V", "S"], "N")


def tally(record: Record, time_s: Floats, label: NDArray[np.str_]) -> Counter[str]:
    """Count one record's part of the scores, as tools/score_analysis.py defines them."""
    counts, truth = Counter[str](), record.class_at(time_s)
    for kind in "SV":
        counts[f"{record.database}_{kind}_f1"] = 2 * int(((label == kind) & (truth == kind)).sum())
        given = int(((label == kind) & (truth != "ignored")).sum())
        counts[f"{record.database}_{kind}_f1 of"] = given + int((record.beat_class == kind).sum())
    return counts


def held_out(records: Sequence[Record], given: Sequence[Examples]) -> Iterator[Record]:
    """Yield each scored record while the networks in use are ones that have not seen its person."""
    people = list(dict.fromkeys(one.person for one in given))
    for fold in range(FOLDS):
        unseen = set(people[fold::FOLDS])
        seen = [one for one in given if one.person not in unseen]
        labels.networks().update({name: fit(name, seen, *SETTINGS[name]) for name in SETTINGS})
        yield from (one for one in records if one.person in unseen and one.database in ("mitdb", "svdb"))


def cross_validate(records: Sequence[Record], given: Sequence[Examples], data: Path) -> None:
    totals = {way: Counter[str]() for way in (*LEADS, "baseline")}
    for record in held_out(records, given):
        path = data / record.database / f"{record.name}.hea"
        for way, leads in LEADS.items():
            totals[way].update(tally(record, *analysed(path, leads)))
        totals["baseline"].update(tally(record, *by_shape_and_timing(record)))
    for way, total in totals.items():
        names = sorted(name.removesuffix(" of") for name in total if name.endswith(" of"))
        print(
            f"{way}:", json.dumps({name: round(100 * total[name] / total[f"{name} of"], 1) for name in names})
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--cross-validate", action="store_true")
    options = parser.parse_args()
    records = list(read_records(options.data))
    given: list[Examples] = []
    for record in records:
        if len(record.beat_s) or len(record.change_s):
            given += beat_examples(record, [find_beats(lead, record.fs) for lead in record.leads])
    if options.cross_validate:
        cross_validate(records, given, options.data)
    else:
        write({name: fit(name, given, *SETTINGS[name]) for name in SETTINGS})


if __name__ == "__main__":
    main()

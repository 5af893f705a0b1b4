"""Labelling beats N, S, V or Q from their outlines and timing.

One small network tells ventricular beats and artifacts from conducted ones. Another tells which of the
conducted ones are supraventricular. `tools/fit/fit_labels.py` fits them. Rules cover what is too rare in the
labelled recordings to be learnt.

1. Outlines. 64 values of each beat are kept for each lead (128 bytes): the slope of the QRS complex, the P
   wave, and the whole beat. They, and the features that follow, are kept on a shelf and worked on in pieces.
   Each piece reads as far as its features reach, so no piece's edge changes a label.
2. Families are beats whose QRS complexes correlate over all leads. The conducted family at each time is the
   one that is narrow, on time, not in a swinging waveform, and fills most time, nearby and overall.
3. V or not. Each beat is compared with the mean of 40 conducted beats around it, and clean leads weigh most.
   A network of 24 units weighs shape, width, P wave and timing, and the beat's family has 40% of the say. A
   family that follows the usual P wave on time is conducted however wide.
4. S or not. A network of 12 units weighs timing and the P wave. A row of S beats must open with a step in the
   interval. Three rules add what is too rare to learn: steady runs over 100 bpm that start and stop abruptly,
   long bigeminy that is only a little early, and bursts with another P wave between slow sinus beats.
5. Paced families show a sharp spike out of a quiet trace, and then a slow wave.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, Indexes, Labels, Mask, true_runs
from cardiorec.core.blocks import Shelf, Shelved, in_pieces, map_pieces, widened
from cardiorec.core.irregular import alternating, dropped_in_pattern
from cardiorec.core.running import running_quantile
from cardiorec.ecg.groups import premature_beats
from cardiorec.ecg.labelling.beat_shapes import NO_FAMILY, Features, family_means, sort_shapes
from cardiorec.ecg.labelling.network import Network, read_networks

ShelvedFeatures = Mapping[str, Shelved]

NETWORKS_FILE = Path("ecg/assets/labels.json")
CONDUCTED, VENTRICULAR, ARTIFACT = range(3)  # the classes of the network named "origin"

# Tuned on the MIT-BIH Arrhythmia and Supraventricular databases.
_ABRUPT = 0.14  # the change in the logarithm of the interval that ends a run of like intervals
_FAMILY_WEIGHT = 0.4  # the share of a beat's log-odds of being ventricular that its family decides
_SURE_ODDS = 6.0  # the most that one beat adds to those
_SURE_IN_NOISE = 0.9  # the chance that a beat in heavy noise needs to be called S or V
_LEAST_STEP = 0.94  # of the last interval: the first of a row of S beats comes sooner
_ARTIFACT_REACH = 3  # peaks on either side
_SAME_P_WAVE = 0.75  # a family whose P waves correlate this well with the usual one, and that is on time,
_ON_TIME = 0.03  # within this share of the usual interval, is conducted however wide it is
_FEWEST_CONDUCTED = 10  # beats in such a family
_BURST_SHARE = 0.6  # of the long intervals nearby: beats this much faster, with another P wave, are ectopic
_BURST_P_ODDNESS = 0.5  # the logarithm of that wave's misfit, over the misfit of the slow beats
_BURST_P_NOISE = -0.5  # the logarithm of the slow beats' misfit, over their P wave: it must be clear
# Second-degree block, by physiology:
_DOUBLE = 2.1  # the most that a dropped beat lengthens an interval, with a margin for breathing
_FASTEST_BLOCKED_S = 0.5
_MOST_IN_GROUP = 8  # intervals from one dropped beat to the next
_RUN_STEP = 1.3  # a sustained run starts with a change of rate this large, within three beats,
_RUN_END_STEP = _RUN_STEP**0.5  # and stops with one that undoes at least half of it
_RUN_SLOWEST_S = 0.6  # by convention, a tachycardia is over 100 bpm
_RUN_UNREST = 0.04  # its median change between intervals is less than this share
_RUN_WIDENING = 0.45  # the logarithm of the ratio of widths: 140 ms against 90 ms
_RUN_FEWEST_BEATS = 8  # the network finds the shorter runs


@cache
def networks() -> dict[str, Network]:
    """Return the fitted networks that are stored with the package, by name."""
    return read_networks(NETWORKS_FILE)


def label_beats(
    interval_s: Floats, noisy: Mask, swinging: Mask, outlines: Sequence[Shelved]
) -> tuple[Labels, Indexes]:
    """Return each beat's label and its family. Families are numbered from 1, the largest first."""
    timed, interval_s = np.isfinite(interval_s), without_gaps(interval_s)
    family, features = origin_features(interval_s, swinging, outlines)
    kind = _origins(family, features, noisy)
    other = kind != CONDUCTED
    chance = _chances("early", early_features(interval_s, other, features), len(other))[1]
    early = chance > np.where(noisy, _SURE_IN_NOISE, 0.5)
    early |= other | (_bursts(interval_s, other, features) & ~noisy)
    # The rate may change unseen in a gap, so no step is taken across one.
    early = _starting_abruptly(early, other, np.where(timed, interval_s, np.nan))
    conducted_s = np.where(timed & ~other, interval_s, np.nan)
    early &= ~_between_dropped_beats(conducted_s)
    early |= (sustained_runs(interval_s, other, timed) | alternating(conducted_s)) & ~noisy
    label = np.array(["N", "V", "Q", "S"])[np.where(early & timed & ~other, 3, kind)]
    label[_wide_runs(label, features["width"][:])] = "V"

    counts = np.bincount(family)
    counts[NO_FAMILY] = len(family) + 1
    return label, np.argsort(np.argsort(-counts, kind="stable"))[family]


def _chances(name: str, features_of: Callable[[slice], Features], beat_count: int) -> NDArray[Any]:
    """Return a row for each of a network's classes."""
    network = networks()[name]
    return in_pieces(lambda rows: network.chances(features_of(rows)).T, beat_count).T


def _origins(family: Indexes, features: ShelvedFeatures, noisy: Mask) -> NDArray[np.uint8]:
    """Tell whether each beat is CONDUCTED, VENTRICULAR or an ARTIFACT."""
    origin = _chances("origin", lambda rows: {name: one[rows] for name, one in features.items()}, len(family))
    odds = np.clip(np.log(origin[VENTRICULAR] / origin[CONDUCTED]), -_SURE_ODDS, _SURE_ODDS)
    odds += _FAMILY_WEIGHT * (family_means(family, odds) - odds)
    kind = np.where(odds > 0, VENTRICULAR, CONDUCTED).astype(np.uint8)
    kind[origin.argmax(axis=0) == ARTIFACT] = ARTIFACT
    kind[_follows_usual_p_wave(family, features)] = CONDUCTED
    kind[noisy & (kind == VENTRICULAR) & (origin[VENTRICULAR] < _SURE_IN_NOISE)] = ARTIFACT
    return kind


def mostly_artifacts(label: Labels, noisy: Mask) -> Mask:
    """Tell where most peaks are in heavy noise and like no beat, so that they give no rate."""
    return running_quantile((label == "Q") & noisy, _ARTIFACT_REACH) > 0


def without_gaps(interval_s: Floats) -> Floats:
    """Put the usual interval where there is none, so that a beat after a gap is neither early nor late."""
    known = np.isfinite(interval_s)
    if not known.any():
        return np.ones(len(interval_s))
    usual_s = running_quantile(interval_s[known], 4)[np.maximum(np.cumsum(known) - 1, 0)]
    return np.where(known, interval_s, usual_s)


def _shifted(values: NDArray[Any], lag: int) -> NDArray[Any]:
    """Return the value `lag` beats after each, repeating those at the ends."""
    return values.take(np.arange(lag, len(values) + lag), mode="clip")


def _pair_logs(interval_s: Floats) -> Floats:
    """Return the logarithm of each interval's mean with the next: an early beat and its pause cancel."""
    return np.asarray(np.log((interval_s + _shifted(interval_s, 1)) / 2))


def _slow_median(values: Floats, stride: int, reach: int) -> Floats:
    return running_quantile(values[::stride], reach).repeat(stride)[: len(values)]


def _run_edges(logs: Floats) -> Indexes:
    """Return where each run of like intervals starts, and where the last stops. A run has any length."""
    return np.append(np.flatnonzero(np.abs(np.diff(logs, prepend=np.inf)) > _ABRUPT), len(logs))


def _runs_holding(edges: Indexes, rows: slice) -> tuple[Indexes, Indexes]:
    """Return where the run that holds each of these beats starts, and where it stops."""
    run = np.searchsorted(edges, np.arange(*rows.indices(edges[-1])), side="right")
    return edges[run - 1], edges[run]


# The networks' inputs. Intervals are compared by their logarithms, so that the rules hold at any rate.
# Reaches are in beats on either side, and scales only bring an input near the range that a network learns.
# Those of the slow medians are the longest, and so give the margins of a piece.
_ORIGIN_STRIDE, _ORIGIN_REACH = 3, 40
_EARLY_STRIDE, _EARLY_REACH = 5, 30


def origin_features(
    interval_s: Floats, swinging: Mask, outlines: Sequence[Shelved]
) -> tuple[Indexes, ShelvedFeatures]:
    """Return each beat's family, and what tells whether it began in the ventricles."""
    shapes = sort_shapes(outlines, interval_s, premature_beats(np.cumsum(interval_s)), swinging)
    timing_of, shelf = _timing_features(interval_s), Shelf()

    def put(values: NDArray[Any]) -> Shelved:
        return shelf.put(values.astype(np.float32))

    def describe(rows: slice) -> ShelvedFeatures:
        return {name: put(values) for name, values in (shapes.features(rows) | timing_of(rows)).items()}

    pieces = map_pieces(describe, len(interval_s))
    features = {name: Shelved.joined(piece[name] for piece in pieces) for name in pieces[0]}
    for name in ("interval_0", "interval_1", "widening", "p_likeness", "whole_oddness", "qrs_oddness"):
        features[f"family_{name}"] = put(family_means(shapes.family, features[name][:]))
    return shapes.family, features


def _timing_features(interval_s: Floats) -> Callable[[slice], Features]:
    all_logs = np.log(interval_s)
    edges = _run_edges(all_logs)

    def step_at(beats: Indexes) -> Floats:
        return all_logs.take(beats, mode="clip") - all_logs.take(beats - 1, mode="clip")

    def of_piece(rows: slice) -> Features:
        near, own = widened(rows, _ORIGIN_STRIDE * (_ORIGIN_REACH + 1), _ORIGIN_STRIDE)
        logs, usual = all_logs[near], running_quantile(_pair_logs(interval_s[near]), 5)
        step, (start, stop) = logs - _shifted(logs, -1), _runs_holding(edges, near)
        ratios = {f"interval_{lag}": _shifted(logs, lag) - usual for lag in (-2, -1, 0, 1, 2)} | {
            "usual": usual,
            "against_slow": logs - _slow_median(logs, _ORIGIN_STRIDE, _ORIGIN_REACH),
            "against_long": logs - running_quantile(logs, 12, 0.85),
            "run_onset": step_at(start),
            "run_end": step_at(stop),
        }
        features = {name: np.clip(values, -1.2, 1.2) for name, values in ratios.items()} | {
            "step": np.tanh(5 * step),
            "next_step": np.tanh(5 * _shifted(step, 1)),
            "unrest": np.log(running_quantile(np.abs(step), 12) + 0.01),
            "run_length": np.log(stop - start),
        }
        return {name: values[own] for name, values in features.items()}

    return of_piece


def _between_conducted(other: Mask) -> Mask:
    """Tell which intervals have a conducted beat at both ends. Where none has, all must serve."""
    between = ~other & ~_shifted(other, -1)
    return np.asarray(between if between.any() else ~between)


def early_features(interval_s: Floats, other: Mask, shapes: ShelvedFeatures) -> Callable[[slice], Features]:
    """Return what gives, for some rows, the features that tell a supraventricular beat from a sinus one.

    `other` marks the beats of neither kind. Reaches count only the intervals between the rest.
    """
    between = np.flatnonzero(_between_conducted(other))
    all_logs = np.log(interval_s[between])
    edges = _run_edges(all_logs)
    p_sums = np.append(0, np.cumsum(shapes["p_oddness"][:][between], dtype=np.float64))
    taken = ("p_oddness", "p_likeness", "p_noise", "p_like_last", "p_like_next", "qrs_oddness", "noise")

    def of_piece(rows: slice) -> Features:
        beats, kept = widened(rows, 1)
        own, p_oddness = np.log(interval_s[beats]), shapes["p_oddness"][beats]
        at = np.maximum(np.searchsorted(between, np.arange(*beats.indices(len(other))), side="right") - 1, 0)
        near = widened(slice(at[0], at[-1] + 1), _EARLY_STRIDE * (_EARLY_REACH + 1), _EARLY_STRIDE)[0]
        at -= near.start
        logs, pairs = all_logs[near], _pair_logs(interval_s[between[near]])
        medians, (start, stop) = running_quantile(logs, 3), _runs_holding(edges, near)
        references = {f"interval_{lag}": _shifted(logs, lag) for lag in (-2, -1, 1, 2)} | {
            "pairs": running_quantile(pairs, 5),
            "before": _shifted(medians, -4),
            "after": _shifted(medians, 4),
            "median": running_quantile(logs, 15),
            "long": running_quantile(logs, 12, 0.8),
            "short": running_quantile(logs, 12, 0.25),
            "slow": _slow_median(pairs, _EARLY_STRIDE, _EARLY_REACH),
            "before_run": all_logs.take(start - 1, mode="clip"),
            "after_run": all_logs.take(stop, mode="clip"),
        }
        spread = running_quantile(np.abs(logs - references["interval_-1"]), 30, 0.3)[at] + 0.01
        features = {
            **{f"against_{name}": np.tanh(3 * (own - values[at])) for name, values in references.items()},
            **{name: shapes[name][beats] for name in taken},
            "interval": np.clip(own, -1, 0.2),
            "next_step": np.tanh(3 * (_shifted(own, 1) - own)),
            "spread": np.log(np.minimum(spread, 0.06)),
            "step_in_spreads": np.tanh((own - references["interval_-1"][at]) / spread / 8),
            "earliness_in_spreads": np.tanh((own - references["pairs"][at]) / spread / 8),
            "after_other": _shifted(other[beats], -1),
            "before_other": _shifted(other[beats], 1),
            "run_shortness": 1 / np.sqrt(stop - start)[at],
            "run_p_oddness": ((p_sums[stop] - p_sums[start]) / (stop - start))[at],
            "last_p_oddness": _shifted(p_oddness, -1),
            "next_p_oddness": _shifted(p_oddness, 1),
        }
        return {name: values[kept] for name, values in features.items()}

    return of_piece


def _follows_usual_p_wave(family: Indexes, features: ShelvedFeatures) -> Mask:
    """Find the families that the sinus node drives, as when a bundle branch blocks at times."""
    return np.asarray(
        (family != NO_FAMILY)
        & (np.bincount(family) >= _FEWEST_CONDUCTED)[family]
        & (features["family_p_likeness"][:] > _SAME_P_WAVE)
        & (np.abs(features["family_interval_0"][:]) < _ON_TIME)
        & (features["interval_0"][:] > -_ABRUPT)
        & (features["p_likeness"][:] > _SAME_P_WAVE)
    )


def _starting_abruptly(ectopic: Mask, other: Mask, interval_s: Floats) -> Mask:
    """Keep the runs of ectopic beats that open with a step. A sprint shortens the interval by degrees."""
    opens = ectopic & (other | (interval_s < _LEAST_STEP * _shifted(interval_s, -1)))
    beats = np.arange(len(ectopic))
    last_opening, last_sinus = (np.maximum.accumulate(np.where(one, beats, -1)) for one in (opens, ~ectopic))
    return np.asarray(last_opening > last_sinus)


def _bursts(interval_s: Floats, other: Mask, features: ShelvedFeatures) -> Mask:
    """Find ectopic beats that outnumber the slow sinus beats between them.

    A heart that drops beats has the same timing, but one P wave throughout.
    """
    between = _between_conducted(other)
    bursts = np.zeros(len(other), bool)
    bursts[between] = interval_s[between] < _BURST_SHARE * running_quantile(interval_s[between], 20, 0.9)
    bursts[bursts] = (running_quantile(features["p_oddness"][:][bursts], 5) > _BURST_P_ODDNESS) & (
        features["p_noise"][:][bursts] < _BURST_P_NOISE
    )
    return bursts


def _wide_runs(label: Labels, width: Floats) -> Mask:
    """Find the runs of S beats that are far wider than the sinus beats beside them.

    A long tachycardia becomes the shape that its own beats are compared with. A wide one counts as
    ventricular, as it does in the clinic, though a bundle branch that blocks can look the same.
    """
    wide, sinus, runs = np.zeros(len(label), bool), np.flatnonzero(label == "N"), true_runs(label == "S")
    for first, stop in runs[np.diff(runs)[:, 0] >= _RUN_FEWEST_BEATS]:
        at = int(np.searchsorted(sinus, first))
        sides = sinus[max(at - _RUN_FEWEST_BEATS, 0) : at], sinus[at : at + _RUN_FEWEST_BEATS]
        usual = min((np.median(width[side]) for side in sides if len(side) > 2), default=np.inf)
        wide[first:stop] = np.median(width[first:stop]) - usual > _RUN_WIDENING
    return wide


def _between_dropped_beats(interval_s: Floats) -> Mask:
    """Find the conducted beats of a block, which look early beside the long intervals of its dropped beats.

    A single one between long intervals cannot be told from bigeminy, and fast ones may be an atrial run.
    """
    inside, ends = np.zeros(len(interval_s), bool), np.flatnonzero(dropped_in_pattern(interval_s))
    for first, stop in pairwise(ends.tolist()):
        shortest_s = interval_s[first + 1 : stop].min(initial=np.inf)
        if 2 < stop - first <= _MOST_IN_GROUP and shortest_s > max(
            _FASTEST_BLOCKED_S, interval_s[stop] / _DOUBLE
        ):
            inside[max(2 * first - stop, 0) : 2 * stop - first] = True  # with the group on either side
    return inside


def sustained_runs(interval_s: Floats, other: Mask, timed: Mask) -> Mask:
    """Find steady tachycardias that start and stop at once. The sinus node changes its rate by degrees.

    `timed` marks the beats whose intervals were measured, among which the start must lie.
    """
    beats, inside = np.flatnonzero(_between_conducted(other)), np.zeros(len(other), bool)
    level_s = running_quantile(interval_s[beats], 3)
    slowing = _shifted(level_s, 1) / _shifted(level_s, -2)
    stop = 0
    for start, last in true_runs((slowing < 1 / _RUN_STEP) & (level_s < _RUN_SLOWEST_S)):
        if start < stop or not timed[beats[max(start - 3, 0)] : beats[last - 1] + 1].all():
            continue
        stop = _run_stop(level_s, slowing, last)
        run = beats[start:stop]
        if len(run) < _RUN_FEWEST_BEATS or (stop < len(beats) and slowing[stop] < _RUN_END_STEP):
            stop = last
        elif np.median(np.abs(np.diff(np.log(interval_s[run])))) < _RUN_UNREST:
            inside[run[0] : run[-1] + 1] = True
    return inside


def _run_stop(level_s: Floats, slowing: Floats, first: int) -> int:
    """Find the end of a tachycardia that holds the beat before `first`, reading little more than it."""
    opening_s, count = level_s[first - 1], _RUN_FEWEST_BEATS
    while first < len(level_s):
        after_s, step = level_s[first : first + count], slowing[first : first + count]
        slower = after_s > min(_RUN_STEP * opening_s, 1.1 * _RUN_SLOWEST_S)
        # The sinus node often comes back faster than it left, so a smaller step ends a run.
        slower |= (after_s > _RUN_END_STEP * opening_s) & (step >= _RUN_END_STEP)
        if slower.any():
            return first + int(slower.argmax())
        first, count = first + count, 4 * count
    return len(level_s)


# Pacing. Tuned on MIT-BIH and the Lobachevsky University database. Sizes are shares of the beat's height.
PACING_REACH_S = (-0.26, 0.22)  # of the samples around an R peak that `are_paced` takes
_LOWEST_PACING_RATE_HZ = 200  # below this rate a narrow QRS is as sharp as a spike
_QUIET_BEFORE_SPIKE = 0.07  # from 80 to 20 ms before it
_BEND_AFTER_SPIKE = 0.4  # of the spike's own bend, from 25 ms after it
_WAVE_AFTER_SPIKE = 0.3  # from 60 ms after it, when a conducted complex is nearly over


def are_paced(beats: Floats, fs: float) -> bool:
    """Tell whether rows of samples show a pacemaker: a sharp spike out of a quiet trace, then a slow wave."""
    if fs < _LOWEST_PACING_RATE_HZ or len(beats) < 3:
        return False
    lag = max(1, round(0.0025 * fs))
    bends = np.pad(
        np.abs(beats[:, 2 * lag :] + beats[:, : -2 * lag] - 2 * beats[:, lag:-lag]), ((0, 0), (lag, lag))
    )
    first, stop = (round((edge_s - PACING_REACH_S[0]) * fs) for edge_s in (-0.18, 0.02))
    spikes = first + bends[:, first:stop].argmax(axis=1, keepdims=True)

    def around(rows: Floats, start_s: float, stop_s: float) -> Floats:
        columns = spikes + np.arange(round(start_s * fs), round(stop_s * fs))
        return np.take_along_axis(rows, columns.clip(0, rows.shape[1] - 1), axis=1)

    height = np.ptp(around(beats, -0.02, 0.2), axis=1)
    signs = (
        np.ptp(around(beats, -0.08, -0.02), axis=1) < _QUIET_BEFORE_SPIKE * height,
        around(bends, 0.025, 0.2).max(axis=1) < _BEND_AFTER_SPIKE * bends[:, first:stop].max(axis=1),
        np.ptp(around(beats, 0.06, 0.2), axis=1) > _WAVE_AFTER_SPIKE * height,
    )
    return all(sign.mean() > 0.5 for sign in signs)

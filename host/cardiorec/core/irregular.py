"""Finding rhythm that is irregular as in atrial fibrillation, from timing, and P waves where there is an ECG.

Ectopic beats and deep breathing make intervals uneven too, but in patterns that repeat. A small network
weighs cues of such patterns around each beat. `tools/fit/fit_irregular.py` fits it.

Each interval gets 24 cues: changes at several lags, how closely its pattern recurs within ten beats, and the
local autocorrelation. A network of 1,200 weights averages them over 11, 33 and 97 beats, and gives log-odds.
It learns from labelled intervals, with generated sinus arrhythmia, early beats and detector faults added.

With an ECG, a logistic regression adds the odds without beats of another shape, their share, the noise, and
the P wave's prominence: the height of the averaged bump before the QRS over its scatter, in the lead that
gave the beats. It also reads the share of intervals that repeat the last within 3%, and whether the average
cycle has a P wave. Past two hours only some stretches have such a cycle, and a second regression judges the
rest.

The likeliest path through the odds gives the episodes. One lasts 30 s, or half of a shorter recording, and
most of its intervals must change by 1%. It is cut at a gap of over 30 s, so its parts may be shorter. In a
pulse, pulses of the usual shape must fill nine tenths of it, with and without 30 s on each side; otherwise it
may be motion, and gets only a warning and no variability.

An episode is dropped if its intervals have an order: that of a block that drops beats in a pattern, of a rate
that drifts in small steps with no visible P wave, or of breathing. That last is, from timing alone, a spell
under four minutes whose intervals change by less than 10%.
"""

from array import array
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from cardiorec.core.arrays import Floats, Mask, true_runs
from cardiorec.core.beat_curve import LONGEST_BEAT_S, SHORTEST_BEAT_S, folded
from cardiorec.core.blocks import in_pieces, map_pieces, widened
from cardiorec.core.native import Singles
from cardiorec.core.running import running_mean, running_median
from cardiorec.core.weights import read_weights

Weights = Mapping[str, Singles]

# Late-coupled bigeminy, by judgement. Steps are changes in the logarithm of the interval.
_LEAST_ALTERNATION = 0.06
_MOST_ALTERNATION = 0.3  # larger steps stand out by themselves, or are a block's dropped beats
_FEWEST_ALTERNATIONS = 16

WEIGHTS_FILE = Path("core/assets/irregular.json")
FEWEST_INTERVALS = 6  # what a ten-second strip has at 45 bpm
REACHES = (5, 16, 48)  # beats on each side over which cues are averaged: for onsets, strips, and certainty
SHORTEST_EPISODE_S = 30.0  # the clinical convention
BLOCK_LONG = 1.35  # a dropped beat's interval over the others; in Wenckebach's block it is under twice
_LONGEST_CYCLE = 7  # intervals from one dropped beat to the next, as in a block of 8 to 7
_FEWEST_CYCLES = 5
_EARLY_BEFORE_PAUSE = 0.8  # of the interval after a long one: a shorter one before it was an early beat

_MATCH_REACH = 10  # beats on each side among which a pattern may repeat
_PERIOD_REACH = 16  # beats on each side: several breaths
_LONGEST_LAG = 5  # beats: half of a slow breath
_ECG_REACH = 24  # beats on each side: all of a 30 s strip
_TIMING_NOISE = 0.01  # of an interval: about one sample at 128 Hz
_LEAST_STEP = 0.01  # median change between intervals; a steadier rhythm is regular, with P waves or without
_REPEAT_STEP = 0.03  # a smaller change counts as none: sinus beats between early ones make many such
_FORETOLD_SHARE = 0.85  # of the variance of the intervals' changes; it is a third for random intervals
_DRIFT_CORRELATION = 0.6  # no strip of fibrillation in the 2017 Challenge's set reaches it
_FEWEST_DROPPED = 3  # beats, to show a block
_BLOCK_GAP = 1.28  # its shortest long intervals over its longest short ones; fibrillation leaves no gap
_REPEATING_SHARE = 0.9  # of the cycles from one dropped beat to the next have the same length
_SLOWEST_FLUTTER_S = 0.65  # the short intervals of such strips in the 2017 Challenge's set are under this
# A young heart's sinus rhythm can be a little uneven for a minute or two. Brief fibrillation is more so.
_BRIEF_S, _SLIGHT_STEP = 240.0, 0.1
_HAIR_S = 1e-6  # puts an episode's last beat inside it
_EDGE_STEP = 0.08  # three smaller changes in a row show that an episode is over
_EDGE_REACH = 12  # beats by which an end may move
_LONGEST_GAP_S = 30.0  # with no beats inside an episode
# Tuned by cross-validation, in log-odds:
_MOST_PER_BEAT = 4.0
_CHANGE_COST = 30.0  # of starting or ending an episode
# Places in `timing_cues` that the ECG's model reads too: the rate, the pause that makes up for an early
# beat, and the nearness and density of repeated pairs.
_SHARED_CUES = [0, 7, 9, 12]


@dataclass(frozen=True, eq=False)
class EcgEvidence:
    """What the ECG adds to timing, for each beat."""

    p_prominence: Floats | Singles  # the logarithm of the P wave's height over its scatter
    roughness: Floats | Singles  # the logarithm of the noise before the QRS over the QRS's height
    usual_shape: Mask


def find_irregular(
    time_s: Floats,
    interval_s: Floats,
    ecg: EcgEvidence | None = None,
    p_marked: Floats | None = None,
    weights: Weights | None = None,
) -> Floats:
    """Return rows of (start, stop) in seconds. Each interval ends at its time, and NaN is a gap.

    `p_marked` is 1 where a beat's average cycle has a P wave, 0 where it has none, and NaN if it is in none.
    """
    known = beating(interval_s)
    if np.count_nonzero(known) < FEWEST_INTERVALS:
        return np.empty((0, 2))
    weights = weights or _fitted_weights()
    if ecg is None:
        odds = timing_odds(interval_s[known], weights)[0]
    else:
        cues_of = ecg_cues(interval_s, ecg, p_marked, weights)
        odds = in_pieces(lambda rows: _ecg_odds(cues_of(rows), weights), int(known.sum()))
        del cues_of
    time_s, beats_s = time_s[known], interval_s[known]
    spans_s = episodes_s(time_s, beats_s, odds)
    parts_s = (beats_s[first:stop] for first, stop in np.searchsorted(time_s, spans_s + _HAIR_S / 2))
    if ecg is None:
        brief_s = min(_BRIEF_S, float(beats_s.sum()) / 2)
        is_orderly = [
            _drops_beats(one) or (one.sum() < brief_s and _step(one) < _SLIGHT_STEP) for one in parts_s
        ]
    else:  # missing P waves weigh heavily, but a lead can hide them, and a junctional rhythm has none
        is_orderly = [_drops_beats(one) or _settles(one) or _sways_smoothly(one) for one in parts_s]
    return np.delete(spans_s, np.array(is_orderly, bool), axis=0)


def _ecg_odds(cues: Singles, weights: Weights) -> Singles:
    with_marks = cues @ weights["marked"] + weights["marked_bias"]
    return np.where(np.isnan(with_marks), cues[:, :-1] @ weights["ecg"] + weights["ecg_bias"], with_marks)


def _step(interval_s: Floats) -> float:
    """The median change from one interval to the next, as a share."""
    return float(np.median(np.abs(np.diff(np.log(interval_s))))) if len(interval_s) > 1 else np.inf


def _drops_beats(interval_s: Floats) -> bool:
    """A block makes two kinds of interval, short and long, and each is much like the last of its kind."""
    is_long = interval_s > BLOCK_LONG * np.quantile(interval_s, 0.25)
    long_s, short_s = interval_s[is_long], interval_s[~is_long]
    if len(long_s) < max(_FEWEST_DROPPED, len(interval_s) / 10):
        return False
    are_apart = np.quantile(long_s, 0.1) > _BLOCK_GAP * np.quantile(short_s, 0.9)
    are_alike = max(_step(long_s), _step(short_s)) < _EDGE_STEP
    # Flutter's changing conduction looks the same, but is faster, and is irregular unless it repeats.
    cycles = np.diff(np.flatnonzero(is_long))
    repeats = np.mean(cycles == np.median(cycles)) >= _REPEATING_SHARE
    return bool(are_apart and are_alike and (repeats or np.median(short_s) > _SLOWEST_FLUTTER_S))


def _settles(interval_s: Floats) -> bool:
    """A rate that drifts moves in small steps, and keeps each interval's rank near that of the last."""
    if len(interval_s) < 2 * FEWEST_INTERVALS or _step(interval_s) >= _EDGE_STEP:
        return False
    rank = np.argsort(np.argsort(interval_s)) - (len(interval_s) - 1) / 2
    return bool(rank[1:] @ rank[:-1] > _DRIFT_CORRELATION * (rank @ rank))


def _sways_smoothly(interval_s: Floats) -> bool:
    """In a swing with breathing, each change of interval follows from the two before it."""
    changes = np.diff(np.log(interval_s))
    if len(changes) < 2 * FEWEST_INTERVALS:
        return False
    before = np.column_stack([changes[:-2], changes[1:-1]])
    left = changes[2:] - before @ np.linalg.lstsq(before, changes[2:])[0]
    alternates = changes[:-1] @ changes[1:] < -(changes @ changes) / 2  # a swing of under three beats
    return not alternates and bool(left @ left < (1 - _FORETOLD_SHARE) * (changes[2:] @ changes[2:]))


def dropped_in_pattern(interval_s: Floats) -> Mask:
    """Tell which long intervals come every few beats, cycle after cycle, as in a second-degree block."""
    padded_s = np.pad(interval_s, 1, constant_values=np.nan)
    before_s, after_s = padded_s[:-2], padded_s[2:]
    makes_up = before_s < _EARLY_BEFORE_PAUSE * after_s
    places = np.flatnonzero((interval_s > BLOCK_LONG * np.fmax(before_s, after_s)) & ~makes_up)
    cycles, dropped = np.diff(places), np.zeros(len(interval_s), bool)
    repeats = (cycles[1:] <= _LONGEST_CYCLE) & (np.abs(np.diff(cycles)) <= 1)
    for first, stop in true_runs(repeats, _FEWEST_CYCLES - 1):
        dropped[places[first : stop + 2]] = True
    return dropped


def alternating(interval_s: Floats) -> Mask:
    """Find the early beats of a bigeminy that is coupled too late for any one of them to stand out.

    Breathing can lock to every second beat too, but not for long, and not with so even a step.
    """
    step = np.diff(np.log(interval_s), prepend=np.nan)
    size, last = np.abs(step), np.append(np.nan, step)[:-1]
    undoes = (size > _LEAST_ALTERNATION) & (size < _MOST_ALTERNATION) & (np.abs(step + last) < size / 2)
    early = np.zeros(len(step), bool)
    for first, stop in true_runs(undoes, _FEWEST_ALTERNATIONS).tolist():
        early[first - 1 : stop] = step[first - 1 : stop] < 0
    return early


def beating(interval_s: Floats) -> Mask:
    """Tell which intervals are of a length that one heartbeat can have."""
    return (interval_s >= SHORTEST_BEAT_S) & (interval_s <= LONGEST_BEAT_S)


def timing_cues(interval_s: Floats) -> Singles:
    """One row for each interval. All but the first cue compare logarithms, so hold at any rate."""
    count, margin = len(interval_s), _MATCH_REACH + 1
    level = np.log(interval_s).astype(np.float32)
    padded = level[folded(-margin, count + margin, count)]
    change = {lag: padded[margin + lag :][:count] - level for lag in range(-4, 4)}
    offset = level - running_median(level, 5).astype(np.float32)

    # How near other beats come to this interval, to this one with the last, and to those with the next.
    nearest, density = np.ones((3, count), np.float32), np.zeros((2, count), np.float32)
    for lag in (*range(-_MATCH_REACH, 0), *range(1, _MATCH_REACH + 1)):
        apart = np.abs(padded[margin - 1 :][: count + 2] - padded[margin - 1 + lag :][: count + 2])
        apart[: max(0, 1 - lag)] = apart[max(0, count + 1 - lag) :] = 1  # the mirror image is no repeat
        pair = np.maximum(apart[1:-1], apart[:-2])
        for row, distance in zip(nearest, (apart[1:-1], pair, np.maximum(pair, apart[2:])), strict=True):
            np.minimum(row, distance, out=row)
        density[0] += 1 / (1 + np.square(apart[1:-1] / 0.02))
        density[1] += 1 / (1 + np.square(pair / 0.04))

    # The scales only bring each cue near the range in which the network learns well.
    step, next_step = -change[-1], change[1]
    sizes = [
        *(change[-lag] for lag in (1, 2, 3, 4)),
        offset,
        next_step - step,  # small in the smooth swings of breathing
        offset + next_step / 2,  # small where a pause makes up for an early beat
        *nearest,
    ]
    cues = [
        level,
        *(np.log(np.abs(size) + _TIMING_NOISE) for size in sizes),
        *np.log(density + 0.3),
        np.tanh(step / 0.05) * np.tanh(next_step / 0.05),
        np.tanh(offset / 0.15),
        *(np.arcsinh(change[lag] / 0.04) for lag in (-3, -2, -1, 1, 2, 3)),
        *_periodicity(level),
    ]
    return np.array(cues, np.float32).T


def _periodicity(level: Singles) -> list[Singles]:
    """The local autocorrelation at lags 1 and 2, and its size over all lags. Fibrillation has none."""
    swing = level - running_mean(level, _MATCH_REACH)
    products = np.zeros((len(level), _LONGEST_LAG + 1), np.float32)
    for lag in range(min(_LONGEST_LAG + 1, len(level))):
        products[lag // 2 : len(level) - lag + lag // 2, lag] = swing[lag:] * swing[: len(level) - lag]
    means = running_mean(products, _PERIOD_REACH)
    correlation = means[:, 1:] / (means[:, :1] + (_TIMING_NOISE / 2) ** 2)
    return [correlation[:, 0], correlation[:, 1], np.sqrt(np.square(correlation).sum(axis=1))]


def timing_odds(interval_s: Floats, weights: Weights) -> tuple[Singles, Singles]:
    """Return each interval's log-odds of fibrillation, and the cues that the ECG's model reads too."""
    margin = max(REACHES) + _PERIOD_REACH + _LONGEST_LAG + _MATCH_REACH

    odds, shared = (
        np.empty(len(interval_s), np.float32),
        np.empty((len(interval_s), len(_SHARED_CUES)), np.float32),
    )

    def weigh(rows: slice) -> None:
        near, own = widened(rows, margin)
        cues = timing_cues(interval_s[near])
        patterns = np.tanh(cues @ weights["pattern"] + weights["pattern_bias"])
        means = np.hstack([running_mean(patterns, reach) for reach in REACHES])
        mixed = np.tanh(means[own] @ weights["mix"] + weights["mix_bias"])
        odds[rows], shared[rows] = (
            (mixed @ weights["odds"] + weights["odds_bias"])[:, 0],
            cues[own, _SHARED_CUES],
        )

    map_pieces(weigh, len(interval_s))
    return odds, shared


def ecg_cues(
    interval_s: Floats, ecg: EcgEvidence, p_marked: Floats | None, weights: Weights
) -> Callable[[slice], Singles]:
    """Return what gives rows of cues, one for each interval of a beating heart.

    The last cue is NaN far from any average cycle.
    """
    known = np.flatnonzero(beating(interval_s))
    usual = np.flatnonzero((ecg.usual_shape & np.roll(ecg.usual_shape, 1))[known])
    odds, cues = timing_odds(interval_s[known], weights)
    usual_odds = odds  # without ventricular beats, which can be as irregular
    if FEWEST_INTERVALS <= len(usual) < len(known):
        found = timing_odds(interval_s[known[usual]], weights)[0]
        usual_odds = np.interp(np.arange(len(known), dtype=np.float64), usual, found).astype(np.float32)

    def of_piece(rows: slice) -> Singles:
        near, own = widened(rows, _ECG_REACH + 1)
        beats = known[near]
        columns = [ecg.p_prominence[beats], ecg.roughness[beats], ~ecg.usual_shape[beats]]
        waves = np.nan_to_num(np.column_stack(columns)).astype(np.float32)
        repeats = np.abs(np.diff(np.log(interval_s[beats]), prepend=np.nan)) < _REPEAT_STEP
        marks = np.full(len(beats), np.nan) if p_marked is None else p_marked[beats]
        averaged = np.column_stack([cues[near], waves, repeats, marks == 1, ~np.isnan(marks)])
        means = running_mean(averaged, _ECG_REACH)[own]
        marked = means[:, -2] / np.where(means[:, -1] > 0, means[:, -1], np.nan)
        return np.column_stack([odds[rows], usual_odds[rows], means[:, :-2], marked])

    return of_piece


def episodes_s(time_s: Floats, interval_s: Floats, odds: Singles) -> Floats:
    """Turn log-odds into rows of (start, stop). A short recording may be one short episode."""
    steps = np.abs(np.diff(np.log(interval_s), prepend=np.log(interval_s[1])))
    uneven = running_mean(steps > _LEAST_STEP, _ECG_REACH) >= 0.5
    inside = _likeliest_states(np.clip(odds, -_MOST_PER_BEAT, np.where(uneven, _MOST_PER_BEAT, -1)))
    start_s = time_s - interval_s
    shortest_s = min(SHORTEST_EPISODE_S, interval_s.sum() / 2)
    for first, stop in true_runs(inside):
        inside[first:stop] = interval_s[first:stop].sum() >= shortest_s
    _widen(inside, steps)
    joined = inside[1:] & inside[:-1] & (start_s[1:] - time_s[:-1] <= _LONGEST_GAP_S)
    opens, closes = inside & ~np.append(False, joined), inside & ~np.append(joined, False)
    return np.column_stack([start_s[opens], time_s[closes] + _HAIR_S])


def _widen(inside: Mask, steps: Floats) -> None:
    """Averaging blurs an episode's ends, so move each out to where the intervals become steady, if near."""
    steady = np.flatnonzero(np.convolve(steps < _EDGE_STEP, np.ones(3))[1:-1] == 3)  # the middle of three
    bounds = np.concatenate([[-2], steady, [len(steps) + 2]])
    for first, stop in true_runs(inside):
        before, after = bounds[np.searchsorted(bounds, first) - 1], bounds[np.searchsorted(bounds, stop)]
        if first - (before + 2) <= _EDGE_REACH:
            inside[before + 2 : first] = True
        if after - 2 - stop <= _EDGE_REACH:
            inside[stop : max(0, after - 2)] = True


def _likeliest_states(odds: Singles) -> Mask:
    """Viterbi's path for two states, which needs only the lead of one over the other."""
    lead, leads = 0.0, array("d")  # a list of floats would take four times the memory
    for one in odds.data:
        lead = one + (
            _CHANGE_COST if lead > _CHANGE_COST else lead if lead > -_CHANGE_COST else -_CHANGE_COST
        )
        leads.append(lead)
    ahead = np.frombuffer(leads)
    decided = np.append(np.flatnonzero(np.abs(ahead[:-1]) > _CHANGE_COST), len(ahead) - 1)
    return np.repeat(ahead[decided] > 0, np.diff(decided, prepend=-1))


@cache
def _fitted_weights() -> Weights:
    stored = read_weights(WEIGHTS_FILE)
    return {name: np.array(values, np.float32) for name, values in stored.items()}

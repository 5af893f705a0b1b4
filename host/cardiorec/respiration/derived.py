"""The breathing rate from what breathing does to the beats: a ridge followed through their spectrograms.

1. Each normal beat gives its interval. The ECG adds the QRS's height, slope and area, and the baseline. The
   pulse adds its height, and its level at the foot and the top.
2. Each series gets a spectrogram, which is weighed against the noise that the series would have anyway.
   Intervals, baselines and the pulse have Mayer waves near 6 a minute, so in them a rate up to 10 counts only
   if its depth stays even for two minutes, as in paced breathing.
3. Where the heart rate climbs, a ridge that a steady cadence or its alias explains is left out.
4. A hidden Markov model follows the ridge through the summed evidence. The confidence is high where the ridge
   has no rival and stands out from noise for a minute.
5. Nothing is given where normal beats fill under 65% of the window (irregular rhythm, ectopic or paced beats,
   noise), where the heart rate is fixed, or above 0.4 of the heart rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.blocks import map_pieces, widened
from cardiorec.core.native import Singles, pointer
from cardiorec.core.threads import return_freed_memory
from cardiorec.respiration.beat_spectra import (
    RATES_PER_MIN,
    BeatGrid,
    deviation_over,
    mean_over,
    window_times_s,
)
from cardiorec.respiration.evidence import WORKING_BPM, Judge, cadence_cells

# Limits with no source named were chosen on BIDMC, ACTES and generated beats: see docs/accuracy.md.

LEAST_CONFIDENCE = 0.85  # for a rate to be given
_RANGE_PER_MIN = (5.5, 70.5)  # what rounds to 6 to 70
_LONGEST_BREAK_S = 3600.0  # a longer one has no rows
_LEAST_COVER = 0.65  # of a window, by normal intervals
_MOST_BREATHS_PER_BEAT = 0.4  # nearer to a half, a rate cannot be told from its alias on the other side

_PIECE_WINDOWS = 2048  # weighed at once, which bounds memory
_MARGIN_WINDOWS = 32  # a window's own beats and their swings reach 5 windows away, and its evidence 22 more
_CADENCE_MARGIN = 50  # of the windows with a working heart: the reaches of the three means that find a tone

_OVERLAP_WEIGHT = 0.7  # windows overlap, so each counts for less than a new observation
_DRIFT = 0.05  # the usual change of rate in a step, as a share of the rate
_LEAST_DRIFT_PER_MIN = 0.75  # that of 15 breaths/min, for slower rates
_JUMP_CHANCE = 0.003  # in a step, of a change to any other rate
_BEATS_PER_BREATH = 4.2  # the usual ratio, at rest and at work
_RATIO_WEIGHT = 0.3  # log likelihood lost in a step, for the squared log of the ratio over the usual one
_CLOSE_PER_MIN = 2.0  # the confidence is that of lying this close to the rate given,
_CLOSE_SHARE = 0.1  # or within this share of it
_SEEN_SPAN_S = 64.0  # over which the ridge must stand out from noise
_SHARED_NOISE = 0.4  # noise that all series share adds up too: by their number to this power, beyond the root
_SEEN_EVIDENCE = 0.6  # the mean evidence along it at which that is as likely as not
_SEEN_SOFTNESS = 0.15  # more evidence by this much multiplies the odds by e

_FIXED_SPAN_S = 120.0  # a pacemaker holds its rate for this long,
_FIXED_DRIFT = 3e-4  # to within this share,
_FIXED_SWING_S = 0.005  # and its intervals differ only by their rounding


@dataclass(frozen=True, eq=False)
class DerivedRate:
    """Columns, with a row every few seconds."""

    time_s: Floats
    rate_per_min: Floats  # NaN where unsure
    confidence: Floats  # from 0 to 1
    ridge_per_min: Floats  # the likeliest rate, however unsure; NaN where there are too few normal beats


def derive_breathing(
    time_s: Floats, interval_s: Floats, shapes: Sequence[Floats] = (), levels: Sequence[Floats] = ()
) -> DerivedRate:
    """Take rising beat times and series with a value for each. A beat is left out where its interval is NaN.

    `shapes` move with the chest alone, as the QRS does. `levels` have slow waves of their own, as the
    intervals do: a baseline, or the height of the pulse.
    """
    # Long breaks are skipped, so that a wrong date in a file cannot fill the memory.
    edges = [0, *(np.flatnonzero(np.diff(time_s) > _LONGEST_BREAK_S) + 1), len(time_s)]
    runs = [
        _derive_run(time_s[run], interval_s[run], [one[run] for one in shapes], [one[run] for one in levels])
        for run in map(slice, edges, edges[1:])
    ]
    return DerivedRate(
        *(np.concatenate([getattr(run, one.name) for run in runs]) for one in fields(DerivedRate))
    )


def _derive_run(
    time_s: Floats, interval_s: Floats, shapes: list[Floats], levels: list[Floats]
) -> DerivedRate:
    window_s, known = window_times_s(time_s), np.isfinite(interval_s)
    cover, beats_per_s = np.empty((2, len(window_s)))

    def count(rows: slice) -> None:
        near, own = widened(rows, _MARGIN_WINDOWS)
        grid = BeatGrid(time_s, window_s[near])
        cover[rows] = grid.per_second(np.where(known[grid.rows], interval_s[grid.rows], 0))[own]
        beats_per_s[rows] = grid.per_second(known[grid.rows] * 1.0)[own]

    map_pieces(count, len(window_s), _PIECE_WINDOWS)
    covered = cover > _LEAST_COVER
    if not covered.any():
        nothing = np.full(len(cover), np.nan)
        return DerivedRate(window_s, nothing, np.zeros(len(cover)), nothing)
    heart_bpm = np.interp(window_s, window_s[covered], 60 * beats_per_s[covered] / cover[covered])

    series = (interval_s, *levels, *shapes)
    largest = [float(np.abs(one).max(initial=0, where=known & np.isfinite(one))) for one in series]
    evidence, swing_per_s = np.zeros((len(window_s), len(RATES_PER_MIN)), np.float32), np.empty(len(window_s))

    def weigh(rows: slice) -> None:
        near, own = widened(rows, _MARGIN_WINDOWS)
        grid, judge = BeatGrid(time_s, window_s[near]), Judge(heart_bpm[near])
        swings = [
            grid.swings(np.where(known[grid.rows], one[grid.rows], np.nan), size)
            for one, size in zip(series, largest, strict=True)
        ]
        for number, swing in enumerate(swings):
            evidence[rows] += judge.evidence(grid.power(swing), has_slow_waves=number <= len(levels))[own]
        # The series share their noise, so together they count for less than their number.
        evidence[rows] *= covered[rows, None] / np.float32(np.sqrt(len(series)))
        swing_per_s[rows] = grid.per_second(np.abs(swings[0]))[own]

    map_pieces(weigh, len(window_s), _PIECE_WINDOWS)
    return_freed_memory()
    _drop_cadences(evidence, heart_bpm)
    ridge, confidence = _follow_ridge(evidence, heart_bpm, len(series))
    confidence *= covered & ~_is_fixed(heart_bpm, swing_per_s * 60 / heart_bpm)
    confidence *= (ridge >= _RANGE_PER_MIN[0]) & (ridge <= _RANGE_PER_MIN[1])
    confidence *= ridge <= _MOST_BREATHS_PER_BEAT * heart_bpm
    rate = np.where(confidence >= LEAST_CONFIDENCE, ridge, np.nan)
    return DerivedRate(window_s, rate, confidence, np.where(covered, ridge, np.nan))


def _drop_cadences(evidence: Singles, heart_bpm: Floats) -> None:
    """Let no ridge that a steady cadence explains count as evidence."""
    working = np.flatnonzero(heart_bpm > WORKING_BPM)

    def find(rows: slice) -> tuple[Indexes, Mask]:
        near, own = widened(rows, _CADENCE_MARGIN)
        return working[rows], cadence_cells(evidence[working[near]], heart_bpm[working[near]])[own]

    for windows, cells in map_pieces(find, len(working), _PIECE_WINDOWS) if len(working) else ():
        evidence[windows] = np.where(cells, np.minimum(evidence[windows], 0), evidence[windows])


def _follow_ridge(evidence: Singles, heart_bpm: Floats, series_count: int) -> tuple[Floats, Floats]:
    """Return the likeliest rates, and the chance that each is close and is more than a path through noise."""
    likelihood, (rate, share, along) = np.empty_like(evidence), np.empty((3, len(evidence)))

    def weigh(rows: slice) -> None:
        heart = heart_bpm[rows, None].astype(np.float32)
        unusual = np.square(np.log(heart / _BEATS_PER_BREATH) - np.log(RATES_PER_MIN))
        score = _OVERLAP_WEIGHT * evidence[rows] - _RATIO_WEIGHT * unusual
        likelihood[rows] = np.exp(np.maximum(score - score.max(axis=1, keepdims=True), -20))

    map_pieces(weigh, len(evidence), _PIECE_WINDOWS)
    chances = posterior(likelihood, _moves())

    def choose(rows: slice) -> None:
        close = chances[rows] * _closeness()[(chances[rows] @ _closeness().T).argmax(axis=1)]
        rate[rows], share[rows] = close @ RATES_PER_MIN, close.sum(axis=1, dtype=np.float64)
        along[rows] = (close * evidence[rows]).sum(axis=1)

    map_pieces(choose, len(evidence), _PIECE_WINDOWS)
    seen = mean_over(along / share, _SEEN_SPAN_S) / series_count**_SHARED_NOISE
    odds_against = np.exp((_SEEN_EVIDENCE - seen) / _SEEN_SOFTNESS)
    return rate / share, np.minimum(share, 1) / (1 + odds_against)


def _is_fixed(heart_bpm: Floats, swing_s: Floats) -> Mask:
    """A fixed rate beats against the sampling rate, which draws ridges that are not breathing."""
    return (deviation_over(heart_bpm, _FIXED_SPAN_S) < _FIXED_DRIFT * heart_bpm) & (swing_s < _FIXED_SWING_S)


def posterior(likelihood: Singles, moves: Singles) -> Singles:
    """Return the chance of each state at each step of a hidden Markov model, given all the steps."""
    chances, work = np.empty_like(likelihood), np.empty(2 * len(moves), np.float32)
    back = np.ascontiguousarray(moves.T)
    lib.ridge_posterior(pointer(likelihood), *likelihood.shape, *map(pointer, (moves, back, work, chances)))
    return chances


@cache
def _moves() -> Singles:
    rates, before = RATES_PER_MIN, RATES_PER_MIN[:, None]
    drift = np.maximum(_DRIFT * (rates + before) / 2, _LEAST_DRIFT_PER_MIN)
    moves = np.exp(-np.abs(rates - before) / drift)
    moves /= moves.sum(axis=1, keepdims=True)
    return np.asarray((1 - _JUMP_CHANCE) * moves + _JUMP_CHANCE / len(rates), np.float32)


@cache
def _closeness() -> Singles:
    """One row for each rate, which is 1 at the rates that are close to it."""
    middle = RATES_PER_MIN[:, None]
    reach = np.maximum(_CLOSE_PER_MIN, _CLOSE_SHARE * middle)
    return np.asarray(np.clip(reach + 1 - np.abs(RATES_PER_MIN - middle), 0, 1), np.float32)

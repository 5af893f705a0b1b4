"""The breathing rate from what breathing does to the beats: a ridge followed through their spectrograms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats
from cardiorec.core.native import Singles, pointer
from cardiorec.respiration.beat_spectra import RATES_PER_MIN, STEP_S, WINDOW_S, BeatGrid

RANGE_PER_MIN = (6.0, 70.0)
LEAST_CONFIDENCE = 0.8

_LEAST_COVER = 0.6
_EVIDENCE_WEIGHT = 0.7
_FLOOR = 0.5
_DRIFT = 0.05
_JUMP_CHANCE = 0.003
_BEATS_PER_BREATH = 4.2
_RATIO_SPREAD = 0.4
_PRIOR_WEIGHT = 0.25
_CLOSE_PER_MIN = 2.0
_CLOSE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class DerivedRate:
    """Columns, with a row every few seconds."""

    time_s: Floats
    rate_per_min: Floats  # NaN where unsure
    confidence: Floats  # from 0 to 1
    ridge_per_min: Floats  # the likeliest rate, however unsure; NaN only where beats are missing


def derive_breathing(time_s: Floats, interval_s: Floats, shapes: Sequence[Floats] = ()) -> DerivedRate:
    """Take rising beat times, and for each beat its interval and any measures of its shape, NaN if unfit."""
    start_s = STEP_S * np.floor(time_s[0] / STEP_S)
    grid = BeatGrid(time_s, start_s, int((time_s[-1] - start_s) // STEP_S) + 1)
    known = np.isfinite(interval_s)
    covered_s = grid.sums(np.where(known, interval_s, 0))
    covered = covered_s > _LEAST_COVER * WINDOW_S * 2 / np.pi
    heart_bpm = np.where(covered, 60 * grid.sums(known * 1.0) / np.maximum(covered_s, 1e-9), 200)
    heart = heart_bpm[:, None].astype(np.float32)
    rates = RATES_PER_MIN.astype(np.float32)
    visible = rates <= heart / 2
    evidence = np.zeros(visible.shape, np.float32)
    for values in (interval_s, *shapes):
        power = grid.power(values) * visible
        power *= visible.sum(axis=1, keepdims=True) / (power.sum(axis=1, keepdims=True) + 1e-9)
        evidence += np.log(_FLOOR + power)
    evidence *= _EVIDENCE_WEIGHT / np.sqrt(1 + len(shapes))
    evidence -= _PRIOR_WEIGHT * 0.5 * (np.log(heart / rates / _BEATS_PER_BREATH) / _RATIO_SPREAD) ** 2
    evidence *= covered[:, None]
    chances = posterior(np.exp(np.maximum(evidence - evidence.max(axis=1, keepdims=True), -20)), _moves())
    near = chances @ _closeness()
    best = near.argmax(axis=1)
    confidence = near[np.arange(len(best)), best].astype(np.float64)
    ridge = np.where(covered, (chances * _closeness().T[best]) @ RATES_PER_MIN / confidence, np.nan)
    confidence = np.minimum(confidence, 1) * covered
    sure = (confidence >= LEAST_CONFIDENCE) & (ridge >= RANGE_PER_MIN[0]) & (ridge <= RANGE_PER_MIN[1])
    return DerivedRate(grid.time_s, np.where(sure, ridge, np.nan), confidence, ridge)


def posterior(likelihood: Singles, moves: Singles) -> Singles:
    """Return the chance of each state at each step, given all steps."""
    chances, work = np.empty_like(likelihood), np.empty(2 * len(moves), np.float32)
    back = np.ascontiguousarray(moves.T)
    lib.ridge_posterior(pointer(likelihood), *likelihood.shape, *map(pointer, (moves, back, work, chances)))
    return chances


@cache
def _moves() -> Singles:
    rates = RATES_PER_MIN
    moves = np.exp(-np.abs(rates - rates[:, None]) / (_DRIFT * np.maximum(rates + rates[:, None], 30) / 2))
    moves /= moves.sum(axis=1, keepdims=True)
    return np.asarray((1 - _JUMP_CHANCE) * moves + _JUMP_CHANCE / len(rates), np.float32)


@cache
def _closeness() -> Singles:
    rates = RATES_PER_MIN
    reach = np.maximum(_CLOSE_PER_MIN, _CLOSE_SHARE * rates)
    return np.asarray(np.clip(reach + 1 - np.abs(rates - rates[:, None]), 0, 1), np.float32)

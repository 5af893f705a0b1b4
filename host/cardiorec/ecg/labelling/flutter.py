"""Atrial flutter with steady conduction, whose even beats would pass for sinus rhythm with no variability.

The atria beat a whole number of times for each QRS, so their waves survive in the mean cycle. Where the rate
is locked, two models of that cycle are compared: a T wave and a P wave, or a T wave on a wave that repeats
through the whole cycle. Flutter with uneven conduction is found as irregular rhythm instead.
At 2:1 the cycle is so short that both models fit, so that flutter is mostly missed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, true_runs

Reader = Callable[[float, float], tuple[Floats, Floats]]  # from a start and a stop to times and samples

_PERIOD_S = (0.17, 0.3)  # of flutter waves: 200 to 350 a minute
_STRETCH_BEATS = 100  # judged at once
_MEAN_BEATS = 12  # in a mean cycle
_FEWEST_BEATS = 8
_LOCKED_SHARE = 0.025  # the most by which the quartiles of such intervals differ
_SAME_SHARE = 0.04  # an interval this near to their median belongs to the same rhythm
_STEP_S, _SMOOTHING_S = 0.008, 0.02  # a mean over 20 ms also cancels most mains hum
_CLEAR_OF_QRS_S = (0.08, 0.06)  # after an R peak, and before the next
_T_PEAKS, _T_WIDTHS = np.arange(0.2, 0.4, 0.025), (0.04, 0.06)  # seconds, at an interval of 1 s
_P_LEADS_S, _P_WIDTH_S = np.arange(0.1, 0.28, 0.02), 0.025
_MISFIT_SHARE = 0.01  # of a cycle's energy, which no model of so few terms is asked to explain
# How many times better the flutter must fit. Tuned on public cycles, with and without a sawtooth added.
_LEAST_GAIN = 2.0


def flutter_spans(leads: Sequence[Reader], time_s: Floats, interval_s: Floats) -> Floats:
    """Return rows of (start, stop). An interval is NaN unless both of its beats are conducted and clear."""
    inside = np.zeros(len(time_s), bool)
    for rows in np.array_split(np.arange(len(time_s)), max(1, len(time_s) // _STRETCH_BEATS)):
        known = rows[np.isfinite(interval_s[rows])]
        if len(known) < max(_FEWEST_BEATS, len(rows) / 2) or inside[known].all():
            continue
        low_s, usual_s, high_s = np.sort(interval_s[known])[np.arange(1, 4) * len(known) // 4].tolist()
        if high_s - low_s > _LOCKED_SHARE * usual_s:
            continue
        beats = known[np.abs(interval_s[known] / usual_s - 1) < _SAME_SHARE]
        beats = beats[max(0, len(beats) // 2 - _MEAN_BEATS // 2) :][:_MEAN_BEATS]
        if any(_flutters(_slopes(read, time_s[beats], usual_s), usual_s) for read in leads):
            inside[_same_rhythm(interval_s, usual_s, int(beats[0]))] = True
    runs = true_runs(inside)
    return np.column_stack([time_s[np.maximum(runs[:, 0] - 1, 0)], time_s[runs[:, 1] - 1]])


def _same_rhythm(interval_s: Floats, usual_s: float, beat: int, reach: int = _STRETCH_BEATS) -> slice:
    """The beats around this one that keep its rate. A few odd ones in a row do not end the rhythm."""
    first = max(beat - reach, 0)
    same = first + np.flatnonzero(np.abs(interval_s[first : beat + reach] / usual_s - 1) < _SAME_SHARE)
    run = np.cumsum(np.diff(same, prepend=same[0]) > _FEWEST_BEATS // 2)
    own = same[run == run[np.searchsorted(same, beat)]]
    # The search widens as needed: to look at all beats for each stretch would take quadratic time.
    if max(beat - own[0], own[-1] - beat) > reach - _FEWEST_BEATS:
        return _same_rhythm(interval_s, usual_s, beat, 4 * reach)
    return slice(own[0], own[-1] + 1)


def _cycle_times_s(usual_s: float) -> Floats:
    return np.arange(_CLEAR_OF_QRS_S[0], usual_s - _CLEAR_OF_QRS_S[1], _STEP_S, dtype=np.float64)


def _slopes(read: Reader, beats_s: Floats, usual_s: float) -> Floats:
    """Return a row for the cycle before each beat. Slopes ignore the baseline's wander."""
    time_s, samples = read(float(beats_s[0] - usual_s), float(beats_s[-1]))
    if len(samples) < 2 or not np.isfinite(samples).all():
        return np.empty((0, 0))
    at_s, sums = beats_s[:, None] - usual_s + _cycle_times_s(usual_s), np.cumsum(samples - samples.mean())
    before, own, after = (np.interp(at_s + lag * _SMOOTHING_S, time_s, sums) for lag in (-1, 0, 1))
    return np.asarray(after - 2 * own + before)


def _flutters(slopes: Floats, usual_s: float) -> bool:
    if len(slopes) < _FEWEST_BEATS // 2 or not (size := np.abs(slopes).max()) > 0:
        return False
    time_s, pace, mean = _cycle_times_s(usual_s), usual_s**0.5, slopes.mean(axis=0) / size
    floor = (slopes / size).var(axis=0).sum() / len(slopes) + _MISFIT_SHARE * (mean @ mean)
    t_waves = np.concatenate([_bumps(time_s, _T_PEAKS * pace, width * pace) for width in _T_WIDTHS])
    counts = np.arange(max(2, np.ceil(usual_s / _PERIOD_S[1])), usual_s / _PERIOD_S[0])
    if not len(counts):
        return False
    angles = 2 * np.pi * counts[:, None, None] * time_s[:, None] / usual_s * [1, 2]
    waves = np.concatenate([np.cos(angles), np.sin(angles)], axis=2)
    p_waves = _bumps(time_s, usual_s - _P_LEADS_S, _P_WIDTH_S)
    # Most sinus cycles fit well enough with the one best T wave, which spares the search over all pairs.
    best = t_waves[_misfits(mean, t_waves).argmin(), None]
    if (rough := _misfit(mean, best, p_waves)) <= _LEAST_GAIN * floor:
        return False
    bar = _LEAST_GAIN * (_misfit(mean, t_waves, waves) + floor)
    return bool(rough > bar and _misfit(mean, t_waves, p_waves) > bar)


def _bumps(time_s: Floats, peaks_s: Floats, width_s: float) -> NDArray[Any]:
    """Return for each peak three columns that together make the slope of a wave, skewed or of two phases."""
    offset = (time_s - peaks_s[:, None]) / width_s
    return np.stack([np.ones_like(offset), offset, offset**2], axis=2) * np.exp(-(offset[..., None] ** 2) / 2)


def _misfit(values: Floats, first: NDArray[Any], second: NDArray[Any]) -> float:
    """Return the least squared error of a set of columns from `first` with one from `second`."""
    models = np.concatenate([first.repeat(len(second), axis=0), np.tile(second, (len(first), 1, 1))], axis=2)
    return float(_misfits(values, models).min())


def _misfits(values: Floats, models: NDArray[Any]) -> Floats:
    turned = models.transpose(0, 2, 1)
    sums = turned @ values
    weights = np.linalg.solve(turned @ models + 1e-9 * np.eye(models.shape[2]), sums[..., None])[..., 0]
    return np.asarray(values @ values - (weights * sums).sum(axis=1))

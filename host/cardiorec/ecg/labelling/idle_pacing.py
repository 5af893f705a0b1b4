"""A pacemaker that fires on through fibrillation, and so hides it behind what look like calm beats.

Its spikes keep a clock's time, and only a decaying tail follows them: no wide complex, and no T wave.
Their mean cycle is taken out of the slope, so that the waveform is judged by what the heart itself does.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from cardiorec.core.arrays import Floats, Mask, true_runs
from cardiorec.core.native import Singles
from cardiorec.core.running import running_mean
from cardiorec.ecg.detection.slope import PADDING, Slope, unit_rows

# Times are steps of 8 ms. Design choices:
_CELL = 8
_PERIODS = (74, 190)  # 100 to 40 bpm
_BEFORE = 8  # a cycle starts this long before its spike
_T_WAVE = np.arange(28, 56)
_FEWEST_SPIKES, _MOST_SPIKES = 7, 20  # that share one mean cycle
_SHARP_SHARE = 0.3  # of the mean cycle's greatest bend: anything sharper is a spike too, as in two chambers
_SPIKE_REACH = 3
# Set with spikes drawn onto vfdb's fibrillation, so that no real heart in the other data sets passes:
_MOST_UNREST = 5  # from one period to the next: a tape's speed wavers
_MOST_SWING_BACK = 0.4  # a step with a tail swings back less steeply than this share of its rise
_LEAST_BEND = 0.83  # over the slope, in a bare spike; in a narrow QRS complex it is about 0.7
_JITTERS = (0.3, 1.4)  # from a clock, of spikes with neither shape: surely a pacemaker's, and surely not
_MOST_LIKENESS = 0.85  # of one cycle's T wave to the next one's
_LEAST_SMOOTHNESS = 0.3  # the correlation over 16 ms: 0.7 for waves of 8 Hz, and none for hiss
_MOST_WAVE = 0.42  # what rises and falls again in the mean cycle, as a share of what does so around it


def without_idle_spikes(slope: Slope) -> Slope:
    """Return the slope without the spikes that the heart does not answer, and without their tails."""
    values, exact = slope.values, _sharpest_places(slope)
    spikes = np.rint(exact).astype(np.int64)
    if len(spikes) < _FEWEST_SPIKES:
        return slope
    periods = np.diff(spikes)
    waves = values[spikes[:, None] + _T_WAVE]
    waves = unit_rows(waves - waves.mean(axis=1, keepdims=True))
    is_idle = running_mean(np.einsum("ik,ik->i", waves[1:], waves[:-1]), 2) < _MOST_LIKENESS
    # What differs from cycle to cycle must be waves. Beside a flat T wave it is hiss, and nothing is hidden.
    changes = unit_rows(waves[1:] - waves[:-1])
    is_idle &= running_mean(np.einsum("ik,ik->i", changes[:, 2:], changes[:, :-2]), 4) > _LEAST_SMOOTHNESS
    is_idle &= (periods >= _PERIODS[0]) & (periods <= _PERIODS[1])
    runs = true_runs(is_idle[1:] & is_idle[:-1] & (np.abs(np.diff(periods)) <= _MOST_UNREST))
    for first, last in runs[np.diff(runs)[:, 0] + 2 >= _FEWEST_SPIKES]:
        for group in np.array_split(np.arange(first, last + 2), (last - first + 1) // _MOST_SPIKES + 1):
            places = spikes[group, None] - _BEFORE + np.arange(periods[group[:-1]].min())
            cycles = slope.values.take(places, mode="clip")
            if (left := _unanswered(exact[group], cycles)) is not None:
                values = values.copy() if values is slope.values else values
                values.put(places, left, mode="clip")
    return slope if values is slope.values else replace(slope, values=values)


def _sharpest_places(slope: Slope) -> Floats:
    """Return the middle of each bend that is the sharpest within 0.4 s, and nearly so within 0.8 s."""
    count = (slope.stop - PADDING - _T_WAVE[-1]) // _CELL
    if count < 1:
        return np.empty(0)
    bends = np.abs(np.diff(slope.values, prepend=np.float32(0)))
    cells = bends[PADDING : PADDING + count * _CELL]
    tops = reduce(np.maximum, (cells[step::_CELL] for step in range(_CELL)))
    near = _greatest_within(tops, 6)
    chosen = np.flatnonzero((tops == near) & (tops > _greatest_within(near, 6) / 2))
    tips = PADDING + chosen * _CELL + cells.reshape(-1, _CELL)[chosen].argmax(axis=1)
    around = tips[:, None] + np.arange(-4, 5)
    weights = bends[around].astype(np.float64) ** 2
    return np.asarray((around * weights).sum(axis=1) / weights.sum(axis=1))


def _greatest_within(sizes: Singles, reach: int) -> Singles:
    padded = np.pad(sizes, reach)
    return reduce(np.maximum, (padded[step : step + len(sizes)] for step in range(2 * reach + 1)))


def _most_wave(places: Floats, cycles: Singles) -> float:
    """Return how much of a wave may follow: less, the more the spikes could be a heart's own complexes."""
    spike = cycles[:, : 2 * _BEFORE + 1].mean(axis=0)
    is_step = min(spike.max(), -spike.min()) < _MOST_SWING_BACK * np.abs(spike).max()
    if is_step or np.linalg.norm(np.diff(spike)) > _LEAST_BEND * np.linalg.norm(spike):
        return _MOST_WAVE
    if len(places) < _MOST_SPIKES / 2:
        return 0.0
    numbers = np.arange(len(places)) - (len(places) - 1) / 2
    jitter = (places - numbers * (numbers @ places) / (numbers @ numbers)).std()
    return float(np.interp(jitter, _JITTERS, [_MOST_WAVE, 0]))


def _unanswered(places: Floats, cycles: Singles) -> Singles | None:
    """Return the cycles less their mean, or None if that mean holds a heartbeat."""
    if not (most_wave := _most_wave(places, cycles)):
        return None
    mean = cycles.mean(axis=0)
    left, bends = cycles - mean, np.abs(np.diff(mean, prepend=mean[0]))
    in_spike: Mask = _greatest_within(bends, _SPIKE_REACH) > _SHARP_SHARE * bends.max()
    if in_spike.mean() > 0.4:
        return None
    swing, tail = np.abs(left[:, ~in_spike]).mean(), mean[~in_spike]
    if 2 * min(np.maximum(tail, 0).mean(), np.maximum(-tail, 0).mean()) >= most_wave * swing:
        return None
    # Each spike falls at another point between two steps. What is left of it even so is bridged.
    powers = np.vander(places - np.rint(places), 3)
    left[:, in_spike] -= powers @ np.linalg.lstsq(powers, left[:, in_spike], rcond=1e-3)[0]
    steps = np.arange(len(mean))
    is_clear = ~in_spike | (np.abs(left).mean(axis=0) < 1.3 * swing)
    left[:] = [np.interp(steps, steps[is_clear], row[is_clear]) for row in left]
    return np.asarray(left)

"""The composite period finder: list the upstrokes, take the certain beats, then search long intervals."""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, overlaps
from cardiorec.pulse.options import PulseOptions
from cardiorec.pulse.waveform import Smoothed, best_of_each, local_maxima, running_median, running_share

SHORTEST_PERIOD_S = 0.2
LONGEST_PERIOD_S = 2.0
LOWEST_HEIGHT = 0.03
TALL_HEIGHT = 0.5
NEIGHBOURS = 10  # on each side, for what is typical of a stretch

_HEIGHT_WINDOWS = 4  # on each side
_ROUNDING_NOISE = 1e-12
_EDGE_S = 0.02  # the filter's start bends the slope
# A dicrotic wave rises within this time of its beat's upstroke, and less steeply.
_DICROTIC_WITHIN_S = 0.45
_DICROTIC_HEIGHT = 0.8
_TALL_DICROTIC_HEIGHT = 0.95
_ALTERNATING_SHARE = 0.4  # every second rise would be 0.5; chance gives less than a third
_SHAPE_PHASES = np.linspace(-0.2, 0.45, 24)  # in periods from the upstroke
_FEWEST_PHASES = 16
_SHAPE_PERIOD_S = (0.3, 0.9)
_BEATS_PER_TEMPLATE = 32


_HEIGHT_LIMITS = (TALL_HEIGHT, 0.25, 0.12, 0.06, LOWEST_HEIGHT)
_LOWEST_BY_HEIGHT_ALONE = 0.12
_SEARCHES_PER_LIMIT = 8
_NEAREST_PERIODS = 0.5
_ON_TIME = 0.2  # the logarithm of an interval over the period
_TIMING_WEIGHT = 2.0  # against likeness

_CERTAIN_LIKENESS = 0.85
_CERTAIN_HEIGHTS = (0.25, 2.5)
_FAINT_HEIGHT = 0.2
_FAINT_LIKENESS = 0.5
_TIMES_THE_NOISE = 3.5


@dataclass(frozen=True, eq=False)
class Upstrokes:
    index: Indexes  # of the steepest point
    time_s: Floats
    height: Floats  # steepness, as a share of the typical beat's
    leading: Mask  # neither a dicrotic wave nor the lesser part of another rise
    tall: Mask  # leading, and a beat by its height alone
    period_s: Floats  # typical of the tall ones around it
    likeness: Floats  # correlation with the other tall ones; NaN when there is no other
    noise: Floats  # what the tall ones do not share, in the units of `height`


def find_upstrokes(wave: Smoothed, blank_s: Floats) -> Upstrokes | None:
    """Look outside the (start, end) rows of `blank_s`. Return None when nothing rises."""
    index = local_maxima(wave.rise)
    index = index[index > wave.count(_EDGE_S)]
    index = index[wave.rise[index] > _ROUNDING_NOISE * np.abs(wave.level[index])]
    index = index[~overlaps(blank_s, index / wave.rate_hz, index / wave.rate_hz)]
    if not len(index):
        return None
    typical = _typical_steepness(index / wave.rate_hz, wave.rise[index])
    visible = wave.rise[index] > LOWEST_HEIGHT * typical
    index, typical = index[visible], typical[visible]
    time_s, height = index / wave.rate_hz, wave.rise[index] / typical
    leading = _leading(time_s, wave.rise[index])
    leading[_tall_dicrotic(time_s, height, leading & (height > TALL_HEIGHT))] = False
    tall = leading & (height > TALL_HEIGHT)
    if not tall.any():
        return None
    period_s = _typical_period(time_s, tall)
    likeness, misfit = _compare_shapes(wave, index, period_s, tall)
    noise = np.interp(time_s, time_s[tall], running_median((misfit / typical)[tall], NEIGHBOURS))
    return Upstrokes(index, time_s, height, leading, tall, period_s, likeness, noise)


def _typical_steepness(time_s: Floats, steepness: Floats) -> Floats:
    """Each window of the longest period holds a beat, so the median of their maxima is a beat's."""
    opens = np.diff(time_s // LONGEST_PERIOD_S, prepend=-1) > 0
    maxima = np.maximum.reduceat(steepness, np.flatnonzero(opens))
    return running_median(maxima, _HEIGHT_WINDOWS).take(np.cumsum(opens) - 1)


def _leading(time_s: Floats, steepness: Floats) -> Mask:
    leading = np.ones(len(time_s), bool)
    for apart in range(1, len(time_s)):
        delay_s, ratio = time_s[apart:] - time_s[:-apart], steepness[apart:] / steepness[:-apart]
        if delay_s.min() >= _DICROTIC_WITHIN_S:
            break
        together = delay_s < SHORTEST_PERIOD_S
        dicrotic = (delay_s < _DICROTIC_WITHIN_S) & (ratio < _DICROTIC_HEIGHT)
        leading[apart:] &= ~(dicrotic | (together & (ratio <= 1)))
        leading[:-apart] &= ~(together & (ratio > 1))
    return leading


def _tall_dicrotic(time_s: Floats, height: Floats, tall: Mask) -> Indexes:
    """Find waves nearly as steep as their beats: they come soon after, and lower, time after time."""
    rises = np.flatnonzero(tall)
    soon = np.diff(time_s[rises]) < _DICROTIC_WITHIN_S
    ratio = height[rises[1:]] / height[rises[:-1]]
    dips = soon & (ratio < _TALL_DICROTIC_HEIGHT) & (np.append(ratio[1:], np.inf) > 1)
    habitual = running_share(dips, 2 * NEIGHBOURS) > _ALTERNATING_SHARE
    return rises[1:][habitual & soon & (ratio < 1)]


def _typical_period(time_s: Floats, tall: Mask) -> Floats:
    beats_s = time_s[tall]
    if len(beats_s) < 2:
        return np.full(len(time_s), LONGEST_PERIOD_S)
    typical_s = running_median(np.diff(beats_s), NEIGHBOURS)
    return np.interp(time_s, (beats_s[1:] + beats_s[:-1]) / 2, typical_s)


def _compare_shapes(wave: Smoothed, index: Indexes, period_s: Floats, tall: Mask) -> tuple[Floats, Floats]:
    """Return each rise's correlation with the other tall ones of its stretch, and the RMS slope left over."""
    spans = np.clip(period_s, *_SHAPE_PERIOD_S) * wave.rate_hz
    places = index[:, None] + np.rint(spans[:, None] * _SHAPE_PHASES).astype(np.int64)
    shapes = wave.slope.take(places, mode="clip")
    shapes -= shapes.mean(axis=1, keepdims=True)
    cut_off = places[:, _FEWEST_PHASES] >= len(wave.slope)
    shapes[cut_off] = 0
    sizes = np.sqrt(np.einsum("ij,ij->i", shapes, shapes))
    shapes /= np.maximum(sizes, np.finfo(float).tiny)[:, None]

    tall_count = int(tall.sum())
    template_count = max(1, tall_count // _BEATS_PER_TEMPLATE)
    stretch = np.maximum(np.cumsum(tall) - 1, 0) * template_count // tall_count
    sums = np.add.reduceat(shapes[tall], np.searchsorted(stretch[tall], np.arange(template_count)))
    templates = sums[stretch]
    templates[tall] -= shapes[tall]
    norms = np.sqrt(np.einsum("ij,ij->i", templates, templates))
    likeness = np.einsum("ij,ij->i", shapes, templates) / np.where(
        (norms > _ROUNDING_NOISE) & ~cut_off, norms, np.nan
    )
    return likeness, sizes * np.sqrt(np.maximum(1 - likeness**2, 0) / len(_SHAPE_PHASES))


def choose_beats(rises: Upstrokes, options: PulseOptions) -> Indexes:
    """Return which of the upstrokes are beats."""
    by_shape = options.method == "shapes"
    chosen = _certain(rises) if by_shape else rises.tall.copy()
    allowed = _credible(rises, chosen) if by_shape else rises.height > _LOWEST_BY_HEIGHT_ALONE
    waiting = np.flatnonzero(allowed & ~chosen)
    for limit in _HEIGHT_LIMITS:
        for _ in range(_SEARCHES_PER_LIMIT):
            waiting, gap, mistiming = _in_gaps(rises, chosen, waiting, options.arrhythmia_factor)
            fit = rises.height[waiting] > limit
            merit = rises.height[waiting]
            if by_shape:
                # Motion makes tall rises too, so those that keep the rhythm go first.
                fit &= (mistiming < _ON_TIME) | (limit == LOWEST_HEIGHT)
                merit = np.nan_to_num(rises.likeness[waiting]) - _TIMING_WEIGHT * mistiming**2
            if not fit.any():
                break
            chosen[waiting[fit][best_of_each(gap[fit], merit[fit])]] = True
    return np.flatnonzero(chosen)


def _certain(rises: Upstrokes) -> Mask:
    lowest, highest = _CERTAIN_HEIGHTS
    sized = (rises.height > lowest) & (rises.height < highest)
    certain = (
        rises.leading & sized & (rises.likeness > _CERTAIN_LIKENESS) & (rises.tall | _above_noise(rises))
    )
    return certain if certain.any() else rises.tall.copy()


def _above_noise(rises: Upstrokes) -> Mask:
    return rises.height > _TIMES_THE_NOISE * rises.noise


def _credible(rises: Upstrokes, certain: Mask) -> Mask:
    """Keep noise from filling the place of a beat that really is missing."""
    stretch = np.cumsum(certain)
    disturbed = np.bincount(stretch, rises.tall & ~certain)[stretch] > 0
    shaped = (rises.height > _FAINT_HEIGHT) | (rises.likeness > _FAINT_LIKENESS)
    return shaped & (disturbed | _above_noise(rises) | (rises.likeness > _CERTAIN_LIKENESS))


def _in_gaps(
    rises: Upstrokes, chosen: Mask, waiting: Indexes, arrhythmia_factor: float
) -> tuple[Indexes, Indexes, Floats]:
    """Return the waiting rises well inside a long interval, its number, and how far off time they are."""
    beats_s = np.concatenate([[-np.inf], rises.time_s[chosen], [np.inf]])
    time_s, period_s = rises.time_s[waiting], rises.period_s[waiting]
    gap = np.searchsorted(beats_s, time_s)
    since, until = (time_s - beats_s[gap - 1]) / period_s, (beats_s[gap] - time_s) / period_s
    room = np.minimum(since, until) > np.maximum(_NEAREST_PERIODS, SHORTEST_PERIOD_S / period_s)
    inside = room & (since + until > arrhythmia_factor)
    mistiming = np.minimum(np.abs(np.log(since[inside])), np.abs(np.log(until[inside])))
    # At either end, the beat that owns a dicrotic wave may lie outside the recording.
    at_end = np.isinf(since + until)[inside]
    sound = ~at_end | rises.tall[waiting[inside]] | (mistiming < _ON_TIME)
    return waiting[inside][sound], gap[inside][sound], mistiming[sound]

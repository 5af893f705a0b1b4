"""Every rise that could be a beat, with its height and its likeness to the beats around it."""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, overlaps
from cardiorec.pulse.search import local_maxima, running_median, running_share
from cardiorec.pulse.smoothing import Smoothed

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

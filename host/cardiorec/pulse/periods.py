"""The composite period finder: certain beats first, then a falling height limit wherever one is lacking."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.pulse.options import Options
from cardiorec.pulse.search import best_of_each
from cardiorec.pulse.upstrokes import LOWEST_HEIGHT, SHORTEST_PERIOD_S, TALL_HEIGHT, Upstrokes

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


def choose_beats(rises: Upstrokes, options: Options) -> Indexes:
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

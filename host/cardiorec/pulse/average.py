"""The average pulse: ordinary beats laid over each other at their steepest rise."""

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.pulse.search import values_at
from cardiorec.pulse.smoothing import Smoothed
from cardiorec.pulse.waves import Waves

AVERAGE_TIMES_S = np.arange(-0.3, 2, 0.005)
_MOST_BEATS = 500


def sum_of_beats(wave: Smoothed, waves: Waves) -> Floats:
    """Return two rows over AVERAGE_TIMES_S: the sum of beats scaled from 0 to 1, and how many are in it.

    Each beat counts up to the next onset. Many beats are thinned evenly and weighted to make up for it.
    """
    usable = np.flatnonzero(waves.ordinary & np.isfinite(waves.systolic_height + waves.steepest_rise))
    stride = 1 + len(usable) // _MOST_BEATS
    beats = usable[::stride]
    time_s = waves.steepest_rise[beats, None] + AVERAGE_TIMES_S
    end_s = np.fmax(waves.end, np.fmax(waves.notch, waves.systolic_peak))[beats, None]
    inside = (time_s >= 0) & (time_s <= end_s)
    base = values_at(wave.level, waves.onset[beats, None] * wave.rate_hz)
    shapes = (values_at(wave.level, time_s * wave.rate_hz) - base) / waves.systolic_height[beats, None]
    return stride * np.array([(shapes * inside).sum(axis=0), inside.sum(axis=0)])


def average_beat(sums: Floats) -> tuple[Floats, Floats]:
    """Return times from the steepest rise and the mean height, as far as half of the beats reach."""
    total, count = sums
    reached = (count > 0) & (count >= count.max() / 2)
    return AVERAGE_TIMES_S[reached], total[reached] / count[reached]

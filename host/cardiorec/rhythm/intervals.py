"""Telling normal-to-normal intervals from those beside an ectopic beat, a missed beat or a gap."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec.core.arrays import Floats, Mask, true_runs
from cardiorec.core.beat_curve import LONGEST_BEAT_S, SHORTEST_BEAT_S, running_median
from cardiorec.rhythm.options import RhythmOptions

# Limits with no source named were tuned on the labelled records that docs/rhythm.md scores.

_REACH = 5  # intervals on each side that set the usual length
_SCATTER_BLOCK = 128  # intervals over which the ordinary scatter is judged
_DEVIATIONS_PER_MEDIAN = 1.4826  # a normal distribution's deviation over its median absolute deviation
_ORDINARY_DEVIATIONS = 5.5  # how far this heart's own scatter may take a normal interval
# In bigeminy the ectopic beats are the scatter, so the allowance for it has a ceiling.
_MOST_TOLERANCES = 2.0
_GAP_STEPS = 3.0  # this many usual steps between a monitor's heart rates are a gap
_ROUNDS = 4  # of screening, at most
_FREQUENT_SHARE = 0.01  # a round that finds less than this is the last
_FEWEST_JUDGED = 3  # intervals, for a median to mean anything


@dataclass(frozen=True, eq=False)
class Intervals:
    """Consecutive intervals, each at the time of its end. A NaN interval stands for a gap."""

    time_s: Floats
    interval_s: Floats
    normal: Mask
    ectopic: Mask  # the beat that ends the interval
    averaged: bool = False  # they come from a monitor's heart rates, and are not single beats

    def __getitem__(self, part: slice) -> "Intervals":
        return Intervals(
            self.time_s[part], self.interval_s[part], self.normal[part], self.ectopic[part], self.averaged
        )

    @property
    def in_range(self) -> Mask:
        return (self.interval_s >= SHORTEST_BEAT_S) & (self.interval_s <= LONGEST_BEAT_S)

    @property
    def normal_pairs(self) -> Mask:
        """True at the first of two normal intervals in a row."""
        return self.normal[:-1] & self.normal[1:]

    @property
    def covered_s(self) -> Floats:
        """The time that each normal interval stands for."""
        if not self.averaged or len(self.time_s) < 2:
            return np.where(self.normal, self.interval_s, 0)
        steps_s = np.diff(self.time_s, prepend=2 * self.time_s[0] - self.time_s[1])
        return np.where(self.normal, np.minimum(steps_s, _GAP_STEPS * np.median(steps_s)), 0)

    @property
    def gap_count(self) -> int:
        """Stretches with no known beat, and intervals that are too long to be one beat."""
        if self.averaged:
            steps_s = np.diff(self.time_s)
            return int(np.count_nonzero(steps_s > _GAP_STEPS * np.median(steps_s))) if len(steps_s) else 0
        return len(true_runs(~(self.interval_s <= LONGEST_BEAT_S)))


def screen_intervals(
    time_s: Floats,
    interval_s: Floats,
    *,
    ordinary: Mask | None = None,
    tolerance: float | None = RhythmOptions.tolerance,
) -> Intervals:
    """Mark intervals by their beats' labels, if any, and then by their timing unless `tolerance` is None."""
    in_range = (interval_s >= SHORTEST_BEAT_S) & (interval_s <= LONGEST_BEAT_S)
    ectopic = np.zeros(len(interval_s), bool) if ordinary is None else ~ordinary
    normal = in_range & ~_beside(ectopic)
    # Frequent ectopic beats widen the scatter that they are judged by, so those left are judged again.
    for _ in range(_ROUNDS):
        judged = np.flatnonzero(normal)
        if tolerance is None or len(judged) < _FEWEST_JUDGED:
            break
        early, late = _mistimed(interval_s[judged], np.diff(judged) == 1, tolerance)
        ectopic[judged[early]] = True
        normal[judged[late]] = False
        normal &= ~_beside(ectopic)
        if np.mean(early | late) < _FREQUENT_SHARE:
            break
    return Intervals(time_s, interval_s, normal, ectopic)


def screen_rates(
    time_s: Floats, heart_rate: Floats, *, tolerance: float | None = RhythmOptions.tolerance
) -> Intervals:
    """Take rates as beats if each comes one beat after the last, and else as a monitor's averages."""
    interval_s, steps_s = 60 / heart_rate, np.diff(time_s)
    if len(steps_s) > 2:
        mismatch_s = np.mean(np.minimum(np.abs(steps_s - interval_s[1:]), SHORTEST_BEAT_S))
        if 4 * mismatch_s < np.mean(np.minimum(np.abs(steps_s - np.median(steps_s)), SHORTEST_BEAT_S)):
            return screen_intervals(*with_gaps_marked(time_s, interval_s), tolerance=tolerance)
    time_s, place = np.unique(time_s, return_inverse=True)
    interval_s = 60 * np.bincount(place) / np.bincount(place, heart_rate)
    in_range = (interval_s >= SHORTEST_BEAT_S) & (interval_s <= LONGEST_BEAT_S)
    return Intervals(time_s, interval_s, in_range, np.zeros(len(time_s), bool), averaged=True)


def with_gaps_marked(time_s: Floats, interval_s: Floats) -> tuple[Floats, Floats]:
    """Put a NaN interval wherever the times skip beats, and rebuild the times, which files often round."""
    if len(time_s) < 2:
        return time_s, interval_s
    skipped_s = np.diff(time_s) - interval_s[1:]
    rounding_s = 2 * np.quantile(-skipped_s, 0.95)
    after = np.flatnonzero(skipped_s > max(rounding_s, SHORTEST_BEAT_S)) + 1
    steps_s = np.insert(interval_s, after, skipped_s[after - 1])
    return time_s[0] - steps_s[0] + np.cumsum(steps_s), np.insert(interval_s, after, np.nan)


def _beside(beats: Mask) -> Mask:
    """The intervals that end or start at these beats."""
    beside = beats.copy()
    beside[1:] |= beats[:-1]
    return beside


def _mistimed(interval_s: Floats, adjacent: Mask, tolerance: float) -> tuple[Mask, Mask]:
    """Find intervals that are too short and too long for their neighbours and this heart's own scatter."""
    usual_s = running_median(interval_s, _REACH)
    least_s = tolerance * usual_s

    def allowance_s(differences_s: Floats) -> Floats:
        ordinary_s = _ORDINARY_DEVIATIONS * _DEVIATIONS_PER_MEDIAN * _block_medians(np.abs(differences_s))
        return np.clip(ordinary_s, least_s, _MOST_TOLERANCES * least_s)

    offset_s = interval_s - usual_s
    limit_s = allowance_s(offset_s)
    # A slightly early beat shows as a small fall and then a large jump, into the pause after it.
    jump_s = np.append(np.diff(interval_s) * adjacent, 0)
    jump_limit_s = allowance_s(jump_s)
    fall_s = np.append(0, -jump_s[:-1])
    premature = (jump_s > jump_limit_s) & (np.minimum(fall_s, -offset_s) > jump_limit_s / 4)
    alternating = (np.minimum(jump_s, fall_s) > _MOST_TOLERANCES * least_s) & (offset_s <= 0)
    # Slow, deep breathing strays as far, but step by step.
    abrupt = np.append(~adjacent, True) | (np.abs(jump_s) > jump_limit_s)
    near_step = sliding_window_view(np.pad(abrupt, _REACH), 2 * _REACH + 1).any(axis=1)
    outlying = near_step & (np.abs(offset_s) > limit_s)
    return (outlying & (offset_s < 0)) | premature | alternating, outlying & (offset_s > 0)


def _block_medians(values: Floats) -> Floats:
    """Return for each value the median of its block. The last block ends with the series."""
    size = min(_SCATTER_BLOCK, len(values))
    starts = np.minimum(np.arange(0, len(values), size), len(values) - size)
    medians = np.sort(sliding_window_view(values, size)[starts], axis=1)[:, size // 2]
    return np.repeat(medians, size)[: len(values)]

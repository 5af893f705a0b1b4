"""Telling normal-to-normal intervals from those beside an ectopic beat, a missed beat or a gap.

Intervals are judged by timing, against the median of 11: an interval may differ by 20%, or by 5.5 of this
heart's own deviations up to 40%, and by more if it gets there step by step, as in deep breathing. A small
fall followed by a jump of that size is an early beat too. A sudden slowing that fades over several beats is
sinus rhythm, and is kept.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec.core.arrays import Floats, Indexes, Mask, range_sums, true_runs
from cardiorec.core.beat_curve import LONGEST_BEAT_S, SHORTEST_BEAT_S
from cardiorec.core.errors import InputError, spell_setting
from cardiorec.core.irregular import beating
from cardiorec.core.running import running_mean, running_median
from cardiorec.core.window import Window
from cardiorec.rhythm.complexity import mean, smoothness_priors_trend
from cardiorec.rhythm.episodes import Episodes
from cardiorec.rhythm.faults import halved, sinus_slowing
from cardiorec.rhythm.options import RhythmOptions

# Limits with no source named were tuned on the labelled records that docs/accuracy.md scores.

_REACH = 5  # intervals on each side that set the usual length
_SCATTER_BLOCK = 128  # intervals over which the ordinary scatter is judged
# Intervals are judged in pieces, to bound memory. Whole blocks make the verdicts the same as in one piece.
_PIECE, _MARGIN = 256 * _SCATTER_BLOCK, 2 * _SCATTER_BLOCK
_DEVIATIONS_PER_MEDIAN = 1.4826  # a normal distribution's deviation over its median absolute deviation
_ORDINARY_DEVIATIONS = 5.5  # how far this heart's own scatter may take a normal interval
# In bigeminy the ectopic beats are the scatter, so the allowance for it has a ceiling.
_MOST_TOLERANCES = 2.0
_GAP_STEPS = 3.0  # this many usual steps between a monitor's heart rates are a gap
_LONGEST_LOG_STEP_S = 15.0  # but a watch that logs only changes may wait this long at any time
_ROUNDS = 4  # of screening, at most
_FREQUENT_SHARE = 0.01  # a round that finds less than this is the last
_FEWEST_JUDGED = 3  # intervals, for a median to mean anything
_ROUNDING_S = 1e-6
_TREND_STEP_S = 0.25  # Tarvainen's 4 Hz, so that λ means what it does in Kubios
_SEAM_S = 10.0  # by judgement: over a longer hole, the rate may move to another level
_FEWEST_BETWEEN_SEAMS = 4  # intervals, for a cubic
_LONGEST_HOLE_S = 60.0  # a longer one is closed up to this, and the trend has no memory across it
LEAST_WINDOW_SHARE = 0.5  # of a window's time must be in normal intervals
# Sliding windows may take about a minute to measure, and no more.
_MOST_SLIDING = 20_000
_MOST_SLIDING_S = 300 * _MOST_SLIDING  # their lengths in all


@dataclass(frozen=True, eq=False)
class Intervals:
    """Consecutive intervals, each at the time of its end. A NaN interval stands for a gap."""

    time_s: Floats
    interval_s: Floats
    normal: Mask
    ectopic: Mask  # the beat that ends the interval
    in_episode: Mask  # such an interval is marked normal only where a setting includes episodes
    faulty: Mask  # a strap's noise, or with a beat lost from it
    averaged: bool = False  # they come from a monitor's heart rates, and are not single beats
    trend_s: Floats | None = None  # what detrending takes from each

    def __getitem__(self, part: slice | Indexes) -> "Intervals":
        masks = self.normal[part], self.ectopic[part], self.in_episode[part]
        trend_s = None if self.trend_s is None else self.trend_s[part]
        columns = self.time_s[part], self.interval_s[part], *masks, self.faulty[part]
        return Intervals(*columns, self.averaged, trend_s)

    def between(self, window: Window) -> "Intervals":
        """Return the intervals in the window, without one that began before it."""
        cut = window.columns(self, window.rows(self.time_s))
        began_before = not cut.averaged and (cut.time_s[:1] < cut.interval_s[:1] - _ROUNDING_S).any()
        return cut[1:] if began_before else cut

    @property
    def varying_ms(self) -> Floats:
        """The intervals that variability is measured on: without any trend, but with their own mean."""
        if self.trend_s is None or not self.normal.any():
            return 1000 * self.interval_s
        return 1000 * (self.interval_s - self.trend_s + float(self.trend_s[self.normal].mean()))

    @property
    def episode_s(self) -> float:
        return self.time_in_s(self.in_episode)

    def time_in_s(self, chosen: Mask) -> float:
        """Return the sum of the chosen intervals, without gaps."""
        return float(np.add.reduce(self.interval_s[chosen & ~np.isnan(self.interval_s)]))

    @property
    def in_range(self) -> Mask:
        return beating(self.interval_s)

    @property
    def single(self) -> Mask:
        """Those that are the time from one beat to the next, as far as can be told. Rates come from them."""
        return self.in_range & (self.normal | ~self.faulty)

    @property
    def at_half_rate(self) -> Mask:
        """Those from which every second beat is missing, outside episodes and known faults."""
        return halved(np.where(self.in_episode | self.faulty, np.nan, self.interval_s))

    @property
    def rate_per_min(self) -> float | None:
        """The mean heart rate over time."""
        single = self.single
        if not len(single_s := self.interval_s[single]):
            return None
        if self.averaged:
            return float(np.average(60 / single_s, weights=self._logged_s[single]))
        return 60 / mean(single_s)

    @property
    def normal_pairs(self) -> Mask:
        """True at the first of two normal intervals in a row."""
        return self.normal[:-1] & self.normal[1:]

    @property
    def seams(self) -> Indexes:
        """The places among the normal intervals that follow a long hole. No trend runs on across one."""
        time_s = self.time_s[self.normal]
        holes_s = time_s[1:] - time_s[:-1] - self.covered_s[self.normal][1:]
        if not len(places := (holes_s > _SEAM_S).nonzero()[0] + 1):
            return places
        room = np.minimum(np.diff(places, prepend=0), len(holes_s) + 1 - places)
        return places[room >= _FEWEST_BETWEEN_SEAMS]

    @property
    def covered_s(self) -> Floats:
        """The time that each normal interval stands for."""
        return np.where(self.normal, self._logged_s if self.averaged else self.interval_s, 0)

    @property
    def _logged_s(self) -> Floats:
        """The time that each of a monitor's rates stands for: half of the way to each neighbour."""
        if len(self.time_s) < 2:
            return self.interval_s
        steps_s = np.diff(self.time_s)
        steps_s = np.pad(np.where(_log_gaps(steps_s), running_median(steps_s, _REACH), steps_s), 1, "edge")
        return (steps_s[:-1] + steps_s[1:]) / 2

    @property
    def gap_count(self) -> int:
        """Stretches with no known beat, and intervals that are too long to be one beat."""
        if self.averaged:
            return int(np.count_nonzero(_log_gaps(np.diff(self.time_s))))
        return len(true_runs(~(self.interval_s <= LONGEST_BEAT_S)))


@dataclass(frozen=True, eq=False)
class Windows:
    """The stretches of equal length, counted from time zero, that hold any interval."""

    length_s: float
    start_s: Floats
    rows: Indexes  # of (first, stop) in the intervals
    normal_share: Floats  # of the window's time

    @classmethod
    def of(cls, intervals: Intervals, length_s: float, step_s: float | None = None) -> "Windows":
        """Return the windows that hold any of these intervals. They lie end to end, or start every `step_s`.

        Windows that slide stop with the first that reaches the last interval.
        """
        time_s, step_s = np.maximum(intervals.time_s, 0), step_s or length_s
        end_s = float(time_s.max(initial=0))
        count = 1 + min(end_s // step_s, max(0, (end_s - length_s) // step_s + 1))
        if step_s < length_s and count > (most := min(_MOST_SLIDING, _MOST_SLIDING_S // length_s)):
            least_s = min(length_s, math.ceil((end_s - length_s) / (most - 2)))
            raise InputError(
                f"a step of {step_s:g} s makes {count:,.0f} windows, and the limit at their length is "
                f"{most:,.0f}: give {spell_setting('rhythm.window_step_s', least_s)} or more"
            )
        start_s = np.arange(count, dtype=np.float64) * step_s
        rows = np.searchsorted(time_s, np.column_stack([start_s, start_s + length_s]))
        held = rows[:, 1] > rows[:, 0]
        covered_s = range_sums(intervals.covered_s, *rows[held].T)
        return cls(length_s, start_s[held], rows[held], np.minimum(covered_s / length_s, 1))

    def parts(self, intervals: Intervals) -> Iterator[Intervals]:
        """Yield the intervals of each window."""
        return (intervals[first:stop] for first, stop in self.rows.tolist())

    @property
    def measurable(self) -> Mask:
        return self.normal_share >= LEAST_WINDOW_SHARE


def normal_pct(intervals: Intervals, rows: Indexes) -> Floats:
    """Return the share of the time that is in normal intervals, for each row of (first, stop).

    The time runs from the row's first interval in range to its last.
    """
    in_range = intervals.in_range
    inside, shares_pct = in_range.nonzero()[0], np.full(len(rows), 100.0)
    low, high = np.searchsorted(inside, rows).T
    has_two = high - low >= 2
    first, last = inside[low[has_two]], inside[high[has_two] - 1]
    covered_s = intervals.covered_s
    covered_s[~in_range] = 0
    spans_s = intervals.time_s[last] - intervals.time_s[first]
    shares_pct[has_two] = np.round(100 * (range_sums(covered_s, first + 1, last + 1) / spans_s), 6)
    return shares_pct


def screen_intervals(
    time_s: Floats,
    interval_s: Floats,
    *,
    ordinary: Mask | None = None,
    in_episode: Mask | None = None,
    faulty: Mask | None = None,
    tolerance: float | None = RhythmOptions.tolerance,
) -> Intervals:
    """Mark intervals by their beats' labels, if any, and then by their timing unless `tolerance` is None."""
    in_episode = np.zeros(len(interval_s), bool) if in_episode is None else in_episode
    faulty = np.zeros(len(interval_s), bool) if faulty is None else faulty
    ectopic = np.zeros(len(interval_s), bool) if ordinary is None else ~ordinary
    normal = beating(interval_s) & ~_beside(ectopic) & ~in_episode & ~faulty
    if tolerance is not None:
        normal &= ~halved(np.where(in_episode | faulty, np.nan, interval_s))
    slowing = sinus_slowing(np.where(normal, interval_s, np.nan))
    # Frequent ectopic beats widen the scatter that they are judged by, so those left are judged again.
    for _ in range(_ROUNDS):
        judged = np.flatnonzero(normal)
        if tolerance is None or len(judged) < _FEWEST_JUDGED:
            break
        early, late = _mistimed(interval_s[judged], np.diff(judged) == 1, slowing[judged], tolerance)
        ectopic[judged[early]] = True
        normal[judged[late]] = False
        normal &= ~_beside(ectopic)
        if np.mean(early | late) < _FREQUENT_SHARE:
            break
    return Intervals(time_s, interval_s, normal, ectopic, in_episode, faulty)


def choose_intervals(
    time_s: Floats, interval_s: Floats, ordinary: Mask | None, episodes: Episodes, options: RhythmOptions
) -> Intervals:
    """Screen the intervals, set apart those in episodes, and find their trend, as the options ask."""
    in_episode = episodes.touch(time_s, interval_s)
    # An ectopic beat that opens or closes an episode also ends the interval before it, or starts the next.
    edges = np.isin(time_s, episodes.spans_s("ventricular", "supraventricular", "bigeminy", "trigeminy"))
    in_episode |= _beside(edges)
    if options.tolerance is None and not episodes.from_ecg:
        in_episode[:] = False
    is_timed = options.tolerance is not None and not episodes.from_ecg
    faulty = episodes.leave_unread(time_s, interval_s) & ~in_episode if is_timed else None
    found = screen_intervals(
        time_s,
        interval_s,
        ordinary=ordinary,
        in_episode=in_episode,
        faulty=faulty,
        tolerance=options.tolerance,
    )
    if options.include_episodes:
        found = replace(found, normal=found.normal | (in_episode & found.in_range))
    return detrended(found, options)


def detrended(intervals: Intervals, options: RhythmOptions) -> Intervals:
    """The trend is fitted at even steps of time, so that its cut-off does not move with the heart rate."""
    if not options.detrend or not intervals.normal.any():
        return intervals
    time_s = np.cumsum(
        np.minimum(np.diff(intervals.time_s[intervals.normal], prepend=-np.inf), _LONGEST_HOLE_S)
    )
    even_s = np.arange(time_s[0], time_s[-1] + _TREND_STEP_S, _TREND_STEP_S)
    resampled_s = np.interp(even_s, time_s, intervals.interval_s[intervals.normal])
    trend_s = np.full(len(intervals.time_s), np.nan)
    smooth_s = smoothness_priors_trend(resampled_s, options.detrend_lambda)
    trend_s[intervals.normal] = np.interp(time_s, even_s, smooth_s)
    return replace(intervals, trend_s=trend_s)


def is_beat_by_beat(time_s: Floats, heart_rate: Floats) -> bool:
    """Tell whether each rate comes one beat after the last, and so is not a monitor's average."""
    steps_s = np.diff(time_s)
    if len(steps_s) <= 2:
        return False
    mismatch_s = np.mean(np.minimum(np.abs(steps_s - 60 / heart_rate[1:]), SHORTEST_BEAT_S))
    return bool(4 * mismatch_s < np.mean(np.minimum(np.abs(steps_s - np.median(steps_s)), SHORTEST_BEAT_S)))


def averaged_intervals(time_s: Floats, heart_rate: Floats) -> Intervals:
    """Return the intervals that a logged heart rate implies, marked as averaged."""
    time_s, place = np.unique(time_s, return_inverse=True)
    interval_s = 60 * np.bincount(place) / np.bincount(place, heart_rate)
    none = np.zeros(len(time_s), bool)
    return Intervals(time_s, interval_s, beating(interval_s), none, none, none, averaged=True)


def with_gaps_marked(time_s: Floats, interval_s: Floats) -> tuple[Floats, Floats]:
    """Put a NaN interval wherever the times skip beats, and rebuild the times, which files often round."""
    if len(time_s) < 2:
        return time_s, interval_s
    skipped_s = np.diff(time_s) - interval_s[1:]
    rounding_s = 2 * np.quantile(-skipped_s, 0.95)
    after = np.flatnonzero(skipped_s > max(rounding_s, SHORTEST_BEAT_S)) + 1
    steps_s = np.insert(interval_s, after, skipped_s[after - 1])
    return time_s[0] - steps_s[0] + np.cumsum(steps_s), np.insert(interval_s, after, np.nan)


def _log_gaps(steps_s: Floats) -> Mask:
    return steps_s > np.maximum(_GAP_STEPS * running_median(steps_s, _REACH), _LONGEST_LOG_STEP_S)


def _beside(beats: Mask) -> Mask:
    """The intervals that end or start at these beats."""
    beside = beats.copy()
    beside[1:] |= beats[:-1]
    return beside


def _mistimed(interval_s: Floats, adjacent: Mask, slowing: Mask, tolerance: float) -> tuple[Mask, Mask]:
    """Find intervals that are too short and too long for their neighbours and this heart's own scatter."""
    early, late = np.empty((2, len(interval_s)), bool)
    for first in range(0, len(interval_s), _PIECE):
        start, stop = max(0, first - _MARGIN), first + _PIECE + _MARGIN
        found = _mistimed_piece(
            interval_s[start:stop], adjacent[start : stop - 1], slowing[start:stop], tolerance
        )
        for whole, part in zip((early, late), found, strict=True):
            whole[first : first + _PIECE] = part[first - start :][:_PIECE]
    return early, late


def _mistimed_piece(interval_s: Floats, adjacent: Mask, slowing: Mask, tolerance: float) -> tuple[Mask, Mask]:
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
    premature &= ~np.append(slowing[1:], False)
    alternating = (np.minimum(jump_s, fall_s) > _MOST_TOLERANCES * least_s) & (offset_s <= 0)
    # Slow, deep breathing strays as far, but step by step.
    abrupt = np.append(~adjacent, True) | (np.abs(jump_s) > jump_limit_s)
    near_step = running_mean(abrupt, _REACH) > 0
    outlying = near_step & (np.abs(offset_s) > limit_s) & ~slowing
    # A false beat, or an early one that leaves the next in its place, cuts one interval in two.
    pair_s = interval_s + np.append(np.where(adjacent, interval_s[1:], np.nan), np.nan)
    halved = (offset_s < -least_s) & (np.abs(pair_s - usual_s) < least_s)
    return (outlying & (offset_s < 0)) | premature | alternating | halved, outlying & (offset_s > 0)


def _block_medians(values: Floats) -> Floats:
    """Return for each value the median of its block. The last block ends with the series."""
    size = min(_SCATTER_BLOCK, len(values))
    starts = np.minimum(np.arange(0, len(values), size), len(values) - size)
    medians = np.sort(sliding_window_view(values, size)[starts], axis=1)[:, size // 2]
    return np.repeat(medians, size)[: len(values)]

"""A long recording's totals: each kind of episode, each hour, and the fastest and slowest beats."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cardiorec.core.arrays import Floats, Indexes, Labels, Mask, is_labelled, range_sums
from cardiorec.core.blocks import merge_spans
from cardiorec.core.findings import LEAST_S_IN_MINUTE
from cardiorec.core.window import moments
from cardiorec.rhythm.episodes import KINDS, Episodes
from cardiorec.rhythm.intervals import Intervals

HOUR_S = 3600.0
EXTREME_INTERVALS = 8  # in a row, for the fastest and slowest rates: they fit on one strip


@dataclass(frozen=True)
class Total:
    """Of one kind of episode."""

    count: int
    total_s: float
    longest_s: float | None
    time_pct: float


def episode_totals(episodes: Episodes, read_s: float) -> dict[str, Total]:
    """Shares are of `read_s`, the time in which the rhythm could be read."""
    totals = {}
    for kind in KINDS:
        lengths_s = episodes.duration_s[episodes.kind == kind]
        total_s = covered_s(episodes.spans_s(kind))
        longest_s = float(lengths_s.max()) if len(lengths_s) else None
        totals[kind] = Total(len(lengths_s), total_s, longest_s, 100 * total_s / read_s)
    return totals


def covered_s(spans_s: Floats) -> float:
    """Return the total time in the spans, counting any overlap once."""
    return float(np.diff(merge_spans(spans_s)).sum())


def time_read_s(intervals: Intervals, episodes: Episodes) -> float:
    """The time in timed beats or in episodes, some of which have no beats."""
    outside = intervals.single & ~episodes.touch(intervals.time_s, intervals.interval_s)
    return float(intervals.interval_s[outside].sum()) + covered_s(episodes.spans_s())


def extreme_rates(intervals: Intervals, trusted: Mask) -> list[tuple[float, float]]:
    """Return the middle time and rate of the fastest and slowest beats in a row, or none."""
    interval_s = np.where(trusted & intervals.single, intervals.interval_s, np.nan)
    if len(interval_s) < EXTREME_INTERVALS:
        return []
    lengths_s = np.convolve(interval_s, np.ones(EXTREME_INTERVALS), "valid")
    if np.isnan(lengths_s).all():
        return []
    ends_s = intervals.time_s[EXTREME_INTERVALS - 1 :]
    return [
        (float(ends_s[at] - lengths_s[at] / 2), float(60 * EXTREME_INTERVALS / lengths_s[at]))
        for at in (np.nanargmin(lengths_s), np.nanargmax(lengths_s))
    ]


def hourly(
    intervals: Intervals, label: Labels | None, episodes: Episodes, past_hour_s: float
) -> dict[str, NDArray[Any]]:
    """One row for each hour with beats or episodes. The recording starts `past_hour_s` after a full hour."""

    timed, time_s = intervals.single, intervals.time_s
    # Times rise, so each minute's beats lie together.
    beat_minutes = (np.maximum(time_s, 0) + past_hour_s) // 60
    firsts = np.flatnonzero(np.append(True, beat_minutes[1:] != beat_minutes[:-1])[: len(time_s)])
    minutes, episode_hours = beat_minutes[firsts], (np.maximum(episodes.start_s, 0) + past_hour_s) // HOUR_S
    hours = np.union1d(minutes // 60, episode_hours)
    row, start_s = np.searchsorted(hours, minutes // 60), hours * HOUR_S - past_hour_s

    def by_minute(values: Floats | Mask) -> Floats:
        return range_sums(values, firsts, np.append(firsts, len(time_s))[1:])

    def counts(chosen: Mask) -> Indexes:
        return np.bincount(row, by_minute(chosen), len(hours)).astype(np.int64)

    def beats(chosen: Mask) -> Indexes:
        """The first beat ends no interval, and counts with the second."""
        found = counts(chosen[1:])
        found[row[:1] if len(row) else slice(1)] += chosen[:1].sum()
        return found

    minutes_s = by_minute(np.where(timed, intervals.interval_s, 0))
    timed_s = np.bincount(row, minutes_s, len(hours))
    rates = _rates(by_minute(timed), minutes_s, LEAST_S_IN_MINUTE)
    lowest, highest = np.full((2, len(hours)), np.nan)
    np.fmin.at(lowest, row, rates)
    np.fmax.at(highest, row, rates)

    beat_counts, ectopic = counts(timed), {"ectopic_count": counts(intervals.ectopic)}
    if label is not None:
        beat_counts = beats(np.ones(len(label), bool))
        ectopic = {f"{one.lower()}_count": beats(is_labelled(label, one)) for one in "SV"}
    irregular_s = episodes.spans_s("irregular")
    episode_row = np.searchsorted(hours, episode_hours)
    return {
        "start_s": moments(np.maximum(start_s, 0)),
        "timed_s": timed_s,
        "beat_count": beat_counts,
        "heart_rate_per_min": _rates(counts(timed), timed_s, 0),
        "lowest_minute_rate_per_min": lowest,
        "highest_minute_rate_per_min": highest,
        **ectopic,
        "irregular_s": np.array([np.diff(np.clip(irregular_s, one, one + HOUR_S)).sum() for one in start_s]),
        **{
            f"{kind}_episode_count": np.bincount(episode_row[episodes.kind == kind], minlength=len(hours))
            for kind in KINDS
        },
    }


def _rates(counts: Indexes | Floats, timed_s: ArrayLike, least_s: float) -> Floats:
    rates: Floats = 60 * counts / np.where(np.greater(timed_s, least_s), timed_s, np.nan)
    return rates

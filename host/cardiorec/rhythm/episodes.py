"""Episodes of rhythm: from an ECG's beat labels, or as far as timing alone can tell."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, Indexes, Labels, Mask, is_labelled, overlaps, range_sums, true_runs
from cardiorec.core.blocks import merge_spans
from cardiorec.core.findings import UnreadableSpans
from cardiorec.core.irregular import alternating, beating, find_irregular
from cardiorec.core.running import running_median
from cardiorec.core.window import Window, moments
from cardiorec.rhythm.faults import LONGEST_PAUSE_S, read_through_faults, stand_clear, without_false_runs

KINDS = ("ventricular", "irregular", "pause", "supraventricular", "bigeminy", "trigeminy")  # gravest first
_ORIGINS = {"V": "ventricular", "S": "supraventricular"}
_PERIODS = {"bigeminy": 2, "trigeminy": 3}  # beats from one ectopic beat to the next
_FEWEST_BEATS = 3  # ectopic beats in a run or a pattern, by convention
_HAIR_S = 1e-4  # keeps a span that ends on a beat from touching the next interval

# From timing alone. Tuned on MIT-BIH's intervals, against generated sinus arrhythmia and a strap's faults.
_FEWEST_TIMED = 4  # early beats in a pattern
_EARLY_SHARE = 0.85  # of the interval before
_REBOUND = 1.3  # the interval after an early beat, over its own
_FULL_REBOUND = 0.97  # and over the one before, where that is a sinus interval
_SAME_COUPLING = 0.12  # the share by which a pattern's early intervals may differ
# Usual intervals in seconds, and the share of each that breathing and effort never reach in one beat.
_RUN_SHARES = (0.5, 0.6), (0.82, 0.75)
_RUN_SLOWEST_S = 0.6  # a tachycardia is over 100 bpm
_RUN_UNREST = 1.35  # the most by which its first intervals may differ; a false beat splits one at random
_USUAL_REACH = 7  # the usual interval is the median of the 15 before a run, or after it
_RUN_END = 0.85  # of the intervals after it: the sinus rhythm may return faster than it left
_CLEAR_SHARE = 0.9  # of an irregular episode must be in pulses of the usual shape; tuned on runners' wrists
_CLEAR_MARGIN_S = 30.0  # and the same with this much on each side: a clear moment amid motion is chance

Found = tuple[str, str, Floats]  # a kind, its origin, and rows of (start, stop)


@dataclass(frozen=True, eq=False)
class Episodes:
    """One row for each, in order of start. They may overlap: a pause can lie in irregular rhythm."""

    kind: Labels
    start_s: Floats
    stop_s: Floats
    duration_s: Floats
    beat_count: Indexes
    rate_per_min: Floats  # NaN for a pause, and where few beats were timed
    origin: Labels  # of the ectopic beats: ventricular, supraventricular or unknown; else empty
    from_ecg: bool = False  # and not from timing alone
    doubtful_s: Floats = field(default_factory=lambda: np.empty((0, 2)))  # irregular, but perhaps from motion
    unreadable: UnreadableSpans = field(default_factory=UnreadableSpans)

    def table(self) -> dict[str, NDArray[Any]]:
        """Return a row for each episode, with its kind, times, beats, rate and origin."""
        return {
            "kind": self.kind,
            "start_s": moments(self.start_s),
            "stop_s": moments(self.stop_s),
            **{name: getattr(self, name) for name in ("duration_s", "beat_count", "rate_per_min", "origin")},
        }

    def spans_s(self, *kinds: str) -> Floats:
        """Return a row of start and stop for each episode of these kinds, or of all if none is given."""
        return np.column_stack([self.start_s, self.stop_s])[np.isin(self.kind, kinds or KINDS)]

    def between(self, window: Window, time_s: Floats, interval_s: Floats) -> "Episodes":
        """Cut them to the window, and count again the beats given, which are already cut to it."""
        found = [("irregular", "", np.empty((0, 2)))]
        for kind, origin in set(zip(self.kind.tolist(), self.origin.tolist(), strict=True)):
            spans_s = self.spans_s()[(self.kind == kind) & (self.origin == origin)]
            found.append((kind, origin, window.spans(spans_s)))
        cut = collect_episodes(sorted(found, key=lambda one: one[:2]), time_s, interval_s)
        doubtful_s, unreadable = window.spans(self.doubtful_s), self.unreadable.between(window)
        return replace(cut, from_ecg=self.from_ecg, doubtful_s=doubtful_s, unreadable=unreadable)

    def only(self, rows: Indexes) -> "Episodes":
        columns: dict[str, Any] = {name: getattr(self, name)[rows] for name in self.table()}
        return replace(self, **columns)

    def touch(self, time_s: Floats, interval_s: Floats, *kinds: str) -> Mask:
        """Tell which intervals lie in an episode, wholly or in part."""
        return _touching(self.spans_s(*kinds), time_s, interval_s)

    def leave_unread(self, time_s: Floats, interval_s: Floats) -> Mask:
        """Tell which intervals lie where the rhythm could not be read."""
        return _touching(self.unreadable.of(), time_s, interval_s) & np.isfinite(interval_s)


def labelled_episodes(
    time_s: Floats,
    interval_s: Floats,
    label: Labels,
    *,
    ventricular_s: Floats,
    irregular_s: Floats,
    pause_s: float,
    pauses_s: Floats | None = None,
    atrial_flutter_s: Floats | None = None,
) -> Episodes:
    """Each array has a value for each beat. `pauses_s` are an ECG's own; else each long interval is one."""
    follows = np.isfinite(interval_s)
    runs_s = time_s[_chains(is_labelled(label, "S"), follows, 1, _FEWEST_BEATS)]
    if atrial_flutter_s is not None:
        runs_s = merge_spans(np.concatenate([runs_s, atrial_flutter_s]))
    found = [
        ("ventricular", "ventricular", ventricular_s),
        ("irregular", "", irregular_s),
        ("supraventricular", "supraventricular", runs_s),
    ]
    for letter, origin in _ORIGINS.items():
        ectopic = is_labelled(label, letter)
        for kind, beats in _patterns(ectopic, follows & (ectopic | is_labelled(label, "N")), _FEWEST_BEATS):
            found.append((kind, origin, time_s[beats]))
    if pauses_s is None:
        is_free = ~_touching(ventricular_s, time_s, interval_s)
        found.append(_pauses(time_s, interval_s, is_free & (interval_s >= pause_s)))
    else:
        found.append(("pause", "", pauses_s[np.diff(pauses_s)[:, 0] >= pause_s]))
    return replace(collect_episodes(found, time_s, interval_s), from_ecg=True)


def timed_episodes(
    time_s: Floats, interval_s: Floats, pause_s: float, usual_shape: Mask | None = None
) -> Episodes:
    """Timing cannot tell where a beat arose. A fast run is listed as the commoner kind, of unknown origin.

    `usual_shape` is for pulses, whose timing in motion is as irregular as in fibrillation.
    """
    if usual_shape is None:
        irregular_s, unreadable = read_through_faults(time_s, interval_s, pause_s)
        interval_s = np.where(_touching(unreadable.of(), time_s, interval_s), np.nan, interval_s)
    else:
        irregular_s, unreadable = find_irregular(time_s, interval_s), UnreadableSpans()
    free = beating(interval_s) & ~_touching(irregular_s, time_s, interval_s)
    free_s = np.where(free, interval_s, np.nan)
    before_s, after_s = np.append(np.nan, free_s[:-1]), np.append(free_s[1:], np.nan)
    early = (free_s < _EARLY_SHARE * before_s) & (after_s > _REBOUND * free_s)
    early &= (after_s > _FULL_REBOUND * before_s) | np.roll(early, 2)
    early |= alternating(free_s)
    is_clear = np.ones(len(irregular_s), bool)
    if usual_shape is not None:
        clear_s = np.append(0, np.cumsum(np.where(usual_shape & beating(interval_s), interval_s, 0)))
        for margin_s in (0, _CLEAR_MARGIN_S) if len(irregular_s) else ():
            around_s = np.clip(irregular_s + margin_s * np.array([-1, 1]), time_s[0], time_s[-1])
            inside_s = np.diff(clear_s[np.searchsorted(time_s, around_s + _HAIR_S)])
            is_clear &= (inside_s >= _CLEAR_SHARE * np.diff(around_s))[:, 0]
    runs = _fast_runs(free_s)
    if usual_shape is None:
        runs, unreadable = without_false_runs(runs, time_s, free_s, unreadable)
    found = [
        ("irregular", "", irregular_s[is_clear]),
        ("supraventricular", "unknown", time_s[runs]),
        _pauses(time_s, interval_s, (interval_s >= pause_s) & (interval_s <= LONGEST_PAUSE_S)),
    ]
    early &= ~_touching(time_s[runs], time_s, interval_s)  # a tachycardia's cycles may alternate
    for kind, beats in _patterns(early, free, _FEWEST_TIMED):
        couplings_s = (free_s[first : last + 1 : _PERIODS[kind]] for first, last in beats)
        fixed = np.array(
            [np.median(np.abs(np.diff(np.log(one)))) < _SAME_COUPLING for one in couplings_s], bool
        )
        found.append((kind, "unknown", time_s[beats[fixed & stand_clear(beats, time_s, unreadable)]]))
    episodes = collect_episodes(found, time_s, interval_s)
    return replace(episodes, doubtful_s=irregular_s[~is_clear], unreadable=unreadable)


def no_episodes() -> Episodes:
    return collect_episodes([("irregular", "", np.empty((0, 2)))], np.empty(0), np.empty(0))


def _touching(spans_s: Floats, time_s: Floats, interval_s: Floats) -> Mask:
    start_s = time_s + _HAIR_S
    np.subtract(start_s, interval_s, out=start_s, where=np.isfinite(interval_s))
    return overlaps(spans_s, start_s, time_s - _HAIR_S)


def _pauses(time_s: Floats, interval_s: Floats, chosen: Mask) -> Found:
    return "pause", "", np.column_stack([time_s[chosen] - interval_s[chosen], time_s[chosen]])


def _patterns(ectopic: Mask, follows: Mask, fewest: int) -> Iterator[tuple[str, Indexes]]:
    alone = ectopic & ~np.append(False, ectopic[:-1]) & ~np.append(ectopic[1:], False)
    for kind, period in _PERIODS.items():
        yield kind, _chains(alone, follows & (alone | ~ectopic), period, fewest)


def _chains(chosen: Mask, follows: Mask, period: int, fewest: int) -> Indexes:
    """Rows of (first, last) beat, where chosen beats come every `period` and all between them follow on."""
    places = np.flatnonzero(chosen)
    breaks = np.searchsorted(np.flatnonzero(~follows), places, "right")
    return places[true_runs((np.diff(places) == period) & (np.diff(breaks) == 0), fewest - 1)]


def _fast_runs(interval_s: Floats) -> Indexes:
    """Rows of (first, last) beat of runs that start within one beat, and end so or with the recording."""
    known = np.flatnonzero(np.isfinite(interval_s))
    if len(known) <= 2 * _USUAL_REACH:
        return np.empty((0, 2), np.int64)
    known_s, count = interval_s[known], len(known)
    middle_s = running_median(known_s, _USUAL_REACH)
    usual_s = middle_s[np.maximum(np.arange(count) - _USUAL_REACH - 1, 0)]
    share = np.interp(usual_s, *_RUN_SHARES)
    limit_s = np.minimum(share * usual_s, _RUN_SLOWEST_S)
    opening_s = np.array([known_s[step : count - _FEWEST_BEATS + 1 + step] for step in range(_FEWEST_BEATS)])
    longest_s, size = opening_s.max(axis=0), opening_s.shape[1]
    starts = (longest_s < limit_s[:size]) & (longest_s < _RUN_UNREST * opening_s.min(axis=0))
    starts &= (known_s < share * np.roll(known_s, 1))[:size]
    # A missed beat inside a run is a step too, but the rate does not stay down after it.
    of_three_s = running_median(np.append(known_s, known_s[-1]), 1)
    recent_s, soon_s = (of_three_s.take(np.arange(count) + step, mode="clip") for step in (-1, 2))
    stops = known_s < _RUN_END * np.append(known_s[1:], np.inf)
    stops = np.flatnonzero((stops & (recent_s < _RUN_END * soon_s)) | (np.arange(count) == count - 1))
    runs, last = [], 0
    for first in np.flatnonzero(starts):
        if first > last:
            stop = stops[np.searchsorted(stops, first)]
            is_fast = np.quantile(known_s[first : stop + 1], 0.9) < limit_s[first]
            if (
                is_fast
                and stop - first + 1 >= _FEWEST_BEATS
                and known[stop] - known[first] < 1.1 * (stop - first)
            ):
                runs.append((first, last := stop))
    return known[np.array(runs, np.int64).reshape(-1, 2)]


def collect_episodes(found: list[Found], time_s: Floats, interval_s: Floats) -> Episodes:
    """Return the found spans as episodes in order of time, each with its count of beats and its rate."""
    kinds, origins, spans = zip(*found, strict=True)
    counts, spans_s = [len(rows) for rows in spans], np.concatenate(spans)
    order = np.argsort(spans_s[:, 0], kind="stable")
    kind, origin = np.repeat(kinds, counts)[order], np.repeat(origins, counts)[order]
    start_s, stop_s = spans_s[order].T
    first = np.searchsorted(time_s, start_s - _HAIR_S)
    stop = np.searchsorted(time_s, stop_s + _HAIR_S)
    timed, second = beating(interval_s), np.minimum(first + 1, stop)
    intervals = stop - second - np.diff(np.searchsorted(np.flatnonzero(~timed), [second, stop]), axis=0)[0]
    timed_s = range_sums(np.where(timed, interval_s, 0), second, stop)
    is_pause = kind == "pause"
    rate = 60 * intervals / np.where((timed_s > (stop_s - start_s) / 2) & ~is_pause, timed_s, np.nan)
    return Episodes(kind, start_s, stop_s, stop_s - start_s, (stop - first) * ~is_pause, rate, origin)

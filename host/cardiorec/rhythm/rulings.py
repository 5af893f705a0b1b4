"""What a person has ruled about beats and episodes. It stands above the automatic rules."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, overlaps
from cardiorec.core.blocks import merge_spans
from cardiorec.core.irregular import beating
from cardiorec.rhythm.episodes import KINDS, Episodes, collect_episodes
from cardiorec.rhythm.faults import HIDES_A_BEAT as HIDES_A_BEAT
from cardiorec.rhythm.intervals import Intervals, choose_intervals, detrended
from cardiorec.rhythm.options import RhythmOptions

_USUAL_REACH = 5  # intervals on each side that set the usual length
_SAME_S = 1e-3  # a ruling's time and its beat's differ only by rounding
_BATCH = 16_384  # places at once, since a family of beats can hold a million
_ORIGINS = {
    "ventricular": "ventricular",
    "supraventricular": "supraventricular",
    "irregular": "",
    "pause": "",
}
_PATTERNS = ("supraventricular", "bigeminy", "trigeminy")


@dataclass(frozen=True)
class Verdict:
    kind: str
    start_s: float
    stop_s: float
    is_confirmed: bool


@dataclass(frozen=True, eq=False)
class Rulings:
    normal_s: Floats = field(default_factory=lambda: np.empty(0))  # the times of beats that are normal
    ectopic_s: Floats = field(default_factory=lambda: np.empty(0))  # and of those that are not
    verdicts: Sequence[Verdict] = ()  # a later one overrides an earlier

    def on_spans(self, kind: str, spans_s: Floats) -> Floats:
        """Return the (start, stop) rows of one kind of episode, as the verdicts leave them."""
        for verdict in self.verdicts:
            if verdict.kind == kind:
                ruled_s = np.array([[verdict.start_s, verdict.stop_s]])
                spans_s = _joined(spans_s, ruled_s) if verdict.is_confirmed else _without(spans_s, ruled_s)
        return spans_s

    def on_episodes(self, episodes: Episodes, time_s: Floats, interval_s: Floats) -> Episodes:
        """Return the episodes as they stand after the verdicts and labels that were given by hand."""
        if not (self.verdicts or (len(self.normal_s) and not episodes.from_ecg)):
            return episodes
        spans_s = episodes.spans_s()
        # Timing alone made these, and it cannot stand against beats that were called normal.
        guessed = np.isin(episodes.kind, _PATTERNS) & (not episodes.from_ecg)
        stands = ~(guessed & mostly(spans_s, time_s, self.normal_s))
        found = []
        for kind in KINDS:
            own = stands & (episodes.kind == kind)
            ruled_s, origins = self.on_spans(kind, spans_s[own]), episodes.origin[own]
            is_listed = np.zeros(len(ruled_s), bool)
            for origin in np.unique(origins).tolist():
                of_origin = overlaps(spans_s[own][origins == origin], *ruled_s.T) & ~is_listed
                found.append((kind, origin, ruled_s[of_origin]))
                is_listed |= of_origin
            found.append((kind, _ORIGINS.get(kind, "unknown"), ruled_s[~is_listed]))
        doubtful_s = episodes.doubtful_s
        for verdict in self.verdicts:
            if verdict.kind == "irregular":
                doubtful_s = _without(doubtful_s, np.array([[verdict.start_s, verdict.stop_s]]))
        ruled = collect_episodes(found, time_s, interval_s)
        return replace(
            ruled, from_ecg=episodes.from_ecg, doubtful_s=doubtful_s, unreadable=episodes.unreadable
        )

    def choose_intervals(
        self,
        time_s: Floats,
        interval_s: Floats,
        ordinary: Mask | None,
        episodes: Episodes,
        options: RhythmOptions,
    ) -> Intervals:
        """Timing may not make a beat ectopic that was called normal, nor take out the intervals beside it,
        unless one is so long that a beat is still missing from it.
        """
        if not (len(self.normal_s) or len(self.ectopic_s)):
            return choose_intervals(time_s, interval_s, ordinary, episodes, options)
        trusted = _among(time_s, self.normal_s)
        ordinary = (True if ordinary is None else ordinary | trusted) & ~_among(time_s, self.ectopic_s)
        found = choose_intervals(time_s, interval_s, ordinary, episodes, replace(options, detrend=False))
        ectopic = found.ectopic & ~trusted
        beside_trusted, beside_ectopic = (one | np.append(False, one[:-1]) for one in (trusted, ectopic))
        is_single = found.in_range & ~found.at_half_rate
        places = np.flatnonzero(
            beside_trusted & ~beside_ectopic & ~found.normal & ~found.in_episode & is_single
        )
        normal = found.normal.copy()
        normal[places] = interval_s[places] < HIDES_A_BEAT * usual_near_s(interval_s, places)
        return detrended(replace(found, normal=normal, ectopic=ectopic), options)


NO_RULINGS = Rulings()


def usual_near_s(interval_s: Floats, places: Indexes) -> Floats:
    """The median interval around each of these places."""
    if not len(places) or not len(known := np.flatnonzero(beating(interval_s))):
        return np.full(len(places), np.inf)
    # At either end the window moves inward, or the last interval would be its own measure.
    count = min(2 * _USUAL_REACH + 1, len(known))
    firsts = np.clip(np.searchsorted(known, places) - _USUAL_REACH, 0, len(known) - count)
    parts = np.array_split(firsts, len(firsts) // _BATCH + 1)
    return np.concatenate(
        [np.median(interval_s[known[one[:, None] + np.arange(count)]], axis=1) for one in parts]
    )


def mostly(spans_s: Floats, time_s: Floats, chosen_s: Floats) -> Mask:
    """Tell in which spans most beats are among the chosen."""
    every, chosen = (
        np.diff(np.searchsorted(times_s, spans_s + np.array([-_SAME_S, _SAME_S])))[:, 0]
        for times_s in (time_s, chosen_s)
    )
    return np.asarray(2 * chosen > every)


def _among(time_s: Floats, chosen_s: Floats) -> Mask:
    return overlaps(chosen_s[:, None] + np.array([-_SAME_S, _SAME_S]), time_s, time_s)


def _joined(spans_s: Floats, added_s: Floats) -> Floats:
    """Spans that only touch stay apart, as two pauses in a row do."""
    met = overlaps(added_s + np.array([_SAME_S, -_SAME_S]), *spans_s.T)
    rows = np.concatenate([spans_s[~met], merge_spans(np.concatenate([spans_s[met], added_s]))])
    return np.asarray(rows[np.argsort(rows[:, 0])])


def _without(spans_s: Floats, removed_s: Floats) -> Floats:
    """A span that is mostly removed goes whole: what is left is only a difference in where it was cut."""
    (start_s, stop_s), lengths_s = removed_s[0], np.diff(spans_s)[:, 0]
    shared_s = np.diff(np.clip(spans_s, start_s, stop_s))[:, 0]
    cut_s = spans_s[(shared_s > _SAME_S) & (2 * shared_s <= lengths_s)]
    rows = np.concatenate(
        [spans_s[shared_s <= _SAME_S], np.minimum(cut_s, start_s), np.maximum(cut_s, stop_s)]
    )
    rows = rows[rows[:, 1] - rows[:, 0] > _SAME_S]
    return np.asarray(rows[np.argsort(rows[:, 0])])

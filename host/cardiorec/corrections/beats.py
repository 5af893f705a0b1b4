"""Adding, moving, deleting and labelling beats in a row of times, whichever signal they are from."""

from bisect import bisect_left, insort
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, Indexes, Labels, Mask, overlaps
from cardiorec.core.blocks import merge_spans
from cardiorec.core.findings import Cycles
from cardiorec.corrections.entries import Add, BeatEntry, Delete, Move, Relabel, Unreadable
from cardiorec.rhythm.rulings import HIDES_A_BEAT, usual_near_s

SAME_BEAT_S = 0.15  # two beats this close are one: the matching window of ANSI/AAMI EC57
# Half of that finds the beat that a correction means, and never the true beat beside a false one.
_MATCH_S = SAME_BEAT_S / 2
_NUDGE_S = 0.04  # half a narrow QRS complex: a beat that is moved less is still on the same wave
_NO_BEAT = "there is no beat at that time"


@dataclass(frozen=True, eq=False)
class Sources:
    """Which detected beat each edited one is. Corrections are few, so most lie in long, unbroken pieces."""

    pieces: Sequence[slice]  # of the detected beats, to be laid end to end
    added: Indexes  # rows that were never detected; the pieces hold a stand-in for each

    @classmethod
    def of(cls, rows: Indexes, added: Indexes) -> "Sources":
        edges = np.concatenate([[0], np.flatnonzero(np.diff(rows) != 1) + 1, [len(rows)]])
        firsts = rows[edges[:-1]] if len(rows) else edges[:1]
        return cls(list(map(slice, firsts.tolist(), (firsts + np.diff(edges)).tolist())), added)

    @property
    def seams(self) -> Indexes:
        """The first row of each piece, and the row after the last."""
        return np.cumsum([0, *(piece.stop - piece.start for piece in self.pieces)], dtype=np.int64)

    def carried(self, column: NDArray[Any], fill: object) -> NDArray[Any]:
        """A detected column in the new rows, with `fill` for an added beat."""
        rows = np.concatenate([column[piece] for piece in self.pieces])
        rows[self.added] = fill
        return rows


@dataclass(frozen=True, eq=False)
class EditedBeats:
    """One row for each beat that is left."""

    time_s: Floats
    interval_s: Floats
    sources: Sources
    placed: Mask  # added or moved
    label: Labels  # as given by hand; empty where none was
    by_hand: Mask  # it has such a label, as an added beat does. Moving a beat says nothing of its kind
    retimed: Mask  # its interval is not the one that was detected
    is_later: Mask  # that interval has grown by more than a nudge, so that it may no longer be early
    unreadable_s: Floats  # rows of (start, stop) that were marked by hand
    misfits: Mapping[int, str]  # the reason, by the correction's number

    def carried(self, column: NDArray[Any], fill: object) -> NDArray[Any]:
        """A detected column in the new rows, with `fill` for an added beat."""
        return self.sources.carried(column, fill)

    def measured(self, column: Floats) -> Floats:
        """The same for what was measured at the detected time, which a moved beat loses too."""
        rows = self.carried(column, np.nan)
        rows[self.placed] = np.nan
        return rows

    def relabelled(self, detected: Labels) -> Labels:
        """The detected labels in the new rows, under those given by hand."""
        label = self.carried(detected, "N")
        label[self.by_hand] = self.label[self.by_hand]
        return label


@dataclass(order=True)
class _Placed:
    time_s: float
    source: int
    label: str


class _Editor:
    """Keeps the few beats that were placed by hand apart from the many detected, so that a step is quick."""

    def __init__(self, time_s: Floats) -> None:
        self.time_s = time_s
        self.stays = np.ones(len(time_s), bool)
        self.label = np.zeros(len(time_s), "U1")
        self.placed: list[_Placed] = []

    def apply(self, entry: BeatEntry) -> str | None:
        """Return the reason if it does not fit."""
        match entry:
            case Add():
                # A later detector may have found it.
                found = self._take(entry.time_s, SAME_BEAT_S)
                insort(self.placed, _Placed(entry.time_s, found.source if found else -1, entry.label))
            case Delete():
                return None if self._take(entry.time_s, _MATCH_S) else _NO_BEAT
            case Move():
                found = self._take(entry.time_s, _MATCH_S) or self._take(entry.to_s, _MATCH_S)
                if found is None:
                    return _NO_BEAT
                self._take(entry.to_s, SAME_BEAT_S)
                insort(self.placed, _Placed(entry.to_s, found.source, found.label))
            case Relabel():
                return self._relabel(np.array(entry.times_s), entry.label)
        return None

    def _relabel(self, times_s: Floats, label: str) -> str | None:
        rows = nearest(self.time_s, times_s)
        is_detected = self.stays[rows] & (np.abs(self.time_s[rows] - times_s) <= _MATCH_S)
        self.label[rows[is_detected]] = label
        lost = 0
        for time_s in times_s[~is_detected].tolist():
            if (at := self._placed_at(time_s, _MATCH_S)) is None:
                lost += 1
            else:
                self.placed[at].label = label
        if lost and len(times_s) > 1:
            return f"{lost:,} of its {len(times_s):,} beats are not there; any others were labelled"
        return _NO_BEAT if lost else None

    def _placed_at(self, time_s: float, reach_s: float) -> int | None:
        at = bisect_left(self.placed, time_s - reach_s, key=lambda beat: beat.time_s)
        return at if at < len(self.placed) and self.placed[at].time_s <= time_s + reach_s else None

    def _take(self, time_s: float, reach_s: float) -> _Placed | None:
        """Remove the beat at a time, and return it."""
        if (at := self._placed_at(time_s, reach_s)) is not None:
            return self.placed.pop(at)
        rows = range(*np.searchsorted(self.time_s, [time_s - reach_s, time_s + reach_s]))
        row = min(
            (row for row in rows if self.stays[row]),
            key=lambda row: abs(self.time_s[row] - time_s),
            default=None,
        )
        if row is None:
            return None
        self.stays[row] = False
        return _Placed(time_s, row, str(self.label[row]))


def nearest(time_s: Floats, wanted_s: Floats) -> Indexes:
    """The row of the closest beat to each wanted time."""
    after = np.minimum(np.searchsorted(time_s, wanted_s), len(time_s) - 1)
    before = np.maximum(after - 1, 0)
    return np.where(np.abs(time_s[before] - wanted_s) <= np.abs(time_s[after] - wanted_s), before, after)


def edit_beats(
    beats: Cycles, entries: Mapping[int, BeatEntry | Unreadable], missing_s: Floats
) -> EditedBeats:
    """`missing_s` has the (start, stop) rows without samples, across which no interval is ever measured."""
    editor, misfits, marked = _Editor(beats.time_s), {}, []
    for number, entry in entries.items():
        if isinstance(entry, Unreadable):
            marked.append((max(entry.start_s, min(beats.time_s[0], 0)), entry.stop_s))
        elif reason := editor.apply(entry):
            misfits[number] = reason
    unreadable_s = merge_spans(np.array(marked, np.float64).reshape(-1, 2))

    times_s = np.array([beat.time_s for beat in editor.placed], np.float64)
    kept = list(compress(editor.placed, ~overlaps(unreadable_s, times_s, times_s)))
    rows = np.flatnonzero(editor.stays & ~overlaps(unreadable_s, beats.time_s, beats.time_s))
    at = np.searchsorted(rows, np.searchsorted(beats.time_s, [beat.time_s for beat in kept]))
    placed_rows, is_added = at + np.arange(len(kept)), np.array([beat.source < 0 for beat in kept], bool)
    if kept:
        rows = np.insert(rows, at, [max(beat.source, 0) for beat in kept])
    sources = Sources.of(rows, placed_rows[is_added])
    time_s, label = sources.carried(beats.time_s, np.nan), sources.carried(editor.label, "")
    placed, retimed, is_later = np.zeros((3, len(rows)), bool)
    placed[placed_rows] = True
    time_s[placed_rows], label[placed_rows] = [beat.time_s for beat in kept], [beat.label for beat in kept]
    by_hand, interval_s = label.view(np.uint32) != 0, sources.carried(beats.interval_s, np.nan)

    # Only these rows can have another interval than the detected one.
    breaks_s, beside_placed = np.concatenate([unreadable_s, missing_s]), placed | np.roll(placed, 1)
    is_vouched = beside_placed | (by_hand & np.roll(by_hand, 1))
    is_new = beside_placed.copy()
    is_new[sources.seams[:-1][: len(rows)]] = True
    near = is_new | (is_vouched & np.isnan(interval_s))
    near[1:] |= overlaps(breaks_s, time_s[:-1], time_s[1:])
    again = np.flatnonzero(near)

    # An interval that the detector left unmeasured stays so, unless a person has vouched for it.
    whole_s, detected_s = _ending_at(time_s, again, breaks_s), interval_s[again]
    is_same = ~is_new[again] & np.isfinite(whole_s)
    measured_s = _ending_at(time_s, again, np.concatenate([breaks_s, _unmeasured_s(beats)]))
    interval_s[again] = np.where(is_same, detected_s, measured_s)
    vouched = np.isnan(interval_s[again]) & is_vouched[again]
    vouched[vouched] = whole_s[vouched] < HIDES_A_BEAT * usual_near_s(interval_s, again[vouched])
    interval_s[again[vouched]] = whole_s[vouched]
    is_timed = np.isfinite(interval_s[again]) | np.isfinite(detected_s) | placed[again]
    retimed[again] = (~is_same & is_timed) | vouched
    is_later[again] = retimed[again] & ~(interval_s[again] < detected_s + _NUDGE_S)
    return EditedBeats(
        time_s, interval_s, sources, placed, label, by_hand, retimed, is_later, unreadable_s, misfits
    )


def _ending_at(time_s: Floats, rows: Indexes, breaks_s: Floats) -> Floats:
    """The interval before each of these beats, which is NaN across a break."""
    pairs_s = np.column_stack([np.where(rows > 0, time_s[rows - 1], np.nan), time_s[rows]])
    return Cycles.between_breaks(pairs_s.ravel(), breaks_s).interval_s[1::2]


def _unmeasured_s(detected: Cycles) -> Floats:
    """Rows of (start, stop) across which the detector measured no interval."""
    broken = np.flatnonzero(np.isnan(detected.interval_s[1:])) + 1
    outside_s = [[-np.inf, detected.time_s[0]], [detected.time_s[-1], np.inf]]
    return np.concatenate(
        [np.column_stack([detected.time_s[broken - 1], detected.time_s[broken]]), outside_s]
    )

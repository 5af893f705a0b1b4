"""Judging an ECG's rhythm again only near its corrections, so that one costs little in a long recording.

Time is cut into tiles. A tile that no correction reaches keeps its automatic verdicts, and any other is
judged again with a margin on both sides. Each result is kept beside a hash of all that it was made from. So
the outcome depends on the corrections alone, and never on what was tried and taken back before.
"""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, Indexes, Mask, overlaps
from cardiorec.core.blocks import merge_spans, spans_outside
from cardiorec.core.findings import Cycles
from cardiorec.core.irregular import EcgEvidence, find_irregular
from cardiorec.core.window import Window
from cardiorec.corrections.beats import EditedBeats
from cardiorec.ecg.findings import EcgFindings, marked_p_waves
from cardiorec.rhythm.episodes import Episodes
from cardiorec.rhythm.findings import RhythmFindings
from cardiorec.rhythm.intervals import Intervals, detrended
from cardiorec.rhythm.rulings import NO_RULINGS, Rulings
from cardiorec.rhythm.source_findings import ecg_intervals, has_clear_p_wave

_IRREGULAR_S, _IRREGULAR_MARGIN_S = 1800.0, 300.0  # the margin is several times the reach of any cue
# Screening is quicker, so its tiles can be longer. Their margin is several of its blocks of 128 intervals.
_SCREENED_S, _SCREENED_MARGIN_S = 7200.0, 600.0
_MARKS = ("normal", "ectopic", "in_episode", "faulty")


class _Tile(NamedTuple):
    start_s: float
    key: int  # the hash of all that its screening reads
    own: slice  # of the beats
    rows: slice  # those with its margins
    near: Indexes  # the episodes that meet these


class Tiles:
    """What has been judged in one recording, by each tile's start. Only a tile's latest state is kept."""

    def __init__(self) -> None:
        self._irregular: dict[float, tuple[int, Floats]] = {}
        self._screened: dict[float, tuple[int, Mask]] = {}
        self._automatic: dict[float, _Tile] | None = None

    def irregular_s(
        self, found: EcgFindings, edited: EditedBeats, usual_shape: Mask, swinging_s: Floats
    ) -> Floats:
        """Return the (start, stop) rows of irregular rhythm among the edited beats."""
        changed_s = np.concatenate([edited.time_s[edited.retimed], edited.unreadable_s.ravel()])
        reached_s = np.concatenate([changed_s - _IRREGULAR_MARGIN_S, changed_s + _IRREGULAR_MARGIN_S])
        starts_s = _IRREGULAR_S * np.unique(reached_s // _IRREGULAR_S)
        parts = [spans_outside(found.irregular_s, np.column_stack([starts_s, starts_s + _IRREGULAR_S]))]
        is_swinging = overlaps(swinging_s, edited.time_s, edited.time_s)
        for start_s in starts_s.tolist():
            stop_s = start_s + _IRREGULAR_S
            rows = Window(start_s - _IRREGULAR_MARGIN_S, stop_s + _IRREGULAR_MARGIN_S).rows(edited.time_s)
            time_s, placed = edited.time_s[rows], edited.placed[rows]
            interval_s = np.where(is_swinging[rows], np.nan, edited.interval_s[rows])
            key = _hash(time_s, interval_s, placed, usual_shape[rows])
            if (known := self._irregular.get(start_s)) is None or known[0] != key:
                detected = np.searchsorted(found.beats.time_s, time_s)
                p_prominence, roughness = (
                    np.where(placed, np.nan, one.take(detected, mode="clip"))
                    for one in (found.beats.p_prominence, found.beats.roughness)
                )
                evidence = EcgEvidence(p_prominence, roughness, usual_shape[rows])
                p_marked = marked_p_waves(found.interval_columns, time_s)
                spans_s = np.clip(find_irregular(time_s, interval_s, evidence, p_marked), start_s, stop_s)
                known = self._irregular[start_s] = key, spans_s[spans_s[:, 1] > spans_s[:, 0]]
            parts.append(known[1])
        return merge_spans(np.concatenate(parts))

    def intervals(
        self,
        found: RhythmFindings,
        ecg: EcgFindings,
        edited: EditedBeats,
        episodes: Episodes,
        rulings: Rulings,
    ) -> Intervals:
        """Return the screened intervals of the corrected `ecg`. `found` is the automatic rhythm."""
        assert found.ecg
        has_p_wave = has_clear_p_wave(found.ecg)
        if self._automatic is None:
            tiles = _screened_tiles(found.ecg.cycles, has_p_wave, found.episodes, NO_RULINGS)
            self._automatic = {tile.start_s: tile for tile in tiles}
        has_p_wave = edited.carried(has_p_wave, False) & ~edited.placed
        automatic = np.array([np.append(False, getattr(found.intervals, name)) for name in _MARKS])
        marks, options = np.empty((len(_MARKS), len(has_p_wave)), bool), replace(found.options, detrend=False)
        for start_s, key, own, rows, near in _screened_tiles(ecg.cycles, has_p_wave, episodes, rulings):
            if (same := self._automatic.get(start_s)) and same.key == key:
                marks[:, own] = automatic[:, same.own]
                continue
            if (known := self._screened.get(start_s)) is None or known[0] != key:
                beats = Cycles(*_columns(ecg.cycles, rows))
                screened = ecg_intervals(beats, has_p_wave[rows], episodes.only(near), options, rulings)
                screened = screened[own.start - rows.start : own.stop - rows.start]
                known = self._screened[start_s] = key, np.array([getattr(screened, name) for name in _MARKS])
            marks[:, own] = known[1]
        # The first beat ends no interval.
        return detrended(Intervals(ecg.cycles.time_s, ecg.cycles.interval_s, *marks), found.options)[1:]


def _screened_tiles(
    cycles: Cycles, has_p_wave: Mask, episodes: Episodes, rulings: Rulings
) -> Iterator[_Tile]:
    first, last = (cycles.time_s[[0, -1]] // _SCREENED_S).tolist()
    starts_s = _SCREENED_S * np.arange(first, last + 1)
    edges_s = starts_s[:, None] + [0, _SCREENED_S, -_SCREENED_MARGIN_S, _SCREENED_S + _SCREENED_MARGIN_S]
    edges, ruled = (np.searchsorted(one, edges_s).tolist() for one in (cycles.time_s, rulings.normal_s))
    for (start_s, _, from_s, to_s), at, ruled_at in zip(edges_s.tolist(), edges, ruled, strict=True):
        if at[0] == at[1]:
            continue
        own, rows = slice(*at[:2]), slice(*at[2:])
        near = ((episodes.start_s <= to_s) & (episodes.stop_s >= from_s)).nonzero()[0]
        of_episodes = (one[near] for one in (episodes.kind, episodes.start_s, episodes.stop_s))
        normal_s, is_first = rulings.normal_s[slice(*ruled_at[2:])], np.array(own.start == 0)
        key = _hash(*_columns(cycles, rows), has_p_wave[rows], *of_episodes, normal_s, is_first)
        yield _Tile(start_s, key, own, rows, near)


def _columns(cycles: Cycles, rows: slice) -> list[NDArray[Any]]:
    return [getattr(cycles, one.name)[rows] for one in fields(cycles)]


def _hash(*arrays: NDArray[Any]) -> int:
    return hash(tuple(one.tobytes() for one in arrays))

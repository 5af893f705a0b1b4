"""Each signal's beats as the corrections leave them, with the verdict on every beat and interval."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Labels, Mask, is_labelled
from cardiorec.core.findings import Cycles
from cardiorec.core.irregular import beating
from cardiorec.corrections.apply import Corrected
from cardiorec.corrections.entries import Signal


@dataclass(frozen=True, eq=False)
class Track:
    cycles: Cycles
    label: Labels
    by_hand: Mask
    ectopic: Mask  # by its label, shape or timing
    normal: Mask  # the interval that the beat ends
    doubtful: Mask  # no label explains why it, or its interval, is left out
    unreadable_s: Floats

    @cached_property
    def stops_s(self) -> dict[str, Floats]:
        """Where each key stops. Of several doubtful beats in a row, that is the first."""
        time_s, is_named = self.cycles.time_s, is_labelled(self.label, "SV")
        return {
            "beat": time_s,
            "doubtful": time_s[self.doubtful & ~np.append(False, self.doubtful[:-1])],
            "ectopic": time_s[
                self.ectopic if self.cycles.label is None else is_named
            ],  # an ECG has labels, and so may a file of beats
        }


def tracks_of(corrected: Corrected) -> dict[Signal, Track]:
    """Return a track of corrected beats for each signal in which beats were found."""
    tracks = {}
    for signal in get_args(Signal):
        edited, found = corrected.edited.get(signal), getattr(corrected, signal, None)
        if (detected := corrected.detected(signal)) is None:
            continue
        cycles = detected
        if edited:
            ordinary = np.ones(len(edited.time_s), bool)
            cycles = Cycles(edited.time_s, edited.interval_s, ordinary)
            if not found and detected.label is not None:
                label = edited.relabelled(detected.label)
                cycles = replace(cycles, ordinary=label == "N", label=label)
        tracks[signal] = _track(corrected, signal, found.cycles if found else cycles)
    return tracks


def _track(corrected: Corrected, signal: Signal, cycles: Cycles) -> Track:
    edited, count = corrected.edited.get(signal), len(cycles.time_s)
    by_hand = edited.by_hand if edited else np.zeros(count, bool)
    if (label := cycles.label) is None:
        label = np.broadcast_to("N", count)  # takes no memory
        if edited and by_hand.any():
            label = np.where(by_hand, edited.label, "N")
    unreadable_s = edited.unreadable_s if edited else np.empty((0, 2))
    ectopic, normal, in_episode = ~cycles.ordinary, beating(cycles.interval_s), np.zeros(count, bool)
    is_explained = ~is_labelled(label, "N")
    if signal == "ecg" and (ecg := corrected.ecg):
        unreadable_s = ecg.unreadable_s
        is_explained &= ~ecg.beats.noisy & (~is_labelled(label, "Q") | (ecg.family > 0) | by_hand)
    elif signal == "pulse" and (pulse := corrected.pulse):
        normal, unreadable_s = normal & (pulse.waves.missed_before == 0), pulse.quality.unreadable_s

    if (rhythm := corrected.rhythm) and rhythm[0] == signal and count:
        # The rhythm has no row for the first beat, nor for a beat that stands alone in a file of intervals.
        intervals = rhythm[1]
        rows: slice | Indexes = slice(1, None)
        if signal == "intervals":
            rows = np.searchsorted(cycles.time_s, intervals.time_s - 1e-3).clip(max=count - 1)
        ectopic, normal = ectopic.copy(), np.zeros(count, bool)
        ectopic[rows], normal[rows], in_episode[rows] = (
            intervals.ectopic,
            intervals.normal,
            intervals.in_episode,
        )
    beside = ectopic | np.append(False, ectopic[:-1])[:count]
    unexplained = np.isfinite(cycles.interval_s) & ~normal & ~beside
    doubtful = ((ectopic & ~is_explained & ~by_hand) | unexplained) & ~in_episode
    return Track(cycles, label, by_hand, ectopic, normal & (in_episode | ~beside), doubtful, unreadable_s)

"""Bursts: the short stretches in which the usual beats give way to something else.

A burst is a run of ventricular beats, or motion. The detector is no judge of that, since it skips wide beats
and takes jolts for beats. So each lead's trace is read again, and compared with the beats on either side. A
run breaks out of a quiet trace, repeats itself, is about as tall as the usual beats, and replaces them.
Motion is ragged, builds up, and has the usual beats riding on it. A network of 12 units weighs these cues,
which native/describe_burst.h lists.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cardiorec._kernels import ffi, lib
from cardiorec.core.arrays import Floats, Labels, Mask, overlaps
from cardiorec.core.blocks import Signal
from cardiorec.core.native import pointer
from cardiorec.ecg.detection.slope import RATE_HZ, Extent, take_slope
from cardiorec.ecg.labelling.ventricular import networks

# Design choices.
_CONTEXT_S = 8.0  # on either side of a burst, in which the usual beats are sought
_LONGEST_S = 4.5  # that is judged at once
_SHORTEST_S = 0.7  # three beats at 250 bpm
_T_WAVE_S = 0.25  # after a usual beat, and
_P_WAVE_S = 0.12  # before one: still that beat's own
_AROUND_BEAT_S = (0.2, 0.3)  # that a wide beat takes up, before and after its peak
_FEWEST_ODD = 3  # peaks in a burst in which nothing is unreadable
_LEAST_HEIGHT = 0.4  # of the usual beats
_SMALL_ODDS = -2.6  # the most that smaller waves get: a pulse that stops must not outweigh it
_MOST_UNLIKE = 0.5  # the logarithm of the usual beats' scatter over their mean: 0.8 to 1.2 in mere noise
SURE_ODDS = 5.0  # no lead says more, either way
_TINY = 1e-9


class HighPass(NamedTuple):
    """A Butterworth filter's gain, with no delay."""

    cutoff_hz: float
    order: int
    as_level: bool = False  # it gives the trace that the slope sums to


_LEVEL, _SHARP = HighPass(1.0, 2, as_level=True), HighPass(13.0, 4)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """One lead around a burst. Times are from the first sample."""

    samples: Floats
    rate_hz: float
    start_s: float
    stop_s: float
    usual_s: Floats  # the usual beats on either side


def find_bursts(time_s: Floats, label: Labels, usual: Mask, unreadable_s: Floats) -> Floats:
    """Return (start, stop) rows between usual beats that hold an unreadable part, or three odd peaks."""
    edges = np.concatenate([[-1], np.flatnonzero(usual), [len(time_s)]])
    edges_s = np.concatenate([[-np.inf], time_s[usual], [np.inf]])
    from_s, to_s = edges_s[:-1] + _T_WAVE_S, edges_s[1:] - _P_WAVE_S
    # A conducted beat of a slightly other shape is no part of a run, unless an artifact lies beside it.
    v_counts, q_counts = (np.bincount(np.cumsum(usual), label == one, len(from_s)) for one in "VQ")
    is_suspect = (np.diff(edges) > _FEWEST_ODD) & ((v_counts >= _FEWEST_ODD) | (q_counts > 0))
    is_suspect |= overlaps(unreadable_s, from_s, to_s)
    bursts_s = []
    for gap in np.flatnonzero(is_suspect & (to_s - from_s > _SHORTEST_S)):
        peaks_s = time_s[edges[gap] + 1 : edges[gap + 1], None] + np.multiply(_AROUND_BEAT_S, [-1, 1])
        first = np.searchsorted(unreadable_s[:, 1], from_s[gap])
        held_s = np.concatenate(
            [peaks_s, unreadable_s[first : np.searchsorted(unreadable_s[:, 0], to_s[gap])]]
        )
        if len(held_s):
            bursts_s.append((max(held_s.min(), from_s[gap], 0), min(held_s.max(), to_s[gap])))
    spans_s = np.array(bursts_s, np.float64).reshape(-1, 2)
    return np.asarray(spans_s[np.diff(spans_s)[:, 0] > _SHORTEST_S])


def pieces_of(start_s: float, stop_s: float, longest_s: float = _LONGEST_S) -> Floats:
    """Cut a stretch into equal (start, stop) rows that are short enough to be judged at once."""
    edges_s = np.linspace(start_s, stop_s, int((stop_s - start_s) / longest_s) + 2)
    return np.column_stack([edges_s[:-1], edges_s[1:]])


def excerpt_of(lead: Signal, start_s: float, stop_s: float, usual_s: Floats) -> Excerpt:
    """Read a piece of a burst and its surroundings. `usual_s` has all the recording's usual beats."""
    first = max(round((start_s - _CONTEXT_S) * lead.rate_hz), 0)
    samples, origin_s = lead.read(first, round((stop_s + _CONTEXT_S) * lead.rate_hz)), first / lead.rate_hz
    near_s = usual_s[slice(*np.searchsorted(usual_s, [origin_s, stop_s + _CONTEXT_S]))]
    return Excerpt(samples, lead.rate_hz, start_s - origin_s, stop_s - origin_s, near_s - origin_s)


def weigh_burst(excerpts: Sequence[Excerpt]) -> tuple[float, float]:
    """Return the leads' mean log odds that it is ventricular, and its waves a minute; NaN if unknown."""
    leads = [features for features in map(burst_features, excerpts) if features]
    if not leads:
        return np.nan, np.nan
    # A lead in which the usual beats do not show is noise, and would outvote the one that sees the heart.
    leads = [lead for lead in leads if lead["beats_unlike"] < _MOST_UNLIKE] or leads
    columns = {name: np.array([lead[name] for lead in leads]) for name in leads[0]}
    against, chance = networks()["burst"].chances(columns)
    odds = np.clip(np.log(chance / against), -SURE_ODDS, SURE_ODDS)
    # Waves this small in every lead are the atria's, while the ventricles stand still.
    if columns["height"].max() < np.log(_LEAST_HEIGHT):
        odds = np.minimum(odds, _SMALL_ODDS)
    return float(odds.mean()), 60 * RATE_HZ / float(np.exp(columns["period"][odds.argmax()]))


def burst_features(excerpt: Excerpt) -> dict[str, float] | None:
    """Describe the burst beside the usual beats, in any unit. None if the lead has no signal there."""
    samples, rate_hz = excerpt.samples, excerpt.rate_hz
    raw = samples[round(excerpt.start_s * rate_hz) : round(excerpt.stop_s * rate_hz)]
    if len(raw) < _SHORTEST_S * rate_hz / 2:
        return None
    if (extent := Extent.of(raw)).missing > 0.2 * len(raw) or extent.lowest == extent.highest:
        return None
    slope = take_slope(samples, rate_hz).unpadded()
    slope /= np.abs(slope).max() + _TINY
    rows = [pointer(row) for row in (slope, *high_passed(slope, _LEVEL, _SHARP))]
    first, stop = round(excerpt.start_s * RATE_HZ), min(round(excerpt.stop_s * RATE_HZ), len(slope))
    trace = ffi.new("burst_trace *", [*rows, len(slope), first, stop])
    beats = np.rint(excerpt.usual_s * RATE_HZ).astype(np.int64)
    scratch = pointer(np.empty(2 * len(slope)))
    cues = lib.describe_burst(trace, pointer(raw), len(raw), pointer(beats), len(beats), scratch)
    return {name: getattr(cues, name) for name in dir(cues)}


def high_passed(slope: Floats, *filters: HighPass) -> Floats:
    """Return a row for each filter."""
    size = 256 * (len(slope) // 256 + 2)
    return np.asarray(np.fft.irfft(np.fft.rfft(slope, size) * _gains(size, filters))[:, : len(slope)])


@lru_cache(maxsize=16)
def _gains(size: int, filters: tuple[HighPass, ...]) -> NDArray[np.complex128]:
    hz = np.arange(size // 2 + 1) * (RATE_HZ / size) + _TINY
    gains = np.array([1 / np.sqrt(1 + (one.cutoff_hz / hz) ** (2 * one.order)) for one in filters], complex)
    gains[[one.as_level for one in filters]] /= 2j * np.pi * hz / RATE_HZ
    return gains

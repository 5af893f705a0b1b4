"""Finding the beats of an ECG, and the stretches in which they cannot be found."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.native import Singles
from cardiorec.core.threads import map_in_threads
from cardiorec.ecg.beat_kernels import SHAPE_LENGTH, running_quantile
from cardiorec.ecg.candidates import ANY_SHAPE, Candidates
from cardiorec.ecg.envelope import MOST_EVIDENCE, Envelope, repeating_candidates
from cardiorec.ecg.inputs import checked_ecg
from cardiorec.ecg.matching import SAME_SHAPE, shape_candidates
from cardiorec.ecg.mimics import find_t_waves, without_spikes
from cardiorec.ecg.peaks import locate_peaks
from cardiorec.ecg.quality import FAINT_RATIO, find_jumps, height_ratios, judge_beats, sure_beats
from cardiorec.ecg.shapes import common_shapes
from cardiorec.ecg.slope import RATE_HZ, Slope, take_slope
from cardiorec.ecg.tracking import REFRACTORY_S, first_beats, next_beats
from cardiorec.ecg.unreadable import unreadable_spans
from cardiorec.ecg.wide_beats import wide_in_bigeminy, wide_in_couplets, wide_in_pauses

_SHORTEST_S = 0.5  # too short to hold a beat and its surroundings
_BLOCK_S = 1200  # templates are learnt afresh in each block
_MARGIN_S = 20  # searched on both sides of a block, so that its edges have neighbours
# Tuned on MIT-BIH:
_SHAPES = 2  # templates in a block: the usual beat and the commonest ectopic one
_LEAST_SHAPE_SHARE = 0.08  # of the beats, that a template needs
_LEAST_SURE_BEATS = 8  # with fewer, templates come from the clearer half of the beats
_CONTRAST_REACH = 3  # beats on either side that say how clear one is
_MOST_ROUNDS = 3  # of tracking
_SETTLED_SHARE = 0.005  # tracking stops when the count of beats changes by less


@dataclass(frozen=True, eq=False)
class Beats:
    peaks: Indexes
    noisy: Mask  # for each peak: in so much noise that it serves for a rate, but not for variability
    unreadable: Indexes  # rows of (start, stop) that hold no peak, missing samples included
    reason: str | None  # why there are no beats


def detect_beats(ecg: ArrayLike, fs: float) -> Indexes:
    """Return the sample indexes of the R peaks. The ECG may be in any unit and either way up."""
    return find_beats(ecg, fs).peaks


def find_beats(ecg: ArrayLike, fs: float) -> Beats:
    """Find the R peaks, and say where and why none could be found."""
    samples, fs = checked_ecg(ecg, fs)
    if len(samples) < _SHORTEST_S * fs:
        return _no_beats(len(samples), f"the ECG is shorter than {_SHORTEST_S:g} s")
    count = int(len(samples) / (_BLOCK_S * fs)) + 1
    edges = [len(samples) * block // count for block in range(count + 1)]
    parts = map_in_threads(lambda span: _find_between(samples, fs, *span), list(pairwise(edges)))
    peaks = np.concatenate([part.peaks for part in parts])
    if not len(peaks):
        return _no_beats(len(samples), _why_none(samples))
    # Two blocks may each claim the beat on their border.
    single = np.diff(peaks, prepend=-np.inf) > REFRACTORY_S / 2 * fs
    noisy = np.concatenate([part.noisy for part in parts])
    spans = np.concatenate([part.unreadable for part in parts]).ravel()
    touching = np.flatnonzero(spans[1:] == spans[:-1])
    return Beats(
        peaks[single], noisy[single], np.delete(spans, [*touching, *touching + 1]).reshape(-1, 2), None
    )


def _find_between(samples: Floats, fs: float, start: int, stop: int) -> Beats:
    """Search with a margin on both sides, and keep what lies from `start` to `stop`."""
    offset = max(start - round(_MARGIN_S * fs), 0)
    block = samples[offset : stop + round(_MARGIN_S * fs)]
    found = _find_in_block(block, fs)
    if (smoothed := without_spikes(block, fs, found.peaks)) is not None:
        found = _find_in_block(smoothed, fs)
    peaks = found.peaks + offset
    # Reach a little past the border: each block may place a border beat just inside the other.
    owned = (peaks >= start) & (peaks < stop + REFRACTORY_S / 4 * fs)
    spans = np.clip(found.unreadable + offset, start, stop)
    return Beats(peaks[owned], found.noisy[owned], spans[spans[:, 1] > spans[:, 0]], None)


def _find_in_block(samples: Floats, fs: float) -> Beats:
    slope = take_slope(samples, fs)
    envelope = Envelope(slope)
    beats, shapes = _track(slope, envelope)
    beats = beats.take(np.flatnonzero(~find_t_waves(slope, beats.places)))
    peaks, familiar = locate_peaks(samples, fs, slope, beats, shapes)
    kept, noisy = judge_beats(slope, envelope, beats, familiar)
    kept &= ~np.isnan(samples[peaks])
    if not kept.any():
        return _no_beats(len(samples), None)
    spans = unreadable_spans(samples, slope, envelope, beats.places, kept)
    return Beats(peaks[kept], noisy[kept], spans, None)


def _track(slope: Slope, envelope: Envelope) -> tuple[Candidates, list[Singles]]:
    """Find the unambiguous beats, learn their shapes and rhythm, and search again with those."""
    beats = first_beats(envelope)
    if len(beats.places) < 2:
        return beats, []
    wide = wide_in_bigeminy(slope, envelope, beats.places)
    earlier = np.sort(np.concatenate([beats.places, wide]))
    shapes = _learn_shapes(slope, envelope, earlier)
    matches = [
        *shape_candidates(slope, shapes, earlier),
        repeating_candidates(slope, envelope, earlier),
        Candidates.found(wide, np.full(len(wide), MOST_EVIDENCE)),
    ]
    for _ in range(_MOST_ROUNDS):
        beats = next_beats(envelope, [envelope.candidates(earlier), *matches], earlier)
        if len(beats.places) < 2 or abs(len(beats.places) - len(earlier)) <= _SETTLED_SHARE * len(earlier):
            break
        earlier = beats.places
    if len(beats.places) > 2:
        beats = _with_added(beats, np.append(wide, wide_in_pauses(slope, envelope, beats.places)))
        beats = _with_added(beats, wide_in_couplets(slope, envelope, beats.places))
    return beats, shapes


def _with_added(beats: Candidates, places: Indexes) -> Candidates:
    """Add those of these sure beats that are not too near another."""
    reach = REFRACTORY_S * RATE_HZ
    places = np.sort(places)
    is_free = np.searchsorted(beats.places, places - reach) == np.searchsorted(beats.places, places + reach)
    places = places[is_free & (np.diff(places, prepend=-np.inf) > reach)]
    at = np.searchsorted(beats.places, places)
    return Candidates(
        np.insert(beats.places, at, places),
        np.insert(beats.evidence, at, MOST_EVIDENCE),
        np.insert(beats.shapes, at, ANY_SHAPE),
    )


def _learn_shapes(slope: Slope, envelope: Envelope, places: Indexes) -> list[Singles]:
    examples = sure_beats(slope, envelope, places) & ~find_jumps(slope, places)
    if examples.sum() < min(_LEAST_SURE_BEATS, len(places)):
        contrast = running_quantile(envelope.contrast(places), _CONTRAST_REACH)
        examples = contrast >= np.median(contrast)
    examples &= height_ratios(envelope, places, examples) > FAINT_RATIO
    least_beats = _LEAST_SHAPE_SHARE * examples.sum()
    return common_shapes(
        slope, places[examples], length=SHAPE_LENGTH, alike=SAME_SHAPE, most=_SHAPES, least_beats=least_beats
    )


def _no_beats(sample_count: int, reason: str | None) -> Beats:
    spans = np.array([[0, sample_count]] if sample_count else [], np.int64).reshape(-1, 2)
    return Beats(np.empty(0, np.int64), np.empty(0, np.bool_), spans, reason)


def _why_none(samples: Floats) -> str:
    highest, lowest = np.fmax.reduce(samples), np.fmin.reduce(samples)
    if np.isnan(highest):
        return "every sample of the ECG is missing"
    if highest == lowest:
        return "the ECG is a flat line"
    return "no heartbeats stand out from the noise"

"""Finding the beats of an ECG: choosing among the candidates, and placing each on its R peak."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.native import Singles
from cardiorec.core.threads import map_in_threads
from cardiorec.ecg.detection.candidates import (
    ANY_SHAPE,
    CELL,
    MOST_EVIDENCE,
    SAME_SHAPE,
    Candidates,
    Envelope,
    repeating_candidates,
    shape_candidates,
    to_cells,
    wide_in_bigeminy,
    wide_in_couplets,
    wide_in_pauses,
)
from cardiorec.ecg.detection.overlooked import SPIKE_EXTENT, find_look_alikes, find_spikes, skipped_beats
from cardiorec.ecg.detection.quality import (
    FAINT_RATIO,
    find_jumps,
    find_t_waves,
    height_ratios,
    judge_beats,
    sure_beats,
    unreadable_spans,
    without_spikes,
)
from cardiorec.ecg.detection.slope import (
    ALIGNMENT_REACH,
    RATE_HZ,
    ROUNDING_LEVEL,
    SHAPE_LENGTH,
    Slope,
    common_shapes,
    match_shape,
    running_quantile,
    take_slope,
    track_beats,
)
from cardiorec.ecg.options import checked_ecg

_SHORTEST_S = 0.5  # too short to hold a beat and its surroundings
_BLOCK_S = 1200  # templates are learnt afresh in each block
_MARGIN_S = 20  # searched on both sides of a block, so that its edges have neighbours
# Tuned on MIT-BIH:
_SHAPES = 2  # templates in a block: the usual beat and the commonest ectopic one
_LEAST_SHAPE_SHARE = 0.08  # of the beats, that a template needs
_LEAST_SURE_BEATS = 8  # with fewer, templates come from the clearer half of the beats
_CONTRAST_REACH = 3  # beats on either side that say how clear one is
_MOST_ROUNDS = 3  # of tracking
_SKIPPED_EVIDENCE = 4.0  # log odds for a beat that was skipped: enough to pay for crowding
_SETTLED_SHARE = 0.005  # tracking stops when the count of beats changes by less


@dataclass(frozen=True, eq=False)
class Beats:
    peaks: Indexes
    noisy: Mask  # for each peak: in so much noise that it serves for a rate, but not for variability
    unreadable: Indexes  # rows of (start, stop) that hold no peak, missing samples included
    reason: str | None  # why there are no beats


def detect_beats(ecg: ArrayLike, fs: float) -> Indexes:
    """Find the R peaks of an ECG. The method is this project's own: see docs/ecg-beats.md.

    Parameters
    ----------
    ecg : array_like
        One lead, in any unit and either way up. NaN marks missing samples.
    fs : float
        The sampling rate in Hz, 75 or more.

    Returns
    -------
    numpy.ndarray
        The sample index of each R peak, in order. `find_beats` also says where none could be found.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> time_s = np.arange(20 * 250) / 250
    >>> ecg_mv = np.exp(-(((time_s % 0.8 - 0.4) / 0.015) ** 2))
    >>> cardiorec.ecg.detect_beats(ecg_mv, 250)[:3].tolist()
    [100, 300, 500]
    """
    return find_beats(ecg, fs).peaks


def find_beats(ecg: ArrayLike, fs: float) -> Beats:
    """Find the R peaks, and say where and why none could be found. See docs/ecg-beats.md.

    Parameters
    ----------
    ecg : array_like
        One lead, in any unit and either way up. NaN marks missing samples.
    fs : float
        The sampling rate in Hz, 75 or more.

    Returns
    -------
    Beats
        `peaks` holds sample indexes, and `noisy` marks those that serve for a rate but not for variability.
        `unreadable` holds (start, stop) rows of samples. `reason` says why there are no peaks, or is None.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> time_s = np.arange(20 * 250) / 250
    >>> ecg_mv = np.exp(-(((time_s % 0.8 - 0.4) / 0.015) ** 2))
    >>> len(cardiorec.ecg.find_beats(ecg_mv, 250).peaks)
    25
    >>> cardiorec.ecg.find_beats(np.zeros(5000), 250).reason
    'the ECG is a flat line'
    """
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
    if len(spikes := find_spikes(slope, envelope)):
        samples = samples.copy()
        for first, last in slope.indexes_of(spikes[:, None] + [-SPIKE_EXTENT, SPIKE_EXTENT]):
            samples[max(first, 0) : last] = np.nan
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
    beats = _settle(envelope, matches, earlier)
    for _ in range(_MOST_ROUNDS):
        if len(beats.places) < 2:
            break
        skipped = skipped_beats(find_look_alikes(slope, envelope, beats.places), beats.places)
        if not len(skipped):
            break
        matches.append(Candidates.found(skipped, np.full(len(skipped), _SKIPPED_EVIDENCE)))
        beats = _settle(envelope, matches, _with_added(beats, skipped).places)
    if len(beats.places) > 2:
        beats = _with_added(beats, wide_in_pauses(slope, envelope, beats.places))
        beats = _with_added(beats, wide_in_couplets(slope, envelope, beats.places))
    return beats, shapes


def _settle(envelope: Envelope, matches: list[Candidates], earlier: Indexes) -> Candidates:
    for _ in range(_MOST_ROUNDS):
        beats = next_beats(envelope, [envelope.candidates(earlier), *matches], earlier)
        if len(beats.places) < 2 or abs(len(beats.places) - len(earlier)) <= _SETTLED_SHARE * len(earlier):
            break
        earlier = beats.places
    return beats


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


# Tracking: choosing the likeliest chain of candidates. Costs and rewards are log odds, tuned on MIT-BIH.
REFRACTORY_S = 0.2  # physiology: the ventricles cannot beat again sooner
# native/track_beats.h explains each rule.
_CROWDING = {"refractory_s": REFRACTORY_S, "crowded_s": 0.42, "crowded_cost": 2.0}
_FIRST_RULES = _CROWDING | {"unequal_cost": 6.0, "early_cost": 0.0, "memory_s": 0.42}
_RULES = _CROWDING | {"unequal_cost": 2.0, "early_cost": 2.0, "memory_s": 2.5}
_RHYTHM_REACH = 30  # intervals on either side that give the usual one
_LEAST_SPREAD = 0.05  # of the interval: even a steady heart varies this much
_SPREAD_SHARE = 0.6  # the quantile of the intervals' deviations that is their spread
_WIDE_SPREAD = 0.3  # at which the rhythm says little about where the next beat is
_RHYTHM_WEIGHT = 1.5  # scales the reward for a beat that is on time
_REWARD_PAID_BACK = 0.3  # of the reward, charged to every beat so that rhythm alone cannot make one
_HOPELESS_EVIDENCE = -4.0  # no rhythm can rescue a candidate below this


def first_beats(envelope: Envelope) -> Candidates:
    """Choose by height alone, knowing only that beats are not crowded."""
    candidates = envelope.first_candidates()
    return _choose(
        envelope, candidates.take(np.flatnonzero(candidates.evidence > 0)), 1.0, 1.0, 0.0, _FIRST_RULES
    )


def next_beats(envelope: Envelope, detectors: list[Candidates], beats: Indexes) -> Candidates:
    """Choose again, expecting the rhythm of the beats so far as strongly as that rhythm is steady."""
    places = np.concatenate([detector.places for detector in detectors])
    evidence = np.concatenate([detector.evidence for detector in detectors])
    shapes = np.concatenate([detector.shapes for detector in detectors])
    hopeful = np.flatnonzero(evidence > _HOPELESS_EVIDENCE)
    order = hopeful[np.argsort(places[hopeful], kind="stable")]
    candidates = Candidates(places, evidence, shapes).take(order)

    intervals_s, middles = np.diff(beats) / RATE_HZ, (beats[1:] + beats[:-1]) / 2
    usual_s = running_quantile(intervals_s, _RHYTHM_REACH)
    spread = _LEAST_SPREAD + running_quantile(np.abs(intervals_s / usual_s - 1), _RHYTHM_REACH, _SPREAD_SHARE)
    cells, cell_count = candidates.places // CELL, len(envelope.background)
    usual_s, spread = to_cells(middles, usual_s, cell_count), to_cells(middles, spread, cell_count)
    reward = _RHYTHM_WEIGHT * np.log1p(_WIDE_SPREAD / spread)
    return _choose(envelope, candidates, usual_s[cells], spread[cells], reward[cells], _RULES)


def _choose(
    envelope: Envelope,
    candidates: Candidates,
    usual_s: Floats | float,
    spread: Floats | float,
    reward: Floats | float,
    rules: dict[str, float],
) -> Candidates:
    log_heights = np.log(envelope.values[candidates.places] + np.float32(ROUNDING_LEVEL))
    evidence = candidates.evidence - _REWARD_PAID_BACK * reward
    columns = (candidates.places / RATE_HZ, evidence, log_heights, usual_s, spread, reward)
    return candidates.take(np.flatnonzero(track_beats(columns, rules)))


# Placing each beat on the tip of its R wave, at the ECG's own rate. Tuned on MIT-BIH.
_SIMILAR = 0.75  # correlation from which a beat takes its template's tip, so that R and S do not alternate
_TIP_REACH = 7  # steps from the middle of the beat
_EARLIER_TIP_SHARE = 0.6  # an R wave this tall is preferred to the S wave after it
_LEVEL_LENGTH = 64  # steps, whose median is the level that deflections are taken from
_RISE = 8  # steps in which a deflection reaches its tip
_TURN_REACH = 3  # steps on either side in which the slope changes sign
_TIE_SHARE = 1e-6  # of the local range: breaks ties between equal samples
_SEARCH_S = 0.005  # on either side, for the extreme sample
_SMOOTHING_S = 0.002  # the deviation of the Gaussian that smooths that search


def locate_peaks(
    samples: Floats, fs: float, slope: Slope, beats: Candidates, shapes: list[Singles]
) -> tuple[Indexes, Mask]:
    """Return each beat's sample index, and whether it has one of the shapes."""
    places = beats.places
    tips, signs = places.copy(), np.empty(len(places))
    placed, familiar = np.zeros((2, len(places)), np.bool_)
    for number, shape in enumerate(shapes):
        shifts, likeness, _ = match_shape(slope.values, places, shape, ALIGNMENT_REACH)
        similar = likeness > _SIMILAR
        own = ~placed & (similar | (beats.shapes == number))
        if own.any():
            aligned = (places + shifts * similar)[own]
            offset, signs[own] = _tips(slope.windows(aligned, _LEVEL_LENGTH).mean(axis=0, keepdims=True))
            tips[own] = aligned + offset
        placed |= own
        familiar |= likeness > SAME_SHAPE
    offsets, signs[~placed] = _tips(slope.windows(places[~placed], _LEVEL_LENGTH))
    tips[~placed] = places[~placed] + offsets
    return _climb(samples, fs, slope.indexes_of(_turns(slope, tips, signs)), signs), familiar


def _tips(slopes: Singles) -> tuple[Indexes, Floats]:
    """Return the first step after the tip of each row's main deflection, from the middle, and its sign."""
    middle = slopes.shape[1] // 2
    waves = np.cumsum(slopes, axis=1)
    waves -= np.sort(waves, axis=1)[:, middle, None]
    near = np.arange(middle - _TIP_REACH - 1, middle + _TIP_REACH + 1)
    waves, earlier = waves[:, near], waves[:, near - _RISE]
    # A level PQ segment above a low ST segment is far from the median too, but nothing rises to it.
    sizes = np.clip((waves - earlier) * np.sign(waves), 0, np.abs(waves))
    tall = sizes >= _EARLIER_TIP_SHARE * sizes.max(axis=1, keepdims=True)
    tall[:, :-1] &= sizes[:, :-1] >= sizes[:, 1:]
    tips = tall.argmax(axis=1)
    return tips - _TIP_REACH, np.sign(waves[np.arange(len(waves)), tips]).astype(np.float64)


def _turns(slope: Slope, tips: Indexes, signs: Floats) -> Floats:
    """Return where, between steps, the slope changes sign near each tip. Mains does not move that."""
    rows = slope.windows(tips, 2 * _TURN_REACH) * signs[:, None]
    last_rising = np.cumsum(rows[:, :-1], axis=1).argmax(axis=1)
    rising, falling = (rows[np.arange(len(rows)), last_rising + step] for step in (0, 1))
    share = np.clip(rising / (np.abs(rising - falling) + ROUNDING_LEVEL), 0, 1)
    return np.asarray(tips - _TURN_REACH + last_rising + share)


def _climb(samples: Floats, fs: float, indexes: Indexes, signs: Floats) -> Indexes:
    """Move each index to the extreme of the lightly smoothed ECG close by."""
    reach, blur = math.ceil(_SEARCH_S * fs), round(2 * _SMOOTHING_S * fs)
    rows = samples.take(indexes + np.arange(-reach - blur, reach + blur + 1)[:, None], mode="clip") * signs
    weights = np.exp(-0.5 * (np.arange(-blur, blur + 1) / (_SMOOTHING_S * fs)) ** 2)
    smooth = np.einsum("w,ijw->ij", weights / weights.sum(), sliding_window_view(rows, len(weights), axis=0))
    # Equal samples are common after a converter. The earlier one must win, however the scale rounds.
    lean = _TIE_SHARE * np.fmax.reduce(smooth) - _TIE_SHARE * np.fmin.reduce(smooth)
    smooth -= lean * np.arange(len(smooth))[:, None]
    best = np.fmax(smooth, -np.inf).argmax(axis=0)  # never a missing sample
    return np.asarray(np.clip(indexes + best - reach, 0, len(samples) - 1))

"""Telling heartbeats from noise that only looks like them."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.ecg.beat_kernels import running_quantile
from cardiorec.ecg.candidates import Candidates
from cardiorec.ecg.envelope import Envelope
from cardiorec.ecg.shapes import unit_rows
from cardiorec.ecg.slope import PADDING, RATE_HZ, ROUNDING_LEVEL, Slope

# A run of peaks is surely a heart's if it repeats one shape, or keeps strict time well clear of the noise.
# Contrast is height over the background, likeness is correlation, and irregularity is the log ratio of
# neighbouring intervals. Every threshold in this file was tuned on MIT-BIH and its noise stress test.
_RUN_REACH = 7  # beats on either side
_LIKENESS_LENGTH = 48  # steps (384 ms) compared between beats
_LIKENESS_DELAY = 8  # steps by which that window is late, to take in the T wave
_LEAST_CONTRAST = 1.7  # for any run
_LEAST_LIKENESS = 0.75  # less the irregularity, for a run of low contrast
_CLEAR_CONTRAST = 3.0  # a run this clear needs only one of shape and timing
_CLEAR_LIKENESS = 0.62  # its shape: likeness less half the irregularity
_STRICT_IRREGULARITY = 0.06  # its timing
_STRICT_LIKENESS = 0.3  # that strict timing still needs
_FEW_BEATS_S = 4.0  # a signal this short has no runs to compare
_FEW_BEATS_CONTRAST = 10.0  # so its beats must be this clear
_STRIP_S = 30.0  # a signal this short may hold nothing but a mix of shapes
_STRIP_IRREGULARITY = 0.5  # so very clear beats pass up to this
_EDGE_S = 0.1  # a peak this near an end may be a switching transient

# Any other peak needs such a run within reach, and support: the median log odds of the peaks around it.
_SURE_REACH_S = 150.0  # on either side
_SURE_BEATS_NEEDED = 12  # within that reach
_SUPPORT_REACH = 3  # beats on either side
_LEAST_SUPPORT = 1.2  # where the peaks are clear
_SUPPORT_IN_STEADY_NOISE = 1.7  # more than the largest maxima of steady noise reach
_FIRM_SUPPORT = 4.5  # up to this, a beat is marked as noisy
_UNAMBIGUOUS_EVIDENCE = 6.0  # a beat above this needs no neighbours
_HIGHEST_RATIO = 5.0  # times the sure beats' height: a taller unknown shape is an artifact
FAINT_RATIO = 0.1  # of their height: a fainter unknown shape may be a P wave in a pause
_FAINT_FAMILIAR_RATIO = 0.03  # the same, for a learnt shape
_USUAL_RATIO = 2.0  # within this factor of their height, a beat has the usual size
_JUMP_LENGTH = 24  # steps (192 ms) in which a step of the baseline is sought
_JUMP_SHARE = 0.8  # of the trace's travel, that goes one way in such a step
_ODD_SHARE = 0.15  # of the neighbours, that may differ from the rest
_SHORTEST_HOLE_S = 2.2  # a longer interval (under 27 bpm) is a pause or a lost signal
_LONGEST_PAUSE_S = 15.0  # a longer one is taken as a lost signal


def sure_beats(slope: Slope, envelope: Envelope, places: Indexes) -> Mask:
    """Tell which peaks are in a run that noise would not make."""
    contrast = envelope.contrast(places)
    resolved = envelope.values[places] > slope.resolution
    sure = np.zeros(len(places), np.bool_)
    if slope.stop - PADDING < _FEW_BEATS_S * RATE_HZ:
        sure = _clear_of_ends(slope, places) & resolved & (contrast > _FEW_BEATS_CONTRAST)
    if len(places) < 3:
        return sure
    contrast = running_quantile(contrast, _RUN_REACH)
    rows = unit_rows(slope.windows(places + _LIKENESS_DELAY, _LIKENESS_LENGTH))
    # Each beat is compared with the last two, which in bigeminy include one of its own kind.
    likeness = _best_of_two([np.einsum("ik,ik->i", rows[lag:], rows[:-lag]) for lag in (1, 2)], len(places))
    logs = np.log(np.diff(places))
    irregularity = -_best_of_two([-np.abs(logs[lag:] - logs[:-lag]) for lag in (1, 2)], len(places))
    sure |= resolved & (likeness - irregularity > _LEAST_LIKENESS) & (contrast > _LEAST_CONTRAST)
    if slope.stop - PADDING < _STRIP_S * RATE_HZ:
        sure |= resolved & (contrast > _FEW_BEATS_CONTRAST) & (irregularity < _STRIP_IRREGULARITY)
    if len(places) > _RUN_REACH:
        keeps_time = (irregularity < _STRICT_IRREGULARITY) & (likeness > _STRICT_LIKENESS)
        keeps_shape = likeness - irregularity / 2 > _CLEAR_LIKENESS
        sure |= resolved & (contrast > _CLEAR_CONTRAST) & (keeps_time | keeps_shape)
    return sure


def height_ratios(envelope: Envelope, places: Indexes, reference: Mask) -> Floats:
    heights = envelope.values[places].astype(np.float64)
    return heights / (np.median(heights[reference]) + ROUNDING_LEVEL)


def judge_beats(slope: Slope, envelope: Envelope, beats: Candidates, familiar: Mask) -> tuple[Mask, Mask]:
    """Tell which beats to keep, and which of them are in so much noise that some will be wrong.

    `familiar` marks those that have one of the learnt shapes.
    """
    places = beats.places
    jumps = find_jumps(slope, places)
    sure = sure_beats(slope, envelope, places) & (running_quantile(jumps, _RUN_REACH) == 0) & ~jumps
    near_sure = _count_near(places, places[sure]) >= np.minimum(
        _SURE_BEATS_NEEDED, _count_near(places, places) / 2
    )
    sure &= near_sure
    if not sure.any():
        return sure, sure
    ratio = height_ratios(envelope, places, sure)
    evidence = np.where(~jumps & (familiar | (ratio < _HIGHEST_RATIO)), beats.evidence, 0)
    support = running_quantile(evidence, _SUPPORT_REACH)
    is_clear = running_quantile(envelope.contrast(places), _SUPPORT_REACH) > _CLEAR_CONTRAST
    needed = np.where(is_clear, _LEAST_SUPPORT, _SUPPORT_IN_STEADY_NOISE)
    kept = (near_sure & (support > needed)) | (sure & (familiar | (evidence > needed)))
    kept &= ~jumps & (running_quantile(ratio, 1) > np.where(familiar, _FAINT_FAMILIAR_RATIO, FAINT_RATIO))
    kept = _settle_borders(slope, places, kept, familiar, ratio, evidence)
    return kept, (support <= _FIRM_SUPPORT) & ~(sure & familiar)


def _best_of_two(scores: list[Floats], count: int) -> Floats:
    """Return the typical better score of the comparisons at lags one and two, for each of `count` beats."""
    best = scores[0].copy()
    best[1:] = np.maximum(best[1:], scores[1])
    typical = running_quantile(best, _RUN_REACH)
    return typical.take(np.arange(count) - 1, mode="clip")


def _settle_borders(
    slope: Slope, places: Indexes, kept: Mask, familiar: Mask, ratio: Floats, evidence: Floats
) -> Mask:
    """Judge the peaks that border on noise, or on nothing, by themselves and not by their neighbours."""
    usual_size = (ratio > 1 / _USUAL_RATIO) & (ratio < _USUAL_RATIO)
    kept = kept & (familiar | ~_transients(slope, places, kept, usual_size))
    unambiguous = kept & (evidence > _UNAMBIGUOUS_EVIDENCE)
    kept |= familiar & usual_size & (np.append(unambiguous[1:], False) | np.append(False, unambiguous[:-1]))
    stands_alone = (familiar & usual_size) | unambiguous
    for _ in range(_SUPPORT_REACH):
        breaks = _lengths_s(slope, places) > _SHORTEST_HOLE_S
        breaks[1:] |= ~kept
        breaks[:-1] |= ~kept
        kept &= stands_alone | ~(breaks[:-1] | breaks[1:])
    return kept


def _transients(slope: Slope, places: Indexes, kept: Mask, usual_size: Mask) -> Mask:
    """Tell which peaks are where the signal starts or stops, which makes a switching transient."""
    long_holes = _lengths_s(slope, places[kept]) > _LONGEST_PAUSE_S
    transients = ~usual_size & ~_clear_of_ends(slope, places)
    transients[kept] |= long_holes[:-1] | long_holes[1:]
    return transients


def _lengths_s(slope: Slope, places: Indexes) -> Floats:
    return np.diff(np.concatenate([[PADDING], places, [slope.stop]])) / RATE_HZ


def _clear_of_ends(slope: Slope, places: Indexes) -> Mask:
    return np.minimum(places - PADDING, slope.stop - places) > _EDGE_S * RATE_HZ


def _count_near(places: Indexes, others: Indexes) -> Indexes:
    reach = round(_SURE_REACH_S * RATE_HZ)
    return np.searchsorted(others, places + reach) - np.searchsorted(others, places - reach)


def find_jumps(slope: Slope, places: Indexes) -> Mask:
    """Tell where the trace moves to a new level and stays there, unless its neighbours all do the same.

    An electrode or a saturating amplifier does that now and then; a very high ST segment does it every time.
    """
    rows = slope.windows(places, _JUMP_LENGTH)
    moved = np.einsum("ik->i", rows)
    moved_later = moved + np.einsum("ik->i", slope.windows(places + _JUMP_LENGTH, _JUMP_LENGTH))
    net = moved / (np.einsum("ik->i", np.abs(rows)) + ROUNDING_LEVEL)
    stays = moved_later * moved > _JUMP_SHARE / 2 * moved**2
    low, high = (running_quantile(net, _RUN_REACH, share) for share in (_ODD_SHARE, 1 - _ODD_SHARE))
    neighbours_net = np.where(net > 0, low, -high)
    return np.asarray((np.abs(net) > _JUMP_SHARE) & (neighbours_net < _JUMP_SHARE / 2) & stays)

"""Telling heartbeats from noise that only looks like them."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.ecg.beat_kernels import running_quantile
from cardiorec.ecg.candidates import Candidates
from cardiorec.ecg.envelope import Envelope
from cardiorec.ecg.shapes import unit_rows
from cardiorec.ecg.slope import PADDING, RATE_HZ, ROUNDING_LEVEL, Slope

# A run of peaks is surely a heart's if it repeats one shape, or keeps strict time well clear of the noise.
_RUN_REACH = 7  # beats on either side
_LIKENESS_LENGTH, _LIKENESS_DELAY = 48, 8  # steps
_LEAST_CONTRAST, _LEAST_LIKENESS = 1.7, 0.75
_CLEAR_CONTRAST, _CLEAR_LIKENESS = 3.0, 0.62
_STRICT_IRREGULARITY, _STRICT_LIKENESS = 0.06, 0.3
_FEW_BEATS_S, _FEW_BEATS_CONTRAST = 4.0, 10.0  # a signal this short has no runs to compare
_STRIP_S, _STRIP_IRREGULARITY = 30.0, 0.5  # and this one may hold nothing but a mix of shapes
_EDGE_S = 0.1

# Any other peak needs such a run within reach, and evidence in its own neighbourhood.
_VOUCHING_S, _VOUCHERS = 150.0, 12
_SUPPORT_REACH = 3
_LEAST_SUPPORT, _FIRM_SUPPORT, _PLAIN_SUPPORT = 1.2, 4.5, 6.0
_SUPPORT_IN_STEADY_NOISE = 1.7  # steady noise alone reaches less, by its luckiest crests
# Of a strange shape's height to that of the sure beats. The P waves in a long pause are faint.
_HIGHEST_RATIO, FAINT_RATIO, _FAINT_FAMILIAR_RATIO = 5.0, 0.1, 0.03
_USUAL_RATIO = 2.0
_JUMP_LENGTH, _JUMP_SHARE = 24, 0.8  # steps, and the share of the trace's travel that is one way
_ODD_SHARE = 0.15  # of the neighbours, that may differ from a habit

SHORTEST_HOLE_S, LONGEST_PAUSE_S = 2.2, 15.0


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
    vouched = _count_near(places, places[sure]) >= np.minimum(_VOUCHERS, _count_near(places, places) / 2)
    sure &= vouched
    if not sure.any():
        return sure, sure
    ratio = height_ratios(envelope, places, sure)
    evidence = np.where(~jumps & (familiar | (ratio < _HIGHEST_RATIO)), beats.evidence, 0)
    support = running_quantile(evidence, _SUPPORT_REACH)
    peaky = running_quantile(envelope.contrast(places), _SUPPORT_REACH) > _CLEAR_CONTRAST
    needed = np.where(peaky, _LEAST_SUPPORT, _SUPPORT_IN_STEADY_NOISE)
    kept = (vouched & (support > needed)) | (sure & (familiar | (evidence > needed)))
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
    kept = kept & (familiar | ~_clicks(slope, places, kept, usual_size))
    plain = kept & (evidence > _PLAIN_SUPPORT)
    kept |= familiar & usual_size & (np.append(plain[1:], False) | np.append(False, plain[:-1]))
    stands_alone = (familiar & usual_size) | plain
    for _ in range(_SUPPORT_REACH):
        breaks = _lengths_s(slope, places) > SHORTEST_HOLE_S
        breaks[1:] |= ~kept
        breaks[:-1] |= ~kept
        kept &= stands_alone | ~(breaks[:-1] | breaks[1:])
    return kept


def _clicks(slope: Slope, places: Indexes, kept: Mask, usual_size: Mask) -> Mask:
    """Tell which peaks are where the signal starts or stops, which it does with a click."""
    long_holes = _lengths_s(slope, places[kept]) > LONGEST_PAUSE_S
    clicks = ~usual_size & ~_clear_of_ends(slope, places)
    clicks[kept] |= long_holes[:-1] | long_holes[1:]
    return clicks


def _lengths_s(slope: Slope, places: Indexes) -> Floats:
    return np.diff(np.concatenate([[PADDING], places, [slope.stop]])) / RATE_HZ


def _clear_of_ends(slope: Slope, places: Indexes) -> Mask:
    return np.minimum(places - PADDING, slope.stop - places) > _EDGE_S * RATE_HZ


def _count_near(places: Indexes, others: Indexes) -> Indexes:
    reach = round(_VOUCHING_S * RATE_HZ)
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
    habit = np.where(net > 0, low, -high)
    return np.asarray((np.abs(net) > _JUMP_SHARE) & (habit < _JUMP_SHARE / 2) & stays)

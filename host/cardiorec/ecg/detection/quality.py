"""Telling heartbeats from what only looks like them, and pauses from stretches that cannot be read."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, bridge_gaps, true_runs
from cardiorec.ecg.detection.candidates import CELL, Candidates, Envelope
from cardiorec.ecg.detection.overlooked import doubtful_intervals, holds_small_beats
from cardiorec.ecg.detection.slope import (
    PADDING,
    QRS_LENGTH,
    RATE_HZ,
    ROUNDING_LEVEL,
    SHAPE_LENGTH,
    Slope,
    running_quantile,
    unit_rows,
)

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


# Telling a pause of the heart from a stretch in which its beats cannot be seen.
_BEAT_EXTENT = round(0.25 * RATE_HZ)  # steps on either side of a beat that stay readable
_T_WAVE_EXTENT = round(0.4 * RATE_HZ)  # steps after those, that its T wave may fill
_QUIET_BACKGROUND = 0.12  # of the neighbouring beats' envelope: the most background in a pause
_QUIET_MAXIMUM = 0.4  # of the same: the tallest maximum in a pause
_QUIET_SWING = 0.7  # of their peak-to-peak size: the most drift in a pause


def unreadable_spans(
    samples: Floats, slope: Slope, envelope: Envelope, places: Indexes, kept: Mask
) -> Indexes:
    """Return (start, stop) rows of samples that are missing, or in which a beat could have been missed."""
    beats = places[kept]
    edges = np.concatenate([[PADDING - _BEAT_EXTENT], beats, [slope.stop + _BEAT_EXTENT]])
    long_holes = np.flatnonzero(np.diff(edges) > _SHORTEST_HOLE_S * RATE_HZ)
    unreadable = np.isnan(samples)
    for hole in np.union1d(long_holes, np.searchsorted(beats, places[~kept])):
        start, stop = edges[hole] + _BEAT_EXTENT, edges[hole + 1] - _BEAT_EXTENT
        # A peak dropped at the very edge of a signal leaves no beat in doubt.
        if stop - start > _BEAT_EXTENT and not _is_pause(
            slope, envelope, start, stop, beats[max(hole - 1, 0) : hole + 1]
        ):
            first, last = slope.indexes_of(np.array([start, stop]) - 0.5)
            unreadable[first : last if stop < slope.stop else None] = True
    for hole in np.flatnonzero(doubtful_intervals(slope, envelope, beats)):
        first, last = slope.indexes_of(beats[hole : hole + 2] + np.array([QRS_LENGTH, -QRS_LENGTH]))
        unreadable[first:last] = True
    return true_runs(unreadable) if unreadable.any() else np.empty((0, 2), np.int64)


def _is_pause(slope: Slope, envelope: Envelope, start: int, stop: int, neighbours: Indexes) -> bool:
    """Tell whether the trace is alive but quiet. A saturated amplifier is quiet too, but drifts far."""
    if stop - start > _LONGEST_PAUSE_S * RATE_HZ:
        return False
    height = envelope.values[neighbours].max()
    swing = slope.swings(neighbours, SHAPE_LENGTH).max()
    background = envelope.background[start // CELL : stop // CELL + 1]
    after_t_wave = slice(min(start + _T_WAVE_EXTENT, stop - 1), stop)
    return bool(
        background.min() > 2 * ROUNDING_LEVEL
        and background.max() < _QUIET_BACKGROUND * height
        and envelope.values[start:stop].max() < _QUIET_MAXIMUM * height
        and np.ptp(np.cumsum(slope.values[after_t_wave])) < _QUIET_SWING * swing
        and not holds_small_beats(slope, envelope, start, stop, neighbours)
    )


# Parts of a heart's own trace that pass for beats: a pacemaker's spikes, and very sharp T waves.
_SPIKE_REACH_S = 0.004  # half the width of a recorded pacing spike
_LOWEST_SPIKE_RATE_HZ = 200  # below this rate a narrow QRS is one sample too
_FLANK_REACHES = 5  # the length of the trace on each side of a spike, in half widths
_SPIKE_OVER_FLANKS = 3.0  # times the range of those flanks
_LEAST_SPIKE_SHARE = 0.4  # of the spikes that were taken for beats
_LATEST_T_PEAK = 0.35  # times the root of the cycle in seconds, as in Bazett's formula
_LATEST_T_PEAK_S = 0.35  # at any rate
_OWN_T_DELAY = 24  # steps from a peak to where its own T wave would be
_OWN_T_LENGTH = 24  # steps searched there
_LEAST_OWN_T = 0.12  # of the peak's height: less is no T wave
_LEAST_DIASTOLE_RATIO = 1.3  # the interval after a T wave over the one before it
_T_SHARPNESS = 0.7  # of the QRS complex's sharpness
_RECURRENCE_REACH = 8  # peaks on either side, among which a false beat must recur
_RECURRENCE_QUANTILE = 0.75  # so a quarter of them must be T waves too


def without_spikes(samples: Floats, fs: float, peaks: Indexes) -> Floats | None:
    """Return the ECG with its pacing spikes cut out, or None if no peak is one."""
    if fs < _LOWEST_SPIKE_RATE_HZ or not len(peaks):
        return None
    reach = round(_SPIKE_REACH_S * fs)
    flank = np.arange(reach, (_FLANK_REACHES + 1) * reach)[:, None]
    before, after = (samples.take(peaks + side * flank, mode="clip") for side in (-1, 1))
    heights = _stands_out(samples[peaks], before[0], after[0])
    spiky = heights > _SPIKE_OVER_FLANKS * np.maximum(np.ptp(before, axis=0), np.ptp(after, axis=0))
    if not spiky.any():
        return None
    everywhere = _stands_out(samples[reach:-reach], samples[: -2 * reach], samples[2 * reach :])
    tips = reach + np.flatnonzero(everywhere > _LEAST_SPIKE_SHARE * np.median(heights[spiky]))
    cut = samples.copy()
    cut[tips + np.arange(1 - reach, reach)[:, None]] = np.nan
    return np.where(np.isnan(samples), np.nan, bridge_gaps(cut))


def _stands_out(middle: Floats, before: Floats, after: Floats) -> Floats:
    """Return how far each value lies above both its neighbours, or below both."""
    return np.asarray(np.maximum(middle - np.maximum(before, after), np.minimum(before, after) - middle))


def find_t_waves(slope: Slope, places: Indexes) -> Mask:
    """Tell which peaks follow a sharper one at a T wave's delay, cycle after cycle.

    An early ventricular beat does that too, but has a T wave of its own.
    """
    found = np.zeros(len(places), np.bool_)
    if len(places) < 4:
        return found
    before_s = np.diff(places) / RATE_HZ
    after_s = np.append(before_s[1:], before_s[-2])
    latest_s = np.minimum(_LATEST_T_PEAK * np.sqrt(before_s + after_s), _LATEST_T_PEAK_S)
    suspects = 1 + np.flatnonzero((before_s < latest_s) & (after_s > _LEAST_DIASTOLE_RATIO * before_s))
    if not len(suspects):
        return found
    at = places[suspects]
    blunt = slope.sharpness(at) < _T_SHARPNESS * slope.sharpness(places[suspects - 1])
    own_t_wave = slope.swings(at + _OWN_T_DELAY, _OWN_T_LENGTH) / (
        slope.swings(at, QRS_LENGTH) + ROUNDING_LEVEL
    )
    found[suspects] = blunt & (running_quantile(own_t_wave, _RECURRENCE_REACH) < _LEAST_OWN_T)
    return found & (running_quantile(found, _RECURRENCE_REACH, _RECURRENCE_QUANTILE) > 0)

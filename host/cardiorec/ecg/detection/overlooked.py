"""A second look between the chosen beats, for the ways in which a chain can be steady and yet wrong.

It can take every second or third beat of a fast heart, or follow tall spikes and pass over small beats.
The thresholds were tuned on MIT-BIH, its ventricular ectopy records, and fast beats with recorded noise.
"""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.ecg.detection.candidates import Envelope, lone_among
from cardiorec.ecg.detection.slope import (
    ALIGNMENT_REACH,
    QRS_LENGTH,
    RATE_HZ,
    SHAPE_LENGTH,
    Slope,
    match_shape,
    running_quantile,
)

_CLEAR_OF_BEATS = 25  # steps (200 ms, the refractory time) between a look-alike and the beats around it
_SLIDE = 12  # steps either way: the envelope of a wide wave peaks anywhere on it
_LEAST_HEIGHT_SHARE = 0.2  # of the fainter beat's envelope
_LEAST_LIKENESS = 0.75  # the correlation with the beat before or after
_LEAST_SHARPNESS_SHARE = 0.8  # of that beat's: P and T waves are blunter
_SKIPPED_LIKENESS = 0.9  # the same, to be taken for a beat
_OFF_BEAT_SHARE = 0.06  # of the interval: how far a skipped beat may be from its half or third
_HIDING_GAIN = 0.5  # a look-alike this large leaves its interval in doubt
_COVERING_SHARE = 0.9  # of the fainter beat's envelope: a wave of any shape may cover a beat
_RECURRENCE_REACH = 4  # intervals on either side
_SKIPPING_QUANTILE = 0.75  # so three of those nine must have a skipped beat
_DOUBT_QUANTILE = 0.875  # and two, a look-alike, to be in doubt
_COVERING_QUANTILE = 0.5  # or five such a covering wave


@dataclass(frozen=True, eq=False)
class LookAlikes:
    """Waves between the beats that have the shape of the beat before or after."""

    places: Indexes
    intervals: Indexes  # the number of the beat before each
    likeness: Floats
    gains: Floats  # their size over that beat's


def find_look_alikes(slope: Slope, envelope: Envelope, beats: Indexes) -> LookAlikes:
    places, intervals = envelope.maxima_between(beats, _CLEAR_OF_BEATS - ALIGNMENT_REACH, _LEAST_HEIGHT_SHARE)
    places, intervals, models = np.tile(places, 2), np.tile(intervals, 2), np.append(intervals, intervals + 1)
    shifts, likeness, gains = match_shape(
        slope.values, places, slope.windows(beats[models], SHAPE_LENGTH), _SLIDE
    )
    places += shifts
    clearance = np.minimum(places - beats[intervals], beats[intervals + 1] - places)
    alike = np.flatnonzero((likeness > _LEAST_LIKENESS) & (clearance >= _CLEAR_OF_BEATS))
    alike = alike[
        slope.sharpness(places[alike]) > _LEAST_SHARPNESS_SHARE * slope.sharpness(beats[models[alike]])
    ]
    return LookAlikes(places[alike], intervals[alike], likeness[alike], gains[alike])


def skipped_beats(found: LookAlikes, beats: Indexes) -> Indexes:
    """Return the look-alikes that divide one interval after another into halves or thirds."""
    off_middle = _off_middle(found.places, found.intervals, beats)
    on_beat = (off_middle < _OFF_BEAT_SHARE) | (np.abs(off_middle - 1 / 6) < _OFF_BEAT_SHARE / 2)
    on_beat &= found.likeness > _SKIPPED_LIKENESS
    recurs = _recurring(found.intervals[on_beat], len(beats) - 1, _SKIPPING_QUANTILE)
    return np.asarray(found.places[on_beat & recurs[found.intervals]])


def doubtful_intervals(slope: Slope, envelope: Envelope, beats: Indexes) -> Mask:
    """Tell which intervals hold waves that are as good as their beats.

    Those of ventricular fibrillation look like them. A footfall on every other beat is taller, and halfway.
    """
    found = find_look_alikes(slope, envelope, beats)
    hiding = _recurring(found.intervals[found.gains > _HIDING_GAIN], len(beats) - 1, _DOUBT_QUANTILE)
    places, intervals = envelope.maxima_between(beats, _CLEAR_OF_BEATS, _COVERING_SHARE)
    halfway = _off_middle(places, intervals, beats) < 2 * _OFF_BEAT_SHARE
    return hiding | _recurring(intervals[halfway], len(beats) - 1, _COVERING_QUANTILE)


def _off_middle(places: Indexes, intervals: Indexes, beats: Indexes) -> Floats:
    before, after = beats[intervals], beats[intervals + 1]
    return np.asarray(np.abs((places - before) / (after - before) - 1 / 2))


def _recurring(intervals: Indexes, count: int, quantile: float) -> Mask:
    marked = np.zeros(count, np.bool_)
    marked[intervals] = True
    if len(intervals):
        marked &= running_quantile(marked, _RECURRENCE_REACH, quantile) > 0
    return marked


# Spikes: tall peaks at no steady pace, through which small, sharp beats keep their own time.
SPIKE_EXTENT = 10  # steps (80 ms) on either side of a spike that it spoils
_QRS_SHARPNESS = 0.65  # radians a step (13 Hz): most P waves are blunter
_LEAST_SHARPNESS = 0.55  # enough where the timing rules out P waves
_CLEAR_CONTRAST = 2.5  # times the background, for a small beat
_WAVE_REACH = 36  # steps (290 ms) on either side in which a beat is the tallest wave
_SMALL_QUANTILE = 0.25  # of the heights of the waves nearby: that of the small beats
_NEARBY = 7  # waves on either side
_TALL_RATIO = 2.0  # times the small beats
_FEWEST_SPIKES = 3
_LONGEST_CYCLE_S = 1.7  # of the small beats: 35 bpm
_ON_TIME_SHARE = 0.15  # of their cycle
_SPIKE_REACH = 15  # spikes on either side that are judged together
_LEAST_INSIDE_SHARE = 0.2  # of those, that fall inside one undisturbed cycle
_MOST_LOCKING = 0.7  # the mean resultant length of their phases in that cycle
_LEAST_UNSTEADINESS = 0.12  # the log ratio of their successive intervals
_P_LEAD = 22  # steps (176 ms) from a P wave to its R wave
_P_SLIDE = 6  # steps by which that varies


def find_spikes(slope: Slope, envelope: Envelope) -> Indexes:
    """Return the places of tall peaks that are not the heart's.

    Conducted beats keep their distance from the P waves, ventricular ones their coupling, and those of a
    complete block their own pace. Spikes keep none of these.
    """
    clear = envelope.waves[envelope.contrast(envelope.waves) > _CLEAR_CONTRAST]
    waves = lone_among(envelope.values, clear, _WAVE_REACH)
    heights = envelope.values[waves]
    tall = waves[heights > _TALL_RATIO * running_quantile(heights, _NEARBY, _SMALL_QUANTILE)]
    if len(tall) < _FEWEST_SPIKES:
        return tall[:0]
    small = lone_among(envelope.values, np.setdiff1d(clear, tall, assume_unique=True), _WAVE_REACH)
    if len(small) <= _NEARBY:
        return tall[:0]
    cycles = np.diff(small)
    cycle = np.clip(np.searchsorted(small, tall) - 1, 0, len(cycles) - 1)
    before, after, usual = small[cycle], small[cycle + 1], running_quantile(cycles, _NEARBY)[cycle]
    _, likeness, _ = match_shape(slope.values, after, slope.windows(before, SHAPE_LENGTH), ALIGNMENT_REACH)
    spanned = cycles[cycle] / usual  # two where the spike covers a beat
    keeps_time = (
        (np.minimum(np.abs(spanned - 1), np.abs(spanned - 2)) < _ON_TIME_SHARE)
        & (usual < _LONGEST_CYCLE_S * RATE_HZ)
        & (likeness > _LEAST_LIKENESS)
        & (np.minimum(slope.sharpness(before), slope.sharpness(after)) > _LEAST_SHARPNESS)
    )
    is_spike = running_quantile(keeps_time, _SPIKE_REACH) > 0
    if not is_spike.any():
        return tall[:0]
    turns = 2 * np.pi * (tall - before) / usual
    locking = np.hypot(_mean_nearby(np.cos(turns)), _mean_nearby(np.sin(turns)))
    inside_one_cycle = _mean_nearby(keeps_time & (spanned < 1 + _ON_TIME_SHARE))
    unsteadiness = running_quantile(np.abs(np.diff(np.log(np.diff(tall)))), _SPIKE_REACH)
    is_spike &= (locking < _MOST_LOCKING) & (inside_one_cycle > _LEAST_INSIDE_SHARE)
    return np.asarray(tall[is_spike & (np.pad(unsteadiness, 1, "edge") > _LEAST_UNSTEADINESS)])


def _mean_nearby(values: Floats | Mask) -> Floats:
    window = np.ones(2 * _SPIKE_REACH + 1)
    sums, counts = (
        np.convolve(row, window)[_SPIKE_REACH:-_SPIKE_REACH] for row in (values, np.ones(len(values)))
    )
    return np.asarray(sums / counts)


def holds_small_beats(slope: Slope, envelope: Envelope, start: int, stop: int, beats: Indexes) -> bool:
    """Tell whether a pause holds sharp waves, other than the P waves that lead the `beats` around it."""
    waves = envelope.waves[slice(*np.searchsorted(envelope.waves, [start, stop]))]
    waves = waves[(envelope.contrast(waves) > _CLEAR_CONTRAST) & (slope.sharpness(waves) > _QRS_SHARPNESS)]
    if len(waves) < max((stop - start) / (_LONGEST_CYCLE_S * RATE_HZ), 2):
        return False
    shape = slope.windows(waves[[envelope.values[waves].argmax()]], QRS_LENGTH)[0]
    _, likeness, _ = match_shape(slope.values, beats - _P_LEAD, shape, _P_SLIDE)
    return bool(likeness.max() < _LEAST_LIKENESS)

"""The default vector filter: each ordinary cycle moves toward a weighted mean of its neighbours.

It departs from the published trimmed mean in these ways:
- ectopic beats are neither averaged nor changed, and only cycles with like QRS complexes are averaged;
- each cycle has its own length, and fades into the next;
- the vector median and Dixon's test drop cycles as published, but the mean reaches further, and weights each
  cycle by its inverse squared distance, so that two bad cycles cannot hide each other;
- a cycle keeps what differs from the mean where that is small enough to be the heart's own.
"""

import math
from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.native import Singles
from cardiorec.ecg.cleaning_kernels import Spans, cycle_distances, mean_cycles, remove_noise, smooth_baseline
from cardiorec.ecg.cleaning_options import CleaningOptions
from cardiorec.ecg.vector_filters import _FEWEST_CYCLES, _SHARE_BEFORE_PEAK, Trimming, trim, window_starts

# The weighted mean. Tuned on MIT-BIH records with the noise stress test's noise added.
REACH_S = 20.0  # of the mean, to each side: less than the half minute that an ST episode takes to build
_MOST_CYCLES = 65  # in one mean
_MOST_BEFORE_S = 0.28  # of a cycle, before its R peak: room for the P wave
_MOST_AFTER_S = 1.2  # of a cycle, after its R peak
_LEAST_AFTER_S = 0.1  # a cycle that is cut shorter is left alone
_FADE_S = 0.03  # over which one cycle blends into the next
_PQ_S = (-0.08, -0.06)  # the PQ segment, from the R peak
_QRS_HALF_WIDTH_S = 0.06  # physiology: a normal QRS lasts up to 120 ms
_BEATS_SIZED = 200  # enough for the median QRS height
_SLOPE_S = 0.016  # the lag over which QRS slopes are taken
_UNLIKE_SHARE = 0.6  # cycles whose slopes differ by this share of their size are not averaged
_DROPPED_WEIGHT = 1e-3  # not zero: a cycle longer than its neighbours ends on its own samples
_KNOT_RATE_HZ = 22  # of the baseline smoother
_SLOW_HZ = 0.35  # its first corner, below any heart rate
_MODELLED_HZ = 0.7  # its corner once the mean cycle is taken away
_FAST_HZ = 1.7  # its corner for the wander that is left after that
_UNMODELLED_WEIGHT = 0.01  # of samples outside ordinary cycles; the corner falls by its fourth root
_OWN_TIMING_S = 0.001  # a heart's own variation from beat to beat, in timing
_OWN_HEIGHT = 0.03  # the same in height, as a share
_OWN_ANYWHERE = 0.007  # the same at any point of the cycle, as a share of the QRS height
_QUIET_NOISE = 1.0  # times that variance; below it, a cycle passes unchanged


@dataclass(frozen=True, eq=False)
class Separation:
    heart: Singles
    slow_wander: Singles
    dropped: Mask


def separate(
    signal: Singles, missing: Mask, fs: float, peaks: Indexes, averaged: Mask, options: CleaningOptions
) -> Separation:
    """Split an ECG without NaN into its parts. Only the beats marked in `averaged` are touched."""
    used, spans = _cycle_spans(missing, fs, peaks, averaged)
    dropped = np.zeros(len(peaks), bool)
    if len(spans) < _FEWEST_CYCLES:
        wander = _smooth(signal, np.ones_like(signal), fs, _SLOW_HZ)
        return Separation(signal - wander, wander, dropped)

    levelled = signal - _smooth(signal, _baseline_weights(spans, len(signal)), fs, _SLOW_HZ)
    least_noise = _OWN_ANYWHERE * qrs_height(levelled, fs, spans.peaks)
    trimming = trim(levelled, spans, options)
    dropped[used] = trimming.dropped
    firsts, weights = _weights(spans.peaks / fs, trimming, least_noise)
    weights *= _likeness(levelled, fs, spans.peaks, firsts, weights.shape[1])
    levels = _mean_pq_levels(levelled, fs, spans, firsts, weights)
    means, cover = mean_cycles(levelled, spans, firsts, weights, levels, round(_FADE_S * fs))

    slow_wander = _smooth(signal - means, cover * cover + np.float32(_UNMODELLED_WEIGHT), fs, _MODELLED_HZ)
    heart = signal - slow_wander
    # Faster wander can be told from the heart only where there is a mean cycle, and dies away elsewhere.
    heart -= _smooth(cover * heart - means, np.ones_like(signal), fs, _FAST_HZ)
    if options.artifacts != "none":
        variation = (_OWN_TIMING_S * fs / 2, _OWN_HEIGHT, least_noise**2, _QUIET_NOISE)
        remove_noise(heart, means, cover, spans.peaks - spans.before, variation)
    return Separation(heart, slow_wander, dropped)


def _cycle_spans(missing: Mask, fs: float, peaks: Indexes, averaged: Mask) -> tuple[Mask, Spans]:
    """Cut between the beats, with neighbours overlapping by the fade. A cycle ends at missing samples."""
    count, fade = len(missing), round(_FADE_S * fs)
    cuts = peaks - np.minimum(_MOST_BEFORE_S * fs, _SHARE_BEFORE_PEAK * np.diff(peaks, prepend=-np.inf))
    starts = cuts.astype(np.int64)
    stops = np.minimum(np.append(starts[1:] + fade, count), peaks + round(_MOST_AFTER_S * fs))
    gaps = np.concatenate([[-1], np.flatnonzero(missing), [count]])
    next_gap = gaps.searchsorted(peaks)
    before, after = (
        peaks - np.maximum(starts, gaps[next_gap - 1] + 1),
        np.minimum(stops, gaps[next_gap]) - peaks,
    )
    used = averaged & (before >= -round(_PQ_S[0] * fs)) & (after >= _LEAST_AFTER_S * fs)
    return used, Spans(peaks[used], before[used], after[used])


def _baseline_weights(spans: Spans, count: int) -> Singles:
    """Ectopic beats have areas of their own, which must not pull at the baseline."""
    starts = spans.peaks - spans.before
    stops = np.minimum(spans.peaks + spans.after, np.append(starts[1:], count))
    lengths = np.diff(np.column_stack([starts, stops]).ravel(), prepend=0, append=count)
    return np.repeat(np.resize(np.array([_UNMODELLED_WEIGHT, 1], np.float32), len(lengths)), lengths)


def _smooth(values: Singles, weights: Singles, fs: float, corner_hz: float) -> Singles:
    step = round(fs / _KNOT_RATE_HZ)
    return smooth_baseline(values, weights, step, (fs / step / (2 * math.pi * corner_hz)) ** 4)


def qrs_height(signal: Singles | Floats, fs: float, peaks: Indexes) -> float:
    """Return the median peak-to-peak size of the QRS complexes, which is never quite zero."""
    reach = round(_QRS_HALF_WIDTH_S * fs)
    some = peaks[:: len(peaks) // _BEATS_SIZED + 1]
    rows = signal.take(some + np.arange(-reach, reach)[:, None], mode="clip")
    return max(float(np.median(np.nan_to_num(np.fmax.reduce(rows) - np.fmin.reduce(rows)))), 1e-6)


def _weights(time_s: Floats, trimming: Trimming, least_noise: float) -> tuple[Indexes, Singles]:
    distances = trimming.distances
    to_earlier = np.column_stack([np.roll(column, lag) for lag, column in enumerate(distances.T, 1)])
    # The lower quartile: noise in the cycle itself raises every distance, and noise in others only some.
    ordered = np.sort(np.hstack([distances, to_earlier]), axis=1)
    typical = ordered[np.arange(len(ordered)), (np.isfinite(ordered).sum(axis=1) - 1) // 4]
    quality = np.where(trimming.dropped, _DROPPED_WEIGHT, 1) / (1 + (typical / least_noise) ** 2)

    width = min(_MOST_CYCLES, len(time_s))
    firsts = window_starts(len(time_s), width)
    members = np.lib.stride_tricks.sliding_window_view(np.arange(len(time_s)), width)[firsts]
    apart = ((time_s[members] - time_s[:, None]) / REACH_S).astype(np.float32)
    return firsts, np.maximum(1 - apart * apart, 0) * quality.astype(np.float32)[members]


def _likeness(signal: Singles, fs: float, peaks: Indexes, firsts: Indexes, width: int) -> Singles:
    """Weigh each pair by how alike their QRS slopes are: a beat in the wrong group keeps its shape."""
    lag, reach = round(_SLOPE_S * fs), round(_QRS_HALF_WIDTH_S * fs)
    slopes = signal[lag:] - signal[:-lag]
    sides = np.full(len(peaks), reach)
    distances = cycle_distances(slopes, Spans(peaks, sides, sides - lag), width - 1, 2).astype(np.float32)
    sizes = np.sqrt(np.square(slopes[peaks[:, None] + np.arange(-reach, reach - lag)]).mean(axis=1))
    own = np.arange(len(peaks))[:, None]
    members = firsts[:, None] + np.arange(width)
    apart = np.pad(distances, ((0, 0), (1, 0)))[np.minimum(own, members), np.abs(members - own)]
    apart /= _UNLIKE_SHARE * sizes[:, None] + np.finfo(np.float32).tiny
    likeness: Singles = 1 - np.square(np.square(np.minimum(apart, 1)))
    return likeness


def _mean_pq_levels(signal: Singles, fs: float, spans: Spans, firsts: Indexes, weights: Singles) -> Singles:
    levels = signal[spans.peaks[:, None] + np.arange(round(_PQ_S[0] * fs), round(_PQ_S[1] * fs))].mean(axis=1)
    members = np.lib.stride_tricks.sliding_window_view(levels, weights.shape[1])[firsts]
    means: Singles = (members * weights).sum(axis=1) / weights.sum(axis=1)
    return means

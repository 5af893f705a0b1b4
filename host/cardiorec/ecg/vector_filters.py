"""Vector filters, which remove artifacts by combining aligned cycles.

The vector median and the adaptive trimmed mean are Kolodyazhny and Tulyakova's (2011), as published. The
paper leaves open what happens when the rate changes. Here cycles that overlap are averaged, and holes between
cycles keep the input. Dixon's ratio is that of its equation 4, for which its table is meant.

The default, the weighted mean, departs from the trimmed mean in these ways:
- ectopic beats are neither averaged nor changed, and only cycles with like QRS complexes are averaged;
- each cycle has its own length, and fades into the next;
- the vector median and Dixon's test drop cycles as published, but the mean reaches further, and weights each
  cycle by its inverse squared distance, so that two bad cycles cannot hide each other;
- a cycle keeps what differs from the mean where that is small enough to be the heart's own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.native import Singles, pointer
from cardiorec.ecg.options import LONGEST_WINDOW, EcgOptions

_SHARE_BEFORE_PEAK = 0.36  # of a cycle: it holds the P wave, and leaves the T wave to the cycle before
_FEWEST_CYCLES = 3  # fewer have no median
_UNTESTED = (1, 1, 1, 1)  # Dixon's test needs four values
# The paper's critical values, by significance and then by the number of cycles.
_DIXON_LIMITS = {
    0.05: (*_UNTESTED, 0.955, 0.807, 0.689, 0.610, 0.554, 0.512, 0.477, 0.450, 0.428, 0.410),
    0.01: (*_UNTESTED, 0.991, 0.916, 0.805, 0.740, 0.683, 0.635, 0.597, 0.566, 0.541, 0.520),
}


@dataclass(frozen=True, eq=False)
class Trimming:
    """Each cycle's window: where it starts, its vector median, and which of its cycles are kept."""

    distances: Floats  # from each cycle to those after it
    firsts: Indexes
    medians: Indexes
    kept: Mask

    @property
    def dropped(self) -> Mask:
        """The cycles that their own window leaves out."""
        cycles = np.arange(len(self.firsts))
        kept: Mask = self.kept[cycles, cycles - self.firsts]
        return ~kept


def window_starts(count: int, width: int) -> Indexes:
    """Centre a window on each cycle; near the ends, shift it to keep it whole."""
    return np.clip(np.arange(count) - width // 2, 0, count - width)


def trim(signal: Singles, spans: Spans, options: EcgOptions) -> Trimming:
    window = min(options.window, len(spans))
    inner = window if options.artifacts == "median" else min(options.inner_window, window)
    distances = cycle_distances(signal, spans, window - 1, options.norm)
    medians, kept = trim_windows(distances, inner, np.array(_DIXON_LIMITS[options.significance], np.float64))
    return Trimming(distances, window_starts(len(spans), window), medians, kept)


def filter_as_published(
    signal: Singles, missing: Mask, peaks: Indexes, options: EcgOptions
) -> tuple[Singles, Mask]:
    """Return the filtered signal, and for each peak whether its cycle was dropped."""
    dropped = np.zeros(len(peaks), bool)
    if len(peaks) < _FEWEST_CYCLES:
        return signal, dropped
    length = round(float(np.median(np.diff(peaks))))
    before = int(_SHARE_BEFORE_PEAK * length)
    starts, stops = peaks - before, peaks - before + length
    gaps = np.flatnonzero(missing)
    whole = (starts >= 0) & (stops <= len(signal)) & (gaps.searchsorted(starts) == gaps.searchsorted(stops))
    count = int(whole.sum())
    if count < _FEWEST_CYCLES:
        return signal, dropped

    spans = Spans(peaks[whole], np.full(count, before), np.full(count, length - before))
    trimming = trim(signal, spans, options)
    if options.artifacts == "median":
        firsts, weights = trimming.medians, np.ones((count, 1), np.float32)
    else:
        firsts, weights = trimming.firsts, trimming.kept.astype(np.float32)
    dropped[whole] = trimming.dropped
    sums, cover = mean_cycles(signal, spans, firsts, weights, np.zeros(count, np.float32), 0)
    return np.divide(sums, cover, out=signal.copy(), where=cover > 0), dropped


# The C kernels, on NumPy arrays. Their headers in native/ give the contracts.
TAP_MULTIPLE = 8  # the FIR kernel sums this many taps at once


@dataclass(frozen=True, eq=False)
class Spans:
    """Cycles of a signal: each holds its peak, and runs from `before` it up to `after` it."""

    peaks: Indexes
    before: Indexes
    after: Indexes

    def __len__(self) -> int:
        return len(self.peaks)

    def arguments(self, signal: Singles) -> tuple[Any, ...]:
        holds_peak = (self.before >= 0) & (self.after >= 1)
        if not (holds_peak & (self.peaks >= self.before) & (self.peaks + self.after <= len(signal))).all():
            raise ValueError("a cycle reaches outside the signal")
        return pointer(signal), pointer(self.peaks), pointer(self.before), pointer(self.after), len(self)


def cycle_distances(signal: Singles, spans: Spans, reach: int, norm: float) -> Floats:
    distances = np.empty((len(spans), reach))
    lib.cycle_distances(*spans.arguments(signal), reach, norm, pointer(distances))
    return distances


def trim_windows(distances: Floats, inner: int, critical: Floats) -> tuple[Indexes, Mask]:
    """Return each cycle's vector median, and a row of flags for the cycles that its window keeps."""
    count, window = len(distances), distances.shape[1] + 1
    if not 1 <= inner <= window <= min(count, LONGEST_WINDOW, len(critical) - 1):
        raise ValueError(f"windows of {inner} and {window} do not fit {count} cycles")
    medians, kept = np.empty(count, np.int64), np.empty((count, window), np.bool_)
    lib.trim_windows(
        pointer(distances), count, window, inner, pointer(critical), pointer(medians), pointer(kept)
    )
    return medians, kept


def mean_cycles(
    signal: Singles, spans: Spans, firsts: Indexes, weights: Singles, levels: Singles, fade: int
) -> tuple[Singles, Singles]:
    """Return the means times their share of each sample, and that share."""
    width = weights.shape[1]
    if firsts.min() < 0 or firsts.max() + width > len(spans):
        raise ValueError("a window reaches past the last cycle")
    means, cover = np.zeros((2, len(signal)), np.float32)
    scratch = np.empty(2 * (spans.before + spans.after).max(), np.float32)
    averaging = pointer(firsts), pointer(weights), width, pointer(levels), fade
    lib.mean_cycles(*spans.arguments(signal), *averaging, pointer(scratch), pointer(means), pointer(cover))
    return means, cover


def smooth_baseline(values: Singles, weights: Singles, step: int, stiffness: float) -> Singles:
    baseline, scratch = np.empty_like(values), np.empty(3 * math.ceil(len(values) / step))
    lib.smooth_baseline(
        pointer(values), pointer(weights), len(values), step, stiffness, pointer(scratch), pointer(baseline)
    )
    return baseline


def remove_noise(
    heart: Singles,
    means: Singles,
    cover: Singles,
    cuts: Indexes,
    variation: tuple[float, float, float, float],
) -> None:
    """Change `heart` in place, with one noise level between each two cuts."""
    edges = np.clip(np.concatenate([[1], cuts, [len(heart)]]), 1, len(heart) - 1)
    lib.remove_noise(
        pointer(heart), pointer(means), pointer(cover), pointer(edges), len(edges) - 1, *variation
    )


def adaptive_fir(source: Singles, taps: Singles, hop: int) -> Singles:
    """Return one output for each place where the taps lie wholly on the source."""
    rows, length = taps.shape
    output = np.empty(len(source) - length + 1, np.float32)
    if length % TAP_MULTIPLE or rows < (len(output) - 1) // hop + 2:
        raise ValueError(f"taps of shape {taps.shape} do not serve {len(output)} outputs")
    lib.adaptive_fir(pointer(source), pointer(taps), length, hop, pointer(output), len(output))
    return output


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
    signal: Singles, missing: Mask, fs: float, peaks: Indexes, averaged: Mask, options: EcgOptions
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

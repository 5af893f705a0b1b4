"""Telling whether bare numbers are intervals between beats or the samples of a wave.

Intervals wander, however slowly they do so in exercise. A wave keeps its course over many rows, or comes in
cycles that are evenly spaced and alike. Slow breathing gives intervals such cycles too, but round ones.
"""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes

TYPICAL_S = (0.2, 3.0)  # the median of anyone's intervals
_BARE_TYPICAL_S = (0.25, 1.6)  # 37 to 240 bpm, asked of numbers that nothing calls intervals
_BARE_MOST_S = (0.2, 2.5)  # all but the odd missed or false beat
_AT_REST_S = 0.6  # over 100 bpm, breathing hardly moves the intervals
_LONGEST_BREATH_S = 16.0
_LONGEST_OWN_RHYTHM_S = 25.0  # the slow edge of the LF band

# Chosen on 900 pieces of public interval lists, and as many of ECG, pulse and breathing.
_JUDGED_ROWS = 20_000
_ON_COURSE = 2.05  # the growth of bends over twice the span: 4 for a smooth wave, 1.4 for a random walk
_SHORTEST_CYCLE_ROWS = 13
_FEWEST_CYCLES = 5
_EVEN = 0.45  # a cycle may differ by this share from the median, as about that share of random ones do
_BEYOND_CHANCE = 2.2  # standard errors
_ALIKE, _VERY_ALIKE = 0.4, 0.85  # the correlation of each cycle with the next
_ROUND_SKEW, _ROUND_KURTOSIS = 0.75, 5  # of the steps; a pulse rises much faster than it falls
_SPIKY = 0.3  # the mean slope over that of the steepest spikes
_SLOW_TO_RISE = 0.4  # the correlation of each step with the next
_FEWEST_SAMPLES = 500
_WIDE_STEP = 6  # rows; about a period of mains hum at usual ECG rates


def look_like_intervals(values: Floats, *, is_named_so: bool) -> bool:
    """Whether bare numbers have the size of intervals, and lack the shape of a sampled wave."""
    values = values[np.isfinite(values)]
    if not len(values):
        return False
    seconds = values if np.median(values) <= TYPICAL_S[1] else values / 1000
    low, median, high = np.percentile(seconds, [5, 50, 95])
    if is_named_so:
        fits = TYPICAL_S[0] <= median <= TYPICAL_S[1] and low >= 0
    else:
        is_flat = len(values) > 2 * _SHORTEST_CYCLE_ROWS and not np.ptp(values)
        fits = _BARE_TYPICAL_S[0] <= median <= _BARE_TYPICAL_S[1] and values.min() >= 0 and not is_flat
        fits &= _BARE_MOST_S[0] <= low and high <= _BARE_MOST_S[1]
    judged = np.clip(seconds[:_JUDGED_ROWS], 0, 2 * TYPICAL_S[1])
    return bool(fits and not _keeps_its_course(judged, median) and not _comes_in_cycles(judged, median))


def _keeps_its_course(values: Floats, median_s: float) -> bool:
    """Second differences see no steady rise, as that of an exercise test."""
    spans = np.array([2**power for power in range(1, 9) if 20 * 2**power < len(values)])
    bends = np.array([abs(values[2 * at :] - 2 * values[at:-at] + values[: -2 * at]).mean() for at in spans])
    is_slow = spans[1:] > (_LONGEST_BREATH_S / 2 / median_s if median_s >= _AT_REST_S else 4)
    return bool(np.any(is_slow & (bends[1:] > _ON_COURSE * np.maximum.accumulate(bends)[:-1])))


def _comes_in_cycles(values: Floats, median_s: float) -> bool:
    if len(values) < _FEWEST_CYCLES * _SHORTEST_CYCLE_ROWS:
        return False
    steps = np.diff(values) - np.diff(values).mean()
    usual = np.clip(steps, *np.percentile(steps, [1, 99]))
    rises_slowly = usual[1:] @ usual[:-1] > _SLOW_TO_RISE * usual @ usual
    if len(steps) > _FEWEST_SAMPLES and _is_spiky(usual) and rises_slowly:
        return True  # a QRS complex takes several rows to rise, unlike a false beat
    # Without the largest steps, so that a few missed beats do not make a strap's intervals look like an ECG.
    is_round = abs(np.mean(usual**3)) < _ROUND_SKEW * usual.std() ** 3 and not _is_spiky(usual)
    may_be_breathing = is_round and median_s >= _AT_REST_S
    # The slopes show a QRS complex through a wandering baseline, and the wider steps through hum.
    slopes = [np.convolve(abs(values[at:] - values[:-at]), np.hanning(4 * at + 3)) for at in (1, _WIDE_STEP)]
    for trace, is_slope in ((values, False), (-values, False), (slopes[0], True), (slopes[1], True)):
        rows, likeness = _cycles(trace, must_be_spiky=is_slope)
        if rows and not (may_be_breathing and rows * median_s <= _LONGEST_BREATH_S):
            is_telling = rows * median_s > _LONGEST_OWN_RHYTHM_S or len(values) > _FEWEST_SAMPLES
            if likeness > (_ALIKE if is_telling else _VERY_ALIKE):
                return True
    return False


def _is_spiky(steps: Floats) -> bool:
    return bool(np.mean(steps**4) > _ROUND_KURTOSIS * np.mean(steps**2) ** 2)


def _cycles(trace: Floats, *, must_be_spiky: bool) -> tuple[float, float]:
    """Return the rows between tall peaks, and how alike those are; zeros if they come unevenly."""
    peaks, prominences = prominent_peaks(trace)
    tall = np.sort(prominences)[-_FEWEST_CYCLES] if len(peaks) >= _FEWEST_CYCLES else 0
    if not tall or (must_be_spiky and trace.mean() > _SPIKY * tall):
        return 0, 0
    peaks = peaks[prominences > tall / 2]
    spacings = np.diff(peaks)
    spacings = spacings[spacings > spacings.max() / 30]  # a noisy top counts once
    rows = float(np.median(spacings))
    is_even = np.abs(spacings / rows - 1) < _EVEN
    is_sure = 2 * (is_even.mean() - _EVEN) * np.sqrt(len(spacings)) > _BEYOND_CHANCE
    if not is_sure or rows < _SHORTEST_CYCLE_ROWS or 2 * spacings[is_even].sum() < len(trace):
        return 0, 0
    cycles = trace.take(peaks[:, None] + np.arange(-int(0.4 * rows), int(0.4 * rows) + 1), mode="clip")
    cycles -= cycles.mean(axis=1, keepdims=True)
    cycles /= np.linalg.norm(cycles, axis=1, keepdims=True).clip(min=1e-12)
    return rows, float(np.median(np.sum(cycles[1:] * cycles[:-1], axis=1)))


def prominent_peaks(trace: Floats) -> tuple[Indexes, Floats]:
    """Return the peaks and their prominences, as SciPy's `find_peaks` does, whose import takes a second."""
    changes = np.flatnonzero(np.diff(trace))
    rises = np.diff(trace)[changes] > 0
    tops = np.flatnonzero(rises[:-1] & ~rises[1:])
    peaks = (changes[tops] + 1 + changes[tops + 1]) // 2  # the middle of a flat top
    heights, valleys = trace[peaks], np.minimum.reduceat(trace, np.append(0, peaks))
    before, after = _bases(heights, valleys[:-1]), _bases(heights[::-1], valleys[:0:-1])[::-1]
    return peaks, heights - np.maximum(before, after)


def _bases(heights: Floats, valleys: Floats) -> list[float]:
    """Return the lowest level between each peak and the last higher one. A valley comes before each peak."""
    bases, unpassed = [], [(np.inf, 0.0)]
    for height, base in zip(heights.tolist(), valleys.tolist(), strict=True):
        lowest = base
        while unpassed[-1][0] <= height:
            lowest = min(lowest, unpassed.pop()[1])
        unpassed.append((height, lowest))
        bases.append(lowest)
    return bases

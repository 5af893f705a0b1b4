"""Telling whether bare numbers are intervals between beats or the samples of a wave."""

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.formats.vocabulary import SECONDS

# Ranges are physiological; the other thresholds are rules of thumb.
TYPICAL_S = (0.2, 3.0)  # the median of anyone's intervals
_BARE_TYPICAL_S = (0.25, 1.6)  # 37 to 240 bpm, asked of numbers that nothing calls intervals
_BARE_MOST_S = (0.2, 2.5)  # all but the odd missed or false beat
_WINDOW_ROWS = 1000  # judged at a time, so that a noisy stretch does not decide
_SMOOTH = 0.1  # the variance of steps over that of values; a sine wave of 20 points has this
_TREND_DEGREE = 6  # enough to follow rest, exercise and recovery
_ON_COURSE = 2.9  # the growth in variance over twice the time: 4 for a wave, 2 for a random walk
_SPIKY_KURTOSIS = 5  # of the steps; Gaussian noise has 3
_SPIKY_CORRELATION = 0.2  # of each step with the next; in intervals they tend to alternate
_SURELY_SLOW_TO_RISE = 0.4  # the same, where a name speaks for intervals
_REPEATED = 0.6  # the autocorrelation of a pulse wave's steps, a beat later
_LONGEST_BREATH = 13  # beats, at six breaths a minute
_REGULAR = 0.4  # the autocorrelation of spikes that come periodically
_SHORTEST_BEAT = 25  # samples
_WIDE_STEP = 6  # samples; about a period of mains hum at usual ECG rates


def look_like_intervals(values: Floats, *, is_named_so: bool) -> bool:
    """Whether bare numbers have the size of intervals, and lack the shape of a sampled wave."""
    values = values[np.isfinite(values)]
    if not len(values):
        return False
    low, median, high = np.percentile(values, [5, 50, 95])
    scale = 1 if median <= TYPICAL_S[1] else SECONDS["ms"]
    windows = np.array_split(values, max(len(values) // _WINDOW_ROWS, 1))
    if is_named_so:
        # A name settles what the numbers leave open, and no more.
        fits = TYPICAL_S[0] <= median * scale <= TYPICAL_S[1] and low * scale >= 0
        may_be_smooth = median * scale <= _BARE_TYPICAL_S[1] and not _keeps_its_course(values)
        return bool(fits and np.mean([_is_wave(one, may_be_smooth=may_be_smooth) for one in windows]) < 0.5)
    fits = _BARE_TYPICAL_S[0] <= median * scale <= _BARE_TYPICAL_S[1] and _BARE_MOST_S[0] <= low * scale
    if not fits or high * scale > _BARE_MOST_S[1] or values.min() < 0:
        return False
    return bool(np.mean([_is_wave(window) for window in windows]) < 0.5)


def _is_wave(values: Floats, *, may_be_smooth: bool = False) -> bool:
    """Pulse and breathing are smooth. An ECG's spikes take several samples to rise, or are periodic."""
    values = values / (np.abs(values).max(initial=0) or 1)  # or high powers could overflow
    steps = np.diff(values)
    if len(steps) < _SHORTEST_BEAT or not steps.any():
        return len(steps) >= _SHORTEST_BEAT and not may_be_smooth
    power, places = float(np.mean(steps**2)), np.arange(len(values))
    # Intervals shorten steadily through an exercise test, which is no sign of a wave.
    is_smooth = power < _SMOOTH * np.var(values - np.polyval(np.polyfit(places, values, 1), places))
    if (is_smooth and not may_be_smooth) or _repeats_like_a_pulse(steps):
        return True
    if may_be_smooth:
        # A few missed or false beats are spikes too, but a QRS complex fills more of the rows.
        steps = np.clip(steps, *np.percentile(steps, [1, 99]))
        is_slow_to_rise = _autocorrelation(steps)[1] > _SURELY_SLOW_TO_RISE
        return _is_spiky(steps) and (is_slow_to_rise or _is_periodic(steps))
    rises_slowly = np.mean(steps[1:] * steps[:-1]) > _SPIKY_CORRELATION * power
    # Steps over six samples see a QRS complex through mains hum and noise.
    return bool(_is_spiky(steps) and rises_slowly) or any(
        _is_spiky(wide) and _is_periodic(wide) for wide in (steps, values[_WIDE_STEP:] - values[:-_WIDE_STEP])
    )


def _keeps_its_course(values: Floats) -> bool:
    """Over twice the time a wave moves twice as far. Intervals wander, and move 1.4 times as far at most."""
    spans = [2**power for power in range(9) if 2**power * _SHORTEST_BEAT / 2 < len(values)]
    if len(spans) < 2:
        return False
    places = np.linspace(-1, 1, len(values))
    values = values - np.polyval(np.polyfit(places, values, _TREND_DEGREE), places)
    spreads = np.array([np.var(values[span:] - values[:-span]) for span in spans])
    return bool(np.any(spreads[1:] > _ON_COURSE * spreads[:-1]))


def _autocorrelation(values: Floats) -> Floats:
    values = values - values.mean()
    products = np.correlate(values, values, "full")[len(values) - 1 :]
    return np.asarray(products / (products[0] or 1))


def _repeats_like_a_pulse(steps: Floats) -> bool:
    """A pulse at 25 Hz is not smooth. But breathing, even when slow, moves the intervals in fewer rows."""
    similar = _autocorrelation(steps)[: 4 * _SHORTEST_BEAT]
    is_peak = (similar[1:-1] > similar[:-2]) & (similar[1:-1] >= similar[2:]) & (similar[1:-1] > _REPEATED)
    return bool(similar[1] > _SPIKY_CORRELATION and is_peak.any() and is_peak.argmax() >= _LONGEST_BREATH)


def _is_spiky(steps: Floats) -> bool:
    return bool(np.mean(steps**4) > _SPIKY_KURTOSIS * np.mean(steps**2) ** 2)


def _is_periodic(steps: Floats) -> bool:
    """Spikes that merely crowd together, as at rest before a test, are alike at every short lag."""
    similar = _autocorrelation(steps**2)
    usual = np.cumsum(np.append(0, similar[1:])) / np.maximum(np.arange(len(similar)), 1)
    return bool((similar - np.maximum(usual, 0))[_SHORTEST_BEAT:].max(initial=0) > _REGULAR)

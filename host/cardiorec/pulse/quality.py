"""Judging the signal itself: which way up it is, and where it is blank."""

import numpy as np

from cardiorec.core.arrays import Floats, in_windows, true_runs
from cardiorec.pulse.smoothing import Smoothed

WINDOW_S = 2.0
_FLAT_S = 3.0
_FLAT_EDGE_S = 0.15  # the step into or out of a flat line is no beat
_LEAST_SHARE_IN_BAND = 0.003
_MOST_SKEW = 1.5  # so that one step in the signal is only one vote
_SKEW_BY_CHANCE = 0.5  # in one window


def slope_skews(wave: Smoothed) -> Floats:
    """Return the slope's skewness in each window. A pulse rises faster than it falls; noise does not."""
    slopes = in_windows(wave.rise, WINDOW_S * wave.rate_hz)
    slopes = slopes - slopes.mean(axis=1, keepdims=True)
    slopes /= np.maximum(np.abs(slopes).max(axis=1, keepdims=True), np.finfo(float).tiny)
    squares = slopes * slopes
    spread = squares.mean(axis=1) ** 1.5
    cubes = np.einsum("ij,ij->i", squares, slopes) / slopes.shape[1]
    return np.asarray(np.clip(cubes / np.where(spread > 0, spread, 1), -_MOST_SKEW, _MOST_SKEW))


def is_inverted(skews: Floats) -> bool:
    """A pulse is taken as upright unless the evidence is more than chance would give."""
    return bool(skews.sum() < -_SKEW_BY_CHANCE * np.sqrt(len(skews)))


def missing_spans_s(samples: Floats, rate_hz: float) -> Floats:
    return true_runs(np.isnan(samples)) / rate_hz


def flat_spans_s(samples: Floats, rate_hz: float, wave: Smoothed) -> Floats:
    """Find where the signal is constant, or holds nothing but hum."""
    constant_s = true_runs(samples[1:] == samples[:-1]) / rate_hz
    constant_s = constant_s[constant_s[:, 1] - constant_s[:, 0] >= _FLAT_S]
    # Windows of the samples and of the smoothed wave are paired by time, since their lengths are rounded.
    recorded = in_windows(samples, WINDOW_S * rate_hz)
    smoothed = in_windows(wave.level, WINDOW_S * wave.rate_hz)
    window_s = recorded.shape[1] / rate_hz
    paired = (np.arange(len(recorded)) + 0.5) * window_s * wave.rate_hz // smoothed.shape[1]
    in_band = np.ptp(smoothed, axis=1).take(paired.astype(np.int64), mode="clip")
    hum_s = true_runs(in_band < _LEAST_SHARE_IN_BAND * np.ptp(recorded, axis=1)) * window_s
    return np.asarray(np.concatenate([constant_s, hum_s]) + np.array([-_FLAT_EDGE_S, _FLAT_EDGE_S]))

"""Spectrograms, over the rates of breathing, of series that have one value a beat."""

from functools import cache, cached_property

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.beat_curve import windows_of
from cardiorec.core.native import Singles
from cardiorec.core.running import running_mean

STEP_S = 8  # between spectra
WINDOW_S = 32  # three of the slowest breaths
RATES_PER_MIN = np.arange(4, 76, dtype=np.float32)  # past 6 and 70, so that a ridge there has two sides

_GRID_HZ = 4  # beats are spread on an even grid, which keeps 3/4 of the amplitude at 70 breaths/min
_TREND_S = 10.0  # the running mean over this time is taken out: the slowest breath passes whole
_SIZE_S = 30.0  # over which the usual size of a swing is measured
_LARGEST_SIZES = 2.5  # a sine wave peaks at 1.6 mean sizes, so what is larger is an artefact
_ROUNDING = 1e-7  # of a series' largest value


def window_times_s(beat_s: Floats) -> Floats:
    """Return the middles of the windows, a step apart, whose steps hold all the beats."""
    start_s = STEP_S * np.floor(beat_s[0] / STEP_S)
    return np.asarray(start_s + STEP_S * (np.arange((beat_s[-1] - start_s) // STEP_S + 1) + 0.5))


class BeatGrid:
    """Where beats fall among some windows. Missing beats count as zeros, so nothing is interpolated.

    Its methods take a value for each of the beats in `rows`, which are those in the windows' steps.
    """

    def __init__(self, beat_s: Floats, window_s: Floats) -> None:
        start_s = window_s[0] - STEP_S / 2
        self.rows = slice(*np.searchsorted(beat_s, [start_s, window_s[-1] + STEP_S / 2]))
        self._beat_s = beat_s[self.rows]
        place = (self._beat_s - start_s + (WINDOW_S - STEP_S) / 2) * _GRID_HZ
        self._cell = place.astype(np.int64)
        self._fraction = place - self._cell
        self._length = ((len(window_s) - 1) * STEP_S + WINDOW_S) * _GRID_HZ

    @cached_property
    def _neighbours(self) -> dict[float, Indexes]:
        return {
            span_s: np.searchsorted(self._beat_s, [self._beat_s - span_s / 2, self._beat_s + span_s / 2])
            for span_s in (_TREND_S, _SIZE_S)
        }

    def per_second(self, values: Floats) -> Floats:
        """Return each window's tapered sum of the values, over its length."""
        return np.asarray(self._windows(values) @ _taper() * (_GRID_HZ / _taper().sum()), np.float64)

    def swings(self, values: Floats, largest: float) -> Floats:
        """Take out the trend and clip the artefacts. NaN becomes zero. `largest` is of the whole series."""
        known = np.isfinite(values)
        values, counts = np.where(known, values, 0), np.concatenate([[0], np.cumsum(known)])

        def local_mean(of: Floats, span_s: float) -> Floats:
            (first, stop), sums = self._neighbours[span_s], np.concatenate([[0], np.cumsum(of)])
            return np.asarray((sums[stop] - sums[first]) / np.maximum(counts[stop] - counts[first], 1))

        swings = known * (values - local_mean(values, _TREND_S))
        limit = _LARGEST_SIZES * local_mean(np.abs(swings), _SIZE_S)
        limit[limit < _ROUNDING * largest] = 0
        return np.asarray(np.clip(swings, -limit, limit))

    def power(self, swings: Floats) -> Singles:
        """Return one row for each window and one column for each rate, on a scale of the series' own."""
        parts = np.square(
            self._windows(swings / (np.abs(swings).sum() / max(len(swings), 1) or 1)) @ _waves()
        )
        return np.asarray(parts[:, : len(RATES_PER_MIN)] + parts[:, len(RATES_PER_MIN) :])

    def _windows(self, values: Floats) -> Singles:
        later, grid = values * self._fraction, np.zeros(self._length + 1)
        grid += np.bincount(self._cell, values - later, len(grid))
        grid += np.bincount(self._cell + 1, later, len(grid))
        return windows_of(grid[:-1], WINDOW_S * _GRID_HZ)[:: STEP_S * _GRID_HZ].astype(np.float32)


def mean_over(rows: Floats | Singles, span_s: float) -> Floats:
    """Return the mean over the windows within half the span of each."""
    return running_mean(rows, _reach(span_s)).astype(np.float64)


def deviation_over(values: Floats, span_s: float) -> Floats:
    """Return the standard deviation over the windows within half the span of each."""
    padded = np.pad(values.astype(np.float64), _reach(span_s), constant_values=np.nan)
    return np.asarray(np.nanstd(windows_of(padded, 2 * _reach(span_s) + 1), axis=1))


def _reach(span_s: float) -> int:
    return round(span_s / STEP_S / 2)


@cache
def _taper() -> Singles:
    return np.sin(np.linspace(0, np.pi, WINDOW_S * _GRID_HZ, endpoint=False, dtype=np.float32))


@cache
def _waves() -> Singles:
    phase = 2 * np.pi * np.outer(np.arange(WINDOW_S * _GRID_HZ) / _GRID_HZ, RATES_PER_MIN / 60)
    return np.asarray(_taper()[:, None] * np.hstack([np.cos(phase), np.sin(phase)]), np.float32)

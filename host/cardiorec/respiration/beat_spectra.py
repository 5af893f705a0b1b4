"""Spectrograms, over the rates of breathing, of series that have one value a beat."""

from functools import cache

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.beat_curve import windows_of
from cardiorec.core.native import Singles

STEP_S = 8  # between spectra
WINDOW_S = 32  # three of the slowest breaths
RATES_PER_MIN = np.arange(4.0, 76.0)  # a little beyond 6 to 70, so that a ridge at either end has two sides

_GRID_HZ = 4  # beats are spread on an even grid, which keeps 3/4 of the amplitude at 70 breaths/min
_TREND_S = 8.0  # the running mean over this time is taken out
_SCALE_S = 30.0  # over which a series' usual size is measured
_LARGEST_SIZES = 2.5  # in mean sizes; a sine wave peaks at 1.6, so what is larger is an artefact


class BeatGrid:
    """Where beats fall among the windows. Missing beats count as zeros, so nothing is interpolated."""

    def __init__(self, time_s: Floats, start_s: float, step_count: int) -> None:
        self.time_s = start_s + STEP_S * (np.arange(step_count) + 0.5)
        place = (time_s - start_s + (WINDOW_S - STEP_S) / 2) * _GRID_HZ
        self._cell = place.astype(np.int64)
        self._fraction = place - self._cell
        self._length = ((step_count - 1) * STEP_S + WINDOW_S) * _GRID_HZ
        self._trend, self._scale = (_neighbours(time_s, span_s) for span_s in (_TREND_S, _SCALE_S))

    def sums(self, values: Floats) -> Floats:
        """Return the sum over each window, with weights that peak at 1 in its middle."""
        return np.asarray(self._windows(values) @ _taper(), np.float64)

    def power(self, values: Floats) -> Singles:
        """Return one row for each window, and one column for each rate. NaN values are left out."""
        known = np.isfinite(values)
        values = np.where(known, values, 0)
        swing = known * (values - _local_mean(values, known, self._trend))
        swing = np.clip(
            swing, *np.outer([-1, 1], _LARGEST_SIZES * _local_mean(np.abs(swing), known, self._scale))
        )
        size = _local_mean(np.abs(swing), known, self._trend)
        # Dividing by the size keeps a burst of noise from outweighing the rest of its windows.
        swing = np.divide(swing, size, out=np.zeros_like(swing), where=size > 1e-7 * np.abs(values).max())
        parts = np.square(self._windows(swing) @ _waves())
        return np.asarray(parts[:, : len(RATES_PER_MIN)] + parts[:, len(RATES_PER_MIN) :])

    def _windows(self, values: Floats) -> Singles:
        later = values * self._fraction
        grid = np.zeros(self._length + 1)
        grid += np.bincount(self._cell, values - later, self._length + 1)
        grid += np.bincount(self._cell + 1, later, self._length + 1)
        return windows_of(grid[: self._length], WINDOW_S * _GRID_HZ)[:: STEP_S * _GRID_HZ].astype(np.float32)


def _neighbours(time_s: Floats, span_s: float) -> tuple[Indexes, Indexes]:
    return np.searchsorted(time_s, time_s - span_s / 2), np.searchsorted(time_s, time_s + span_s / 2)


def _local_mean(values: Floats, known: np.ndarray, neighbours: tuple[Indexes, Indexes]) -> Floats:
    first, stop = neighbours
    sums, counts = (np.concatenate([[0], np.cumsum(one)]) for one in (values, known))
    return np.asarray((sums[stop] - sums[first]) / np.maximum(counts[stop] - counts[first], 1))


@cache
def _taper() -> Singles:
    return np.sin(np.linspace(0, np.pi, WINDOW_S * _GRID_HZ, endpoint=False, dtype=np.float32))


@cache
def _waves() -> Singles:
    phase = 2 * np.pi * np.outer(np.arange(WINDOW_S * _GRID_HZ) / _GRID_HZ, RATES_PER_MIN / 60)
    return (_taper()[:, None] * np.hstack([np.cos(phase), np.sin(phase)])).astype(np.float32)

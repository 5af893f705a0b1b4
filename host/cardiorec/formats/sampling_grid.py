"""Finding an even sampling rate, and its gaps, in times that were rounded when they were written."""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask

_GAP_STEPS = 1.5  # a step this many times the usual one is a gap
_USUAL_STEP_PERCENTILE = 90
_CLOCK_DRIFT = 1e-4  # between a sensor and the clock that stamps its samples
_ON_THE_GRID = 0.1  # of a sample


@dataclass(frozen=True)
class Grid:
    """Runs of rows without a gap: each one's first row, its first sample's index, and its length."""

    rate_hz: float
    first_rows: Indexes
    places: Indexes
    counts: Indexes
    misfit_s: float = 0.0  # of the time that is furthest from the grid

    def row_times_s(self) -> Floats:
        skipped = np.repeat(self.places - self.first_rows, self.counts)
        return (np.arange(len(skipped)) + skipped) / self.rate_hz


def unbroken_grid(rate_hz: float, count: int) -> Grid:
    return Grid(rate_hz, np.zeros(1, np.int64), np.zeros(1, np.int64), np.array([count]))


def fit_grid(times_s: Floats) -> Grid | None:
    """Return the grid of times that never fall, with sample 0 at time 0; None if they are uneven."""
    steps_s = np.diff(times_s)
    if not np.any(steps_s > 0):
        return None
    typical_s, usual_s = np.percentile(steps_s[steps_s > 0], [50, _USUAL_STEP_PERCENTILE], method="lower")
    is_gap, is_any_gap = steps_s > _GAP_STEPS * usual_s, steps_s > _GAP_STEPS * typical_s
    del steps_s
    # The second try is for files that lack so many rows that a gap is a usual step.
    return _fit_runs(times_s, is_gap, typical_s) or _fit_runs(
        times_s, is_any_gap, _ON_THE_GRID * typical_s, must_align=True
    )


def _fit_runs(times_s: Floats, is_gap: Mask, rounding_s: float, *, must_align: bool = False) -> Grid | None:
    """Fit one slope to all runs by least squares, each run with its own start."""
    first_rows = np.flatnonzero(np.append(True, is_gap))
    counts = np.diff(first_rows, append=len(times_s))
    middles_s = np.add.reduceat(times_s, first_rows) / counts
    rows = np.arange(len(times_s), dtype=np.float64)
    rows -= np.repeat(first_rows + (counts - 1) / 2, counts)
    offsets_s = np.repeat(-middles_s, counts)
    offsets_s += times_s
    if not rows @ offsets_s > 0:
        return None
    period_s = float(rows @ offsets_s / (rows @ rows))
    rows *= period_s
    offsets_s -= rows
    worst_s, longest_s = float(np.abs(offsets_s, out=offsets_s).max()), period_s * int(counts.max())
    if worst_s > rounding_s + _CLOCK_DRIFT * longest_s:
        return None
    rate_hz = _roundest_rate(1 / period_s, worst_s / longest_s)
    starts_s = middles_s - (counts - 1) / 2 / rate_hz
    exact = (starts_s - starts_s[0] + times_s[0]) * rate_hz
    if not exact[-1] < np.iinfo(np.int64).max / 2 or (
        must_align and np.abs(exact - np.rint(exact)).max() > _ON_THE_GRID
    ):
        return None
    # A run may not start before the one in front of it has ended.
    skipped = np.maximum.accumulate(np.rint(exact).astype(np.int64) - first_rows)
    return Grid(rate_hz, first_rows, first_rows + skipped, counts, worst_s)


def _roundest_rate(rate_hz: float, relative_error: float) -> float:
    """Return the rate with the fewest decimals that the times cannot tell from the fitted one."""
    tolerance_hz = rate_hz * (relative_error + 1e-9)
    rounded = (round(rate_hz, decimals) for decimals in range(10))
    return next((one for one in rounded if one and abs(one - rate_hz) <= tolerance_hz), rate_hz)

"""Two straight lines through a series, for every split at once, from running sums."""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats

LEAST_SIDE_S = 45.0
LEAST_SIDE_POINTS = 3


@dataclass(frozen=True, eq=False)
class Splits:
    """One entry for each split. The lines meet at (`time_s`, `value`); slopes are for each second."""

    split_s: Floats  # the last point of the first line
    time_s: Floats
    value: Floats
    slope_before: Floats
    slope_after: Floats
    squared_error: Floats
    straight_error: float  # of one line through all points


def terms(time_s: Floats | float, values: Floats | float) -> Floats:
    """Return what each point adds to the running sums, in the last axis."""
    t, y = np.asarray(time_s), np.asarray(values)
    return np.stack([np.ones_like(t), t, y, t * t, t * y, y * y], axis=-1)


class RunningSums:
    """Sums of 1, t, y, t², ty and y² up to each point, counted from the first point to keep their digits."""

    def __init__(self, time_s: Floats, values: Floats, sums: Floats | None = None) -> None:
        self.origin_s, self.origin_value = float(time_s[0]), float(values[0])
        time_s = time_s - self.origin_s
        if sums is None:
            sums = np.cumsum(terms(time_s, values - self.origin_value), axis=0)
        points = np.arange(1, len(time_s) + 1)
        allowed = (np.minimum(time_s, time_s[-1] - time_s) >= LEAST_SIDE_S) & (
            np.minimum(points, len(time_s) - points) >= LEAST_SIDE_POINTS
        )
        self._split_s, self._before, self._all = time_s[allowed], sums[allowed].T, sums[-1]
        self._after = self._all[:, None] - self._before

    def free_lines(self) -> Splits:
        """Tushev's regression on min(t, tₖ), max(t − tₖ, 0) and a step: one free line on each side."""
        (start, before, first_error), (later_start, after, second_error) = map(
            _line, (self._before, self._after)
        )
        turn = before - after
        crossing_s = np.divide(later_start - start, turn, out=np.full_like(turn, np.nan), where=turn != 0)
        return self._splits(crossing_s, start, before, after, first_error + second_error)

    def joined_lines(self) -> Splits:
        """The same without the step, so that the lines meet at the split."""
        count, t, _, tt, _, _ = self._all
        start, slope, straight_error = _line(self._all)
        after_count, after_t, after_y, after_tt, after_ty, _ = self._after
        # Sums of the hinge h = max(t − tₖ, 0), which is then regressed on what one line leaves.
        h, hy = after_t - self._split_s * after_count, after_ty - self._split_s * after_y
        ht = after_tt - self._split_s * after_t
        hinge_start, hinge_slope, hinge_spread = _line(
            np.array(np.broadcast_arrays(count, t, h, tt, ht, ht - self._split_s * h))
        )
        turn = (hy - start * h - slope * ht) / hinge_spread
        before = slope - turn * hinge_slope
        error = straight_error - turn**2 * hinge_spread
        return self._splits(self._split_s, start - turn * hinge_start, before, before + turn, error)

    def _splits(self, time_s: Floats, start: Floats, before: Floats, after: Floats, error: Floats) -> Splits:
        return Splits(
            self._split_s + self.origin_s,
            time_s + self.origin_s,
            start + before * time_s + self.origin_value,
            before,
            after,
            np.maximum(error, 0),
            max(float(_line(self._all)[2]), 0),
        )


def _line(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the intercept, slope and squared error of the least-squares line."""
    count, t, y, tt, ty, yy = sums
    covariance = ty - t * y / count
    slope = covariance / (tt - t * t / count)
    return (y - slope * t) / count, slope, yy - y * y / count - slope * covariance

"""A smooth curve through a series that has one value a beat."""

from functools import cache

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.native import pointer
from cardiorec.core.running import running_median, running_quantile

SHORTEST_BEAT_S = 0.2  # 300 bpm
LONGEST_BEAT_S = 3.0  # 20 bpm

# A longer hole is closed up to this for a spectrum, so that hours of bridge do not count as data.
LONGEST_HOLE_STEPS = 30

_HOLE_FROM_STEPS = 1.7  # which breathing alone does not reach
_STEP_NEIGHBOURS = 4
# A cubic spline loses a sixth of the power at 0.35 cycles a beat; this windowed sinc is flat to 0.44.
_SINC_REACH, _SINC_PHASES, _KAISER_BETA = lib.SINC_REACH, lib.SINC_PHASES, 5.0
_FILLED_BATCH = 1 << 16
_MANY_STEPS = 1000  # from here on, the quicker kernel is worth its three calls


class BeatCurve:
    """Interpolates by beat number, along which the values are evenly spaced. Missing beats lie on a line."""

    def __init__(self, time_s: Floats, values: Floats, usual_s: Floats) -> None:
        self._time_s, self._numbers = np.ascontiguousarray(time_s, np.float64), np.zeros(len(time_s))
        steps = np.subtract(time_s[1:], time_s[:-1], out=self._numbers[1:])
        steps /= usual_s
        steps += 2 - _HOLE_FROM_STEPS
        self.beats_in_steps = steps.clip(1, LONGEST_HOLE_STEPS, out=steps).astype(np.uint8)
        steps[:] = self.beats_in_steps
        count = int(steps.cumsum(out=steps)[-1]) + 1
        filled = np.empty(count + 2 * _SINC_REACH - 1)
        for first in range(0, len(filled), _FILLED_BATCH):
            part, start = filled[first : first + _FILLED_BATCH], first + 1 - _SINC_REACH
            part[:] = np.interp(folded(start, start + len(part), count), self._numbers, values)
        self._filled = filled

    def at(self, rising_s: Floats) -> Floats:
        """Return the curve's values at these times, which must rise."""
        values = np.empty(len(rising_s))
        beats = pointer(self._time_s), pointer(self._numbers), len(self._time_s), pointer(self._filled)
        lib.read_beat_curve(*beats, pointer(_sinc_taps()), pointer(rising_s), len(values), pointer(values))
        return values


def usual_steps(time_s: Floats) -> Floats:
    """Return, for each step between values, what it would be with no beat missing."""
    steps_s, reach = time_s[1:] - time_s[:-1], _STEP_NEIGHBOURS
    if len(steps_s) < _MANY_STEPS:
        return running_median(steps_s, reach)
    usual_s = running_quantile(steps_s, reach)  # the same, but for the ends
    usual_s[:reach] = running_median(steps_s[: 2 * reach], reach)[:reach]
    usual_s[-reach:] = running_median(steps_s[-2 * reach :], reach)[-reach:]
    return usual_s


def folded(first: int, stop: int, count: int) -> Indexes:
    """The indexes from `first` up to `stop`, mirrored into 0 to `count`."""
    indexes = np.arange(first, stop, dtype=np.int64)
    for outside in (indexes[: max(-first, 0)], indexes[max(count - first, 0) :]):
        outside %= 2 * count
        np.minimum(outside, 2 * count - 1 - outside, out=outside)
    return indexes


def windows_of(row: Floats, length: int) -> Floats:
    """NumPy's sliding_window_view of a contiguous row, at a tenth of its cost for each call."""
    return np.ndarray((len(row) - length + 1, length), row.dtype, row, strides=2 * row.strides)


@cache
def _sinc_taps() -> Floats:
    """One row for each fraction of a beat from 0 to 1."""
    distance = np.arange(1 - _SINC_REACH, _SINC_REACH + 1) - np.linspace(0, 1, _SINC_PHASES + 1)[:, None]
    taps: Floats = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(1 - (distance / _SINC_REACH) ** 2))
    taps /= taps.sum(axis=1, keepdims=True)
    return taps

"""Bringing a pulse of any sampling rate to one band and a working rate, without delay."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, bridge_gaps
from cardiorec.core.native import pointer

_WORKING_RATE_HZ = 100.0  # the least; the working rate is below twice this
# With these two, the filter is 70 dB down from twice its cut-off, which takes out the mains.
_REACH_CYCLES = 1.12
_KAISER_BETA = 7.0
_DRIFT_S = 0.7


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A low-passed pulse whose first sample is at time zero. Derivatives are per sample."""

    level: Floats
    rate_hz: float

    @cached_property
    def slope(self) -> Floats:
        return np.asarray(np.gradient(self.level))

    @cached_property
    def bend(self) -> Floats:
        return np.asarray(np.gradient(self.slope))

    @cached_property
    def rise(self) -> Floats:
        """The slope less that of the drifting baseline."""
        reach = self.count(_DRIFT_S / 2)
        drift = (self.level[2 * reach :] - self.level[: -2 * reach]) / (2 * reach)
        return self.slope - np.pad(drift, reach, mode="edge")

    def blurred(self, values: Floats, deviation_s: float) -> Floats:
        """Smooth one of the derivatives further, with a Gaussian."""
        reach = self.count(3 * deviation_s)
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (deviation_s * self.rate_hz)) ** 2)
        blurred = np.zeros(len(values))
        add_correlation(np.pad(values, reach), taps / taps.sum(), blurred)
        return blurred

    def count(self, duration_s: float) -> int:
        return round(duration_s * self.rate_hz)


def smooth(samples: Floats, rate_hz: float, low_pass_hz: float) -> Smoothed:
    """Low-pass a second or more, drawing straight lines across NaN."""
    samples = bridge_gaps(samples)
    if rate_hz < _WORKING_RATE_HZ:
        factor = math.ceil(_WORKING_RATE_HZ / rate_hz)
        places = np.arange((len(samples) - 1) * factor + 1) / factor
        samples, rate_hz = np.interp(places, np.arange(len(samples)), samples), rate_hz * factor
    step = max(1, int(rate_hz // _WORKING_RATE_HZ))
    reach = step * math.ceil(_REACH_CYCLES / low_pass_hz * rate_hz / step)
    taps = np.sinc(2 * low_pass_hz / rate_hz * np.arange(-reach, reach + 1))
    taps *= np.kaiser(len(taps), _KAISER_BETA)
    taps /= taps.sum()
    padded = np.pad(samples, reach, mode="reflect")
    level = np.zeros(-(-len(samples) // step))
    for phase in range(step):
        add_correlation(padded[phase::step], taps[phase::step], level)
    return Smoothed(level, rate_hz / step)


def add_correlation(source: Floats, taps: Floats, output: Floats) -> None:
    """Add the start of np.correlate(source, taps) to `output`, several times as fast."""
    if len(source) < len(output) + len(taps) - 1:
        raise ValueError("the source is too short for the output")
    source, taps = np.ascontiguousarray(source), np.ascontiguousarray(taps)
    lib.add_correlation(pointer(source), pointer(taps), len(taps), pointer(output), len(output))

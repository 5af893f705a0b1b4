"""The conventions of Kubios HRV, where they are not ours, and its PNS and SNS indices.

They come from its papers (Tarvainen and others, 2002 and 2014) and from comparing with its exports. Kubios
itself was not run. The intervals given here are normal ones, joined end to end.
A trend is fitted to each stretch between their `seams`, lest a step there pass for variability.

Two more conventions are in `hrv_formulas.py` and `complexity.py`. pNN50 is a share of the differences, which
are one fewer than the intervals. Sample entropy also counts the last template of two intervals.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.spectra import EVEN_RATE_HZ, SampledSpectrum
from cardiorec.rhythm.complexity import median, smoothness_priors_trend

STRESS_BIN_MS = 50.0  # Baevsky's bin
TRIANGLE_BIN_MS = 1000 / 128  # the Task Force's bin (1996). Kubios narrows it to fit the range
_STRESS_LAMBDA = 500.0  # the stress index is always detrended so, whatever the settings say
_LEAST_RANGE_MS = 1e-3  # less is rounding error

# The means and standard deviations of healthy adults at rest.
_MEAN_NN_MS = (926.0, 90.0)  # Nunan, Sandercock and Brodie, PACE 33, 2010
_RMSSD_MS = (42.0, 15.0)  # the same
_RATE_PER_MIN = (60_000 / 926, 60_000 * 90 / 926**2)  # from their mean interval
_SD1_SHARE_PCT = (32.0, 16.0)  # of SD1 + SD2: from their RMSSD and SDNN, on the scale of Kubios's reports
_ROOT_STRESS = ((150**0.5 + 50**0.5) / 2, (150**0.5 - 50**0.5) / 2)  # Baevsky's normal range is 50 to 150
# Kubios does not publish its weights. These round ones give its indices at rest. In exercise it
# gives the third less, by a rule that we do not know.
_WEIGHTS = (0.4, 0.4, 0.2)


class Joined:
    """Normal intervals end to end, since a spline would swing wildly across a hole.

    Several figures need the same spline and trend, so each is made once.
    """

    def __init__(self, interval_ms: Floats, steps_s: Floats, seams: Indexes) -> None:
        self.interval_ms, self._steps_s = interval_ms, steps_s
        self._stretches = list(pairwise([0, *seams.tolist(), len(interval_ms)]))
        self._even_ms: dict[float | None, list[Floats]] = {}
        self._residual_ms: dict[float, Floats] = {}

    def even_ms(self, smoothing: float | None) -> list[Floats]:
        """Return each stretch at 4 Hz, by a cubic spline, less its smoothness-priors trend.

        With no `smoothing` they are one stretch, less its mean.
        """
        if smoothing not in self._even_ms:
            parts = self._parts() if smoothing else [(np.cumsum(self._steps_s), self.interval_ms)]
            self._even_ms[smoothing] = [_even_series(*part, smoothing) for part in parts]
        return self._even_ms[smoothing]

    def less_spline_trend(self, smoothing: float) -> Floats:
        """Read the detrended 4 Hz series back at the beats. At high rates that lowers RMSSD a little."""
        from scipy.interpolate import CubicSpline

        if smoothing not in self._residual_ms:
            parts = zip(self._parts(), self.even_ms(smoothing), strict=True)
            self._residual_ms[smoothing] = np.concatenate(
                [CubicSpline(_even_times_s(time_s), even_ms)(time_s) for (time_s, _), even_ms in parts]
            )
        return self._residual_ms[smoothing]

    def less_linear_trend(self, smoothing: float) -> Floats:
        """The same with straight lines for the splines, which spares the time to load them."""
        residuals_ms = []
        for time_s, interval_ms in self._parts():
            even_s = _even_times_s(time_s)
            trend_ms = smoothness_priors_trend(np.interp(even_s, time_s, interval_ms), smoothing)
            residuals_ms.append(interval_ms - np.interp(time_s, even_s, trend_ms))
        return np.concatenate(residuals_ms)

    def _parts(self) -> Iterator[tuple[Floats, Floats]]:
        for first, stop in self._stretches:
            yield self._steps_s[first:stop].cumsum(), self.interval_ms[first:stop]


def _even_series(time_s: Floats, interval_ms: Floats, smoothing: float | None) -> Floats:
    from scipy.interpolate import CubicSpline

    # Beside a very short interval the spline can swing below zero.
    even_ms = np.maximum(CubicSpline(time_s, interval_ms)(_even_times_s(time_s)), 0)
    varying_ms: Floats = even_ms - (
        smoothness_priors_trend(even_ms, smoothing) if smoothing else even_ms.mean()
    )
    return varying_ms


def _even_times_s(time_s: Floats) -> Floats:
    count = max(2, math.floor((time_s[-1] - time_s[0]) * EVEN_RATE_HZ + 1e-6) + 1)
    return np.asarray(time_s[0] + np.arange(count) / EVEN_RATE_HZ, np.float64)


def welch(even_ms: Floats, segment_s: float, *, reaches_end: bool) -> SampledSpectrum:
    """Average the periodograms of Hann segments that overlap by half.

    Version 4 adds a segment and spreads them all, so that they reach the end. Version 3 leaves the rest out.
    """
    points = 2 * round(segment_s * EVEN_RATE_HZ / 2)
    length = min(points, len(even_ms))
    hops = (len(even_ms) - length) / (length // 2)
    starts = np.arange(math.floor(hops) + 1) * (length // 2)
    if reaches_end:
        starts = np.rint(np.linspace(0, len(even_ms) - length, math.ceil(hops) + 1)).astype(np.int64)
    window, power = np.hanning(length + 2)[1:-1], np.zeros(points // 2 + 1)
    for start in starts.tolist():
        power += np.abs(np.fft.rfft(even_ms[start : start + length] * window, points)) ** 2
    return SampledSpectrum.one_sided(power / (len(starts) * (window @ window)), length / EVEN_RATE_HZ)


def stress_indices(joined: Joined, *, is_exact: bool) -> dict[str, float]:
    """Return the square root of Baevsky's index, of detrended intervals, with their median as the mode.

    Unless `is_exact`, straight lines stand in for the splines.
    """
    interval_ms = joined.interval_ms
    residual_ms = (joined.less_spline_trend if is_exact else joined.less_linear_trend)(_STRESS_LAMBDA)
    mode_ms, range_ms = median(interval_ms), float(residual_ms.max() - residual_ms.min())
    bins = np.floor((residual_ms + mode_ms) / STRESS_BIN_MS).astype(np.int64)
    share_pct = 100 * int(np.bincount(bins - bins.min()).max()) / len(interval_ms)
    index = 1e6 * share_pct / (2 * mode_ms * range_ms) if range_ms > _LEAST_RANGE_MS else math.nan
    return {"mode_ms": mode_ms, "mode_share_pct": share_pct, "range_ms": range_ms, "stress_index": index**0.5}


def triangle_indices(normal_ms: Floats) -> dict[str, float]:
    """Return the triangular index and TINN, from equal bins between the shortest and the longest interval.

    Kubios's TINN is not reproduced exactly. The nearest that we found fits a straight line from the top
    to all the bins on each side, so that one stray interval widens it.
    """
    range_ms = float(np.ptp(normal_ms))
    if range_ms <= _LEAST_RANGE_MS:
        return {"triangular_index": 1.0, "tinn_ms": math.nan}
    counts = np.pad(np.histogram(normal_ms, math.ceil(range_ms / TRIANGLE_BIN_MS))[0], 1)
    top, base_bins = int(counts.argmax()), 0.0
    for side in (counts[top::-1], counts[top:]):
        steps = np.arange(len(side))
        base_bins += float(side[0] * (steps @ steps) / (steps @ (side[0] - side)))
    return {
        "triangular_index": len(normal_ms) / int(counts[top]),
        "tinn_ms": range_ms * min(1, base_bins / (len(counts) - 2)),
    }


def autonomic_indices(
    mean_nn_ms: float, rmssd_ms: float, sd1_share_pct: float, root_stress: float
) -> dict[str, float]:
    """Return the PNS and SNS indices: standard deviations from healthy adults at rest, weighted together."""

    def weighted(*figures: tuple[float, tuple[float, float]]) -> float:
        deviations = [(value - mean) / deviation for value, (mean, deviation) in figures]
        return sum(weight * one for weight, one in zip(_WEIGHTS, deviations, strict=True))

    sd2_share = (100 - sd1_share_pct, (100 - _SD1_SHARE_PCT[0], _SD1_SHARE_PCT[1]))
    return {
        "pns_index": weighted(
            (mean_nn_ms, _MEAN_NN_MS), (rmssd_ms, _RMSSD_MS), (sd1_share_pct, _SD1_SHARE_PCT)
        ),
        "sns_index": weighted((60_000 / mean_nn_ms, _RATE_PER_MIN), (root_stress, _ROOT_STRESS), sd2_share),
    }

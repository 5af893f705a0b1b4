"""A long heart rate series as Tsibulsky, Sergeychik and Rychkov detrend and low-pass it for its spectrum.

Their Chebyshev type II filter is applied through its frequency response, which has a closed form. That equals
SciPy's recursive filter, and avoids importing scipy.signal, which takes longer than analysing a day's rhythm.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cardiorec.core.arrays import Floats, as_series, bridge_gaps, checked_rate
from cardiorec.core.errors import InputError, NotMeasurableError
from cardiorec.core.options import documents
from cardiorec.core.spectra import resample
from cardiorec.rhythm.hrv_formulas import too_short
from cardiorec.rhythm.intervals import Intervals
from cardiorec.rhythm.options import RhythmOptions

# Limits with no source named are this project's own choices, not the paper's.

EDGE_HZ = 0.125  # the paper's start of the stop band

_HIGHEST_EDGE_SHARE = 0.8  # of the Nyquist limit: 0.04 Hz, the top of VLF, for the paper's 10 s series
_SETTLED = 1e-12  # the filter's ringing has ended once it falls to this share
_LONGEST_RINGING = 1 << 22  # samples


_SHORTEST_S = 540.0  # nine minutes, so that a recording of about ten qualifies
_FEWEST_POINTS = 30  # for the statistics and a spectrum
_MOST_POINTS = 1 << 23  # bounds the memory: 97 days at 1 s
_BEAT_STEP_S = 1.0  # quick enough for the paper's edge
_BRIDGED_S = 10.0  # the paper's step; a longer hole stays a gap
_LEAST_KNOWN_SHARE = 0.5  # of the series must lie outside gaps
_BATCH = 16_384  # frequencies at once, which stay in the cache
_SPECTRUM_POINTS = 600  # enough for a plot


@dataclass(frozen=True)
class Chebyshev:
    rate_hz: float
    order: int
    edge_hz: float  # where the stop band starts
    attenuation_db: float

    @classmethod
    def design(cls, rate_hz: float, order: int, edge_hz: float | None, attenuation_db: float) -> Chebyshev:
        nyquist_hz = rate_hz / 2
        if edge_hz is None:
            edge_hz = usual_edge_hz(rate_hz)
        if edge_hz >= nyquist_hz:
            limit = f"{nyquist_hz:g} Hz, the Nyquist limit of a heart rate every {1 / rate_hz:g} s"
            raise InputError(f"edge_hz must be below {limit}, not {edge_hz!r}")
        return cls(rate_hz, order, edge_hz, attenuation_db)

    def response(self, frequency_hz: Floats) -> NDArray[np.complex128]:
        """The complex gain of the digital filter, by the bilinear transform."""
        gain = np.ones(len(frequency_hz), np.complex128)
        sections = list(zip(self._angles, self._inverse_poles, strict=True))
        for first in range(0, len(gain), _BATCH):
            rows = slice(first, first + _BATCH)
            warped = np.tan(np.pi * frequency_hz[rows] / self.rate_hz) / self._warped_edge
            for angle, inverse_pole in sections:
                gain[rows] *= (1 - warped * math.cos(angle)) / (1 - 1j * warped * inverse_pole)
        return gain

    def apply(self, values: Floats) -> Floats:
        """Filter from a steady state at the first value."""
        size = fast_size(len(values) + self._ringing_samples)
        transform = np.fft.rfft(values - values[0], size)
        transform *= self.response(np.fft.rfftfreq(size, 1 / self.rate_hz).astype(np.float64))
        filtered: Floats = np.fft.irfft(transform, size)[: len(values)] + values[0]
        return filtered

    @property
    def half_power_hz(self) -> float:
        """The −3 dB point, or the edge if the stop band itself is higher than that."""
        ratio = math.cosh(math.acosh(max(self._stop_ratio, 1)) / self.order)
        return math.atan(self._warped_edge / ratio) * self.rate_hz / math.pi

    @property
    def delay_s(self) -> float:
        """How much later slow waves come out."""
        return float(-self._inverse_poles.real.sum()) / (2 * self.rate_hz * self._warped_edge)

    @property
    def _warped_edge(self) -> float:
        return math.tan(math.pi * self.edge_hz / self.rate_hz)

    @property
    def _stop_ratio(self) -> float:
        return math.sqrt(10 ** (self.attenuation_db / 10) - 1)

    @property
    def _angles(self) -> Floats:
        return np.arange(0.5, self.order, dtype=np.float64) * (np.pi / self.order)

    @property
    def _inverse_poles(self) -> NDArray[np.complex128]:
        spread = math.asinh(self._stop_ratio) / self.order
        return -math.sinh(spread) * np.sin(self._angles) + 1j * math.cosh(spread) * np.cos(self._angles)

    @property
    def _ringing_samples(self) -> int:
        poles = self._warped_edge / self._inverse_poles
        slowest = max(float(np.abs((1 + poles) / (1 - poles)).max()), _SETTLED)
        if slowest**_LONGEST_RINGING > _SETTLED:
            raise InputError(
                f"an edge_hz of {self.edge_hz:g} Hz is too near zero or the Nyquist limit to settle"
            )
        return self.order + math.ceil(math.log(_SETTLED) / math.log(slowest))


def usual_edge_hz(rate_hz: float) -> float:
    return min(EDGE_HZ, _HIGHEST_EDGE_SHARE * rate_hz / 2)


def fast_size(count: int) -> int:
    """Return a length from `count` up that has only small factors."""
    octave: int = 2 ** max(0, count.bit_length() - 4)
    return octave * math.ceil(count / octave)


@documents(RhythmOptions)
def filter_heart_rate(
    heart_rate: ArrayLike,
    fs: float,
    *,
    order: int = RhythmOptions.order,
    edge_hz: float | None = RhythmOptions.edge_hz,
    attenuation_db: float = RhythmOptions.attenuation_db,
) -> Floats:
    """Low-pass an evenly sampled heart rate with a causal Chebyshev type II filter.

    The paper's edge of 0.125 Hz is above the Nyquist limit of its own 10 s series, so the default edge is
    lower for a series that slow.

    Parameters
    ----------
    heart_rate : array_like
        One value at every step, with NaN where it is missing.
    fs : float
        Values per second: 0.1 for one every 10 s.
    {options}

    Returns
    -------
    ndarray
        The filtered series. NaN stays NaN.

    References
    ----------
    Tsibulsky, Sergeychik and Rychkov, "Preliminary processing of cardiological time series on the basis of
    heartbeat frequency using Tchebyshev filters".

    Examples
    --------
    >>> import cardiorec
    >>> round(cardiorec.rhythm.filter_heart_rate([65, 75] * 300, 1)[-1])
    70
    """
    RhythmOptions(order=order, edge_hz=edge_hz, attenuation_db=attenuation_db)  # checks them
    values = as_series(heart_rate, "heart_rate")
    design = Chebyshev.design(checked_rate(fs, 0, "the heart rate"), order, edge_hz, attenuation_db)
    if not len(values):
        return values.copy()
    return np.where(np.isnan(values), np.nan, design.apply(bridge_gaps(values)))


@dataclass(frozen=True, eq=False)
class Attenuation:
    """What one attenuation does to the series."""

    design: Chebyshev
    variance_kept_pct: float | None
    stop_band_kept_pct: float | None  # of the power from the edge up
    amplitude: Floats


@dataclass(frozen=True, eq=False)
class LongSeries:
    """Rates are per minute. `centred` has its line removed, and like `filtered` has NaN in gaps."""

    start_s: float
    step_s: float
    intercept: float  # at time zero
    slope_per_s: float
    centred: Floats
    filtered: Floats
    statistics: dict[str, float]
    frequency_hz: Floats
    amplitude: Floats  # before the filter
    chosen: Attenuation
    compared: Sequence[Attenuation]

    @property
    def time_s(self) -> Floats:
        return self.start_s + np.arange(len(self.centred), dtype=np.float64) * self.step_s

    @property
    def edge_note(self) -> str | None:
        """Say so if the series is too slow for the published edge."""
        edge_hz, nyquist_hz = self.chosen.design.edge_hz, 0.5 / self.step_s
        if EDGE_HZ in (edge_hz, usual_edge_hz(1 / self.step_s)):
            return None
        return (
            f"A value every {self.step_s:g} s reaches only {nyquist_hz:.3g} Hz, so the filter's edge is "
            f"{edge_hz:.3g} Hz, not the published {EDGE_HZ:g} Hz."
        )


def prepare_long_series(intervals: Intervals, options: RhythmOptions) -> LongSeries:
    """Return the heart rate on an even grid, before and after filtering, with its trend and spectrum."""
    start_s, step_s, centred = _even_rates(intervals, options.step_s)
    attenuation_db = options.attenuation_db
    design = Chebyshev.design(1 / step_s, options.order, options.edge_hz, attenuation_db)
    known = np.isfinite(centred)
    intercept, slope_per_s = _line(start_s + np.flatnonzero(known) * step_s, centred[known])
    centred -= intercept
    centred -= slope_per_s * (start_s + np.arange(len(centred), dtype=np.float64) * step_s)
    described, bridged = statistics(centred[known]), bridge_gaps(centred)
    filtered = design.apply(bridged)
    filtered[~known] = np.nan

    size = fast_size(len(bridged))
    frequency_hz = np.arange(size // 2 + 1, dtype=np.float64) / (size * step_s)
    squares = np.abs(np.fft.rfft(bridged, size) * (2 / len(bridged))) ** 2
    # A day has more lines than a picture or a table can use, so they are pooled on a logarithmic scale.
    firsts = np.unique(np.geomspace(1, len(squares) - 1, _SPECTRUM_POINTS).astype(np.int64))
    counts = np.diff(firsts, append=len(squares))
    stop_band = frequency_hz >= design.edge_hz

    def pooled(values: Floats) -> Floats:
        means: Floats = np.add.reduceat(values, firsts) / counts
        return means

    def effect(decibels: float) -> Attenuation:
        variant = replace(design, attenuation_db=decibels)
        after = squares * np.abs(variant.response(frequency_hz)) ** 2
        kept = _percent(after, squares), _percent(after[stop_band], squares[stop_band])
        return Attenuation(variant, *kept, np.sqrt(pooled(after)))

    effects = {decibels: effect(decibels) for decibels in sorted({attenuation_db, *options.compared_db})}
    return LongSeries(
        start_s,
        step_s,
        intercept,
        slope_per_s,
        centred,
        filtered,
        described,
        pooled(frequency_hz),
        np.sqrt(pooled(squares)),
        effects[attenuation_db],
        list(effects.values()),
    )


def statistics(values: Floats) -> dict[str, float]:
    """The paper's table. Its "specific entropy" is half the mean square, and is named so."""
    offsets = values - values.mean()
    moments, raised = {}, np.ones(len(values))
    for order in range(1, 6):
        raised *= offsets
        moments[f"moment_{order}"] = float(raised.mean())
    mean_square = float(np.square(values).mean())
    return {
        "count": len(values),
        "minimum": float(values.min()),
        "maximum": float(values.max()),
        "range": float(np.ptp(values)),
        "mean": float(values.mean()),
        "sample_deviation": float(values.std(ddof=1)),
        "population_deviation": math.sqrt(moments["moment_2"]),
        "median": float(np.median(values)),
        **moments,
        "mean_square": mean_square,
        "half_mean_square": mean_square / 2,
    }


def _even_rates(intervals: Intervals, step_s: float | None) -> tuple[float, float, Floats]:
    """Return the first time, the step, and the rate of the normal beats at every step."""
    time_s, rates = intervals.time_s[intervals.normal], 60 / intervals.interval_s[intervals.normal]
    span_s = float(np.ptp(time_s)) if len(time_s) else 0.0
    if span_s < _SHORTEST_S:
        raise NotMeasurableError(too_short(_SHORTEST_S, span_s))
    own_step_s = float(f"{np.median(np.diff(time_s)):.6g}") if intervals.averaged else _BEAT_STEP_S
    pooling = max(1, round((step_s or own_step_s) / own_step_s))
    fine_step_s = (step_s or own_step_s) / pooling
    count = (math.floor(span_s / fine_step_s + 1e-6) + 1) // pooling
    if not _FEWEST_POINTS <= count <= _MOST_POINTS // pooling:
        limits = f"{_FEWEST_POINTS} to {_MOST_POINTS // pooling:,}"
        raise NotMeasurableError(f"the series must have {limits} points, and would have {count:,}")

    holes = np.flatnonzero(np.diff(time_s) > max(_BRIDGED_S, 1.5 * own_step_s))
    # Before resampling too, so that a long gap takes no time.
    _check_known(1 - float((np.diff(time_s)[holes] - own_step_s).sum()) / span_s)
    at_s = time_s[0] + np.arange(count * pooling, dtype=np.float64) * fine_step_s
    even = resample(time_s, rates, at_s)
    for before in holes:
        inside_s = time_s[before] + own_step_s / 2, time_s[before + 1] - own_step_s / 2
        even[slice(*np.searchsorted(at_s, inside_s))] = np.nan
    even = even.reshape(count, pooling).mean(axis=1)
    _check_known(float(np.isfinite(even).mean()))
    return float(at_s[:pooling].mean()), fine_step_s * pooling, even


def _check_known(share: float) -> None:
    if share < _LEAST_KNOWN_SHARE:
        raise NotMeasurableError(f"the rate of normal beats is known for only {share:.0%} of the time")


def _line(time_s: Floats, values: Floats) -> tuple[float, float]:
    offsets_s = time_s - time_s.mean()
    slope = float((offsets_s * (values - values.mean())).sum() / np.square(offsets_s).sum())
    return float(values.mean() - slope * time_s.mean()), slope


def _percent(part: Floats, whole: Floats) -> float | None:
    return 100 * float(part.sum() / whole.sum()) if whole.any() else None

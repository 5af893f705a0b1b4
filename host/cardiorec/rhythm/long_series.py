"""A long heart rate series as Tsibulsky, Sergeychik and Rychkov prepare it for its spectrum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cardiorec.core.arrays import Floats, bridge_gaps
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.spectra import resample
from cardiorec.rhythm.chebyshev import EDGE_HZ, Chebyshev, fast_size, usual_edge_hz
from cardiorec.rhythm.frequency_domain import too_short
from cardiorec.rhythm.intervals import Intervals

COMPARED_DB = (2.0, 10.0, 20.0, 30.0, 40.0)

_SHORTEST_S, _FEWEST_POINTS = 540.0, 30
_MOST_POINTS = 1 << 23
_BEAT_STEP_S = 1.0
_BRIDGED_S = 10.0
_LEAST_KNOWN_SHARE = 0.5
_SPECTRUM_POINTS = 600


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
    def line(self) -> Floats:
        return self.intercept + self.slope_per_s * self.time_s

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


def prepare_long_series(
    intervals: Intervals,
    *,
    step_s: float | None,
    order: int,
    edge_hz: float | None,
    attenuation_db: float,
    compared_db: Sequence[float],
) -> LongSeries:
    start_s, step_s, rates = _even_rates(intervals, step_s)
    design = Chebyshev.design(1 / step_s, order, edge_hz, attenuation_db)
    time_s, known = start_s + np.arange(len(rates), dtype=np.float64) * step_s, np.isfinite(rates)
    intercept, slope_per_s = _line(time_s[known], rates[known])
    centred = rates - intercept - slope_per_s * time_s
    bridged = bridge_gaps(centred)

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

    effects = {decibels: effect(decibels) for decibels in sorted({attenuation_db, *compared_db})}
    return LongSeries(
        start_s,
        step_s,
        intercept,
        slope_per_s,
        centred,
        np.where(known, design.apply(bridged), np.nan),
        statistics(centred[known]),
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

    at_s = time_s[0] + np.arange(count * pooling, dtype=np.float64) * fine_step_s
    even = resample(time_s, rates, at_s)
    for before in np.flatnonzero(np.diff(time_s) > max(_BRIDGED_S, 1.5 * own_step_s)):
        inside_s = time_s[before] + own_step_s / 2, time_s[before + 1] - own_step_s / 2
        even[slice(*np.searchsorted(at_s, inside_s))] = np.nan
    even = even.reshape(count, pooling).mean(axis=1)
    if (known_share := float(np.isfinite(even).mean())) < _LEAST_KNOWN_SHARE:
        raise NotMeasurableError(f"the rate of normal beats is known for only {known_share:.0%} of the time")
    return float(at_s[:pooling].mean()), fine_step_s * pooling, even


def _line(time_s: Floats, values: Floats) -> tuple[float, float]:
    offsets_s = time_s - time_s.mean()
    slope = float((offsets_s * (values - values.mean())).sum() / np.square(offsets_s).sum())
    return float(values.mean() - slope * time_s.mean()), slope


def _percent(part: Floats, whole: Floats) -> float | None:
    return 100 * float(part.sum() / whole.sum()) if whole.any() else None

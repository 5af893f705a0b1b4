"""The six series that have one value a beat, and the features of each.

Heights are in per cent of the recording's median S, so that sensors of any gain compare. SS leaves out
periods 30% or more from their neighbours', and all six leave out a beat that comes 22% early or more.

Spectra are Welch's, on Hann segments of 256 s with only the mean removed. A longer recording is cut into runs
of about 250 beats, and a run counts towards spectra and autocorrelation only if 75% of its beats have a
value.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.core.blocks import Shelf, Shelved
from cardiorec.core.running import running_median
from cardiorec.core.spectra import BANDS_HZ, FEWEST_VALUES, SHORTEST_S, Spectrum, welch
from cardiorec.pulse.period_finder import NEIGHBOURS
from cardiorec.pulse.relations import FEWEST_FOR_CORRELATION, LEAST_SHARE, relate_series
from cardiorec.pulse.spectrum_types import LEAST_CONFIDENCE, confidence, ordering
from cardiorec.pulse.waves import Waves

# Limits with no source named are this project's own choices, not the paper's.

SERIES_UNITS = {"ss": "ms", "sr": "ms", "sf": "ms", "as": "pct", "ar": "pct", "af": "pct"}
RUN_BEATS = 250  # the paper's series have 200 to 300
SEGMENT_S = 256.0  # of Welch's spectrum: about one run of beats
LAGS = 60  # of the autocorrelation, in beats

_VLF_FROM_BEATS = 200  # the paper gives VLF from this many
_LEAST_SHARE_FOR_STATISTICS = 0.25  # a wave in fewer beats is likely noise
_FEWEST_FOR_SPREAD = 3  # values, for a standard deviation
_PREMATURE_SHARE = 0.3  # a period this far from the typical one is left out of SS
_EARLY_SHARE = 0.22  # a beat this much early is left out of every series
_ROUNDING_NOISE = 1e-6  # in milliseconds or per cent


@dataclass(frozen=True, eq=False)
class BeatSeries:
    values: Shelved  # NaN where a beat has none
    centred: Shelved  # less the mean of each run; NaN too in a run that lacks many, and if it is constant
    spectrum: Spectrum | None
    features: dict[str, float | str | None]
    absent: dict[str, str]  # a reason for each kind of feature that is None


def six_series(waves: Waves) -> dict[str, BeatSeries]:
    """Times are in ms. Heights are in per cent of the median systolic height, so that sensors compare."""
    shelf, time_s = Shelf(), waves.systolic_peak
    step_s = _usual_step_s(time_s)
    series = {
        name: describe_series(time_s, values, SERIES_UNITS[name], step_s, shelf)
        for name, values in _each_series(waves)
    }
    powers = {
        name: np.array([one.features[f"{band}_power_{SERIES_UNITS[name]}2"] for band in BANDS_HZ], np.float64)
        for name, one in series.items()
    }
    relations = relate_series(time_s, {name: one.centred for name, one in series.items()}, powers)
    return {name: replace(one, features=one.features | relations[name]) for name, one in series.items()}


def _each_series(waves: Waves) -> Iterator[tuple[str, Floats]]:
    """One at a time, to spare memory."""
    heights = waves.systolic_height[waves.ordinary & ~np.isnan(waves.systolic_height)]
    to_pct = 100 / np.median(heights) if len(heights) else math.nan
    lateness = waves.period_s / running_median(waves.period_s, NEIGHBOURS) - 1
    in_rhythm = (np.abs(lateness) < _PREMATURE_SHARE) & np.roll(waves.ordinary, 1)
    # An early beat is small because the heart had not filled, which says nothing of the vessels.
    counted = waves.ordinary & ~(lateness <= -_EARLY_SHARE)
    del heights, lateness
    yield "ss", np.where(counted & in_rhythm, 1000 * waves.period_s, np.nan)
    yield "sr", np.where(counted, 1000 * (waves.notch - waves.systolic_peak), np.nan)
    yield "sf", np.where(counted, 1000 * (waves.diastolic_peak - waves.systolic_peak), np.nan)
    yield "as", np.where(counted, to_pct * waves.systolic_height, np.nan)
    yield "ar", np.where(counted, to_pct * waves.notch_height, np.nan)
    yield "af", np.where(counted, to_pct * waves.diastolic_height, np.nan)


def _usual_step_s(time_s: Floats) -> float:
    return float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0


def describe_series(
    time_s: Floats, values: Floats, unit: str, step_s: float | None = None, shelf: Shelf | None = None
) -> BeatSeries:
    whole, centred = _whole_runs(values)
    used = whole[np.isfinite(whole)]
    count = len(used)
    varies = count >= FEWEST_VALUES and float(used.std()) > _ROUNDING_NOISE
    covered_s = count * (step_s or _usual_step_s(time_s)) if varies else 0.0
    bands = [band for band in BANDS_HZ if covered_s >= SHORTEST_S[band]]
    if "vlf" not in bands and "lf" in bands and count >= _VLF_FROM_BEATS:
        bands.append("vlf")
    correlation = _autocorrelation(centred) if varies and count >= FEWEST_FOR_CORRELATION else None
    shelf = shelf or Shelf()
    shelved = shelf.put(values), shelf.put(centred if varies else centred * np.nan)
    del centred
    spectrum = welch(time_s, whole, segment_s=SEGMENT_S) if bands else None
    known = values[np.isfinite(values)]
    is_rare = len(known) <= _LEAST_SHARE_FOR_STATISTICS * len(values)
    features = {
        **_statistics(known[:0] if is_rare else known, unit),
        **_correlation_features(correlation),
        **_band_features(spectrum, bands, unit),
    }
    absent = _reasons(values, count, varies, bands)
    features["spectrum_type"] = features["spectrum_type_confidence_pct"] = None
    if spectrum is not None and features["lf_vlf_peak_ratio"] and features["hf_lf_peak_ratio"]:
        peaks = {band: spectrum.peak(edges_hz)[1] for band, edges_hz in BANDS_HZ.items()}
        sure = confidence(peaks, used, covered_s / SEGMENT_S)
        features["spectrum_type_confidence_pct"] = 100 * sure
        if sure >= LEAST_CONFIDENCE:
            features["spectrum_type"] = ordering(peaks["lf"] / peaks["vlf"], peaks["hf"] / peaks["lf"])
        else:
            absent["spectrum_type"] = "the order of the three peaks is within the noise"
    if is_rare:
        absent["statistics"] = f"only {len(known)} of {len(values)} beats give a value"
    elif len(known) < _FEWEST_FOR_SPREAD:
        absent["deviation"] = f"it needs {_FEWEST_FOR_SPREAD} values"
    if correlation is not None and not (correlation <= 0).any():
        absent["autocorrelation_zero"] = f"it stays above zero for {len(correlation) - 1} beats"
    return BeatSeries(*shelved, spectrum, features, absent)


def _whole_runs(values: Floats) -> tuple[Floats, Floats]:
    """Keep the runs of beats that are mostly present. Return them as they are, and less each run's mean."""
    present = np.isfinite(values)
    count = max(1, round(len(values) / RUN_BEATS))
    edges = -(-np.arange(count + 1) * len(values) // count)
    starts, lengths = edges[:-1], np.diff(edges)
    counts = np.add.reduceat(present, starts, dtype=np.int64)
    whole = np.where(np.repeat(counts >= LEAST_SHARE * lengths, lengths), values, np.nan)
    means = np.add.reduceat(np.where(present, values, 0), starts) / np.maximum(counts, 1)
    return whole, whole - np.repeat(means, lengths)


def _statistics(values: Floats, unit: str) -> dict[str, float | None]:
    mean = float(values.mean()) if len(values) else None
    deviation = float(values.std(ddof=1)) if len(values) >= _FEWEST_FOR_SPREAD else None
    variation = 100 * deviation / abs(mean) if mean and deviation is not None else None
    return {f"mean_{unit}": mean, f"sd_{unit}": deviation, "cv_pct": variation}


def _autocorrelation(centred: Floats) -> Floats:
    """Up to its first zero, from the pairs in which both beats are present, tapered by 1 − lag/count."""
    present = np.isfinite(centred)
    filled, count = np.where(present, centred, 0), len(centred)
    covariance = []
    for lag in range(min(LAGS, count // 2) + 1):
        pairs = np.count_nonzero(present[lag:] & present[: count - lag])
        covariance.append(filled[lag:] @ filled[: count - lag] / max(pairs, 1) * (1 - lag / count))
        if lag and covariance[-1] <= 0:
            break
    return np.asarray(np.clip(np.array(covariance) / max(covariance[0], np.finfo(float).tiny), -1, 1))


def _correlation_features(correlation: Floats | None) -> dict[str, float | None]:
    first_lag = zero_lag = None
    if correlation is not None:
        first_lag = float(correlation[1])
        if after := int(np.argmax(correlation <= 0)):
            zero_lag = after - float(correlation[after] / (correlation[after] - correlation[after - 1]))
    return {"autocorrelation_lag1": first_lag, "autocorrelation_zero_beats": zero_lag}


def _band_features(spectrum: Spectrum | None, bands: list[str], unit: str) -> dict[str, float | str | None]:
    numbers, peak, power = {}, {}, {}
    for band, (low_hz, high_hz) in BANDS_HZ.items():
        peak_hz = peak[band] = power[band] = math.nan
        if spectrum is not None and band in bands:
            (peak_hz, peak[band]), power[band] = spectrum.peak(BANDS_HZ[band]), spectrum.power(BANDS_HZ[band])
        numbers[f"{band}_peak_{unit}2_per_hz"] = peak[band]
        numbers[f"{band}_peak_hz"] = peak_hz
        numbers[f"{band}_power_{unit}2"] = power[band]
        numbers[f"{band}_mean_{unit}2_per_hz"] = power[band] / (high_hz - low_hz)
    for upper, lower in (("lf", "vlf"), ("hf", "lf"), ("hf", "vlf")):
        numbers[f"{upper}_{lower}_peak_ratio"] = peak[upper] / (peak[lower] or math.nan)
    numbers["lf_hf_power_ratio"] = power["lf"] / (power["hf"] or math.nan)
    numbers["centralisation_ratio"] = (power["hf"] + power["lf"]) / (power["vlf"] or math.nan)
    return {name: None if math.isnan(value) else value for name, value in numbers.items()}


def _reasons(values: Floats, count: int, varies: bool, bands: list[str]) -> dict[str, str]:
    present = int(np.isfinite(values).sum())
    if present < FEWEST_VALUES:
        return {"spectrum": f"only {present} of {len(values)} beats give a value"}
    if not count:
        return {"spectrum": f"under {LEAST_SHARE:.0%} of the beats in every run give a value"}
    if not varies:
        return {"spectrum": "the series is constant"}
    reasons = {band: f"it needs {SHORTEST_S[band]:g} s of beats" for band in BANDS_HZ if band not in bands}
    if "vlf" in reasons:
        reasons["vlf"] += f", or {_VLF_FROM_BEATS} beats"
    if count < FEWEST_FOR_CORRELATION:
        reasons["autocorrelation"] = f"it needs {FEWEST_FOR_CORRELATION} beats"
    return reasons

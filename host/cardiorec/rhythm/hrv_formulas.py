"""The formulas of heart rate variability, in the time domain and in the frequency domain.

Hann segments of up to 20 minutes overlap by 75%, and the series is mirrored at its ends. So every second
weighs the same, and the bands sum to the variance over time. SDNN² weighs every beat alike, and differs from
it when the rate ranges widely. Only the mean is removed.

- Welch resamples with a windowed sinc, which keeps the HF power that a cubic spline loses at slow rates.
  Missing beats are bridged by a line, and the power lost there is made up. It is the default.
- Lomb-Scargle fits sines at the beats' own times, up to half the beat rate. It agrees with Welch on a whole
  series, but each missing beat spreads some slow power into HF.
- An autoregressive model is fitted to a cubic spline at 4 Hz, as is usual. Its spectrum is smooth.

From 14 minutes on, with the trend kept and without the Kubios preset, an autoregressive spectrum gives
neither VLF nor ULF, because it cannot tell them apart. Past three days, Welch's spectrum is the mean of each
day's, weighted by time, and the differences between the days' means count as ULF.
"""

import math
from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.spectra import (
    FEWEST_VALUES,
    SHORTEST_S,
    Band,
    Spectrum,
    autoregressive,
    lomb_scargle,
    welch,
)
from cardiorec.rhythm import kubios
from cardiorec.rhythm.complexity import deceleration_capacity, deviation, dfa, entropies, mean
from cardiorec.rhythm.intervals import Intervals
from cardiorec.rhythm.kubios import STRESS_BIN_MS, TRIANGLE_BIN_MS
from cardiorec.rhythm.options import RhythmOptions
from cardiorec.rhythm.replacement import with_replacements

Figures = dict[str, float]

_NN50_MS = 50.0  # the Task Force's limit
# So that a value exactly on a limit does not cross it by rounding error. It is far below any clock's tick,
# and above the error of intervals that were once held in single precision.
_SLACK_MS = 5e-4
_EXTREME_BEATS = 5  # in a row, for the lowest and highest rates, as in Kubios
_DFA_BOX_COUNT = 3  # of the largest size, at least
_FEWEST_FOR_ENTROPY = 100  # normal intervals: the usual least, which serves deceleration capacity too
_FEWEST_INTERVALS = 3  # for a standard deviation
_LONGEST_AGAINST_NORMS_S = 3600.0  # by judgement: the norms are from a few minutes at rest

_SPREAD = ("sdnn_ms", "cv_pct", "heart_rate_sd_per_min")
_SUCCESSIVE = (
    "rmssd_ms",
    "sdsd_ms",
    "nn50_count",
    "pnn50_pct",
    "nnxx_count",
    "pnnxx_pct",
    "sd1_ms",
    "sd2_ms",
    "sd1_sd2_ratio",
)
_AUTONOMIC = ("pns_index", "sns_index")
_STRESS = ("mode_ms", "mode_share_pct", "range_ms", "stress_index")
_TRIANGLE = ("triangular_index", "tinn_ms")
_NO_NORMAL = "there is no normal interval"
NOT_BEATS = "this needs single beats, and the heart rates are averages"
EXTREME_NAMES = ("lowest_five_beat_rate_per_min", "highest_five_beat_rate_per_min")
ORDER_NAMES = (
    "dfa_alpha1",
    "dfa_alpha2",
    "approximate_entropy",
    "sample_entropy",
    "deceleration_capacity_ms",
)


Reasons = dict[str, str]


_SHORTEST_S = {"ulf": 3300.0, **SHORTEST_S}  # for ULF, ten waves of its upper edge
_WAVES_TO_RESOLVE = 2.5  # with fewer waves of VLF's lower edge, the spectrum cannot tell its two sides apart
_FLAT_CYCLES_PER_STEP = 0.44  # how far up the resampling keeps all of the power
_ROUNDING_MS2 = 1e-10  # a smaller power is rounding error
# The bands that each figure is made from.
_NEEDS = {
    **{f"{band}_ms2": (band,) for band in ("ulf", "vlf", "lf", "hf")},
    **{f"{band}_{kind}": (band,) for kind in ("peak_hz", "log", "pct") for band in ("vlf", "lf", "hf")},
    **dict.fromkeys(("lf_nu", "hf_nu", "lf_hf_ratio"), ("lf", "hf")),
    "centralisation": ("vlf", "lf", "hf"),
    "above_hf_ms2": ("hf",),
    "total_ms2": (),
}
FREQUENCY_NAMES = tuple(_NEEDS)


class Prepared:
    """Intervals with their holes filled if a setting asks for that. All figures of a series share one."""

    def __init__(self, given: Intervals, options: RhythmOptions) -> None:
        self.given = given
        self.intervals, self.replaced_count = with_replacements(given) if options.interpolate else (given, 0)
        self._joined: kubios.Joined | None = None

    @property
    def joined(self) -> kubios.Joined:
        if self._joined is None:
            intervals, normal = self.intervals, self.intervals.normal
            interval_ms = 1000 * intervals.interval_s[normal]
            self._joined = kubios.Joined(interval_ms, intervals.covered_s[normal], intervals.seams)
        return self._joined


def _varying_ms(series: Prepared, options: RhythmOptions) -> Floats:
    intervals = series.intervals
    if not (options.as_kubios and options.detrend) or intervals.normal.sum() < _FEWEST_INTERVALS:
        return intervals.varying_ms
    all_ms, residual_ms = 1000 * intervals.interval_s, series.joined.less_spline_trend(options.detrend_lambda)
    all_ms[intervals.normal] = residual_ms - mean(residual_ms) + mean(series.joined.interval_ms)
    return all_ms


def rate_figures(series: Prepared, options: RhythmOptions) -> tuple[Figures, Reasons]:
    """Return the mean heart rate and the count of replaced intervals, which even a poor window has."""
    figures: Figures = {}
    if options.interpolate and not series.given.averaged:
        count, replaced = int(np.count_nonzero(np.isfinite(series.given.interval_s))), series.replaced_count
        figures |= {"replaced_count": replaced, "replaced_pct": 100 * replaced / max(count, 1)}
    if rate_per_min := series.given.rate_per_min:
        return figures | {"heart_rate_per_min": rate_per_min}, {}
    return figures, {"heart_rate_per_min": _NO_NORMAL}


def time_figures(
    series: Prepared, options: RhythmOptions, *, is_brief: bool = False
) -> tuple[Figures, Reasons]:
    """Return the time domain's indices, and the reasons for those that are absent.

    `is_brief` stops at the mean, the spread, the successive differences and α1.
    """
    intervals, (figures, absent) = series.intervals, rate_figures(series, options)
    if intervals.averaged:
        return figures, absent | dict.fromkeys(
            (
                "mean_nn_ms",
                *_SPREAD,
                *EXTREME_NAMES,
                *_SUCCESSIVE,
                *_STRESS,
                *_TRIANGLE,
                *_AUTONOMIC,
                *ORDER_NAMES,
            ),
            NOT_BEATS,
        )
    all_ms = _varying_ms(series, options)
    normal_ms = all_ms[intervals.normal]
    if len(normal_ms):
        figures["mean_nn_ms"] = mean(normal_ms)
    else:
        absent["mean_nn_ms"] = _NO_NORMAL

    too_few = f"this needs {_FEWEST_INTERVALS} normal intervals"
    if len(normal_ms) >= _FEWEST_INTERVALS:
        figures |= spread_indices(normal_ms)
    else:
        absent |= dict.fromkeys(_SPREAD, f"{too_few}, not {len(normal_ms)}")
    pairs = intervals.normal_pairs
    if np.count_nonzero(pairs) >= _FEWEST_INTERVALS - 1:
        figures |= successive_indices(all_ms[:-1][pairs], all_ms[1:][pairs], options)
    else:
        absent |= dict.fromkeys(_SUCCESSIVE, f"{too_few} in a row")
    ordered, too_short_for = _order_indices(all_ms, intervals.normal, normal_ms, options, is_brief)
    figures, absent = figures | ordered, absent | too_short_for
    if is_brief:
        return figures, absent

    figures |= extreme_rates(intervals.interval_s, intervals.normal)
    absent |= {
        name: "this needs 5 normal intervals in a row" for name in EXTREME_NAMES if name not in figures
    }

    duration_s = float(normal_ms.sum()) / 1000
    if duration_s >= SHORTEST_S["vlf"]:
        figures |= (kubios.triangle_indices if options.as_kubios else triangle_indices)(normal_ms)
    else:
        absent |= dict.fromkeys(_TRIANGLE, too_short(SHORTEST_S["vlf"], duration_s))
    if duration_s < SHORTEST_S["hf"]:
        absent |= dict.fromkeys((*_STRESS, *_AUTONOMIC), too_short(SHORTEST_S["hf"], duration_s))
    elif duration_s > _LONGEST_AGAINST_NORMS_S and not options.as_kubios:
        figures |= stress_indices(normal_ms)
        absent |= dict.fromkeys(_AUTONOMIC, "its norms are for minutes at rest: see the windows")
    else:
        stress = kubios.stress_indices(series.joined, is_exact=options.as_kubios)
        figures |= stress if options.as_kubios else stress_indices(normal_ms)
        if "rmssd_ms" in figures:
            share_pct = ratio(100 * figures["sd1_ms"], figures["sd1_ms"] + figures["sd2_ms"])
            figures |= kubios.autonomic_indices(
                figures["mean_nn_ms"], figures["rmssd_ms"], share_pct, stress["stress_index"]
            )
        else:
            absent |= dict.fromkeys(_AUTONOMIC, absent["rmssd_ms"])
    return figures, absent


def spread_indices(normal_ms: Floats) -> Figures:
    """Return SDNN, the coefficient of variation and the standard deviation of the beats' rates."""
    deviation_ms = _deviation(normal_ms)
    return {
        "sdnn_ms": deviation_ms,
        "cv_pct": 100 * deviation_ms / mean(normal_ms),
        "heart_rate_sd_per_min": _deviation(60_000 / normal_ms),
    }


def successive_indices(first_ms: Floats, second_ms: Floats, options: RhythmOptions) -> Figures:
    """Indices of pairs of normal intervals, with the Poincaré plot's deviations across and along its line."""
    differences_ms = second_ms - first_ms
    over_50, over_xx = (
        int(np.count_nonzero(np.abs(differences_ms) > limit_ms + _SLACK_MS))
        for limit_ms in (_NN50_MS, options.nnxx_ms)
    )
    # The Task Force divides by the number of intervals, and Kubios by that of their differences.
    count = len(differences_ms) + (not options.as_kubios)
    sdsd_ms = _deviation(differences_ms)
    sd1_ms, sd2_ms = sdsd_ms / math.sqrt(2), _deviation(first_ms + second_ms) / math.sqrt(2)
    return {
        "rmssd_ms": math.sqrt(mean(np.square(differences_ms))),
        "sdsd_ms": sdsd_ms,
        "nn50_count": over_50,
        "pnn50_pct": 100 * over_50 / count,
        "nnxx_count": over_xx,
        "pnnxx_pct": 100 * over_xx / count,
        "sd1_ms": sd1_ms,
        "sd2_ms": sd2_ms,
        "sd1_sd2_ratio": ratio(sd1_ms, sd2_ms),
    }


def stress_indices(normal_ms: Floats) -> Figures:
    """Baevsky's index AMo / (2·Mo·MxDMn), with AMo in per cent and the other two in seconds."""
    counts = histogram(normal_ms, STRESS_BIN_MS)
    mode_ms = (int(counts.argmax()) + 0.5) * STRESS_BIN_MS
    share_pct, range_ms = 100 * int(counts.max()) / len(normal_ms), float(normal_ms.max() - normal_ms.min())
    return {
        "mode_ms": mode_ms,
        "mode_share_pct": share_pct,
        "range_ms": range_ms,
        "stress_index": ratio(1e6 * share_pct / (2 * mode_ms), range_ms if range_ms > _SLACK_MS else 0),
    }


def triangle_indices(normal_ms: Floats) -> Figures:
    """Return the triangular index and TINN, which both come from the histogram."""
    counts = histogram(normal_ms, TRIANGLE_BIN_MS)
    top = int(counts.argmax())
    base_bins = _side_of_triangle(counts[top::-1]) + _side_of_triangle(counts[top:])
    return {"triangular_index": len(normal_ms) / int(counts[top]), "tinn_ms": base_bins * TRIANGLE_BIN_MS}


def _order_indices(
    interval_ms: Floats, normal: Mask, normal_ms: Floats, options: RhythmOptions, is_brief: bool
) -> tuple[Figures, Reasons]:
    """Indices of the intervals' order. DFA joins the normal intervals end to end."""
    boxes = {"dfa_alpha1": options.dfa_short_beats}
    if not is_brief:
        boxes["dfa_alpha2"] = options.dfa_long_beats
    figures = {name: dfa(normal_ms, sizes) for name, sizes in boxes.items()}
    if len(normal_ms) >= _FEWEST_FOR_ENTROPY and not is_brief:
        found = entropies(interval_ms, normal, as_kubios=options.as_kubios)
        figures["approximate_entropy"], figures["sample_entropy"] = found
        figures["deceleration_capacity_ms"] = deceleration_capacity(interval_ms, normal)
    fewest = dict.fromkeys(ORDER_NAMES, _FEWEST_FOR_ENTROPY)
    fewest |= {name: _DFA_BOX_COUNT * largest for name, (_, largest) in boxes.items()}
    return figures, {
        name: f"this needs {count} normal intervals, not {len(normal_ms)}"
        for name, count in fewest.items()
        if len(normal_ms) < count
    }


def extreme_rates(interval_s: Floats, normal: Mask) -> Figures:
    """Return the lowest and highest mean rate of five normal intervals in a row, if there are such."""
    if len(normal) < _EXTREME_BEATS:
        return {}
    rates = np.convolve(60 / np.where(normal, interval_s, np.nan), np.ones(_EXTREME_BEATS), "valid")
    rates = rates[~np.isnan(rates)] / _EXTREME_BEATS
    return (
        dict(zip(EXTREME_NAMES, (float(rates.min()), float(rates.max())), strict=True)) if len(rates) else {}
    )


def window_indices(means_ms: Floats, deviations_ms: Floats) -> Figures:
    """Return SDANN and the SDNN index, from each window's mean and standard deviation."""
    return {"sdann_ms": _deviation(means_ms), "sdnn_index_ms": float(deviations_ms.mean())}


def histogram(values_ms: Floats, bin_ms: float) -> Indexes:
    """Count in bins that start at zero."""
    return np.bincount(((values_ms + _SLACK_MS) / bin_ms).astype(np.int64))


def ratio(above: float, below: float) -> float:
    return above / below if below > 0 else math.nan


def _deviation(values: Floats) -> float:
    return found if (found := deviation(values)) > _SLACK_MS else 0.0


def _side_of_triangle(counts: Indexes) -> int:
    """Return the foot, in bins from the top at counts[0], of the straight side with least squared error."""
    feet = np.arange(1, len(counts) + 1)
    overlap = counts.cumsum() - (counts * (feet - 1)).cumsum() / feet
    own_squares = (feet + 1) * (2 * feet + 1) / (6 * feet)
    return int(feet[(counts[0] * own_squares - 2 * overlap).argmin()])


@dataclass(frozen=True, eq=False)
class Powers:
    figures: Figures
    absent: Reasons
    spectrum: Spectrum | None = None
    bands_hz: dict[str, Band] | None = None

    @classmethod
    def refused(cls, reason: str) -> "Powers":
        """Return powers with no figure, and this reason for the absence of each."""
        return cls({}, dict.fromkeys(FREQUENCY_NAMES, reason))


def band_powers(series: Prepared, options: RhythmOptions) -> Powers:
    """Measure the spectrum of the normal intervals. The caller has checked that few are missing."""
    intervals = series.intervals
    if (count := np.count_nonzero(intervals.normal)) < FEWEST_VALUES:
        return Powers.refused(f"a spectrum needs {FEWEST_VALUES} normal intervals, not {count}")
    duration_s = float(intervals.covered_s.sum() + _short_holes_s(intervals))
    if duration_s < _SHORTEST_S["hf"]:
        return Powers.refused(too_short(_SHORTEST_S["hf"], duration_s))

    spectrum = _spectrum(series, options)
    bands_hz = _bands_hz(options, spectrum, duration_s)
    step_s = float(np.median(np.diff(intervals.time_s[intervals.normal]))) if intervals.averaged else 0.0
    obstacles = {name: _obstacle(name, band, duration_s, step_s) for name, band in bands_hz.items()}
    if options.method == "ar" and bands_hz["ulf"][1] and not (options.detrend or options.as_kubios):
        # Its memory is a few seconds: on a day's intervals it gave VLF 3.5 times the power that it has.
        obstacles |= dict.fromkeys(
            ("ulf", "vlf"), "an autoregressive model cannot tell VLF from slower waves"
        )
    absent = {
        name: reason for name, bands in _NEEDS.items() for band in bands[::-1] if (reason := obstacles[band])
    }
    if not options.edges_hz[0]:
        absent["ulf_ms2"] = "VLF is set to start at zero"
    figures = _figures(spectrum, bands_hz, options.as_kubios)
    given = {name: value for name, value in figures.items() if name not in absent}
    return Powers(given, absent, spectrum, bands_hz)


def _spectrum(series: Prepared, options: RhythmOptions) -> Spectrum:
    intervals, normal = series.intervals, series.intervals.normal
    if options.method == "lomb" or (options.method == "welch" and not options.as_kubios):
        estimate = welch if options.method == "welch" else lomb_scargle
        return estimate(intervals.time_s[normal], intervals.varying_ms[normal], segment_s=options.segment_s)
    even_ms = np.concatenate(series.joined.even_ms(options.detrend_lambda if options.detrend else None))
    if options.method == "ar":
        return autoregressive(even_ms, options.ar_order, options.segment_s, is_sampled=options.as_kubios)
    return kubios.welch(even_ms, options.segment_s, reaches_end=options.preset == "kubios")


def _bands_hz(options: RhythmOptions, spectrum: Spectrum, duration_s: float) -> dict[str, Band]:
    """In a short record VLF starts at zero, as the Task Force defines it for five minutes."""
    slowest, low, middle, high = options.edges_hz
    resolved = min(duration_s, spectrum.segment_s) * slowest >= _WAVES_TO_RESOLVE
    slowest = slowest if resolved or options.as_kubios else 0.0
    return {"ulf": (0.0, slowest), "vlf": (slowest, low), "lf": (low, middle), "hf": (middle, high)}


def too_short(needed_s: float, duration_s: float) -> str:
    """Return the reason to give for a figure that needs a longer record."""
    return f"the record is too short: this needs {needed_s:.0f} s, and there are {math.floor(duration_s)} s"


def _short_holes_s(intervals: Intervals) -> float:
    """The time in left-out beats, which still counts as part of the record's length."""
    return (
        0.0
        if intervals.averaged
        else float(intervals.interval_s[intervals.in_range & ~intervals.normal].sum())
    )


def _obstacle(name: str, band: Band, duration_s: float, step_s: float) -> str | None:
    if band[1] * step_s > _FLAT_CYCLES_PER_STEP:
        return f"a heart rate every {step_s:.3g} s cannot show waves up to {band[1]:g} Hz"
    if duration_s < _SHORTEST_S[name]:
        return too_short(_SHORTEST_S[name], duration_s)
    return None if band[1] else "the spectrum's segments are too short to tell ULF from VLF"


def _figures(spectrum: Spectrum, bands_hz: dict[str, Band], as_kubios: bool) -> Figures:
    def power_ms2(band: Band) -> float:
        power = spectrum.power(band)
        return power if power > _ROUNDING_MS2 else 0.0

    ulf, vlf, lf, hf = map(power_ms2, bands_hz.values())
    # Kubios's total ends with HF, and its normalised units are shares of that total less VLF.
    total = power_ms2((0.0, bands_hz["hf"][1] if as_kubios else math.inf))
    normalised = total - vlf if as_kubios else lf + hf
    figures = {}
    for name, power in (("vlf", vlf), ("lf", lf), ("hf", hf)):
        figures[f"{name}_peak_hz"] = spectrum.peak(bands_hz[name])[0] if power else math.nan
        figures[f"{name}_log"] = math.log(power) if power else math.nan
        figures[f"{name}_pct"] = ratio(100 * power, total)
    return {
        **figures,
        "ulf_ms2": ulf,
        "vlf_ms2": vlf,
        "lf_ms2": lf,
        "hf_ms2": hf,
        "above_hf_ms2": power_ms2((bands_hz["hf"][1], math.inf)),
        "total_ms2": total,
        "lf_nu": ratio(100 * lf, normalised),
        "hf_nu": ratio(100 * hf, normalised),
        "lf_hf_ratio": ratio(lf, hf),
        "centralisation": ratio(lf + hf, vlf),
    }

"""The indices of heart rate variability, for a whole series and for its five-minute windows."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, as_seconds
from cardiorec.core.beat_curve import LONGEST_BEAT_S, SHORTEST_BEAT_S
from cardiorec.core.errors import InputError
from cardiorec.core.options import documents
from cardiorec.core.spectra import SHORTEST_S, Band
from cardiorec.rhythm.complexity import deviation, mean
from cardiorec.rhythm.episodes import timed_episodes
from cardiorec.rhythm.hrv_formulas import (
    NOT_BEATS,
    Figures,
    Powers,
    Prepared,
    Reasons,
    band_powers,
    rate_figures,
    time_figures,
    window_indices,
)
from cardiorec.rhythm.intervals import (
    LEAST_WINDOW_SHARE,
    Intervals,
    Windows,
    choose_intervals,
    normal_pct,
)
from cardiorec.rhythm.options import Method, RhythmOptions

_FIVE_MINUTES_S = 300.0  # the Task Force's window for SDANN and the SDNN index

_FEWEST_WINDOWS = 3  # for SDANN
_LONGEST_RECORD_S = 366 * 86400  # a year
# What is left beside long episodes may be their own edges and missed parts. By judgement:
_LEAST_LEFT_SHARE = 0.25  # of the beats' time must be normal
_AMPLE_LEFT_SHARE = 0.5  # and under this share, about two minutes must be
_IN_MOTION = "the pulse is unclear for over half of the time, as it is in motion"


@dataclass(frozen=True, kw_only=True)
class Variability:
    """Indices of the normal-to-normal (NN) intervals, from `variability`. One that is absent is None.

    Attributes
    ----------
    interval_count, normal_count, ectopic_count, gap_count : int
        Each ectopic beat takes out the intervals on both of its sides.
    episode_s, episode_pct : float
        The time in episodes, such as irregular rhythm, and its share. They are left out unless included.
    replaced_count, replaced_pct : int and float
        The intervals that were replaced by interpolation, where a setting asks for that, and their share.
    heart_rate_per_min, mean_nn_ms : float or None
        The mean rate over time, without lost beats and noise, and the mean NN interval.
    heart_rate_sd_per_min, lowest_five_beat_rate_per_min, highest_five_beat_rate_per_min : float or None
        The standard deviation of the normal beats' rates, and the extremes of their mean over five in a row.
    sdnn_ms, cv_pct : float or None
        The NN intervals' standard deviation, and that over their mean.
    sdann_ms, sdnn_index_ms : float or None
        The standard deviation of the five-minute means, and the mean of the five-minute deviations.
    rmssd_ms, sdsd_ms, nn50_count, pnn50_pct : float or None
        Of successive differences: root mean square, standard deviation, and those over 50 ms.
    nnxx_count, pnnxx_pct : float or None
        The same count and share for the limit that is set.
    triangular_index, tinn_ms : float or None
        Of the histogram: the count over its height, and the base of the triangle that fits it.
    sd1_ms, sd2_ms, sd1_sd2_ratio : float or None
        The Poincaré plot's deviations across and along its line of identity.
    mode_ms, mode_share_pct, range_ms, stress_index : float or None
        Baevsky's Mo, AMo and MxDMn, and his index AMo / (2·Mo·MxDMn).
    pns_index, sns_index : float or None
        Kubios's parasympathetic and sympathetic indices: standard deviations from healthy adults at rest.
    dfa_alpha1, dfa_alpha2 : float or None
        The exponents of detrended fluctuation analysis over 4 to 16 beats and 16 to 64, unless set.
    approximate_entropy, sample_entropy : float or None
        With templates of two intervals, and a radius of 0.2 standard deviations.
    deceleration_capacity_ms : float or None
        Bauer's measure of how the heart slows, by phase-rectified signal averaging.
    total_ms2, ulf_ms2, vlf_ms2, lf_ms2, hf_ms2, above_hf_ms2 : float or None
        Band powers.
    vlf_log, lf_log, hf_log, vlf_pct, lf_pct, hf_pct : float or None
        Their natural logarithms, and their shares of the total.
    lf_nu, hf_nu, lf_hf_ratio, centralisation : float or None
        LF and HF in per cent of their sum, LF / HF, and (LF + HF) / VLF.
    vlf_peak_hz, lf_peak_hz, hf_peak_hz : float or None
        Where each band is highest.
    method, segment_s, bands_hz : str, float and mapping
        The spectrum's method, segment length and bands, as they were used.
    absent : mapping of str to str
        The reason for each index that is None.

    Examples
    --------
    >>> import cardiorec
    >>> found = cardiorec.rhythm.variability([0.80, 0.82] * 100)
    >>> found.sdann_ms, found.absent["sdann_ms"]
    (None, 'this needs 3 five-minute windows of normal intervals, not 1')
    """

    interval_count: int
    normal_count: int
    ectopic_count: int
    gap_count: int
    episode_s: float = 0.0
    episode_pct: float = 0.0
    replaced_count: int = 0
    replaced_pct: float = 0.0
    heart_rate_per_min: float | None = None
    mean_nn_ms: float | None = None
    sdnn_ms: float | None = None
    cv_pct: float | None = None
    sdann_ms: float | None = None
    sdnn_index_ms: float | None = None
    rmssd_ms: float | None = None
    sdsd_ms: float | None = None
    nn50_count: int | None = None
    pnn50_pct: float | None = None
    triangular_index: float | None = None
    tinn_ms: float | None = None
    sd1_ms: float | None = None
    sd2_ms: float | None = None
    sd1_sd2_ratio: float | None = None
    mode_ms: float | None = None
    mode_share_pct: float | None = None
    range_ms: float | None = None
    stress_index: float | None = None
    dfa_alpha1: float | None = None
    dfa_alpha2: float | None = None
    sample_entropy: float | None = None
    deceleration_capacity_ms: float | None = None
    total_ms2: float | None = None
    ulf_ms2: float | None = None
    vlf_ms2: float | None = None
    lf_ms2: float | None = None
    hf_ms2: float | None = None
    above_hf_ms2: float | None = None
    lf_nu: float | None = None
    hf_nu: float | None = None
    lf_hf_ratio: float | None = None
    centralisation: float | None = None
    vlf_peak_hz: float | None = None
    lf_peak_hz: float | None = None
    hf_peak_hz: float | None = None
    vlf_log: float | None = None
    lf_log: float | None = None
    hf_log: float | None = None
    vlf_pct: float | None = None
    lf_pct: float | None = None
    hf_pct: float | None = None
    heart_rate_sd_per_min: float | None = None
    lowest_five_beat_rate_per_min: float | None = None
    highest_five_beat_rate_per_min: float | None = None
    nnxx_count: int | None = None
    pnnxx_pct: float | None = None
    approximate_entropy: float | None = None
    pns_index: float | None = None
    sns_index: float | None = None
    method: Method = "welch"
    segment_s: float | None = None
    bands_hz: Mapping[str, Band] | None = None
    absent: Mapping[str, str] = field(default_factory=dict)


COUNT_NAMES = (
    "interval_count",
    "normal_count",
    "ectopic_count",
    "gap_count",
    "episode_s",
    "episode_pct",
    "replaced_count",
    "replaced_pct",
)
WHOLE_ONLY = ("sdann_ms", "sdnn_index_ms")  # a single window has neither
_NOT_INDICES = (*COUNT_NAMES, "method", "segment_s", "bands_hz", "absent")
INDEX_NAMES = tuple(entry.name for entry in fields(Variability) if entry.name not in _NOT_INDICES)


@documents(RhythmOptions)
def variability(
    intervals_s: ArrayLike,
    *,
    ordinary: ArrayLike | None = None,
    tolerance: float | None = RhythmOptions.tolerance,
    method: Method = RhythmOptions.method,
    segment_s: float = RhythmOptions.segment_s,
    edges_hz: tuple[float, float, float, float] = RhythmOptions.edges_hz,
    include_episodes: bool = RhythmOptions.include_episodes,
    detrend: bool = RhythmOptions.detrend,
    detrend_lambda: float = RhythmOptions.detrend_lambda,
) -> Variability:
    """Measure the heart rate variability of consecutive beat intervals.

    Intervals beside an ectopic beat are left out and counted. Unlabelled ectopic beats are found by their
    timing: an interval may differ from its neighbours by `tolerance`, or up to twice that in a very
    variable heart. Episodes of irregular rhythm, bigeminy, trigeminy and sudden fast runs are left out too.

    Parameters
    ----------
    intervals_s : array_like
        In seconds, or durations such as `np.timedelta64`. NaN marks a gap.
    ordinary : array_like of bool, optional
        Whether the beat that ends each interval is normal, where that is known.
    {options}

    Returns
    -------
    Variability
        The indices of the time and frequency domains, and the reason for each that is absent.

    References
    ----------
    Task Force of the ESC and NASPE, "Heart rate variability: standards of measurement, physiological
    interpretation, and clinical use", Circulation 93, 1996.

    Examples
    --------
    >>> import cardiorec
    >>> found = cardiorec.rhythm.variability([0.80, 0.82] * 100)
    >>> round(found.mean_nn_ms), round(found.rmssd_ms)
    (810, 20)
    """
    options = RhythmOptions(
        tolerance=tolerance,
        method=method,
        segment_s=segment_s,
        edges_hz=edges_hz,
        include_episodes=include_episodes,
        detrend=detrend,
        detrend_lambda=detrend_lambda,
    )
    interval_s = as_seconds(intervals_s, "intervals_s")
    labels = None if ordinary is None else np.asarray(ordinary)
    if labels is not None and (labels.dtype != bool or labels.shape != interval_s.shape):
        raise InputError(f"ordinary must hold true or false for each of the {len(interval_s)} intervals")
    time_s = np.cumsum(np.nan_to_num(interval_s, nan=checked_usual_interval_s(interval_s)))
    episodes = timed_episodes(time_s, interval_s, options.pause_s)
    intervals = choose_intervals(time_s, interval_s, labels, episodes, options)
    return measure_whole(intervals, options)[0]


def checked_usual_interval_s(interval_s: Floats) -> float:
    """Return the median interval, or refuse numbers that cannot be a heart's intervals in seconds."""
    known_s = interval_s[np.isfinite(interval_s)]
    if not len(known_s):
        return 1.0
    if known_s.min() <= 0:
        raise InputError(f"intervals_s must be above zero, not {known_s.min():g}: mark a gap with NaN")
    usual_s = float(np.median(known_s))
    if not SHORTEST_BEAT_S <= usual_s <= LONGEST_BEAT_S:
        limits = f"{SHORTEST_BEAT_S:g} to {LONGEST_BEAT_S:g}"
        raise InputError(f"intervals_s must be in seconds, mostly {limits}, but their median is {usual_s:g}")
    if known_s.max() > _LONGEST_RECORD_S:
        raise InputError(f"intervals_s holds {known_s.max():g} s, which is longer than a year")
    return usual_s


def measure_whole(
    intervals: Intervals, options: RhythmOptions, *, beside: Sequence[Method] = (), is_brief: bool = False
) -> tuple[Variability, dict[str, Powers]]:
    """Return the indices of the whole series, and its spectrum by the method that is set and those `beside`.

    `is_brief` gives the spectrum's indices and the first few of `time_figures`, in a part of the time.
    """
    windows, series = Windows.of(intervals, _FIVE_MINUTES_S), Prepared(intervals, options)
    figures, absent = time_figures(series, options, is_brief=is_brief)
    if not is_brief:
        over_windows, too_few = _over_windows(intervals, windows)
        figures, absent = figures | over_windows, absent | too_few
    if refusal := too_little_left(intervals):
        absent |= {name: refusal for name in INDEX_NAMES if name != "heart_rate_per_min"}
    sound = refusal or _sound_part(series, windows, options)
    spectra: dict[str, Powers] = {
        method: Powers.refused(sound)
        if isinstance(sound, str)
        else band_powers(sound, replace(options, method=method))
        for method in (options.method, *beside)
    }
    return _assemble(intervals, figures, absent, spectra[options.method], options), spectra


def _over_windows(intervals: Intervals, windows: Windows) -> tuple[Figures, Reasons]:
    parts = compress(windows.parts(intervals), windows.measurable)
    normal_ms = (part.varying_ms[part.normal] for part in parts)
    rows_ms = [(mean(values), deviation(values)) for values in normal_ms if len(values) > 1]
    absent = {"sdnn_index_ms": NOT_BEATS} if intervals.averaged else {}
    if len(rows_ms) >= _FEWEST_WINDOWS:
        return window_indices(*np.transpose(rows_ms)), absent
    reason = f"this needs {_FEWEST_WINDOWS} five-minute windows of normal intervals, not {len(rows_ms)}"
    return {}, dict.fromkeys(WHOLE_ONLY, reason) | absent


def counted_intervals(source: str, intervals: Intervals, duration_s: float) -> Intervals:
    """Return the intervals that count, which of a pulse wave are the still ones.

    A device that gives a pulse's intervals has already left out those in motion.
    """
    return _while_still(intervals, duration_s) if source == "pulse" else intervals


def with_motion_named(whole: Variability, intervals: Intervals, counted: Intervals) -> Variability:
    """Give motion as the reason for every absent index, if it left no interval to count."""
    if intervals.normal.any() and not counted.normal.any():
        return replace(whole, absent=dict.fromkeys(whole.absent, _IN_MOTION))
    return whole


def _while_still(intervals: Intervals, duration_s: float) -> Intervals:
    """Keep as normal only the pulse intervals from five minutes that are at least half clear.

    Motion moves each pulse by more than the heart varies, even in the few clear ones between steps.
    """
    length_s = min(_FIVE_MINUTES_S, duration_s)
    start_s = np.clip(intervals.time_s - length_s / 2, 0, duration_s - length_s)
    clear_s = np.where(intervals.normal | intervals.in_episode, np.nan_to_num(intervals.interval_s), 0)
    first, stop = np.searchsorted(intervals.time_s, [start_s, start_s + length_s], "right")
    sums_s = np.append(0, np.cumsum(clear_s))
    is_still = sums_s[stop] - sums_s[first] >= LEAST_WINDOW_SHARE * length_s
    return replace(intervals, normal=intervals.normal & is_still)


def too_little_left(intervals: Intervals) -> str | None:
    """The reason to give no index at all, where episodes leave too few normal intervals."""
    lost_s = intervals.time_in_s(intervals.in_episode & ~intervals.normal)
    left_s, all_s = float(intervals.covered_s.sum()), _beating_s(intervals)
    needed_s = max(_LEAST_LEFT_SHARE * all_s, min(_AMPLE_LEFT_SHARE * all_s, SHORTEST_S["lf"]))
    if left_s >= needed_s or lost_s <= (all_s - left_s) / 4:
        return None
    return f"rhythm episodes fill {lost_s / all_s:.0%} of the time, and leave too few normal intervals"


def _beating_s(intervals: Intervals) -> float:
    return intervals.time_in_s(intervals.in_range | intervals.in_episode)


def measure_windows(intervals: Intervals, windows: Windows, options: RhythmOptions) -> Iterator[Variability]:
    """Yield each window's indices. With too few normal intervals it lacks band powers, or has only a rate."""
    shares_pct = normal_pct(intervals, windows.rows).tolist()
    for part, is_measurable, share_pct in zip(
        windows.parts(intervals), windows.measurable, shares_pct, strict=True
    ):
        series, powers = Prepared(part, options), Powers({}, {})
        figures, absent = (time_figures if is_measurable else rate_figures)(series, options)
        if is_measurable:
            reason = _too_broken(share_pct, options)
            powers = Powers.refused(reason) if reason else band_powers(series, options)
        yield _assemble(part, figures, absent, powers, options)


def _sound_part(series: Prepared, windows: Windows, options: RhythmOptions) -> Prepared | str:
    """The series without the windows in which too many beats are left out, or why it has no spectrum."""
    intervals = series.given
    sound = normal_pct(intervals, windows.rows) >= options.least_normal_pct
    kept = np.repeat(sound, np.diff(windows.rows)[:, 0])
    if sound.all():
        return series
    if np.count_nonzero(kept) < LEAST_WINDOW_SHARE * len(kept):
        [share_pct] = normal_pct(intervals, np.array([[0, len(kept)]]))
        return _too_broken(share_pct, options) or series
    interval_s = np.where(kept, intervals.interval_s, np.nan)
    return Prepared(replace(intervals, interval_s=interval_s, normal=intervals.normal & kept), options)


def _too_broken(share_pct: float, options: RhythmOptions) -> str | None:
    if share_pct >= options.least_normal_pct:
        return None
    needed = f"a spectrum needs {options.least_normal_pct:g}% of the time in normal intervals"
    return f"{needed}, and there is {math.floor(share_pct)}%"


def _assemble(
    intervals: Intervals, figures: Figures, absent: Reasons, powers: Powers, options: RhythmOptions
) -> Variability:
    figures, absent = figures | powers.figures, absent | powers.absent
    for name, value in figures.items():
        if math.isnan(value):
            absent.setdefault(name, "the intervals do not vary enough to define it")
    given: dict[str, Any] = {name: value for name, value in figures.items() if name not in absent}
    episode_s = intervals.episode_s
    return Variability(
        interval_count=int(np.count_nonzero(np.isfinite(intervals.interval_s))),
        normal_count=int(np.count_nonzero(intervals.normal & ~intervals.in_episode)),
        ectopic_count=int(np.count_nonzero(intervals.ectopic)),
        gap_count=intervals.gap_count,
        episode_s=episode_s,
        episode_pct=100 * episode_s / _beating_s(intervals) if episode_s else 0.0,
        method=options.method,
        segment_s=powers.spectrum.segment_s if powers.spectrum else None,
        bands_hz=powers.bands_hz,
        absent={name: absent[name] for name in INDEX_NAMES if name in absent},
        **given,
    )

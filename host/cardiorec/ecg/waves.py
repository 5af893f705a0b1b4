"""The average cycle of a run of beats, and where its P wave, QRS complex and T wave begin and end."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.errors import NotMeasurableError
from cardiorec.ecg.options import checked_ecg, checked_mask, checked_peaks

PQ_WINDOW_S = 0.02  # one period of 50 Hz mains

# Tuned on the QT Database. A window is quiet where the trace runs straight, outside the QRS complex.
_QRS_SMOOTHING_S = 0.004  # the deviation of a Gaussian
_QRS_SEARCH_S = 0.07  # either side of the peak, which may be another lead's
_QUIET_S = 0.02  # longer than the turn at the tip of a Q or S wave
_QUIET_VARIATION = 0.04  # of the steepest slope: how much the slope may vary where it is quiet
_QUIET_SLOPE = 2.0  # times that variation: how steep it may be there
_PQ_STRICTNESS = 2.5  # a look this much stricter, just before the onset, finds a very small Q wave
_SMALL_Q_S = 0.024  # how far back that look goes
_NOISE_MARGIN = 1.5  # times the noise, which a quiet window may always vary by
_LEAST_QRS_TO_NOISE = 3.0  # the steepest slope over the noise
_SLOW_SMOOTHING_S = 0.01  # the deviation of a Gaussian for T; half of it serves for P
_SHORTEST_ST_S = 0.05  # at 60 bpm; this and the next two scale with the root of the interval
_LATEST_T_PEAK_S = 0.45  # after the R peak
_T_FALL_S = 0.16  # from the T wave's peak to its end, at most
_LONGEST_PR_S = 0.3  # searched before the QRS onset
_P_HALF_WIDTH_S = 0.06  # physiology: a P wave lasts up to 120 ms
_FOOT_SLOPE = 0.5  # of a flank's mean slope: where the wave ends
_LEAST_WAVE_TO_QRS = 0.015  # a smaller P or T wave is not marked


@dataclass(frozen=True)
class Waves:
    """Seconds from the R peak. NaN where the wave is not seen."""

    p_onset_s: float = math.nan
    p_peak_s: float = math.nan
    p_end_s: float = math.nan
    qrs_onset_s: float = math.nan
    qrs_end_s: float = math.nan  # the J point
    t_peak_s: float = math.nan
    t_end_s: float = math.nan


def find_waves(time_s: Floats, voltage: Floats, interval_s: float) -> Waves:
    """Mark the waves of one evenly sampled cycle whose R peak is at time 0."""
    onset_s, end_s = find_qrs(time_s, voltage)
    if math.isnan(onset_s):
        return Waves()
    least_height = _LEAST_WAVE_TO_QRS * float(np.ptp(voltage[(time_s >= onset_s) & (time_s <= end_s)]))
    after, before = time_s >= end_s, time_s <= onset_s
    t_peak_s, t_end_s = _find_t(time_s[after], voltage[after], interval_s, least_height)
    earliest_s = np.fmax(onset_s - _LONGEST_PR_S, t_end_s - interval_s)
    before &= time_s >= earliest_s
    return Waves(*_find_p(time_s[before], voltage[before], least_height), onset_s, end_s, t_peak_s, t_end_s)


def find_qrs(time_s: Floats, voltage: Floats) -> tuple[float, float]:
    """Return where the trace last runs straight before its steepest part, and first does so after it."""
    step_s = time_s[1] - time_s[0]
    slope = np.diff(_smooth(voltage, _QRS_SMOOTHING_S / step_s))
    steepness = np.abs(slope)
    steepest = int(np.argmax(steepness * (np.abs(time_s[1:]) <= _QRS_SEARCH_S)))
    length = max(2, round(_QUIET_S / step_s))
    # Window i holds the slopes from sample i to sample i + length.
    windows = slope[np.arange(length)[:, None] + np.arange(len(slope) - length + 1)]
    highest, lowest = windows.max(axis=0), windows.min(axis=0)
    variation = highest - lowest
    noise = np.sort(variation)[len(variation) // 4]
    if steepness[steepest] <= _LEAST_QRS_TO_NOISE * noise or not steepness[steepest]:
        return math.nan, math.nan

    def quiet_windows(strictness: float) -> Indexes:
        allowed = max(_QUIET_VARIATION * steepness[steepest] / strictness, _NOISE_MARGIN * noise)
        return np.flatnonzero(
            (variation <= allowed) & (np.maximum(highest, -lowest) <= _QUIET_SLOPE * allowed)
        )

    quiet = quiet_windows(1)
    before, after = quiet[quiet + length <= steepest], quiet[quiet > steepest]
    if not len(before) or not len(after):
        return math.nan, math.nan
    still = quiet_windows(_PQ_STRICTNESS)
    still = still[(still <= before[-1]) & (still >= before[-1] - _SMALL_Q_S / step_s)]
    return float(time_s[(still if len(still) else before)[-1] + length]), float(time_s[after[0]])


def _find_t(time_s: Floats, voltage: Floats, interval_s: float, least_height: float) -> tuple[float, float]:
    """Return the peak and end of the T wave, in a trace that starts at the J point."""
    pace = math.sqrt(interval_s)
    if len(time_s) < 3:
        return math.nan, math.nan
    step_s = time_s[1] - time_s[0]
    smooth = _smooth(voltage, _SLOW_SMOOTHING_S / step_s)
    reach = round(_T_FALL_S * pace / step_s)
    allowed = (time_s >= time_s[0] + _SHORTEST_ST_S * pace) & (time_s <= _LATEST_T_PEAK_S * pace)
    peak, height = _tallest_wave(smooth, np.flatnonzero(allowed), reach)
    if abs(height) <= least_height:
        return math.nan, math.nan
    return float(time_s[peak]), float(time_s[peak + _foot(smooth[peak : peak + reach] * height)])


def _find_p(time_s: Floats, voltage: Floats, least_height: float) -> tuple[float, float, float]:
    """Return the onset, peak and end of the P wave, in a trace that ends at the QRS onset."""
    if len(time_s) < 3:
        return math.nan, math.nan, math.nan
    step_s = time_s[1] - time_s[0]
    smooth = _smooth(voltage, _SLOW_SMOOTHING_S / 2 / step_s)
    reach = round(_P_HALF_WIDTH_S / step_s)
    peak, height = _tallest_wave(smooth, np.arange(len(smooth)), reach)
    if abs(height) <= least_height:
        return math.nan, math.nan, math.nan
    onset = peak - _foot(smooth[peak::-1][: 3 * reach // 2] * height)
    end = peak + _foot(smooth[peak:][: 3 * reach // 2] * height, share=1)  # PQ slopes on
    return float(time_s[onset]), float(time_s[peak]), float(time_s[end])


def _tallest_wave(smooth: Floats, allowed: Indexes, reach: int) -> tuple[int, float]:
    """Return the turning point that stands out most on both sides, and its signed height."""
    slope = np.diff(smooth)
    turns = np.intersect1d(np.flatnonzero(slope[:-1] * slope[1:] <= 0) + 1, allowed)
    if not len(turns):
        return 0, 0.0
    left = smooth[turns] - smooth[np.maximum(turns - reach, 0)]
    right = smooth[turns] - smooth[np.minimum(turns + reach, len(smooth) - 1)]
    heights = np.sign(left) * np.sqrt(np.maximum(left * right, 0))
    best = np.argmax(np.abs(heights))
    return int(turns[best]), float(heights[best])


def _foot(falling: Floats, share: float = _FOOT_SLOPE) -> int:
    """Return where a flank levels out: its slope falls to a share of the mean from its steepest part on."""
    steepest = int(np.argmin(np.diff(falling)))
    tail = falling[steepest:]
    return steepest + int(np.argmax(np.linspace(0, share * (tail[-1] - tail[0]), len(tail)) - tail))


def _smooth(values: Floats, deviation: float) -> Floats:
    taps = _gaussian(round(deviation, 3))
    reach = len(taps) // 2
    return np.convolve(values.take(np.arange(-reach, len(values) + reach), mode="clip"), taps, "valid")


@lru_cache(maxsize=16)
def _gaussian(deviation: float) -> Floats:
    reach = math.ceil(3 * deviation)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return np.asarray(taps / taps.sum())


# The average cycle's window, from physiology. The shares overlap, as at high rates T runs into the next P.
_SHARE_BEFORE_PEAK = 0.36  # of the interval
_SHARE_AFTER_PEAK = 0.72  # of the interval
_BEFORE_PEAK_S = (0.12, 0.35)  # least and most: room for the P wave
_MOST_AFTER_PEAK_S = 0.75  # room for the longest QT
_LONE_BEAT_INTERVAL_S = 1.0  # 60 bpm, assumed where there is no interval
_MOST_BEATS = 256  # more would not make the average any cleaner


@dataclass(frozen=True, eq=False)
class Cycle:
    """One heartbeat. Time is from the R peak, and voltage from the PQ segment."""

    time_s: Floats
    voltage_mv: Floats
    interval_s: float
    beat_count: int
    waves: Waves


def average_cycle(ecg: ArrayLike, fs: float, peaks: ArrayLike, ordinary: ArrayLike | None = None) -> Cycle:
    """Return the typical cycle of the ordinary beats among these consecutive peaks, with its waves marked.

    Raises NotMeasurableError when no ordinary beat is whole, or this lead shows no QRS complex.
    """
    samples, fs = checked_ecg(ecg, fs)
    beats = checked_peaks(peaks, len(samples))
    chosen = np.ones(len(beats), bool) if ordinary is None else checked_mask(ordinary, len(beats))
    interval_s = float(np.median(np.diff(beats))) / fs if len(beats) > 1 else _LONE_BEAT_INTERVAL_S
    before_s = float(np.clip(_SHARE_BEFORE_PEAK * interval_s, *_BEFORE_PEAK_S))
    after_s = min(_SHARE_AFTER_PEAK * interval_s, _MOST_AFTER_PEAK_S)
    offsets = np.arange(-round(before_s * fs), round(after_s * fs) + 1)

    # In bigeminy every beat is followed by an ectopic one, and then there is no better choice.
    undisturbed = chosen & np.append(chosen[1:], True)
    used = beats[undisturbed if 4 * undisturbed.sum() > chosen.sum() else chosen]
    rows = whole_windows(samples, used[:: len(used) // _MOST_BEATS + 1], offsets)
    if not len(rows):
        raise NotMeasurableError("there is no whole ordinary beat to average")
    voltage_mv = typical_row(rows)
    time_s = offsets / fs
    waves = find_waves(time_s, voltage_mv, interval_s)
    if np.isnan(waves.qrs_onset_s):
        raise NotMeasurableError("the average cycle shows no QRS complex")
    in_pq = (time_s >= waves.qrs_onset_s - PQ_WINDOW_S) & (time_s <= waves.qrs_onset_s)
    return Cycle(time_s, voltage_mv - voltage_mv[in_pq].mean(), interval_s, len(rows), waves)


def stretch_cycle(current: Cycle, resting: Cycle) -> Floats:
    """Return the current cycle's voltage at `resting.time_s`, stretched to the resting cycle's length.

    The QRS complex hardly changes with the rate, so it keeps its width. The parts around it stretch, with
    the T peaks made to meet.
    """
    onset_s = max(current.waves.qrs_onset_s, resting.waves.qrs_onset_s)
    end_s = min(current.waves.qrs_end_s, resting.waves.qrs_end_s)
    landmarks_s = np.array(
        [
            [cycle.time_s[0], onset_s, end_s, cycle.waves.t_peak_s, cycle.time_s[-1]]
            for cycle in (resting, current)
        ]
    )
    source_s = np.interp(resting.time_s, *landmarks_s[:, ~np.isnan(landmarks_s).any(axis=0)])
    return np.asarray(np.interp(source_s, current.time_s, current.voltage_mv))


def whole_windows(samples: Floats, peaks: Indexes, offsets: Indexes) -> Floats:
    """Return one row of samples for each peak whose window is inside the signal and misses nothing."""
    inside = peaks[(peaks + offsets[0] >= 0) & (peaks + offsets[-1] < len(samples))]
    rows = samples[inside[:, None] + offsets]
    return np.asarray(rows[~np.isnan(rows.sum(axis=1))])


def typical_row(rows: Floats) -> Floats:
    """Average the middle half of each column, after taking each row's own level away."""
    ordered = np.sort((rows - rows.mean(axis=1, keepdims=True)).T, axis=1)
    quarter = (len(rows) + 1) // 4
    return np.asarray(ordered[:, quarter : len(rows) - quarter].mean(axis=1))

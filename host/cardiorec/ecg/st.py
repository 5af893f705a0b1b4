"""The level and slope of each beat's ST segment, against a cubic spline through the PQ segments."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Indexes, Mask, overlaps
from cardiorec.ecg.beat_kernels import running_quantile
from cardiorec.ecg.cycle import typical_row, whole_windows
from cardiorec.ecg.inputs import checked_ecg, checked_mask, checked_peaks
from cardiorec.ecg.rhythm import usual_intervals
from cardiorec.ecg.waves import PQ_WINDOW_S, find_qrs

# As in exercise testing, the ST point moves toward the J point as the rate rises, to stay clear of T.
_RATES_PER_MIN = (100, 120, 160, 200)  # heart rates
_ST_DELAYS_S = (0.08, 0.06, 0.06, 0.04)  # after the J point, at each of those rates
_SLOPE_FROM_S = 0.02  # after the J point
# Design choices:
_PQ_CLEARANCE_S = 0.006  # between the PQ window and the QRS onset
_NEXT_QRS_CLEARANCE_S = 0.08  # from the ST point to the next R peak
_BEATS_PER_AVERAGE = 128  # share one QRS onset and J point
_BEATS_AVERAGED = 24  # of those, averaged to find them
_QRS_WINDOW_S = (-0.18, 0.2)  # around the R peak: room for the widest QRS
_LARGEST_BASELINE_SLOPE_MV_S = 2.0  # anything steeper is an electrode's jump
_SPLINE_ROUNDS = 20  # each one halves the error


@dataclass(frozen=True, eq=False)
class StLevels:
    """One value for each beat, NaN where it cannot be measured. Times are from the beat's peak."""

    level_mv: Floats
    slope_mv_s: Floats
    qrs_onset_s: Floats
    j_point_s: Floats
    st_point_s: Floats

    def rests_on(self, spans_s: Floats, peaks_s: Floats) -> Mask:
        """Tell which beats have their PQ or ST window in one of the (start, end) rows."""
        pq_end_s = peaks_s + self.qrs_onset_s - _PQ_CLEARANCE_S
        st_s = peaks_s + self.j_point_s + _SLOPE_FROM_S, peaks_s + self.st_point_s + PQ_WINDOW_S / 2
        return overlaps(spans_s, pq_end_s - PQ_WINDOW_S, pq_end_s) | overlaps(spans_s, *st_s)


def measure_st(ecg: ArrayLike, fs: float, peaks: ArrayLike, ordinary: ArrayLike) -> StLevels:
    """Measure the ST segment of each ordinary beat. The ECG is in mV; the peaks may be another lead's.

    The level is the mean over 20 ms at the ST point, which is 80 ms after the J point up to 100 bpm,
    60 ms from 120 and 40 ms from 200. The slope runs from 20 ms after the J point to the ST point.
    """
    samples, fs = checked_ecg(ecg, fs)
    beats = checked_peaks(peaks, len(samples))
    chosen = checked_mask(ordinary, len(beats))
    onset_s, j_point_s = _qrs_bounds(samples, fs, beats, chosen)
    rate_per_min = 60 * fs / usual_intervals(beats, fs)
    st_point_s = j_point_s + np.interp(rate_per_min, _RATES_PER_MIN, _ST_DELAYS_S)

    pq_at, pq_mv = _window_means(samples, fs, beats, onset_s - _PQ_CLEARANCE_S - PQ_WINDOW_S / 2)
    early_at, early_mv = _window_means(samples, fs, beats, j_point_s + _SLOPE_FROM_S)
    late_at, late_mv = _window_means(samples, fs, beats, st_point_s)
    level_mv, slope_mv_s = np.full((2, len(beats)), np.nan)
    knots = np.flatnonzero(~np.isnan(pq_mv))
    knots = knots[np.diff(np.maximum.accumulate(pq_at[knots]), prepend=-np.inf) > 0]
    if len(knots):
        baseline = _Spline(pq_at[knots], pq_mv[knots], _LARGEST_BASELINE_SLOPE_MV_S / fs)
        level_mv[knots] = late_mv[knots] - baseline.after_knots(late_at[knots])
        rise_mv = level_mv[knots] - (early_mv[knots] - baseline.after_knots(early_at[knots]))
        slope_mv_s[knots] = rise_mv * fs / (late_at - early_at)[knots]
        level_mv[knots[baseline.jumps]] = np.nan
    level_mv[np.diff(beats, append=np.inf) / fs < st_point_s + _NEXT_QRS_CLEARANCE_S] = np.nan
    slope_mv_s[np.isnan(level_mv)] = np.nan
    return StLevels(level_mv, slope_mv_s, onset_s, j_point_s, st_point_s)


def _qrs_bounds(samples: Floats, fs: float, beats: Indexes, chosen: Mask) -> tuple[Floats, Floats]:
    """Give each chosen beat the QRS onset and end of its neighbours' average, which noise hardly moves."""
    offsets = np.arange(round(_QRS_WINDOW_S[0] * fs), round(_QRS_WINDOW_S[1] * fs))
    time_s = offsets / fs
    numbers = np.flatnonzero(chosen)
    runs = np.array_split(numbers, len(numbers) // _BEATS_PER_AVERAGE + 1)
    run_bounds_s = np.full((2, len(runs)), np.nan)
    for at, run in enumerate(runs):
        rows = whole_windows(samples, beats[run[:: len(run) // _BEATS_AVERAGED or 1]], offsets)
        if len(rows):
            run_bounds_s[:, at] = find_qrs(time_s, typical_row(rows))
    # A bound that strays in one run alone would put a step in the trend.
    found = ~np.isnan(run_bounds_s[0])
    bounds_s = np.full((2, len(beats)), np.nan)
    for of_beats, of_runs in zip(bounds_s, run_bounds_s, strict=True):
        of_runs[found] = running_quantile(of_runs[found], 1)
        of_beats[numbers] = np.repeat(of_runs, [len(run) for run in runs])
    return bounds_s[0], bounds_s[1]


def _window_means(samples: Floats, fs: float, beats: Indexes, middle_s: Floats) -> tuple[Floats, Floats]:
    """Return the true middle, in samples, and the mean of a 20 ms window in each beat."""
    length = round(PQ_WINDOW_S * fs)
    first = np.round(beats + middle_s * fs - (length - 1) / 2)
    inside = (first >= 0) & (first + length <= len(samples))
    means = np.full(len(beats), np.nan)
    means[inside] = samples[first[inside].astype(np.int64) + np.arange(length)[:, None]].mean(axis=0)
    return first + (length - 1) / 2, means


class _Spline:
    """A natural cubic spline. SciPy's takes longer to import than this takes for a day of beats."""

    def __init__(self, places: Floats, values: Floats, steepest: float) -> None:
        """Cut the spline where it would be steeper than `steepest`, so that a jump causes no ringing."""
        self._places, self._values = places, values
        steps, rises = np.diff(places, append=np.inf), np.diff(values, append=values[-1])
        self.jumps: Mask = np.abs(rises) > steepest * steps
        # Treat the knot after a jump as infinitely far away: the spline then continues as a straight line.
        self._steps = np.where(self.jumps, np.inf, steps)
        self._chords = rises / self._steps
        right = 1 / self._steps
        left = np.roll(right, 1)
        total = left + right + np.finfo(np.float64).tiny
        left, right = left / total, right / total
        wanted = 3 * (left * np.roll(self._chords, 1) + right * self._chords)
        slopes = np.zeros(len(places) + 2)
        for _ in range(_SPLINE_ROUNDS):
            slopes[1:-1] = (wanted - left * slopes[:-2] - right * slopes[2:]) / 2
        self._slopes = slopes[1:]

    def after_knots(self, places: Floats) -> Floats:
        """Return the spline at one place between each knot and the next."""
        past = places - self._places
        share = past / self._steps
        here, following = self._slopes[:-1], self._slopes[1:]
        bend = 3 * self._chords - 2 * here - following + share * (here + following - 2 * self._chords)
        return self._values + past * (here + share * bend)

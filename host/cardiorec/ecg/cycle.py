"""The average cycle of a run of beats, and one cycle stretched over another."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.errors import NotMeasurableError
from cardiorec.ecg.inputs import checked_ecg, checked_mask, checked_peaks
from cardiorec.ecg.waves import PQ_WINDOW_S, Waves, find_waves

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

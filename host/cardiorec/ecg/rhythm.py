"""What the neighbouring beats make usual."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, true_runs
from cardiorec.ecg.beat_kernels import running_quantile

# Timing. Tuned on MIT-BIH.
_LONE_BEAT_INTERVAL_S = 1.0  # 60 bpm, assumed where there is no interval
_NEIGHBOURS = 4  # beats on either side that give the usual interval
_EARLY_SHARE = 0.87  # of the usual interval
_ABRUPT_SHARE = 0.85  # of the last interval


def usual_intervals(peaks: Indexes, fs: float) -> Floats:
    """Return the interval, in samples, that prevails around each beat.

    It is taken over pairs of intervals, so that an early beat and the pause after it cancel.
    """
    if len(peaks) < 3:
        return np.full(
            len(peaks), peaks[1] - peaks[0] if len(peaks) == 2 else _LONE_BEAT_INTERVAL_S * fs, float
        )
    return np.pad(running_quantile((peaks[2:] - peaks[:-2]) / 2, _NEIGHBOURS), 1, "edge")


def premature_beats(peaks: Indexes) -> Mask:
    """Tell which beats come early, and abruptly so: breathing shortens the interval by degrees."""
    premature = np.zeros(len(peaks), np.bool_)
    if len(peaks) > 2:
        intervals = np.diff(peaks)
        early = intervals < _EARLY_SHARE * usual_intervals(peaks, 1)[1:]
        abrupt = intervals < _ABRUPT_SHARE * np.append(intervals[1], intervals[:-1])
        for start, stop in true_runs(early):
            premature[start + 1 : stop + 1] = abrupt[start]
    return premature

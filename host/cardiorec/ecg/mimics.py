"""Parts of a heart's own trace that pass for beats: a pacemaker's spikes, and very sharp T waves."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, bridge_gaps
from cardiorec.ecg.beat_kernels import running_quantile
from cardiorec.ecg.slope import RATE_HZ, ROUNDING_LEVEL, Slope

# Parts of a heart's own trace that pass for beats: a pacemaker's spikes, and very sharp T waves.
_SPIKE_REACH_S = 0.004  # half the width of a recorded pacing spike
_LOWEST_SPIKE_RATE_HZ = 200  # below this rate a narrow QRS is one sample too
_FLANK_REACHES = 5  # the length of the trace on each side of a spike, in half widths
_SPIKE_OVER_FLANKS = 3.0  # times the range of those flanks
_LEAST_SPIKE_SHARE = 0.4  # of the spikes that were taken for beats
_LATEST_T_PEAK = 0.35  # times the root of the cycle in seconds, as in Bazett's formula
_LATEST_T_PEAK_S = 0.35  # at any rate
_OWN_T_DELAY = 24  # steps from a peak to where its own T wave would be
_OWN_T_LENGTH = 24  # steps searched there
_LEAST_OWN_T = 0.12  # of the peak's height: less is no T wave
_LEAST_DIASTOLE_RATIO = 1.3  # the interval after a T wave over the one before it
_QRS_LENGTH = 16  # steps (128 ms)
_T_SHARPNESS = 0.7  # of the QRS complex's sharpness
_RECURRENCE_REACH = 8  # peaks on either side, among which a false beat must recur
_RECURRENCE_QUANTILE = 0.75  # so a quarter of them must be T waves too


def without_spikes(samples: Floats, fs: float, peaks: Indexes) -> Floats | None:
    """Return the ECG with its pacing spikes cut out, or None if no peak is one."""
    if fs < _LOWEST_SPIKE_RATE_HZ or not len(peaks):
        return None
    reach = round(_SPIKE_REACH_S * fs)
    flank = np.arange(reach, (_FLANK_REACHES + 1) * reach)[:, None]
    before, after = (samples.take(peaks + side * flank, mode="clip") for side in (-1, 1))
    heights = _stands_out(samples[peaks], before[0], after[0])
    spiky = heights > _SPIKE_OVER_FLANKS * np.maximum(np.ptp(before, axis=0), np.ptp(after, axis=0))
    if not spiky.any():
        return None
    everywhere = _stands_out(samples[reach:-reach], samples[: -2 * reach], samples[2 * reach :])
    tips = reach + np.flatnonzero(everywhere > _LEAST_SPIKE_SHARE * np.median(heights[spiky]))
    cut = samples.copy()
    cut[tips + np.arange(1 - reach, reach)[:, None]] = np.nan
    return np.where(np.isnan(samples), np.nan, bridge_gaps(cut))


def _stands_out(middle: Floats, before: Floats, after: Floats) -> Floats:
    """Return how far each value lies above both its neighbours, or below both."""
    return np.asarray(np.maximum(middle - np.maximum(before, after), np.minimum(before, after) - middle))


def find_t_waves(slope: Slope, places: Indexes) -> Mask:
    """Tell which peaks follow a sharper one at a T wave's delay, cycle after cycle.

    An early ventricular beat does that too, but has a T wave of its own.
    """
    found = np.zeros(len(places), np.bool_)
    if len(places) < 4:
        return found
    before_s = np.diff(places) / RATE_HZ
    after_s = np.append(before_s[1:], before_s[-2])
    latest_s = np.minimum(_LATEST_T_PEAK * np.sqrt(before_s + after_s), _LATEST_T_PEAK_S)
    suspects = 1 + np.flatnonzero((before_s < latest_s) & (after_s > _LEAST_DIASTOLE_RATIO * before_s))
    if not len(suspects):
        return found
    at = places[suspects]
    blunt = _sharpness(slope, at) < _T_SHARPNESS * _sharpness(slope, places[suspects - 1])
    own_t_wave = slope.swings(at + _OWN_T_DELAY, _OWN_T_LENGTH) / (
        slope.swings(at, _QRS_LENGTH) + ROUNDING_LEVEL
    )
    found[suspects] = blunt & (running_quantile(own_t_wave, _RECURRENCE_REACH) < _LEAST_OWN_T)
    return found & (running_quantile(found, _RECURRENCE_REACH, _RECURRENCE_QUANTILE) > 0)


def _sharpness(slope: Slope, places: Indexes) -> Floats:
    """Return a measure of each wave's frequency."""
    rows = slope.windows(places, _QRS_LENGTH).astype(np.float64)
    return np.asarray(np.linalg.norm(np.diff(rows), axis=1) / (np.linalg.norm(rows, axis=1) + ROUNDING_LEVEL))

"""Hearts that beat faster than the detectors can follow, such as a mouse's or a rat's.

A detector for people takes every second or third of such beats. So beats are counted here by a plainer rule,
which has no refractory time to speak of: sharp waves, of one shape, one after another. Ventricular flutter
and fibrillation are as fast, but have no sharp waves, and are never counted.

A refusal needs such beats in a quarter of the excerpts, or in half for a pulse. If another channel of the
same kind clearly beats under 130 bpm, only the fast channel is left out.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec.core.arrays import Floats, Indexes, bridge_gaps
from cardiorec.core.running import running_mean, running_quantile

# Limits with no source named were chosen on the human ECGs and pulses of docs/accuracy.md, as they are and
# sped up to a rodent's pace.

FAST_PER_MIN = 260.0  # up to here both detectors keep up
_SHORTEST_BEAT_S = 0.06  # a mouse's heart stays under 1,000 bpm
_FEWEST_BEATS = 8
_SHARP_HZ = (18.0, 95.0)  # flutter and fibrillation lie below, and so do a person's P and T waves
_SHARP_HARMONIC = 2.5  # of the beats' rate; a vibrating electrode has little above its second
_LEAST_SHARP_SHARE = 0.1  # of the power
_ECG_FROM_HZ = 3.0  # above a mouse's breathing
_MAINS_HZ = (50.0, 60.0)
_MAINS_REACH_HZ = 1.5
_QRS_REACH_S = 0.008  # half of a rat's QRS complex
_LEAST_CONTRAST = 3.0  # of the power in the beats to that in the quiet between them
_PULSE_HZ = (0.7, 25.0)
_LEAST_FAST_SHARE = 0.2  # of a pulse's power, at the beats' rate or above; less is a ripple on a slower one
_MOST_JITTER = 0.1  # median change between a pulse's intervals, as a share; smoothed noise has more
_LEAST_HEIGHT = 0.3  # of a tall beat's
_LEAST_LIKENESS = 0.7  # the correlation of a beat with the next


def fast_rate_per_min(samples: Floats, rate_hz: float, *, is_ecg: bool) -> float | None:
    """Return the rate in a few seconds of an ECG or a pulse, if it is plain to see and over 260 a minute."""
    if len(samples) < 2 * rate_hz or np.isnan(samples).mean() > 0.5:
        return None
    samples = bridge_gaps(samples)
    samples = samples - np.linspace(samples[0], samples[-1], len(samples))
    if not (size := np.abs(samples).max()):
        return None
    spectrum, hz = np.fft.rfft(samples / size), np.fft.rfftfreq(len(samples), 1 / rate_hz)
    for mains_hz in _MAINS_HZ if is_ecg else ():
        spectrum *= 1 - np.exp(-(((hz - mains_hz) / _MAINS_REACH_HZ) ** 4))

    def band(low_hz: float, high_hz: float) -> Floats:
        gain = (1 - 1 / (1 + (hz / low_hz) ** 8)) / (1 + (hz / high_hz) ** 8)  # a sheer edge would ring
        return np.fft.irfft(spectrum * gain, len(samples))

    if is_ecg:
        wave, sharp = band(_ECG_FROM_HZ, _SHARP_HZ[1]), band(*_SHARP_HZ)
        power = running_mean(sharp**2, max(round(_QRS_REACH_S * rate_hz), 1)).astype(np.float64)
        beats = _peaks(np.sqrt(np.abs(power)), rate_hz)
    else:
        wave = np.gradient(band(*_PULSE_HZ))
        beats = _peaks(wave if np.mean(wave**3) > 0 else -wave, rate_hz)
    if len(beats) < _FEWEST_BEATS:
        return None
    steps = np.diff(beats)
    beats_hz = rate_hz / float(np.sort(steps)[:-2].mean())  # the filters can hide beats at either end
    if 60 * beats_hz <= FAST_PER_MIN or likeness(wave, beats) < _LEAST_LIKENESS:
        return None
    if is_ecg:
        sharp = band(max(_SHARP_HZ[0], _SHARP_HARMONIC * beats_hz), _SHARP_HZ[1])
        is_plain = np.median(power[beats]) > _LEAST_CONTRAST * np.quantile(power, 0.25)
        is_plain &= sharp.var() > _LEAST_SHARP_SHARE * band(_ECG_FROM_HZ, np.inf).var()
    else:
        is_plain = np.median(np.abs(np.diff(steps))) <= max(_MOST_JITTER * steps.mean(), 1)
        is_plain &= (
            band(0.8 * beats_hz, _PULSE_HZ[1]).var() > _LEAST_FAST_SHARE * band(_PULSE_HZ[0], np.inf).var()
        )
    return 60 * beats_hz if is_plain else None


def _peaks(height: Floats, rate_hz: float) -> Indexes:
    reach = max(round(_SHORTEST_BEAT_S * rate_hz), 1)
    around = sliding_window_view(np.pad(height, reach, constant_values=-np.inf), 2 * reach + 1)
    peaks = np.flatnonzero(around.argmax(axis=1) == reach)
    return peaks[height[peaks] > _LEAST_HEIGHT * running_quantile(height[peaks], 10, 0.9)]


def likeness(wave: Floats, beats: Indexes) -> float:
    """Return the median correlation of each beat with the next, over one cycle."""
    reach = max(int(np.quantile(np.diff(beats), 0.25) / 2), 2)
    rows = [wave.take(beats[:, None] + np.arange(-reach, reach + 1) + lag, mode="clip") for lag in (-1, 0, 1)]
    rows = [one - one.mean(axis=1, keepdims=True) for one in rows]
    rows = [one / np.maximum(np.linalg.norm(one, axis=1, keepdims=True), 1e-300) for one in rows]
    return float(np.median(np.max([np.sum(rows[1][:-1] * one[1:], axis=1) for one in rows], axis=0)))

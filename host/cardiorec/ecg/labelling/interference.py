"""Swings that a machine makes: a pure tone, mains hum, and an amplifier that rings as it starts.

Each is known by something that no heart does, so none of this is learnt from recordings.
"""

import numpy as np

from cardiorec.core.arrays import Floats, bridge_gaps, in_windows
from cardiorec.ecg.detection.slope import RATE_HZ, take_slope
from cardiorec.ecg.labelling.bursts import HighPass, high_passed

# Design choices:
_HEART_HZ = (1.0, 30.0)
_MAINS_HZ = (50.0, 60.0)
_NEAR_HZ = 1.5  # to a tone, its overtone, or the mains
_HUM_OVER_HEART = 10.0  # in power
_LEAST_OVER_NOISE = 10.0  # a tone's power, over that of the noise near it
_CELL_S = 0.5  # holds two swings of a ringing amplifier, or more
# What a tone of 3 and of 8 s may leave unfitted, as a share of its power. Flutter in vfdb leaves more.
_TONE_LENGTHS_S, _MOST_IMPURITIES = (3.0, 8.0), (0.004, 0.02)
_TONE_GRID = 32  # frequencies to a bin of the spectrum, with which those shares were set
# Set by eye on the sport recordings, whose amplifier swells for about 5 s once it has contact:
RINGING_REACH_S = (-2.0, 14.0)  # of the samples around the signal's start that `ringing_stop_s` takes
_SWELL_CELLS, _FADE_CELLS = 7, 5  # in which the size changes at one pace
_LATEST_SWELL_CELL = 8  # 2 s after the start
_LEAST_STEADINESS = 0.93  # the correlation of the size's logarithm with time
_LEAST_SWELL = 4.0  # from the first cell to the last
_SETTLING_S = 2.0  # after a swell
_LEAST_RINGING_HZ = 3.0


def is_tone(samples: Floats, fs: float) -> bool:
    """Tell whether one sine fits all through. A heart's pace wavers, and its waves have overtones."""
    wave = _slope_of(samples, fs)
    if len(wave) < 2 * RATE_HZ or not wave.any():
        return False
    tone_hz = _strongest_hz(wave)
    phase = 2 * np.pi * tone_hz * np.arange(len(wave)) / RATE_HZ
    sines = np.column_stack([np.sin(phase), np.cos(phase)])
    tone = sines @ np.linalg.lstsq(sines, wave)[0]
    hz, left = _spectrum(wave - tone, RATE_HZ)
    # Noise raises the whole spectrum, and is no sign of life.
    floor = np.median(left[(hz > tone_hz) & (hz < 3 * tone_hz + 2 * _NEAR_HZ)])
    is_near = (np.abs(hz - tone_hz) < _NEAR_HZ) | (np.abs(hz - 2 * tone_hz) < _NEAR_HZ)
    allowed = tone.var() * np.interp(len(wave) / RATE_HZ, _TONE_LENGTHS_S, _MOST_IMPURITIES)
    stands_out = tone.var() > _LEAST_OVER_NOISE * floor * _NEAR_HZ
    return bool(stands_out and (left[is_near] - 1.5 * floor).sum() * hz[1] < allowed)


def _strongest_hz(wave: Floats) -> float:
    """Return the frequency of the spectrum's peak in the heart's band."""
    hz = np.fft.rfftfreq(size := 1 << (6 * len(wave)).bit_length(), 1 / RATE_HZ)
    sizes = np.abs(np.fft.rfft(wave, size)) / np.sqrt(hz**2 + 3**2)
    top = np.where((hz > _HEART_HZ[0]) & (hz < _HEART_HZ[1]), sizes, 0).argmax()
    # A parabola through the top spares a transform of the fine grid's great and awkward length.
    step_hz = RATE_HZ / (_TONE_GRID * len(wave))
    fine_hz = step_hz * np.arange(np.ceil(hz[top - 1] / step_hz), hz[top + 1] / step_hz)
    fine_hz = fine_hz[(fine_hz > _HEART_HZ[0]) & (fine_hz < _HEART_HZ[1])]
    (before, own, after), away = sizes[top - 1 : top + 2], fine_hz / hz[1] - top
    return float(fine_hz[(away * (after - before) + away**2 * (before - 2 * own + after)).argmax()])


def is_hum(samples: Floats, fs: float) -> bool:
    """Tell whether the mains, or what a low rate makes of it, drowns all else."""
    if len(samples) < fs:
        return False
    hz, power = _spectrum(_scaled(samples), fs)
    seen_hz = np.abs((np.array(_MAINS_HZ) + fs / 2) % fs - fs / 2)
    is_mains = (np.abs(hz[:, None] - seen_hz[seen_hz > _HEART_HZ[1] / 2]) < _NEAR_HZ).any(axis=1)
    is_heart = (hz > _HEART_HZ[0]) & (hz < _HEART_HZ[1]) & ~is_mains
    return bool(power[is_mains].sum() > _HUM_OVER_HEART * power[is_heart].sum())


def ringing_stop_s(samples: Floats, fs: float) -> float | None:
    """Return when fast swings end that swell steadily out of nothing, or fade steadily from the first sample.

    A ventricular rhythm starts at its full size, out of a living trace.
    """
    changes = np.flatnonzero(np.abs(np.diff(samples)) > 0)
    if len(changes) < 2 or (changes[-1] - changes[0]) / fs < (_SWELL_CELLS + 1) * _CELL_S:
        return None
    wave = high_passed(_slope_of(samples[changes[0] :], fs), HighPass(2.0, 2, as_level=True))[0]
    cells = in_windows(wave, _CELL_S * RATE_HZ)
    sizes = np.log(cells.std(axis=1) + 1e-12)
    for sign, count, latest in ((1, _SWELL_CELLS, _LATEST_SWELL_CELL), (-1, _FADE_CELLS, 1)):
        for first in range(min(latest, len(sizes) - count) + 1):
            grown = sign * (sizes[first:] - sizes[first])
            if not grown[count - 1] > 0 or _steadiness(grown[:count]) < _LEAST_STEADINESS:
                continue
            last = count - 1
            while grown[last + 1 : last + 3].max(initial=0) > grown[last] + 0.05:
                last += 1 + int(grown[last + 1 : last + 3].argmax())
            hz, power = _spectrum(cells[first : first + count].ravel(), RATE_HZ)
            if grown[count - 1 if sign > 0 else last] > np.log(_LEAST_SWELL) and (
                hz[power.argmax()] > _LEAST_RINGING_HZ
            ):
                return float(changes[0] / fs + (first + last + 1) * _CELL_S + _SETTLING_S * (sign > 0))
    return None


def _steadiness(sizes: Floats) -> float:
    """Return the correlation with time, of sizes that are not all alike."""
    times, sizes = np.arange(len(sizes)) - (len(sizes) - 1) / 2, sizes - sizes.sum() / len(sizes)
    return float(times @ sizes / np.sqrt((times @ times) * (sizes @ sizes)))


def _spectrum(wave: Floats, fs: float) -> tuple[Floats, Floats]:
    """Return the frequencies, and the power for each hertz."""
    taper = np.hanning(len(wave))
    power = 2 * np.abs(np.fft.rfft((wave - wave.mean()) * taper)) ** 2 / (fs * taper @ taper)
    return np.arange(len(power), dtype=np.float64) * (fs / len(wave)), power


def _scaled(samples: Floats) -> Floats:
    bridged = bridge_gaps(samples)
    return np.asarray(bridged / (np.abs(bridged).max(initial=0) or 1))


def _slope_of(samples: Floats, fs: float) -> Floats:
    if not np.isfinite(samples).any():
        return np.empty(0)
    # The first and last steps are made of fewer samples, and let hum through.
    wave = take_slope(samples, fs).unpadded()
    wave[:4] = wave[-4:] = 0
    return _scaled(wave)

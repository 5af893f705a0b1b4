"""Pulses with known beats and waves."""

import numpy as np


def beat_times(duration_s, per_min=72.0):
    return np.arange(0.4, duration_s - 0.3, 60 / per_min)


def pulse_at(beats_s, duration_s, fs=125.0, *, heights=1.0, waves=((0.3, 0.35, 0.07),), noise=0.005, seed=0):
    """Systolic peaks at `beats_s`, each followed by `waves` of (delay in s, relative height, width in s)."""
    time_s = np.arange(round(duration_s * fs)) / fs
    pulse = noise * np.random.default_rng(seed).standard_normal(len(time_s))
    squeeze = min(1, np.median(np.diff(beats_s)) / 0.7) if len(beats_s) > 1 else 1
    for beat_s, height in zip(beats_s, np.broadcast_to(heights, len(beats_s)), strict=True):
        near = slice(max(0, int((beat_s - 0.5) * fs)), int((beat_s + 1.5) * fs))
        since_s = (time_s[near] - beat_s) / squeeze
        pulse[near] += height * np.exp(-0.5 * (since_s / np.where(since_s < 0, 0.055, 0.1)) ** 2)
        for delay_s, share, width_s in waves:
            pulse[near] += height * share * np.exp(-0.5 * ((since_s - delay_s) / width_s) ** 2)
    return pulse


def noise_of(kind, count, fs=125.0, seed=0):
    """Noise of unit deviation: white, pink, brown, or in the band where motion lies."""
    hz = np.maximum(np.fft.rfftfreq(count, 1 / fs), 0.05)
    gains = {"white": 1, "pink": hz**-0.5, "brown": 1 / hz, "motion": (hz > 0.5) & (hz < 5)}
    noise = np.fft.irfft(np.fft.rfft(np.random.default_rng(seed).standard_normal(count)) * gains[kind], count)
    return noise / noise.std()

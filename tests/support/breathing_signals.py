"""Breathing signals whose breaths are known."""

import numpy as np


def breathing(lengths_s, fs=25.0, *, in_share=0.4, depths=None, rests_s=None, flow=False):
    """Return half cosines, with a rest after each breath if given, and the ends of inspiration."""
    lengths_s = np.asarray(lengths_s, float)
    depths = np.ones(len(lengths_s)) if depths is None else np.asarray(depths)
    starts_s = np.concatenate([[0], np.cumsum(lengths_s + (0 if rests_s is None else np.asarray(rests_s)))])
    time_s = np.arange(int(starts_s[-1] * fs)) / fs
    breath = np.searchsorted(starts_s, time_s, side="right") - 1
    phase = np.interp(
        (time_s - starts_s[breath]) / lengths_s[breath], [0, in_share, 1], [0, np.pi, 2 * np.pi]
    )
    volume = depths[breath] * (1 - np.cos(phase)) / 2
    return np.gradient(volume) * fs if flow else volume, starts_s[:-1] + in_share * lengths_s


def heart_ripple(count, fs, depth, rate_per_min=66):
    return depth / 2 * np.sin(2 * np.pi * rate_per_min / 60 * np.arange(count) / fs)


def noise(count, colour=0.0, seed=0):
    """Return noise of unit deviation whose amplitude falls as frequency to the power `colour`."""
    spectrum = np.fft.rfft(np.random.default_rng(seed).standard_normal(count))
    samples = np.fft.irfft(spectrum / np.maximum(np.fft.rfftfreq(count), 1e-4) ** colour, count)
    return samples / samples.std()


FINE_HZ = 20


def wave(per_min, duration_s):
    """A sine whose rate runs evenly through the values given."""
    count = duration_s * FINE_HZ
    rates = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, np.size(per_min)), np.atleast_1d(per_min))
    return np.sin(2 * np.pi * np.cumsum(rates) / 60 / FINE_HZ)


def random_waves(spectrum, duration_s, seed=0):
    """Noise of unit deviation, with an amplitude that is a function of the rate per minute."""
    noise = np.fft.rfft(np.random.default_rng(seed).standard_normal(duration_s * FINE_HZ))
    waves = np.fft.irfft(noise * spectrum((np.arange(len(noise)) + 1) * 60 / duration_s))
    return (waves - waves.mean()) / waves.std()


def mayer_waves(duration_s, seed=0):
    return random_waves(lambda per_min: 1 / np.hypot(1 - (per_min / 6) ** 2, per_min / 18), duration_s, seed)


def beats(bpm, swing_ms, noise_ms=2.0, seed=0):
    """Times and intervals of a heart whose rate runs evenly through `bpm`."""
    random, times_s, duration_s = np.random.default_rng(seed), [0.0], len(swing_ms) / FINE_HZ
    usual_s = 60 / np.interp(
        np.arange(len(swing_ms)), np.linspace(0, len(swing_ms), np.size(bpm)), np.ravel(bpm)
    )
    while times_s[-1] < duration_s:
        place = int(times_s[-1] * FINE_HZ)
        times_s.append(times_s[-1] + usual_s[place] + (swing_ms[place] + noise_ms * random.normal()) / 1000)
    return np.array(times_s[1:]), np.diff(times_s)

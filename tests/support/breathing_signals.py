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

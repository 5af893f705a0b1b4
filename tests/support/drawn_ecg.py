"""ECGs drawn from Gaussian waves at given beat times, so that every truth is known."""

import numpy as np

# Each wave is its height in mV, its time after the R peak in s, and its deviation in s.
NARROW_QRS = ((-0.1, -0.024, 0.008), (1.1, 0.0, 0.01), (-0.25, 0.025, 0.009))
P_WAVE = (0.13, -0.17, 0.02)
VENTRICULAR = ((-1.4, 0.0, 0.028), (0.3, 0.07, 0.03), (0.5, 0.24, 0.06))


def steady_times(rate_per_min=70, duration_s=60):
    """Beat times that swing a little with breathing."""
    times_s = np.arange(0.4, duration_s - 0.3, 60 / rate_per_min)
    return times_s + 0.02 * 60 / rate_per_min * np.sin(2 * np.pi * 0.23 * times_s)


def bigeminy_times(duration_s=60):
    """Beat times, and which are ventricular."""
    conducted_s = steady_times(38, duration_s - 0.6)
    times_s = np.column_stack([conducted_s, conducted_s + 0.48]).ravel()
    return times_s, np.arange(len(times_s)) % 2 == 1


def draw_waves(times_s, waves, fs, duration_s):
    """Add each wave at each time. A wave's three numbers may be one for each time."""
    ecg = np.zeros(round(duration_s * fs))
    for wave in waves:
        for time_s, height, after_s, width_s in np.broadcast(times_s, *wave):
            middle_s = time_s + after_s
            near = np.arange(
                max(round((middle_s - 5 * width_s) * fs), 0),
                min(round((middle_s + 5 * width_s) * fs), len(ecg)),
            )
            ecg[near] += height * np.exp(-0.5 * ((near / fs - middle_s) / width_s) ** 2)
    return ecg


def draw_ecg(
    times_s, fs=360, duration_s=60, *, ventricular=None, t_wave=(0.3, 0.27, 0.045), st_mv=0.0, noise_mv=0.01
):
    """P and T close in on the QRS complex as the rate rises. `st_mv` is flat from 50 to 160 ms after R."""
    ventricular = np.zeros(len(times_s), bool) if ventricular is None else ventricular
    conducted_s = times_s[~ventricular]
    pace = np.sqrt(np.minimum(np.gradient(times_s), 1.5))[~ventricular]
    slow_waves = [(height, after_s * pace, width_s * pace) for height, after_s, width_s in (P_WAVE, t_wave)]
    shift_mv = np.broadcast_to(st_mv, times_s.shape)[~ventricular] / np.sqrt(2 * np.pi)
    shelf = [(shift_mv, after_s, 0.01) for after_s in np.arange(0.02, 0.2, 0.01)] if np.any(st_mv) else []
    ecg = draw_waves(conducted_s, [*NARROW_QRS, *slow_waves, *shelf], fs, duration_s)
    ecg += draw_waves(times_s[ventricular], VENTRICULAR, fs, duration_s)
    return ecg + noise_mv * np.random.default_rng(0).standard_normal(len(ecg))


def assert_beats_at(peaks, times_s, fs=360, within_s=0.012):
    assert len(peaks) == len(times_s)
    np.testing.assert_allclose(peaks / fs, times_s, rtol=0, atol=within_s)

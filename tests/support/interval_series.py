"""Beat intervals with known waves in them."""

import numpy as np

# Frequency in Hz and amplitude in seconds, for VLF, LF and HF.
WAVES = {0.02: 0.03, 0.1: 0.04, 0.25: 0.02}


def wavy_intervals(duration_s, waves=WAVES, mean_s=0.8, seed=0):
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(waves))
    frequencies, amplitudes = np.array(list(waves)), np.array(list(waves.values()))
    time_s, intervals = 0.0, []
    while time_s < duration_s:
        intervals.append(mean_s + amplitudes @ np.sin(2 * np.pi * frequencies * time_s + phases))
        time_s += intervals[-1]
    return np.array(intervals)


def powers_ms2(waves=WAVES):
    return [(1000 * amplitude) ** 2 / 2 for amplitude in waves.values()]


def with_early_beats(intervals, places, early_by=0.35):
    """Each early beat is followed by a full compensatory pause."""
    spoiled, places = intervals.copy(), np.asarray(places)
    spoiled[places + 1] += early_by * spoiled[places]
    spoiled[places] *= 1 - early_by
    return spoiled

"""Exercise tests with a known threshold: rest to 120 s, load to 840 s, then recovery."""

import numpy as np

TIME_S = np.arange(1020.0)


def ramp(threshold_s=620, noise=1.5, seed=0):
    times_s, below_s, above_s = [0, 120, threshold_s, 840, 1020], threshold_s - 120, 840 - threshold_s
    heart = np.cumsum([80, 0, 0.16 * below_s, 0.06 * above_s, -50])
    breathing = np.cumsum([15, 0, 0.025 * below_s, 0.11 * above_s, -20])
    random = np.random.default_rng(seed)
    return [
        np.interp(TIME_S, times_s, rates) + noise * random.standard_normal(len(TIME_S))
        for rates in (heart, breathing)
    ]

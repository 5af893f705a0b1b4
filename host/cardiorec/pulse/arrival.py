"""Pulse arrival time: from the ECG's R peak to the onset of the pulse that it causes."""

import numpy as np

from cardiorec.core.arrays import Floats

ARRIVAL_S = (0.05, 0.8)
_LEAST_SHARE = 0.5
_MOST_STEP_S = 0.03  # the median change from one beat to the next
_FEWEST_BEATS = 3


def arrival_times_s(onset_s: Floats, r_peak_s: Floats, rr_interval_s: Floats) -> Floats:
    """Return one for each onset; all NaN unless the pulses follow the R peaks at a steady delay.

    `rr_interval_s` ends at each R peak, and is NaN where the ECG was unreadable since the one before.
    """
    earlier = np.searchsorted(r_peak_s, onset_s - ARRIVAL_S[0])
    delay_s = onset_s - np.append(np.nan, r_peak_s)[earlier]
    # An R peak lost in a gap would hand its pulse to the one before.
    ecg_whole = np.append(np.isfinite(rr_interval_s), True)[earlier]
    ecg_seen = ecg_whole & (earlier > 0) & ((earlier < len(r_peak_s)) | (delay_s < ARRIVAL_S[1]))
    paired = ecg_seen & (delay_s < ARRIVAL_S[1])
    enough = paired.sum() >= max(_FEWEST_BEATS, _LEAST_SHARE * (ecg_seen & np.isfinite(onset_s)).sum())
    steady = enough and np.median(np.abs(np.diff(delay_s[paired]))) < _MOST_STEP_S
    return np.where(paired & steady, delay_s, np.nan)

"""A generated day of cuff readings, with a night dip, a real rise, faults and failed readings."""

import numpy as np

from cardiorec.recording import PressureReadings

# Readings by their number: every 20 minutes from 08:00 to 23:00, every 30 until 07:00, and on to 08:00.
FAILED = (6, 41)
SUSTAINED_RISE = (25, 26, 27, 28)
FAULTS = {11: (62, 4, 0), 19: (0, 0, -38), 36: (-46, -26, 0), 53: (58, 45, 0)}

_DAY_LEVEL, _NIGHT_LEVEL, _RISE = (127, 80, 76), (109, 65, 60), (38, 22, 16)
_SCATTER = np.array([[6.0, 0, 0], [2.8, 3.6, 0], [1.2, 1.2, 4.0]])  # its square is the covariance
_SLOW_WAVE, _SLOW_WAVE_H = (5, 4, 5), 7.0
_BED_H, _UP_H = 23, 31


def generate_pressure_day(seed: int = 0) -> PressureReadings:
    random = np.random.default_rng(seed)
    spans = ((8, _BED_H, 20), (_BED_H, _UP_H, 30), (_UP_H, 32.1, 20))
    minutes = np.concatenate([np.arange(60 * start_h, 60 * end_h, step) for start_h, end_h, step in spans])
    hours = minutes / 60
    asleep = (hours >= _BED_H) & (hours < _UP_H)
    rows = (
        np.where(asleep[:, None], _NIGHT_LEVEL, _DAY_LEVEL) + random.normal(size=(len(hours), 3)) @ _SCATTER.T
    )
    rows += np.outer(np.sin(2 * np.pi * (hours / _SLOW_WAVE_H + random.random())), _SLOW_WAVE)
    rows[list(SUSTAINED_RISE)] += _RISE
    rows[list(FAULTS)] += list(FAULTS.values())
    rows[list(FAILED)] = np.nan
    systolic, diastolic, heart_rate = rows.round().T.copy()
    return PressureReadings(
        person="",
        systolic_mmhg=systolic,
        diastolic_mmhg=diastolic,
        heart_rate=heart_rate,
        times=np.datetime64("2000-01-01T00:00:00") + minutes.astype("timedelta64[m]"),
        dates_known=False,
        asleep=asleep,
    )

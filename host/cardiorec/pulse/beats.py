"""The calls that users make on a pulse."""

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Indexes, as_series, checked_rate
from cardiorec.pulse.options import ARRHYTHMIA_FACTOR, LOW_PASS_HZ, LOWEST_RATE_HZ, Method, Options, Polarity
from cardiorec.pulse.reading import read_pulse
from cardiorec.pulse.waves import Waves


def detect_beats(
    pulse: ArrayLike,
    fs: float,
    *,
    polarity: Polarity = "auto",
    method: Method = "shapes",
    arrhythmia_factor: float = ARRHYTHMIA_FACTOR,
    low_pass_hz: float = LOW_PASS_HZ,
) -> Indexes:
    """Return the sample indexes of systolic peaks, with none where the signal is missing, flat or noise.

    This is the composite period finder of Desova and others: certain beats first, then a falling
    height limit in each interval longer than `arrhythmia_factor` periods. It departs from the paper
    in that height is the upstroke's steepness, height and period are those of the neighbouring
    beats, and, unless `method` is "heights", shape and timing choose among the candidates.
    """
    samples, rate_hz = as_series(pulse, "the pulse"), checked_rate(fs, LOWEST_RATE_HZ, "a pulse")
    waves = read_pulse(samples, rate_hz, Options(method, polarity, arrhythmia_factor, low_pass_hz)).waves
    peaks = np.rint(waves.systolic_peak * rate_hz).astype(np.int64)
    if not len(peaks):
        return peaks
    # A peak that falls on one of a few missing samples moves to the next that was measured.
    measured = np.flatnonzero(~np.isnan(samples))
    return measured.take(np.searchsorted(measured, peaks), mode="clip")


def find_waves(
    pulse: ArrayLike,
    fs: float,
    *,
    polarity: Polarity = "auto",
    method: Method = "shapes",
    arrhythmia_factor: float = ARRHYTHMIA_FACTOR,
    low_pass_hz: float = LOW_PASS_HZ,
) -> Waves:
    """Mark the local waves of each beat that `detect_beats` finds with the same options.

    As in the paper, the recording's own delays place the search zones and its own heights check
    the result. Unlike there, a notch or wave that is only a bend in the slope is marked too.
    """
    samples, rate_hz = as_series(pulse, "the pulse"), checked_rate(fs, LOWEST_RATE_HZ, "a pulse")
    return read_pulse(samples, rate_hz, Options(method, polarity, arrhythmia_factor, low_pass_hz)).waves

"""Breaths, their timing, and the stretches in which none could be read."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Indexes, Mask, as_series, checked_rate, true_runs
from cardiorec.core.errors import InputError
from cardiorec.respiration import waveform
from cardiorec.respiration.phases import flow_phases, volume_phases
from cardiorec.respiration.search import search_in_context
from cardiorec.respiration.swings import Swings
from cardiorec.respiration.waveform import WORKING_RATE_HZ, count

Sensor = Literal["volume", "flow", "pressure"]
LOWEST_RATE_HZ = 4.0
LEAST_DEPTH_SHARE = 0.3  # of the depth in the minute around

_SHORTEST_SIGNAL_S = 2.0
_TIMING_PER_PACE = 2.0
_ZERO_FLOW_HZ = 0.025
_LONGEST_BRIDGE_S = 0.3
_LONGEST_STILL_S = 120.0
_FEW_SWINGS = 5
_COMPANY_S, _LEAST_COMPANY = 90.0, 5  # on either side; the slowest breathing has 6 on one


@dataclass(frozen=True, eq=False)
class Breaths:
    onset_s: Floats  # the start of inspiration; NaN where it was not recorded
    end_s: Floats  # the end of inspiration
    depth: Floats  # in the signal's unit
    unreadable_s: Floats  # rows of (start, end)


def detect_breaths(respiration: ArrayLike, fs: float, *, sensor: Sensor = "volume") -> Indexes:
    """Return the sample index of the end of each inspiration, at 4 to 70 breaths a minute.

    Breathing in raises a "volume" signal (belt, impedance), makes "flow" positive and makes mask or nasal
    "pressure" negative. Pauses, gaps, flat lines and noise hold no breaths.
    """
    return np.round(find_breaths(respiration, fs, sensor=sensor).end_s * float(fs)).astype(np.int64)


def find_breaths(
    respiration: ArrayLike, fs: float, *, sensor: Sensor = "volume", depth_share: float = LEAST_DEPTH_SHARE
) -> Breaths:
    samples = as_series(respiration, "respiration")
    rate_hz = checked_rate(fs, LOWEST_RATE_HZ, "finding breaths")
    if sensor not in get_args(Sensor):
        raise InputError(f"the sensor is one of {', '.join(get_args(Sensor))}, not {sensor!r}")
    duration_s = len(samples) / rate_hz
    if duration_s < _SHORTEST_SIGNAL_S:
        return Breaths(np.empty(0), np.empty(0), np.empty(0), np.array([[0, duration_s]]))

    level, missing = waveform.to_working_rate(-samples if sensor == "pressure" else samples, rate_hz)
    search, drowned = search_in_context(level, depth_share)
    missing = _long_runs(missing, count(_LONGEST_BRIDGE_S)) | drowned
    swings = search.swings
    # In hours of noise, a lone swing now and then looks like a breath.
    steady = _long_runs(search.steady, 1) if len(search.steady) > _FEW_SWINGS else search.steady
    if duration_s >= _COMPANY_S:
        tops = swings.top[steady]
        first, last = np.searchsorted(tops, swings.top + count(_COMPANY_S) * np.array([[-1], [1]]))
        steady = steady & (last - first >= _LEAST_COMPANY)

    sharp = waveform.smooth_to_pace(level, _TIMING_PER_PACE * search.pace_hz)
    if sensor == "volume":
        onset, end = volume_phases(sharp, search.smoothed, swings)
    else:
        onset, end = flow_phases(sharp, waveform.low_pass(level, _ZERO_FLOW_HZ, ends="mean"), swings)
    unreadable = missing | _outside_breathing(swings, steady, len(level))
    kept = steady & ~_touches(missing, swings.top - 1, end + 1)
    onset[_touches(missing, onset - 1, end) | (onset <= 0)] = np.nan
    return Breaths(
        onset[kept] / WORKING_RATE_HZ,
        end[kept] / WORKING_RATE_HZ,
        swings.depth[kept],
        np.minimum(true_runs(unreadable) / WORKING_RATE_HZ, duration_s),
    )


def _outside_breathing(swings: Swings, steady: Mask, length: int) -> Mask:
    """Mark all but the breaths and the pauses between them. Stillness that is too long is a loose sensor."""
    readable = np.zeros(length, bool)
    longest, slowest = count(_LONGEST_STILL_S), count(1 / waveform.SLOWEST_HZ)
    for start, stop in true_runs(steady):
        tops = swings.top[start:stop]
        first = max(tops[0] - slowest, swings.before[start] if start else 0)
        last = min(tops[-1] + slowest, swings.after[stop - 1] if stop < len(steady) else length)
        readable[first:last] = True
        for still in np.flatnonzero(np.diff(tops) > longest):
            readable[tops[still] + slowest : tops[still + 1] - slowest] = False
    return ~readable


def _long_runs(mask: Mask, longer_than: int) -> Mask:
    kept = np.zeros_like(mask)
    runs = true_runs(mask)
    for start, stop in runs[runs[:, 1] - runs[:, 0] > longer_than]:
        kept[start:stop] = True
    return kept


def _touches(mask: Mask, starts: Floats | Indexes, ends: Floats) -> Mask:
    """Tell whether the mask is true anywhere from each start to its end."""
    marked = np.flatnonzero(mask)
    return np.asarray(np.searchsorted(marked, ends, side="right") > np.searchsorted(marked, starts))

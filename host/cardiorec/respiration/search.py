"""Searching for swings that are large beside their neighbours and beside the noise."""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Mask, bridge_gaps
from cardiorec.respiration import waveform
from cardiorec.respiration.swings import Swings, are_steady, find_swings
from cardiorec.respiration.waveform import count

CONTEXT_S = 600

_DEPTH_WINDOW_S, _NEAR_S, _NEAR_BREATHS = 10.0, 60, 15
_CONTEXT_QUANTILE = 0.75
_SHALLOW_SHARE, _DROWNING_SHARE, _PAUSE_SHARE = 0.4, 0.25, 0.1  # of the depth in the context
_DROWNED_MARGIN_S = 1.0
_DEPTH_PER_HISS = 7.0
_ROUNDING = 1e-9  # of the signal's largest value


@dataclass(frozen=True, eq=False)
class Search:
    smoothed: Floats
    pace_hz: Floats
    range: Floats  # of the smoothed signal over a breath or two, and its median over a minute
    usual_range: Floats
    swings: Swings
    steady: Mask


def _search(level: Floats, hiss: Floats, pace_hz: Floats, floor: Floats, depth_share: float) -> Search:
    smoothed = waveform.smooth_to_pace(level, pace_hz)
    rows, middles = waveform.windows(smoothed, count(_DEPTH_WINDOW_S), count(1))
    places, ranges = np.arange(len(level)), np.ptp(rows, axis=1)
    usual = np.interp(places, middles, waveform.running_quantile(ranges, _NEAR_S, 0.5))
    noise = _DEPTH_PER_HISS * hiss * np.sqrt(waveform.cutoff_for(pace_hz))
    swings = find_swings(smoothed, np.maximum.reduce([depth_share * usual, noise, floor]))
    return Search(smoothed, pace_hz, np.interp(places, middles, ranges), usual, swings, are_steady(swings))


def search_in_context(level: Floats, depth_share: float) -> tuple[Search, Mask]:
    """Learn from a first search how deep breaths are, then search again. Also return where noise drowns them.

    The depth tells a burst of noise from a pause, and the heart's ripple in a pause from quick breaths.
    """
    rounding = np.full_like(level, _ROUNDING * np.abs(level).max())
    hiss = waveform.hiss(level)
    first = _search(level, hiss, waveform.local_pace_hz(level), rounding, depth_share)
    if not first.steady.any():
        return first, np.zeros(len(level), bool)
    places, seconds = np.arange(len(level)), np.arange(0, len(level), count(1))
    depths = waveform.running_quantile(first.swings.depth[first.steady], _NEAR_BREATHS, 0.5)
    depths = np.interp(seconds, first.swings.top[first.steady], depths)
    context = np.interp(places, seconds, waveform.running_quantile(depths, CONTEXT_S, _CONTEXT_QUANTILE))

    drowned = _widened(hiss > _DROWNING_SHARE * context, count(_DROWNED_MARGIN_S))
    shallow = np.minimum(first.range, first.usual_range) < _SHALLOW_SHARE * context
    deep = ~_widened(drowned | shallow, count(waveform.PACE_WINDOW_S / 2))
    level = bridge_gaps(np.where(drowned, np.nan, level))
    pace_hz = waveform.local_pace_hz(level) if drowned.any() else first.pace_hz
    if deep.any():
        pace_hz = np.minimum(pace_hz, np.interp(places, places[deep], pace_hz[deep]))
    floor = np.maximum(rounding, _PAUSE_SHARE * context)
    return _search(level, np.where(drowned, 0, hiss), pace_hz, floor, depth_share), drowned


def _widened(mask: Mask, reach: int) -> Mask:
    return np.convolve(np.pad(mask, reach), np.ones(2 * reach + 1), mode="valid") > 0

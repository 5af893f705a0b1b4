"""Where a signal is held at the limit of its amplifier or converter.

A converter's limit is one exact value. An amplifier's is a band, as the converter adds its noise and the
decimator rings at the corners. Both make a crest that is flat for its steep flanks.
"""

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, Indexes, Mask, true_runs
from cardiorec.core.native import pointer

_SHORTEST_S = 0.012
_FEWEST_SAMPLES = 3
_LEAST_DEPTHS = 8  # a round crest that is within some depth over a width has fallen by 4 at twice that width
_FURTHEST_S = 0.04  # a level diastole is entered gently, however long it is
_PROBES = 2048
_LEAST_WAVERING_SHARE = 0.1

# The depths tried for an amplifier's band, as shares of the crest's height. Ringing reaches about 2%.
_BAND_SHARES = (0.005, 0.01, 0.02, 0.04)
_SHORTEST_IN_A_BAND_S = 0.008
_FEWEST_FLAT_CRESTS = 3
_LEAST_FLAT_SHARE = 0.5  # of the crests that reach the band; by chance a few are flat in any noisy signal


def clipped_spans_s(samples: Floats, rate_hz: float) -> Floats:
    """Return (start, end) rows, in seconds, of the highest or lowest crests that were cut off."""
    spans = [np.empty((0, 2), np.int64)]
    samples = np.ascontiguousarray(samples, np.float64)
    extent = lib.find_extent(pointer(samples), len(samples))
    if extent.missing < len(samples):
        for limit in (extent.highest, extent.lowest):
            held = _held_exactly(samples, rate_hz, limit)
            spans.append(held if len(held) else _held_in_a_band(samples, rate_hz, limit))
    return np.concatenate(spans) / rate_hz


def _held_exactly(samples: Floats, rate_hz: float, limit: float) -> Indexes:
    held = samples == limit
    if np.count_nonzero(held) >= _FEWEST_SAMPLES:
        runs = true_runs(held)
        runs = runs[runs[:, 1] - runs[:, 0] >= max(_FEWEST_SAMPLES, _SHORTEST_S * rate_hz)]
        if len(runs) and (quantum := _quantum(samples, limit)):
            return runs[_has_steep_flanks(samples, rate_hz, runs, limit, quantum)]
    return np.empty((0, 2), np.int64)


def _held_in_a_band(samples: Floats, rate_hz: float, limit: float) -> Indexes:
    """Once most crests in a band are flat, it is a limit, and all that reach it count."""
    probes = samples[:: len(samples) // _PROBES + 1]
    probes = probes[np.isfinite(probes)]
    height = limit - np.median(probes) if len(probes) else 0
    edge = limit - _BAND_SHARES[-1] * height
    near = np.flatnonzero(samples > edge if height > 0 else samples < edge)
    fewest = max(_FEWEST_SAMPLES, _SHORTEST_IN_A_BAND_S * rate_hz)
    if len(near) < _FEWEST_FLAT_CRESTS * fewest or not (quantum := _quantum(samples, limit)):
        return np.empty((0, 2), np.int64)
    depths = np.abs(samples[near] - limit)
    for depth in abs(height) * np.array(_BAND_SHARES):
        inside = near[depths <= depth]
        breaks = np.flatnonzero(np.diff(inside) > 1)
        runs = np.column_stack([inside[np.append(0, breaks + 1)], inside[np.append(breaks, -1)] + 1])
        # Rounding can put a sample in the band that lay up to one step below it.
        is_steep = _has_steep_flanks(samples, rate_hz, runs, limit, depth + quantum)
        is_flat = is_steep & (runs[:, 1] - runs[:, 0] >= fewest)
        if is_flat.sum() >= max(_FEWEST_FLAT_CRESTS, _LEAST_FLAT_SHARE * len(runs)):
            return runs
    return np.empty((0, 2), np.int64)


def _has_steep_flanks(samples: Floats, rate_hz: float, runs: Indexes, limit: float, depth: float) -> Mask:
    half = np.minimum(np.diff(runs) // 2, round(_FURTHEST_S * rate_hz))
    beyond = samples.take(runs + half * [-1, 1], mode="clip")
    is_steep: Mask = np.all(np.abs(beyond - limit) > _LEAST_DEPTHS * depth, axis=1)
    return is_steep


def _quantum(samples: Floats, limit: float) -> float | None:
    """Return the converter's step, or None for a drawn signal, whose level parts are no limit."""
    first = np.arange(0, len(samples) - 3, len(samples) // _PROBES + 1)
    rows = samples[first[:, None] + np.arange(4)]
    rows = rows[(np.abs(rows - limit) > 0).all(axis=1)]
    bends = np.diff(rows, 2)
    least = 1e-9 * np.abs(rows).max(initial=0)
    wavers = (bends[:, 0] * bends[:, 1] < 0) & (np.abs(bends) > least).all(axis=1)
    if wavers.sum() <= _LEAST_WAVERING_SHARE * len(rows):
        return None
    steps = np.diff(np.unique(rows))
    return float(steps[steps > least].min())

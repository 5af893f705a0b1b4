"""The twin of place_peaks.c."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beat_twins.block import (
    tuned,
)
from cardiorec.ecg.detection.slope import match_shape

C = tuned("place_peaks.c")


def find_tips(slope, beats, shapes):
    places = beats.places
    tips, signs = (places.copy(), np.empty(len(places)))
    placed, familiar = np.zeros((2, len(places)), np.bool_)
    for number, shape in enumerate(shapes):
        shifts, likeness, _ = match_shape(slope.values, places, shape, C.ALIGNMENT_STEPS)
        similar = likeness > C.SIMILAR
        own = ~placed & (similar | (beats.shapes == number))
        if own.any():
            aligned = (places + shifts * similar)[own]
            offset, signs[own] = _tips(slope.windows(aligned, C.WAVE_STEPS).mean(axis=0, keepdims=True))
            tips[own] = aligned + offset
        placed |= own
        familiar |= likeness > C.SAME_SHAPE
    offsets, signs[~placed] = _tips(slope.windows(places[~placed], C.WAVE_STEPS))
    tips[~placed] = places[~placed] + offsets
    return _turns(slope, tips, signs), signs, familiar


def _tips(slopes):
    middle = slopes.shape[1] // 2
    waves = np.cumsum(slopes, axis=1)
    waves -= np.sort(waves, axis=1)[:, middle, None]
    near = np.arange(middle - C.TIP_REACH - 1, middle + C.TIP_REACH + 1)
    waves, earlier = (waves[:, near], waves[:, near - C.RISE])
    sizes = np.clip((waves - earlier) * np.sign(waves), 0, np.abs(waves))
    tall = sizes >= C.EARLIER_TIP_SHARE * sizes.max(axis=1, keepdims=True)
    tall[:, :-1] &= sizes[:, :-1] >= sizes[:, 1:]
    tips = tall.argmax(axis=1)
    return (tips - C.TIP_REACH, np.sign(waves[np.arange(len(waves)), tips]).astype(np.float64))


def _turns(slope, tips, signs):
    rows = slope.windows(tips, 2 * C.TURN_REACH) * signs[:, None]
    last_rising = np.cumsum(rows[:, :-1], axis=1).argmax(axis=1)
    rising, falling = (rows[np.arange(len(rows)), last_rising + step] for step in (0, 1))
    share = np.clip(rising / (np.abs(rising - falling) + C.ROUNDING_LEVEL), 0, 1)
    return np.asarray(tips - C.TURN_REACH + last_rising + share)


def climb_to_peaks(samples, weights, reach, indexes, signs):
    blur = len(weights) // 2
    rows = samples.take(indexes + np.arange(-reach - blur, reach + blur + 1)[:, None], mode="clip") * signs
    smoothed = np.einsum(
        "w,ijw->ij", weights / weights.sum(), sliding_window_view(rows, len(weights), axis=0)
    )
    lean = C.TIE_SHARE * np.fmax.reduce(smoothed) - C.TIE_SHARE * np.fmin.reduce(smoothed)
    smoothed -= lean * np.arange(len(smoothed))[:, None]
    best = np.fmax(smoothed, -np.inf).argmax(axis=0)
    return np.asarray(np.clip(indexes + best - reach, 0, len(samples) - 1))


def measure_pacing_spikes(samples, reach, peaks):
    flank = np.arange(reach, (C.FLANK_REACHES + 1) * reach)[:, None]
    before, after = (samples.take(peaks + side * flank, mode="clip") for side in (-1, 1))
    tips = samples[peaks]
    heights = np.maximum(tips - np.maximum(before[0], after[0]), np.minimum(before[0], after[0]) - tips)
    flanks = np.maximum(np.ptp(before, axis=0), np.ptp(after, axis=0))
    return np.where(heights > C.SPIKE_OVER_FLANKS * flanks, heights, 0)

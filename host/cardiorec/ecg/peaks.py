"""Placing each beat on the tip of its R wave, at the ECG's own rate."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.native import Singles
from cardiorec.ecg.beat_kernels import match_shape
from cardiorec.ecg.candidates import Candidates
from cardiorec.ecg.matching import SAME_SHAPE
from cardiorec.ecg.shapes import ALIGNMENT_REACH
from cardiorec.ecg.slope import ROUNDING_LEVEL, Slope

# Placing each beat on the tip of its R wave, at the ECG's own rate. Tuned on MIT-BIH.
_SIMILAR = 0.75  # correlation from which a beat takes its template's tip, so that R and S do not alternate
_TIP_REACH = 7  # steps from the middle of the beat
_EARLIER_TIP_SHARE = 0.6  # an R wave this tall is preferred to the S wave after it
_LEVEL_LENGTH = 64  # steps, whose median is the level that deflections are taken from
_RISE = 8  # steps in which a deflection reaches its tip
_TURN_REACH = 3  # steps on either side in which the slope changes sign
_TIE_SHARE = 1e-6  # of the local range: breaks ties between equal samples
_SEARCH_S = 0.005  # on either side, for the extreme sample
_SMOOTHING_S = 0.002  # the deviation of the Gaussian that smooths that search


def locate_peaks(
    samples: Floats, fs: float, slope: Slope, beats: Candidates, shapes: list[Singles]
) -> tuple[Indexes, Mask]:
    """Return each beat's sample index, and whether it has one of the shapes."""
    places = beats.places
    tips, signs = places.copy(), np.empty(len(places))
    placed, familiar = np.zeros((2, len(places)), np.bool_)
    for number, shape in enumerate(shapes):
        shifts, likeness, _ = match_shape(slope.values, places, shape, ALIGNMENT_REACH)
        similar = likeness > _SIMILAR
        own = ~placed & (similar | (beats.shapes == number))
        if own.any():
            aligned = (places + shifts * similar)[own]
            offset, signs[own] = _tips(slope.windows(aligned, _LEVEL_LENGTH).mean(axis=0, keepdims=True))
            tips[own] = aligned + offset
        placed |= own
        familiar |= likeness > SAME_SHAPE
    offsets, signs[~placed] = _tips(slope.windows(places[~placed], _LEVEL_LENGTH))
    tips[~placed] = places[~placed] + offsets
    return _climb(samples, fs, slope.indexes_of(_turns(slope, tips, signs)), signs), familiar


def _tips(slopes: Singles) -> tuple[Indexes, Floats]:
    """Return the first step after the tip of each row's main deflection, from the middle, and its sign."""
    middle = slopes.shape[1] // 2
    waves = np.cumsum(slopes, axis=1)
    waves -= np.sort(waves, axis=1)[:, middle, None]
    near = np.arange(middle - _TIP_REACH - 1, middle + _TIP_REACH + 1)
    waves, earlier = waves[:, near], waves[:, near - _RISE]
    # A level PQ segment above a low ST segment is far from the median too, but nothing rises to it.
    sizes = np.clip((waves - earlier) * np.sign(waves), 0, np.abs(waves))
    tall = sizes >= _EARLIER_TIP_SHARE * sizes.max(axis=1, keepdims=True)
    tall[:, :-1] &= sizes[:, :-1] >= sizes[:, 1:]
    tips = tall.argmax(axis=1)
    return tips - _TIP_REACH, np.sign(waves[np.arange(len(waves)), tips]).astype(np.float64)


def _turns(slope: Slope, tips: Indexes, signs: Floats) -> Floats:
    """Return where, between steps, the slope changes sign near each tip. Mains does not move that."""
    rows = slope.windows(tips, 2 * _TURN_REACH) * signs[:, None]
    last_rising = np.cumsum(rows[:, :-1], axis=1).argmax(axis=1)
    rising, falling = (rows[np.arange(len(rows)), last_rising + step] for step in (0, 1))
    share = np.clip(rising / (np.abs(rising - falling) + ROUNDING_LEVEL), 0, 1)
    return np.asarray(tips - _TURN_REACH + last_rising + share)


def _climb(samples: Floats, fs: float, indexes: Indexes, signs: Floats) -> Indexes:
    """Move each index to the extreme of the lightly smoothed ECG close by."""
    reach, blur = math.ceil(_SEARCH_S * fs), round(2 * _SMOOTHING_S * fs)
    rows = samples.take(indexes + np.arange(-reach - blur, reach + blur + 1)[:, None], mode="clip") * signs
    weights = np.exp(-0.5 * (np.arange(-blur, blur + 1) / (_SMOOTHING_S * fs)) ** 2)
    smooth = np.einsum("w,ijw->ij", weights / weights.sum(), sliding_window_view(rows, len(weights), axis=0))
    # Equal samples are common after a converter. The earlier one must win, however the scale rounds.
    lean = _TIE_SHARE * np.fmax.reduce(smooth) - _TIE_SHARE * np.fmin.reduce(smooth)
    smooth -= lean * np.arange(len(smooth))[:, None]
    best = np.fmax(smooth, -np.inf).argmax(axis=0)  # never a missing sample
    return np.asarray(np.clip(indexes + best - reach, 0, len(samples) - 1))

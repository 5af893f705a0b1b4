"""Wide ventricular beats, which are tall in the trace but nearly as faint as T waves in the QRS band."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.ecg.beat_kernels import match_shape, running_quantile
from cardiorec.ecg.envelope import Envelope
from cardiorec.ecg.shapes import ALIGNMENT_REACH, unit_rows
from cardiorec.ecg.slope import RATE_HZ, Slope

# Lengths without a unit are in steps.
_EARLIEST_S, _LEAST_PAUSE_S = 0.28, 0.3
_LENGTH = 32
_LEAST_HEIGHT_SHARE = 0.3  # of the swing of the beat before
_FLANK, _MOST_FLANK_SHARE = 9, 0.33  # a wave that is still higher this far away is no QRS complex

_T_DELAY, _T_LENGTH, _LEAST_T_SHARE = 32, 36, 0.16  # the share is of the complex's height
_LONGEST_PR_S = 0.28  # nearer to the next beat, it is a P wave
_LEAST_LIKENESS, _COUPLING_SPREAD_S = 0.9, 0.06
_FEWEST, _HABIT_REACH, _EXCEPTIONS_SHARE = 4, 4, 0.25

_RHYTHM_REACH, _LONG_INTERVAL = 5, 1.4  # beats, and times the usual interval
_MOST_ECHO_SHARE = 0.4
_LEAST_CONTRAST = 3.0
_FAINT_SHARE, _TWIN_LIKENESS, _TWIN_SPREAD = 0.7, 0.97, 0.3


def wide_in_bigeminy(slope: Slope, envelope: Envelope, beats: Indexes) -> Indexes:
    """Return the places of tall waves between the beats that have an opposite T wave, and recur alike."""
    places, heights, following = _tall_waves(slope, envelope, beats, np.ones(len(beats) - 1, np.bool_))
    if len(places) < _FEWEST:
        return beats[:0]
    wakes = np.cumsum(slope.windows(places + _T_DELAY, _T_LENGTH), axis=1) / heights[:, None]
    t_peaks = places + _T_DELAY - _T_LENGTH // 2 + wakes.argmin(axis=1)
    has_t_wave = (np.minimum(wakes[:, 0], wakes[:, -1]) - wakes.min(axis=1) > _LEAST_T_SHARE) & (
        beats[following] - t_peaks > _LONGEST_PR_S * RATE_HZ
    )
    rows = unit_rows(slope.windows(places, _LENGTH))
    recurs = (np.einsum("ik,ik->i", rows[1:], rows[:-1]) > _LEAST_LIKENESS) & (
        np.abs(np.diff(places - beats[following - 1])) < _COUPLING_SPREAD_S * RATE_HZ
    )
    found = has_t_wave & (np.append(recurs, False) | np.append(False, recurs))
    return np.asarray(places[found & (running_quantile(found, _HABIT_REACH, _EXCEPTIONS_SHARE) > 0)])


def wide_in_pauses(slope: Slope, envelope: Envelope, beats: Indexes) -> Indexes:
    """Return the places of tall waves where a beat is missing, unless the beats before have them too."""
    intervals = np.diff(beats)
    is_long = intervals > _LONG_INTERVAL * running_quantile(intervals, _RHYTHM_REACH)
    places, heights, following = _tall_waves(slope, envelope, beats, is_long)
    if not len(places):
        return places
    delays = places - beats[following - 1]
    # After an ectopic beat, the wave would be that beat's T wave.
    last, before = (unit_rows(slope.windows(beats[following - back], _LENGTH)) for back in (1, 2))
    found = (following > 2) & (np.einsum("ik,ik->i", last, before) > _LEAST_LIKENESS)
    found &= envelope.contrast(places) > _LEAST_CONTRAST
    for back in (2, 3):
        earlier = np.maximum(following - back, 0)
        echoes = _traces(slope, np.minimum(beats[earlier] + delays, places), _LENGTH)[:, _LENGTH // 2]
        is_comparable = delays < intervals[earlier] - _LENGTH // 2
        found &= ~is_comparable | (echoes * heights < _MOST_ECHO_SHARE * heights**2)
    return np.asarray(places[found])


def wide_in_couplets(slope: Slope, envelope: Envelope, beats: Indexes) -> Indexes:
    """Return the places of tall waves that have the shape of the faint beat after them."""
    heights = envelope.values[beats]
    places, _, following = _tall_waves(slope, envelope, beats, heights[1:] < _FAINT_SHARE * heights[:-1])
    shapes = slope.windows(places, _LENGTH // 2)
    _, likeness, gains = match_shape(slope.values, beats[following], shapes, ALIGNMENT_REACH)
    is_twin = (likeness > _TWIN_LIKENESS) & (np.abs(gains - 1) < _TWIN_SPREAD)
    return np.asarray(places[is_twin & (envelope.contrast(places) > _LEAST_CONTRAST)])


def _tall_waves(
    slope: Slope, envelope: Envelope, beats: Indexes, searched: Mask
) -> tuple[Indexes, Floats, Indexes]:
    """Return the tip, signed height and following beat of the tallest wave in each searched interval."""
    crests = envelope.waves[slice(*np.searchsorted(envelope.waves, [beats[0] + 1, beats[-1]]))]
    following = np.searchsorted(beats, crests)
    is_clear = (
        searched[following - 1]
        & (crests - beats[following - 1] >= _EARLIEST_S * RATE_HZ)
        & (beats[following] - crests >= _LEAST_PAUSE_S * RATE_HZ)
    )
    crests, following = crests[is_clear], following[is_clear]
    sizes = np.abs(_traces(slope, crests, _LENGTH))
    tips = sizes.argmax(axis=1)
    swings = np.ptp(_traces(slope, beats[following - 1], _LENGTH // 2), axis=1)
    is_large = sizes[np.arange(len(tips)), tips] > _LEAST_HEIGHT_SHARE * swings
    places, following = (crests + tips - _LENGTH // 2)[is_large], following[is_large]
    waves = _traces(slope, places, _LENGTH)
    heights = waves[:, _LENGTH // 2]
    flanks = waves[:, [_LENGTH // 2 - _FLANK, _LENGTH // 2 + _FLANK]].mean(axis=1)
    tall = flanks * heights < _MOST_FLANK_SHARE * heights**2
    order = np.flatnonzero(tall)[np.lexsort((-np.abs(heights[tall]), following[tall]))]
    tallest = order[np.unique(following[order], return_index=True)[1]]
    return places[tallest], heights[tallest], following[tallest]


def _traces(slope: Slope, places: Indexes, length: int) -> Floats:
    """Return the ECG around each place, above the line between the window's ends."""
    rows = slope.windows(places, length)
    return np.cumsum(rows - rows.mean(axis=1, keepdims=True), axis=1, dtype=np.float64)

"""Wide ventricular beats, which are tall in the trace but nearly as faint as T waves in the QRS band."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.ecg.beat_kernels import match_shape, running_quantile
from cardiorec.ecg.envelope import Envelope
from cardiorec.ecg.shapes import ALIGNMENT_REACH, unit_rows
from cardiorec.ecg.slope import RATE_HZ, Slope

# Wide ventricular beats: tall in the trace, but as faint as T waves in the QRS band. Tuned on MIT-BIH.
_EARLIEST_S = 0.28  # after a beat; sooner, a wave is its T wave
_LEAST_PAUSE_S = 0.3  # before the next beat
_WIDE_LENGTH = 32  # steps (256 ms) that hold a wide complex
_LEAST_HEIGHT_SHARE = 0.3  # of the peak-to-peak size of the beat before
_FLANK = 9  # steps (72 ms) from the tip
_MOST_FLANK_SHARE = 0.33  # of the tip: a wave that is still higher at its flanks is no QRS complex
_T_DELAY = 32  # steps from the tip to the middle of its T wave
_T_LENGTH = 36  # steps searched for that T wave
_LEAST_T_SHARE = 0.16  # of the complex's height
_LONGEST_PR_S = 0.28  # nearer to the next beat, a wave is its P wave
_LEAST_LIKENESS = 0.9  # the correlation between two beats of one shape
_COUPLING_SPREAD_S = 0.06  # between successive coupling intervals in bigeminy
_FEWEST_IN_BIGEMINY = 4  # wide beats
_BIGEMINY_REACH = 4  # waves on either side that must be wide beats too
_EXCEPTIONS_SHARE = 0.25  # of those, that need not be
_RHYTHM_REACH = 5  # intervals on either side that give the usual one
_LONG_INTERVAL = 1.4  # times the usual interval: a beat may be missing
_MOST_ECHO_SHARE = 0.4  # of the wave's height, at the same delay after earlier beats
_LEAST_CONTRAST = 3.0  # times the background
_FAINT_SHARE = 0.7  # of the envelope of the beat before: this beat may be ventricular
_COUPLET_LIKENESS = 0.97  # the correlation between the two beats of a couplet
_COUPLET_SPREAD = 0.3  # the share by which their sizes may differ


def wide_in_bigeminy(slope: Slope, envelope: Envelope, beats: Indexes) -> Indexes:
    """Return the places of tall waves between the beats that have an opposite T wave, and recur alike."""
    places, heights, following = _tall_waves(slope, envelope, beats, np.ones(len(beats) - 1, np.bool_))
    if len(places) < _FEWEST_IN_BIGEMINY:
        return beats[:0]
    t_waves = np.cumsum(slope.windows(places + _T_DELAY, _T_LENGTH), axis=1) / heights[:, None]
    t_peaks = places + _T_DELAY - _T_LENGTH // 2 + t_waves.argmin(axis=1)
    has_t_wave = (np.minimum(t_waves[:, 0], t_waves[:, -1]) - t_waves.min(axis=1) > _LEAST_T_SHARE) & (
        beats[following] - t_peaks > _LONGEST_PR_S * RATE_HZ
    )
    rows = unit_rows(slope.windows(places, _WIDE_LENGTH))
    recurs = (np.einsum("ik,ik->i", rows[1:], rows[:-1]) > _LEAST_LIKENESS) & (
        np.abs(np.diff(places - beats[following - 1])) < _COUPLING_SPREAD_S * RATE_HZ
    )
    found = has_t_wave & (np.append(recurs, False) | np.append(False, recurs))
    return np.asarray(places[found & (running_quantile(found, _BIGEMINY_REACH, _EXCEPTIONS_SHARE) > 0)])


def wide_in_pauses(slope: Slope, envelope: Envelope, beats: Indexes) -> Indexes:
    """Return the places of tall waves where a beat is missing, unless the beats before have them too."""
    intervals = np.diff(beats)
    is_long = intervals > _LONG_INTERVAL * running_quantile(intervals, _RHYTHM_REACH)
    places, heights, following = _tall_waves(slope, envelope, beats, is_long)
    if not len(places):
        return places
    delays = places - beats[following - 1]
    # After an ectopic beat, the wave would be that beat's T wave.
    last, before = (unit_rows(slope.windows(beats[following - back], _WIDE_LENGTH)) for back in (1, 2))
    found = (following > 2) & (np.einsum("ik,ik->i", last, before) > _LEAST_LIKENESS)
    found &= envelope.contrast(places) > _LEAST_CONTRAST
    for back in (2, 3):
        earlier = np.maximum(following - back, 0)
        echoes = _traces(slope, np.minimum(beats[earlier] + delays, places), _WIDE_LENGTH)[
            :, _WIDE_LENGTH // 2
        ]
        is_comparable = delays < intervals[earlier] - _WIDE_LENGTH // 2
        found &= ~is_comparable | (echoes * heights < _MOST_ECHO_SHARE * heights**2)
    return np.asarray(places[found])


def wide_in_couplets(slope: Slope, envelope: Envelope, beats: Indexes) -> Indexes:
    """Return the places of tall waves that have the shape of the faint beat after them."""
    heights = envelope.values[beats]
    places, _, following = _tall_waves(slope, envelope, beats, heights[1:] < _FAINT_SHARE * heights[:-1])
    shapes = slope.windows(places, _WIDE_LENGTH // 2)
    _, likeness, gains = match_shape(slope.values, beats[following], shapes, ALIGNMENT_REACH)
    is_couplet = (likeness > _COUPLET_LIKENESS) & (np.abs(gains - 1) < _COUPLET_SPREAD)
    return np.asarray(places[is_couplet & (envelope.contrast(places) > _LEAST_CONTRAST)])


def _tall_waves(
    slope: Slope, envelope: Envelope, beats: Indexes, searched: Mask
) -> tuple[Indexes, Floats, Indexes]:
    """Return the tip, signed height and following beat of the tallest wave in each searched interval."""
    maxima = envelope.waves[slice(*np.searchsorted(envelope.waves, [beats[0] + 1, beats[-1]]))]
    following = np.searchsorted(beats, maxima)
    is_clear = (
        searched[following - 1]
        & (maxima - beats[following - 1] >= _EARLIEST_S * RATE_HZ)
        & (beats[following] - maxima >= _LEAST_PAUSE_S * RATE_HZ)
    )
    maxima, following = maxima[is_clear], following[is_clear]
    sizes = np.abs(_traces(slope, maxima, _WIDE_LENGTH))
    tips = sizes.argmax(axis=1)
    swings = np.ptp(_traces(slope, beats[following - 1], _WIDE_LENGTH // 2), axis=1)
    is_large = sizes[np.arange(len(tips)), tips] > _LEAST_HEIGHT_SHARE * swings
    places, following = (maxima + tips - _WIDE_LENGTH // 2)[is_large], following[is_large]
    waves = _traces(slope, places, _WIDE_LENGTH)
    heights = waves[:, _WIDE_LENGTH // 2]
    flanks = waves[:, [_WIDE_LENGTH // 2 - _FLANK, _WIDE_LENGTH // 2 + _FLANK]].mean(axis=1)
    tall = flanks * heights < _MOST_FLANK_SHARE * heights**2
    order = np.flatnonzero(tall)[np.lexsort((-np.abs(heights[tall]), following[tall]))]
    tallest = order[np.unique(following[order], return_index=True)[1]]
    return places[tallest], heights[tallest], following[tallest]


def _traces(slope: Slope, places: Indexes, length: int) -> Floats:
    """Return the ECG around each place, above the line between the window's ends."""
    rows = slope.windows(places, length)
    return np.cumsum(rows - rows.mean(axis=1, keepdims=True), axis=1, dtype=np.float64)

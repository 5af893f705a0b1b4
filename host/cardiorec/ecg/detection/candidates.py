"""Detectors, which propose peaks that may be beats, with the evidence for each in natural log odds."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.native import Singles
from cardiorec.ecg.detection.slope import (
    ALIGNMENT_REACH,
    PADDING,
    RATE_HZ,
    ROUNDING_LEVEL,
    SEGMENT,
    Slope,
    autocorrelate,
    band_envelope,
    find_local_maxima,
    match_shape,
    matched_filter,
    running_quantile,
    unit_rows,
)

CELL = 64  # steps, about half a second: the grid on which signal and noise levels are kept
ANY_SHAPE = -1  # marks a candidate that no matched filter found
_MAXIMUM_REACH = 6  # steps (48 ms, half a QRS) on either side that a local maximum must top
_QUANTILE_STRIDE = 4  # every fourth step is enough for a noise level


@dataclass(frozen=True, eq=False)
class Candidates:
    places: Indexes
    evidence: Floats
    shapes: Indexes  # the shape whose filter found each one, or ANY_SHAPE

    @classmethod
    def found(cls, places: Indexes, evidence: Floats, shape: int = ANY_SHAPE) -> "Candidates":
        return cls(places, evidence, np.full(len(places), shape))

    def take(self, chosen: Indexes) -> "Candidates":
        return Candidates(self.places[chosen], self.evidence[chosen], self.shapes[chosen])


def to_cells(places: Indexes | Floats, values: Floats, cell_count: int) -> Floats:
    return np.asarray(np.interp((np.arange(cell_count) + 0.5) * CELL, places, values))


def inside(places: Indexes, slope: Slope) -> Indexes:
    return places[np.searchsorted(places, PADDING) : np.searchsorted(places, slope.stop)]


def cell_quantile(cells: Singles, share: float, slope: Slope) -> Floats:
    """Return a quantile of each row's sizes. Cells in the padding take the value of the nearest whole one."""
    sizes = np.sort(np.abs(cells[:, ::_QUANTILE_STRIDE]), axis=1)
    quantiles = sizes[:, round(share * (sizes.shape[1] - 1))].astype(np.float64)
    first, last = PADDING // CELL, max(slope.stop // CELL - 1, PADDING // CELL)
    quantiles[:first], quantiles[last:] = quantiles[first], quantiles[last]
    return quantiles


def smooth(values: Floats, reach: int) -> Floats:
    padded = np.concatenate([np.full(reach, values[0]), values, np.full(reach, values[-1])])
    return np.convolve(padded, np.full(2 * reach + 1, 1 / (2 * reach + 1)), "valid")


# Detector 1: the envelope of the QRS band, which sees any shape that is clear of noise. Tuned on MIT-BIH.
_BAND_HZ = (8, 28)  # above most of P, T and motion, and below most muscle noise
_BAND_TAPS = 25  # 200 ms
_BEAT_SPAN = 256  # steps (2 s) that hold a beat even at 30 bpm
_TALLEST_REACH = 3  # such spans on either side, whose tallest maxima give the first beat level
_BACKGROUND_SHARE = 0.47  # the quantile of a cell's envelope that is its background
_BACKGROUND_REACH = 1  # cells on either side over which that is smoothed
_RIVAL_SHARE = 0.6  # the quantile of the maxima between beats that a beat must stand above
_RIVAL_REACH = 4  # cells on either side for that quantile
_LEVEL_REACH = 5  # beats on either side whose median height is the beat level
_FAINTEST_MAXIMUM = 0.04  # of the tallest nearby; fainter maxima are ignored
_WITHIN_QRS = 19  # steps (150 ms) from a beat in which a maximum is part of that beat

# A maximum has even odds of being a beat at the root sum of squares of these terms. In the first search:
_FIRST_LEVEL_SHARE = 0.3  # of the beat level
_FIRST_BACKGROUNDS = 4.2  # times the background
_FIRST_HIGHEST_SHARE = 0.7  # of the beat level: the cap on that background term
# In later searches:
_LEVEL_SHARE = 0.12  # of the beat level
_BACKGROUNDS = 2.5  # times the background
_RIVALS = 1.7  # times the maxima between beats

_FIRST_EVIDENCE_PER_LOG_HEIGHT = 4.0  # log odds for each e-fold of height, in the first search
_EVIDENCE_PER_LOG_HEIGHT = 5.0  # the same, in later searches
_UNAMBIGUOUS_EVIDENCE = 3.0  # beyond this it grows twice as fast, so that rhythm cannot outweigh it
MOST_EVIDENCE = 9.0  # the cap, which a certain beat is given

# Detector 2: fast runs of one shape, as in ventricular tachycardia. Tuned on MIT-BIH.
_RUN_MAXIMUM_REACH = 22  # steps on either side in which a member of a run is the tallest
_RUN_LENGTH = 32  # steps (256 ms) compared between neighbours
_RUN_LONGEST_S = 0.5  # the longest interval in a run: 120 bpm
_RUN_LEAST_SHARE = 0.2  # of the beat level
_RUN_LIKENESS = 0.93  # the least correlation between neighbours


class Envelope:
    """The strength of the QRS band, its local maxima, and the level of the background in each cell."""

    def __init__(self, slope: Slope) -> None:
        self.values = band_envelope(slope.values, *_band_taps())
        cells = self.values.reshape(-1, CELL)
        self.background = (
            smooth(cell_quantile(cells, _BACKGROUND_SHARE, slope), _BACKGROUND_REACH) + ROUNDING_LEVEL
        )
        maxima = inside(find_local_maxima(self.values, _MAXIMUM_REACH), slope)
        heights = self.values[maxima].astype(np.float64)
        spans = maxima // _BEAT_SPAN
        tallest = _tallest_in_cells(spans, heights, slope.stop // _BEAT_SPAN + 1)
        level = running_quantile(tallest, _TALLEST_REACH)[spans]
        kept = heights > np.maximum(_FAINTEST_MAXIMUM * level, ROUNDING_LEVEL)
        self._maxima, self._heights, self._level = maxima[kept], heights[kept], level[kept]
        self._cells = self._maxima // CELL

    def contrast(self, places: Indexes) -> Floats:
        return self.values[places] / self.background[places // CELL]

    def lone_maxima(self, least_height: float, reach: int) -> Indexes:
        """Return the tall maxima that have no taller one within reach."""
        return lone_among(self.values, self._maxima[self._heights > least_height], reach)

    def maxima_between(self, beats: Indexes, clearance: int, least_share: float) -> tuple[Indexes, Indexes]:
        """Return the maxima above a share of the fainter beat around them, and their intervals."""
        maxima = self._maxima[slice(*np.searchsorted(self._maxima, beats[[0, -1]]))]
        before = np.searchsorted(beats, maxima, "right") - 1
        heights = self.values[beats]
        kept = (np.minimum(maxima - beats[before], beats[before + 1] - maxima) >= clearance) & (
            self.values[maxima] > least_share * np.minimum(heights[1:], heights[:-1])[before]
        )
        return maxima[kept], before[kept]

    @cached_property
    def waves(self) -> Indexes:
        """One maximum for each wave, however faint."""
        return self.lone_maxima(0, _WITHIN_QRS - 1)

    def first_candidates(self) -> Candidates:
        """Weigh the maxima before any beat is known, against the tallest ones nearby."""
        noise = np.minimum(
            _FIRST_BACKGROUNDS * self.background[self._cells], _FIRST_HIGHEST_SHARE * self._level
        )
        even = (_FIRST_LEVEL_SHARE * self._level) ** 2 + noise**2 + ROUNDING_LEVEL**2
        return Candidates.found(
            self._maxima, _FIRST_EVIDENCE_PER_LOG_HEIGHT / 2 * np.log(self._heights**2 / even)
        )

    def candidates(self, beats: Indexes) -> Candidates:
        """Weigh the maxima against these beats, and against their rivals: the maxima that are not beats."""
        nearest = beats[np.searchsorted((beats[1:] + beats[:-1]) // 2, self._maxima)]
        apart = np.abs(self._maxima - nearest) > _WITHIN_QRS
        rivals = _tallest_in_cells(self._cells, self._heights * apart, len(self.background))
        level = to_cells(beats, running_quantile(self.values[beats], _LEVEL_REACH), len(rivals))
        even = (
            (_LEVEL_SHARE * level) ** 2
            + (_BACKGROUNDS * self.background) ** 2
            + (_RIVALS * running_quantile(rivals, _RIVAL_REACH, _RIVAL_SHARE)) ** 2
        )
        evidence = _EVIDENCE_PER_LOG_HEIGHT / 2 * np.log(self._heights**2 / even[self._cells])
        return Candidates.found(
            self._maxima,
            np.minimum(evidence + np.maximum(evidence - _UNAMBIGUOUS_EVIDENCE, 0), MOST_EVIDENCE),
        )


def lone_among(values: Singles, maxima: Indexes, reach: int) -> Indexes:
    heights = values[maxima]
    beaten = np.zeros(len(maxima), np.bool_)
    for lag in range(1, reach // _MAXIMUM_REACH + 1):
        near, rising = maxima[lag:] - maxima[:-lag] <= reach, heights[lag:] > heights[:-lag]
        beaten[:-lag] |= near & rising
        beaten[lag:] |= near & ~rising
    return maxima[~beaten]


def repeating_candidates(slope: Slope, envelope: Envelope, beats: Indexes) -> Candidates:
    """Find fast runs of one shape. They fill the background, so that their height says nothing for them."""
    level = float(np.median(envelope.values[beats]))
    maxima = envelope.lone_maxima(_RUN_LEAST_SHARE * level, _RUN_MAXIMUM_REACH)
    steps = np.diff(maxima)
    pairs = np.flatnonzero(steps < _RUN_LONGEST_S * RATE_HZ)
    earlier = slope.windows(maxima[pairs], _RUN_LENGTH)
    _, likeness, _ = match_shape(slope.values, maxima[pairs + 1], earlier, ALIGNMENT_REACH)
    alike = np.zeros(len(steps), np.bool_)
    alike[pairs] = likeness > _RUN_LIKENESS
    middles = np.flatnonzero(alike[1:] & alike[:-1]) + 1
    members = np.unique(middles + np.arange(-1, 2)[:, None])
    return Candidates.found(maxima[members], np.full(len(members), MOST_EVIDENCE))


def _tallest_in_cells(cells: Indexes, heights: Floats, cell_count: int) -> Floats:
    tallest = np.zeros(cell_count)
    np.maximum.at(tallest, cells, heights)
    return tallest


@cache
def _band_taps() -> tuple[Singles, Singles]:
    """Return a band-pass and its quadrature pair."""
    frequency_hz = np.linspace(0, RATE_HZ / 2, 251)[1:-1]
    gain = 1 / (1 + (_BAND_HZ[0] / frequency_hz) ** 4) / (1 + (frequency_hz / _BAND_HZ[1]) ** 8)
    time_s = (np.arange(_BAND_TAPS) - _BAND_TAPS // 2) / RATE_HZ
    window = np.hanning(_BAND_TAPS + 2)[1:-1]
    taps = window * (gain * np.exp(2j * np.pi * frequency_hz * time_s[:, None])).sum(axis=1)
    taps -= window * taps.sum() / window.sum()  # a straight line gives nothing
    taps /= np.linalg.norm(taps)
    return taps.real.astype(np.float32), taps.imag.astype(np.float32)


# Detector 3: a filter matched to one of this person's shapes, which sees it deep in noise. Tuned on MIT-BIH.
SAME_SHAPE = 0.9  # the correlation from which a beat has a template's shape
_BEAT_DEVIATION = 0.15  # of the filter's output about 1 at a beat, without noise
_OTHER_DEVIATION = 0.22  # of its output about 0 elsewhere, without noise
_NOISE_MAXIMUM_FACTOR = 1.2  # local maxima of noise are this much larger than its deviation
_DEGREES_OF_FREEDOM = 6  # Student's t, since motion makes far more outliers than Gaussian noise
_HIGHEST_GAIN = 3.0  # times the template: anything larger is an artifact
_LEAST_OUTPUT = 0.35  # a smaller output is no candidate
_SHAPE_PRIOR = 0.5  # log odds for a shape that every nearby beat has
_SHARE_WEIGHT = 0.4  # log odds lost for each e-fold by which the shape is rarer
_LEAST_SHARE = 0.02  # added to its share, so that a shape not seen lately stays possible
_WHITE_SHARE = 0.003  # white noise added, so that the filter does not amplify an empty band
_NOISE_SHARE = 0.6  # the quantile of the output's size that measures noise
_NORMAL_QUANTILE = 0.84  # that quantile for unit normal noise
_NOISE_REACH = 2  # cells on either side over which noise is smoothed
_GAIN_REACH = 10  # beats on either side that give the shape's present size
_SHARE_REACH = 30  # beats on either side that give its present share


def shape_candidates(slope: Slope, shapes: list[Singles], beats: Indexes) -> list[Candidates]:
    """Weigh the maxima of each shape's matched filter, which is redesigned for the noise of every segment."""
    correlations = autocorrelate(slope.values, SEGMENT)
    correlations[1:-1] += (correlations[2:] + correlations[:-2]) / 2
    correlations[:, 0] += _WHITE_SHARE * correlations[:, 0] + ROUNDING_LEVEL**2
    found = []
    for number, shape in enumerate(shapes):
        _, likeness, gains = match_shape(slope.values, beats, shape, ALIGNMENT_REACH)
        if not (members := (likeness > SAME_SHAPE) & (gains < _HIGHEST_GAIN)).any():
            continue
        outputs = matched_filter(slope.values, shape, correlations, SEGMENT)
        cells = outputs.reshape(-1, CELL)
        gain = to_cells(beats[members], running_quantile(gains[members], _GAIN_REACH), len(cells))
        noise = smooth(cell_quantile(cells, _NOISE_SHARE, slope), _NOISE_REACH) / (_NORMAL_QUANTILE * gain)
        share = to_cells(beats, smooth(members.astype(np.float64), _SHARE_REACH), len(cells))

        maxima = inside(find_local_maxima(outputs, _MAXIMUM_REACH), slope)
        output = outputs[maxima] / gain[maxima // CELL]
        maxima, output = maxima[output > _LEAST_OUTPUT], output[output > _LEAST_OUTPUT]
        cell = maxima // CELL
        evidence = (
            _log_density(output - 1, _BEAT_DEVIATION**2 + noise[cell] ** 2)
            - _log_density(output, _OTHER_DEVIATION**2 + (_NOISE_MAXIMUM_FACTOR * noise[cell]) ** 2)
            + (_SHAPE_PRIOR + _SHARE_WEIGHT * np.log(share[cell] + _LEAST_SHARE))
        )
        found.append(Candidates.found(maxima, evidence, number))
    return found


def _log_density(error: Floats, variance: Floats) -> Floats:
    spread = np.log1p(error**2 / (_DEGREES_OF_FREEDOM * variance))
    return np.asarray(-(_DEGREES_OF_FREEDOM * spread + np.log(variance)) / 2)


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

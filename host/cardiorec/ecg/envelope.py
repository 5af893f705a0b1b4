"""Evidence from the envelope of the QRS band, which sees a beat of any shape when it is clear of noise."""

from functools import cache, cached_property

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.native import Singles
from cardiorec.ecg.beat_kernels import (
    band_envelope,
    find_local_maxima,
    match_shape,
    running_quantile,
)
from cardiorec.ecg.candidates import CELL, _MAXIMUM_REACH, Candidates, cell_quantile, inside, smooth, to_cells
from cardiorec.ecg.shapes import ALIGNMENT_REACH
from cardiorec.ecg.slope import RATE_HZ, ROUNDING_LEVEL, Slope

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
        tall = self._heights > least_height
        maxima, heights = self._maxima[tall], self._heights[tall]
        beaten = np.zeros(len(maxima), np.bool_)
        for lag in range(1, reach // _MAXIMUM_REACH + 1):
            near, rising = maxima[lag:] - maxima[:-lag] <= reach, heights[lag:] > heights[:-lag]
            beaten[:-lag] |= near & rising
            beaten[lag:] |= near & ~rising
        return maxima[~beaten]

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

"""Evidence from the envelope of the QRS band, which sees a beat of any shape when it is clear of noise."""

from functools import cache, cached_property

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.native import Singles
from cardiorec.ecg.beat_kernels import (
    band_envelope,
    find_crests,
    match_shape,
    running_quantile,
)
from cardiorec.ecg.candidates import CELL, CREST_REACH, Candidates, cell_quantile, inside, smooth, to_cells
from cardiorec.ecg.shapes import ALIGNMENT_REACH
from cardiorec.ecg.slope import RATE_HZ, ROUNDING_LEVEL, Slope

_BAND_HZ = (8, 28)
_BAND_TAPS = 25
_BEAT_SPAN, _TALLEST_REACH = 256, 3  # steps that hold a beat even at 30 a minute, and spans on either side
_BACKGROUND_SHARE, _BACKGROUND_REACH = 0.47, 1  # a quantile, and cells on either side
_RIVAL_SHARE, _RIVAL_REACH = 0.6, 4
_LEVEL_REACH = 5  # beats
_FAINTEST_CREST = 0.04  # of the tallest nearby
_WITHIN_QRS = 19  # steps from its middle

# The height at which a crest is as likely a beat as not comes from the level, background and rivals.
_FIRST_LEVEL_SHARE, _FIRST_BACKGROUNDS, _FIRST_HIGHEST_SHARE = 0.3, 4.2, 0.7
_LEVEL_SHARE, _BACKGROUNDS, _RIVALS = 0.12, 2.5, 1.7
_FIRST_EVIDENCE_PER_LOG_HEIGHT, _EVIDENCE_PER_LOG_HEIGHT = 4.0, 5.0
_PLAIN_EVIDENCE = 3.0  # beyond this it grows twice as fast, so that no rhythm outweighs a plain beat
MOST_EVIDENCE = 9.0

_RUN_CREST_REACH, _RUN_LENGTH = 22, 32  # steps
_RUN_LONGEST_S = 0.5
_RUN_LEAST_SHARE, _RUN_LIKENESS = 0.2, 0.93


class Envelope:
    """The strength of the QRS band, its crests, and the level of the background in each cell."""

    def __init__(self, slope: Slope) -> None:
        self.values = band_envelope(slope.values, *_band_taps())
        cells = self.values.reshape(-1, CELL)
        self.background = (
            smooth(cell_quantile(cells, _BACKGROUND_SHARE, slope), _BACKGROUND_REACH) + ROUNDING_LEVEL
        )
        crests = inside(find_crests(self.values, CREST_REACH), slope)
        heights = self.values[crests].astype(np.float64)
        spans = crests // _BEAT_SPAN
        tallest = _cell_maxima(spans, heights, slope.stop // _BEAT_SPAN + 1)
        level = running_quantile(tallest, _TALLEST_REACH)[spans]
        kept = heights > np.maximum(_FAINTEST_CREST * level, ROUNDING_LEVEL)
        self._crests, self._heights, self._level = crests[kept], heights[kept], level[kept]
        self._cells = self._crests // CELL

    def contrast(self, places: Indexes) -> Floats:
        return self.values[places] / self.background[places // CELL]

    def lone_crests(self, least_height: float, reach: int) -> Indexes:
        """Return the tall crests that have no taller one within reach."""
        tall = self._heights > least_height
        crests, heights = self._crests[tall], self._heights[tall]
        beaten = np.zeros(len(crests), np.bool_)
        for lag in range(1, reach // CREST_REACH + 1):
            near, rising = crests[lag:] - crests[:-lag] <= reach, heights[lag:] > heights[:-lag]
            beaten[:-lag] |= near & rising
            beaten[lag:] |= near & ~rising
        return crests[~beaten]

    @cached_property
    def waves(self) -> Indexes:
        """One crest for each wave, however faint."""
        return self.lone_crests(0, _WITHIN_QRS - 1)

    def first_candidates(self) -> Candidates:
        """Weigh the crests before any beat is known, against the tallest ones nearby."""
        noise = np.minimum(
            _FIRST_BACKGROUNDS * self.background[self._cells], _FIRST_HIGHEST_SHARE * self._level
        )
        even = (_FIRST_LEVEL_SHARE * self._level) ** 2 + noise**2 + ROUNDING_LEVEL**2
        return Candidates.found(
            self._crests, _FIRST_EVIDENCE_PER_LOG_HEIGHT / 2 * np.log(self._heights**2 / even)
        )

    def candidates(self, beats: Indexes) -> Candidates:
        """Weigh the crests against these beats, and against their rivals: the crests that are not beats."""
        nearest = beats[np.searchsorted((beats[1:] + beats[:-1]) // 2, self._crests)]
        apart = np.abs(self._crests - nearest) > _WITHIN_QRS
        rivals = _cell_maxima(self._cells, self._heights * apart, len(self.background))
        level = to_cells(beats, running_quantile(self.values[beats], _LEVEL_REACH), len(rivals))
        even = (
            (_LEVEL_SHARE * level) ** 2
            + (_BACKGROUNDS * self.background) ** 2
            + (_RIVALS * running_quantile(rivals, _RIVAL_REACH, _RIVAL_SHARE)) ** 2
        )
        evidence = _EVIDENCE_PER_LOG_HEIGHT / 2 * np.log(self._heights**2 / even[self._cells])
        return Candidates.found(
            self._crests, np.minimum(evidence + np.maximum(evidence - _PLAIN_EVIDENCE, 0), MOST_EVIDENCE)
        )


def repeating_candidates(slope: Slope, envelope: Envelope, beats: Indexes) -> Candidates:
    """Find fast runs of one shape. They fill the background, so that their height says nothing for them."""
    level = float(np.median(envelope.values[beats]))
    crests = envelope.lone_crests(_RUN_LEAST_SHARE * level, _RUN_CREST_REACH)
    steps = np.diff(crests)
    pairs = np.flatnonzero(steps < _RUN_LONGEST_S * RATE_HZ)
    earlier = slope.windows(crests[pairs], _RUN_LENGTH)
    _, likeness, _ = match_shape(slope.values, crests[pairs + 1], earlier, ALIGNMENT_REACH)
    alike = np.zeros(len(steps), np.bool_)
    alike[pairs] = likeness > _RUN_LIKENESS
    middles = np.flatnonzero(alike[1:] & alike[:-1]) + 1
    members = np.unique(middles + np.arange(-1, 2)[:, None])
    return Candidates.found(crests[members], np.full(len(members), MOST_EVIDENCE))


def _cell_maxima(cells: Indexes, heights: Floats, cell_count: int) -> Floats:
    maxima = np.zeros(cell_count)
    np.maximum.at(maxima, cells, heights)
    return maxima


@cache
def _band_taps() -> tuple[Singles, Singles]:
    """Return a band-pass and its quadrature twin."""
    frequency_hz = np.linspace(0, RATE_HZ / 2, 251)[1:-1]
    gain = 1 / (1 + (_BAND_HZ[0] / frequency_hz) ** 4) / (1 + (frequency_hz / _BAND_HZ[1]) ** 8)
    time_s = (np.arange(_BAND_TAPS) - _BAND_TAPS // 2) / RATE_HZ
    window = np.hanning(_BAND_TAPS + 2)[1:-1]
    taps = window * (gain * np.exp(2j * np.pi * frequency_hz * time_s[:, None])).sum(axis=1)
    taps -= window * taps.sum() / window.sum()  # a straight line gives nothing
    taps /= np.linalg.norm(taps)
    return taps.real.astype(np.float32), taps.imag.astype(np.float32)

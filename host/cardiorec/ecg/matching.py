"""Evidence from a filter matched to one of this person's shapes, which sees it deep inside noise."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.native import Singles
from cardiorec.ecg.beat_kernels import (
    autocorrelate,
    find_crests,
    match_shape,
    matched_filter,
    running_quantile,
)
from cardiorec.ecg.candidates import CELL, CREST_REACH, Candidates, cell_quantile, inside, smooth, to_cells
from cardiorec.ecg.shapes import ALIGNMENT_REACH
from cardiorec.ecg.slope import ROUNDING_LEVEL, SEGMENT, Slope

SAME_SHAPE = 0.9  # correlation

# A matched filter answers 1 to a beat and 0 to the rest, with these deviations even when there is no noise.
_BEAT_DEVIATION, _OTHER_DEVIATION = 0.15, 0.22
_NOISE_CREST_FACTOR = 1.2
_DEGREES_OF_FREEDOM = 6  # Student's t, since motion makes far more outliers than Gaussian noise
_HIGHEST_GAIN = 3.0  # a larger likeness of the shape is an artifact's
_LEAST_ANSWER = 0.35
_SHAPE_PRIOR, _SHARE_WEIGHT, _LEAST_SHARE = 0.5, 0.4, 0.02
_WHITE_SHARE = 0.003  # added to the noise, so that the filter does not lean on an empty band
_NOISE_SHARE, _NORMAL_QUANTILE = 0.6, 0.84  # a quantile of the size, and its value for unit normal noise
_NOISE_REACH = 2  # cells
_GAIN_REACH, _SHARE_REACH = 10, 30  # beats


def shape_candidates(slope: Slope, shapes: list[Singles], beats: Indexes) -> list[Candidates]:
    """Weigh the crests of each shape's matched filter, which is redesigned for the noise of every segment."""
    correlations = autocorrelate(slope.values, SEGMENT)
    correlations[1:-1] += (correlations[2:] + correlations[:-2]) / 2
    correlations[:, 0] += _WHITE_SHARE * correlations[:, 0] + ROUNDING_LEVEL**2
    found = []
    for number, shape in enumerate(shapes):
        _, likeness, gains = match_shape(slope.values, beats, shape, ALIGNMENT_REACH)
        if not (members := (likeness > SAME_SHAPE) & (gains < _HIGHEST_GAIN)).any():
            continue
        answers = matched_filter(slope.values, shape, correlations, SEGMENT)
        cells = answers.reshape(-1, CELL)
        gain = to_cells(beats[members], running_quantile(gains[members], _GAIN_REACH), len(cells))
        noise = smooth(cell_quantile(cells, _NOISE_SHARE, slope), _NOISE_REACH) / (_NORMAL_QUANTILE * gain)
        share = to_cells(beats, smooth(members.astype(np.float64), _SHARE_REACH), len(cells))

        crests = inside(find_crests(answers, CREST_REACH), slope)
        answer = answers[crests] / gain[crests // CELL]
        crests, answer = crests[answer > _LEAST_ANSWER], answer[answer > _LEAST_ANSWER]
        cell = crests // CELL
        evidence = (
            _log_density(answer - 1, _BEAT_DEVIATION**2 + noise[cell] ** 2)
            - _log_density(answer, _OTHER_DEVIATION**2 + (_NOISE_CREST_FACTOR * noise[cell]) ** 2)
            + (_SHAPE_PRIOR + _SHARE_WEIGHT * np.log(share[cell] + _LEAST_SHARE))
        )
        found.append(Candidates.found(crests, evidence, number))
    return found


def _log_density(error: Floats, variance: Floats) -> Floats:
    spread = np.log1p(error**2 / (_DEGREES_OF_FREEDOM * variance))
    return np.asarray(-(_DEGREES_OF_FREEDOM * spread + np.log(variance)) / 2)

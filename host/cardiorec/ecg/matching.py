"""Evidence from a filter matched to one of this person's shapes, which sees it deep inside noise."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.native import Singles
from cardiorec.ecg.beat_kernels import (
    autocorrelate,
    find_local_maxima,
    match_shape,
    matched_filter,
    running_quantile,
)
from cardiorec.ecg.candidates import CELL, _MAXIMUM_REACH, Candidates, cell_quantile, inside, smooth, to_cells
from cardiorec.ecg.shapes import ALIGNMENT_REACH
from cardiorec.ecg.slope import ROUNDING_LEVEL, SEGMENT, Slope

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

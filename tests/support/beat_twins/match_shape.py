"""The twin of the learning of shapes in match_shape.c."""

import numpy as np

from beat_twins.block import (
    tuned,
)
from cardiorec.ecg.detection.slope import match_shape, unit_rows

C = tuned("match_shape.c")


def common_shapes(slope, places, *, length, alike, most, least_beats):
    shapes = []
    while len(shapes) < most and len(places) >= max(least_beats, 1):
        sample = unit_rows(slope.windows(_spread(places, C.SEED_BEATS), length))
        neighbours = np.einsum("ik,jk->ij", sample, sample) > alike
        seed = sample[neighbours[neighbours.sum(axis=1).argmax()]].sum(axis=0)
        shifts, correlations, _ = match_shape(slope.values, places, seed, C.ALIGNMENT_STEPS)
        members = correlations > alike
        if members.sum() < max(least_beats, 1):
            break
        shapes.append(
            slope.windows(_spread((places + shifts)[members], C.AVERAGED_BEATS), length).mean(axis=0)
        )
        places = places[~members]
    return shapes


def _spread(places, most):
    return places[:: len(places) // most + 1 | 1]

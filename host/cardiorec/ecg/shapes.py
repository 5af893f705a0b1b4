"""Learning the commonest QRS shapes of a run of beats."""

import numpy as np

from cardiorec.core.arrays import Indexes
from cardiorec.core.native import Singles
from cardiorec.ecg.beat_kernels import match_shape
from cardiorec.ecg.slope import Slope

# Learning the commonest QRS shapes (templates). Tuned on MIT-BIH.
ALIGNMENT_REACH = 4  # steps that a template may slide either way
_SEED_BEATS = 48  # compared pair by pair to find a first template
_AVERAGED_BEATS = 128  # more would not make a template cleaner


def common_shapes(
    slope: Slope, places: Indexes, *, length: int, alike: float, most: int, least_beats: float
) -> list[Singles]:
    """Return averages of beats that correlate above `alike`, the commonest first."""
    shapes: list[Singles] = []
    while len(shapes) < most and len(places) >= max(least_beats, 1):
        sample = unit_rows(slope.windows(_spread(places, _SEED_BEATS), length))
        neighbours = np.einsum("ik,jk->ij", sample, sample) > alike
        seed = sample[neighbours[neighbours.sum(axis=1).argmax()]].sum(axis=0)
        shifts, correlations, _ = match_shape(slope.values, places, seed, ALIGNMENT_REACH)
        members = correlations > alike
        if members.sum() < max(least_beats, 1):
            break
        shapes.append(
            slope.windows(_spread((places + shifts)[members], _AVERAGED_BEATS), length).mean(axis=0)
        )
        places = places[~members]
    return shapes


def unit_rows(rows: Singles) -> Singles:
    lengths = np.sqrt(np.einsum("ik,ik->i", rows, rows))
    return np.asarray(rows / (lengths[:, None] + np.finfo(np.float32).tiny))


def _spread(places: Indexes, most: int) -> Indexes:
    """Pick evenly, with an odd stride so that bigeminy shows both of its shapes."""
    return places[:: (len(places) // most + 1) | 1]

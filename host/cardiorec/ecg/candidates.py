"""Peaks that may be beats, with the evidence for each in natural log odds, and the grid of their levels."""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.native import Singles
from cardiorec.ecg.slope import PADDING, Slope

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

"""The Weibull law F = 1 − exp(−λ·r^α) of the reduced radii, fitted in the paper's two ways."""

import math
from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.core.errors import NotMeasurableError
from cardiorec.pressure.options import WeibullFit

_QUARTILES = np.array([0.25, 0.5, 0.75])
_LEAST_LOG_SPREAD = 1e-6


@dataclass(frozen=True)
class Weibull:
    """Kept as a shape α and a scale λ^(−1/α), because λ itself overflows in large or small units."""

    shape: float
    scale: float

    @property
    def log_rate(self) -> float:
        """The paper's ln λ."""
        return -self.shape * math.log(self.scale)

    def radius(self, tail: float) -> float:
        """The radius beyond which the share `tail` lies."""
        return float(self.scale * (-math.log(tail)) ** (1 / self.shape))

    def share_beyond(self, radii: Floats) -> Floats:
        return np.exp(-((radii / self.scale) ** self.shape))


def fit_weibull(radii: Floats, fit: WeibullFit) -> Weibull:
    """Radii of zero, which whole-number readings give at the centre, have no logarithm and are left out."""
    radii = np.sort(radii[radii > 0])
    quartiles = np.log(np.quantile(radii, _QUARTILES))
    if quartiles[2] - quartiles[0] < _LEAST_LOG_SPREAD:
        raise NotMeasurableError("most points are equally far from the centre")
    if fit == "quartiles":
        logs, levels = quartiles, _linearised(_QUARTILES)
        shape = (levels[2] - levels[0]) / (logs[2] - logs[0])
    else:
        # Middle ranks, because the last step of the empirical F is 1, where ln(−ln(1 − F)) is infinite.
        logs, levels = np.log(radii), _linearised(np.arange(0.5, len(radii), dtype=np.float64) / len(radii))
        offsets = logs - logs.mean()
        shape = offsets @ levels / (offsets @ offsets)
    return Weibull(float(shape), math.exp(logs.mean() - levels.mean() / shape))


def _linearised(shares: Floats) -> Floats:
    return np.log(-np.log1p(-shares))

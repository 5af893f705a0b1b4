"""The tilt and axis ratio of a cloud, from a sector that sweeps around its centre."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Mask
from cardiorec.core.errors import NotMeasurableError

_SECTORS = 360
_DIRECTIONS = np.radians(np.arange(_SECTORS, dtype=np.float64))
_BATCH_CELLS = 1 << 21
_SLACK = 1e-9  # keeps a point that is exactly on a sector's side outside it, on both sides alike
_MOST_AXIS_RATIO = 10.0  # with empty sectors c can pass a₀, which would give a negative radius


@dataclass(frozen=True)
class Shape:
    """The contour a₀ + c·cos 2(φ − φ₀), apart from its size."""

    tilt: float  # φ₀, in radians from −π/2 to π/2
    axis_ratio: float  # ε = (a₀ + c)/(a₀ − c)

    @classmethod
    def of_harmonics(cls, a0: float, a2: float, b2: float) -> "Shape":
        """The paper's ½·arccos(a₂/c) loses the tilt's sign, which atan2 keeps."""
        c = math.hypot(a2, b2)
        return cls(math.atan2(b2, a2) / 2, (a0 + c) / max(a0 - c, (a0 + c) / _MOST_AXIS_RATIO))

    def reach(self, angles: Floats) -> Floats:
        """The contour's radius in these directions, as a share of its longest."""
        swing = (self.axis_ratio - 1) / (2 * self.axis_ratio)
        return 1 - swing + swing * np.cos(2 * (angles - self.tilt))


def shape_from_quantiles(radii: Floats, angles: Floats, half_width: float, quantile: float) -> Shape:
    """The paper's first way. An empty sector takes its value from the nearest ones on both sides."""
    order = np.argsort(radii)
    radii = radii[order]
    levels = []
    for inside in _members(angles[order], half_width):
        ranks = np.cumsum(inside, axis=1)
        place = quantile * (ranks[:, -1:] - 1)
        below, above = (radii[np.argmax(ranks > rank, axis=1)] for rank in (np.floor(place), np.ceil(place)))
        levels.append(np.where(ranks[:, -1] > 0, below + (place[:, 0] % 1) * (above - below), np.nan))
    curve = np.concatenate(levels)
    filled = np.isfinite(curve)
    return _second_harmonic(np.interp(_DIRECTIONS, _DIRECTIONS[filled], curve[filled], period=2 * np.pi))


def shape_from_ratio(radii: Floats, angles: Floats, half_width: float, moment: int) -> Shape:
    """The paper's second way. Directions with nothing across them are passed over."""
    along = _moments(radii, angles, half_width, moment).reshape(2, -1).sum(axis=0)
    across = np.roll(along, _SECTORS // 4)
    ratios = np.divide(along, across, out=np.zeros_like(along), where=across > 0)
    if ratios.max() < 1:
        raise NotMeasurableError("no sector has points both along and across it")
    best = np.flatnonzero(ratios >= ratios.max() * (1 - _SLACK))
    # The ratio is a step function, so take the best direction that is nearest to the middle of them all.
    middle = np.exp(2j * _DIRECTIONS[best]).sum()
    tilt = _DIRECTIONS[best[np.argmax((np.exp(-2j * _DIRECTIONS[best]) * middle).real)]]
    axis_ratio = min(float(ratios.max() ** (1 / (moment + 2))), _MOST_AXIS_RATIO)
    return Shape(float(tilt - np.pi * (tilt > np.pi / 2)), axis_ratio)


def shape_from_moments(radii: Floats, angles: Floats, half_width: float, moment: int) -> Shape:
    """The paper's third way, which it prefers."""
    return _second_harmonic(_moments(radii, angles, half_width, moment) ** (1 / (moment + 2)))


def _moments(radii: Floats, angles: Floats, half_width: float, moment: int) -> Floats:
    weights = (radii / radii.max()) ** moment
    return np.concatenate([inside @ weights for inside in _members(angles, half_width)])


def _members(angles: Floats, half_width: float) -> Iterator[Mask]:
    """Yield, for batches of sectors, which points each one holds."""
    points = np.array([np.cos(angles), np.sin(angles)])
    axes = np.column_stack([np.cos(_DIRECTIONS), np.sin(_DIRECTIONS)])
    batch = max(1, _BATCH_CELLS // len(angles))
    for first in range(0, _SECTORS, batch):
        yield axes[first : first + batch] @ points > math.cos(half_width) + _SLACK


def _second_harmonic(curve: Floats) -> Shape:
    a2, b2 = (2 * float(np.mean(curve * wave(2 * _DIRECTIONS))) for wave in (np.cos, np.sin))
    return Shape.of_harmonics(float(curve.mean()), a2, b2)

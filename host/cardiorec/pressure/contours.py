"""The corridors and ellipses of Guryeva, Kotov and Esselevich, around a cloud of any two columns.

An ellipse takes its tilt and axis ratio from a sector that sweeps around the centre. Its size comes from
the Weibull law F = 1 − exp(−λ·r^α) of the reduced radii: the radii once the ellipse is stretched to a circle.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Mask, as_series
from cardiorec.core.errors import InputError, NotMeasurableError
from cardiorec.core.options import documents, one_of
from cardiorec.pressure.options import CONTOUR_TAIL, TAIL, ContourMethod, PressureOptions, WeibullFit

# Limits with no source named are this project's own choices, not the paper's.

_SECTORS = 360  # one for each degree
_DIRECTIONS = np.radians(np.arange(_SECTORS, dtype=np.float64))
_BATCH_CELLS = 1 << 21  # sectors times points at once, which bounds the memory
_SLACK = 1e-9  # keeps a point that is exactly on a sector's side outside it, on both sides alike
_MOST_AXIS_RATIO = 10.0  # with empty sectors c can pass a₀, which would give a negative radius


_QUARTILES = np.array([0.25, 0.5, 0.75])
_LEAST_LOG_SPREAD = 1e-6  # between the quartiles of the radii; less is rounding error


FEWEST_POINTS = 15  # fewer leave too many sectors empty

_OUTLINE_POINTS = 61  # one every 6°
_THINNEST = 1e-9  # ratio of the variances across and along a cloud that is a line


@dataclass(frozen=True)
class Shape:
    """The paper's curve a₀ + c·cos 2(φ − φ₀), or the true ellipse with its half-axes, apart from its size."""

    tilt: float  # φ₀, in radians from −π/2 to π/2
    axis_ratio: float  # ε = (a₀ + c)/(a₀ − c)
    is_true_ellipse: bool = False

    @classmethod
    def of_harmonics(cls, a0: float, a2: float, b2: float) -> Shape:
        """The paper's ½·arccos(a₂/c) loses the tilt's sign, which atan2 keeps."""
        c = math.hypot(a2, b2)
        return cls(math.atan2(b2, a2) / 2, (a0 + c) / max(a0 - c, (a0 + c) / _MOST_AXIS_RATIO))

    def reach(self, angles: Floats) -> Floats:
        """The contour's radius in these directions, as a share of its longest."""
        if self.is_true_ellipse:
            turned = angles - self.tilt
            radii: Floats = 1 / np.hypot(np.cos(turned), self.axis_ratio * np.sin(turned))
            return radii
        swing = (self.axis_ratio - 1) / (2 * self.axis_ratio)
        return 1 - swing + swing * np.cos(2 * (angles - self.tilt))


def sector_quantiles(radii: Floats, angles: Floats, half_width: float, quantile: float) -> Floats:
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
    return np.asarray(np.interp(_DIRECTIONS, _DIRECTIONS[filled], curve[filled], period=2 * np.pi))


def shape_from_ratio(moments: Floats, moment: int) -> Shape:
    """The paper's second way. Directions with nothing across them are passed over."""
    along = moments.reshape(2, -1).sum(axis=0)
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
        """Return the share of readings that is expected beyond each radius."""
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


@dataclass(frozen=True)
class Contour(ABC):
    """Closed curves around a cloud of points, from `fit_contour`. `tail` is the share left outside.

    Attributes
    ----------
    centre : tuple of float
        The means for a corridor, and the medians for an ellipse.
    tilt_deg : float
        Of the long axis, anticlockwise from the first column's, from −90 to 90.
    axis_ratio : float
        The long axis over the short one.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> heart_rate, diastolic = np.random.default_rng(0).normal([70, 80], [10, 6], (80, 2)).T
    >>> contour = cardiorec.pressure.fit_contour(heart_rate, diastolic)
    >>> np.round(contour.centre, -1).tolist()
    [70.0, 80.0]
    """

    centre: tuple[float, float]
    tilt_deg: float
    axis_ratio: float

    def outside(self, x: ArrayLike, y: ArrayLike, *, tail: float = CONTOUR_TAIL) -> Mask:
        """Tell which points lie outside the curve.

        Parameters
        ----------
        x, y : array_like
            The points, in the columns that were fitted.
        tail : float, default 0.01
            The share of the fitted distribution that the curve cuts off, up to 0.25.

        Returns
        -------
        ndarray of bool
            False for a point with NaN.

        Examples
        --------
        >>> import numpy as np, cardiorec
        >>> heart_rate, diastolic = np.random.default_rng(0).normal([70, 80], [10, 6], (80, 2)).T
        >>> contour = cardiorec.pressure.fit_contour(heart_rate, diastolic)
        >>> contour.outside([72, 72], [81, 130]).tolist()
        [False, True]
        """
        TAIL.require("tail", tail)
        return self._beyond(self._offsets(*_checked_pair(x, y)), tail)

    def outline(self, *, tail: float = CONTOUR_TAIL) -> tuple[Floats, Floats]:
        """Return points along the curve, to draw it.

        Parameters
        ----------
        tail : float, default 0.01
            The share of the fitted distribution that the curve cuts off, up to 0.25.

        Returns
        -------
        x, y : ndarray
            The last point repeats the first.

        Examples
        --------
        >>> import numpy as np, cardiorec
        >>> heart_rate, diastolic = np.random.default_rng(0).normal([70, 80], [10, 6], (80, 2)).T
        >>> contour = cardiorec.pressure.fit_contour(heart_rate, diastolic)
        >>> x, y = contour.outline(tail=0.05)
        >>> bool(x.min() < 70 < x.max())
        True
        """
        TAIL.require("tail", tail)
        points = self._outline(tail) + complex(*self.centre)
        return points.real, points.imag

    def _offsets(self, x: Floats, y: Floats) -> np.ndarray:
        return (x - self.centre[0]) + 1j * (y - self.centre[1])

    @abstractmethod
    def _beyond(self, offsets: np.ndarray, tail: float) -> Mask: ...

    @abstractmethod
    def _outline(self, tail: float) -> np.ndarray: ...


@dataclass(frozen=True)
class Corridor(Contour):
    """A rectangle that cuts the tail share off each of its four sides."""

    long_deviation: float

    def _beyond(self, offsets: np.ndarray, tail: float) -> Mask:
        turned, (along, across) = offsets / self._turn, self._half_sides(tail)
        beyond: Mask = (np.abs(turned.real) > along) | (np.abs(turned.imag) > across)
        return beyond

    def _outline(self, tail: float) -> np.ndarray:
        along, across = self._half_sides(tail)
        corners: np.ndarray = self._turn * (
            along * np.array([1, -1, -1, 1, 1]) + 1j * across * np.array([1, 1, -1, -1, 1])
        )
        return corners

    @property
    def _turn(self) -> complex:
        return complex(np.exp(1j * math.radians(self.tilt_deg)))

    def _half_sides(self, tail: float) -> tuple[float, float]:
        along = -NormalDist().inv_cdf(tail) * self.long_deviation
        return along, along / self.axis_ratio


@dataclass(frozen=True)
class Ellipse(Contour):
    """A true ellipse, or the paper's curve, which has a waist from an axis ratio of 3/2."""

    weibull: Weibull
    is_true_ellipse: bool
    # What the shape was fitted to: one for each degree, in long half-axes.
    sector_radii: Floats = field(compare=False, repr=False)

    def reduced_radii(self, x: Floats, y: Floats) -> Floats:
        """Return each point's distance from the centre, on the scale that makes the ellipse a circle."""
        return _reduced(self._offsets(x, y), self.shape)

    def _beyond(self, offsets: np.ndarray, tail: float) -> Mask:
        return _reduced(offsets, self.shape) > self.weibull.radius(tail)

    def _outline(self, tail: float) -> np.ndarray:
        angles = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS)
        return np.asarray(self.weibull.radius(tail) * self.shape.reach(angles) * np.exp(1j * angles))

    @property
    def shape(self) -> Shape:
        return Shape(math.radians(self.tilt_deg), self.axis_ratio, self.is_true_ellipse)


@documents(PressureOptions, method="")  # its own method has fewer choices
def fit_contour(
    x: ArrayLike,
    y: ArrayLike,
    *,
    method: ContourMethod = "moment-ellipse",
    quantile: float = PressureOptions.quantile,
    moment: int = PressureOptions.moment,
    half_width_deg: float = PressureOptions.half_width_deg,
    weibull: WeibullFit = PressureOptions.weibull,
    angle_step_deg: float = PressureOptions.angle_step_deg,
) -> Contour:
    """Fit one of the paper's contours to a cloud of points, as published.

    Unlike in the paper's formula, the tilt keeps its sign. Fewer than 15 points, or points on a line, raise
    a CardiorecError.

    Parameters
    ----------
    x, y : array_like
        Any two columns. Points with NaN are passed over.
    method : str, default 'moment-ellipse'
        'corridor' or 'tilted-corridor' for a rectangle. 'quantile-ellipse', 'ratio-ellipse' or
        'moment-ellipse' for the paper's three ways to its polar curve. 'true-ellipse' for the ellipse with
        the half-axes of the third way.
    {options}

    Returns
    -------
    Contour
        With `outside` to test points, and `outline` to draw it.

    References
    ----------
    Guryeva, Kotov and Esselevich, "Filters for selecting the measurements fit for analysis and diagnosis in
    a day's record of pressure and pulse", Keldysh Institute of Applied Mathematics, 2003 (in Russian).

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> heart_rate, diastolic = np.random.default_rng(0).normal([70, 80], [10, 6], (80, 2)).T
    >>> contour = cardiorec.pressure.fit_contour(heart_rate, diastolic)
    >>> contour.outside([150], [80]).tolist()
    [True]
    """
    one_of(*get_args(ContourMethod)).require("method", method)
    options = PressureOptions(
        quantile=quantile,
        moment=moment,
        half_width_deg=half_width_deg,
        weibull=weibull,
        angle_step_deg=angle_step_deg,
    )
    return contour_of(*_checked_pair(x, y), method, options)


def contour_of(x: Floats, y: Floats, method: ContourMethod, options: PressureOptions) -> Contour:
    """Return the corridor or ellipse around the points that have both values."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    if len(x) < FEWEST_POINTS:
        raise NotMeasurableError(f"a contour needs {FEWEST_POINTS} readings, and there are {len(x)}")
    covariance = np.cov(x, y)
    across, along = np.linalg.eigvalsh(covariance)
    if not np.ptp(x) or not np.ptp(y) or across <= _THINNEST * along:
        raise NotMeasurableError("the points lie on a line, so no contour goes around them")
    if method in ("corridor", "tilted-corridor"):
        step_deg = 90 if method == "corridor" else options.angle_step_deg
        return _corridor((float(x.mean()), float(y.mean())), covariance, step_deg)
    return _ellipse(x, y, method, options)


def projected_deviations(covariance: Floats, angles_deg: Floats) -> Floats:
    """The sample deviation of the cloud's projection on each direction."""
    axes = np.array([np.cos(np.radians(angles_deg)), np.sin(np.radians(angles_deg))])
    deviations: Floats = np.sqrt((axes * (covariance @ axes)).sum(axis=0))
    return deviations


def _corridor(centre: tuple[float, float], covariance: Floats, step_deg: float) -> Corridor:
    angles_deg = np.arange(0, 180, step_deg, dtype=np.float64)
    narrow_deg = float(angles_deg[projected_deviations(covariance, angles_deg).argmin()])
    narrow, wide = projected_deviations(covariance, np.array([narrow_deg, narrow_deg - 90])).tolist()
    return Corridor(centre, narrow_deg - 90, wide / narrow, wide)


def _ellipse(x: Floats, y: Floats, method: ContourMethod, options: PressureOptions) -> Ellipse:
    centre = float(np.median(x)), float(np.median(y))
    offsets = (x - centre[0]) + 1j * (y - centre[1])
    offsets = offsets[offsets != 0]  # the centre has no direction
    polar = np.abs(offsets), np.angle(offsets), math.radians(options.half_width_deg)
    if method == "quantile-ellipse":
        sectors = sector_quantiles(*polar, options.quantile)
        shape = _second_harmonic(sectors)
    else:
        moments = _moments(*polar, options.moment)
        sectors = moments ** (1 / (options.moment + 2))  # the paper's third way, which it prefers
        is_ratio = method == "ratio-ellipse"
        shape = shape_from_ratio(moments, options.moment) if is_ratio else _second_harmonic(sectors)
    sectors = sectors * shape.reach(_DIRECTIONS).mean() / sectors.mean()
    shape = replace(shape, is_true_ellipse=method == "true-ellipse")
    weibull = fit_weibull(_reduced(offsets, shape), options.weibull)
    tilt_deg = math.degrees(shape.tilt)
    return Ellipse(centre, tilt_deg, shape.axis_ratio, weibull, shape.is_true_ellipse, sectors)


def _reduced(offsets: np.ndarray, shape: Shape) -> Floats:
    radii: Floats = np.abs(offsets) / shape.reach(np.angle(offsets))
    return radii


def _checked_pair(x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    first, second = as_series(x, "x"), as_series(y, "y")
    if len(first) != len(second):
        raise InputError(f"x and y must be equally long, not {len(first)} and {len(second)}")
    return first, second

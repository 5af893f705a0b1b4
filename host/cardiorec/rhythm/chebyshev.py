"""The Chebyshev type II low-pass of Tsibulsky, Sergeychik and Rychkov.

It is applied through its frequency response, which has a closed form. That gives what SciPy's recursive
filter gives, and spares every analysis the import of scipy.signal, which takes longer than a day's rhythm.
"""

import math
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cardiorec.core.arrays import Floats, as_series, bridge_gaps, checked_rate
from cardiorec.core.errors import InputError
from cardiorec.rhythm.frequency_domain import check_range

ORDER, EDGE_HZ, ATTENUATION_DB = 4, 0.125, 30.0

_HIGHEST_EDGE_SHARE = 0.8  # of the Nyquist limit: 0.04 Hz, the top of VLF, for the paper's 10 s series
_HIGHEST_ORDER = 8
_SETTLED = 1e-12
_LONGEST_RINGING = 1 << 22  # samples


@dataclass(frozen=True)
class Chebyshev:
    rate_hz: float
    order: int
    edge_hz: float  # where the stop band starts
    attenuation_db: float

    @classmethod
    def design(cls, rate_hz: float, order: int, edge_hz: float | None, attenuation_db: float) -> "Chebyshev":
        check_design(order, edge_hz, attenuation_db)
        nyquist_hz = rate_hz / 2
        if edge_hz is None:
            edge_hz = usual_edge_hz(rate_hz)
        if edge_hz >= nyquist_hz:
            limit = f"{nyquist_hz:g} Hz, the Nyquist limit of a heart rate every {1 / rate_hz:g} s"
            raise InputError(f"the filter's edge must be below {limit}, not {edge_hz!r}")
        return cls(rate_hz, order, edge_hz, attenuation_db)

    def response(self, frequency_hz: Floats) -> NDArray[np.complex128]:
        """The complex gain of the digital filter, by the bilinear transform."""
        warped = np.tan(np.pi * frequency_hz / self.rate_hz) / self._warped_edge
        gain = np.ones(len(frequency_hz), np.complex128)
        for angle, inverse_pole in zip(self._angles, self._inverse_poles, strict=True):
            gain *= (1 - warped * math.cos(angle)) / (1 - 1j * warped * inverse_pole)
        return gain

    def apply(self, values: Floats) -> Floats:
        """Filter from a steady state at the first value."""
        size = fast_size(len(values) + self._ringing_samples)
        transform = np.fft.rfft(values - values[0], size)
        transform *= self.response(np.fft.rfftfreq(size, 1 / self.rate_hz).astype(np.float64))
        filtered: Floats = np.fft.irfft(transform, size)[: len(values)] + values[0]
        return filtered

    @property
    def half_power_hz(self) -> float:
        """The −3 dB point, or the edge if the stop band itself is higher than that."""
        ratio = math.cosh(math.acosh(max(self._stop_ratio, 1)) / self.order)
        return math.atan(self._warped_edge / ratio) * self.rate_hz / math.pi

    @property
    def delay_s(self) -> float:
        """How much later slow waves come out."""
        return float(-self._inverse_poles.real.sum()) / (2 * self.rate_hz * self._warped_edge)

    @property
    def _warped_edge(self) -> float:
        return math.tan(math.pi * self.edge_hz / self.rate_hz)

    @property
    def _stop_ratio(self) -> float:
        return math.sqrt(10 ** (self.attenuation_db / 10) - 1)

    @property
    def _angles(self) -> Floats:
        return np.arange(0.5, self.order, dtype=np.float64) * (np.pi / self.order)

    @property
    def _inverse_poles(self) -> NDArray[np.complex128]:
        spread = math.asinh(self._stop_ratio) / self.order
        return -math.sinh(spread) * np.sin(self._angles) + 1j * math.cosh(spread) * np.cos(self._angles)

    @property
    def _ringing_samples(self) -> int:
        poles = self._warped_edge / self._inverse_poles
        slowest = max(float(np.abs((1 + poles) / (1 - poles)).max()), _SETTLED)
        if slowest**_LONGEST_RINGING > _SETTLED:
            raise InputError(
                f"an edge of {self.edge_hz:g} Hz is too near zero or the Nyquist limit to settle"
            )
        return self.order + math.ceil(math.log(_SETTLED) / math.log(slowest))


def usual_edge_hz(rate_hz: float) -> float:
    return min(EDGE_HZ, _HIGHEST_EDGE_SHARE * rate_hz / 2)


def check_design(order: int, edge_hz: float | None, attenuation_db: float) -> None:
    if not isinstance(order, Integral) or not 1 <= order <= _HIGHEST_ORDER:
        raise InputError(
            f"the filter's order must be a whole number from 1 to {_HIGHEST_ORDER}, not {order!r}"
        )
    if edge_hz is not None and not (isinstance(edge_hz, Real) and edge_hz > 0):
        raise InputError(f"the filter's edge must be a frequency above zero, not {edge_hz!r}")
    check_range("attenuation_db", attenuation_db, 1, 100)


def fast_size(count: int) -> int:
    """Return a length from `count` up that has only small factors."""
    octave: int = 2 ** max(0, count.bit_length() - 4)
    return octave * math.ceil(count / octave)


def filter_heart_rate(
    heart_rate: ArrayLike,
    fs: float,
    *,
    order: int = ORDER,
    edge_hz: float | None = None,
    attenuation_db: float = ATTENUATION_DB,
) -> Floats:
    """Low-pass an evenly sampled heart rate with a causal Chebyshev type II filter. NaN stays NaN.

    The gain is `attenuation_db` down from `edge_hz` on. The paper's edge of 0.125 Hz cannot be built on its
    own 10 s series, so None means that edge or 0.8 of the Nyquist limit, whichever is lower.
    """
    values = as_series(heart_rate, "the heart rate")
    design = Chebyshev.design(checked_rate(fs, 0, "the heart rate"), order, edge_hz, attenuation_db)
    if not len(values):
        return values.copy()
    return np.where(np.isnan(values), np.nan, design.apply(bridge_gaps(values)))

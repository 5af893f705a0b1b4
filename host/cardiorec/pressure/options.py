"""The choices that screening allows."""

from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Literal, get_args

import numpy as np

from cardiorec.core.errors import InputError

ContourMethod = Literal["corridor", "tilted-corridor", "quantile-ellipse", "ratio-ellipse", "moment-ellipse"]
Method = Literal["neighbours", "limits", ContourMethod]
WeibullFit = Literal["quartiles", "regression"]
Range = tuple[float, float]

CONTOUR_TAIL, NEIGHBOURS_TAIL = 0.01, 0.005
QUANTILE, MOMENT, HALF_WIDTH_DEG, ANGLE_STEP_DEG = 0.8, 0, 20.0, 10.0
COLUMNS = ("heart_rate", "diastolic")
# The screening limits of the R package bp, which takes those of pressure from Omboni and others, 1995.
SYSTOLIC_MMHG, DIASTOLIC_MMHG, HEART_RATE = (50.0, 240.0), (40.0, 140.0), (27.0, 220.0)

_HIGHEST_MOMENT = 10


@dataclass(frozen=True, kw_only=True)
class ContourOptions:
    quantile: float = QUANTILE
    moment: int = MOMENT
    half_width_deg: float = HALF_WIDTH_DEG
    weibull: WeibullFit = "quartiles"
    angle_step_deg: float = ANGLE_STEP_DEG

    def __post_init__(self) -> None:
        check_range("quantile", self.quantile, 0.05, 0.99)
        check_range("half_width_deg", self.half_width_deg, 1, 45)
        check_range("angle_step_deg", self.angle_step_deg, 0.1, 90)
        check_choice("weibull", self.weibull, get_args(WeibullFit))
        if not isinstance(self.moment, Integral) or not 0 <= self.moment <= _HIGHEST_MOMENT:
            raise InputError(
                f"moment must be a whole number from 0 to {_HIGHEST_MOMENT}, not {self.moment!r}"
            )


@dataclass(frozen=True, kw_only=True)
class Options:
    method: Method = "neighbours"
    tail: float | None = None
    keep_sustained: bool = True
    columns: tuple[str, str] = COLUMNS
    contour: ContourOptions = field(default_factory=ContourOptions)
    systolic_limits: Range = SYSTOLIC_MMHG
    diastolic_limits: Range = DIASTOLIC_MMHG
    heart_rate_limits: Range = HEART_RATE

    def __post_init__(self) -> None:
        check_choice("method", self.method, get_args(Method))
        check_tail(self.used_tail)
        if np.shape(self.columns) != (2,) or self.columns[0] == self.columns[1]:
            raise InputError(f"columns must name two different columns, not {self.columns!r}")
        for name in ("systolic_limits", "diastolic_limits", "heart_rate_limits"):
            limits = getattr(self, name)
            is_pair = np.shape(limits) == (2,) and all(isinstance(limit, Real) for limit in limits)
            if not is_pair or not 0 <= limits[0] < limits[1]:
                raise InputError(f"{name} must be a lowest and a highest value, not {limits!r}")

    @property
    def used_tail(self) -> float:
        if self.tail is not None:
            return self.tail
        return NEIGHBOURS_TAIL if self.method == "neighbours" else CONTOUR_TAIL


def check_tail(tail: float) -> None:
    check_range("tail", tail, 1e-9, 0.25)


def check_range(name: str, value: float, lowest: float, highest: float) -> None:
    if not isinstance(value, Real) or not lowest <= value <= highest:
        raise InputError(f"{name} must be from {lowest:g} to {highest:g}, not {value!r}")


def check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} is one of {', '.join(choices)}, not {value!r}")

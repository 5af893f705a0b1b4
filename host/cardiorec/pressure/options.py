"""What can be chosen about the analysis of cuff readings."""

import re
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Literal, get_args

import numpy as np

from cardiorec.core.errors import InputError
from cardiorec.core.options import Options as AreaOptions
from cardiorec.core.options import option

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


DAY_LIMITS_MMHG, NIGHT_LIMITS_MMHG = (135.0, 85.0), (120.0, 70.0)
USUAL_SLEEP = "23:00-07:00"

_CLOCK = r"\s*([01]?\d|2[0-3]|24(?![:.](?!00)))(?:[:.]([0-5]\d))?\s*"
_DAY_S = 86400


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


@dataclass(frozen=True, kw_only=True)
class PressureSettings(AreaOptions):
    sleep: str | None = option(None, f"hours of sleep; none is the file's column, or else {USUAL_SLEEP}")
    method: Method = option(
        "neighbours", "how readings are screened; the corridors and ellipses are the paper's"
    )
    tail: float | None = option(
        None, "tail share to cut off; none is 0.005 for neighbours, 0.01 for a contour"
    )
    keep_sustained: bool = option(True, "keep a change of pressure that lasts for two readings or more")
    columns: tuple[str, str] = option(COLUMNS, "the two columns that contours are fitted to")
    quantile: float = option(QUANTILE, "the quantile ellipse's level in each sector")
    moment: int = option(MOMENT, "the power of the radius in the ratio and moment ellipses")
    half_width_deg: float = option(HALF_WIDTH_DEG, "half the width of the ellipses' sector")
    weibull: WeibullFit = option("quartiles", "how the law of the ellipses' radii is fitted")
    angle_step_deg: float = option(ANGLE_STEP_DEG, "step between the tilted corridor's directions")
    systolic_limits: Range = option(SYSTOLIC_MMHG, "lowest and highest believable systolic, mmHg")
    diastolic_limits: Range = option(DIASTOLIC_MMHG, "lowest and highest believable diastolic, mmHg")
    heart_rate_limits: Range = option(HEART_RATE, "lowest and highest believable heart rate")
    day_load_mmhg: Range = option(DAY_LIMITS_MMHG, "systolic and diastolic from which a day reading is load")
    night_load_mmhg: Range = option(NIGHT_LIMITS_MMHG, "the same for a night reading")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.options()
        if self.sleep is not None:
            sleep_hours_s(self.sleep)
        for name in ("day_load_mmhg", "night_load_mmhg"):
            systolic, diastolic = limits = getattr(self, name)
            if not 0 < diastolic < systolic <= 300:
                raise InputError(f"pressure.{name} must be a systolic and a lower diastolic, not {limits!r}")

    def options(self) -> Options:
        contour = ContourOptions(
            quantile=self.quantile,
            moment=self.moment,
            half_width_deg=self.half_width_deg,
            weibull=self.weibull,
            angle_step_deg=self.angle_step_deg,
        )
        return Options(
            method=self.method,
            tail=self.tail,
            keep_sustained=self.keep_sustained,
            columns=self.columns,
            contour=contour,
            systolic_limits=self.systolic_limits,
            diastolic_limits=self.diastolic_limits,
            heart_rate_limits=self.heart_rate_limits,
        )


def sleep_hours_s(text: str) -> tuple[int, int]:
    """Return when sleep starts, in seconds from midnight, and how long it lasts."""
    if match := re.fullmatch(f"{_CLOCK}[-–—]{_CLOCK}", text):
        start_s, end_s = (3600 * int(match[at]) + 60 * int(match[at + 1] or 0) for at in (1, 3))
        if length_s := (end_s - start_s) % _DAY_S:
            return start_s % _DAY_S, length_s
    raise InputError(
        f"the hours of sleep are two different times of day, such as {USUAL_SLEEP}, not {text!r}"
    )

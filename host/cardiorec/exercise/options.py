"""What the user can say about an exercise test."""

import math
from dataclasses import dataclass
from typing import Literal

from cardiorec.core.errors import InputError
from cardiorec.core.findings import setting
from cardiorec.exercise.bends import SLOPE_RATIO
from cardiorec.exercise.calibration import Calibration
from cardiorec.exercise.threshold import Method, check_options

_OLDEST_YEARS = 120


@dataclass(frozen=True)
class ExerciseSettings:
    run: Literal["auto", "always", "never"] = setting("auto", "auto looks for a threshold only in a test")
    method: Method = setting("blend", "lines and network are the paper's fits; blend weighs both bends")
    slope_ratio: float = setting(SLOPE_RATIO, "the least ratio of the two lines' slopes that is a bend")
    loaded_s: tuple[float, float] | None = setting(None, "start and end of the loaded part; none finds it")
    ramp: tuple[float, float, float] | None = setting(
        None, "a stated ramp: when it starts in s, its first load in W, and W a minute"
    )
    calibration: Calibration | None = setting(None, "a laboratory's coefficients: give --calibration FILE")
    sex: Literal["female", "male"] | None = setting(None, "chooses the calibration's group")
    age_years: float | None = setting(None, "chooses the calibration's group")

    def __post_init__(self) -> None:
        start_s, end_s = self.loaded_s or (None, None)
        check_options(self.method, start_s, end_s, self.slope_ratio)
        if self.ramp and not (all(0 <= value < math.inf for value in self.ramp) and self.ramp[2] > 0):
            raise InputError(f"a ramp starts at 0 s and 0 W or more, and rises; not {self.ramp}")
        if self.age_years is not None and not 0 < self.age_years <= _OLDEST_YEARS:
            raise InputError(f"the age must be up to {_OLDEST_YEARS} years, not {self.age_years!r}")
        if self.calibration and (self.sex is None or self.age_years is None):
            raise InputError("a calibration goes by sex and age: give --sex and --age")

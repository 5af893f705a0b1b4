"""What the user can say about an exercise test."""

import math
from dataclasses import dataclass
from typing import Literal

from cardiorec.core.errors import InputError
from cardiorec.core.options import Options as AreaOptions
from cardiorec.core.options import option
from cardiorec.exercise.bends import SLOPE_RATIO
from cardiorec.exercise.calibration import Calibration
from cardiorec.exercise.threshold import Method, check_options

_OLDEST_YEARS = 120


@dataclass(frozen=True, kw_only=True)
class ExerciseSettings(AreaOptions):
    run: Literal["auto", "always", "never"] = option("auto", "auto looks for a threshold only in a test")
    method: Method = option("blend", "lines and network are the paper's fits; blend weighs both bends")
    slope_ratio: float = option(SLOPE_RATIO, "the least ratio of the two lines' slopes that is a bend")
    loaded_s: tuple[float, float] | None = option(None, "start and end of the loaded part; none finds it")
    ramp: tuple[float, float, float] | None = option(
        None, "a stated ramp: when it starts in s, its first load in W, and W a minute"
    )
    calibration: Calibration | None = option(None, "a laboratory's coefficients: give --calibration FILE")
    sex: Literal["female", "male"] | None = option(None, "chooses the calibration's group")
    age_years: float | None = option(None, "chooses the calibration's group")

    def __post_init__(self) -> None:
        super().__post_init__()
        start_s, end_s = self.loaded_s or (None, None)
        check_options(self.method, start_s, end_s, self.slope_ratio)
        if self.ramp and not (all(0 <= value < math.inf for value in self.ramp) and self.ramp[2] > 0):
            raise InputError(f"a ramp starts at 0 s and 0 W or more, and rises; not {self.ramp}")
        if self.age_years is not None and not 0 < self.age_years <= _OLDEST_YEARS:
            raise InputError(f"the age must be up to {_OLDEST_YEARS} years, not {self.age_years!r}")
        if self.calibration and (self.sex is None or self.age_years is None):
            raise InputError("a calibration goes by sex and age: give --sex and --age")

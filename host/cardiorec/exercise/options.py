"""What the user can say about an exercise test."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

from cardiorec.core.errors import InputError, spell_setting
from cardiorec.core.options import Check, Options, option
from cardiorec.exercise.calibration import Calibration

Method = Literal["signals", "blend", "lines", "network"]
Sport = Literal["cycling", "running"]

_ONE_OR_MORE = Check("1 or more", lambda ratio: 1 <= ratio < math.inf)
_SPAN = Check("a start before an end", lambda span_s: span_s[0] < span_s[1])
_RAMP = Check(
    "a ramp that starts at 0 s and 0 W or more, and rises",
    lambda ramp: all(0 <= value < math.inf for value in ramp) and ramp[2] > 0,
)
_TIME = Check("a finite time", math.isfinite)
_AGE = Check("above 0 and up to 120 years", lambda years: 0 < years <= 120)


@dataclass(frozen=True, kw_only=True)
class ExerciseOptions(Options):
    run: Literal["auto", "always", "never"] = option("auto", "Auto looks for a threshold only in a test.")
    method: Method = option(
        "signals",
        "Signals suits any stop, and blend assumes exhaustion. Lines and network are the paper's fits.",
    )
    exhausted: bool | None = option(None, "Whether the test ended in exhaustion. None lets the signals tell.")
    threshold_s: float | None = option(None, "A threshold set by hand, in place of the estimate.", _TIME)
    slope_ratio: float = option(1.3, "The least ratio of the two lines' slopes that is a bend.", _ONE_OR_MORE)
    loaded_s: tuple[float, float] | None = option(None, "The loaded part. None finds it.", _SPAN)
    ramp: tuple[float, float, float] | None = option(
        None, "When the ramp starts in s, its first load in W, and its rise in W/min.", _RAMP
    )
    calibration: Calibration | None = option(None, "A laboratory's coefficients, from `cardiorec calibrate`.")
    sex: Literal["female", "male"] | None = option(None, "Chooses the calibration's group.")
    age_years: float | None = option(
        None, "Predicts the highest heart rate, and chooses the calibration's group.", _AGE
    )
    sport: Sport = option("cycling", "Chooses the training zones. Running has none in watts.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.calibration and (self.sex is None or self.age_years is None):
            raise InputError(
                "a calibration goes by sex and age: "
                f"give {spell_setting('exercise.sex')} and {spell_setting('exercise.age_years')}"
            )

    def between(self, start_s: float, stop_s: float) -> Self:
        """Return the options for this stretch, with their times counted from its start."""
        threshold_s, loaded_s, ramp = None, None, None
        if self.threshold_s is not None and start_s <= self.threshold_s <= stop_s:
            threshold_s = self.threshold_s - start_s
        if self.loaded_s and self.loaded_s[0] < stop_s and self.loaded_s[1] > start_s:
            loaded_s = (max(self.loaded_s[0] - start_s, 0), min(self.loaded_s[1], stop_s) - start_s)
        if self.ramp and self.ramp[0] < stop_s:
            begins_s, first_w, rise_w_per_min = self.ramp
            risen_w = rise_w_per_min * max(start_s - begins_s, 0) / 60
            ramp = (max(begins_s - start_s, 0), first_w + risen_w, rise_w_per_min)
        return replace(self, threshold_s=threshold_s, loaded_s=loaded_s, ramp=ramp)

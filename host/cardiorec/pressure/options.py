"""What can be chosen about the analysis of cuff readings."""

import re
from dataclasses import dataclass
from typing import Literal

from cardiorec.core.options import Check, Options, between, option, whole_between

ContourMethod = Literal[
    "corridor", "tilted-corridor", "quantile-ellipse", "ratio-ellipse", "moment-ellipse", "true-ellipse"
]
Method = Literal["neighbours", "limits", ContourMethod]
WeibullFit = Literal["quartiles", "regression"]
Range = tuple[float, float]

DAY_S = 86400
USUAL_SLEEP = "23:00-07:00"
CONTOUR_TAIL = 0.01  # as in the paper
_NEIGHBOURS_TAIL = 0.005  # tuned on 30 people's days: see docs/accuracy.md
_CLOCK = r"\s*([01]?\d|2[0-3]|24(?![:.](?!00)))(?:[:.]([0-5]\d))?\s*"  # hours, and perhaps minutes

TAIL = between(1e-9, 0.25)
_HOURS = Check(f"two different times of day, such as {USUAL_SLEEP}", lambda text: sleep_hours_s(text)[1] > 0)
_COLUMNS = Check(
    "two different columns", lambda names: not isinstance(names, str) and len(set(names)) == len(names) == 2
)
_LIMITS = Check("a lowest and a highest value", lambda pair: len(pair) == 2 and 0 <= pair[0] < pair[1])
_PRESSURES = Check("a systolic and a lower diastolic", lambda pair: 0 < pair[1] < pair[0] <= 300)


@dataclass(frozen=True, kw_only=True)
class PressureOptions(Options):
    sleep: str | None = option(
        None, f"Hours of sleep. None is the file's column, or else {USUAL_SLEEP}.", _HOURS
    )
    method: Method = option(
        "neighbours", "How readings are screened. The corridors and ellipses are the paper's."
    )
    tail: float | None = option(
        None,
        f"Tail share to cut off. None is {_NEIGHBOURS_TAIL} for neighbours, {CONTOUR_TAIL} for a contour.",
        TAIL,
    )
    keep_sustained: bool = option(True, "Keep a change of pressure that lasts for two readings or more.")

    # The contours' defaults are those of Guryeva, Kotov and Esselevich (2003).
    columns: tuple[str, str] = option(("heart_rate", "diastolic"), "What contours are fitted to.", _COLUMNS)
    quantile: float = option(0.8, "The quantile ellipse's level in each sector.", between(0.05, 0.99))
    moment: int = option(
        0, "The power of the radius in the ratio, moment and true ellipses.", whole_between(0, 10)
    )
    half_width_deg: float = option(20.0, "Half the width of the ellipses' sector.", between(1, 45))
    weibull: WeibullFit = option("quartiles", "How the Weibull law of the ellipses' radii is fitted.")
    angle_step_deg: float = option(10.0, "Step between the tilted corridor's directions.", between(0.1, 90))

    # The screening limits of the R package bp, which takes those of pressure from Omboni and others (1995).
    systolic_limits: Range = option((50.0, 240.0), "Believable systolic pressures, in mmHg.", _LIMITS)
    diastolic_limits: Range = option((40.0, 140.0), "Believable diastolic pressures, in mmHg.", _LIMITS)
    heart_rate_limits: Range = option((27.0, 220.0), "Believable heart rates, in bpm.", _LIMITS)

    # The European Society of Hypertension's thresholds for ambulatory pressure.
    day_load_mmhg: Range = option((135.0, 85.0), "A day reading counts as load from here up.", _PRESSURES)
    night_load_mmhg: Range = option((120.0, 70.0), "A night reading counts as load from here up.", _PRESSURES)

    @property
    def used_tail(self) -> float:
        if self.tail is not None:
            return self.tail
        return _NEIGHBOURS_TAIL if self.method == "neighbours" else CONTOUR_TAIL


def sleep_hours_s(text: str) -> tuple[int, int]:
    """Return when sleep starts, in seconds from midnight, and how long it lasts."""
    if not (match := re.fullmatch(f"{_CLOCK}[-–—]{_CLOCK}", text)):
        raise ValueError(f"not two times of day: {text!r}")
    start_s, end_s = (3600 * int(match[at]) + 60 * int(match[at + 1] or 0) for at in (1, 3))
    return start_s % DAY_S, (end_s - start_s) % DAY_S

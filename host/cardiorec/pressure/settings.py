"""What can be chosen about the analysis of cuff readings."""

import re
from dataclasses import dataclass

from cardiorec.core.errors import InputError
from cardiorec.core.options import Options as AreaOptions
from cardiorec.core.options import option
from cardiorec.pressure import options as _options
from cardiorec.pressure.options import ContourOptions, Method, Options, Range, WeibullFit
from cardiorec.pressure.summary import DAY_LIMITS_MMHG, NIGHT_LIMITS_MMHG

USUAL_SLEEP = "23:00-07:00"

_CLOCK = r"\s*([01]?\d|2[0-3]|24(?![:.](?!00)))(?:[:.]([0-5]\d))?\s*"
_DAY_S = 86400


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
    columns: tuple[str, str] = option(_options.COLUMNS, "the two columns that contours are fitted to")
    quantile: float = option(_options.QUANTILE, "the quantile ellipse's level in each sector")
    moment: int = option(_options.MOMENT, "the power of the radius in the ratio and moment ellipses")
    half_width_deg: float = option(_options.HALF_WIDTH_DEG, "half the width of the ellipses' sector")
    weibull: WeibullFit = option("quartiles", "how the law of the ellipses' radii is fitted")
    angle_step_deg: float = option(_options.ANGLE_STEP_DEG, "step between the tilted corridor's directions")
    systolic_limits: Range = option(_options.SYSTOLIC_MMHG, "lowest and highest believable systolic, mmHg")
    diastolic_limits: Range = option(_options.DIASTOLIC_MMHG, "lowest and highest believable diastolic, mmHg")
    heart_rate_limits: Range = option(_options.HEART_RATE, "lowest and highest believable heart rate")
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

"""Means, variability, load and dipping, over the whole record, the day and the night."""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Mask
from cardiorec.pressure.screening import Readings

ENOUGH_BY_DAY = 20  # readings, as the European Society of Hypertension asks
ENOUGH_BY_NIGHT = 7  # from the same guideline

_FEWEST_FOR_DIP = 3  # readings by day, and as many by night
_LONGEST_STEP_S = 2 * 3600.0  # that a reading can stand for

Period = dict[str, float | None]


@dataclass(frozen=True)
class Summary:
    """Without the hours of sleep there is no day or night, and no load, whose limits depend on them."""

    whole: Period
    day: Period | None
    night: Period | None
    systolic_dip_pct: float | None
    diastolic_dip_pct: float | None
    enough_readings: bool
    absent: dict[str, str]


def summarise(
    readings: Readings,
    used: Mask,
    asleep: Mask | None,
    awake: Mask | None,
    time_s: Floats | None,
    limits_mmhg: tuple[tuple[float, float], tuple[float, float]],
) -> Summary:
    """`limits_mmhg` are the day's and the night's. A reading with no time may be neither asleep nor awake."""
    limits = np.full((len(used), 2), np.nan)
    if asleep is None or awake is None:
        names = ("day", "night", "load_pct", "systolic_dip_pct", "diastolic_dip_pct")
        absent = dict.fromkeys(names, "the readings have no times and no sleep column")
        return Summary(_period(readings, used, limits, time_s), None, None, None, None, False, absent)

    limits[awake], limits[asleep] = limits_mmhg
    by_day, by_night = used & awake, used & asleep
    counts = int(by_day.sum()), int(by_night.sum())
    absent = {
        name: "there is no reading" for name, count in zip(("day", "night"), counts, strict=True) if not count
    }
    dips: list[float | None] = [None, None]
    if min(counts) >= _FEWEST_FOR_DIP:
        pressures = readings.systolic, readings.diastolic
        dips = [100 * float(1 - values[by_night].mean() / values[by_day].mean()) for values in pressures]
    else:
        reason = f"this needs {_FEWEST_FOR_DIP} readings by day and by night, not {counts[0]} and {counts[1]}"
        absent |= dict.fromkeys(("systolic_dip_pct", "diastolic_dip_pct"), reason)
    return Summary(
        _period(readings, used, limits, time_s),
        _period(readings, by_day, limits, None, awake),
        _period(readings, by_night, limits, None, asleep),
        dips[0],
        dips[1],
        counts[0] >= ENOUGH_BY_DAY and counts[1] >= ENOUGH_BY_NIGHT,
        absent,
    )


def _period(
    readings: Readings, used: Mask, limits: Floats, time_s: Floats | None, inside: Mask | None = None
) -> Period:
    # The evening's last reading and the morning's first are both by day, but are not consecutive.
    stretch = np.zeros(len(used)) if inside is None else np.cumsum(~inside & readings.measured)
    consecutive = np.diff(stretch[used]) == 0
    period: Period = {"count": int(used.sum())}
    for name, column, limit in zip(
        ("systolic", "diastolic"), (readings.systolic, readings.diastolic), limits[used].T, strict=True
    ):
        values = column[used]
        deviation = _deviation(values)
        period |= {
            f"{name}_mean_mmhg": _mean(values),
            f"{name}_sd_mmhg": deviation,
            f"{name}_cv_pct": None if deviation is None else 100 * deviation / float(values.mean()),
            f"{name}_arv_mmhg": _mean(np.abs(np.diff(values))[consecutive]),
            f"{name}_lowest_mmhg": float(values.min()) if len(values) else None,
            f"{name}_highest_mmhg": float(values.max()) if len(values) else None,
            f"{name}_load_pct": _mean(100.0 * (values >= limit)[np.isfinite(limit)]),
        }
        if inside is None:
            period[f"{name}_time_weighted_mmhg"] = (
                None if time_s is None else _over_time(values, time_s[used])
            )
    rates = readings.heart_rate[used & np.isfinite(readings.heart_rate)]
    return period | {"heart_rate_mean_per_min": _mean(rates), "heart_rate_sd_per_min": _deviation(rates)}


def _over_time(values: Floats, time_s: Floats) -> float | None:
    """Monitors read less often at night, so the plain mean leans to the day."""
    timed = np.isfinite(time_s)
    values, steps_s = values[timed], np.clip(np.diff(time_s[timed]), 0, _LONGEST_STEP_S)
    return float((values[1:] + values[:-1]) @ steps_s / (2 * steps_s.sum())) if steps_s.any() else None


def _mean(values: Floats) -> float | None:
    return float(values.mean()) if len(values) else None


def _deviation(values: Floats) -> float | None:
    return float(values.std(ddof=1)) if len(values) > 1 else None

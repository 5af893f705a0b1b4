"""Means, variability, load and dipping, over the whole record, the day and the night.

A record of up to 30 hours is one monitoring. In a longer one, a monitoring has at least 15 readings, in runs
whose readings are at most 2¼ hours apart, with breaks of up to 8 hours between runs. For this test, readings
within four minutes of each other count as one.
"""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Mask
from cardiorec.pressure.screening import Readings

ENOUGH_BY_DAY = 20  # readings, as the European Society of Hypertension asks
ENOUGH_BY_NIGHT = 7  # from the same guideline

_FEWEST_FOR_DIP = (10, 5)  # readings by day and by night; the IDACO cohorts also ask five by night

# What tells a monitor's pace from a diary's. Monitors read at least every two hours.
_LONGEST_DAY_S = 30 * 3600.0
_SAME_SITTING_S = 240.0  # at home, two or three readings are taken in a row
_LONGEST_PACE_S = 2.25 * 3600
_LONGEST_BREAK_S = 8 * 3600.0  # the cuff may be off, or fail, for so long
_FEWEST_IN_A_RUN = 4  # sittings at a monitor's pace
_FEWEST_IN_A_MONITORING = 15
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
    # Where a file has both. Day, night and dip are then those of the monitoring alone.
    monitored: Period | None = None
    home: Period | None = None


def find_monitorings(time_s: Floats) -> list[Mask]:
    """Return the readings of each stretch in which a monitor was worn. The others were taken by hand."""
    known_s = np.unique(time_s[np.isfinite(time_s)])
    if not len(known_s) or np.ptp(known_s) <= _LONGEST_DAY_S:
        return [np.ones(len(time_s), bool)]
    stretches: list[Floats] = []
    for run_s in np.split(known_s, np.flatnonzero(np.diff(known_s) > _LONGEST_PACE_S) + 1):
        if _sitting_count(run_s) >= _FEWEST_IN_A_RUN:
            goes_on = stretches and run_s[0] - stretches[-1][-1] <= _LONGEST_BREAK_S
            stretches.append(np.append(stretches.pop(), run_s) if goes_on else run_s)
    long = [one for one in stretches if _sitting_count(one) >= _FEWEST_IN_A_MONITORING]
    return [(time_s >= one[0]) & (time_s <= one[-1]) for one in long]


def _sitting_count(time_s: Floats) -> int:
    """Some monitors read every minute, so a long sitting counts once for each quarter of an hour."""
    sittings = np.split(time_s, np.flatnonzero(np.diff(time_s) > _SAME_SITTING_S) + 1)
    return sum(1 + int(np.ptp(one) // 900) for one in sittings)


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
    monitorings = [np.ones(len(used), bool)] if time_s is None else find_monitorings(time_s)
    monitored = np.any(monitorings, axis=0) if monitorings else np.ones(len(used), bool)
    home = used & ~monitored & (awake | asleep)
    awake, asleep = awake & monitored, asleep & monitored
    periods = {"day": used & awake, "night": used & asleep}
    absent = {name: "there is no reading" for name, rows in periods.items() if not rows.any()}
    counts = np.array([[np.sum(rows & one) for rows in periods.values()] for one in monitorings]).reshape(
        -1, 2
    )
    dips: list[float | None] = [None, None]
    if complete := [
        one for one, some in zip(monitorings, counts, strict=True) if all(some >= _FEWEST_FOR_DIP)
    ]:
        by_day, by_night = (rows & np.any(complete, axis=0) for rows in periods.values())
        pressures = readings.systolic, readings.diastolic
        dips = [100 * float(1 - values[by_night].mean() / values[by_day].mean()) for values in pressures]
    else:
        reason = "this needs one monitored day with {} readings by day and {} by night".format(
            *_FEWEST_FOR_DIP
        )
        reason += ", not {} and {}".format(*max(counts, key=min)) if len(counts) else ""
        absent |= dict.fromkeys(("systolic_dip_pct", "diastolic_dip_pct"), reason)
    return Summary(
        _period(readings, used, limits, time_s),
        _period(readings, periods["day"], limits, None, awake),
        _period(readings, periods["night"], limits, None, asleep),
        dips[0],
        dips[1],
        bool(np.all(counts >= (ENOUGH_BY_DAY, ENOUGH_BY_NIGHT), axis=1).any()),
        absent,
        _period(readings, used & monitored, limits, time_s) if home.any() else None,
        _period(readings, home, limits, None, ~monitored) if home.any() else None,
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

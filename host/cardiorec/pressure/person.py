"""One person's cuff readings: screened by every method, and summarised with and without screening."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from cardiorec.core.arrays import Floats, Mask
from cardiorec.core.errors import NotMeasurableError
from cardiorec.pressure.contours import Contour, contour_of
from cardiorec.pressure.options import ContourMethod, Method, Options
from cardiorec.pressure.screening import Readings, Screening, pair_of_columns, screen
from cardiorec.pressure.settings import USUAL_SLEEP, PressureSettings, sleep_hours_s
from cardiorec.pressure.summary import ENOUGH_BY_DAY, ENOUGH_BY_NIGHT, Summary, summarise
from cardiorec.recording import PressureReadings

MOST_REJECTED_PCT = 10.0

_DAY_S = 86400
_ONE_DAY_H = (20.0, 30.0)
_DEEP_NIGHT_S = (1 * 3600, 5 * 3600)


@dataclass(frozen=True, eq=False)
class Sleep:
    source: Literal["column", "setting", "assumed", "diary"] | None
    hours: str | None = None
    asleep: Mask | None = None
    awake: Mask | None = None


@dataclass(frozen=True, eq=False)
class PersonFindings:
    source: PressureReadings
    readings: Readings  # an exact repeat of a row is missing here
    repeated: Mask
    time_s: Floats | None  # from a midnight
    sleep: Sleep
    method: Method
    screenings: Mapping[Method, Screening]
    contours: Mapping[Method, Contour]  # those that could be fitted
    screened: Summary
    unscreened: Summary

    @property
    def screening(self) -> Screening:
        return self.screenings[self.method]

    @property
    def measured_count(self) -> int:
        return int(self.readings.measured.sum())

    @property
    def failed_count(self) -> int:
        return int((~self.readings.measured & ~self.repeated).sum())

    def rejected_by(self, method: Method) -> Mask:
        """Readings that the monitor gave and the method turns down."""
        return self.screenings[method].rejected & self.readings.measured

    @property
    def rejected_count(self) -> int:
        return int(self.rejected_by(self.method).sum())

    @property
    def rejected_pct(self) -> float | None:
        return 100 * self.rejected_count / self.measured_count if self.measured_count else None

    @property
    def span_h(self) -> float | None:
        known_s = np.empty(0) if self.time_s is None else self.time_s[np.isfinite(self.time_s)]
        return float(np.ptp(known_s)) / 3600 if len(known_s) else None

    @property
    def is_one_day(self) -> bool:
        return self.span_h is not None and _ONE_DAY_H[0] <= self.span_h <= _ONE_DAY_H[1]

    def verdicts(self) -> list[tuple[str, str]]:
        """The status of every row, and the reason for it."""
        screening, measured = self.screening, self.readings.measured

        def verdict(index: int) -> tuple[str, str]:
            if self.repeated[index]:
                return "repeated", "the same time and values as an earlier row"
            if screening.rejected[index]:
                return "rejected" if measured[index] else "failed", screening.reasons[index]
            return "kept", "unusual, but a reading next to it bears it out" if screening.spared[index] else ""

        return [verdict(index) for index in range(len(measured))]

    @property
    def warnings(self) -> dict[str, str]:
        """Sentences, by the kind of trouble."""
        warnings = {}
        if (self.rejected_pct or 0) > MOST_REJECTED_PCT:
            warnings["rejected"] = (
                f"{self.rejected_pct:.1f}% of the readings were rejected. More than {MOST_REJECTED_PCT:g}% "
                "is unlikely to be faults alone: look at the figures without screening."
            )
        if self.screening.fallback:
            warnings["fallback"] = f"Only physiological limits were applied: {self.screening.fallback}."
        day, night = self.screened.day, self.screened.night
        if day is None or night is None:
            warnings["few"] = "The readings have no times and no sleep column, so day and night are unknown."
        elif not self.screened.enough_readings:
            warnings["few"] = (
                f"There are too few readings for a day's monitoring: {day['count']} by day and "
                f"{night['count']} by night, where {ENOUGH_BY_DAY} and {ENOUGH_BY_NIGHT} are needed."
            )
        return warnings


def analyze_person(source: PressureReadings, settings: PressureSettings) -> PersonFindings:
    readings = Readings.of(
        source.systolic_mmhg, source.diastolic_mmhg, source.heart_rate, source.other_columns
    )
    time_s = _seconds(source)
    repeated = _repeats(readings, time_s)
    readings = replace(readings, systolic=np.where(repeated, np.nan, readings.systolic))
    sleep, options = _sleep(source, time_s, settings.sleep), settings.options()

    def options_for(method: Method) -> Options:
        """A chosen tail is for the chosen kind of method; the other kind keeps its own."""
        same_kind = (method == "neighbours") == (settings.method == "neighbours")
        return replace(options, method=method, tail=settings.tail if same_kind else None)

    def summary_of(used: Mask) -> Summary:
        limits = settings.day_load_mmhg, settings.night_load_mmhg
        return summarise(readings, used, sleep.asleep, sleep.awake, time_s, limits)

    screenings = {method: screen(readings, options_for(method)) for method in get_args(Method)}
    chosen = screenings[settings.method]
    contours = _contours(readings, chosen.plausible, options)
    summaries = summary_of(~chosen.rejected), summary_of(readings.measured)
    return PersonFindings(
        source, readings, repeated, time_s, sleep, settings.method, screenings, contours, *summaries
    )


def _contours(readings: Readings, plausible: Mask, options: Options) -> dict[Method, Contour]:
    contours = {}
    for method in get_args(ContourMethod):
        try:
            contours[method] = contour_of(
                *pair_of_columns(readings, plausible, options), method, options.contour
            )
        except NotMeasurableError:
            continue  # that method's screening holds the reason
    return contours


def _seconds(source: PressureReadings) -> Floats | None:
    if source.times is None or np.isnat(source.times).all():
        return None
    midnight = source.times[~np.isnat(source.times)].min().astype("datetime64[D]")
    return np.asarray((source.times - midnight) / np.timedelta64(1, "s"), np.float64)


def _repeats(readings: Readings, time_s: Floats | None) -> Mask:
    """A row that was exported twice would count double, and would bear itself out."""
    if time_s is None:
        return np.zeros(len(readings.systolic), bool)
    rows = np.nan_to_num([time_s, readings.systolic, readings.diastolic, readings.heart_rate], nan=-1).T
    repeated = readings.measured & np.isfinite(time_s)
    repeated[np.unique(rows, axis=0, return_index=True)[1]] = False
    return repeated


def _sleep(source: PressureReadings, time_s: Floats | None, hours: str | None) -> Sleep:
    if source.asleep is not None and (hours is None or time_s is None):
        asleep = np.asarray(source.asleep, bool)
        return Sleep("column", None, asleep, ~asleep)
    if time_s is None:
        return Sleep(None)
    clock_s = time_s % _DAY_S
    if hours is None and not ((clock_s >= _DEEP_NIGHT_S[0]) & (clock_s < _DEEP_NIGHT_S[1])).any():
        # Whoever measures only late and early does it awake.
        return Sleep("diary", None, np.zeros(len(time_s), bool), np.isfinite(time_s))
    start_s, length_s = sleep_hours_s(hours or USUAL_SLEEP)
    since_s = (time_s - start_s) % _DAY_S
    return Sleep(
        "setting" if hours else "assumed", hours or USUAL_SLEEP, since_s < length_s, since_s >= length_s
    )

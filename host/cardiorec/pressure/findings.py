"""Each person's cuff readings: screened by every method, and summarised with and without screening."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, get_args

import numpy as np

from cardiorec.core.arrays import Floats, Mask
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.findings import Columns, Earlier
from cardiorec.core.strict_json import plain
from cardiorec.pressure.contours import Contour, Ellipse, contour_of
from cardiorec.pressure.options import (
    DAY_S,
    USUAL_SLEEP,
    ContourMethod,
    Method,
    PressureOptions,
    sleep_hours_s,
)
from cardiorec.pressure.screening import Readings, Screening, pair_of_columns, screen
from cardiorec.pressure.summary import ENOUGH_BY_DAY, ENOUGH_BY_NIGHT, Summary, find_monitorings, summarise
from cardiorec.recording import PressureReadings, Recording

MOST_REJECTED_PCT = 10.0  # more gives a warning

_ONE_DAY_H = (20.0, 30.0)  # a record of this span is called a 24-hour one
_DEEP_NIGHT_S = (1 * 3600, 5 * 3600)  # a record with no reading in these hours was taken by hand, awake


Row = dict[str, Any]
_PERIODS = ("whole", "day", "night", "monitored", "home")
_MOST_NAMED = 12  # people in one warning
_GROUP_WARNINGS = {
    "rejected": f"More than {MOST_REJECTED_PCT:g}% of the readings were rejected",
    "fallback": "Only physiological limits could be applied (too few readings or a constant heart rate)",
    "few": f"There are fewer than {ENOUGH_BY_DAY} readings by day or {ENOUGH_BY_NIGHT} by night",
    "both": "Day, night and dip are those of the monitored readings, without the ones taken at home,",
}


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
    def monitored(self) -> Mask:
        """The readings that a worn monitor took: none in a home diary, and all if there are no times."""
        stretches = [~np.zeros_like(self.repeated)] if self.time_s is None else find_monitorings(self.time_s)
        return np.asarray(np.any([np.zeros_like(self.repeated), *stretches], axis=0))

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
        if (home := self.unscreened.home) is not None:
            times = np.array(minute_texts(self))[self.monitored]
            warnings["both"] = (
                f"A monitor took {len(times)} readings from {times[0]} to {times[-1]}, and day, night and "
                f"dip are theirs. The other {home['count']} are summarised apart, as home readings."
            )
        if day is None or night is None:
            warnings["few"] = "The readings have no times and no sleep column, so day and night are unknown."
        elif not self.monitored.any():
            warnings["few"] = "This is a home diary: each day has too few readings for a nocturnal dip."
        elif not self.screened.enough_readings:
            warnings["few"] = (
                f"There are too few readings for a day's monitoring: {day['count']} by day and "
                f"{night['count']} by night, where {ENOUGH_BY_DAY} and {ENOUGH_BY_NIGHT} are needed."
            )
        return warnings


def _person_findings(source: PressureReadings, options: PressureOptions) -> PersonFindings:
    readings = Readings.of(
        source.systolic_mmhg, source.diastolic_mmhg, source.heart_rate, source.other_columns
    )
    time_s = _seconds(source)
    repeated = _repeats(readings, time_s)
    readings = replace(readings, systolic=np.where(repeated, np.nan, readings.systolic))
    sleep = _sleep(source, time_s, options.sleep)

    def options_for(method: Method) -> PressureOptions:
        """A chosen tail is for the chosen kind of method; the other kind keeps its own."""
        same_kind = (method == "neighbours") == (options.method == "neighbours")
        return replace(options, method=method, tail=options.tail if same_kind else None)

    def summary_of(used: Mask) -> Summary:
        limits = options.day_load_mmhg, options.night_load_mmhg
        return summarise(readings, used, sleep.asleep, sleep.awake, time_s, limits)

    screenings = {method: screen(readings, options_for(method)) for method in get_args(Method)}
    chosen = screenings[options.method]
    contours = _contours(readings, chosen.plausible, options)
    summaries = summary_of(~chosen.rejected), summary_of(readings.measured)
    return PersonFindings(
        source, readings, repeated, time_s, sleep, options.method, screenings, contours, *summaries
    )


def _contours(readings: Readings, plausible: Mask, options: PressureOptions) -> dict[Method, Contour]:
    contours = {}
    for method in get_args(ContourMethod):
        try:
            contours[method] = contour_of(*pair_of_columns(readings, plausible, options), method, options)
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
    clock_s = time_s % DAY_S
    if hours is None and not ((clock_s >= _DEEP_NIGHT_S[0]) & (clock_s < _DEEP_NIGHT_S[1])).any():
        # Whoever measures only late and early does it awake.
        return Sleep("diary", None, np.zeros(len(time_s), bool), np.isfinite(time_s))
    start_s, length_s = sleep_hours_s(hours or USUAL_SLEEP)
    since_s = (time_s - start_s) % DAY_S
    return Sleep(
        "setting" if hours else "assumed", hours or USUAL_SLEEP, since_s < length_s, since_s >= length_s
    )


@dataclass(frozen=True, eq=False)
class PressureFindings:
    options: PressureOptions
    people: Sequence[PersonFindings]

    def summary(self) -> dict[str, Any]:
        return {"person_count": len(self.people), "people": [_describe(person) for person in self.people]}

    def warnings(self) -> list[str]:
        if len(self.people) == 1:
            return list(self.people[0].warnings.values())
        warnings = []
        for kind, text in _GROUP_WARNINGS.items():
            if names := [person.source.person for person in self.people if kind in person.warnings]:
                listed = ", ".join(names[:_MOST_NAMED]) + (" and others" if len(names) > _MOST_NAMED else "")
                warnings.append(f"{text} for {len(names)} of {len(self.people)} people: {listed}.")
        return warnings

    def tables(self) -> dict[str, Columns]:
        summaries = [
            {"person": person.source.person, "screened": screened, **_counts(person), **_flat(summary)}
            for person in self.people
            for screened, summary in ((True, person.screened), (False, person.unscreened))
        ]
        methods = [
            {"person": person.source.person, "method": method, **_describe_method(person, method)}
            for person in self.people
            for method in person.screenings
        ]
        return {
            "pressure_readings": _columns([row for person in self.people for row in _reading_rows(person)]),
            "pressure_summary": _columns(summaries),
            "pressure_methods": _columns(methods),
        }

    def features(self) -> dict[str, float | str | None]:
        """Several people do not fit one row: the table `pressure_summary` has theirs."""
        if len(self.people) > 1:
            return {"person_count": len(self.people)}
        (person,) = self.people
        unscreened = {f"unscreened_{name}": value for name, value in _flat(person.unscreened).items()}
        return {"person_count": 1, **_counts(person), **_flat(person.screened), **unscreened}


def run(recording: Recording, options: PressureOptions, earlier: Earlier) -> PressureFindings | None:
    """Return each person's screened readings and figures, or None if there are no cuff readings."""
    if not recording.pressure:
        return None
    people = [_person_findings(readings, options) for readings in recording.pressure]
    if not any(person.measured_count for person in people):
        raise NotMeasurableError("there is no reading with both a systolic and a diastolic pressure")
    return PressureFindings(options, people)


def time_texts(person: PersonFindings) -> list[str]:
    """Each reading's time, with no date where the file gave none."""
    if person.source.times is None:
        return [""] * len(person.repeated)
    texts = ["" if np.isnat(time) else str(time.astype("datetime64[s]")) for time in person.source.times]
    return texts if person.source.dates_known else [text.partition("T")[2] for text in texts]


def minute_texts(person: PersonFindings) -> list[str]:
    """The same for a reader: to the minute, and empty where a reading has no time."""
    return [text.replace("T", " ")[:-3] for text in time_texts(person)]


def _counts(person: PersonFindings) -> Row:
    return {
        "reading_count": person.measured_count,
        "failed_count": person.failed_count,
        "repeated_count": int(person.repeated.sum()),
        "rejected_count": person.rejected_count,
        "rejected_pct": person.rejected_pct,
    }


def _describe(person: PersonFindings) -> Row:
    return {
        "person": person.source.person,
        **_counts(person),
        "span_h": person.span_h,
        "sleep_source": person.sleep.source,
        "sleep_hours": person.sleep.hours,
        "method": "limits" if person.screening.fallback else person.method,
        "fallback": person.screening.fallback,
        "screened": asdict(person.screened),
        "unscreened": asdict(person.unscreened),
        "rejected_readings": [row for row in _reading_rows(person) if row["status"] == "rejected"],
        "methods": {method: _describe_method(person, method) for method in person.screenings},
        "warnings": list(person.warnings.values()),
    }


def _describe_method(person: PersonFindings, method: Method) -> Row:
    kept = ~person.screenings[method].rejected
    contour = person.contours.get(method)
    return {
        "rejected_count": int(person.rejected_by(method).sum()),
        "systolic_mean_mmhg": person.readings.systolic[kept].mean() if kept.any() else None,
        "diastolic_mean_mmhg": person.readings.diastolic[kept].mean() if kept.any() else None,
        "fallback": person.screenings[method].fallback,
        **(_describe_contour(contour) if contour else {}),
    }


def _describe_contour(contour: Contour) -> Row:
    centre = dict(zip(("centre_x", "centre_y"), contour.centre, strict=True))
    row = {**centre, "tilt_deg": contour.tilt_deg, "axis_ratio": contour.axis_ratio}
    if isinstance(contour, Ellipse):
        row |= {"weibull_alpha": contour.weibull.shape, "weibull_log_lambda": contour.weibull.log_rate}
    return row


def _reading_rows(person: PersonFindings) -> list[Row]:
    source, sleep = person.source, person.sleep
    periods = np.full(len(person.repeated), "", object)
    if sleep.asleep is not None and sleep.awake is not None:
        periods[sleep.asleep], periods[sleep.awake] = "night", "day"
    if person.unscreened.home is not None:
        periods[~person.monitored & (periods != "")] = "home"
    return [
        {
            "person": source.person,
            "reading": index + 1,
            "time": time,
            "period": periods[index],
            "systolic_mmhg": plain(source.systolic_mmhg[index]),
            "diastolic_mmhg": plain(source.diastolic_mmhg[index]),
            "heart_rate_per_min": plain(source.heart_rate[index]),
            "status": status,
            "reason": reason,
        }
        for index, (time, (status, reason)) in enumerate(
            zip(time_texts(person), person.verdicts(), strict=True)
        )
    ]


def _flat(summary: Summary) -> Row:
    periods = {
        f"{period}_{name}": value
        for period in _PERIODS
        for name, value in (getattr(summary, period) or {}).items()
    }
    dips = {"systolic_dip_pct": summary.systolic_dip_pct, "diastolic_dip_pct": summary.diastolic_dip_pct}
    return {"enough_readings": summary.enough_readings, **periods, **dips}


def _columns(rows: Sequence[Row]) -> Columns:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}

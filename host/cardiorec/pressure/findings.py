"""The cuff readings of everyone in a file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.findings import Earlier, Table
from cardiorec.core.strict_json import plain
from cardiorec.pressure.contours import Contour, Ellipse
from cardiorec.pressure.options import Method
from cardiorec.pressure.person import MOST_REJECTED_PCT, PersonFindings, analyze_person
from cardiorec.pressure.settings import PressureSettings
from cardiorec.pressure.summary import ENOUGH_BY_DAY, ENOUGH_BY_NIGHT, Summary
from cardiorec.recording import Recording

__all__ = ["PressureFindings", "PressureSettings", "analyze_pressure"]

Row = dict[str, Any]
_PERIODS = ("whole", "day", "night")
_MOST_NAMED = 12
_GROUP_WARNINGS = {
    "rejected": f"More than {MOST_REJECTED_PCT:g}% of the readings were rejected",
    "fallback": "Only physiological limits could be applied (too few readings or a constant heart rate)",
    "few": f"There are fewer than {ENOUGH_BY_DAY} readings by day or {ENOUGH_BY_NIGHT} by night",
}


@dataclass(frozen=True, eq=False)
class PressureFindings:
    settings: PressureSettings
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

    def tables(self) -> dict[str, Table]:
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


def analyze_pressure(recording: Recording, settings: PressureSettings) -> PressureFindings:
    people = [analyze_person(readings, settings) for readings in recording.pressure]
    if not any(person.measured_count for person in people):
        raise NotMeasurableError("there is no reading with both a systolic and a diastolic pressure")
    return PressureFindings(settings, people)


def time_texts(person: PersonFindings) -> list[str]:
    """Each reading's time, with no date where the file gave none."""
    if person.source.times is None:
        return [""] * len(person.repeated)
    texts = ["" if np.isnat(time) else str(time.astype("datetime64[s]")) for time in person.source.times]
    return texts if person.source.dates_known else [text.partition("T")[2] for text in texts]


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


def _columns(rows: Sequence[Row]) -> Table:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name) for row in rows] for name in names}


def run(recording: Recording, options: PressureSettings, earlier: Earlier) -> PressureFindings | None:
    return analyze_pressure(recording, options) if recording.pressure else None

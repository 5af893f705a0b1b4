"""The report's section on blood pressure. A pair such as 128/79 is systolic over diastolic."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cardiorec.core.errors import spell, spell_setting
from cardiorec.pressure.figures_section import (
    MOST_PEOPLE,
    monitoring_figures,
    overview_figure,
    pressure_figures,
)
from cardiorec.pressure.findings import PersonFindings, PressureFindings, minute_texts
from cardiorec.pressure.options import PressureOptions
from cardiorec.pressure.summary import ENOUGH_BY_DAY, ENOUGH_BY_NIGHT, Period, Summary
from cardiorec.report.parts import ABSENT, Cell, Headline, Note, Part, ReportTable, Section, span

_TITLE = "Blood pressure"


_MOST_ROWS = 500
_UNFOLDED_ROWS = 15
_FIRST_PAGE_ROWS = 5
_COLUMN_ROWS = 42
_MOST_PEOPLE_ON_A_SHEET = 36
_READING_HEADER = ("Time", "mmHg", "bpm", "Remark")
_PAIRS = {
    "mean_mmhg": "Mean, mmHg",
    "time_weighted_mmhg": "Time-weighted mean, mmHg",
    "sd_mmhg": "Standard deviation, mmHg",
    "cv_pct": "Coefficient of variation, %",
    "arv_mmhg": "Average real variability, mmHg",
    "highest_mmhg": "Highest, mmHg",
    "lowest_mmhg": "Lowest, mmHg",
    "load_pct": "Pressure load, %",
}


def section(findings: PressureFindings) -> Section:
    people, options = findings.people, findings.options
    day, *screening = pressure_figures(people, options)
    about = Note(_about(findings))
    methods: list[Part] = [*screening, _methods_table(findings)]
    front: list[Part]
    parts: list[Part]
    if len(people) > 1:
        screened, unscreened = _overview_tables(people)
        front, parts = [overview_figure(people), screened], [about, day, *_left_out_tables(people)]
        if len(people) > _MOST_PEOPLE_ON_A_SHEET:
            parts.insert(0, front.pop())
        return Section(_TITLE, _group_headlines(findings), parts, front, [*methods, unscreened], _TITLE)
    (person,) = people
    readings = _reading_rows(person)
    rejected = [row for status, row in readings if status == "rejected"]
    front = [about, day, _summary_table(person, options), *_few_rejected(rejected)]
    parts = [*monitoring_figures(person, options), *_reading_tables([row for _, row in readings])]
    heading = f"{_TITLE} of person {person.source.person}" if person.source.person else _TITLE
    methods.insert(0, _screening_table(person))
    return Section(_TITLE, _headlines(person), parts, front, methods, heading)


def _headlines(person: PersonFindings) -> list[Headline]:
    screened, unscreened = person.screened, person.unscreened

    def mean(label: str, period: Period | None, more: str = "") -> list[Headline]:
        if not (period and period["count"]):
            return []
        detail = f"mean of {period['count']:,} reading{'s' * (period['count'] != 1)}{more}"
        return [Headline(label, _pair(period, "mean_mmhg"), "mmHg", detail)]

    if screened.monitored and screened.home:
        means = [*mean("Monitored pressure", screened.monitored), *mean("Home pressure", screened.home)]
    else:
        label = "24-hour pressure" if person.is_one_day else "Mean pressure"
        with_all = _pair(unscreened.whole, "mean_mmhg")
        means = mean(
            label,
            screened.whole,
            f"; {with_all} with the rejected ones" * (with_all != _pair(screened.whole, "mean_mmhg")),
        )
        means = means or [
            Headline(label, None, detail=f"every reading was rejected; their mean is {with_all}")
        ]
    if screened.night and screened.night["count"]:
        means += [*mean("Day pressure", screened.day), *mean("Night pressure", screened.night)]
    dip, unscreened_dip = (_percent(one.systolic_dip_pct) for one in (screened, unscreened))
    dip_detail = "the fall from day to night" + f"; {unscreened_dip}% with the rejected ones" * (
        unscreened_dip not in (dip, None)
    )
    return [
        *means,
        Headline("Nocturnal dip, systolic", dip, "%", screened.absent.get("systolic_dip_pct", dip_detail)),
        _rejected_headline([person]),
    ]


def _group_headlines(findings: PressureFindings) -> list[Headline]:
    enough = sum(person.screened.enough_readings for person in findings.people)
    return [
        Headline(
            "People with cuff readings", f"{len(findings.people):,}", "", f"{enough:,} with enough readings"
        ),
        _rejected_headline(list(findings.people)),
    ]


def _rejected_headline(people: list[PersonFindings]) -> Headline:
    rejected, measured, failed = (
        sum(getattr(person, name) for person in people)
        for name in ("rejected_count", "measured_count", "failed_count")
    )
    detail = f"{failed:,} more failed in the monitor" if failed else ""
    return Headline("Readings rejected", f"{rejected:,}", f"of {measured:,}", detail)


def _about(findings: PressureFindings) -> str:
    sleeps = {person.sleep.source: person.sleep.hours for person in findings.people}
    texts = {
        "column": "Sleep is taken from the recording.",
        "setting": f"Sleep is taken as {sleeps.get('setting')}.",
        "assumed": f"Sleep is assumed to be {sleeps.get('assumed')}: "
        f"give the real hours with {spell_setting('pressure.sleep')}.",
        "diary": f"No reading is from 01:00 to 05:00, so all count as awake, "
        f"unless you give {spell_setting('pressure.sleep')}.",
    }
    about = [text for source, text in texts.items() if source in sleeps]
    if len(findings.people) == 1 and (times := list(filter(None, minute_texts(findings.people[0])))):
        person = findings.people[0]
        over = "" if person.source.dates_known else f", over {span(3600 * (person.span_h or 0))}"
        about.insert(0, f"The readings run from {times[0]} to {times[-1]}{over}.")
    if len(findings.people) > 1:
        about.append(
            "Choose a person in the corner of each figure, "
            f"or give one a whole report with {spell('person')}."
        )
    if len(findings.people) > MOST_PEOPLE:
        about.append(f"The figures hold the first {MOST_PEOPLE} people; the CSV tables hold everyone.")
    return " ".join(about or ["The readings are shown in the order of the file."])


def _pair(period: Period | None, name: str) -> str | None:
    values = [(period or {}).get(f"{side}_{name}") for side in ("systolic", "diastolic")]
    decimals = 1 if name in ("sd_mmhg", "cv_pct", "arv_mmhg") else 0
    return None if None in values else "/".join(f"{value:.{decimals}f}" for value in values)


def _percent(value: float | None) -> str | None:
    return None if value is None else f"{value:z.1f}".replace("-", "−")


def _periods(person: PersonFindings, summary: Summary) -> dict[str, Period]:
    """Return the periods that have readings, by their titles."""
    periods = {
        "24 h" if person.is_one_day else "Whole": summary.whole,
        "Monitored": summary.monitored,
        "Day": summary.day if summary.day and summary.day["count"] != summary.whole["count"] else None,
        "Night": summary.night,
        "Home": summary.home,
    }
    return {title: period for title, period in periods.items() if period and period["count"]}


def _period_rows(periods: Sequence[Period]) -> list[list[Cell]]:
    rates = [period["heart_rate_mean_per_min"] for period in periods]
    rows: list[list[Cell]] = [["Readings", *(period["count"] for period in periods)]]
    rows += [[_PAIRS[name], *(_pair(period, name) for period in periods)] for name in _PAIRS]
    rows.append(["Heart rate, bpm", *(rate and round(rate) for rate in rates)])
    return [row for row in rows if any(cell is not None for cell in row[1:])]


def _summary_table(person: PersonFindings, options: PressureOptions) -> ReportTable:
    periods = _periods(person, person.screened)
    day, night = ("{:g}/{:g}".format(*limits) for limits in (options.day_load_mmhg, options.night_load_mmhg))
    caption = "Each pair is systolic/diastolic, without the rejected readings."
    if person.screened.day is not None:
        caption += f" Load is the share of readings at or over the limit: {day} by day and {night} by night."
    return ReportTable("Summary", ["Measure", *periods], _period_rows(list(periods.values())), caption)


def _screening_table(person: PersonFindings) -> ReportTable:
    periods = _periods(person, person.unscreened)
    rows = _period_rows(list(periods.values()))
    caption = (
        f"The dip is {_dip(person.screened) or 'unknown'} with screening, and "
        f"{_dip(person.unscreened) or 'unknown'} without, in per cent. A day's monitoring should have "
        f"{ENOUGH_BY_DAY} readings by day and {ENOUGH_BY_NIGHT} by night."
    )
    return ReportTable("The summary with the rejected readings too", ["Measure", *periods], rows, caption)


def _reading_rows(person: PersonFindings) -> list[tuple[str, list[Cell]]]:
    """Return each row's status, and its time, pressure, heart rate and verdict."""
    source = person.source
    rows: list[tuple[str, list[Cell]]] = []
    for index, (when, (status, reason)) in enumerate(
        zip(minute_texts(person), person.verdicts(), strict=True)
    ):
        systolic, diastolic, rate = (
            round(values[index]) if 0 < values[index] < np.inf else None
            for values in (source.systolic_mmhg, source.diastolic_mmhg, source.heart_rate)
        )
        is_asleep = person.sleep.asleep is not None and person.sleep.asleep[index]
        when = (when or f"No. {index + 1}") + ", night" * bool(is_asleep)
        pressure = f"{systolic or ABSENT}/{diastolic or ABSENT}" if systolic or diastolic else None
        verdict = "Failed" if status == "failed" else f"{status.capitalize()}: {reason}" if reason else ""
        rows.append((status, [when, pressure, rate, verdict]))
    return rows


def _few_rejected(rows: Sequence[list[Cell]]) -> list[ReportTable]:
    """As many as the first page has room for."""
    caption = f"The first {_FIRST_PAGE_ROWS} of {len(rows):,}." * (len(rows) > _FIRST_PAGE_ROWS)
    return (
        [ReportTable("Rejected readings", _READING_HEADER, rows[:_FIRST_PAGE_ROWS], caption)] if rows else []
    )


def _dated_once(rows: Sequence[list[Cell]]) -> list[list[Cell]]:
    """Leave the date out of a row's time where the row above has the same one."""
    dates = [found[0] if (found := re.match(r"[\d-]{10} ", str(row[0]))) else "" for row in rows]
    return [
        [str(row[0]).removeprefix(above), *row[1:]] for row, above in zip(rows, ["", *dates], strict=False)
    ]


def _reading_tables(rows: Sequence[list[Cell]]) -> list[ReportTable]:
    """Every reading, in columns that each fit on a sheet."""
    shown = rows[:_MOST_ROWS]
    length = math.ceil(len(shown) / (2 * math.ceil(len(shown) / (2 * _COLUMN_ROWS))))
    tables = [
        ReportTable(f"Readings {first + 1} to {first + len(part)}", _READING_HEADER, part, half_width=True)
        for first in range(0, len(shown), length)
        if (part := _dated_once(shown[first : first + length]))
    ]
    if len(rows) > len(shown):
        tables[-1] = replace(tables[-1], caption=f"pressure_readings.csv has all {len(rows):,}.")
    return tables


def _overview_tables(people: Sequence[PersonFindings]) -> list[ReportTable]:
    header = [
        "Person",
        "Day + night",
        "Rejected",
        "Whole",
        "Day",
        "Night",
        "SD",
        "Load, %",
        "Dip, %",
        "Enough",
    ]

    def row(person: PersonFindings, one: Summary, rejected: int) -> list[Cell]:
        counts = f"{one.day['count']} + {one.night['count']}" if one.day and one.night else one.whole["count"]
        means = [_pair(period, "mean_mmhg") for period in (one.whole, one.day, one.night)]
        spread = [_pair(one.whole, "sd_mmhg"), _pair(one.whole, "load_pct")]
        return [person.source.person, counts, rejected, *means, *spread, _dip(one), one.enough_readings]

    shown = people[:_MOST_ROWS]
    caption = "Means in mmHg, systolic/diastolic. pressure_summary.csv has every figure for every person."
    return [
        ReportTable(
            "Everyone, screened",
            header,
            [row(one, one.screened, one.rejected_count) for one in shown],
            caption,
        ),
        ReportTable(
            "Everyone, without screening", header, [row(one, one.unscreened, 0) for one in shown], folded=True
        ),
    ]


def _left_out_tables(people: Sequence[PersonFindings]) -> list[ReportTable]:
    """The rejected readings, and those that only a neighbour saved."""
    rows: list[list[Cell]] = [
        [person.source.person, *row]
        for person in people
        for status, row in _reading_rows(person)
        if row[-1] and status in ("rejected", "kept")
    ]
    header, caption = ["Person", *_READING_HEADER], "pressure_readings.csv has every row, failed ones too."
    table = ReportTable(
        "Rejected and unusual readings", header, rows[:_MOST_ROWS], caption, len(rows) > _UNFOLDED_ROWS
    )
    return [table] if rows else []


def _methods_table(findings: PressureFindings) -> ReportTable:
    people, chosen = findings.people, findings.options.method
    rows: list[list[Cell]] = []
    for method in people[0].screenings:
        rejected = sum(int(one.rejected_by(method).sum()) for one in people)
        shared = sum(int((one.rejected_by(method) & one.rejected_by(chosen)).sum()) for one in people)
        kept = [(one.readings, ~one.screenings[method].rejected) for one in people]
        pressures = np.hstack(
            [[readings.systolic[mask], readings.diastolic[mask]] for readings, mask in kept]
        )
        mean = "{:.1f}/{:.1f}".format(*pressures.mean(axis=1)) if pressures.size else None
        fallbacks = [reason for one in people if (reason := one.screenings[method].fallback)]
        note = "".join(fallbacks) if len(people) == 1 else f"{len(fallbacks)} of {len(people)} people"
        name = method.replace("-", " ").capitalize() + (" (used)" if method == chosen else "")
        rows.append([name, rejected, shared, mean, note if fallbacks else "no"])
    header = [
        "Method",
        "Rejected",
        "Also by the one used",
        "Mean of the rest, mmHg",
        "Fell back to limits",
    ]
    columns = " and ".join(findings.options.columns).replace("_", " ")
    return ReportTable(
        "Screening methods compared", header, rows, f"The corridors and ellipses see only {columns}."
    )


def _dip(one: Summary) -> str | None:
    dips = _percent(one.systolic_dip_pct), _percent(one.diastolic_dip_pct)
    return None if dips[0] is None else f"{dips[0]}/{dips[1]}"

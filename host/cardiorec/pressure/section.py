"""The report's section on blood pressure."""

from cardiorec.pressure import tables
from cardiorec.pressure.figures import MOST_PEOPLE, figures, overview_figure
from cardiorec.pressure.findings import PressureFindings
from cardiorec.pressure.person import PersonFindings
from cardiorec.report.parts import Headline, Note, Part, Section

_TITLE = "Blood pressure"


def section(findings: PressureFindings) -> Section:
    people, settings = findings.people, findings.settings
    day, *screening = figures(people, settings)
    about, left_out, methods = Note(_about(findings)), tables.left_out(people), tables.methods(findings)
    parts: list[Part]
    if len(people) > 1:
        parts = [overview_figure(people), *tables.overviews(people)]
        parts += [about, day, *screening, methods, *left_out]
        return Section(_TITLE, _group_headlines(findings), parts)
    parts = [about, day, tables.summary(people[0], settings), *left_out, *screening, methods]
    return Section(_TITLE, _headlines(people[0]), parts)


def _headlines(person: PersonFindings) -> list[Headline]:
    screened, unscreened = person.screened, person.unscreened
    label = "24-hour pressure" if person.is_one_day else "Mean pressure"
    mean = tables.pair(screened.whole, "mean_mmhg")
    detail = f"{tables.pair(unscreened.whole, 'mean_mmhg')} without screening"
    dip, unscreened_dip = (tables.percent(one.systolic_dip_pct) for one in (screened, unscreened))
    dip_detail = screened.absent.get("systolic_dip_pct", f"{unscreened_dip}% without screening")
    return [
        Headline(label, mean, "mmHg", detail),
        Headline("Systolic night dip", dip, "%", dip_detail),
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
        "assumed": f"Sleep is assumed to be {sleeps.get('assumed')}: give the real hours with --sleep.",
        "diary": "No reading is from 01:00 to 05:00, so all count as awake, unless you give --sleep.",
    }
    about = [text for source, text in texts.items() if source in sleeps]
    if len(findings.people) > 1:
        about.append(
            "Choose a person in the corner of each figure, or give one a whole report with --person."
        )
    if len(findings.people) > MOST_PEOPLE:
        about.append(f"The figures hold the first {MOST_PEOPLE} people; the CSV tables hold everyone.")
    return " ".join(about or ["The readings are shown in the order of the file."])

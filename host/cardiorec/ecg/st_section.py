"""The ST segment in the report: its trend, its episodes, and one cycle over the resting one."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cardiorec.ecg.baseline_section import baseline_parts
from cardiorec.ecg.findings import EcgFindings
from cardiorec.ecg.interval_findings import IntervalCourse
from cardiorec.ecg.st_findings import StCourse
from cardiorec.ecg.waves import Cycle, stretch_cycle
from cardiorec.report.parts import (
    BLACK,
    GREY,
    VERMILION,
    Figure,
    Headline,
    Note,
    Part,
    ReportTable,
    elapsed,
    span,
)

_DASHES = ("solid", "dash", "dot")  # tell leads apart without colour
_MOST_TREND_POINTS = 20_000  # over all leads, to keep the page light
_NOTABLE_QRS_CHANGE_MS = 20  # several times the error of its measurement
_OWN_LEVEL_POINTS = 300
_MOST_EPISODES = 50  # listed in the report; the CSV table has them all
_MOST_OVERLAYS = 2  # in the detail, where they share a row
_FOLDED_PAST = 8  # a table with more rows starts folded
_LEAST_RANGE_MV = 0.25  # of the axis, so that noise does not look like a shift
_REFERENCES = {"own": "the person's own level", "pq": "the PQ segment", "rest": "the level at the start"}


def st_headline(findings: EcgFindings) -> Headline:
    """Return the headline with the median ST level and the count of episodes, or why there is none."""
    course = findings.st_course
    if course is None:
        return Headline("ST level", None, detail=findings.beat_lead.why_no_st)
    count = sum(len(found.st.episodes) for found in findings.leads if found.st)
    detail = f"median in lead {course.lead_name}; {count or 'no'} episode{'s' * (count > 1)}"
    median_mv = float(np.nanmedian(course.level_mv))
    is_offset = min(abs(course.standing_level_mv), abs(median_mv)) >= min(
        course.lead.options.st_thresholds_mv
    )
    detail += "; a constant offset" * is_offset
    detail += "; filter in doubt, see the note" * bool(course.caveat)
    return Headline("ST level", signed(median_mv), "mV", detail)


def st_parts(findings: EcgFindings) -> list[Part]:
    """Return what the report shows of the ST level, with a note for each lead that has none."""
    courses = [found.st for found in findings.leads if found.st]
    lacking = defaultdict(list)
    for found in findings.leads:
        if not found.st:
            lacking[found.why_no_st].append(found.lead.channel.name)
    parts: list[Part] = [
        Note(f"No ST level for lead{'s' * (len(names) > 1)} {', '.join(names)}: {reason}.")
        for reason, names in lacking.items()
    ]
    if not courses:
        return parts
    if any(course.episodes for course in courses):
        parts.append(_episodes(courses, findings.intervals))
    if any(np.isfinite(course.trend[1]).sum() > 1 for course in courses):
        parts.append(_trend(courses))
    parts.append(_levels(courses))
    return parts + [figure for course in _most_shifted(courses) if (figure := _overlay(course))]


def st_methods(findings: EcgFindings) -> list[Part]:
    """Return the other leads' cycles, and how the baseline was found."""
    courses = [found.st for found in findings.leads if found.st]
    shown = _most_shifted(courses)
    others = (_overlay(course) for course in courses if not any(course is one for one in shown))
    return [*filter(None, others), *baseline_parts(findings.st_course)] if findings.st_course else []


def _most_shifted(courses: Sequence[StCourse]) -> list[StCourse]:
    """Of the leads with episodes, those that go furthest."""
    shifted = [course for course in courses if course.episodes]
    shifted.sort(key=lambda course: -max(abs(one.extreme_mv) for one in course.episodes))
    return shifted[:_MOST_OVERLAYS]


def signed(level_mv: float) -> str:
    """Return the level as text with its sign and two decimals. Zero has no sign."""
    return f"{round(level_mv, 2) + 0.0:+.2f}".replace("-", "−").replace("+0.00", "0.00")


def _trend(courses: Sequence[StCourse]) -> Figure:
    lines, own_lines = [], []
    for number, course in enumerate(courses):
        time_s, level_mv = course.trend
        # Each group of steps is shown by its furthest level, so that thinning hides no episode.
        group = math.ceil(len(time_s) * len(courses) / _MOST_TREND_POINTS)
        sizes = np.pad(np.nan_to_num(np.abs(level_mv), nan=-1), (0, -len(time_s) % group), constant_values=-2)
        shown = sizes.reshape(-1, group).argmax(axis=1) + np.arange(0, len(time_s), group)
        line = {"width": 1.3, "dash": _DASHES[number % len(_DASHES)]}
        lines.append({"name": course.lead_name, "x": time_s[shown], "y": level_mv[shown], "line": line})
        if course.lead.options.st_reference == "own":
            few = np.linspace(0, len(time_s) - 1, min(len(time_s), _OWN_LEVEL_POINTS)).astype(int)
            style = {"line": {"color": GREY, "width": 1}, "legendgroup": "own", "showlegend": not number}
            own_lines.append({"name": "Own level", "x": time_s[few], "y": course.own_mv[few], **style})
    limits = [
        {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": level, "y1": level}
        | {"line": {"color": GREY, "width": 1, "dash": "dot"}}
        for threshold_mv in courses[0].lead.options.st_thresholds_mv
        for level in (-threshold_mv, threshold_mv)
        if courses[0].lead.options.st_reference == "pq"
    ]
    axis = {"zeroline": True, "autorangeoptions": {"include": [-_LEAST_RANGE_MV, _LEAST_RANGE_MV]}}
    return Figure(
        "ST level",
        [{**line, "mode": "lines"} for line in lines + own_lines],
        y_title="mV",
        layout={"shapes": limits, "yaxis": axis, "showlegend": True},
        caption="The median of each 10 s of ordinary beats, against a spline through the PQ segments.",
        height_px=260,
        time_axis=True,
    )


def _levels(courses: Sequence[StCourse]) -> ReportTable:
    rows = []
    for course in courses:
        summary = course.summary()
        levels_mv = [
            summary[f"{name}_level_mv"] for name in ("resting", "standing", "median", "lowest", "highest")
        ]
        cells = [None if level_mv is None else signed(level_mv) for level_mv in levels_mv]
        slope = signed(summary["median_slope_mv_s"])
        rows.append([course.lead_name, *cells, slope, summary["measured_beat_count"], len(course.episodes)])
    header = (
        "Lead",
        "At the start",
        "Own level",
        "Median",
        "Lowest",
        "Highest",
        "Slope (mV/s)",
        "Beats",
        "Episodes",
    )
    is_undone = any(course.summary()["high_pass_undone"] for course in courses)
    caption = "The recorder's high-pass filter was undone before measuring." * is_undone
    return ReportTable("ST level by lead, in mV", header, rows, caption)


def _episodes(courses: Sequence[StCourse], intervals: IntervalCourse) -> ReportTable:
    episodes = [(episode, course.lead_name) for course in courses for episode in course.episodes]
    episodes.sort(key=lambda pair: pair[0].start_s)
    qrs_changes_ms = intervals.qrs_changes_ms(np.array([(one.start_s, one.stop_s) for one, _ in episodes]))
    rows = [
        (
            name,
            elapsed(one.start_s),
            span(one.stop_s - one.start_s),
            *map(signed, (one.threshold_mv, one.extreme_mv)),
            round(qrs_ms) if abs(qrs_ms) >= _NOTABLE_QRS_CHANGE_MS else None,
        )
        for (one, name), qrs_ms in zip(episodes[:_MOST_EPISODES], qrs_changes_ms, strict=False)
    ]
    options = courses[0].lead.options
    reference = _REFERENCES[options.st_reference]
    caption = f"A shift from {reference} that lasts {span(options.shortest_episode_s)} or more."
    if any(row[-1] for row in rows):
        caption += " Where the QRS width changes too, as in bundle branch block, that alone can shift ST."
    if len(episodes) > _MOST_EPISODES:
        caption += f" The first {_MOST_EPISODES} of {len(episodes):,}; ecg_st_episodes.csv has them all."
    return ReportTable(
        "ST episodes",
        ("Lead", "From", "Length", "Past (mV)", "Furthest (mV)", "QRS change (ms)"),
        rows,
        caption,
        len(rows) > _FOLDED_PAST,
    ).without_empty_columns()


def _overlay(course: StCourse) -> Figure | None:
    resting, current = course.resting_cycle, course.cycle_at(course.most_changed_s)
    if resting is None or current is None:
        return None
    title = f"Lead {course.lead_name}: the cycle at the largest ST change"
    return overlay_figure(title, resting, current, f"At {elapsed(course.most_changed_s)}")


def overlay_figure(title: str, resting: Cycle, current: Cycle, current_name: str) -> Figure:
    """Return a plot of the current average cycle over the resting one, with the waves' boundaries."""
    time_ms = 1000 * resting.time_s
    waves = resting.waves
    bounds_s = np.array([waves.p_onset_s, waves.p_end_s, waves.qrs_onset_s, waves.qrs_end_s, waves.t_end_s])
    bounds = {
        "name": "Wave boundaries",
        "x": 1000 * bounds_s,
        "y": np.interp(bounds_s, resting.time_s, resting.voltage_mv),
        "text": ["P onset", "P end", "QRS onset", "J point", "T end"],
        "mode": "markers",
        "marker": {"symbol": "line-ns-open", "size": 14, "color": BLACK},
    }
    lines = [
        {"name": "At the start", "x": time_ms, "y": resting.voltage_mv, "line": {"color": GREY, "width": 3}},
        {
            "name": current_name,
            "x": time_ms,
            "y": stretch_cycle(current, resting),
            "line": {"color": VERMILION, "width": 1.5},
        },
        bounds,
    ]
    return Figure(
        title,
        lines,
        "Time from the R peak (ms)",
        "mV",
        caption="Average cycles. The later one is stretched to the length of the first.",
        half_width=True,
        height_px=280,
    )

"""The segments side by side, in the report and as rows of a table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cardiorec.core.findings import Columns
from cardiorec.report.clock import stopwatch
from cardiorec.report.parts import BLUE, Cell, Figure, Part, ReportTable, Section, elapsed, span

SEGMENTS_TABLE, SEGMENTS_TITLE = "segments", "Segments"
_MOST_COLUMNS = 8  # more segments than fit across a page become rows
_MOST_ROWS = 300
_PLOTTED = 2  # of the figures, the first that have values

Summary = Mapping[str, Any]  # one of the results' `segments`


def segment_columns(segments: Iterable[tuple[str, Summary]]) -> Columns:
    """One row for each segment of each named recording."""
    rows = [
        {
            "recording": recording,
            "segment": one["name"],
            "start_s": one["start_s"],
            "stop_s": one["stop_s"],
            **one["features"],
        }
        for recording, one in segments
    ]
    return {
        name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)
    }


def comparison_section(
    segments: Sequence[Summary], titles: Mapping[str, str], told: Sequence[str]
) -> Section:
    """`titles` names the features to show. Of two with one title, the first that has values is taken.

    `told` holds the whole recording's warnings, which are not repeated for each segment.
    """
    figures: dict[str, list[Cell]] = {}
    for name, title in titles.items():
        values = [one["features"].get(name) for one in segments]
        if any(value is not None for value in values):
            figures.setdefault(title, [_rounded(value, title) for value in values])
    placed = [one["start_s"] is not None for one in segments]
    lines: dict[str, Sequence[Cell]] = {
        "From": [
            elapsed(one["start_s"]) if known else None for one, known in zip(segments, placed, strict=True)
        ],
        "Length": [
            span(one["stop_s"] - one["start_s"]) if known else None
            for one, known in zip(segments, placed, strict=True)
        ],
        **figures,
    }
    names = [_shown_name(one) for one in segments]
    dashes = "A dash marks a figure that the segment is too short or too noisy for; results.json says which. "
    caption = dashes * any(None in cells for cells in figures.values()) + (
        "SDNN and the band powers grow with length, so compare segments of equal length. "
        f"{SEGMENTS_TABLE}.csv has every figure of every segment."
    )
    if len(segments) <= _MOST_COLUMNS:
        table = ReportTable(
            "Comparison", ["", *names], [[title, *cells] for title, cells in lines.items()], caption
        )
    else:
        rows = list(zip(names, *lines.values(), strict=True))[:_MOST_ROWS]
        table = ReportTable("Comparison", ["Segment", *lines], rows, caption, folded=len(rows) > 30)
    parts: list[Part] = [table]
    if len(segments) > 1:
        parts += [_figure(title, names, values) for title, values in list(figures.items())[:_PLOTTED]]
    notes = [[_shown_name(one), text] for one in segments for text in one["warnings"] if text not in told]
    if notes:
        parts.append(
            ReportTable(
                "Notes on the segments", ["Segment", "Note"], notes[:_MOST_ROWS], folded=len(notes) > 6
            )
        )
    return Section(SEGMENTS_TITLE, [], parts)


def _shown_name(segment: Summary) -> str:
    """Even segments are named by their time from the start, so that a cohort's line up."""
    start_s, name = segment["start_s"], str(segment["name"])
    return elapsed(start_s) if start_s is not None and name == stopwatch(start_s) else name


def _rounded(value: Cell, title: str) -> Cell:
    if isinstance(value, float) and title.endswith("(mV)"):
        return f"{value:+.2f}".replace("-", "−")
    return (
        round(value) if isinstance(value, float) and title.endswith(("(bpm)", "(%)", "QTc (ms)")) else value
    )


def _figure(title: str, names: Sequence[str], values: Sequence[Cell]) -> Figure:
    points = {
        "name": title,
        "x": names,
        "y": values,
        "mode": "lines+markers",
        "line": {"color": BLUE, "width": 1},
    }
    layout = {"xaxis": {"type": "category", "nticks": _MOST_COLUMNS + 1}}
    return Figure(title, [points], layout=layout, half_width=True, height_px=240)

"""The parts that a report is made of, and how it spells numbers. All text is plain: the page escapes it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

from cardiorec.core.arrays import Floats
from cardiorec.core.findings import Columns
from cardiorec.core.strict_json import plain
from cardiorec.recording import Recording
from cardiorec.report.clock import Clock

# Okabe and Ito's colours stay apart under the common kinds of colour-blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
GREY, BLACK = "#8A8F98", "#1B1F24"

ABSENT = "–"
_NO_CLOCK = Clock()
_shown_times = ContextVar("shown_times", default=(0.0, _NO_CLOCK))  # the origin in seconds, and the clock

_MOST_CARDS = 10  # two rows
GRAVE = 2  # a headline's `leads`, above the 1 of those that are merely notable
NOTABLE_BURDEN_PCT = 10  # the usual threshold for frequent ectopy: its card then comes first

Cell = str | int | float | None


@dataclass(frozen=True)
class Headline:
    """A figure for the first screen. With no value, `detail` gives the reason."""

    label: str
    value: str | None
    unit: str = ""
    detail: str = ""
    leads: int = 0  # how much it matters in this recording: the highest comes first


@dataclass(frozen=True)
class Note:
    text: str
    warning: bool = False  # set for the findings' warnings, which open each section


@dataclass(frozen=True)
class ReportTable:
    """Floats are shown to three or four digits; None and NaN as a dash."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    folded: bool = False
    half_width: bool = False

    def without_empty_columns(self) -> "ReportTable":
        kept = [
            at
            for at in range(len(self.header))
            if not self.rows or any(cell_text(row[at]) != ABSENT for row in self.rows)
        ]
        rows = [[row[at] for at in kept] for row in self.rows]
        return replace(self, header=[self.header[at] for at in kept], rows=rows)


@dataclass(frozen=True)
class Figure:
    """A plotly.js figure as plain dicts, which may hold NumPy arrays. Text inside it is shown literally.

    With `time_axis`, x values are seconds from the start, and are shown as clock or elapsed time.
    """

    title: str
    data: Sequence[Mapping[str, Any]]
    x_title: str = ""
    y_title: str = ""
    layout: Mapping[str, Any] = field(default_factory=dict)
    caption: str = ""
    half_width: bool = False
    height_px: int = 320
    time_axis: bool = False


@dataclass(frozen=True)
class Traces:
    """A zoomable signal. Each line reads samples `start` to `stop`; a long signal is shown in excerpts."""

    title: str
    unit: str
    rate_hz: float
    sample_count: int
    lines: Mapping[str, Callable[[int, int], Floats]]
    marks_s: Mapping[str, Floats] = field(default_factory=dict)  # drawn on the last line
    unreadable_s: Floats | None = None  # rows of (start, end), shaded
    window_s: float = 10
    events_s: Sequence[float] = ()  # moments that the excerpts should include


@dataclass(frozen=True)
class StripLead:
    name: str
    rate_hz: float
    in_mv: bool
    read: Callable[[int, int], Floats]


@dataclass(frozen=True)
class Strip:
    """A few seconds of ECG at the paper's scale, in rows that follow each other."""

    title: str
    caption: str
    leads: Sequence[StripLead]
    start_s: float
    rows: int = 1
    labels: Sequence[tuple[float, str]] = ()  # a time and a text, shown above the trace
    columns: int = (
        1  # with more, the leads of one row stand side by side, and each shows its share of the time
    )


@dataclass(frozen=True)
class Band:
    """Stretches of one kind along a recording. A full disclosure underlines them, or else `shades` them."""

    name: str
    short_name: str  # for a narrow margin
    colour: str
    spans_s: Floats
    shades: bool = False


Part = Note | ReportTable | Figure | Traces | Strip


@dataclass(frozen=True)
class Section:
    """One subject's share of the report. `parts` are its detail, and `methods` the working behind it.

    `front` is what its reader needs most. It fills the first page if this section leads the report, and then
    `heading` names that page. Otherwise it opens the detail.

    `in_a_ramp` is shown in its place where the recording is an incremental exercise test. It lacks whatever
    has a meaning only in a steady state.
    """

    title: str
    headlines: Sequence[Headline]
    parts: Sequence[Part]
    front: Sequence[Part] = ()
    methods: Sequence[Part] = ()
    heading: str = ""
    tabulated: Sequence[str] = ()  # the labels of the headlines whose figures the front's tables give
    in_a_ramp: "Section | None" = None

    @property
    def all_parts(self) -> list[Part]:
        return [*self.front, *self.parts, *self.methods]


@dataclass(frozen=True)
class Report:
    """All that is written for one recording."""

    recording: Recording
    summary: Mapping[str, Any]
    tables: Mapping[str, Columns]
    sections: Sequence[Section]
    usable_pct: Mapping[str, float]  # by each signal's title
    origin_s: float = 0  # where the sections' time zero lies in the whole recording
    clock: Clock = _NO_CLOCK

    @property
    def leading(self) -> Section | None:
        """The section that fills the first page: the first that offers to."""
        return next((section for section in self.sections if section.front), None)

    @property
    def headlines(self) -> list[Headline]:
        headlines = (headline for section in self.sections for headline in section.headlines)
        return sorted(headlines, key=lambda headline: -headline.leads)

    def cards_and_lines(self) -> tuple[list[Headline], list[Headline]]:
        """Share the headlines out. Cards go to those that matter most, and then to the leading section's."""
        own, headlines = self.leading.headlines if self.leading else (), self.headlines
        lines = sorted(headlines, key=lambda one: (-one.leads, one not in own))[_MOST_CARDS:]
        return [one for one in headlines if one not in lines], lines

    def without_repeats(self) -> "Report":
        """Leave out the headlines that the first page's tables give. A grave one loses only its detail."""
        tabulated = self.leading.tabulated if self.leading else ()

        def kept(headlines: Sequence[Headline]) -> list[Headline]:
            shown = (one for one in headlines if one.label not in tabulated or one.leads >= GRAVE)
            return [replace(one, detail="") if one.label in tabulated else one for one in shown]

        return replace(self, sections=[replace(one, headlines=kept(one.headlines)) for one in self.sections])


def swinging_headline(spans_s: Floats) -> Headline:
    """Return the grave headline that gives the total time of the fast, wide waves."""
    detail = "as in ventricular tachycardia, flutter or fibrillation"
    return Headline(
        "Fast, wide waves", span(float((spans_s[:, 1] - spans_s[:, 0]).sum())), detail=detail, leads=GRAVE
    )


def cell_text(value: object) -> str:
    """Show a float to three or four digits, and an absent value as a dash."""
    value = plain(value)
    if value is None:
        return ABSENT
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}".replace("-", "−")
    if not isinstance(value, float):
        return str(value)
    size = abs(value)
    if size == 0 or not 1e-4 <= size < 1e9:
        return f"{value + 0:.3g}".replace("-", "−")
    decimals = 0 if size >= 1000 else max(1, 2 - math.floor(math.log10(size)))
    return f"{value:,.{decimals}f}".replace("-", "−")


@contextmanager
def times_from(origin_s: float, clock: Clock | None = None) -> Iterator[None]:
    """A stretch is analysed from zero. Inside this, `elapsed` shows its times as the whole recording's.

    Without a `clock`, the one that is in use stays.
    """
    token = _shown_times.set((origin_s, clock or _shown_times.get()[1]))
    try:
        yield
    finally:
        _shown_times.reset(token)


def elapsed(time_s: float, with_seconds: bool = True) -> str:
    """Show the moment when these seconds have elapsed, by the recording's `Clock`."""
    origin_s, clock = _shown_times.get()
    return clock.text(origin_s + time_s, with_seconds)


def span(duration_s: float) -> str:
    """Show a length of time in its two largest units."""
    if duration_s < 60:
        return f"{duration_s:.3g} s"
    if round(duration_s) < 3600:
        minutes, seconds = divmod(round(duration_s), 60)
        return f"{minutes} min {seconds} s" if seconds else f"{minutes} min"
    hours, minutes = divmod(round(duration_s / 60), 60)
    return f"{hours} h {minutes} min" if minutes else f"{hours} h"

"""What every analysis hands on to the results and the report."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeVar, get_args

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, Labels, Mask, range_sums
from cardiorec.core.blocks import merge_spans
from cardiorec.core.window import Window, moments

Columns = Mapping[str, NDArray[Any] | Sequence[Any]]
Found = TypeVar("Found", bound="Findings | Exception")
LEAST_S_IN_MINUTE = 30.0  # of timed beats, for a minute to have a rate


class GraveWarning(str):
    """A warning that tells of the heart, and not of the measurement. These are shown first."""


class Findings(Protocol):
    """Names carry their units. NaN and None mean absent, and the summary's `absent` maps names to reasons.

    A time that is a moment, and not a length, is marked as one: see `core.window`.

    Findings that come from a pass over the samples also have `between(window, part, earlier)`, which cuts
    them to a segment. The other areas run again on each segment.
    """

    def summary(self) -> dict[str, Any]:
        """This analysis's part of results.json: a size that does not grow with the number of beats."""

    def tables(self) -> dict[str, Columns]:
        """Columns for each CSV file, by the file's name without its suffix."""

    def features(self) -> dict[str, float | str | None]:
        """This analysis's columns of the recording's row in a feature table."""

    def warnings(self) -> list[str]:
        """Sentences that a reader must see before trusting the figures."""


class Earlier:
    """The findings of the areas that have already run, or why they gave none, looked up by their class."""

    def __init__(self, *findings: Findings | Exception) -> None:
        self._findings = findings

    def get(self, kind: type[Found]) -> Found | None:
        """Return the findings of this class, or None if no earlier analysis gave any."""
        return next((found for found in self._findings if isinstance(found, kind)), None)


@dataclass(frozen=True, eq=False)
class Cycles:
    """Heartbeats, pulses or breaths."""

    time_s: Floats
    interval_s: Floats  # since the one before; NaN for the first, and across a gap or an unreadable stretch
    ordinary: Mask  # false where the shape is ectopic or cannot be judged
    label: Labels | None = None  # an ECG's: N, S (supraventricular), V (ventricular) or Q (paced or unknown)

    @classmethod
    def between_breaks(cls, time_s: Floats, breaks_s: Floats, ordinary: Mask | None = None) -> "Cycles":
        """Build from times, with no interval across any (start, end) row of `breaks_s`."""
        interval_s = np.diff(time_s, prepend=np.nan)
        begun = np.searchsorted(np.sort(breaks_s[:, 0]), time_s[1:], side="left")
        ended = np.searchsorted(np.sort(breaks_s[:, 1]), time_s[:-1], side="right")
        interval_s[1:][begun > ended] = np.nan
        return cls(time_s, interval_s, np.ones(len(time_s), bool) if ordinary is None else ordinary)

    @property
    def rate_per_min(self) -> float | None:
        """Whole cycles over the time that they took."""
        whole_s = self.interval_s[np.isfinite(self.interval_s)]
        return 60 / float(whole_s.mean()) if len(whole_s) else None

    def between(self, window: Window) -> "Cycles":
        """Return the cycles in the window. The first has no interval, since that began outside."""
        cut = window.columns(self, window.rows(self.time_s))
        cut.interval_s[:1] = np.nan  # it began before the window
        return cut

    def trend(
        self, duration_s: float, step_s: float, least_count: int = 1, least_s: float = 0
    ) -> tuple[Floats, Floats]:
        """Return the middle of each step and the rate per minute in it, NaN where too few cycles end."""
        steps = max(1, int(np.ceil(duration_s / step_s)))
        whole = np.isfinite(self.interval_s)
        edges_s = np.minimum(np.arange(steps + 1) * step_s, duration_s)
        rows = np.concatenate([[0], np.searchsorted(self.time_s, edges_s[1:-1]), [len(whole)]])
        counts = np.diff(rows - np.searchsorted(np.flatnonzero(~whole), rows))
        spans_s = range_sums(np.where(whole, self.interval_s, 0), rows[:-1], rows[1:])
        enough = (counts >= least_count) & (spans_s >= least_s)
        return (edges_s[:-1] + edges_s[1:]) / 2, 60 * counts / np.where(enough, spans_s, np.nan)


# The causes of unreadable time that more than one analysis knows.
UNDECIDED = "pause or lost contact"
RUN_OR_MOTION = "ventricular rhythm or motion"
NO_SIGNAL = "no signal"
NOISE = "noise"


@dataclass(frozen=True, eq=False)
class UnreadableSpans:
    """Where the rhythm could not be read, and why. Rows are in order of start. Two causes may overlap."""

    spans_s: Floats = field(default_factory=lambda: np.empty((0, 2)))  # rows of (start, stop)
    cause: Labels = field(default_factory=lambda: np.empty(0, str))  # a few plain words, such as "lost beats"

    @classmethod
    def by_cause(cls, spans_s: Mapping[str, Floats]) -> "UnreadableSpans":
        """Build from the (start, stop) rows of each cause, joining those of one cause that touch."""
        merged = [merge_spans(rows) for rows in spans_s.values()]
        rows = np.concatenate([np.empty((0, 2)), *merged])
        cause = np.repeat(np.array(list(spans_s), str), [len(one) for one in merged])
        order = np.argsort(rows[:, 0], kind="stable")
        return cls(rows[order], cause[order])

    def of(self, *causes: str) -> Floats:
        """Return the rows of these causes, or of all if none is given, joined where they touch."""
        return merge_spans(self.spans_s[np.isin(self.cause, causes)] if causes else self.spans_s)

    @property
    def total_s(self) -> float:
        return float(np.diff(self.of()).sum())

    @property
    def longest_s(self) -> float:
        return float(np.diff(self.of()).max(initial=0))

    def between(self, window: Window) -> "UnreadableSpans":
        """Cut them to the window."""
        return self.by_cause(
            {cause: window.spans(self.of(cause)) for cause in np.unique(self.cause).tolist()}
        )

    def table(self) -> Columns:
        """Return a row for each span, with its times and its cause."""
        start_s, stop_s = self.spans_s.T
        return {"start_s": moments(start_s), "stop_s": moments(stop_s), "cause": self.cause}


# What a pulse did in a span, from the surest sign of a pumping heart to none.
#   steady: it beat all through, at the pace and size that it had before
#   changed: it beat all through, but at another pace, unevenly or weakly
#   stopped: it was clear before, and then lay still for some seconds, though the sensor gave samples
#   unreadable: there is no pulse channel, or it shows none of these
PulseVerdict = Literal["steady", "changed", "stopped", "unreadable"]
PULSE_VERDICTS: tuple[PulseVerdict, ...] = get_args(PulseVerdict)


@dataclass(frozen=True, eq=False)
class Testimony:
    """What the pulse or the arterial pressure did in a span. Its times are the heart's, to about 0.2 s."""

    verdict: PulseVerdict
    time_s: Floats  # of the pulses in the span
    size: Floats  # each one's steepness, as a share of the usual one before the span
    usual_period_s: float  # before the span; NaN if unknown
    still_s: Floats  # rows of (start, stop) in which it lay still

    @property
    def beats_on(self) -> bool:
        return self.verdict in ("steady", "changed")


NO_TESTIMONY = Testimony("unreadable", np.empty(0), np.empty(0), np.nan, np.empty((0, 2)))
Witness = Callable[[float, float], Testimony]  # is asked about a start and a stop, in seconds


def no_witness(start_s: float, stop_s: float) -> Testimony:
    return NO_TESTIMONY

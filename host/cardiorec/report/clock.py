"""The one clock by which a report, its plots and a review tell the moments of a recording."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from cardiorec.core.durations import DAY_S, later
from cardiorec.recording import UNKNOWN_DAY

# A shorter recording is a test or a spot check, whose reader thinks in minutes from its start.
_ON_CLOCK_FROM_S = 3600


def stopwatch(time_s: float) -> str:
    """Show seconds as hours, minutes and seconds."""
    minutes, seconds = divmod(round(abs(time_s)), 60)
    return f"{'−' if time_s <= -0.5 else ''}{minutes // 60}:{minutes % 60:02}:{seconds:02}"


@dataclass(frozen=True)
class Clock:
    """It belongs to the whole recording, so that a stretch of it shows the same times."""

    start: datetime | None = None
    length_s: float = 0

    @property
    def is_time_of_day(self) -> bool:
        return self.start is not None and self.length_s >= _ON_CLOCK_FROM_S

    @property
    def is_dated(self) -> bool:
        return self.start is not None and self.start.date() != UNKNOWN_DAY

    @property
    def start_text(self) -> str:
        """When the whole recording began, for the head of a page."""
        if self.is_dated:
            return f"{self.start:%Y-%m-%d %H:%M:%S}" + " UTC" * self._is_utc
        return f"{self.start:%H:%M:%S}, date not recorded"

    @property
    def _is_utc(self) -> bool:
        """Many devices keep UTC, which is seldom the time on the wearer's own clock."""
        return self.start is not None and self.start.tzname() == "UTC"

    def text(self, time_s: float, with_seconds: bool = True) -> str:
        """Show a moment, given in seconds from the start."""
        if not (self.start and self.is_time_of_day):
            return stopwatch(time_s) if with_seconds else stopwatch(time_s)[:-3]
        # The start's own fraction of a second is dropped here, as it is where the start is shown.
        then = later(self.start, round(time_s))
        text = f"{then:%H:%M:%S}" if with_seconds else f"{then:%H:%M}"
        if then.utcoffset() != self.start.utcoffset():
            text += f" {then:%Z}"  # when summer time ends, an hour comes twice
        if self.length_s <= DAY_S:
            return text
        day = (then.date() - self.start.date()).days + 1
        return f"{then.day} {then:%b} {text}" if self.is_dated else f"day {day}, {text}"

    def brief_text(self, time_s: float) -> str:
        """Show a whole minute, where its day and zone are told elsewhere."""
        if self.start and self.is_time_of_day:
            return f"{later(self.start, round(time_s)):%H:%M}"
        return stopwatch(time_s)

    @property
    def rule(self) -> str:
        """How times are shown, for the head of a page."""
        if not self.is_time_of_day:
            return "times count from the start"
        changes = (
            f"; the clock goes {'forward' if by_s > 0 else 'back'} to {self.text(at_s, False)}"
            for at_s, by_s in self._changes_s()
        )
        return "times are clock times" + " in UTC" * self._is_utc + "".join(changes)

    def for_script(self) -> dict[str, Any]:
        """What a page's script needs to show the same times. `start` is None where they count from zero."""
        start = self.start if self.is_time_of_day else None
        return {
            "start": start and f"{start.replace(tzinfo=None, microsecond=0).isoformat()}Z",
            "isDated": self.is_dated,
            "showsDay": self.length_s > DAY_S,
            "changesS": self._changes_s(),
        }

    def _changes_s(self) -> list[tuple[int, float]]:
        """When summer time begins or ends, and by how much the clock moves."""
        if not (self.start and self.is_time_of_day):
            return []
        start, end_s, changes = self.start, int(self.length_s), []

        def offset(time_s: int) -> timedelta:
            return later(start, time_s).utcoffset() or timedelta()

        for first_s in range(0, end_s, DAY_S):
            day_s = range(first_s, min(first_s + DAY_S, end_s) + 1)
            before, after = offset(day_s[0]), offset(day_s[-1])
            if after != before:
                at = bisect_left(day_s, True, key=lambda time_s: offset(time_s) != offset(first_s))
                changes.append((day_s[at], (after - before).total_seconds()))
        return changes

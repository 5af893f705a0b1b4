"""Times as people write them, and where they fall on a recording's clock.

A clock time means the first time that the clock showed it during the recording, or else the nearest such time
before or after. One with a zone is converted to the recording's. If the recording states no zone, the time is
read as it stands, with a warning, and times in two different zones are refused.
"""

import math
import re
from datetime import datetime, time, timedelta

import numpy as np

from cardiorec.core.durations import DAY_S, Duration, parse_duration
from cardiorec.core.errors import InputError
from cardiorec.core.text import lazy_pattern

Time = Duration | time | datetime | np.datetime64
When = float | time | datetime  # seconds from the start, a time of day, or a date and time

_TIME_OF_DAY = lazy_pattern(
    r"([01]?\d|2[0-4]):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(Z|[+-](?:0\d|1[0-4])(?::?[0-5]\d)?)?"
)
_THOUSANDS = lazy_pattern(r"(?<![\d:.])[1-9]\d{0,2},\d{3}(?!\d)")
_LAST_DAY = datetime.max.toordinal()
_FORMS = (
    "a duration such as 90s, 5min or 1h30min, or a clock time such as 23:15, 23:15+01:00 or 2025-03-01T23:15"
)


def parse_time(given: Time, what: str) -> When:
    """A clock time keeps its zone, if it has one. `what` names the option in a refusal."""
    # pandas' NaT is a datetime, and is known by being unequal to itself.
    if isinstance(given, datetime | time) and given == given:
        return datetime.combine(given.date(), given.timetz()) if isinstance(given, datetime) else given
    if isinstance(given, str) and _THOUSANDS.search(given):
        raise InputError(
            f"the comma in {given!r}, given to {what}, may mark thousands or decimals: "
            "leave it out, or write a point"
        )
    if (seconds := parse_duration(given)) is not None and seconds >= 0:
        return seconds
    text = str(given).strip().upper()
    if text in ("START", "END"):
        return 0.0 if text == "START" else math.inf
    if (clock_time := _parse_clock_time(text)) is None:
        raise InputError(f"{what} takes {_FORMS}; not {given!r}")
    return clock_time


def _parse_clock_time(text: str) -> time | datetime | None:
    text = re.sub(r" ?(UTC|GMT|Z)$", "Z", text)
    text = re.sub(r" ?(UTC|GMT)?(?=[+-])", "", text)
    if clock := _TIME_OF_DAY.fullmatch(text):
        since = timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=float(clock[3] or 0))
        zone = time.fromisoformat(f"00:00{clock[4] or ''}").tzinfo
        return (datetime.min + since).time().replace(tzinfo=zone)
    try:
        return datetime.fromisoformat(text) if re.match(r"\d{4}-\d\d-\d\d.", text) else None
    except ValueError:
        return None


def seconds_from(start: datetime, clock_time: time | datetime, earliest_s: float) -> float:
    """Return how long after `start` a clock shows this time. A time of day is its first from `earliest_s`.

    A time without a zone is in the zone of `start`. If `start` has none, the time's own zone is ignored.
    """
    if isinstance(clock_time, time):
        # Zones are up to 26 hours apart, so the day on that clock is within two of the day on this one.
        near = start.toordinal() + math.floor(earliest_s / DAY_S)
        days = (datetime.fromordinal(min(max(near + step, 1), _LAST_DAY)) for step in range(-2, 4))
        times_s = [seconds_from(start, datetime.combine(day, clock_time), earliest_s) for day in days]
        return next((time_s for time_s in times_s if time_s >= earliest_s), times_s[-1])
    # Python subtracts two times of one zone by the wall clock, which jumps when summer time begins or ends.
    passed = clock_time.replace(tzinfo=None) - start.replace(tzinfo=None)
    if (start_offset := start.utcoffset()) is not None:
        zoned = clock_time if clock_time.tzinfo else clock_time.replace(tzinfo=start.tzinfo)
        passed += start_offset - (zoned.utcoffset() or timedelta())
    return passed.total_seconds()

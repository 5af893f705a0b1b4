"""Tables of intervals, or of heart and breathing rates, such as those of an exercise test."""

import re
from dataclasses import replace

import numpy as np

from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.errors import InputError
from cardiorec.formats.intervals import are_beat_to_beat, at_their_ends, end_to_end, has_holes, in_seconds
from cardiorec.formats.limits import check_duration
from cardiorec.formats.names import kind_of
from cardiorec.formats.notes import read_notes
from cardiorec.formats.options import ReadOptions
from cardiorec.formats.roles import Roles
from cardiorec.formats.signal_table import row_markers
from cardiorec.formats.time_axis import TimeAxis
from cardiorec.formats.units import SECONDS
from cardiorec.recording import Recording, Series, SeriesName

SERIES_ROLES: dict[str, SeriesName] = {
    "heart_rate": "heart_rate",
    "pulse_rate": "pulse_rate",
    "breathing_rate": "breathing_rate",
    "load": "load_w",
}
_POWER = re.compile(r"^wr?$|watt|power|work ?rate|leistung|мощность", re.IGNORECASE)
_LATEST_OWN_START_S = 600  # a table that starts later than this counts from midnight, or from some other zero
_SHORTEST_IN_SECONDS_S, _LONGEST_STEP_IN_SECONDS_S = 120, 60
_HEART_RATES, _BREATHING_RATES = (15, 300), (2, 150)  # what the median of a column can be


def read_series(roles: Roles, axis: TimeAxis | None, options: ReadOptions, warnings: list[str]) -> Recording:
    intervals_s = in_seconds(roles["intervals"], options) if "intervals" in roles else None
    if axis is not None and not axis.has_unit:
        if _may_be_a_wave(roles) and options.rate is None:
            raise axis.unit_error()
        axis = _with_unit(axis, intervals_s, options, warnings)
    if axis is None:
        times_s, start_time = _times_without_a_clock(roles, intervals_s, options), None
        rows = np.arange(len(times_s))
    else:
        rows = axis.rows_in_order(
            [roles[role] for role in ("intervals", *SERIES_ROLES) if role in roles], warnings
        )
        if intervals_s is not None:
            axis = axis.without_jitter(rows)
        axis.check_order(rows)
        zero_s = _find_zero(axis, rows, warnings)
        times_s, start_time = axis.seconds[rows] - zero_s, axis.moment_at(zero_s)
    check_duration(float(times_s[-1]))

    series = {}
    for role, name in SERIES_ROLES.items():
        if role in roles:
            values = _rates(roles, role, warnings)[rows]
            series[name] = Series(times_s[np.isfinite(values)], values[np.isfinite(values)])
    if intervals_s is not None:
        _add_intervals(series, intervals_s[rows], times_s, warnings)
    if "pulse_rate" in series and not {"heart_rate", "interval_s"} & set(series):
        series["heart_rate"] = series.pop("pulse_rate")
    series = {name: one for name, one in series.items() if len(one.values)}
    if not series:
        raise InputError("no row has both a time and a value")
    notes = read_notes(row_markers(roles, rows, times_s))
    return Recording(
        start_time=notes.start_time or start_time,
        simulated=notes.simulated,
        gaps=notes.gaps,
        leads_off=notes.leads_off,
        markers=notes.markers,
        series=series,
    )


def _may_be_a_wave(roles: Roles) -> bool:
    """A lone "Pulse" is a rate or a waveform, and only the time's unit can tell which."""
    is_alone = "pulse_rate" in roles and not {"intervals", "heart_rate", "breathing_rate", "load"} & set(
        roles
    )
    return is_alone and kind_of(roles["pulse_rate"].name, roles["pulse_rate"].unit) == "pulse"


def _with_unit(
    axis: TimeAxis, intervals_s: Floats | None, options: ReadOptions, warnings: list[str]
) -> TimeAxis | None:
    """Find the unit of bare times. None means that the rate gives the times."""
    numbers = axis.seconds[np.isfinite(axis.seconds)]
    steps = np.abs(np.diff(numbers))
    if intervals_s is not None:
        if np.all(steps == 1):
            raise InputError(
                f"{axis.column.title} may count seconds or beats: give --time-unit s if a row was logged "
                "each second, or --column time=none if each row is a beat"
            )
        for unit in ("s", "ms", "min"):
            seconds = axis.seconds * SECONDS[unit]
            if are_beat_to_beat(intervals_s, seconds):
                return replace(axis, seconds=seconds)
    if options.rate is not None:
        return None
    if np.ptp(numbers) < _SHORTEST_IN_SECONDS_S or np.median(steps) > _LONGEST_STEP_IN_SECONDS_S:
        raise axis.unit_error()
    warnings.append(
        f"The times in {axis.column.title} have no unit and were read as seconds; --time-unit changes that."
    )
    return axis


def _times_without_a_clock(roles: Roles, intervals_s: Floats | None, options: ReadOptions) -> Floats:
    if intervals_s is not None:
        return end_to_end(intervals_s)
    if options.rate is None:
        raise InputError("it has no time column: give the number of rows a second with --rate")
    return np.arange(len(next(iter(roles.values())).lines)) / options.rate


def _find_zero(axis: TimeAxis, rows: Indexes, warnings: list[str]) -> float:
    """Keep the table's own zero where it is the start of the recording."""
    first_s = float(axis.seconds[rows[0]])
    if axis.origin is None and 0 <= first_s <= _LATEST_OWN_START_S:
        return 0.0
    if axis.origin is None:
        warnings.append(f"Times are counted from the first row, which the table has at {first_s:g} s.")
    return first_s


def _rates(roles: Roles, role: str, warnings: list[str]) -> Floats:
    column = roles[role]
    values = column.numbers(warnings if column.is_numeric else None)
    if role == "load":
        if column.unit is None and not _POWER.search(column.label):
            warnings.append(f"The load in {column.title} has no unit and was read as watts.")
        return values
    values = np.where(values > 0, values, np.nan)  # devices write zero when they have no reading
    low, high = _BREATHING_RATES if role == "breathing_rate" else _HEART_RATES
    if np.isfinite(values).any() and not low <= np.nanmedian(values) <= high:
        raise InputError(
            f"the median of {column.title} is {np.nanmedian(values):g}, "
            f"which is no {role.replace('_', ' ')}; "
            "if it is a waveform, name it with --pulse or --respiration"
        )
    return values


def _add_intervals(
    series: dict[SeriesName, Series], intervals_s: Floats, times_s: Floats, warnings: list[str]
) -> None:
    known = np.isfinite(intervals_s)
    if are_beat_to_beat(intervals_s, times_s):
        series["interval_s"] = at_their_ends(intervals_s[known], times_s[known])
        if not known.all() and has_holes(series["interval_s"]):
            first_s = times_s[np.argmin(known)]
            warnings.append(f"Missing intervals: {np.sum(~known)}, the first at {first_s:.1f} s.")
    elif "heart_rate" not in series:
        series["heart_rate"] = Series(times_s[known], 60 / intervals_s[known])
        warnings.append(
            "The times show that the rows are not single beats, so the intervals were read as heart rates."
        )
    else:
        warnings.append("The times show that the rows are not single beats, so the intervals were not used.")

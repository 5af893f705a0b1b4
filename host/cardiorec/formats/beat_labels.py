"""Beats in a table: a column of their times or sample numbers, and one of labels in PhysioNet's letters."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Labels
from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import Reading
from cardiorec.formats.table.bare import TYPICAL_S
from cardiorec.formats.table.cells import split_date_and_time
from cardiorec.formats.table.columns import Column, Roles, Table
from cardiorec.formats.table.numbers import are_few
from cardiorec.formats.table.roles import is_row_index
from cardiorec.formats.table.times import TimeAxis, read_time_axis
from cardiorec.formats.vocabulary import SECONDS, means_beats, name_key, role_of
from cardiorec.recording import Beats, Recording, Series
from cardiorec.timed import BEAT_LABELS, SAME_TIME_S

_SURE_HEADING = lazy_pattern(r"(beat|qrs)(label|type|class|annotation|code|symbol)s?|symbols?")
_LIKELY_HEADING = lazy_pattern(r"(label|type|class|ann(ot(ation)?)?|code|beat)s?|")
_NOT_BEATS = '+~|x"![]()ptu^*=@DTs'  # PhysioNet's marks of rhythms, noise, waves and comments
_ECTOPIC_WORDS = {
    **dict.fromkeys(("pvc", "vpc", "veb", "ves", "ventricular"), "V"),
    **dict.fromkeys(("pac", "apc", "sveb", "sves", "supraventricular"), "S"),
}
_FEWEST_BARE_BEATS = 10  # fewer numbers may rise by chance
_FEWEST_SAMPLES_A_BEAT = 12  # whole numbers in smaller steps count something else


def find_beat_times(table: Table, roles: Roles, measured: list[Column], reading: Reading) -> Column | None:
    """Return the column of beat times: by the user's word, by its heading, or as all that is measured."""
    if "beats" in reading.options.columns:
        return roles.get("beats")
    if set(reading.options.columns) - {"time", "date", "person"} or "intervals" in roles:
        return None
    if any(column.kind != "other" for column in measured):
        return None
    named = [one for one in table.columns if means_beats(one.name) and _steps_by_beats(one, is_named=True)]
    if named:
        return min(named, key=lambda column: column.extremes[1])  # seconds go before sample numbers
    found = [*filter(None, [roles.get("time")]), *(one for one in measured if not is_row_index(one))]
    is_alone = len(found) <= 1 and not {"heart_rate", "pulse_rate", "breathing_rate"} & set(roles)
    if not (is_alone or any(map(_holds_beat_labels, table.columns))):
        return None
    found += [one for one in table.columns if role_of(one.name) == "counter" or len(table.columns) == 1]
    return next((column for column in found if _steps_by_beats(column, is_named=False)), None)


def _steps_by_beats(column: Column, *, is_named: bool) -> bool:
    """Whether it rises as times or sample numbers of beats do, and not as a count or a timer's ticks."""
    values = column.first_values[np.isfinite(column.first_values)]
    if not column.is_numeric:
        moments = filter(None, map(split_date_and_time, column.first_cells()))
        values = np.array([clock.seconds for _, clock in moments if clock])
    steps, fewest = np.diff(values), 3 if is_named else _FEWEST_BARE_BEATS
    if len(values) < fewest or not are_few(int(np.sum(steps <= 0)), len(steps)):
        return False
    is_whole = not np.any(values % 1)
    least = _FEWEST_SAMPLES_A_BEAT if is_whole else TYPICAL_S[0] / SECONDS.get(column.unit or "", 1)
    is_uneven = np.ptp(steps) > 1e-5 * np.median(steps)
    return bool(np.median(steps) >= least and (is_named or is_uneven) and (column.is_numeric or not is_whole))


def read_beats(table: Table, roles: Roles, column: Column, reading: Reading) -> Recording:
    """Return a recording of the beats at the times in `column`, and add what is used to `roles`."""
    axis = read_time_axis({"time": column}, reading)
    if axis is None or np.isfinite(axis.seconds).sum() < 2:
        raise InputError(f"{column.title} holds no times of beats")
    axis = _in_seconds(axis, reading.options.rate or table.stated_rate_hz, reading)
    axis, rows = axis.in_order([column], 0, reading)
    times_s, start_time = axis.times_from_start(rows, 0, reading)
    if "beats" not in roles and not means_beats(column.name):
        reading.warn(f"The values in {column.title} were read as the times of beats.")
    roles["beats"], labels, kept = column, None, np.arange(len(rows))
    if labelled := _take_labels(table, roles):
        labels = _letters(labelled)[rows]
        is_note = np.isin(labels, list(_NOT_BEATS))
        axis.warn("Annotations that are not beats were left out", rows[is_note], reading)
        is_letter, kept = np.isin(labels, list(BEAT_LABELS)), kept[~is_note]
        _warn_of_unknown(labelled, int(np.sum(~is_letter & ~is_note)), reading)
        labels = np.where(is_letter, labels, "?")
    is_new = np.diff(times_s[kept], prepend=-np.inf) > 0
    axis.warn("Beats that are listed twice count once", rows[kept[~is_new]], reading)
    kept = kept[is_new]
    usual_s = float(np.median(np.diff(times_s[kept]))) if len(kept) > 1 else 0.0
    if not TYPICAL_S[0] <= usual_s <= TYPICAL_S[1]:
        raise InputError(f"the times in {column.title} step by {usual_s:.3g} s, which no person's beats do")
    return Recording(
        beats=Beats(times_s[kept], None if labels is None else labels[kept]), start_time=start_time
    )


def _in_seconds(axis: TimeAxis, rate_hz: float | None, reading: Reading) -> TimeAxis:
    step = float(np.median(np.abs(np.diff(axis.seconds[np.isfinite(axis.seconds)]))))
    if axis.has_unit or step <= TYPICAL_S[1]:
        return axis
    if reading.options.unit in SECONDS:
        return axis.with_seconds(axis.seconds * SECONDS[reading.options.unit])
    if rate_hz is None:
        raise InputError(
            f"{axis.column.title} seems to hold beats, in steps of about {step:.0f}: "
            f"for sample numbers, give their rate with {spell('rate')}; "
            f"for milliseconds, give {spell('time_unit', 'ms')}"
        )
    reading.warn(f"The numbers in {axis.column.title} were read as beats' sample numbers, at {rate_hz:g} Hz.")
    return axis.with_seconds(axis.seconds / rate_hz)


def _take_labels(table: Table, roles: Roles) -> Column | None:
    if column := next(filter(_holds_beat_labels, table.columns), None):
        if "marker" in roles and roles["marker"].number == column.number:
            del roles["marker"]
        roles["beat_label"] = column
    return column


def _warn_of_unknown(column: Column, count: int, reading: Reading) -> None:
    if count:
        reading.warn(
            f"Beats whose label in {column.title} is missing or not one of PhysioNet's: {count:,}. "
            "They count as unknown beats, and variability leaves them out."
        )


def labelled_beats(
    table: Table,
    roles: Roles,
    rows: Indexes,
    times_s: Floats,
    intervals_s: Floats,
    series: Series,
    reading: Reading,
) -> Beats | None:
    """Return the beats if a column labels them, and add it to `roles`. `series` has the known intervals.

    A row labels the beat that ends its interval, unless it is timed by the one that starts it.
    """
    if (column := _take_labels(table, roles)) is None:
        return None
    labels, known = _letters(column)[rows], np.isfinite(intervals_s)
    beats_s = times_s.copy()
    if np.median(np.abs(series.time_s - series.values - times_s[known])) > SAME_TIME_S:
        beats_s[known] = series.time_s
    is_letter = np.isin(labels, list(BEAT_LABELS))
    _warn_of_unknown(column, int(np.sum(known & ~is_letter)), reading)
    # A row with a label and no interval is a first beat. Where times agree, the row with the interval wins.
    chosen = np.concatenate([np.flatnonzero(known), np.flatnonzero(~known & is_letter)])
    beats_s, first = np.unique(beats_s[chosen], return_index=True)
    return Beats(beats_s, np.where(is_letter, labels, "?")[chosen[first]])


def _letters(column: Column) -> Labels:
    """Normal may name a condition of a study, so the word counts only beside an ectopic one."""
    cells = column.names()
    has_words = any(cell.lower() in _ECTOPIC_WORDS for cell in set(cells))
    words = {**_ECTOPIC_WORDS, "normal": "N"} if has_words else {}
    return np.array([words.get(cell.lower(), cell) for cell in cells])


def _holds_beat_labels(column: Column) -> bool:
    """A heading such as "type" may mean anything, so normal beats must show under it."""
    is_sure = _SURE_HEADING.fullmatch(name_key(column.name))
    if column.is_numeric or not (is_sure or _LIKELY_HEADING.fullmatch(name_key(column.name))):
        return False
    cells = _letters(column)
    return bool(np.isin(cells, list(BEAT_LABELS)).mean() > 0.5 and (is_sure or (cells == "N").any()))

"""Tables of intervals, or of heart and breathing rates, such as those of an exercise test.

Intervals with times keep the gaps where beats were lost, and their order where a stamp steps back by up to
6 s. Rows that keep a logger's pace, such as one a second, are not single beats: they give a heart rate and no
variability. A time without a unit that steps by 1 needs `--time-unit s`, or `--column time=none` if it counts
beats.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.core.errors import InputError, spell, spell_column
from cardiorec.formats.beat_labels import labelled_beats
from cardiorec.formats.channels import in_memory
from cardiorec.formats.gas import is_gas, read_gas
from cardiorec.formats.notes import read_notes
from cardiorec.formats.reading import Reading, check_duration
from cardiorec.formats.table.bare import TYPICAL_S
from cardiorec.formats.table.columns import Column, Roles, Table
from cardiorec.formats.table.times import LONGEST_STEP_BACK_S, LONGEST_TEST_S, TimeAxis
from cardiorec.formats.table.waveforms import Order, row_markers
from cardiorec.formats.vocabulary import SECONDS, name_key
from cardiorec.recording import Recording, Series, SeriesName

_RATES: tuple[SeriesName, ...] = ("heart_rate", "pulse_rate", "breathing_rate")
SERIES_ROLES: dict[str, SeriesName] = {**{name: name for name in _RATES}, "load": "load_w"}
_POWER_WORDS = ("watt", "power", "workrate", "leistung", "мощность")
_SHORTEST_IN_SECONDS_S = 120  # times without a unit that span less may be minutes
_LONGEST_STEP_IN_SECONDS_S = 60  # and those that step by more may be milliseconds
_HEART_RATES = (15, 300)  # what a human's median can be, a minute
_BREATHING_RATES = (2, 150)  # likewise
_HIGHEST_RATE = 400  # a minute; beyond the fastest tachycardia of an infant
_RAMP_RISES: dict[SeriesName, float] = {"heart_rate": 50, "load_w": 50}  # the least of a test, in bpm and W
_STEADY_RISE = 0.93  # the correlation with time; a ramp's is over 0.97, and waking up gives under 0.9

# For telling a row at each beat from a row at each tick of a timer; rules of thumb too.
_COARSE_CLOCK_SLACK_S = 2.5  # a stamp later than this after its beat means lost beats
_EXACT_CLOCK_S = 0.002  # two times that were each rounded to a millisecond
_FOLLOWS = 0.5  # steps that lie this much nearer their intervals than a steady pace follow the beats
_LONGEST_JITTER_S = 0.25  # steps that scatter more come from a coarse clock
_SAME_PACE = 0.2  # the share by which the intervals' sum may miss the time that passed
_LONGEST_USUAL_STEP = 2  # times the 90th percentile; a longer step is a gap
_FEWEST_TO_SEE_A_CLOCK = 10  # rows
_SHORTEST_TICK_S = 0.5  # timers tick at multiples of this
_JITTER = 0.25  # of a tick, for one step
_SAME_TICK = 0.02  # of a tick, for the mean step
_ROWS_TO_ADD_UP = 60  # about a minute
_BLUETOOTH_TICK, _SAME_CLOCK = 1000 / 1024, 0.009  # in ms; clocks and lost beats err by less
_FEWEST_EXPECTED = 5  # shared or skipped ticks, before their absence counts


def read_series(table: Table, roles: Roles, axis: TimeAxis | None, reading: Reading) -> Recording:
    """Return a recording of the table's intervals, rates and load, which has no waveform."""
    intervals_s = in_seconds(roles["intervals"], reading) if "intervals" in roles else None
    if axis is not None and not axis.has_unit:
        # A lone "Pulse" is a rate or a waveform, and only the time's unit can tell which.
        is_alone = {"intervals", *SERIES_ROLES} & set(roles) == {"pulse_rate"}
        if is_alone and roles["pulse_rate"].kind == "pulse" and reading.options.rate is None:
            raise axis.unit_error()
        axis = _with_unit(axis, intervals_s, reading)
    if axis is None:
        rows, start_time = np.arange(table.row_count), None
        if intervals_s is not None and "heart_rate" in roles:
            intervals_s *= _tick(intervals_s, 60 / _rates(roles, "heart_rate", reading), "rates", reading)
        times_s = _times_without_a_clock(table, intervals_s, reading)
        check_duration(float(times_s[-1]))
    else:
        measured = [roles[role] for role in ("intervals", *SERIES_ROLES) if role in roles]
        is_stamped = intervals_s is not None or not axis.column.is_numeric or axis.origin is not None
        slack_s = LONGEST_STEP_BACK_S if is_stamped else 0.0
        # A rate belongs to its date wherever it is listed, but intervals follow one another.
        may_sort = axis.origin is not None and intervals_s is None
        axis, rows = axis.in_order(measured, slack_s, reading, may_sort=may_sort)
        times_s, start_time = axis.times_from_start(rows, slack_s, reading)
        if len(rows) >= _FEWEST_TO_SEE_A_CLOCK and 0 < np.ptp(times_s) < 1:
            raise InputError(
                f"by {axis.column.title} all its rows fall within a second. If those times group thousands, "
                f"give {spell('decimal', 'point' if axis.column.decimal_mark == ',' else 'comma')}; "
                f"or else give their unit with {spell('time_unit')}"
            )
        steps_s = np.diff(times_s, prepend=np.nan)
        # A timer's steps vary far less than intervals, and say nothing of them.
        if intervals_s is not None and len(rows) > 1 and steps_s[1:].std() > np.nanstd(intervals_s) / 2:
            intervals_s *= _tick(intervals_s[rows], steps_s, "time stamps", reading)

    series = {}
    for role, name in SERIES_ROLES.items():
        if role in roles:
            values = _rates(roles, role, reading)[rows]
            series[name] = Series(times_s[np.isfinite(values)], values[np.isfinite(values)])
    beats = None
    if intervals_s is not None:
        _add_intervals(series, intervals_s[rows], times_s, reading)
        if timed := series.get("interval_s"):
            beats = labelled_beats(table, roles, rows, times_s, intervals_s[rows], timed, reading)
    if "pulse_rate" in series and not {"heart_rate", "interval_s"} & set(series):
        series["heart_rate"] = series.pop("pulse_rate")
    series = {name: one for name, one in series.items() if len(one.values)}
    if not series:
        raise InputError("no row has both a time and a value")
    if axis is not None and axis.origin is None and reading.options.time_unit is None:
        _check_length_of_ramp(series, axis)
    notes = read_notes(row_markers(table, roles, Order(table.row_count, rows), in_memory(times_s)))
    found = Recording(series=series, beats=beats, start_time=notes.start_time or start_time, gaps=notes.gaps)
    gases = [(heading, column.values[rows]) for column, heading in gas_headings(table, roles).items()]
    found = replace(found, _gas=read_gas(gases, times_s, reading))
    return replace(found, simulated=notes.simulated, leads_off=notes.leads_off, markers=notes.markers)


def gas_headings(table: Table, roles: Roles) -> dict[Column, str]:
    """Return the columns of oxygen uptake and ventilation, each with a heading that includes its unit."""
    found = {}
    taken = {column.number for column in roles.values()}
    for column in table.columns:
        if column.number in taken or column.is_private or not is_gas(column.label):
            continue
        with suppress(InputError):  # its numbers read two ways, so it is listed among the unused
            has_unit = name_key(column.unit or "") in name_key(column.label)
            heading = column.label if has_unit else f"{column.label} {column.unit}"
            if column.is_numeric and is_gas(heading) and column.unit != "%":
                found[column] = heading
    # On its own, a bare "VE" may count ventricular ectopic beats.
    return {} if [name_key(one) for one in found.values()] == ["ve"] else found


def _tick(intervals_s: Floats, passed_s: Floats, witness: str, reading: Reading) -> float:
    """Return a count's length in ms: whole numbers that outrun the clock by 2.4% are Bluetooth's ticks."""
    known = np.isfinite(intervals_s + passed_s)
    is_whole = np.allclose(intervals_s[known] * 1000, np.round(intervals_s[known] * 1000), rtol=0, atol=1e-6)
    if reading.options.unit or not is_whole or known.sum() < _ROWS_TO_ADD_UP:
        return 1
    lags_s = np.convolve((passed_s - intervals_s)[known], np.ones(_ROWS_TO_ADD_UP // 2), "valid")
    lag_s = lags_s[
        np.abs(lags_s - np.percentile(lags_s, 50, method="lower")) < _COARSE_CLOCK_SLACK_S / 2
    ].mean()
    if abs(1 + lag_s / (_ROWS_TO_ADD_UP // 2) / intervals_s[known].mean() - _BLUETOOTH_TICK) > _SAME_CLOCK:
        return 1
    reading.warn(
        f"By the {witness}, the intervals count 1/1024 s, as straps send them, and were read so. "
        f"If they are milliseconds, give {spell('unit', 'ms')}."
    )
    return _BLUETOOTH_TICK


def _check_length_of_ramp(series: dict[SeriesName, Series], axis: TimeAxis) -> None:
    """Nobody keeps up a rising effort for hours, so the unit of time is not what it seems."""
    for name, least_rise in _RAMP_RISES.items():
        if name not in series:
            continue
        top = int(np.argmax(series[name].values)) + 1
        time_s, values = series[name].time_s[:top], series[name].values[:top]
        is_long = top >= _FEWEST_TO_SEE_A_CLOCK and np.ptp(time_s) > LONGEST_TEST_S
        if is_long and np.ptp(values) > least_rise and np.corrcoef(time_s, values)[0, 1] > _STEADY_RISE:
            raise InputError(
                f"by {axis.column.title} the effort rises steadily for {np.ptp(time_s) / 3600:.1f} hours, "
                f"which no body can do: give the true unit with {spell('time_unit', 's')}, min or h"
            )


def _with_unit(axis: TimeAxis, intervals_s: Floats | None, reading: Reading) -> TimeAxis | None:
    """Find the unit of bare times. None means that the rate gives the times."""
    numbers = axis.seconds[np.isfinite(axis.seconds)]
    steps = np.abs(np.diff(numbers))
    if intervals_s is not None:
        if np.all(steps == 1):
            raise InputError(
                f"{axis.column.title} may count seconds or beats: "
                f"give {spell('time_unit', 's')} if a row was logged "
                f"each second, or {spell_column('time', 'none')} if each row is a beat"
            )
        for unit in ("s", "ms", "min"):
            seconds = axis.seconds * SECONDS[unit]
            if are_beat_to_beat(intervals_s, seconds):
                return axis.with_seconds(seconds)
    if reading.options.rate is not None:
        return None
    if np.ptp(numbers) < _SHORTEST_IN_SECONDS_S or np.median(steps) > _LONGEST_STEP_IN_SECONDS_S:
        raise axis.unit_error()
    reading.warn(
        f"The times in {axis.column.title} have no unit and were read as seconds; "
        f"{spell('time_unit')} changes that."
    )
    return axis


def _times_without_a_clock(table: Table, intervals_s: Floats | None, reading: Reading) -> Floats:
    if intervals_s is not None:
        # A missing interval is given the usual length.
        return np.cumsum(np.nan_to_num(intervals_s, nan=float(np.nanmedian(intervals_s))))
    if reading.options.rate is None:
        raise InputError(f"it has no time column: give the number of rows a second with {spell('rate')}")
    return np.arange(table.row_count) / reading.options.rate


def _rates(roles: Roles, role: str, reading: Reading) -> Floats:
    column = roles[role]
    values = column.numbers(reading if column.is_numeric else None)
    if role == "load":
        key = name_key(column.label)
        if column.unit is None and not (key in ("w", "wr") or any(word in key for word in _POWER_WORDS)):
            reading.warn(f"The load in {column.title} has no unit and was read as watts.")
        return values
    values = np.where(values > 0, values, np.nan)  # devices write zero when they have no reading
    low, high = _BREATHING_RATES if role == "breathing_rate" else _HEART_RATES
    if np.isfinite(values).any() and not low <= np.nanmedian(values) <= high:
        raise InputError(
            f"the median of {column.title} is {np.nanmedian(values):g}, "
            f"which is no {role.replace('_', ' ')}; "
            f"if it is a waveform, name it with {spell('pulse')} or {spell('respiration')}"
        )
    is_code = values > _HIGHEST_RATE  # such as 511 or 65535, where a device had no reading
    # A byte's largest value is such a code too, unless the heart is seen to beat nearly as fast.
    is_code |= (values == 255) & (np.unique(values[(values > 240) & ~is_code]).size == 1)
    column.pass_over(np.flatnonzero(is_code).tolist(), "is no possible rate", reading, may_be_many=True)
    return np.where(is_code, np.nan, values)


def _add_intervals(
    series: dict[SeriesName, Series], intervals_s: Floats, times_s: Floats, reading: Reading
) -> None:
    known = np.isfinite(intervals_s)
    if are_beat_to_beat(intervals_s, times_s):
        timed = series["interval_s"] = at_their_ends(intervals_s[known], times_s[known])
        if not known.all() and np.any(np.diff(timed.time_s) > timed.values[1:] + _EXACT_CLOCK_S):
            first_s = times_s[np.argmin(known)]
            reading.warn(f"Missing intervals: {np.sum(~known)}, the first at {first_s:.1f} s.")
    else:
        fate = "not used" if "heart_rate" in series else "read as heart rates"
        series.setdefault("heart_rate", Series(times_s[known], 60 / intervals_s[known]))
        reading.warn(f"The times show that the rows are not single beats, so the intervals were {fate}.")


def in_seconds(column: Column, reading: Reading) -> Floats:
    """Return the intervals, with NaN for those that are missing or not positive."""
    values = np.where(column.checked(reading).values > 0, column.values, np.nan)
    if np.isnan(values).all():
        raise InputError(f"{column.title} holds no intervals")
    median = float(np.nanmedian(values))
    stated = next((unit for unit in (reading.options.unit, column.unit) if unit in SECONDS), None)
    for unit in [stated] if stated else ["s", "ms"]:
        if TYPICAL_S[0] <= median * SECONDS[unit] <= TYPICAL_S[1]:
            return values / (1 / SECONDS[unit])
    raise InputError(
        f"the median of {column.title} is {median:g}, "
        f"which is no interval between beats in {stated or 's or ms'}"
        + (f": correct the unit with {spell('unit')}" if stated else "")
    )


def are_beat_to_beat(intervals_s: Floats, times_s: Floats) -> bool:
    """Whether each interval follows the last, and is not a reading taken at each breath or each second."""
    known = np.isfinite(intervals_s + times_s)
    steps_s, lengths_s = np.abs(np.diff(times_s[known])), intervals_s[known][1:]
    if not len(steps_s):
        return True
    # A stamp may be that of the beat that ends its interval, or of the one that starts it.
    lengths_s = min(lengths_s, intervals_s[known][:-1], key=lambda one: float(np.median(abs(steps_s - one))))
    from_timer_s = np.median(np.abs(steps_s - np.median(steps_s)))
    if np.median(np.abs(steps_s - lengths_s)) < _FOLLOWS * from_timer_s < _FOLLOWS * _LONGEST_JITTER_S:
        return True
    if not _keep_pace(steps_s, lengths_s):
        return False
    if len(steps_s) < _FEWEST_TO_SEE_A_CLOCK or np.ptp(lengths_s) <= _EXACT_CLOCK_S:
        return True
    return bool(np.ptp(steps_s) >= _EXACT_CLOCK_S) and not _come_on_a_timer(steps_s, lengths_s)


def _keep_pace(steps_s: Floats, lengths_s: Floats) -> bool:
    """Whether the intervals add up to the time that passed outside the gaps, be those few or many."""
    if not steps_s.any():
        return False
    rare_gap_s = _LONGEST_USUAL_STEP * np.percentile(steps_s, 90, method="lower")
    any_gap_s = _LONGEST_USUAL_STEP * np.median(steps_s[steps_s > 0]) * (1 - _SAME_PACE)
    usual = [steps_s <= limit_s for limit_s in (rare_gap_s, any_gap_s)]
    return any(abs(steps_s[some].sum() / lengths_s[some].sum() - 1) <= _SAME_PACE for some in usual)


def _come_on_a_timer(steps_s: Floats, lengths_s: Floats) -> bool:
    """Whether a logger wrote a row at each tick of a timer, not at each beat, allowing for lost rows."""
    tick_s = round(float(np.median(steps_s)) / _SHORTEST_TICK_S) * _SHORTEST_TICK_S
    on_tick = np.abs(steps_s - tick_s) < _JITTER * tick_s
    if on_tick.mean() < 0.5 or abs(steps_s[on_tick].mean() / tick_s - 1) > _SAME_TICK:
        return False
    # Beats that happen to come at that pace still add up to the time that passed.
    lags_s = (steps_s - lengths_s)[on_tick]
    stretches = np.array_split(lags_s, max(len(lags_s) // _ROWS_TO_ADD_UP, 1))
    if np.median([abs(stretch.sum()) for stretch in stretches]) < _JITTER * tick_s:
        return False
    # Beats that are stamped coarsely share a tick when they are short, and skip one when they are long.
    excess = lengths_s / tick_s - 1
    shared = (np.sum(steps_s < tick_s / 2), -excess[excess < 0].sum())
    skipped = (np.sum(steps_s > tick_s * 3 / 2), excess[excess > 0].sum())
    is_unbroken = bool(on_tick.all() and np.ptp(np.cumsum(lags_s)) > tick_s)
    return is_unbroken or any(due >= _FEWEST_EXPECTED and seen < due / 4 for seen, due in (shared, skipped))


def at_their_ends(intervals_s: Floats, times_s: Floats) -> Series:
    """Time each interval by the beat that ends it, whichever beat or coarser clock the file used."""
    steps_s = np.diff(times_s)
    end_fits = np.sum(np.abs(steps_s - intervals_s[1:]) < _EXACT_CLOCK_S)
    start_fits = np.sum(np.abs(steps_s - intervals_s[:-1]) < _EXACT_CLOCK_S)
    if 2 * max(end_fits, start_fits) >= len(steps_s):
        ends_s = times_s + intervals_s if start_fits > end_fits else times_s
        ends_s = np.maximum.accumulate(ends_s)
        # A stamp that stepped back says nothing, so its beat follows the one before.
        for row in np.flatnonzero(np.diff(ends_s) == 0) + 1:
            ends_s[row] = ends_s[row - 1] + intervals_s[row]
        return Series(np.maximum.accumulate(ends_s), intervals_s)
    # The intervals are the better clock; the stamps serve to find where beats were lost.
    summed_s, now_s = [], -np.inf
    for stamp_s, interval_s in zip(times_s.tolist(), intervals_s.tolist(), strict=True):
        now_s = stamp_s if stamp_s - now_s - interval_s > _COARSE_CLOCK_SLACK_S else now_s + interval_s
        summed_s.append(now_s)
    return Series(np.array(summed_s), intervals_s)

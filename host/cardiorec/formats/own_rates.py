"""Signals that stand side by side in a table at different rates, so that the slower one ends higher up.

Such a column has a time column of its own, or a rate in its heading or above the table.
"""

from dataclasses import replace

import numpy as np

from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import Reading, check_duration
from cardiorec.formats.table.columns import Column, Table
from cardiorec.formats.table.numbers import scaled, value_at, where_known
from cardiorec.formats.table.sampling import Grid, unbroken_grid
from cardiorec.formats.table.times import read_time_axis
from cardiorec.formats.uneven_stamps import grid_of_signals
from cardiorec.formats.vocabulary import SECONDS, role_of
from cardiorec.recording import LazySamples

_TIME_WORD = lazy_pattern(r"(?i)(?<![a-z])(t|time(stamp)?s?|zeit)(?![a-z])|^x\W*s\W*$")
_HERTZ = lazy_pattern(r"(?i)(\d+(?:\.\d+)?) ?hz")
_SAME_LENGTH = 0.02  # share by which the lengths in time of signals that were recorded together may differ
_EARLY_END = 0.6  # of the rows; a column that ends above this may be at half the rate, or less


def own_grid(
    column: Column,
    table: Table,
    time: Column | None,
    times_s: LazySamples,
    grid: Grid | None,
    reading: Reading,
) -> tuple[Grid, LazySamples] | None:
    """Return a column's grid and samples, if it does not follow the rows' `time`, `times_s` and `grid`."""
    if column.number_count < 2 or is_clock(column):
        return None
    clocks = [one for one in table.columns if is_clock(one)]
    if len(clocks) > 1:
        first = time or clocks[0]
        misfits = {one: abs(_filled_count(one) - column.number_count) for one in [first, *clocks]}
        # Of those that are filled as far as the column is, the nearest; one to its left goes first.
        own = min(clocks, key=lambda one: (misfits[one], abs(column.number - 0.5 - one.number)))
        if misfits[first] - misfits[own] > _SAME_LENGTH * column.number_count:
            return _by_own_clock(column, first, own, times_s, reading)
    if time or grid is None or column.number_count > (1 - _SAME_LENGTH) * table.row_count:
        return None
    samples = LazySamples(column.number_count, column.stored.read)
    if where_known(samples, samples).count < samples.count:  # its values are spread over the rows
        return None
    share = samples.count / table.row_count
    for rate_hz in [*map(float, _HERTZ.findall(column.label)), *table.other_rates_hz]:
        if abs(rate_hz / grid.rate_hz / share - 1) < _SAME_LENGTH:
            reading.warn(
                f"The file's rate of {rate_hz:g} Hz fits the length of {column.title}, and was used for it."
            )
            return unbroken_grid(rate_hz, samples.count), samples
    if share < _EARLY_END and column.kind != "other":
        reading.warn(
            f"The values in {column.title} end after {share:.0%} of the rows, and were read at the rate of "
            "the rows. If theirs is lower, their results are wrong: save them in a file of their own, and "
            f"give their {spell('rate')}."
        )
    return None


def is_clock(column: Column) -> bool:
    """Whether it holds times, perhaps those of one signal, as "t_ppg" does."""
    if role_of(column.name) != "time" and not _TIME_WORD.search(column.label):
        return False
    if not column.is_numeric:
        return role_of(column.name) == "time" and not column.is_empty
    steps = np.diff(column.first_values[np.isfinite(column.first_values)])
    return bool(np.sum(steps > 0) > 10 * np.sum(steps < 0))


def _filled_count(clock: Column) -> int:
    return clock.number_count if clock.is_numeric else sum(1 for _ in clock.filled_cells())


def _by_own_clock(
    column: Column, first: Column, own: Column, times_s: LazySamples, reading: Reading
) -> tuple[Grid, LazySamples]:
    """The first clock is that of the rows, so `times_s` show how both count."""
    unit = own.unit if own.unit in SECONDS and first.unit in SECONDS else None
    firsts, owns = (_counts_of(one, reading) for one in (first, own))
    owns = scaled(owns, SECONDS[unit] / SECONDS[str(first.unit)]) if unit else owns
    firsts, stamps = where_known(firsts, firsts), where_known(owns, owns)
    last = min(firsts.count, times_s.count) - 1
    span = value_at(firsts, last) - value_at(firsts, 0) if last > 0 else 0.0
    samples, grid = where_known(column.stored, owns), None
    if span > 0 and stamps.count > 1:
        seconds_each = value_at(times_s, last) / span
        grid = grid_of_signals(scaled(stamps, seconds_each, value_at(stamps, 0)), [samples], reading)
    if grid is None:
        raise InputError(f"the times of {column.title}, in column {own.number}, give no sampling rate")
    check_duration(start_s := (value_at(stamps, 0) - value_at(firsts, 0)) * seconds_each)
    early = f" It starts {-start_s:.3g} s before the rows, and was moved to their start." * (
        start_s * grid.rate_hz < -1
    )
    reading.warn(f"Column {own.number} gave the times of {column.title}, at {grid.rate_hz:g} Hz.{early}")
    return replace(grid, places=grid.places + max(round(start_s * grid.rate_hz), 0)), samples


def _counts_of(clock: Column, reading: Reading) -> LazySamples:
    if clock.is_numeric:
        return clock.stored
    axis = read_time_axis({"time": clock}, reading)
    return axis.stored if axis else scaled(clock.stored, np.nan)

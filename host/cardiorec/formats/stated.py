"""Giving a table what its preamble states."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from cardiorec.formats.preamble import Preamble
from cardiorec.formats.table import Column, Table
from cardiorec.formats.units import split_label

Item = TypeVar("Item")

_OVER_RANGE = 1.1


def with_preamble(table: Table, preamble: Preamble) -> Table:
    """The table's own headings and units go first."""
    columns = list(table.columns)
    for index, label in _by_column(preamble.names, columns):
        if not columns[index].label:
            name, unit = split_label(label)
            unit = columns[index].stated_unit or unit
            columns[index] = replace(columns[index], label=label, name=name, stated_unit=unit)
    for index, unit in _by_column(preamble.units, columns):
        columns[index] = replace(columns[index], stated_unit=columns[index].stated_unit or unit)
    for index, limit in _by_column(preamble.ranges, columns):
        if limit and not columns[index].unit and _fills(columns[index], limit[0]):
            columns[index] = replace(columns[index], stated_unit=limit[1])
    rate_hz = next(iter(preamble.rates_hz)) if len(preamble.rates_hz) == 1 else None
    return replace(table, columns=columns, stated_rate_hz=rate_hz)


def _by_column(items: Sequence[Item], columns: Sequence[Column]) -> list[tuple[int, Item]]:
    """Match a list with the columns, of which only a first one that rises may go unlisted."""
    spare = len(columns) - len(items)
    if not items or spare not in (0, 1) or (spare and np.any(np.diff(columns[0].numbers([])) < 0)):
        return []
    return list(enumerate(items, spare))


def _fills(column: Column, limit: float) -> bool:
    """Whether the values fit an input range in its own unit, and would not in the next larger one."""
    return column.is_numeric and bool(
        limit / 1000 < np.nanmax(np.abs(column.numbers([]))) <= limit * _OVER_RANGE
    )

"""MATLAB's .mat and NumPy's .npy and .npz. Their arrays become a table's columns; nothing is unpickled."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats
from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.archives import ZIP, unpack
from cardiorec.formats.libraries import through_library
from cardiorec.formats.makers.array_clocks import Clock, find_clocks, names_a_rate, rate_of
from cardiorec.formats.makers.assembly import (
    Wave,
    chosen_part,
    delayed,
    even_grid,
    stamped_grid,
    stored_samples,
    wave_recording,
)
from cardiorec.formats.makers.matlab import read_variables
from cardiorec.formats.reading import (
    MOST_CHANNELS,
    Format,
    Reading,
    check_limit,
    list_names,
    quote,
)
from cardiorec.formats.table.columns import Table
from cardiorec.formats.table.grid import TableBuilder
from cardiorec.formats.table.numbers import BLOCK_ROWS
from cardiorec.formats.table.read import recording_in
from cardiorec.formats.table.sampling import LONGEST_SAMPLE_STEP_S
from cardiorec.formats.table.sheets import typed_cell_text
from cardiorec.formats.vocabulary import SECONDS, is_unit, kind_of, role_of, split_label
from cardiorec.formats.wfdb.header import header_beside
from cardiorec.recording import Kind, Recording

_Variables = dict[str, NDArray[Any]]
_NPY, _MAT = b"\x93NUMPY", b"MATLAB 5.0"
_UNNAMED = lazy_pattern(r"|arr_\d+|ans|data|val|[xy]|sig(nals?)?")
_DEEPEST_FIELD = 3
_FEWEST_ROWS = 10  # shorter arrays are settings
_MOST_VARIABLES = 5000
_SAME_LENGTH = 0.1  # signals that were recorded together differ by less than this share
_SHORTEST_WAVE = 0.02  # of the longest signal; a shorter array holds beats or results
_ROWS_AS_TEXT = 200  # from which the table's layout is told


@dataclass(frozen=True)
class _Group:
    """Arrays of one length, with one clock."""

    main: str
    names: list[str]
    rate_hz: float | None
    times: str | None  # the name of the array that holds them, if they are this group's alone


def is_arrays(path: Path, head: bytes) -> bool:
    """PhysioNet's .mat files hold converter counts, which their WFDB header scales."""
    is_npz = head.startswith(ZIP) and path.suffix.lower() == ".npz"
    return is_npz or head.startswith(_NPY) or (head.startswith(_MAT) and not header_beside(path))


def read_arrays(path: Path, reading: Reading) -> Recording:
    with path.open("rb") as file:
        head = file.read(len(_NPY))
    unpacked = unpack(path, reading.limits) if head.startswith(ZIP) else None
    if unpacked:
        stored = {file.stem: _load_npy(file, reading) for file in sorted(unpacked.folder.glob("*.npy"))}
    else:
        stored = {"": _load_npy(path, reading)} if head.startswith(_NPY) else read_variables(path, reading)
    variables = dict(_flattened(stored, 0))
    if {"datastart", "dataend", "titles"} <= set(variables):
        raise InputError("it is LabChart's MATLAB export, which is not read: export it from LabChart as text")
    arrays = _long_arrays(variables)
    clocks = find_clocks(variables, {name: len(array) for name, array in arrays.items()})
    groups = _groups(arrays, clocks, reading)
    taken = [name for group in groups for name in group.names]
    check_limit("the number of channels", sum(arrays[name].shape[1] for name in taken), MOST_CHANNELS)
    check_limit("the number of cells", sum(arrays[name].size for name in taken), reading.limits.text_cells)
    if others := [name for name in clocks if name not in taken]:
        reading.warn(
            f"Arrays of another length or rate were not used: {list_names(others)}. "
            f"{spell('sheet', 'NAME')} reads one."
        )
    if len(groups) > 1:
        return wave_recording(_waves(groups, arrays, variables, reading), reading, "")
    [group] = groups
    columns = _columns(group.names, arrays, variables)
    if group.times:
        unit = split_label(group.times)[1]
        columns.insert(0, (f"time ({unit})" if unit else "time", arrays[group.times][:, 0]))
    return recording_in(path, [replace(_as_table(columns, reading), stated_rate_hz=group.rate_hz)], reading)


def _load_npy(path: Path, reading: Reading) -> NDArray[Any]:
    with path.open("rb") as file:
        if re.search(rb"'\|O\d?'", file.readline(2**16)[:4096] + file.read(256)):
            raise InputError(
                "it holds pickled Python objects, which are not read: save plain arrays of numbers"
            )
    with through_library("numpy", "NumPy file", reading):
        return np.asarray(np.lib.format.open_memmap(path, "r"))


def _flattened(stored: dict[str, Any], depth: int) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield the fields of structures beside the plain arrays, by their own names where those are free."""
    for name, array in stored.items():
        while isinstance(array, np.ndarray) and array.dtype == object and array.size == 1:
            array = array.item()
        if isinstance(array, np.ndarray) and array.dtype.names:
            array = {field: array[field] for field in array.dtype.names}
        if isinstance(array, np.ndarray):
            yield name, array.squeeze()
        elif isinstance(array, dict) and depth < _DEEPEST_FIELD:
            for field, values in _flattened(array, depth + 1):
                is_free = len(stored) == 1 and not (_UNNAMED.fullmatch(field) or names_a_rate(name))
                yield field if is_free else f"{name} {field}".strip(), values


def _texts(variables: _Variables, *names: str) -> list[str]:
    array = next((variables[name] for name in names if name in variables), np.empty(0))
    return (
        ["".join(map(str, np.ravel(one))).strip() for one in array.ravel()]
        if array.dtype.kind in "UO"
        else []
    )


def _is_known(label: str) -> bool:
    name, unit = split_label(label)
    return kind_of(name, unit) != "other" or role_of(name) not in (None, "time", "counter")


def _kind(label: str) -> Kind:
    return kind_of(*split_label(label))


def _long_arrays(variables: _Variables) -> _Variables:
    """Return the rows and tables of numbers, each with a column for each signal."""
    arrays = {
        name: array.reshape(len(array), -1) if array.shape[0] >= array.shape[-1] else array.T
        for name, array in variables.items()
        if array.dtype.kind in "iuf"
        and array.ndim in (1, 2)
        and max(array.shape) >= _FEWEST_ROWS
        and array.size
    }
    if not arrays:
        raise InputError("it holds no row or table of numbers")
    check_limit("the number of arrays and settings", len(variables), _MOST_VARIABLES)
    return arrays


def _groups(arrays: _Variables, clocks: dict[str, list[Clock]], reading: Reading) -> list[_Group]:
    """Return the arrays that are read: one group, or one for each clock if signals have their own."""

    def group_of(main: str) -> _Group:
        names = [
            one for one in clocks if len(arrays[one]) == len(arrays[main]) and clocks[one] == clocks[main]
        ]
        is_replaced = reading.options.rate is not None and sum(len(one.rates_hz) for one in clocks[main]) > 1
        times = next((one.name for one in clocks[main] if not one.rates_hz), None)
        return _Group(main, names, None if is_replaced else rate_of(main, clocks[main]), times)

    def rank(name: str) -> tuple[bool, int]:
        return _is_known(name), len(arrays[name])

    if (index := chosen_part(list(clocks), reading)) is not None:
        return [group_of(list(clocks)[index])]
    sharing: dict[tuple[Clock, ...], list[str]] = {}
    for name, fitting in clocks.items():
        sharing.setdefault(tuple(fitting), []).append(name)
    mains = [max(names, key=rank) for names in sharing.values()]
    owners = [name for name in mains if any(clock.owner for clock in clocks[name])]
    waves = [name for name in mains if name in owners or _kind(name) != "other"]
    if (
        not any(_kind(name) != "other" for name in waves) and not reading.options.chosen_channels
    ) or not owners:
        waves = [max(mains, key=rank)]
    groups = list(map(group_of, waves))
    for group in groups:
        if group.rate_hz and reading.options.rate is None:
            _check_rate_is_its_own(group, sharing[tuple(clocks[group.main])], arrays)
    if len({(len(arrays[one.main]), one.rate_hz, one.times) for one in groups}) == 1:
        return [replace(groups[0], names=[name for one in groups for name in one.names])]
    return groups


def _check_rate_is_its_own(group: _Group, sharing: list[str], arrays: _Variables) -> None:
    """One rate beside waves of different lengths is the ECG's if that is the longest, and else anyone's."""
    kind, length = _kind(group.main), len(arrays[group.main])
    rivals = [name for name in sharing if _kind(name) not in ("other", kind)]
    rivals = [name for name in rivals if _SHORTEST_WAVE < len(arrays[name]) / length < 1 - _SAME_LENGTH]
    if rivals and kind != "ecg":
        raise InputError(
            f"it states one rate, {group.rate_hz:g} Hz, for {list_names([group.main, *rivals])}, which "
            f"differ in length: choose one with {spell('sheet')}, and give its {spell('rate')}"
        )


def _waves(groups: list[_Group], arrays: _Variables, variables: _Variables, reading: Reading) -> list[Wave]:
    """Give each group its own grid. A rate that the user gives is that of the one group that lacks any."""
    lacking = [one.main for one in groups if not (one.rate_hz or one.times)]
    if len(lacking) > (reading.options.rate is not None):
        raise InputError(
            f"it states a rate for some signals, but none for {list_names(lacking)}: "
            f"give it with {spell('rate')}, or choose one array with {spell('sheet')}"
        )
    stamps_s = {one.main: _seconds(one, arrays, reading) for one in groups if one.times}
    starts_s = {name: float(stamps[0]) for name, stamps in stamps_s.items()}
    waves, lengths_s = [], []
    for group in groups:
        columns = _columns(group.names, arrays, variables)
        signals = [stored_samples(values) for _, values in columns]
        if group.times:
            stamps, unrated = stored_samples(stamps_s[group.main]), reading.with_options(rate=None)
            grid = stamped_grid(stamps, 1, signals, unrated)
            grid = delayed(grid, starts_s[group.main] - min(starts_s.values()))
        else:
            grid = even_grid(group.rate_hz or reading.options.rate or 0, signals[0].count)
        lengths_s.append(float(grid.places[-1] + grid.counts[-1]) / grid.rate_hz)
        for (label, _), samples in zip(columns, signals, strict=True):
            name, unit = split_label(label or group.main)
            waves.append(Wave(name, samples, grid, unit))
    if min(lengths_s) < (1 - _SAME_LENGTH) * max(lengths_s):
        reading.warn(
            f"At their own rates the signals last from {min(lengths_s):.4g} to {max(lengths_s):.4g} s. "
            "Check the rates, and that the signals start together."
        )
    return waves


def _seconds(group: _Group, arrays: _Variables, reading: Reading) -> Floats:
    """Return a group's times. Their unit is stated, or shown by its rate, or seconds if those give a wave."""
    assert group.times
    times = arrays[group.times][:, 0].astype(np.float64)
    unit, step = reading.options.time_unit or split_label(group.times)[1], np.ptp(times) / len(times)
    if unit not in SECONDS and group.rate_hz:
        unit = next((one for one in SECONDS if 0.5 < SECONDS[one] * step * group.rate_hz < 2), None)
        if unit is None:  # they count samples
            return times / group.rate_hz
    if unit not in SECONDS and not step < LONGEST_SAMPLE_STEP_S:
        raise InputError(
            f"{quote(group.times)} states no unit, and its steps do not tell it: give {spell('time_unit')}"
        )
    return times * SECONDS.get(unit or "s", 1)


def _columns(taken: list[str], arrays: _Variables, variables: _Variables) -> list[tuple[str, NDArray[Any]]]:
    """Return each column with a heading, from the labels and units beside its array or at the top."""
    columns = []
    for name in taken:
        scopes = (name[: name.rfind(" ") + 1], "")
        labels = _texts(
            variables, *(scope + one for scope in scopes for one in ("labels", "channels", "names"))
        )
        units = _texts(variables, *(scope + one for scope in scopes for one in ("units", "unit")))
        width, stem = arrays[name].shape[1], "" if len(taken) == 1 and _UNNAMED.fullmatch(name) else name
        is_main = name == max(taken, key=_is_known)
        for place, values in enumerate(arrays[name].T):
            label = f"{stem} {place + 1}" if width > 1 and stem else stem
            label = (
                labels[place] if len(labels) == width and _UNNAMED.fullmatch(name.split(" ")[-1]) else label
            )
            has_unit = label and len(units) == width and (is_main or width > 1) and is_unit(units[place])
            columns.append((f"{label} ({units[place]})" if has_unit else label, values))
    return columns


def _as_table(columns: list[tuple[str, NDArray[Any]]], reading: Reading) -> Table:
    samples = [stored_samples(values) for _, values in columns]

    def rows(start: int, stop: int) -> NDArray[np.float64]:
        return np.column_stack([one.read(start, stop) for one in samples])

    header = [(0, [label for label, _ in columns])] if any(label for label, _ in columns) else []
    head = [
        (line, list(map(typed_cell_text, row))) for line, row in enumerate(rows(0, _ROWS_AS_TEXT).tolist(), 1)
    ]
    builder = TableBuilder([*header, *head], reading.with_options(decimal="point"))
    if builder.width != len(columns):
        raise InputError("its arrays do not make a table: save each signal under a name such as ecg")
    for first in range(_ROWS_AS_TEXT, samples[0].count, BLOCK_ROWS):
        builder.add_numbers(first + 1, rows(first, first + BLOCK_ROWS))
    return builder.finish()


FORMAT = Format("arrays", (), is_arrays, read_arrays)

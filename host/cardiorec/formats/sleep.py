"""The column of a pressure table that tells sleep from waking."""

import re

import numpy as np

from cardiorec.core.arrays import Floats, Mask
from cardiorec.formats.limits import DAY_S
from cardiorec.formats.moments import fill_down
from cardiorec.formats.names import name_key
from cardiorec.formats.numbers import is_missing
from cardiorec.formats.table import Column

_ASLEEP = r"a?sleep(?:ing)?|night(?:time)?|schlaf|nacht|сон|ночь"
_AWAKE = r"a?wake|waking|day(?:time)?|wach|tag|бодрствование|день"
_YES, _NO = r"1(?:[.,]0*)?|y|yes|true|x|ja?|wahr|да|истина", r"0(?:[.,]0*)?|n|no|false|nein|falsch|нет|ложь"
_DEEP_NIGHT_S = 3 * 3600


def read_sleep(column: Column, clock_s: Floats | None, warnings: list[str]) -> Mask | None:
    cells = [cell.casefold() for cell in column.texts()]
    # A lone N is "no" beside Y, and "night" beside D.
    is_coded = all(re.fullmatch(f"{_YES}|{_NO}", cell) for cell in set(cells) if not is_missing(cell))
    true, false = (_YES, _NO) if is_coded else (f"{_ASLEEP}|[snнс]", f"{_AWAKE}|[wadtдб]")
    meanings = {
        cell: 1.0 if re.fullmatch(true, cell) else 0.0 if re.fullmatch(false, cell) else np.nan
        for cell in set(cells)
    }
    if unknown := [cell for cell, meaning in meanings.items() if np.isnan(meaning) and not is_missing(cell)]:
        problem = column.describe(min(map(cells.index, unknown)), "says neither asleep nor awake")
        warnings.append(f"On {problem}, so the column was not used.")
        return None
    states = np.array([meanings[cell] for cell in cells])
    # Where only one state is ever written, the empty cells are the other.
    is_ticked = np.nanmin(states) == np.nanmax(states)
    states = np.nan_to_num(states, nan=1 - np.nanmax(states)) if is_ticked else fill_down(states)
    if not is_coded:
        return np.isin(states, 1)
    ones_sleep = _ones_mean_sleep(column, states == 1, clock_s, warnings)
    asleep: Mask = states == ones_sleep
    return None if ones_sleep is None else asleep


def _ones_mean_sleep(column: Column, ones: Mask, clock_s: Floats | None, warnings: list[str]) -> bool | None:
    names_sleep, names_waking = (bool(re.search(words, name_key(column.name))) for words in (_ASLEEP, _AWAKE))
    if names_sleep != names_waking:
        return names_sleep
    # A heading such as "Wake/Sleep" does not say which is 1, but the clock does.
    nightness = (
        np.cos(2 * np.pi * (clock_s - _DEEP_NIGHT_S) / DAY_S)
        if clock_s is not None
        else np.full(len(ones), np.nan)
    )
    groups = [nightness[np.isfinite(nightness) & (ones == code)] for code in (False, True)]
    if not all(map(len, groups)):
        warnings.append(
            f"Nothing tells which code in {column.title} means asleep, so the column was not used."
        )
        return None
    ones_sleep = bool(groups[1].mean() > groups[0].mean())
    warnings.append(f"In {column.title}, {int(ones_sleep)} was read as asleep, since it falls at night.")
    return ones_sleep

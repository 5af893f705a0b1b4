"""Which rate or times belong to which array, going by names such as ecg.fs, fs_ppg, fs.resp or t_ecg.

A structure's fields come with its name and a space in front. The closest fit counts, so a plain `fs` is the
rate of those arrays that have none of their own.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.errors import InputError, spell
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import HIGHEST_RATE_HZ, list_names, quote
from cardiorec.formats.vocabulary import SECONDS, kind_of, known_unit, split_label

_RATE = lazy_pattern(r"(fs|sr|sfreq|srate|fsample|samp(le|ling)?(rate|freq(uency)?))(in)?(hz)?|hz")
_RATE_OF_A_WAVE = lazy_pattern(r"(?i)(.+) (rate|freq|frequency)")  # as a field; "ppg_rate" is the heart's
_TIME = lazy_pattern(r"ts?|time(stamp)?s?")
_WORD = lazy_pattern(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")
_MOST_WORDS = 12


@dataclass(frozen=True)
class Clock:
    """A variable that holds a rate, or else the time of each sample."""

    name: str
    rates_hz: tuple[float, ...]  # empty for times; several where the file lists different ones
    owner: frozenset[str]  # the words that an array's name must have; none for a rate of the whole file
    depth: int = 0  # of the structures around it that hold no array, such as "settings"


def names_a_rate(name: str) -> bool:
    return bool(_RATE.fullmatch("".join(_words(name))))


def _words(name: str) -> list[str]:
    return [word.casefold() for word in _WORD.findall(name)[:_MOST_WORDS]]


def _terms(name: str) -> set[str]:
    return {*_words(name), f"<{kind_of(name, None)}>"} - {"<other>"}


def _clock(name: str, pattern: re.Pattern[str], rates_hz: tuple[float, ...], terms: set[str]) -> Clock | None:
    """None unless the name is that of a rate or times, and of something that the file holds."""
    words, field = _words(name), len(_words(name.rpartition(" ")[0]))
    spans = sorted(combinations(range(len(words) + 1), 2), key=lambda span: span[0] - span[1])
    span = next((one for one in spans if pattern.fullmatch("".join(words[slice(*one)]))), None)
    if span is None:
        return None
    owner, depth = set(), 0
    for place, word in enumerate(words):
        if place in range(*span):
            continue
        kind = kind_of(word, None)
        if term := next((one for one in (word, f"<{kind}>") if one in terms), None):
            owner.add(term)
        elif place < min(field, span[0]) and kind == "other":
            depth += 1
        else:
            return None
    return Clock(name, rates_hz, frozenset(owner), depth)


def _rates(variables: Mapping[str, NDArray[Any]], names: Collection[str], terms: set[str]) -> list[Clock]:
    found = []
    for name, array in variables.items():
        if name in names or array.dtype.kind not in "iuf" or not array.size:
            continue
        rates_hz = tuple(np.unique(array).astype(float).tolist())
        as_field = _RATE_OF_A_WAVE.fullmatch(name)
        spelling = f"{as_field[1]} fs" if as_field and kind_of(as_field[1], None) != "other" else name
        step_unit = known_unit("".join(map(str, np.ravel(variables.get(f"{name}_units", "")))))
        if (
            name.split(" ")[-1] == "isi" and step_unit in SECONDS and rates_hz[0] > 0
        ):  # as AcqKnowledge has it
            spelling, rates_hz = f"{name[:-3]}fs", tuple(1 / SECONDS[step_unit] / one for one in rates_hz)
        if all(0 < one <= HIGHEST_RATE_HZ for one in rates_hz) and (
            clock := _clock(spelling, _RATE, rates_hz, terms)
        ):
            found.append(Clock(name, rates_hz, clock.owner, clock.depth))
    return found


def find_clocks(variables: Mapping[str, NDArray[Any]], lengths: Mapping[str, int]) -> dict[str, list[Clock]]:
    """Return the clocks that fit each array best, rates first. Arrays of times are clocks themselves."""
    stems = {name: split_label(name)[0] for name in lengths}
    may_be_times = [name for name in lengths if any(map(_TIME.fullmatch, _words(stems[name])))]
    terms = {name: _terms(name) for name in lengths}
    known = set().union(*(terms[name] for name in lengths if name not in may_be_times))
    times = [
        Clock(name, (), clock.owner, clock.depth)
        for name in may_be_times
        if variables[name].ndim == 1 and (clock := _clock(stems[name], _TIME, (), known)) and clock.owner
    ]
    clocks, found = _rates(variables, lengths, known) + times, {}
    for name in (name for name in lengths if all(name != one.name for one in times)):
        fitting = [
            one
            for one in clocks
            if one.owner <= terms[name] and lengths.get(one.name) in (None, lengths[name])
        ]
        best = max(((len(one.owner), -one.depth) for one in fitting), default=None)
        found[name] = [one for one in fitting if (len(one.owner), -one.depth) == best]
    return found


def rate_of(name: str, clocks: list[Clock]) -> float | None:
    """Return the rate that these clocks state for an array, and refuse it if they disagree."""
    rates_hz = sorted({rate_hz for clock in clocks for rate_hz in clock.rates_hz})
    if len(rates_hz) > 1:
        names = list_names([one.name for one in clocks if one.rates_hz])
        raise InputError(
            f"it does not say which of the rates in {names} "
            f"({', '.join(f'{one:g}' for one in rates_hz)} Hz) is that of {quote(name)}: "
            f"choose an array with {spell('sheet')}, and give its {spell('rate')}"
        )
    return rates_hz[0] if rates_hz else None

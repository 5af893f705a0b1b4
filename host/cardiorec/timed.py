"""What a recording holds at uneven times: markers, series of values, and beats with their labels."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Labels, as_seconds
from cardiorec.core.errors import InputError

# PhysioNet's beat labels, by the class that the analyses give them. The classes are those of ANSI/AAMI EC57,
# except that escape and fusion beats are Q: they are not sinus beats, and neither are they early or V.
BEAT_CLASSES = {"N": "NLRB", "S": "SAaJ", "V": "VrE", "Q": "Q?/fFejn"}
BEAT_LABELS = "".join(BEAT_CLASSES.values())
BLOCKED_P_WAVE = "Blocked P wave"  # the text of a marker at an atrial beat that the ventricles did not follow
SAME_TIME_S = 1e-3  # two times of one beat differ only by rounding


@dataclass(frozen=True)
class Marker:
    """A text at a moment of the recording, or over a stretch of it.

    Parameters
    ----------
    time_s : float
        Seconds from the recording's start.
    text : str
        Such as "standing" or "50 W".
    duration_s : float, optional
        How long it lasts. None is an instant, and 0 becomes None.

    Examples
    --------
    >>> import cardiorec
    >>> cardiorec.Marker(300, "standing", duration_s=60)
    Marker(time_s=300.0, text='standing', duration_s=60.0)
    """

    time_s: float
    text: str
    duration_s: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "time_s", _seconds(self.time_s, "a marker's time_s"))
        if not isinstance(self.text, str):
            raise InputError(f"a marker's text must be a string, not {self.text!r}")
        if self.duration_s is not None:
            duration_s = _seconds(self.duration_s, "a marker's duration_s")
            if duration_s < 0:
                raise InputError(f"a marker's duration_s cannot be negative, as {duration_s:g} is")
            object.__setattr__(self, "duration_s", duration_s or None)


@dataclass(frozen=True, eq=False, init=False)
class Series:
    """Values at uneven times, such as the intervals between beats.

    Parameters
    ----------
    time_s : ArrayLike
        Seconds from the recording's start, in order. An interval's time is that of the beat that ends it.
    values : ArrayLike
        One for each time: intervals in seconds, rates per minute, or loads in watts. NaN is a missing value.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> interval_s = [0.8, 0.9, 0.8]
    >>> intervals = cardiorec.Series(np.cumsum(interval_s), interval_s)
    >>> cardiorec.Recording(series={"interval_s": intervals}).duration_s
    2.5
    """

    time_s: Floats
    values: Floats

    def __init__(self, time_s: ArrayLike, values: ArrayLike) -> None:
        object.__setattr__(self, "time_s", _ordered_times(time_s, "a series' time_s", may_repeat=True))
        object.__setattr__(self, "values", as_seconds(values, "a series' values"))
        if len(self.values) != len(self.time_s):
            raise InputError(
                f"a series has one value for each time, not {len(self.values):,} for {len(self.time_s):,}"
            )


@dataclass(frozen=True, eq=False, init=False)
class Beats:
    """The times of heartbeats that a device, a program or a person has already found.

    Parameters
    ----------
    time_s : ArrayLike
        Seconds from the recording's start, each later than the last.
    labels : sequence of str, optional
        One of PhysioNet's letters for each beat. N, L, R and B are normal; S, A, a and J supraventricular;
        V, r and E ventricular; and /, f, F, e, j, n, Q and ? paced, fusion, escape or unknown.

    Examples
    --------
    >>> import cardiorec
    >>> beats = cardiorec.Beats([0.5, 1.5, 2.0, 3.5], ["N", "N", "V", "N"])
    >>> cardiorec.Recording(beats=beats).series["interval_s"].values
    array([1. , 0.5, 1.5])
    """

    time_s: Floats
    labels: Labels | None

    def __init__(self, time_s: ArrayLike, labels: Iterable[str] | None = None) -> None:
        object.__setattr__(self, "time_s", _ordered_times(time_s, "the beats' time_s", may_repeat=False))
        object.__setattr__(self, "labels", None if labels is None else _checked(labels, len(self.time_s)))


def labels_at(beats: Beats, time_s: Floats) -> Labels:
    """Return the label of the beat at each time, or "" where there is no labelled beat."""
    if beats.labels is None or not len(beats.labels):
        return np.full(len(time_s), "")
    rows = np.searchsorted(beats.time_s, time_s - SAME_TIME_S).clip(max=len(beats.labels) - 1)
    return np.where(np.abs(beats.time_s[rows] - time_s) <= SAME_TIME_S, beats.labels[rows], "")


def beat_classes(labels: Labels) -> Labels:
    """Return N, S, V or Q for each of PhysioNet's letters."""
    chosen = [np.isin(labels, list(letters)) for letters in BEAT_CLASSES.values()]
    return np.select(chosen, list(BEAT_CLASSES), "Q")


def _seconds(value: Any, name: str) -> float:
    if type(value) not in (int, float):
        value = as_seconds(np.atleast_1d(value), name)
        value = value[0] if len(value) == 1 else math.nan
    if not math.isfinite(value):
        raise InputError(f"{name} must be one finite number of seconds")
    return float(value)


def _ordered_times(given: ArrayLike, name: str, *, may_repeat: bool) -> Floats:
    time_s = as_seconds(given, name)
    if len(missing := np.flatnonzero(np.isnan(time_s))):
        raise InputError(f"{name} must all be known, but the one at index {missing[0]} is not")
    steps_s = np.diff(time_s)
    if len(wrong := np.flatnonzero(steps_s < 0 if may_repeat else steps_s <= 0)):
        at = wrong[0] + 1
        raise InputError(
            f"{name} must be in rising order, but {time_s[at]:.10g} at index {at} "
            f"follows {time_s[at - 1]:.10g}"
        )
    return time_s


def _checked(given: Iterable[str], count: int) -> Labels:
    if not isinstance(given, Iterable):
        raise InputError(f"the beats' labels are a sequence of letters, not {given!r}")
    labels = np.array([str(label) for label in given], str)
    if len(labels) != count:
        raise InputError(f"there is one label for each beat, not {len(labels):,} for {count:,}")
    if len(unknown := labels[~np.isin(labels, list(BEAT_LABELS))]):
        raise InputError(f"a beat's label is one of {' '.join(BEAT_LABELS)}, not {str(unknown[0])[:20]!r}")
    return labels

"""The anaerobic threshold of an incremental test, from heart and breathing rate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, as_series
from cardiorec.core.errors import InputError
from cardiorec.core.options import documents
from cardiorec.exercise.bends import (
    FEWEST_POINTS,
    LEAST_SIDE_S,
    Direction,
    Fit,
    RunningSums,
    fit_lines,
    fit_network,
    turns,
)
from cardiorec.exercise.load import loaded_by_heart, stage_length_s, without_stages
from cardiorec.exercise.options import ExerciseOptions, Method
from cardiorec.exercise.rates import BREATHING_RATE_RANGE, HEART_RATE_RANGE, Rates, to_steps

# Limits with no source named were chosen with the 62 tests of docs/exercise.md in view.

_GRID_S = 2.5  # between the candidate times: half a step of the rates
_END_MARGIN_S = 30.0  # no candidate is nearer the end
_DEGREES_OF_FREEDOM = 3  # of Student's t: tails so heavy that a sharp bend overrules the usual place
_LEFT_SPREAD = 0.5  # scale of ln(time left / usual time left)
_SHARE_SPREAD = 0.05  # scale of the share of the peak heart rate
_RATIO_SPREAD = 0.2  # scale of ln(breathing ratio / usual ratio)
# Errors in a rate are far from independent: a whole curve is worth only this many observations.
_OBSERVATIONS: dict[Direction, float] = {"up": 2, "down": 1}
_LEAST_MISFIT = 0.03  # floor of the systematic error, as a share of the squared error
_INTERVAL = (0.025, 0.975)  # the central 95%
_EARLY_S = 180.0  # the start of the load, which gives the early breathing rate
_SMOOTHING_POINTS = 9  # 45 s of steps


_SHORTEST_S = 150.0  # of a loaded part
LONGEST_S = 2 * 3600.0  # no incremental test lasts longer
_LEAST_HEART_RISE = 15.0  # bpm under load, for a threshold to be possible
_LEAST_HEART_RISE_ALONE = 30.0  # the same without a breathing rate
_LEAST_BREATHING_RISE = 10.0  # breaths per minute, from the first third to the end
_LAST_S = 60.0  # the end of the load, for that rise
_LONGEST_HOLE_SHARE = 0.25  # of the loaded part; a rate with a longer gap is not used


@dataclass(frozen=True)
class Usual:
    """Where the second ventilatory threshold lies in a test to exhaustion."""

    time_left_s: float = 175.0  # before the end of the load
    share_of_peak: float = 0.91  # of the heart rate
    breathing_ratio: float = 1.4  # over the early breathing rate


def landmarks(heart: Rates, breathing: Rates | None, at_s: Floats) -> tuple[Floats, Floats, Floats | None]:
    """Return what `Usual` describes, at each of these times."""
    highest = np.maximum.accumulate(heart.smooth)
    left_s, share = heart.time_s[-1] - at_s, np.interp(at_s, heart.time_s, highest) / highest[-1]
    if breathing is None:
        return left_s, share, None
    padded = np.pad(breathing.smooth, _SMOOTHING_POINTS // 2, "edge")
    smooth = np.convolve(padded, np.ones(_SMOOTHING_POINTS) / _SMOOTHING_POINTS, "valid")
    lasting = np.minimum.accumulate(smooth[::-1])[::-1]
    early = np.median(breathing.between(-np.inf, breathing.time_s[0] + _EARLY_S).values)
    return left_s, share, np.interp(at_s, breathing.time_s, np.maximum(lasting, 1)) / early


def blend(heart: Rates, breathing: Rates | None, usual: Usual) -> tuple[float, float, float]:
    """Return the interval's start, the threshold, and the interval's end.

    Each moment is weighed by both bends, and by how near it is to where thresholds usually lie.
    """
    grid_s = np.arange(heart.time_s[0] + LEAST_SIDE_S, heart.time_s[-1] - _END_MARGIN_S, _GRID_S)
    left_s, share, ratio = landmarks(heart, breathing, grid_s)
    from_end = (np.log(left_s / usual.time_left_s) / _LEFT_SPREAD) ** 2
    support = _log_student_t(from_end + ((share - usual.share_of_peak) / _SHARE_SPREAD) ** 2)
    support += _bend_support(heart, "down", grid_s)
    if breathing is not None and ratio is not None:
        support += _log_student_t((np.log(ratio / usual.breathing_ratio) / _RATIO_SPREAD) ** 2)
        support += _bend_support(breathing, "up", grid_s)
    weights = np.exp(support - support.max())
    below = (np.cumsum(weights) - weights / 2) / weights.sum()
    low_s, middle_s, high_s = np.interp([_INTERVAL[0], 0.5, _INTERVAL[1]], below, grid_s).tolist()
    return low_s, middle_s, high_s


def _log_student_t(squared_distance: Floats) -> Floats:
    return -(_DEGREES_OF_FREEDOM + 1) / 2 * np.log1p(squared_distance / _DEGREES_OF_FREEDOM)


def _bend_support(rates: Rates, direction: Direction, grid_s: Floats) -> Floats:
    """Compare each split's error with the part of the best one's that is not plain scatter."""
    splits = RunningSums(rates.time_s, rates.values).joined_lines()
    bending = turns(splits, direction)
    if not bending.any():
        return np.zeros(len(grid_s))
    errors = np.where(bending, splits.squared_error, splits.straight_error)
    least = errors.min()
    scatter = np.sum(np.diff(rates.values, 2) ** 2) / 6
    misfit = max(least - scatter, _LEAST_MISFIT * least, 1e-9)
    support: Floats = (
        -_OBSERVATIONS[direction] / 2 * np.log1p((np.interp(grid_s, splits.time_s, errors) - least) / misfit)
    )
    return support


@dataclass(frozen=True, kw_only=True)
class Threshold:
    """When it was not reached, `time_s` is None and `reason` says why. Rates are per minute."""

    time_s: float | None = None
    heart_rate: float | None = None
    breathing_rate: float | None = None
    interval_s: tuple[float, float] | None = None  # of the blend; docs/exercise.md gives its coverage
    heart_bend_s: float | None = None
    breathing_bend_s: float | None = None
    loaded_s: tuple[float, float] | None = None
    reason: str | None = None


@dataclass(frozen=True, eq=False)
class Curve:
    """One rate over the loaded part, with its two lines."""

    rates: Rates
    direction: Direction
    lines: Fit

    def network(self) -> Fit:
        return fit_network(self.rates, self.direction, self.lines)


@dataclass(frozen=True, eq=False)
class Assessment:
    threshold: Threshold
    heart: Curve | None = None
    breathing: Curve | None = None


@documents(ExerciseOptions)
def find_threshold(
    time_s: ArrayLike,
    heart_rate: ArrayLike,
    breathing_rate: ArrayLike | None = None,
    *,
    method: Method = ExerciseOptions.method,
    start_s: float | None = None,
    end_s: float | None = None,
    slope_ratio: float = ExerciseOptions.slope_ratio,
) -> Threshold:
    """Find the anaerobic threshold: where heart rate bends down and breathing rate bends up.

    "lines" and "network" are the paper's fits, and give the breathing bend, or else the heart's. The default
    weighs both bends together with where a threshold usually lies in a test to exhaustion.

    Parameters
    ----------
    time_s : array_like
        The time of each value. The steps need not be even.
    heart_rate : array_like
        In bpm, with NaN where it is missing.
    breathing_rate : array_like, optional
        In breaths per minute. Without it the threshold is less certain.
    start_s, end_s : float, optional
        The loaded part. By default the heart rate tells it from rest and recovery.
    {options}

    Returns
    -------
    Threshold
        With `time_s`, `heart_rate` and `breathing_rate`, the `interval_s` in which it likely lies, each
        rate's own bend, and `loaded_s`. If it was not reached, `time_s` is None and `reason` says why.

    References
    ----------
    Tushev, "Antigradient methods of tuning parameters in systems that analyse diagnostic bicycle ergometry
    signals", thesis abstract, Barnaul, 2007 (in Russian).

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> time_s = np.arange(0, 900, 5)
    >>> heart_rate = np.interp(time_s, [0, 650, 900], [90, 170, 185])
    >>> breathing_rate = np.interp(time_s, [0, 650, 900], [18, 28, 50])
    >>> round(cardiorec.exercise.find_threshold(time_s, heart_rate, breathing_rate, method="lines").time_s)
    650
    """
    times_s, heart = as_series(time_s, "time_s"), as_series(heart_rate, "heart_rate")
    breathing = (
        np.full_like(heart, np.nan) if breathing_rate is None else as_series(breathing_rate, "breathing_rate")
    )
    if not len(times_s) == len(heart) == len(breathing):
        raise InputError(
            f"there are {len(times_s)} times for {len(heart)} heart and {len(breathing)} breathing rates"
        )
    ExerciseOptions(method=method, slope_ratio=slope_ratio)  # checks them
    if not (-math.inf if start_s is None else start_s) < (math.inf if end_s is None else end_s):
        raise InputError(f"the loaded part must start before it ends, not run from {start_s=} to {end_s=}")
    steps = to_steps(times_s, heart, HEART_RATE_RANGE), to_steps(times_s, breathing, BREATHING_RATE_RANGE)
    return assess(*steps, method=method, start_s=start_s, end_s=end_s, slope_ratio=slope_ratio).threshold


def assess(
    all_heart: Rates,
    all_breathing: Rates,
    *,
    method: Method = ExerciseOptions.method,
    start_s: float | None = None,
    end_s: float | None = None,
    slope_ratio: float = ExerciseOptions.slope_ratio,
    usual: Usual | None = None,
) -> Assessment:
    allowed = all_heart.between(
        -math.inf if start_s is None else start_s, math.inf if end_s is None else end_s
    )
    if len(allowed) < FEWEST_POINTS:
        return Assessment(Threshold(reason="there are too few heart rates"))
    found_s = loaded_by_heart(allowed)
    loaded_s = (
        found_s[0] if start_s is None else float(allowed.time_s[0]),
        found_s[1] if end_s is None else float(allowed.time_s[-1]),
    )
    heart = _curve(all_heart, loaded_s, "down", slope_ratio)
    if heart is None or not _SHORTEST_S <= np.ptp(heart.rates.time_s) <= LONGEST_S:
        reason = f"no unbroken rise of the heart rate lasts {_SHORTEST_S:g} s to {LONGEST_S / 3600:g} h"
        return Assessment(Threshold(loaded_s=loaded_s, reason=reason))
    breathing = _curve(all_breathing, loaded_s, "up", slope_ratio)
    if objection := _why_not_reached(heart, breathing) or _only_stairs(heart, breathing, slope_ratio):
        return Assessment(Threshold(loaded_s=loaded_s, reason=objection), heart, breathing)

    heart_s, breathing_s = (
        (curve.network() if method == "network" else curve.lines).time_s if curve else None
        for curve in (heart, breathing)
    )
    time_s, interval_s = heart_s if breathing_s is None else breathing_s, None
    if method == "blend":
        low_s, time_s, high_s = blend(heart.rates, breathing.rates if breathing else None, usual or Usual())
        interval_s = low_s, high_s
    if time_s is None:
        return Assessment(
            Threshold(loaded_s=loaded_s, reason="the network's curve does not bend"), heart, breathing
        )
    threshold = Threshold(
        time_s=time_s,
        heart_rate=heart.rates.at(time_s),
        breathing_rate=breathing.rates.at(time_s) if breathing else None,
        interval_s=interval_s,
        heart_bend_s=heart_s,
        breathing_bend_s=breathing_s,
        loaded_s=loaded_s,
    )
    return Assessment(threshold, heart, breathing)


def _curve(
    whole: Rates, loaded_s: tuple[float, float], direction: Direction, slope_ratio: float
) -> Curve | None:
    """A rate that misses a long stretch of the loaded part is not used."""
    rates = whole.between(*loaded_s)
    lines = fit_lines(rates.time_s, rates.values, direction, slope_ratio)
    holes_s = np.diff([loaded_s[0], *rates.time_s, loaded_s[1]])
    if lines is None or holes_s.max() > _LONGEST_HOLE_SHARE * holes_s.sum():
        return None
    return Curve(rates, direction, lines)


def _why_not_reached(heart: Curve, breathing: Curve | None) -> str | None:
    heart_rise = heart.rates.smooth.max() - heart.rates.smooth[0]
    if heart_rise < (_LEAST_HEART_RISE if breathing else _LEAST_HEART_RISE_ALONE):
        return f"the heart rate rose by only {heart_rise:.0f} a minute under load"
    if breathing is None:
        return (
            "the heart rate does not bend, and there is no breathing rate"
            if heart.lines.time_s is None
            else None
        )
    rates = breathing.rates
    last = rates.smooth[rates.time_s >= rates.time_s[-1] - _LAST_S].max()
    rise = max(last - np.median(rates.values[: len(rates) // 3]), 0)
    if rise < _LEAST_BREATHING_RISE:
        return f"the breathing rate rose by only {rise:.0f} a minute, less than it does past the threshold"
    return "neither rate bends" if heart.lines.time_s is None and breathing.lines.time_s is None else None


def _only_stairs(heart: Curve, breathing: Curve | None, slope_ratio: float) -> str | None:
    if (length_s := stage_length_s(heart.rates)) is None:
        return None
    for curve in filter(None, (heart, breathing)):
        even = without_stages(curve.rates, length_s)
        lines = fit_lines(even.time_s, even.values, curve.direction, slope_ratio)
        if lines and lines.time_s is not None:
            return None
    return "the rates rise by the same amount at every stage"

"""The load of a test: its markers, the loaded part between rest and recovery, and its stages."""

import re

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.exercise.rates import STEP_S, Rates

# Limits with no source named are this project's own choices, not the paper's.

_WATTS = re.compile(r"(?<![\w.,-])(\d{1,4}(?:[.,]\d{1,2})?) ?(?:w|watts?|вт)(?![\w/])", re.IGNORECASE)


SETTLING_S = 30.0  # the heart takes about this long to answer a new load
_LONGEST_SETTLING_S = 180.0  # the most that is left out for it
_RESTING_SHARE = 0.1  # of the rise to the peak; a lower heart rate is still rest
_AT_PEAK_PER_MIN = 2.0  # the load lasts while the heart rate is this near its peak
_CATCHING_UP = 2.5  # a rise of this many times the mean slope is the answer to the first load

_LEAST_CORRELATION = 0.85  # of the heart rate with time, in an incremental test
_LEAST_LOAD_RISE = 0.05  # from one third of it to the next, as a share of the last third's load
_LEAST_LOADED_SHARE = 0.4  # of the heart rate's rise from rest comes after it has settled, in such a test
_JUMP_S = 300.0  # rest is sought this long before that
_EASED_SHARE = 0.6  # of the highest load; less is recovery
_LEAST_LATE_SHARE = 0.2  # of the heart rate's rise comes in the second half of such a test

_STEADY_WANDER_PER_MIN = 5.0  # how far a heart rate strays under a steady load
_RESTING_WANDER_PER_MIN = 20.0  # the same at rest, while a test is awaited; chosen on the ACTES tests
_VERY_LIGHT_SHARE = 0.57  # of the peak heart rate; the customary limit of a very light effort
_EASING_PER_MIN = 10.0  # a heart rate that was this much higher before a ramp belongs to another effort

_SHORTEST_STAGE_S = 80.0  # shorter stages blur into a ramp
_FEWEST_STAGES = 2.0  # that can show a period
_LENGTHS_TRIED = 120  # spaced evenly in their logarithm
_HARMONICS = np.arange(1, 5)  # that describe the shape of one stage
_RIDGE = 1e-9  # keeps the fit solvable when sparse rates cannot tell two harmonics apart
_LEAST_EXPLAINED = 0.5  # stages must explain this share of the error that a parabola leaves


def load_in_marker(text: str) -> float | None:
    """Return the watts in a marker such as "100 W"."""
    found = _WATTS.search(text)
    return float(found[1].replace(",", ".")) if found else None


def loaded_by_heart(heart: Rates) -> tuple[float, float]:
    """From where the heart rate last leaves its low level and has settled, to the end of its peak."""
    time_s, smooth = heart.time_s, heart.smooth
    peak = int(smooth.argmax())
    fallen = np.flatnonzero(smooth[peak:] < smooth[peak] - _AT_PEAK_PER_MIN)
    end_s = float(time_s[peak + fallen[0] - 1] if len(fallen) else time_s[-1])
    low = smooth[: peak + 1].min()
    left_s = float(
        time_s[np.flatnonzero(smooth[: peak + 1] <= low + _RESTING_SHARE * (smooth[peak] - low))[-1]]
    )

    start_s = left_s + SETTLING_S
    mean_step = (smooth[peak] - low) * SETTLING_S / max(end_s - left_s, SETTLING_S)
    while (
        start_s < left_s + _LONGEST_SETTLING_S
        and heart.at(start_s + SETTLING_S) - heart.at(start_s) > _CATCHING_UP * mean_step
    ):
        start_s += SETTLING_S
    return min(start_s, end_s), end_s


def loaded_by_load(time_s: Floats, load_w: Floats) -> tuple[float, float | None] | None:
    """From the end of a steady warm-up to the end of the highest load, if a later load marks that."""
    working = np.flatnonzero(load_w > 0)
    if not len(working):
        return None
    first, top = working[0], np.flatnonzero(load_w == load_w.max())[-1]
    raised = np.flatnonzero(load_w[first:] > load_w[first])
    if not len(raised):
        return None
    start_s = max(time_s[first] + SETTLING_S, time_s[first + raised[0]] - SETTLING_S)
    return float(start_s), float(time_s[top + 1]) if top + 1 < len(time_s) else None


def load_rises(time_s: Floats, load_w: Floats, loaded_s: tuple[float, float]) -> bool:
    """Whether each third of the loaded part is harder than the one before. A single marker tells nothing."""
    if len(time_s) < 2:
        return True
    held = np.searchsorted(time_s, np.linspace(*loaded_s, 300, endpoint=False), side="right") - 1
    thirds_w = np.nanmedian(load_w[np.maximum(held, 0)].reshape(3, -1), axis=1)
    return bool((np.diff(thirds_w) > _LEAST_LOAD_RISE * thirds_w[-1]).all())


def why_not_incremental(heart: Rates) -> str | None:
    """Tell a load that keeps rising from a steady one, and from intervals, by the heart rate under it."""
    if np.corrcoef(heart.time_s, heart.values)[0, 1] < _LEAST_CORRELATION:
        return "the heart rate does not rise steadily, as it does in an incremental test"
    peak = heart.smooth.max()
    if peak - heart.at(heart.time_s[[0, -1]].mean()) < _LEAST_LATE_SHARE * (peak - heart.smooth[0]):
        return "the heart rate levels off early, as it does under a steady load"
    return None


def is_drift(whole: Rates, loaded: Rates) -> bool:
    """Under a steady load the heart rate jumps from rest, and then creeps up by less."""
    start_s = loaded.time_s[0]
    resting = whole.between(start_s - _JUMP_S, start_s).smooth.min()
    peak = loaded.smooth.max()
    return bool(peak - loaded.smooth[0] < _LEAST_LOADED_SHARE * (peak - resting))


def rise_cut_off(before: Rates, heart: Rates, load_start_s: float | None) -> float:
    """How far a ramp had raised the heart rate by time zero, where `before` ends and `heart` starts.

    The ramp is sought as it would be without the cut, so rest and a steady warm-up give 0.
    `load_start_s` is its start by the load, if that is known.
    """
    joined = Rates(np.append(before.time_s, heart.time_s), np.append(before.values, heart.values))
    level = before.at(0)
    harder_s = joined.time_s[(joined.time_s < 0) & (joined.smooth > level + _EASING_PER_MIN)]
    joined = joined.between(harder_s.max(initial=-np.inf) + STEP_S, np.inf)
    if len(joined) < 2:
        return 0.0
    start_s = loaded_by_heart(joined)[0] - SETTLING_S if load_start_s is None else load_start_s
    lost = joined.smooth[(joined.time_s >= max(start_s, -_JUMP_S)) & (joined.time_s < 0)]
    # After a warm-up that eases, the ramp starts from lower down.
    lowest = heart.between(-np.inf, float(heart.time_s[heart.smooth.argmax()])).smooth.min()
    rise = float(min(level, lowest) - lost.min(initial=np.inf))
    may_be_rest = load_start_s is None and level < _VERY_LIGHT_SHARE * heart.smooth.max()
    return rise if rise > (_RESTING_WANDER_PER_MIN if may_be_rest else _STEADY_WANDER_PER_MIN) else 0.0


def unloaded_s(time_s: Floats, load_w: Floats, after_s: float) -> float | None:
    """When the load first eases, from `after_s` on. A power meter's highest reading can come before that."""
    eased = (time_s >= after_s) & (load_w < _EASED_SHARE * np.nanmax(load_w))
    return float(time_s[eased][0]) if eased.any() else None


def stage_length_s(heart: Rates) -> float | None:
    """Return the period of the heart rate's stairs, or None for a smooth ramp."""
    longest_s = np.ptp(heart.time_s) / _FEWEST_STAGES
    if longest_s < _SHORTEST_STAGE_S:
        return None
    lengths_s = np.geomspace(_SHORTEST_STAGE_S, longest_s, _LENGTHS_TRIED)
    errors = _fit(heart, _waves(heart.time_s, lengths_s))[1]
    smooth_error = _fit(heart, np.empty((len(heart), 0)))[1]
    return (
        float(lengths_s[np.argmin(errors)]) if errors.min() < (1 - _LEAST_EXPLAINED) * smooth_error else None
    )


def without_stages(rates: Rates, length_s: float) -> Rates:
    """Return the rates less the ripple that repeats with each stage of `length_s`."""
    waves = _waves(rates.time_s, length_s)
    return Rates(rates.time_s, rates.values - waves @ _fit(rates, waves)[0])


def _waves(time_s: Floats, length_s: Floats | float) -> Floats:
    """One row for each time. Several lengths give a stack of such tables."""
    phases = 2 * np.pi * np.multiply.outer(1 / length_s, np.outer(time_s - time_s[0], _HARMONICS))
    return np.concatenate([np.sin(phases), np.cos(phases)], axis=-1)


def _fit(rates: Rates, waves: Floats) -> tuple[Floats, Floats]:
    """Fit a parabola and the waves together. Return the waves' weights, and the squared error."""
    parabola = np.vander((rates.time_s - rates.time_s[0]) / np.ptp(rates.time_s), 3)
    design = np.concatenate([np.broadcast_to(parabola, (*waves.shape[:-1], 3)), waves], axis=-1)
    normal = design.swapaxes(-1, -2) @ design + _RIDGE * np.eye(design.shape[-1])
    weights = np.linalg.solve(normal, (rates.values @ design)[..., None])
    return weights[..., 3:, 0], np.sum((rates.values - (design @ weights)[..., 0]) ** 2, axis=-1)

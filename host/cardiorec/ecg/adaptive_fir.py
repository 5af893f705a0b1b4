"""Tushev's (2007) adaptive FIR, which removes baseline wander while a model of the ECG stays in a layer.

It departs from the paper in these ways:
- the model is laid over several cycles at their true times, so the filter can work between the harmonics;
- errors count from each cycle's PQ segment, since no filter that removes an offset can keep that level;
- each step of the adaptation is held inside the layer, and one set of taps fades into the next;
- ectopic beats are their own model.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.native import Singles
from cardiorec.ecg.options import EcgOptions, tightest_tolerances_mv
from cardiorec.ecg.vector_filters import TAP_MULTIPLE, adaptive_fir
from cardiorec.ecg.waves import Cycle, average_cycle

# Design choices, where the paper gives no value.
_WORKING_RATE_HZ = 50  # wander is estimated at about this rate, then taken from the full signal
_LENGTH_S = 8.0  # of the filter, so that its bins are 1/8 Hz apart
_HOP_S = 2.0  # between one set of taps and the next
_ALWAYS_REMOVED_BINS = 2  # through the window, these two alone decide the gain at 0 Hz
_BEATS_PER_MODEL = 24  # the model is renewed this often
_ECTOPIC_S = (-0.15, 0.5)  # around an ectopic beat's peak: its QRS complex and T wave


@dataclass(frozen=True, eq=False)
class Model:
    """The modelled ECG, sample by sample."""

    voltage_mv: Floats
    tolerance_mv: Floats
    pq: Indexes  # the sample from which each one's error counts


def estimate_wander(signal: Singles, fs: float, model: Model, options: EcgOptions) -> Singles:
    """Return what the filter removes from a signal without NaN."""
    step = round(fs / _WORKING_RATE_HZ)
    rate_hz = fs / step
    half = TAP_MULTIPLE * round(_LENGTH_S * rate_hz / 2 / TAP_MULTIPLE)
    hop = round(_HOP_S * rate_hz)
    bins = _bin_taps(2 * half, round(options.cutoff_hz * 2 * half / rate_hz))

    coarse = _group_means(signal.astype(np.float64), step)
    source, modelled = (
        np.pad(values, (half, half - 1), "reflect")
        for values in (coarse, _group_means(model.voltage_mv, step))
    )
    starts = np.arange(0, len(signal), step)
    tolerance_mv, pq = np.minimum.reduceat(model.tolerance_mv, starts), model.pq[starts] // step
    model_windows = sliding_window_view(modelled, 2 * half)
    wander_windows = sliding_window_view(source - modelled, 2 * half)

    taps = np.empty(((len(coarse) - 1) // hop + 2, 2 * half), np.float32)
    for row in range(len(taps)):
        # These taps have a share in the output for one hop to each side.
        points = slice(min(max(0, (row - 1) * hop), len(coarse) - 1), (row + 1) * hop)
        moved = (model_windows[points] - model_windows[pq[points]]) @ bins / tolerance_mv[points, None]
        layer = Layer(moved[:, _ALWAYS_REMOVED_BINS:], moved[:, :_ALWAYS_REMOVED_BINS].sum(axis=1))
        gains = design_gains(layer)
        if options.adapt:
            wander_power = np.square(wander_windows[points] @ bins[:, _ALWAYS_REMOVED_BINS:]).mean(axis=0)
            gains = adapt_gains(layer, gains, wander_power)
        taps[row] = bins @ np.concatenate([np.ones(_ALWAYS_REMOVED_BINS), 1 - gains])
    wander = adaptive_fir(source.astype(np.float32), taps, hop)
    return np.interp(np.arange(len(signal)), starts + (step - 1) / 2, wander).astype(np.float32)


def model_ecg(ecg: Floats, fs: float, peaks: Indexes, ordinary: Mask, options: EcgOptions) -> Model:
    """Model an ECG from which slow wander has been taken, renewing the model every few beats.

    Outside every modelled cycle the ECG is its own model, so that nothing unknown is taken for wander.
    """
    tolerances_mv = tightest_tolerances_mv(options.layers)
    count = len(ecg)
    model = Model(np.zeros(count), np.full(count, tolerances_mv["rest"]), np.arange(count))
    covered, tp_mv = np.zeros(count, bool), np.zeros(count)
    for run in np.array_split(np.arange(len(peaks)), len(peaks) // _BEATS_PER_MODEL + 1):
        if not ordinary[run].any():
            continue
        first, last = max(0, peaks[run[0]] - round(fs)), peaks[run[-1]] + round(fs)
        try:
            cycle = average_cycle(ecg[first:last], fs, peaks[run] - first, ordinary[run])
        except NotMeasurableError:
            continue
        shape = fit_model(cycle)
        tp_mv[first:last] = shape.tp_mv
        voltage_mv, tolerance_mv = (
            shape.voltage_mv(cycle.time_s),
            shape.tolerance_mv(cycle.time_s, tolerances_mv),
        )
        for peak in peaks[run][ordinary[run]]:
            indexes = peak + np.rint(cycle.time_s * fs).astype(np.int64)
            inside = (indexes >= 0) & (indexes < count)
            indexes = indexes[inside]
            model.voltage_mv[indexes] += voltage_mv[inside]
            model.tolerance_mv[indexes] = tolerance_mv[inside]
            model.pq[indexes] = max(0, peak + round(shape.pq_s * fs))
            covered[indexes[0] : peak + round(cycle.interval_s * fs)] = True
    for peak in peaks[~ordinary]:
        covered[max(0, peak + round(_ECTOPIC_S[0] * fs)) : peak + round(_ECTOPIC_S[1] * fs)] = False
    model.voltage_mv[~covered] = (ecg - tp_mv)[~covered]
    # With no PQ segment at hand, the last one serves; before the first, the first does.
    own = model.pq == np.arange(count)
    model.pq[:] = np.maximum.accumulate(np.where(own, model.pq[np.argmin(own)], model.pq))
    return model


def _group_means(values: Floats, step: int) -> Floats:
    means: Floats = np.pad(values, (0, -len(values) % step), "edge").reshape(-1, step).mean(axis=1)
    return means


def _bin_taps(length: int, highest_bin: int) -> Floats:
    """Return a column of zero-phase taps for each bin: its inverse transform, under a window."""
    angle = 2 * np.pi * (np.arange(length) - length // 2) / length
    columns: Floats = (
        np.cos(np.outer(angle, np.arange(highest_bin + 1))) * (1 + np.cos(angle))[:, None] / length
    )
    columns[:, 0] /= 2
    return columns


# The paper's model of a cycle in nine pieces: parabolas for P and T, and lines for the rest.
_PIECES = ("rest", "p", "rest", "qrs", "qrs", "qrs", "st", "t", "rest")  # each piece's part of a layer
_PARABOLAS = (1, 7)  # the pieces that are P and T
_SHORTEST_ST_S = 0.09  # so that the layer for ST reaches the point where ST is measured
_LEAST_PIECE_S = 1e-4  # keeps the joints in strict order
_RIDGE = 0.01  # regularises the fit where a piece holds no sample


@dataclass(frozen=True, eq=False)
class CycleModel:
    """Time is from the R peak, and voltage from the TP segment, where cycles join."""

    tp_mv: float  # above the PQ segment
    joints_s: Floats  # ten: the ends of the nine pieces
    joints_mv: Floats
    bulges_mv: Floats  # of each piece's middle over its chord

    @property
    def pq_s(self) -> float:
        return float(max(self.joints_s[2], self.joints_s[3] - 0.02))

    def voltage_mv(self, time_s: Floats) -> Floats:
        piece = self._piece(time_s)
        share = np.clip((time_s - self.joints_s[piece]) / np.diff(self.joints_s)[piece], 0, 1)
        return np.interp(time_s, self.joints_s, self.joints_mv) + 4 * self.bulges_mv[piece] * share * (
            1 - share
        )

    def tolerance_mv(self, time_s: Floats, tolerances_mv: Mapping[str, float]) -> Floats:
        return np.array([tolerances_mv[part] for part in _PIECES])[self._piece(time_s)]

    def _piece(self, time_s: Floats) -> Indexes:
        return np.searchsorted(self.joints_s[1:-1], time_s)


def fit_model(cycle: Cycle) -> CycleModel:
    """Place the joints on an average cycle's waves. A wave that is not seen leaves a line."""
    tp_mv = float(cycle.voltage_mv[[0, -1]].mean())
    time_s, voltage_mv, waves = cycle.time_s, cycle.voltage_mv - tp_mv, cycle.waves
    in_qrs = (time_s >= waves.qrs_onset_s) & (time_s <= waves.qrs_end_s)
    extremes_s = sorted(time_s[in_qrs][[voltage_mv[in_qrs].argmax(), voltage_mv[in_qrs].argmin()]])
    t_end_s = _or_else(waves.t_end_s, time_s[-1])
    t_onset_s = max(waves.qrs_end_s + _SHORTEST_ST_S, _or_else(2 * waves.t_peak_s - t_end_s, 0))
    p_s = [_or_else(bound_s, time_s[0]) for bound_s in (waves.p_onset_s, waves.p_end_s)]
    joints_s = np.array(
        [time_s[0], *p_s, waves.qrs_onset_s, *extremes_s, waves.qrs_end_s, t_onset_s, t_end_s, time_s[-1]]
    )
    joints_s = np.maximum.accumulate(joints_s) + _LEAST_PIECE_S * np.arange(len(joints_s))

    # Least squares keeps each piece's area, which is all that a filter of low frequencies sees.
    # Both ends stay at zero, so that cycles join; where a piece holds no sample, the cycle's voltage stands.
    first_guess_mv = np.interp(joints_s, time_s, voltage_mv)
    first_guess_mv[[0, -1]] = 0
    corners = [np.interp(time_s, joints_s, joint) for joint in np.eye(len(joints_s))[1:-1]]
    shares = [(time_s - joints_s[piece]) / (joints_s[piece + 1] - joints_s[piece]) for piece in _PARABOLAS]
    basis = np.array([*corners, *(np.maximum(4 * share * (1 - share), 0) for share in shares)])
    misfit_mv = voltage_mv - np.interp(time_s, joints_s, first_guess_mv)
    fitted_mv = np.linalg.solve(basis @ basis.T + _RIDGE * np.eye(len(basis)), basis @ misfit_mv)
    bulges_mv = np.zeros(len(_PIECES))
    bulges_mv[list(_PARABOLAS)] = fitted_mv[len(corners) :]
    return CycleModel(tp_mv, joints_s, first_guess_mv + np.pad(fitted_mv[: len(corners)], 1), bulges_mv)


def _or_else(time_s: float, fallback_s: float) -> float:
    return fallback_s if math.isnan(time_s) else time_s


# Choosing the gains H below the cut-off, so that the filtered model stays in its layer. Numerical choices.
_BISECTIONS = 16  # place the Lagrange multiplier within 0.05%
_MULTIPLIERS = (1e-6, 1e8)  # the range searched
_INSIDE = 0.98  # of the tolerance: the design leaves the adaptation room to start
_BARRIERS = (1e-2, 1e-3, 1e-4, 1e-5)  # the log barrier's weights, in turn
_STEPS_PER_BARRIER = 3  # Newton steps
_MOST_HALVINGS = 12  # of a step that does not lower the cost


@dataclass(frozen=True, eq=False)
class Layer:
    """Each row of `effects` is one point of the model, and each column one frequency bin.

    The filter moves a point by `fixed + effects @ (1 - H)`, in tolerances: the layer is from −1 to 1.
    """

    effects: Floats
    fixed: Floats  # by the lowest bins, which are always removed

    def errors(self, gains: Floats) -> Floats:
        errors: Floats = self.fixed + self.effects @ (1 - gains)
        return errors


def design_gains(layer: Layer) -> Floats:
    """Minimise the weighted model error subject to ΣH² = A, with the least A that the layer allows.

    The Lagrange multiplier falls as A rises, so the bisection runs on it. Where even the least error leaves
    the layer, those gains are returned.
    """
    strengths, directions = np.linalg.eigh(layer.effects.T @ layer.effects)
    pull = directions.T @ (layer.effects.T @ layer.errors(np.zeros(len(strengths))))

    def gains_for(multiplier: float) -> Floats:
        gains: Floats = directions @ (pull / (np.maximum(strengths, 0) + multiplier))
        return gains

    inside, outside = _MULTIPLIERS
    for _ in range(_BISECTIONS):
        middle = (inside * outside) ** 0.5
        if np.abs(layer.errors(gains_for(middle))).max() <= _INSIDE:
            inside = middle
        else:
            outside = middle
    return gains_for(inside)


def adapt_gains(layer: Layer, gains: Floats, wander_power: Floats) -> Floats:
    """Step against the gradient of Σ T²H², the wander that passes, without leaving the layer.

    The paper's plain step ends at H = 0, and one that is cut short stalls on the layer's wall. So a barrier
    that fades is added to the cost, and each step is scaled by its curvature, which slides it along the wall.
    """
    if np.abs(layer.errors(gains)).max() >= 1 or not wander_power.any():
        return gains
    power, designed = wander_power / wander_power.sum(), gains
    for barrier in _BARRIERS:
        for _ in range(_STEPS_PER_BARRIER):
            gains = _step(layer, gains, power, barrier / len(layer.fixed) * len(gains))
    return gains if power @ gains**2 < power @ designed**2 else designed


def _step(layer: Layer, gains: Floats, power: Floats, barrier: float) -> Floats:
    def cost(trial: Floats) -> float:
        room = 1 - layer.errors(trial) ** 2
        return float(power @ trial**2 - barrier * np.log(room).sum()) if room.min() > 0 else np.inf

    errors = layer.errors(gains)
    room = 1 - errors**2
    gradient = power * gains - barrier * layer.effects.T @ (errors / room)
    curvature = (
        np.diag(power + 1e-12) + barrier * (layer.effects.T * ((1 + errors**2) / room**2)) @ layer.effects
    )
    step, present = np.linalg.solve(curvature, gradient), cost(gains)
    for halving in range(_MOST_HALVINGS):
        trial: Floats = gains - step / 2**halving
        if cost(trial) < present:
            return trial
    return gains

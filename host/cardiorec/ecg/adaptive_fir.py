"""Tushev's (2007) adaptive FIR, which removes baseline wander while a model of the ECG stays in a layer.

It departs from the paper in these ways:
- the model is laid over several cycles at their true times, so the filter can work between the harmonics;
- errors count from each cycle's PQ segment, since no filter that removes an offset can keep that level;
- each step of the adaptation is held inside the layer, and one set of taps fades into the next;
- ectopic beats are their own model.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.native import Singles
from cardiorec.ecg.cleaning_kernels import TAP_MULTIPLE, adaptive_fir
from cardiorec.ecg.cleaning_options import CleaningOptions
from cardiorec.ecg.cycle import average_cycle
from cardiorec.ecg.cycle_model import fit_model
from cardiorec.ecg.fir_design import Layer, adapt_gains, design_gains
from cardiorec.ecg.layers import tightest_tolerances_mv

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


def estimate_wander(signal: Singles, fs: float, model: Model, options: CleaningOptions) -> Singles:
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


def model_ecg(ecg: Floats, fs: float, peaks: Indexes, ordinary: Mask, options: CleaningOptions) -> Model:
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

"""A look inside the adaptive FIR at one beat: the model, its layer, and what the taps do to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, bridge_gaps
from cardiorec.core.errors import NotMeasurableError
from cardiorec.ecg.filters.adaptive_fir import choose_taps, filter_points, marked_cycle, model_ecg
from cardiorec.ecg.filters.cycle_model import place_pieces
from cardiorec.ecg.filters.weighted_mean import separate
from cardiorec.ecg.options import EcgOptions, tightest_tolerances_mv

_RESPONSE_POINTS = 200
_PAST_CUTOFF = 4 / 3  # the response is shown up to this many cut-offs


@dataclass(frozen=True, eq=False)
class LayerView:
    """Times are from the R peak, and voltages from the TP segment."""

    interval_s: float
    time_s: Floats
    cycle_mv: Floats  # the average cycle that the model is fitted to
    model_mv: Floats
    layer_mv: Floats  # its half-width
    # At the filter's working rate, where the layer is enforced:
    points_s: Floats
    error_mv: Floats  # the filtered model less the model, counted from the PQ segment
    allowed_mv: Floats
    frequency_hz: Floats
    gain: Floats


def view_layers(
    ecg: Floats, fs: float, peaks: Indexes, ordinary: Mask, filters: Sequence[EcgOptions]
) -> list[LayerView]:
    """Design each filter on a stretch of under a minute, and look at its middle ordinary beat."""
    missing = np.isnan(ecg)
    if missing.all() or not ordinary.any():
        raise NotMeasurableError("there is no ordinary beat to model")
    signal = (bridge_gaps(ecg) - np.nanmean(ecg)).astype(np.float32)
    levelled = separate(signal, missing, fs, peaks, ordinary, replace(filters[0], artifacts="none")).heart
    cycle = marked_cycle(levelled, fs, peaks, ordinary)
    pieces, cycle_mv = place_pieces(cycle), cycle.voltage_mv - cycle.voltage_mv[[0, -1]].mean()
    peak = peaks[ordinary][ordinary.sum() // 2]

    def view(options: EcgOptions) -> LayerView:
        model = model_ecg(levelled, fs, peaks, ordinary, options)
        taps, hop = choose_taps(signal, fs, model, options)
        removed_mv = filter_points(model.voltage_mv, taps, hop)
        points_s = ((np.arange(len(removed_mv)) + 0.5) * model.step - 0.5 - peak) / fs
        shown = (points_s >= cycle.time_s[0]) & (points_s <= cycle.time_s[-1])
        frequency_hz = np.linspace(0, _PAST_CUTOFF * options.cutoff_hz, _RESPONSE_POINTS)
        delays_s = (np.arange(taps.shape[1]) - taps.shape[1] // 2) * model.step / fs
        row = taps[round(peak / model.step / hop)]
        return LayerView(
            interval_s=cycle.interval_s,
            time_s=cycle.time_s,
            cycle_mv=cycle_mv,
            model_mv=pieces.fit(cycle_mv[None])[0],
            layer_mv=pieces.tolerances_mv(tightest_tolerances_mv(options.layers)),
            points_s=points_s[shown],
            error_mv=(removed_mv[model.pq] - removed_mv)[shown].astype(np.float64),
            allowed_mv=model.tolerance_mv[shown],
            frequency_hz=frequency_hz,
            gain=1 - np.cos(2 * np.pi * np.outer(frequency_hz, delays_s)) @ row,
        )

    return [view(options) for options in filters]

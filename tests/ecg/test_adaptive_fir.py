import numpy as np
import pytest

from cardiorec import CardiorecError, ecg
from cardiorec.ecg.filters.adaptive_fir import estimate_wander, model_ecg
from cardiorec.ecg.filters.cycle_model import place_pieces
from cardiorec.ecg.options import EcgOptions, tightest_tolerances_mv
from cardiorec.ecg.waves import average_cycle
from drawn_ecg import draw_ecg, steady_times
from score import ecg_cleaning

FS = 250
TIMES_S = steady_times(75, 24)
PEAKS = np.rint(TIMES_S * FS).astype(np.int64)
TRUE = draw_ecg(TIMES_S, FS, 24, st_mv=-0.2, noise_mv=0.002)
TIME_S = np.arange(len(TRUE)) / FS
INNER = slice(4 * FS, -4 * FS)


def test_nine_pieces_follow_a_cycle():
    cycle = average_cycle(TRUE, FS, PEAKS)
    pieces, voltage_mv = place_pieces(cycle), cycle.voltage_mv - cycle.voltage_mv[[0, -1]].mean()
    outside_qrs = np.abs(cycle.time_s) > 0.06
    error_mv = pieces.fit(voltage_mv[None])[0] - voltage_mv
    assert len(np.diff(pieces.joints_s)) == 9
    assert error_mv[outside_qrs].std() < 0.4 * cycle.voltage_mv[outside_qrs].std()


@pytest.mark.parametrize("layers", ["st", "p-t", {"st": 0.01, "qrs": 0.3}, ("st", "p-t")])
@pytest.mark.parametrize("adapt", [False, True])
def test_the_filtered_model_stays_in_its_layer_and_uses_it(layers, adapt):
    options = EcgOptions(layers=layers, adapt=adapt)
    model = model_ecg(TRUE.astype(np.float32), FS, PEAKS, np.ones(len(PEAKS), bool), options)
    wander = 0.3 * np.sin(2 * np.pi * 1.25 * TIME_S)  # at the heart rate, so it cannot go for free
    # With the taps that this wander calls for, the two signs cancel the wander and leave the model's part.
    both = [
        estimate_wander(
            (model.voltage_mv.repeat(model.step) + sign * wander).astype(np.float32), FS, model, options
        )
        for sign in (1, -1)
    ]
    moved = np.mean(both, axis=0)[model.step // 2 :: model.step]
    share_of_layer = (np.abs(moved - moved[model.pq]) / model.tolerance_mv)[
        4 * FS // model.step : -4 * FS // model.step
    ]
    # Two sets of taps serve a point and its PQ segment in slightly different shares.
    assert 0.3 < share_of_layer.max() < 1.15


def test_adaptation_lowers_wander_close_to_the_heart_rate():
    wander = 0.5 * np.sin(2 * np.pi * 1.12 * TIME_S)
    designed, adapted = (
        (ecg.remove_baseline(TRUE + wander, FS, adapt=adapt) - TRUE)[INNER].std() for adapt in (False, True)
    )
    assert adapted < 0.7 * designed < 0.7 * wander.std()


def test_adaptation_is_no_worse_than_the_design_on_any_figure(shared_data):
    designed = ecg_cleaning(lambda samples, fs: ecg.remove_baseline(samples, fs, adapt=False), shared_data)
    for name, adapted in ecg_cleaning(ecg.remove_baseline, shared_data).items():
        assert adapted >= designed[name] if "gain" in name else adapted <= designed[name], name


@pytest.mark.parametrize(("fs", "cutoff_hz"), [(50, 0.5), (74, 10), (76, 10), (2000, 3)])
def test_any_rate_and_cutoff_remove_slow_wander(fs, cutoff_hz):
    true = draw_ecg(TIMES_S, fs, 24)
    wander = 0.5 * np.sin(2 * np.pi * 0.1 * np.arange(len(true)) / fs)
    assert (ecg.remove_baseline(true + wander, fs, cutoff_hz=cutoff_hz) - true)[4 * fs : -4 * fs].std() < 0.05


def test_changing_taps_put_no_step_in_the_output():
    wander = 0.5 * np.sin(2 * np.pi * (0.1 + 0.02 * TIME_S) * TIME_S)
    removed = TRUE + wander - ecg.remove_baseline(TRUE + wander, FS)
    assert np.abs(np.diff(removed)).max() < 1.5 * np.abs(np.diff(wander)).max()


def test_several_layers_hold_at_once():
    tolerances_mv = tightest_tolerances_mv(["st", "p-t", "t:0.005/qrs:0.5"])
    assert tolerances_mv == {"p": 0.02, "qrs": 0.1, "st": 0.02, "t": 0.005, "rest": 0.1}


@pytest.mark.parametrize("layers", ["u", "st:0", {"st": float("nan")}, {}, [], 3])
def test_a_bad_layer_is_refused(layers):
    with pytest.raises(CardiorecError, match="tolerance layer"):
        ecg.remove_baseline(TRUE, FS, layers=layers)

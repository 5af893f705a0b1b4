import numpy as np
import pytest

from cardiorec import CardiorecError, ecg
from cardiorec.ecg.adaptive_fir import Layer, adapt_gains, design_gains, estimate_wander, fit_model, model_ecg
from cardiorec.ecg.options import EcgOptions, tightest_tolerances_mv
from cardiorec.ecg.waves import average_cycle
from drawn_ecg import draw_ecg, steady_times

FS = 250
TIMES_S = steady_times(75, 24)
PEAKS = np.rint(TIMES_S * FS).astype(np.int64)
TRUE = draw_ecg(TIMES_S, FS, 24, st_mv=-0.2, noise_mv=0.002)
TIME_S = np.arange(len(TRUE)) / FS
INNER = slice(4 * FS, -4 * FS)


def test_nine_pieces_follow_a_cycle():
    cycle = average_cycle(TRUE, FS, PEAKS)
    model = fit_model(cycle)
    outside_qrs = np.abs(cycle.time_s) > 0.06
    error_mv = model.voltage_mv(cycle.time_s) + model.tp_mv - cycle.voltage_mv
    assert len(model.bulges_mv) == 9
    assert np.count_nonzero(model.bulges_mv) == 2
    assert error_mv[outside_qrs].std() < 0.4 * cycle.voltage_mv[outside_qrs].std()


@pytest.mark.parametrize("layers", ["st", "p-t", {"st": 0.01, "qrs": 0.3}, ("st", "p-t")])
@pytest.mark.parametrize("adapt", [False, True])
def test_the_filtered_model_stays_in_its_layer_and_uses_it(layers, adapt):
    options = EcgOptions(layers=layers, adapt=adapt)
    model = model_ecg(TRUE, FS, PEAKS, np.ones(len(PEAKS), bool), options)
    wander = 0.3 * np.sin(2 * np.pi * 1.05 * TIME_S)
    # With the taps that this wander calls for, the two signs cancel the wander and leave the model's part.
    both = [
        estimate_wander((model.voltage_mv + sign * wander).astype(np.float32), FS, model, options)
        for sign in (1, -1)
    ]
    moved = np.mean(both, axis=0)
    share_of_layer = (np.abs(moved - moved[model.pq]) / model.tolerance_mv)[INNER]
    # The design works at 50 Hz, so between its points the model may pass the wall a little.
    assert 0.3 < share_of_layer.max() < 1.15


def test_adaptation_lowers_wander_close_to_the_heart_rate():
    wander = 0.5 * np.sin(2 * np.pi * 1.12 * TIME_S)
    designed, adapted = (
        (ecg.remove_baseline(TRUE + wander, FS, adapt=adapt) - TRUE)[INNER].std() for adapt in (False, True)
    )
    assert adapted < 0.7 * designed < 0.7 * wander.std()


def test_a_wider_layer_needs_less_gain_and_adaptation_stays_inside():
    random = np.random.default_rng(0)
    effects, power = random.standard_normal((80, 10)), random.random(10) ** 4
    narrow, wide = (Layer(effects * scale, np.zeros(80)) for scale in (1, 0.3))
    assert np.sum(design_gains(wide) ** 2) < np.sum(design_gains(narrow) ** 2)
    designed = design_gains(narrow)
    adapted = adapt_gains(narrow, designed, power)
    assert np.abs(narrow.errors(designed)).max() == pytest.approx(0.98, abs=0.01)
    assert np.abs(narrow.errors(adapted)).max() < 1
    assert power @ adapted**2 < power @ designed**2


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

import numpy as np
import pytest

from cardiorec.core.errors import NotMeasurableError
from cardiorec.ecg.waves import average_cycle, stretch_cycle
from drawn_ecg import NARROW_QRS, bigeminy_times, draw_ecg, draw_waves, steady_times

FS = 500


def cycle_at(rate_per_min, gain=1, fs=FS, **options):
    times_s = steady_times(rate_per_min, 30)
    return average_cycle(gain * draw_ecg(times_s, fs, 30, **options) + 2, fs, np.round(times_s * fs))


@pytest.mark.parametrize("gain", [1, -1000])
@pytest.mark.parametrize("fs", [125, 500, 2000])
def test_the_waves_are_marked_where_they_were_drawn(gain, fs):
    waves = cycle_at(60, gain, fs).waves
    assert (waves.p_peak_s, waves.t_peak_s) == pytest.approx((-0.17, 0.27), abs=0.009)
    assert (waves.qrs_onset_s, waves.qrs_end_s) == pytest.approx((-0.04, 0.048), abs=0.012)
    assert (waves.p_onset_s, waves.p_end_s, waves.t_end_s) == pytest.approx((-0.22, -0.12, 0.38), abs=0.016)


def test_waves_that_are_not_there_are_absent():
    times_s = steady_times(60, 30)
    waves = average_cycle(draw_waves(times_s, NARROW_QRS, FS, 30), FS, np.round(times_s * FS)).waves
    assert np.isnan([waves.p_peak_s, waves.t_peak_s, waves.t_end_s]).all()


def test_the_average_is_level_with_pq_and_has_less_noise():
    clean, noisy = cycle_at(60, noise_mv=0), cycle_at(60, noise_mv=0.1)
    assert clean.voltage_mv.max() == pytest.approx(1.1, abs=0.02)
    assert np.std(noisy.voltage_mv - clean.voltage_mv) < 0.025


def test_ectopic_beats_stay_out_of_the_average():
    times_s, ventricular = bigeminy_times()
    ecg = draw_ecg(times_s, FS, ventricular=ventricular)
    cycle = average_cycle(ecg, FS, np.round(times_s * FS), ~ventricular)
    assert cycle.beat_count == (~ventricular).sum()
    assert cycle.voltage_mv.min() > -0.3


def test_stretching_lines_up_the_t_waves_and_keeps_the_qrs_complex():
    resting, loaded = cycle_at(60), cycle_at(150)
    stretched_mv = stretch_cycle(loaded, resting)
    in_qrs, late = np.abs(resting.time_s) < 0.03, resting.time_s > 0.1
    np.testing.assert_allclose(stretched_mv[in_qrs], resting.voltage_mv[in_qrs], atol=0.03)
    assert resting.time_s[late][stretched_mv[late].argmax()] == pytest.approx(0.27, abs=0.02)


def test_a_cycle_stretched_over_itself_is_unchanged():
    cycle = cycle_at(80)
    np.testing.assert_allclose(stretch_cycle(cycle, cycle), cycle.voltage_mv, atol=1e-9)


@pytest.mark.parametrize(("peaks", "words"), [([], "no whole"), ([3], "no whole"), ([500, 1000], "no QRS")])
def test_nothing_to_average_gives_the_reason(peaks, words):
    with pytest.raises(NotMeasurableError, match=words):
        average_cycle(np.zeros(2000), FS, peaks)

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from cardiorec.core.errors import InputError
from cardiorec.ecg.st import _Spline, measure_st
from drawn_ecg import bigeminy_times, draw_ecg, draw_waves, steady_times

FS = 360
TIMES_S = steady_times()
NO_T_WAVE = (0, 0.27, 0.045)


def st_of(ecg, times_s=TIMES_S, fs=FS, ordinary=None):
    return measure_st(
        ecg, fs, np.round(times_s * fs), np.ones(len(times_s), bool) if ordinary is None else ordinary
    )


@pytest.mark.parametrize("fs", [100, 250, 257.31, 1000])
@pytest.mark.parametrize("st_mv", [-0.3, -0.1, 0, 0.2, 0.5])
def test_a_known_shift_comes_back(st_mv, fs):
    levels = st_of(3 + draw_ecg(TIMES_S, fs, st_mv=st_mv, t_wave=NO_T_WAVE, noise_mv=0.002), fs=fs)
    np.testing.assert_allclose(levels.level_mv, st_mv, atol=0.015)


def test_a_known_slope_comes_back():
    ramp = [(0.004 * step, 0.01 * step, 0.01) for step in range(1, 26)]
    levels = st_of(draw_ecg(TIMES_S, t_wave=NO_T_WAVE, noise_mv=0) + draw_waves(TIMES_S, ramp, FS, 60))
    np.testing.assert_allclose(levels.slope_mv_s, 0.4 * np.sqrt(2 * np.pi), rtol=0.05)


def test_wander_larger_than_the_shift_is_taken_out():
    ecg = draw_ecg(TIMES_S, st_mv=-0.1)
    wander = 0.8 * np.sin(2 * np.pi * 0.2 * np.arange(len(ecg)) / FS)
    np.testing.assert_allclose(st_of(ecg + wander).level_mv[1:-1], st_of(ecg).level_mv[1:-1], atol=0.02)


@pytest.mark.parametrize(("rate_per_min", "delay_s"), [(30, 0.08), (90, 0.08), (140, 0.06), (220, 0.04)])
def test_the_st_point_follows_the_rate(rate_per_min, delay_s):
    times_s = steady_times(rate_per_min)
    levels = st_of(draw_ecg(times_s), times_s)
    np.testing.assert_allclose(levels.st_point_s - levels.j_point_s, delay_s)
    np.testing.assert_allclose(levels.j_point_s, 0.048, atol=0.012)
    assert not np.isnan(levels.level_mv).any()


def test_the_j_point_follows_a_wide_qrs_complex():
    late_r_wave = draw_waves(TIMES_S, [(0.6, 0.07, 0.015)], FS, 60)
    np.testing.assert_allclose(st_of(draw_ecg(TIMES_S) + late_r_wave).j_point_s, 0.11, atol=0.012)


def test_ectopic_beats_are_neither_measured_nor_felt():
    times_s, ventricular = bigeminy_times()
    ecg = draw_ecg(times_s, ventricular=ventricular, st_mv=-0.2, t_wave=NO_T_WAVE)
    levels = st_of(ecg, times_s, ordinary=~ventricular)
    assert np.isnan(levels.level_mv[ventricular]).all()
    np.testing.assert_allclose(levels.level_mv[~ventricular], -0.2, atol=0.025)


def test_another_leads_peaks_serve():
    ecg = -draw_ecg(TIMES_S, st_mv=0.2, t_wave=NO_T_WAVE)
    np.testing.assert_allclose(st_of(ecg, TIMES_S + 0.03).level_mv, -0.2, atol=0.025)


def test_a_gap_costs_only_the_beats_that_it_touches():
    ecg = draw_ecg(TIMES_S, t_wave=NO_T_WAVE)
    start, stop = round((TIMES_S[20] + 0.1) * FS), round((TIMES_S[30] + 0.3) * FS)
    ecg[start:stop], ecg[stop:] = np.nan, ecg[stop:] + 1
    level_mv = st_of(ecg).level_mv
    assert np.flatnonzero(np.isnan(level_mv)).tolist() == list(range(20, 31))
    assert np.nanmax(np.abs(level_mv)) < 0.025


def test_a_beat_cut_by_the_end_is_not_measured():
    level_mv = st_of(draw_ecg(TIMES_S)[: round((TIMES_S[-1] + 0.1) * FS)]).level_mv
    assert np.flatnonzero(np.isnan(level_mv)).tolist() == [len(TIMES_S) - 1]


def test_a_jump_of_the_baseline_gives_no_figure():
    ecg = draw_ecg(TIMES_S, t_wave=NO_T_WAVE)
    ecg[round((TIMES_S[20] + 0.08) * FS) :] += 3
    level_mv = st_of(ecg).level_mv
    assert np.isnan(level_mv[20])
    assert np.nanmax(np.abs(level_mv)) < 0.05


@pytest.mark.parametrize("noise_mv", [0, 0.05, np.nan])
def test_a_lead_without_an_ecg_gives_no_figure(noise_mv):
    assert np.isnan(st_of(noise_mv * np.random.default_rng(0).standard_normal(60 * FS)).level_mv).all()


@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_a_few_beats_are_enough(count):
    level_mv = st_of(draw_ecg(TIMES_S, st_mv=0.2, t_wave=NO_T_WAVE), TIMES_S[:count]).level_mv
    np.testing.assert_allclose(level_mv, [0.2] * count, atol=0.025)


def test_a_mask_of_the_wrong_length_is_refused():
    with pytest.raises(InputError, match="each of 2 beats"):
        measure_st(np.zeros(720), FS, [100, 400], [True])


def test_the_spline_is_the_natural_cubic_one():
    random = np.random.default_rng(0)
    places, values = np.cumsum(random.uniform(1, 9, 40)), random.standard_normal(40)
    expected = CubicSpline(places, values, bc_type="natural")(places + 0.7)
    np.testing.assert_allclose(
        _Spline(places, values, 99).after_knots(places + 0.7)[:-1], expected[:-1], atol=1e-5
    )

import numpy as np
import pytest

from cardiorec import CardiorecError, ecg
from cardiorec.ecg.cleaning import clean_with_beats
from cardiorec.ecg.options import EcgOptions
from drawn_ecg import bigeminy_times, draw_ecg, steady_times

FS = 360
EVEN_S = np.arange(0.5, 29.6, 1.0)
TRUE = draw_ecg(EVEN_S, FS, 30, noise_mv=0)
MIDDLE_T = slice(round(15.7 * FS), round(15.85 * FS))


def noise(rms_mv, count=None):
    return rms_mv * np.random.default_rng(1).standard_normal(count or len(TRUE))


def published(samples, method, **options):
    peaks = np.rint(EVEN_S * FS).astype(np.int64)
    chosen = EcgOptions(baseline="none", artifacts=method, **options)
    return clean_with_beats(samples, FS, peaks, np.ones(len(peaks), bool), chosen)


@pytest.mark.parametrize("method", ["median", "trimmed-mean", "weighted-mean"])
@pytest.mark.parametrize("options", [{}, {"window": 13, "inner_window": 5, "norm": 1, "significance": 0.01}])
def test_first_experiment_a_rectangular_pulse_is_removed_and_its_cycle_reported(method, options):
    spoiled = TRUE + noise(0.002)
    spoiled[MIDDLE_T] += 0.3
    cleaned = published(spoiled, method, **options)
    error = (cleaned.samples - TRUE)[MIDDLE_T.start - 40 : MIDDLE_T.stop + 40]
    assert np.ptp(error) < 0.05
    assert cleaned.dropped[15]


def test_second_experiment_only_the_trimmed_mean_lowers_gaussian_noise():
    noisy = TRUE + noise(0.05)
    assert np.std(published(noisy, "median").samples - TRUE) > 0.9 * 0.05
    assert np.std(published(noisy, "trimmed-mean").samples - TRUE) < 0.5 * 0.05


def test_third_experiment_only_the_trimmed_mean_keeps_a_trace_of_a_small_change():
    change = np.zeros_like(TRUE)
    change[MIDDLE_T] = 0.03 * np.sin(np.linspace(0, 4 * np.pi, MIDDLE_T.stop - MIDDLE_T.start))
    noisy = TRUE + noise(0.02)

    def share_kept(method):
        return (
            (published(noisy + change, method).samples - published(noisy, method).samples)
            @ change
            / (change @ change)
        )

    assert share_kept("trimmed-mean") == pytest.approx(1 / 7, abs=0.03)
    assert not np.isin(
        published(noisy + change, "median").samples[MIDDLE_T].round(5), (noisy + change)[MIDDLE_T].round(5)
    ).all()


def test_two_bad_cycles_in_one_window_do_not_hide_each_other_from_the_default():
    spoiled = TRUE + noise(0.002)
    for start in (MIDDLE_T.start, MIDDLE_T.start + FS):
        spoiled[start : start + 54] += 0.5
    neighbour = slice(round(14.3 * FS), round(15.1 * FS))
    assert np.ptp((published(spoiled, "trimmed-mean").samples - TRUE)[neighbour]) > 0.1
    assert np.ptp((ecg.clean(spoiled, FS) - TRUE)[neighbour]) < 0.04


@pytest.mark.parametrize("in_bigeminy", [False, True])
def test_the_default_keeps_ventricular_beats(in_bigeminy):
    times_s, ventricular = bigeminy_times()
    if not in_bigeminy:
        times_s = steady_times()
        ventricular = np.arange(len(times_s)) % 11 == 5
        times_s[ventricular] -= 0.25
    true = draw_ecg(times_s, ventricular=ventricular)
    around = np.rint(times_s[ventricular][:-1, None] * FS).astype(int) + np.arange(-36, 144)
    for cleaned in (ecg.clean(true, FS), ecg.remove_artifacts(true, FS)):
        assert ((cleaned - true)[around].std(axis=1) < 0.1 * true[around].std(axis=1)).all()


def test_a_ventricular_beat_that_was_taken_for_ordinary_is_not_replaced():
    true = draw_ecg(EVEN_S, FS, 30, ventricular=np.arange(len(EVEN_S)) == 15)
    around = slice(round(15.4 * FS), round(15.9 * FS))
    assert (published(true, "weighted-mean").samples - true)[around].std() < 0.1 * true[around].std()


def test_the_default_follows_a_changing_rate_without_seams():
    times_s = 0.5 + np.cumsum(60 / np.linspace(60, 190, 240))
    true = draw_ecg(times_s, FS, times_s[-1] + 1, noise_mv=0)[: round((times_s[-1] + 0.15) * FS)]
    wander = 0.3 * np.sin(2 * np.pi * 0.3 * np.arange(len(true)) / FS)
    error = ecg.clean(true + wander, FS) - true
    assert error.std() < 0.025
    assert np.abs(np.diff(error)).max() < 0.03


def test_removing_artifacts_leaves_slow_wander_and_the_offset():
    true = TRUE + 5 + np.sin(2 * np.pi * 0.05 * np.arange(len(TRUE)) / FS)
    assert np.abs(ecg.remove_artifacts(true + noise(0.05), FS) - true).mean() < 0.025


@pytest.mark.parametrize(
    "option",
    [
        {"window": 8},
        {"window": 15},
        {"inner_window": 9},
        {"norm": 0.5},
        {"significance": 0.1},
        {"method": "mean"},
    ],
)
def test_a_bad_option_is_quoted(option):
    with pytest.raises(CardiorecError, match=repr(*option.values())):
        ecg.remove_artifacts(TRUE, FS, **option)

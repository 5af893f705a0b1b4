import numpy as np
import pytest

from cardiorec import read
from cardiorec.core.errors import InputError
from cardiorec.ecg import detect_beats
from cardiorec.ecg.groups import group_beats
from drawn_ecg import bigeminy_times, draw_ecg, draw_waves, steady_times

FS = 360


def groups_of(ecg, times_s):
    return group_beats(ecg, FS, np.round(times_s * FS))


def with_early_beats():
    times_s = steady_times()
    early = np.arange(len(times_s)) % 9 == 5
    return times_s - 0.3 * early, early


@pytest.mark.parametrize("gain", [1, -1000])
def test_ventricular_beats_form_their_own_group(gain):
    times_s, ventricular = with_early_beats()
    groups = groups_of(gain * draw_ecg(times_s, ventricular=ventricular), times_s)
    np.testing.assert_array_equal(groups.labels, ventricular)
    np.testing.assert_array_equal(groups.ordinary, ~ventricular)
    np.testing.assert_array_equal(groups.premature, ventricular)


def test_an_early_beat_of_the_usual_shape_is_ordinary_but_premature():
    times_s, early = with_early_beats()
    groups = groups_of(draw_ecg(times_s), times_s)
    assert groups.ordinary.all()
    np.testing.assert_array_equal(groups.premature, early)


@pytest.mark.parametrize("noise_mv", [0.01, 0.12])
@pytest.mark.parametrize("first", [0, 1])
def test_in_bigeminy_the_conducted_beats_are_the_ordinary_ones(noise_mv, first):
    times_s, ventricular = (column[first:] for column in bigeminy_times())
    groups = groups_of(draw_ecg(times_s, ventricular=ventricular, noise_mv=noise_mv), times_s)
    np.testing.assert_array_equal(groups.ordinary, ~ventricular)


def test_couplets_that_outnumber_the_conducted_beats_are_not_ordinary():
    times_s = (steady_times(28, 58)[:, None] + [0, 0.5, 0.95]).ravel()
    ventricular = np.arange(len(times_s)) % 3 > 0
    groups = groups_of(draw_ecg(times_s, ventricular=ventricular), times_s)
    np.testing.assert_array_equal(groups.ordinary, ~ventricular)


def test_a_long_run_of_wide_beats_does_not_become_ordinary():
    times_s = np.concatenate([steady_times(70, 70), np.arange(70.2, 100, 0.4)])
    groups = groups_of(draw_ecg(times_s, duration_s=101, ventricular=times_s > 70), times_s)
    np.testing.assert_array_equal(groups.ordinary, times_s < 70)


@pytest.mark.parametrize("st_mv", [-0.4, 0.3, 0.7])
def test_an_st_shift_does_not_make_beats_ectopic(st_mv):
    times_s = steady_times(70, 300)
    shift_mv = np.interp(times_s, [100, 110, 170, 180], [0, st_mv, st_mv, 0])
    assert groups_of(draw_ecg(times_s, duration_s=300, st_mv=shift_mv), times_s).ordinary.all()


def test_a_new_posture_does_not_make_beats_ectopic():
    times_s = steady_times(70, 200)
    deep_s_wave = draw_waves(times_s[times_s > 130], [(-0.7, 0, 0.01), (-0.8, 0.025, 0.01)], FS, 200)
    assert groups_of(draw_ecg(times_s, duration_s=200) + deep_s_wave, times_s).ordinary.all()


def test_a_rate_that_climbs_to_200_leaves_every_beat_ordinary_and_punctual():
    times_s = np.cumsum(np.linspace(1, 0.3, 400))
    groups = groups_of(draw_ecg(times_s, duration_s=times_s[-1] + 0.5), times_s)
    assert groups.ordinary.all()
    assert not groups.premature.any()


def test_deep_breathing_makes_no_beat_premature():
    times_s = np.cumsum(0.9 + 0.17 * np.sin(2 * np.pi * np.arange(60) / 11))
    assert not groups_of(draw_ecg(times_s), times_s).premature.any()


@pytest.mark.parametrize("count", [0, 1, 2, 3])
def test_a_few_beats_are_enough(count):
    times_s = steady_times()
    assert groups_of(draw_ecg(times_s), times_s[:count]).ordinary.tolist() == [True] * count


@pytest.mark.parametrize("level", [0, np.nan])
def test_no_beat_is_ordinary_on_an_empty_lead(level):
    assert not groups_of(np.full(60 * FS, level), steady_times()).ordinary.any()


@pytest.mark.parametrize(
    ("peaks", "words"), [([5, 720], "not 720"), ([1.5], "not 1.5"), ([9, 4], "4 follows 9")]
)
def test_wrong_peaks_are_quoted(peaks, words):
    with pytest.raises(InputError, match=words):
        group_beats(np.zeros(720), FS, peaks)


def test_a_labelled_record_with_bigeminy_has_its_444_ventricular_beats_left_out(shared_data):
    ecg = read(shared_data / "mitdb" / "119.hea").channels[0].samples
    assert (~group_beats(ecg, FS, detect_beats(ecg, FS)).ordinary).sum() == pytest.approx(444, abs=5)

import numpy as np
import pytest

from cardiorec.core.errors import InputError
from cardiorec.ecg.st import clear_changes, find_changes, find_episodes, own_level, st_trend

TIME_S = np.arange(0.4, 1200, 0.8)


def levels(*stretches):
    level_mv = 0.01 * np.random.default_rng(0).standard_normal(len(TIME_S))
    for start_s, stop_s, shift_mv in stretches:
        level_mv[(start_s <= TIME_S) & (stop_s > TIME_S)] += shift_mv
    return level_mv


def listed(level_mv, **options):
    return [(e.start_s, e.stop_s, e.threshold_mv) for e in find_episodes(TIME_S, level_mv, **options)]


def test_the_trend_is_the_median_of_each_step_with_enough_beats():
    middles_s, trend_mv = st_trend(
        [11, 12, 13, 14, 21, 22, 23, 31, 32, 33], [1, 2, 4, 99, 5, 5, np.nan, 7, 9, 8]
    )
    np.testing.assert_array_equal([middles_s, trend_mv], [[15, 25, 35], [3, np.nan, 8]])


def test_each_episode_is_listed_once_under_the_largest_threshold_held():
    level_mv = levels((100, 300, 0.15), (500, 800, -0.13), (600, 700, -0.12))
    assert listed(level_mv) == [(100, 300, 0.1), (500, 800, -0.2)]
    deepest = find_episodes(TIME_S, level_mv)[1]
    assert deepest.extreme_mv == pytest.approx(-0.25, abs=0.01)
    assert 600 < deepest.extreme_s < 700


def test_a_brief_or_small_shift_is_no_episode():
    assert listed(levels((100, 150, 0.5), (300, 900, -0.08))) == []


def test_a_short_break_does_not_end_an_episode_but_a_long_one_does():
    assert listed(levels((100, 200, 0.15), (220, 300, 0.15), (330, 400, 0.15))) == [
        (100, 300, 0.1),
        (330, 400, 0.1),
    ]


def test_unmeasured_time_does_not_count_toward_an_episode():
    assert listed(levels((100, 400, 0.3), (120, 380, np.nan))) == []


def test_shifts_are_taken_from_the_reference():
    assert listed(levels((0, 1200, 0.15), (300, 400, -0.13)), reference_mv=0.15) == [(300, 400, -0.1)]


def changes(knots_min, knots_mv, knots_bpm=None):
    middles_s = np.arange(5, 60 * knots_min[-1], 10.0)
    trend_mv = np.interp(middles_s / 60, knots_min, knots_mv)
    trend_mv += 0.005 * np.random.default_rng(0).standard_normal(len(trend_mv))
    rates = np.interp(middles_s / 60, knots_min, knots_bpm or [70] * len(knots_min))
    found = find_changes(middles_s, trend_mv - own_level(trend_mv, rates), (0.1, 0.2), 60)
    return [(round(one.start_s / 60), round(one.stop_s / 60), one.threshold_mv) for one in found]


def test_a_standing_offset_or_a_slow_drift_is_no_change():
    assert changes([0, 30], [-0.25, -0.25]) == []
    assert changes([0, 480, 960, 1440], [0, 0.2, -0.1, 0]) == []


def test_a_fall_from_a_raised_level_is_a_change():
    assert changes([0, 10, 10.1, 14, 14.1, 30], [0.15, 0.15, 0.02, 0.02, 0.15, 0.15]) == [(10, 14, -0.1)]


def test_a_recording_may_begin_inside_a_change():
    assert changes([0, 4, 4.1, 30], [-0.25, -0.25, 0, 0]) == [(0, 4, -0.2)]


def test_a_change_must_reach_the_threshold():
    assert changes([0, 10, 10.1, 14, 14.1, 30], [0, 0, 0.07, 0.07, 0, 0]) == []


def test_the_own_level_is_that_of_rest_though_exercise_fills_the_recording():
    assert changes([0, 3, 3.1, 15], [0, 0, -0.15, -0.15], [70, 70, 130, 150]) == [(3, 15, -0.1)]


def test_a_shift_of_hours_is_a_change_and_its_end_is_none():
    [(start_min, stop_min, threshold_mv)] = changes([0, 300, 300.1, 500, 500.1, 900], [0, 0, 0.3, 0.3, 0, 0])
    assert (start_min, threshold_mv) == (300, 0.2)
    assert 400 < stop_min <= 500


def test_a_change_that_is_small_beside_the_jitter_is_blanked():
    level_mv = levels((100, 200, 0.15), (300, 400, 0.15))
    level_mv[::2] += 0.1 * (TIME_S[::2] > 250)
    change_mv = clear_changes(TIME_S, level_mv, st_trend(TIME_S, level_mv)[1])
    assert np.isfinite(change_mv[10:20]).all()
    assert np.isnan(change_mv[30:40]).all()


def test_no_beats_give_no_episodes():
    assert find_episodes([], []) == []


@pytest.mark.parametrize(
    "options",
    [{"thresholds_mv": ()}, {"thresholds_mv": (-0.1,)}, {"shortest_s": 0}, {"reference_mv": np.nan}],
)
def test_senseless_options_are_refused(options):
    with pytest.raises(InputError):
        listed(levels(), **options)

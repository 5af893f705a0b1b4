import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cardiorec.exercise.bends import (
    LiveLines,
    RunningSums,
    fit_lines,
    network_error_and_gradient,
    network_output,
    train_network,
)
from cardiorec.exercise.options import ExerciseOptions


def bent(seed):
    random = np.random.default_rng(seed)
    time_s = 1e6 + np.cumsum(random.uniform(2, 12, 70))
    return time_s, 20 + 0.1 * np.maximum(time_s - time_s[45], 0) + random.standard_normal(70)


@given(st.integers(0, 1000), st.booleans())
def test_running_sums_match_a_regression_at_every_split(seed, with_step):
    time_s, values = bent(seed)
    sums = RunningSums(time_s, values)
    splits = sums.free_lines() if with_step else sums.joined_lines()
    assert len(splits.split_s) > 40
    for index, split_s in enumerate(splits.split_s):
        past_s = time_s - split_s
        columns = [np.ones(70), np.minimum(past_s, 0), np.maximum(past_s, 0), past_s > 1e-6][: 3 + with_step]
        (_, before, after, *step), (error,), *_ = np.linalg.lstsq(np.column_stack(columns), values)
        found = splits.slope_before, splits.slope_after, splits.squared_error, splits.time_s - split_s
        assert_allclose(
            [one[index] for one in found], [before, after, error, sum(step) / (before - after)], 1e-5, 1e-7
        )


def test_the_live_form_equals_the_fit_afterwards_at_every_point():
    time_s, values = bent(0)
    live, bends_s = LiveLines("up"), []
    for count in range(1, 71):
        live.add(time_s[count - 1], values[count - 1])
        live.add(time_s[count - 1] + 1, np.nan)
        now, afterwards = (
            live.fit(),
            fit_lines(time_s[:count], values[:count], "up", ExerciseOptions.slope_ratio),
        )
        bends_s.append(now and now.time_s)
        assert bends_s[-1] == pytest.approx(afterwards and afterwards.time_s)
    assert not any(bends_s[:45])
    assert bends_s[-1] == pytest.approx(time_s[45], abs=15)


def test_a_bend_must_pass_the_slope_ratio():
    time_s = np.arange(0.0, 600, 5)
    values = np.interp(time_s, [0, 400, 600], [100, 160, 175])  # the slope halves
    assert fit_lines(time_s, values, "down", 1.9).time_s == pytest.approx(400)
    assert fit_lines(time_s, values, "down", 2.1).time_s is None
    assert fit_lines(time_s, values, "up", 1.3).time_s is None


@given(st.integers(0, 1000))
def test_the_networks_gradient_matches_finite_differences(seed):
    random = np.random.default_rng(seed)
    parameters, place, target = random.normal(0, 0.7, (3, 4)), random.random(30), random.random(30)
    numeric = [
        (
            network_error_and_gradient(parameters + nudge, place, target)[0]
            - network_error_and_gradient(parameters - nudge, place, target)[0]
        )
        / 2e-6
        for nudge in 1e-6 * np.eye(12).reshape(12, 3, 4)
    ]
    assert_allclose(network_error_and_gradient(parameters, place, target)[1].ravel(), numeric, atol=1e-6)


def test_training_is_deterministic_and_follows_a_bend():
    place = np.linspace(0, 1, 100)
    target = np.interp(place, [0, 0.7, 1], [0, 0.3, 1])
    parameters = train_network(place, target)
    assert_array_equal(parameters, train_network(place, target))
    assert np.abs(network_output(parameters, place) - target).max() < 0.04

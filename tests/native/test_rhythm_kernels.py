"""Each kernel of the rhythm against its NumPy twin."""

import numpy as np
import pytest

from cardiorec._kernels import lib
from cardiorec.core.native import pointer


@pytest.mark.parametrize("count", [16, 101])
def test_box_fluctuations_are_the_mean_squares_about_fitted_lines(count):
    profile, found = 1e6 + np.random.default_rng(0).normal(size=count).cumsum(), np.empty(13)
    lib.box_fluctuations(pointer(profile), count, 4, 16, pointer(found))
    for size, mean_square in zip(range(4, 17), found, strict=True):
        boxes = profile[: count // size * size].reshape(-1, size)
        squares = np.polyfit(np.arange(size), boxes.T, 1, full=True)[1]
        assert mean_square == pytest.approx(squares.sum() / boxes.size)


@pytest.mark.parametrize("count", [0, 1, 203])
def test_count_matches_counts_every_pair_within_the_radius(count):
    rows = np.random.default_rng(0).integers(0, 9, (3, count)).astype(float)
    rows[0].sort()
    rows[2, ::7] = np.nan
    of_two, of_three = np.empty((2, count), np.int64)
    pairs = lib.count_matches(*map(pointer, rows), count, 2.0, pointer(of_two), pointer(of_three))
    apart = np.abs(rows[:, :, None] - rows[:, None])
    near = (apart <= 2) & ~np.eye(count, dtype=bool)
    assert of_two.tolist() == near[:2].all(axis=0).sum(axis=0).tolist()
    assert of_three.tolist() == near.all(axis=0).sum(axis=0).tolist()
    assert 2 * pairs == (near[:2].all(axis=0) & ~np.isnan(apart[2])).sum()


@pytest.mark.parametrize("count", [3, 4, 5, 90])
def test_smoothness_priors_solves_its_equation(count):
    values, trend = np.random.default_rng(0).normal(size=count), np.empty(count)
    scratch, second = np.empty(2 * count), np.diff(np.eye(count), 2, axis=0)
    lib.smoothness_priors(pointer(values), count, 900.0, pointer(scratch), pointer(trend))
    np.testing.assert_allclose(trend + 900 * second.T @ second @ trend, values, atol=1e-9)


@pytest.mark.parametrize(("count", "from_s"), [(1, -1), (2, -1), (50, -1), (50, 20)])
def test_the_beat_curve_blends_the_two_nearest_rows_of_taps(count, from_s):
    random, width = np.random.default_rng(0), 2 * lib.SINC_REACH
    time_s = random.uniform(0.5, 1.5, count).cumsum()
    numbers = np.append(0.0, random.integers(1, 4, count - 1).cumsum())
    filled, taps = (
        random.normal(size=int(numbers[-1]) + width),
        random.normal(size=(lib.SINC_PHASES + 1, width)),
    )
    at_s, found = np.sort(np.append(np.linspace(from_s, time_s[-1] + 1, 300), time_s[-1])), np.empty(301)
    beats = pointer(time_s), pointer(numbers), count, pointer(filled)
    lib.read_beat_curve(*beats, pointer(taps), pointer(at_s), len(at_s), pointer(found))
    expected = [
        np.interp(place % 1, np.linspace(0, 1, len(taps)), taps @ filled[int(place) :][:width])
        for place in np.interp(at_s, time_s, numbers)
    ]
    np.testing.assert_allclose(found, expected, atol=1e-9)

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
    rows, found = np.random.default_rng(0).integers(0, 9, (3, count)).astype(float), np.empty(2, np.int64)
    rows[0].sort()
    lib.count_matches(*map(pointer, rows), count, 2.0, pointer(found))
    near = np.triu(np.abs(rows[:, :, None] - rows[:, None]) <= 2, 1)
    assert found.tolist() == [near[:2].all(axis=0).sum(), near.all(axis=0).sum()]

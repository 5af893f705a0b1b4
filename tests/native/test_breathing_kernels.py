"""Each kernel behind derived breathing against a plain twin."""

import numpy as np
import pytest

from cardiorec.ecg.qrs_sizes import measure_qrs_sizes
from cardiorec.respiration.derived import posterior


@pytest.mark.parametrize(("steps", "states"), [(1, 3), (40, 13)])
def test_ridge_posterior(steps, states):
    random = np.random.default_rng(0)
    likelihood, moves = (random.uniform(0.01, 1, (rows, states)) for rows in (steps, states))
    forward, backward = [likelihood[0]], [np.ones(states)]
    for step in range(1, steps):
        forward.append(forward[-1] @ moves * likelihood[step])
        backward.insert(0, moves @ (backward[0] * likelihood[-step]))
    twin = np.multiply(forward, backward)
    found = posterior(likelihood.astype(np.float32), moves.astype(np.float32))
    np.testing.assert_allclose(found, twin / twin.sum(axis=1, keepdims=True), rtol=1e-4)


def test_qrs_sizes():
    samples, reach = np.random.default_rng(0).standard_normal(500), 7
    samples[310] = np.nan
    sizes = measure_qrs_sizes(samples, 125, np.array([21, 100, 464, 20, 300, 465]))
    assert np.isnan(sizes[3:]).all()
    taper = np.hanning(2 * reach + 3)[1:-1]
    for peak, found in zip([21, 100, 464], sizes[:3], strict=True):
        beat = samples[peak - 3 * reach : peak + 5 * reach + 1]
        _, before, qrs, after, _ = np.split(beat, [reach, 2 * reach, 4 * reach + 1, 5 * reach + 1])
        slope = np.sqrt(np.average(np.diff(qrs, prepend=before[-1]) ** 2, weights=taper))
        area = np.average(qrs, weights=taper) - np.mean([before, after])
        np.testing.assert_allclose(found, [np.ptp(qrs), slope, area, beat.mean()], atol=1e-12)

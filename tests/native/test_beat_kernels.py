"""Each kernel behind beat detection against a plain NumPy twin, at sizes that do not fill its vectors."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec.ecg.detection import slope as kernels

LENGTH = kernels.SHAPE_LENGTH
RULES = {
    "refractory_s": 0.2,
    "crowded_s": 0.42,
    "crowded_cost": 2,
    "unequal_cost": 2,
    "early_cost": 2,
    "memory_s": 1.5,
}


def singles(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


@pytest.mark.parametrize(("step", "length"), [(0.8, 8), (1.0, 8), (2.88, 16), (16.0, 76)])
@pytest.mark.parametrize("count", [0, 1, 101])
def test_resample_slope(step, length, count):
    source = singles(int(count * step) + length).astype(float)
    taps = singles(64, length, seed=1).astype(float)
    slope = np.empty(count, np.float32)
    kernels.resample_slope(source, step, taps, 3.0, slope)
    fractions, firsts = np.modf(np.arange(count + 1) * step)
    values = (
        sliding_window_view(source, length)[firsts.astype(int)] * taps[(fractions * 64).astype(int)]
    ).sum(axis=1)
    np.testing.assert_allclose(slope, 3 * np.diff(values), rtol=1e-6)


@pytest.mark.parametrize("count", [25, 56, 57, 300])
def test_band_envelope(count):
    source, (real, imaginary) = singles(count), singles(2, 25, seed=1)
    expected = np.hypot(np.correlate(source, real), np.correlate(source, imaginary))
    np.testing.assert_allclose(
        kernels.band_envelope(source, real, imaginary), np.pad(expected, 12), atol=1e-4
    )


@pytest.mark.parametrize("reach", [1, 6, 22])
@pytest.mark.parametrize("count", [0, 13, 44, 1001])
def test_find_local_maxima_with_ties(reach, count):
    values = np.round(2 * singles(count))
    expected = [
        at
        for at in range(reach, count - reach)
        if values[at - reach : at].max() < values[at] >= values[at + 1 : at + reach + 1].max()
    ]
    assert kernels.find_local_maxima(values, reach).tolist() == expected


def test_find_local_maxima_has_room_for_the_densest_signal():
    assert kernels.find_local_maxima(np.arange(1001, dtype=np.float32) % 2, 1).tolist() == list(
        range(1, 1000, 2)
    )


@pytest.mark.parametrize("rows", [(), (3,)])
@pytest.mark.parametrize("reach", [0, 4])
def test_match_shape(rows, reach):
    source, shape = singles(200), singles(*rows, LENGTH, seed=1)
    middles = np.array([LENGTH // 2 + reach, 77, 200 - LENGTH // 2 - reach])
    windows = sliding_window_view(source, LENGTH)[
        middles - LENGTH // 2 + np.arange(-reach, reach + 1)[:, None]
    ]
    products = (windows * shape).sum(axis=2)
    best, size = products.argmax(axis=0), np.linalg.norm(shape, axis=-1)
    tops = products.max(axis=0)
    for at in np.flatnonzero((best > 0) & (best < 2 * reach)):
        parabola = np.polyfit([-1, 0, 1], products[best[at] - 1 : best[at] + 2, at], 2)
        tops[at] = np.polyval(parabola, -parabola[1] / (2 * parabola[0]))
    expected = best - reach, tops / size / np.linalg.norm(windows[best, range(3)], axis=1), tops / size**2
    np.testing.assert_allclose(kernels.match_shape(source, middles, shape, reach), expected, atol=1e-5)


def test_windows_past_the_end_never_reach_the_kernels():
    with pytest.raises(ValueError, match="past the end"):
        kernels.match_shape(singles(50), np.array([36]), singles(LENGTH), 4)
    with pytest.raises(ValueError, match="too few"):
        kernels.resample_slope(np.zeros(27), 2.0, np.zeros((64, 8)), 1.0, np.empty(10, np.float32))


@pytest.mark.parametrize("span", [32, 512])
def test_autocorrelate_and_matched_filter(span):
    source, shape = singles(3 * span + LENGTH - 1), singles(LENGTH, seed=1)
    correlations = kernels.autocorrelate(source, span)
    runs = source[: 3 * span].reshape(3, span)
    np.testing.assert_allclose(
        correlations, [np.correlate(run, run, "full")[span - 1 :][:LENGTH] for run in runs], atol=1e-3
    )

    lags = np.abs(np.arange(LENGTH) - np.arange(LENGTH)[:, None])
    taps = np.array([np.linalg.solve(row[lags], shape) for row in correlations])
    taps /= (taps @ shape)[:, None]
    expected = (sliding_window_view(source, LENGTH) * np.repeat(taps, span, axis=0)).sum(axis=1)
    filtered = kernels.matched_filter(source, shape, correlations, span)
    np.testing.assert_allclose(filtered, np.pad(expected, (LENGTH // 2, LENGTH // 2 - 1)), atol=1e-5)


def chain_score(chain, time_s, evidence, log_height, usual_s, spread, reward):
    total = evidence[list(chain)].sum()
    for last, beat in pairwise(chain):
        interval_s = time_s[beat] - time_s[last]
        if interval_s < RULES["refractory_s"]:
            return -np.inf
        if interval_s <= RULES["memory_s"]:
            lateness = interval_s / usual_s[beat] - 1
            crowding = np.interp(interval_s, [RULES["refractory_s"], RULES["crowded_s"]], [1, 0])
            total += reward[beat] / (1 + (lateness / spread[beat]) ** 2) + RULES["early_cost"] * min(
                lateness, 0
            )
            total -= crowding * (
                RULES["crowded_cost"] + RULES["unequal_cost"] * abs(log_height[beat] - log_height[last])
            )
    return total


@pytest.mark.parametrize("count", range(12))
def test_track_beats_finds_the_best_of_all_chains(count):
    random = np.random.default_rng(count)
    ranges = (-3, 5), (-1, 1), (0.5, 1), (0.05, 0.3), (0, 3)
    columns = (
        np.cumsum(random.exponential(0.45, count)),
        *(random.uniform(*limits, count) for limits in ranges),
    )
    chains = (chain for size in range(count + 1) for chain in combinations(range(count), size))
    best = max(chains, key=lambda chain: chain_score(chain, *columns))
    assert tuple(np.flatnonzero(kernels.track_beats(columns, RULES))) == best


@pytest.mark.parametrize(("reach", "share"), [(0, 0.5), (1, 0), (4, 0.5), (7, 0.85), (30, 1)])
@pytest.mark.parametrize("count", [1, 2, 9, 200])
def test_running_quantile_with_ties(reach, share, count):
    values, fitting = np.round(2 * singles(count)), min(reach, count - 1)
    windows = sliding_window_view(np.pad(values, fitting, "reflect"), 2 * fitting + 1)
    expected = np.sort(windows, axis=1)[:, round(2 * fitting * share)]
    np.testing.assert_array_equal(kernels.running_quantile(values, reach, share), expected)

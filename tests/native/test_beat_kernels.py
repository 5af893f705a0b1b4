"""The small kernels behind beat detection against a plain NumPy twin, at sizes that fill no vector."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec._kernels import lib
from cardiorec.core.arrays import bridge_gaps
from cardiorec.core.native import pointer
from cardiorec.core.running import running_quantile
from cardiorec.ecg.detection import slope as kernels
from cardiorec.ecg.detection.block import SlopeBlock, band_taps

LENGTH = lib.SHAPE_STEPS


def singles(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(np.float32)


@pytest.mark.parametrize(("step", "length"), [(0.4, 4), (1.0, 8), (2.0, 12), (2.88, 16), (16.0, 76)])
@pytest.mark.parametrize("count", [0, 1, 63, 64, 301])
def test_resample_slope(step, length, count):
    source = singles(int(count * step) + 1).astype(float)
    taps = singles(64, length, seed=1).astype(float)
    slope = np.empty(count, np.float32)
    lib.resample_slope(pointer(source), len(source), step, pointer(taps), 64, length, pointer(slope), count)
    fractions, firsts = np.modf(np.arange(count + 1) * step)
    windows = sliding_window_view(np.pad(source, (length // 2 - 1, length), "edge"), length)
    values = (windows[firsts.astype(int)] * taps[(fractions * 64).astype(int)]).sum(axis=1)
    np.testing.assert_allclose(slope, np.diff(values), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("count", [1, 17, 2500])
@pytest.mark.parametrize("missing_share", [0, 0.001, 0.7, 1])
def test_find_extent_and_bridge_samples(count, missing_share):
    random = np.random.default_rng(count)
    samples = random.standard_normal(count)
    missing = random.random(count) < missing_share
    samples[missing] = random.choice([np.nan, np.inf, -np.inf], missing.sum())
    known = samples[~missing]
    expected = kernels.Extent(known.min(initial=np.inf), known.max(initial=-np.inf), missing.sum())
    assert kernels.Extent.of(samples) == expected
    bridged = np.empty(count)
    lib.bridge_samples(pointer(samples), count, pointer(bridged))
    np.testing.assert_allclose(bridged, bridge_gaps(np.where(missing, np.nan, samples)), atol=1e-12)


@pytest.mark.parametrize("count", [100, 2047, 2048, 9000])
def test_the_resolution_is_above_a_flicker_of_the_last_bit_and_below_a_real_change(count):
    samples = 0.25 * np.round(3 * singles(count).astype(float))
    assert 1 < kernels.find_resolution(samples, 1e6) / 0.25e6 < 2
    assert kernels.find_resolution(np.ones(count), 1e6) == 0
    hum = np.sin(np.arange(count))  # has no steps, but a little of it passes the low-pass
    assert 0.005e6 < kernels.find_resolution(hum, 1e6) < 0.1e6


@pytest.mark.parametrize("steps", [62, 384, 385, 4001])
def test_the_envelope_its_maxima_and_the_noise_correlations(steps):
    block = SlopeBlock(kernels.take_slope(singles(steps).astype(float), kernels.RATE_HZ))
    slope, reach = block.slope.values.astype(float), lib.MAXIMUM_STEPS
    envelope = np.hypot(*(np.correlate(slope, taps, "same") for taps in band_taps()))
    np.testing.assert_allclose(block.envelope, envelope, atol=1e-5 * envelope.max())
    places = np.arange(kernels.PADDING, block.slope.stop)
    highest = sliding_window_view(block.envelope, 2 * reach + 1).argmax(axis=1)
    np.testing.assert_array_equal(block.maxima, places[highest[places - reach] == reach])

    runs = slope[: -kernels.PADDING].reshape(-1, kernels.SEGMENT)
    lagged = np.array([np.correlate(run, run, "full")[kernels.SEGMENT - 1 :][:LENGTH] for run in runs])
    lagged[1:-1] += (lagged[2:] + lagged[:-2]) / 2
    found = np.empty_like(lagged)
    lib.correlate_noise(block.struct, pointer(found))
    np.testing.assert_allclose(found[:, 1:], lagged[:, 1:], atol=1e-5 * lagged.max())
    assert (found[:, 0] > lagged[:, 0]).all()


@pytest.mark.parametrize("rows", [(), (3,)])
@pytest.mark.parametrize("reach", [0, 3, 4, 12])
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
    with pytest.raises(ValueError, match="cannot slide"):
        kernels.match_shape(singles(500), np.array([250]), singles(LENGTH), 65)


@pytest.mark.parametrize(("reach", "share"), [(0, 0.5), (1, 0), (4, 0.5), (7, 0.85), (30, 1)])
@pytest.mark.parametrize("count", [1, 2, 9, 200])
def test_running_quantile_with_ties(reach, share, count):
    values, fitting = np.round(2 * singles(count)), min(reach, count - 1)
    windows = sliding_window_view(np.pad(values, fitting, "reflect"), 2 * fitting + 1)
    expected = np.sort(windows, axis=1)[:, round(2 * fitting * share)]
    np.testing.assert_array_equal(running_quantile(values, reach, share), expected)

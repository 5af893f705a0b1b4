"""Each cleaning kernel against a plain NumPy twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cardiorec.ecg import vector_filters as kernels
from cardiorec.ecg.vector_filters import _DIXON_LIMITS, window_starts

seeds = st.integers(0, 2**32 - 1)


def random_cycles(random, count):
    """The first and last cycle touch the signal's ends, where a sanitizer would see an overrun."""
    before, after = random.integers(0, 30, count), random.integers(1, 50, count)
    peaks = before[0] + 60 * np.arange(count)
    signal = random.standard_normal(peaks[-1] + after[-1]).astype(np.float32)
    return signal, kernels.Spans(peaks, before, after)


def shared_offsets(spans, a, b):
    return np.arange(-spans.before[[a, b]].min(), spans.after[[a, b]].min())


@given(seeds, st.integers(1, 20), st.integers(1, 12), st.sampled_from([1, 1.5, 2, 16]))
def test_distances_are_the_lp_mean_over_the_shared_span(seed, count, reach, norm):
    signal, spans = random_cycles(np.random.default_rng(seed), count)
    twin = np.full((count, reach), np.nan)
    for a in range(count):
        for b in range(a + 1, min(a + reach + 1, count)):
            offsets = shared_offsets(spans, a, b)
            differences = signal[spans.peaks[a] + offsets].astype(float) - signal[spans.peaks[b] + offsets]
            twin[a, b - a - 1] = np.mean(np.abs(differences) ** norm) ** (1 / norm)
    assert_allclose(kernels.cycle_distances(signal, spans, reach, norm), twin, rtol=1e-5)


@given(seeds, st.integers(3, 13), st.integers(0, 12), st.integers(0, 10), st.sampled_from([0.05, 0.01]))
def test_windows_are_trimmed_by_dixons_test_around_the_inner_median(seed, window, spare, fewer, significance):
    count, inner, critical = window + spare, max(3, window - fewer), np.array(_DIXON_LIMITS[significance])
    points = np.random.default_rng(seed).standard_cauchy((count, 3))
    between = np.linalg.norm(points[:, None] - points, axis=2)
    padded = np.pad(between, ((0, 0), (0, window)), constant_values=np.nan)
    banded = np.array([padded[k, k + 1 : k + window] for k in range(count)])

    medians, kept = kernels.trim_windows(banded, inner, critical)

    for k, start, inner_start in zip(
        range(count), *(window_starts(count, n) for n in (window, inner)), strict=True
    ):
        members = np.arange(inner_start, inner_start + inner)
        median = members[between[np.ix_(members, members)].sum(axis=1).argmin()]
        distances = between[median, start : start + window]
        ordered = sorted(distances)
        while (
            len(ordered) >= 4
            and (ordered[-1] - ordered[-2]) / (ordered[-1] - ordered[1]) > critical[len(ordered)]
        ):
            ordered.pop()
        assert medians[k] == median
        assert_array_equal(kept[k], distances <= ordered[-1])


@given(seeds, st.integers(1, 15), st.integers(1, 9), st.integers(0, 8))
def test_each_sample_is_the_weighted_mean_of_the_cycles_that_reach_it(seed, count, width, fade):
    random, width = np.random.default_rng(seed), min(width, count)
    signal, spans = random_cycles(random, count)
    firsts, levels = window_starts(count, width), random.standard_normal(count).astype(np.float32)
    weights = (random.random((count, width)) * (random.random((count, width)) > 0.3)).astype(np.float32)
    weights[np.arange(count), np.arange(count) - firsts] = 1e-6

    twin_means, twin_cover = np.zeros((2, len(signal)))
    for k in range(count):
        sums, totals = np.zeros((2, spans.before[k] + spans.after[k]))
        for other, weight in enumerate(weights[k], firsts[k]):
            offsets = shared_offsets(spans, k, other)
            sums[offsets + spans.before[k]] += weight * signal[spans.peaks[other] + offsets]
            totals[offsets + spans.before[k]] += weight
        rising = np.minimum(np.arange(1, len(sums) + 1) / (fade + 1), 1)
        share, place = (
            np.minimum(rising, rising[::-1]),
            np.arange(len(sums)) + spans.peaks[k] - spans.before[k],
        )
        twin_means[place] += share * (sums / totals - levels[k])
        twin_cover[place] += share

    means, cover = kernels.mean_cycles(signal, spans, firsts, weights, levels, fade)
    assert_allclose(means, twin_means, atol=1e-5)
    assert_allclose(cover, twin_cover, atol=1e-6)


@given(seeds, st.integers(1, 300), st.integers(1, 12), st.floats(0.01, 1e5))
def test_the_baseline_solves_the_penalised_least_squares(seed, count, step, stiffness):
    random = np.random.default_rng(seed)
    values, weights = random.standard_normal(count, np.float32), random.random(count, np.float32) + 0.001
    starts = np.arange(0, count, step)
    bends = np.diff(np.eye(len(starts)), 2, axis=0)
    system = np.diag(np.add.reduceat(weights, starts) / step) + stiffness * bends.T @ bends
    knots = np.linalg.solve(system, np.add.reduceat(weights * values, starts) / step)
    twin = np.interp(np.arange(count), starts + (step - 1) / 2, knots)
    assert_allclose(kernels.smooth_baseline(values, weights, step, stiffness), twin, atol=1e-4)


@given(seeds, st.integers(1, 100), st.sampled_from([8, 40]), st.integers(1, 30))
def test_the_fir_fades_from_one_row_of_taps_into_the_next(seed, count, length, hop):
    random = np.random.default_rng(seed)
    source = random.standard_normal(count + length - 1, np.float32)
    taps = random.standard_normal(((count - 1) // hop + 2, length), np.float32)
    shares = np.maximum(1 - np.abs(np.arange(count) / hop - np.arange(len(taps))[:, None]), 0)
    twin = sum(share * np.correlate(source, row) for share, row in zip(shares, taps, strict=True))
    assert_allclose(kernels.adaptive_fir(source, taps, hop), twin, atol=1e-4)


@given(seeds, st.integers(2, 200), st.integers(0, 6))
def test_noise_is_removed_by_wieners_ratio_in_each_stretch(seed, count, cut_count):
    random = np.random.default_rng(seed)
    heart, means = random.standard_normal((2, count), np.float32)
    cover = np.clip(3 * random.random(count, np.float32) - 1, 0, 1)
    cuts = np.sort(random.integers(0, count, cut_count))
    timing, height, least, quiet = variation = (0.2, 0.3, 0.05, 0.3)

    twin, residual = heart.astype(float), cover * heart - means
    own = (2 * timing * np.gradient(means)) ** 2 + (height * means) ** 2 + least
    for part in np.split(np.arange(1, count - 1), np.maximum(cuts - 1, 0)):
        if cover[part].any():
            noise = np.average(residual[part] ** 2, weights=(cover / own)[part])
            excess = np.maximum(noise - quiet * own[part], 0)
            twin[part] -= residual[part] * excess / (excess + own[part])

    kernels.remove_noise(heart, means, cover, cuts, variation)
    assert_allclose(heart, twin, atol=1e-5)


def test_a_cycle_outside_the_signal_never_reaches_c():
    spans = kernels.Spans(np.array([5]), np.array([6]), np.array([2]))
    with pytest.raises(ValueError, match="outside the signal"):
        kernels.cycle_distances(np.zeros(20, np.float32), spans, 1, 2)

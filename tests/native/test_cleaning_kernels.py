"""Each cleaning kernel against a plain NumPy twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from cardiorec._kernels import lib
from cardiorec.ecg.filters import kernels
from cardiorec.ecg.filters.adaptive_fir import _bin_taps
from cardiorec.ecg.filters.vector_filters import _DIXON_LIMITS, window_starts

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


@given(seeds, st.integers(2, 30), st.integers(1, 12))
def test_a_cycles_quartile_counts_its_distances_to_both_sides(seed, count, reach):
    distances = np.random.default_rng(seed).integers(0, 20, (count, reach)).astype(float)
    near = [
        [distances[min(a, b), abs(a - b) - 1] for b in range(count) if 0 < abs(a - b) <= reach]
        for a in range(count)
    ]
    twin = [np.quantile(row, 0.25, method="lower") for row in near]
    assert_array_equal(kernels.lower_quartiles(distances), twin)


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
        twin_means[place] += share * (
            sums / totals - np.average(levels[firsts[k] :][:width], weights=weights[k])
        )
        twin_cover[place] += share

    means, cover = both = np.zeros((2, len(signal)), np.float32)
    kernels.add_mean_cycles(signal, spans, firsts, weights, levels, fade, both)
    assert_allclose(means, twin_means, atol=1e-5)
    assert_allclose(cover, twin_cover, atol=1e-6)


@given(seeds, st.integers(1, 300), st.integers(1, 20), st.floats(0.01, 1e5))
def test_the_baseline_solves_the_penalised_least_squares(seed, count, step, stiffness):
    random = np.random.default_rng(seed)
    signal, levelled = random.standard_normal((2, count), np.float32)
    means, cover = both = random.random((2, count), np.float32)
    values, weights = signal - means, cover**2 + 0.001
    starts = np.arange(0, count, step)
    bends = np.diff(np.eye(len(starts)), 2, axis=0)
    system = np.diag(np.add.reduceat(weights, starts) / step) + stiffness * bends.T @ bends
    knots = np.linalg.solve(system, np.add.reduceat(weights * values, starts) / step)
    twin = np.interp(np.arange(count), starts + (step - 1) / 2, knots)
    kernels.subtract_baseline(signal, both, 0.001, step, stiffness, levelled)
    assert_allclose(signal - levelled, twin, atol=1e-4)


@given(seeds, st.integers(1, 100), st.sampled_from([8, 40]), st.integers(1, 30))
def test_the_fir_fades_from_one_row_of_taps_into_the_next(seed, count, length, hop):
    random = np.random.default_rng(seed)
    source = random.standard_normal(count + length - 1, np.float32)
    taps = random.standard_normal(((count - 1) // hop + 2, length), np.float32)
    shares = np.maximum(1 - np.abs(np.arange(count) / hop - np.arange(len(taps))[:, None]), 0)
    twin = sum(share * np.correlate(source, row) for share, row in zip(shares, taps, strict=True))
    assert_allclose(kernels.adaptive_fir(source, taps, hop), twin, atol=1e-4)


@given(seeds, st.integers(1, 90), st.integers(1, 15))
def test_a_weight_falls_with_time_noise_and_unlikeness_and_is_tilted_to_the_middle(seed, count, points):
    random, width = np.random.default_rng(seed), min(count, kernels.MOST_CYCLES)
    times, firsts = np.cumsum(random.random(count)) / 10, window_starts(count, width)
    qualities, shape_scales, st_levels, st_scales = 0.1 + random.random((4, count), np.float32)
    shapes = random.random((points, count), np.float32) / 2
    members = firsts[:, None] + np.arange(width)
    apart = times[members] - times[:, None]
    unlike = np.linalg.norm(shapes[:, members] - shapes[:, :, None], axis=0) / shape_scales[:, None]
    shift = (st_levels[members] - st_levels[:, None]) / st_scales[:, None]
    twin = (
        qualities[members] * np.maximum(1 - apart**2, 0) * np.maximum(1 - unlike**4, 0) / (1 + shift**2) ** 2
    )
    centre = np.average(apart, 1, twin, keepdims=True)
    variance = np.average((apart - centre) ** 2, 1, twin, keepdims=True)
    twin *= 0.01 + np.maximum(1 - centre * (apart - centre) / (variance + 0.02), 0)

    traits = kernels.Traits(times, qualities, shapes, shape_scales, st_levels, st_scales)
    assert_allclose(kernels.weigh_cycles(traits, firsts), twin / twin.sum(axis=1, keepdims=True), atol=1e-4)


@given(seeds, st.integers(1, 12), st.integers(1, 5), st.integers(1, 9))
def test_what_varies_at_one_phase_of_every_cycle_is_spared(seed, count, width, step):
    random, width, lead, qrs = np.random.default_rng(seed), min(width, count), 10, 3
    residual, spans = random_cycles(random, count)
    residual[spans.peaks] *= 10
    firsts, weights = window_starts(count, width), random.dirichlet(np.ones(width), count).astype(np.float32)
    offsets = step * (np.arange(kernels.PHASES) - lead)
    inside = (offsets >= -spans.before[:, None]) & (offsets + step <= spans.after[:, None])
    samples = residual.take(spans.peaks[:, None, None] + offsets[:, None] + np.arange(step), mode="clip")
    powers = np.square(samples).mean(axis=2) + 0.01
    beside = inside & ((offsets < -qrs * step) | (offsets >= qrs * step))
    noises = [row[used].mean() if used.any() else 0.01 for row, used in zip(powers, beside, strict=True)]
    sizes = np.sqrt(np.where(inside, powers, np.array(noises)[:, None]))

    twin = residual.astype(float)
    for k in np.flatnonzero(inside.any(axis=1)):
        profile = (weights[k] @ sizes[firsts[k] :][:width]) ** 2
        left = noises[k] / (noises[k] + np.maximum(profile - 1.3 / np.mean(1 / profile), 0))
        middles = spans.peaks[k] + offsets[inside[k]] + step // 2
        places = np.arange(middles[0], middles[-1])
        twin[places] *= np.interp(places, middles, left[inside[k]])

    kernels.spare_own_variation(residual, spans, firsts, weights, (step, lead, qrs), 1.3, 0.01)
    assert_allclose(residual, twin, atol=1e-4)


def loud_part_twin(values, blocks, quiet):
    if not len(blocks):
        return values
    cubic = np.array([-1, 0, 9, 16, 9, 0, -1]) / 16

    def doubled(coarse):
        return np.convolve(np.kron(coarse, [1, 0]), cubic, "same")

    coarse = np.convolve(values, cubic / 2, "same")[::2]
    band = values - doubled(coarse)
    powers = np.square(band).reshape(-1, blocks[0]).mean(axis=1)
    powers = np.convolve(np.pad(powers, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    middles = blocks[0] * (np.arange(len(powers)) + 0.5) - 0.5
    gains = np.interp(np.arange(len(band)), middles, powers / (powers + quiet[0]))
    return gains * band + doubled(loud_part_twin(coarse, blocks[1:], quiet[1:]))


@given(seeds, st.integers(100, 700), st.integers(1, 5))
def test_each_octave_is_loud_by_wieners_ratio(seed, count, octaves):
    random = np.random.default_rng(seed)
    values, blocks = random.standard_normal(count, np.float32), random.choice([2, 4, 8, 32], octaves)
    quiet = 0.01 + random.random(octaves, np.float32) / 4
    padded = np.pad(values, (0, -count % (blocks << np.arange(octaves)).max()))
    twin = loud_part_twin(padded, blocks, quiet)[:count]
    assert_allclose(kernels.loud_part(values, blocks, quiet), twin, atol=1e-5)


@given(seeds, st.integers(1, 300), st.sampled_from([16, 400]), st.integers(1, 7))
def test_the_sliding_transform_gives_what_each_bins_taps_would(seed, count, length, bins):
    source = np.random.default_rng(seed).standard_normal(count + length - 1, np.float32)
    twin = [np.correlate(source, taps) for taps in _bin_taps(length, bins)]
    assert_allclose(kernels.split_bins(source, length, bins), twin, atol=1e-5)


def climb_twin(effects, closed, penalty, highest, rung):
    """Return the rung reached from this one, and its gains; on no rung, -1 and the gains of least error."""
    normal = effects @ effects.T

    def gains_at(multiplier):
        system = normal + multiplier * penalty
        ridge = 1e-6 * (system.trace() + normal.trace() + 1e-9) / 2
        return np.linalg.solve(system + ridge * np.eye(len(system)), effects @ closed)

    ladder = highest * 2 ** (np.arange(1 - lib.RUNGS, 1) / lib.RUNGS_PER_OCTAVE)
    inside, outside, rung, stride = -1, lib.RUNGS, max(rung, 0), lib.RUNGS_PER_OCTAVE // 2
    while outside - inside > 1:
        if np.abs(closed - gains_at(ladder[rung]) @ effects).max() <= 1:
            inside, rung = rung, rung + stride
        else:
            outside, rung = rung, rung - stride
        rung, stride = rung if inside < rung < outside else (inside + outside) // 2, 2 * stride
    return inside, gains_at(ladder[inside] if inside >= 0 else 0)


@pytest.mark.parametrize("wander_weight", [0, 0.3, 100])
@pytest.mark.parametrize(("count", "hop", "bins"), [(1, 5, 3), (130, 20, 8), (301, 50, 25)])
@pytest.mark.parametrize("fixed_size", [0.02, 0.2])
def test_gains_are_those_of_the_highest_multiplier_that_keeps_the_layer(
    count, hop, bins, wander_weight, fixed_size
):
    random, fixed = np.random.default_rng(count), kernels.REMOVED_BINS
    model, wander = random.standard_normal((2, bins, count), np.float32)
    model[:fixed] *= fixed_size
    pq, tolerances = random.integers(0, count, count), 0.5 + random.random(count, np.float32)
    moved = ((model - model[:, pq]) / tolerances).astype(float)

    designed, adapted = lib.RUNGS // 2, lib.RUNGS - 1
    for row, gains in enumerate(kernels.choose_gains(model, wander, pq, tolerances, hop, wander_weight)):
        points = slice(max(0, row - 1) * hop, (row + 1) * hop)
        effects, closed, passed = moved[fixed:, points], moved[:, points].sum(axis=0), wander[fixed:, points]
        highest = 10 * (np.square(effects).sum() + 1e-9)
        designed, twin = climb_twin(effects, closed, np.eye(bins - fixed), highest, designed)
        if designed >= 0 and wander_weight:
            adapted, better = climb_twin(effects, closed, passed @ passed.T, wander_weight, adapted)
            twin = better if adapted >= 0 else twin
        assert_allclose(gains, np.pad(twin, (fixed, 0)), atol=0.02 if len(closed) < bins else 1e-3)
        assert designed < 0 or np.abs(closed - gains[fixed:] @ effects).max() < 1.001


def test_a_cycle_outside_the_signal_never_reaches_c():
    spans = kernels.Spans(np.array([5]), np.array([6]), np.array([2]))
    with pytest.raises(ValueError, match="outside the signal"):
        kernels.cycle_distances(np.zeros(20, np.float32), spans, 1, 2)

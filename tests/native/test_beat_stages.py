"""Each stage of beat detection against its NumPy twin, on traces that between them reach every rule."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from beat_twins import (
    judge_beats,
    match_shape,
    matched_filter,
    overlooked_beats,
    place_peaks,
    search_block,
    track_beats,
    wide_beats,
)
from beat_twins.block import Envelope, band_envelope
from beat_twins.stages import Candidates, Stages
from cardiorec._kernels import lib
from cardiorec.core.native import pointer
from cardiorec.ecg import find_beats
from cardiorec.ecg.detection.beats import climb_to_peaks, smoothing_weights
from cardiorec.ecg.detection.block import band_taps
from cardiorec.ecg.detection.slope import common_shapes, take_slope
from drawn_ecg import bigeminy_times, draw_ecg, draw_waves, steady_times

FS = 360
LEARNING = {"length": 24, "alike": 0.9, "most": 2, "least_beats": 2}


def white(seed=0):
    return np.random.default_rng(seed).standard_normal(60 * FS)


def early_wide_beats(delays_s):
    sinus_s = np.arange(0.5, 59, 0.6)
    wide_s = np.add.outer(sinus_s[4:-2:8], delays_s).ravel()
    trace = draw_ecg(np.delete(sinus_s, np.s_[5::8]), t_wave=(0.3, 0.25, 0.04))
    return trace + draw_waves(wide_s, [(1, 0, 0.03), (-0.4, 0.21, 0.05)], FS, 60)


@cache
def traces():
    times_s, time_s = steady_times(), np.arange(60 * FS) / FS
    plain, (coupled_s, ventricular) = draw_ecg(times_s), bigeminy_times()
    fast_s, spikes_s = steady_times(200), np.cumsum(np.random.default_rng(0).uniform(0.5, 2.5, 45))
    motion = np.convolve(white(), np.hanning(25), "same") / 3
    paused = draw_ecg(times_s[np.abs(times_s - 30) > 3])
    return {
        "motion": plain + motion * np.interp(time_s, [10, 25, 40, 45], [0, 0.3, 1, 0]),
        "bigeminy": draw_ecg(coupled_s[~ventricular], t_wave=(0.3, 0.22, 0.04))
        + draw_waves(coupled_s[ventricular], [(1.4, 0, 0.045), (-0.47, 0.25, 0.06)], FS, 60),
        "early": early_wide_beats([0.34]),
        "couplets": early_wide_beats([0.36, 0.72]),
        "run": draw_ecg(fast_s, ventricular=fast_s > 30),
        "alternans": draw_ecg(fast_s[::2]) + 0.6 * draw_waves(fast_s[1::2], [(1, 0, 0.01)], FS, 60),
        "spikes": 0.2 * plain + draw_waves(spikes_s, [(2, 0, 0.002)], FS, 60),
        "sharp t": draw_ecg(times_s, t_wave=(2.2, 0.29, 0.021)),
        "jumps": plain + 2 * (np.floor(time_s / 7.3) % 2),
        "pause": paused,
        "faint": paused + 0.1 * draw_ecg(times_s, noise_mv=0),
        "lost": np.where(np.abs(time_s - 30) < 9, 0.01 * white(), plain),
        "noise": white(),
        "strip": plain[: 3 * FS],
    }


@cache
def case(name):
    samples = traces()[name]
    slope = take_slope(samples, FS)
    block = Stages(slope)
    first = block.first_beats().places
    shapes = common_shapes(slope, first, **LEARNING)
    matches = block.shape_matches(shapes, first)
    envelope, beats = Envelope(slope, block.envelope), block.next_beats(matches, first)
    return SimpleNamespace(
        samples=samples,
        slope=slope,
        block=block,
        envelope=envelope,
        first=first,
        shapes=shapes,
        matches=matches,
        beats=beats,
    )


@pytest.fixture(params=traces())
def given(request):
    return case(request.param)


def assert_same_beats(found, expected):
    assert_array_equal(found.places, expected.places)
    assert_array_equal(found.shapes, expected.shapes)
    assert_allclose(found.evidence, expected.evidence, atol=1e-4)


def test_survey_block(given):
    expected = band_envelope(given.slope, *band_taps())
    assert_allclose(given.block.envelope, expected, atol=1e-5 * expected.max())
    assert_allclose(given.block.background, given.envelope.background, rtol=1e-6)
    assert_array_equal(given.block.maxima, given.envelope.maxima)
    assert_array_equal(given.block.waves, given.envelope.waves)


def test_first_and_next_beats(given):
    assert_same_beats(given.block.first_beats(), track_beats.first_beats(given.envelope))
    assert_same_beats(given.beats, track_beats.next_beats(given.envelope, given.matches, given.first))
    assert_same_beats(given.beats.merged(given.matches), track_beats.merged(given.beats, given.matches))


def test_common_shapes_and_weigh_shape(given):
    expected = match_shape.common_shapes(given.slope, given.first, **LEARNING)
    assert_allclose(given.shapes, expected, atol=1e-5 * np.abs(given.slope.values).max())
    for number, shape in enumerate(given.shapes):
        places, evidence = matched_filter.weigh_shape(given.slope, shape, given.first)
        found = given.matches.take(given.matches.shapes == number)
        assert_array_equal(found.places, places)
        assert_allclose(found.evidence, evidence, atol=0.01)


@pytest.mark.parametrize(
    ("twins", "kernel"),
    [
        *((wide_beats, f"wide_in_{where}") for where in ("runs", "bigeminy", "pauses", "couplets")),
        (overlooked_beats, "find_skipped"),
        (overlooked_beats, "find_doubtful"),
    ],
)
def test_searches_between_beats(twins, kernel):
    total = 0
    for given in map(case, traces()):
        for beats in (given.first, given.beats.places, given.first[::2].copy()):
            if len(beats) > 2:
                found = given.block.between(getattr(lib, kernel), beats)
                assert_array_equal(found, np.sort(getattr(twins, kernel)(given.slope, given.envelope, beats)))
                total += len(found)
    assert total


def test_find_spikes(given):
    assert_array_equal(given.block.spikes(), overlooked_beats.find_spikes(given.slope, given.envelope))
    assert bool(len(given.block.spikes())) == (given is case("spikes"))


def test_is_pause():
    verdicts = set()
    for given in map(case, traces()):
        for at in np.flatnonzero(np.diff(given.first) > 150):
            pair = given.first[at : at + 2]
            hole = pair[0] + 31, pair[1] - 31, pair
            verdicts.add(verdict := given.block.is_pause(*hole))
            assert verdict == overlooked_beats.is_pause(given.slope, given.envelope, *hole)
    assert verdicts == {False, True}


def test_pick_examples_and_find_t_waves(given):
    for places in (given.first, given.envelope.waves):
        examples = judge_beats.pick_examples(given.slope, given.envelope, places)
        assert_array_equal(given.block.mark(lib.pick_examples, places), examples)
        assert_array_equal(
            given.block.mark(lib.find_t_waves, places), judge_beats.find_t_waves(given.slope, places)
        )


def test_find_tips_and_judge_beats(given):
    for beats in (given.beats, given.block.first_beats()):
        tips = given.block.tips(beats, given.shapes)
        assert_allclose(tips, place_peaks.find_tips(given.slope, beats, given.shapes), atol=1e-4)
        expected = judge_beats.judge_beats(given.slope, given.envelope, beats, tips[2])
        assert_array_equal(given.block.judge(beats, tips[2]), expected)


def test_search_block_and_find_unreadable(given):
    found = given.block.search()
    assert_array_equal(list(vars(found).values()), search_block.search_block(given.block))
    for kept in (found.kept, np.arange(len(found.kept)) % 7 == 1):
        if kept.any():
            expected = search_block.find_unreadable(given.block, found.places, kept)
            assert_array_equal(given.block.unreadable(found.places, kept), expected)


@pytest.mark.parametrize(("fs", "reach"), [(100, 1), (360, 2), (1000, 5)])
def test_climb_to_peaks_and_measure_pacing_spikes(fs, reach):
    samples = np.round(3 * white()[:3000] ** 3)
    samples[::97], samples[5::211] = np.nan, 5000
    indexes, signs = np.arange(len(samples)), np.sign(white(1)[:3000])
    expected = place_peaks.climb_to_peaks(samples, smoothing_weights(fs), reach, indexes, signs)
    assert_array_equal(climb_to_peaks(samples, fs, indexes, signs), expected)
    heights = np.empty(len(indexes))
    lib.measure_pacing_spikes(
        pointer(samples), len(samples), reach, pointer(indexes), pointer(heights), len(heights)
    )
    assert_array_equal(heights, place_peaks.measure_pacing_spikes(samples, reach, indexes))
    assert heights.any()


@pytest.mark.parametrize("steps", [62, 384, 385, 4000])
@pytest.mark.parametrize("period", [7, 8, 25, 26])
def test_the_densest_peaks_fit_the_lists_and_the_scratch(steps, period):
    """Under the sanitizers, an overrun fails this."""
    samples = (np.arange(steps + 1) % period == 0) + 1e-3 * white()[: steps + 1]
    block = Stages(take_slope(samples, 125))
    crowd = Candidates.found(np.arange(64, block.slope.stop, 2), 5.0)
    beats = block.next_beats(crowd, np.array([70, 95]))
    assert np.diff(beats.places).min() >= 25
    assert len(find_beats(samples, 125).peaks) <= steps // 20 + 1

"""However an array is laid out or typed, the public calls give the same answer or a clear refusal."""

from dataclasses import asdict
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import cardiorec
from cardiorec._kernels import ffi, lib
from cardiorec.core.arrays import as_seconds, overlaps, true_runs
from cardiorec.core.errors import InputError
from cardiorec.core.native import pointer
from drawn_ecg import draw_ecg, draw_waves, steady_times


def unaligned(values):
    moved = np.zeros(values.nbytes + 1, np.uint8)[1:].view(values.dtype)
    moved[:] = values
    assert not moved.flags.aligned
    return moved


LAYOUTS = {
    "unaligned": unaligned,
    "byte-swapped": lambda values: values.astype(values.dtype.newbyteorder()),
    "strided": lambda values: values.repeat(2)[::2],
    "backwards": lambda values: values[::-1].copy()[::-1],
}
TICKS = 288 + np.random.default_rng(0).choice([-9, 0, 9], 400)  # at 360 Hz, many steps are exactly 50 ms


def ecg():
    return draw_ecg(steady_times(duration_s=20), duration_s=20)


def pulse():
    return draw_waves(steady_times(duration_s=20), [(1, 0, 0.08), (0.4, 0.25, 0.1)], 100, 20)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", [np.float32, np.float64, np.int64])
def test_a_kernel_gets_aligned_native_values_in_a_row(layout, kind):
    given = pointer(LAYOUTS[layout](np.arange(9, dtype=kind)))
    assert int(ffi.cast("uintptr_t", given)) % np.dtype(kind).itemsize == 0
    assert list(given) == list(range(9))


def test_a_kernel_writes_to_a_plain_array_itself():
    bridged = np.zeros((2, 3))
    lib.bridge_samples(pointer(np.array([1, np.nan, 3])), 3, pointer(bridged[1]))
    assert bridged.tolist() == [[0, 0, 0], [1, 2, 3]]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("call", "signal", "fs"),
    [
        (cardiorec.ecg.detect_beats, ecg, 360),
        (cardiorec.ecg.clean, ecg, 360),
        (cardiorec.pulse.detect_beats, pulse, 100),
        (cardiorec.respiration.detect_breaths, pulse, 25),
    ],
)
def test_the_layout_of_a_signal_changes_nothing(layout, call, signal, fs):
    expected = call(signal(), fs)
    assert len(expected) > 15
    assert_array_equal(call(LAYOUTS[layout](signal()), fs), expected)


@pytest.mark.parametrize("missing", [1, 2])
def test_a_pulse_peak_on_missing_samples_moves_to_the_next_measured_one(missing):
    samples = pulse()
    peaks = cardiorec.pulse.detect_beats(samples, 100)
    samples[np.add.outer(peaks[3::4], np.arange(missing))] = np.nan
    found = cardiorec.pulse.detect_beats(samples, 100)
    np.testing.assert_allclose(found, peaks, atol=missing)
    assert not np.isnan(samples[found]).any()
    assert not np.isnan(cardiorec.pulse.find_waves(samples, 100).systolic_peak).any()


@pytest.mark.parametrize("interval_s", [TICKS / 360, TICKS / 360 + 1.3, np.tile([0.8, 0.85, 0.9, 0.85], 50)])
def test_single_precision_moves_no_interval_across_a_limit(interval_s):
    double, single = (cardiorec.rhythm.variability(interval_s.astype(kind)) for kind in (float, np.float32))
    assert double.nn50_count == 0
    for name in ("nn50_count", "mode_ms", "mode_share_pct", "triangular_index", "tinn_ms"):
        assert getattr(single, name) == getattr(double, name)


@pytest.mark.parametrize(
    "durations",
    [
        np.array([800, "NaT", 1500], "m8[ms]"),
        np.array([800, "NaT", 1500], "m8[ms]").astype("m8[ns]"),
        [np.timedelta64(800, "ms"), np.timedelta64("NaT"), np.timedelta64(1_500_000, "us")],
        [timedelta(seconds=0.8), None, timedelta(seconds=1.5)],
        [0.8, np.nan, np.timedelta64(1500, "ms")],
    ],
)
def test_durations_become_seconds(durations):
    assert_array_equal(as_seconds(durations, "time_s"), [0.8, np.nan, 1.5])


def test_calls_that_take_seconds_take_durations():
    found = cardiorec.rhythm.variability((3 * TICKS).astype("m8[ms]"))
    assert asdict(found) == asdict(cardiorec.rhythm.variability(3 * TICKS / 1000))
    series = cardiorec.Series(np.array([800, 1700], "m8[ms]"), np.array([800, 900], "m8[ms]"))
    assert (series.time_s.tolist(), series.values.tolist()) == ([0.8, 1.7], [0.8, 0.9])
    time_s = np.arange(0, 900, 5)
    rates = [np.interp(time_s, [0, 650, 900], levels) for levels in ([90, 170, 185], [18, 28, 50])]
    threshold = cardiorec.exercise.find_threshold((1000 * time_s).astype("m8[ms]"), *rates, method="lines")
    assert round(threshold.time_s) == 650


def test_a_feature_of_durations_is_ranked_in_seconds():
    lengths_s, groups = np.arange(20) + 20 * (np.arange(20) >= 10), ["a"] * 10 + ["b"] * 10
    rule = cardiorec.pulse.rank_features({"length": (1000 * lengths_s).astype("m8[ms]")}, groups).rule
    assert rule.classify({"length": [3, 35]}) == ["a", "b"]


@pytest.mark.parametrize("unit", ["M8[s]", "M8[ns]", "m8[M]"])
@pytest.mark.parametrize("container", [np.array, list])
def test_dates_and_months_are_not_taken_for_seconds(unit, container):
    with pytest.raises(InputError, match="time_s must hold seconds or durations"):
        cardiorec.exercise.find_threshold(container(np.arange(9).astype(unit)), np.ones(9))


@pytest.mark.parametrize("container", [np.array, list])
def test_times_are_neither_a_signal_nor_a_rate(container):
    with pytest.raises(InputError, match="pulse must hold real numbers"):
        cardiorec.pulse.detect_beats(container(np.arange(500).astype("m8[ms]")), 100)
    with pytest.raises(InputError, match="number of hertz"):
        cardiorec.pulse.detect_beats(pulse(), np.timedelta64(10_000_000, "ns"))


def test_runs_shorter_than_asked_for_are_left_out():
    mask = np.array([1, 0, 1, 1, 0, 1, 1, 1], bool)
    assert true_runs(mask).tolist() == [[0, 1], [2, 4], [5, 8]]
    assert true_runs(mask, 3).tolist() == [[5, 8]]


@pytest.mark.parametrize("span_count", [0, 1, 40])
def test_many_rising_times_meet_the_same_spans_as_in_any_order(span_count):
    random = np.random.default_rng(0)
    starts = np.sort(random.integers(0, 3000, 9000)).astype(float)  # many lie on an edge
    spans = random.integers(-50, 3050, (span_count, 1)) + np.array([0.0, 20.0])
    expected = ((spans[:, :1] <= starts + 1) & (spans[:, 1:] > starts)).any(axis=0)
    assert_array_equal(overlaps(spans, starts, starts + 1), expected)
    assert_array_equal(overlaps(spans, starts[::-1], starts[::-1] + 1), expected[::-1])

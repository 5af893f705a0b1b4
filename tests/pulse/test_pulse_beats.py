"""Beats of a pulse, on the inputs that break other software."""

import numpy as np
import pytest

from cardiorec.core.errors import InputError
from cardiorec.pulse import detect_beats, find_waves
from generated_pulse import beat_times, noise_of, pulse_at

FS = 125.0
BEATS_S = beat_times(60)
PULSE = pulse_at(BEATS_S, 60)


def assert_beats(pulse, expected_s, fs=FS, **options):
    np.testing.assert_allclose(detect_beats(pulse, fs, **options) / fs, expected_s, atol=0.04)


def outside(time_s, start_s, end_s):
    return time_s[(time_s < start_s) | (time_s > end_s)]


@pytest.mark.parametrize("per_min", [30, 45, 72, 120, 180, 220])
def test_every_beat_is_found_from_30_to_220_a_minute(per_min):
    assert_beats(pulse_at(beat_times(60, per_min), 60), beat_times(60, per_min))


@pytest.mark.parametrize("fs", [25, 62.5, 128.3, 500, 2000])
def test_any_sampling_rate_gives_the_same_beats(fs):
    assert_beats(pulse_at(BEATS_S, 60, fs), BEATS_S, fs)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-6, 0), (40, 80), (-900, 2e6)])
def test_polarity_unit_and_offset_do_not_change_the_beats(gain, offset):
    np.testing.assert_array_equal(detect_beats(gain * PULSE + offset, FS), detect_beats(PULSE, FS))


def test_a_stated_polarity_is_obeyed():
    assert_beats(-PULSE, BEATS_S, polarity="inverted")
    wrong_s = detect_beats(-PULSE, FS, polarity="upright") / FS
    assert (np.abs(wrong_s[:, None] - BEATS_S) > 0.1).all()


@pytest.mark.parametrize("per_min", [50, 72, 100])
@pytest.mark.parametrize("height", [0.7, 0.9])
def test_a_tall_dicrotic_wave_does_not_double_the_rate(per_min, height):
    beats_s = beat_times(60, per_min)
    assert_beats(pulse_at(beats_s, 60, waves=[(0.32, height, 0.07)]), beats_s)


@pytest.mark.parametrize("size", [0.4, 3, 30])
@pytest.mark.parametrize("seed", range(4))
def test_a_burst_of_motion_does_not_double_the_rate(size, seed):
    pulse = PULSE.copy()
    pulse[3000:4000] += size * noise_of("motion", 1000, seed=seed)
    waves = find_waves(pulse, FS)
    assert 60 / np.nanmean(waves.period_s) == pytest.approx(72, rel=0.08)
    np.testing.assert_allclose(
        outside(waves.systolic_peak, 22.5, 33.3), outside(BEATS_S, 22.5, 33.3), atol=0.04
    )


@pytest.mark.parametrize("method", ["shapes", "heights"])
def test_the_height_limit_falls_until_weak_beats_are_found(method):
    heights = np.ones(len(BEATS_S))
    heights[[10, 30, 31, 50]] = 0.3, 0.2, 0.35, 0.2
    assert_beats(pulse_at(BEATS_S, 60, heights=heights), BEATS_S, method=method)


def test_bigeminy_keeps_its_weak_beats():
    beats_s = np.cumsum(np.tile([1.1, 0.55], 35))
    assert_beats(pulse_at(beats_s, 59, heights=np.tile([1, 0.4], 35)), beats_s)


def test_a_tenfold_drop_in_gain_loses_no_beat():
    assert_beats(pulse_at(BEATS_S, 60, heights=np.where(BEATS_S < 30, 1, 0.1), noise=0.001), BEATS_S)


def test_missed_beats_are_counted_and_not_invented():
    beats_s = np.delete(BEATS_S, [10, 20, 21, 40, 41, 42])
    waves = find_waves(pulse_at(beats_s, 60, noise=0.02), FS)
    np.testing.assert_allclose(waves.systolic_peak, beats_s, atol=0.04)
    assert waves.missed_before[waves.missed_before > 0].tolist() == [1, 2, 3]


def test_a_sensors_steps_are_neither_ordinary_beats_nor_the_ends_of_misses():
    time_s = np.arange(len(PULSE)) / FS
    pulse = pulse_at(outside(BEATS_S, 20, 26), 60)
    for step_s in (21.5, 23.5):
        pulse += 0.5 * np.tanh((time_s - step_s) / 0.06)
    waves = find_waves(pulse, FS)
    np.testing.assert_allclose(waves.systolic_peak[waves.ordinary], outside(BEATS_S, 20, 26), atol=0.04)
    assert np.nanmax(waves.period_s) < 1


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_as_tall_as_the_pulse_moves_no_point(mains_hz):
    pulse = pulse_at(BEATS_S, 60, 500)
    hum = np.sin(2 * np.pi * mains_hz * np.arange(len(pulse)) / 500)
    np.testing.assert_allclose(find_waves(pulse + hum, 500).notch, find_waves(pulse, 500).notch, atol=0.002)


def test_one_nan_on_a_peak_costs_no_beat():
    pulse = PULSE.copy()
    pulse[detect_beats(PULSE, FS)[20]] = np.nan
    assert_beats(pulse, BEATS_S)
    assert not np.isnan(pulse[detect_beats(pulse, FS)]).any()


def test_no_beat_or_interval_lies_in_a_gap():
    pulse = PULSE.copy()
    pulse[2500:3750] = np.nan
    assert_beats(pulse, outside(BEATS_S, 20, 30))
    assert np.nanmax(find_waves(pulse, FS).period_s) < 0.9


@pytest.mark.parametrize("count", [0, 1, 625, 450_000])
@pytest.mark.parametrize("value", [0, 3.3, np.nan])
def test_a_flat_or_missing_signal_has_no_beats(count, value):
    assert len(detect_beats(np.full(count, value), FS)) == 0


@pytest.mark.parametrize("kind", ["white", "pink", "brown", "motion"])
def test_an_hour_of_noise_has_no_beats(kind):
    assert len(detect_beats(noise_of(kind, 450_000), FS)) == 0


@pytest.mark.parametrize("size", [0, 20])
def test_good_signal_after_45_s_flat_or_wild_is_fully_read(size):
    found_s = detect_beats(np.append(size * noise_of("pink", 45 * 125), PULSE), FS) / FS - 45
    np.testing.assert_allclose(found_s[found_s > 0.8], BEATS_S[1:], atol=0.04)
    assert found_s.min() > -2


@pytest.mark.parametrize("sign", [1, -1])
def test_two_seconds_give_their_beats(sign):
    assert_beats(sign * PULSE[:250], BEATS_S[:2])


def test_the_callers_array_is_left_alone():
    pulse = -PULSE
    pulse[100] = np.nan
    pulse.flags.writeable = False
    assert_beats(pulse, BEATS_S)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fs": 10}, "10"),
        ({"polarity": "up"}, "'up'"),
        ({"method": "best"}, "'best'"),
        ({"arrhythmia_factor": 3}, "1.5 to 2.5, not 3"),
        ({"low_pass_hz": "8"}, "'8'"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(InputError, match=words):
        detect_beats(PULSE, **{"fs": FS, **options})

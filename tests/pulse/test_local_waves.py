"""The points of each beat, against those of the noiseless shape."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cardiorec.pulse import find_waves
from cardiorec.pulse.waves import POINTS
from generated_pulse import beat_times, noise_of, pulse_at

FS = 250.0
BEATS_S = beat_times(40, 55)
INNER = slice(1, -1)


def waves_of(*waves):
    return find_waves(pulse_at(BEATS_S, 40.3, FS, waves=waves), FS)


def test_points_and_heights_are_those_of_the_shape():
    dicrotic = (0.32, 0.45, 0.07)
    shape = pulse_at([1.0], 2, 1000, waves=[dicrotic], noise=0)[1000:]
    notch = 100 + np.argmin(shape[100:300])
    top = notch + np.argmax(shape[notch:])
    waves = waves_of(dicrotic)
    np.testing.assert_allclose(waves.systolic_peak, BEATS_S, atol=0.012)
    np.testing.assert_allclose(waves.steepest_rise, BEATS_S - 0.055, atol=0.008)
    np.testing.assert_allclose(waves.notch, BEATS_S + notch / 1000, atol=0.008)
    np.testing.assert_allclose(waves.diastolic_peak, BEATS_S + top / 1000, atol=0.008)
    np.testing.assert_allclose(waves.dicrotic_index_pct, 100 * shape[notch], atol=4)
    np.testing.assert_allclose(waves.reflection_index_pct, 100 * shape[top], atol=4)
    np.testing.assert_allclose(waves.stiffness_per_s, 1000 / top, rtol=0.05)
    np.testing.assert_allclose((waves.systole_s + waves.diastole_s)[INNER], 60 / 55, atol=0.01)


def test_late_systolic_and_presystolic_waves_are_found_where_they_are():
    humps = (0.15, 0.35, 0.04), (0.36, 0.35, 0.07), (0.8, 0.08, 0.05)
    shoulder_s = 0.08 + np.argmax(np.diff(pulse_at([1.0], 2, 1000, waves=humps, noise=0)[1080:1200])) / 1000
    waves = waves_of(*humps)
    np.testing.assert_allclose(waves.late_systolic_peak[INNER], BEATS_S[INNER] + shoulder_s, atol=0.02)
    np.testing.assert_allclose(waves.presystolic_peak[INNER], BEATS_S[INNER] + 0.8, atol=0.02)


@pytest.mark.parametrize("point", ["late_systolic_peak", "notch", "diastolic_peak", "presystolic_peak"])
def test_a_wave_that_is_not_there_is_absent(point):
    places = getattr(waves_of(), point)
    assert len(places) == len(BEATS_S)
    assert np.isnan(places).all()


def test_a_notch_that_is_only_an_inflection_is_marked():
    shoulder = (0.26, 0.33, 0.1)
    assert (np.diff(pulse_at([1.0], 2, 1000, waves=[shoulder], noise=0)[1020:]) < 0).all()
    np.testing.assert_allclose(waves_of(shoulder).notch, BEATS_S + 0.19, atol=0.03)


@given(
    st.floats(1, 20),
    st.integers(35, 200),
    st.sampled_from([20, 100, 333.3]),
    st.floats(0, 1),
    st.integers(0, 99),
)
def test_points_keep_their_order_in_any_damaged_pulse(duration_s, per_min, fs, damage, seed):
    pulse = pulse_at(beat_times(duration_s, per_min), duration_s, fs)
    pulse += damage * noise_of("pink", len(pulse), fs, seed)
    pulse[seed * 7 :][: round(damage * fs)] = np.nan
    waves = find_waves(pulse, fs)
    for beat in np.column_stack([getattr(waves, point) for point in POINTS]):
        marked = beat[~np.isnan(beat)]
        assert (np.diff(marked) >= 0).all()
        assert 0 <= marked[0] <= marked[-1] <= duration_s + 1 / fs

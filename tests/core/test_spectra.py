import numpy as np
import pytest
from scipy import signal

from cardiorec.core import spectra
from cardiorec.core.spectra import BANDS_HZ, _fitted_power, lomb_scargle, resample, welch
from interval_series import wavy_intervals

both_estimates = pytest.mark.parametrize("estimate", [welch, lomb_scargle])


@both_estimates
@pytest.mark.parametrize("count", [100, 400, 50_000])
def test_powers_sum_to_the_variance_even_with_a_drift_and_a_step_at_the_end(estimate, count):
    values = np.convolve(np.random.default_rng(0).normal(size=count), np.ones(4), "same") + np.linspace(
        0, 9, count
    )
    values[-10:] += 12
    assert estimate(0.8 * np.arange(count), values).power() == pytest.approx(values.var(), rel=0.01)


@both_estimates
def test_bands_that_touch_share_no_power(estimate):
    spectrum = estimate(np.arange(500.0), np.random.default_rng(1).normal(size=500))
    assert sum(map(spectrum.power, BANDS_HZ.values())) == pytest.approx(spectrum.power((0.003, 0.4)))


@both_estimates
def test_a_peak_is_placed_between_the_bins(estimate):
    time_s = np.cumsum(wavy_intervals(300))
    peak_hz, _ = estimate(time_s, np.sin(2 * np.pi * 0.2317 * time_s)).peak(BANDS_HZ["hf"])
    assert peak_hz == pytest.approx(0.2317, abs=0.0006)


@both_estimates
def test_hours_without_beats_do_not_dilute_the_power(estimate):
    time_s = np.arange(4000.0) + 8 * 3600 * (np.arange(4000) >= 2000)
    assert estimate(time_s, np.sin(2 * np.pi * 0.1 * time_s)).power(BANDS_HZ["lf"]) == pytest.approx(
        0.5, rel=0.02
    )


@both_estimates
def test_a_constant_has_no_power_and_no_peak(estimate):
    spectrum = estimate(np.arange(300.0), np.full(300, 0.1))
    assert spectrum.power() == 0
    assert np.isnan(spectrum.peak(BANDS_HZ["lf"])).all()


def test_welch_makes_up_for_missing_beats():
    time_s = np.arange(2000.0)
    values = np.sin(2 * np.pi * 0.25 * time_s + 1)
    values[np.arange(2000) % 47 < 7] = np.nan
    assert welch(time_s, values).power(BANDS_HZ["hf"]) == pytest.approx(0.5, rel=0.06)


def test_the_closed_form_is_scipys_lomb_scargle():
    random = np.random.default_rng(2)
    time_s, values, omega = (
        np.sort(random.uniform(0, 100, 80)),
        random.normal(size=80),
        np.linspace(0.2, 2, 30),
    )
    turns = np.exp(-1j * omega[:, None] * time_s)
    ours = _fitted_power(turns @ values, np.array(80.0), (turns**2).sum(axis=1))
    np.testing.assert_allclose(ours, signal.lombscargle(time_s, values, omega))


def test_resampling_follows_a_wave_near_half_the_beat_rate():
    time_s, at_s = np.arange(200.0), np.arange(20, 180, 0.13)
    resampled = resample(time_s, np.sin(2 * np.pi * 0.42 * time_s), at_s)
    np.testing.assert_allclose(resampled, np.sin(2 * np.pi * 0.42 * at_s), atol=0.01)


def test_several_days_give_the_powers_of_one_piece_and_a_change_costs_only_its_day(monkeypatch):
    time_s = np.delete(np.arange(0, 4.05 * 86_400, 2.0), slice(50_000, 84_000))  # one day is mostly missing
    values = np.random.default_rng(0).normal(0, 20, len(time_s)) + 30 * np.sin(0.6 * time_s)
    values += 80 * np.sin(time_s / 90_000)
    bands, estimate, lengths = [(0, 0.003), (0.003, 0.04), (0.04, 0.15), (0, 1)], spectra._welch, []
    by_day, whole = spectra.welch(time_s, values), estimate(time_s, values, spectra.SEGMENT_S).spectrum
    assert list(map(by_day.power, bands)) == pytest.approx(list(map(whole.power, bands)), rel=0.01)

    monkeypatch.setattr(spectra, "_welch", lambda *given: lengths.append(len(given[0])) or estimate(*given))
    values[100] += 500
    changed = spectra.welch(time_s, values)
    assert lengths == [43_200]
    monkeypatch.setattr(spectra, "_latest_days", {})
    np.testing.assert_array_equal(changed.density, spectra.welch(time_s, values).density)

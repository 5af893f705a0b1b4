"""The confidence of a spectrum type, and the features that relate two series."""

import numpy as np
import pytest

from cardiorec.pulse.relations import relate_series
from cardiorec.pulse.series import describe_series
from cardiorec.pulse.spectrum_types import confidence

TIME_S = 0.8 * np.arange(1200)
NOISE = np.random.default_rng(0).normal(size=(2, len(TIME_S)))


def wave(frequency_hz, phase=0.0):
    return np.sin(2 * np.pi * frequency_hz * TIME_S + phase)


def described(vlf, lf, hf):
    """The waves fall on the spectrum's own frequencies, so equal sizes give equal peaks."""
    return describe_series(TIME_S, 800 + vlf * wave(5 / 256) + lf * wave(26 / 256) + hf * wave(0.25), "ms")


def related(periods, heights, powers=((1, 1, 1), (1, 1, 1))):
    powers = dict(zip(("ss", "as"), np.array(powers, float), strict=True))
    return relate_series(TIME_S[: len(periods)], {"ss": periods, "as": heights}, powers)


def test_peaks_far_apart_give_a_sure_type():
    features = described(3, 30, 10).features
    assert features["spectrum_type"] == "LF>HF>VLF"
    assert features["spectrum_type_confidence_pct"] > 99


@pytest.mark.parametrize(("sizes", "chance_pct"), [((10, 10, 10), 100 / 6), ((10, 10, 1), 50)])
def test_tied_peaks_give_no_type_and_the_confidence_of_a_guess(sizes, chance_pct):
    series = described(*sizes)
    assert series.features["spectrum_type"] is None
    assert series.features["spectrum_type_confidence_pct"] == pytest.approx(chance_pct, abs=7)
    assert "within the noise" in series.absent["spectrum_type"]


def test_a_short_series_or_a_single_burst_lowers_the_confidence():
    peaks, burst = {"vlf": 9, "lf": 3, "hf": 1}, NOISE[0] * np.where(TIME_S < 60, 20, 1)
    steady = confidence(peaks, NOISE[0], 4)
    assert confidence(peaks, NOISE[0], 1) < steady - 0.05
    assert confidence(peaks, burst, 4) < steady - 0.2


def test_correlation_is_pearsons_over_the_beats_that_have_both():
    periods, heights = NOISE[0] + 3, NOISE[1] - NOISE[0]
    periods[::7], heights[::5] = np.nan, np.nan
    both = np.isfinite(periods + heights)
    expected = np.corrcoef(periods[both], heights[both])[0, 1]
    assert related(periods, heights)["ss"]["as_correlation"] == pytest.approx(expected)


def test_coherence_sees_a_shared_wave_in_its_band_whatever_its_phase():
    found = related(NOISE[0] + 5 * wave(0.25), NOISE[1] + 5 * wave(0.25, np.pi / 2))["ss"]
    assert abs(found["as_correlation"]) < 0.1
    assert found["as_hf_coherence"] > 0.85
    assert found["as_lf_coherence"] < 0.05


def test_beats_that_both_series_lack_do_not_relate_them():
    rows = NOISE + 30 * np.array([wave(0.004), wave(0.005)])
    rows[:, ::6] = np.nan
    assert related(*rows)["ss"]["as_hf_coherence"] < 0.05


def test_band_shares_are_compared_whatever_the_series_size():
    found = related(*NOISE, powers=((1, 1, 2), (50, 25, 25)))["as"]
    assert list(found.values()) == pytest.approx([2, 1, 0.5])


@pytest.mark.parametrize("rows", [NOISE[:, :20], NOISE * [[1], [np.nan]]])
def test_too_few_shared_beats_give_no_relation(rows):
    assert set(related(*rows)["ss"].values()) == {None}

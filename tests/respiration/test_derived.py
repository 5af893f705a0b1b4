import numpy as np
import pytest

import cardiorec
from breathing_signals import beats, mayer_waves, random_waves, wave
from cardiorec.recording import Series
from cardiorec.respiration.derived import derive_breathing


def assert_follows(found, per_min, least_given=0.8):
    truth = np.interp(found.time_s, [0, found.time_s[-1]], np.resize(per_min, 2))
    given = np.isfinite(found.rate_per_min)
    assert given.mean() >= least_given
    np.testing.assert_allclose(found.rate_per_min[given], truth[given], atol=3)


def given_share(found):
    return np.isfinite(found.rate_per_min).mean()


@pytest.mark.parametrize(("per_min", "bpm"), [(6, 60), (9, 60), (15, 50), (24, 75), (45, 150), (70, 190)])
def test_intervals_give_6_to_70_breaths_a_minute(per_min, bpm):
    assert_follows(derive_breathing(*beats(bpm, 1200 / bpm * wave(per_min, 400))), per_min)


def test_deep_slow_breathing_is_not_read_at_its_harmonic():
    swing_ms = 80 * wave(6, 600) + 25 * wave(12, 600) + 10 * mayer_waves(600)
    assert_follows(derive_breathing(*beats(65, swing_ms)), 6)


def test_breathing_is_found_beside_larger_mayer_waves():
    assert_follows(derive_breathing(*beats(70, 40 * mayer_waves(600) + 20 * wave(15, 600))), 15)


@pytest.mark.parametrize(
    ("swing_ms", "noise_ms"),
    [(40 * mayer_waves(1800), 5), (60 * random_waves(lambda rate: 1 / rate, 1800), 2), (wave(0, 1800), 150)],
    ids=["mayer waves", "drift", "irregular"],
)
def test_intervals_without_breathing_give_next_to_nothing(swing_ms, noise_ms):
    assert given_share(derive_breathing(*beats(70, swing_ms, noise_ms))) < 0.04


def test_noise_that_all_series_share_is_not_breathing():
    time_s, interval_s = beats(70, wave(0, 1800), 20)
    shared, *own = np.random.default_rng(1).standard_normal((5, len(time_s)))
    series = [np.convolve(shared, 0.7 ** np.arange(20), "same") + 0.5 * one for one in own]
    assert given_share(derive_breathing(time_s, interval_s, series[:3], series[3:])) < 0.04


@pytest.mark.parametrize("cadence", [60, 80, 120, 140, 180])
def test_a_ramp_keeps_off_a_stronger_cadence_and_its_aliases(cadence):
    found = derive_breathing(*beats([100, 185], 2 * wave([20, 50], 900) + 3 * wave(cadence, 900)))
    assert_follows(found, [20, 50], least_given=0.6)


@pytest.mark.parametrize("per_min", [27, 33])
def test_a_rate_near_half_the_heart_rate_is_withheld(per_min):
    assert given_share(derive_breathing(*beats(60, 30 * wave(per_min, 300)))) == 0


def test_the_rounding_of_a_paced_rhythm_is_not_breathing():
    time_s = np.round(np.arange(700) * 0.85 * 125) / 125
    assert given_share(derive_breathing(time_s[1:], np.diff(time_s))) == 0


@pytest.mark.parametrize("gap_s", [200, 1e9])
def test_a_gap_has_no_rate_and_both_sides_have(gap_s):
    time_s, interval_s = beats(70, 30 * wave(15, 600))
    found = derive_breathing(time_s + gap_s * (time_s > 300), interval_s)
    given_s = found.time_s[np.isfinite(found.rate_per_min)]
    assert not ((given_s > 305) & (given_s < 295 + gap_s)).any()
    assert min((given_s < 300).sum(), (given_s > 300).sum()) > 30


def swayed_channel(kind, width_s):
    """Beats whose height alone carries 18 breaths a minute."""
    beat_s, _ = beats(72, 20 * mayer_waves(180), 5)
    time_s = np.arange(180 * 200) / 200
    heights = 1 + 0.08 * np.sin(2 * np.pi * 18 / 60 * beat_s)
    samples = sum(h * np.exp(-(((time_s - t) / width_s) ** 2)) for t, h in zip(beat_s, heights, strict=True))
    return cardiorec.Channel(
        kind, samples + 0.003 * np.random.default_rng(0).normal(size=len(time_s)), 200, kind=kind
    )


@pytest.mark.parametrize(("kind", "width_s"), [("ecg", 0.015), ("pulse", 0.13)])
def test_the_height_of_beats_gives_a_rate_that_is_marked_as_derived(kind, width_s):
    results = cardiorec.analyze(cardiorec.Recording([swayed_channel(kind, width_s)]))
    assert results.summary["derived_breathing"]["source"] == kind
    assert results.features["derived_breathing_rate_per_min"] == pytest.approx(18, abs=0.5)
    assert results.summary["overview"]["breathing_rate_per_min"] is None
    assert list(results.figures["derived_breathing"]) == ["Derived breathing rate"]
    assert np.diff(results.tables["derived_breathing"]["time_s"]).max() <= 15


@pytest.mark.parametrize(("belt_height", "derived"), [(1, False), (0, True)])
def test_a_sensor_comes_first_unless_it_shows_nothing(belt_height, derived):
    belt = cardiorec.Channel("belt", belt_height * wave(18, 180), 20, kind="respiration")
    results = cardiorec.analyze(cardiorec.Recording([swayed_channel("ecg", 0.015), belt]))
    assert ("derived_breathing" in results.tables) == derived


def test_a_monitors_averaged_heart_rates_give_no_breathing():
    rates = Series(np.arange(600.0), 70 + 3 * wave(15, 600)[::20])
    assert (
        "derived_breathing"
        not in cardiorec.analyze(cardiorec.Recording([], series={"heart_rate": rates})).tables
    )


def test_the_rates_do_not_depend_on_the_size_of_the_pieces(monkeypatch):
    time_s = np.cumsum(60 / np.linspace(70, 170, 5000))
    swing_s = np.sin(2 * np.pi * time_s[:, None] * [20, 80] / 60) @ [0.004, 0.006]  # breathing, and a cadence
    interval_s = np.diff(time_s, prepend=0) + swing_s + np.random.default_rng(0).normal(0, 0.002, len(time_s))
    kept = (time_s < 600) | (time_s > 1300)  # some pieces hold no beat
    whole = derive_breathing(time_s[kept], interval_s[kept])
    monkeypatch.setattr("cardiorec.respiration.derived._PIECE_WINDOWS", 7)
    cut = derive_breathing(time_s[kept], interval_s[kept])
    assert np.isfinite(whole.rate_per_min).mean() > 0.3
    np.testing.assert_allclose(cut.ridge_per_min, whole.ridge_per_min, atol=1e-3)
    np.testing.assert_allclose(cut.confidence, whole.confidence, atol=1e-4)

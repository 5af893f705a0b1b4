import numpy as np
import pytest

import cardiorec
from cardiorec.exercise.load import load_in_marker
from cardiorec.recording import Marker, Recording, Series
from ramp_tests import TIME_S, ramp

HEART, BREATHING = ramp()
RATES = {"heart_rate": Series(TIME_S, HEART), "breathing_rate": Series(TIME_S, BREATHING)}
LOAD_W = np.where((TIME_S >= 120) & (TIME_S < 840), 40 + (TIME_S - 120) / 3, 0)


def exercise_in(recording, **settings):
    named = {f"exercise.{name}": value for name, value in settings.items()}
    return cardiorec.analyze(recording, settings=named).summary.get("exercise")


@pytest.mark.parametrize(
    ("recording", "settings"),
    [
        (Recording(series={**RATES, "load_w": Series(TIME_S, LOAD_W)}), {}),
        (
            Recording(
                series=RATES,
                markers=[Marker(time_s, f"{LOAD_W[time_s]:.0f} W") for time_s in range(120, 900, 15)],
            ),
            {},
        ),
        (Recording(series=RATES), {"ramp": "120,40,20"}),
    ],
    ids=["column", "markers", "ramp"],
)
def test_the_load_at_the_threshold_comes_from_any_source(recording, settings):
    found = exercise_in(recording, **settings)
    assert found["threshold_load_w"] == pytest.approx(LOAD_W[620], abs=8)
    assert found["loaded_s"] == pytest.approx([150, 840], abs=12)


@pytest.mark.parametrize(("end_s", "count"), [(840, 0), (2000, 1)])
def test_a_stated_load_that_outlasts_the_recording_is_pointed_out(end_s, count):
    summary = cardiorec.analyze(Recording(series=RATES), settings={"exercise.loaded_s": (150, end_s)}).summary
    assert sum("The load was said to end" in warning for warning in summary["warnings"]) == count


def test_intervals_alone_are_recognised_as_a_test_and_the_missing_load_is_explained():
    beats_s = np.interp(np.arange(2000), np.cumsum(HEART / 60), TIME_S)[2:]
    found = exercise_in(Recording(series={"interval_s": Series(beats_s[1:], np.diff(beats_s))}))
    assert found["threshold_time_s"] == pytest.approx(620, abs=25)
    assert "exercise.ramp" in found["absent"]["threshold_load_w"]


def strap(heart, scatter=0.002):
    """Intervals that breathing sways by 1%."""
    beats_s = np.interp(np.arange(int(heart.sum() / 60)), np.cumsum(heart / 60), TIME_S[: len(heart)])[2:]
    breaths = np.interp(beats_s[1:], TIME_S, np.cumsum(ramp(noise=0)[1] / 60))
    noise = np.random.default_rng(0).normal(0, scatter, len(breaths))
    interval_s = np.diff(beats_s) * (1 + 0.01 * np.sin(2 * np.pi * breaths) + noise)
    return Recording(series={"interval_s": Series(beats_s[0] + np.cumsum(interval_s), interval_s)})


def test_a_strap_s_derived_breathing_finds_a_threshold_that_the_heart_does_not_show():
    results = cardiorec.analyze(strap(np.interp(TIME_S, [120, 840, 1020], [80, 170, 120])))
    found = results.summary["exercise"]
    assert found["threshold_time_s"] == pytest.approx(620, abs=45)
    assert found["breathing_source"] == "derived"
    assert found["threshold_breathing_rate_per_min"] is None
    assert any("derived from the beats" in text for text in results.summary["warnings"])
    assert 0 < found["threshold_dfa_alpha1"] < 1
    assert "DFA α1 in the test" in results.figures["exercise"]
    assert "Peak heart rate" in results._repr_html_()
    assert "SDNN" not in results._repr_html_()


def test_fibrillation_has_no_threshold_and_no_recovery():
    found = exercise_in(strap(ramp(noise=0)[0], scatter=0.15), run="always")
    assert "irregular" in found["reason"]
    assert found["recovery_1_min_per_min"] is None


def test_a_steady_load_has_no_threshold_whatever_the_rates_do():
    steady = Series(TIME_S, 200 + np.sin(TIME_S) + TIME_S / 1000)
    assert "load does not rise" in exercise_in(Recording(series={**RATES, "load_w": steady}))["reason"]


def test_recovery_is_the_fall_after_the_load_as_far_as_it_was_recorded():
    series = {**RATES, "load_w": Series(TIME_S, LOAD_W)}
    found = exercise_in(Recording(series=series))
    assert found["recovery_1_min_per_min"] == pytest.approx(50 / 3, abs=2)
    assert found["recovery_2_min_per_min"] == pytest.approx(100 / 3, abs=2)
    cut = exercise_in(
        Recording(series={name: Series(TIME_S[:920], one.values[:920]) for name, one in series.items()})
    )
    assert cut["recovery_1_min_per_min"] == found["recovery_1_min_per_min"]
    assert "no recovery" in cut["absent"]["recovery_2_min_per_min"]
    assert exercise_in(Recording(series=RATES), loaded_s="150,500")["recovery_1_min_per_min"] is None


def test_a_threshold_set_by_hand_replaces_the_estimate():
    recording = Recording(series={**RATES, "load_w": Series(TIME_S, LOAD_W)})
    found = exercise_in(recording, threshold_s=420)
    assert (found["method"], found["threshold_load_w"], found["interval_s"]) == ("manual", 140, None)
    assert found["threshold_heart_rate_per_min"] == pytest.approx(128, abs=1)
    assert "no heart rate at 1:23:20" in exercise_in(recording, threshold_s=5000)["reason"]


@pytest.mark.parametrize("load", [{}, {"load_w": Series(TIME_S, LOAD_W)}])
def test_a_test_without_a_heart_rate_says_so(load):
    results = cardiorec.analyze(Recording(series={"breathing_rate": RATES["breathing_rate"], **load}))
    assert "no heart rate" in results.summary["absent"]["exercise"]


def test_rest_is_no_test_unless_the_user_says_so():
    rest = Recording(series={"heart_rate": Series(TIME_S, 70 + np.sin(TIME_S))})
    assert exercise_in(rest) is None
    assert exercise_in(rest, run="always")["reached"] is False
    assert exercise_in(Recording(series=RATES), run="never") is None


@pytest.mark.parametrize(
    ("text", "load_w"),
    [("100 W", 100), ("stage 3: 87,5 watts", 87.5), ("150Вт", 150), ("2 W/kg", None), ("10 walks", None)],
)
def test_a_marker_gives_a_load_only_in_watts(text, load_w):
    assert load_in_marker(text) == load_w

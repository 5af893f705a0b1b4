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


def test_intervals_alone_are_recognised_as_a_test_and_the_missing_load_is_explained():
    beats_s = np.interp(np.arange(2000), np.cumsum(HEART / 60), TIME_S)[2:]
    found = exercise_in(Recording(series={"interval_s": Series(beats_s[1:], np.diff(beats_s))}))
    assert found["threshold_time_s"] == pytest.approx(620, abs=25)
    assert "--ramp" in found["absent"]["threshold_load_w"]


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

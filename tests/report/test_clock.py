"""One clock for all that a person reads."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import cardiorec
from cardiorec.report.clock import Clock

HOUR_S = 3600
MORNING = datetime(2025, 3, 4, 9, 30)
BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(
    ("clock", "time_s", "text"),
    [
        (Clock(None, 24 * HOUR_S), 28_787, "7:59:47"),
        (Clock(MORNING, 24 * HOUR_S), 28_787, "17:29:47"),
        (Clock(MORNING, 600), 75, "0:01:15"),
        (Clock(MORNING, 48 * HOUR_S), 15 * HOUR_S, "5 Mar 00:30:00"),
        (Clock(datetime(1985, 1, 1, 9, 30), 48 * HOUR_S), 15 * HOUR_S, "day 2, 00:30:00"),
        (Clock(datetime(2025, 10, 25, 22, tzinfo=BERLIN), 9 * HOUR_S), 4.5 * HOUR_S, "02:30:00"),
        (Clock(datetime(2025, 10, 25, 22, tzinfo=BERLIN), 9 * HOUR_S), 5.5 * HOUR_S, "02:30:00 CET"),
    ],
)
def test_a_moment_is_a_clock_time_where_a_long_recording_has_a_start(clock, time_s, text):
    assert clock.text(time_s) == text


def test_a_change_of_summer_time_is_told_to_the_reader_and_the_plots():
    clock = Clock(datetime(2025, 3, 29, 22, tzinfo=BERLIN), 9 * HOUR_S)
    assert clock.for_script()["changesS"] == [(4 * HOUR_S, HOUR_S)]
    assert clock.rule == "times are clock times; the clock goes forward to 03:00 CEST"


def test_a_short_stretch_keeps_the_clock_of_the_whole_and_the_results_keep_seconds(tmp_path):
    interval_s = 0.8 + 0.02 * np.sin(np.arange(9000))
    recording = cardiorec.Recording(
        series={"interval_s": cardiorec.Series(np.cumsum(interval_s), interval_s)},
        markers=[cardiorec.Marker(4000, "dizzy")],
        start_time=MORNING,
    )
    results = cardiorec.analyze(recording, start="10:30", stop="10:50", segment_length="10min")
    page = results.write(tmp_path).read_text(encoding="utf-8")
    assert "only 10:30:00 to 10:50:00 of the recording" in page
    assert "times are clock times" in page
    assert "<td>10:36:40</td>" in page
    assert ">10:40:00</th>" in page
    assert ">1:10:00<" not in page
    assert results.summary["recording"]["markers"][0]["time_s"] == 4000
    assert results.summary["segments"][1]["name"] == "1:10:00"


def test_a_start_in_utc_is_not_passed_off_as_the_wearers_own_clock():
    clock = Clock(MORNING.replace(tzinfo=UTC), 2 * HOUR_S)
    assert (clock.start_text, clock.rule) == ("2025-03-04 09:30:00 UTC", "times are clock times in UTC")
    assert "UTC" not in Clock(MORNING.replace(tzinfo=BERLIN), 2 * HOUR_S).start_text


def test_a_stretch_names_the_start_that_its_times_count_from(tmp_path):
    interval_s = 0.8 + 0.02 * np.sin(np.arange(900))
    series = {"interval_s": cardiorec.Series(np.cumsum(interval_s), interval_s)}
    results = cardiorec.analyze(cardiorec.Recording(series=series, start_time=MORNING), start="5min")
    page = results.write(tmp_path).read_text(encoding="utf-8")
    assert "the whole began at 2025-03-04 09:30:00 · times count from the start" in page

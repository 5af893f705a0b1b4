"""Stretches and named segments."""

import csv
import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import cardiorec
from cardiorec import CardiorecError, Channel, Recording
from cardiorec.device.subject import generate_pressure_day, generate_subject
from cardiorec.ecg.block_findings import run_pass
from cardiorec.recording import Marker, PressureReadings, Series
from command_line import run
from drawn_ecg import draw_ecg

BEATS_S = np.concatenate([np.arange(0.5, 120, 1.0), np.arange(120.2, 240, 0.6)])


def strap(intervals_s, **details):
    return Recording(
        series={"interval_s": Series(np.cumsum(intervals_s), np.asarray(intervals_s))}, **details
    )


def swaying(mean_s, duration_s):
    return mean_s + 0.02 * np.sin(np.arange(round(duration_s / mean_s)))


STRAP = strap(np.concatenate([swaying(1.0, 300), swaying(0.6, 300)]), start_time=datetime(2025, 3, 1, 23, 55))


def rates(results):
    return {one["name"]: round(one["overview"]["heart_rate_per_min"]) for one in results.summary["segments"]}


@pytest.fixture(scope="module")
def subject():
    return generate_subject(duration_s=240, rate_hz=125).recording


def test_each_segment_has_its_own_figures_from_beats_that_are_found_once(monkeypatch):
    passes = []
    monkeypatch.setattr("cardiorec.ecg.findings.run_pass", lambda *a: passes.append(1) or run_pass(*a))
    ecg = Channel("II", draw_ecg(BEATS_S, 250, 240), 250, kind="ecg", unit="mV")
    results = cardiorec.analyze(Recording([ecg]), segments={"rest": (0, "2min"), "task": ("2min", "end")})
    assert (rates(results), passes) == ({"rest": 60, "task": 100}, [1])
    assert sum(one["ecg"]["beat_count"] for one in results.summary["segments"]) == len(BEATS_S)
    assert results.tables["segments"]["start_s"] == [0, 120]


def test_a_segment_of_everything_has_the_whole_recordings_figures(subject):
    summary = cardiorec.analyze(subject, segments={"all": (0, "end")}).summary
    assert summary["segments"][0]["features"] == summary["features"]


def test_a_stretch_keeps_the_recordings_own_times(subject):
    marked = replace(subject, markers=[Marker(150, "cough")], start_time=datetime(2025, 1, 1))
    whole, part = cardiorec.analyze(marked), cardiorec.analyze(marked, start="100s", stop=200)
    assert part.summary["stretch"] == {"start_s": 100, "stop_s": 200}
    for key in ("markers", "start_time"):
        assert part.summary["recording"][key] == whole.summary["recording"][key]
    for name, table in part.tables.items():
        for column, values in table.items():
            # A column of moments is known by spanning much of the recording.
            own = np.asarray(whole.tables[name][column])
            if column.endswith("_s") and np.isfinite(own).sum() > 3 and np.nanmax(own) > 120:
                assert 99 <= np.nanmin(values) <= np.nanmax(values) <= 201, (name, column)
    own_s = whole.tables["ecg_beats"]["time_s"]
    np.testing.assert_allclose(
        part.tables["ecg_beats"]["time_s"], own_s[(own_s > 100) & (own_s < 200)], atol=0.01
    )
    assert part.figures["ecg"]["Heart rate"].data[0].x[0] > 100


def test_a_pause_in_a_stretch_is_told_at_its_own_time():
    beats_s = np.arange(0.5, 120)
    ecg = Channel(
        "II", draw_ecg(beats_s[(beats_s < 90) | (beats_s > 94)], 250, 120), 250, kind="ecg", unit="mV"
    )
    warnings = cardiorec.analyze(Recording([ecg]), start=60).summary["warnings"]
    assert any("from 0:01:30" in text or "from 0:01:29" in text for text in warnings)


def test_clock_times_run_past_midnight_and_may_begin_before_the_recording():
    results = cardiorec.analyze(STRAP, segments={"evening": ("23:00", "00:00"), "night": ("0:00", "00:05")})
    assert rates(results) == {"evening": 60, "night": 100}
    assert any(
        "Only 0:00:00 to 0:05:00 of the segment 'evening'" in text for text in results.summary["warnings"]
    )


def test_markers_and_a_fixed_length_give_segments():
    marked = replace(STRAP, markers=[Marker(0, "sit"), Marker(300, "walk"), Marker(450, "walk")])
    assert rates(cardiorec.analyze(marked, segment_markers=True)) == {"sit": 60, "walk": 100, "walk (2)": 100}
    assert rates(cardiorec.analyze(STRAP, start=50, segment_length="250s")) == {"0:00:50": 60, "0:05:00": 100}


def spans(recording, **keywords):
    summary = cardiorec.analyze(recording, **keywords).summary
    return [(one["name"], one["start_s"], one["stop_s"]) for one in summary["segments"]]


def test_a_marker_with_a_length_is_a_segment_of_that_length():
    markers = [Marker(0, "a", duration_s=60), Marker(100, "b"), Marker(300, "c", duration_s=60)]
    marked = replace(STRAP, markers=markers)
    assert spans(marked, segment_markers=True) == [("a", 0, 60), ("b", 100, 300), ("c", 300, 360)]
    results = cardiorec.analyze(marked, segment_markers=True, start=30, stop=200)
    assert results.tables["segments"]["stop_s"] == [60, 200]
    assert [text[:42] for text in results.summary["warnings"] if text.startswith("Only")] == [
        "Only 0:00:30 to 0:01:00 of the segment 'a'"
    ]


def test_a_segment_that_runs_to_the_end_has_the_last_interval():
    summary = cardiorec.analyze(STRAP, segments={"all": (0, "end")}).summary
    assert summary["segments"][0]["features"] == summary["features"]
    for start in (None, 100.3):
        late = cardiorec.analyze(STRAP, start=start, segments={"late": (299.9, "end")}).summary["segments"][0]
        assert late["rhythm"]["interval_count"] == 500


def test_segments_in_a_stretch_of_cuff_readings_hold_the_same_readings():
    times = np.datetime64("2025-03-01T08:00") + np.arange(48) * np.timedelta64(30, "m")
    day = PressureReadings(
        person="",
        systolic_mmhg=110.0 + np.arange(48),
        diastolic_mmhg=70.0 + np.arange(48) % 7,
        heart_rate=60.0 + np.arange(48) % 5,
        times=times,
    )
    for start in (None, "09:05"):
        results = cardiorec.analyze(
            Recording(pressure=[day]), start=start, segments={"a": ("12:00", "16:00")}
        )
        assert results.tables["segments"]["pressure_unscreened_whole_systolic_mean_mmhg"] == [121.5]


def test_the_episodes_of_a_stretch_keep_the_recordings_own_times():
    uneven_s = np.random.default_rng(0).uniform(0.4, 1.1, 400)
    recording = strap([*swaying(1.0, 600), *uneven_s, *swaying(1.0, 300)])
    whole, part = (
        cardiorec.analyze(recording, start=start).tables["rhythm_episodes"] for start in (None, 200)
    )
    assert len(whole["start_s"])
    for column in ("start_s", "stop_s", "duration_s"):
        assert part[column] == pytest.approx(whole[column], abs=10)


def test_a_length_that_gives_no_segment_says_so():
    warnings = cardiorec.analyze(STRAP, segment_length="1h").summary["warnings"]
    assert any("too little of the recording" in text for text in warnings)


def test_a_short_segment_gets_what_its_length_allows_and_none_of_fibrillations_variability():
    uneven_s = np.random.default_rng(0).uniform(0.4, 1.1, 400)
    results = cardiorec.analyze(
        strap([*swaying(1.0, 300), *uneven_s]), segments={"a": (0, 30), "b": (400, 415)}
    )
    calm, irregular = (one["rhythm"] for one in results.summary["segments"])
    assert calm["rmssd_ms"] and calm["lf_ms2"] is None and "lf_ms2" in calm["absent"]
    assert irregular["rmssd_ms"] is None


def test_cuff_readings_are_cut_by_the_clock():
    day = generate_pressure_day(seed=0)
    results = cardiorec.analyze(Recording(pressure=[day]), segments={"night": ("01:00", "05:00")})
    means = (
        one["features"]["pressure_whole_systolic_mean_mmhg"]
        for one in (results.summary, *results.summary["segments"])
    )
    assert next(means) > next(means) + 5


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"start": "1h"}, "nothing lies in start= and stop="),
        ({"start": 9, "stop": 5}, "end must come after"),
        ({"segments": {"late": ("1h", "2h")}}, "nothing lies in the segment 'late'"),
        ({"segments": {"a": ("5:00", "6:00")}}, "no start time"),
        ({"segments": {"a": 5}}, "a start and a stop"),
        ({"segment_length": 0}, "segment_length= is a duration"),
    ],
)
def test_a_part_that_is_not_there_is_refused(keywords, message):
    with pytest.raises(CardiorecError, match=message):
        cardiorec.analyze(replace(STRAP, start_time=None), **keywords)


def test_a_cohorts_table_of_segments_gives_one_long_table(tmp_path):
    (study := tmp_path / "study").mkdir()
    for name, duration_s in (("p1", 600), ("p2", 200)):
        rows = 1000 * STRAP.between(0, duration_s).series["interval_s"].values
        np.savetxt(study / f"{name}.csv", rows, fmt="%d", header="RR (ms)", comments="")
    plan = "recording;segment;from (min);to (min)\n;=rest;0;2,5\np1.csv;task;5;9\nP2;task;5;9\np7;task;1;2\n"
    (study / "plan.csv").write_text(plan, encoding="utf-8-sig")
    done = run(
        "analyze",
        study,
        "--segment-table",
        study / "plan.csv",
        "--segment",
        "end=2min,3min",
        "--out",
        tmp_path / "out",
        "--jobs",
        1,
    )
    assert "files that are not here: p7." in done.stdout
    assert "Note: p2: No figures: nothing lies in the segment 'task'" in done.stdout
    with (tmp_path / "out/segments.csv").open() as file:
        rows = [
            (row["recording"], row["segment"], row["rhythm_heart_rate_per_min"][:2])
            for row in csv.DictReader(file)
        ]
    assert [row[:2] for row in rows] == [
        (name, one) for name in ("p1", "p2") for one in ("end", "'=rest", "task")
    ]
    assert [bool(row[2]) for row in rows] == [True] * 5 + [False]
    assert "nothing lies in" in json.dumps(
        json.loads((tmp_path / "out/p2/results.json").read_text())["warnings"]
    )

import json
import sys

import numpy as np
import pytest
import wfdb

import cardiorec
from browser import opened_report
from cardiorec.cli.demo import demo
from cardiorec.device.subject import generate_subject
from command_line import run


def results_in(folder):
    return json.loads((folder / "results.json").read_text())


def test_the_demo_finds_what_was_generated_and_says_that_it_is_simulated(tmp_path):
    run("demo", "--out", tmp_path)
    rest, ramp = generate_subject("rest"), generate_subject("ramp")
    results = results_in(tmp_path)
    assert results["overview"]["beat_count"] == pytest.approx(len(rest.beat_times_s), abs=1)
    assert results["overview"]["pulse_rate_per_min"] == pytest.approx(68, abs=1)
    assert results["overview"]["breathing_rate_per_min"] == pytest.approx(15, abs=0.5)
    assert results["recording"]["gaps"] == []
    assert cardiorec.read(tmp_path / "recording.crec").simulated
    assert results_in(tmp_path / "exercise")["exercise"]["threshold_time_s"] == pytest.approx(
        ramp.threshold_s, abs=20
    )
    assert "pressure" in results_in(tmp_path / "pressure")

    with opened_report(tmp_path / "report.html") as page:
        for link in ("Exercise test →", "At rest →", "Blood pressure →"):
            page.get_by_text(link).click()
            page.wait_for_selector("body[data-drawn]")
            assert page.inner_text(".badge") == "Simulated"


def test_without_micropython_the_demo_reports_and_says_that_no_firmware_ran(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "micropython_unix", None)
    demo.main(["--out", str(tmp_path)], standalone_mode=False)
    printed = capsys.readouterr().out
    assert "The firmware did not run" in printed and "Recorded" not in printed
    rest, ramp = generate_subject("rest"), generate_subject("ramp")
    assert results_in(tmp_path)["overview"]["beat_count"] == pytest.approx(len(rest.beat_times_s), abs=1)
    threshold_s = results_in(tmp_path / "exercise")["exercise"]["threshold_time_s"]
    assert threshold_s == pytest.approx(ramp.threshold_s, abs=20)
    assert cardiorec.read(tmp_path / "recording.edf").simulated


def test_a_replayed_recording_keeps_its_three_rates(shared_data, tmp_path):
    record = shared_data / "bidmc" / "bidmc01"
    run("demo", "--replay", record.with_suffix(".hea"), "--out", tmp_path)
    overview = results_in(tmp_path)["overview"]
    heart_rate = 60 * 125 / np.diff(np.loadtxt(record.with_suffix(".beats"))).mean()
    marks = wfdb.rdann(str(record), "breath")
    breathing_rate = 60 * 125 / np.diff(marks.sample[np.array(marks.aux_note) == "ann1"]).mean()
    assert overview["heart_rate_per_min"] == pytest.approx(heart_rate, abs=0.5)
    assert overview["pulse_rate_per_min"] == pytest.approx(heart_rate, abs=1.5)
    assert overview["breathing_rate_per_min"] == pytest.approx(breathing_rate, abs=0.5)

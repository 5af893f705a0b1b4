"""What a notebook gets from `analyze`."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import cardiorec
from cardiorec.device.subject import generate_pressure_day, generate_subject
from command_line import run


@pytest.fixture(scope="module")
def results():
    recording = generate_subject(duration_s=100, rate_hz=125).recording
    return cardiorec.analyze(replace(recording, name="<b>me</b>", warnings=["<i>odd</i>"]))


def test_python_and_the_command_write_the_same_files_and_the_summary_is_results_json(tmp_path):
    path = tmp_path / "strap.csv"
    path.write_text("RR (ms)\n" + "800\n820\n810\n" * 20)
    results = cardiorec.analyze(cardiorec.read(path))
    run("analyze", path, "--out", tmp_path / "command")
    assert results.write(tmp_path / "python") == tmp_path / "python" / "report.html"
    assert results.summary == json.loads((tmp_path / "command" / "results.json").read_text())
    assert any("less than a minute" in warning for warning in results.summary["warnings"])
    for name in results.summary["files"]:
        assert (tmp_path / "python" / name).read_bytes() == (tmp_path / "command" / name).read_bytes()


def test_a_notebook_shows_the_headlines_and_warnings_as_text(results):
    html = results._repr_html_()
    assert all(text in html for text in ("Heart rate", "&lt;b&gt;me", "&lt;i&gt;odd"))
    assert "<script" not in html


def test_the_plots_are_plotly_figures_of_the_reports_numbers(results):
    rates = results.figures["ecg"]["Heart rate"].data[0].y
    assert np.nanmean(rates) == pytest.approx(results.summary["overview"]["heart_rate_per_min"], abs=1)
    assert all(results.figures[area] for area in ("pulse", "respiration", "rhythm"))


def test_every_areas_plots_are_valid_for_plotly():
    people = [replace(generate_pressure_day(seed=seed), person=str(seed)) for seed in (0, 1)]
    assert cardiorec.analyze(cardiorec.Recording(pressure=people)).figures["pressure"]
    assert cardiorec.analyze(generate_subject("ramp", rate_hz=125).recording).figures["exercise"]


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_results_can_be_copied_or_sent_to_another_process_even_from_a_shelf(monkeypatch, tmp_path, twin_of):
    monkeypatch.setattr("cardiorec.core.blocks.HELD_BYTES", 0)
    channels = [
        cardiorec.Channel(one.name, np.array(one.samples), one.rate_hz, kind=one.kind, unit=one.unit)
        for one in generate_subject(duration_s=40, rate_hz=125).recording.channels
    ]
    found = cardiorec.analyze(cardiorec.Recording(channels))
    fresh = twin_of(found)
    found.write(tmp_path / "own")
    assert "pulse_beats.csv" in found.summary["files"]
    for folder, twin in (("fresh", fresh), ("used", twin_of(found))):
        twin.write(tmp_path / folder)
        for name in found.summary["files"]:
            assert (tmp_path / folder / name).read_bytes() == (tmp_path / "own" / name).read_bytes()

"""The full disclosure: every minute of the ECG, at its time."""

import base64
import re
import zlib
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import cardiorec
from cardiorec.analysis import run_analyses
from cardiorec.report.clock import Clock
from cardiorec.report.disclosure import Disclosure
from cardiorec.report.parts import StripLead
from command_line import run
from drawn_ecg import draw_ecg, steady_times

PX_PER_MM, WIDTH_PX, ROW_PX = 20, 3000, 140


@pytest.fixture(scope="module")
def recording():
    """Three minutes, with a pause from 100 s."""
    beats_s = steady_times(70, 180)
    ecg = draw_ecg(beats_s[(beats_s < 100) | (beats_s > 104)], 250, 180)
    channel = cardiorec.Channel("II", ecg, 250, kind="ecg", unit="mV")
    return cardiorec.Recording([channel], markers=[cardiorec.Marker(130, "<b>dizzy</b>")])


def first_picture(page):
    png = base64.b64decode(re.search(r"png;base64,([^\"]*)", page)[1])
    lines = np.frombuffer(zlib.decompress(png[png.index(b"IDAT") + 4 : -16]), np.uint8)
    return np.unpackbits(lines.reshape(-1, WIDTH_PX // 8 + 1)[:, 1:], axis=1) == 0


def test_a_wave_is_drawn_at_its_clock_time_and_height_and_a_gap_stays_blank(recording, tmp_path):
    samples = np.zeros(180 * 250)
    samples[70 * 250 :][:5], samples[110 * 250 : 120 * 250] = 0.5, np.nan
    start = datetime(2025, 3, 4, 9, 17, 20)
    report = run_analyses(replace(recording, start_time=start)).report
    lead = StripLead("II", 250, True, lambda first, stop: samples[first:stop])
    [write] = Disclosure(replace(report, clock=Clock(start, 7200)), lambda _: lead, [], {}).writers().values()
    write(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert re.findall(r'"end">(\d\d:\d\d)<', page) == ["09:17", "09:18", "09:19", "09:20"]
    ink, gain = first_picture(page), float(re.search(r"at ([\d.]+) mm/mV", page)[1])
    assert not ink[:, : WIDTH_PX // 3 - 1][: ROW_PX + 10].any()
    y_px, x_px = np.nonzero(ink[ROW_PX + 10 : 2 * ROW_PX - 10])  # above the row of 09:18
    assert x_px.mean() == pytest.approx(WIDTH_PX / 2, abs=2)
    assert ROW_PX - 10 - y_px.min() == pytest.approx(0.5 * gain * PX_PER_MM, abs=1)
    assert np.flatnonzero(~ink[3 * ROW_PX])[[0, -1]] == pytest.approx([WIDTH_PX / 6, WIDTH_PX / 3], abs=2)


@pytest.mark.parametrize(("hours", "count"), [(24, 1), (26, 1), (48, 2), (14 * 24, 14)])
def test_each_day_has_a_file(recording, hours, count):
    series = {"heart_rate": cardiorec.Series([0, hours * 3600], [60, 60])}
    report = replace(run_analyses(recording).report, recording=replace(recording, series=series))
    assert len(Disclosure(report, None, [], {}).writers()) == count


def test_it_is_written_on_request_with_events_and_markers_as_text(recording, tmp_path):
    results = cardiorec.analyze(recording)
    report = results.write(tmp_path, full_disclosure=True)
    assert 'href="full-disclosure.html"' in report.read_text(encoding="utf-8")
    rows = (tmp_path / "full-disclosure.html").read_text(encoding="utf-8").split("<g transform")[1:]
    assert [">Pauses<" in row for row in rows] == [False, True, False]
    assert "&lt;b&gt;dizzy" in rows[2]
    results.write(tmp_path)
    assert not (tmp_path / "full-disclosure.html").exists()


def test_a_cohort_that_is_done_gets_it_and_a_strap_gets_a_note(recording, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cardiorec.write(recording, "ecg.edf")
    (tmp_path / "strap.csv").write_text("RR (ms)\n" + "800\n820\n810\n" * 100)
    assert "no ECG, and so no full disclosure" in run("analyze", "strap.csv", "--full-disclosure").stdout
    run("analyze", "ecg.edf", "strap.csv", "--jobs", "1")
    told = run("analyze", "ecg.edf", "strap.csv", "--jobs", "1", "--full-disclosure").stdout
    assert "1 analysed, 1 already done" in told
    assert len(list(tmp_path.rglob("full-disclosure.html"))) == 1

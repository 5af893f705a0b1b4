from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from browser import opened_page, opened_report
from cardiorec import Channel, Recording
from cardiorec.analysis import run_analyses
from cardiorec.device.subject import generate_subject
from cardiorec.recording import Gap, Marker
from cardiorec.report.outputs import write_report
from cardiorec.report.page import summary_html, write_shared_script
from cardiorec.report.parts import ReportTable, cell_text, elapsed, span
from drawn_ecg import draw_ecg, steady_times

MARKUP = '</script><img src=x onerror="window.ran=1"><a href="x">&amp;</a>'


def report_of(recording, folder):
    write_report(run_analyses(recording).report, folder)
    return folder / "report.html"


def test_the_report_opens_offline_zooms_and_shows_users_text_as_text(tmp_path):
    recording = generate_subject(duration_s=100, rate_hz=250).recording
    for channel in recording.channels:
        channel.name = MARKUP
    markers, gaps = [Marker(3, MARKUP)], [Gap(50, 1, MARKUP)]
    recording = replace(recording, name=MARKUP, device=MARKUP, markers=markers, gaps=gaps, warnings=[MARKUP])
    with opened_report(report_of(recording, tmp_path)) as page:
        assert page.inner_text("h1") == f"{MARKUP} Simulated"
        assert MARKUP in page.locator(".annotation-text").all_text_contents()
        assert page.evaluate("window.ran") is None
        assert page.locator("main img, .main-svg a").count() == 0
        summary = page.locator("#summary")
        assert all(
            label in summary.inner_text() for label in ("Heart rate", "Breathing rate", "Usable signal")
        )
        assert page.locator(".usable").bounding_box()["y"] < 800

        viewer = page.locator("[data-draw=traces]").first
        plot = viewer.locator(".plot")
        shown = plot.evaluate("plot => plot.data[0].y.slice(0, 500)")
        np.testing.assert_allclose(shown, recording.channels[0].read(0, 500), atol=1e-4)
        viewer.get_by_label("Zoom in").click()
        assert plot.evaluate("plot => plot.layout.xaxis.range") == [2.5, 7.5]
        viewer.get_by_label("Later").click()
        assert plot.evaluate("plot => plot.data[1].x[0]") == 6.5


def test_a_long_report_is_small_shows_its_markers_and_runs_on_the_clock(tmp_path):
    ecg = np.tile(draw_ecg(steady_times(60, 600), 250, 600), 15)
    channels = [Channel("II", ecg, 250, kind="ecg", unit="mV")]
    recording = Recording(channels, start_time=datetime(2025, 3, 1, 23, 0), markers=[Marker(5000, "stairs")])
    path = report_of(recording, tmp_path)
    assert path.stat().st_size < 10e6
    with opened_report(path) as page:
        excerpts = page.evaluate(
            "JSON.parse(document.querySelector('[data-draw=traces] script').text).excerpts"
        )
        assert [marker["text"] for excerpt in excerpts for marker in excerpt["markers"]] == ["stairs"]
        assert excerpts[-1]["endS"] == 9000
        assert (
            page.locator("[data-draw=figure] .plot")
            .first.evaluate("p => p.data[0].x[0]")
            .startswith("2025-03-01T23:00")
        )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (cell_text(np.float64(-0.012345)), "−0.0123"),
        (cell_text(12345.6), "12,346"),
        (cell_text(float("nan")), "–"),
        (elapsed(3599.6), "1:00:00"),
        (span(3599.9), "1 h"),
        (span(90), "1 min 30 s"),
    ],
)
def test_numbers_and_times_are_spelled_for_reading(text, expected):
    assert text == expected


def test_a_cohorts_report_is_light_draws_what_comes_into_view_and_prints_whole(tmp_path):
    report = run_analyses(generate_subject(duration_s=100, rate_hz=125).recording).report
    write_report(report, tmp_path / "one", shares_script=True)
    write_shared_script(tmp_path)
    assert (tmp_path / "one/report.html").stat().st_size < 1e6
    with opened_page((tmp_path / "one/report.html").as_uri()) as page:
        page.wait_for_selector("body[data-drawn]")
        page.click("#methods > summary")
        plots, drawn = page.locator(".plot"), page.locator(".js-plotly-plot")
        assert drawn.count() < plots.count() / 2
        plots.last.scroll_into_view_if_needed()
        plots.last.locator(".main-svg").first.wait_for()
        page.pdf()
        assert drawn.count() == plots.count()


def test_a_column_with_no_value_is_left_out():
    table = ReportTable("", ["a", "b", "c"], [[1, None, None], [2, np.nan, 3]]).without_empty_columns()
    assert (table.header, table.rows) == (["a", "c"], [[1, None], [2, 3]])


@pytest.mark.parametrize(
    ("day", "fact"),
    [("1985-01-01", "from 22:15:00, date not recorded"), ("2024-03-01", "from 2024-03-01 22:15:00")],
)
def test_the_heading_shows_a_date_only_if_it_is_known(day, fact):
    recording = generate_subject(duration_s=20, rate_hz=250).recording
    recording = replace(recording, start_time=datetime.fromisoformat(f"{day} 22:15"))
    assert fact in summary_html(run_analyses(recording).report)

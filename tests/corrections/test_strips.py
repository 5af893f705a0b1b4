"""Strips that are chosen in a review: shown in the report, and no correction of the analysis."""

import json
import shutil
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import cardiorec
from browser import opened_page
from cardiorec.core.errors import InputError
from cardiorec.corrections.entries import ChosenStrip
from cardiorec.corrections.file import Corrections, Subject
from drawn_ecg import draw_ecg, steady_times
from reviewer import User

GOLDEN = Path(__file__).parent / "golden" / "corrections-2.json"


def version_of(one):
    return json.loads(one.session.stored.path.read_text())["format_version"]


def test_a_file_of_version_two_is_read_whole_and_written_back_unchanged(tmp_path):
    path = Path(shutil.copy(GOLDEN, tmp_path))
    stored = Corrections(path, Subject("0" * 64, name="bench")).reread()
    assert (stored.count, len(stored.entries), len(stored.taken_back)) == (1, 2, 1)
    assert isinstance(strip := stored.entries[1], ChosenStrip)
    assert (strip.start_s, strip.stop_s, strip.remark) == (31.5, 38.5, 'felt dizzy, "überrascht"')
    stored.changed(lambda now: now)
    assert path.read_text(encoding="utf-8") == GOLDEN.read_text(encoding="utf-8")


def test_a_strip_changes_no_result_and_counts_as_no_correction(review, bench, tmp_path):
    one = review(bench)
    one.change("strip", start_s=30, stop_s=37, remark="dizzy")
    results = one.analyze()
    assert results.summary["features"] == one.automatic["features"]
    assert results.summary["files"] == one.automatic["files"]
    told = results.summary["corrections"]
    assert (told["count"], told["applied_count"], told["strip_count"]) == (0, 0, 1)
    page = results.write(tmp_path / "out").read_text(encoding="utf-8")
    assert "Chosen in review: dizzy" in page
    assert "Corrections" not in page[: page.index('id="plotly"')]


def test_a_stretch_shows_its_own_strips_and_names_the_others(review, bench, tmp_path):
    one = review(bench)
    one.change("unreadable", signal="ecg", start_s=140, stop_s=145)
    assert version_of(one) == 1
    for start_s in (10, 100):
        one.change("strip", start_s=start_s, stop_s=start_s + 7)
    assert version_of(one) == 2
    results = one.analyze(start=60)
    assert results.summary["corrections"]["applied_count"] == 1
    assert any("strip chosen at 0:00:10 is not shown" in text for text in results.summary["warnings"])
    assert "From 0:01:40." in results.write(tmp_path / "out").read_text(encoding="utf-8")


def test_a_strip_of_no_ecg_is_refused(review, strap, beats_s):
    with pytest.raises(InputError, match="a strip needs an ECG"):
        review(strap(beats_s)).change("strip", start_s=30, stop_s=37)


def test_a_strip_is_chosen_by_key_or_button_can_be_undone_and_its_remark_stays_text(review, bench):
    one = review(bench)
    with one.session.server(0) as server, opened_page(server.url) as page:
        user = User(page)
        user.go_to(50)
        user.press("k")
        page.keyboard.type("<b>dizzy</b>")
        user.press("Enter")
        user.go_to(90)
        user.click("#strip button")
        assert page.inner_text("#saved") == "No corrections, 2 strips chosen"
        user.press("Control+z", "4")
        assert page.evaluate("state.strips") == [[46.5, 53.5, "<b>dizzy</b>"]]
        assert "<b>dizzy</b>" in page.inner_text("#corrections")
        page.check("#full input")
        user.click("[data-command=report]")
    assert (one.folder / "full-disclosure.html").exists()
    report = Path(one.session.report("")["path"]).read_text(encoding="utf-8")
    assert (one.folder / "full-disclosure.html").exists()
    assert report.count("<h3>Chosen in review") == 1
    assert "Chosen in review: &lt;b&gt;dizzy&lt;/b&gt;" in report


def test_the_review_and_its_report_tell_a_strip_by_the_same_clock(review, tmp_path):
    ecg = np.tile(draw_ecg(steady_times(60, 60), 125, 60), 61)
    channel = cardiorec.Channel("II", ecg, 125, kind="ecg", unit="mV")
    cardiorec.write(cardiorec.Recording([channel], start_time=datetime(2025, 3, 4, 23, 30)), "hour.edf")
    one = review(tmp_path / "hour.edf")
    one.change("unreadable", signal="ecg", start_s=60, stop_s=70)
    with one.session.server(0) as server, opened_page(server.url) as page:
        user = User(page)
        page.fill("#go input", "00:10:03.5")
        user.press("Enter")
        user.click("#strip button")
        user.press("4")
        assert "00:10:00" in (listed := page.inner_text("#corrections"))
        assert "unreadable until 23:31:10" in listed
    report = Path(one.session.report("")["path"]).read_text(encoding="utf-8")
    assert "From 00:10:00." in report
    assert "unreadable until 23:31:10" in report

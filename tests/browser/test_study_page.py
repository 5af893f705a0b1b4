"""A study in Chromium, from the start page to the exported table."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from browser import opened_page
from command_line import run, running
from drawn_ecg import draw_ecg, steady_times

expect.set_options(timeout=60_000)
HOSTILE = "<img src=x onerror=alert(1)>\"'$(id);=1"


def write_intervals(path, mean_ms=800):
    path.parent.mkdir(parents=True, exist_ok=True)
    intervals_ms = mean_ms + 30 * np.sin(np.arange(400) * 1.3)
    np.savetxt(path, intervals_ms, fmt="%.0f", header="RR (ms)", comments="")


@contextmanager
def reviewing(*arguments):
    with (
        running("review", *arguments, "--no-browser") as server,
        opened_page(server.stdout.readline().split()[1]) as page,
    ):
        page.set_viewport_size({"width": 1366, "height": 650})
        yield server, page
        page.close()  # before the server goes, or it would report that


def settled(page):
    page.evaluate("loading")
    page.wait_for_selector("body[data-settled=true]")


def downloaded(page, title):
    page.get_by_role("link", name="Results").click()
    with page.expect_download() as download:
        page.get_by_role("button", name=title).click()
    return download.value.path().read_bytes(), pd.read_csv(download.value.path())


def label_a_beat(page):
    page.wait_for_selector("body[aria-busy=false]")
    for key in "..v":
        page.keyboard.press(key)
    expect(page.locator("#saved")).to_contain_text("1 correction")


def drop(page, path):
    script = """([name, text]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], name));
        document.dispatchEvent(new DragEvent("drop", { dataTransfer }));
    }"""
    page.evaluate(script, [path.name, path.read_text()])


def drag(page, *shares):
    """From one share of the recording's length to another."""
    box = page.locator("#course").bounding_box()
    start, stop = ((box["x"] + 44 + share * (box["width"] - 58), box["y"] + 90) for share in shares)
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*stop, steps=3)
    page.mouse.up()


def test_from_the_start_page_to_a_table_that_the_shown_command_repeats(tmp_path):
    given = tmp_path / "my trial"
    write_intervals(given / "p1.txt")
    write_intervals(tmp_path / "p2.txt", 1000)
    samples = draw_ecg(steady_times(66, 150), 250, 150)
    np.savetxt(given / "chest.csv", samples, fmt="%.4f", header="ECG (mV)", comments="")
    home = tmp_path / "Zoë's $studies"
    with reviewing("--out", home) as (server, page):
        page.set_input_files("#folder", given)
        expect(page.locator("#list tbody tr").first).to_contain_text("How many samples")
        page.get_by_role("button", name="Answer").click()
        page.get_by_label("Sampling rate").first.fill("250")
        page.keyboard.press("Enter")
        expect(page.locator("#list tr", has_text="chest")).to_contain_text("66.0")
        drop(page, tmp_path / "p2.txt")
        expect(page.locator("#list tr", has_text="p2")).to_contain_text("60.0")

        page.get_by_role("link", name="Settings").click()
        page.get_by_label("Preset").first.select_option("kubios")
        expect(page.locator("select[name='rhythm.detrend']")).to_contain_text("(yes)")
        page.get_by_role("link", name="Segments").click()
        page.select_option("#shown", label="p2")
        page.wait_for_selector(f"#course[data-recording='{page.input_value('#shown')}']")
        drag(page, 0.05, 0.3)
        expect(page.get_by_label("Segment", exact=True)).to_be_focused()
        page.keyboard.type(f"{HOSTILE}\n")
        expect(page.locator("#course .title")).to_contain_text("<img")
        page.check("#for-one")
        drag(page, 0.297, 0.5)
        expect(page.locator("#spans")).to_contain_text("only p2")
        page.reload()
        expect(page.locator("#spans")).to_contain_text("only p2")

        page.keyboard.press("1")
        page.get_by_role("link", name="p1").click()
        label_a_beat(page)
        page.keyboard.press("w")
        expect(page.locator("#name")).to_have_text("p2")
        page.keyboard.press("l")
        expect(page.get_by_label("Reviewed: p1")).to_be_checked()
        expect(page.get_by_role("link", name="p2")).to_be_focused()

        _, features = downloaded(page, "Table of recordings")
        exported, segments = downloaded(page, "Table of segments")
        page.keyboard.press("3")
        command = page.inner_text("#command")
        page.click("#quit")
        assert server.wait() == 0

    features = features.set_index("recording")
    assert features.corrections_applied_count.dropna().to_dict() == {"p1": 1}
    assert features.rhythm_normal_pct["p1"] < features.rhythm_normal_pct["p2"]
    assert set(segments.segment) == {HOSTILE}
    assert segments.start_s.tolist() == pytest.approx([20] * 3, abs=1)
    assert segments.stop_s.tolist() == pytest.approx([120, 120, 200], abs=1)

    out = home / "my_trial-report"
    if sys.platform != "win32":
        for made in (*out.glob("*/report.html"), out / "segments.csv"):
            made.unlink()
        program = f'cardiorec() {{ "$0" -m cardiorec "$@" --jobs 1; }}; {command}'
        done = subprocess.run(
            ["sh", "-c", program, sys.executable], capture_output=True, text=True, check=True
        )
        assert "3 analysed" in done.stdout
        assert (out / "segments.csv").read_bytes() == exported
    run("analyze", home / "my_trial", "--out", tmp_path / "far" / "away", "--jobs", 1, cwd=given)
    assert (tmp_path / "far" / "away" / "segments.csv").read_bytes() == exported


def test_a_kill_loses_nothing_that_was_saved_nor_the_flags_of_an_earlier_analysis(tmp_path):
    name = "a&amp;#%20 'b" if sys.platform == "win32" else HOSTILE
    write_intervals(tmp_path / "in" / f"{name}.txt")
    arguments = (tmp_path / "in", "--out", tmp_path / "out")
    run("analyze", *arguments, "--segment", "rest=0,2min", "--jobs", 1)
    with reviewing(*arguments) as (server, page):
        page.get_by_role("link", name="Segments").click()
        page.click("#add")
        expect(page.locator("#spans tbody tr")).to_have_count(2)
        expect(page.get_by_label("Segment", exact=True).last).to_be_focused()
        for typed in ("task", "3min", "4min"):
            page.keyboard.type(typed)
            page.keyboard.press("Tab")
        page.evaluate("loading")
        page.get_by_role("link", name="Recordings").click()
        page.get_by_role("link", name=name).click()
        label_a_beat(page)
        expect(page.locator("#study-where")).to_contain_text(name)
        page.close()
        server.kill()  # within the pause before the results follow the correction
    with reviewing(*arguments) as (_, page):
        settled(page)
        _, segments = downloaded(page, "Table of segments")
        with page.expect_popup() as popup:
            page.get_by_role("link", name="All reports").click()
        popup.value.get_by_role("link", name=name).click()
        expect(popup.value.locator("h1")).to_have_text(name)
    assert segments.iloc[:, :4].to_numpy().tolist() == [[name, "rest", 0, 120], [name, "task", 180, 240]]
    assert pd.read_csv(tmp_path / "out" / "features.csv").corrections_applied_count.tolist() == [1]


def test_the_demo_has_groups_a_trend_and_its_doubtful_recordings_first(tmp_path):
    with reviewing("--out", tmp_path) as (_, page):
        page.click("#demo")
        page.wait_for_selector("#list td")
        settled(page)
        assert page.locator("#list .name").all_inner_texts()[:3] == [
            "generated-ecg",
            "generated-6",
            "generated-1",
        ]
        assert page.evaluate("document.documentElement.scrollWidth") <= 1366
        page.set_viewport_size({"width": 700, "height": 650})
        expect(page.get_by_role("link", name="Report").first).to_be_in_viewport(ratio=1, timeout=5000)
        page.keyboard.press("/")
        page.keyboard.type("trained")
        page.click("#edit-shown")
        page.get_by_label("Group", exact=False).last.fill("rowers")
        page.keyboard.press("Enter")
        expect(page.locator("#editor")).to_be_hidden()
        page.get_by_role("link", name="Results").click()
        page.wait_for_selector("#figures[data-drawn]")
        expect(page.locator("#figures tr", has_text="rowers").first).to_contain_text(
            re.compile(r"rest\s*rowers\s*4")
        )
        expect(page.get_by_role("heading", name="mornings: ln RMSSD")).to_be_visible()
    stored = json.loads((tmp_path / "generated-demo-report" / "study.json").read_text())
    assert len(stored["choices"]["recordings"]) == 4

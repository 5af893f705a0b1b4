"""A study's stored choices, its groups and its trends, through `analyze`."""

import json
import math
import shutil
from datetime import date, timedelta
from pathlib import Path, PurePath

import numpy as np
import pandas as pd
import pytest

from browser import opened_page
from cardiorec.cohort.choices import StudyFile, command_line
from cardiorec.cohort.members import members_of
from cardiorec.core.errors import InputError
from command_line import run

GOLDEN = Path(__file__).parent / "golden" / "study-v1.json"


def write_intervals(path, mean_ms, swing_ms=20):
    """Neighbours differ by twice the swing, so that is the RMSSD."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("RR (ms)\n" + f"{mean_ms - swing_ms}\n{mean_ms + swing_ms}\n" * 180)


def test_a_study_of_version_1_is_applied_and_named_whichever_results_are_asked_for(tmp_path):
    for number in range(3):
        write_intervals(tmp_path / "study" / f"p{number}.txt", 800)
    (tmp_path / "reviewed").mkdir()
    shutil.copy(GOLDEN, tmp_path / "reviewed" / "study.json")
    printed = run("analyze", "study", "--segment", "task=3min,4min", "--jobs", 1, cwd=tmp_path).stdout
    assert "study.json: rhythm.detrend=true, unit=ms, segment rest" in printed
    assert "Left out by choice: p2." in printed
    rows = pd.read_csv(tmp_path / "study-report" / "segments.csv", keep_default_na=False)
    assert rows[["recording", "group", "segment", "start_s", "stop_s"]].to_numpy().tolist() == [
        ["p0", "trained", "rest", 30, 100],
        ["p0", "trained", "task", 180, 240],
        ["p1", "", "rest", 10, 120],
        ["p1", "", "task", 180, 240],
    ]
    assert json.loads((tmp_path / "study-report/p1/results.json").read_text())["settings"]["rhythm"][
        "detrend"
    ]
    assert "3 analysed" in run("analyze", "study", "--study", "none", "--jobs", 1, cwd=tmp_path).stdout
    assert (tmp_path / "reviewed" / "study.json").read_bytes() == GOLDEN.read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 2', "version 2"),
        ("left_out", "leftout", "leftout"),
        ("}", "", "mend"),
    ],
)
def test_a_newer_or_damaged_study_is_refused_and_left_alone(tmp_path, old, new, cause):
    path, text = tmp_path / "study.json", GOLDEN.read_text(encoding="utf-8").replace(old, new)
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=cause):
        StudyFile(path).changed(tmp_path, lambda choices: choices)
    assert path.read_text(encoding="utf-8") == text


def test_powershell_gets_each_word_as_it_stands():
    words = ["cardiorec", r"C:\data", r"C:\Zoë’s $HOME", "--segment", "it's=0,5min", "@a"]
    assert command_line(words, for_powershell=True) == (
        r"cardiorec C:\data 'C:\Zoë’’s $HOME' --segment 'it''s=0,5min' '@a'"
    )


@pytest.mark.parametrize(
    ("names", "count"),
    [
        (["2025-03-01 07-00-10.txt", "2025-03-02 07-12-00.txt"], 1),
        (["anna_20250301.csv", "anna_20250302.csv", "ben_20250301.csv"], 2),
        (["anna/day1.txt", "anna/day2.txt", "ben/day1.txt"], 2),
        (["control/p01.edf", "control/p02.edf", "20250301_p03.edf"], 3),
    ],
)
def test_files_are_one_persons_only_if_they_differ_in_nothing_but_the_occasion(names, count):
    members = members_of({name: PurePath(name) for name in names}, {})
    assert len({member.person for member in members.values()}) == count


def test_the_index_gives_each_groups_figures_and_a_persons_trend(tmp_path):
    swings_ms = [20, 22, 18, 25, 15, 20, 24, 19, 5]
    for day, swing_ms in enumerate(swings_ms):
        write_intervals(tmp_path / "in" / "anna" / f"{date(2025, 3, 1) + timedelta(day)}.txt", 1000, swing_ms)
    write_intervals(tmp_path / "in" / "b.txt", 750)
    write_intervals(tmp_path / "in" / "c.txt", 600)
    (tmp_path / "in" / "groups.csv").write_text("recording,group\nanna,<i>fit\nb,rest\nC.txt,rest\nd,rest\n")
    out = tmp_path / "out"
    printed = run("analyze", tmp_path / "in", "--out", out, "--segment", "first=0,2min", "--jobs", 1).stdout
    assert "groups.csv names recordings that are not here: 'd'." in printed

    figures = pd.read_csv(out / "group_figures.csv").set_index(["segment", "group", "figure"])
    rates = figures.loc["first", "rest", "heart_rate_per_min"]
    assert [rates["count"], rates["mean"], rates["sd"]] == pytest.approx([2, 90, math.sqrt(200)], abs=0.1)
    trend, logs = pd.read_csv(out / "trend.csv"), np.log(2 * np.array(swings_ms))
    assert trend.ln_rmssd.tolist() == pytest.approx(logs, abs=1e-4)
    assert trend.baseline_ln_rmssd.isna().sum() == 7
    last = trend.iloc[-1]  # its own day is no part of its baseline
    expected = [logs[:-1].mean(), logs[:-1].std(ddof=1)]
    assert [last.baseline_ln_rmssd, last.baseline_sd_ln_rmssd] == pytest.approx(expected, abs=1e-4)

    with opened_page((out / "index.html").as_uri()) as page:
        page.wait_for_selector("body[data-drawn]")
        headings = page.locator("table").first.locator("th").all_inner_texts()
        assert {"RMSSD (ms)", "SDNN (ms)", "Normal (%)"} <= set(headings)
        assert "Corrections" not in headings
        assert page.locator(".js-plotly-plot").count() == 6
        assert "<i>fit" in page.locator(".legendtext").all_text_contents()


def test_the_choices_of_another_folder_are_refused_unless_moved_or_copied(tmp_path):
    first, second, out = tmp_path / "a/data", tmp_path / "b/data", tmp_path / "data-report"
    for folder in (first, second):
        folder.mkdir(parents=True)
    StudyFile(out / "study.json").changed(first, lambda choices: choices.with_own("p1.txt", group="ill"))
    with pytest.raises(InputError, match="study of another folder"):
        StudyFile.find(second, out)
    assert StudyFile.find(second, shutil.copytree(out, tmp_path / "copy")).choices.recordings
    first.rmdir()
    assert StudyFile.find(second, out).choices.own("p1.txt").group == "ill"


def test_a_long_number_tells_people_apart_unless_a_watch_gave_it():
    names = ["123456789_2025-03-01.edf", "987654321_2025-03-02.edf", "18234567890_A.fit", "18234567999_A.fit"]
    members = members_of({name: PurePath(name) for name in names}, {})
    assert [one.person for one in members.values()] == ["123456789", "987654321", "A", "A"]


def test_copies_are_named_and_a_cuff_has_figures_and_the_encoding_reaches_the_segments(tmp_path):
    for name, mean_ms in (("a", 800), ("b", 900), ("c", 800)):
        write_intervals(tmp_path / "study" / f"{name}.txt", mean_ms)
    readings = "".join(f"2025-03-01 {hour:02}:00,131,82\n" for hour in range(24))
    (tmp_path / "study/cuff.csv").write_text(f"time,systolic,diastolic\n{readings}")
    (tmp_path / "plan.csv").write_text("recording,segment,from,to\nb,ηρεμία,0,60\n", encoding="cp1253")
    flags = ("--segment-table", "plan.csv", "--encoding", "cp1253", "--jobs", 1)
    assert "each counts in the tables: a = c." in run("analyze", "study", *flags, cwd=tmp_path).stdout
    index = (tmp_path / "study-report/index.html").read_text(encoding="utf-8")
    assert "a = c" in index and "ηρεμία" in index
    assert "Systolic (mmHg)" in index.partition("<h2>Blood pressure")[2].partition("</thead>")[0]


def test_one_subfolder_beside_loose_files_is_no_group():
    members = members_of({name: PurePath(name) for name in ("a.txt", "more/b.txt", "more/c.txt")}, {})
    assert {one.group for one in members.values()} == {""}

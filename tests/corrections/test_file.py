import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import cardiorec
from cardiorec.analysis import parse_settings
from cardiorec.cohort.jobs import Job, Recipe, find_files, plan_jobs
from cardiorec.cohort.running import analyze_file, run_in_cohort
from cardiorec.core.errors import InputError
from cardiorec.corrections.file import Subject
from cardiorec.formats.reading import ReadOptions
from command_line import run
from drawn_ecg import steady_times

BEATS_S = steady_times(70, 200) - steady_times(70, 200)[0]
RECIPE = Recipe({}, parse_settings({}), show_patient=False)


def test_a_file_of_version_one_is_read_and_what_no_longer_fits_is_reported_and_kept(review, strap):
    one = review(strap(BEATS_S))
    one.folder.mkdir()
    digest = one.automatic["source"]["sha256"]
    path = one.folder / f"corrections-{digest[:16]}.json"
    path.write_text(
        f"""{{"format": "cardiorec-corrections", "format_version": 1,
     "recording": {{"sha256": "{digest}"}},
     "corrections": [
      {{"action": "delete", "signal": "intervals", "time_s": {BEATS_S[9] + 0.4}}},
      {{"action": "add", "signal": "ecg", "time_s": 3}},
      {{"action": "unreadable", "signal": "intervals", "start_s": 50, "stop_s": 60}}
    ]}}""",
        "utf-8-sig",
    )
    summary = one.analyze().summary
    assert (summary["corrections"]["applied_count"], summary["rhythm"]["gap_count"]) == (1, 1)
    assert "2 corrections no longer fit (0:00:08 Deleted beat: there is no beat" in summary["warnings"][0]
    one.change("delete", signal="intervals", time_s=BEATS_S[20])
    assert len(json.loads(path.read_text())["corrections"]) == 4


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3', "version 3"),
        ('"delete"', '"erase"', "erase"),
        ("]}", "", "cannot be read"),
        ('"sha256": "', '"sha256": "0', "another recording"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_and_not_written_over(review, strap, old, new, message):
    one = review(strap(BEATS_S))
    one.change("delete", signal="intervals", time_s=BEATS_S[20])
    path = one.session.stored.path
    path.write_text(text := path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        one.analyze()
    with pytest.raises(InputError, match=message):
        one.change("delete", signal="intervals", time_s=BEATS_S[30])
    assert path.read_text() == text


def test_two_servers_lose_nothing_of_each_others(review, strap):
    pair = [review(strap(BEATS_S)) for _ in range(2)]
    with ThreadPoolExecutor(4) as pool:
        made = list(
            pool.map(
                lambda at: pair[at % 2].change("delete", signal="intervals", time_s=BEATS_S[at]), range(1, 13)
            )
        )
    pair[0].session.remove(made[4]["id"])
    with pytest.raises(InputError, match="no beat"):
        pair[1].change("delete", signal="intervals", time_s=BEATS_S[2])
    pair[1].session.revision({})
    assert pair[1].session.state({})["count"] == 11
    assert [path.suffix for path in pair[0].folder.iterdir()] == [".json"]


def test_recordings_that_share_a_folder_keep_their_own_corrections(review, strap, caplog):
    first = review(strap(BEATS_S))
    first.change("delete", signal="intervals", time_s=BEATS_S[20])
    first.session.report("")
    shutil.copy("strap.csv", "renamed.csv")
    second = review(strap(BEATS_S[:-1]))
    second.change("segment", name="rest", start_s=0, stop_s=100)
    second.analyze().write(second.folder)
    assert "corrects another version or part of strap" in caplog.text
    assert review("renamed.csv").analyze().tables["corrections"]["correction"] == ["Deleted beat"]
    cardiorec.analyze(second.recording).write(second.folder)
    assert "corrections for this recording that were not applied" in caplog.text


def test_people_in_one_table_do_not_share_corrections(review):
    rows = (f"{person},{ms:.0f}\n" for person in "AB" for ms in 1000 * np.diff(BEATS_S))
    Path("both.csv").write_text("subject,RR (ms)\n" + "".join(rows))
    review("both.csv", person="A").change("segment", name="rest", start_s=0, stop_s=100)
    assert "corrections" in review("both.csv", person="A").analyze().summary
    assert "corrections" not in review("both.csv", person="B").analyze().summary


@pytest.mark.parametrize(
    ("options", "part"),
    [
        ({"ecg": ["person=1,"], "rate": 250}, ""),
        ({"person": "7"}, "person=7"),
        ({"person": 7}, "person=7"),
        ({"sheet": "Bob's day", "person": "Ann"}, 'person=Ann, sheet="Bobs day"'),
    ],
)
def test_a_person_or_sheet_is_spelled_as_in_the_files_already_stored(options, part):
    assert Subject.of(cardiorec.Recording(_provenance=ReadOptions(**options).provenance), "0").part == part


def test_corrections_are_refused_for_a_stretch_that_was_cut_beforehand(strap, tmp_path):
    with pytest.raises(InputError, match="timed in the whole recording"):
        cardiorec.analyze(cardiorec.read(strap(BEATS_S)).between(10, 100), corrections=tmp_path)


def test_a_cohort_is_redone_when_the_code_has_changed(strap, tmp_path, monkeypatch):
    (job,) = plan_jobs(find_files([strap(BEATS_S)]), tmp_path / "out", RECIPE)
    assert [run_in_cohort(job).skipped for _ in range(2)] == [False, True]
    monkeypatch.setattr("cardiorec.analysis.code_digest", lambda: "of another release")
    assert [run_in_cohort(job).skipped for _ in range(2)] == [False, True]


def test_a_cohort_redoes_just_the_recordings_whose_corrections_changed(review, strap, tmp_path):
    paths = [strap(BEATS_S[:-number], f"study/p{number}.csv") for number in (1, 2)]
    recipe = Recipe({}, RECIPE.settings, show_patient=False)

    def rerun():
        entries = map(run_in_cohort, plan_jobs(find_files([tmp_path]), Path("out"), recipe))
        return [(one.error, one.skipped, one.features.get("corrections_applied_count")) for one in entries]

    assert rerun() == [(None, False, None)] * 2
    one = review(paths[1])
    made = one.change("delete", signal="intervals", time_s=BEATS_S[20])
    one.folder.rename("p2-report")  # where a review of that file alone puts it
    assert rerun() == [(None, True, None), (None, False, 1)]
    assert rerun() == [(None, True, None), (None, True, 1)]
    Path("p2-report").rename(one.folder)
    one.session.remove(made["id"])
    one.folder.rename("p2-report")
    assert rerun() == [(None, True, None), (None, False, None)]


def test_the_command_says_how_many_and_can_leave_them_out(review, strap):
    review(strap(BEATS_S, "study/p1.csv")).change("delete", signal="intervals", time_s=BEATS_S[20])
    assert "Corrections: 1 applied, in 1 of 1" in run("analyze", "study", "--corrections", "results").stdout
    printed = run("analyze", "study/p1.csv", "--out", "results", "--no-corrections").stdout
    assert "Corrections:" not in printed
    assert "were not applied" in printed


def test_a_segments_name_stays_text_in_the_tables_and_the_report(review, strap):
    one = review(strap(BEATS_S))
    one.change("segment", name="=1+<b>", start_s=0, stop_s=100)
    analyze_file(Job("strap", Path("strap.csv"), one.folder, RECIPE))
    with (one.folder / "segments.csv").open(newline="") as file:
        assert next(csv.DictReader(file))["segment"] == "'=1+<b>"
    assert "=1+<b>" not in (one.folder / "report.html").read_text(encoding="utf-8")

"""Archives, folders that are one recording, and the guards on archives and XML."""

import gc
import gzip
import json
import tempfile
import zipfile

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import cardiorec
from cardiorec.analysis import parse_settings
from cardiorec.cli.app import app
from cardiorec.cohort.jobs import Recipe, find_files, plan_jobs
from cardiorec.cohort.running import run_in_cohort
from cardiorec.formats import archives
from cardiorec.formats.files import find_recordings
from format_files import refusal, text_file, workbook
from maker_files import zip_file

INTERVALS = "RR\n" + "800\n830\n810\n" * 30
SESSION = {
    "IBI.csv": "1710331262.000000, IBI\n" + "".join(f"{0.75 * one},0.75\n" for one in range(1, 90)),
    "HR.csv": "1710331272.000000\n1.000000\n80\n80\n",
    "EDA.csv": "1710331262.000000\n4.000000\n0.1\n",
    "tags.csv": "1710331272.5\n",
    "info.txt": ".csv files in this archive are in the following format:",
}


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def session(folder):
    folder.mkdir(parents=True)
    for name, text in SESSION.items():
        text_file(folder, text, name)
    return folder


def test_packed_samples_stay_readable_until_their_last_user_goes(tmp_path, temporary):
    samples = np.sin(np.arange(1000) / 9)
    cardiorec.write(cardiorec.Recording([cardiorec.Channel("II", samples, 250)]), tmp_path / "rec.hea")
    members = {f"study/{file.name}": file.read_bytes() for file in tmp_path.glob("rec.*")}
    recording = cardiorec.read(path := zip_file(tmp_path / "a.zip", members | {"__MACOSX/._rec.hea": "x"}))
    assert (recording.files, recording.name) == ([path], "rec")
    [channel] = recording.channels
    del recording
    gc.collect()
    assert_allclose(channel.samples, samples, atol=1e-4)
    del channel
    gc.collect()
    assert not list(temporary.iterdir())


def test_one_of_several_members_is_chosen_and_may_be_packed_itself(tmp_path):
    path = zip_file(tmp_path / "a.zip", {"a.csv": "RR\n700\n", "b.csv.gz": gzip.compress(b"RR\n900\n")})
    assert "2 recordings" in refusal(path)
    assert cardiorec.read(path, sheet="b.csv.gz").series["interval_s"].values.tolist() == [0.9]


def test_a_refusal_names_the_member_and_leaves_nothing_behind(tmp_path, temporary):
    path = zip_file(tmp_path / "a.zip", {"in/lead.csv": "ECG\n1\n2\n"})
    assert refusal(path).startswith(f"{path}: in/lead.csv: ")
    assert not list(temporary.iterdir())


@pytest.mark.parametrize("name", ["../rr.csv", "in/../../rr.csv", "..\\rr.csv", "C:/rr.csv"])
def test_no_path_leads_out_of_an_archive(tmp_path, temporary, name):
    assert "leads out" in refusal(zip_file(tmp_path / "a.zip", {name: INTERVALS}))
    assert not list(tmp_path.rglob("rr.csv"))


def test_members_size_and_nesting_have_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MOST_MEMBERS", 3)
    monkeypatch.setattr(archives, "_ALWAYS_ALLOWED_BYTES", 1000)
    assert "files in the archive is 4" in refusal(zip_file(tmp_path / "a.zip", dict.fromkeys("abcd", "1")))
    assert "unpacked size" in refusal(zip_file(tmp_path / "a.zip", {"a.csv": bytes(10**6)}))
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(10**6)))
    assert "unpacked size" in refusal(tmp_path / "a.gz")
    (tmp_path / "a.gz").write_bytes(gzip.compress(gzip.compress(gzip.compress(INTERVALS.encode()))))
    assert "nested" in refusal(tmp_path / "a.gz")
    (tmp_path / "a.gz").write_bytes(gzip.compress(INTERVALS.encode())[:-9])
    assert "cut off" in refusal(tmp_path / "a.gz")


def test_xml_has_no_entities_and_limited_nesting(tmp_path):
    doctype = '<!DOCTYPE a [<!ENTITY b "c">]>'
    for root in ("TrainingCenterDatabase", "Workbook"):
        assert "entities" in refusal(text_file(tmp_path, f"{doctype}<{root}>&b;</{root}>", "a.xml"))
        assert "nesting" in refusal(text_file(tmp_path, f"<{root}>" * 100, "a.xml"))
    with zipfile.ZipFile(workbook(tmp_path, one=[["RR"], [800]])) as book:
        members = {name: book.read(name) for name in book.namelist()}
    members["xl/workbook.xml"] = doctype.encode() + members["xl/workbook.xml"]
    assert "entities" in refusal(zip_file(tmp_path / "b.xlsx", members))


def test_a_folder_lists_sessions_and_archives_but_not_their_parts_or_pictures(tmp_path):
    expected = [session(tmp_path / "one"), zip_file(tmp_path / "two.zip", SESSION)]
    zip_file(tmp_path / "photos.zip", {"a.jpg": "x"})
    (tmp_path / "bold.nii.gz").write_bytes(gzip.compress(b"x"))
    text_file(tmp_path, "onset\n1\n", "sub-01_task-rest_events.tsv")
    assert find_recordings(tmp_path) == expected
    for path in expected:
        recording = cardiorec.read(path)
        assert (recording.name, recording.markers[0].time_s) == (path.stem, 10.5)


def test_analyze_takes_a_sessions_folder_as_one_recording(tmp_path):
    done = CliRunner().invoke(
        app, ["analyze", str(session(tmp_path / "one")), "--out", str(tmp_path / "out")]
    )
    assert done.exit_code == 0, done.output
    assert json.loads((tmp_path / "out" / "results.json").read_text())["overview"]["heart_rate_per_min"] == 80


def test_analyze_takes_a_zip_of_several_recordings_as_a_cohort(tmp_path, temporary):
    path = zip_file(tmp_path / "study.zip", {"study/a.csv": INTERVALS, "study/b.csv": INTERVALS})
    assert "give it alone to `cardiorec analyze`" in refusal(path)
    command = ["analyze", str(path), "--out", str(tmp_path / "out"), "--jobs", "1"]
    for counts in ("2 analysed, 0 already done", "0 analysed, 2 already done"):
        assert counts in CliRunner().invoke(app, command).output
    assert (tmp_path / "out" / "b" / "report.html").is_file() and not list(temporary.iterdir())


def test_a_rerun_sees_a_change_inside_a_folder_or_an_archive(tmp_path):
    folder = session(tmp_path / "study" / "one")
    archive = zip_file(tmp_path / "study" / "two.zip", SESSION)
    jobs = plan_jobs(find_files([folder.parent]), tmp_path / "out", Recipe({}, parse_settings({}), False))

    def rerun():
        return [(entry.error or "", entry.skipped) for entry in map(run_in_cohort, jobs)]

    assert [rerun(), rerun()] == [[("", False)] * 2, [("", True)] * 2]
    text_file(folder, "1710331280\n", "tags.csv")
    zip_file(archive, SESSION | {"tags.csv": ""})
    assert rerun() == [("", False)] * 2

"""What a study's page is given and refused: uploads, files, and changes from a tab that is behind."""

import io
import json
import shutil
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from cardiorec.browser.study import uploads
from cardiorec.browser.study.page import Visit
from cardiorec.cli import studies
from cardiorec.cohort.jobs import Recipe
from cardiorec.core.errors import InputError, naming_flags
from drawn_ecg import draw_ecg, steady_times

INTERVALS = b"RR (ms)\n" + b"800\n830\n" * 200
needs_links = pytest.mark.skipif(sys.platform == "win32", reason="Windows lets few accounts make links")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.txt").write_bytes(INTERVALS)
    return tmp_path / "in"


@pytest.fixture
def opened(folder):
    visit = Visit(Recipe({}, {}, show_patient=False))
    with naming_flags():
        yield lambda: (visit.open(folder, folder.with_name("out")), visit.sessions[-1])
    for session in visit.sessions:
        session.close()


def change(page, **request):
    page.actions["/change"](json.dumps(request))


def receive(folder, name, content=b"new"):
    return uploads.receive(folder, name, len(content), [content])


def everything_in(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    "name", ["a.txt", "../b.txt", "/b.txt", "c/../../b.txt", "", "c/" * 9 + "b", "b" * 201]
)
def test_an_upload_replaces_nothing_and_stays_in_its_folder(folder, name):
    before = everything_in(folder.parent)
    with pytest.raises(InputError):
        receive(folder, name)
    assert everything_in(folder.parent) == before


def test_an_upload_gets_a_name_that_every_system_allows_and_may_be_repeated(folder):
    assert receive(folder, r"C:\x/aux.txt") == receive(folder, r"C:\x/aux.txt") == "C__x/_aux.txt"
    assert (folder / "C__x" / "_aux.txt").read_bytes() == b"new"


def test_too_large_an_upload_is_refused_unread_and_a_broken_one_leaves_nothing(folder, monkeypatch):
    def broken():
        yield b"half"
        raise ConnectionError

    with pytest.raises(ConnectionError):
        uploads.receive(folder, "b.txt", 8, broken())
    with pytest.raises(InputError, match="larger than 4 GB"):
        uploads.receive(folder, "b.txt", 2**32 + 1, broken())
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2**20))
    with pytest.raises(InputError, match="too little room"):
        uploads.receive(folder, "b.txt", 8, broken())
    assert [path.name for path in folder.iterdir()] == ["a.txt"]


@needs_links
def test_nothing_outside_the_opened_folder_is_read_served_or_written(folder, opened):
    (private := folder.with_name("private")).mkdir()
    (private / "b.txt").write_bytes(INTERVALS)
    (folder / "link.txt").symlink_to(private / "b.txt")
    (folder / "door").symlink_to(private)
    (private / "c.dat").write_bytes(bytes(5000))
    (folder / "c.hea").write_text("c 1 250 2500\nc.dat 16 200 16 0 0 0 0 II\n")
    (folder / "c.dat").symlink_to(private / "c.dat")
    with pytest.raises(InputError, match="outside"):
        receive(folder, "door/c.txt")

    page, session = opened()
    session.settle()
    rows = {row["label"]: row for row in page.queries["/state"]({})["rows"]}
    assert list(rows) == ["a", "c", "link"]
    for label in ("c", "link"):
        assert "outside" in rows[label]["error"]
        with pytest.raises(InputError, match="outside"):
            page.below(rows[label]["id"])
    assert page.queries["/recording"]({"id": rows["link"]["id"]})["preview"] == ""
    with pytest.raises(InputError, match="outside"):
        change(page, of="study", segment_table=rows["link"]["id"])
    with pytest.raises(InputError, match="takes a Calibration"):
        change(page, of="study", settings={"exercise.calibration": str(private / "b.txt")})

    assert page.uploads == {}
    assert page.files("/results/a/report.html") and page.files("/results/features.csv")
    (session.out / "mine.csv").write_text("private")
    (session.out / "a" / "report.html").unlink()
    (session.out / "a" / "report.html").symlink_to(private / "b.txt")
    for name in ("../private/b.txt", r"..\private\b.txt", private / "b.txt", "mine.csv", "a/report.html"):
        assert page.files(f"/results/{name}") is None


def test_a_full_disclosure_is_written_on_request_served_and_renewed(folder, opened):
    table = np.c_[np.arange(40 * 250) / 250, draw_ecg(steady_times(66, 40), 250, 40)]
    np.savetxt(folder / "b.csv", table, fmt="%.3f", delimiter=",", header="time (s),ECG (mV)", comments="")
    page, session = opened()
    assert page.files("/results/b/full-disclosure.html") is None
    [row] = (row for row in page.queries["/state"]({})["rows"] if row["label"] == "b")
    page.below(row["id"]).actions["/report"]("full")
    assert 'href="full-disclosure.html"' in page.files("/results/b/report.html").read_text(encoding="utf-8")
    session.close()

    page, session = opened()
    change(page, of="study", settings={"rhythm.detrend": "true"})
    assert page.files("/results/b/full-disclosure.html")
    (session.out / "b" / "mine.html").write_text("private")
    assert page.files("/results/b/mine.html") is None


def test_a_refused_change_saves_nothing_and_two_programs_lose_none_of_each_others(opened):
    (first, session), rest = opened(), {"name": "rest", "start": "0", "stop": "2min"}
    session.settle()
    second, _ = opened()
    change(first, of="segment", segment=rest)
    change(second, of="study", settings={"rhythm.detrend": "true"})
    saved = (session.out / "study.json").read_text()
    for request, cause in [
        ({"of": "segment", "segment": rest}, "already a segment"),
        ({"of": "segment", "was": "task"}, "another tab"),
        ({"of": "segment", "was": "rest", "segment": rest | {"stop": "soon"}}, "not 'soon'"),
        ({"of": "study", "settings": {"rhythm.tolerance": "7"}}, "from 0.05 to 0.5"),
        ({"of": "study", "reading": {"path": "b.txt"}}, "no option"),
        ({"of": "recordings", "ids": ["../a.txt"], "left_out": True}, "no longer"),
    ]:
        with pytest.raises(InputError, match=cause):
            change(second, **request)
    assert (session.out / "study.json").read_text() == saved
    assert json.loads(saved)["choices"] == {"settings": {"rhythm.detrend": "true"}, "segments": [rest]}


def test_the_mark_lapses_when_the_recording_changes(folder, opened):
    page, session = opened()

    def row():
        session.refresh()
        session.settle()
        return page.queries["/state"]({})["rows"][0]

    change(page, of="recordings", ids=[row()["id"]], reviewed=row()["sha256"])
    assert row()["isReviewed"]
    (folder / "a.txt").write_bytes(INTERVALS + b"810\n")
    assert not row()["isReviewed"]


def test_the_tables_of_a_cohort_of_version_1_are_kept_since_it_recorded_no_segments(folder, opened):
    (out := folder.with_name("out")).mkdir()
    released = {"format": "cardiorec-cohort", "format_version": 1, "files": ["segments.csv"]}
    released["recordings"] = [{"recording": "a", "folder": "a", "error": None}]
    (out / "cohort.json").write_text(json.dumps(released))
    (out / "segments.csv").write_text("recording,segment\na,rest\n")
    _, session = opened()
    session.settle()
    assert (out / "segments-earlier-1.csv").read_text() == "recording,segment\na,rest\n"
    assert any("segments-earlier-1.csv" in note for note in session.progress().notes)
    assert (out / "features.csv").exists()


def test_the_launcher_needs_no_streams_ends_when_forgotten_and_tells_a_failure(folder, monkeypatch):
    shown = []
    monkeypatch.setattr(studies, "open_in_browser", shown.append)
    monkeypatch.setattr(studies.webbrowser, "open", shown.append)
    monkeypatch.setattr(studies, "prepare_process", lambda: None)
    monkeypatch.setattr(studies, "_FORGOTTEN_S", 0.25)
    monkeypatch.setattr(studies.tempfile, "tempdir", str(folder.parent))
    for name, value in {"stdout": None, "stderr": None, "argv": ["cardiorec-app", str(folder)]}.items():
        monkeypatch.setattr(sys, name, value)
    studies.launch()
    assert len(shown) == 1 and (folder.with_name("in-report") / "features.csv").exists()

    (folder.with_name("in-report") / "study.json").write_text("{")
    with pytest.raises(SystemExit):
        studies.launch()
    assert "mend it" in (folder.parent / Path(shown[1]).name).read_text()
    sys.stdout.close()
    sys.stderr.close()


def test_a_zip_of_several_recordings_is_unpacked_and_replaces_nothing(tmp_path):
    def zipped(*names, content=INTERVALS):
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for name in names:
                archive.writestr(name, content)
        return packed.getvalue()

    assert receive(tmp_path, "all.zip", zipped("t/a.txt", "t/b.txt", "t/.DS_Store")) == "its 2 files"
    assert receive(tmp_path, "more.zip", zipped("a.txt", "c.txt")) == "its 2 files"
    assert receive(tmp_path, "one.zip", zipped("d.txt")) == "one.zip"
    with pytest.raises(InputError, match=r"c\.txt: the study already has"):
        receive(tmp_path, "more.zip", zipped("c.txt", "e.txt", content=INTERVALS + b"800\n"))
    names = sorted(path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*"))
    assert names == ["a.txt", "b.txt", "more/a.txt", "more/c.txt", "one.zip"]

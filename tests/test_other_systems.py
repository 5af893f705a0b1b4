"""What differs on Windows and macOS, imitated from their documented behaviour. None of it runs there."""

import codecs
import errno
import io
import mimetypes
import os
import shutil
import socket
import subprocess
import sys
import threading
import zipfile
from pathlib import Path, PurePath
from types import SimpleNamespace
from urllib.request import urlopen

import pytest
import serial

from cardiorec import cli
from cardiorec.browser.server import Page, PageServer
from cardiorec.browser.study.uploads import receive
from cardiorec.cohort.members import GroupTable
from cardiorec.core import errors, files
from cardiorec.core.text import name_for_windows
from cardiorec.device import install, link
from cardiorec.formats import archives
from cardiorec.formats.reading import Limits
from cardiorec.report.folder import replace_outputs


@pytest.fixture
def on_windows(monkeypatch):
    """Only our own modules are told so: the standard library would look for Windows itself."""
    for module in (files, errors, archives, cli, link):
        monkeypatch.setattr(module, "sys", SimpleNamespace(**vars(sys) | {"platform": "win32"}))


@pytest.fixture
def held(on_windows, monkeypatch):
    """For each file that another program has open, how many more times Windows will refuse to touch it."""
    refusals = {}

    def guarded(change):
        def attempt(*paths, **options):
            for path in paths:
                if refusals.get(Path(path)):
                    refusals[Path(path)] -= 1
                    error = PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
                    error.winerror = 32
                    raise error
            return change(*paths, **options)

        return attempt

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    monkeypatch.setattr(files, "_RETRY_S", 0)
    return refusals


def test_a_save_outwaits_a_virus_scanner(held, tmp_path):
    (target := tmp_path / "study.json").write_text("old")
    held[target] = 5
    with files.atomic_path(target) as scratch:
        scratch.write_text("new")
    assert target.read_text() == "new" and list(tmp_path.iterdir()) == [target]


def test_a_table_that_is_open_in_excel_is_named_and_the_earlier_results_stay_whole(held, tmp_path):
    def write(text):
        writers = dict.fromkeys(["report.html", "beats.csv"], lambda path: path.write_text(text))
        replace_outputs(tmp_path / "results.json", {"format": "ours"}, writers, [], lambda _: [])

    write("first")
    before = {path: path.read_text() for path in tmp_path.iterdir()}
    held[tmp_path / "beats.csv"] = 1000
    with pytest.raises(PermissionError) as refused:
        write("second")
    assert "beats.csv: it is open in another program" in errors.describe_error(refused.value)
    assert {path: path.read_text() for path in tmp_path.iterdir()} == before
    held.clear()
    write("second")
    assert (tmp_path / "beats.csv").read_text() == "second"


def test_the_lock_on_windows_keeps_a_second_writer_waiting(on_windows, monkeypatch, tmp_path):
    fcntl, was_refused, order = pytest.importorskip("fcntl"), threading.Event(), []

    def locking(descriptor, mode, _count):
        try:
            fcntl.flock(descriptor, mode)
        except BlockingIOError:
            was_refused.set()
            raise PermissionError(errno.EACCES, "Permission denied") from None

    def second():
        with files.locked(tmp_path):
            order.append("second")

    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK=fcntl.LOCK_EX | fcntl.LOCK_NB, LK_UNLCK=fcntl.LOCK_UN)
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    with files.locked(tmp_path):
        (other := threading.Thread(target=second)).start()
        assert was_refused.wait(60)
        order.append("first")
    other.join()
    assert order == ["first", "second"]


@pytest.mark.parametrize(
    ("name", "allowed"),
    [
        ("con.csv", "_con.csv"),
        ("AUX .txt", "_AUX .txt"),
        ("com¹", "_com¹"),
        ("10:30?.txt", "10_30_.txt"),
        (".. ", ".._"),
        ("control.csv", "control.csv"),
    ],
)
def test_names_that_windows_reserves_are_changed(on_windows, tmp_path, name, allowed):
    assert name_for_windows(name) == allowed
    with zipfile.ZipFile(tmp_path / "study.zip", "w") as archive:
        archive.writestr(name, "800\n")
    unpacked = archives.unpack(tmp_path / "study.zip", Limits())
    assert [path.name for path in unpacked.folder.iterdir()] == [allowed]


def test_unpacked_files_that_were_still_mapped_go_when_the_program_ends(monkeypatch):
    at_exit, unpacked = [], archives.Unpacked(Limits())
    with monkeypatch.context() as mapped:
        mapped.setattr(archives.atexit, "register", lambda _, folder, **__: at_exit.append(folder))
        mapped.setattr(shutil, "rmtree", lambda *_, **__: None)
        unpacked.remove()
    unpacked.folder.rmdir()
    assert at_exit == [unpacked.folder]


@pytest.mark.parametrize(("length", "is_told"), [(100, False), (260, True)])
def test_a_path_that_is_too_long_for_windows_is_called_so(on_windows, length, is_told):
    error = FileNotFoundError(errno.ENOENT, "No such file or directory", "x" * length)
    assert ("too long for Windows" in errors.describe_error(error)) == is_told


def test_redirected_output_on_windows_is_utf_8(on_windows, monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    cli.sys.stdout, cli.sys.stderr = io.TextIOWrapper(io.BytesIO(), "cp1252"), None
    cli.prepare_process()
    print("α1 ≥ Иванов", end="", file=cli.sys.stdout, flush=True)
    assert cli.sys.stdout.buffer.getvalue().decode() == "α1 ≥ Иванов"


def test_a_name_that_the_consoles_code_page_lacks_stops_nothing(tmp_path):
    (tmp_path / "Иванов.txt").write_text("RR (ms)\n" + "800\n820\n810\n" * 100)
    command = [sys.executable, "-m", "cardiorec", "analyze", "Иванов.txt"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True)
    assert b"Report: \\u0418" in done.stdout


@pytest.mark.parametrize(
    ("cause", "told"),
    [
        (PermissionError(13, "Zugriff verweigert"), "another program is using it"),
        (FileNotFoundError(2, "Das System kann die Datei nicht finden"), "there is no such port"),
    ],
)
def test_a_com_port_that_does_not_open_has_its_cause_named(monkeypatch, cause, told):
    def refuse(port, *_, **__):
        raise serial.SerialException(f"could not open port {port!r}: {cause!r}")  # as in serialwin32.py

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(errors.DeviceError, match=f"'COM12': {told}"):
        link.Link("COM12", 1)


def test_the_server_needs_neither_the_registry_nor_the_computers_name(monkeypatch, tmp_path):
    mimetypes.init()
    monkeypatch.setitem(mimetypes.types_map, ".js", "text/plain")
    monkeypatch.delattr(socket, "getfqdn")
    (script := tmp_path / "plotly.js").write_text("1")
    with PageServer(Page(str, files=lambda _: script), 0) as server, urlopen(f"{server.url}a.js") as reply:
        assert "javascript" in reply.headers["Content-Type"]


def test_a_macs_decomposed_file_name_finds_its_group(tmp_path):
    (tmp_path / "groups.csv").write_text(
        "recording,group\nRen\u00e9,trained\nAnn,control\n", encoding="utf-8"
    )
    assert GroupTable.inside(tmp_path).row_of(PurePath("Rene\u0301.txt")) == ("trained", "")


def zipped(*names):
    """The names are bytes, and are not marked as UTF-8."""
    stand_ins = [chr(ord("A") + number) * len(name) for number, name in enumerate(names)]
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for stand_in in stand_ins:
            archive.writestr(stand_in, "800\n" * 100)
    content = packed.getvalue()
    for stand_in, name in zip(stand_ins, names, strict=True):
        content = content.replace(stand_in.encode(), name)
    return content


@pytest.mark.parametrize(
    ("name", "encoding", "local"),
    [("Rene\u0301.txt", "utf-8", None), ("Иванов.txt", "cp866", "cp866"), ("Zoë.txt", "cp437", None)],
)
def test_a_zip_from_finder_or_explorer_keeps_its_names(request, tmp_path, name, encoding, local):
    def search(wanted):
        return codecs.lookup(local) if local and wanted == "oem" else None

    codecs.register(search)
    request.addfinalizer(lambda: codecs.unregister(search))
    (tmp_path / "study.zip").write_bytes(zipped(name.encode(encoding)))
    unpacked = archives.unpack(tmp_path / "study.zip", Limits())
    assert [path.name for path in unpacked.folder.iterdir()] == [name]


def test_a_zip_with_two_names_that_the_disk_takes_for_one_is_refused(monkeypatch, tmp_path):
    (tmp_path / "study.zip").write_bytes(zipped(b"ann.txt", b"Ann.txt"))
    opener = Path.open
    monkeypatch.setattr(Path, "open", lambda path, mode: opener(path.with_name(path.name.lower()), mode))
    with pytest.raises(errors.InputError, match="two files of one name"):
        archives.unpack(tmp_path / "study.zip", Limits())


def test_a_zip_is_still_the_whole_study_after_finder_has_looked_in(tmp_path):
    (tmp_path / ".DS_Store").touch()
    content = zipped(b"ann.txt", b"bob.txt")
    receive(tmp_path, "all.zip", len(content), [content])
    assert (tmp_path / "ann.txt").exists()


def test_the_table_of_groups_is_found_whatever_its_capitals(tmp_path):
    (table := tmp_path / "Groups.CSV").write_text("recording,group\nAnn,control\nBob,trained\n")
    assert GroupTable.inside(tmp_path).path == table


def test_installing_firmware_on_windows_for_arm_names_the_missing_compiler(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpy_cross", None)
    with pytest.raises(errors.DeviceError, match="mpy-cross, which is not installed"):
        install._compiled("/firmware/a.py", b"")

import os
import signal
import subprocess
import sys
import time
import tty
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from serial.tools import list_ports

from cardiorec.cli.app import app
from cardiorec.cli.option import parse_duration_s
from cardiorec.core.errors import DeviceError, InputError
from cardiorec.device.device import Device
from cardiorec.device.link import find_port
from cardiorec.device.simulator import Simulator
from cardiorec.device.subject import generate_subject
from cardiorec.formats.crec.read import read_log
from recorder_scripts import CARD_BYTES, run_script, start, stop


@pytest.fixture(autouse=True)
def no_other_recorder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("CARDIOREC_PORT", raising=False)
    monkeypatch.setattr(list_ports, "comports", list)
    monkeypatch.chdir(tmp_path)


@contextmanager
def running(*arguments):
    command = [sys.executable, "-m", "cardiorec", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def run(*arguments, typed=None):
    return CliRunner().invoke(app, arguments, input=typed, catch_exceptions=False).output


def test_a_new_user_records_downloads_and_erases(tmp_path):
    with running("simulate", "--flat-out", "--no-card", "--duration", "30s") as simulate:
        port = simulate.stdout.readline().strip()
        assert port in run("device", "info")
        assert "250 Hz" in run("device", "configure", "--rate", "250", "--signals", "ECG, pulse")
        assert "lasts minutes" in run("device", "start")
        with Device() as device:
            device.wait()
        assert "0:00:30" in run("device", "list")
        assert "not yet downloaded: flash-00001" in run("device", "erase", "--yes")
        assert "Heart rate" in run("device", "download", "--out", "logs", "--analyze")
        assert "nothing new" in run("device", "download")
        run("device", "erase", typed="n\n")
        assert "downloaded" in run("device", "list")
        assert "Erased flash-00001" in run("device", "erase", typed="y\n")
        assert "no recordings" in run("device", "list")
    (log,) = (tmp_path / "logs").glob("*.crec")
    recording = read_log(log)
    assert recording.simulated and [channel.rate_hz for channel in recording.channels] == [250, 250]
    assert abs(recording.start_time.timestamp() - time.time()) < 300


def test_ctrl_c_leaves_a_whole_file(tmp_path):
    log = tmp_path / "bench.crec"
    with running("simulate", "--duration", "60s") as simulate:
        with running("record", "bench", "--port", simulate.stdout.readline().strip()) as record:
            while record.poll() is None and (not log.exists() or log.stat().st_size < 3000):
                time.sleep(0.1)
            record.send_signal(signal.SIGINT)
            assert record.wait() == 0
        assert "Nothing was being recorded" in run("device", "stop")
    recording = read_log(log)
    assert recording.duration_s >= 1 and (recording.gaps, recording.warnings) == ([], [])


def test_a_killed_simulator_is_not_found():
    with running("simulate", "--duration", "5s") as simulate:
        assert simulate.stdout.readline().strip() == find_port()
        simulate.kill()
    with pytest.raises(DeviceError, match="no recorder was found"):
        run("device", "info")


def test_only_a_lone_pico_is_chosen(monkeypatch):
    ports = [SimpleNamespace(device="modem", vid=1, pid=5), SimpleNamespace(device="A", vid=0x2E8A, pid=5)]
    monkeypatch.setattr(list_ports, "comports", lambda: ports)
    assert find_port() == "A"
    ports.append(SimpleNamespace(device="B", vid=0x2E8A, pid=5))
    with pytest.raises(DeviceError, match=r"several recorders \(A, B\)"):
        find_port()


def test_a_missing_or_silent_port_is_explained(tmp_path):
    with pytest.raises(DeviceError, match="no such port"):
        Device(str(tmp_path / "absent"))
    far, near = os.openpty()
    tty.setraw(near)
    with pytest.raises(DeviceError, match="no recorder answers"):
        Device(os.ttyname(near), timeout_s=0.2)
    os.close(far)
    os.close(near)


def test_durations_are_read_as_people_write_them():
    assert [parse_duration_s(text) for text in ("90", "90 s", "1,5min", "24H", None)] == [
        90,
        90,
        90,
        86_400,
        0,
    ]
    for text in ("0", "-5", "soon", "1e9", "91d", ""):
        with pytest.raises(InputError, match="--duration"):
            parse_duration_s(text)


def test_a_senseless_timeout_is_refused(monkeypatch):
    monkeypatch.setenv("CARDIOREC_TIMEOUT_S", "-1")
    with pytest.raises(InputError, match=r"CARDIOREC_TIMEOUT_S .* not '-1'"):
        run("device", "info")


def test_a_recording_that_filled_the_flash_says_so_in_the_list_and_the_download():
    with running("simulate", "--flat-out", "--no-card", "--duration", "20min") as simulate:
        simulate.stdout.readline()
        run("device", "configure", "--rate", "1000")
        run("device", "start")
        with Device() as device:
            device.wait()
        assert "storage full" in run("device", "list")
        assert "full" in run("device", "download").split("Note:")[1]
        run("device", "erase", "--yes")
        assert "Fault" not in run("device", "info")


def test_the_parts_of_an_interrupted_day_get_one_report(tmp_path):
    script = [start(), ("wait", 15), ("crash", 0.5), ("wait", 15), stop()]
    parts = run_script(tmp_path / "worn", *script, card_bytes=CARD_BYTES)
    with Simulator(generate_subject(duration_s=5).recording) as simulator:
        (folder := simulator.card_folder / "recordings").mkdir()
        for name in parts.names:
            (folder / f"{name.removeprefix('card-')}.crec").write_bytes(parts.bytes_of(name))
        output = run("device", "download", "--port", simulator.port, "--analyze")
    assert (output.count("verified"), output.count("Report:")) == (2, 1)
    assert "the firmware crashed" in output


def test_a_download_tells_of_the_edited_table_that_its_report_moved_aside(tmp_path):
    with Simulator(generate_subject(duration_s=20).recording, flat_out=True) as simulator:
        with Device(simulator.port) as device:
            name = device.start()
            device.wait()
        run("device", "download", "--port", simulator.port, "--analyze")
        (table := next(tmp_path.rglob("*.csv"))).write_text("my own notes")
        os.utime(table, (time.time() + 60,) * 2)  # an edit is told by its time
        output = run("device", "download", "--port", simulator.port, "--analyze", name)
    (kept,) = (one for one in table.parent.glob("*.csv") if one.read_bytes() == b"my own notes")
    assert kept.name in output


def test_info_tells_of_an_unusable_card_the_battery_and_a_crash(monkeypatch):
    crash = {"text": "Traceback\nZeroDivisionError: a bug\n", "unix_s": None}
    troubles = {"card_problem": "it has exFAT", "battery_mv": 3050, "crash": crash}
    monkeypatch.setattr(Device, "info", lambda device: device.link.request("info") | troubles)
    with Simulator(generate_subject(duration_s=5).recording, card=False) as simulator:
        output = run("device", "info", "--port", simulator.port)
        with pytest.raises(DeviceError, match=r"these checks failed: .*Card"):
            run("device", "test", "--port", simulator.port, "--duration", "1s")
    for text in ("unusable: it has exFAT; waveforms go to flash", "3.05 V", "\nZeroDivisionError: a bug\n"):
        assert text in output

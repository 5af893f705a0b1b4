"""The whole path in one go: signal, firmware, serial port, download, analysis, report."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import typer

from cardiorec._spec import frames
from cardiorec.analysis import run_analyses
from cardiorec.cli.progress import progress_bar
from cardiorec.cli.summary import print_summary
from cardiorec.core.errors import DeviceError
from cardiorec.device.device import Device
from cardiorec.device.download import download
from cardiorec.device.pressure_day import generate_pressure_day
from cardiorec.device.simulator import Simulator
from cardiorec.device.subject import generate_subject
from cardiorec.formats.read import read
from cardiorec.recording import Recording
from cardiorec.report.folder import check_is_folder
from cardiorec.report.outputs import REPORT_FILE, write_report

_LOG_FILE = f"recording{frames.LOG_SUFFIX}"
_EXERCISE_FOLDER, _PRESSURE_FOLDER = "exercise", "pressure"


def demonstrate_replay(path: Path, out: Path) -> None:
    check_is_folder(out)
    _record_and_report(read(path), out, {})


def demonstrate_generated(out: Path) -> None:
    check_is_folder(out)
    back = {"At rest": f"../{REPORT_FILE}"}
    ramp = generate_subject("ramp")
    typer.echo(f"A generated bicycle ramp, with its threshold at {ramp.threshold_s} s")
    _record_and_report(ramp.recording, out / _EXERCISE_FOLDER, back)

    typer.echo("\nA generated day of blood pressure")
    day = Recording(name="generated day", simulated=True, pressure=[generate_pressure_day(seed=0)])
    report = run_analyses(day).report
    write_report(report, out / _PRESSURE_FOLDER, links=back)
    print_summary(report, out / _PRESSURE_FOLDER)

    typer.echo("\nA generated person at rest")
    others = {
        "Exercise test": f"{_EXERCISE_FOLDER}/{REPORT_FILE}",
        "Blood pressure": f"{_PRESSURE_FOLDER}/{REPORT_FILE}",
    }
    _record_and_report(generate_subject("rest").recording, out, others)


def _record_and_report(signal: Recording, out: Path, links: Mapping[str, str]) -> None:
    with tempfile.TemporaryDirectory(prefix="cardiorec-") as scratch:
        log = Path(scratch) / _LOG_FILE
        _record(signal, log)
        recording = replace(read(log), name=signal.name, files=signal.files)
        report = run_analyses(recording).report
        write_report(report, out, links=links, attachments=[log])
    print_summary(report, out)


def _record(signal: Recording, log: Path) -> None:
    with Simulator(signal, flat_out=True) as simulator, Device(simulator.port) as device:
        name = device.start()
        with progress_bar("Recording") as show:
            ended = device.wait(lambda done_s: show(done_s, simulator.duration_s))
        if ended is None:
            raise DeviceError("the simulated recorder lost its recording")
        with progress_bar("Downloading") as show:
            download(device, name, log, show)
    typer.echo(
        f"Recorded {ended.duration_s:g} s, lost {ended.lost} samples, downloaded {log.stat().st_size:,} bytes"
    )

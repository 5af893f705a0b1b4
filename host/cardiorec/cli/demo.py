"""The command `demo`: signal, firmware, serial port, download, analysis and report in one go."""

import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cardiorec.cli.option import PATH, option
from cardiorec.cli.terminal import print_summary, progress_bar
from cardiorec.core.errors import DeviceError

if TYPE_CHECKING:
    from cardiorec.recording import Recording


_EXERCISE_FOLDER = "exercise"
_PRESSURE_FOLDER = "pressure"


@click.command()
@option("--out", "DIR", "Where the reports go.", type=PATH, default=Path("cardiorec-demo"), show_default=True)
@option("--replay", "FILE", "Play this recording instead of a generated person.", type=PATH)
def demo(out: Path, replay: Path | None) -> None:
    """Record on a simulated recorder, download, and write a report. Needs no hardware.

    The real firmware runs in MicroPython. Without --replay it records a generated person at rest and on a
    bicycle ramp, and a generated day of blood pressure is screened as well. On Windows, or without the extra
    `sim`, there is no MicroPython, and the generated signals are analysed as they are.

    \b
    Examples:
      cardiorec demo
      cardiorec demo --replay bidmc01.hea --out replayed
    """
    from cardiorec.formats.files import read
    from cardiorec.report.folder import check_is_folder

    check_is_folder(out)
    if replay:
        _record_and_report(read(replay), out, {})
    else:
        _demonstrate_generated(out)


def _demonstrate_generated(out: Path) -> None:
    from cardiorec.analysis import run_analyses
    from cardiorec.device.simulator import why_no_simulator
    from cardiorec.device.subject import generate_pressure_day, generate_subject
    from cardiorec.recording import Recording
    from cardiorec.report.outputs import REPORT_FILE, write_report

    obstacle = why_no_simulator()
    show = _report_unrecorded if obstacle else _record_and_report
    back = {"At rest": f"../{REPORT_FILE}"}
    ramp = generate_subject("ramp")
    click.echo(f"A generated bicycle ramp, with its threshold at {ramp.threshold_s} s")
    show(ramp.recording, out / _EXERCISE_FOLDER, back)

    click.echo("\nA generated day of blood pressure")
    day = Recording(name="generated day", simulated=True, pressure=[generate_pressure_day(seed=0)])
    report = run_analyses(day).report
    kept = write_report(report, out / _PRESSURE_FOLDER, links=back)
    print_summary(report, out / _PRESSURE_FOLDER, kept)

    click.echo("\nA generated person at rest")
    others = {
        "Exercise test": f"{_EXERCISE_FOLDER}/{REPORT_FILE}",
        "Blood pressure": f"{_PRESSURE_FOLDER}/{REPORT_FILE}",
    }
    show(generate_subject("rest").recording, out, others)
    if obstacle:
        click.echo(
            f"\nThe firmware did not run: {obstacle}. The generated signals were analysed as they are."
        )


def _report_unrecorded(signal: "Recording", out: Path, links: Mapping[str, str]) -> None:
    """The signal goes beside the report as EDF, so that there is a file to try the other commands on."""
    from cardiorec.analysis import run_analyses
    from cardiorec.formats.files import write
    from cardiorec.report.outputs import write_report

    with tempfile.TemporaryDirectory(prefix="cardiorec-") as scratch:
        write(signal, copy := Path(scratch, "recording.edf"))
        report = run_analyses(signal).report
        kept = write_report(report, out, links=links, attachments=[copy])
    print_summary(report, out, kept)


def _record_and_report(signal: "Recording", out: Path, links: Mapping[str, str]) -> None:
    from cardiorec._spec import frames
    from cardiorec.analysis import run_analyses
    from cardiorec.formats.files import read
    from cardiorec.report.outputs import write_report

    with tempfile.TemporaryDirectory(prefix="cardiorec-") as scratch:
        log = Path(scratch) / f"recording{frames.LOG_SUFFIX}"
        _record(signal, log)
        recording = replace(read(log), name=signal.name, files=signal.files)
        report = run_analyses(recording).report
        kept = write_report(report, out, links=links, attachments=[log])
    print_summary(report, out, kept)


def _record(signal: "Recording", log: Path) -> None:
    from cardiorec.device.device import Device
    from cardiorec.device.download import download
    from cardiorec.device.simulator import Simulator

    with Simulator(signal, flat_out=True) as simulator, Device(simulator.port) as device:
        name = device.start()
        with progress_bar("Recording") as show:
            ended = device.wait(lambda done_s: show(done_s, simulator.duration_s))
        if ended is None:
            raise DeviceError("the simulated recorder lost its recording")
        with progress_bar("Downloading") as show:
            download(device, name, log, show)
    click.echo(
        f"Recorded {ended.duration_s:g} s, lost {ended.lost} samples, downloaded {log.stat().st_size:,} bytes"
    )

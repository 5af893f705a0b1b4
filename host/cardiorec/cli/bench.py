"""The commands for work at a bench: `record`, `monitor` and `simulate`."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from cardiorec.cli.option import (
    PATH,
    argument,
    browser_option,
    duration_option,
    http_port_option,
    option,
    parse_duration_s,
    port_option,
)
from cardiorec.cli.read_options import ReadKeywords, with_read_flags
from cardiorec.cli.terminal import open_in_browser, say
from cardiorec.core.errors import DeviceError, InputError

if TYPE_CHECKING:
    from cardiorec.device.record import RecordState

_REAL_TIME_S = 86_400

ecg_sensor_option = option("--ecg-sensor", "NAME", "analogue, or ads1292r, which gives respiration too.")
pulse_sensor_option = option("--pulse-sensor", "NAME", "analogue or max30102.")


def sensor_settings(ecg_sensor: str | None, pulse_sensor: str | None) -> dict[str, str]:
    """Return the recorder's settings for the sensors that were given, in the recorder's spelling."""
    given = {"ecg_sensor": ecg_sensor, "pulse_sensor": pulse_sensor}
    return {
        name: {"analog": "analogue"}.get(text.lower(), text.lower())
        for name, text in given.items()
        if text is not None
    }


@click.command()
@argument("path", "[FILE]", "Default: named for the time.", type=PATH, required=False)
@port_option
@duration_option
@click.option("--log", is_flag=True, help="Have the recorder store its own copy too.")
def record(path: Path | None, port: str | None, duration: str | None, log: bool) -> None:
    """Record over USB into a file, until Ctrl-C.

    If the cable is pulled, it waits a minute for the recorder. The file is valid whatever happens.

    \b
    Examples:
      cardiorec record
      cardiorec record rest.crec --duration 5min
    """
    from rich.console import Console
    from rich.text import Text

    from cardiorec._spec import frames
    from cardiorec.device.device import Device
    from cardiorec.device.record import record_to_file

    duration_s = parse_duration_s(duration)
    path = path or Path(f"{datetime.now():%Y-%m-%d_%H%M%S}")
    if not path.suffix and not path.is_dir():
        path = path.with_suffix(frames.LOG_SUFFIX)
    if path.suffix.lower() != frames.LOG_SUFFIX:
        raise InputError(
            f"record writes a {frames.LOG_SUFFIX} file, not {str(path)!r}; `convert` makes others"
        )
    with Device(port) as device, _stop_request() as asked, Console(stderr=True).status("Starting") as status:
        if log and device.info()["settings"]["mode"] == frames.TREND:
            say("The recorder is in trend mode, so with --log neither copy holds waveforms.")
        state = record_to_file(
            device,
            path,
            duration_s=duration_s,
            log=log,
            should_stop=asked.is_set,
            progress=lambda state: status.update(Text(_progress_text(state))),
        )
    say(f"{path}: {_state_text(state)}" + (f"; the recorder has its own copy, {state.name}" if log else ""))
    if state.reason in (
        frames.CONNECTION_LOST,
        frames.STORAGE_FULL,
        frames.STORAGE_FAILED,
        frames.INTERRUPTED,
        frames.CRASHED,
    ):
        text = f"the recording ended early ({state.reason}); {path} holds all that arrived"
        if log and state.reason == frames.CONNECTION_LOST:
            text += ". If the recorder kept its power, its copy goes on until `cardiorec device stop`"
        raise DeviceError(text)


def _state_text(state: "RecordState") -> str:
    from cardiorec._spec import frames
    from cardiorec.report.clock import stopwatch

    whole = "no gap up to there" if state.reason == frames.CONNECTION_LOST else "nothing lost"
    return f"{stopwatch(state.duration_s)}, " + (f"{state.lost_s:g} s lost" if state.lost_s else whole)


def _progress_text(state: "RecordState") -> str:
    doing = "Recording" if state.is_connected else "Waiting for the recorder to be plugged in again"
    return f"{doing}: {_state_text(state)}. Ctrl-C ends it."


@contextmanager
def _stop_request() -> Iterator[threading.Event]:
    """Turn Ctrl-C or a closed terminal into a flag, so that it cannot land in the middle of a frame."""
    asked = threading.Event()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform == "win32":
        numbers.append(signal.SIGBREAK)
    elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # under nohup, it is meant to be ignored
        numbers.append(signal.SIGHUP)
    before = {number: signal.signal(number, lambda *_: asked.set()) for number in numbers}
    try:
        yield asked
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@click.command()
@option("--replay", "FILE", "Play this recording as the signal.", type=PATH)
@click.option("--ramp", is_flag=True, help="Generate an exercise test, not rest.")
@click.option(
    "--rhythm",
    type=click.Choice(
        ["sinus", "irregular", "supraventricular", "bigeminy", "trigeminy", "ventricular", "pause", "all"]
    ),
    default="sinus",
    show_default=True,
    help="Add episodes of this kind to the generated signal.",
)
@duration_option
@click.option("--flat-out", is_flag=True, help="Run as fast as possible.")
@click.option("--no-card", is_flag=True, help="Have only the Pico's flash.")
@ecg_sensor_option
@pulse_sensor_option
@with_read_flags
def simulate(
    *,
    replay: Path | None,
    ramp: bool,
    rhythm: Any,
    duration: str | None,
    flat_out: bool,
    no_card: bool,
    ecg_sensor: str | None,
    pulse_sensor: str | None,
    read_options: ReadKeywords,
) -> None:
    """Run a virtual recorder, and print its port.

    It runs the real firmware, and the other commands find it by themselves. Each recording plays the signal
    from its start and ends with it. What it stores is gone when it ends.

    \b
    Examples:
      cardiorec simulate
      cardiorec simulate --replay night.edf --flat-out
      cardiorec simulate --ecg-sensor ads1292r --pulse-sensor max30102
    """
    from cardiorec.device.link import announced
    from cardiorec.device.simulator import Simulator
    from cardiorec.device.subject import generate_subject
    from cardiorec.formats.files import read

    duration_s = parse_duration_s(duration) or None
    if replay and ramp:
        raise InputError("--replay and --ramp are two different signals: give one")
    if replay and rhythm != "sinus":
        raise InputError("--rhythm is for the generated signal, not for --replay")
    if not replay and read_options:
        raise InputError("that option is for reading a --replay file; `device configure` sets the recorder")
    if replay:
        played = read(replay, **read_options)
    else:
        length_s = duration_s or (None if ramp or flat_out else _REAL_TIME_S)
        played = generate_subject("ramp" if ramp else "rest", duration_s=length_s, rhythm=rhythm).recording
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sensors = sensor_settings(ecg_sensor, pulse_sensor)
    simulator = Simulator(played, duration_s=duration_s, flat_out=flat_out, card=not no_card, **sensors)
    with suppress(KeyboardInterrupt), simulator, announced(simulator.port):
        click.echo(simulator.port)
        click.echo("In another terminal, try `cardiorec device info`. Ctrl-C ends this.", err=True)
        simulator.wait()


@click.command()
@port_option
@http_port_option
@browser_option
@click.option(
    "--baseline",
    type=click.Choice(["smoother", "adaptive-fir"]),
    default="smoother",
    show_default=True,
    help="How the cleaned ECG loses its baseline wander.",
)
def monitor(
    port: str | None, http_port: int, browser: bool, baseline: Literal["smoother", "adaptive-fir"]
) -> None:
    """Show live traces, rates and ST in a browser, until Ctrl-C.

    It stores nothing itself. To watch and record, run `cardiorec device start` first.

    \b
    Examples:
      cardiorec monitor
      cardiorec monitor --baseline adaptive-fir
      cardiorec monitor --http-port 8040 --no-browser
    """
    from cardiorec._spec import frames
    from cardiorec.browser.monitor import MonitorSession, monitor_server
    from cardiorec.device.device import Device
    from cardiorec.device.stream import LiveView

    with Device(port) as device, LiveView(device) as view:
        session = MonitorSession(view, baseline)
        with monitor_server(session, http_port) as server, suppress(KeyboardInterrupt):
            click.echo(f"Live view: {server.url}  (Ctrl-C ends it)")
            if browser:
                open_in_browser(server.launch_url())
            session.follow()
    if view.end_reason == frames.CONNECTION_LOST:
        raise DeviceError("the connection to the recorder was lost; on a battery, its recording goes on")
    if view.end_reason in (frames.STORAGE_FULL, frames.STORAGE_FAILED, frames.CRASHED):
        raise DeviceError(f"the recording ended early ({view.end_reason})")
    if view.end_reason:
        click.echo(f"The recorder has stopped: {view.end_reason}")

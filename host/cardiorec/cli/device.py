"""The commands under `cardiorec device`."""

import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cardiorec import __version__
from cardiorec.cli.bench import ecg_sensor_option, pulse_sensor_option, sensor_settings
from cardiorec.cli.device_text import (
    no_card_text,
    say_clock_problem,
    say_crash,
    session_text,
    settings_rows,
    size_text,
)
from cardiorec.cli.option import (
    PATH,
    Commands,
    argument,
    duration_option,
    option,
    parse_duration_s,
    port_option,
)
from cardiorec.cli.read_options import join_option
from cardiorec.cli.terminal import print_summary, progress_bar, say, say_table
from cardiorec.core.errors import CardiorecError, DeviceError, describe_error

if TYPE_CHECKING:
    from cardiorec.device.device import Device, StoredRecording
    from cardiorec.recording import Recording

names_argument = argument("names", "[NAME]...", "From `device list`.", nargs=-1)
_TEST_S = 10
_SENSOR_WAIT_S = 0.5  # for the first blocks


@click.group("device", cls=Commands)
def device_app() -> None:
    """Set up a recorder, and fetch its recordings.

    \b
    Examples:
      cardiorec device install
      cardiorec device start --duration 24h
      cardiorec device download --stop --analyze
    """


@device_app.command()
@port_option
def install(port: str | None) -> None:
    """Put the firmware on a Pico that runs MicroPython.

    Its recordings and settings are kept. A recording in progress is ended.
    """
    from cardiorec.device.install import install_firmware
    from cardiorec.device.link import find_port

    port = find_port(port)
    with progress_bar("Installing") as show:
        facts = install_firmware(port, progress=show)
    say(f"Firmware {facts['firmware']} is running on {port}.")
    wired = ", ".join(facts["settings"]["signals"])
    say(f"It records {wired}. If that is not what is wired, give `device configure --signals`.")


@device_app.command()
@port_option
def info(port: str | None) -> None:
    """Show the recorder's state, free space and settings."""
    from cardiorec.device.device import Device, has_older_firmware

    with Device(port) as device:
        facts, status = device.info(), device.status()
    free = {
        place: "in use; its free space is not counted" if size is None else f"{size_text(size)} free"
        for place, size in facts["free_bytes"].items()
    }
    clock = facts["unix_s"] and f"{datetime.fromtimestamp(facts['unix_s']):%Y-%m-%d %H:%M:%S}"
    rows = [
        ("Recorder", f"{facts['device']} on {device.link.port}, firmware {facts['firmware']}"),
        ("Update", has_older_firmware(facts) and "there is newer firmware: run `cardiorec device install`"),
        ("Recording", session_text(status.running) if status.running else "no"),
        ("Last ended", status.last_ended and session_text(status.last_ended)),
        ("Fault", status.fault),
        ("Clock", clock or "not set"),
        ("Battery", facts.get("battery_mv") and f"{facts['battery_mv'] / 1000:.2f} V when it last ran on it"),
        ("Card", free.get("card") or no_card_text(facts)),
        ("Flash", free["flash"]),
        *settings_rows(facts["settings"]),
    ]
    say_table((name, text) for name, text in rows if text)
    say_clock_problem(facts)
    say_crash(facts)


@device_app.command("test")
@port_option
@duration_option
def test_recorder(port: str | None, duration: str | None) -> None:
    """Check a newly built recorder, and print a result fit for a bug report.

    It samples for 10 s and stores nothing. Have nobody on the electrodes, and join the three to each other.
    """
    import platform

    from cardiorec.device.checks import run_checks
    from cardiorec.device.device import Device

    duration_s = parse_duration_s(duration) or _TEST_S
    with Device(port) as device:
        checks, facts = list(run_checks(device, duration_s)), device.info()
    say_table(
        [
            ("Computer", f"cardiorec {__version__} on {platform.system()} {platform.release()}"),
            ("Recorder", f"{facts['model']}, firmware {facts['firmware']}"),
            ("Free heap", size_text(facts["free_heap_bytes"])),
            *settings_rows(facts["settings"]),
        ]
    )
    say("")
    say_table((check.name, check.verdict, check.text) for check in checks)
    say_crash(facts)
    if failed := [check.name for check in checks if check.verdict == "FAILED"]:
        raise DeviceError(f"these checks failed: {', '.join(failed)}")


@device_app.command()
@port_option
@option("--mode", "MODE", "waveforms, or trend for beats and rates.")
@option("--signals", "LIST", "Those that are wired, of ecg,pulse,respiration.")
@option("--rate", "HZ", "For ECG and pulse: 250, 500 or 1000.", type=int)
@option("--mains", "HZ", "50 or 60.", type=int)
@option("--autostart", "WHEN", "Record from power-on: battery, always or never.")
@ecg_sensor_option
@pulse_sensor_option
@click.option(
    "--swap-leds/--no-swap-leds", default=None, help="For a MAX30102 clone with red and infrared exchanged."
)
@option("--led-current", "MA", "Of the MAX30102's LEDs: 0.2 to 51, at first 7.2.", type=float)
@option("--clock-chip", "CHIP", "ds3231 keeps the time without power; or none.")
@option("--front-end", "NAME", "The analogue ECG amplifier's name.")
@option("--ecg-gain", "GAIN", "Its voltage gain.", name="gain", type=float)
@option("--high-pass", "HZ", "Its high-pass; 0 for none.", type=float)
@option("--high-pass-poles", "N", "The order of that high-pass.", name="poles", type=int)
@option("--high-pass-q", "Q", "Its Q, if it has two poles.", name="quality", type=float)
@option("--low-pass", "HZ", "The amplifier's low-pass.", type=float)
def configure(
    *,
    port: str | None,
    mode: str | None,
    signals: str | None,
    rate: int | None,
    mains: int | None,
    autostart: str | None,
    ecg_sensor: str | None,
    pulse_sensor: str | None,
    swap_leds: bool | None,
    led_current: float | None,
    clock_chip: str | None,
    front_end: str | None,
    gain: float | None,
    high_pass: float | None,
    poles: int | None,
    quality: float | None,
    low_pass: float | None,
) -> None:
    """Set the recorder's clock, and change its settings.

    \b
    Examples:
      cardiorec device configure --mains 60 --signals ecg
      cardiorec device configure --mode trend
      cardiorec device configure --ecg-sensor ads1292r --pulse-sensor max30102
      cardiorec device configure --front-end custom --high-pass 0.05 --high-pass-poles 1
    """
    from cardiorec.device.device import Device

    given = {
        "mode": mode,
        "signals": None if signals is None else signals.lower().replace(",", " ").split(),
        "rate_hz": rate,
        "mains_hz": mains,
        "autostart": autostart,
        **sensor_settings(ecg_sensor, pulse_sensor),
        "swap_leds": swap_leds,
        "led_ma": led_current,
        "clock_chip": clock_chip and clock_chip.lower(),
        "front_end": front_end,
        "ecg_gain": gain,
        "high_pass_hz": high_pass,
        "high_pass_poles": poles,
        "high_pass_q": quality,
        "low_pass_hz": low_pass,
    }
    changes = {name: value for name, value in given.items() if value is not None}
    with Device(port) as device:
        values = device.configure(**changes)
        say_table(settings_rows(values))
        device.set_clock()
        say("The clock is set.")
        if values.get("clock_chip") == "ds3231":
            say_clock_problem(device.info())
        if front_end and "ads1292" in front_end.lower() and not ecg_sensor:
            say("That only names an analogue amplifier. For an ADS1292R, give --ecg-sensor ads1292r.")
        if changes and device.status().running:
            say("The recording in progress keeps its old settings.")


@device_app.command()
@port_option
@duration_option
def start(port: str | None, duration: str | None) -> None:
    """Start recording, to the card or else to flash."""
    from cardiorec.device.device import Device

    duration_s = parse_duration_s(duration)
    with Device(port) as device:
        name = device.start(duration_s=duration_s)
        say(f"Recording {name}.")
        time.sleep(_SENSOR_WAIT_S)
        running, facts = device.status().running, device.info()
    for sensor in running.silent if running else ():
        say(f"The {sensor} does not answer: its signals are gaps until it does. `device test` says why.")
    say_clock_problem(facts)
    if problem := facts.get("card_problem"):
        say(f"The card is unusable: {problem}.")
    if name.startswith("flash") and facts["settings"]["mode"] != "trend":
        room = size_text(facts["free_bytes"]["flash"])
        say(f"Without a card, the flash's {room} lasts minutes. For a day, configure --mode trend.")


@device_app.command()
@port_option
def stop(port: str | None) -> None:
    """End the recording."""
    from cardiorec.device.device import Device

    with Device(port) as device:
        _stop_recording(device)


def _stop_recording(device: "Device") -> None:

    was_running = device.status().running
    ended = device.stop()
    if was_running and ended:
        say(f"Ended {session_text(ended)}.")
    else:
        say("Nothing was being recorded." + (f" The last was {session_text(ended)}." if ended else ""))


@device_app.command("list")
@port_option
def list_recordings(port: str | None) -> None:
    """List the recordings on the card and in flash."""
    from cardiorec.device.device import Device

    with Device(port) as device:
        _offer_clock(device)
        rows = [_row(device, stored) for stored in device.recordings()]
    if rows:
        say_table([("Name", "Start", "Length", "Ended", "Mode", "Size", "State"), *rows])
    else:
        say("There are no recordings.")


def _row(device: "Device", stored: "StoredRecording") -> tuple[str, ...]:
    from cardiorec.device.download import outline
    from cardiorec.report.clock import stopwatch
    from cardiorec.report.parts import ABSENT

    start = length = ended = mode = ABSENT
    if not stored.is_open and (found := outline(device, stored)).header:
        start = f"{found.header.start_time:%Y-%m-%d %H:%M}" if found.header.start_time else "clock not set"
        length, mode = stopwatch(found.duration_s or 0), found.header.mode
        ended = found.end_reason or "not closed"
    state = "recording" if stored.is_open else "downloaded" if stored.is_verified else "new"
    return stored.name, start, length, ended, mode, size_text(stored.size), state


@device_app.command("download")
@names_argument
@port_option
@option("--out", "DIR", "Where the files go. Default: here.", type=PATH, default=Path())
@click.option("--stop", is_flag=True, help="End a recording in progress first.")
@click.option("--analyze", is_flag=True, help="Also write a report on each.")
@join_option
def download_recordings(
    *, names: Sequence[str], port: str | None, out: Path, stop: bool, analyze: bool, join: bool | None
) -> None:
    """Copy the new recordings, or the named ones, and verify them.

    A download that broke off goes on where it stopped.

    \b
    Examples:
      cardiorec device download --stop --analyze
      cardiorec device download card-00003 --out study
    """
    from cardiorec.device.device import Device
    from cardiorec.report.folder import check_is_folder

    check_is_folder(out)
    with Device(port) as device:
        _offer_clock(device)
        if stop:
            _stop_recording(device)
        if names:
            wanted = [device.find(name) for name in dict.fromkeys(names)]
        else:
            wanted = [stored for stored in device.recordings() if not stored.is_verified]
            for stored in wanted:
                if stored.is_open:
                    say(f"{stored.name} is still being recorded: add --stop to end it and fetch it.")
            wanted = [stored for stored in wanted if not stored.is_open]
            if not wanted:
                say("There is nothing new to download. To fetch a recording again, give its name.")
        paths = [_fetch(device, stored, out) for stored in wanted]
    # The parts of an interrupted day open as one recording, which gets one report.
    seen: set[Path] = set()
    for path in filter(None, paths):
        if path not in seen and (recording := _read_and_tell_losses(path, join)):
            seen.update(recording.files)
            if analyze:
                _report(path.with_stem(recording.name), recording)
    if None in paths:
        raise DeviceError(f"{paths.count(None)} of {len(paths)} recordings could not be downloaded")


def _offer_clock(device: "Device") -> None:
    """Setting a clock chip hides that it had stopped, so that is told first."""
    if device.link.request("configure", changes={}).get("clock_chip") == "ds3231":
        with suppress(DeviceError):  # a failing card must not keep the flash from being read
            say_clock_problem(device.info())
    device.offer_clock()


def _fetch(device: "Device", stored: "StoredRecording", out: Path) -> Path | None:
    """One recording that cannot be read must not keep the others on the recorder."""
    from cardiorec.device.download import download, outline
    from cardiorec.device.link import LinkLostError

    try:
        path = out / outline(device, stored).file_name
        out.mkdir(parents=True, exist_ok=True)
        with progress_bar(stored.name) as show:
            download(device, stored.name, path, show)
    except LinkLostError as error:
        raise DeviceError(f"{error}; the same command will go on from here") from None
    except CardiorecError as error:
        say(f"Not downloaded: {error}")
        return None
    say(f"{path} ({size_text(stored.size)}, verified)")
    return path


def _read_and_tell_losses(path: Path, join: bool | None) -> "Recording | None":
    """A verified copy is only as whole as what the recorder stored."""
    from cardiorec.formats.files import read
    from cardiorec.report.recording_section import recording_warnings

    try:
        recording = read(path, join=join)
    except CardiorecError as error:
        say(f"Note: {error}")
        return None
    for warning in recording_warnings(recording):
        say(f"Note: {recording.name}: {warning}")
    return recording


def _report(path: Path, recording: "Recording") -> None:
    from cardiorec.analysis import run_analyses
    from cardiorec.cohort.jobs import corrections_lookup
    from cardiorec.report.folder import check_is_folder
    from cardiorec.report.outputs import write_report

    folder = path.with_name(f"{path.stem}-report")
    try:
        check_is_folder(folder)
        outcome = run_analyses(recording, lookup=corrections_lookup(path, folder, None, Path.cwd()))
        notes = write_report(outcome.report, folder)
    except CardiorecError as error:
        say(f"No report on {path.name}: {describe_error(error)}")
    else:
        print_summary(outcome.report, folder, notes)


@device_app.command()
@names_argument
@port_option
@click.option("--yes", is_flag=True, help="Do not ask first.")
def erase(names: Sequence[str], port: str | None, yes: bool) -> None:
    """Erase the downloaded recordings, or the named ones.

    A recording without a verified download is never erased.
    """
    from cardiorec.device.device import Device

    with Device(port) as device:
        chosen = [device.find(name) for name in dict.fromkeys(names)] if names else device.recordings()
        kept = ", ".join(stored.name for stored in chosen if not stored.is_verified)
        if kept and names:
            raise DeviceError(f"nothing was erased, because {kept} must be downloaded first")
        if kept:
            say(f"Kept, because not yet downloaded: {kept}")
        erasable = [stored.name for stored in chosen if stored.is_verified]
        if not erasable:
            say("There is nothing to erase.")
            return
        if not yes:
            click.confirm(f"Erase {', '.join(erasable)} from the recorder?", abort=True)
        for name in erasable:
            device.erase(name)
            say(f"Erased {name}.")

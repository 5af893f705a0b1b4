"""The commands under `cardiorec device` that set up and run the recorder."""

from datetime import datetime
from typing import Annotated

import typer

from cardiorec.cli.device_files import download, erase, list_recordings
from cardiorec.cli.device_options import Duration, Port, parse_duration_s
from cardiorec.cli.option import option

device_app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="""Set up a recorder, and fetch its recordings.

    \b
    Examples:
      cardiorec device install
      cardiorec device start --duration 24h
      cardiorec device download --stop --analyze
    """,
)


@device_app.command()
def install(port: Port = None) -> None:
    """Put the firmware on a Pico that runs MicroPython.

    Its recordings and settings are kept. A recording in progress is ended.
    """
    from cardiorec.cli.device_text import say
    from cardiorec.cli.progress import progress_bar
    from cardiorec.device.device import SLOW, Device, usual_timeout_s
    from cardiorec.device.install import install_firmware
    from cardiorec.device.ports import find_port

    port = find_port(port)
    with progress_bar("Installing") as show:
        install_firmware(port, progress=show)
    # The board compiles its files before it answers.
    with Device(port, timeout_s=SLOW * usual_timeout_s()) as device:
        device.offer_clock()
        say(f"Firmware {device.info()['firmware']} is running on {port}.")


@device_app.command()
def info(port: Port = None) -> None:
    """Show the recorder's state, free space and settings."""
    from cardiorec.cli.device_text import say_table, session_text, settings_rows, size_text
    from cardiorec.device.device import Device

    with Device(port) as device:
        facts, status = device.info(), device.status()
    free = {place: f"{size_text(size)} free" for place, size in facts["free_bytes"].items()}
    clock = facts["unix_s"] and f"{datetime.fromtimestamp(facts['unix_s']):%Y-%m-%d %H:%M:%S}"
    rows = [
        ("Recorder", f"{facts['device']} on {device.link.port}, firmware {facts['firmware']}"),
        ("Recording", session_text(status.running) if status.running else "no"),
        ("Last ended", status.last_ended and session_text(status.last_ended)),
        ("Fault", status.fault),
        ("Clock", clock or "not set"),
        ("Card", free.get("card", "none")),
        ("Flash", free["flash"]),
        *settings_rows(facts["settings"]),
    ]
    say_table((name, text) for name, text in rows if text)


@device_app.command()
def configure(
    port: Port = None,
    mode: Annotated[str | None, option("--mode", "MODE", "waveforms, or trend for beats and rates.")] = None,
    signals: Annotated[
        str | None, option("--signals", "LIST", "Those that are wired, of ecg,pulse,respiration.")
    ] = None,
    rate: Annotated[int | None, option("--rate", "HZ", "For ECG and pulse: 250, 500 or 1000.")] = None,
    mains: Annotated[int | None, option("--mains", "HZ", "50 or 60.")] = None,
    autostart: Annotated[
        str | None, option("--autostart", "WHEN", "Record from power-on: battery, always or never.")
    ] = None,
    front_end: Annotated[str | None, option("--front-end", "NAME", "The ECG amplifier's name.")] = None,
    gain: Annotated[float | None, option("--ecg-gain", "GAIN", "Its voltage gain.")] = None,
    high_pass: Annotated[float | None, option("--high-pass", "HZ", "Its high-pass; 0 for none.")] = None,
    poles: Annotated[int | None, option("--high-pass-poles", "N", "The order of that high-pass.")] = None,
    quality: Annotated[float | None, option("--high-pass-q", "Q", "Its Q, if it has two poles.")] = None,
    low_pass: Annotated[float | None, option("--low-pass", "HZ", "The amplifier's low-pass.")] = None,
) -> None:
    """Set the recorder's clock, and change its settings.

    \b
    Examples:
      cardiorec device configure --mains 60 --signals ecg
      cardiorec device configure --mode trend
      cardiorec device configure --front-end custom --high-pass 0.05 --high-pass-poles 1
    """
    from cardiorec.cli.device_text import say, say_table, settings_rows
    from cardiorec.device.device import Device

    given = {
        "mode": mode,
        "signals": None if signals is None else signals.lower().replace(",", " ").split(),
        "rate_hz": rate,
        "mains_hz": mains,
        "autostart": autostart,
        "front_end": front_end,
        "ecg_gain": gain,
        "high_pass_hz": high_pass,
        "high_pass_poles": poles,
        "high_pass_q": quality,
        "low_pass_hz": low_pass,
    }
    changes = {name: value for name, value in given.items() if value is not None}
    with Device(port) as device:
        say_table(settings_rows(device.configure(**changes)))
        device.set_clock()
        say("The clock is set.")
        if changes and device.status().running:
            say("The recording in progress keeps its old settings.")


@device_app.command()
def start(port: Port = None, duration: Duration = None) -> None:
    """Start recording, to the card or else to flash."""
    from cardiorec.cli.device_text import say, size_text
    from cardiorec.device.device import Device

    duration_s = parse_duration_s(duration)
    with Device(port) as device:
        facts = device.info()
        name = device.start(duration_s=duration_s)
    say(f"Recording {name}.")
    if "card" not in facts["free_bytes"] and facts["settings"]["mode"] != "trend":
        room = size_text(facts["free_bytes"]["flash"])
        say(f"There is no card, and the flash's {room} lasts minutes. For a day, configure --mode trend.")


@device_app.command()
def stop(port: Port = None) -> None:
    """End the recording."""
    from cardiorec.cli.device_files import stop_recording
    from cardiorec.device.device import Device

    with Device(port) as device:
        stop_recording(device)


device_app.command("list")(list_recordings)
device_app.command()(download)
device_app.command()(erase)

"""The commands under `cardiorec device` that list, download and erase recordings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cardiorec.cli.device_options import Port
from cardiorec.cli.option import option
from cardiorec.core.errors import CardiorecError, DeviceError, describe_error

if TYPE_CHECKING:
    from cardiorec.device.device import Device, StoredRecording

Names = Annotated[
    list[str] | None, typer.Argument(metavar="[NAME]...", help="From `device list`.", show_default=False)
]


def stop_recording(device: "Device") -> None:
    from cardiorec.cli.device_text import say, session_text

    was_running = device.status().running
    ended = device.stop()
    if was_running and ended:
        say(f"Ended {session_text(ended)}.")
    else:
        say("Nothing was being recorded." + (f" The last was {session_text(ended)}." if ended else ""))


def list_recordings(port: Port = None) -> None:
    """List the recordings on the card and in flash."""
    from cardiorec.cli.device_text import say, say_table
    from cardiorec.device.device import Device

    with Device(port) as device:
        rows = [_row(device, stored) for stored in device.recordings()]
    if rows:
        say_table([("Name", "Start", "Length", "Ended", "Mode", "Size", "State"), *rows])
    else:
        say("There are no recordings.")


def _row(device: "Device", stored: "StoredRecording") -> tuple[str, ...]:
    from cardiorec.cli.device_text import size_text
    from cardiorec.device.download import outline
    from cardiorec.report.parts import ABSENT, elapsed

    start = length = ended = mode = ABSENT
    if not stored.is_open and (found := outline(device, stored)).header:
        start = f"{found.header.start_time:%Y-%m-%d %H:%M}" if found.header.start_time else "clock not set"
        length, mode = elapsed(found.duration_s or 0), found.header.mode
        ended = found.end_reason or "not closed"
    state = "recording" if stored.is_open else "downloaded" if stored.is_verified else "new"
    return stored.name, start, length, ended, mode, size_text(stored.size), state


def download(
    names: Names = None,
    port: Port = None,
    out: Annotated[Path, option("--out", "DIR", "Where the files go. Default: here.")] = Path(),
    stop: Annotated[bool, typer.Option("--stop", help="End a recording in progress first.")] = False,
    analyze: Annotated[bool, typer.Option("--analyze", help="Also write a report on each.")] = False,
) -> None:
    """Copy the new recordings, or the named ones, and verify them.

    A download that broke off goes on where it stopped.

    \b
    Examples:
      cardiorec device download --stop --analyze
      cardiorec device download card-00003 --out study
    """
    from cardiorec.cli.device_text import say
    from cardiorec.device.device import Device
    from cardiorec.report.folder import check_is_folder

    check_is_folder(out)
    with Device(port) as device:
        device.offer_clock()
        if stop:
            stop_recording(device)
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
    for path in paths if analyze else ():
        if path:
            _report(path)
    if None in paths:
        raise DeviceError(f"{paths.count(None)} of {len(paths)} recordings could not be downloaded")


def _fetch(device: "Device", stored: "StoredRecording", out: Path) -> Path | None:
    """One recording that cannot be read must not keep the others on the recorder."""
    from cardiorec.cli.device_text import say, size_text
    from cardiorec.cli.progress import progress_bar
    from cardiorec.device import download as _download
    from cardiorec.device.link import LinkLostError

    try:
        path = out / _download.outline(device, stored).file_name
        out.mkdir(parents=True, exist_ok=True)
        with progress_bar(stored.name) as show:
            _download.download(device, stored.name, path, show)
    except LinkLostError as error:
        raise DeviceError(f"{error}; the same command will go on from here") from None
    except CardiorecError as error:
        say(f"Not downloaded: {error}")
        return None
    say(f"{path} ({size_text(stored.size)}, verified)")
    for note in _losses(path):
        say(f"Note: {note}")
    return path


def _losses(path: Path) -> list[str]:
    """A verified copy is only as whole as what the recorder stored."""
    from cardiorec.formats.log import read_log

    try:
        recording = read_log(path)
    except CardiorecError as error:
        return [str(error)]
    missing_s = sum(gap.duration_s for gap in recording.gaps)
    return [*recording.warnings, *([f"{missing_s:g} s of samples are missing."] if missing_s else [])]


def _report(path: Path) -> None:
    from cardiorec.analysis import parse_settings
    from cardiorec.cli.device_text import say
    from cardiorec.cli.summary import print_summary
    from cardiorec.cohort import Job, Recipe, analyze_file

    folder = path.with_name(f"{path.stem}-report")
    try:
        print_summary(
            analyze_file(Job(path.stem, path, folder, Recipe({}, parse_settings({}), False))), folder
        )
    except CardiorecError as error:
        say(f"No report on {path.name}: {describe_error(error)}")


def erase(
    names: Names = None,
    port: Port = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Erase the downloaded recordings, or the named ones.

    A recording without a verified download is never erased.
    """
    from cardiorec.cli.device_text import say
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
            typer.confirm(f"Erase {', '.join(erasable)} from the recorder?", abort=True)
        for name in erasable:
            device.erase(name)
            say(f"Erased {name}.")

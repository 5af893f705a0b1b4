"""The recorder's state and settings, in words."""

from collections.abc import Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any

from cardiorec.cli.terminal import say

if TYPE_CHECKING:
    from cardiorec.device.device import SessionState


def size_text(size_bytes: int) -> str:
    """Return the size in kB, MB or GB, with one decimal."""
    unit, scale = ("GB", 1e9) if size_bytes >= 1e9 else ("MB", 1e6) if size_bytes >= 1e6 else ("kB", 1e3)
    return f"{size_bytes / scale:.1f} {unit}"


def session_text(session: "SessionState") -> str:
    """Return one line on a recording: its name, its length, what was lost and any fault."""
    from cardiorec.report.clock import stopwatch

    lost = f"{session.lost / session.rate_hz:g} s lost" if session.lost else "nothing lost"
    parts = [session.name or "a stream that is not stored", stopwatch(session.duration_s), lost]
    if session.reason:
        parts.append(session.reason)
    else:
        parts += ["LEADS OFF"] * bool(session.leads_off)
        parts += [f"the {sensor} DOES NOT ANSWER" for sensor in session.silent]
        parts += ["NOT BEING STORED: the card has failed"] * bool(session.name and not session.is_storing)
    return ", ".join(parts)


def settings_rows(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the recorder's settings as rows of a label and a value for the terminal."""
    high_pass = f"{values['high_pass_hz']:g} Hz high-pass of order {values['high_pass_poles']}"
    if values["high_pass_poles"] == 2:
        high_pass += f" with Q {values['high_pass_q']:g}"
    response = [
        f"gain {values['ecg_gain']:g}",
        high_pass if values["high_pass_hz"] else "no high-pass",
        f"{values['low_pass_hz']:g} Hz low-pass",
    ]
    front_end = ", ".join(filter(None, [values["front_end"], *response]))
    if values.get("ecg_sensor") == "ads1292r":
        front_end = "ADS1292R, DC-coupled"
    optical = "MAX30102" + ", red and infrared swapped" * values.get("swap_leds", False)
    optical += f", LEDs at {values['led_ma']:g} mA" if "led_ma" in values else ""
    return [
        ("Mode", values["mode"]),
        ("Signals", ", ".join(values["signals"])),
        ("Rate", f"{values['rate_hz']} Hz"),
        ("Mains", f"{values['mains_hz']} Hz"),
        ("Autostart", values["autostart"]),
        ("Front end", front_end),
        *[("Pulse sensor", optical)] * (values.get("pulse_sensor") == "max30102"),
        *[("Clock chip", "DS3231")] * (values.get("clock_chip") == "ds3231"),
    ]


def no_card_text(facts: Mapping[str, Any]) -> str:
    """Return why there is no card to use, and what that means for the length of a recording."""
    state = f"unusable: {facts['card_problem']}" if facts.get("card_problem") else "none"
    return state + (
        "" if facts["settings"]["mode"] == "trend" else "; waveforms go to flash, which lasts minutes"
    )


def say_clock_problem(facts: Mapping[str, Any]) -> None:
    """Print what is wrong with the clock chip, if anything is."""
    from cardiorec.device.wiring import advice

    if problem := facts.get("clock_problem"):
        say(f"The DS3231 gives no time, because {advice('ds3231', problem)}.")


def say_crash(facts: Mapping[str, Any]) -> None:
    """Print the firmware's last crash, if the recorder has kept one."""
    if crash := facts.get("crash"):
        when = f" on {datetime.fromtimestamp(crash['unix_s']):%Y-%m-%d %H:%M}" if crash.get("unix_s") else ""
        say(f"The firmware last crashed{when}. Please report this:")
        for line in str(crash.get("text")).splitlines():
            say(line)

"""The recorder's state, in words."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import typer

from cardiorec.core.text import one_line
from cardiorec.device.device import SessionState
from cardiorec.report.parts import elapsed


def say(text: str) -> None:
    """Text from a recorder must not steer the terminal."""
    typer.echo(one_line(text))


def say_table(rows: Iterable[Sequence[str]]) -> None:
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def size_text(size_bytes: int) -> str:
    unit, scale = ("GB", 1e9) if size_bytes >= 1e9 else ("MB", 1e6) if size_bytes >= 1e6 else ("kB", 1e3)
    return f"{size_bytes / scale:.1f} {unit}"


def session_text(session: SessionState) -> str:
    lost = f"{session.lost / session.rate_hz:g} s lost" if session.lost else "nothing lost"
    parts = [session.name or "a stream that is not stored", elapsed(session.duration_s), lost]
    if session.reason:
        parts.append(session.reason)
    elif session.leads_off:
        parts.append("LEADS OFF")
    return ", ".join(parts)


def settings_rows(values: Mapping[str, Any]) -> list[tuple[str, str]]:
    high_pass = f"{values['high_pass_hz']:g} Hz high-pass of order {values['high_pass_poles']}"
    if values["high_pass_poles"] == 2:
        high_pass += f" with Q {values['high_pass_q']:g}"
    response = [
        f"gain {values['ecg_gain']:g}",
        high_pass if values["high_pass_hz"] else "no high-pass",
        f"{values['low_pass_hz']:g} Hz low-pass",
    ]
    return [
        ("Mode", values["mode"]),
        ("Signals", ", ".join(values["signals"])),
        ("Rate", f"{values['rate_hz']} Hz"),
        ("Mains", f"{values['mains_hz']} Hz"),
        ("Autostart", values["autostart"]),
        ("Front end", ", ".join(filter(None, [values["front_end"], *response]))),
    ]

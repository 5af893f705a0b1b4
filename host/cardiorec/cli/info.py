"""`cardiorec info`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cardiorec.cli.option import PATH, argument
from cardiorec.cli.read_options import ReadKeywords, with_read_flags
from cardiorec.cli.terminal import say, say_table

if TYPE_CHECKING:
    from cardiorec.recording import Recording

_KINDS = {"ecg": "ECG", "pulse": "pulse wave", "respiration": "respiration", "other": "not analysed"}
_SERIES = {
    "interval_s": ("Intervals", "s"),
    "heart_rate": ("Heart rate", "bpm"),
    "pulse_rate": ("Pulse rate", "bpm"),
    "breathing_rate": ("Breathing rate", "breaths/min"),
    "load_w": ("Load", "W"),
}


@click.command()
@argument("source", "FILE", "Any file that `analyze` reads.", type=PATH)
@with_read_flags
def info(source: Path, read_options: ReadKeywords) -> None:
    """Show what a file holds and how each column was taken, without analysing it.

    \b
    Examples:
      cardiorec info night.edf
      cardiorec info cart.xlsx --column heart_rate=7
    """
    from cardiorec.formats.files import read_with
    from cardiorec.formats.reading import Reading, ReadOptions

    reading = Reading(ReadOptions(**read_options))
    contents: list[tuple[str, str]] = []
    try:
        recording = read_with(source, reading)
        contents = list(_contents(recording))
    finally:
        # What was recognised before a refusal helps to choose the flags.
        say_table([*reading.explained, *contents])
    for warning in recording.warnings:
        say(f"Note: {warning}")


def _contents(recording: "Recording") -> Iterator[tuple[str, str]]:
    from cardiorec.report.clock import stopwatch

    if recording.device:
        yield "Device", recording.device + " (simulated)" * recording.simulated
    if recording.start_time:
        yield "Start", recording.start_time.isoformat(" ", "seconds")
    if recording.duration_s:
        yield "Length", f"{stopwatch(recording.duration_s)} ({recording.duration_s:.10g} s)"
    for channel in recording.channels:
        pace = f"{channel.sample_count:,} samples at {channel.rate_hz:g} Hz"
        yield f"Channel {channel.name!r}", f"{_KINDS[channel.kind]}, {pace}, {channel.unit or 'no unit'}"
    for name, series in recording.series.items():
        if len(values := series.values):
            label, unit = _SERIES.get(name, (name, ""))
            yield label, f"{len(values):,} values from {values.min():.4g} to {values.max():.4g} {unit}"
    if recording.beats and recording.beats.labels is not None:
        counts = Counter(recording.beats.labels.tolist()).most_common()
        yield "Beat labels", ", ".join(f"{count:,} {label}" for label, count in counts)
    for person in recording.pressure:
        times = "without times" if person.times is None else "with times"
        sleep = "" if person.asleep is None else f", {person.asleep.sum()} of them asleep"
        yield f"Cuff readings {person.person}".strip(), f"{len(person.systolic_mmhg):,} {times}{sleep}"
    for label, spans in (("Gaps", recording.gaps), ("Leads off", recording.leads_off)):
        if spans:
            yield label, f"{len(spans):,}, the longest {max(span.duration_s for span in spans):.6g} s"
    if recording.markers:
        lasting = sum(marker.duration_s is not None for marker in recording.markers)
        yield "Markers", f"{len(recording.markers):,}" + f", {lasting:,} with a length" * bool(lasting)

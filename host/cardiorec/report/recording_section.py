"""The recording itself in the results and the report: its channels, losses and markers."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from cardiorec.core.errors import spell
from cardiorec.core.options import setting_text
from cardiorec.core.window import moment
from cardiorec.recording import Channel, Recording
from cardiorec.report.parts import Part, ReportTable, Section, elapsed, span

_MOST_ROWS = 200


def recording_summary(recording: Recording) -> dict[str, Any]:
    """Return what the results say of the recording itself, such as its channels, gaps and markers."""
    channels = [
        {
            "name": channel.name,
            "kind": channel.kind,
            "rate_hz": channel.rate_hz,
            "unit": channel.unit,
            "sample_count": channel.sample_count,
            "front_end": channel.front_end,
        }
        for channel in recording.channels
    ]
    return {
        "name": recording.name,
        "device": recording.device or None,
        "simulated": recording.simulated,
        "start_time": recording.start_time,
        "duration_s": recording.duration_s or None,
        "channels": channels,
        "gaps": [asdict(gap) | {"start_s": moment(gap.start_s)} for gap in recording.gaps],
        "leads_off": [asdict(span) | {"start_s": moment(span.start_s)} for span in recording.leads_off],
        "markers": [asdict(marker) | {"time_s": moment(marker.time_s)} for marker in recording.markers],
        "warnings": list(recording.warnings),
    }


def recording_warnings(recording: Recording) -> list[str]:
    """Return the sentences on lost signal, followed by the warnings from reading the file."""
    return [*losses(recording), *recording.warnings]


def recording_section(recording: Recording, settings: Mapping[str, Mapping[str, Any]]) -> Section:
    """Return the section on what was recorded and the settings that it was analysed with."""
    parts: list[Part] = []
    if recording.channels:
        rows = [
            (one.name, _use(recording, one), f"{one.rate_hz:g}", one.unit or "unknown", span(one.duration_s))
            for one in recording.channels
        ]
        parts.append(ReportTable("Channels", ("Name", "Analysed as", "Rate (Hz)", "Unit", "Length"), rows))
    lost = sorted((*recording.gaps, *recording.leads_off), key=lambda gap: gap.start_s)
    if lost:
        gaps = [(elapsed(gap.start_s), gap.duration_s, gap.channel or "all", gap.cause) for gap in lost]
        header = ("From", "Length (s)", "Channel", "Cause")
        parts.append(ReportTable("Gaps and leads off", header, gaps[:_MOST_ROWS], _cut_notice(len(gaps))))
    if recording.markers:
        markers = [
            (elapsed(one.time_s), span(one.duration_s) if one.duration_s else "", one.text)
            for one in recording.markers
        ]
        parts.append(
            ReportTable(
                "Markers", ("Time", "Length", "Text"), markers[:_MOST_ROWS], _cut_notice(len(markers)), True
            )
        )
    used = [
        (f"{area}.{name}", setting_text(value))
        for area, values in settings.items()
        for name, value in values.items()
    ]
    return Section("Recording", [], parts, methods=[ReportTable("Settings used", ("Setting", "Value"), used)])


def _use(recording: Recording, channel: Channel) -> str:
    if channel.kind == "ecg":
        return "ECG"
    if channel.kind == "other":
        return "not analysed"
    is_first = channel is recording.channels_of(channel.kind)[0]
    return channel.kind if is_first else f"not analysed: choose it with {spell(channel.kind)}"


def losses(recording: Recording) -> list[str]:
    notices = []
    for what, gaps in (("Samples are missing", recording.gaps), ("The leads were off", recording.leads_off)):
        # A loss that several channels share counts once.
        lengths_s = [duration_s for _, duration_s in {(gap.start_s, gap.duration_s) for gap in gaps}]
        if lengths_s:
            places = "one place" if len(lengths_s) == 1 else f"{len(lengths_s):,} places"
            notices.append(
                f"{what} in {places}, for {span(sum(lengths_s))} in all. Nothing is measured there."
            )
    return notices


def _cut_notice(count: int) -> str:
    return f"The first {_MOST_ROWS} of {count:,}; results.json has them all." if count > _MOST_ROWS else ""

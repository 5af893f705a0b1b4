"""The report's sections in order: one for each analysis, then the recording itself."""

from collections.abc import Callable
from typing import Any

from cardiorec.analysis import Outcome
from cardiorec.ecg import section as _ecg
from cardiorec.exercise import section as _exercise
from cardiorec.pressure import section as _pressure
from cardiorec.pulse import section as _pulse
from cardiorec.recording import Channel, Recording
from cardiorec.report.parts import Headline, Note, Part, Section, Table, elapsed, span
from cardiorec.respiration import section as _respiration
from cardiorec.rhythm import logged_rates as _logged_rates
from cardiorec.rhythm import section as _rhythm

_AREAS: dict[str, tuple[str, Callable[[Any], Section]]] = {
    "exercise": ("Exercise test", _exercise.section),
    "ecg": ("ECG", _ecg.section),
    "pulse": ("Pulse", _pulse.section),
    "respiration": ("Breathing", _respiration.section),
    "rhythm": ("Rhythm", _rhythm.section),
    "logged_rates": ("Logged rates", _logged_rates.section),
    "pressure": ("Blood pressure", _pressure.section),
}
_MOST_ROWS = 200


def sections_of(outcome: Outcome) -> list[Section]:
    sections = []
    for area, (title, section) in _AREAS.items():
        if area in outcome.findings:
            sections.append(section(outcome.findings[area]))
        elif area in outcome.absent:
            sections.append(Section(title, [Headline(title, None, detail=outcome.absent[area])], []))
    return [*sections, _recording_section(outcome)]


def _recording_section(outcome: Outcome) -> Section:
    recording = outcome.recording
    parts: list[Part] = [Note(text, warning=True) for text in (*_losses(recording), *recording.warnings)]
    if recording.channels:
        rows = [
            (one.name, _use(recording, one), f"{one.rate_hz:g}", one.unit or "unknown", span(one.duration_s))
            for one in recording.channels
        ]
        parts.append(Table("Channels", ("Name", "Analysed as", "Rate (Hz)", "Unit", "Length"), rows))
    lost = sorted((*recording.gaps, *recording.leads_off), key=lambda gap: gap.start_s)
    if lost:
        gaps = [(elapsed(gap.start_s), gap.duration_s, gap.channel or "all", gap.cause) for gap in lost]
        header = ("From", "Length (s)", "Channel", "Cause")
        parts.append(Table("Gaps and leads off", header, gaps[:_MOST_ROWS], _cut_notice(len(gaps))))
    if recording.markers:
        markers = [(elapsed(marker.time_s), marker.text) for marker in recording.markers]
        parts.append(
            Table("Markers", ("Time", "Text"), markers[:_MOST_ROWS], _cut_notice(len(markers)), True)
        )
    settings = [
        (f"{area}.{name}", setting_text(value))
        for area, values in outcome.summary["settings"].items()
        for name, value in values.items()
    ]
    parts.append(Table("Settings used", ("Setting", "Value"), settings, folded=True))
    return Section("Recording", [], parts)


def setting_text(value: object) -> str:
    """Spell a value as `--set` takes it."""
    if isinstance(value, list | tuple):
        return ",".join(map(setting_text, value))
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _use(recording: Recording, channel: Channel) -> str:
    if channel.kind == "ecg":
        return "ECG"
    if channel.kind == "other":
        return "not analysed"
    is_first = channel is recording.channels_of(channel.kind)[0]
    return channel.kind if is_first else f"not analysed: choose it with --{channel.kind}"


def _losses(recording: Recording) -> list[str]:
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

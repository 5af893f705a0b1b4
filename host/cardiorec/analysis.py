"""Choosing the analyses that a recording allows, and passing each one's findings to the next."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, TypeVar

import cardiorec
from cardiorec.core.blocks import reuse_freed_blocks
from cardiorec.core.errors import InputError, NotMeasurableError
from cardiorec.core.findings import Findings, Table
from cardiorec.core.text import plain
from cardiorec.ecg.findings import analyze_ecg
from cardiorec.exercise.findings import analyze_exercise
from cardiorec.pressure.findings import analyze_pressure
from cardiorec.pulse.findings import analyze_pulse
from cardiorec.recording import Recording
from cardiorec.respiration.findings import analyze_respiration
from cardiorec.rhythm.findings import analyze_rhythm
from cardiorec.rhythm.logged_rates import analyze_logged_rates
from cardiorec.settings import Settings, parse_settings

Found = TypeVar("Found", bound=Findings)


def analyze(recording: Recording, *, settings: Mapping[str, object] | None = None) -> Results:
    """Run every analysis that the recording allows.

    `settings` changes defaults by the names that `cardiorec settings` lists, as in `{"ecg.window": 9}`.
    """
    if not isinstance(recording, Recording):
        raise InputError(
            f"analyze takes a Recording, as from cardiorec.read, not a {type(recording).__name__}"
        )
    return Results(run_analyses(recording, parse_settings(settings or {})))


def run_analyses(recording: Recording, settings: Settings) -> Outcome:
    _check_something_to_analyse(recording)
    reuse_freed_blocks()
    attempts = _Attempts()
    ecg = pulse = respiration = None
    if recording.channels_of("ecg"):
        ecg = attempts.on_signal("ecg", lambda: analyze_ecg(recording, settings.ecg))
    heartbeats = ecg.cycles if ecg else None
    if pulses := recording.channels_of("pulse"):
        pulse = attempts.on_signal(
            "pulse", lambda: analyze_pulse(recording, pulses[0], settings.pulse, heartbeats)
        )
    if belts := recording.channels_of("respiration"):
        respiration = attempts.on_signal(
            "respiration", lambda: analyze_respiration(recording, belts[0], settings.respiration)
        )

    beats, source = (pulse.cycles, "pulse") if pulse and not ecg else (heartbeats, "ecg" if ecg else "series")
    if beats or {"interval_s", "heart_rate"} & set(recording.series):
        attempts.run("rhythm", lambda: analyze_rhythm(recording, settings.rhythm, beats, source))
    if recording.pressure:
        attempts.run("pressure", lambda: analyze_pressure(recording, settings.pressure))
    else:
        breaths, st = respiration.cycles if respiration else None, ecg.st_course if ecg else None
        attempts.run("exercise", lambda: analyze_exercise(recording, settings.exercise, beats, breaths, st))
    if "exercise" not in attempts.findings:
        attempts.run("logged_rates", lambda: analyze_logged_rates(recording))

    if attempts.refusals and not attempts.findings:
        raise attempts.refusals[0]
    return Outcome(recording, settings, attempts.findings, attempts.absent)


class _Attempts:
    """Runs analyses so that one that cannot be done leaves its reason, and the others go on."""

    def __init__(self) -> None:
        self.findings: dict[str, Findings] = {}
        self.absent: dict[str, str] = {}
        self.refusals: list[InputError] = []

    def run(self, area: str, analysis: Callable[[], Found | None]) -> Found | None:
        try:
            found = analysis()
        except NotMeasurableError as reason:
            self.absent[area] = str(reason)
            return None
        if found is not None:
            self.findings[area] = found
        return found

    def on_signal(self, area: str, analysis: Callable[[], Found]) -> Found | None:
        """Like `run`; and a refused channel, such as one sampled too slowly, does not stop the others."""
        try:
            return self.run(area, analysis)
        except InputError as refusal:
            self.absent[area] = str(refusal)
            self.refusals.append(refusal)
            return None


def _check_something_to_analyse(recording: Recording) -> None:
    if recording.series or recording.pressure or any(one.kind != "other" for one in recording.channels):
        return
    if not recording.channels:
        raise InputError("the recording holds no signal, intervals or readings")
    names = ", ".join(repr(channel.name) for channel in recording.channels[:12])
    if not (recording.files or recording.device):
        raise InputError(f'no channel has a kind ({names}): give kind="ecg", "pulse" or "respiration"')
    raise InputError(
        f"no channel's name tells what it is ({names}): say which with --ecg, --pulse or --respiration"
    )


RESULTS_FORMAT = "cardiorec-results"
RESULTS_VERSION = 1

# The figures that most readers want, each from the first of these analyses that has it.
_OVERVIEW = {
    "heart_rate_per_min": ("ecg", "rhythm"),
    "beat_count": ("ecg",),
    "pulse_rate_per_min": ("pulse", "logged_rates"),
    "breathing_rate_per_min": ("respiration", "logged_rates"),
    "threshold_heart_rate_per_min": ("exercise",),
    "usable_pct": ("ecg", "pulse", "respiration"),
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """The analyses that ran, and the reason for each that could not."""

    recording: Recording
    settings: Settings
    findings: Mapping[str, Findings]
    absent: Mapping[str, str]

    @cached_property
    def summary(self) -> dict[str, Any]:
        areas = {area: plain(findings.summary()) for area, findings in self.findings.items()}
        tried = {*self.findings, *self.absent}
        overview = {
            name: next((areas[area].get(name) for area in sources if area in areas), None)
            for name, sources in _OVERVIEW.items()
        }
        return {
            "format": RESULTS_FORMAT,
            "format_version": RESULTS_VERSION,
            "cardiorec_version": cardiorec.__version__,
            "overview": overview,
            "recording": plain(_describe(self.recording)),
            **areas,
            "absent": dict(self.absent),
            "settings": {area: values for area, values in plain(self.settings).items() if area in tried},
        }

    @cached_property
    def tables(self) -> dict[str, Table]:
        return {name: table for found in self.findings.values() for name, table in found.tables().items()}

    @cached_property
    def features(self) -> dict[str, float | str | None]:
        row: dict[str, float | str | None] = {"duration_s": self.recording.duration_s or None}
        for area, findings in self.findings.items():
            for name, value in findings.features().items():
                row[name if name.startswith(f"{area}_") else f"{area}_{name}"] = plain(value)
        return row


class Results:
    """What `cardiorec.analyze` returns: the same content as the files that the command writes."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @property
    def summary(self) -> dict[str, Any]:
        """The content of results.json. None marks a figure that is absent."""
        return self._outcome.summary

    @property
    def tables(self) -> dict[str, Table]:
        """Each CSV table by name, as columns by name: `pandas.DataFrame(table)` takes one."""
        return self._outcome.tables

    @property
    def features(self) -> dict[str, float | str | None]:
        """This recording's row of a feature table."""
        return self._outcome.features

    def __repr__(self) -> str:
        return f"<Results of {self._outcome.recording.name!r}: {', '.join(self._outcome.findings) or 'none'}>"


def _describe(recording: Recording) -> dict[str, Any]:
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
        "gaps": [asdict(gap) for gap in recording.gaps],
        "leads_off": [asdict(span) for span in recording.leads_off],
        "markers": [asdict(marker) for marker in recording.markers],
        "warnings": list(recording.warnings),
    }

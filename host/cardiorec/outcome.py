"""All that was found in one recording, as results, tables and a report."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cardiorec
from cardiorec.core.durations import later
from cardiorec.core.findings import Columns, Earlier, Findings, GraveWarning
from cardiorec.core.options import Options
from cardiorec.core.strict_json import plain
from cardiorec.core.threads import return_freed_memory
from cardiorec.core.window import LazyColumn, counted_from
from cardiorec.exercise.findings import ExerciseFindings
from cardiorec.recording import Recording
from cardiorec.report.clock import Clock
from cardiorec.report.comparison import SEGMENTS_TABLE, comparison_section, segment_columns
from cardiorec.report.outputs import file_names
from cardiorec.report.parts import Headline, Report, Section, elapsed, times_from
from cardiorec.report.recording_section import recording_section, recording_summary, recording_warnings
from cardiorec.rhythm.findings import RhythmFindings
from cardiorec.segments.layout import Layout, Segment

RESULTS_FORMAT = "cardiorec-results"
RESULTS_VERSION = 1

Settings = Mapping[str, Options]  # by area


SIGNAL_AREAS = ("ecg", "pulse", "respiration")

# These come first in a report, since the first that a recording has tells what it was made for.
_LEADING = ("exercise", "pressure")
# The figures that most readers want, each from the first of these areas that has it.
_OVERVIEW = {
    "heart_rate_per_min": ("ecg", "rhythm"),
    "beat_count": ("ecg",),
    "pulse_rate_per_min": ("pulse", "logged_rates"),
    "breathing_rate_per_min": ("respiration", "logged_rates"),
    "threshold_heart_rate_per_min": ("exercise",),
    "usable_pct": SIGNAL_AREAS,
}
# The features by which the report compares segments.
_COMPARED = {
    "ecg_heart_rate_per_min": "Heart rate (bpm)",
    "rhythm_heart_rate_per_min": "Heart rate (bpm)",
    "rhythm_rmssd_ms": "RMSSD (ms)",
    "rhythm_sdnn_ms": "SDNN (ms)",
    "rhythm_lf_ms2": "LF (ms²)",
    "rhythm_hf_ms2": "HF (ms²)",
    "rhythm_lf_hf_ratio": "LF/HF",
    "rhythm_dfa_alpha1": "DFA α1",
    "rhythm_normal_pct": "Normal intervals (%)",
    "ecg_qtc_fridericia_ms": "QTc (ms)",
    "ecg_st_median_level_mv": "ST level (mV)",
    "ecg_usable_pct": "Usable ECG (%)",
    "pulse_rate_per_min": "Pulse rate (bpm)",
    "pulse_arrival_time_ms": "Pulse arrival (ms)",
    "respiration_breathing_rate_per_min": "Breaths/min",
    "derived_breathing_rate_per_min": "Breaths/min, derived",
    "pressure_whole_systolic_mean_mmhg": "Systolic (mmHg)",
    "pressure_whole_diastolic_mean_mmhg": "Diastolic (mmHg)",
    "exercise_threshold_heart_rate_per_min": "Threshold (bpm)",
}


@dataclass(frozen=True)
class Area:
    """One analysis. `run` gives None for a recording that is not its kind, or raises NotMeasurableError."""

    name: str
    title: str
    options: type[Options]
    run: Callable[[Recording, Any, Earlier], Findings | None]
    section: Callable[[Any], Section]


@dataclass(frozen=True, eq=False)
class Outcome:
    """The findings of the areas that ran, and the reason for each that could not.

    For a stretch or a segment, `recording` and the findings count from its start. The outputs add `origin_s`
    to each value that is marked as a moment.
    """

    recording: Recording
    areas: Sequence[Area]
    settings: Settings
    findings: Mapping[str, Findings]
    absent: Mapping[str, str]
    origin_s: float = 0
    source: Mapping[str, Any] = field(default_factory=dict)
    layout: Layout = field(default_factory=Layout)
    segments: Sequence[Mapping[str, Any]] = ()  # as in the results
    clock: Clock = field(default_factory=Clock)

    @cached_property
    def summary(self) -> dict[str, Any]:
        tried, stretch = {area.name for area in self._tried()}, self.layout.stretch
        described = plain(counted_from(self.origin_s, recording_summary(self.recording)))
        if start := self.recording.start_time:
            described["start_time"] = plain(later(start, -self.origin_s))
        warnings = [*self.warnings, *self._exercise_notes(), *self.layout.warnings, *self.corrections_notes]
        warnings += recording_warnings(self.recording)
        return {
            "format": RESULTS_FORMAT,
            "format_version": RESULTS_VERSION,
            "cardiorec_version": cardiorec.__version__,
            "overview": self._overview,
            "recording": described,
            "stretch": stretch and {"start_s": stretch.start_s, "stop_s": stretch.stop_s},
            **self._area_summaries,
            "segments": list(self.segments),
            "absent": dict(self.absent),
            "settings": {
                area: values for area, values in plain(self.settings).items() if values and area in tried
            },
            "warnings": list(dict.fromkeys(warnings)),
            "features": self.features,
            "source": dict(self.source),
            "files": file_names(self._lazy_tables),
        }

    @property
    def corrections_notes(self) -> Sequence[str]:
        """Where the corrections came from if that is unusual, and which files of them were not applied."""
        notes: Sequence[str] = self.source.get("corrections_notes", ())
        return notes

    @property
    def found(self) -> Earlier:
        """The findings, to be looked up by their class."""
        return Earlier(*self.findings.values())

    def as_segment(self, segment: Segment) -> dict[str, Any]:
        """Return these results as one entry in the list of segments, with the segment's name and times."""
        return {
            **plain(segment),
            "overview": self._overview,
            **self._area_summaries,
            "absent": dict(self.absent),
            "warnings": self.warnings,
            "features": self.features,
        }

    @cached_property
    def warnings(self) -> list[str]:
        with times_from(self.origin_s, self.clock):
            found = (self.findings[area.name] for area in self._tried() if area.name in self.findings)
            texts = [text for findings in found for text in findings.warnings()]
        return list(map(str, sorted(texts, key=lambda text: not isinstance(text, GraveWarning))))

    @cached_property
    def tables(self) -> dict[str, Columns]:
        return {
            name: {key: one[:] if isinstance(one, LazyColumn) else one for key, one in table.items()}
            for name, table in self._lazy_tables.items()
        }

    @cached_property
    def _lazy_tables(self) -> dict[str, Columns]:
        found = {name: table for one in self.findings.values() for name, table in one.tables().items()}
        tables: dict[str, Columns] = counted_from(self.origin_s, found)
        if self.segments:
            tables[SEGMENTS_TABLE] = segment_columns((self.recording.name, one) for one in self.segments)
        return tables

    @cached_property
    def features(self) -> dict[str, float | str | None]:
        row: dict[str, float | str | None] = {"duration_s": self.recording.duration_s or None}
        for area, findings in self.findings.items():
            for name, value in counted_from(self.origin_s, findings.features()).items():
                row[name if name.startswith(f"{area}_") else f"{area}_{name}"] = plain(value)
        return row

    @cached_property
    def sections(self) -> dict[str, Section]:
        sections = {}
        if self.segments:
            with times_from(0, self.clock):
                sections["segments"] = comparison_section(self.segments, _COMPARED, self.warnings)
        with times_from(self.origin_s, self.clock):
            return sections | {area.name: self._section(area) for area in self._tried()}

    @cached_property
    def report(self) -> Report:
        summary, sections = self.summary, list(self.sections.values())
        if (test := self.found.get(ExerciseFindings)) and test.is_mostly_ramp:
            sections = [section.in_a_ramp or section for section in sections]
        with times_from(self.origin_s, self.clock):
            sections.append(recording_section(self.recording, summary["settings"]))
        # A signal that gave no result at all counts as unusable.
        usable_pct = {
            area.title: summary.get(area.name, {}).get("usable_pct") or 0
            for area in self._tried()
            if area.name in SIGNAL_AREAS
        }
        return Report(
            self.recording, summary, self._lazy_tables, sections, usable_pct, self.origin_s, self.clock
        )

    @cached_property
    def _area_summaries(self) -> dict[str, Any]:
        with times_from(self.origin_s, self.clock):
            summaries = {area: findings.summary() for area, findings in self.findings.items()}
        return {area: plain(counted_from(self.origin_s, summary)) for area, summary in summaries.items()}

    @property
    def _overview(self) -> dict[str, Any]:
        summaries = self._area_summaries
        return {
            name: next((summaries[area].get(name) for area in sources if area in summaries), None)
            for name, sources in _OVERVIEW.items()
        }

    def _tried(self) -> list[Area]:
        """In the report's order."""
        tried = [area for area in self.areas if area.name in self.findings or area.name in self.absent]
        return sorted(tried, key=lambda area: (*_LEADING, area.name).index(area.name))

    def _section(self, area: Area) -> Section:
        if area.name in self.absent:
            return Section(area.title, [Headline(area.title, None, detail=self.absent[area.name])], [])
        return_freed_memory()
        return area.section(self.findings[area.name])

    def _exercise_notes(self) -> list[str]:
        """What a ramp means for the figures of the whole recording, or what went unused for lack of one."""
        test, rhythm = self.found.get(ExerciseFindings), self.found.get(RhythmFindings)
        if test is None:
            unused = ", ".join(repr(one.heading) for one in self.recording._gas.values())
            return [f"No exercise test was found, so these were not used: {unused}."] if unused else []
        if rhythm is None or test.ramp_s is None:
            return []
        if test.is_mostly_ramp:
            return [
                "Variability, spectra and other whole-record figures are left out of the report, because "
                "over a ramp they mostly measure the rise; results.json has them, and a segment gives those "
                "of a rest."
            ]
        with times_from(self.origin_s, self.clock):
            during = " to ".join(map(elapsed, test.ramp_s))
        return [
            f"The variability and spectra include the rise of the heart rate from {during}, which distorts "
            "them. A segment gives those of a steady part."
        ]

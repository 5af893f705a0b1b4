"""The list of areas, running those that a recording allows, and their results."""

from __future__ import annotations

import hashlib
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cardiorec
from cardiorec.core.blocks import reuse_freed_blocks
from cardiorec.core.errors import InputError, NotMeasurableError, naming_keywords
from cardiorec.core.files import sha256_of
from cardiorec.core.findings import Earlier, Findings, Table
from cardiorec.core.options import Declaration, OptionError, Options, declarations
from cardiorec.core.strict_json import plain
from cardiorec.ecg import findings as ecg
from cardiorec.ecg.options import EcgOptions
from cardiorec.ecg.section import section as ecg_section
from cardiorec.exercise import findings as exercise
from cardiorec.exercise import logged_rates
from cardiorec.exercise.options import ExerciseOptions
from cardiorec.exercise.section import section as exercise_section
from cardiorec.pressure import findings as pressure
from cardiorec.pressure.options import PressureOptions
from cardiorec.pressure.section import section as pressure_section
from cardiorec.pulse import findings as pulse
from cardiorec.pulse.options import PulseOptions
from cardiorec.pulse.section import section as pulse_section
from cardiorec.recording import Recording
from cardiorec.report.outputs import REPORT_FILE, file_names, write_report
from cardiorec.report.page import summary_html
from cardiorec.report.parts import Figure, Headline, Note, Report, Section, Traces
from cardiorec.report.plots import plotly_figure
from cardiorec.report.recording_section import recording_section, recording_summary, recording_warnings
from cardiorec.report.traces import opening_figure
from cardiorec.respiration import derived_findings as derived
from cardiorec.respiration import findings as respiration
from cardiorec.respiration.options import RespirationOptions
from cardiorec.respiration.section import section as respiration_section
from cardiorec.rhythm import findings as rhythm
from cardiorec.rhythm.options import RhythmOptions
from cardiorec.rhythm.section import section as rhythm_section

if TYPE_CHECKING:
    from plotly.graph_objects import Figure as PlotlyFigure

RESULTS_FORMAT = "cardiorec-results"
RESULTS_VERSION = 1

Settings = Mapping[str, Options]  # by area


@dataclass(frozen=True)
class Area:
    """One analysis. `run` gives None for a recording that is not its kind, or raises NotMeasurableError."""

    name: str
    title: str
    options: type[Options]
    run: Callable[[Recording, Any, Earlier], Findings | None]
    section: Callable[[Any], Section]


# In the order that they run: each sees the findings of those above it.
AREAS = (
    Area("ecg", "ECG", EcgOptions, ecg.run, ecg_section),
    Area("pulse", "Pulse", PulseOptions, pulse.run, pulse_section),
    Area("respiration", "Breathing", RespirationOptions, respiration.run, respiration_section),
    Area("rhythm", "Rhythm", RhythmOptions, rhythm.run, rhythm_section),
    Area("derived_breathing", "Derived breathing", Options, derived.run, derived.section),
    Area("pressure", "Blood pressure", PressureOptions, pressure.run, pressure_section),
    Area("exercise", "Exercise test", ExerciseOptions, exercise.run, exercise_section),
    Area("logged_rates", "Logged rates", Options, logged_rates.run, logged_rates.section),
)
_SIGNAL_AREAS = ("ecg", "pulse", "respiration")

# The figures that most readers want, each from the first of these areas that has it.
_OVERVIEW = {
    "heart_rate_per_min": ("ecg", "rhythm"),
    "beat_count": ("ecg",),
    "pulse_rate_per_min": ("pulse", "logged_rates"),
    "breathing_rate_per_min": ("respiration", "logged_rates"),
    "threshold_heart_rate_per_min": ("exercise",),
    "usable_pct": _SIGNAL_AREAS,
}


def analyze(recording: Recording, *, settings: Mapping[str, object] | None = None) -> Results:
    """Run every analysis that the recording allows. One that cannot be done leaves its reason.

    Parameters
    ----------
    recording : Recording
        From `cardiorec.read`, or built from arrays.
    settings : mapping, optional
        Changes to the defaults, by the names that `cardiorec settings` lists, as in `{"ecg.window": 9}`.

    Returns
    -------
    Results
        With `summary`, `tables`, `features`, `figures` and `write`.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> time_s = np.arange(60 * 250) / 250
    >>> ecg_mv = np.exp(-(((time_s % 0.8 - 0.4) / 0.015) ** 2))
    >>> recording = cardiorec.Recording([cardiorec.Channel("II", ecg_mv, 250, kind="ecg", unit="mV")])
    >>> results = cardiorec.analyze(recording, settings={"ecg.window": 9})
    >>> round(results.summary["overview"]["heart_rate_per_min"])
    75
    """
    if not isinstance(recording, Recording):
        raise InputError(
            f"analyze takes a Recording, as from cardiorec.read, not a {type(recording).__name__}"
        )
    with naming_keywords():
        return Results(run_analyses(recording, parse_settings(settings or {})))


def all_settings() -> dict[str, Declaration]:
    return {f"{area.name}.{one.name}": one for area in AREAS for one in declarations(area.options)}


def parse_settings(changes: Mapping[str, object]) -> Settings:
    """Apply `AREA.NAME` changes to the defaults. Each value has its option's type, or spells one."""
    known = all_settings()
    for name in changes:
        if name not in known:
            hint = "".join(f"did you mean {near}? " for near in get_close_matches(str(name), known, 1))
            raise InputError(f"there is no setting {name!r}: {hint}`cardiorec settings` lists them")
    settings = {}
    for area in AREAS:
        own = [name for name in changes if name.startswith(f"{area.name}.")]
        try:
            settings[area.name] = area.options(
                **{known[name].name: known[name].parse(changes[name]) for name in own}
            )
        except OptionError as error:
            raise InputError(f"{area.name}.{error}") from None
    return settings


def run_analyses(recording: Recording, settings: Settings | None = None) -> Outcome:
    _check_something_to_analyse(recording)
    settings = settings or parse_settings({})
    source = source_of(recording.files, recording._read_with, settings)
    source["sha256"] = content_digest(recording)
    reuse_freed_blocks()
    findings: dict[str, Findings] = {}
    absent, refusals = {}, []
    for area in AREAS:
        try:
            if found := area.run(recording, settings[area.name], Earlier(*findings.values())):
                findings[area.name] = found
        except NotMeasurableError as reason:
            absent[area.name] = str(reason)
        except InputError as refusal:
            # A refused channel, such as one sampled too slowly, does not stop the others.
            if area.name not in _SIGNAL_AREAS:
                raise
            absent[area.name] = str(refusal)
            refusals.append(refusal)
    if refusals and not findings:
        raise refusals[0]
    return Outcome(recording, settings, findings, absent, source)


def source_of(files: Sequence[Path], read_with: str, settings: Settings) -> dict[str, Any]:
    """The fingerprint changes with the program's version, the options, and the size or time of any input."""
    states = {file.name: file.stat() for file in files if file.exists()}
    stamps = sorted((name, state.st_size, state.st_mtime_ns) for name, state in states.items())
    fingerprint = hashlib.sha256(ascii((cardiorec.__version__, read_with, settings, stamps)).encode())
    return {"files": sorted(states), "fingerprint": fingerprint.hexdigest()}


def content_digest(recording: Recording) -> str | None:
    """Names a recording by its files' contents, wherever they are moved. None if it came from no file."""
    files = sorted(
        (file for file in recording.files if file.is_file()), key=lambda file: (file.suffix, file.name)
    )
    return sha256_of(files) if files else None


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


@dataclass(frozen=True, eq=False)
class Outcome:
    """The findings of the areas that ran, and the reason for each that could not."""

    recording: Recording
    settings: Settings
    findings: Mapping[str, Findings]
    absent: Mapping[str, str]
    source: Mapping[str, Any]

    @cached_property
    def summary(self) -> dict[str, Any]:
        areas = {area: plain(findings.summary()) for area, findings in self.findings.items()}
        overview = {
            name: next((areas[area].get(name) for area in sources if area in areas), None)
            for name, sources in _OVERVIEW.items()
        }
        warnings = [
            text
            for area in self._tried()
            if area.name in areas
            for text in self.findings[area.name].warnings()
        ]
        tried = {area.name for area in self._tried()}
        return {
            "format": RESULTS_FORMAT,
            "format_version": RESULTS_VERSION,
            "cardiorec_version": cardiorec.__version__,
            "overview": overview,
            "recording": plain(recording_summary(self.recording)),
            **areas,
            "absent": dict(self.absent),
            "settings": {
                area: values for area, values in plain(self.settings).items() if values and area in tried
            },
            "warnings": list(dict.fromkeys([*warnings, *recording_warnings(self.recording)])),
            "features": self.features,
            "source": dict(self.source),
            "files": file_names(self.tables),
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

    @cached_property
    def sections(self) -> dict[str, Section]:
        return {area.name: self._section(area) for area in self._tried()}

    @cached_property
    def report(self) -> Report:
        sections = [*self.sections.values(), recording_section(self.recording, self.summary["settings"])]
        # A signal that gave no result at all counts as unusable.
        usable_pct = {
            area.title: self.summary.get(area.name, {}).get("usable_pct") or 0
            for area in self._tried()
            if area.name in _SIGNAL_AREAS
        }
        return Report(self.recording, self.summary, self.tables, sections, usable_pct)

    def _tried(self) -> list[Area]:
        """In the report's order, which an exercise test leads."""
        tried = [area for area in AREAS if area.name in self.findings or area.name in self.absent]
        return sorted(tried, key=lambda area: area.name != "exercise")

    def _section(self, area: Area) -> Section:
        if area.name in self.absent:
            return Section(area.title, [Headline(area.title, None, detail=self.absent[area.name])], [])
        findings = self.findings[area.name]
        section = area.section(findings)
        if area.name == "rhythm" and "exercise" in self.findings:
            # Over a whole test, variability mostly measures how far the heart rate rose.
            kept = [one for one in section.headlines if one.label not in ("SDNN", "SDANN", "RMSSD")]
            section = replace(section, headlines=kept)
        warnings = [Note(text, warning=True) for text in findings.warnings()]
        return replace(section, parts=[*warnings, *section.parts])


class Results:
    """What `cardiorec.analyze` returns: the content of the files that the command writes.

    As the last line of a notebook's cell, it shows the report's summary.
    """

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome

    @property
    def summary(self) -> dict[str, Any]:
        """Exactly results.json, warnings included. None marks a figure that is absent."""
        return self._outcome.summary

    @property
    def tables(self) -> dict[str, Table]:
        """Each CSV table by name, as columns by name: `pandas.DataFrame(table)` takes one."""
        return self._outcome.tables

    @property
    def features(self) -> dict[str, float | str | None]:
        """This recording's row of a feature table."""
        return self._outcome.features

    @cached_property
    def figures(self) -> dict[str, dict[str, PlotlyFigure]]:
        """The report's plots as plotly figures, by area and title: `figures["ecg"]["Heart rate"]`."""
        return {area: dict(_plots(section)) for area, section in self._outcome.sections.items()}

    def write(self, folder: str | os.PathLike[str], *, show_patient: bool = False) -> Path:
        """Write what `cardiorec analyze` writes: report.html, results.json and the CSV tables.

        Parameters
        ----------
        folder : path
            Made if need be. A file that cardiorec did not write is never replaced. Edited tables, and the
            results of another recording, are moved aside with a logged warning.
        show_patient : bool, default False
            Put the patient's name and birth date in the outputs.

        Returns
        -------
        pathlib.Path
            The report.

        Examples
        --------
        >>> import pathlib, cardiorec
        >>> _ = pathlib.Path("strap.csv").write_text("RR (ms)\\n" + "800\\n820\\n810\\n" * 100)
        >>> cardiorec.analyze(cardiorec.read("strap.csv")).write("strap-report").name
        'report.html'
        """
        with naming_keywords():
            notes = write_report(self._outcome.report, Path(folder), show_patient=show_patient)
        for note in notes:
            logging.getLogger("cardiorec").warning(note)
        return Path(folder) / REPORT_FILE

    def __repr__(self) -> str:
        return f"<Results of {self._outcome.recording.name!r}: {', '.join(self._outcome.findings) or 'none'}>"

    def _repr_html_(self) -> str:
        return summary_html(self._outcome.report)


def _plots(section: Section) -> Iterator[tuple[str, PlotlyFigure]]:
    titles: list[str] = []
    for part in section.parts:
        if isinstance(part, Figure | Traces):
            titles.append(part.title)
            count = titles.count(part.title)  # two leads may share a name
            figure = opening_figure(part) if isinstance(part, Traces) else part
            yield part.title if count == 1 else f"{part.title} ({count})", plotly_figure(figure)

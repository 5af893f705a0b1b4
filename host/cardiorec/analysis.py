"""The list of areas, running those that a recording allows, and their results."""

from __future__ import annotations

import hashlib
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cardiorec.core.blocks import reuse_freed_blocks
from cardiorec.core.errors import InputError, NotMeasurableError, spell
from cardiorec.core.files import code_digest, sha256_of
from cardiorec.core.findings import Columns, Earlier, Findings
from cardiorec.core.options import Declaration, OptionError, Options, declarations
from cardiorec.core.threads import return_freed_memory
from cardiorec.corrections import findings as by_hand
from cardiorec.corrections.file import Corrections, Lookup, Subject
from cardiorec.ecg.options import EcgOptions
from cardiorec.exercise import findings as exercise
from cardiorec.exercise import logged_rates
from cardiorec.exercise.options import ExerciseOptions
from cardiorec.exercise.section import section as exercise_section
from cardiorec.outcome import SIGNAL_AREAS, Area, Outcome, Settings
from cardiorec.pressure.options import PressureOptions
from cardiorec.pulse.options import PulseOptions
from cardiorec.recording import Provenance, Recording
from cardiorec.report.clock import Clock
from cardiorec.report.outputs import REPORT_FILE
from cardiorec.report.page import summary_html
from cardiorec.report.parts import Figure, Section, Traces, times_from
from cardiorec.report.plots import moved_later, plotly_figure
from cardiorec.report.traces import opening_figure
from cardiorec.respiration import derived_findings as derived
from cardiorec.respiration import findings as respiration
from cardiorec.respiration import sinus_arrhythmia_findings as rsa
from cardiorec.respiration.options import RespirationOptions
from cardiorec.respiration.section import section as respiration_section
from cardiorec.rhythm import findings as rhythm
from cardiorec.rhythm.options import RhythmOptions
from cardiorec.rhythm.section import section as rhythm_section
from cardiorec.segments.layout import Layout, Segment, lay_out
from cardiorec.segments.plan import Plan, Wanted
from cardiorec.segments.times import Time
from cardiorec.writing import write_outcome

if TYPE_CHECKING:
    from plotly.graph_objects import Figure as PlotlyFigure

    from cardiorec.corrections.apply import Corrected


# These three areas are loaded only for a recording that has their signal, so that the others start sooner.


def _run_ecg(recording: Recording, options: EcgOptions, earlier: Earlier) -> Findings | None:
    """The pulse's findings need the ECG's, so the ECG is handed the pulse as a witness to ask."""
    if not recording.channels_of("ecg"):
        return None
    from cardiorec.ecg.findings import run
    from cardiorec.pulse.witness_findings import witness_of

    return run(recording, options, earlier, witness_of(recording))


def _run_pulse(recording: Recording, options: PulseOptions, earlier: Earlier) -> Findings | None:
    if not recording.channels_of("pulse"):
        return None
    from cardiorec.pulse.findings import run

    return run(recording, options, earlier)


def _run_pressure(recording: Recording, options: PressureOptions, earlier: Earlier) -> Findings | None:
    if not recording.pressure:
        return None
    from cardiorec.pressure.findings import run

    return run(recording, options, earlier)


def _section_of(area: str, findings: Findings) -> Section:
    section: Section = import_module(f"cardiorec.{area}.section").section(findings)
    return section


_SAME_RATE_PER_MIN = 2.5  # devices state whole numbers, and smooth their readings

# In the order that they run: each sees the findings of those above it.
AREAS = (
    Area("ecg", "ECG", EcgOptions, _run_ecg, partial(_section_of, "ecg")),
    Area("pulse", "Pulse", PulseOptions, _run_pulse, partial(_section_of, "pulse")),
    Area("respiration", "Breathing", RespirationOptions, respiration.run, respiration_section),
    Area("rhythm", "Rhythm", RhythmOptions, rhythm.run, rhythm_section),
    Area("sinus_arrhythmia", "Sinus arrhythmia", Options, rsa.run, rsa.section),
    Area("derived_breathing", "Derived breathing", Options, derived.run, derived.section),
    Area("pressure", "Blood pressure", PressureOptions, _run_pressure, partial(_section_of, "pressure")),
    Area("exercise", "Exercise test", ExerciseOptions, exercise.run, exercise_section),
    Area("logged_rates", "Logged rates", Options, logged_rates.run, logged_rates.section),
    Area("corrections", "Corrections", Options, by_hand.run, by_hand.section),
)


def analyze(
    recording: Recording,
    *,
    settings: Mapping[str, object] | None = None,
    start: Time | None = None,
    stop: Time | None = None,
    segments: Mapping[str, tuple[Time, Time]] | None = None,
    segment_table: str | os.PathLike[str] | None = None,
    segment_markers: bool = False,
    segment_length: Time | None = None,
    corrections: str | os.PathLike[str] | None = None,
    adopt: str | os.PathLike[str] | None = None,
) -> Results:
    """Run every analysis that the recording allows. If one cannot be done, the results say why.

    Parameters
    ----------
    recording : Recording
        From `cardiorec.read`, or built from arrays.
    settings : mapping, optional
        Changes to the defaults, by the names that `cardiorec settings` lists, as in `{"ecg.window": 9}`.
    start, stop : float, str, timedelta, time or datetime, optional
        Analyse only this stretch: seconds, a duration such as "5min", or a clock time such as "23:15".
        A clock time with a zone is converted, and one without is in the recording's own. NumPy's and pandas'
        times serve too. The results keep the recording's own times.
    segments : mapping, optional
        Named parts to compare, as in `{"rest": (0, "5min"), "task": ("5min", "end")}`.
    segment_table : path, optional
        More of them, from a table with the columns segment, from and to, and perhaps recording.
    segment_markers : bool, default False
        Add a segment for each marker: of the marker's length, or else up to the next marker.
    segment_length : float, str or timedelta, optional
        Add segments of this length, end to end.
    corrections : path, optional
        Apply what was corrected in `cardiorec review`: its file, or a folder of results that holds it.
        `summary["corrections"]` says how many there were. Any others that are found are named in a warning.
    adopt : path, optional
        A file of corrections for an earlier version of the recording's file, such as before its header was
        changed. They are copied to the recording's own, in `corrections` or else beside that file, and apply.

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
    try:
        named = [(str(name), first, last) for name, (first, last) in dict(segments or {}).items()]
    except (TypeError, ValueError):
        raise InputError(f"segments maps each name to a start and a stop, not {segments!r}") from None
    plan = make_plan(start, stop, named, segment_table, segment_markers, segment_length)
    given, adopted = (None if path is None else Path(path) for path in (corrections, adopt))
    applies, file = bool(given or adopted), next(iter(recording.files), None)
    if applies and recording._provenance.stretches_s:
        raise InputError("corrections are timed in the whole recording: give that, with start= and stop=")
    lookup = Lookup([adopted.parent] if adopted else [], given, file, Path.cwd(), applies, adopted)
    settled = parse_settings(settings or {})
    outcome = run_analyses(recording, settled, plan, lookup=lookup if applies or file else None)
    for note in outcome.corrections_notes:
        logging.getLogger("cardiorec").warning(note)
    return Results(outcome)


def all_settings() -> dict[str, Declaration]:
    """Return the declaration of every setting by its full name, such as "ecg.window"."""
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
            settings[area.name] = area.options.changed(
                {known[name].name: known[name].parse(changes[name]) for name in own}
            )
        except OptionError as error:
            raise InputError(f"{area.name}.{error}") from None
    return settings


def make_plan(
    start: Time | None = None,
    stop: Time | None = None,
    named: Iterable[tuple[str, Time, Time]] = (),
    table: str | os.PathLike[str] | None = None,
    markers: bool = False,
    length: Time | None = None,
    encoding: str | None = None,
) -> Plan:
    """Return the stretch and the segments that are asked for, with those of a segment table added."""
    wanted = [Wanted.of(*one) for one in named]
    if table is None:
        return Plan.of(start, stop, wanted, markers, length)
    from cardiorec.segments.table import read_segment_table

    rows, warnings = read_segment_table(Path(table), encoding)
    return replace(Plan.of(start, stop, wanted + rows, markers, length), warnings=tuple(warnings))


def run_analyses(
    recording: Recording,
    settings: Settings | None = None,
    plan: Plan | None = None,
    label: str = "",
    lookup: Lookup | None = None,
) -> Outcome:
    """`label` is the recording's name in a cohort."""
    _check_something_to_analyse(recording)
    settings, plan = settings or parse_settings({}), plan or Plan()
    source = source_of(recording.files, recording._provenance, settings, plan)
    source["sha256"] = content_digest(recording)
    if recording.channels:
        from cardiorec.selection.choice import select_channels

        recording = select_channels(recording, settings)
    clock = Clock(recording.start_time, recording.duration_s)
    with times_from(0, clock):
        layout, origin_s, in_use = lay_out(plan, recording, label), 0.0, settings
    stored = None
    if lookup and (lookup.applies or source["sha256"]):
        stored = lookup.find(Subject.of(recording, source["sha256"]))
        source |= source_notes(stored, lookup)
    if layout.warnings:
        source["segment_notes"] = list(layout.warnings)
    if stretch := layout.stretch:
        recording, origin_s = recording.between(stretch.start_s, stretch.stop_s), stretch.start_s
        in_use = _settings_between(settings, stretch)
    reuse_freed_blocks()
    with times_from(origin_s, clock):
        findings, absent, refusals = _attempt(
            lambda area, earlier: area.run(recording, in_use[area.name], earlier)
        )
    # A refused channel, such as one sampled too slowly, does not stop the others.
    for area, refusal in refusals.items():
        if area not in SIGNAL_AREAS or not findings:
            raise refusal
    recording = _with_stated_rate_compared(recording, findings)
    whole = Outcome(recording, AREAS, settings, findings, absent, origin_s, source, layout, clock=clock)
    if stored and stored.entries:
        from cardiorec.corrections.apply import Corrected

        whole = corrected_outcome(Corrected(whole, stored))
    return with_segments(whole, whole.layout)


def _with_stated_rate_compared(recording: Recording, findings: Mapping[str, Findings]) -> Recording:
    stated, beats = recording._stated_rate_per_min, Earlier(*findings.values()).get(rhythm.RhythmFindings)
    found = beats.whole.heart_rate_per_min if beats else None
    if not (stated and found) or abs(found - stated) <= _SAME_RATE_PER_MIN:
        return recording
    warning = (
        f"The file states a mean heart rate of {stated:.0f} bpm, but its values give {found:.0f}. "
        "The device may have left out pauses, or have counted times for which it stored no values."
    )
    return replace(recording, warnings=[*recording.warnings, warning])


def corrected_outcome(corrected: Corrected) -> Outcome:
    """Run again, from the corrected beats, the areas that follow the pass over the samples."""
    with times_from(corrected.automatic.origin_s, corrected.automatic.clock):
        findings, absent, _ = _attempt(corrected.findings_of)
    return replace(
        corrected.automatic,
        recording=corrected.recording,
        settings=corrected.settings,
        findings=findings,
        absent=absent,
        layout=corrected.layout,
    )


def source_notes(stored: Corrections, lookup: Lookup) -> dict[str, Any]:
    """Return what the results' `source` says of the corrections, where there is something to say."""
    told = {"part": stored.subject.part, "corrections_notes": lookup.notes(stored)}
    return {key: value for key, value in told.items() if value}


def unapplied_corrections(outcome: Outcome, folders: Sequence[Path]) -> list[str]:
    """Notes on corrections in these folders that the outcome neither applies nor names."""
    if not outcome.source["sha256"]:
        return []
    lookup, applied = Lookup(folders), outcome.found.get(by_hand.CorrectionFindings)
    subject = Subject.of(outcome.recording, outcome.source["sha256"])
    unapplied = lookup.unapplied(applied.stored if applied else Corrections(Path(), subject))
    return [one.note for one in unapplied if one.note not in outcome.corrections_notes]


def with_segments(whole: Outcome, layout: Layout) -> Outcome:
    """Analyse each segment from the whole recording's findings, so that beats are found once."""
    segments = [_of_segment(whole, segment).as_segment(segment) for segment in layout.segments]
    return replace(whole, layout=layout, segments=segments)


def _of_segment(whole: Outcome, segment: Segment) -> Outcome:
    window = whole.layout.window(segment, whole.recording)
    settings = _settings_between(whole.settings, segment)
    try:
        part = whole.recording.between(window.start_s, window.stop_s)
    except InputError:
        absent = dict.fromkeys(whole.findings, "the recording holds nothing in this segment")
        return Outcome(Recording(), AREAS, settings, {}, absent)

    def run(area: Area, earlier: Earlier) -> Findings | None:
        if between := getattr(whole.findings.get(area.name), "between", None):
            cut: Findings | None = between(window, part, earlier)
            return cut
        if area.name in SIGNAL_AREAS and area.name in whole.absent:
            raise NotMeasurableError(whole.absent[area.name])
        return area.run(part, settings[area.name], earlier)

    with times_from(segment.start_s, whole.clock):
        findings, absent, _ = _attempt(run)
    return Outcome(part, AREAS, settings, findings, absent, segment.start_s, clock=whole.clock)


def _settings_between(settings: Settings, segment: Segment) -> Settings:
    return {area: options.between(segment.start_s, segment.stop_s) for area, options in settings.items()}


def _attempt(
    run: Callable[[Area, Earlier], Findings | None],
) -> tuple[dict[str, Findings], dict[str, str], dict[str, InputError]]:
    """Return the findings, the reason for each area that gave none, and those reasons that are refusals."""
    findings: dict[str, Findings] = {}
    absent, refusals = {}, {}
    reasons: list[NotMeasurableError] = []
    for area in AREAS:
        try:
            if found := run(area, Earlier(*findings.values(), *reasons)):
                findings[area.name] = found
        except NotMeasurableError as reason:
            absent[area.name] = str(reason)
            reasons.append(reason)
        except InputError as refusal:
            absent[area.name], refusals[area.name] = str(refusal), refusal
        return_freed_memory()
    return findings, absent, refusals


def source_of(
    files: Sequence[Path], provenance: Provenance, settings: Settings, plan: Plan | None = None
) -> dict[str, Any]:
    """The fingerprint changes with the program's code, the options, and the size or time of any input."""
    states = {file.name: file.stat() for file in files if file.exists()}
    stamps = sorted((name, state.st_size, state.st_mtime_ns) for name, state in states.items())
    asked = (code_digest(), provenance, settings, replace(plan or Plan(), is_cohort=False), stamps)
    return {"files": sorted(states), "fingerprint": hashlib.sha256(ascii(asked).encode()).hexdigest()}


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
        f"no channel's name tells what it is ({names}): say which with {spell('ecg')}, "
        f"{spell('pulse')} or {spell('respiration')}"
    )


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
    def tables(self) -> dict[str, Columns]:
        """Each CSV table by name, as columns by name: `pandas.DataFrame(table)` takes one."""
        return self._outcome.tables

    @property
    def features(self) -> dict[str, float | str | None]:
        """This recording's row of a feature table."""
        return self._outcome.features

    @cached_property
    def figures(self) -> dict[str, dict[str, PlotlyFigure]]:
        """The report's plots as plotly figures, by area and title: `figures["ecg"]["Heart rate"]`."""
        return {
            area: dict(_plots(section, self._outcome.origin_s))
            for area, section in self._outcome.sections.items()
        }

    def write(
        self, folder: str | os.PathLike[str], *, show_patient: bool = False, full_disclosure: bool = False
    ) -> Path:
        """Write what `cardiorec analyze` writes: report.html, results.json and the CSV tables.

        Parameters
        ----------
        folder : path
            Made if need be. A file that cardiorec did not write is never replaced. Edited tables, and the
            results of another recording, are moved aside with a logged warning.
        show_patient : bool, default False
            Put the patient's name and birth date in the outputs.
        full_disclosure : bool, default False
            Also write full-disclosure.html: the whole ECG, a minute to a row. Each further day of a longer
            recording gets a file of its own.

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
        outcome = self._outcome
        if unapplied := unapplied_corrections(outcome, [Path(folder)]):
            named = {"corrections_notes": [*outcome.corrections_notes, *unapplied]}
            outcome = replace(outcome, source={**outcome.source, **named})
        notes = write_outcome(
            outcome, Path(folder), show_patient=show_patient, full_disclosure=full_disclosure
        )
        for note in (*notes, *unapplied):
            logging.getLogger("cardiorec").warning(note)
        return Path(folder) / REPORT_FILE

    def __repr__(self) -> str:
        return f"<Results of {self._outcome.recording.name!r}: {', '.join(self._outcome.findings) or 'none'}>"

    def _repr_html_(self) -> str:
        return summary_html(self._outcome.report)


def _plots(section: Section, origin_s: float) -> Iterator[tuple[str, PlotlyFigure]]:
    titles: list[str] = []
    for part in section.all_parts:
        if isinstance(part, Figure | Traces):
            titles.append(part.title)
            count = titles.count(part.title)  # two leads may share a name
            figure = opening_figure(part) if isinstance(part, Traces) else part
            yield (
                part.title if count == 1 else f"{part.title} ({count})",
                plotly_figure(moved_later(figure, origin_s)),
            )

"""The report that a review writes, which keeps the stretch and segments of the results that it replaces."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cardiorec.analysis import corrected_outcome, parse_settings, run_analyses, source_notes, with_segments
from cardiorec.browser.review_memory import set_aside
from cardiorec.core.errors import InputError
from cardiorec.core.options import setting_text
from cardiorec.core.strict_json import plain
from cardiorec.corrections.apply import Corrected
from cardiorec.corrections.entries import NamedSegment
from cardiorec.corrections.file import Corrections, Lookup
from cardiorec.outcome import RESULTS_FORMAT, Outcome
from cardiorec.recording import Recording
from cardiorec.report.folder import listed_files, read_manifest
from cardiorec.report.outputs import DISCLOSURE_FILE, RESULTS_FILE
from cardiorec.segments.layout import Layout, Segment
from cardiorec.segments.plan import Plan
from cardiorec.writing import write_outcome

_SAME_S = 0.01  # a drawn segment's times in the results and in the corrections


def earlier_settings(recording: Recording, folder: Path) -> dict[str, str]:
    """Return what was set for this file's results there, beyond their preset, as `--set` takes it."""
    results = read_manifest(folder / RESULTS_FILE, RESULTS_FORMAT) or {}
    if results.get("source", {}).get("files") != sorted(file.name for file in recording.files):
        return {}
    earlier = results.get("settings", {})

    def beyond(chosen: Mapping[str, str]) -> dict[str, str]:
        names = (name.split(".") for name in _changed_settings(earlier, plain(parse_settings(chosen))))
        return {f"{area}.{name}": setting_text(earlier[area][name]) for area, name in names}

    with suppress(InputError):  # a value that is no longer allowed
        presets = {name: text for name, text in beyond({}).items() if name.endswith(".preset")}
        chosen = presets | beyond(presets)
        chosen.pop("exercise.calibration", None)  # its file is not known
        parse_settings(chosen)
        return chosen
    return {}


def with_earlier_segments(automatic: Outcome, stored: Corrections, folder: Path) -> Outcome:
    """Return the outcome with the segments that this recording's results were last given, if it has none."""
    if automatic.layout.segments or not (earlier := _earlier_results(automatic, stored, folder)):
        return automatic
    drawn = [one for one in (*stored.entries, *stored.taken_back) if isinstance(one, NamedSegment)]
    with suppress(KeyError, TypeError, ValueError):
        segments = [
            Segment(str(one["name"]), *(_seconds(one[edge]) for edge in ("start_s", "stop_s")))
            for one in earlier["segments"]
        ]
        bounds = earlier.get("stretch") or {"start_s": 0, "stop_s": automatic.recording.duration_s}
        given = [one for one in segments if not any(_is_drawn(one, entry, bounds) for entry in drawn)]
        notes = earlier["source"].get("segment_notes", ())
        return replace(automatic, layout=replace(automatic.layout, segments=given, warnings=notes))
    return automatic


def write_corrected_report(
    automatic: Outcome, shown: Corrected, folder: Path, show_patient: bool, full_disclosure: bool
) -> list[str]:
    """Return notes on what the new results keep of the earlier ones, and how they differ."""
    stored = shown.stored
    earlier, notes = _earlier_results(automatic, stored, folder), []
    layout = with_earlier_segments(automatic, stored, folder).layout
    if stretch := earlier.get("stretch"):
        plan = Plan(float(stretch["start_s"]), float(stretch["stop_s"]))
        automatic = run_analyses(automatic.recording, automatic.settings, plan)
        layout = replace(automatic.layout, segments=layout.segments, warnings=layout.warnings)
        notes.append("Like the earlier results, it covers only a stretch of the recording.")
    source = {**automatic.source, **source_notes(stored, stored.lookup or Lookup())}
    if layout != Layout():
        # The options that gave the segments are not known here, so a cohort must not take these for current.
        source |= {"fingerprint": "", "segment_notes": list(layout.warnings)}
    if stretch or layout != shown.automatic.layout:
        shown = Corrected(replace(automatic, layout=layout), stored)
    outcome = replace(corrected_outcome(shown), source=source)
    set_aside(outcome)
    if changed := _changed_settings(earlier.get("settings", {}), plain(automatic.settings)):
        notes.append(f"The earlier results had other settings: {', '.join(changed)}.")
    full_disclosure |= DISCLOSURE_FILE in listed_files(earlier)
    outcome = with_segments(outcome, outcome.layout)
    return notes + write_outcome(outcome, folder, show_patient=show_patient, full_disclosure=full_disclosure)


def _earlier_results(automatic: Outcome, stored: Corrections, folder: Path) -> dict[str, Any]:
    """Those of this file, even if its content has changed since."""
    results = read_manifest(folder / RESULTS_FILE, RESULTS_FORMAT) or {}
    source = results.get("source", {})
    is_same = (
        source.get("sha256") == stored.subject.sha256 or source.get("files") == automatic.source["files"]
    )
    return results if is_same and source.get("part", "") == stored.subject.part else {}


def _seconds(value: float | None) -> float:
    return math.nan if value is None else float(value)


def _is_drawn(segment: Segment, entry: NamedSegment, bounds: Mapping[str, float]) -> bool:
    """A drawn segment is cut to what was analysed, and numbered if its name is taken."""
    start_s, stop_s = max(entry.start_s, bounds["start_s"]), min(entry.stop_s, bounds["stop_s"])
    is_there = abs(segment.start_s - start_s) < _SAME_S and abs(segment.stop_s - stop_s) < _SAME_S
    return is_there and segment.name.startswith(entry.name)


def _changed_settings(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    return [
        f"{area}.{name}"
        for area, values in earlier.items()
        for name, value in values.items()
        if now.get(area, {}).get(name, value) != value and name != "threshold_s"  # a correction sets that
    ]

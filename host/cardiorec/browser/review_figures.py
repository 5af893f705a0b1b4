"""The figures beside the traces: before the corrections, after them, and in each drawn segment."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cardiorec.analysis import corrected_outcome
from cardiorec.browser.review_beats import packed
from cardiorec.core.arrays import is_labelled
from cardiorec.core.strict_json import plain
from cardiorec.core.window import Window
from cardiorec.corrections.apply import Corrected
from cardiorec.corrections.cuff import reading_entry
from cardiorec.ecg.findings import EcgFindings
from cardiorec.exercise.findings import ExerciseFindings
from cardiorec.exercise.options import ExerciseOptions
from cardiorec.pressure.findings import PersonFindings, time_texts
from cardiorec.report.parts import ABSENT, cell_text, elapsed
from cardiorec.rhythm.findings import RhythmFindings
from cardiorec.rhythm.hrv import Variability, counted_intervals, measure_whole, with_motion_named
from cardiorec.rhythm.hrv_formulas import Powers
from cardiorec.rhythm.intervals import Intervals
from cardiorec.rhythm.options import RhythmOptions

_INDICES = {
    "mean_nn_ms": "Mean NN (ms)",
    "rmssd_ms": "RMSSD (ms)",
    "sdnn_ms": "SDNN (ms)",
    "pnn50_pct": "pNN50 (%)",
    "lf_ms2": "LF (ms²)",
    "hf_ms2": "HF (ms²)",
    "lf_hf_ratio": "LF/HF",
    "sd1_ms": "SD1 (ms)",
    "sd2_ms": "SD2 (ms)",
    "dfa_alpha1": "DFA α1",
}
_MOST_SEGMENTS = 24  # with figures on the page; the report has them all
_HIGHEST_SHOWN_HZ = 0.5
_SPECTRUM_POINTS = 300

Column = dict[str, tuple[str, str]]  # by a figure's title: its text, and the reason if it is absent


def compared_figures(corrected: Corrected) -> dict[str, Any]:
    """Return the main figures before and after correction, with the segments and the spectrum."""
    found = corrected.automatic.found
    rhythm, options = found.get(RhythmFindings), corrected.settings["rhythm"]
    assert isinstance(options, RhythmOptions)
    before = _variability_column(rhythm.whole) if rhythm else {}
    before |= _beat_column(found.get(EcgFindings)) | _exercise_column(found.get(ExerciseFindings))
    now, segments, spectrum = {}, [], None
    if read := corrected.rhythm:
        (source, intervals, _), duration_s = read, corrected.recording.duration_s
        if rhythm and intervals is rhythm.intervals:
            whole, powers = rhythm.whole, rhythm.spectra[options.method]
        else:
            whole, powers = _measured(source, intervals, duration_s, options)
        now, spectrum = _variability_column(whole), _spectrum(powers)
        placed = [one for one in corrected.layout.segments if one.start_s < one.stop_s]
        for segment in placed[:_MOST_SEGMENTS]:
            part = intervals.between(Window(segment.start_s, segment.stop_s))
            part_s = min(segment.stop_s, duration_s) - segment.start_s
            of_part = _measured(source, part, part_s, options)[0]
            segments.append((segment.name, _variability_column(of_part)))
    exercise = _exercise(corrected)
    now |= _beat_column(corrected.ecg) | _exercise_column(exercise)
    return {
        "titles": list(before | now),
        "before": before,
        "now": now,
        "segments": segments,
        "spectrum": spectrum,
        "thresholdS": exercise and exercise.assessment.threshold.time_s,
    }


def threshold_s(corrected: Corrected) -> float | None:
    exercise = _exercise(corrected)
    return exercise.assessment.threshold.time_s if exercise else None


def _measured(
    source: str, intervals: Intervals, duration_s: float, options: RhythmOptions
) -> tuple[Variability, Powers]:
    counted = counted_intervals(source, intervals, duration_s)
    whole, spectra = measure_whole(counted, options, is_brief=True)
    return with_motion_named(whole, intervals, counted), spectra[options.method]


def _exercise(corrected: Corrected) -> ExerciseFindings | None:
    """A test needs every other area first, which is quick because a test is short."""
    automatic = corrected.automatic
    if "exercise" not in automatic.findings and corrected.settings["exercise"] == ExerciseOptions():
        return None
    outcome = corrected_outcome(corrected) if corrected.stored.count else automatic
    return outcome.found.get(ExerciseFindings)


def _whole_number(value: float | None) -> str:
    return ABSENT if value is None else f"{value:,.0f}"


def _variability_column(whole: Variability) -> Column:
    return {
        "Heart rate (bpm)": (
            _whole_number(whole.heart_rate_per_min),
            whole.absent.get("heart_rate_per_min", ""),
        ),
        **{
            title: (cell_text(getattr(whole, name)), whole.absent.get(name, ""))
            for name, title in _INDICES.items()
        },
        "Normal intervals": (_whole_number(whole.normal_count), ""),
        "Left out": (_whole_number(whole.interval_count - whole.normal_count), ""),
    }


def _beat_column(ecg: EcgFindings | None) -> Column:
    if ecg is None:
        return {}
    return {
        f"{label} beats": (_whole_number(int(np.count_nonzero(is_labelled(ecg.label, label)))), "")
        for label in "SV"
    }


def _exercise_column(exercise: ExerciseFindings | None) -> Column:
    if exercise is None:
        return {}
    found = exercise.assessment.threshold
    return {
        "Threshold (bpm)": (_whole_number(found.heart_rate), found.reason or ""),
        "Threshold at": (ABSENT if found.time_s is None else elapsed(found.time_s), found.reason or ""),
    }


def _spectrum(powers: Powers) -> dict[str, Any] | None:
    if not (powers.spectrum and powers.bands_hz and "hf_ms2" in powers.figures):
        return None
    count = int(np.searchsorted(powers.spectrum.frequency_hz, _HIGHEST_SHOWN_HZ))
    shown = slice(1, count, count // _SPECTRUM_POINTS + 1)
    return {
        "frequencyHz": packed(powers.spectrum.frequency_hz[shown]),
        "density": packed(powers.spectrum.density[shown]),
        "bandsHz": plain({name: powers.bands_hz[name] for name in ("vlf", "lf", "hf")}),
    }


def cuff(before: PersonFindings, now: PersonFindings) -> dict[str, Any]:
    """One person's readings, each with the correction that would turn its verdict round."""
    source = now.source
    rows = [
        {
            "time": time,
            "values": plain([source.systolic_mmhg[row], source.diastolic_mmhg[row], source.heart_rate[row]]),
            "isAsleep": now.sleep.asleep is not None and bool(now.sleep.asleep[row]),
            "status": status,
            "reason": "kept by hand" if status == "kept" and before.screening.rejected[row] else reason,
            "change": reading_entry(now, row, "reject" if status == "kept" else "keep")
            if status in ("kept", "rejected")
            else None,
        }
        for row, (time, (status, reason)) in enumerate(zip(time_texts(now), now.verdicts(), strict=True))
    ]
    columns = {"before": _pressure_column(before), "now": _pressure_column(now)}
    return {"rows": rows, "titles": list(columns["now"]), **columns, "segments": []}


def _pressure_column(person: PersonFindings) -> Column:
    def mean(period: Mapping[str, Any] | None) -> tuple[str, str]:
        pressures = [plain((period or {}).get(f"{name}_mean_mmhg")) for name in ("systolic", "diastolic")]
        return (ABSENT if None in pressures else "/".join(map(cell_text, pressures))), ""

    summary = person.screened
    return {
        "Mean (mmHg)": mean(summary.whole),
        "Day (mmHg)": mean(summary.day),
        "Night (mmHg)": mean(summary.night),
        "Systolic dip (%)": (cell_text(summary.systolic_dip_pct), summary.absent.get("systolic_dip_pct", "")),
        "Rejected": (_whole_number(person.rejected_count), ""),
    }

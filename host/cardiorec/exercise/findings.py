"""The exercise test in a recording, if it holds one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from cardiorec.core.errors import NotMeasurableError, spell_setting
from cardiorec.core.findings import Columns, Earlier
from cardiorec.core.window import moment, moments
from cardiorec.exercise import gas
from cardiorec.exercise.interval_findings import alpha1_course, derived_rates, falls_low, is_irregular
from cardiorec.exercise.load import (
    SETTLING_S,
    load_rises,
    loaded_by_heart,
    loaded_by_load,
    rise_cut_off,
    unloaded_s,
    why_not_incremental,
)
from cardiorec.exercise.options import ExerciseOptions, Sport
from cardiorec.exercise.rates import Rates
from cardiorec.exercise.recovery import RECOVERY_MINUTES, recovery_per_min
from cardiorec.exercise.source_findings import breathing_rates, heart_rates, lead_in, measured_load
from cardiorec.exercise.threshold import LONGEST_S, Assessment, Threshold, assess, declined
from cardiorec.exercise.zones import Zone, steady_load_w, training_zones
from cardiorec.recording import GasName, Recording, Series
from cardiorec.report.parts import elapsed
from cardiorec.respiration.derived_findings import DerivedBreathingFindings
from cardiorec.respiration.findings import RespirationFindings
from cardiorec.rhythm.findings import RhythmFindings
from cardiorec.rhythm.intervals import Intervals
from cardiorec.rhythm.source_findings import from_waveforms

if TYPE_CHECKING:
    from cardiorec.ecg.st_findings import StCourse

# What makes a heart rate look like an incremental test when nothing else says that it is one.
_TEST_RISE_PER_MIN = 30.0  # least rise
_TEST_BREATHS = 15.0  # the same for breathing, where there is no heart rate
_TEST_LENGTH_S = 200.0  # least length of that rise
_TEST_CORRELATION = 0.9  # least correlation with time
_SIGNIFICANCE = 0.05  # the customary level, for the calibration's F test
_HIGH_START_SHARE = 0.7  # of the peak heart rate; a recording that starts higher has missed the easy part
_STATED_END_SLACK_S = 30.0  # a cart writes a row as seldom as this
_LEAST_RAMP_SHARE = 0.25  # of a recording, for the ramp to be its subject; the rest is rest and recovery


@dataclass(frozen=True, eq=False)
class ExerciseFindings:
    method: str
    assessment: Assessment
    heart: Rates
    breathing: Rates
    load: Series | None
    st: StCourse | None
    calibration_note: str | None
    alpha1: Series | None
    derived: Series | None  # breathing from the beats, NaN where it is unsure
    load_end_s: float | None  # of a load that a recovery could follow
    gas: Mapping[GasName, Rates]
    gas_headings: Mapping[GasName, str]  # of the columns that they came from
    sport: Sport
    duration_s: float
    is_cut: bool  # the ramp had begun before the stretch
    stated_end_s: float | None  # of the loaded part
    is_meant: bool = True  # false where nothing suggests a test, but an age or a sex was given

    @property
    def ramp_s(self) -> tuple[float, float] | None:
        """The loaded part, if the heart rate rose far and steadily in it."""
        heart, found = self.assessment.heart, self.assessment.threshold
        if heart is None or why_not_incremental(heart.rates):
            return None
        is_far = found.time_s is not None or np.ptp(heart.rates.smooth) >= _TEST_RISE_PER_MIN
        return found.loaded_s if is_far else None

    @property
    def is_mostly_ramp(self) -> bool:
        """Whether figures of the whole recording would describe the rise, and little else."""
        return bool(self.ramp_s and np.ptp(self.ramp_s) >= _LEAST_RAMP_SHARE * self.duration_s)

    @property
    def steady_load_w(self) -> float | None:
        """The load that the zones in watts are shares of."""
        found, load = self.assessment.threshold, self.load
        if self.sport != "cycling" or not (load and found.loaded_s) or found.time_s is None:
            return None
        is_ramp = load_rises(load.time_s, load.values, found.loaded_s)
        return steady_load_w(load.time_s, load.values, found.loaded_s, found.time_s) if is_ramp else None

    @property
    def zones(self) -> list[Zone]:
        rate = self.assessment.threshold.heart_rate
        return [] if rate is None else training_zones(rate, self.steady_load_w, self.sport)

    @property
    def breathing_source(self) -> str | None:
        """Of the breathing rate that the estimate used."""
        return "measured" if self.assessment.breathing else "derived" if self.assessment.derived else None

    def summary(self) -> dict[str, Any]:
        found = self.assessment.threshold
        figures, course = self._figures(), self._course_figures()
        gases = self._gas_figures()
        reasons = {
            "threshold_breathing_rate_per_min": "no breathing rate was measured throughout the load",
            "threshold_load_w": f"no load is known there: give a column, "
            f"markers or {spell_setting('exercise.ramp')}",
        }
        return {
            "reached": found.time_s is not None,
            "reason": found.reason,
            "method": self.method,
            **figures,
            **course,
            "breathing_source": self.breathing_source,
            "interval_s": found.interval_s and tuple(map(moment, found.interval_s)),
            "interval_heart_rate_per_min": self._heart_rate_interval(),
            "loaded_s": found.loaded_s and tuple(map(moment, found.loaded_s)),
            "calibration_note": self.calibration_note,
            "steady_load_w": self.steady_load_w,
            "zones": [asdict(zone) for zone in self.zones],
            **gases,
            "absent": {
                name: found.reason or reasons.get(name, "this rate shows no bend")
                for name, value in figures.items()
                if value is None
            }
            | {name: self._why_absent(name) for name, value in course.items() if value is None}
            | {name: self._why_no_gas(name) for name, value in gases.items() if value is None},
        }

    def warnings(self) -> list[str]:
        warnings = [self.calibration_note] if self.calibration_note else []
        is_estimate = self.assessment.threshold.time_s is not None and self.method != "manual"
        if is_estimate and self.breathing_source != "measured":
            source = "and a breathing rate derived from the beats" if self.assessment.derived else "alone"
            warnings.append(f"The threshold comes from the heart rate {source}, which makes it less certain.")
        first, ramp_s = self.heart.smooth[0], self.ramp_s
        starts_high = first > _HIGH_START_SHARE * self.heart.smooth.max()
        if is_estimate and starts_high and ramp_s and self.heart.at(ramp_s[0]) >= first:
            warnings.append(
                f"The heart rate is already {first:.0f} bpm at the start. If the ramp had begun by then, "
                "the threshold, its likely range and the zones are too high."
            )
        last_s = self.heart.time_s[-1]
        if self.stated_end_s and self.stated_end_s > last_s + _STATED_END_SLACK_S:
            warnings.append(
                f"The load was said to end at {elapsed(self.stated_end_s)}, but the heart rate ends at "
                f"{elapsed(last_s)}. That was taken as the end of the test."
            )
        return warnings

    def tables(self) -> dict[str, Columns]:
        time_s = self.heart.time_s
        columns: dict[str, Any] = {"time_s": moments(time_s), "heart_rate_per_min": self.heart.values}
        if self.load:
            columns["load_w"] = [self.load_at(one) for one in time_s]
        tables: dict[str, Columns] = {"exercise_heart_rate": columns}
        if len(self.breathing):
            tables["exercise_breathing"] = {
                "time_s": moments(self.breathing.time_s),
                "breathing_rate_per_min": self.breathing.values,
            }
        if self.alpha1:
            tables["exercise_dfa"] = {"time_s": moments(self.alpha1.time_s), "dfa_alpha1": self.alpha1.values}
        return tables

    def features(self) -> dict[str, float | str | None]:
        measured = self._gas_figures() if self.gas else {}
        return {**self._figures(), **self._course_figures(), **measured}

    def load_at(self, time_s: float | None) -> float | None:
        if self.load is None or time_s is None or time_s < self.load.time_s[0]:
            return None
        return float(self.load.values[np.searchsorted(self.load.time_s, time_s, side="right") - 1])

    def _figures(self) -> dict[str, float | None]:
        found = self.assessment.threshold
        return {
            "threshold_time_s": moment(found.time_s),
            "threshold_heart_rate_per_min": found.heart_rate,
            "threshold_breathing_rate_per_min": found.breathing_rate,
            "threshold_load_w": self.load_at(found.time_s),
            "breathing_bend_s": moment(found.breathing_bend_s),
            "breathing_bend_heart_rate_per_min": self._heart_rate(found.breathing_bend_s),
            "heart_bend_s": moment(found.heart_bend_s),
            "heart_bend_heart_rate_per_min": self._heart_rate(found.heart_bend_s),
            "peak_heart_rate_per_min": float(self.heart.smooth.max()),
        }

    def _heart_rate(self, time_s: float | None) -> float | None:
        curve = self.assessment.heart
        return None if time_s is None or curve is None else curve.rates.at(time_s)

    def _heart_rate_interval(self) -> list[float] | None:
        curve, interval_s = self.assessment.heart, self.assessment.threshold.interval_s
        return list(curve.rates.range_in(*interval_s)) if curve and interval_s else None

    def _course_figures(self) -> dict[str, float | None]:
        time_s, end_s, alpha1 = self.assessment.threshold.time_s, self.load_end_s, None
        if self.alpha1 and time_s is not None:
            alpha1 = float(np.interp(time_s, self.alpha1.time_s, self.alpha1.values, np.nan, np.nan))
        return {
            "threshold_dfa_alpha1": alpha1 if alpha1 is not None and np.isfinite(alpha1) else None,
            **{
                f"recovery_{minutes}_min_per_min": (
                    None if end_s is None else recovery_per_min(self.heart, end_s, 60 * minutes)
                )
                for minutes in RECOVERY_MINUTES
            },
        }

    def _gas_figures(self) -> dict[str, float | None]:
        figures, time_s = {}, self.assessment.threshold.time_s
        for name in get_args(GasName):
            one = self.gas.get(name)
            figures[f"threshold_{name}"] = gas.mean_around(one, time_s) if one else None
            figures[f"peak_{name}"] = gas.peak(one) if one else None
        return figures

    def _why_no_gas(self, name: str) -> str:
        when, _, measure = name.partition("_")
        if measure not in self.gas:
            return "it was not measured, or its column was not used"
        reason = self.assessment.threshold.reason if when == "threshold" else None
        return reason or f"too few breaths were measured for a mean of {gas.MEAN_S:g} s"

    def _why_absent(self, name: str) -> str:
        if name == "threshold_dfa_alpha1":
            return self.assessment.threshold.reason or "it needs two minutes of single, normal beats there"
        if self.load_end_s is None:
            return "no end of an incremental load was found"
        return "no recovery was recorded that long after the load"


def run(recording: Recording, options: ExerciseOptions, earlier: Earlier) -> ExerciseFindings | None:
    """Return None when the recording is no exercise test."""
    is_asked = options != ExerciseOptions()
    if recording.pressure or options.run == "never" or (not is_asked and recording.duration_s > LONGEST_S):
        return None
    ecg, _, pulse = from_waveforms(recording, earlier)
    beats, respiration = ecg or pulse, earlier.get(RespirationFindings)
    beat_channel = ecg.beat_lead.lead.channel if ecg else pulse.channel if pulse else None
    rhythm, derived = earlier.get(RhythmFindings), earlier.get(DerivedBreathingFindings)
    intervals = rhythm.intervals if rhythm and not rhythm.intervals.averaged else None
    heart = heart_rates(recording, beats.cycles if beats else None, intervals)
    breathing = breathing_rates(recording, respiration.cycles if respiration else None)
    load = measured_load(recording)
    is_cart_export = bool(len(heart) and len(breathing) and not recording.channels and not recording.device)
    rises = _rises_steadily(heart, _TEST_RISE_PER_MIN) if heart else _rises_steadily(breathing, _TEST_BREATHS)
    looks_like_one = bool(load or is_cart_export or rises)
    if not (is_asked or looks_like_one):
        return None
    is_only_a_person = options == ExerciseOptions(sex=options.sex, age_years=options.age_years)
    if not len(heart):
        raise NotMeasurableError("there is no threshold, because the recording has no heart rate")

    start_s, end_s = _loaded_part(options, load)
    by_heart_s = loaded_by_heart(heart)
    span_s = (start_s or by_heart_s[0], end_s or by_heart_s[1])
    alpha1 = alpha1_course(intervals) if intervals else None
    assessment = assess(
        heart,
        breathing,
        options,
        start_s=start_s,
        end_s=end_s,
        derived=derived_rates(derived.rate, span_s) if derived else None,
        is_alpha1_low=bool(alpha1 and falls_low(alpha1, span_s)),
    )
    loaded_s = assessment.threshold.loaded_s
    objection = _objection(assessment, options, None if options.ramp else load, intervals)
    load_end_s = None if objection else _load_end_s(assessment, options, load)
    if options.ramp and loaded_s:
        load = _stated_load(options.ramp, loaded_s[1])
    is_cut = False
    has_stated_start = (options.loaded_s or options.ramp or (0,))[0] > 0
    if assessment.heart and not (
        objection or has_stated_start or why_not_incremental(assessment.heart.rates)
    ):
        before, load_start_s = lead_in(recording, beat_channel)
        lost_per_min = rise_cut_off(before, heart, load_start_s) if before else 0
        if is_cut := lost_per_min > 0:
            objection = _why_cut(lost_per_min)
    if objection:
        assessment = replace(declined(assessment, objection), signs=None)

    method: str = options.method
    note = None
    if options.threshold_s is not None:
        method, found = "manual", _set_by_hand(assessment, heart, options.threshold_s)
        assessment = replace(assessment, threshold=found)
    else:
        calibrated, note = _calibrate(assessment, options)
        if calibrated:
            method, assessment = "calibrated", replace(assessment, threshold=calibrated)
    return ExerciseFindings(
        method,
        assessment,
        heart,
        breathing,
        load,
        st=ecg.st_course if ecg else None,
        calibration_note=note,
        alpha1=alpha1,
        derived=Series(derived.rate.time_s, derived.rate.rate_per_min) if derived else None,
        load_end_s=load_end_s,
        gas={name: Rates(one.series.time_s, one.series.values) for name, one in recording._gas.items()},
        gas_headings={name: one.heading for name, one in recording._gas.items()},
        sport=options.sport,
        duration_s=recording.duration_s,
        is_cut=is_cut,
        stated_end_s=options.loaded_s[1] if options.loaded_s else None,
        is_meant=looks_like_one or not is_only_a_person or assessment.threshold.time_s is not None,
    )


def _why_cut(lost_per_min: float) -> str:
    return (
        f"the ramp had already raised the heart rate by {lost_per_min:.0f} bpm or more at {elapsed(0)}, "
        "so an estimate would be too high: start the stretch before the ramp"
    )


def _loaded_part(options: ExerciseOptions, load: Series | None) -> tuple[float | None, float | None]:
    """None leaves that end to the heart rate."""
    if options.loaded_s:
        return options.loaded_s
    if options.ramp:
        return options.ramp[0] + SETTLING_S, None
    return (loaded_by_load(load.time_s, load.values) if load else None) or (None, None)


def _objection(
    assessment: Assessment, options: ExerciseOptions, load: Series | None, intervals: Intervals | None
) -> str | None:
    """What the load or the single beats say against a threshold, which the rates cannot show."""
    loaded_s = assessment.threshold.loaded_s
    if options.method != "signals" or not loaded_s:
        return None
    if intervals and is_irregular(intervals, loaded_s):
        return "the rhythm is too irregular for the heart rate to follow the load"
    if load and not load_rises(load.time_s, load.values, loaded_s):
        return "the load does not rise steadily, as it does in an incremental test"
    return None


def _load_end_s(assessment: Assessment, options: ExerciseOptions, load: Series | None) -> float | None:
    """Where the recovery from an incremental load starts."""
    loaded_s = assessment.threshold.loaded_s
    if not (loaded_s and assessment.heart) or why_not_incremental(assessment.heart.rates):
        return None
    eased_s = unloaded_s(load.time_s, load.values, loaded_s[1]) if load and not options.loaded_s else None
    return loaded_s[1] if eased_s is None else eased_s


def _set_by_hand(assessment: Assessment, heart: Rates, time_s: float) -> Threshold:
    found, breathing = assessment.threshold, assessment.breathing
    if not heart.covers(time_s):
        reason = f"there is no heart rate at {elapsed(time_s)}, where the threshold was set by hand"
        return Threshold(loaded_s=found.loaded_s, reason=reason)
    return replace(
        found,
        time_s=time_s,
        heart_rate=heart.at(time_s),
        breathing_rate=breathing.rates.at(time_s) if breathing and breathing.rates.covers(time_s) else None,
        interval_s=None,
        reason=None,
    )


def _stated_load(ramp: tuple[float, float, float], end_s: float) -> Series:
    """One value a second, up to the end of the loaded part."""
    start_s, first_w, w_per_min = ramp
    time_s = np.arange(start_s, max(end_s, start_s + 1))
    return Series(time_s, first_w + w_per_min * (time_s - start_s) / 60)


def _rises_steadily(rates: Rates, least_per_min: float) -> bool:
    if len(rates) < 2:
        return False
    loaded = rates.between(*loaded_by_heart(rates))
    return bool(
        np.ptp(loaded.time_s) >= _TEST_LENGTH_S
        and loaded.smooth[-1] - loaded.smooth[0] >= least_per_min
        and np.corrcoef(loaded.time_s, loaded.values)[0, 1] >= _TEST_CORRELATION
    )


def _calibrate(assessment: Assessment, options: ExerciseOptions) -> tuple[Threshold | None, str | None]:
    """Return the calibrated threshold, and what the reader should know about it or its absence."""
    found, heart, breathing = assessment.threshold, assessment.heart, assessment.breathing
    if not (options.calibration and options.sex and options.age_years and heart and found.time_s is not None):
        return None, None
    unused = "The calibration was not used:"
    group = options.calibration.group_for(options.sex, options.age_years)
    if group is None:
        return None, f"{unused} it has no group for {options.sex}, {options.age_years:g} years."
    if breathing is None or found.breathing_bend_s is None or found.heart_bend_s is None:
        return None, f"{unused} it needs a bend in both rates."
    rate = group.heart_rate(heart.rates.at(found.breathing_bend_s), heart.rates.at(found.heart_bend_s))
    highest = np.maximum.accumulate(heart.rates.smooth)
    if not highest[0] <= rate <= highest[-1]:
        return None, f"{unused} it gives {rate:.0f} bpm, which is outside the loaded part."
    time_s = float(np.interp(rate, highest, heart.rates.time_s))
    note = f"Calibrated on {group.test_count} tests, whose residual was {group.residual_per_min:.1f} bpm."
    if group.p_value >= _SIGNIFICANCE:
        note += f" The bends told no more than the group's mean there (p = {group.p_value:.2f})."
    return replace(
        found, time_s=time_s, heart_rate=rate, breathing_rate=breathing.rates.at(time_s), interval_s=None
    ), note

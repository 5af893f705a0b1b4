"""The ECG of a recording: beats and heart rate, and for every lead its cleaning and ST segment."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Labels, Mask, overlaps
from cardiorec.core.blocks import merge_spans, spans_inside, spans_outside
from cardiorec.core.errors import InputError, NotMeasurableError, spell
from cardiorec.core.findings import (
    LEAST_S_IN_MINUTE,
    NOISE,
    RUN_OR_MOTION,
    UNDECIDED,
    Columns,
    Cycles,
    Earlier,
    GraveWarning,
    UnreadableSpans,
    Witness,
    no_witness,
)
from cardiorec.core.irregular import find_irregular
from cardiorec.core.threads import return_freed_memory, side_by_side
from cardiorec.core.window import Window, moments
from cardiorec.ecg.block_findings import QRS_RANGE_MV, BeatColumns, EcgPass, Lead, LeadColumns, run_pass
from cardiorec.ecg.interval_findings import IntervalColumns, IntervalCourse, measure_intervals
from cardiorec.ecg.labelling.flutter import flutter_spans
from cardiorec.ecg.labelling.ventricular import v_runs, ventricular_spans
from cardiorec.ecg.options import EcgOptions
from cardiorec.ecg.pause_findings import SHORTEST_PAUSE_S, SHORTEST_S
from cardiorec.ecg.settled_findings import BeatlessRhythmError as BeatlessRhythmError
from cardiorec.ecg.settled_findings import describe_swinging, refusal, settle_rhythm
from cardiorec.ecg.st import StEpisode
from cardiorec.ecg.st_findings import StCourse
from cardiorec.recording import Recording
from cardiorec.report.parts import elapsed, span

_LEAD_TWO = re.compile(r"(?<![a-z])(ml)?ii(?![a-z])", re.IGNORECASE)
_RATE_STEP_S = 60.0  # the lowest and highest rates are those of single minutes
_FLUTTER_LEADS = 3  # of twelve, these hold II and III, where flutter waves are tallest
# When to warn, by judgement:
_POOR_USABLE_SHARE = 0.9  # of the recording
_NOTABLE_NOISY_SHARE = 0.02  # of the beats
_MOST_BROKEN_SHARE = 0.25  # of the intervals, broken by gaps
_COARSE_RATE_HZ = 100  # the least that the 1996 Task Force accepts for variability
_SLIVER_S = 1.0
_INSIDE_S = np.array([1e-3, -1e-3])  # keeps a span from touching the beats at its ends
_DOUBTS = {
    UNDECIDED: "a pause of the heart cannot be told from lost contact",
    RUN_OR_MOTION: "moving electrodes cannot be told from a ventricular rhythm",
}


@dataclass(frozen=True, eq=False)
class LeadFindings:
    lead: Lead
    unreadable_s: Floats
    usable_share: float
    dropped: Mask  # the cycles that the vector filter left out of its averages
    st: StCourse | None
    why_no_st: str

    def summary(self) -> dict[str, Any]:
        return {
            "name": self.lead.channel.name,
            "usable_pct": 100 * self.usable_share,
            "dropped_cycle_count": int(self.dropped.sum()),
            "st": self.st and self.st.summary(),
            "absent": {} if self.st else {"st": self.why_no_st},
        }


@dataclass(frozen=True, eq=False)
class EcgFindings:
    duration_s: float
    beats: BeatColumns
    cycles: Cycles
    unreadable_s: Floats
    leads: Sequence[LeadFindings]
    family: Indexes  # each beat's shape, numbered from 1 by size; 0 where it is like no other
    swinging_s: Floats  # rows of (start, stop) in which the waveform itself is ventricular
    irregular_s: Floats  # rows of (start, stop): irregular, as in atrial fibrillation
    interval_columns: IntervalColumns
    still_s: Floats  # rows of (start, stop) in which the ventricles stand still
    causes: UnreadableSpans  # of the unreadable time, where more is known than that it is noise
    atrial_flutter_s: Floats  # rows of (start, stop), where its conduction is steady

    @property
    def usable_share(self) -> float:
        return _usable_share(self.unreadable_s, self.duration_s)

    @property
    def label(self) -> Labels:
        assert self.cycles.label is not None
        return self.cycles.label

    @cached_property
    def ventricular_s(self) -> Floats:
        """Rows of (start, stop): runs of three V beats or more, flutter and fibrillation."""
        return ventricular_spans(self.swinging_s, self.cycles.time_s, self.cycles.interval_s, self.label)

    @property
    def beat_lead(self) -> LeadFindings:
        """The lead that gave most beats."""
        return self.leads[int(np.bincount(self.beats.lead).argmax())]

    @property
    def st_course(self) -> StCourse | None:
        return next((found.st for found in (self.beat_lead, *self.leads) if found.st), None)

    @cached_property
    def intervals(self) -> IntervalCourse:
        return IntervalCourse(self.interval_columns, self.irregular_s)

    @cached_property
    def pauses_s(self) -> Floats:
        """Rows of (start, stop) without a beat, of any length. One may end in noise, or with the recording.

        They follow from the beats, so that a correction by hand ends or makes one.
        """
        time_s, clear = self.cycles.time_s, ~self.beats.noisy  # in heavy noise, a beat may have been missed
        clear = clear[1:] & clear[:-1] & (self.cycles.interval_s[1:] >= SHORTEST_PAUSE_S)
        between_s = np.column_stack([time_s[:-1][clear], time_s[1:][clear]])
        between_s = between_s[~overlaps(self.ventricular_s, *(between_s + _INSIDE_S).T)]
        still_s = spans_outside(self.still_s, np.concatenate([self.unreadable_s, between_s]))
        inner_s = time_s[overlaps(still_s + _INSIDE_S, time_s, time_s)]
        still_s = np.sort(np.concatenate([still_s.ravel(), inner_s, inner_s])).reshape(-1, 2)
        rows_s = np.concatenate([between_s, still_s[np.diff(still_s)[:, 0] >= SHORTEST_PAUSE_S]])
        return np.asarray(rows_s[np.argsort(rows_s[:, 0])])

    @cached_property
    def unreadable(self) -> UnreadableSpans:
        """The time that holds neither timed beats, nor a pause, nor a ventricular rhythm."""
        untimed = np.flatnonzero(np.isnan(self.cycles.interval_s[1:]))
        untimed_s = np.column_stack([self.cycles.time_s[untimed], self.cycles.time_s[untimed + 1]])
        events_s = np.concatenate([self.ventricular_s, self.pauses_s])
        unknown_s = spans_outside(merge_spans(np.concatenate([self.unreadable_s, untimed_s])), events_s)
        spans_s, left_s = {}, unknown_s
        for cause in np.unique(self.causes.cause).tolist():
            # A cause takes in the edges of its stretch, which would otherwise be slivers of noise.
            spans_s[cause] = spans_inside(left_s, self.causes.of(cause) + np.array([-_SLIVER_S, _SLIVER_S]))
            left_s = spans_outside(left_s, spans_s[cause])
        return UnreadableSpans.by_cause({**spans_s, NOISE: left_s})

    @cached_property
    def longest_interval(self) -> tuple[float, float]:
        """Its start and length, which is 0 if there is none. In heavy noise it would be a missed beat."""
        clear = ~self.beats.noisy & ~np.roll(self.beats.noisy, 1)
        clear_s = np.nan_to_num(self.cycles.interval_s) * clear
        return float(self.beats.time_s[clear_s.argmax()] - clear_s.max()), float(clear_s.max())

    def between(self, window: Window, part: Recording, earlier: Earlier) -> EcgFindings:
        """Return the findings for the beats in the window, timed from its start."""
        rows, duration_s = window.rows(self.beats.time_s), part.duration_s
        swinging_s = window.spans(self.swinging_s)
        if rows.start == rows.stop:
            reason = "no beats were found in this segment"
            if len(window.spans(self.pauses_s)):
                reason += ", which lies in a pause of the heart"
            elif len(window.spans(self.unreadable.of(UNDECIDED))):
                reason += f", where {_DOUBTS[UNDECIDED]}"
            raise refusal(reason, swinging_s)
        beats, cycles = window.columns(self.beats, rows), self.cycles.between(window)
        leads = []
        for found, channel in zip(self.leads, part.channels_of("ecg"), strict=True):
            lead, unreadable_s = Lead(part, channel, found.lead.options), window.spans(found.unreadable_s)
            st = found.st.between(window, lead, beats) if found.st else None
            usable_share = _usable_share(unreadable_s, duration_s)
            leads.append(
                LeadFindings(lead, unreadable_s, usable_share, found.dropped[rows], st, found.why_no_st)
            )
        usual = beats.normal & (cycles.label != "V") & ~overlaps(swinging_s, beats.time_s, beats.time_s)
        readable = [(one.lead, one.unreadable_s) for one in leads]
        return replace(
            self,
            duration_s=duration_s,
            beats=beats,
            cycles=cycles,
            unreadable_s=window.spans(self.unreadable_s),
            leads=leads,
            family=self.family[rows],
            swinging_s=swinging_s,
            irregular_s=window.spans(self.irregular_s),
            interval_columns=measure_intervals(readable, cycles, usual, duration_s),
            still_s=window.spans(self.still_s),
            causes=self.causes.between(window),
            atrial_flutter_s=window.spans(self.atrial_flutter_s),
        )

    def summary(self) -> dict[str, Any]:
        figures = self._figures()
        reasons = {
            name: "too few whole minutes" if "minute" in name else "no two beats follow each other"
            for name, value in figures.items()
            if value is None
        }
        return {
            **figures,
            **self.intervals.figures(),
            "beat_lead": self.beat_lead.lead.channel.name,
            "leads": [found.summary() for found in self.leads],
            "absent": reasons | self.intervals.absent(),
        }

    def warnings(self) -> list[str]:
        warnings: list[str] = []
        beat_count, noisy_count = len(self.beats.time_s), int(self.beats.noisy.sum())
        if len(self.swinging_s):
            text = (
                f"{describe_swinging(self.swinging_s)}. Strong motion can look the same: see the trace. "
                "No rate is given where its beats cannot be told apart."
            )
            warnings.append(GraveWarning(text))
        if self.usable_share < _POOR_USABLE_SHARE:
            warnings.append(f"The ECG could be read in {self.usable_share:.0%} of the time.")
        if noisy_count > _NOTABLE_NOISY_SHARE * beat_count:
            text = "beats lie in heavy noise, where some may be wrong. They count for the heart rate alone."
            warnings.append(f"{noisy_count:,} {text}")
        broken = np.isnan(self.cycles.interval_s) & (self.label != "Q")
        if broken[1:].sum() > _MOST_BROKEN_SHARE * beat_count:
            warnings.append(
                "Gaps break many intervals, the long ones most, "
                "so the rate of an irregular rhythm reads high."
            )
        warnings += map(GraveWarning, self._pause_warnings())
        if (rate_hz := max(found.lead.channel.rate_hz for found in self.leads)) < _COARSE_RATE_HZ:
            warnings.append(
                f"At {rate_hz:g} Hz the ECG has a sample only every {1000 / rate_hz:.0f} ms. The heart rate "
                "holds, but the timing is coarse: variability may read high, and waves look wider."
            )
        caveats = dict.fromkeys(found.st.caveat for found in self.leads if found.st)
        return [*warnings, *filter(None, caveats)]

    def _pause_warnings(self) -> list[str]:
        warnings = []
        if (longest := self.longest_pause) is not None:
            start_s, stop_s = longest
            until = ", to the end of the recording" * bool(stop_s >= self.duration_s - _SLIVER_S / 2)
            warnings.append(
                f"No beat was found for {_length(stop_s - start_s)} from {elapsed(start_s)}{until}, as in a "
                "pause of the heart. Electrodes that lift gently can look the same: see the strip."
            )
        for cause, doubt in _DOUBTS.items():
            if len(open_s := self.unreadable.of(cause)):
                start_s, stop_s = open_s[np.diff(open_s).argmax()]
                others = f" It is the longest of {len(open_s):,} such stretches." * (len(open_s) > 1)
                when = f"For {_length(stop_s - start_s)} from {elapsed(start_s)}"
                warnings.append(f"{when}, {doubt}: see the strip.{others}")
        return warnings

    @property
    def longest_pause(self) -> Floats | None:
        """Its start and stop, if it is long enough for a Holter report to list."""
        lengths_s = np.diff(self.pauses_s)[:, 0]
        return self.pauses_s[lengths_s.argmax()] if lengths_s.max(initial=0) >= SHORTEST_S else None

    def tables(self) -> dict[str, Columns]:
        beats: dict[str, Any] = {
            "time_s": moments(self.beats.time_s),
            "interval_s": self.cycles.interval_s,
            "label": self.label,
            "family": self.family,
            "usual_shape": self.beats.ordinary,
            "premature": self.beats.premature,
            "noisy": self.beats.noisy,
        }
        # Leads go by number, since their names may repeat.
        for number, found in enumerate(self.leads, 1):
            beats[f"lead{number}_dropped"] = found.dropped
            if found.st:
                beats[f"lead{number}_st_level_mv"] = found.st.level_mv
                beats[f"lead{number}_st_slope_mv_s"] = found.st.slope_mv_s
        episodes = [
            (found.st.lead_name, row) for found in self.leads if found.st for row in found.st.episode_rows()
        ]
        return {
            "ecg_beats": beats,
            "ecg_unreadable": {
                "start_s": moments(self.unreadable_s[:, 0]),
                "stop_s": moments(self.unreadable_s[:, 1]),
            },
            "ecg_intervals": self.intervals.table(),
            "ecg_st_episodes": {
                "lead": [name for name, _ in episodes],
                **{key.name: [row[key.name] for _, row in episodes] for key in fields(StEpisode)},
            },
        }

    def features(self) -> dict[str, float | str | None]:
        st = self.st_course.summary() if self.st_course else {}
        return {
            **self._figures(),
            **self.intervals.figures(),
            "st_lead": self.st_course.lead_name if self.st_course else None,
            **{f"st_{name}_level_mv": st.get(f"{name}_level_mv") for name in ("median", "lowest", "highest")},
            "st_episode_count": len(st["episodes"]) if st else None,
            "st_caveat": st.get("caveat"),
        }

    def _figures(self) -> dict[str, float | None]:
        _, rates = self.cycles.trend(self.duration_s, _RATE_STEP_S, least_s=LEAST_S_IN_MINUTE)
        rates = rates[~np.isnan(rates)]
        counts = {kind: int((self.label == kind).sum()) for kind in "NSVQ"}
        runs = v_runs(self.cycles.interval_s, self.label)
        return {
            "heart_rate_per_min": self.cycles.rate_per_min,
            "lowest_minute_rate_per_min": float(rates.min()) if len(rates) > 1 else None,
            "highest_minute_rate_per_min": float(rates.max()) if len(rates) > 1 else None,
            "longest_interval_s": self.longest_interval[1] or None,
            "beat_count": len(self.beats.time_s),
            "other_shape_count": int((~self.beats.ordinary & ~self.beats.noisy).sum()),
            "premature_count": int((self.beats.premature & ~self.beats.noisy).sum()),
            "noisy_count": int(self.beats.noisy.sum()),
            "usable_pct": 100 * self.usable_share,
            "rate_measured_pct": 100 * float(np.nansum(self.cycles.interval_s)) / self.duration_s,
            **{f"{kind.lower()}_count": count for kind, count in counts.items()},
            **{f"{kind.lower()}_burden_pct": 100 * counts[kind] / len(self.label) for kind in "SV"},
            "v_couplet_count": int((np.diff(runs) == 1).sum()),
            "family_count": len(np.unique(self.family[self.family > 0])),
        }


def run(
    recording: Recording, options: EcgOptions, earlier: Earlier, witness: Witness = no_witness
) -> EcgFindings | None:
    """Return the beats and what each lead shows of them, or None if the recording has no ECG.

    `witness(start_s, stop_s)` tells what the pulse did where the ECG leaves a doubt.
    """
    leads = [Lead(recording, channel, options) for channel in recording.channels_of("ecg")]
    if not leads:
        return None
    duration_s = max(lead.channel.duration_s for lead in leads)
    if not duration_s:
        raise NotMeasurableError("the ECG has no samples")
    found = run_pass(leads, _beat_candidates([lead.channel.name for lead in leads], options.lead))
    beats, settled = found.beats, settle_rhythm(leads, found, witness, duration_s)
    time_s, interval_s, label = beats.time_s, settled.interval_s, settled.label
    conducted = (label != "V") & settled.judged
    for columns in found.leads:
        columns.st_level_mv[~conducted] = columns.st_slope_mv_s[~conducted] = np.nan
    per_lead = [_lead_findings(lead, number, found, duration_s) for number, lead in enumerate(leads)]
    del found  # with its shelf
    return_freed_memory()
    readable = [(one.lead, one.unreadable_s) for one in per_lead]
    usual = Cycles(time_s, interval_s, beats.normal & conducted, label)
    intervals, atrial_flutter_s = side_by_side(
        lambda: measure_intervals(readable, usual, usual.ordinary, duration_s),
        lambda: _atrial_flutter_s(leads, usual, beats.noisy),
    )
    judged_s = np.where(settled.judged, interval_s, np.nan)
    irregular_s = find_irregular(time_s, judged_s, beats.evidence, marked_p_waves(intervals, time_s))
    label[(label == "S") & overlaps(irregular_s, time_s, time_s)] = "N"
    return EcgFindings(
        duration_s,
        beats,
        Cycles(time_s, interval_s, beats.normal & (label == "N"), label),
        settled.unreadable_s,
        per_lead,
        settled.family,
        settled.swinging_s,
        irregular_s,
        intervals,
        settled.still_s,
        settled.causes,
        atrial_flutter_s,
    )


def marked_p_waves(runs: IntervalColumns, time_s: Floats) -> Floats:
    """Return 1 for each beat whose run has a P wave, 0 if it has none, and NaN outside measured runs."""
    run = np.searchsorted(runs.stop_s, time_s)
    marked = np.append(np.where(np.isnan(runs.qrs_ms), np.nan, np.isfinite(runs.pr_ms)), np.nan)
    return np.where(time_s >= np.append(runs.start_s, np.inf)[run], marked[run], np.nan)


def _atrial_flutter_s(leads: Sequence[Lead], cycles: Cycles, noisy: Mask) -> Floats:
    def read(lead: Lead, start_s: float, stop_s: float) -> tuple[Floats, Floats]:
        part = lead.stretch(start_s, stop_s, margin_s=0)
        return (part.offset + np.arange(len(part.samples), dtype=np.float64)) / part.rate_hz, part.samples

    clear = np.isin(np.asarray(cycles.label), ["N", "S"]) & ~noisy
    interval_s = np.where(clear & np.roll(clear, 1), cycles.interval_s, np.nan)
    return flutter_spans([partial(read, lead) for lead in leads[:_FLUTTER_LEADS]], cycles.time_s, interval_s)


def _length(duration_s: float) -> str:
    return f"{duration_s:.1f} s" if duration_s < 60 else span(duration_s)


def _beat_candidates(names: list[str], wanted: str | None) -> list[int]:
    if wanted is None:
        return sorted(range(len(names)), key=lambda number: not _LEAD_TWO.search(names[number]))
    folded = [name.casefold() for name in names]
    if wanted.casefold() not in folded:
        raise InputError(f"ecg.lead is {wanted!r}, but the leads are {', '.join(map(repr, names))}")
    return [folded.index(wanted.casefold())]


def _lead_findings(lead: Lead, number: int, found: EcgPass, duration_s: float) -> LeadFindings:
    columns, unreadable_s = found.leads[number], merge_spans(found.lead_unreadable_s[number])
    st = None
    # Where most beats are clipped, the rest are the least shifted ones.
    if np.isfinite(columns.st_level_mv).sum() > columns.clipped.sum():
        st = StCourse(lead, found.beats, columns.st_level_mv, columns.st_slope_mv_s)
    usable_share = _usable_share(unreadable_s, duration_s)
    return LeadFindings(lead, unreadable_s, usable_share, columns.dropped, st, _why_no_st(lead, columns))


def _why_no_st(lead: Lead, columns: LeadColumns) -> str:
    if not lead.is_calibrated:
        return f"the ECG's unit is unknown: give it with {spell('unit')}"
    if columns.off_scale.any():
        low_mv, high_mv = QRS_RANGE_MV
        return (
            f"the QRS complexes are not {low_mv:g} to {high_mv:g} mV tall, so the unit is wrong: "
            f"see {spell('unit')}"
        )
    if columns.clipped.any():
        return "the PQ or ST segment is cut off at the amplifier's limit"
    return "no ordinary beat is readable in this lead"


def _usable_share(unreadable_s: Floats, duration_s: float) -> float:
    return max(0.0, 1 - float(np.diff(unreadable_s).sum()) / duration_s)

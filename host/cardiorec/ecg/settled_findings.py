"""Settling what the pass over an ECG found: each beat's label, and what happened where beats are in doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Labels, Mask, overlaps, true_runs
from cardiorec.core.blocks import merge_spans, spans_outside
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.findings import NO_SIGNAL, UNDECIDED, Cycles, UnreadableSpans, Witness
from cardiorec.core.threads import return_freed_memory
from cardiorec.ecg.block_findings import BeatColumns, EcgPass, Lead
from cardiorec.ecg.labelling.labels import PACING_REACH_S, are_paced, label_beats, mostly_artifacts
from cardiorec.ecg.labelling.ventricular import settle_beats
from cardiorec.ecg.labelling.verdict import Evidence, Verdict, judge_ventricular
from cardiorec.ecg.pause_findings import PAUSE, judge_holes, settle_holes
from cardiorec.recording import with_leads_off
from cardiorec.report.parts import elapsed, span

_HALF_QRS_S = 0.1  # of a wide one
_RECURRING_BEATS = 8  # of one shape, which the jolts of an electrode do not make
_PACED_FAMILIES = 12  # the largest, whose samples are read again to look for a pacemaker's spike
# Rhythmic electrode motion passes the detector, but is often noisy, and never keeps one shape for long.
# A recording that fails all three of these is refused. Tuned on the noise stress test's motion record.
_MOST_NOISY_SHARE = 0.2  # of the beats
_LEAST_UNAMBIGUOUS_SHARE = 0.65  # of the beats: of the usual shape, and clear of noise
_CONVINCING_RUN = 20  # normal beats in a row


@dataclass(eq=False)
class BeatlessRhythmError(NotMeasurableError):
    """No beats can be measured, but the waveform is ventricular, which is an episode all the same."""

    reason: str
    swinging_s: Floats
    leads: Sequence[Lead]

    def __str__(self) -> str:
        return f"{self.reason}. {describe_swinging(self.swinging_s)}"


@dataclass(frozen=True, eq=False)
class SettledRhythm:
    """The columns have a value for each beat, and the spans are rows of (start, stop)."""

    interval_s: Floats
    label: Labels
    family: Indexes
    judged: Mask  # outside the swings, so that the beat's own shape and timing gave its label
    swinging_s: Floats
    still_s: Floats
    unreadable_s: Floats
    causes: UnreadableSpans


def settle_rhythm(
    leads: Sequence[Lead], found: EcgPass, witness: Witness, duration_s: float
) -> SettledRhythm:
    """Label the beats, then judge ventricular rhythms, then holes. Refuse an ECG with no beats to trust."""
    beats, time_s, unreadable_s = found.beats, found.beats.time_s, merge_spans(found.unreadable_s)
    signals = [with_leads_off(lead.recording, lead.channel) for lead in leads]

    def judge(interval_s: Floats, label: Labels, recurring: Mask) -> Verdict:
        known = time_s, interval_s, label, beats.ordinary, recurring, beats.noisy
        return judge_ventricular(Evidence(*known, unreadable_s, found.waveform, signals, witness))

    if not len(time_s):
        verdict = judge(np.empty(0), np.empty(0, str), np.empty(0, bool))
        raise refusal(f"no beats were found: {verdict.reason or found.reason}", verdict.swinging_s, leads)

    interval_s = Cycles.between_breaks(time_s, unreadable_s).interval_s
    interval_s[1:][np.diff(beats.clock) != 0] = np.nan  # the R peak comes at another moment in another lead
    label, family = label_beats(interval_s, beats.noisy, found.waveform.swings_at(time_s), found.outlines)
    return_freed_memory()
    is_cut = (time_s < _HALF_QRS_S) | (time_s > duration_s - _HALF_QRS_S)
    label[is_cut & (label == "V")] = "Q"  # a complex that the file's edge cuts has no shape to judge
    paced = _paced(leads, time_s, family)
    label[paced] = "N"  # until the rhythm is judged, in which a paced beat is neither ectopic nor an artifact
    recurring = (np.bincount(family) >= _RECURRING_BEATS)[family] & (family > 0)

    verdict = judge(interval_s, label, recurring)
    judged = ~overlaps(verdict.swinging_s, time_s, time_s)
    if _could_be_noise(beats, interval_s, judged):
        reason = verdict.reason or "the ECG is too noisy throughout to tell beats from electrode motion"
        raise refusal(reason, verdict.swinging_s, leads)
    interval_s[mostly_artifacts(label, beats.noisy) & judged] = np.nan
    interval_s, label = settle_beats(found.waveform, verdict.swinging_s, time_s, interval_s, label)
    interval_s, label = verdict.without_dismissed(time_s, interval_s, label)
    label[paced & judged] = "Q"

    trusted = Cycles(time_s, interval_s, ~beats.noisy & (beats.ordinary | recurring))
    holes_s = judge_holes(leads, trusted, beats.noisy, verdict.swinging_s, witness)
    still_s = holes_s.pop(PAUSE)
    interval_s, unreadable_s = settle_holes(time_s, interval_s, unreadable_s, still_s, duration_s)
    swinging_s = _outside_pauses(verdict.swinging_s, still_s)
    causes = _causes(holes_s, verdict.dismissed_s, found.blank_s)
    return SettledRhythm(interval_s, label, family, judged, swinging_s, still_s, unreadable_s, causes)


def _outside_pauses(swinging_s: Floats, still_s: Floats) -> Floats:
    """A swing whose middle lies in a pause is dropped whole, and any other is cut."""
    middle_s = swinging_s.mean(axis=1)
    return spans_outside(swinging_s[~overlaps(still_s, middle_s, middle_s)], still_s)


def _causes(
    holes_s: Mapping[str, Floats], dismissed_s: Mapping[str, Floats], blank_s: Floats
) -> UnreadableSpans:
    """No signal comes before any other cause, and a possible pause before a dismissed swing."""
    swings_s = {cause: spans_outside(spans_s, holes_s[UNDECIDED]) for cause, spans_s in dismissed_s.items()}
    known_s = {cause: spans_outside(spans_s, blank_s) for cause, spans_s in {**holes_s, **swings_s}.items()}
    return UnreadableSpans.by_cause({**known_s, NO_SIGNAL: blank_s})


def _paced(leads: Sequence[Lead], time_s: Floats, family: Indexes) -> Mask:
    """A spike may show in one lead only."""
    paced = np.zeros(len(time_s), bool)
    for number in range(1, min(int(family.max()), _PACED_FAMILIES) + 1):
        members = family == number
        paced[members] = any(
            are_paced(lead.examples(time_s[members], PACING_REACH_S), lead.channel.rate_hz) for lead in leads
        )
    return paced


def describe_swinging(spans_s: Floats) -> str:
    return (
        "The trace swings as in ventricular tachycardia, flutter or fibrillation for "
        f"{span(float(np.diff(spans_s).sum()))}{' in all, first' * (len(spans_s) > 1)} "
        f"from {elapsed(spans_s[0, 0])}"
    )


def refusal(reason: str, swinging_s: Floats, leads: Sequence[Lead] = ()) -> NotMeasurableError:
    """A heart that has no beats to find is not to be reported as mere noise."""
    return BeatlessRhythmError(reason, swinging_s, leads) if len(swinging_s) else NotMeasurableError(reason)


def _could_be_noise(beats: BeatColumns, interval_s: Floats, judged: Mask) -> bool:
    longest_run = np.diff(true_runs(beats.normal & np.isfinite(interval_s))).max(initial=0)
    return bool(
        judged.any()
        and beats.noisy[judged].mean() > _MOST_NOISY_SHARE
        and (beats.ordinary & ~beats.noisy)[judged].mean() < _LEAST_UNAMBIGUOUS_SHARE
        and longest_run < _CONVINCING_RUN
    )

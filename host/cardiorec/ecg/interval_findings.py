"""PR, QRS and QT over the recording, from one average cycle of each lead in each step of time.

- Runs. Up to 32 beats of the usual shape, neither early nor noisy, are averaged in each 30 s. Past two hours,
  the run with the most such beats stands for each step, which grows to 5 minutes. The beats are taken before
  cleaning, which would make them alike. Hum, drift and a known high-pass filter are taken out.
- Leads. Each run takes the median of the leads. A third of those with a QRS complex must show the wave, and
  so must a quarter of the runs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, bridge_gaps, overlaps, quick_median
from cardiorec.core.findings import Columns, Cycles
from cardiorec.core.mains import without_mains
from cardiorec.core.window import moments
from cardiorec.ecg.block_findings import Lead
from cardiorec.ecg.st import is_undone, undo_high_pass
from cardiorec.ecg.waves import beat_rows, mark_average_cycles, to_average
from cardiorec.recording import with_leads_off

# Design choices:
_RUN_S = 30.0  # whose beats are averaged, and the shortest step
_MOST_RUNS_IN_STEP = 10  # a long recording is measured in one run of each step, every 5 minutes at least
_STEPS = 240  # that a recording has before its steps grow
_LOWEST_RATE_HZ = 100  # below it, a sample is more than a tenth of a QRS complex
_LEAST_BEATS = 3  # in an average
_MOST_BEATS = 32
_RUNS_AT_ONCE = 32  # bounds the memory
_MARGIN_S = 1.5  # read around a run: a cycle, and time for the filters to settle
_LEAST_LEAD_SHARE = 1 / 3  # of the leads with a QRS complex must show a wave, or chance would in one of many
_LEAST_STEP_SHARE = 0.25  # the same of the steps
_NEXT_QRS_CLEARANCE_S = 0.06  # from the T wave's end to the next R peak


@dataclass(frozen=True, eq=False)
class IntervalColumns:
    """One row for each run of beats that was averaged. Each value is the median of the leads, or NaN."""

    start_s: Floats
    stop_s: Floats
    rr_ms: Floats  # the mean of all the run's intervals
    pr_ms: Floats
    qrs_ms: Floats
    qt_ms: Floats
    paced: Mask  # most of the beats are labelled Q, so they were not conducted from the atria
    undersampled: Mask  # no lead is sampled fast enough


@dataclass(frozen=True, eq=False)
class IntervalCourse:
    columns: IntervalColumns
    irregular_s: Floats  # rows of (start, stop)

    @cached_property
    def is_irregular(self) -> Mask:
        return overlaps(self.irregular_s, self.columns.start_s, self.columns.stop_s)

    @cached_property
    def trends_ms(self) -> dict[str, Floats]:
        """A wave that is seen in few steps is taken for chance, and left out of all."""
        columns, rr_s = self.columns, self.columns.rr_ms / 1000
        conducted = ~self.is_irregular & ~columns.paced
        pr_ms, qt_ms = (
            values if np.isfinite(values).sum() >= _LEAST_STEP_SHARE * steps.sum() else values * np.nan
            for values, steps in (
                (np.where(conducted, columns.pr_ms, np.nan), self._has_qrs & conducted),
                (columns.qt_ms, self._has_qrs),
            )
        )
        return {
            "pr_ms": pr_ms,
            "qrs_ms": columns.qrs_ms,
            "qt_ms": qt_ms,
            "qtc_fridericia_ms": qt_ms / np.cbrt(rr_s),
            "qtc_bazett_ms": qt_ms / np.sqrt(rr_s),
        }

    def figures(self) -> dict[str, float | None]:
        """Return the median of each interval in ms, or None where it was never measured."""
        return {
            name: float(np.nanmedian(values)) if np.isfinite(values).any() else None
            for name, values in self.trends_ms.items()
        }

    def absent(self) -> dict[str, str]:
        """Return the reason for each figure that is None, by its key."""
        return {name: self._why_no(name) for name, value in self.figures().items() if value is None}

    def table(self) -> Columns:
        """Return a row for each step of time, with its RR and its other intervals in ms."""
        columns = self.columns
        return {
            "start_s": moments(columns.start_s),
            "stop_s": moments(columns.stop_s),
            "rr_ms": columns.rr_ms,
            **self.trends_ms,
        }

    def qrs_changes_ms(self, spans_s: Floats) -> Floats:
        """Return how much wider the QRS complex is in each (start, stop) row than outside them all."""
        middle_s = (self.columns.start_s + self.columns.stop_s)[self._has_qrs] / 2
        qrs_ms = self.columns.qrs_ms[self._has_qrs]
        inside = (spans_s[:, :1] <= middle_s) & (middle_s <= spans_s[:, 1:])
        outside_ms = qrs_ms[~inside.any(axis=0)]
        usual_ms = np.median(outside_ms) if len(outside_ms) else np.nan
        return np.array([np.median(qrs_ms[one]) - usual_ms if one.any() else np.nan for one in inside])

    @property
    def _has_qrs(self) -> Mask:
        return np.isfinite(self.columns.qrs_ms)

    def _why_no(self, name: str) -> str:
        if not len(self.columns.start_s):
            return "too few beats of the usual shape are clear of noise"
        if self.columns.undersampled.all():
            return f"the ECG is sampled at under {_LOWEST_RATE_HZ} Hz"
        if not self._has_qrs.any():
            return "the average beat shows no clear start and end of the QRS complex"
        if name != "pr_ms":
            return "the T wave is flat, or its end is hidden by noise or the next beat"
        if self.is_irregular.mean() > 1 / 2:
            return "the rhythm is irregular, as in atrial fibrillation"
        if self.columns.paced.mean() > 1 / 2:
            return "the beats are paced, or of an unknown kind"
        return "no clear P wave comes at a steady time before the QRS complex"


@dataclass(frozen=True, eq=False)
class _Run:
    time_s: Floats  # of the beats to average
    usual_interval_s: float
    mean_interval_s: float
    next_beat_s: float  # usually, after one of them
    is_paced: bool


def measure_intervals(
    leads: Sequence[tuple[Lead, Floats]], cycles: Cycles, usual: Mask, duration_s: float
) -> IntervalColumns:
    """Each lead comes with its unreadable spans. `usual` tells which beats may be averaged."""
    runs = _runs(cycles, usual, duration_s)
    batches = [runs[at : at + _RUNS_AT_ONCE] for at in range(0, len(runs), _RUNS_AT_ONCE)]
    # Threads gain nothing here: the NumPy calls are so small that the interpreter is seldom free.
    lengths_s = np.concatenate([np.empty((0, 3)), *(_of_all_leads(leads, batch) for batch in batches)])
    start_s, stop_s, rr_s = np.reshape(
        [(*run.time_s[[0, -1]], run.mean_interval_s) for run in runs], (-1, 3)
    ).T
    pr_ms, qrs_ms, qt_ms = 1000 * lengths_s.T
    paced = np.array([run.is_paced for run in runs], bool)
    undersampled = np.full(len(runs), all(_is_undersampled(lead) for lead, _ in leads))
    return IntervalColumns(start_s, stop_s, 1000 * rr_s, pr_ms, qrs_ms, qt_ms, paced, undersampled)


def _is_undersampled(lead: Lead) -> bool:
    return round(lead.channel.rate_hz) < _LOWEST_RATE_HZ


def _runs(cycles: Cycles, usual: Mask, duration_s: float) -> list[_Run]:
    """Take from each step the run with the largest share of usual beats, which does not favour a rate."""
    count = max(1, round(duration_s / _RUN_S))
    edges = np.searchsorted(cycles.time_s, np.linspace(0, duration_s, count + 1))
    usual_counts = np.diff(np.append(0, np.cumsum(usual))[edges])
    merit = np.where(
        usual_counts >= _LEAST_BEATS, usual_counts / np.maximum(np.diff(edges), _MOST_BEATS / 2), 0
    )
    in_step = min(math.ceil(count / _STEPS), _MOST_RUNS_IN_STEP)
    following_s = np.append(cycles.interval_s[1:], np.nan)
    runs = []
    for step in np.unique(np.flatnonzero(merit) // in_step) * in_step:
        best = step + merit[step : step + in_step].argmax()
        run = slice(edges[best], edges[best + 1])
        chosen = to_average(usual[run])
        chosen = chosen if chosen.sum() >= _LEAST_BEATS else usual[run]
        if np.isfinite(following_s[run][chosen]).any():
            known_s, next_s = (one[~np.isnan(one)] for one in (following_s[run], following_s[run][chosen]))
            time_s = cycles.time_s[run][chosen][:_MOST_BEATS]
            is_paced = cycles.label is not None and bool(np.mean(cycles.label[run][chosen] == "Q") > 1 / 2)
            runs.append(_Run(time_s, quick_median(known_s), known_s.mean(), quick_median(next_s), is_paced))
    return runs


def _of_all_leads(leads: Sequence[tuple[Lead, Floats]], runs: Sequence[_Run]) -> Floats:
    lengths_s = np.sort([_of_lead(lead, unreadable_s, runs) for lead, unreadable_s in leads], axis=0)
    counts = np.isfinite(lengths_s).sum(axis=0, keepdims=True)  # NaN is sorted last
    lower_s, upper_s = (np.take_along_axis(lengths_s, at, axis=0) for at in ((counts - 1) // 2, counts // 2))
    is_seen = counts >= _LEAST_LEAD_SHARE * counts[:, :, 1:2]
    return np.asarray(np.where(is_seen, (lower_s + upper_s) / 2, np.nan)[0])


def _of_lead(lead: Lead, unreadable_s: Floats, runs: Sequence[_Run]) -> Floats:
    """Return a row of PR, QRS and QT in seconds for each run."""
    lengths_s = np.full((len(runs), 3), np.nan)
    if _is_undersampled(lead):
        return lengths_s
    samples, peaks = _read(
        lead, [run.time_s[~overlaps(unreadable_s, run.time_s, run.time_s)] for run in runs]
    )
    rows = [beat_rows(samples, lead.channel.rate_hz, of_run) for of_run in peaks]
    if enough := [at for at, of_run in enumerate(rows) if len(of_run) >= _LEAST_BEATS]:
        found = mark_average_cycles(
            [rows[at] for at in enough], np.array([runs[at].usual_interval_s for at in enough])
        )
        for at, waves in zip(enough, found, strict=True):
            is_t_clear = waves.t_end_s < runs[at].next_beat_s - _NEXT_QRS_CLEARANCE_S
            bounds_s = [waves.p_onset_s, waves.qrs_end_s, waves.t_end_s if is_t_clear else np.nan]
            lengths_s[at] = np.abs(np.subtract(bounds_s, waves.qrs_onset_s))
    return lengths_s


def _read(lead: Lead, beats_s: Sequence[Floats]) -> tuple[Floats, list[Indexes]]:
    """Return the runs' samples end to end, and each run's peaks among them.

    They are not cleaned, which would make the beats alike and so hide which waves really repeat.
    """
    channel, rate_hz = with_leads_off(lead.recording, lead.channel), lead.channel.rate_hz
    margin, pieces, peaks, length = round(_MARGIN_S * rate_hz), [np.empty(0)], [], 0
    for time_s in beats_s:
        indexes = np.rint(time_s * rate_hz).astype(np.int64)
        indexes = indexes[indexes < channel.sample_count]
        if len(indexes):
            first, stop = max(indexes[0] - margin, 0), indexes[-1] + margin
            piece = channel.read(first, stop)
            pieces.append(np.pad(piece, (first - indexes[0] + margin, stop - first - len(piece)), "edge"))
            indexes += length + margin - indexes[0]
            length += len(pieces[-1])
        peaks.append(indexes)
    samples = np.concatenate(pieces)
    missing = np.isnan(samples)
    if not missing.all():
        samples = np.where(missing, np.nan, without_mains(bridge_gaps(samples), missing, rate_hz))
    if is_undone(channel.front_end):
        samples = undo_high_pass(samples, rate_hz, channel.front_end)
    return samples, peaks

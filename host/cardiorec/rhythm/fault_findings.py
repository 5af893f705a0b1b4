"""What a reader is told about intervals that were set aside, and beats that may have been dropped."""

import numpy as np

from cardiorec.core.arrays import Floats, Labels, overlaps, true_runs
from cardiorec.core.findings import NOISE, GraveWarning
from cardiorec.core.irregular import dropped_in_pattern
from cardiorec.report.parts import elapsed, span
from cardiorec.rhythm.episodes import Episodes
from cardiorec.rhythm.faults import FEWEST_HALVED, LOST, LOST_OR_DROPPED, NEAR_S
from cardiorec.rhythm.holter import covered_s
from cardiorec.rhythm.intervals import Intervals

_NOTABLE_RMSSD_SHARE = 0.1  # by which screening moves RMSSD; from here both values are shown. By judgement
_NOTABLE_RATE_PER_MIN = 2.0  # the same for the heart rate


def unscreened_rmssd_ms(intervals: Intervals) -> float | None:
    """Return the RMSSD of all intervals that are short enough to be one beat, normal or not."""
    pairs = intervals.in_range[1:] & intervals.in_range[:-1]
    if intervals.averaged or not pairs.any():
        return None
    return 1000 * float(np.sqrt(np.mean(np.diff(intervals.interval_s)[pairs] ** 2)))


def screening_note(rmssd_ms: float | None, unscreened_ms: float | None) -> str:
    """Return a few words to stand beside RMSSD where screening has moved it much, or none."""
    if rmssd_ms is None or unscreened_ms is None:
        return ""
    is_notable = abs(unscreened_ms - rmssd_ms) > max(_NOTABLE_RMSSD_SHARE * rmssd_ms, 1)
    return f"; {unscreened_ms:.0f} ms with no interval left out" * is_notable


def fault_warnings(intervals: Intervals, episodes: Episodes, label: Labels | None) -> list[str]:
    """Return a sentence for each of dropped beats, lost beats and noise that the intervals show."""
    if intervals.averaged:
        return []
    warnings: list[str] = []
    if count := _count_dropped(intervals, episodes, label):
        doubt = (
            "" if episodes.from_ecg else " So can early beats or a device that loses beats. An ECG can tell."
        )
        warnings.append(
            f"A long interval comes every few beats, {count:,} times. "
            f"A heart that drops beats makes such a repeating pattern.{doubt}"
        )
    if len(spells_s := _halved_s(intervals, episodes)):
        start_s, stop_s = spells_s[np.diff(spells_s).argmax()]
        often = f", the longest of {len(spells_s):,} such spells" * (len(spells_s) > 1)
        doubt = "See the trace." if episodes.from_ecg else "An ECG can tell."
        warnings.append(
            f"At {elapsed(start_s)} the rate suddenly halves for {span(stop_s - start_s)}{often}. "
            f"Every second beat was either missed, or dropped by the heart as in a block of 2 to 1. {doubt}"
        )
    warnings = list(map(GraveWarning, warnings))
    if episodes.from_ecg:
        return warnings
    if len(long_s := np.diff(episodes.unreadable.of(LOST_OR_DROPPED))):
        where = f"in {len(long_s):,} places, for up to" if len(long_s) > 1 else "in one place, for"
        warnings.append(
            f"Beats seem to be missing {where} {span(long_s.max())}. Straps often lose beats, but "
            "only an ECG can tell that from a pause or a beat that the heart dropped. "
            f"rhythm_unreadable.csv has the times.{_rate_with_faults(intervals)}"
        )
    if noise_s := covered_s(episodes.unreadable.of(NOISE, LOST)):
        are_counted = intervals.normal & episodes.leave_unread(intervals.time_s, intervals.interval_s)
        fate = (
            "Every figure counts them, as set"
            if are_counted.any() and not intervals.faulty.any()
            else "The rate and variability leave that out"
        )
        silent_s = np.diff(episodes.unreadable.of(LOST)).max(initial=0)
        hidden = f", and a pause in its silences of up to {span(silent_s)}" if silent_s else ""
        warnings.append(
            f"For {span(noise_s)} in all, the intervals look like noise, as from a dry or moving strap. "
            f"{fate}. Very fast heartbeats could hide in it{hidden}."
        )
    return warnings


def _count_dropped(intervals: Intervals, episodes: Episodes, label: Labels | None) -> int:
    """Count the long intervals in a repeating pattern that nothing else explains."""
    dropped = dropped_in_pattern(np.where(intervals.in_episode, np.nan, intervals.interval_s))
    if label is not None:  # the pause after an ectopic beat is no dropped beat
        ectopic_starts = np.flatnonzero(label != "N") + len(dropped) + 1 - len(label)
        return len(np.setdiff1d(np.flatnonzero(dropped), ectopic_starts))
    # Amid other faults a pattern arises by chance, and the sentences on those cover it.
    faults_s, time_s = episodes.unreadable.of(NOISE, LOST, LOST_OR_DROPPED), intervals.time_s[dropped]
    return int(np.count_nonzero(~overlaps(faults_s, time_s - NEAR_S, time_s + NEAR_S)))


def _halved_s(intervals: Intervals, episodes: Episodes) -> Floats:
    """Rows of (start, stop) of the spells at half the rate that no fault nearby explains."""
    time_s, interval_s = intervals.time_s, intervals.interval_s
    first, stop = true_runs(intervals.at_half_rate, FEWEST_HALVED).T
    spells_s = np.column_stack([time_s[first] - interval_s[first], time_s[stop - 1]])
    is_brief = np.diff(spells_s)[:, 0] < NEAR_S
    faults_s = episodes.unreadable.of(NOISE, LOST, LOST_OR_DROPPED)
    return spells_s[~(is_brief & overlaps(faults_s, spells_s[:, 0] - NEAR_S, spells_s[:, 1] + NEAR_S))]


def _rate_with_faults(intervals: Intervals) -> str:
    rate = intervals.rate_per_min
    if rate is None:
        return ""
    counted_s = intervals.interval_s[
        intervals.single | (intervals.in_range & (intervals.interval_s > 60 / rate))
    ]
    if rate - (slower := 60 / float(counted_s.mean())) < _NOTABLE_RATE_PER_MIN:
        return ""
    return f" If no beat was lost, the mean heart rate is {slower:.0f} bpm and not {rate:.0f}."

"""The rhythm of beats that came with the recording. Their labels stand above the rules of timing.

A plain detector calls every beat N, so labels count only where some beat has another class, or where the
file names its rhythms. Those are markers with a length and one of PhysioNet's names, such as "(AFIB".
Where no rhythm is named, fibrillation is sought in the timing of the normal beats alone.
"""

import re
from dataclasses import replace

import numpy as np

from cardiorec.core.arrays import Floats, overlaps
from cardiorec.core.findings import Cycles
from cardiorec.core.irregular import find_irregular
from cardiorec.recording import Recording
from cardiorec.rhythm.episodes import Episodes, labelled_episodes
from cardiorec.rhythm.intervals import Intervals
from cardiorec.rhythm.options import RhythmOptions
from cardiorec.rhythm.rulings import Rulings, mostly
from cardiorec.timed import BLOCKED_P_WAVE, SAME_TIME_S, beat_classes, labels_at

_ANY_RHYTHM = r"\([A-Z][A-Z0-9]*"
_FIBRILLATION = r"\((AFIB|AF)"
_SUPRAVENTRICULAR = r"\((AFL|SVTA)"  # flutter and tachycardia, whose beats are often labelled N
_BEATLESS = r"\((VFL|VF|VFIB)"  # ventricular flutter and fibrillation
_VENTRICULAR = rf"\(VT|{_BEATLESS}"


def given_cycles(recording: Recording) -> Cycles | None:
    """Return the beats that bound the recording's intervals, with their classes where the labels count.

    The intervals come from the series, which a stretch, a correction or a user may have given anew.
    """
    beats, series = recording.beats, recording.series.get("interval_s")
    if beats is None or series is None or not (known := series.values > 0).any():
        return None
    ends_s, interval_s = series.time_s[known], series.values[known]
    skipped_s = ends_s - interval_s - np.append(-np.inf, ends_s[:-1])
    if (skipped_s < -SAME_TIME_S).any():  # its times are not those of beats
        return None
    firsts = np.flatnonzero(skipped_s > SAME_TIME_S)
    time_s = np.insert(ends_s, firsts, (ends_s - interval_s)[firsts])
    interval_s = np.insert(interval_s, firsts, np.nan)
    gaps = [(gap.start_s, gap.start_s + gap.duration_s) for gap in recording.gaps if gap.channel is None]
    interval_s[np.isnan(Cycles.between_breaks(time_s, np.reshape(gaps, (-1, 2))).interval_s)] = np.nan

    labels = labels_at(beats, time_s)
    is_told = ~np.isin(labels, ["", "Q", "?"])
    if (labels[is_told] != "N").any() or (is_told.any() and len(_named_s(recording, _ANY_RHYTHM))):
        classes = beat_classes(labels)
        return Cycles(time_s, interval_s, classes == "N", classes)
    return Cycles(time_s, interval_s, is_told | (labels == "") | ~is_told.any())


def read_labelled(
    beats: Cycles, recording: Recording, options: RhythmOptions, rulings: Rulings
) -> tuple[Intervals, Episodes]:
    """Return a row for each of the labelled beats, and their episodes."""
    from cardiorec.ecg.labelling.ventricular import ventricular_spans

    time_s, interval_s, label = beats.time_s, beats.interval_s, beats.label
    assert label is not None
    is_named = overlaps(_named_s(recording, _ANY_RHYTHM), time_s, time_s)
    judged = beats.ordinary & np.roll(beats.ordinary, 1) & ~is_named
    timed_s = find_irregular(time_s, np.where(judged, interval_s, np.nan))
    timed_s = timed_s[~mostly(timed_s, time_s, time_s[label == "S"])]  # the file explains those otherwise
    episodes = labelled_episodes(
        time_s,
        interval_s,
        np.where(overlaps(_named_s(recording, _SUPRAVENTRICULAR), time_s, time_s), "S", label),
        ventricular_s=ventricular_spans(_named_s(recording, _VENTRICULAR), time_s, interval_s, label),
        irregular_s=np.concatenate([_named_s(recording, _FIBRILLATION), timed_s]),
        pause_s=options.pause_s,
    )
    episodes = rulings.on_episodes(episodes, time_s, interval_s)
    trusting = replace(rulings, normal_s=time_s[beats.ordinary])  # corrections are in the labels by now
    intervals = trusting.choose_intervals(time_s, interval_s, beats.ordinary, episodes, options)
    # An interval that holds a blocked atrial beat is no sinus interval, though normal beats bound it.
    blocked_s = [marker.time_s for marker in recording.markers if marker.text == BLOCKED_P_WAVE]
    is_blocked = np.isin(np.arange(len(time_s)), np.searchsorted(time_s, blocked_s))
    return replace(intervals, normal=intervals.normal & ~is_blocked), episodes


def named_flutter_s(recording: Recording) -> float:
    """Return for how long the file names ventricular flutter or fibrillation."""
    return float(np.diff(_named_s(recording, _BEATLESS)).sum())


def _named_s(recording: Recording, names: str) -> Floats:
    """Return rows of (start, stop) in which the file names one of these rhythms."""
    spans_s = [
        (marker.time_s, marker.time_s + marker.duration_s)
        for marker in recording.markers
        if marker.duration_s and re.fullmatch(names, marker.text)
    ]
    return np.array(spans_s, np.float64).reshape(-1, 2)

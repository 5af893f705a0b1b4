"""Reading the rhythm from its best source: an ECG, a pulse, given beats, intervals or heart rates."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cardiorec.core.arrays import Floats, Mask, is_labelled, overlaps
from cardiorec.core.beat_curve import LONGEST_BEAT_S
from cardiorec.core.blocks import spans_inside, spans_outside
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.findings import (
    NO_SIGNAL,
    NOISE,
    UNDECIDED,
    Cycles,
    Earlier,
    UnreadableSpans,
)
from cardiorec.core.running import running_median
from cardiorec.recording import Recording
from cardiorec.rhythm.beat_findings import given_cycles, read_labelled
from cardiorec.rhythm.episodes import (
    Episodes,
    labelled_episodes,
    no_episodes,
    timed_episodes,
)
from cardiorec.rhythm.intervals import (
    Intervals,
    averaged_intervals,
    detrended,
    is_beat_by_beat,
    with_gaps_marked,
)
from cardiorec.rhythm.options import RhythmOptions
from cardiorec.rhythm.rulings import Rulings

if TYPE_CHECKING:
    from cardiorec.ecg.findings import BeatlessRhythmError, EcgFindings
    from cardiorec.pulse.findings import PulseFindings

_CLEAR_P_WAVE = np.log(2)  # the averaged P wave is twice as high as its scatter
_USUAL_REACH = 5  # intervals on each side that set the usual length
_ON_TIME = 0.95  # of that length; the timing of an earlier beat is still judged
_STOPPED_PULSE_S = 6.0  # a pulse lists shorter pauses by itself


class FromWaveforms(NamedTuple):
    """What the ECG and the pulse gave."""

    ecg: EcgFindings | None = None
    beatless: BeatlessRhythmError | None = None
    pulse: PulseFindings | None = None


def from_waveforms(recording: Recording, earlier: Earlier) -> FromWaveforms:
    """Look them up. Their code is loaded only for a waveform, so that a strap's file starts sooner."""
    if not recording.channels:
        return FromWaveforms()
    from cardiorec.ecg.findings import BeatlessRhythmError, EcgFindings
    from cardiorec.pulse.findings import PulseFindings

    return FromWaveforms(
        earlier.get(EcgFindings), earlier.get(BeatlessRhythmError), earlier.get(PulseFindings)
    )


def read_rhythm(
    recording: Recording, options: RhythmOptions, earlier: Earlier, rulings: Rulings
) -> tuple[str, Intervals, Episodes] | None:
    """Return the source, its screened intervals and its episodes."""
    ecg, beatless, pulse = from_waveforms(recording, earlier)
    if ecg:
        source, (intervals, episodes) = "ecg", _read_ecg(ecg, options, rulings)
    elif beatless:
        # Before the pulse, which in fibrillation is noise, and would leave the episode untold.
        source, (intervals, episodes) = "ecg", _read_beatless(beatless.swinging_s, options, rulings)
    elif pulse:
        beats = pulse.cycles
        intervals, episodes = _read_timing(beats.time_s, beats.interval_s, options, rulings, beats.ordinary)
        source, intervals = "pulse", intervals[1:]
        episodes = replace(episodes, unreadable=_pulse_unreadable(pulse, recording, episodes))
    elif given := given_cycles(recording):
        source, (intervals, episodes) = "intervals", _read_given(given, recording, options, rulings)
    elif {"interval_s", "heart_rate"} & set(recording.series):
        intervals, episodes = _read_series(recording, options, rulings)
        source = "heart rates" if intervals.averaged else "intervals"
    else:
        return None
    if not (ecg or intervals.averaged):
        episodes = replace(episodes, unreadable=_with_the_rest(intervals, episodes, source, recording))
    return source, intervals, episodes


def _pulse_unreadable(pulse: PulseFindings, recording: Recording, episodes: Episodes) -> UnreadableSpans:
    """A pulse that dies away out of clear beats may be an arrest, or a finger that slid from the sensor."""
    from cardiorec.pulse.witness_findings import witness_of

    left_s, witness = spans_outside(pulse.quality.unreadable_s, episodes.spans_s()), witness_of(recording)
    long_s = left_s[np.diff(left_s)[:, 0] >= _STOPPED_PULSE_S]
    still = [witness(start_s, start_s + _STOPPED_PULSE_S).still_s for start_s in long_s[:, 0]]
    stopped_s = long_s[np.array([np.diff(one).sum() > _STOPPED_PULSE_S - 1 for one in still], bool)]
    left_s = spans_outside(left_s, stopped_s)
    blank_s = np.concatenate([pulse.quality.spans_s[cause] for cause in ("missing", "flat")])
    return UnreadableSpans.by_cause(
        {
            UNDECIDED: stopped_s,
            NO_SIGNAL: spans_inside(left_s, blank_s),
            NOISE: spans_outside(left_s, blank_s),
        }
    )


def _with_the_rest(
    intervals: Intervals, episodes: Episodes, source: str, recording: Recording
) -> UnreadableSpans:
    """Add the time that holds no interval, no episode and no known cause, so that none is hidden."""
    time_s, interval_s = intervals.time_s[intervals.in_range], intervals.interval_s[intervals.in_range]
    known, last_s = episodes.unreadable, intervals.time_s.max(initial=0)
    if source == "intervals":
        whole_s = [(time_s - interval_s).min(initial=last_s), last_s]
    else:
        whole_s = [0, max(one.duration_s for one in recording.channels if one.kind == source)]
    read_s = np.concatenate([np.column_stack([time_s - interval_s, time_s]), episodes.spans_s(), known.of()])
    rest_s = spans_outside(np.array([whole_s]), read_s)
    causes = {cause: known.of(cause) for cause in np.unique(known.cause).tolist()}
    return UnreadableSpans.by_cause({**causes, "no beats": rest_s[np.diff(rest_s)[:, 0] > LONGEST_BEAT_S]})


def _read_ecg(ecg: EcgFindings, options: RhythmOptions, rulings: Rulings) -> tuple[Intervals, Episodes]:
    episodes = replace(ecg_episodes(ecg, options, rulings), unreadable=ecg.unreadable)
    intervals = ecg_intervals(ecg.cycles, has_clear_p_wave(ecg), episodes, options, rulings)
    return intervals[1:], episodes  # the first beat ends no interval, and is not a gap


def ecg_episodes(ecg: EcgFindings, options: RhythmOptions, rulings: Rulings) -> Episodes:
    """Return its episodes, without its unreadable spans."""
    beats = ecg.cycles
    episodes = labelled_episodes(
        beats.time_s,
        beats.interval_s,
        ecg.label,
        ventricular_s=ecg.ventricular_s,
        irregular_s=ecg.irregular_s,
        pause_s=options.pause_s,
        pauses_s=ecg.pauses_s,
        atrial_flutter_s=ecg.atrial_flutter_s,
    )
    return rulings.on_episodes(episodes, beats.time_s, beats.interval_s)


def has_clear_p_wave(ecg: EcgFindings) -> Mask:
    return np.asarray((ecg.beats.p_prominence > _CLEAR_P_WAVE) & ~ecg.beats.noisy)


def ecg_intervals(
    beats: Cycles, has_p_wave: Mask, episodes: Episodes, options: RhythmOptions, rulings: Rulings
) -> Intervals:
    """Return a screened row for each of an ECG's beats, or of those in a stretch of it."""
    assert beats.label is not None
    # No beat of an irregular rhythm is early, as none is due.
    is_irregular = episodes.touch(beats.time_s, beats.interval_s, "irregular")
    ordinary = (beats.ordinary | is_irregular) & ~is_labelled(beats.label, "SV")
    # Beats that are not early and have a normal P wave and QRS are sinus beats, however late.
    is_sinus = beats.ordinary & is_labelled(beats.label, "N") & has_p_wave
    is_sinus &= np.roll(is_sinus, 1)
    is_sinus &= beats.interval_s > _ON_TIME * running_median(beats.interval_s, _USUAL_REACH)
    rulings = replace(rulings, normal_s=np.union1d(rulings.normal_s, beats.time_s[is_sinus]))
    return rulings.choose_intervals(beats.time_s, beats.interval_s, ordinary, episodes, options)


def _read_beatless(
    swinging_s: Floats, options: RhythmOptions, rulings: Rulings
) -> tuple[Intervals, Episodes]:
    no_s = np.empty(0)
    episodes = labelled_episodes(
        no_s,
        no_s,
        np.empty(0, str),
        ventricular_s=swinging_s,
        irregular_s=np.empty((0, 2)),
        pause_s=options.pause_s,
    )
    episodes = rulings.on_episodes(episodes, no_s, no_s)
    return rulings.choose_intervals(no_s, no_s, None, episodes, options), episodes


def _read_timing(
    time_s: Floats, interval_s: Floats, options: RhythmOptions, rulings: Rulings, ordinary: Mask | None = None
) -> tuple[Intervals, Episodes]:
    episodes = rulings.on_episodes(
        timed_episodes(time_s, interval_s, options.pause_s, ordinary), time_s, interval_s
    )
    if ordinary is not None:
        ordinary = ordinary & ~overlaps(episodes.doubtful_s, time_s, time_s)
        ordinary = ordinary | episodes.touch(time_s, interval_s, "irregular")
    return rulings.choose_intervals(time_s, interval_s, ordinary, episodes, options), episodes


def _read_given(
    beats: Cycles, recording: Recording, options: RhythmOptions, rulings: Rulings
) -> tuple[Intervals, Episodes]:
    if beats.label is None:
        unknown_s = np.setdiff1d(beats.time_s[~beats.ordinary], rulings.normal_s)
        rulings = replace(rulings, ectopic_s=np.union1d(unknown_s, rulings.ectopic_s))
        intervals, episodes = _read_timing(beats.time_s, beats.interval_s, options, rulings)
    else:
        intervals, episodes = read_labelled(beats, recording, options, rulings)
    return intervals[1:], episodes


def _read_series(
    recording: Recording, options: RhythmOptions, rulings: Rulings
) -> tuple[Intervals, Episodes]:
    for name in ("interval_s", "heart_rate"):
        if (series := recording.series.get(name)) is None:
            continue
        known = np.isfinite(series.time_s) & np.isfinite(series.values) & (series.values > 0)
        time_s, values = series.time_s[known], series.values[known]
        if not len(values):
            continue
        if name == "interval_s":
            return _read_timing(*with_gaps_marked(time_s, values), options, rulings)
        if is_beat_by_beat(time_s, values):
            return _read_timing(*with_gaps_marked(time_s, 60 / values), options, rulings)
        return detrended(averaged_intervals(time_s, values), options), no_episodes()
    raise NotMeasurableError("there are no beats, intervals or heart rates")

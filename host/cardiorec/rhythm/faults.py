"""Telling a strap's faults from the heart's rhythm, by the intervals alone.

Noise makes false beats sooner than a heart can beat again. A lost beat makes one long interval, after which
the rhythm goes on as before. The heart's own long intervals differ: a sinus slowing fades over several
beats, and a block drops beats in a pattern. A single dropped beat cannot be told from a lost one.

An interval of 3 s or more is no pause if it is almost exactly two or three usual intervals long, follows a
very early beat, lies in a steady rate of over 100 bpm, borders on missing time, or lasts over 10 s.

Irregular rhythm is sought in the intervals that remain, and counts only if noise fills under 30% of it.
A short irregular episode must be cleaner than a long one. Fast fibrillation has intervals as short as those
of noise, but they change by less from one to the next, and no silences break them.

Limits with no source named were chosen on the recordings that docs/accuracy.md scores.
"""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, overlaps, true_runs
from cardiorec.core.beat_curve import LONGEST_BEAT_S
from cardiorec.core.findings import NOISE, UnreadableSpans
from cardiorec.core.irregular import BLOCK_LONG, SHORTEST_EPISODE_S, dropped_in_pattern, find_irregular
from cardiorec.core.running import running_mean, running_median, running_quantile

# The causes of unreadable spans.
LOST = "lost beats"
LOST_OR_DROPPED = "lost or dropped beats"
MISSING = "no intervals"

HIDES_A_BEAT = 1.7  # times the usual interval, which breathing alone does not reach
FEWEST_HALVED = 5  # intervals in a row make a spell; fewer are most often single beats that were missed
LONGEST_PAUSE_S = 10.0  # a longer silence in a strap's or a watch's file is nearly always lost contact

_USUAL_REACH = 10  # intervals on each side that set the usual length
_HAIR_S = 1e-4

# The shortest interval that a heart makes, against the upper quartile of those near it. This is the lower
# edge of the labelled intervals of mitdb, svdb and VitalDB: the refractory time shortens as the rate rises.
_QUARTILE_S, _REFRACTORY_S = (0.0, 0.4, 0.9), (0.0, 0.29, 0.34)
_STEADY_STEP = 0.06  # a tachycardia's intervals change by less, and those of noise seldom do
_FEWEST_STEADY = 5  # intervals in a row
_MADE_UP = 0.1  # how nearly the pause after a true early beat makes up for it
_NOISE_REACH = 1  # intervals on each side of an impossible one that false beats may have cut
_NOISE_BRIDGE = 8  # so few intervals between two bursts belong to them
_RECOVERY_S = 10.0  # near noise, a strap may see no beat at all
_FALSE_SHARE = 0.6  # of the usual interval: just before a silence, such a beat may be a jolt to the strap
NEAR_S = 30.0  # noise comes in spells, so what is odd within this time of it is suspect
_BURST_S = 0.4  # false beats mostly come sooner than this
_SURE_RUN = 25  # intervals that short make a run even beside noise
_ONSET_S = 2.0  # the most time that may be missing just before any other run

_MOST_NOISE = 0.3  # of an irregular episode's time, counting the noise near it
_AMPLE_S = 160.0  # of clean intervals; an episode with less may have less noise in proportion
_FASTEST_S = 0.32  # an uneven rhythm that keeps up 190 bpm is a strap off the skin more often than a heart
_FAST_S = 0.5  # under this, fibrillation's shortest intervals pass for noise
_FAST_STEPS = (0.12, 0.26)  # but their median change stays in this range, as a share
_SHORTEST_FAST_S = 40.0  # noise was seen to stay in it for 27 s

_WHOLE_BEATS = 0.2  # of an interval: how near a whole number of beats a steady rhythm's intervals are
_STEADY_SHARE = 0.75  # of the intervals near a long one must be so
_PATTERN_REACH = 40  # intervals on each side in which a block's dropped beats must outnumber stray ones
_LEVEL_REACH = 2  # the rate before or after a step is the median of five intervals
_TACHYCARDIA_S = 0.6  # 100 bpm

_SLOWED = 1.1  # times the interval before
_LINGERING = 0.2  # of a sinus slowing is left at the next beat, at least
_QUICKENED = 0.85  # breathing in may shorten the interval before a slowing this far; an early beat does more
_STEEPEST = 1.6  # the most by which one interval of a slowing exceeds the next


def read_through_faults(time_s: Floats, interval_s: Floats, pause_s: float) -> tuple[Floats, UnreadableSpans]:
    """Return the (start, stop) rows of irregular rhythm, sought in what the faults leave, and the faults."""
    start_s = np.where(np.isnan(interval_s), np.append(time_s[:1], time_s[:-1]), time_s - interval_s)
    missing = np.isnan(interval_s) & (start_s < time_s)

    def spans_s(chosen: Mask) -> Floats:
        runs = true_runs(chosen)
        return np.column_stack([start_s[runs[:, 0]], time_s[runs[:, 1] - 1]])

    def inside(rows_s: Floats) -> Mask:
        return overlaps(rows_s, start_s + _HAIR_S, time_s - _HAIR_S) & np.isfinite(interval_s)

    noise, is_long = _noise(interval_s), interval_s > LONGEST_BEAT_S
    lost = is_long & overlaps(spans_s(noise), start_s - _RECOVERY_S, time_s + _RECOVERY_S)
    skips = _skips(np.where(noise | lost, np.nan, interval_s))
    irregular_s = find_irregular(time_s, np.where(noise | lost | skips, np.nan, interval_s))
    parts_s = [interval_s[first:stop] for first, stop in np.searchsorted(time_s, irregular_s + _HAIR_S)]
    is_rhythm = _outweigh_noise(irregular_s, time_s, interval_s, noise | lost)
    is_rhythm |= np.array([_is_fast_heart(one[np.isfinite(one)]) for one in parts_s], bool)
    in_rhythm, in_noise = inside(irregular_s[is_rhythm]), inside(irregular_s[~is_rhythm])
    noise = (noise | in_noise) & ~in_rhythm & ~is_long
    lost |= is_long & in_noise
    # The sinus node may be slow to wake as fibrillation ends, whose last beats can pass for noise.
    converts = overlaps(irregular_s[is_rhythm][:, [1, 1]], start_s - _RECOVERY_S, time_s + _RECOVERY_S)
    converts &= ~overlaps(spans_s(noise), time_s, time_s + _RECOVERY_S)
    converts &= _shifted(running_median(interval_s, _USUAL_REACH), _USUAL_REACH) < _FAST_S
    lost &= ~converts

    # A long interval is left to be listed as a pause, unless something speaks for a lost beat.
    usual_s = running_median(interval_s, _USUAL_REACH)
    beats = interval_s / usual_s
    is_multiple = (np.abs(beats - np.round(beats)) < _WHOLE_BEATS) & (np.round(beats) <= 3)
    in_effort = np.fmax(usual_s, _shifted(usual_s, -_USUAL_REACH)) < _TACHYCARDIA_S
    doubted = skips & ((interval_s < pause_s) | is_multiple | in_effort)
    doubted |= is_long & _follows_jolt(beats) & ~converts
    doubted = (doubted & ~in_rhythm) | (interval_s > LONGEST_PAUSE_S)
    doubted |= is_long & (np.append(False, missing[:-1]) | np.append(missing[1:], False))
    causes = {NOISE: noise, LOST: lost, LOST_OR_DROPPED: doubted & ~noise & ~lost, MISSING: missing}
    return irregular_s[is_rhythm], UnreadableSpans.by_cause(
        {cause: spans_s(chosen) for cause, chosen in causes.items()}
    )


def stand_clear(beats: Indexes, time_s: Floats, unreadable: UnreadableSpans) -> Mask:
    """Tell which rows of (first, last) beat are too far from noise, or too long, to be part of it."""
    start_s, stop_s = time_s[beats].T
    is_near = overlaps(unreadable.of(NOISE), start_s - NEAR_S, stop_s + NEAR_S)
    return np.asarray(~is_near | (stop_s - start_s >= NEAR_S))


def without_false_runs(
    runs: Indexes, time_s: Floats, interval_s: Floats, unreadable: UnreadableSpans
) -> tuple[Indexes, UnreadableSpans]:
    """Return the rows of (first, last) beat that are sudden fast runs, and the faults with any bursts added.

    A gap can make a gradual quickening look sudden, and false beats come in brief, uneven bursts.
    """
    known = np.flatnonzero(np.isfinite(interval_s))
    missing_s = time_s[runs[:, 0] - 1] - time_s[known[np.searchsorted(known, runs[:, 0]) - 1]]
    parts_s = [interval_s[first : last + 1] for first, last in runs]
    is_fast = np.array([np.nanmedian(one) < _BURST_S for one in parts_s], bool)
    is_steady = np.array([not (np.abs(np.diff(np.log(one))) > _STEADY_STEP).any() for one in parts_s], bool)
    count = runs[:, 1] - runs[:, 0] + 1
    is_run = stand_clear(runs, time_s, unreadable) & (missing_s <= _ONSET_S)
    is_run &= ~is_fast | is_steady | (count >= _FEWEST_STEADY)
    is_run |= is_fast & (count >= _SURE_RUN)
    spans_s = {cause: unreadable.of(cause) for cause in (NOISE, LOST, LOST_OR_DROPPED, MISSING)}
    spans_s[NOISE] = np.concatenate([spans_s[NOISE], time_s[runs[is_fast & ~is_run] - [1, 0]]])
    return runs[is_run], UnreadableSpans.by_cause(spans_s)


def sinus_slowing(interval_s: Floats) -> Mask:
    """Tell which intervals make a slowing that fades over several beats, as after a breath or a swallow."""
    first = np.flatnonzero(interval_s[1:] > _SLOWED * interval_s[:-1]) + 1
    earlier_s, before_s, own_s, after_s = (_at(interval_s, first + step) for step in (-2, -1, 0, 1))
    level_s = _at(running_median(interval_s, 2), first - 3)  # of the five intervals before
    level_s = np.where(np.isnan(level_s), before_s, level_s)
    starts = (own_s > _SLOWED * level_s) & (before_s > _QUICKENED * level_s)
    starts &= ~(_SLOWED * before_s < earlier_s)  # the pause after an early beat
    starts &= after_s - level_s > _LINGERING * (own_s - level_s)
    rows = np.minimum(first[starts, None] + np.arange(_USUAL_REACH), len(interval_s) - 1)
    before_s, own_s, after_s = (_at(interval_s, rows + step) for step in (-1, 0, 1))
    smooth = ~(own_s > np.minimum(_STEEPEST * after_s, HIDES_A_BEAT * (before_s + after_s) / 2))
    slowed = np.logical_and.accumulate((own_s > _SLOWED * level_s[starts, None]) & smooth, axis=1)
    found = np.zeros(len(interval_s), bool)
    found[rows[slowed]] = True
    return found & ~halved(interval_s)


def halved(interval_s: Floats) -> Mask:
    """Tell which intervals, two or more in a row, lie between a sudden halving of the rate and its return.

    Every second beat is then lost, or blocked. A gap or the end may stand for the return, unless the rate
    before was fast: that is how a tachycardia ends.
    """
    found = np.zeros(len(interval_s), bool)
    if not len(starts := np.flatnonzero(interval_s[1:] > HIDES_A_BEAT * interval_s[:-1]) + 1):
        return found
    level_s = running_median(interval_s, _LEVEL_REACH)
    levels_s = _at(level_s, starts - _LEVEL_REACH - 1)
    halves = _holds_whole_beats(interval_s[starts] / levels_s)
    halves &= _holds_whole_beats(_at(interval_s, starts + 1) / levels_s)
    stops = np.append(np.flatnonzero(~(interval_s[1:] * HIDES_A_BEAT >= interval_s[:-1])) + 1, len(found))
    for first, before_s in zip(starts[halves].tolist(), levels_s[halves].tolist(), strict=True):
        stop = stops[np.searchsorted(stops, first, "right")]
        if stop < len(interval_s) and np.isfinite(interval_s[stop]):
            after_s = _at(level_s, stop + _LEVEL_REACH)
            is_closed = not interval_s[stop - 1] < HIDES_A_BEAT * after_s or stop - first <= _USUAL_REACH
        else:
            is_closed = before_s > _TACHYCARDIA_S
        # Frequent early beats also make a fast level, but no steady one.
        lead_in = interval_s[max(0, first - FEWEST_HALVED) : first] / before_s
        is_settled = stop - first < FEWEST_HALVED or (np.abs(lead_in - 1) < _WHOLE_BEATS).all()
        if is_closed and is_settled and interval_s[first:stop].min() > BLOCK_LONG * before_s:
            found[first:stop] = True
    return found


def _holds_whole_beats(beats: Floats) -> Mask:
    """Tell which are near two or more whole beats. Each beat adds its own scatter."""
    return np.asarray(
        (beats > HIDES_A_BEAT) & (np.abs(beats / np.maximum(np.round(beats), 2) - 1) < _MADE_UP)
    )


def _noise(interval_s: Floats) -> Mask:
    """The intervals in or beside a burst of beats that come too soon to be a heart's."""
    known = np.isfinite(interval_s)
    known_s, noise = interval_s[known], np.zeros(len(interval_s), bool)
    if len(known_s) < _FEWEST_STEADY:
        return noise
    quartile_s = running_quantile(known_s, _USUAL_REACH, 0.75)
    too_soon = known_s < np.interp(quartile_s, _QUARTILE_S, _REFRACTORY_S)
    too_soon &= ~(np.abs((known_s + _shifted(known_s, -1)) / (2 * _shifted(known_s, 1)) - 1) < _MADE_UP)
    for first, last in true_runs(np.abs(np.diff(np.log(known_s))) < _STEADY_STEP, _FEWEST_STEADY - 1):
        too_soon[first : last + 1] = False
    for first, stop in true_runs(known_s < np.minimum(_FALSE_SHARE * quartile_s, _BURST_S), 2):
        too_soon[first:stop] = too_soon[first:stop].any()
    burst = running_mean(too_soon, _NOISE_REACH) > 0
    for first, stop in true_runs(~burst):
        burst[first:stop] = stop - first <= _NOISE_BRIDGE and first > 0 and stop < len(burst)
    noise[known] = burst
    return noise


def _skips(interval_s: Floats) -> Mask:
    """The intervals of a steady rhythm with room for more beats, and no sign that the heart made them."""
    known = np.isfinite(interval_s)
    known_s, skips = interval_s[known], np.zeros(len(interval_s), bool)
    beats = known_s / running_median(known_s, _USUAL_REACH)
    is_whole = np.abs(beats - np.maximum(np.round(beats), 1)) < _WHOLE_BEATS
    is_steady = running_mean(is_whole, _USUAL_REACH) >= _STEADY_SHARE
    skips[known] = (beats >= HIDES_A_BEAT) & is_steady & ~(_shifted(beats, 1) < 1 - _WHOLE_BEATS)
    skips &= ~sinus_slowing(interval_s)
    # Among many lost beats, a few fall into a pattern by chance.
    in_pattern = dropped_in_pattern(interval_s)
    is_block = running_mean(in_pattern, _PATTERN_REACH) > running_mean(skips & ~in_pattern, _PATTERN_REACH)
    return skips & ~(in_pattern & is_block)


def _follows_jolt(beats: Floats) -> Mask:
    """Tell where one of the last three intervals was very short. `beats` is each over the usual."""
    return np.asarray(np.any([_shifted(beats, step) < _FALSE_SHARE for step in (1, 2, 3)], axis=0))


def _outweigh_noise(spans_s: Floats, time_s: Floats, interval_s: Floats, noise: Mask) -> Mask:
    """Tell which irregular spans hold enough clean intervals to be more than the fringe of some noise."""
    clean = ~noise & (interval_s <= LONGEST_BEAT_S)

    def totals(values: Floats | Mask, margin_s: float = 0) -> Floats:
        rows = np.searchsorted(time_s, spans_s + np.array([-margin_s, margin_s]) + _HAIR_S)
        return np.asarray(np.diff(np.append(0.0, np.cumsum(values))[rows])[:, 0])

    clean_s = totals(np.where(clean, interval_s, 0))
    noise_s = totals(np.where(noise, interval_s, 0), NEAR_S)
    allowed_s = _MOST_NOISE * np.minimum(clean_s / _AMPLE_S, 1) * (clean_s + noise_s)
    is_long = clean_s >= min(SHORTEST_EPISODE_S, float(interval_s[clean].sum()) / 2)
    return is_long & (noise_s <= allowed_s) & (clean_s >= _FASTEST_S * totals(clean))


def _is_fast_heart(interval_s: Floats) -> bool:
    """Fast fibrillation reaches the refractory time too. Noise leaps further, and is broken by silences.

    One silence at the end may be the pause before the sinus rhythm returns.
    """
    silences = np.flatnonzero(interval_s > LONGEST_BEAT_S)
    is_broken = len(silences) > 1 or (silences < len(interval_s) - _USUAL_REACH).any()
    if is_broken or np.delete(interval_s, silences).sum() < _SHORTEST_FAST_S:
        return False
    step = np.median(np.abs(np.diff(np.log(interval_s))))
    usual_s = np.median(interval_s)
    is_fast, is_very_fast = _FASTEST_S < usual_s < _FAST_S, usual_s <= _FASTEST_S
    return bool(
        (is_fast and _FAST_STEPS[0] < step < _FAST_STEPS[1]) or (step < _STEADY_STEP and is_very_fast)
    )


def _at(values: Floats, places: Indexes) -> Floats:
    """The values at these places, or NaN where there is none."""
    return np.where((places >= 0) & (places < len(values)), values.take(places, mode="clip"), np.nan)


def _shifted(values: Floats, steps: int) -> Floats:
    """The value so many places before each, or NaN where there is none."""
    padded = np.pad(values, abs(steps), constant_values=np.nan)
    return padded[abs(steps) - steps :][: len(values)]

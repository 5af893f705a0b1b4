"""The one verdict on each stretch without beats: a pause, lost contact, either of the two, or noise.

A pause is a living, quiet trace that begins out of clean beats. The pulse overrules the trace both ways.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np

from cardiorec.core.arrays import Floats, Mask, overlaps, true_runs
from cardiorec.core.blocks import merge_spans, spans_outside
from cardiorec.core.findings import UNDECIDED, Cycles, Testimony, Witness
from cardiorec.ecg.block_findings import Lead
from cardiorec.ecg.detection.stillness import CELL_S, HoleTrace, Stillness, measure_stillness, trace_hole

PAUSE = "pause"
# More causes for which an ECG is unreadable:
PULSE_GOES_ON = "lost ECG, while the pulse beats on"
LOST_CONTACT = "lost contact"

SHORTEST_S = 3.0  # the usual threshold for a pause in Holter reports; the detector judges shorter intervals
SHORTEST_PAUSE_S = 1.5  # the least that `rhythm.pause_s` can ask for
# By judgement:
_FIRST_LOOK_S = 20.0  # only a trace that is still quiet by then is read further
_END_CELLS = round(1 / CELL_S)  # of that look, in which it must be so
_LONGEST_S = 900.0  # after so long, electrodes left on a table are likelier than a heart
_BEAT_S = 0.25  # stays readable on either side of a beat, as in the detector
_FEWEST_EXAMPLES = 3
_EXAMPLE_BEATS = 8
_EXAMPLE_S = 120.0  # in which they are sought
_LEAD_IN_S = 10.0  # before a pause, most of which must be in timed, clear beats or in other pauses
_CLEAN_SHARE, _KNOWN_SHARE = 0.6, 0.2  # with less than the second, no heart was being followed
_LONGEST_STIR_S = 1.5  # a brief disturbance does not end a pause, nor keep it from starting
_ONE_BEAT_S = 0.7  # a last, odd beat that the detector left out is loud for no longer
_LAST_PULSE_S = 0.4  # the pulse of a beat at the edge may seem to fall this far inside
_MOST_LOUD_SHARE = 0.1  # of the cells, in any lead: beats at 30 bpm fill this much
_SHOCK_S = 10.0  # after a ventricular rhythm


@dataclass(frozen=True, eq=False)
class _Hole:
    start_s: float
    stop_s: float
    beside_s: Floats  # the beats at its ends, or infinity where the recording ends
    examples_s: Floats  # trusted beats nearby
    clean_share: float  # of the time just before it
    beside_trusted: bool  # the beat before it, or else the recording's first


def judge_holes(
    leads: Sequence[Lead], beats: Cycles, noisy: Mask, ventricular_s: Floats, witness: Witness
) -> dict[str, Floats]:
    """Return rows of (start, stop) for each verdict. Noise gets none.

    There is one beat at least. Those marked as ordinary are trusted: clear, and of a shape that recurs.
    """
    time_s, trusted_s = beats.time_s, beats.time_s[beats.ordinary]
    edges_s = np.concatenate([[0], time_s, [max(lead.channel.duration_s for lead in leads)]])
    beside_s = np.concatenate([[-np.inf], time_s, [np.inf]])
    is_trusted = np.concatenate([beats.ordinary[:1], beats.ordinary, [False]])  # at each edge
    clean_s = np.append(np.nan_to_num(beats.interval_s) * ~noisy, 0)  # up to each beat
    found = defaultdict(list)
    for at in np.flatnonzero(np.diff(edges_s) >= SHORTEST_S).tolist():
        near_s = time_s[max(at - 1, 0)]
        oldest = max(int(np.searchsorted(trusted_s, near_s, "right")) - _EXAMPLE_BEATS, 0)
        examples_s = trusted_s[oldest : oldest + _EXAMPLE_BEATS]
        first = max(int(np.searchsorted(time_s, edges_s[at] - _LEAD_IN_S)), 1)
        share = clean_s[first:at].sum() / (edges_s[at] - time_s[first - 1]) if first < at else 0
        hole = _Hole(
            edges_s[at],
            edges_s[at + 1],
            beside_s[at : at + 2],
            examples_s[np.abs(examples_s - near_s) < _EXAMPLE_S],
            # An interval that the detector measured between two trusted beats needs no others.
            1 if clean_s[at] and is_trusted[at : at + 2].all() else share,
            is_trusted[at],
        )
        for verdict, start_s, stop_s in _judge(hole, leads, ventricular_s, witness):
            found[verdict].append((start_s, stop_s))
            clean_s[at] = (stop_s - start_s) * (verdict == PAUSE)
    verdicts = (PAUSE, UNDECIDED, PULSE_GOES_ON, LOST_CONTACT)
    spans_s = {verdict: np.array(found[verdict], np.float64).reshape(-1, 2) for verdict in verdicts}
    decided_s = np.concatenate([spans_s[PAUSE], spans_s[PULSE_GOES_ON]])
    shocked_s = spans_outside(_after_fibrillation_s(edges_s, ventricular_s), decided_s)
    spans_s[UNDECIDED] = np.concatenate([spans_s[UNDECIDED], shocked_s])
    spans_s[LOST_CONTACT] = spans_outside(spans_s[LOST_CONTACT], shocked_s)
    return spans_s


def _after_fibrillation_s(edges_s: Floats, ventricular_s: Floats) -> Floats:
    """Return the holes that follow a ventricular rhythm.

    A shock throws the trace off as a loose electrode does, and there may be no beats to measure it against.
    """
    ends_s = ventricular_s[:, 1]
    holes_s = spans_outside(
        np.column_stack([edges_s[:-1], edges_s[1:]])[np.diff(edges_s) >= SHORTEST_S], ventricular_s
    )
    follows = overlaps(np.column_stack([ends_s, ends_s + _SHOCK_S]), holes_s[:, 0], holes_s[:, 0])
    return np.asarray(holes_s[follows & (np.diff(holes_s)[:, 0] >= 2 * SHORTEST_S)])


def settle_holes(
    time_s: Floats, interval_s: Floats, unreadable_s: Floats, pauses_s: Floats, duration_s: float
) -> tuple[Floats, Floats]:
    """Return the intervals and the unreadable spans again: a long hole is a pause, or else unreadable."""
    edges_s = np.concatenate([[0], time_s, [duration_s]])
    at = np.flatnonzero(np.diff(edges_s) >= SHORTEST_S)
    holes_s = np.column_stack([edges_s[at], edges_s[at + 1]])
    is_whole = np.isin(holes_s[:, 0] + 1j * holes_s[:, 1], pauses_s[:, 0] + 1j * pauses_s[:, 1])
    lengths_s = np.append(interval_s, np.nan)
    lengths_s[at] = np.where(is_whole, np.diff(holes_s)[:, 0], np.nan)
    holes_s += np.column_stack([at > 0, at < len(time_s)]) * [_BEAT_S, -_BEAT_S]
    unknown_s: Floats = np.concatenate([unreadable_s, holes_s])
    return lengths_s[:-1], spans_outside(merge_spans(unknown_s), pauses_s)


def _judge(
    hole: _Hole, leads: Sequence[Lead], ventricular_s: Floats, witness: Witness
) -> Iterator[tuple[str, float, float]]:
    """Yield a verdict, with its start and stop, for each quiet stretch of the hole."""
    if len(hole.examples_s) < _FEWEST_EXAMPLES:
        return

    def ask(from_s: float, to_s: float) -> Testimony:
        return witness(from_s + _LAST_PULSE_S, min(to_s, from_s + _FIRST_LOOK_S) - _LAST_PULSE_S)

    is_first = not np.isfinite(hole.beside_s[0])
    start_s = max(hole.stop_s - _LONGEST_S, 0) if is_first else hole.start_s
    stop_s = hole.stop_s if is_first else min(hole.stop_s, start_s + _FIRST_LOOK_S)
    pulseless_s = ask(start_s, stop_s).still_s
    seen = _look(hole, leads, start_s, stop_s, pulseless_s)
    ends_quiet = any(one.quiet[-_END_CELLS:].any() for one in seen)
    if stop_s < hole.stop_s and (ends_quiet or _meets(ventricular_s, start_s, hole.stop_s)):
        stop_s = min(hole.stop_s, start_s + _LONGEST_S)
        seen = _look(hole, leads, start_s, stop_s, pulseless_s)
    if not seen:
        return

    quiet, loud = np.array([one.quiet for one in seen]), np.array([one.loud for one in seen])
    # A lead that has come off says nothing more of the heart.
    is_intact = ~np.logical_or.accumulate([one.broken for one in seen], axis=1)
    cells_s = np.append(start_s + CELL_S * np.arange(quiet.shape[1]), stop_s)
    # P waves alone look like wide beats to whatever does not know the true beats' size.
    is_atrial = any(one.has_p_waves for one in seen) & quiet.all(axis=0)
    is_free = is_atrial | ~overlaps(ventricular_s, cells_s[:-1], cells_s[:-1])
    pulseless = overlaps(pulseless_s, cells_s[:-1], cells_s[1:])
    reached = 0 if hole.clean_share >= _CLEAN_SHARE else None  # the cell up to which the heart was followed
    for first, stop in _long_runs((quiet.any(axis=0) | pulseless) & is_free):
        from_s = hole.start_s if first * CELL_S <= _LONGEST_STIR_S else cells_s[first]
        to_s = hole.stop_s if stop_s - cells_s[stop] <= _LONGEST_STIR_S else cells_s[stop]
        if to_s - from_s < SHORTEST_S:
            continue
        intact = is_intact[:, min(first + round(SHORTEST_S / CELL_S), stop) - 1]
        follows_on = (
            reached is not None
            and (first - reached) * CELL_S <= _LONGEST_STIR_S
            and not (reached == 0 and loud[:, :first].any(axis=0).sum() * CELL_S > _ONE_BEAT_S)
        )
        is_calm = intact.all() and loud[:, first:stop].mean(axis=1).max() < _MOST_LOUD_SHARE
        has_no_pulse = pulseless[first:stop].mean() > 0.5
        if is_first:
            could_be_heart = to_s == hole.stop_s and hole.beside_trusted and is_intact[:, -1].any()
        else:
            could_be_heart = intact.any() and hole.clean_share > _KNOWN_SHARE
        if (heard := ask(from_s, to_s)).beats_on and len(heard.time_s) > 1:
            verdict = PULSE_GOES_ON
        elif to_s - from_s < _LONGEST_S and ((follows_on and is_calm) or (has_no_pulse and intact.any())):
            verdict, reached = PAUSE, stop
        elif could_be_heart or has_no_pulse:
            verdict = UNDECIDED
        else:
            verdict = LOST_CONTACT
        yield verdict, from_s, to_s


def _meets(spans_s: Floats, start_s: float, stop_s: float) -> bool:
    return bool(((spans_s[:, 0] <= stop_s) & (spans_s[:, 1] >= start_s)).any())


def _long_runs(cells: Mask) -> list[tuple[int, int]]:
    """Join the runs of a second or more that only a brief disturbance parts. Keep what could fill a pause."""
    runs, joined = true_runs(cells), list[tuple[int, int]]()
    for first, stop in runs[np.diff(runs)[:, 0] * CELL_S >= 1].tolist():
        if joined and (first - joined[-1][1]) * CELL_S <= 3 * CELL_S:
            first = joined.pop()[0]
        joined.append((first, stop))
    return [(first, stop) for first, stop in joined if (stop - first) * CELL_S >= SHORTEST_S - 1]


def _look(
    hole: _Hole, leads: Sequence[Lead], start_s: float, stop_s: float, pulseless_s: Floats
) -> list[Stillness]:
    """Return what each lead shows from `start_s` to `stop_s`, if it showed the beats clearly.

    Most holes are noise, so no lead is judged unless the pulse or the waves' sizes leave room for a pause.
    """
    cells_s = start_s + CELL_S * np.arange(int((stop_s - start_s) / CELL_S))

    @lru_cache(maxsize=1)  # no more, so that memory does not grow with the leads
    def trace_of(lead: Lead) -> HoleTrace | None:
        stretch = lead.stretch(min(start_s, hole.examples_s[0]), max(stop_s, hole.examples_s[-1]), margin_s=1)
        origin_s = stretch.offset / stretch.rate_hz
        times_s = hole.examples_s - origin_s, hole.beside_s - origin_s, cells_s - origin_s
        return trace_hole(stretch.samples, stretch.rate_hz, *times_s)

    def has_room(faint: Mask) -> bool:
        return bool(_long_runs(faint) or (stop_s < hole.stop_s and faint[-_END_CELLS:].any()))

    in_any_lead = accumulate((trace.faint for trace in map(trace_of, leads) if trace), np.logical_or)
    if not (len(pulseless_s) or any(map(has_room, in_any_lead))):
        return []
    return [measure_stillness(trace, hole.beside_trusted) for trace in map(trace_of, leads) if trace]

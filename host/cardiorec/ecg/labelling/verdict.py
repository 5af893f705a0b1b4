"""The one verdict on each stretch that may be ventricular: an episode, unreadable with a cause, or nothing.

Three things raise the suspicion: a waveform that swings, a run of V beats, and a burst between the usual
beats. A machine's swings are set aside first. Then every lead and the pulse are heard. What they leave open
is called undecided, so that the user is told to look.

Each lead has an equal say, unless it is flat or mere noise. With noise just before and after, more evidence
is needed. A run of eight early beats or more is ventricular if they are far wider than the sinus beats.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cardiorec.core.arrays import Floats, Labels, Mask, overlaps
from cardiorec.core.blocks import Signal, merge_spans, spans_outside
from cardiorec.core.findings import RUN_OR_MOTION, Witness
from cardiorec.ecg.labelling.bursts import SURE_ODDS, excerpt_of, find_bursts, pieces_of, weigh_burst
from cardiorec.ecg.labelling.interference import RINGING_REACH_S, is_hum, is_tone, ringing_stop_s
from cardiorec.ecg.labelling.ventricular import Waveform, swinging_spans, ventricular_spans

Judged = tuple[str, Floats]  # a verdict, and the start and stop that it holds for
_EPISODE = "episode"
# More causes for which an ECG is unreadable:
MOTION = "motion"
RINGING = "amplifier ringing"
HUM = "mains hum"
TONE = "pure tone"
_REASONS = {
    HUM: "mains hum drowns the trace, as when an electrode is off",
    TONE: "the trace is a pure tone, steadier than any heart",
}

# Odds are logarithms. Chosen with networks that had not seen the data set that they were scored on.
_EPISODE_ODDS = 0.75  # an episode needs these,
_DOUBTFUL_ODDS = 0.0  # and anything else is undecided above these
_RUN_ODDS = 1.5  # what three V beats in a row add,
_RECURRING_ODDS = 0.7  # and each one nearby that is clear of noise and of a recurring shape
_NOISE_ODDS = 4.0  # what is taken away where nothing around it can be read
_PULSE_ODDS = {"stopped": 2.5, "weakened": 1.0, "untouched": -5.0, None: 0.0}
_UNTOUCHED_SIZES = (0.75, 1.3)  # of each pulse, as a share of the usual one. A run leaves weaker ones
_OTHER_PACE = 1.4  # waves this much faster than a steady pulse are not its cause
# Design choices:
_BRIEF_SWING_ODDS = 1.5  # in one window, of those that open an episode in three
_MOST_NOISE_AROUND = 0.25
_FEWEST_PULSES = 3
_SHORTEST_RUN_S = 1.5  # five beats at 240 bpm
_AROUND_S = 8.0
_BRIEF_S = 30.0  # by convention, a longer ventricular rhythm is sustained
_SILENCE_S = 3.0  # without beats, after which an amplifier may be starting
_PIECE_S = 12.0  # of a long stretch, in which a tone or a pulse is sought
_SHORTEST_TONE_S = 4.5
_SHORTEST_HUM_S = 7.0  # anything shorter may be a run under the hum, and is weighed as one


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that is known of an ECG before the verdict. The arrays up to `noisy` have a value for each beat."""

    time_s: Floats
    interval_s: Floats
    label: Labels
    ordinary: Mask
    recurring: Mask  # of a shape that many beats have
    noisy: Mask
    unreadable_s: Floats
    waveform: Waveform
    leads: Sequence[Signal]
    witness: Witness

    @property
    def duration_s(self) -> float:
        return max(lead.sample_count / lead.rate_hz for lead in self.leads)

    @cached_property
    def usual(self) -> Mask:
        return np.asarray(((self.label == "N") | (self.label == "S")) & self.ordinary)

    @cached_property
    def runs_s(self) -> Floats:
        return ventricular_spans(np.empty((0, 2)), self.time_s, self.interval_s, self.label)

    @cached_property
    def usual_s(self) -> Floats:
        return self.time_s[self.usual]

    @cached_property
    def _clean_sums_s(self) -> Floats:
        is_clean = ~self.noisy & (self.label != "Q")
        return np.append(0, np.cumsum(np.nan_to_num(self.interval_s) * is_clean))

    def noise_around(self, start_s: float, stop_s: float) -> float:
        """Return the share of the time just before and after that clean beats do not fill."""
        if not len(self.usual_s):
            return 1.0
        sides_s = np.clip([[start_s - _AROUND_S, start_s], [stop_s, stop_s + _AROUND_S]], 0, self.duration_s)
        clean_s = np.diff(self._clean_sums_s[np.searchsorted(self.time_s, sides_s)]).sum()
        # The intervals into and out of the stretch are not counted against it.
        return float(np.clip(1 - (clean_s + 2) / max(np.diff(sides_s).sum(), 1), 0, 1))

    def run_odds(self, piece_s: Floats) -> float:
        """Return what the V beats in and around a stretch add. Motion does not keep to one shape."""
        near = slice(*np.searchsorted(self.time_s, piece_s + np.array([-_AROUND_S, _AROUND_S]) / 2))
        count = int(((self.label[near] == "V") & self.recurring[near] & ~self.noisy[near]).sum())
        return _RUN_ODDS + _RECURRING_ODDS * count

    def weigh(self, piece_s: Floats) -> tuple[float, float]:
        """Return what `weigh_burst` says of a short stretch."""
        return weigh_burst([excerpt_of(lead, piece_s[0], piece_s[1], self.usual_s) for lead in self.leads])

    def read(self, start_s: float, stop_s: float) -> Iterator[tuple[Floats, float]]:
        """Yield the samples and the rate of each lead that has a signal there."""
        for lead in self.leads:
            samples = lead.read(round(max(start_s, 0) * lead.rate_hz), round(stop_s * lead.rate_hz))
            if (np.abs(np.diff(samples)) > 0).any():
                yield samples, lead.rate_hz


@dataclass(frozen=True, eq=False)
class Verdict:
    """Rows of (start, stop). Runs of V beats that need no mending are in neither, and stand as labelled."""

    swinging_s: Floats
    dismissed_s: dict[str, Floats]  # by cause: no peak in them counts as a beat

    @property
    def reason(self) -> str | None:
        """Why a recording has no beats, if a machine is to blame."""
        return next((words for cause, words in _REASONS.items() if cause in self.dismissed_s), None)

    def without_dismissed(self, time_s: Floats, interval_s: Floats, label: Labels) -> tuple[Floats, Labels]:
        """Return the intervals and labels again, with none for what was found unreadable."""
        spans_s = _rows(*self.dismissed_s.values())
        crosses = overlaps(spans_s, np.append(time_s[0], time_s[:-1]), time_s)
        return np.where(crosses, np.nan, interval_s), np.where(overlaps(spans_s, time_s, time_s), "Q", label)


def judge_ventricular(evidence: Evidence) -> Verdict:
    """Return where the rhythm is ventricular, and where something else looks so."""
    swinging_s = swinging_spans(evidence.waveform, evidence.time_s, evidence.label, evidence.duration_s)
    bursts_s = find_bursts(evidence.time_s, evidence.label, evidence.usual, evidence.unreadable_s)
    found = defaultdict(list, {RINGING: list(_ringing(evidence, swinging_s))})
    swinging_s = swinging_s[~overlaps(_rows(*found[RINGING]), *swinging_s.T)]
    judges: list[tuple[Floats, Callable[[Evidence, float, float], Iterator[Judged]]]] = [
        (swinging_s, partial(_machines, is_swinging=True)),
        (swinging_s, _judge_swinging),
        (bursts_s, partial(_machines, is_swinging=False)),
        (bursts_s, _judge_burst),
        (bursts_s, _judge_brief_swings),
    ]
    for spans_s, judge in judges:
        judged_s = _rows(*(span_s for rows in found.values() for span_s in rows))
        for start_s, stop_s in spans_outside(np.minimum(spans_s, evidence.duration_s), judged_s):
            for verdict, span_s in judge(evidence, start_s, stop_s):
                found[verdict].append(span_s)
    episodes_s, open_s = _rows(*found.pop(_EPISODE, [])), _rows(*found[RUN_OR_MOTION])
    # A short stretch that was left open is the onset or the end of an episode that it touches.
    is_edge = overlaps(episodes_s, open_s[:, 0] - 0.1, open_s[:, 1] + 0.1) & (
        np.diff(open_s)[:, 0] < _AROUND_S
    )
    episodes_s = _rows(episodes_s, open_s[is_edge])
    return Verdict(
        episodes_s, {cause: spans_outside(_rows(*rows), episodes_s) for cause, rows in found.items() if rows}
    )


def _rows(*spans_s: Floats) -> Floats:
    return np.asarray(merge_spans(np.vstack([np.empty((0, 2)), *spans_s])), np.float64)


def _meet(merged_s: Floats, starts_s: Floats | float, stops_s: Floats | float) -> Mask:
    """As `overlaps`, for spans that are in order. To sort them for each burst would take quadratic time."""
    begun = merged_s[:, 0].searchsorted(stops_s, "right")
    return np.asarray(begun > merged_s[:, 1].searchsorted(starts_s, "right"))


def _ringing(evidence: Evidence, swinging_s: Floats) -> Iterator[Floats]:
    """Look wherever the signal starts, unless the swings follow beats, or last longer than ringing."""
    time_s, (before_s, after_s) = evidence.time_s, RINGING_REACH_S

    def follows_beats(starts_s: Floats) -> Mask:
        """Usual beats show that the amplifier was at work. Torsades often swells out of a pause."""
        counts = np.diff(np.searchsorted(evidence.usual_s, starts_s[:, None] + [-_AROUND_S, 1]))[:, 0]
        return np.asarray((counts > 0) & (starts_s > 0))

    is_heart = (np.diff(swinging_s)[:, 0] > after_s) | follows_beats(swinging_s[:, 0] + before_s)
    firsts_s = time_s[np.diff(time_s, prepend=0) > _SILENCE_S]
    starts_s = np.maximum(np.concatenate([[0], firsts_s, swinging_s[:, 0]]) + before_s, 0)
    is_ruled_out = follows_beats(starts_s) | overlaps(swinging_s[is_heart], starts_s, starts_s + 2 * after_s)
    for start_s in np.unique(starts_s[~is_ruled_out]):
        stops_s = [ringing_stop_s(*lead) for lead in evidence.read(start_s, start_s + after_s - before_s)]
        if stops_s and None not in stops_s:
            stop_s = start_s + max(filter(None, stops_s))
            yield np.array([start_s, min(stop_s, evidence.duration_s)])


def _machines(evidence: Evidence, start_s: float, stop_s: float, *, is_swinging: bool) -> Iterator[Judged]:
    """Yield the pieces of hum or of a tone. Mere noise is read no further than its start."""
    if stop_s - start_s < _SHORTEST_TONE_S:
        return
    pieces_s, causes = pieces_of(start_s, stop_s, _PIECE_S), list[str | None]()
    for from_s, to_s in pieces_s:
        if not is_swinging and causes[-2:] == [None, None]:
            break
        leads = list(evidence.read(from_s + 1, to_s - 1))
        hums = bool(leads) and all(is_hum(*lead) for lead in leads)
        # Hum does not explain swings, unless they are a tone too: fibrillation can lie under it.
        is_drowned = hums and not is_swinging and stop_s - start_s >= _SHORTEST_HUM_S
        is_machine = is_drowned or (leads and all(is_tone(*lead) for lead in leads))
        causes.append((HUM if hums else TONE) if is_machine else None)
    # The first and last piece hold the change into the interference, and so look less like it.
    if len(causes) > 2:
        causes[0], causes[-1] = causes[0] or causes[1], causes[-1] or causes[-2]
    yield from ((cause, piece_s) for cause, piece_s in zip(causes, pieces_s, strict=False) if cause)


def _judge_swinging(evidence: Evidence, start_s: float, stop_s: float) -> Iterator[Judged]:
    """Lasting swings are an episode unless the pulse is untouched. Brief ones are weighed as a burst too."""
    windows = evidence.waveform.window_of(np.arange(start_s, stop_s))
    rate_per_min = float(np.median(np.nan_to_num(evidence.waveform.rate_per_min[windows])))
    # The pulse is heard from the start of the swings, so that it is compared with the rhythm before them.
    for from_s, to_s in pieces_of(start_s, stop_s, _PIECE_S):
        if (pulse := _pulse_in(evidence, start_s, to_s, rate_per_min)) != "untouched":
            break
        yield MOTION if start_s > _AROUND_S else RUN_OR_MOTION, np.array([from_s, to_s])
    else:
        return
    verdict = _EPISODE
    has_ended = np.diff(np.searchsorted(evidence.usual_s, [stop_s - 1, stop_s + _AROUND_S]))[0] >= 3
    if stop_s - start_s < _BRIEF_S and has_ended:
        as_burst = np.nan_to_num(
            [evidence.weigh(piece_s)[0] for piece_s in pieces_of(start_s, stop_s)]
        ).mean()
        odds = np.nanmax(evidence.waveform.odds[windows], initial=0) + as_burst + _PULSE_ODDS[pulse]
        if odds - _NOISE_ODDS * evidence.noise_around(start_s, stop_s) < _EPISODE_ODDS:
            verdict = RUN_OR_MOTION
    yield verdict, np.array([from_s, stop_s])


def _pulse_in(evidence: Evidence, start_s: float, stop_s: float, rate_per_min: float) -> str | None:
    """Tell whether the pulse stopped, weakened, or went on untouched by waves at this rate."""
    heard = evidence.witness(start_s, stop_s)
    if heard.verdict == "stopped":
        return "stopped"
    if not heard.beats_on:
        return None
    weakest, strongest = np.quantile(heard.size, [0.1, 0.9], method="nearest")
    if heard.verdict == "changed" or weakest < _UNTOUCHED_SIZES[0]:
        return "weakened" if weakest < _UNTOUCHED_SIZES[0] else None
    # In a tachycardia, every other beat may be too weak to make a pulse.
    waves = rate_per_min * heard.usual_period_s / 60
    has_own_pace = waves > _OTHER_PACE and abs(waves - 2) > 0.1 and len(heard.size) >= _FEWEST_PULSES
    return "untouched" if has_own_pace and strongest < _UNTOUCHED_SIZES[1] else None


def _judge_burst(evidence: Evidence, start_s: float, stop_s: float) -> Iterator[Judged]:
    """A burst is read at its start, at its runs of V beats, and while it stays ventricular.

    A short one between clean beats is read whole, since a run may come out of a pause.
    """
    pieces_s, goes_on = pieces_of(start_s, stop_s), True
    noise_odds = _NOISE_ODDS * evidence.noise_around(start_s, stop_s)
    has_runs, is_broken = (
        _meet(spans_s, *pieces_s.T) for spans_s in (evidence.runs_s, evidence.unreadable_s)
    )
    is_read_whole = stop_s - start_s < _PIECE_S and noise_odds < _NOISE_ODDS * _MOST_NOISE_AROUND
    for at, piece_s in enumerate(pieces_s):
        if not (goes_on or has_runs[at] or is_read_whole):
            continue
        label = evidence.label[slice(*np.searchsorted(evidence.time_s, piece_s))]
        # The labels have the last word where the detector missed nothing, or there is room for a pair alone.
        is_whole = not (is_broken[at] or "Q" in label) or stop_s - start_s < _SHORTEST_RUN_S
        # Such a piece can only decide whether the next is read.
        if is_whole and not has_runs[at] and (is_read_whole or has_runs[at + 1 : at + 2].all()):
            continue
        run_odds = has_runs[at] * evidence.run_odds(piece_s)
        # With so many V beats no trace can outweigh the labels. Only a pulse that keeps its own pace could.
        goes_on = is_whole and run_odds - SURE_ODDS - noise_odds > _EPISODE_ODDS
        if goes_on and _pulse_in(evidence, piece_s[0], piece_s[1], np.inf) != "untouched":
            continue
        odds, rate_per_min = evidence.weigh(piece_s)
        odds += run_odds
        if odds > _DOUBTFUL_ODDS - _PULSE_ODDS["stopped"]:
            odds += _PULSE_ODDS[_pulse_in(evidence, piece_s[0], piece_s[1], rate_per_min)]
        goes_on = odds - noise_odds > _EPISODE_ODDS
        if goes_on and not is_whole:
            yield _EPISODE, piece_s
        elif not goes_on and odds > _DOUBTFUL_ODDS and (has_runs[at] or not is_whole):
            yield RUN_OR_MOTION, piece_s
        elif odds <= _DOUBTFUL_ODDS and has_runs[at]:
            yield MOTION, piece_s


def _judge_brief_swings(evidence: Evidence, start_s: float, stop_s: float) -> Iterator[Judged]:
    """A few seconds of fibrillation between clean beats fill one window only, and are as ragged as motion."""
    if not _SHORTEST_RUN_S < stop_s - start_s < _AROUND_S:
        return
    windows = evidence.waveform.window_of(np.arange(start_s, stop_s))
    surest = windows[np.nan_to_num(evidence.waveform.odds[windows]).argmax()]
    if (
        evidence.waveform.odds[surest] > _BRIEF_SWING_ODDS
        and _meet(evidence.unreadable_s, start_s, stop_s)
        and evidence.noise_around(start_s, stop_s) < _MOST_NOISE_AROUND
        and _pulse_in(evidence, start_s, stop_s, evidence.waveform.rate_per_min[surest]) != "untouched"
    ):
        yield RUN_OR_MOTION, np.array([start_s, stop_s])

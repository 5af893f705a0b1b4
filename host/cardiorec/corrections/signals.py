"""Bringing a signal's findings into line with its corrected beats, without reading its samples again."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cardiorec.core.arrays import Floats, Indexes, Mask, is_labelled, overlaps
from cardiorec.core.blocks import Shelf, Shelved, merge_spans, spans_outside
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.findings import Cycles
from cardiorec.core.threads import return_freed_memory
from cardiorec.core.window import Window
from cardiorec.corrections.beats import EditedBeats
from cardiorec.corrections.tiles import Tiles
from cardiorec.ecg.block_findings import BeatColumns
from cardiorec.ecg.findings import EcgFindings, LeadFindings
from cardiorec.ecg.groups import EARLY_SHARE
from cardiorec.ecg.pause_findings import SHORTEST_PAUSE_S
from cardiorec.pulse.findings import PulseFindings
from cardiorec.pulse.waves import ShelvedWaves, Waves, arrival_times_s
from cardiorec.recording import Beats, Series
from cardiorec.respiration.findings import RespirationFindings
from cardiorec.rhythm.rulings import HIDES_A_BEAT, Rulings, mostly, usual_near_s
from cardiorec.timed import labels_at

_MEASURES = ("qrs_sizes", "p_prominence", "roughness")  # among the columns of the beats
_NOTHING_LEFT = "the corrections leave no beat"


def corrected_ecg(found: EcgFindings, edited: EditedBeats, verdicts: Rulings, tiles: Tiles) -> EcgFindings:
    """Return the beats, their labels and the rhythms that follow from them.

    What was measured on each beat's waves is most of the memory, and only the report needs it. So that is
    NaN, and no lead has an ST course, until `with_measures` brings them along.
    """
    time_s, by_hand = edited.time_s, edited.by_hand
    if not len(time_s):
        raise NotMeasurableError(_NOTHING_LEFT)
    edited = replace(edited, interval_s=_without_rejected_pauses(edited, verdicts))
    rejected_s = spans_outside(found.pauses_s, verdicts.on_spans("pause", found.pauses_s))
    beats, label = _beat_columns(found.beats, edited), edited.relabelled(found.label)
    is_guessed_s = is_labelled(label, "S") & ~by_hand
    label[edited.is_later & ~edited.placed & is_guessed_s & ~beats.premature] = "N"

    conducted_s = time_s[is_labelled(edited.label, "NS")]
    swinging_s = spans_outside(
        found.swinging_s[~mostly(found.swinging_s, time_s, conducted_s)], edited.unreadable_s
    )
    swinging_s = replace(
        verdicts, verdicts=[one for one in verdicts.verdicts if not one.is_confirmed]
    ).on_spans("ventricular", swinging_s)
    irregular_s = tiles.irregular_s(found, edited, beats.ordinary, swinging_s)
    irregular_s = verdicts.on_spans("irregular", spans_outside(irregular_s, edited.unreadable_s))
    early = np.flatnonzero(is_guessed_s)
    label[early[overlaps(irregular_s, time_s[early], time_s[early])]] = "N"

    runs = found.interval_columns
    is_read = ~overlaps(edited.unreadable_s, runs.start_s, runs.stop_s)
    return replace(
        found,
        beats=beats,
        cycles=Cycles(time_s, edited.interval_s, beats.normal & is_labelled(label, "N"), label),
        unreadable_s=_with_marked(found.unreadable_s, edited.unreadable_s, found.duration_s),
        leads=[_corrected_lead(one, edited, found.duration_s) for one in found.leads],
        family=edited.carried(found.family.astype(np.min_scalar_type(found.family.max())), 0),
        swinging_s=swinging_s,
        irregular_s=irregular_s,
        still_s=spans_outside(found.still_s, rejected_s),
        interval_columns=replace(
            runs, **{one.name: getattr(runs, one.name)[is_read] for one in fields(runs)}
        ),
    )


def with_measures(corrected: EcgFindings, found: EcgFindings, edited: EditedBeats) -> EcgFindings:
    """Return what `corrected_ecg` gave, with all that was measured on the beats that are left."""
    shelf = Shelf()

    def shelved(column: NDArray[Any], unmeasured: Mask = edited.placed) -> NDArray[Any]:
        rows = edited.carried(column, np.nan)
        rows[unmeasured] = np.nan
        return_freed_memory()
        return shelf.mapped(rows)

    columns: dict[str, Any] = {name: shelved(getattr(found.beats, name)) for name in _MEASURES}
    beats, leads = replace(corrected.beats, **columns), []
    no_st = edited.placed | is_labelled(edited.label, "SVQ")
    for lead, detected in zip(corrected.leads, found.leads, strict=True):
        st, why_no_st = detected.st, detected.why_no_st
        if st:
            level_mv, slope_mv_s = (shelved(one, no_st) for one in (st.level_mv, st.slope_mv_s))
            st = replace(st, beats=beats, level_mv=level_mv, slope_mv_s=slope_mv_s)
            if np.isnan(level_mv).all():
                st, why_no_st = None, "the corrections leave no beat at which it was measured"
        leads.append(replace(lead, st=st, why_no_st=why_no_st))
    return replace(corrected, beats=beats, leads=leads)


def _without_rejected_pauses(edited: EditedBeats, verdicts: Rulings) -> Floats:
    """A long interval that is no pause is time that could not be read, so no figure may tell of it."""
    interval_s = edited.interval_s
    rows = np.flatnonzero(interval_s >= SHORTEST_PAUSE_S)
    spans_s = np.column_stack([edited.time_s[rows] - interval_s[rows], edited.time_s[rows]])
    middle_s = spans_s.mean(axis=1)
    if len(rejected := rows[~overlaps(verdicts.on_spans("pause", spans_s), middle_s, middle_s)]):
        interval_s = interval_s.copy()
        interval_s[rejected] = np.nan
    return interval_s


def _beat_columns(detected: BeatColumns, edited: EditedBeats) -> BeatColumns:
    """A label given by hand settles shape, timing and noise alike."""
    given, count = edited.label, len(edited.time_s)
    premature = edited.carried(detected.premature, False)
    # A beat may have seemed early only because of the false or misplaced one before it.
    again = np.flatnonzero(edited.is_later & premature)
    premature[again] = edited.interval_s[again] < EARLY_SHARE * usual_near_s(edited.interval_s, again)
    following = np.searchsorted(detected.time_s, edited.time_s[edited.placed])

    def leads(numbers: NDArray[np.int16]) -> NDArray[np.int16]:
        """A placed beat has the lead of the next detected one."""
        carried = edited.carried(numbers, 0)
        carried[edited.placed] = numbers.take(following, mode="clip")
        return carried

    unknown: dict[str, Any] = {
        name: np.broadcast_to(np.nan, (count, *getattr(detected, name).shape[1:])) for name in _MEASURES
    }
    return BeatColumns(
        time_s=edited.time_s,
        lead=leads(detected.lead),
        clock=leads(detected.clock),
        ordinary=is_labelled(given, "NS") | (edited.carried(detected.ordinary, False) & ~edited.by_hand),
        premature=is_labelled(given, "S") | (premature & ~is_labelled(given, "N")),
        noisy=edited.carried(detected.noisy, False) & ~edited.by_hand,
        **unknown,
    )


def _corrected_lead(found: LeadFindings, edited: EditedBeats, duration_s: float) -> LeadFindings:
    unreadable_s = _with_marked(found.unreadable_s, edited.unreadable_s, duration_s)
    usable_share = max(0.0, 1 - float(np.diff(unreadable_s).sum()) / duration_s)
    dropped = edited.carried(found.dropped, False)
    return LeadFindings(found.lead, unreadable_s, usable_share, dropped, None, found.why_no_st)


def corrected_pulse(found: PulseFindings, edited: EditedBeats) -> PulseFindings:
    """A pulse placed by hand has its steepest rise, a peak at the usual delay, and no other point.

    The six series are left as they were, since they take long and only the report needs them.
    """
    if not len(edited.time_s):
        raise NotMeasurableError(_NOTHING_LEFT)
    waves, by_hand = found.waves, edited.by_hand
    marks = {name: edited.carried(getattr(waves, name), 0) for name in ("ordinary", "clipped")}
    ordinary = is_labelled(edited.label, "N") | (marks["ordinary"] & ~by_hand)
    clipped = marks["clipped"] & (ordinary | ~by_hand)
    columns = {"ordinary": Shelved([ordinary & ~clipped]), "clipped": Shelved([clipped])}

    # The other columns stay on their shelf, around the few rows that change.
    placed, again = np.flatnonzero(edited.placed), np.flatnonzero(edited.retimed)
    for name in {one.name for one in fields(Waves)} - set(columns):
        column = waves.columns[name] if isinstance(waves, ShelvedWaves) else Shelved([getattr(waves, name)])
        columns[name] = Shelved.joined(map(column.part, edited.sources.pieces))
        lost = (edited.sources.added, 0) if name == "missed_before" else (placed, np.nan)
        columns[name] = _patched(columns[name], *lost)

    def patch(name: str, rows: Indexes, values: ArrayLike) -> None:
        columns[name] = _patched(columns[name], rows, values)

    if len(placed):
        rise_s = np.median(waves.systolic_peak - found.cycles.time_s, overwrite_input=True)
        patch("steepest_rise", placed, edited.time_s[placed])
        patch("systolic_peak", placed, edited.time_s[placed] + rise_s)
    peak_s, interval_s = columns["systolic_peak"][:], edited.interval_s[again]
    patch("period_s", again, np.where(np.isnan(interval_s), np.nan, peak_s[again] - peak_s[again - 1]))
    periods = np.nan_to_num(interval_s / usual_near_s(edited.interval_s, again))
    patch("missed_before", again, np.where(periods > HIDES_A_BEAT, np.rint(periods) - 1, 0))
    patch("end", again[again > 0] - 1, np.nan)

    spans_s = dict(found.quality.spans_s)
    if len(edited.unreadable_s):
        spans_s["marked"] = Window(0, found.channel.duration_s).spans(edited.unreadable_s)
    arrival_s = None if found.arrival_s is None else edited.measured(found.arrival_s)
    return replace(
        found,
        waves=ShelvedWaves(columns),
        quality=replace(found.quality, spans_s=spans_s),
        arrival_s=arrival_s,
    )


def _patched(column: Shelved, rows: Indexes, values: ArrayLike) -> Shelved:
    """The column with these values in these rising rows."""
    new = np.full(len(rows), values, column[:0].dtype)
    parts, first = [], 0
    for number, row in enumerate(rows.tolist()):
        parts += [column.part(slice(first, row)), Shelved([new[number : number + 1]])]
        first = row + 1
    return Shelved.joined([*parts, column.part(slice(first, None))])


def beside_ecg(pulse: PulseFindings, ecg: EcgFindings | None) -> PulseFindings:
    """Return the pulse's findings with their heartbeats and arrival times taken from this ECG."""
    if ecg is None:
        return replace(pulse, heartbeats=None, arrival_s=None)
    onset_s = np.where(pulse.waves.ordinary, pulse.waves.onset, np.nan)
    arrival_s = arrival_times_s(onset_s, ecg.cycles.time_s, ecg.cycles.interval_s)
    return replace(pulse, heartbeats=ecg.cycles, arrival_s=arrival_s)


def corrected_series(edited: EditedBeats) -> Series:
    """Return the known intervals between the edited beats, in seconds."""
    known = np.isfinite(edited.interval_s)
    return Series(edited.time_s[known], edited.interval_s[known])


def corrected_beats(given: Beats, detected: Cycles, edited: EditedBeats) -> Beats:
    """A beat keeps the file's label, also when it is moved, unless it was given another by hand."""
    labels = np.where(
        edited.label == "", edited.carried(labels_at(given, detected.time_s), "N"), edited.label
    )
    return Beats(edited.time_s, np.where(labels == "", "?", labels))


def corrected_breathing(
    found: RespirationFindings, marked: Sequence[tuple[float, float]]
) -> RespirationFindings:
    """Return the findings without the breaths and pauses in the spans marked as unreadable."""
    marked_s, time_s = merge_spans(np.array(marked, np.float64)), found.cycles.time_s
    kept = ~overlaps(marked_s, time_s, time_s)
    if not kept.any():
        raise NotMeasurableError("the corrections leave no breath")
    whole = np.isfinite(Cycles.between_breaks(time_s, marked_s).interval_s)
    interval_s = np.where(whole, found.cycles.interval_s, np.nan)
    return replace(
        found,
        cycles=Cycles(time_s[kept], interval_s[kept], found.cycles.ordinary[kept]),
        inspiration_s=found.inspiration_s[kept],
        expiration_s=np.where(np.append(whole[1:], True), found.expiration_s, np.nan)[kept],
        depth=found.depth[kept],
        pauses_s=found.pauses_s[~overlaps(marked_s, *found.pauses_s.T)],
        unreadable_s=_with_marked(found.unreadable_s, marked_s, found.channel.duration_s),
    )


def _with_marked(unreadable_s: Floats, marked_s: Floats, duration_s: float) -> Floats:
    return merge_spans(np.concatenate([unreadable_s, Window(0, duration_s).spans(marked_s)]))

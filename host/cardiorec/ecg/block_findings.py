"""One pass over an ECG in blocks: beats from all leads, then every lead cleaned and measured."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, Indexes, Mask, overlaps, true_runs
from cardiorec.core.blocks import Shelf, Shelved, merge_spans, plan_blocks, spans_inside
from cardiorec.core.clipping import clipped_spans_s
from cardiorec.core.irregular import EcgEvidence
from cardiorec.core.native import Singles
from cardiorec.core.threads import map_in_threads, return_freed_memory
from cardiorec.ecg.atrial import p_wave_evidence
from cardiorec.ecg.cleaning import MARGIN_S, Cleaned, clean_with_beats
from cardiorec.ecg.detection.beats import find_beats
from cardiorec.ecg.detection.fusion import SAME_BEAT_S, LeadBeats, fuse, silent_spans_s
from cardiorec.ecg.detection.lone_waves import find_lone_waves
from cardiorec.ecg.detection.slope import Slope, take_slope
from cardiorec.ecg.detection.stillness import blank_spans
from cardiorec.ecg.filters.weighted_mean import qrs_height
from cardiorec.ecg.groups import group_on_slope, premature_beats
from cardiorec.ecg.labelling.beat_shapes import Outlines, outline_beats
from cardiorec.ecg.labelling.ventricular import HOP_S, Waveform, pool_waveforms, weigh_waveform
from cardiorec.ecg.options import EcgOptions
from cardiorec.ecg.qrs_sizes import measure_qrs_sizes
from cardiorec.ecg.st import is_undone, measure_st, undo_high_pass
from cardiorec.recording import Channel, Recording, with_leads_off

_MILLIVOLTS_PER_UNIT = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "µV": 1e-3, "μV": 1e-3}
_EXAMPLE_BEATS = 11  # enough for a median that noise does not move


@dataclass(frozen=True, eq=False)
class BeatColumns:
    time_s: Floats
    lead: NDArray[np.int16]  # the one in which the beat was found
    clock: NDArray[np.int16]  # the lead on whose R peak it is timed: no interval joins two clocks
    ordinary: Mask
    premature: Mask
    noisy: Mask  # good for a rate, but not for variability or ST
    qrs_sizes: Floats  # rows of (height, slope, area, baseline), for derived breathing; NaN if unknown
    p_prominence: Singles  # this and the next as in `EcgEvidence`
    roughness: Singles

    @property
    def normal(self) -> Mask:
        return self.ordinary & ~self.premature & ~self.noisy

    @property
    def evidence(self) -> EcgEvidence:
        return EcgEvidence(self.p_prominence, self.roughness, self.ordinary)


@dataclass(frozen=True, eq=False)
class LeadSamples:
    """Samples from `offset` in their channel."""

    samples: Floats
    offset: int
    rate_hz: float

    @cached_property
    def slope(self) -> Slope:
        return take_slope(self.samples if len(self.samples) else np.full(1, np.nan), self.rate_hz)

    def locate(self, time_s: Floats) -> tuple[Mask, Indexes]:
        """Tell which times fall in the stretch, and the index of each one that does."""
        indexes = np.rint(time_s * self.rate_hz).astype(np.int64) - self.offset
        inside = (indexes >= 0) & (indexes < len(self.samples))
        return inside, indexes[inside]


@dataclass(frozen=True, eq=False)
class Lead:
    recording: Recording
    channel: Channel
    options: EcgOptions

    @property
    def is_calibrated(self) -> bool:
        """Whether the samples are in mV. Otherwise they keep the channel's own scale."""
        return self.channel.unit in _MILLIVOLTS_PER_UNIT

    def read(self, start: int, stop: int) -> Floats:
        """Return the samples from `start` to `stop`, in mV if the channel's unit is known."""
        return self._scaled(self.channel.read(start, stop))

    def stretch(self, start_s: float, end_s: float, margin_s: float = MARGIN_S) -> LeadSamples:
        """Read from `start_s` to `end_s`, with a margin on both sides and NaN where the leads were off."""
        rate_hz = self.channel.rate_hz
        offset = max(0, round((start_s - margin_s) * rate_hz))
        # Starting on a whole second puts the slope's steps at the same times wherever the block was cut.
        offset -= offset % round(rate_hz)
        samples = with_leads_off(self.recording, self.channel).read(
            offset, round((end_s + margin_s) * rate_hz)
        )
        return LeadSamples(self._scaled(samples), offset, rate_hz)

    def examples(self, time_s: Floats, reach_s: tuple[float, float]) -> Floats:
        """Return a row of samples around each of a few of the times, leaving out those that lack any."""
        first, stop = (round(edge_s * self.channel.rate_hz) for edge_s in reach_s)
        peaks = np.rint(time_s[:: len(time_s) // _EXAMPLE_BEATS + 1] * self.channel.rate_hz).astype(int)
        rows = [self.read(peak + first, peak + stop) for peak in peaks.tolist() if peak + first >= 0]
        return np.array([row for row in rows if np.isfinite(row).sum() == stop - first])

    def clean(self, stretch: LeadSamples, beats: BeatColumns) -> Cleaned:
        """`dropped` has a flag for each of the beats that the stretch holds."""
        samples = stretch.samples
        if is_undone(self.channel.front_end):
            samples = undo_high_pass(samples, stretch.rate_hz, self.channel.front_end)
        edges = stretch.offset + np.array([-1, len(samples) + 1])
        near = slice(*np.searchsorted(beats.time_s, edges / stretch.rate_hz))
        inside, peaks = stretch.locate(beats.time_s[near])
        averaged = (beats.ordinary[near] & ~beats.premature[near])[inside]
        return clean_with_beats(samples, stretch.rate_hz, peaks, averaged, self.options)

    def read_cleaned(self, start: int, stop: int, beats: BeatColumns) -> Floats:
        """Clean these samples again: keeping a whole cleaned lead would take memory without bound."""
        stretch = self.stretch(start / self.channel.rate_hz, stop / self.channel.rate_hz)
        return self.clean(stretch, beats).samples[start - stretch.offset : stop - stretch.offset]

    def _scaled(self, samples: Floats) -> Floats:
        if (scale := _MILLIVOLTS_PER_UNIT.get(self.channel.unit or "", 1.0)) != 1:
            samples *= scale
        return samples


_BETTER_LEAD_SHARE = 0.02  # a later lead comes first in a block only when this much more of it is readable
_FAR_SAMPLES = 1e15  # past the end of any recording
QRS_RANGE_MV = (0.02, 20.0)  # physiology: outside this range, the unit is wrong
AnyColumns = TypeVar("AnyColumns", BeatColumns, "LeadColumns", Waveform)


@dataclass(frozen=True, eq=False)
class LeadColumns:
    """One lead's value for each beat."""

    st_level_mv: Floats
    st_slope_mv_s: Floats
    dropped: Mask
    clipped: Mask  # at PQ or ST
    off_scale: Mask  # no heart's QRS has this size, so the unit is wrong


@dataclass(frozen=True, eq=False)
class EcgPass:
    beats: BeatColumns
    unreadable_s: Floats  # rows of (start, end), in the leads that gave the beats
    blank_s: Floats  # those in which no lead has a signal at all
    leads: Sequence[LeadColumns]
    lead_unreadable_s: Sequence[Floats]
    reason: str | None  # why there are no beats
    outlines: Sequence[Shelved]  # for each lead
    waveform: Waveform


@dataclass(frozen=True, eq=False)
class _Detection:
    beats: LeadBeats  # the margins' too
    blank_s: Floats
    reason: str | None


def run_pass(leads: Sequence[Lead], candidates: Sequence[int]) -> EcgPass:
    """`candidates` numbers the leads that may give the beats, the preferred one first."""
    duration_s = max(lead.channel.duration_s for lead in leads)
    rate_hz = max(lead.channel.rate_hz for lead in leads)
    plan = plan_blocks(round(duration_s * rate_hz), _shared_gaps(leads, rate_hz), round(MARGIN_S * rate_hz))
    shelf = Shelf()
    blocks = map_in_threads(
        lambda span: _run_block(leads, candidates, shelf, *np.divide(span, rate_hz)), plan
    )
    return_freed_memory()
    found = _joined(blocks)
    del blocks
    # Only derived breathing reads the sizes, and they are a third of all that is kept.
    found = replace(found, beats=replace(found.beats, qrs_sizes=Shelf().mapped(found.beats.qrs_sizes)))
    return_freed_memory()
    return found


def _joined(blocks: Sequence[EcgPass]) -> EcgPass:
    # Two blocks may time a beat at their seam a little differently, so each reaches past its end.
    last_s, kept = -np.inf, []
    for block in blocks:
        time_s = block.beats.time_s
        kept.append(slice(int(len(time_s) and time_s[0] - last_s <= SAME_BEAT_S), None))
        last_s = time_s[-1] if len(time_s) else last_s
    numbers = range(len(blocks[0].leads))
    return EcgPass(
        _select([block.beats for block in blocks], kept),
        np.concatenate([block.unreadable_s for block in blocks]),
        np.concatenate([block.blank_s for block in blocks]),
        [_select([block.leads[number] for block in blocks], kept) for number in numbers],
        [np.concatenate([block.lead_unreadable_s[number] for block in blocks]) for number in numbers],
        blocks[0].reason,
        [
            Shelved.joined(
                block.outlines[number].part(rows) for block, rows in zip(blocks, kept, strict=True)
            )
            for number in numbers
        ],
        _select([block.waveform for block in blocks], [slice(None)] * len(blocks)),
    )


def _shared_gaps(leads: Sequence[Lead], rate_hz: float) -> list[tuple[int, int]]:
    """Return the runs of samples at `rate_hz` of which no lead stores any."""
    stored = [
        np.reshape([0, *np.ravel(one._unstored), one.sample_count], (-1, 2)) * rate_hz / one.rate_hz
        for one in (lead.channel for lead in leads)
    ]
    edges = merge_spans(np.concatenate(stored)).round().astype(np.int64).ravel().tolist()
    return list(zip(edges[1:-1:2], edges[2::2], strict=True))


def _run_block(
    leads: Sequence[Lead],
    candidates: Sequence[int],
    shelf: Shelf,
    start_s: float,
    end_s: float,
    read_to_s: float,
) -> EcgPass:
    preferred = leads[candidates[0]].stretch(start_s, read_to_s)

    def stretch_of(number: int) -> LeadSamples:
        # The others are read twice rather than held, so that memory does not grow with the leads.
        return preferred if number == candidates[0] else leads[number].stretch(start_s, read_to_s)

    detections = [_detect(stretch_of(number), number) for number in range(len(leads))]
    lost_s = [detection.beats.lost_s(start_s, end_s) for detection in detections]
    most_lost_s = min(lost_s[number] for number in candidates) + _BETTER_LEAD_SHARE * (end_s - start_s)
    chosen = next(number for number in candidates if lost_s[number] <= most_lost_s)
    reach_s = max(start_s - MARGIN_S, 0), min(read_to_s + MARGIN_S, leads[chosen].recording.duration_s)
    fused = detections[chosen].beats
    for number in sorted(set(candidates) - {chosen}, key=lost_s.__getitem__):
        fused = fuse(fused, detections[number].beats, *reach_s)

    time_s, stretch = fused.time_s, stretch_of(chosen)
    traits = np.empty((3, len(time_s)), np.float32)
    for number in np.unique(fused.lead).tolist():
        own, given = stretch if number == chosen else stretch_of(number), fused.lead == number
        traits[:, given] = _traits(own, detections[number].beats.time_s)[:, fused.row[given]]
    sizes, is_own = np.full((len(time_s), 4), np.nan), fused.lead == chosen
    sizes[is_own] = measure_qrs_sizes(stretch.samples, stretch.rate_hz, stretch.locate(time_s[is_own])[1])
    premature = premature_beats(np.rint(time_s * stretch.rate_hz).astype(np.int64))
    found_in, clock = fused.lead.astype(np.int16), fused.clock.astype(np.int16)
    beats = BeatColumns(time_s, found_in, clock, traits[0] > 0, premature, fused.noisy, sizes, *traits[1:])
    owned = (time_s >= start_s) & (time_s < end_s + SAME_BEAT_S)
    windows_s = HOP_S * np.arange(np.ceil(start_s / HOP_S), np.ceil(read_to_s / HOP_S), dtype=np.float64)
    measured, sketches, lead_unreadable_s = [], [], []
    for number, (lead, detection) in enumerate(zip(leads, detections, strict=True)):
        own = stretch if number == chosen else stretch_of(number)
        silent_s = silent_spans_s(detection.beats, time_s, *reach_s) if len(leads) > 1 else np.empty((0, 2))
        lead_unreadable_s.append(merge_spans(np.concatenate([detection.beats.unreadable_s, silent_s])))
        sketches.append(_sketch(own, time_s[owned], windows_s, silent_s))
        measured.append(_measure(lead, own, beats, lead_unreadable_s[-1]))

    def cut(spans_s: Floats) -> Floats:
        return spans_inside(spans_s, np.array([[start_s, end_s]]))

    return EcgPass(
        _select([beats], [owned]),
        cut(fused.unreadable_s),
        cut(reduce(spans_inside, (detection.blank_s for detection in detections))),
        [_select([columns], [owned]) for columns in measured],
        list(map(cut, lead_unreadable_s)),
        detections[chosen].reason,
        [shelf.put(outlines) for outlines, _ in sketches],
        pool_waveforms([waveform for _, waveform in sketches], [one.beats.time_s for one in detections]),
    )


def _traits(stretch: LeadSamples, time_s: Floats) -> Floats:
    """Return three rows for a lead's own beats: which have its ordinary shape, and the P wave's evidence."""
    ordinary = group_on_slope(stretch.slope, stretch.locate(time_s)[1]).ordinary
    within_s = time_s - stretch.offset / stretch.rate_hz
    return np.vstack([ordinary, p_wave_evidence(stretch.samples, stretch.rate_hz, within_s, ordinary)])


def _sketch(
    stretch: LeadSamples, beats_s: Floats, windows_s: Floats, silent_s: Floats
) -> tuple[Outlines, Waveform]:
    """Keep what the labels need of one lead: each beat's outline, and a judgement of each window."""
    beats, middles = (time_s * stretch.rate_hz - stretch.offset for time_s in (beats_s, windows_s))
    slope, missing = stretch.slope, np.isnan(stretch.samples if stretch.slope.has_gaps else [])
    gaps = np.concatenate([true_runs(missing), [[len(stretch.samples), np.inf]]])
    outlines = outline_beats(slope, beats)
    outlines[overlaps(gaps, beats, beats) | overlaps(silent_s, beats_s, beats_s)] = 0
    return outlines, weigh_waveform(slope, windows_s, middles, overlaps(gaps, middles, middles))


def _detect(stretch: LeadSamples, number: int) -> _Detection:
    samples, rate_hz = stretch.samples, stretch.rate_hz
    found = find_beats(samples, rate_hz)
    height, is_lone = find_lone_waves(samples, rate_hz, found.peaks)
    peaks = found.peaks[~is_lone]
    time_s = (stretch.offset + peaks + between_samples(samples, peaks)) / rate_hz
    unreadable_s, blank_s = (
        (stretch.offset + np.concatenate([spans, [[len(samples), _FAR_SAMPLES]]])) / rate_hz
        for spans in (found.unreadable, blank_spans(samples, rate_hz, found.unreadable))
    )
    lead, row = np.full(len(peaks), number), np.arange(len(peaks))
    beats = LeadBeats(time_s, found.noisy[~is_lone], height[~is_lone], lead, lead, row, unreadable_s)
    return _Detection(beats, blank_s, found.reason)


def between_samples(samples: Floats, peaks: Indexes) -> Floats:
    """Place each peak by a parabola: at 125 Hz, whole samples would add 5 ms to successive differences."""
    before, here, after = (samples[np.clip(peaks + step, 0, len(samples) - 1)] for step in (-1, 0, 1))
    bend = before - 2 * here + after
    shift = np.divide(before - after, 2 * bend, out=np.zeros(len(peaks)), where=np.abs(bend) > 0)
    shift[peaks == 0] = 0
    return np.clip(shift, -0.499, 0.499)


def _measure(lead: Lead, stretch: LeadSamples, beats: BeatColumns, unreadable_s: Floats) -> LeadColumns:
    count = len(beats.time_s)
    columns = LeadColumns(np.full(count, np.nan), np.full(count, np.nan), *np.zeros((3, count), bool))
    inside, peaks = stretch.locate(beats.time_s)
    if not len(peaks):
        return columns
    cleaned = lead.clean(stretch, beats)
    columns.dropped[inside] = cleaned.dropped
    normal = (beats.normal & ~overlaps(unreadable_s, beats.time_s, beats.time_s))[inside]
    if not (lead.is_calibrated and normal.any()):
        return columns
    if not QRS_RANGE_MV[0] <= qrs_height(stretch.samples, stretch.rate_hz, peaks[normal]) <= QRS_RANGE_MV[1]:
        columns.off_scale[inside] = normal
        return columns
    st = measure_st(cleaned.samples, stretch.rate_hz, peaks, normal)
    clipped = st.rests_on(clipped_spans_s(stretch.samples, stretch.rate_hz), peaks / stretch.rate_hz)
    columns.clipped[inside] = clipped
    columns.st_level_mv[inside] = np.where(clipped, np.nan, st.level_mv)
    columns.st_slope_mv_s[inside] = np.where(clipped, np.nan, st.slope_mv_s)
    return columns


def _select(parts: Sequence[AnyColumns], kept: Sequence[Mask | slice]) -> AnyColumns:
    """Keep some rows of each part, and join their columns end to end."""
    columns: list[Any] = [
        np.concatenate([getattr(part, column.name)[rows] for part, rows in zip(parts, kept, strict=True)])
        for column in fields(parts[0])
    ]
    return type(parts[0])(*columns)

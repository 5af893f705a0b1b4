"""What one lead shows after the beats have stopped, measured against its own last beats."""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, overlaps, quick_median, true_runs
from cardiorec.core.native import Singles
from cardiorec.core.running import running_mean
from cardiorec.ecg.detection.block import CELL, SlopeBlock
from cardiorec.ecg.detection.lone_waves import FaintWaves, are_spikes, name_faint_waves
from cardiorec.ecg.detection.slope import PADDING, RATE_HZ, take_slope

CELL_S = 0.2
_CELL_STEPS = round(CELL_S * RATE_HZ)
_QRS_STEPS = 24
_WANDER_REACH = 37  # steps (0.3 s) on either side, whose mean level is the baseline
_HELD_S = 1.0  # no living electrode gives one exact value for so long
# Shares of the last beats' strength in the QRS band, and of their height. Set on the bedside alarms of
# CinC 2015, and on pauses drawn into recordings.
_QUIET_STRENGTH, _QUIET_HEIGHT = 0.4, 0.45  # above a P wave, and below any beat
_LOUD_STRENGTH, _LOUD_HEIGHT = 0.7, 1.0  # could be a beat
_WILD = 2.0  # of either: no heart does that as it stops
_STEP_HEIGHT = 0.5  # a level that jumps so far, and stays, is an electrode's
_EARLY_STEP_HEIGHT = 0.8  # the same within the last beat, whose own waves move the level too
_MOST_BACKGROUND = 0.3  # among the last beats: a lead with more could not show their absence
_HUM_GROWTH, _HUM_HEIGHT = 4.0, 0.1  # a loose electrode picks up mains, which the slope does not show
_T_WAVE_S = 0.6  # after the last beat
_QRS_S = 0.2  # on either side of a beat
_SMALL_BEATS_S = 15.0  # in which they are sought
_SLOW_CYCLE_S = 1.3
_FEWEST_WAVES = 3  # to be known as a pacemaker's
_PACING_UNREST = 0.1  # the share by which a pacemaker's intervals differ


@dataclass(frozen=True, eq=False)
class Stillness:
    """A flag for each cell of time."""

    quiet: Mask  # alive, with no wave that could be a beat
    loud: Mask
    broken: Mask  # as when an electrode comes off: a step, a rail, a burst, hum, or no signal at all
    has_p_waves: bool  # that go on alone, in the first seconds


@dataclass(frozen=True, eq=False)
class HoleTrace:
    """One lead around a stretch without beats. Sizes are shares of those of the last beats."""

    samples: Floats
    fs: float
    beats: Indexes
    cells_s: Floats
    block: SlopeBlock
    height: float  # of the beats, in the ECG's own unit
    # A value for each step of the slope:
    level: Floats
    strengths: Singles
    since_s: Floats  # the beat before the hole
    inside: Mask  # the hole, but for a pacemaker's spikes
    # A row or a value for each cell:
    steps: Indexes
    sharp: Singles
    swing: Floats
    is_beside_beat: Mask  # whose own waves swing there

    @property
    def faint(self) -> Mask:
        """Tell which cells have no wave that could be a beat. No other cell can be quiet."""
        return (self.sharp < _QUIET_STRENGTH) & ((self.swing < _QUIET_HEIGHT) | self.is_beside_beat)


def trace_hole(
    samples: Floats, fs: float, beats_s: Floats, hole_s: Floats, cells_s: Floats
) -> HoleTrace | None:
    """Size the cells that start at `cells_s`, or return None if the lead does not show the beats clearly.

    Times count from the first sample. `beats_s` are trusted beats nearby, and `hole_s` holds the beats on
    both sides, or infinity for none.
    """
    beats = np.rint(beats_s * fs).astype(np.int64)
    if not len(beats := beats[beats < len(samples)]) or np.isnan(samples).all():
        return None
    block = SlopeBlock(slope := take_slope(samples, fs))
    level, places = np.cumsum(slope.values, dtype=np.float64), slope.places_of(beats)
    around = places[:, None] + np.arange(-_QRS_STEPS // 2, _QRS_STEPS // 2)
    strength, height = (
        quick_median(block.envelope[around].max(axis=1)),
        quick_median(np.ptp(level[around], axis=1)),
    )
    background = quick_median(block.background[places // CELL])
    if not (strength > max(background / _MOST_BACKGROUND, slope.resolution) and height > 0):
        return None
    strengths, level = block.envelope / strength, level / height

    time_s = (np.arange(len(level)) - PADDING) / RATE_HZ
    since_s = time_s - hole_s[0]
    inside = (since_s > _QRS_S) & (hole_s[1] - time_s > _QRS_S)
    inside[_pacing_places(samples, fs, block, beats, inside & (strengths > _QUIET_STRENGTH / 2))] = False
    steps = PADDING + np.rint(cells_s * RATE_HZ).astype(np.int64)[:, None] + np.arange(_CELL_STEPS)
    steps = steps.clip(0, slope.stop - 1)
    sharp = (strengths * inside)[steps].max(axis=1)
    swing = np.ptp(((level - running_mean(level, _WANDER_REACH)) * inside)[steps], axis=1)
    is_beside_beat = (cells_s < hole_s[0] + _T_WAVE_S) | (cells_s > hole_s[1] - _T_WAVE_S)
    by_step, by_cell = (level, strengths, since_s, inside), (steps, sharp, swing, is_beside_beat)
    return HoleTrace(samples, fs, beats, cells_s, block, height / slope.scale, *by_step, *by_cell)


def measure_stillness(trace: HoleTrace, after_trusted: bool) -> Stillness:
    """Judge each cell. `after_trusted` tells whether the beat before the hole is trusted."""
    lead, since_s = (trace.samples, trace.fs, trace.beats), trace.since_s
    jumps, lasting_jumps = _jumps(trace.level, _CELL_STEPS, 3 * _CELL_STEPS)
    is_step = (jumps > _STEP_HEIGHT) & trace.inside & (since_s > _T_WAVE_S)
    broken = (np.maximum(trace.sharp, trace.swing) > _WILD) | is_step[trace.steps].any(axis=1)
    broken |= _is_dead(*lead, trace.cells_s) | _is_humming(*lead, trace.cells_s, trace.height)

    # The last beat could hide the jolt of an electrode, or be one. No heart's wave lasts as a step does.
    last = (since_s > -_QRS_S) & (since_s <= _T_WAVE_S)
    is_jolted = np.minimum(jumps, lasting_jumps)[last].max(initial=0) > _EARLY_STEP_HEIGHT
    if not after_trusted and len(before := trace.strengths[(since_s > -_T_WAVE_S) & (since_s < _QRS_S)]):
        is_jolted |= before.max() > _WILD or quick_median(before) > _MOST_BACKGROUND
    waves = _faint_waves(*lead, trace.block, trace.inside)
    broken[:1] |= is_jolted or waves == "small beats"

    loud = (trace.sharp > _LOUD_STRENGTH) | ((trace.swing > _LOUD_HEIGHT) & ~trace.is_beside_beat)
    return Stillness(trace.faint & ~broken, loud, broken, waves == "P waves")


def blank_spans(samples: Floats, fs: float, unreadable: Indexes) -> Indexes:
    """Return the (start, stop) rows, among the unreadable ones, that lack samples or hold one value."""
    found = [np.empty((0, 2), np.int64)]
    for start, stop in unreadable.tolist():
        part = samples[start:stop]
        held = true_runs(part[1:] == part[:-1]) + np.array([0, 1])
        found += [start + true_runs(np.isnan(part)), start + held[np.diff(held)[:, 0] >= _HELD_S * fs]]
    return np.concatenate(found)


def _pacing_places(samples: Floats, fs: float, block: SlopeBlock, beats: Indexes, strong: Mask) -> Indexes:
    """Return the places that spikes and their tails fill, if they keep time and have no effect."""
    places = block.waves[strong[block.waves]]
    places = places[are_spikes(samples, fs, block.slope.indexes_of(places), beats)]
    cycles = places[2:] - places[:-2]  # two apart, since both chambers may be paced
    if len(places) < _FEWEST_WAVES or np.median(np.abs(cycles / np.median(cycles) - 1)) > _PACING_UNREST:
        return places[:0]
    return np.asarray(places[:, None] + np.arange(-_CELL_STEPS, 2 * _CELL_STEPS)).ravel()


def _is_dead(samples: Floats, fs: float, beats: Indexes, cells_s: Floats) -> Mask:
    held = true_runs(samples[1:] == samples[:-1])
    length_s = np.diff(held)[:, 0] / fs
    # A coarse converter holds one value between the beats too.
    is_coarse = ((held[:, 0] > beats[0]) & (held[:, 1] < beats[-1]) & (length_s > _QRS_S)).sum() > len(
        beats
    ) / 2
    held = held[(length_s >= _HELD_S) & ((samples[held[:, 0]] == 0) | (not is_coarse))]
    missing = np.concatenate([true_runs(np.isnan(samples)), [[len(samples) + 1, np.inf]]])
    missing = missing[np.diff(missing)[:, 0] > _QRS_S * fs / 4]
    return overlaps(np.concatenate([held, missing]) / fs, cells_s, cells_s + CELL_S / 2)


def _is_humming(samples: Floats, fs: float, beats: Indexes, cells_s: Floats, height: float) -> Mask:
    lag = max(1, round(0.009 * fs))  # half a period of the mains

    def roughness(starts: Indexes) -> Floats:
        places = starts[:, None] + np.linspace(0, CELL_S * fs, 23).astype(np.int64)
        changes = samples.take(places + lag, mode="clip") - samples.take(places, mode="clip")
        return np.asarray(quick_median(np.abs(changes)))

    usual = quick_median(roughness(beats - round(1.5 * CELL_S * fs)))
    return roughness(np.rint(cells_s * fs).astype(np.int64)) > max(_HUM_GROWTH * usual, _HUM_HEIGHT * height)


def _faint_waves(samples: Floats, fs: float, beats: Indexes, block: SlopeBlock, inside: Mask) -> FaintWaves:
    """Try the tallest waves of the first few seconds, as many as a slow heart would make."""
    inside = inside & (np.cumsum(inside) <= _SMALL_BEATS_S * RATE_HZ)
    places, count = block.maxima[inside[block.maxima]], round(inside.sum() / RATE_HZ / _SLOW_CYCLE_S)
    if min(count, len(places)) < 2:
        return None
    tallest = places[np.argsort(block.envelope[places])[-count:]]
    return name_faint_waves(samples, fs, block.slope.indexes_of(tallest), beats)


def _jumps(level: Floats, *lasting_steps: int) -> list[Floats]:
    """Return how far the level moves within 64 ms of each step, and still lies apart so many steps away."""

    def change(values: Floats, reach: int) -> Floats:
        padded = np.concatenate([np.full(reach, values[0]), values, np.full(reach, values[-1])])
        return np.asarray(padded[2 * reach :] - padded[: -2 * reach])

    quick, smooth = change(level, 4), running_mean(level, _CELL_STEPS // 2).astype(float)
    slows = (change(smooth, reach) for reach in lasting_steps)
    return [np.minimum(np.abs(quick), np.abs(slow)) * (quick * slow > 0) for slow in slows]

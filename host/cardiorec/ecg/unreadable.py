"""Telling a pause of the heart from a stretch in which its beats cannot be seen."""

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask, true_runs
from cardiorec.ecg.beat_kernels import SHAPE_LENGTH
from cardiorec.ecg.candidates import CELL
from cardiorec.ecg.envelope import Envelope
from cardiorec.ecg.quality import _LONGEST_PAUSE_S, _SHORTEST_HOLE_S
from cardiorec.ecg.slope import PADDING, RATE_HZ, ROUNDING_LEVEL, Slope

# Telling a pause of the heart from a stretch in which its beats cannot be seen.
_BEAT_EXTENT = round(0.25 * RATE_HZ)  # steps on either side of a beat that stay readable
_T_WAVE_EXTENT = round(0.4 * RATE_HZ)  # steps after those, that its T wave may fill
_QUIET_BACKGROUND = 0.12  # of the neighbouring beats' envelope: the most background in a pause
_QUIET_MAXIMUM = 0.4  # of the same: the tallest maximum in a pause
_QUIET_SWING = 0.7  # of their peak-to-peak size: the most drift in a pause


def unreadable_spans(
    samples: Floats, slope: Slope, envelope: Envelope, places: Indexes, kept: Mask
) -> Indexes:
    """Return (start, stop) rows of samples that are missing, or in which a beat could have been missed."""
    beats = places[kept]
    edges = np.concatenate([[PADDING - _BEAT_EXTENT], beats, [slope.stop + _BEAT_EXTENT]])
    long_holes = np.flatnonzero(np.diff(edges) > _SHORTEST_HOLE_S * RATE_HZ)
    unreadable = np.isnan(samples)
    for hole in np.union1d(long_holes, np.searchsorted(beats, places[~kept])):
        start, stop = edges[hole] + _BEAT_EXTENT, edges[hole + 1] - _BEAT_EXTENT
        # A peak dropped at the very edge of a signal leaves no beat in doubt.
        if stop - start > _BEAT_EXTENT and not _is_pause(
            slope, envelope, start, stop, beats[max(hole - 1, 0) : hole + 1]
        ):
            first, last = slope.indexes_of(np.array([start, stop]) - 0.5)
            unreadable[first : last if stop < slope.stop else None] = True
    return true_runs(unreadable) if unreadable.any() else np.empty((0, 2), np.int64)


def _is_pause(slope: Slope, envelope: Envelope, start: int, stop: int, neighbours: Indexes) -> bool:
    """Tell whether the trace is alive but quiet. A saturated amplifier is quiet too, but drifts far."""
    if stop - start > _LONGEST_PAUSE_S * RATE_HZ:
        return False
    height = envelope.values[neighbours].max()
    swing = slope.swings(neighbours, SHAPE_LENGTH).max()
    background = envelope.background[start // CELL : stop // CELL + 1]
    after_t_wave = slice(min(start + _T_WAVE_EXTENT, stop - 1), stop)
    return bool(
        background.min() > 2 * ROUNDING_LEVEL
        and background.max() < _QUIET_BACKGROUND * height
        and envelope.values[start:stop].max() < _QUIET_MAXIMUM * height
        and np.ptp(np.cumsum(slope.values[after_t_wave])) < _QUIET_SWING * swing
    )

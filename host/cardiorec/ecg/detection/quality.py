"""Where an ECG cannot be read, and the spikes that must be cut out of it before it can."""

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, Indexes, Mask, bridge_gaps, true_runs
from cardiorec.core.native import pointer
from cardiorec.ecg.detection.block import Block
from cardiorec.ecg.detection.slope import PADDING, RATE_HZ

# Tuned on MIT-BIH:
_BEAT_EXTENT = round(0.25 * RATE_HZ)  # steps on either side of a beat that stay readable
_SPIKE_EXTENT = 10  # steps (80 ms) on either side of an artifact's spike that it spoils
_PACING_REACH_S = 0.004  # half the width of a recorded pacing spike
_LOWEST_PACING_RATE_HZ = 200  # below this rate a narrow QRS is one sample too
_LEAST_PACING_SHARE = 0.4  # of the pacing spikes that were taken for beats


def unreadable_spans(samples: Floats, block: Block, places: Indexes, kept: Mask) -> Indexes:
    """Return (start, stop) rows of samples that are missing, or in which a beat could have been missed."""
    slope, beats = block.slope, places[kept]
    edges = np.concatenate([[PADDING - _BEAT_EXTENT], beats, [slope.stop + _BEAT_EXTENT]])
    holes = edges[1:] - edges[:-1] > lib.SHORTEST_HOLE_S * RATE_HZ
    holes[np.searchsorted(beats, places[~kept])] = True
    spans = []
    for hole in np.flatnonzero(holes).tolist():
        start, stop = int(edges[hole]) + _BEAT_EXTENT, int(edges[hole + 1]) - _BEAT_EXTENT
        # A peak dropped at the very edge of a signal leaves no beat in doubt.
        if stop - start > _BEAT_EXTENT and not block.is_pause(
            start, stop, beats[max(hole - 1, 0) : hole + 1]
        ):
            spans.append((start - 0.5, stop - 0.5 if stop < slope.stop else len(slope.values)))
    for interval in block.search(lib.find_doubtful, beats).tolist():
        spans.append((beats[interval] + lib.QRS_STEPS, beats[interval + 1] - lib.QRS_STEPS))
    rows = np.minimum(slope.indexes_of(np.array(spans).reshape(-1, 2)), len(samples))
    return joined(np.concatenate([rows, true_runs(np.isnan(samples))]) if slope.has_gaps else rows)


def joined(spans: Indexes) -> Indexes:
    """Return (start, stop) rows in order, with those that touch or overlap as one."""
    if len(spans) < 2:
        return spans
    starts, stops = np.sort(spans, axis=0).T
    apart = starts[1:] > stops[:-1]
    return np.column_stack([starts[np.append(True, apart)], stops[np.append(apart, True)]])


def without_artifacts(samples: Floats, block: Block) -> Floats | None:
    """Return the ECG with NaN for the tall spikes that stand among small beats, or None if there are none."""
    if not len(spikes := block.spikes()):
        return None
    cut = samples.copy()
    for first, last in block.slope.indexes_of(np.add.outer(spikes, [-_SPIKE_EXTENT, _SPIKE_EXTENT])):
        cut[max(first, 0) : last] = np.nan
    return cut


def without_pacing(samples: Floats, fs: float, peaks: Indexes) -> Floats | None:
    """Return the ECG with lines across its pacing spikes, or None if no peak is one."""
    if fs < _LOWEST_PACING_RATE_HZ:
        return None
    reach = round(_PACING_REACH_S * fs)
    heights = np.empty(len(peaks))
    lib.measure_pacing_spikes(
        pointer(samples), len(samples), reach, pointer(peaks), pointer(heights), len(peaks)
    )
    if not heights.any():
        return None
    middle, before, after = samples[reach:-reach], samples[: -2 * reach], samples[2 * reach :]
    everywhere = np.maximum(middle - np.maximum(before, after), np.minimum(before, after) - middle)
    tips = reach + np.flatnonzero(everywhere > _LEAST_PACING_SHARE * np.median(heights[heights > 0]))
    cut = samples.copy()
    cut[tips + np.arange(1 - reach, reach)[:, None]] = np.nan
    return np.where(np.isnan(samples), np.nan, bridge_gaps(cut))

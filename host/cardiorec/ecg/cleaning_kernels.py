"""The C kernels behind cleaning, on NumPy arrays. Their headers in native/ give the contracts."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.native import Singles, pointer

LONGEST_WINDOW: int = lib.LONGEST_WINDOW
TAP_MULTIPLE = 8


@dataclass(frozen=True, eq=False)
class Spans:
    """Cycles of a signal: each holds its peak, and runs from `before` it up to `after` it."""

    peaks: Indexes
    before: Indexes
    after: Indexes

    def __len__(self) -> int:
        return len(self.peaks)

    def arguments(self, signal: Singles) -> tuple[Any, ...]:
        holds_peak = (self.before >= 0) & (self.after >= 1)
        if not (holds_peak & (self.peaks >= self.before) & (self.peaks + self.after <= len(signal))).all():
            raise ValueError("a cycle reaches outside the signal")
        return pointer(signal), pointer(self.peaks), pointer(self.before), pointer(self.after), len(self)


def cycle_distances(signal: Singles, spans: Spans, reach: int, norm: float) -> Floats:
    distances = np.empty((len(spans), reach))
    lib.cycle_distances(*spans.arguments(signal), reach, norm, pointer(distances))
    return distances


def trim_windows(distances: Floats, inner: int, critical: Floats) -> tuple[Indexes, Mask]:
    """Return each cycle's vector median, and a row of flags for the cycles that its window keeps."""
    count, window = len(distances), distances.shape[1] + 1
    if not 1 <= inner <= window <= min(count, LONGEST_WINDOW, len(critical) - 1):
        raise ValueError(f"windows of {inner} and {window} do not fit {count} cycles")
    medians, kept = np.empty(count, np.int64), np.empty((count, window), np.bool_)
    lib.trim_windows(
        pointer(distances), count, window, inner, pointer(critical), pointer(medians), pointer(kept)
    )
    return medians, kept


def mean_cycles(
    signal: Singles, spans: Spans, firsts: Indexes, weights: Singles, levels: Singles, fade: int
) -> tuple[Singles, Singles]:
    """Return the means times their share of each sample, and that share."""
    width = weights.shape[1]
    if firsts.min() < 0 or firsts.max() + width > len(spans):
        raise ValueError("a window reaches past the last cycle")
    means, cover = np.zeros((2, len(signal)), np.float32)
    scratch = np.empty(2 * (spans.before + spans.after).max(), np.float32)
    averaging = pointer(firsts), pointer(weights), width, pointer(levels), fade
    lib.mean_cycles(*spans.arguments(signal), *averaging, pointer(scratch), pointer(means), pointer(cover))
    return means, cover


def smooth_baseline(values: Singles, weights: Singles, step: int, stiffness: float) -> Singles:
    baseline, scratch = np.empty_like(values), np.empty(3 * math.ceil(len(values) / step))
    lib.smooth_baseline(
        pointer(values), pointer(weights), len(values), step, stiffness, pointer(scratch), pointer(baseline)
    )
    return baseline


def remove_noise(
    heart: Singles,
    means: Singles,
    cover: Singles,
    cuts: Indexes,
    variation: tuple[float, float, float, float],
) -> None:
    """Change `heart` in place, with one noise level between each two cuts."""
    edges = np.clip(np.concatenate([[1], cuts, [len(heart)]]), 1, len(heart) - 1)
    lib.remove_noise(
        pointer(heart), pointer(means), pointer(cover), pointer(edges), len(edges) - 1, *variation
    )


def adaptive_fir(source: Singles, taps: Singles, hop: int) -> Singles:
    """Return one output for each place where the taps lie wholly on the source."""
    rows, length = taps.shape
    output = np.empty(len(source) - length + 1, np.float32)
    if length % TAP_MULTIPLE or rows < (len(output) - 1) // hop + 2:
        raise ValueError(f"taps of shape {taps.shape} do not serve {len(output)} outputs")
    lib.adaptive_fir(pointer(source), pointer(taps), length, hop, pointer(output), len(output))
    return output

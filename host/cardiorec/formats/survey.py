"""A first pass over a channel, to choose its integer scale and to find what is missing."""

import math
from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, true_runs
from cardiorec.formats.frames import BLOCK_SAMPLES
from cardiorec.formats.limits import MOST_NOTES, check_limit
from cardiorec.recording import Channel

_OFF_STEP = 0.01  # of a step
_STEPS_IN_SPREAD = 100  # fewer levels than this across a signal's usual spread distort it


@dataclass(frozen=True)
class Survey:
    low: float
    high: float
    own_step: float | None  # of the converter that the samples came from, if they still show it
    spread: float  # the usual range of the samples, without outliers
    missing: list[tuple[int, int]]  # start and stop of each run of NaN

    def keeps_own_step(self, bits: int) -> bool:
        return (
            self.own_step is not None
            and (self.high - self.low) / self.own_step <= level_span(bits) + _OFF_STEP
        )

    def is_distorted_by(self, step: float) -> bool:
        return step > (self.own_step or 0) * (1 + _OFF_STEP) and 0 < self.spread < _STEPS_IN_SPREAD * step


def level_span(bits: int) -> int:
    """The number of steps that a sample can span, with one level set aside for missing samples."""
    return int(2**bits) - 2


def survey(channel: Channel) -> Survey:
    low, high, anchor = math.inf, -math.inf, math.nan
    step: float | None = math.inf
    spreads: list[float] = []
    missing: list[tuple[int, int]] = []
    for first in range(0, channel.sample_count, BLOCK_SAMPLES):
        samples = channel.read(first, first + BLOCK_SAMPLES)
        is_missing = ~np.isfinite(samples)
        for start, stop in (true_runs(is_missing) + first).tolist():
            continues = missing and missing[-1][1] == start
            missing.append((missing.pop()[0] if continues else start, stop))
        check_limit(f"the number of gaps in {channel.name!r}", len(missing), MOST_NOTES)
        values = np.sort(samples[~is_missing])
        if len(values):
            low, high = min(low, float(values[0])), max(high, float(values[-1]))
            spreads.append(float(values[-1 - len(values) // 100] - values[len(values) // 100]))
            anchor = float(values[0]) if math.isnan(anchor) else anchor
            step = step and _common_step(values[np.diff(values, prepend=-np.inf) > 0], anchor, step)
    if not spreads:
        return Survey(0, 0, None, 0, missing)
    return Survey(low, high, None if step == math.inf else step, float(np.median(spreads)), missing)


def _common_step(levels: Floats, anchor: float, step: float) -> float | None:
    """Return the step of a grid through `anchor` that holds these levels and all before them, or None."""
    smallest = float(np.diff(np.union1d(levels, anchor)).min(initial=math.inf))
    finer = smallest if smallest < step * (1 - _OFF_STEP) else step
    if finer == math.inf:
        return finer
    counts = np.append(levels - anchor, step if step < math.inf else 0) / finer
    return finer if np.abs(counts - np.rint(counts)).max() < _OFF_STEP else None

"""Cleaning an ECG while it arrives."""

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats
from cardiorec.ecg.cleaning import clean_whole
from cardiorec.ecg.cleaning_options import ArtifactMethod, BaselineMethod, CleaningOptions
from cardiorec.ecg.inputs import checked_ecg

# Cleaning an ECG while it arrives. These trade delay and work against closeness to `clean`.
_BLOCK_S = 1.0  # cleaned at a time
_AHEAD_S = 4.0  # seen after a block
_BEHIND_S = 25.0  # seen before it: more than the weighted mean's reach
_FADE_S = 0.25  # over which one block blends into the next


class StreamCleaner:
    """`clean`, block by block. The output is the same however the input is cut.

    Each second is cleaned with the 25 s before it and the 4 s after it, so it differs a little from what
    `clean` gives, which sees further ahead. `delay_s` is the longest that a sample waits.
    """

    def __init__(
        self,
        fs: float,
        *,
        baseline: BaselineMethod = CleaningOptions.baseline,
        artifacts: ArtifactMethod = CleaningOptions.artifacts,
    ) -> None:
        self._held, self._fs = checked_ecg([], fs)
        self._options = CleaningOptions(baseline=baseline, artifacts=artifacts)
        self._block, self._ahead, self._behind, self._fade = (
            round(length_s * self._fs) for length_s in (_BLOCK_S, _AHEAD_S, _BEHIND_S, _FADE_S)
        )
        self._done = 0  # of the held samples
        self._overhang = np.empty(0)  # the last block's view of how the next one begins
        self.delay_s = (self._block + self._ahead) / self._fs

    def push(self, samples: ArrayLike) -> Floats:
        """Take more samples, with NaN for lost ones, and return the next cleaned samples, perhaps none."""
        self._held = np.concatenate([self._held, checked_ecg(samples, self._fs)[0]])
        blocks = [np.empty(0)]
        while len(self._held) - self._done >= self._block + self._ahead:
            blocks.append(self._clean_next(self._block))
        return np.concatenate(blocks)

    def finish(self) -> Floats:
        """Return the samples that are still held."""
        return self._clean_next(len(self._held) - self._done)

    def _clean_next(self, count: int) -> Floats:
        stop = self._done + count
        cleaned = clean_whole(self._held[: stop + self._ahead], self._fs, self._options)
        block = cleaned[self._done : stop]
        shared = len(self._overhang[:count])
        block[:shared] += np.linspace(1, 0, shared, endpoint=False) * (self._overhang - block[:shared])
        self._overhang = cleaned[stop : stop + self._fade]
        self._done = min(stop, self._behind)
        self._held = self._held[stop - self._done :]
        return block

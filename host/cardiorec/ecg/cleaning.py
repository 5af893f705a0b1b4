"""Cleaning an ECG, whole or as it arrives: baseline wander first, then artifacts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Indexes, Mask, as_series, bridge_gaps
from cardiorec.core.mains import without_mains
from cardiorec.core.native import Singles
from cardiorec.core.options import documents, one_of
from cardiorec.core.threads import map_in_threads
from cardiorec.ecg.detection.beats import find_beats
from cardiorec.ecg.filters.adaptive_fir import estimate_wander, model_ecg
from cardiorec.ecg.filters.vector_filters import filter_as_published
from cardiorec.ecg.filters.weighted_mean import REACH_S, separate
from cardiorec.ecg.groups import group_beats
from cardiorec.ecg.options import ArtifactMethod, BaselineMethod, EcgOptions, Layers, checked_ecg

MARGIN_S = REACH_S + 10  # the mean's reach, and the time that the slow smoother needs to settle
_BLOCK_SAMPLES = 500_000  # bounds each thread's memory
_SHORTEST_S = 0.5  # too short to hold a cycle, so it is not filtered


@dataclass(frozen=True, eq=False)
class Cleaned:
    samples: Floats
    dropped: Mask  # for each beat: the vector filter left its cycle out


@documents(EcgOptions)
def clean(
    ecg: ArrayLike,
    fs: float,
    *,
    baseline: BaselineMethod = EcgOptions.baseline,
    artifacts: ArtifactMethod = EcgOptions.artifacts,
) -> Floats:
    """Remove baseline wander and artifacts from an ECG, and put its PQ segments at zero.

    Ectopic beats keep their shape. The two steps are those of `remove_baseline` and `remove_artifacts`; by
    default each is the improved form, for the reasons in docs/papers.md.

    Parameters
    ----------
    ecg : array_like
        One lead, in mV. NaN marks missing samples.
    fs : float
        The sampling rate in Hz, 75 or more.
    {options}

    Returns
    -------
    numpy.ndarray
        The cleaned ECG, of the same length and unit. NaN stays NaN.

    References
    ----------
    Kolodyazhny VM, Tulyakova NO (2011). Removal of low-amplitude motion artifacts in the
    electrocardiogram. In Russian.

    Tushev AA (2007). Anti-gradient methods of parameter tuning in systems that analyse diagnostic
    bicycle ergometry signals. Dissertation abstract, Barnaul. In Russian.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> time_s = np.arange(20 * 250) / 250
    >>> ecg_mv = np.exp(-(((time_s % 0.8 - 0.4) / 0.015) ** 2))
    >>> wander_mv = 0.5 * np.sin(2 * np.pi * 0.1 * time_s)
    >>> cleaned_mv = cardiorec.ecg.clean(ecg_mv + wander_mv, 250)
    >>> bool(np.std(cleaned_mv - ecg_mv) < 0.02)
    True
    """
    return clean_whole(ecg, fs, EcgOptions(baseline=baseline, artifacts=artifacts))


@documents(EcgOptions)
def remove_baseline(
    ecg: ArrayLike,
    fs: float,
    *,
    layers: Layers = EcgOptions.layers,
    cutoff_hz: float = EcgOptions.cutoff_hz,
    adapt: bool = EcgOptions.adapt,
) -> Floats:
    """Remove baseline wander with Tushev's adaptive FIR.

    A layer may also be a mapping of tolerances in mV, such as `{"st": 0.01, "t": 0.05}`; several hold at
    once. Unlike the paper's, the design spans several cycles, and the adaptation is held inside the layer.

    Parameters
    ----------
    ecg : array_like
        One lead, in mV. NaN marks missing samples.
    fs : float
        The sampling rate in Hz, 75 or more.
    {options}

    Returns
    -------
    numpy.ndarray
        The cleaned ECG, of the same length and unit. NaN stays NaN.

    References
    ----------
    Tushev AA (2007). Anti-gradient methods of parameter tuning in systems that analyse diagnostic
    bicycle ergometry signals. Dissertation abstract, Barnaul. In Russian.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> time_s = np.arange(20 * 250) / 250
    >>> ecg_mv = np.exp(-(((time_s % 0.8 - 0.4) / 0.015) ** 2))
    >>> wander_mv = 0.5 * np.sin(2 * np.pi * 0.1 * time_s)
    >>> level_mv = cardiorec.ecg.remove_baseline(ecg_mv + wander_mv, 250, layers={"st": 0.01})
    >>> bool(np.std(level_mv - ecg_mv) < 0.1)
    True
    """
    options = EcgOptions(
        baseline="adaptive-fir", artifacts="none", layers=cast(Any, layers), cutoff_hz=cutoff_hz, adapt=adapt
    )
    return clean_whole(ecg, fs, options)


@documents(EcgOptions, method="artifacts")
def remove_artifacts(
    ecg: ArrayLike,
    fs: float,
    *,
    method: ArtifactMethod = EcgOptions.artifacts,
    window: int = EcgOptions.window,
    inner_window: int = EcgOptions.inner_window,
    norm: float = EcgOptions.norm,
    significance: float = EcgOptions.significance,
) -> Floats:
    """Remove motion artifacts and noise with a vector filter over aligned cycles. Slow wander stays.

    "median" and "trimmed-mean" are Kolodyazhny and Tulyakova's filters, which also wipe out ectopic beats.
    The default keeps those, follows a changing rate, and averages more cycles, weighted by their noise.

    Parameters
    ----------
    ecg : array_like
        One lead, in any unit. NaN marks missing samples.
    fs : float
        The sampling rate in Hz, 75 or more.
    {options}

    Returns
    -------
    numpy.ndarray
        The cleaned ECG, of the same length and unit. NaN stays NaN.

    References
    ----------
    Kolodyazhny VM, Tulyakova NO (2011). Removal of low-amplitude motion artifacts in the
    electrocardiogram. In Russian.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> time_s = np.arange(20 * 250) / 250
    >>> ecg_mv = np.exp(-(((time_s % 0.8 - 0.4) / 0.015) ** 2))
    >>> bump_mv = 0.3 * np.exp(-(((time_s - 10.25) / 0.05) ** 2))
    >>> cleaned_mv = cardiorec.ecg.remove_artifacts(ecg_mv + bump_mv, 250, method="median")
    >>> bool(np.abs(cleaned_mv - ecg_mv).max() < 0.01)
    True
    """
    one_of(*get_args(ArtifactMethod)).require("method", method)
    options = EcgOptions(
        baseline="none",
        artifacts=method,
        window=window,
        inner_window=inner_window,
        norm=norm,
        significance=significance,
    )
    return clean_whole(ecg, fs, options)


def clean_whole(ecg: ArrayLike, fs: float, options: EcgOptions) -> Floats:
    """Find the beats and clean, in blocks that are spread over the cores."""
    samples, fs = checked_ecg(ecg, fs)
    cleaned, margin = np.empty_like(samples), round(MARGIN_S * fs)

    def clean_block(span: tuple[int, int]) -> None:
        offset = max(0, span[0] - margin)
        block = samples[offset : span[1] + margin]
        peaks = find_beats(block, fs).peaks
        groups = group_beats(block, fs, peaks)
        found = clean_with_beats(block, fs, peaks, groups.ordinary & ~groups.premature, options)
        cleaned[slice(*span)] = found.samples[span[0] - offset : span[1] - offset]

    count = len(samples) // _BLOCK_SAMPLES + 1
    map_in_threads(clean_block, list(pairwise(len(samples) * block // count for block in range(count + 1))))
    return cleaned


def clean_with_beats(ecg: Floats, fs: float, peaks: Indexes, ordinary: Mask, options: EcgOptions) -> Cleaned:
    """Clean one stretch, given beats that may come from another lead."""
    missing, dropped = np.isnan(ecg), np.zeros(len(peaks), bool)
    if missing.all() or options.baseline == options.artifacts == "none":
        return Cleaned(ecg.copy(), dropped)
    has_gaps = missing.any()
    bridged = bridge_gaps(ecg) if has_gaps else ecg
    if options.artifacts == "weighted-mean" and len(ecg) >= _SHORTEST_S * fs:
        bridged = without_mains(bridged, missing, fs)
    offset = bridged.mean()  # a converter's offset would use up single precision
    signal = np.subtract(bridged, offset, out=np.empty(len(ecg), np.float32))
    if len(ecg) >= _SHORTEST_S * fs:
        signal, dropped = _run_filters(signal, missing, fs, peaks, ordinary, options)
    cleaned = signal.astype(np.float64)
    if options.baseline == "none":
        cleaned += offset
    if has_gaps:
        cleaned[missing] = np.nan
    return Cleaned(cleaned, dropped)


def _run_filters(
    signal: Singles, missing: Mask, fs: float, peaks: Indexes, ordinary: Mask, options: EcgOptions
) -> tuple[Singles, Mask]:
    is_weighted = options.artifacts == "weighted-mean"
    if options.baseline == "smoother" and is_weighted:
        # Each of these two needs the other's result, so they run as one.
        parts = separate(signal, missing, fs, peaks, ordinary, options)
        return parts.heart, parts.dropped

    if options.baseline != "none":
        levelled = separate(signal, missing, fs, peaks, ordinary, replace(options, artifacts="none")).heart
        if options.baseline == "adaptive-fir":
            model = model_ecg(levelled, fs, peaks, ordinary, options)
            levelled = signal - estimate_wander(signal, fs, model, options)
        signal = levelled
    if is_weighted:
        parts = separate(signal, missing, fs, peaks, ordinary, options)
        return parts.heart + (signal - parts.levelled), parts.dropped
    if options.artifacts == "none":
        return signal, np.zeros(len(peaks), bool)
    return filter_as_published(signal, missing, peaks, options)


# Cleaning an ECG while it arrives. These trade delay and work against closeness to `clean`.
_BLOCK_S = 1.0  # cleaned at a time
_AHEAD_S = 4.0  # seen after a block
_BEHIND_S = 25.0  # seen before it: more than the weighted mean's reach
_FADE_S = 0.25  # over which one block blends into the next


@documents(EcgOptions)
class StreamCleaner:
    """`clean`, block by block. The output is the same however the input is cut.

    Each second is cleaned with the 25 s before it and the 4 s after it, so it differs a little from what
    `clean` gives, which sees further ahead. `delay_s` is the longest that a sample waits.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz, 75 or more.
    {options}

    References
    ----------
    See `clean`.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> time_s = np.arange(20 * 250) / 250
    >>> ecg_mv = np.exp(-(((time_s % 0.8 - 0.4) / 0.015) ** 2))
    >>> stream = cardiorec.ecg.StreamCleaner(250)
    >>> pieces = [stream.push(piece) for piece in np.split(ecg_mv, 10)] + [stream.finish()]
    >>> len(np.concatenate(pieces)), stream.delay_s
    (5000, 5.0)
    """

    def __init__(
        self,
        fs: float,
        *,
        baseline: BaselineMethod = EcgOptions.baseline,
        artifacts: ArtifactMethod = EcgOptions.artifacts,
    ) -> None:
        self._held, self._fs = checked_ecg([], fs)
        self._options = EcgOptions(baseline=baseline, artifacts=artifacts)
        self._block, self._ahead, self._behind, self._fade = (
            round(length_s * self._fs) for length_s in (_BLOCK_S, _AHEAD_S, _BEHIND_S, _FADE_S)
        )
        self._done = 0  # of the held samples
        self._overhang = np.empty(0)  # the last block's view of how the next one begins
        self.delay_s = (self._block + self._ahead) / self._fs

    def push(self, samples: ArrayLike) -> Floats:
        """Take more samples, and return those that are ready.

        Parameters
        ----------
        samples : array_like
            The next samples in mV, with NaN for lost ones.

        Returns
        -------
        numpy.ndarray
            The next cleaned samples, perhaps none.

        Examples
        --------
        >>> import numpy as np, cardiorec
        >>> stream = cardiorec.ecg.StreamCleaner(250)
        >>> len(stream.push(np.zeros(1000))), len(stream.push(np.zeros(250)))
        (0, 250)
        """
        self._held = np.concatenate([self._held, as_series(samples, "samples")])
        blocks = [np.empty(0)]
        while len(self._held) - self._done >= self._block + self._ahead:
            blocks.append(self._clean_next(self._block))
        return np.concatenate(blocks)

    def finish(self) -> Floats:
        """End the stream.

        Returns
        -------
        numpy.ndarray
            The samples that were still held, cleaned.

        Examples
        --------
        >>> import numpy as np, cardiorec
        >>> stream = cardiorec.ecg.StreamCleaner(250)
        >>> len(stream.push(np.zeros(1000))), len(stream.finish())
        (0, 1000)
        """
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

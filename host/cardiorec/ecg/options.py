"""What a user can change in the analysis of an ECG, and the checks of what the calls are given."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, Indexes, Mask, as_series, checked_rate
from cardiorec.core.errors import InputError
from cardiorec.core.options import Options as AreaOptions
from cardiorec.core.options import option

LONGEST_WINDOW: int = lib.LONGEST_WINDOW  # where the paper's table for Dixon's test ends
LOWEST_RATE_HZ = 75  # keeps the QRS band, up to 28 Hz, well below half the rate


def checked_ecg(ecg: ArrayLike, fs: float) -> tuple[Floats, float]:
    return as_series(ecg, "the ECG"), checked_rate(fs, LOWEST_RATE_HZ, "an ECG")


def checked_peaks(peaks: ArrayLike, sample_count: int) -> Indexes:
    given = as_series(peaks, "the peaks")
    wrong = ~((given >= 0) & (given < sample_count) & (given == np.round(given)))
    if wrong.any():
        raise InputError(f"peaks are whole sample indexes below {sample_count}, not {given[wrong][0]:g}")
    if (backwards := np.flatnonzero(np.diff(given) <= 0)).size:
        first, second = given[backwards[0] : backwards[0] + 2]
        raise InputError(f"peaks must rise, but {second:.0f} follows {first:.0f}")
    return given.astype(np.int64)


def checked_mask(ordinary: ArrayLike, beat_count: int) -> Mask:
    mask = np.asarray(ordinary)
    if mask.shape != (beat_count,) or (beat_count and mask.dtype != np.bool_):
        raise InputError(
            f"ordinary must be true or false for each of {beat_count} beats, "
            f"not {mask.dtype} of shape {mask.shape}"
        )
    return mask.astype(np.bool_, copy=False)


PARTS = ("p", "qrs", "st", "t", "rest")
LOOSE_MV = 0.1
_PRESETS = {"st": {"st": 0.02}, "p-t": {"p": 0.02, "t": 0.02}}
_LEAST_MV = 0.001


def tightest_tolerances_mv(layers: object) -> dict[str, float]:
    """Combine layers: staying inside all of them is staying inside the narrowest at each part."""
    several = layers if isinstance(layers, Sequence) and not isinstance(layers, str) else [layers]
    if not several:
        raise InputError("the adaptive FIR needs at least one tolerance layer")
    parsed = [_parse(layer) for layer in several]
    return {part: min(layer.get(part, LOOSE_MV) for layer in parsed) for part in PARTS}


def _parse(layer: object) -> Mapping[str, float]:
    if isinstance(layer, str) and layer.strip().lower() in _PRESETS:
        return _PRESETS[layer.strip().lower()]
    try:
        items = (
            layer.items()
            if isinstance(layer, Mapping)
            else (item.split(":") for item in str(layer).split("/"))
        )
        own = {str(part).strip().lower(): float(tolerance_mv) for part, tolerance_mv in items}
    except (TypeError, ValueError):
        own = {}
    if not own or not all(part in PARTS and _LEAST_MV <= value < math.inf for part, value in own.items()):
        raise InputError(
            f"a tolerance layer is {' or '.join(_PRESETS)}, or gives {_LEAST_MV} mV or more for some of "
            f"{', '.join(PARTS)}, as in st:0.01/t:0.05; not {layer!r}"
        )
    return own


BaselineMethod = Literal["smoother", "adaptive-fir", "none"]
ArtifactMethod = Literal["weighted-mean", "trimmed-mean", "median", "none"]
Layers = str | Mapping[str, float] | Sequence[str | Mapping[str, float]]

_LARGEST_NORM = 16
_CUTOFFS_HZ = (0.5, 10)


@dataclass(frozen=True, kw_only=True)
class CleaningOptions:
    baseline: BaselineMethod = "smoother"
    artifacts: ArtifactMethod = "weighted-mean"
    window: int = 7
    inner_window: int = 3
    norm: float = 2.0
    significance: float = 0.05
    layers: Layers = ("st",)
    cutoff_hz: float = 3.0
    adapt: bool = True

    def __post_init__(self) -> None:
        for name, choices in (
            ("baseline", get_args(BaselineMethod)),
            ("artifacts", get_args(ArtifactMethod)),
        ):
            self._require(name, getattr(self, name) in choices, f"one of {', '.join(choices)}")
        self._require("window", _is_odd(self.window, 3, LONGEST_WINDOW), f"odd, from 3 to {LONGEST_WINDOW}")
        self._require("inner_window", _is_odd(self.inner_window, 3, self.window), "odd, from 3 to the window")
        self._require("significance", self.significance in (0.05, 0.01), "0.05 or 0.01")
        for name, (low, high) in (("norm", (1, _LARGEST_NORM)), ("cutoff_hz", _CUTOFFS_HZ)):
            value = getattr(self, name)
            self._require(
                name, isinstance(value, Real) and low <= float(value) <= high, f"from {low} to {high}"
            )
        tightest_tolerances_mv(self.layers)

    def _require(self, name: str, is_valid: bool, rule: str) -> None:
        if not is_valid:
            raise InputError(f"the ECG filter's {name} must be {rule}, not {getattr(self, name)!r}")


def _is_odd(value: object, lowest: int, highest: int) -> bool:
    return isinstance(value, Integral) and lowest <= int(value) <= highest and int(value) % 2 == 1


_CLEANING = CleaningOptions()


@dataclass(frozen=True, kw_only=True)
class EcgSettings(AreaOptions):
    lead: str | None = option(None, "the lead that gives the beats; none prefers lead II, then the first")
    baseline: BaselineMethod = option(_CLEANING.baseline, "how baseline wander is removed")
    artifacts: ArtifactMethod = option(_CLEANING.artifacts, "the vector filter")
    window: int = option(_CLEANING.window, "cycles in the vector filter's window: odd, up to 13")
    inner_window: int = option(_CLEANING.inner_window, "cycles that give the trimmed mean its vector median")
    norm: float = option(_CLEANING.norm, "p of the Lp distance between cycles")
    significance: float = option(_CLEANING.significance, "of Dixon's test: 0.05 or 0.01")
    layers: tuple[str, ...] = option(
        ("st",), "the adaptive FIR's layers: st, p-t, or mV as in st:0.01/t:0.05"
    )
    cutoff_hz: float = option(_CLEANING.cutoff_hz, "the adaptive FIR passes everything above this")
    adapt: bool = option(_CLEANING.adapt, "adapt the FIR to the wander, after designing it for the model")
    st_reference: Literal["pq", "rest"] = option(
        "pq", "ST episodes are shifts from the PQ segment, or from the ST level at the start"
    )
    st_thresholds_mv: tuple[float, ...] = option((0.1, 0.2), "the shifts that make an ST episode")
    st_shortest_s: float = option(60.0, "the least length of an ST episode")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.cleaning_options()
        for name, values in (
            ("st_thresholds_mv", self.st_thresholds_mv),
            ("st_shortest_s", [self.st_shortest_s]),
        ):
            if not values or not all(0 < value < math.inf for value in values):
                raise InputError(f"ecg.{name} must be above zero, not {getattr(self, name)!r}")

    def cleaning_options(self) -> CleaningOptions:
        return CleaningOptions(
            **{option.name: getattr(self, option.name) for option in fields(CleaningOptions)}
        )

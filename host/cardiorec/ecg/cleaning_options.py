"""The choices in cleaning an ECG, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args

from cardiorec.core.errors import InputError
from cardiorec.ecg.cleaning_kernels import LONGEST_WINDOW
from cardiorec.ecg.layers import tightest_tolerances_mv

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

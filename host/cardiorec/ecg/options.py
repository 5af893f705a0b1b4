"""What a user can change in the analysis of an ECG."""

import math
from dataclasses import dataclass, fields
from typing import Literal

from cardiorec.core.errors import InputError
from cardiorec.core.options import Options as AreaOptions
from cardiorec.core.options import option
from cardiorec.ecg.cleaning_options import ArtifactMethod, BaselineMethod, CleaningOptions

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

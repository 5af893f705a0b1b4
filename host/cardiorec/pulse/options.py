"""What can be chosen about the analysis of a pulse."""

from dataclasses import dataclass
from typing import Literal

from cardiorec.core.options import Options, between, option

Method = Literal["shapes", "heights"]
Polarity = Literal["auto", "upright", "inverted"]


@dataclass(frozen=True, kw_only=True)
class PulseOptions(Options):
    method: Method = option(
        "shapes", "How beats are chosen: by shape, timing and height, or by height alone."
    )
    polarity: Polarity = option("auto", "Whether the signal rises (upright) or falls with each beat.")
    arrhythmia_factor: float = option(
        1.5, "An interval of more periods than this is searched again.", between(1.5, 2.5)
    )
    low_pass_hz: float = option(8.0, "Cut-off of the smoothing before the waves are marked.", between(5, 20))
    height_m: float | None = option(None, "The person's height, for the stiffness index.", between(0.3, 2.6))

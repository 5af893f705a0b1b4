"""What can be chosen about the analysis of breathing."""

from dataclasses import dataclass
from typing import Literal

from cardiorec.core.options import Options, between, option

Sensor = Literal["volume", "flow", "pressure"]


@dataclass(frozen=True, kw_only=True)
class RespirationOptions(Options):
    sensor: Literal["auto", Sensor] = option(
        "auto", "Volume (belt, impedance), flow or mask pressure. Auto goes by the channel's unit and name."
    )
    inverted: bool = option(False, "Breathing in lowers the volume or flow signal, or raises the pressure.")
    depth_share: float = option(
        0.3, "Least depth of a breath, as a share of those in the minute around it.", between(0.05, 0.9)
    )
    pause_s: float = option(10.0, "Least time without a breath in that counts as a pause.", between(2, 120))

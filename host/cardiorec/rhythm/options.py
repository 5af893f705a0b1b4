"""What can be chosen about the rhythm's analysis."""

from dataclasses import dataclass
from typing import Literal

from cardiorec.core.options import Options as AreaOptions
from cardiorec.core.options import option
from cardiorec.core.spectra import SEGMENT_S
from cardiorec.rhythm.indices import TOLERANCE_RANGE, WINDOW_S
from cardiorec.rhythm.intervals import TOLERANCE
from cardiorec.rhythm.long_series import ATTENUATION_DB, COMPARED_DB, ORDER, check_design
from cardiorec.rhythm.measures import EDGES_HZ, LEAST_NORMAL_PCT, SpectrumOptions, check_range


@dataclass(frozen=True, kw_only=True)
class RhythmSettings(AreaOptions):
    tolerance: float | None = option(
        TOLERANCE, "share by which a normal interval may differ from its neighbours; none trusts all timing"
    )
    window_s: float = option(WINDOW_S, "length of the windows that each get their own indices")
    method: Literal["welch", "lomb"] = option(
        "welch", "the spectrum behind the indices: Welch or Lomb-Scargle"
    )
    segment_s: float = option(SEGMENT_S, "longest Hann segment of the spectrum")
    edges_hz: tuple[float, float, float, float] = option(EDGES_HZ, "the limits of VLF, LF and HF")
    least_normal_pct: float = option(LEAST_NORMAL_PCT, "least share of normal intervals for a spectrum")
    step_s: float | None = option(
        None, "step of the long series; none is 1 s for beats, and a heart rate file's own step"
    )
    order: int = option(ORDER, "order of the long series' Chebyshev II low-pass")
    edge_hz: float | None = option(
        None, "start of its stop band; none is 0.125 Hz, or 0.8 of the Nyquist limit if that is lower"
    )
    attenuation_db: float = option(ATTENUATION_DB, "its least attenuation in the stop band")
    compared_db: tuple[float, ...] = option(COMPARED_DB, "attenuations to compare with it")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tolerance is not None:
            check_range("tolerance", self.tolerance, *TOLERANCE_RANGE)
        if self.step_s is not None:
            check_range("step_s", self.step_s, 0.25, 300)
        check_range("window_s", self.window_s, 60, 86400)
        check_range("number of compared_db", len(self.compared_db), 0, 8)
        for decibels in (self.attenuation_db, *self.compared_db):
            check_design(self.order, self.edge_hz, decibels)
        self.spectrum_options()

    def spectrum_options(self) -> SpectrumOptions:
        return SpectrumOptions(self.method, self.segment_s, self.edges_hz, self.least_normal_pct)

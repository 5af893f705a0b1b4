"""The marked points of each beat, and the times and indices that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask

POINTS = (
    "onset",
    "steepest_rise",
    "systolic_peak",
    "late_systolic_peak",
    "notch",
    "diastolic_peak",
    "presystolic_peak",
    "end",
)


@dataclass(frozen=True, eq=False)
class Waves:
    """One value for each beat, NaN where absent.

    Points are in seconds from the first sample. Heights are above the onset, in the signal's unit.
    """

    onset: Floats
    steepest_rise: Floats
    systolic_peak: Floats  # S
    late_systolic_peak: Floats
    notch: Floats  # R
    diastolic_peak: Floats  # F
    presystolic_peak: Floats
    end: Floats  # the next beat's onset
    systolic_height: Floats
    late_systolic_height: Floats
    notch_height: Floats
    diastolic_height: Floats
    period_s: Floats  # since the systolic peak before; NaN across a gap or an unreadable stretch
    missed_before: Indexes  # beats missing from that period
    ordinary: Mask  # like its neighbours in shape and size, and not clipped
    clipped: Mask  # like its neighbours, but cut off at the sensor's limit: good for its time alone

    def __len__(self) -> int:
        return len(self.systolic_peak)

    @property
    def fast_filling_s(self) -> Floats:
        return self.steepest_rise - self.onset

    @property
    def slow_filling_s(self) -> Floats:
        return self.systolic_peak - self.steepest_rise

    @property
    def systole_s(self) -> Floats:
        return self.notch - self.onset

    @property
    def diastole_s(self) -> Floats:
        return self.end - self.notch

    @property
    def dicrotic_rise_s(self) -> Floats:
        return self.diastolic_peak - self.notch

    @property
    def dicrotic_index_pct(self) -> Floats:
        return 100 * self.notch_height / self.systolic_height

    @property
    def reflection_index_pct(self) -> Floats:
        return 100 * self.diastolic_height / self.systolic_height

    @property
    def late_systolic_index_pct(self) -> Floats:
        return 100 * self.late_systolic_height / self.systolic_height

    @property
    def stiffness_per_s(self) -> Floats:
        """One over the time from S to F. Times the person's height, it is the stiffness index in m/s."""
        return 1 / (self.diastolic_peak - self.systolic_peak)


def no_waves() -> Waves:
    empty = {field.name: np.empty(0) for field in fields(Waves)}
    flags = dict.fromkeys(("ordinary", "clipped"), np.empty(0, bool))
    return Waves(**{**empty, **flags, "missed_before": np.empty(0, np.int64)})


def select_waves(waves: Waves, chosen: Mask, shift_s: float) -> Waves:
    selected = Waves(**{field.name: getattr(waves, field.name)[chosen] for field in fields(Waves)})
    return replace(selected, **{point: getattr(selected, point) + shift_s for point in POINTS})


def join_waves(parts: Sequence[Waves]) -> Waves:
    names = [field.name for field in fields(Waves)]
    return Waves(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})

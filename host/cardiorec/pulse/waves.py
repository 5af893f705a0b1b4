"""The marked points of each beat, and what follows from them: indices, the average pulse, arrival times."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.blocks import Shelf, Shelved
from cardiorec.pulse.smoothed import Smoothed, values_at

# Limits with no source named are this project's own choices, not the paper's.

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


AVERAGE_TIMES_S = np.arange(-0.3, 2, 0.005)  # the average pulse's grid, from the steepest rise
_MOST_BEATS = 500  # averaged from one block; more would not change the picture


ARRIVAL_S = (0.05, 0.8)  # wide enough for the delay in a monitor's own filters
_LEAST_SHARE = 0.5  # of the pulses must follow an R peak
_MOST_STEP_S = 0.03  # greatest median change of a steady delay, from one beat to the next
_FEWEST_BEATS = 3  # that can show a steady delay


@dataclass(frozen=True, eq=False)
class Waves:
    """The marked points of a pulse, from `find_waves`: one value for each beat, NaN where absent.

    Its properties give the times and indices that follow from the points, such as `systole_s`.

    Attributes
    ----------
    onset, steepest_rise, systolic_peak, late_systolic_peak, notch, diastolic_peak, presystolic_peak : ndarray
        Seconds from the first sample. The paper calls the systolic peak S, the dicrotic notch R and the
        diastolic peak F.
    end : ndarray
        The next beat's onset.
    systolic_height, late_systolic_height, notch_height, diastolic_height : ndarray
        Above the onset, in the signal's unit.
    period_s : ndarray
        Since the systolic peak before. NaN across a gap or an unreadable stretch.
    missed_before : ndarray of int
        Beats missing from that period.
    ordinary : ndarray of bool
        Like its neighbours in shape and size, and not clipped.
    clipped : ndarray of bool
        Like its neighbours, but cut off at the sensor's limit: good for its time alone.

    Examples
    --------
    >>> import numpy as np, cardiorec
    >>> phase_s = np.arange(3000) / 100 % 0.8
    >>> pulse = np.exp(-(((phase_s - 0.25) / 0.1) ** 2)) + 0.4 * np.exp(-(((phase_s - 0.55) / 0.1) ** 2))
    >>> round(float(np.nanmedian(cardiorec.pulse.find_waves(pulse, 100).period_s)), 2)
    0.8
    """

    onset: Floats
    steepest_rise: Floats
    systolic_peak: Floats
    late_systolic_peak: Floats
    notch: Floats
    diastolic_peak: Floats
    presystolic_peak: Floats
    end: Floats
    systolic_height: Floats
    late_systolic_height: Floats
    notch_height: Floats
    diastolic_height: Floats
    period_s: Floats
    missed_before: Indexes
    ordinary: Mask
    clipped: Mask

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


class ShelvedWaves(Waves):
    """Waves whose columns are read from a shelf at each use: those of two weeks would take 150 MB."""

    columns: Mapping[str, Shelved]

    def __init__(self, columns: Mapping[str, Shelved]) -> None:
        object.__setattr__(self, "columns", columns)

    def __getattr__(self, name: str) -> Any:
        if name not in Waves.__dataclass_fields__:
            raise AttributeError(name)
        return self.columns[name][:]

    def __len__(self) -> int:
        return len(self.columns["systolic_peak"])


def shelve_waves(waves: Waves, shelf: Shelf) -> ShelvedWaves:
    return ShelvedWaves({field.name: shelf.put(getattr(waves, field.name)) for field in fields(Waves)})


def waves_in(waves: Waves, rows: slice) -> Waves:
    """Return these consecutive beats, without reading or copying them."""
    if isinstance(waves, ShelvedWaves):
        return ShelvedWaves({name: column.part(rows) for name, column in waves.columns.items()})
    return Waves(**{field.name: getattr(waves, field.name)[rows] for field in fields(Waves)})


def no_waves() -> Waves:
    empty = {field.name: np.empty(0) for field in fields(Waves)}
    flags = dict.fromkeys(("ordinary", "clipped"), np.empty(0, bool))
    return Waves(**{**empty, **flags, "missed_before": np.empty(0, np.int64)})


def select_waves(waves: Waves, chosen: Mask, shift_s: float) -> Waves:
    """Return the chosen beats, with `shift_s` added to the time of every point."""
    selected = Waves(**{field.name: getattr(waves, field.name)[chosen] for field in fields(Waves)})
    return replace(selected, **{point: getattr(selected, point) + shift_s for point in POINTS})


def join_waves(parts: Sequence[ShelvedWaves], same_beat_s: float) -> Waves:
    """Join them end to end, less any beat that peaks this soon after the one before."""
    columns = {name: Shelved.joined(part.columns[name] for part in parts) for name in parts[0].columns}
    shelf, kept = Shelf(), np.diff(columns["systolic_peak"][:], prepend=-np.inf) > same_beat_s
    return ShelvedWaves({name: shelf.put(column[:][kept]) for name, column in columns.items()})


def sum_of_beats(wave: Smoothed, waves: Waves) -> Floats:
    """Return two rows over AVERAGE_TIMES_S: the sum of beats scaled from 0 to 1, and how many are in it.

    Each beat counts up to the next onset. Many beats are thinned evenly and weighted to make up for it.
    """
    usable = np.flatnonzero(waves.ordinary & np.isfinite(waves.systolic_height + waves.steepest_rise))
    stride = 1 + len(usable) // _MOST_BEATS
    beats = usable[::stride]
    time_s = waves.steepest_rise[beats, None] + AVERAGE_TIMES_S
    end_s = np.fmax(waves.end, np.fmax(waves.notch, waves.systolic_peak))[beats, None]
    inside = (time_s >= 0) & (time_s <= end_s)
    base = values_at(wave.level, waves.onset[beats, None] * wave.rate_hz)
    shapes = (values_at(wave.level, time_s * wave.rate_hz) - base) / waves.systolic_height[beats, None]
    sums: Floats = stride * np.array([(shapes * inside).sum(axis=0), inside.sum(axis=0)])
    return sums


def average_beat(sums: Floats) -> tuple[Floats, Floats]:
    """Return times from the steepest rise and the mean height, as far as half of the beats reach."""
    total, count = sums
    reached = (count > 0) & (count >= count.max() / 2)
    return AVERAGE_TIMES_S[reached], total[reached] / count[reached]


def arrival_times_s(onset_s: Floats, r_peak_s: Floats, rr_interval_s: Floats) -> Floats:
    """Return one for each onset; all NaN unless the pulses follow the R peaks at a steady delay.

    `rr_interval_s` ends at each R peak, and is NaN where the ECG was unreadable since the one before.
    """
    earlier = np.searchsorted(r_peak_s, onset_s - ARRIVAL_S[0])
    delay_s = onset_s - np.append(np.nan, r_peak_s)[earlier]
    # An R peak lost in a gap would hand its pulse to the one before.
    ecg_whole = np.append(np.isfinite(rr_interval_s), True)[earlier]
    ecg_seen = ecg_whole & (earlier > 0) & ((earlier < len(r_peak_s)) | (delay_s < ARRIVAL_S[1]))
    paired = ecg_seen & (delay_s < ARRIVAL_S[1])
    enough = paired.sum() >= max(_FEWEST_BEATS, _LEAST_SHARE * (ecg_seen & np.isfinite(onset_s)).sum())
    steady = enough and np.median(np.abs(np.diff(delay_s[paired]))) < _MOST_STEP_S
    return np.where(paired & steady, delay_s, np.nan)

"""What was measured, whichever device or file it came from. Times are seconds from the start."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cardiorec.core.arrays import Floats, Mask, as_series, checked_rate
from cardiorec.core.errors import InputError

__all__ = ["Channel", "FrontEnd", "Recording"]

Kind = Literal["ecg", "pulse", "respiration", "other"]
SeriesName = Literal["interval_s", "heart_rate", "pulse_rate", "breathing_rate", "load_w"]


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """The analogue filters before the converter. None is unknown; a high-pass of 0 Hz is DC coupling."""

    name: str = ""
    high_pass_hz: float | None = None
    high_pass_poles: int | None = None
    high_pass_q: float | None = None  # of a two-pole high-pass
    low_pass_hz: float | None = None


@dataclass(frozen=True)
class LazySamples:
    """Samples that stay in their file. `read(start, stop)` gets a range within `count`, from any thread."""

    count: int
    read: Callable[[int, int], Floats]


class Channel:
    """One evenly sampled signal that starts with the recording. NaN marks missing samples.

    `unit` is None when unknown. Readers give an ECG in mV whenever they know its unit.
    """

    def __init__(
        self,
        name: str,
        samples: ArrayLike | LazySamples,
        rate_hz: float,
        *,
        kind: Kind = "other",
        unit: str | None = None,
        front_end: FrontEnd | None = None,
    ) -> None:
        if kind not in get_args(Kind):
            raise InputError(f"a channel's kind is one of {', '.join(get_args(Kind))}, not {kind!r}")
        self.name = str(name)
        self.rate_hz = checked_rate(rate_hz, 0, name)
        self.kind = kind
        self.unit = unit
        self.front_end = front_end
        self._source = samples if isinstance(samples, LazySamples) else as_series(samples, name)

    @property
    def sample_count(self) -> int:
        return self._source.count if isinstance(self._source, LazySamples) else len(self._source)

    @property
    def duration_s(self) -> float:
        return self.sample_count / self.rate_hz

    @property
    def samples(self) -> Floats:
        """The whole signal. For a long recording, `read` takes less memory."""
        return self.read(0, self.sample_count)

    def read(self, start: int, stop: int) -> Floats:
        """Return a new array of the samples from `start` up to `stop`, cut to those that exist."""
        if not (isinstance(start, int | np.integer) and isinstance(stop, int | np.integer)):
            raise InputError(f"start and stop are whole sample indexes, not {start!r} and {stop!r}")
        start, stop = max(start, 0), min(stop, self.sample_count)
        if stop <= start:
            return np.empty(0)
        if isinstance(self._source, LazySamples):
            return self._source.read(start, stop)
        return self._source[start:stop].copy()

    def __repr__(self) -> str:
        return f"<Channel {self.name!r}: {self.kind}, {self.sample_count} samples at {self.rate_hz:g} Hz>"


@dataclass(frozen=True)
class Gap:
    """A stretch without usable samples, on the named channel or (None) on all."""

    start_s: float
    duration_s: float
    cause: str
    channel: str | None = None


@dataclass(frozen=True)
class Marker:
    time_s: float
    text: str


@dataclass(frozen=True, eq=False)
class Series:
    """Values at uneven times, with rates per minute. An interval's time is that of the beat that ends it."""

    time_s: Floats
    values: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class PressureReadings:
    """One person's cuff readings, oldest first. Failed readings stay, with NaN for what is missing."""

    person: str
    systolic_mmhg: Floats
    diastolic_mmhg: Floats
    heart_rate: Floats
    times: NDArray[np.datetime64] | None = None  # NaT where a row has none
    dates_known: bool = True  # false: only the time of day and the order of days are real
    asleep: Mask | None = None
    other_columns: Mapping[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels, and whatever else the source held: series of rates or intervals, or cuff readings."""

    channels: Sequence[Channel] = ()
    _: KW_ONLY
    name: str = ""
    start_time: datetime | None = None  # None: the clock was not set
    device: str = ""
    simulated: bool = False
    gaps: Sequence[Gap] = ()  # the channels hold NaN there
    leads_off: Sequence[Gap] = ()  # the channels hold what was measured there; analyses leave it out
    markers: Sequence[Marker] = ()
    series: Mapping[SeriesName, Series] = field(default_factory=dict)
    pressure: Sequence[PressureReadings] = ()
    patient: Mapping[str, str] = field(default_factory=dict, repr=False)  # in no output unless asked for
    warnings: Sequence[str] = ()
    files: Sequence[Path] = ()  # every file that was read, so that none is written over

    def __post_init__(self) -> None:
        if not isinstance(self.channels, Sequence) or not all(
            isinstance(one, Channel) for one in self.channels
        ):
            raise InputError("a Recording takes a list of Channel objects, as in Recording([Channel(...)])")

    @property
    def duration_s(self) -> float:
        ends_s = [channel.duration_s for channel in self.channels]
        ends_s += [float(series.time_s[-1]) for series in self.series.values() if len(series.time_s)]
        return max(ends_s, default=0.0)

    def channels_of(self, kind: Kind) -> list[Channel]:
        return [channel for channel in self.channels if channel.kind == kind]

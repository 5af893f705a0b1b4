"""What was measured, whichever device or file it came from. Times are seconds from the start."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cardiorec.core.arrays import Floats, Mask, as_seconds, as_series, checked_rate
from cardiorec.core.durations import Duration, checked_seconds, later
from cardiorec.core.errors import InputError
from cardiorec.timed import Beats, Marker, Series

UNKNOWN_DAY = date(1985, 1, 1)  # stands for a date that is not stated, as it does in EDF

__all__ = ["Beats", "Channel", "FrontEnd", "Marker", "Recording", "Series"]

Kind = Literal["ecg", "pulse", "respiration", "other"]
SeriesName = Literal["interval_s", "heart_rate", "pulse_rate", "breathing_rate", "load_w"]
GasName = Literal["vo2_l_per_min", "vo2_ml_per_kg_min", "ve_l_per_min"]


@dataclass(frozen=True, kw_only=True)
class FrontEnd:
    """The analogue filters before the converter, so that the ST level can be corrected for them.

    Parameters
    ----------
    name : str
        Such as "AD8232".
    high_pass_hz, low_pass_hz : float, optional
        The corners. None is unknown; a high-pass of 0 Hz is DC coupling.
    high_pass_poles : int, optional
        1 or 2.
    high_pass_q : float, optional
        The quality factor of a two-pole high-pass.

    Examples
    --------
    >>> import cardiorec
    >>> cardiorec.FrontEnd(high_pass_hz=0.5, high_pass_poles=2).high_pass_hz
    0.5
    """

    name: str = ""
    high_pass_hz: float | None = None
    high_pass_poles: int | None = None
    high_pass_q: float | None = None
    low_pass_hz: float | None = None


@dataclass(frozen=True)
class LazySamples:
    """Samples that stay in their file. `read(start, stop)` gets a range within `count`, from any thread."""

    count: int
    read: Callable[[int, int], Floats]
    unstored: Sequence[
        tuple[int, int]
    ] = ()  # rising (start, stop) runs known to read as NaN; need not be all


class Channel:
    """One evenly sampled signal that starts with the recording.

    Parameters
    ----------
    name : str
        The label, such as "II".
    samples : ArrayLike
        One row of numbers. NaN marks missing samples.
    rate_hz : float
        Samples a second.
    kind : {"ecg", "pulse", "respiration", "other"}
        Decides which analyses run.
    unit : str, optional
        None when unknown. Readers give an ECG in mV whenever they know its unit.
    front_end : FrontEnd, optional
        The analogue filters that the signal has passed.

    Examples
    --------
    >>> import cardiorec
    >>> cardiorec.Channel("II", [0.0] * 500, 250, kind="ecg", unit="mV").duration_s
    2.0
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
    def _unstored(self) -> Sequence[tuple[int, int]]:
        return self._source.unstored if isinstance(self._source, LazySamples) else ()

    @property
    def duration_s(self) -> float:
        return self.sample_count / self.rate_hz

    @property
    def samples(self) -> Floats:
        """The whole signal. For a long recording, `read` takes less memory."""
        return self.read(0, self.sample_count)

    def read(self, start: int, stop: int) -> Floats:
        """Read a part of the signal, without loading the rest.

        Parameters
        ----------
        start, stop : int
            Sample indexes. `stop` is not included, and both are cut to the samples that exist.

        Returns
        -------
        numpy.ndarray
            A new array.

        Examples
        --------
        >>> import cardiorec
        >>> cardiorec.Channel("belt", [1, 2, 3, 4], 25).read(2, 10)
        array([3., 4.])
        """
        if not (hasattr(start, "__index__") and hasattr(stop, "__index__")):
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
class Gas:
    """The oxygen uptake or the ventilation that an exercise cart measured."""

    heading: str  # of its column, with the unit that the file has
    series: Series


@dataclass(frozen=True)
class Provenance:
    """How a recording was taken from its files, so that a rerun can tell a change."""

    read_options: Mapping[str, object] = field(default_factory=dict)  # by the keywords of `read`
    stretches_s: tuple[tuple[float, float], ...] = ()  # each was cut from the one before it

    def between(self, start_s: float, stop_s: float) -> Provenance:
        return replace(self, stretches_s=(*self.stretches_s, (start_s, stop_s)))


@dataclass(frozen=True, eq=False)
class Recording:
    """Channels, and whatever else the source held. `cardiorec.read` makes one from a file.

    Parameters
    ----------
    channels : sequence of Channel
        The waveforms.
    name, device : str
        As shown in the report.
    start_time : datetime, optional
        None where the clock was not set.
    simulated : bool
        The signal was generated or replayed.
    gaps, leads_off : sequence
        Each has `start_s`, `duration_s`, `cause` and `channel`. In a gap the channels hold NaN. Where the
        leads were off they hold what was measured, and the analyses leave it out.
    markers : sequence of Marker
        Texts at moments, or over stretches.
    series : mapping of Series
        Under "interval_s", "heart_rate", "pulse_rate", "breathing_rate" or "load_w".
    beats : Beats, optional
        Their intervals become the series "interval_s", unless that is given too. Where no ECG or pulse
        is analysed, their labels stand above the rules of timing.
    pressure : sequence
        Each person's cuff readings.
    patient : mapping
        Personal details. They reach no output unless asked for.
    warnings : sequence of str
        What the reader assumed or left out.
    files : sequence of Path
        Every file that was read, so that none is written over.

    Examples
    --------
    >>> import cardiorec
    >>> lead = cardiorec.Channel("II", [0.0] * 500, 250, kind="ecg", unit="mV")
    >>> cardiorec.Recording([lead], name="night").duration_s
    2.0
    """

    channels: Sequence[Channel] = ()
    _: KW_ONLY
    name: str = ""
    start_time: datetime | None = None
    device: str = ""
    simulated: bool = False
    gaps: Sequence[Gap] = ()
    leads_off: Sequence[Gap] = ()
    markers: Sequence[Marker] = ()
    series: Mapping[SeriesName, Series] = field(default_factory=dict)
    beats: Beats | None = None
    pressure: Sequence[PressureReadings] = ()
    patient: Mapping[str, str] = field(default_factory=dict, repr=False)
    warnings: Sequence[str] = ()
    files: Sequence[Path] = ()
    _provenance: Provenance = field(default_factory=Provenance, repr=False)
    _stated_rate_per_min: float | None = field(default=None, repr=False)  # the file's own mean heart rate
    _has_pulse_intervals: bool = field(default=False, repr=False)  # they are optical, and not from an ECG
    _gas: Mapping[GasName, Gas] = field(default_factory=dict, repr=False)
    # For a stretch: the whole recording, and where in it the stretch starts.
    _cut_from: tuple[Recording, float] | None = field(default=None, repr=False)
    # The beats and intervals that belong together, by which `replace` of only one of them shows.
    _paired: tuple[Beats, Series] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.channels, Sequence) or not all(
            isinstance(one, Channel) for one in self.channels
        ):
            raise InputError("a Recording takes a list of Channel objects, as in Recording([Channel(...)])")
        if not isinstance(self.beats, Beats | None):
            raise InputError(f"beats takes Beats(time_s, labels), not a {type(self.beats).__name__}")
        series = _checked_series(self.series)
        beats, intervals = _in_step(self.beats, series.get("interval_s"), self._paired)
        if intervals:
            series["interval_s"] = intervals
        object.__setattr__(self, "beats", beats)
        object.__setattr__(self, "_paired", (beats, intervals) if beats and intervals else None)
        object.__setattr__(self, "start_time", _checked_start(self.start_time))
        object.__setattr__(self, "series", series)
        object.__setattr__(self, "markers", _checked_markers(self.markers))

    @property
    def duration_s(self) -> float:
        ends_s = [channel.duration_s for channel in self.channels]
        ends_s += [float(series.time_s[-1]) for series in self.series.values() if len(series.time_s)]
        return max(ends_s, default=0.0)

    def channels_of(self, kind: Kind) -> list[Channel]:
        """Pick the channels of one kind.

        Parameters
        ----------
        kind : {"ecg", "pulse", "respiration", "other"}

        Returns
        -------
        list of Channel
            In the recording's order.

        Examples
        --------
        >>> import cardiorec
        >>> cardiorec.Recording([cardiorec.Channel("II", [0.0], 250, kind="ecg")]).channels_of("pulse")
        []
        """
        return [channel for channel in self.channels if channel.kind == kind]

    def between(self, start_s: Duration, stop_s: Duration) -> Recording:
        """Take a stretch of the recording. Samples that were on disk stay there until they are read.

        Parameters
        ----------
        start_s, stop_s : float or timedelta
            Seconds from the start. A `stop_s` past the end is the end. Cuff readings count from the first.

        Returns
        -------
        Recording
            Its times count from `start_s`, and its `start_time` is later by as much.

        Examples
        --------
        >>> import cardiorec
        >>> recording = cardiorec.Recording([cardiorec.Channel("belt", range(100), 10)])
        >>> part = recording.between(2, 5)
        >>> part.duration_s, part.channels[0].read(0, 2)
        (3.0, array([20., 21.]))
        """
        start_s, stop_s = checked_seconds(start_s, "start_s"), checked_seconds(stop_s, "stop_s")
        if not 0 <= start_s < stop_s:
            raise InputError(f"start_s must be 0 or more, and below stop_s; not {start_s:g} and {stop_s:g}")
        pressure = [_readings_between(person, start_s, stop_s) for person in self.pressure]
        if start_s >= self.duration_s and not any(len(person.systolic_mmhg) for person in pressure):
            raise InputError(f"the recording holds nothing from {start_s:g} s to {stop_s:g} s")
        # The last value of a series lies on the very end.
        reach_s = math.inf if stop_s >= self.duration_s else stop_s
        whole, cut_s = self._cut_from or (self, 0.0)
        return replace(
            self,
            channels=[_channel_between(channel, start_s, stop_s) for channel in self.channels],
            start_time=self.start_time and later(self.start_time, start_s),
            gaps=_gaps_between(self.gaps, start_s, stop_s),
            leads_off=_gaps_between(self.leads_off, start_s, stop_s),
            markers=_markers_between(self.markers, start_s, reach_s),
            series={name: _series_between(one, start_s, reach_s) for name, one in self.series.items()},
            beats=self.beats and _beats_between(self.beats, start_s, reach_s),
            pressure=pressure,
            _provenance=self._provenance.between(start_s, stop_s),
            _stated_rate_per_min=None,
            _gas={
                name: Gas(one.heading, part)
                for name, one in self._gas.items()
                if len((part := _series_between(one.series, start_s, reach_s)).values)
            },
            _cut_from=(whole, cut_s + start_s),
        )


def _in_step(
    beats: Beats | None, intervals: Series | None, before: tuple[Beats, Series] | None
) -> tuple[Beats | None, Series | None]:
    """Beats go when their intervals are taken away, and beats at new times bring new intervals."""
    if beats is None:
        return None, intervals
    if before and beats is before[0] and intervals is None:
        return None, None
    is_stale = before and intervals is before[1] and not np.array_equal(beats.time_s, before[0].time_s)
    if is_stale or (intervals is None and len(beats.time_s) > 1):
        return beats, Series(beats.time_s[1:], np.diff(beats.time_s))
    return beats, intervals


def _checked_series(given: Any) -> dict[SeriesName, Series]:
    """Any object with `time_s` and `values` serves, as it did before Series was public."""
    if not isinstance(given, Mapping):
        raise InputError('series takes a mapping, as in {"interval_s": Series(time_s, values)}')
    series = {}
    for name, one in given.items():
        if not (hasattr(one, "time_s") and hasattr(one, "values")):
            raise InputError(
                f"the series {name!r} must be Series(time_s, values), not a {type(one).__name__}"
            )
        series[name] = one if isinstance(one, Series) else _as_ordered_series(one.time_s, one.values)
    return series


def _as_ordered_series(time_s: ArrayLike, values: ArrayLike) -> Series:
    time_s = as_seconds(time_s, "a series' time_s")
    values = Series(np.zeros_like(time_s), values).values
    rows = np.argsort(time_s, kind="stable")[: np.count_nonzero(~np.isnan(time_s))]
    return Series(time_s[rows], values[rows])


def _checked_start(given: Any) -> datetime | None:
    """NumPy's and pandas' times serve too, and their NaT is a clock that was not set."""
    if isinstance(given, np.datetime64):
        given = given.astype("datetime64[us]").item()
    if given is None or given != given:
        return None
    if not isinstance(given, datetime):
        raise InputError(f"start_time is a datetime, not {given!r}")
    return datetime.combine(given.date(), given.timetz())


def _checked_markers(given: Any) -> Sequence[Marker]:
    """Any object with `time_s` and `text` serves, as it did before Marker was public."""
    try:
        markers = [
            one
            if isinstance(one, Marker)
            else Marker(one.time_s, str(one.text), getattr(one, "duration_s", None))
            for one in given
        ]
    except (TypeError, AttributeError):
        raise InputError("markers takes a list of Marker objects, as in [Marker(60, 'standing')]") from None
    return tuple(markers) if isinstance(given, tuple) else markers


def with_leads_off(recording: Recording, channel: Channel) -> Channel:
    """Return the channel with NaN wherever its leads were off."""
    spans = [
        (round(span.start_s * channel.rate_hz), round((span.start_s + span.duration_s) * channel.rate_hz))
        for span in recording.leads_off
        if span.channel == channel.name or (span.channel is None and channel.kind == "ecg")
    ]

    def read(start: int, stop: int) -> Floats:
        samples = channel.read(start, stop)
        for first, last in spans:
            samples[max(first - start, 0) : max(last - start, 0)] = np.nan
        return samples

    masked = LazySamples(channel.sample_count, read, channel._unstored)
    return _with_samples(channel, masked) if spans else channel


def _with_samples(channel: Channel, samples: LazySamples) -> Channel:
    return Channel(
        channel.name,
        samples,
        channel.rate_hz,
        kind=channel.kind,
        unit=channel.unit,
        front_end=channel.front_end,
    )


def _channel_between(channel: Channel, start_s: float, stop_s: float) -> Channel:
    first, last = (round(min(time_s * channel.rate_hz, channel.sample_count)) for time_s in (start_s, stop_s))
    unstored = [(start - first, stop - first) for start, stop in channel._unstored]
    samples = LazySamples(
        last - first, lambda start, stop: channel.read(first + start, first + stop), unstored
    )
    return _with_samples(channel, samples)


def _gaps_between(gaps: Sequence[Gap], start_s: float, stop_s: float) -> list[Gap]:
    cut = ((gap, max(gap.start_s, start_s), min(gap.start_s + gap.duration_s, stop_s)) for gap in gaps)
    return [
        replace(gap, start_s=from_s - start_s, duration_s=to_s - from_s)
        for gap, from_s, to_s in cut
        if to_s > from_s
    ]


def _markers_between(markers: Sequence[Marker], start_s: float, stop_s: float) -> list[Marker]:
    """A marker with a length keeps the part of it that lies inside."""
    kept = []
    for marker in markers:
        from_s = max(marker.time_s, start_s)
        if marker.duration_s is None:
            if start_s <= marker.time_s < stop_s:
                kept.append(Marker(from_s - start_s, marker.text))
        elif (to_s := min(marker.time_s + marker.duration_s, stop_s)) > from_s:
            kept.append(Marker(from_s - start_s, marker.text, to_s - from_s))
    return kept


def _series_between(series: Series, start_s: float, stop_s: float) -> Series:
    inside = (series.time_s >= start_s) & (series.time_s < stop_s)
    return Series(series.time_s[inside] - start_s, series.values[inside])


def _beats_between(beats: Beats, start_s: float, stop_s: float) -> Beats:
    inside = (beats.time_s >= start_s) & (beats.time_s < stop_s)
    return Beats(beats.time_s[inside] - start_s, None if beats.labels is None else beats.labels[inside])


def _readings_between(readings: PressureReadings, start_s: float, stop_s: float) -> PressureReadings:
    if readings.times is None or np.isnat(readings.times).all():
        raise InputError("the cuff readings have no times, so no stretch of them can be taken")
    time_s = (readings.times - readings.times[~np.isnat(readings.times)].min()) / np.timedelta64(1, "s")
    inside = (time_s >= start_s) & (time_s < stop_s)
    return replace(
        readings,
        systolic_mmhg=readings.systolic_mmhg[inside],
        diastolic_mmhg=readings.diastolic_mmhg[inside],
        heart_rate=readings.heart_rate[inside],
        times=readings.times[inside],
        asleep=None if readings.asleep is None else readings.asleep[inside],
        other_columns={name: values[inside] for name, values in readings.other_columns.items()},
    )

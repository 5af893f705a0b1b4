"""The pulse of a recording, read block by block, with its summary, tables and features."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, checked_rate
from cardiorec.core.blocks import Block, Shelf, map_blocks, merge_spans
from cardiorec.core.errors import NotMeasurableError, spell_setting
from cardiorec.core.findings import Columns, Cycles, Earlier
from cardiorec.core.mains import find_mains
from cardiorec.core.window import LazyColumn, Window, moments
from cardiorec.ecg.findings import EcgFindings
from cardiorec.pulse.beats import LOWEST_RATE_HZ, SHORTEST_S, read_pulse
from cardiorec.pulse.options import PulseOptions
from cardiorec.pulse.series import SERIES_UNITS, BeatSeries, six_series
from cardiorec.pulse.smoothed import is_inverted, slope_skews, smooth
from cardiorec.pulse.waves import (
    ARRIVAL_S,
    AVERAGE_TIMES_S,
    POINTS,
    ShelvedWaves,
    Waves,
    arrival_times_s,
    average_beat,
    join_waves,
    select_waves,
    shelve_waves,
    sum_of_beats,
    waves_in,
)
from cardiorec.recording import Channel, Recording, with_leads_off

_LEAST_SHARE_OF_BEATS = 0.25  # that must have a measure, for its median to be given
_SMOOTHING_MARGIN_S = 1.0  # longer than the low-pass filter's reach
_OPTIONAL_WAVES = ("late_systolic_peak", "notch", "diastolic_peak", "presystolic_peak")
_POOR_USABLE_SHARE = 0.8  # less gives a warning
_NOTABLE_CLIPPED_SHARE = 0.05  # more gives a warning
_COMPARED_STEP_S = 20.0
_LEAST_COMPARED_BEATS = 8
_RATE_TOLERANCE = 0.1  # the share that IEC 60601-2-27 allows a monitor's heart rate
_NOTABLE_DISAGREEMENT = 0.1  # of the compared steps


_MARGIN_S = 60.0  # read on each side of a block, so that its first and last beats have neighbours
# Two blocks may place one beat a little apart, so both keep those at the seam and one is dropped.
_SEAM_S = 0.05
_EXCERPTS = 60  # from all over the channel, to judge polarity and mains
_EXCERPT_S = 20.0  # the length of each
_NO_BEAT_REASONS = {
    "missing": "the pulse's samples are missing",
    "flat": "the pulse is a flat line",
    "noise": "the pulse channel holds only noise: no beat repeats in it at 30 to 220 bpm",
}


@dataclass(frozen=True, eq=False)
class SignalQuality:
    polarity: str
    mains: tuple[int, float] | None  # frequency, and amplitude in the channel's unit
    spans_s: dict[str, Floats]  # rows of (start, end) by cause; they may overlap

    @cached_property
    def unreadable_s(self) -> Floats:
        spans_s: Floats = np.concatenate(list(self.spans_s.values()))
        return merge_spans(spans_s)

    @cached_property
    def lost_s(self) -> dict[str, float]:
        """The time lost to each cause that an earlier one does not cover."""
        covered_s, lost_s = np.empty((0, 2)), {}
        for cause, spans_s in self.spans_s.items():
            wider_s = merge_spans(np.concatenate([covered_s, spans_s]))
            lost_s[cause] = round(float(np.diff(wider_s).sum() - np.diff(covered_s).sum()), 6)
            covered_s = wider_s
        return lost_s


@dataclass(frozen=True, eq=False, kw_only=True)
class PulseFindings:
    channel: Channel
    waves: Waves
    quality: SignalQuality
    series: dict[str, BeatSeries]
    average: tuple[Floats, Floats]  # time from the steepest rise, and height from 0 to 1
    heartbeats: Cycles | None  # the ECG's
    arrival_s: Floats | None  # None without an ECG
    low_pass_hz: float
    height_m: float | None

    @cached_property
    def cycles(self) -> Cycles:
        """Timed at the steepest rise, which follows the heartbeat more closely than the rounded peak."""
        waves = self.waves
        interval_s = np.diff(waves.steepest_rise, prepend=np.nan)
        time_s = np.fmin(waves.steepest_rise, waves.systolic_peak)
        return Cycles(
            time_s, np.where(np.isnan(waves.period_s), np.nan, interval_s), waves.ordinary | waves.clipped
        )

    @property
    def usable_share(self) -> float:
        return max(0.0, 1 - sum(self.quality.lost_s.values()) / self.channel.duration_s)

    def measures(self, rows: slice = slice(None)) -> dict[str, Callable[[], Floats]]:
        """What gives these beats' times and indices. They follow quickly from the waves, and are not kept."""
        waves, arrival_s = waves_in(self.waves, rows), self.arrival_s
        return {
            "fast_filling_ms": lambda: 1000 * waves.fast_filling_s,
            "slow_filling_ms": lambda: 1000 * waves.slow_filling_s,
            "systole_ms": lambda: 1000 * waves.systole_s,
            "diastole_ms": lambda: 1000 * waves.diastole_s,
            "dicrotic_rise_ms": lambda: 1000 * waves.dicrotic_rise_s,
            "dicrotic_index_pct": lambda: waves.dicrotic_index_pct,
            "reflection_index_pct": lambda: waves.reflection_index_pct,
            "late_systolic_index_pct": lambda: waves.late_systolic_index_pct,
            "stiffness_per_s": lambda: waves.stiffness_per_s,
            "stiffness_index_m_per_s": lambda: waves.stiffness_per_s * (self.height_m or np.nan),
            "arrival_time_ms": lambda: (
                np.full(len(waves), np.nan) if arrival_s is None else 1000 * arrival_s[rows]
            ),
        }

    @cached_property
    def medians(self) -> dict[str, float | None]:
        return {name: self.typical(measure()) for name, measure in self.measures().items()}

    def typical(self, values: Floats) -> float | None:
        """Return the median over ordinary beats, unless few of them have a value."""
        known = values[self.waves.ordinary & np.isfinite(values)]
        enough = len(known) > _LEAST_SHARE_OF_BEATS * self.cycles.ordinary.sum()
        return float(np.median(known)) if enough else None

    @cached_property
    def missed_beats(self) -> dict[str, float]:
        """A short miss lacks one beat and a long one more. Their length is the time beyond one period."""
        missed = self.waves.missed_before[self.waves.missed_before > 0]
        period_s = self.waves.period_s[self.waves.missed_before > 0]
        return {
            "short_count": int((missed == 1).sum()),
            "long_count": int((missed > 1).sum()),
            "total_s": float((period_s * missed / (missed + 1)).sum()),
            "longest_interval_s": float(period_s.max(initial=0)),
        }

    def read_smoothed(self, start: int, stop: int) -> Floats:
        """Return the signal that the waves were marked on, the same way up as the channel."""
        rate_hz = self.channel.rate_hz
        margin = round(_SMOOTHING_MARGIN_S * rate_hz)
        first = max(0, start - margin)
        samples = self.channel.read(first, stop + margin)
        wave = smooth(samples, rate_hz, self.low_pass_hz)
        level = np.interp(
            np.arange(len(samples)) * wave.rate_hz / rate_hz, np.arange(len(wave.level)), wave.level
        )
        return np.where(np.isnan(samples), np.nan, level)[start - first : stop - first]

    def between(self, window: Window, part: Recording, earlier: Earlier) -> "PulseFindings":
        """Return the findings for the beats that peak in the window, timed from its start."""
        peak_s = self.waves.systolic_peak
        inside = (peak_s >= window.start_s) & (peak_s < window.stop_s)
        if not inside.any():
            raise NotMeasurableError("no pulse was found in this segment")
        waves = select_waves(self.waves, inside, -window.start_s)
        waves.period_s[0], waves.missed_before[0] = np.nan, 0
        spans_s = {cause: window.spans(one) for cause, one in self.quality.spans_s.items()}
        return replace(
            self,
            channel=part.channels_of("pulse")[0],
            waves=waves,
            quality=replace(self.quality, spans_s=spans_s),
            series=six_series(waves),
            heartbeats=self.heartbeats and self.heartbeats.between(window),
            arrival_s=None if self.arrival_s is None else self.arrival_s[inside],
        )

    def summary(self) -> dict[str, Any]:
        mains_hz, mains_amplitude = self.quality.mains or (None, None)
        return {
            "channel": self.channel.name,
            "pulse_rate_per_min": self.cycles.rate_per_min,
            "beat_count": len(self.waves),
            "usable_pct": 100 * self.usable_share,
            "ordinary_beats_pct": 100 * self.waves.ordinary.mean(),
            "clipped_beats_pct": 100 * self.waves.clipped.mean(),
            "unreadable_s": self.quality.lost_s,
            "polarity": self.quality.polarity,
            "mains_hz": mains_hz,
            "mains_amplitude": mains_amplitude,
            "missed_beats": self.missed_beats,
            **self.medians,
            **self._wave_shares(),
            "series": {name: {**one.features, "absent": one.absent} for name, one in self.series.items()},
            "absent": self.absent(),
        }

    def absent(self) -> dict[str, str]:
        """Return the reason for each figure that could not be measured, by its key."""
        reasons = {
            name: "too few ordinary beats have the waves that it needs"
            for name, median in self.medians.items()
            if median is None
        }
        if self.height_m is None:
            reasons["stiffness_index_m_per_s"] = (
                f"it needs the person's height: {spell_setting('pulse.height_m', 1.75)}"
            )
        if self.arrival_s is None:
            reasons["arrival_time_ms"] = "it needs an ECG"
        elif "arrival_time_ms" in reasons:
            delays = f"{ARRIVAL_S[0]:g} to {ARRIVAL_S[1]:g} s"
            reasons["arrival_time_ms"] = f"too few pulses follow an R peak at a steady delay of {delays}"
        if self.cycles.rate_per_min is None:
            reasons["pulse_rate_per_min"] = "it needs two beats in a row"
        return reasons

    def warnings(self) -> list[str]:
        warnings = []
        if self.usable_share < _POOR_USABLE_SHARE:
            warnings.append(f"The pulse could be read in {self.usable_share:.0%} of the time.")
        if (clipped := self.waves.clipped.mean()) > _NOTABLE_CLIPPED_SHARE:
            text = (
                "of the pulses are cut off at the sensor's limit. They count for the rate and rhythm alone."
            )
            warnings.append(f"{clipped:.0%} {text}")
        return [*warnings, *self._disagreement()]

    def _disagreement(self) -> list[str]:
        if self.heartbeats is None:
            return []
        heart, pulse = (
            cycles.trend(self.channel.duration_s, _COMPARED_STEP_S, _LEAST_COMPARED_BEATS)[1]
            for cycles in (self.heartbeats, self.cycles)
        )
        apart = np.abs(pulse / heart - 1) > _RATE_TOLERANCE
        share = apart.sum() / max(np.isfinite(heart + pulse).sum(), 1)
        if share > _NOTABLE_DISAGREEMENT:
            return [
                f"The ECG and the pulse disagree in {share:.0%} of the time that both could be read: "
                f"{heart[apart].mean():.0f} against {pulse[apart].mean():.0f} bpm. The pulse may follow "
                "motion, or some beats may be too weak to arrive."
            ]
        heart_rate, pulse_rate = self.heartbeats.rate_per_min, self.cycles.rate_per_min
        if heart_rate and pulse_rate and abs(pulse_rate / heart_rate - 1) > _RATE_TOLERANCE:
            return [
                f"The ECG and the pulse disagree on the mean rate, {heart_rate:.0f} against {pulse_rate:.0f} "
                "bpm. They could not be read over the same times."
            ]
        return []

    def tables(self) -> dict[str, Columns]:
        count = len(self.waves)

        def marked(name: str) -> LazyColumn:
            return LazyColumn(count, lambda rows: getattr(waves_in(self.waves, rows), name))

        def timed(point: str) -> LazyColumn:
            return LazyColumn(count, lambda rows: moments(marked(point)[rows]))

        def measured(name: str) -> LazyColumn:
            return LazyColumn(count, lambda rows: self.measures(rows)[name]())

        beats: Columns = {
            **{f"{point}_s": timed(point) for point in POINTS},
            "period_s": self.cycles.interval_s,
            **{name: marked(name) for name in ("ordinary", "clipped", "missed_before", "systolic_height")},
            **{
                name: measured(name)
                for name, measure in self.measures().items()
                if np.isfinite(measure()).any()
            },
        }
        series = {
            f"{name}_{SERIES_UNITS[name]}": LazyColumn(len(one.values), one.values.__getitem__)
            for name, one in self.series.items()
        }
        start_s, end_s = self.quality.unreadable_s.T
        return {
            "pulse_beats": beats,
            "pulse_series": {"time_s": timed("systolic_peak"), **series},
            "pulse_unreadable": {"start_s": moments(start_s), "end_s": moments(end_s)},
        }

    def features(self) -> dict[str, float | str | None]:
        missed, hours = self.missed_beats, self.usable_share * self.channel.duration_s / 3600 or np.nan
        return {
            "pulse_rate_per_min": self.cycles.rate_per_min,
            "usable_pct": 100 * self.usable_share,
            "short_misses_per_hour": missed["short_count"] / hours,
            "long_misses_per_hour": missed["long_count"] / hours,
            "missed_s_per_hour": missed["total_s"] / hours,
            **self.medians,
            **self._wave_shares(),
            **{
                f"{name}_{key}": value
                for name, one in self.series.items()
                for key, value in one.features.items()
            },
        }

    def _wave_shares(self) -> dict[str, float | None]:
        ordinary = self.waves.ordinary
        return {
            f"beats_with_{point}_pct": (
                100 * float(np.isfinite(getattr(self.waves, point)[ordinary]).mean())
                if ordinary.any()
                else None
            )
            for point in _OPTIONAL_WAVES
        }


@dataclass(frozen=True, eq=False)
class _BlockFindings:
    waves: ShelvedWaves
    unreadable: dict[str, Indexes]
    beat_sums: Floats


def run(recording: Recording, options: PulseOptions, earlier: Earlier) -> PulseFindings | None:
    """Return the findings for the first pulse channel, or None if the recording has none."""
    if not (channels := recording.channels_of("pulse")):
        return None
    channel, ecg = channels[0], earlier.get(EcgFindings)
    rate_hz = checked_rate(channel.rate_hz, LOWEST_RATE_HZ, "a pulse")
    if channel.duration_s < SHORTEST_S:
        raise NotMeasurableError(f"{channel.duration_s:.2g} s of pulse is too short to hold a beat")
    excerpts = _excerpts(recording, channel)
    options = _with_polarity(options, excerpts, rate_hz)
    waves, spans_s, beat_sums = _read_blocks(with_leads_off(recording, channel), options)
    quality = SignalQuality(options.polarity, find_mains(excerpts, rate_hz), spans_s)
    if not len(waves):
        raise NotMeasurableError(_NO_BEAT_REASONS[max(spans_s, key=lambda cause: quality.lost_s[cause])])
    series, onset_s = six_series(waves), np.where(waves.ordinary, waves.onset, np.nan)
    return PulseFindings(
        channel=channel,
        waves=waves,
        quality=quality,
        series=series,
        average=average_beat(beat_sums),
        heartbeats=ecg.cycles if ecg else None,
        arrival_s=arrival_times_s(onset_s, ecg.cycles.time_s, ecg.cycles.interval_s) if ecg else None,
        low_pass_hz=options.low_pass_hz,
        height_m=options.height_m,
    )


def _excerpts(recording: Recording, channel: Channel) -> list[Floats]:
    """Read stretches of equal length from all over the channel."""
    length = min(round(_EXCERPT_S * channel.rate_hz), channel.sample_count)
    count = min(_EXCERPTS, -(-channel.sample_count // length))
    starts = np.linspace(0, channel.sample_count - length, count).astype(int).tolist()
    return [with_leads_off(recording, channel).read(start, start + length) for start in starts]


def _with_polarity(options: PulseOptions, excerpts: list[Floats], rate_hz: float) -> PulseOptions:
    """Settle it once, so that all blocks agree."""
    if options.polarity != "auto":
        return options
    skews = [slope_skews(smooth(excerpt, rate_hz, options.low_pass_hz)) for excerpt in excerpts]
    return replace(options, polarity="inverted" if is_inverted(np.concatenate(skews)) else "upright")


def _read_blocks(channel: Channel, options: PulseOptions) -> tuple[Waves, dict[str, Floats], Floats]:
    """Return the waves, the unreadable spans of each cause, and the sums for the average beat."""
    shelf, rate_hz = Shelf(), float(channel.rate_hz)
    parts = map_blocks(lambda block: _read_block(block, rate_hz, options, shelf), channel, margin_s=_MARGIN_S)
    spans_s = {
        cause: np.concatenate([part.unreadable[cause] for part in parts]) / rate_hz
        for cause in _NO_BEAT_REASONS
    }
    beat_sums = np.sum([part.beat_sums for part in parts], axis=0)
    return join_waves([part.waves for part in parts], _SEAM_S), spans_s, beat_sums


def _read_block(block: Block, rate_hz: float, options: PulseOptions, shelf: Shelf) -> _BlockFindings:
    reading = read_pulse(block.samples, rate_hz, options)
    offset_s = block.offset / rate_hz
    peak_s = reading.waves.systolic_peak + offset_s
    owned = (peak_s > block.start / rate_hz - _SEAM_S) & (peak_s < block.stop / rate_hz + _SEAM_S)
    unreadable = {
        cause: block.owned_spans(np.rint(spans_s * rate_hz).astype(np.int64))
        for cause, spans_s in reading.unreadable_s.items()
    }
    sums = np.zeros((2, len(AVERAGE_TIMES_S)))
    if reading.wave is not None:
        sums = sum_of_beats(reading.wave, select_waves(reading.waves, owned, 0))
    return _BlockFindings(shelve_waves(select_waves(reading.waves, owned, offset_s), shelf), unreadable, sums)

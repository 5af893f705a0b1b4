"""The pulse of a recording, read block by block."""

from dataclasses import dataclass, replace

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, checked_rate
from cardiorec.core.blocks import Block, map_blocks, merge_spans
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.findings import Cycles, Earlier
from cardiorec.core.mains import find_mains
from cardiorec.core.options import Options as AreaOptions
from cardiorec.core.options import option
from cardiorec.ecg.findings import EcgFindings
from cardiorec.pulse.arrival import arrival_times_s
from cardiorec.pulse.average import AVERAGE_TIMES_S, average_beat, sum_of_beats
from cardiorec.pulse.options import (
    ARRHYTHMIA_FACTOR,
    LOW_PASS_HZ,
    LOWEST_RATE_HZ,
    Method,
    Options,
    Polarity,
    check_range,
)
from cardiorec.pulse.quality import is_inverted, slope_skews
from cardiorec.pulse.reading import SHORTEST_S, read_pulse
from cardiorec.pulse.series import six_series
from cardiorec.pulse.smoothing import smooth
from cardiorec.pulse.summary import PulseFindings, SignalQuality
from cardiorec.pulse.waves import Waves, join_waves, select_waves
from cardiorec.recording import Channel, Recording, with_leads_off

__all__ = ["PulseFindings", "PulseSettings", "analyze_pulse"]

_MARGIN_S = 60.0
# Two blocks may place one beat a little apart, so both keep those at the seam and one is dropped.
_SEAM_S = 0.05
_EXCERPTS, _EXCERPT_S = 60, 20.0
_NO_BEAT_REASONS = {
    "missing": "the pulse's samples are missing",
    "flat": "the pulse is a flat line",
    "noise": "the pulse channel holds only noise: no beat repeats in it at 30 to 220 a minute",
}


@dataclass(frozen=True, kw_only=True)
class PulseSettings(AreaOptions):
    method: Method = option("shapes", "How beats are chosen: by shape, timing and height, or by height alone")
    polarity: Polarity = option("auto", "Whether the signal rises or falls with each beat")
    arrhythmia_factor: float = option(
        ARRHYTHMIA_FACTOR, "An interval of more periods than this is searched again: 1.5 to 2.5"
    )
    low_pass_hz: float = option(LOW_PASS_HZ, "Smoothing before the waves are marked: 5 to 20")
    height_m: float | None = option(None, "The person's height, for the stiffness index in m/s")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.options()
        if self.height_m is not None:
            check_range("height_m", self.height_m, 0.3, 2.6)

    def options(self) -> Options:
        return Options(self.method, self.polarity, self.arrhythmia_factor, self.low_pass_hz)


@dataclass(frozen=True, eq=False)
class _Part:
    waves: Waves
    unreadable: dict[str, Indexes]
    beat_sums: Floats


def analyze_pulse(
    recording: Recording, channel: Channel, settings: PulseSettings, heartbeats: Cycles | None
) -> PulseFindings:
    rate_hz = checked_rate(channel.rate_hz, LOWEST_RATE_HZ, "a pulse")
    if channel.duration_s < SHORTEST_S:
        raise NotMeasurableError(f"{channel.duration_s:.2g} s of pulse is too short to hold a beat")
    excerpts = _excerpts(recording, channel)
    options = _with_polarity(settings.options(), excerpts, rate_hz)
    parts = map_blocks(
        lambda block: _read_block(block, rate_hz, options),
        with_leads_off(recording, channel),
        margin_s=_MARGIN_S,
    )
    waves = join_waves([part.waves for part in parts])
    waves = select_waves(waves, np.diff(waves.systolic_peak, prepend=-np.inf) > _SEAM_S, 0)
    unreadable, lost_s = _unreadable(parts, rate_hz)
    if not len(waves):
        raise NotMeasurableError(_NO_BEAT_REASONS[max(lost_s, key=lambda cause: lost_s[cause])])
    quality = SignalQuality(options.polarity, find_mains(excerpts, rate_hz), unreadable / rate_hz, lost_s)
    onset_s = np.where(waves.ordinary, waves.onset, np.nan)
    return PulseFindings(
        channel=channel,
        waves=waves,
        quality=quality,
        series=six_series(waves),
        average=average_beat(np.sum([part.beat_sums for part in parts], axis=0)),
        arrival_s=arrival_times_s(onset_s, heartbeats.time_s, heartbeats.interval_s) if heartbeats else None,
        low_pass_hz=settings.low_pass_hz,
        height_m=settings.height_m,
    )


def _excerpts(recording: Recording, channel: Channel) -> list[Floats]:
    """Read stretches of equal length from all over the channel."""
    length = min(round(_EXCERPT_S * channel.rate_hz), channel.sample_count)
    count = min(_EXCERPTS, -(-channel.sample_count // length))
    starts = np.linspace(0, channel.sample_count - length, count).astype(int).tolist()
    return [with_leads_off(recording, channel).read(start, start + length) for start in starts]


def _with_polarity(options: Options, excerpts: list[Floats], rate_hz: float) -> Options:
    """Settle it once, so that all blocks agree."""
    if options.polarity != "auto":
        return options
    skews = [slope_skews(smooth(excerpt, rate_hz, options.low_pass_hz)) for excerpt in excerpts]
    return replace(options, polarity="inverted" if is_inverted(np.concatenate(skews)) else "upright")


def _read_block(block: Block, rate_hz: float, options: Options) -> _Part:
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
    return _Part(select_waves(reading.waves, owned, offset_s), unreadable, sums)


def _unreadable(parts: list[_Part], rate_hz: float) -> tuple[Indexes, dict[str, float]]:
    """Return all unreadable spans, and the time lost to each cause that an earlier one does not cover."""
    spans, lost_s = np.empty((0, 2), np.int64), {}
    for cause in _NO_BEAT_REASONS:
        wider = merge_spans(np.concatenate([spans, *(part.unreadable[cause] for part in parts)]))
        lost_s[cause] = float(np.diff(wider).sum() - np.diff(spans).sum()) / rate_hz
        spans = wider
    return spans, lost_s


def run(recording: Recording, options: PulseSettings, earlier: Earlier) -> PulseFindings | None:
    channels, ecg = recording.channels_of("pulse"), earlier.get(EcgFindings)
    return analyze_pulse(recording, channels[0], options, ecg.cycles if ecg else None) if channels else None

"""Breathing derived from the beats, for a recording that has no breathing sensor."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.core.blocks import Block, map_blocks
from cardiorec.core.findings import Columns, Earlier
from cardiorec.core.options import Options
from cardiorec.core.window import Window, moments
from cardiorec.recording import Recording, Series
from cardiorec.report.parts import GREEN, Headline, Section
from cardiorec.report.plots import trend_figure
from cardiorec.respiration.beat_spectra import WINDOW_S
from cardiorec.respiration.derived import DerivedRate, derive_breathing
from cardiorec.respiration.findings import RespirationFindings
from cardiorec.rhythm.findings import RhythmFindings
from cardiorec.rhythm.source_findings import from_waveforms

if TYPE_CHECKING:
    from cardiorec.pulse.findings import PulseFindings

_LEAST_SURE_SHARE = 0.2  # of the time, for one figure to stand for the recording
_LEVEL_OFFSETS_S = np.linspace(-0.045, 0.045, 19)  # a mean over a tenth of a second takes out the mains
_SOURCES = {"ecg": "the ECG", "pulse": "the pulse", "intervals": "the intervals between beats"}
_UNSURE = "breathing shows too seldom in the beats"


@dataclass(frozen=True, eq=False)
class DerivedBreathingFindings:
    source: str  # "ecg", "pulse" or "intervals"
    rate: DerivedRate

    @property
    def sure_share(self) -> float:
        return float(np.isfinite(self.rate.rate_per_min).mean())

    @property
    def rate_per_min(self) -> float | None:
        return float(np.nanmean(self.rate.rate_per_min)) if self.sure_share >= _LEAST_SURE_SHARE else None

    def between(self, window: Window, part: Recording, earlier: Earlier) -> DerivedBreathingFindings | None:
        """Return the derived rates in the window, or None if it holds none."""
        rate = window.columns(self.rate, window.rows(self.rate.time_s))
        return replace(self, rate=rate) if len(rate.time_s) else None

    def summary(self) -> dict[str, Any]:
        absent = {} if self.rate_per_min else {"rate_per_min": _UNSURE}
        return {"source": self.source, **self.features(), "absent": absent}

    def warnings(self) -> list[str]:
        return []

    def tables(self) -> dict[str, Columns]:
        columns = {name: getattr(self.rate, name) for name in ("rate_per_min", "confidence")}
        return {"derived_breathing": {"time_s": moments(self.rate.time_s), **columns}}

    def features(self) -> dict[str, float | str | None]:
        return {"rate_per_min": self.rate_per_min, "given_pct": 100 * self.sure_share}


def run(recording: Recording, options: Options, earlier: Earlier) -> DerivedBreathingFindings | None:
    """A sensor that gave breaths, or a device's own breathing rate, comes first: nothing is derived then."""
    logged = recording.series.get("breathing_rate")
    if earlier.get(RespirationFindings) or (logged is not None and (logged.values > 0).any()):
        return None
    rhythm = earlier.get(RhythmFindings)
    if rhythm is None or rhythm.source not in _SOURCES:
        return None
    intervals = rhythm.intervals
    if intervals.covered_s.sum() < WINDOW_S:
        return None
    shapes: list[Floats] = []
    levels: list[Floats] = []
    ecg, _, pulse = from_waveforms(recording, earlier)
    # The first beat ends no interval.
    if rhythm.source == "ecg" and ecg:
        height, slope, area, baseline = ecg.beats.qrs_sizes[1:].T
        shapes, levels = [height, slope, area], [baseline]
    elif rhythm.source == "pulse" and pulse:
        levels = [one[1:] for one in _pulse_levels(pulse)]
    normal = intervals.normal & ~intervals.in_episode  # even where a setting counts episodes in
    rate = derive_breathing(intervals.time_s, np.where(normal, intervals.interval_s, np.nan), shapes, levels)
    return DerivedBreathingFindings(rhythm.source, rate)


def _pulse_levels(pulse: PulseFindings) -> list[Floats]:
    """Return each pulse's height, and the unfiltered level at its foot and its top."""
    waves, rate_hz = pulse.waves, pulse.channel.rate_hz
    places = np.rint(np.nan_to_num([waves.onset, waves.systolic_peak], nan=-1) * rate_hz).astype(np.int64)
    offsets = np.unique(np.rint(_LEVEL_OFFSETS_S * rate_hz).astype(np.int64))
    levels = np.full(places.shape, np.nan)

    def work(block: Block) -> None:
        owned = block.owns(places - block.offset)
        levels[owned] = block.samples.take(places[owned, None] - block.offset + offsets, mode="clip").mean(
            axis=1
        )

    map_blocks(work, pulse.channel, margin_s=1)
    return [np.where(waves.ordinary, one, np.nan) for one in (waves.systolic_height, *levels)]


def section(findings: DerivedBreathingFindings) -> Section:
    title, rate, source = "Derived breathing rate", findings.rate_per_min, _SOURCES[findings.source]
    detail = f"from {source}, in {findings.sure_share:.0%} of the time" if rate else _UNSURE
    headline = Headline(title, f"{rate:.0f}" if rate else None, "breaths/min", detail)
    caption = f"Derived from {source}, not measured by a breathing sensor. Blank where it is unsure."
    series = Series(findings.rate.time_s, findings.rate.rate_per_min)
    figures = [trend_figure(title, "Breaths/min", series, GREEN, caption)] if findings.sure_share else []
    # The exercise test's own section draws this rate.
    return Section("Derived breathing", [headline], figures, in_a_ramp=Section("Derived breathing", [], []))

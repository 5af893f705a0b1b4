"""The respiratory sinus arrhythmia of a recording and of its windows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats, Mask
from cardiorec.core.findings import Columns, Cycles, Earlier
from cardiorec.core.options import Options
from cardiorec.core.window import moments
from cardiorec.recording import Recording
from cardiorec.report.parts import Cell, ReportTable, Section
from cardiorec.respiration.findings import RespirationFindings
from cardiorec.respiration.sinus_arrhythmia import EPOCH_S, peak_valley_ms, porges_bohrer
from cardiorec.rhythm.findings import RhythmFindings

_FEWEST_BREATHS = 5  # by judgement
_FEWEST_EPOCHS = 2  # a minute, as for HF power
_ADULT_RATES_PER_MIN = (7.2, 24.0)  # the band that Porges and Bohrer's filter keeps
# By judgement: little but slow breathing makes LF both so dominant and so large.
_SLOW_LF_HF_RATIO, _SLOW_LF_MS2 = 10.0, 1000.0
_WHOLE = np.array([[-np.inf, np.inf]])


@dataclass(frozen=True, eq=False)
class SinusArrhythmiaFindings:
    rhythm: RhythmFindings
    breaths: Cycles | None  # None without a breathing sensor
    breath_s: Floats  # the end of each inspiration that has a swing
    swing_ms: Floats
    epoch_s: Floats
    epoch_ln_ms2: Floats

    def _breathing_rates(self, spans_s: Floats) -> Floats:
        if self.breaths is None:
            return np.full(len(spans_s), np.nan)
        timed = np.isfinite(self.breaths.interval_s)
        return 60 / _means(self.breaths.time_s[timed], self.breaths.interval_s[timed], spans_s, 1)

    def _figures(self, spans_s: Floats) -> dict[str, Floats]:
        """Porges and Bohrer's filter would miss the swing of a slower or faster breath, and read low."""
        ln_ms2 = _means(self.epoch_s, self.epoch_ln_ms2, spans_s, _FEWEST_EPOCHS)
        return {
            "peak_valley_ms": _means(self.breath_s, self.swing_ms, spans_s, _FEWEST_BREATHS),
            "porges_bohrer_ln_ms2": np.where(_is_out_of_band(self._breathing_rates(spans_s)), np.nan, ln_ms2),
        }

    def features(self) -> dict[str, float | str | None]:
        return {name: None if np.isnan(one) else float(one) for name, (one,) in self._figures(_WHOLE).items()}

    def summary(self) -> dict[str, Any]:
        rate, (slowest, fastest) = self._breathing_rates(_WHOLE), _ADULT_RATES_PER_MIN
        few_breaths = f"this needs {_FEWEST_BREATHS} breaths with normal intervals, not {len(self.breath_s)}"
        out_of_band = f"this needs {slowest:g} to {fastest:g} breaths a minute, and there are {rate[0]:.1f}"
        few_epochs = f"this needs {_FEWEST_EPOCHS} epochs of {EPOCH_S:g} s in which normal intervals vary"
        reasons = {
            "peak_valley_ms": few_breaths if self.breaths else "this needs a breathing sensor",
            "porges_bohrer_ln_ms2": out_of_band if _is_out_of_band(rate)[0] else few_epochs,
        }
        figures = self.features()
        absent = {name: reasons[name] for name, value in figures.items() if value is None}
        return {**figures, "breath_count": len(self.breath_s), "absent": absent}

    def warnings(self) -> list[str]:
        """Without a sensor, only the intervals can hint that the breaths were too slow for the filter."""
        whole = self.rhythm.whole
        per_min = 60 * (whole.lf_peak_hz or 0)
        is_slow = (whole.lf_hf_ratio or 0) > _SLOW_LF_HF_RATIO and per_min < _ADULT_RATES_PER_MIN[0]
        if self.breaths or not is_slow or (whole.lf_ms2 or 0) < _SLOW_LF_MS2:
            return []
        return [
            f"The intervals swing mostly {per_min:.0f} times a minute. If that is slow breathing, "
            "HF power and the Porges-Bohrer figure miss it, and read far too low."
        ]

    def tables(self) -> dict[str, Columns]:
        """The rows are those of the rhythm's windows. One without variability has none here either."""
        start_s = np.asarray(self.rhythm.windows["start_s"])
        columns = self._figures(np.column_stack([start_s, start_s + self.rhythm.options.window_s]))
        for column in columns.values():
            column[np.isnan(self.rhythm.windows["rmssd_ms"])] = np.nan
        return {"sinus_arrhythmia_windows": {"start_s": moments(start_s), **columns}}


def _means(time_s: Floats, values: Floats, spans_s: Floats, fewest: int) -> Floats:
    first, stop = np.searchsorted(time_s, spans_s.T)
    sums = np.append(0, np.cumsum(values))
    means: Floats = (sums[stop] - sums[first]) / np.where(stop - first >= fewest, stop - first, np.nan)
    return means


def _is_out_of_band(rate_per_min: Floats) -> Mask:
    return (rate_per_min < _ADULT_RATES_PER_MIN[0]) | (rate_per_min > _ADULT_RATES_PER_MIN[1])


def run(recording: Recording, options: Options, earlier: Earlier) -> SinusArrhythmiaFindings | None:
    """Return the swings of the normal intervals, or None where the rhythm has no beat-to-beat variability."""
    rhythm, breathing = earlier.get(RhythmFindings), earlier.get(RespirationFindings)
    if rhythm is None or rhythm.whole.rmssd_ms is None:
        return None
    intervals = rhythm.measured_intervals
    interval_ms = np.where(intervals.normal, 1000 * intervals.interval_s, np.nan)
    top_s = swing_ms = np.empty(0)
    if breathing:
        top_s = breathing.cycles.time_s
        breaths_s = np.column_stack([top_s - breathing.inspiration_s, top_s, top_s + breathing.expiration_s])
        swing_ms = peak_valley_ms(intervals.time_s, interval_ms, breaths_s)
    known = np.isfinite(swing_ms)
    epochs = porges_bohrer(intervals.time_s, interval_ms)
    return SinusArrhythmiaFindings(
        rhythm, breathing.cycles if breathing else None, top_s[known], swing_ms[known], *epochs
    )


def section(findings: SinusArrhythmiaFindings) -> Section:
    summary = findings.summary()
    band = "in the adults' band, 0.12 to 0.4 Hz" + ", if the breaths were in it" * (not findings.breaths)
    rows: list[list[Cell]] = [
        [title, summary[name], unit, summary["absent"].get(name, method)]
        for name, title, unit, method in (
            ("peak_valley_ms", "Peak-valley", "ms", f"the mean of {summary['breath_count']:,} breaths"),
            ("porges_bohrer_ln_ms2", "Porges-Bohrer", "ln(ms²)", band),
        )
    ]
    table = ReportTable("How the intervals swing with breathing", ["Method", "RSA", "Unit", "Note"], rows)
    title = "Respiratory sinus arrhythmia"
    return Section(title, [], [table], in_a_ramp=Section(title, [], []))

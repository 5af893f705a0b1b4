"""The rhythm of a recording, from its beats or from a series of intervals or heart rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.core.beat_curve import LONGEST_BEAT_S, SHORTEST_BEAT_S
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.findings import Cycles, Earlier, Table
from cardiorec.core.spectra import SHORTEST_S, Spectrum
from cardiorec.ecg.findings import EcgFindings
from cardiorec.pulse.findings import PulseFindings
from cardiorec.recording import Recording
from cardiorec.rhythm.indices import (
    COUNT_NAMES,
    INDEX_NAMES,
    Variability,
    Windows,
    measure_whole,
    measure_window,
    whole_powers,
)
from cardiorec.rhythm.intervals import (
    Intervals,
    screen_intervals,
    screen_rates,
    with_gaps_marked,
)
from cardiorec.rhythm.long_series import Attenuation, LongSeries, prepare_long_series
from cardiorec.rhythm.measures import Powers
from cardiorec.rhythm.options import RhythmOptions

_WHOLE_ONLY = ("sdann_ms", "sdnn_index_ms")
_WINDOW_NAMES = tuple(name for name in INDEX_NAMES if name not in _WHOLE_ONLY)
_FEWEST_WINDOWS = 2  # for a median over windows
_POOR_NORMAL_PCT = 80.0  # less gives a warning
_UNDER_HALF = "normal intervals fill less than half of the window"
_HIGHEST_LISTED_HZ = 1.0  # in the spectrum's table: well above HF


@dataclass(frozen=True, eq=False)
class RhythmFindings:
    source: str  # "ecg", "pulse", "intervals" or "heart rates"
    options: RhythmOptions
    intervals: Intervals
    whole: Variability
    spectra: Mapping[str, Powers]  # by method
    windows: Mapping[str, Floats]  # columns, with NaN for what is absent
    window_reasons: Sequence[str]
    long_series: LongSeries | None
    long_series_reason: str | None

    @property
    def normal_pct(self) -> float:
        return 100 * self.whole.normal_count / self.whole.interval_count

    @property
    def window_medians(self) -> dict[str, float | None]:
        """Short-term indices depend on the length of record, so these are the ones to compare with norms."""
        known = {name: self.windows[name][np.isfinite(self.windows[name])] for name in _WINDOW_NAMES}
        return {
            name: float(np.median(values)) if len(values) >= _FEWEST_WINDOWS else None
            for name, values in known.items()
        }

    def warnings(self) -> list[str]:
        warnings = []
        if self.normal_pct < _POOR_NORMAL_PCT:
            warnings.append(
                f"Only {self.normal_pct:.0f}% of the intervals are normal. The variability indices describe "
                "those alone, and do not describe an irregular rhythm."
            )
        if self.whole.sdnn_ms is not None and self.intervals.covered_s.sum() < SHORTEST_S["hf"]:
            warnings.append("The variability indices come from less than a minute, and are unsteady.")
        return warnings

    def summary(self) -> dict[str, Any]:
        absent = dict(self.whole.absent)
        if self.long_series_reason:
            absent["long_series"] = self.long_series_reason
        return {
            "source": self.source,
            **{name: getattr(self.whole, name) for name in (*COUNT_NAMES, *INDEX_NAMES)},
            "normal_pct": self.normal_pct,
            "spectra": {method: _describe_powers(powers) for method, powers in self.spectra.items()},
            "window_count": len(self.windows["start_s"]),
            "window_medians": self.window_medians,
            "long_series": _describe_long_series(self.long_series) if self.long_series else None,
            "warnings": self.warnings(),
            "absent": absent,
        }

    def tables(self) -> dict[str, Table]:
        tables: dict[str, Table] = {"rhythm_windows": {**self.windows, "why_absent": self.window_reasons}}
        if self.source == "intervals":  # other sources have their own tables of beats
            columns = ("time_s", "interval_s", "normal", "ectopic")
            tables["rhythm_intervals"] = {name: getattr(self.intervals, name) for name in columns}
        for method, powers in self.spectra.items():
            if powers.spectrum:
                tables[f"rhythm_spectrum_{method}"] = _spectrum_table(powers.spectrum)
        if series := self.long_series:
            tables["rhythm_amplitude_spectrum"] = {
                "frequency_hz": series.frequency_hz,
                "unfiltered_per_min": series.amplitude,
                **{
                    f"after_{one.design.attenuation_db:g}_db_per_min": one.amplitude
                    for one in series.compared
                },
            }
            tables["rhythm_long_series"] = _series_table(series)
        return tables

    def features(self) -> dict[str, float | str | None]:
        medians = self.window_medians
        return {
            "normal_pct": self.normal_pct,
            **{name: getattr(self.whole, name) for name in ("ectopic_count", *INDEX_NAMES)},
            **{
                f"window_{name}": medians[name]
                for name in ("sdnn_ms", "rmssd_ms", "lf_hf_ratio", "stress_index")
            },
        }


def run(recording: Recording, options: RhythmOptions, earlier: Earlier) -> RhythmFindings | None:
    if ecg := earlier.get(EcgFindings):
        source, intervals = "ecg", _intervals_of_beats(ecg.cycles, options)
    elif pulse := earlier.get(PulseFindings):
        source, intervals = "pulse", _intervals_of_beats(pulse.cycles, options)
    elif {"interval_s", "heart_rate"} & set(recording.series):
        intervals = _intervals_of_series(recording, options)
        source = "heart rates" if intervals.averaged else "intervals"
    else:
        return None
    if not intervals.in_range.any():
        raise NotMeasurableError(
            f"there is no interval of {SHORTEST_BEAT_S:g} to {LONGEST_BEAT_S:g} s between beats"
        )

    whole, powers = measure_whole(intervals, options)
    other = replace(options, method="lomb" if options.method == "welch" else "welch")
    spectra: dict[str, Powers] = {options.method: powers, other.method: whole_powers(intervals, other)}
    try:
        series, reason = prepare_long_series(intervals, options), None
    except NotMeasurableError as error:
        series, reason = None, str(error)
    windows = _window_columns(intervals, options)
    return RhythmFindings(source, options, intervals, whole, spectra, *windows, series, reason)


def _intervals_of_beats(beats: Cycles, options: RhythmOptions) -> Intervals:
    marked = screen_intervals(
        beats.time_s, beats.interval_s, ordinary=beats.ordinary, tolerance=options.tolerance
    )
    return marked[1:]  # the first beat ends no interval, and is not a gap


def _intervals_of_series(recording: Recording, options: RhythmOptions) -> Intervals:
    for name in ("interval_s", "heart_rate"):
        if (series := recording.series.get(name)) is None:
            continue
        known = np.isfinite(series.time_s) & np.isfinite(series.values) & (series.values > 0)
        time_s, values = series.time_s[known], series.values[known]
        if not len(values):
            continue
        if name == "heart_rate":
            return screen_rates(time_s, values, tolerance=options.tolerance)
        return screen_intervals(*with_gaps_marked(time_s, values), tolerance=options.tolerance)
    raise NotMeasurableError("there are no beats, intervals or heart rates")


def _window_columns(intervals: Intervals, options: RhythmOptions) -> tuple[dict[str, Floats], list[str]]:
    """One row for each window that holds intervals. One under half normal has only counts and rate."""
    windows = Windows.of(intervals, options.window_s)
    names = (*COUNT_NAMES, *_WINDOW_NAMES)
    rows = np.full((len(windows.start_s), len(names)), np.nan)
    reasons = []
    for row, part, measurable in zip(rows, windows.parts(intervals), windows.measurable, strict=True):
        found = measure_window(part, options)
        given = names if measurable else (*COUNT_NAMES, "heart_rate_per_min")
        row[: len(given)] = [getattr(found, name) for name in given]
        own = (reason for name, reason in found.absent.items() if name not in (*_WHOLE_ONLY, "ulf_ms2"))
        reasons.append("; ".join(dict.fromkeys(own)) if measurable else _UNDER_HALF)
    columns = dict(zip(names, rows.T, strict=True))
    return {"start_s": windows.start_s, "normal_time_pct": 100 * windows.normal_share, **columns}, reasons


def _describe_powers(powers: Powers) -> dict[str, Any]:
    segment_s = powers.spectrum.segment_s if powers.spectrum else None
    layout = {"window": "hann", "overlap_pct": 75, "segment_s": segment_s, "bands_hz": powers.bands_hz}
    return {**layout, **dict.fromkeys(powers.absent), **powers.figures, "absent": powers.absent}


def _describe_long_series(series: LongSeries) -> dict[str, Any]:
    design = series.chosen.design
    return {
        "step_s": series.step_s,
        "line_at_start_per_min": series.intercept,
        "line_slope_per_min_per_h": 3600 * series.slope_per_s,
        "statistics_per_min": series.statistics,
        "filter": {"order": design.order, "edge_hz": design.edge_hz, **_describe_attenuation(series.chosen)},
        "edge_note": series.edge_note,
        "attenuations": [_describe_attenuation(one) for one in series.compared],
    }


def _describe_attenuation(effect: Attenuation) -> dict[str, float | None]:
    return {
        "attenuation_db": effect.design.attenuation_db,
        "half_power_hz": effect.design.half_power_hz,
        "delay_s": effect.design.delay_s,
        "variance_kept_pct": effect.variance_kept_pct,
        "stop_band_kept_pct": effect.stop_band_kept_pct,
    }


def _spectrum_table(spectrum: Spectrum) -> Table:
    shown = spectrum.frequency_hz <= _HIGHEST_LISTED_HZ
    return {"frequency_hz": spectrum.frequency_hz[shown], "density_ms2_per_hz": spectrum.density[shown]}


def _series_table(series: LongSeries) -> Table:
    """Rows come at twice the filter's edge, which holds all of the filtered series in a smaller file."""
    kept = slice(None, None, max(1, int(1 / (2 * series.chosen.design.edge_hz * series.step_s))))
    line = series.line[kept]
    return {
        "time_s": series.time_s[kept],
        "heart_rate_per_min": series.centred[kept] + line,
        "centred_per_min": series.centred[kept],
        "filtered_per_min": series.filtered[kept],
    }

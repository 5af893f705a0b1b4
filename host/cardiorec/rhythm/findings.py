"""Measuring and summarising the rhythm that `source_findings` has read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cardiorec.core.arrays import Floats, Labels, overlaps
from cardiorec.core.beat_curve import LONGEST_BEAT_S, SHORTEST_BEAT_S
from cardiorec.core.errors import NotMeasurableError
from cardiorec.core.findings import UNDECIDED, Columns, Earlier, GraveWarning
from cardiorec.core.spectra import SHORTEST_S, Spectrum
from cardiorec.core.threads import side_by_side
from cardiorec.core.window import Window, moments
from cardiorec.recording import Beats, Recording
from cardiorec.report.parts import elapsed, span
from cardiorec.rhythm.beat_findings import named_flutter_s
from cardiorec.rhythm.episodes import Episodes
from cardiorec.rhythm.fault_findings import fault_warnings, unscreened_rmssd_ms
from cardiorec.rhythm.holter import Total, covered_s, episode_totals, hourly, time_read_s
from cardiorec.rhythm.hrv import (
    COUNT_NAMES,
    INDEX_NAMES,
    WHOLE_ONLY,
    Variability,
    counted_intervals,
    measure_whole,
    measure_windows,
    too_little_left,
    with_motion_named,
)
from cardiorec.rhythm.hrv_formulas import NOT_BEATS, Powers
from cardiorec.rhythm.intervals import (
    Intervals,
    Windows,
    screen_intervals,
)
from cardiorec.rhythm.long_series import Attenuation, LongSeries, prepare_long_series
from cardiorec.rhythm.options import Method, RhythmOptions
from cardiorec.rhythm.rulings import NO_RULINGS, Rulings
from cardiorec.rhythm.source_findings import from_waveforms, read_rhythm
from cardiorec.timed import BEAT_CLASSES, beat_classes, labels_at

if TYPE_CHECKING:
    from cardiorec.ecg.findings import BeatlessRhythmError, EcgFindings

NO_ALARM = (
    "This describes the rhythm, and is no diagnosis. cardiorec is no alarm: it can miss events, "
    "and can report some that did not happen."
)
_WINDOW_NAMES = tuple(name for name in INDEX_NAMES if name not in WHOLE_ONLY)
_FEWEST_WINDOWS = 2  # for a median over windows
_POOR_NORMAL_PCT = 80.0  # less gives a warning
_NOTABLE_EPISODE_PCT = 5.0  # of the time; more gives a warning
_NOTABLE_RMSSD_RATIO = 1.25  # of RMSSD by a file's labels to that by timing as well; more gives a warning
_IN_EPISODES = "rhythm episodes leave less than half of the window"
_UNDER_HALF = "normal intervals fill less than half of the window"
_HIGHEST_LISTED_HZ = 1.0  # in the spectrum's table: well above HF


@dataclass(frozen=True, eq=False)
class RhythmFindings:
    source: str  # "ecg", "pulse", "intervals" or "heart rates"
    options: RhythmOptions
    intervals: Intervals
    is_pulse: bool  # the intervals are between pulses, in a waveform or from a wrist device
    measured_intervals: Intervals  # those behind the indices: of a pulse, only while it is still
    whole: Variability
    spectra: Mapping[str, Powers]  # by method
    windows: Mapping[str, Floats]  # columns, with NaN for what is absent
    window_reasons: Sequence[str]
    long_series: LongSeries | None
    long_series_reason: str | None
    episodes: Episodes
    ecg: EcgFindings | None  # for its labels and strips
    start_time: datetime | None
    beatless: BeatlessRhythmError | None  # in place of `ecg`, where that has no beats but an episode
    given_beats: Beats | None  # the recording's own
    named_flutter_s: float  # for how long its markers name ventricular flutter or fibrillation
    chosen_strips: Sequence[tuple[float, float, str]] = ()  # in a review: start, stop and remark

    @property
    def is_labelled_by_file(self) -> bool:
        return self.source == "intervals" and self.episodes.from_ecg

    @cached_property
    def label(self) -> Labels | None:
        """N, S, V or Q for the first beat, and for the one that ends each interval."""
        if not (self.given_beats and self.is_labelled_by_file):
            return self.ecg.cycles.label if self.ecg else None
        time_s = self.intervals.time_s
        first_s = time_s[0] - self.intervals.interval_s[0] if len(time_s) else np.nan
        return beat_classes(labels_at(self.given_beats, np.append(first_s, time_s)))

    @cached_property
    def label_counts(self) -> dict[str, int]:
        """The beats of each class by the file's labels. An ECG's findings count their own."""
        if not (self.given_beats and self.given_beats.labels is not None and self.is_labelled_by_file):
            return {}
        classes = beat_classes(self.given_beats.labels)
        return {f"{one.lower()}_count": int(np.count_nonzero(classes == one)) for one in BEAT_CLASSES}

    @cached_property
    def read_s(self) -> float:
        return time_read_s(self.intervals, self.episodes)

    @cached_property
    def totals(self) -> dict[str, Total]:
        """By kind of episode. A monitor's averaged rates cannot show any, so they have none."""
        return {} if self.intervals.averaged else episode_totals(self.episodes, self.read_s)

    @cached_property
    def hours(self) -> Columns:
        past_hour_s = 60 * self.start_time.minute + self.start_time.second if self.start_time else 0
        return hourly(self.intervals, self.label, self.episodes, past_hour_s)

    @property
    def normal_pct(self) -> float:
        return 100 * self.whole.normal_count / max(self.whole.interval_count, 1)

    @property
    def unscreened_rmssd_ms(self) -> float | None:
        """It stands beside RMSSD, and so is withheld with it."""
        return None if self.whole.rmssd_ms is None else unscreened_rmssd_ms(self.intervals)

    @property
    def window_medians(self) -> dict[str, float | None]:
        """Short-term indices depend on the length of record, so these are the ones to compare with norms."""
        known = {name: self.windows[name][np.isfinite(self.windows[name])] for name in _WINDOW_NAMES}
        return {
            name: float(np.median(values)) if len(values) >= _FEWEST_WINDOWS else None
            for name, values in known.items()
        }

    def warnings(self) -> list[str]:
        if self.beatless:
            doubt = "Strong motion can look the same: see the strip."
            return [GraveWarning(f"No beats could be measured in these waves. {doubt}")]
        faults = fault_warnings(self.intervals, self.episodes, self.label)
        warnings, whole = [*map(GraveWarning, self._episode_warnings()), *faults], self.whole
        warnings += self._label_warnings
        if self.named_flutter_s and self.is_labelled_by_file:
            marked = f"The file marks {span(self.named_flutter_s)} of ventricular flutter or fibrillation."
            warnings.insert(0, GraveWarning(marked))
        share = f"{span(whole.episode_s)} of rhythm episodes, {whole.episode_pct:.0f}% of the time"
        if reason := too_little_left(self.intervals):
            warnings.append(f"Variability is not given: {reason}. rhythm.include_episodes counts them in.")
        elif self.options.include_episodes and whole.episode_s:
            warnings.append(f"Variability includes {share}, so it does not describe sinus rhythm.")
        elif whole.episode_pct >= _NOTABLE_EPISODE_PCT:
            warnings.append(f"Variability leaves out {share}.")
        elif self.normal_pct < _POOR_NORMAL_PCT and whole.normal_count:
            warnings.append(
                f"Only {self.normal_pct:.0f}% of the intervals are normal. The variability indices describe "
                "those alone, and do not describe an irregular rhythm."
            )
        moving_s = float(self.intervals.covered_s.sum() - self.measured_intervals.covered_s.sum())
        if moving_s and whole.normal_count:
            warnings.append(f"Variability leaves out {span(moving_s)} of pulses amid motion or poor contact.")
        if self.whole.sdnn_ms is not None and self.measured_intervals.covered_s.sum() < SHORTEST_S["hf"]:
            warnings.append("The variability indices come from less than a minute, and are unsteady.")
        return warnings

    @cached_property
    def _label_warnings(self) -> list[str]:
        if self.given_beats and self.source != "intervals":
            return ["The beats that came with the recording were not used: they were found in its waveform."]
        if not self.is_labelled_by_file:
            beats, time_s = self.given_beats, self.intervals.time_s
            if beats and beats.labels is not None and len(time_s) and not any(labels_at(beats, time_s)):
                return ["The beats' labels were not used: the intervals do not end at the beats' times."]
            return []
        trusted = self.intervals.normal & ~self.intervals.in_episode
        trusted_s = np.where(trusted, self.intervals.interval_s, np.nan)
        timely = screen_intervals(self.intervals.time_s, trusted_s).normal
        if not (timely[1:] & timely[:-1]).any():
            return []
        labelled_ms, timed_ms = (
            1000 * np.sqrt(np.nanmean(np.diff(np.where(kept, trusted_s, np.nan)) ** 2))
            for kept in (trusted, timely)
        )
        if labelled_ms <= _NOTABLE_RMSSD_RATIO * timed_ms:
            return []
        return [
            f"Variability follows the file's labels. Without {np.count_nonzero(trusted & ~timely):,} "
            f"intervals whose timing is odd, RMSSD would be {timed_ms:.0f} ms. "
            "Early beats may be labelled normal."
        ]

    def _episode_warnings(self) -> list[str]:
        total, doubts = self.totals.get("irregular"), []
        if doubtful_s := covered_s(self.episodes.doubtful_s):
            doubts.append(
                f"For {span(doubtful_s)} the pulse is uneven, but too poor to tell irregular rhythm "
                "from motion. Variability leaves that out."
            )
        if self.is_pulse and len(stopped_s := self.episodes.unreadable.of(UNDECIDED)):
            start_s, stop_s = stopped_s[np.diff(stopped_s).argmax()]
            doubts.append(
                f"The pulse dies away at {elapsed(start_s)}, and is not read for {span(stop_s - start_s)}. "
                "Without an ECG, a pause of the heart cannot be told from lost contact: see the trace."
            )
        flutter_s = self.ecg.atrial_flutter_s if self.ecg else np.empty((0, 2))
        flutter_s = flutter_s[overlaps(self.episodes.spans_s("supraventricular"), *flutter_s.T)]
        if len(flutter_s):
            doubts.append(
                f"For {span(covered_s(flutter_s))} even waves go on between the beats, as in atrial flutter. "
                "It is listed as a supraventricular run. That is a description, and no diagnosis."
            )
        if not total or not total.count:
            return doubts
        caveat = " Many early beats or a poor signal can look the same without an ECG."
        return [
            f"The rhythm is irregular, as in atrial fibrillation, for {span(total.total_s)}. "
            f"That is a description, and no diagnosis.{caveat * (not self.episodes.from_ecg)}",
            *doubts,
        ]

    def between(self, window: Window, part: Recording, earlier: Earlier) -> RhythmFindings:
        """The episodes are the whole recording's: a short segment could not show them by itself."""
        intervals = self.intervals.between(window)
        episodes = self.episodes.between(window, intervals.time_s, intervals.interval_s)
        return measure(part, self.options, self.source, intervals, episodes, earlier)

    def summary(self) -> dict[str, Any]:
        absent = dict(self.whole.absent)
        if self.long_series_reason:
            absent["long_series"] = self.long_series_reason
        if self.intervals.averaged:
            absent |= dict.fromkeys(("episodes", "unreadable_s", "longest_unreadable_s"), NOT_BEATS)
        if "rmssd_ms" in absent:
            absent["unscreened_rmssd_ms"] = absent["rmssd_ms"]
        return {
            "source": self.source,
            "is_pulse_rate_variability": self.is_pulse,
            **{name: getattr(self.whole, name) for name in (*COUNT_NAMES, *INDEX_NAMES)},
            "unscreened_rmssd_ms": self.unscreened_rmssd_ms,
            "normal_pct": self.normal_pct,
            **self.label_counts,
            "episodes": {kind: asdict(total) for kind, total in self.totals.items()} or None,
            "unreadable_s": None if self.intervals.averaged else self.episodes.unreadable.total_s,
            "longest_unreadable_s": None if self.intervals.averaged else self.episodes.unreadable.longest_s,
            "spectra": {
                method: _describe_powers(powers, method, self.options)
                for method, powers in self.spectra.items()
            },
            "window_count": len(self.windows["start_s"]),
            "window_medians": self.window_medians,
            "long_series": _describe_long_series(self.long_series) if self.long_series else None,
            "warnings": self.warnings(),
            "absent": absent,
        }

    def tables(self) -> dict[str, Columns]:
        tables: dict[str, Columns] = {"rhythm_windows": {**self.windows, "why_absent": self.window_reasons}}
        if not self.intervals.averaged:
            tables["rhythm_episodes"] = self.episodes.table()
            tables["rhythm_unreadable"] = self.episodes.unreadable.table()
            tables["rhythm_hours"] = self.hours
        if self.source == "intervals":  # other sources have their own tables of beats
            columns = ("interval_s", "normal", "ectopic", "in_episode")
            tables["rhythm_intervals"] = {
                "time_s": moments(self.intervals.time_s),
                **{name: getattr(self.intervals, name) for name in columns},
                **({} if self.label is None else {"label": self.label[1:]}),
            }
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
            **self.label_counts,
            **{name: getattr(self.whole, name) for name in ("ectopic_count", "episode_pct", *INDEX_NAMES)},
            **{f"{kind}_episode_count": total.count for kind, total in self.totals.items()},
            **{f"{kind}_time_pct": total.time_pct for kind, total in self.totals.items()},
            **{
                f"window_{name}": medians[name]
                for name in ("sdnn_ms", "rmssd_ms", "lf_hf_ratio", "stress_index")
            },
        }


def run(
    recording: Recording, options: RhythmOptions, earlier: Earlier, rulings: Rulings = NO_RULINGS
) -> RhythmFindings | None:
    """Return the variability and the episodes of the recording's beats, or None if it has no beats."""
    read = read_rhythm(recording, options, earlier, rulings)
    return read and measure(recording, options, *read, earlier)


def measure(
    recording: Recording,
    options: RhythmOptions,
    source: str,
    intervals: Intervals,
    episodes: Episodes,
    earlier: Earlier,
) -> RhythmFindings:
    """Return the findings for what `read_rhythm` gave."""
    if not intervals.in_range.any() and "ventricular" not in episodes.kind:
        raise NotMeasurableError(
            f"there is no interval of {SHORTEST_BEAT_S:g} to {LONGEST_BEAT_S:g} s between beats"
        )

    is_pulse = source == "pulse" or (source == "intervals" and recording._has_pulse_intervals)
    measured = counted_intervals(source, intervals, recording.duration_s)
    beside_welch: Method = "ar" if options.as_kubios else "lomb"
    other: Method = beside_welch if options.method == "welch" else "welch"
    windows, of_whole = side_by_side(
        lambda: _window_columns(measured, options),
        lambda: (
            measure_whole(measured, options, beside=[other]),
            _long_series_or_reason(intervals, options),
        ),
    )
    (whole, spectra), (series, reason) = of_whole
    whole = with_motion_named(whole, intervals, measured)
    if episodes.from_ecg:  # flutter and fibrillation take time, but hold no intervals
        episode_s = max(whole.episode_s, covered_s(episodes.spans_s()))
        share = min(1, episode_s / time_read_s(intervals, episodes))
        whole = replace(whole, episode_s=episode_s, episode_pct=100 * share)
    waveforms = from_waveforms(recording, earlier)
    return RhythmFindings(
        source,
        options,
        intervals,
        is_pulse,
        measured,
        whole,
        spectra,
        *windows,
        series,
        reason,
        episodes,
        waveforms.ecg,
        recording.start_time,
        waveforms.beatless if source == "ecg" else None,
        recording.beats,
        named_flutter_s(recording),
    )


def _long_series_or_reason(
    intervals: Intervals, options: RhythmOptions
) -> tuple[LongSeries | None, str | None]:
    try:
        return prepare_long_series(intervals, options), None
    except NotMeasurableError as error:
        return None, too_little_left(intervals) or str(error)


def _window_columns(intervals: Intervals, options: RhythmOptions) -> tuple[dict[str, Floats], list[str]]:
    """One row for each window that holds intervals. One under half normal has only counts and rate."""
    windows = Windows.of(intervals, options.window_s, options.window_step_s)
    names = (*COUNT_NAMES, *_WINDOW_NAMES)
    rows = np.full((len(windows.start_s), len(names)), np.nan)
    reasons = []
    measured = measure_windows(intervals, windows, options)
    for row, found, measurable in zip(rows, measured, windows.measurable, strict=True):
        given = names if measurable else (*COUNT_NAMES, "heart_rate_per_min")
        row[: len(given)] = [getattr(found, name) for name in given]
        own = (reason for name, reason in found.absent.items() if name != "ulf_ms2")
        too_few = _IN_EPISODES if found.episode_s > options.window_s / 4 else _UNDER_HALF
        reasons.append("; ".join(dict.fromkeys(own)) if measurable else too_few)
    columns = dict(zip(names, rows.T, strict=True))
    return {
        "start_s": moments(windows.start_s),
        "normal_time_pct": 100 * windows.normal_share,
        **columns,
    }, reasons


def _describe_powers(powers: Powers, method: str, options: RhythmOptions) -> dict[str, Any]:
    segment_s = powers.spectrum.segment_s if powers.spectrum else None
    overlap_pct = options.overlap_pct(method)
    model = {"order": options.ar_order} if method == "ar" else {"window": "hann", "overlap_pct": overlap_pct}
    layout = {**model, "segment_s": segment_s, "bands_hz": powers.bands_hz}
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


def _spectrum_table(spectrum: Spectrum) -> Columns:
    shown = spectrum.frequency_hz <= _HIGHEST_LISTED_HZ
    return {"frequency_hz": spectrum.frequency_hz[shown], "density_ms2_per_hz": spectrum.density[shown]}


def _series_table(series: LongSeries) -> Columns:
    """Rows come at twice the filter's edge, which holds all of the filtered series in a smaller file."""
    kept = slice(None, None, max(1, int(1 / (2 * series.chosen.design.edge_hz * series.step_s))))
    time_s = series.time_s[kept].copy()
    line = series.intercept + series.slope_per_s * time_s
    return {
        "time_s": moments(time_s),
        "heart_rate_per_min": series.centred[kept] + line,
        "centred_per_min": series.centred[kept],
        "filtered_per_min": series.filtered[kept],
    }

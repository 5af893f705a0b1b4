"""The ECG of a recording: beats and heart rate, and for every lead its cleaning and ST segment."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats, Mask, true_runs
from cardiorec.core.blocks import merge_spans
from cardiorec.core.errors import InputError, NotMeasurableError
from cardiorec.core.findings import Cycles, Earlier, Table
from cardiorec.ecg.block_findings import QRS_RANGE_MV, BeatColumns, EcgPass, Lead, LeadColumns, run_pass
from cardiorec.ecg.options import EcgOptions
from cardiorec.ecg.st import Episode, find_episodes, is_undone, st_caveat, st_trend
from cardiorec.ecg.waves import Cycle, average_cycle
from cardiorec.recording import Recording
from cardiorec.report.parts import elapsed

_LEAD_TWO = re.compile(r"(?<![a-z])(ml)?ii(?![a-z])", re.IGNORECASE)
_RATE_STEP_S = 60.0  # the lowest and highest rates are those of single minutes
_LEAST_BEATS_IN_STEP = 15  # for a minute to count
# Rhythmic electrode motion passes the detector, but is often noisy, and never keeps one shape for long.
# A recording that fails all three of these is refused. Tuned on the noise stress test's motion record.
_MOST_NOISY_SHARE = 0.2  # of the beats
_LEAST_UNAMBIGUOUS_SHARE = 0.65  # of the beats: of the usual shape, and clear of noise
_CONVINCING_RUN = 20  # normal beats in a row
# When to warn, by judgement:
_POOR_USABLE_SHARE = 0.9  # of the recording
_NOTABLE_NOISY_SHARE = 0.02  # of the beats
_MOST_BROKEN_SHARE = 0.25  # of the intervals, broken by gaps
_NOTABLE_INTERVAL_S = 3.0  # the usual threshold for a pause in Holter reports


@dataclass(frozen=True, eq=False)
class LeadFindings:
    lead: Lead
    unreadable_s: Floats
    usable_share: float
    dropped: Mask  # the cycles that the vector filter left out of its averages
    st: StCourse | None
    why_no_st: str

    def summary(self) -> dict[str, Any]:
        return {
            "name": self.lead.channel.name,
            "usable_pct": 100 * self.usable_share,
            "dropped_cycle_count": int(self.dropped.sum()),
            "st": self.st and self.st.summary(),
            "absent": {} if self.st else {"st": self.why_no_st},
        }


@dataclass(frozen=True, eq=False)
class EcgFindings:
    duration_s: float
    beats: BeatColumns
    cycles: Cycles
    unreadable_s: Floats
    leads: Sequence[LeadFindings]

    @property
    def usable_share(self) -> float:
        return _usable_share(self.unreadable_s, self.duration_s)

    @property
    def beat_lead(self) -> LeadFindings:
        """The lead that gave most beats."""
        return self.leads[int(np.bincount(self.beats.lead).argmax())]

    @property
    def st_course(self) -> StCourse | None:
        return next((found.st for found in (self.beat_lead, *self.leads) if found.st), None)

    @cached_property
    def longest_interval(self) -> tuple[float, float]:
        """Its start and length, which is 0 if there is none. In heavy noise it would be a missed beat."""
        clear = ~self.beats.noisy & ~np.roll(self.beats.noisy, 1)
        clear_s = np.nan_to_num(self.cycles.interval_s) * clear
        return float(self.beats.time_s[clear_s.argmax()] - clear_s.max()), float(clear_s.max())

    def summary(self) -> dict[str, Any]:
        figures = self._figures()
        reasons = {
            name: "too few whole minutes" if "minute" in name else "no two beats follow each other"
            for name, value in figures.items()
            if value is None
        }
        return {
            **figures,
            "beat_lead": self.beat_lead.lead.channel.name,
            "leads": [found.summary() for found in self.leads],
            "absent": reasons,
        }

    def warnings(self) -> list[str]:
        warnings, beat_count, noisy_count = [], len(self.beats.time_s), int(self.beats.noisy.sum())
        if self.usable_share < _POOR_USABLE_SHARE:
            warnings.append(f"The ECG could be read in {self.usable_share:.0%} of the recording.")
        if noisy_count > _NOTABLE_NOISY_SHARE * beat_count:
            text = "beats lie in heavy noise, where some may be wrong. They count for the heart rate alone."
            warnings.append(f"{noisy_count:,} {text}")
        if np.isnan(self.cycles.interval_s[1:]).sum() > _MOST_BROKEN_SHARE * beat_count:
            warnings.append(
                "Gaps break many intervals, the long ones most, "
                "so the rate of an irregular rhythm reads high."
            )
        if (start_s := self.pause_start_s) is not None:
            text = f"No beat was found for {self.longest_interval[1]:.1f} s from {elapsed(start_s)}."
            warnings.append(f"{text} The trace shows whether that is a pause or a lost signal.")
        caveats = dict.fromkeys(found.st.caveat for found in self.leads if found.st)
        return [*warnings, *filter(None, caveats)]

    @property
    def pause_start_s(self) -> float | None:
        start_s, length_s = self.longest_interval
        return start_s if length_s > _NOTABLE_INTERVAL_S else None

    def tables(self) -> dict[str, Table]:
        beats: dict[str, Any] = {
            "time_s": self.beats.time_s,
            "interval_s": self.cycles.interval_s,
            "usual_shape": self.beats.ordinary,
            "premature": self.beats.premature,
            "noisy": self.beats.noisy,
        }
        # Leads go by number, since their names may repeat.
        for number, found in enumerate(self.leads, 1):
            beats[f"lead{number}_dropped"] = found.dropped
            if found.st:
                beats[f"lead{number}_st_level_mv"] = found.st.level_mv
                beats[f"lead{number}_st_slope_mv_s"] = found.st.slope_mv_s
        episodes = [
            (found.st.lead_name, one) for found in self.leads if found.st for one in found.st.episodes
        ]
        return {
            "ecg_beats": beats,
            "ecg_unreadable": {"start_s": self.unreadable_s[:, 0], "stop_s": self.unreadable_s[:, 1]},
            "ecg_st_episodes": {
                "lead": [name for name, _ in episodes],
                **{key.name: [getattr(one, key.name) for _, one in episodes] for key in fields(Episode)},
            },
        }

    def features(self) -> dict[str, float | str | None]:
        st = self.st_course.summary() if self.st_course else {}
        return {
            **self._figures(),
            "st_lead": self.st_course.lead_name if self.st_course else None,
            **{f"st_{name}_level_mv": st.get(f"{name}_level_mv") for name in ("median", "lowest", "highest")},
            "st_episode_count": len(st["episodes"]) if st else None,
            "st_caveat": st.get("caveat"),
        }

    def _figures(self) -> dict[str, float | None]:
        _, rates = self.cycles.trend(self.duration_s, _RATE_STEP_S, least_count=_LEAST_BEATS_IN_STEP)
        rates = rates[~np.isnan(rates)]
        return {
            "heart_rate_per_min": self.cycles.rate_per_min,
            "lowest_minute_rate_per_min": float(rates.min()) if len(rates) > 1 else None,
            "highest_minute_rate_per_min": float(rates.max()) if len(rates) > 1 else None,
            "longest_interval_s": self.longest_interval[1] or None,
            "beat_count": len(self.beats.time_s),
            "other_shape_count": int((~self.beats.ordinary & ~self.beats.noisy).sum()),
            "premature_count": int((self.beats.premature & ~self.beats.noisy).sum()),
            "noisy_count": int(self.beats.noisy.sum()),
            "usable_pct": 100 * self.usable_share,
        }


def run(recording: Recording, options: EcgOptions, earlier: Earlier) -> EcgFindings | None:
    leads = [Lead(recording, channel, options) for channel in recording.channels_of("ecg")]
    if not leads:
        return None
    duration_s = max(lead.channel.duration_s for lead in leads)
    if not duration_s:
        raise NotMeasurableError("the ECG has no samples")
    found = run_pass(leads, _beat_candidates([lead.channel.name for lead in leads], options.lead))
    beats = found.beats
    if not len(beats.time_s):
        raise NotMeasurableError(f"no beats were found: {found.reason}")

    unreadable_s = merge_spans(found.unreadable_s)
    cycles = Cycles.between_breaks(beats.time_s, unreadable_s, beats.normal)
    # The R peak comes at another moment in another lead.
    cycles.interval_s[1:][np.diff(beats.lead) != 0] = np.nan
    if _could_be_noise(beats, cycles):
        raise NotMeasurableError("the ECG is too noisy throughout to tell beats from electrode motion")
    per_lead = [_lead_findings(lead, number, found, duration_s) for number, lead in enumerate(leads)]
    return EcgFindings(duration_s, beats, cycles, unreadable_s, per_lead)


def _could_be_noise(beats: BeatColumns, cycles: Cycles) -> bool:
    longest_run = np.diff(true_runs(beats.normal & np.isfinite(cycles.interval_s))).max(initial=0)
    return bool(
        beats.noisy.mean() > _MOST_NOISY_SHARE
        and (beats.ordinary & ~beats.noisy).mean() < _LEAST_UNAMBIGUOUS_SHARE
        and longest_run < _CONVINCING_RUN
    )


def _beat_candidates(names: list[str], wanted: str | None) -> list[int]:
    if wanted is None:
        return sorted(range(len(names)), key=lambda number: not _LEAD_TWO.search(names[number]))
    folded = [name.casefold() for name in names]
    if wanted.casefold() not in folded:
        raise InputError(f"ecg.lead is {wanted!r}, but the leads are {', '.join(map(repr, names))}")
    return [folded.index(wanted.casefold())]


def _lead_findings(lead: Lead, number: int, found: EcgPass, duration_s: float) -> LeadFindings:
    columns, unreadable_s = found.leads[number], merge_spans(found.lead_unreadable_s[number])
    st = None
    # Where most beats are clipped, the rest are the least shifted ones.
    if np.isfinite(columns.st_level_mv).sum() > columns.clipped.sum():
        st = StCourse(lead, found.beats, columns.st_level_mv, columns.st_slope_mv_s)
    usable_share = _usable_share(unreadable_s, duration_s)
    return LeadFindings(lead, unreadable_s, usable_share, columns.dropped, st, _why_no_st(lead, columns))


def _why_no_st(lead: Lead, columns: LeadColumns) -> str:
    if not lead.is_calibrated:
        return "the ECG's unit is unknown: give it with --unit"
    if columns.off_scale.any():
        low_mv, high_mv = QRS_RANGE_MV
        return (
            f"the QRS complexes are not {low_mv:g} to {high_mv:g} mV tall, so the unit is wrong: see --unit"
        )
    if columns.clipped.any():
        return "the PQ or ST segment is cut off at the amplifier's limit"
    return "no ordinary beat is readable in this lead"


def _usable_share(unreadable_s: Floats, duration_s: float) -> float:
    return max(0.0, 1 - float(np.diff(unreadable_s).sum()) / duration_s)


# One lead's ST segment over the recording. Design choices.
_CYCLE_BEATS = 20  # averaged for the cycle at a given time
_CYCLE_REACH_S = 30.0  # on either side of that time
_RESTING_BEATS = 30  # the first ones measured, which give the resting level


@dataclass(frozen=True, eq=False)
class StCourse:
    """Each beat's level and slope, NaN where they were not measured. At least one was."""

    lead: Lead
    beats: BeatColumns
    level_mv: Floats
    slope_mv_s: Floats

    @property
    def time_s(self) -> Floats:
        return self.beats.time_s

    @property
    def lead_name(self) -> str:
        return self.lead.channel.name

    @property
    def caveat(self) -> str | None:
        return st_caveat(self.lead.channel.front_end)

    @cached_property
    def trend(self) -> tuple[Floats, Floats]:
        return st_trend(self.time_s, self.level_mv)

    @cached_property
    def resting(self) -> tuple[float, float]:
        """The time and level of the first beats that were measured."""
        first = np.flatnonzero(~np.isnan(self.level_mv))[:_RESTING_BEATS]
        return float(self.time_s[first[len(first) // 2]]), float(np.median(self.level_mv[first]))

    @cached_property
    def most_changed_s(self) -> float:
        """When the trend is furthest from the resting level."""
        time_s, level_mv = self.trend
        if np.isnan(level_mv).all():
            return self.resting[0]
        return float(time_s[np.nanargmax(np.abs(level_mv - self.resting[1]))])

    @cached_property
    def episodes(self) -> list[Episode]:
        return find_episodes(
            self.time_s,
            self.level_mv,
            thresholds_mv=self.lead.options.st_thresholds_mv,
            reference_mv=self.resting[1] if self.lead.options.st_reference == "rest" else 0,
            shortest_s=self.lead.options.st_shortest_s,
        )

    @cached_property
    def resting_cycle(self) -> Cycle | None:
        return self.cycle_at(self.resting[0])

    def cycle_at(self, time_s: float) -> Cycle | None:
        """Return the average cleaned cycle of the beats around a time, or None if they give none."""
        measured = ~np.isnan(self.level_mv)
        near = np.flatnonzero(measured & (np.abs(self.time_s - time_s) <= _CYCLE_REACH_S))
        near = near[np.argsort(np.abs(self.time_s[near] - time_s))[:_CYCLE_BEATS]]
        if not len(near):
            return None
        run = slice(near.min(), near.max() + 1)
        stretch = self.lead.stretch(self.time_s[near.min()], self.time_s[near.max()])
        cleaned = self.lead.clean(stretch, self.beats).samples
        try:
            return average_cycle(cleaned, stretch.rate_hz, stretch.locate(self.time_s[run])[1], measured[run])
        except NotMeasurableError:
            return None

    def summary(self) -> dict[str, Any]:
        trend_mv = self.trend[1][~np.isnan(self.trend[1])]
        return {
            "caveat": self.caveat,
            "high_pass_undone": is_undone(self.lead.channel.front_end),
            "measured_beat_count": int(np.isfinite(self.level_mv).sum()),
            "median_level_mv": np.nanmedian(self.level_mv),
            "resting_level_mv": self.resting[1],
            "lowest_level_mv": trend_mv.min() if len(trend_mv) else None,
            "highest_level_mv": trend_mv.max() if len(trend_mv) else None,
            "median_slope_mv_s": np.nanmedian(self.slope_mv_s),
            "resting_waves": self.resting_cycle and asdict(self.resting_cycle.waves),
            "episodes": [asdict(episode) for episode in self.episodes],
        }

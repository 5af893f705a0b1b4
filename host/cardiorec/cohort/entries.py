"""One recording as a cohort sees it: its main figures, and whether it needs a look."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from cardiorec.core.errors import NamedOption
from cardiorec.outcome import SIGNAL_AREAS
from cardiorec.recording import UNKNOWN_DAY

# Studies of variability commonly set a recording aside when more than 5% of its beats needed mending.
_LEAST_NORMAL_PCT = 95.0
_LEAST_USABLE_PCT = 90.0  # our own choice: below it, a figure may not stand for the whole recording
_SIGNAL_NAMES = {"ecg": "ECG", "pulse": "pulse", "respiration": "breathing"}
_EPISODE_NAMES = {
    "ventricular": "Ventricular runs",
    "irregular": "Irregular rhythm",
    "pause": "Pauses or lost beats",
    "supraventricular": "Sudden fast runs",
}
_GRAVE_KINDS = ("ventricular", "irregular", "pause")

# A recording is of the first kind whose area it has results in.
KIND_TITLES = {
    "exercise": "Exercise tests",
    "pressure": "Blood pressure",
    "ecg": "ECGs",
    "pulse": "Pulse waves",
    "rhythm": "Intervals and heart rates",
    "respiration": "Breathing",
}

# The columns of a list of recordings. Those from RMSSD on are features, and the others are from the overview.
COLUMN_TITLES = {
    "heart_rate_per_min": "Heart rate (bpm)",
    "beat_count": "Beats",
    "pulse_rate_per_min": "Pulse rate (bpm)",
    "breathing_rate_per_min": "Breaths/min",
    "threshold_heart_rate_per_min": "Threshold (bpm)",
    "usable_pct": "Usable (%)",
    "rhythm_rmssd_ms": "RMSSD (ms)",
    "rhythm_sdnn_ms": "SDNN (ms)",
    "rhythm_normal_pct": "Normal (%)",
    "pressure_whole_systolic_mean_mmhg": "Systolic (mmHg)",
    "pressure_whole_diastolic_mean_mmhg": "Diastolic (mmHg)",
    "corrections_applied_count": "Corrections",
}


@dataclass(frozen=True)
class CohortEntry:
    """What the cohort's outputs need from one file's results, or why there are none."""

    label: str
    folder_name: str
    error: str | None = None
    skipped: bool = False
    duration_s: float | None = None
    overview: Mapping[str, Any] = field(default_factory=dict)
    features: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()
    segments: Sequence[Mapping[str, Any]] = ()
    kept: Sequence[str] = ()  # notes on earlier outputs that were moved aside
    sha256: str = ""
    start: datetime | None = None  # on the recording's own clock, if it has a date
    episode_counts: Mapping[str, int] = field(default_factory=dict)  # of the kinds that were found
    doubts: Sequence[str] = ()  # why its figures should be checked
    kind: str = "Other recordings"  # the title of its table in the index
    settled_by: Sequence[NamedOption] = ()  # the options that the error names

    @classmethod
    def from_results(
        cls, label: str, folder_name: str, results: Mapping[str, Any], *, skipped: bool
    ) -> "CohortEntry":
        """Return the entry for a results.json. `skipped` says that an earlier run made it."""
        recording = results["recording"]
        notes = ["Simulated."] if recording["simulated"] else []
        notes += [
            *results["warnings"],
            *(f"No {area}: {reason}" for area, reason in results["absent"].items()),
        ]
        row_keys = ("name", "start_s", "stop_s", "features")
        start = recording["start_time"] and datetime.fromisoformat(recording["start_time"])
        episodes = results.get("rhythm", {}).get("episodes") or {}
        return cls(
            label,
            folder_name,
            skipped=skipped,
            duration_s=recording["duration_s"],
            overview=results["overview"],
            features=results["features"],
            notes=notes,
            segments=[{key: one[key] for key in row_keys} for one in results["segments"]],
            sha256=results["source"]["sha256"] or "",
            start=start.replace(tzinfo=None) if start and start.date() != UNKNOWN_DAY else None,
            episode_counts={kind: one["count"] for kind, one in episodes.items() if one and one["count"]},
            doubts=list(_doubts(results)),
            kind=next((title for area, title in KIND_TITLES.items() if area in results), cls.kind),
        )

    def figure(self, name: str) -> Any:
        """Return the value in one of the columns of `COLUMN_TITLES`, or None."""
        if name == "corrections_applied_count" and not self.error:
            return self.features.get(name, 0)
        return self.overview[name] if name in self.overview else self.features.get(name)

    @property
    def episodes(self) -> list[str]:
        """Each kind that was found with its count, in words."""
        return [
            f"{_EPISODE_NAMES.get(kind, kind.capitalize())}: {count:,}"
            for kind, count in self.episode_counts.items()
        ]

    @property
    def urgency(self) -> int:
        """How soon it needs a look: 3 without results, 2 with a grave episode, 1 in any doubt, else 0."""
        if self.error:
            return 3
        if any(kind in self.episode_counts for kind in _GRAVE_KINDS):
            return 2
        return int(bool(self.doubts or self.episode_counts))


def filled_columns(entries: Sequence[CohortEntry]) -> dict[str, str]:
    """Return the title of each column in which some recording has a figure."""
    return {
        name: title
        for name, title in COLUMN_TITLES.items()
        if any(entry.figure(name) is not None for entry in entries)
    }


def _doubts(results: Mapping[str, Any]) -> Iterator[str]:
    features = results["features"]
    for area in SIGNAL_AREAS:
        usable_pct = 0 if area in results["absent"] else results.get(area, {}).get("usable_pct")
        if usable_pct is not None and usable_pct < _LEAST_USABLE_PCT:
            yield f"{int(usable_pct)}% of the {_SIGNAL_NAMES[area]} is usable"
    if "rhythm" in results["absent"]:
        yield "No variability"
    elif (normal_pct := features.get("rhythm_normal_pct")) is not None and normal_pct < _LEAST_NORMAL_PCT:
        yield f"{int(normal_pct)}% of intervals are normal"
    if misfit_count := features.get("corrections_misfit_count"):
        yield f"Corrections that no longer fit: {misfit_count:,}"
    if results["source"].get("corrections_notes"):
        yield "A note on its corrections"
    if empty_count := sum(one["start_s"] is None for one in results["segments"]):
        yield f"Segments outside the recording: {empty_count:,}"
    elif results["source"].get("segment_notes"):
        yield "A note on its segments"

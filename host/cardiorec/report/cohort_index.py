"""A cohort's outputs: one feature table, an index page, and cohort.json."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from cardiorec.core.findings import Table
from cardiorec.report.csv_tables import write_csv
from cardiorec.report.folder import Writer, replace_outputs
from cardiorec.report.page import templates
from cardiorec.report.parts import span

COHORT_FORMAT = "cardiorec-cohort"
COHORT_VERSION = 1
COHORT_FILE, FEATURES_FILE, INDEX_FILE = "cohort.json", "features.csv", "index.html"

_COLUMN_TITLES = {
    "heart_rate_per_min": "Heart rate (/min)",
    "beat_count": "Beats",
    "pulse_rate_per_min": "Pulse rate (/min)",
    "breathing_rate_per_min": "Breathing (/min)",
    "threshold_heart_rate_per_min": "Threshold (/min)",
    "usable_pct": "Usable (%)",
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

    @classmethod
    def from_results(
        cls, label: str, folder_name: str, results: Mapping[str, Any], *, skipped: bool
    ) -> "CohortEntry":
        recording = results["recording"]
        notes = ["Simulated."] if recording["simulated"] else []
        notes += [
            *results["warnings"],
            *(f"No {area}: {reason}" for area, reason in results["absent"].items()),
        ]
        overview, features = results["overview"], results["features"]
        return cls(label, folder_name, None, skipped, recording["duration_s"], overview, features, notes)


def write_index(entries: Sequence[CohortEntry], folder: Path, inputs: Iterable[Path]) -> Path | None:
    """Return where the earlier feature table was kept, if someone had edited it."""
    analysed = [entry for entry in entries if not entry.error]
    names = dict.fromkeys(name for entry in analysed for name in entry.features)
    features: Table = {
        "recording": [entry.label for entry in analysed],
        **{name: [entry.features.get(name) for entry in analysed] for name in names},
    }
    columns = {
        name: title
        for name, title in _COLUMN_TITLES.items()
        if any(entry.overview.get(name) is not None for entry in analysed)
    }
    failed = [entry for entry in entries if entry.error]
    page = (
        templates()
        .get_template(INDEX_FILE)
        .render(analysed=analysed, failed=failed, columns=columns, span=span)
    )
    manifest = {
        "format": COHORT_FORMAT,
        "format_version": COHORT_VERSION,
        "recordings": [
            {
                "recording": entry.label,
                "folder": None if entry.error else entry.folder_name,
                "error": entry.error,
            }
            for entry in entries
        ],
    }
    writers: dict[str, Writer] = {
        FEATURES_FILE: partial(write_csv, table=features),
        INDEX_FILE: lambda path: path.write_text(page, encoding="utf-8", errors="replace"),
    }
    return replace_outputs(folder / COHORT_FILE, manifest, writers, inputs, editable=FEATURES_FILE)

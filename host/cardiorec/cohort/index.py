"""A cohort's outputs: its tables, an index page, and cohort.json."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from markupsafe import Markup

from cardiorec.cohort.entries import CohortEntry, filled_columns
from cardiorec.cohort.group_figures import GROUPS_FILE, GroupFigures
from cardiorec.cohort.members import Member
from cardiorec.cohort.trends import TREND_FILE, Trends
from cardiorec.core.findings import Columns
from cardiorec.report.comparison import SEGMENTS_TABLE, segment_columns
from cardiorec.report.csv_tables import csv_sha256, write_columns
from cardiorec.report.folder import (
    EARLIER_MARK,
    Writer,
    free_path,
    keep_edited,
    listed_files,
    replace_outputs,
)
from cardiorec.report.page import shared_script_name, templates
from cardiorec.report.parts import Section, span
from cardiorec.report.plots import figure_json

COHORT_FORMAT = "cardiorec-cohort"
COHORT_VERSION = 1
COHORT_FILE, FEATURES_FILE, INDEX_FILE = "cohort.json", "features.csv", "index.html"
SEGMENTS_FILE = f"{SEGMENTS_TABLE}.csv"
_DIGEST_KEY = "editable_sha256"


def figures_html(analysed: Sequence[CohortEntry], members: Mapping[str, Member]) -> Markup:
    """Return the groups' figures and the trends as a piece of a page."""
    sections = [
        Section("Groups", [], GroupFigures.of(analysed, members).parts()),
        Section("From day to day", [], Trends.of(analysed, members).parts()),
    ]
    page = templates().get_template("cohort_parts.html")
    return Markup(page.render(sections=sections, drawing=figure_json))


def write_index(
    entries: Sequence[CohortEntry],
    folder: Path,
    inputs: Iterable[Path],
    members: Mapping[str, Member],
    *,
    reviewed: Collection[str],
    left_out: Collection[str],
    notes: Sequence[str],
    asked: Mapping[str, Any],
) -> list[str]:
    """Return notes on earlier outputs that were kept. Recordings are known by their labels."""
    analysed = [entry for entry in entries if not entry.error]
    tables = _tables(analysed, members)
    template = templates().get_template(INDEX_FILE)
    inputs = list(inputs)
    kinds: dict[str, list[CohortEntry]] = {}
    for entry in analysed:
        kinds.setdefault(entry.kind, []).append(entry)
    page = template.render(
        analysed=analysed,
        failed=[entry for entry in entries if entry.error],
        kinds=[(title, listed, _columns(listed)) for title, listed in kinds.items()],
        without_folders=_without_folders(inputs, folder),
        members=members,
        has_groups=any(member.group for member in members.values()),
        reviewed=reviewed,
        notes=notes,
        tables=tables,
        figures=figures_html(analysed, members),
        shared_script=shared_script_name(),
        span=span,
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
        "asked": asked,
        _DIGEST_KEY: csv_sha256(tables[FEATURES_FILE]),
    }
    writers: dict[str, Writer] = {name: partial(write_columns, table=table) for name, table in tables.items()}
    writers[INDEX_FILE] = lambda path: path.write_text(page, encoding="utf-8", errors="replace")
    keep = partial(_keep, folder / COHORT_FILE, [*(entry.label for entry in entries), *left_out])
    return replace_outputs(folder / COHORT_FILE, manifest, writers, inputs, keep)


def _columns(entries: Sequence[CohortEntry]) -> dict[str, str]:
    columns = filled_columns(entries)
    if not any(entry.figure("corrections_applied_count") for entry in entries):
        columns.pop("corrections_applied_count", None)
    return columns


def _without_folders(inputs: Sequence[Path], out: Path) -> Callable[[str], str]:
    """Return a function that shortens the paths in a text, since the index is handed to other people.

    It removes the folders that hold all the recordings, or the results, and a path that opens the text.
    """
    opening = {str(path) for path in inputs}
    try:
        shared = [Path(os.path.commonpath([path.absolute().parent for path in inputs]))]
    except ValueError:  # there are none, or they are on several drives
        shared = []
    places = {above for one in (*shared, out.absolute().parent, Path.cwd()) for above in (one, *one.parents)}
    longest_first = sorted((f"{one}{os.sep}" for one in places if one != one.parent), key=len, reverse=True)
    folders = re.compile(r"(?<![\w./\\-])(" + "|".join(map(re.escape, longest_first)) + ")")

    def shortened(text: str) -> str:
        path, _, reason = text.partition(": ")
        return folders.sub("", reason if reason and path in opening else text)

    return shortened


def _tables(analysed: Sequence[CohortEntry], members: Mapping[str, Member]) -> dict[str, Columns]:
    def with_groups(table: Columns) -> Columns:
        """A folder's name is not given as a group, since `rank` could take it for a feature."""
        if not (table and any(member.is_group_stated for member in members.values())):
            return table
        labels = table["recording"]
        return {"recording": labels, "group": [members[label].group for label in labels], **table}

    names = dict.fromkeys(name for entry in analysed for name in entry.features)
    features: Columns = {
        "recording": [entry.label for entry in analysed],
        **{name: [entry.features.get(name) for entry in analysed] for name in names},
    }
    segments = segment_columns((entry.label, one) for entry in analysed for one in entry.segments)
    others = {
        SEGMENTS_FILE: with_groups(segments),
        GROUPS_FILE: GroupFigures.of(analysed, members).columns(),
        TREND_FILE: Trends.of(analysed, members).columns(),
    }
    filled = {name: table for name, table in others.items() if any(map(len, table.values()))}
    return {FEATURES_FILE: with_groups(features), **filled}


def _keep(manifest: Path, labels: Sequence[str], earlier: Mapping[str, Any]) -> list[str]:
    """A table is kept if it was edited, or has rows that the new one lacks. The subfolders stay."""
    notes = keep_edited(manifest, earlier, {FEATURES_FILE: earlier.get(_DIGEST_KEY)})
    analysed = [one.get("recording") for one in earlier.get("recordings", []) if not one.get("error")]
    if set(analysed) - set(labels):
        for path in (manifest.with_name(name) for name in listed_files(earlier)):
            if path.suffix == ".csv" and path.is_file():
                kept = path.rename(free_path(path.parent, f"{path.stem}{EARLIER_MARK}", path.suffix))
                notes.append(f"{path.name} listed other recordings, and is kept as {kept}")
    return notes

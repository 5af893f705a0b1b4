"""One recording's folder: results.json, the CSV tables and report.html."""

import shutil
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from cardiorec.core.findings import Columns
from cardiorec.report.csv_tables import csv_sha256, write_columns
from cardiorec.report.folder import Writer, keep_edited, replace_outputs, set_aside
from cardiorec.report.page import write_page
from cardiorec.report.parts import Report

RESULTS_FILE = "results.json"
REPORT_FILE = "report.html"
DISCLOSURE_FILE = "full-disclosure.html"  # the first, if there are several


def file_names(table_names: Iterable[str]) -> list[str]:
    """What results.json lists beside itself."""
    return [*(f"{name}.csv" for name in (*table_names, "features")), REPORT_FILE]


def write_report(
    report: Report,
    folder: Path,
    *,
    show_patient: bool = False,
    links: Mapping[str, str] | None = None,
    attachments: Sequence[Path] = (),
    pages: Mapping[str, Writer] | None = None,
    shares_script: bool = False,
) -> list[str]:
    """Write all outputs, and return notes on earlier ones that were kept.

    `links` maps labels to other pages, `attachments` are copied in, and `pages` are written too. With
    `shares_script`, the page takes plotly from the folder above.
    """
    recording = report.recording
    patient = dict(recording.patient) if show_patient else {}
    results = {**report.summary, "patient": patient} if show_patient else report.summary
    tables = {**report.tables, "features": _feature_table(results)}
    writers: dict[str, Writer] = {
        f"{name}.csv": partial(write_columns, table=table) for name, table in tables.items()
    }
    writers[REPORT_FILE] = partial(
        write_page, report=report, patient=patient, links=links or {}, shares_script=shares_script
    )
    writers.update({path.name: partial(shutil.copyfile, path) for path in attachments})
    writers.update(pages or {})
    manifest = folder / RESULTS_FILE
    return replace_outputs(manifest, results, writers, recording.files, partial(_keep, manifest, results))


def _feature_table(results: Mapping[str, Any]) -> Columns:
    row = {"recording": results["recording"]["name"], **results["features"]}
    return {name: [value] for name, value in row.items()}


def _keep(manifest: Path, results: Mapping[str, Any], earlier: Mapping[str, Any]) -> list[str]:
    try:
        name = str(earlier["recording"]["name"])
        if _is_same_recording(earlier, results):
            return keep_edited(manifest, earlier, {"features.csv": csv_sha256(_feature_table(earlier))})
    except (KeyError, TypeError, AttributeError):
        name = "results"
    kept = set_aside(manifest, earlier, name)
    return [f"The folder held the results of another recording, {name}. They are kept in {kept}"]


def _is_same_recording(earlier: Mapping[str, Any], results: Mapping[str, Any]) -> bool:
    digests = [one["source"].get("sha256") if "source" in one else None for one in (earlier, results)]
    if all(digests):
        return bool(digests[0] == digests[1] and earlier["recording"]["name"] == results["recording"]["name"])
    # Arrays have no file to digest. A simulated recorder's clock differs from run to run.
    keys = ["name", "duration_s", "channels"] + ["start_time"] * (not results["recording"]["simulated"])
    return all(earlier["recording"][key] == results["recording"][key] for key in keys)

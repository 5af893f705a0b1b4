"""One recording's folder: results.json, the CSV tables and report.html."""

import shutil
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from cardiorec.core.findings import Table
from cardiorec.report.csv_tables import write_csv
from cardiorec.report.folder import Writer, replace_outputs
from cardiorec.report.page import write_page
from cardiorec.report.parts import Report

RESULTS_FILE = "results.json"
REPORT_FILE = "report.html"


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
) -> None:
    """Write all outputs. `links` maps labels to other pages, and `attachments` are copied in."""
    recording = report.recording
    patient = dict(recording.patient) if show_patient else {}
    results = {**report.summary, "patient": patient} if show_patient else report.summary

    row = {"recording": recording.name, **report.summary["features"]}
    features: Table = {name: [value] for name, value in row.items()}
    tables = {**report.tables, "features": features}
    writers: dict[str, Writer] = {
        f"{name}.csv": partial(write_csv, table=table) for name, table in tables.items()
    }
    writers[REPORT_FILE] = partial(write_page, report=report, patient=patient, links=links or {})
    writers.update({path.name: partial(shutil.copyfile, path) for path in attachments})
    replace_outputs(folder / RESULTS_FILE, results, writers, recording.files)

"""One recording's folder: results.json, the CSV tables and report.html."""

import shutil
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from cardiorec.analysis import Outcome
from cardiorec.core.findings import Table
from cardiorec.report.csv_tables import write_csv
from cardiorec.report.folder import Writer, replace_outputs
from cardiorec.report.page import warnings_of, write_page
from cardiorec.report.parts import Section
from cardiorec.report.recording_section import sections_of

RESULTS_FILE = "results.json"
REPORT_FILE = "report.html"


def write_report(
    outcome: Outcome,
    folder: Path,
    *,
    show_patient: bool = False,
    links: Mapping[str, str] | None = None,
    attachments: Sequence[Path] = (),
    source: Mapping[str, object] | None = None,
) -> list[Section]:
    """Write all outputs, and return the report's sections.

    `links` maps labels to other pages, and `attachments` are copied in. `source` lets a later run tell that
    these results are current.
    """
    recording = outcome.recording
    patient = dict(recording.patient) if show_patient else {}
    sections = sections_of(outcome)
    results = {**outcome.summary, "warnings": warnings_of(sections), "features": outcome.features}
    if patient:
        results["patient"] = patient
    if source:
        results["source"] = source

    row = {"recording": recording.name, **outcome.features}
    features: Table = {name: [value] for name, value in row.items()}
    tables = {**outcome.tables, "features": features}
    writers: dict[str, Writer] = {
        f"{name}.csv": partial(write_csv, table=table) for name, table in tables.items()
    }
    writers[REPORT_FILE] = partial(
        write_page, outcome=outcome, sections=sections, patient=patient, links=links or {}
    )
    writers.update({path.name: partial(shutil.copyfile, path) for path in attachments})
    replace_outputs(folder / RESULTS_FILE, results, writers, recording.files)
    return sections

"""Writing an outcome's folder, with the full disclosure of its ECG if that is asked for."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from cardiorec.outcome import Outcome
from cardiorec.report.folder import Writer
from cardiorec.report.outputs import write_report
from cardiorec.report.parts import GREY, Band


def write_outcome(
    outcome: Outcome,
    folder: Path,
    *,
    show_patient: bool = False,
    full_disclosure: bool = False,
    shares_script: bool = False,
) -> list[str]:
    """Write all outputs, and return notes on them and on earlier ones that were kept."""
    write = partial(
        write_report, outcome.report, folder, show_patient=show_patient, shares_script=shares_script
    )
    if not full_disclosure:
        return write()
    if not outcome.recording.channels_of("ecg"):
        return [*write(), "There is no ECG, and so no full disclosure."]
    pages = _disclosure_pages(outcome, outcome.recording.patient if show_patient else {})
    first = next(iter(pages))
    others = f", with a file for each further day: {len(pages)} in all" * (len(pages) > 1)
    return [
        *write(links={"Full disclosure": first}, pages=pages),
        f"The full disclosure is {folder / first}{others}.",
    ]


def _disclosure_pages(outcome: Outcome, patient: Mapping[str, str]) -> dict[str, Writer]:
    """An ECG in which no beat was found is shown too, since that is when a person most needs to see it."""
    from cardiorec.ecg.block_findings import Lead
    from cardiorec.ecg.findings import EcgFindings
    from cardiorec.ecg.options import EcgOptions
    from cardiorec.ecg.strip_section import drawn, leads_at
    from cardiorec.report.disclosure import Disclosure
    from cardiorec.rhythm.findings import RhythmFindings
    from cardiorec.rhythm.holter_section import holter_bands

    recording, ecg, rhythm = (
        outcome.recording,
        outcome.found.get(EcgFindings),
        outcome.found.get(RhythmFindings),
    )
    [first] = drawn([Lead(recording, recording.channels_of("ecg")[0], EcgOptions())])
    bands = holter_bands(rhythm) if rhythm else []
    if not (rhythm and (ecg or rhythm.beatless)):
        bands.append(
            Band("No rhythm was read in the ECG", "Unread", GREY, np.array([[0, recording.duration_s]]), True)
        )
    return Disclosure(
        outcome.report, lambda time_s: leads_at(ecg, time_s)[0] if ecg else first, bands, patient
    ).writers()

"""The commands `review` and `export`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from cardiorec.cli.option import (
    PATH,
    adopt_option,
    argument,
    browser_option,
    corrections_option,
    http_port_option,
    option,
    set_option,
    setting_changes,
    show_patient_option,
)
from cardiorec.cli.read_options import ReadKeywords, with_read_flags
from cardiorec.cli.terminal import open_in_browser, say
from cardiorec.core.errors import InputError, NotMeasurableError

if TYPE_CHECKING:
    from cardiorec.corrections.apply import Corrected

source_argument = argument("source", "FILE", "Any recording that `analyze` reads.", type=PATH)


@click.command()
@argument("source", "[INPUT]", "A recording, or a study's folder.", type=PATH, required=False)
@option("--out", "DIR", "Where the corrections and the results go. Default: NAME-report.", type=PATH)
@corrections_option
@adopt_option
@set_option
@show_patient_option
@http_port_option
@browser_option
@with_read_flags
def review(
    *,
    source: Path | None,
    out: Path | None,
    corrections: Path | None,
    adopt: Path | None,
    changes: Sequence[str],
    show_patient: bool,
    http_port: int,
    browser: bool,
    read_options: ReadKeywords,
) -> None:
    """Work on a recording or a whole study in a browser, and correct it by hand.

    Each change is saved at once beside the results, where `analyze` and `export` find it. With no input, a
    start page takes dropped files, and keeps its studies in ~/cardiorec-studies or --out.

    \b
    Examples:
      cardiorec review
      cardiorec review study/
      cardiorec review night.edf
    """
    import time

    from cardiorec.browser.review import ReviewSession
    from cardiorec.cohort.jobs import usual_folder
    from cardiorec.formats.files import is_one_recording
    from cardiorec.report.folder import check_is_folder

    if source is None or (source.is_dir() and not is_one_recording(source)):
        from cardiorec.browser.study.page import Visit
        from cardiorec.cli.studies import serve_studies
        from cardiorec.cohort.choices import Choices
        from cardiorec.cohort.jobs import Recipe
        from cardiorec.cohort.study import recipe_for

        if adopt:
            raise InputError("--adopt is for one recording: give its file alone")
        flags = Choices(settings=setting_changes(changes), reading=read_options)
        base = Recipe({}, {}, show_patient, corrections=corrections)
        recipe_for(flags, base)  # a wrong flag is refused here, and not later on the page
        serve_studies(source, out, Visit(base, flags), http_port, browser=browser)
        return
    folder = out or usual_folder(source)
    check_is_folder(folder)
    say(f"Analysing {source.name}")
    corrected = _analysed(source, folder, read_options, changes, corrections, adopt, like_earlier=not changes)
    session = ReviewSession(corrected, folder, show_patient=show_patient)
    if reason := session.stored.why_unwritable():
        say(f"Note: {reason}. Choose another --out.")
    with session.server(http_port) as server, suppress(KeyboardInterrupt):
        say(f"Review: {server.url}  (Ctrl-C ends it)")
        if browser:
            open_in_browser(server.launch_url())
        while True:
            time.sleep(3600)  # unlike a wait on a lock, Ctrl-C ends this on every system
    if session.stored.count:
        say(f"Corrections: {session.stored.count:,}, in {session.stored.path}")


@click.command()
@source_argument
@option("--cleaned", "FILE", "The cleaned ECG: .edf, .bdf, .hea (WFDB) or .csv.", type=PATH)
@option("--beats", "FILE", "Beats and labels as WFDB annotations, such as NAME.qrs.", type=PATH)
@option("--intervals", "FILE", "Intervals in ms, one to a line, as Kubios reads them.", type=PATH)
@click.option("--only-normal", is_flag=True, help="Write only the intervals that count for variability.")
@click.option("--force", is_flag=True, help="Replace outputs that exist, but never an input.")
@corrections_option
@adopt_option
@set_option
@with_read_flags
def export(
    *,
    source: Path,
    cleaned: Path | None,
    beats: Path | None,
    intervals: Path | None,
    only_normal: bool,
    force: bool,
    corrections: Path | None,
    adopt: Path | None,
    changes: Sequence[str],
    read_options: ReadKeywords,
) -> None:
    """Write the cleaned ECG, the beats or the intervals, with your corrections.

    With none of the three named, all that the recording has go into the folder NAME-export.

    \b
    Examples:
      cardiorec export night.edf
      cardiorec export night.edf --intervals rr.txt --cleaned cleaned.edf
    """
    import re

    from cardiorec import export as exports
    from cardiorec.cohort.jobs import usual_folder
    from cardiorec.corrections.tracks import tracks_of
    from cardiorec.formats.files import check_targets, output_files, write

    if cleaned:
        output_files(cleaned)  # a wrong suffix is refused before the long work
    corrected = _analysed(source, usual_folder(source), read_options, changes, corrections, adopt)
    timed_by = corrected.rhythm and corrected.rhythm[0]
    track = next((one for signal, one in tracks_of(corrected).items() if signal == timed_by), None)
    if not (cleaned or beats or intervals):
        name = usual_folder(source).name.removesuffix("-report")
        record = Path(f"{name}-export", re.sub(r"[^-\w]", "_", name, flags=re.ASCII))
        cleaned = record.with_suffix(".hea") if corrected.ecg else None
        beats, intervals = record.with_suffix(".qrs"), Path(f"{record}-rr.txt")
    if (beats or intervals) and track is None:
        reasons = "".join(f": {reason}" for reason in list(corrected.automatic.absent.values())[:1])
        raise NotMeasurableError(f"{source.name} has no single beats to export{reasons}")
    cleaned_ecg = exports.cleaned_ecg(corrected) if cleaned else None
    targets = [*(output_files(cleaned) if cleaned else ()), *filter(None, (beats, intervals))]
    _check_apart([*targets, corrected.stored.path])
    check_targets(targets, corrected.recording, force=force)
    for target in targets:
        target.parent.mkdir(parents=True, exist_ok=True)

    warnings = corrected.account.warnings()
    if intervals and track:
        warnings += exports.write_intervals(track, intervals, only_normal=only_normal)
    if beats and track:
        exports.write_beat_annotations(corrected, track, beats)
    if cleaned and cleaned_ecg:
        warnings += write(cleaned_ecg, cleaned, force=force)
    say(f"Corrections: {corrected.account.applied_count:,} applied")
    for warning in (*corrected.recording.warnings, *warnings):
        say(f"Note: {warning}")
    say(f"Wrote {', '.join(map(str, targets))}")


def _check_apart(paths: Sequence[Path]) -> None:
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("each output needs a file of its own, and none may be the file of corrections")


def _analysed(
    source: Path,
    folder: Path,
    read_options: ReadKeywords,
    changes: Sequence[str],
    corrections: Path | None,
    adopt: Path | None,
    *,
    like_earlier: bool = False,
) -> "Corrected":
    from cardiorec.analysis import parse_settings, run_analyses
    from cardiorec.browser.review_report import earlier_settings
    from cardiorec.cohort.jobs import corrections_lookup
    from cardiorec.corrections.apply import Corrected
    from cardiorec.corrections.file import Subject
    from cardiorec.formats.files import is_one_recording, read

    if source.is_dir() and not is_one_recording(source):
        raise InputError(f"{source} is a folder: give one recording")
    settings = parse_settings(setting_changes(changes))
    lookup = replace(corrections_lookup(source, folder, corrections, Path.cwd()), adopted=adopt)
    recording = read(source, **read_options)
    if like_earlier and (earlier := earlier_settings(recording, folder)):
        settings = parse_settings(earlier)
        say(f"Settings of the results in {folder}: {', '.join(map('='.join, earlier.items()))}")
    automatic = run_analyses(recording, settings)
    subject = Subject.of(automatic.recording, automatic.source["sha256"])
    stored = lookup.find(subject)
    for note in lookup.notes(stored):
        say(f"Note: {note}")
    return Corrected(automatic, stored)

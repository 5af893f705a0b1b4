"""The commands `analyze` and `settings`, and `calibrate`, which fits a setting of theirs."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

import click

from cardiorec.cli.option import (
    PATH,
    adopt_option,
    argument,
    corrections_option,
    option,
    set_option,
    setting_changes,
    show_patient_option,
)
from cardiorec.cli.read_options import (
    ReadKeywords,
    decimal_option,
    encoding_option,
    sheet_option,
    with_read_flags,
)
from cardiorec.cli.terminal import print_summary, say
from cardiorec.core.errors import SETTING_FLAGS, CardiorecError, InputError, NotMeasurableError
from cardiorec.core.text import one_line, safe_file_name

if TYPE_CHECKING:
    from cardiorec.cohort.choices import Choices, StudyFile
    from cardiorec.cohort.study import Study
    from cardiorec.exercise.calibration import Calibration
    from cardiorec.exercise.calibration_files import ReferenceTests


@click.command()
@argument("inputs", "INPUT...", "Files, or folders of them.", type=PATH, nargs=-1, required=True)
@option("--out", "DIR", "Where results go. Default: NAME-report.", type=PATH)
@set_option
@corrections_option
@adopt_option
@click.option("--no-corrections", is_flag=True, help="Leave out what was corrected in `cardiorec review`.")
@option("--from", "TIME", "Analyse from here: a duration (5min) or a clock time (23:15).", name="start")
@option("--to", "TIME", "Analyse up to here.", name="stop")
@option("--segment", "NAME=FROM,TO", "A part to compare, as in rest=0,5min. Repeatable.", multiple=True)
@option("--segment-table", "FILE", "Segments from the columns recording, segment, from, to.", type=PATH)
@click.option(
    "--segment-markers", is_flag=True, help="A segment for each marker: its length, or to the next."
)
@option("--segment-length", "TIME", "Segments of this length, end to end.")
@option(
    "--study", "FILE", "A folder's study.json from `cardiorec review`, or none. Default: its own.", type=PATH
)
@option("--sleep", "HH:MM-HH:MM", "The night, for blood pressure.")
@option("--loaded", "FROM,TO", "An exercise test's loaded part, in s.")
@option("--ramp", "S,W,W/MIN", "A ramp's start, first load and rise.")
@option("--calibration", "FILE", "From `cardiorec calibrate`.", type=PATH)
@option("--sex", "SEX", "female or male, for --calibration.")
@option("--age", "YEARS", "For an exercise test, and --calibration.", type=float)
@show_patient_option
@click.option("--full-disclosure", is_flag=True, help="Also draw the whole ECG, a day to a file.")
@option("--jobs", "N", "Files at once. Default: one a core.", type=click.IntRange(1, 256))
@option("--scheduler", "ADDRESS", "Run on this Dask cluster.")
@with_read_flags
@click.pass_context
def analyze(
    context: click.Context,
    *,
    inputs: Sequence[Path],
    out: Path | None,
    changes: Sequence[str],
    corrections: Path | None,
    adopt: Path | None,
    no_corrections: bool,
    start: str | None,
    stop: str | None,
    segment: Sequence[str],
    segment_table: Path | None,
    segment_markers: bool,
    segment_length: str | None,
    study: Path | None,
    sleep: str | None,
    loaded: str | None,
    ramp: str | None,
    calibration: Path | None,
    sex: str | None,
    age: float | None,
    show_patient: bool,
    full_disclosure: bool,
    jobs: int | None,
    scheduler: str | None,
    read_options: ReadKeywords,
) -> None:
    """Analyse recordings: a report, results.json and CSV tables.

    Several files, or a folder, also give one feature table and an index page.

    \b
    Examples:
      cardiorec analyze night.edf
      cardiorec analyze ecg.csv --rate 250 --unit mV --out results
      cardiorec analyze pressure.xlsx --sleep 23:00-07:00
      cardiorec analyze strap.fit --segment rest=0,5min --segment task=5min,10min
      cardiorec analyze study/ --jobs 4
    """
    with _loading():
        from cardiorec.cohort.choices import Choices, Span
        from cardiorec.cohort.jobs import Job, Recipe, find_files, usual_folder
        from cardiorec.cohort.running import analyze_file
        from cardiorec.cohort.study import Study, recipe_for
        from cardiorec.formats.files import is_one_recording

    if (corrections or adopt) and no_corrections:
        raise InputError(f"give {'--adopt' if adopt else '--corrections'} or --no-corrections, not both")
    settings = {
        name: str(value)
        for name, flag in SETTING_FLAGS.items()
        if (value := context.params[flag]) is not None and flag != "calibration"
    }
    flags = Choices(
        settings=settings | setting_changes(changes),
        reading=read_options,
        start=start,
        stop=stop,
        segments=tuple(Span(*_named_segment(text)) for text in segment),
        segment_table=str(segment_table.absolute()) if segment_table else None,
        segment_markers=segment_markers,
        segment_length=segment_length,
        calibration=str(calibration.absolute()) if calibration else None,
    )
    base = Recipe(
        {},
        {},
        show_patient,
        corrections=corrections,
        is_corrected=not no_corrections,
        adopted=adopt,
        full_disclosure=full_disclosure,
    )
    name = safe_file_name(inputs[0].resolve().stem) if len(inputs) == 1 else "cohort"
    out = out or (usual_folder(inputs[0]) if len(inputs) == 1 else Path("cohort-report"))
    if read_options.get("sheet") is None and any(path.suffix.lower() == ".zip" for path in inputs):
        from cardiorec.formats.packed import with_cohorts_unpacked

        inputs = context.with_resource(with_cohorts_unpacked(inputs))
    is_folder = len(inputs) == 1 and inputs[0].is_dir() and not is_one_recording(inputs[0])
    folder = inputs[0] if is_folder else None
    stored = _stored_choices(folder, out, study)
    if len(inputs) > 1 or folder or scheduler:
        if adopt:
            raise InputError("--adopt is for one recording: give its file alone")
        choices = stored.choices.overlaid(flags) if stored else flags
        planned = Study.plan(find_files(inputs, read_options.get("join")), folder, out, choices, base)
        if not planned.jobs:
            raise InputError(f"no recording was found in {', '.join(map(str, inputs))}")
        _analyze_cohort(planned, flags, stored, jobs, scheduler)
    else:
        report, kept = analyze_file(Job(name, inputs[0], out, recipe_for(flags, base)))
        print_summary(report, out, kept)


@contextmanager
def _loading() -> Iterator[None]:
    """Modules stay to the end, so the garbage collector need not search them, now or later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _named_segment(text: str) -> tuple[str, str, str]:
    name, _, times = text.rpartition("=")
    if not name or times.count(",") != 1:
        raise InputError(f"--segment takes NAME=FROM,TO, as in rest=0,5min, not {text!r}")
    start, stop = times.split(",")
    return name, start, stop


def _stored_choices(folder: Path | None, out: Path, given: Path | None) -> "StudyFile | None":
    """What was chosen on the study's page is applied and named, unless it is declined."""
    from cardiorec.cohort.choices import StudyFile

    if given == Path("none") or not (folder or given):
        return None
    if folder is None:
        raise InputError("--study goes with one folder of recordings")
    if given and not given.is_file():
        raise InputError(f"{given}: there is no such file of a study's choices")
    stored = StudyFile.read(given) if given else StudyFile.find(folder, out)
    if described := stored.choices.described():
        say(f"Choices from {stored.path}: {described}")
    return stored


def _analyze_cohort(
    study: "Study",
    flags: "Choices",
    stored: "StudyFile | None",
    process_count: int | None,
    scheduler: str | None,
) -> None:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from cardiorec.cohort.index import FEATURES_FILE, INDEX_FILE, SEGMENTS_FILE
    from cardiorec.cohort.running import run_locally, run_on_cluster
    from cardiorec.core.threads import core_count
    from cardiorec.report.folder import check_is_folder
    from cardiorec.report.page import write_shared_script

    out, round_id = study.out, uuid4().hex
    jobs = [replace(job, round_id=round_id) for job in study.jobs.values()]
    check_is_folder(out)
    write_shared_script(out)
    finished = (
        run_on_cluster(jobs, scheduler) if scheduler else run_locally(jobs, process_count or core_count())
    )
    entries = {}
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        for entry in progress.track(finished, total=len(jobs), description="Analysing"):
            entries[entry.label] = entry
            if entry.error:
                console.print(one_line(f"{entry.label}: failed: {entry.error}"))
    in_order = [entries[job.label] for job in jobs]
    kept = [*study.write(in_order, flags, stored), *study.notes_on(in_order)]
    for note in dict.fromkeys((*(note for job in jobs for note in entries[job.label].kept), *kept)):
        click.echo(one_line(f"Note: {note}"))

    failed = sum(bool(entry.error) for entry in entries.values())
    skipped = sum(entry.skipped for entry in entries.values())
    click.echo(f"{len(jobs) - failed - skipped} analysed, {skipped} already done, {failed} failed")
    if corrected := [one.features for one in entries.values() if "corrections_applied_count" in one.features]:
        applied, misfits = (
            sum(one[f"corrections_{name}_count"] for one in corrected) for name in ("applied", "misfit")
        )
        unfit = f"; {misfits:,} no longer fit" if misfits else ""
        click.echo(f"Corrections: {applied:,} applied, in {len(corrected)} of {len(jobs)} recordings{unfit}")
    if any(entry.segments for entry in entries.values()):
        click.echo(f"Segments: {out / SEGMENTS_FILE}")
    click.echo(f"Features: {out / FEATURES_FILE}\nIndex: {out / INDEX_FILE}")
    if failed:
        raise CardiorecError(f"{failed} of {len(jobs)} files could not be analysed; the index says why")


@click.command()
def settings() -> None:
    """List what `analyze --set` can change, with the defaults."""
    from cardiorec.analysis import all_settings
    from cardiorec.core.options import describe_type, setting_text

    for name, setting in all_settings().items():
        click.echo(f"{name}={setting_text(setting.default)}  ({describe_type(setting.value_type)})")
        own_flag = f" Its flag is --{SETTING_FLAGS[name]}." if name in SETTING_FLAGS else ""
        click.echo(f"    {setting.help}{own_flag}")


@click.command()
@argument("table", "TABLE", "One row for each test.", type=PATH)
@option("--out", "FILE", "The file to write.", type=PATH, default=Path("calibration.json"), show_default=True)
@option("--age-from", "YEARS", "Start a new age group here. Repeatable.", type=int, multiple=True)
@decimal_option
@sheet_option
@encoding_option
def calibrate(
    *,
    table: Path,
    out: Path,
    age_from: Sequence[int],
    decimal: str | None,
    sheet: str | None,
    encoding: str | None,
) -> None:
    """Fit threshold coefficients to a laboratory's references. They go by sex and age.

    Take features.csv from `analyze` on the tests, and add the columns sex, age and reference: the heart
    rate at the laboratory's threshold.

    \b
    Examples:
      cardiorec calibrate tests.csv --age-from 40 --out lab.json
      cardiorec analyze new.xlsx --calibration lab.json --sex female --age 31
    """
    from cardiorec.exercise.calibration_files import read_reference_tests, write_calibration
    from cardiorec.formats.reading import ReadOptions

    if out.exists():
        raise InputError(f"{out} exists: move it, or choose another --out")
    tests = read_reference_tests(table, ReadOptions(decimal=decimal, sheet=sheet, encoding=encoding))
    write_calibration(_fit_groups(tests, age_from), out)
    click.echo(f"Calibration: {out}")


def _fit_groups(tests: "ReferenceTests", age_cuts_years: Sequence[int]) -> "Calibration":
    from cardiorec.exercise.calibration import Calibration, fit_groups

    if tests.incomplete_count:
        click.echo(f"Rows left out for an empty cell: {tests.incomplete_count}")
    groups = []
    for name, group in fit_groups(tests.sex, tests.age_years, tests.bends, tests.reference, age_cuts_years):
        if isinstance(group, NotMeasurableError):
            click.echo(f"{name}: not fitted, {group}")
            continue
        groups.append(group)
        click.echo(
            f"{name}, {group.test_count} tests: alpha {group.alpha:.3f} ± {group.alpha_error:.3f}, "
            f"beta {group.beta:.3f} ± {group.beta_error:.3f}, "
            f"residual {group.residual_per_min:.1f} bpm, "
            f"F(2, {group.test_count - 3}) = {group.f_statistic:.1f}, p = {group.p_value:.2g}"
        )
    if not groups:
        raise InputError("no group could be fitted")
    return Calibration(tuple(groups))

"""Pages from their templates: above all report.html, one file that works offline."""

import hashlib
import pickle
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemBytecodeCache, FileSystemLoader, StrictUndefined
from jinja2.bccache import Bucket
from markupsafe import Markup

import cardiorec
from cardiorec.core.errors import CardiorecError
from cardiorec.core.files import atomic_path
from cardiorec.report.comparison import SEGMENTS_TITLE
from cardiorec.report.parts import Figure, Part, Report, Section, Strip, Traces, cell_text, span
from cardiorec.report.plots import figure_json, moved_later
from cardiorec.report.strips import strip_drawing
from cardiorec.report.traces import shown_share, traces_json

ASSETS = Path(__file__).parent / "assets"
_PLOTLY_PLACE = Markup("<plotly>")  # no user's text can equal it, since that is escaped
_DISCLAIMER = (
    f"Made by cardiorec {cardiorec.__version__}, for research, teaching and sport. "
    "It is not a medical device: it measures, and does not diagnose."
)


def write_page(
    path: Path, report: Report, patient: Mapping[str, str], links: Mapping[str, str], shares_script: bool
) -> None:
    """Write the report as an HTML page, with the data of its plots and traces inside it."""
    report = report.without_repeats()
    recording, sections = report.recording, report.sections
    parts = [part for section in sections for part in section.all_parts]
    share = shown_share([part for part in parts if isinstance(part, Traces)])

    def drawing(part: Part) -> dict[str, Any]:
        if isinstance(part, Traces):
            return traces_json(part, share, recording.markers, report.origin_s)
        if isinstance(part, Strip):
            return strip_drawing(part)
        assert isinstance(part, Figure)
        return figure_json(moved_later(part, report.origin_s))

    leading = report.leading
    # Whoever names segments wants their comparison before any other detail.
    in_order = sorted(sections, key=lambda one: (one.title != SEGMENTS_TITLE, one is not leading))
    page = templates().get_template("report.html")
    pieces = page.generate(
        plotly_place=_PLOTLY_PLACE,
        report=report,
        recording=recording,
        shared_script=shared_script_name() if shares_script else None,
        facts=facts_of(report, patient),
        usable=report.usable_pct,
        warnings=report.summary["warnings"],
        leading=leading,
        details=[(one.title, shown) for one in in_order if (shown := _detail(one, leading))],
        methods=[(one.title, one.methods) for one in in_order if one.methods],
        links=links,
        in_excerpts=share < 1,
        drawing=drawing,
        clock={**report.clock.for_script(), "originS": report.origin_s, "durationS": recording.duration_s},
    )
    with path.open("wb") as file:
        for piece in pieces:
            # Decoding plotly's 5 MB, only to encode them again, would double the time for a strap's page.
            file.write(_plotly_bytes() if piece == _PLOTLY_PLACE else piece.encode(errors="replace"))


def _detail(section: Section, leading: Section | None) -> list[Part]:
    return [*(() if section is leading else section.front), *section.parts]


def facts_of(report: Report, patient: Mapping[str, str]) -> list[str]:
    """Return what stands under a page's title: the length, the start, the device and the patient."""
    return [*_facts(report), *(f"{name}: {value}" for name, value in patient.items())]


def _facts(report: Report) -> list[str]:
    recording = report.recording
    facts = [span(recording.duration_s)] if recording.duration_s else []
    if stretch := report.summary.get("stretch"):
        first, last = (report.clock.text(stretch[edge]) for edge in ("start_s", "stop_s"))
        facts.append(f"only {first} to {last} of the recording")
    if report.clock.start:
        facts.append(f"{'the whole began at' if stretch else 'from'} {report.clock.start_text}")
    elif recording.channels:
        facts.append("start time not recorded")
    if recording.channels or recording.series:
        facts.append(report.clock.rule)
    return [*facts, recording.device] if recording.device else facts


def write_shared_script(folder: Path) -> None:
    """Put plotly where the reports in the subfolders look for it."""
    target = folder / shared_script_name()
    if not target.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_path(target) as scratch:
            scratch.write_bytes(_plotly_bytes())


@cache
def shared_script_name() -> str:
    """Named by its content, so that older reports keep the version that they were written for."""
    return f"plotly-{hashlib.sha256(_plotly_bytes()).hexdigest()[:8]}.js"


def summary_html(report: Report) -> str:
    """The first screen alone, with no script or style sheet, for a notebook."""
    return templates().get_template("notebook.html").render(report=report, facts=_facts(report))


@cache
def templates() -> Environment:
    """Return the Jinja environment for the pages, which escapes all text that is put into them."""
    environment = Environment(
        loader=FileSystemLoader(ASSETS),
        bytecode_cache=_compiled_templates(),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = cell_text
    environment.filters["kind"] = lambda part: type(part).__name__
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    environment.globals.update(asset=_asset, plotly_script=_plotly_script, disclaimer=_DISCLAIMER)
    return environment


class _CompiledTemplates(FileSystemBytecodeCache):
    """Kept in the user's own temporary folder. Compiling them takes longer than analysing a strap's file."""

    def load_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError, EOFError, pickle.PickleError):  # a spoilt one is compiled again
            super().load_bytecode(bucket)

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


def _compiled_templates() -> _CompiledTemplates | None:
    try:
        return _CompiledTemplates(pattern=f"cardiorec-{cardiorec.__version__}-%s.cache")
    except (OSError, RuntimeError):  # there is no folder that is the user's alone
        return None


def _asset(name: str) -> Markup:
    return Markup((ASSETS / name).read_text(encoding="utf-8"))


def _plotly_script() -> Markup:
    return Markup(_plotly_bytes().decode())


def _plotly_bytes() -> bytes:
    # Found without importing plotly, of which only this file is needed.
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise CardiorecError("the report needs the package plotly, which is not installed")
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()

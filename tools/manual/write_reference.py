"""Write docs/reference.md from the code.

python tools/manual/write_reference.py

Calls and settings come from their declarations. Keys and columns come from analyses of the generated subject,
and their meanings from meanings.toml.
"""

import inspect
import re
import tempfile
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, get_args

import numpy as np

import cardiorec
from cardiorec.analysis import Results, all_settings, content_digest
from cardiorec.core.options import describe_type, setting_text
from cardiorec.corrections.entries import Unreadable
from cardiorec.corrections.file import Lookup, Subject
from cardiorec.device.subject import generate_pressure_day, generate_subject
from cardiorec.device.subject_rhythms import KINDS
from cardiorec.recording import Beats, Recording, Series

PAGE = Path(__file__).parents[2] / "docs/reference.md"
TOP = "results.json"
UNEXPLAINED = "?"

_EVERYWHERE = {"absent", "warnings"}  # explained once, above the keys
_LEAST_REPEATED = 10  # so many names of an earlier object are referred to it
# Names that differ only in such a part are listed once.
_NAMES = {
    r"^(systolic|diastolic)_(?!mmhg|peak|height)": "PRESSURE_",
    r"^lead\d+_": "leadN_",
    r"^after_\d+_": "after_N_",
    rf"^({'|'.join(KINDS)})_episode": "KIND_episode",
    r"^(whole|day|night)_.*": "",
}
_PATHS = {
    r"(?<=episodes\.)\w+$": "KIND",
    r"(?<=spectra\.)\w+$|(?<=methods\.)[\w-]+$": "METHOD",
    r"(?<=\.)(un)?screened$": "(un)screened",
    r"(?<=\.)(whole|day|night|monitored|home)$": "PERIOD",
}

_OPENING = """\
# Reference

Written from the code by `python tools/manual/write_reference.py`. All that is listed here keeps working
in later releases. Other names may change.

[Calls](#calls) · [Settings](#settings) · [Result keys](#result-keys) · [Table columns](#table-columns)

A name ends in its unit: `_s`, `_ms`, `_h`, `_hz`, `_mv`, `_mmhg`, `_w`, `_pct`, `_ms2` for ms², and
`_per_min` for bpm or breaths/min. Times are seconds from the recording's start. For the commands and their
flags, type `cardiorec --help`. [Reading a report](report.md#words) explains the common words."""
_CALLS = """\
All are under `cardiorec`. `help()` on one gives its parameters, an example and its paper. ECG is in mV,
NaN marks a missing sample, and bad input raises `CardiorecError`. `analyze` returns the `Results`.
`fs`, `rate_hz` and `rate` all mean the number of samples in a second."""
_SETTINGS = 'Give one as `--set ecg.window=9`, or to `analyze` as `settings={"ecg.window": 9}`.'
_KEYS = """\
`results.json` and `Results.summary` hold these. An analysis has its key only if it ran. A figure that
cannot be given is `null`, and the nearest `absent` maps its name to the reason. `warnings` are sentences
to read before trusting the figures. `[]` marks a list. KIND is a kind of episode, METHOD a method's
name, PERIOD `whole`, `day` or `night` (and `monitored` or `home`, where a file has both), and
PRESSURE `systolic` or `diastolic`."""
_COLUMNS = """\
Each is a CSV file, and an entry of `Results.tables`. An empty cell is a figure that cannot be given.
`features.csv` has a row for each recording, and `segments.csv` one for each segment. Their columns are
the main result keys behind the analysis's name, such as `rhythm_rmssd_ms`, and the [pulse
features](pulse.md)."""


def reference() -> str:
    objects: dict[str, dict[str, None]] = {}
    tables: dict[str, dict[str, None]] = {}
    for results in _examples():
        for path, name in _keys(results.summary, TOP):
            objects.setdefault(path, {})[name] = None
        for table, columns in results.tables.items():
            tables.setdefault(table, {}).update(dict.fromkeys(_general(name, _NAMES) for name in columns))
    del tables["segments"]
    areas = list(dict.fromkeys(path.split(".")[0] for path in objects))
    in_order = sorted(objects, key=lambda path: (path != TOP, areas.index(path.split(".")[0])))
    shown: set[tuple[str, str]] = set()
    keys = [row for path in in_order for row in _name_rows(path, path, objects[path], shown)]
    rows = [row for name in sorted(tables) for row in _name_rows(name, f"{name}.csv", tables[name], shown)]
    sections = (
        _OPENING,
        *("## Calls", _CALLS, _table(("Name", "Does"), _calls())),
        *("## Settings", _SETTINGS, _table(("Setting", "Default", "Meaning"), _settings())),
        *("## Result keys", _KEYS, _table(("In", "Keys", "Meaning"), keys)),
        *("## Table columns", _COLUMNS, _table(("Table", "Columns", "Meaning"), rows)),
    )
    return "\n\n".join(sections) + "\n"


def _table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = (" | ".join(cell.replace("|", r"\|") for cell in row) for row in (header, *rows))
    first, *rest = (f"| {line} |" for line in lines)
    return "\n".join([first, "|---" * len(header) + "|", *rest])


def _calls() -> Iterator[tuple[str, str]]:
    public = {name: getattr(cardiorec, name) for name in cardiorec.__all__}
    areas = {name: one for name, one in public.items() if inspect.ismodule(one)}
    named = {name: one for name, one in public.items() if name not in areas} | {"Results": Results}
    named |= {f"{area}.{name}": getattr(one, name) for area, one in areas.items() for name in one.__all__}
    for name, one in named.items():
        yield _call_row(name, one)
        for member, value in vars(one).items() if inspect.isclass(one) else ():
            # A public method has an example. Every member of Results is public.
            has_example = callable(value) and "Examples" in (value.__doc__ or "")
            if not member.startswith("_") and (has_example or one is Results):
                yield _call_row(f"{name}.{member}", value)


def _call_row(name: str, call: Any) -> tuple[str, str]:
    text = inspect.getdoc(call) or ""
    if "\nParameters\n" in text or inspect.isfunction(call):
        signature = inspect.signature(call)
        bare = [
            one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"
        ]
        listed = str(inspect.Signature([one for one in bare if not one.name.startswith("_")]))
        name += listed.replace("=<factory>", "=...")
    summary = " ".join(text.split("\n\n")[0].split())
    if attributes := _attributes(call):
        summary += f" Has {_code(attributes)}."
    return f"`{name}`", summary


def _attributes(owner: object) -> dict[str, str]:
    """The Attributes of a NumPy docstring, each with its description."""
    listed = re.search(r"(?s)\nAttributes\n-+\n(.*?)(\n\n|$)", inspect.getdoc(owner) or "")
    entries = re.findall(r"(?m)^(\w[\w, ]*?)(?: :.*)?$((?:\n .*)*)", listed[1]) if listed else []
    return {name: " ".join(text.split()).rstrip(".") for names, text in entries for name in names.split(", ")}


def _settings() -> Iterator[tuple[str, str, str]]:
    for name, one in all_settings().items():
        has_choices = any(
            isinstance(part, str)
            for kind in (one.value_type, *get_args(one.value_type))
            for part in get_args(kind)
        )
        choices = f" One of {describe_type(one.value_type).replace(' |', ',')}." if has_choices else ""
        yield f"`{name}`", f"`{setting_text(one.default)}`", one.help + choices


def _examples() -> Iterator[Results]:
    """Between them, these give every key and column."""
    rest = generate_subject(rate_hz=250)
    yield cardiorec.analyze(rest.recording, segments={"first": (0, 30)})
    yield cardiorec.analyze(generate_subject("ramp", rate_hz=250).recording)
    yield cardiorec.analyze(Recording(pressure=[generate_pressure_day()]))
    intervals = Series(rest.beat_times_s[1:], np.diff(rest.beat_times_s))
    strap = Recording(series={"interval_s": intervals})
    labels = np.where(np.arange(len(rest.beat_times_s)) == 10, "V", "N")
    yield cardiorec.analyze(Recording(beats=Beats(rest.beat_times_s, labels)))
    rates = replace(intervals, values=60 / intervals.values)
    yield cardiorec.analyze(
        Recording(series={"pulse_rate": rates, "breathing_rate": replace(rates, values=rates.values / 4)})
    )
    with tempfile.TemporaryDirectory() as folder:
        cardiorec.write(strap, Path(folder, "strap.csv"))
        yield _corrected(cardiorec.read(Path(folder, "strap.csv")), Path(folder))


def _corrected(recording: Recording, folder: Path) -> Results:
    stored = Lookup(given=folder).find(Subject.of(recording, content_digest(recording) or ""))
    stored.changed(lambda now: replace(now, entries=[Unreadable(signal="intervals", start_s=10, stop_s=12)]))
    return cardiorec.analyze(recording, corrections=folder)


def _keys(value: Any, path: str) -> Iterator[tuple[str, str]]:
    """Each key with its object's path. One that has a meaning of its own is not opened."""
    for key, item in value.items():
        if key in _EVERYWHERE:
            continue
        is_list = isinstance(item, list) and item and isinstance(item[0], Mapping)
        if (is_list or isinstance(item, Mapping)) and _meaning(path, key) == UNEXPLAINED:
            inner = _general(f"{path}.{key}".removeprefix(f"{TOP}."), _PATHS)
            yield from _keys(item[0], f"{inner}[]") if is_list else _keys(item, inner)
        elif item not in (None, []) or _meaning(path, key) != UNEXPLAINED:  # else another example fills it
            yield path, _general(key, _NAMES)


def _general(text: str, rules: Mapping[str, str]) -> str:
    for pattern, general in rules.items():
        text = re.sub(pattern, general, text)
    return text


@cache
def _meanings() -> dict[str, dict[str, str]]:
    sections = tomllib.loads(Path(__file__).with_name("meanings.toml").read_text(encoding="utf-8"))
    return {
        scope: {name: text for names, text in entries.items() for name in names.split()}
        for scope, entries in sections.items()
    }


def _meaning(path: str, name: str) -> str:
    scope, name = path if path == TOP else path.split(".")[0], _general(name, _NAMES)
    indices = _attributes(cardiorec.rhythm.Variability) if scope.startswith(("rhythm", "exercise")) else {}
    sources = (_meanings().get(scope, {}), _meanings()["any"], indices)
    return next((one[name] for one in sources if name in one), UNEXPLAINED)


def _name_rows(
    path: str, title: str, names: Iterable[str], shown: set[tuple[str, str]]
) -> Iterator[tuple[str, str, str]]:
    meanings = {name: _meaning(path, name) for name in names if name}
    repeated = [one for one in meanings.items() if one in shown]
    groups: dict[str, list[str]] = {}
    for one in meanings.items():
        is_referred = one in repeated and len(repeated) >= _LEAST_REPEATED
        groups.setdefault("As above" if is_referred else one[1], []).append(one[0])
        shown.add(one)
    about = _meanings().get(path, {}).get("about")
    rows = [("", about)] if about else []
    for number, row in enumerate(rows + [(_code(members), text) for text, members in groups.items()]):
        yield ("" if number else f"`{title}`", *row)


def _code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")

import ast
import json
import re
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from click.testing import CliRunner

import cardiorec
from cardiorec.analysis import all_settings
from cardiorec.browser.server import Page, PageServer
from cardiorec.cli.app import app
from cardiorec.core import threads
from cardiorec.core.errors import SETTING_FLAGS, naming_flags, spell, spell_column, spell_setting
from command_line import run

PACKAGE = Path(cardiorec.__file__).parent
SPELLERS = ("spell", "spell_column", "spell_setting")


@pytest.fixture(scope="module")
def modules():
    """The syntax tree of each module whose messages may reach both Python and the command line."""
    paths = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    return {
        name: ast.parse(path.read_text(encoding="utf-8"))
        for name, path in paths.items()
        if not name.startswith(("cli/", "_firmware/", "core/errors.py"))
    }


def calls(tree, names):
    found = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [call for call in found if getattr(call.func, "id", None) in names]


def flags_of(command):
    own = {flag for parameter in command.params for flag in parameter.opts}
    return own.union(*map(flags_of, getattr(command, "commands", {}).values()))


@pytest.mark.parametrize(
    ("speller", "arguments", "for_python", "for_the_command"),
    [
        (spell, ["rate"], "rate=", "--rate"),
        (spell, ["rate", 250.0], "rate=250", "--rate 250"),
        (spell, ["time_unit", "min"], "time_unit='min'", "--time-unit min"),
        (spell, ["force", True], "force=True", "--force"),
        (spell, ["start"], "start=", "--from"),
        (spell_column, ["time", 2], "columns={'time': 2}", "--column time=2"),
        (spell_column, ["time", "none"], "columns={'time': 'none'}", "--column time=none"),
        (spell_column, ["load"], "columns={'load': …}", "--column load="),
        (spell_setting, ["exercise.age_years"], "the setting exercise.age_years", "--age"),
        (
            spell_setting,
            ["exercise.exhausted", True],
            "settings={'exercise.exhausted': True}",
            "--set exercise.exhausted=true",
        ),
    ],
)
def test_python_is_told_the_keyword_and_the_command_line_the_flag(
    speller, arguments, for_python, for_the_command
):
    with naming_flags():
        assert speller(*arguments) == for_the_command
    assert speller(*arguments) == for_python


def test_no_message_outside_the_command_line_writes_out_a_flag(modules):
    written = []
    for name, tree in modules.items():
        docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        texts = (node for node in ast.walk(tree) if isinstance(node, ast.Constant) and node not in docstrings)
        written += [
            f"{name}:{text.lineno}"
            for text in texts
            if isinstance(text.value, str) and re.search(r"(?<![\w-])--[a-z]|\s--$", text.value)
        ]
    assert not written, "use spell, spell_column or spell_setting from core/errors.py"


def test_no_option_is_spelled_on_import_before_it_is_known_who_asks(modules):
    for name, tree in modules.items():
        functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda))
        later = {call for function in functions for call in calls(function, SPELLERS)}
        assert later == set(calls(tree, SPELLERS)), name


def test_every_option_that_a_message_names_exists(modules):
    def named_by(speller):
        firsts = (call.args[0] for tree in modules.values() for call in calls(tree, [speller]))
        return {first.value for first in firsts if isinstance(first, ast.Constant)}

    with naming_flags():
        flags = {*map(spell, named_by("spell")), *map(spell_setting, SETTING_FLAGS)}
    assert "--time-unit" in flags
    assert flags <= flags_of(app)
    assert named_by("spell_setting") | set(SETTING_FLAGS) <= set(all_settings())


def test_threads_word_their_messages_as_their_caller_does(monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: 2)
    monkeypatch.setattr(threads._here, "serial", False, raising=False)
    with naming_flags():
        assert threads.map_in_threads(spell, ["rate", "unit"]) == ["--rate", "--unit"]
        assert threads.side_by_side(str, lambda: spell("rate")) == ("", "--rate")
        server = PageServer(Page(str, {"/word": lambda _: spell("rate")}), 0)
    with server, build_opener(ProxyHandler({})).open(f"{server.url}word") as answer:
        assert json.load(answer) == "--rate"


def test_warnings_name_flags_in_the_command_and_its_workers_and_keywords_in_python(tmp_path):
    (study := tmp_path / "study").mkdir()
    (strap := study / "strap.csv").write_bytes(("RR (ms),Durée\n" + "800,a\n820,b\n" * 99).encode("cp1252"))
    (study / "bare.csv").write_text("ECG\n1\n2\n")
    assert "give --encoding." in CliRunner().invoke(app, ["info", str(strap)]).output
    assert "with --rate" in run("analyze", study, "--out", tmp_path / "out", "--jobs", 1, status=1).stderr
    assert "give --encoding." in (tmp_path / "out/strap/results.json").read_text(encoding="utf-8")
    warnings = cardiorec.analyze(cardiorec.read(strap)).summary["warnings"]
    assert any(warning.endswith("give encoding=.") for warning in warnings)

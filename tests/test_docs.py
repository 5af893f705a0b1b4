"""The manual against the product. Its `python` and `sh` blocks are run, and its `text` blocks are not."""

import json
import re
import shlex
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest

from cardiorec.cli.app import app
from command_line import run, running

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
DOCS = sorted((ROOT / "docs").glob("*.md"))
# The first two have tests of their own below, and extending.md shows parts of modules.
NOT_STANDING_ALONE = {"strap.md", "study.md", "extending.md"}


def text(page):
    return page.read_text(encoding="utf-8")


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Run a page's examples in order in an empty folder, and return what its commands printed."""
    monkeypatch.chdir(tmp_path)

    def follow(page):
        names, printed = {}, ""
        with ExitStack() as background:
            for language, example in examples(page):
                if language == "python":
                    exec(example, names)
                    continue
                for program, *words in (shlex.split(line, comments=True) for line in example.splitlines()):
                    assert program == "cardiorec"
                    if words[-1] == "&":  # a simulator, among those of other tests
                        simulator = background.enter_context(running(*words[:-1]))
                        monkeypatch.setenv("CARDIOREC_PORT", simulator.stdout.readline().strip())
                    else:
                        printed += run(*words).stdout
        return printed

    return follow


@pytest.mark.parametrize("page", [README, *DOCS], ids=lambda page: page.name)
def test_links_and_pictures_lead_somewhere(page):
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', text(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in DOCS if f"(docs/{page.name})" not in text(README)] == []


def test_the_pages_that_the_source_names_exist():
    sources = [
        path
        for folder in ("host", "firmware", "shared_spec", "native", "tools")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in {".py", ".c", ".h"}
    ]
    named = {name for path in sources for name in re.findall(r"docs/([\w-]+\.md)", text(path))}
    assert named and named <= {page.name for page in DOCS}


def test_every_command_shown_has_those_flags():
    shown = re.findall(
        r"^(?:\$ | +)?cardiorec ([a-z][^#\n]*)",
        "".join(re.findall(r"```.*?```", "".join(map(text, [README, *DOCS])), re.DOTALL)),
        re.MULTILINE,
    )
    assert shown
    for words in map(str.split, shown):
        command = app.commands[words[0]]
        if words[0] == "device":
            command = command.commands[words[1]]
        flags = {flag for option in command.params for flag in option.opts}
        assert {word for word in words if word.startswith("--")} <= flags, words


@pytest.mark.parametrize(
    "page",
    [page for page in DOCS if page.name not in NOT_STANDING_ALONE and "```python" in text(page)],
    ids=lambda page: page.name,
)
def test_python_examples_run(page, follow):
    follow(page)


def test_the_readmes_examples_run(follow):
    follow(README)
    assert Path("cardiorec-demo/report.html").exists() and Path("results/report.html").exists()


def test_the_straps_walk_through_prints_what_the_readme_shows(follow):
    shown = re.search(r"\$ cardiorec analyze strap.txt.*?\n(.*?)```", text(README), re.DOTALL)[1]
    assert shown.startswith("Heart rate") and f"\n{shown}" in follow(ROOT / "docs/strap.md")


def test_the_studys_walk_through_gives_a_row_for_each_person_and_segment(follow):
    follow(ROOT / "docs/study.md")
    rates = pd.read_csv("results/segments.csv").groupby("segment").rhythm_heart_rate_per_min
    assert rates.count().to_dict() == {"rest": 12, "task": 12}
    assert rates.max()["rest"] < rates.min()["task"]


def test_the_recorders_walk_through_ends_in_a_report(follow):
    follow(ROOT / "docs/recorder.md")
    (results,) = Path().rglob("results.json")
    assert 50 < json.loads(text(results))["overview"]["heart_rate_per_min"] < 100

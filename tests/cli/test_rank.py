"""`cardiorec rank` on tables as people save them."""

import csv

import numpy as np
import pytest
from typer.testing import CliRunner

from cardiorec.cli.app import app
from cardiorec.core.errors import InputError
from command_line import run

GROUPS = ["control"] * 10 + ["treated"] * 10
NOISE = np.random.default_rng(0).standard_normal((20, 2))
ROWS = [[f"p{row}", f"{60 + 9 * (row >= 10) + a:.2f}", f"{b:.2f}"] for row, (a, b) in enumerate(NOISE)]


def save(name, header, rows, delimiter=","):
    with open(name, "w", newline="", encoding="utf-8-sig") as file:  # noqa: PTH123
        csv.writer(file, delimiter=delimiter).writerows([header, *rows])


def rank(*arguments):
    return CliRunner().invoke(app, ["rank", *arguments], catch_exceptions=False).output


@pytest.fixture(autouse=True)
def tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("features.csv", ["recording", "pulse_rate", "=other"], ROWS)
    save("groups.csv", ["recording", "group"], [[f"p{row}", GROUPS[row]] for row in reversed(range(20))])


def test_groups_from_a_second_table_are_matched_by_name(tmp_path):
    shown = run("rank", "features.csv", "--labels", "groups.csv", "--out", "ranking.csv").stdout
    assert "Balanced accuracy: 100%" in shown
    assert "no better than chance" not in shown
    _, best, other = csv.reader((tmp_path / "ranking.csv").read_text().splitlines())
    assert (best[0], best[-1], other[0], other[-1]) == ("pulse_rate", "true", "'=other", "false")


def test_groups_from_a_column_and_row_numbers_are_not_features():
    rows = [[row, rate.replace(".", ","), int(row >= 10)] for row, (_, rate, _) in enumerate(ROWS)]
    save("study.csv", ["ID", "pulse_rate", "Smoker"], rows, ";")
    shown = rank("study.csv", "--group", "smoker")
    assert "best 1 of 1 features" in shown
    assert "Balanced accuracy: 100%" in shown


def test_labels_may_name_files_and_leave_some_out():
    labels = [[f"data/p{row}.edf", "NA" if row == 3 else GROUPS[row]] for row in range(19)]
    save("groups.csv", ["File", "Group"], labels)
    shown = rank("features.csv", "--labels", "groups.csv")
    assert "2 of 20 rows have no group" in shown
    assert "Balanced accuracy: 100%" in shown


@pytest.mark.parametrize("choice", [("--ignore", "pulse_*"), ("--only", "=other")])
def test_a_rule_that_is_no_better_than_chance_says_so(choice):
    assert "no better than chance" in rank("features.csv", "--labels", "groups.csv", *choice)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "no column 'group'"),
        (["--labels", "groups.csv", "--only", "ecg_*"], "matches 'ecg_"),
        (["--labels", "groups.csv", "--out", "groups.csv", "--force"], "is an input"),
        (["--labels", "groups.csv", "--out", "strangers.csv"], "--force"),
        (["--labels", "strangers.csv"], "none of the recordings"),
        (["--labels", "both.csv"], "'p1' in both 'a' and 'b'"),
    ],
)
def test_mistakes_are_named_and_change_no_file(arguments, words, tmp_path):
    save("strangers.csv", ["recording", "group"], [["x", "a"], ["y", "b"]])
    save("both.csv", ["recording", "group"], [["p1", "a"], ["p1", "b"]])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=words):
        rank("features.csv", *arguments)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_repeated_recording_is_refused_since_it_would_be_tested_on_itself():
    save("features.csv", ["recording", "pulse_rate", "other"], [*ROWS, ROWS[4]])
    with pytest.raises(InputError, match="repeats 'p4'"):
        rank("features.csv", "--labels", "groups.csv")


@pytest.mark.parametrize("heading", ["participant_id", "Subject No", "Proband-Nr.", "Teilnehmer", "file #"])
def test_a_person_s_number_is_not_a_feature(heading):
    save("study.csv", [heading, "noise", "group"], [[row, NOISE[row, 1], GROUPS[row]] for row in range(20)])
    shown = rank("study.csv")
    assert heading not in shown
    assert "no better than chance" in shown

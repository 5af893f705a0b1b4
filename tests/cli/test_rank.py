"""`cardiorec rank` on tables as people save them."""

import csv
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from cardiorec.cli.app import app
from cardiorec.core.errors import InputError
from command_line import run

GROUPS = ["control"] * 10 + ["treated"] * 10
GOLDEN_RULE = Path(__file__).parents[1] / "formats/golden/rule-v1.json"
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
        (["--labels", "groups.csv", "--out", "a", "--save-rule", "a"], "both name"),
        (["--labels", "groups.csv", "--save-rule", "a", "--types", "b"], "spectrum_type"),
        (["--rule", "groups.csv"], "not a whole rule"),
        (["--rule", "groups.csv", "--out", "groups.csv", "--force"], "is an input"),
        (["--rule", "groups.csv", "--report", "a"], "--report is for ranking"),
        (["--rule", str(GOLDEN_RULE)], "no column 'pulse_rate_per_min'"),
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


def rows_of(name):
    return list(csv.DictReader(Path(name).read_text(encoding="utf-8-sig").splitlines()))


def test_a_saved_rule_places_new_rows_and_declines_those_it_cannot():
    rank("features.csv", "--labels", "groups.csv", "--save-rule", "rule.json")
    rows = [["a", 59, "control"], ["b", 70, "control"], ["c", "", ""], ["d", 1.1, ""]]
    save("new.csv", ["recording", "pulse_rate", "group"], rows)
    shown = rank("new.csv", "--rule", "rule.json", "--out", "placed.csv")
    placed = rows_of("placed.csv")
    assert [row["given_group"] for row in placed] == ["control", "treated", "", ""]
    assert placed[3]["note"] == "unlike every group"
    assert "Of the 2 rows labelled control, 1 were placed there" in shown


def test_a_rule_found_by_chance_says_so_when_it_is_applied():
    rank("features.csv", "--labels", "groups.csv", "--only", "=other", "--save-rule", "rule.json")
    assert "no better than chance" in rank("features.csv", "--rule", "rule.json")


def test_a_rule_of_version_1_still_opens():
    rows = [["a", 61, "HF>LF>VLF"], ["b", 84, "VLF>LF>HF"], ["c", 62, ""]]
    save("new.csv", ["recording", "pulse_rate_per_min", "pulse_ss_spectrum_type"], rows)
    rank("new.csv", "--rule", str(GOLDEN_RULE), "--out", "placed.csv")
    a, b, c = rows_of("placed.csv")
    assert [row["given_group"] for row in (a, b, c)] == ["rest", "work", "rest"]
    assert (float(c["distance_to_rest"]), c["note"]) == (0.5, "by 1 of 2 features")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"format_version": 1', '"format_version": 2', "update cardiorec"),
        ('"spread": 4.0', '"spread": 0', "not a whole rule"),
        ("60.0,", "", "not a whole rule"),
        ("60.0", "NaN", "not a whole rule"),
    ],
)
def test_a_later_or_damaged_rule_is_refused(old, new, words):
    Path("rule.json").write_text(GOLDEN_RULE.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        rank("features.csv", "--rule", "rule.json")


def test_each_groups_spectrum_types_are_printed_tabled_and_drawn():
    kinds = [["HF>LF>VLF", 3, 3]] * 8 + [["", 1.1, 3], ["", 0, ""]] + [["VLF>LF>HF", 0.3, 0.3]] * 10
    header = [f"pulse_ss_{name}" for name in ("spectrum_type", "lf_vlf_peak_ratio", "hf_lf_peak_ratio")]
    save(
        "study.csv",
        ["group", *header],
        [[f"<i>{group}", *kind] for group, kind in zip(GROUPS, kinds, strict=True)],
    )
    shown = rank("study.csv", "--types", "types.csv", "--report", "groups.html")
    assert "SS, <i>control 10 0% 0% 0% 80% 0% 0% 20% 0.005" in " ".join(shown.split())
    found = {row["spectrum_type"]: row for row in rows_of("types.csv") if row["group"] == "<i>control"}
    assert [found["HF>LF>VLF"][name] for name in ("count", "share_pct", "unsure_count")] == ["8", "80", "1"]
    page = Path("groups.html").read_text(encoding="utf-8")
    assert "Types of SS" in page
    assert "Peak ratios of SS" in page
    assert "<i>control" not in page

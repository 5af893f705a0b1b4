"""Choosing a file's format, and what `read` and `write` say to Python."""

import subprocess
import sys

import pytest

import cardiorec
from cardiorec.formats.files import format_of
from format_files import refusal, text_file


def test_a_maker_is_known_by_content_and_its_suffix_alone_means_a_table(tmp_path):
    assert format_of(text_file(tmp_path, '8,30,120,93,80,60,"",\n', "day.abp")).name == "Spacelabs"
    assert format_of(text_file(tmp_path, "sys,dia\n120,80\n", "other.abp")).name == "table"


def test_read_names_the_keyword_where_the_command_line_names_the_flag(tmp_path):
    path = text_file(tmp_path, "ECG\n1\n2\n")
    with pytest.raises(cardiorec.CardiorecError, match=r"with rate=$"):
        cardiorec.read(path)
    assert refusal(path).endswith("with --rate")


def test_write_refuses_swapped_arguments(tmp_path):
    with pytest.raises(cardiorec.CardiorecError, match="a Recording and then a path"):
        cardiorec.write(tmp_path / "out.edf", cardiorec.Recording())


@pytest.mark.parametrize("name", ["rest.edf", "rest.hea"])
def test_edf_and_wfdb_open_without_loading_the_table_reader(tmp_path, name):
    cardiorec.write(cardiorec.Recording([cardiorec.Channel("II", [0.0, 1.0] * 250, 250)]), tmp_path / name)
    program = "import sys, cardiorec; cardiorec.read(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program, tmp_path / name], text=True).split()
    assert "cardiorec.formats.edf.read" in loaded
    assert "cardiorec.formats.table.columns" not in loaded

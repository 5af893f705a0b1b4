from unittest.mock import Mock

import numpy as np
from click.testing import CliRunner

import cardiorec
from cardiorec.cli.app import app
from command_line import run
from format_files import text_file


def test_info_tells_how_each_column_was_taken(tmp_path):
    path = text_file(tmp_path, "Name,time (s),HR,RPM,Power\nJane Roe,0,90,80,\nJane Roe,5,95,81,\n")
    lines = [" ".join(line.split()) for line in run("info", path).stdout.splitlines()]
    assert lines[:7] == [
        "Format table",
        "Rows 2, from line 2",
        "Column 1 'Name' person",
        "Column 2 'time (s)' time, in s",
        "Column 3 'HR' heart rate",
        "Column 4 'RPM' numbers, not used",
        "Column 5 'Power' empty",
    ]
    assert "Heart rate 2 values from 90 to 95 bpm" in lines
    assert "Roe" not in "".join(lines)


def test_info_shows_what_was_recognised_before_a_refusal(tmp_path):
    done = run("info", text_file(tmp_path, "HR\n70\n72\n"), status=1)
    assert "heart rate" in done.stdout
    assert "--rate" in done.stderr


def test_info_lists_the_channels_of_any_format(tmp_path):
    lead = cardiorec.Channel("II", np.sin(np.arange(2500) / 10), 250, kind="ecg", unit="mV")
    cardiorec.write(cardiorec.Recording([lead]), tmp_path / "rest.edf")
    assert "ECG, 2,500 samples at 250 Hz, mV" in run("info", tmp_path / "rest.edf").stdout


def test_ctrl_c_ends_a_command_with_the_status_of_an_interrupt(monkeypatch):
    monkeypatch.setattr("cardiorec.analysis.all_settings", Mock(side_effect=KeyboardInterrupt))
    assert CliRunner().invoke(app, ["settings"]).exit_code == 130

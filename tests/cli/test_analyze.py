import json
import subprocess
import sys

import numpy as np
import pytest

from command_line import run
from drawn_ecg import draw_ecg, steady_times


@pytest.fixture
def ecg_file(tmp_path):
    path = tmp_path / "my ecg.csv"
    np.savetxt(path, draw_ecg(steady_times(70, 30), 250, 30), "%.4f", header="ECG", comments="")
    return path


def test_a_file_gives_a_summary_and_a_folder_named_after_it(ecg_file, tmp_path):
    done = run("analyze", ecg_file.name, "--rate", 250, "--unit", "mV", "--set", "ecg.window=9", cwd=tmp_path)
    assert "Heart rate: 70 bpm" in done.stdout
    results = json.loads((tmp_path / "my_ecg-report" / "results.json").read_text())
    assert results["settings"]["ecg"]["window"] == 9
    assert results["ecg"]["leads"][0]["st"]["median_level_mv"] == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.edf"], "absent.edf"),
        (["picture.png"], "picture.png"),
        (["my ecg.csv"], "--rate"),
        (["my ecg.csv", "--rate", "20"], "too low"),
        (["my ecg.csv", "--rate", "250", "--set", "window"], "NAME=VALUE"),
        (["my ecg.csv", "--rate", "250", "--out", "picture.png"], "is a file"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(ecg_file, tmp_path, arguments, cause):
    (tmp_path / "picture.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    (line,) = run("analyze", *arguments, status=1, cwd=tmp_path).stderr.splitlines()
    assert cause in line
    assert len(list(tmp_path.iterdir())) == 2


def test_help_has_examples_and_loads_nothing_heavy():
    script = "import sys, atexit, cardiorec.cli as c; atexit.register(lambda: print(*sys.modules)); c.main()"
    output = subprocess.check_output([sys.executable, "-c", script, "--help"], text=True)
    assert "cardiorec analyze night.edf" in output
    assert not {"numpy", "rich", "serial", "jinja2"} & set(output.splitlines()[-1].split())


@pytest.mark.parametrize(
    ("name", "area"),
    [
        ("exports/omron-report.csv", "pressure"),
        ("exports/spacelabs.abp", "pressure"),
        ("exports/abpm-30-people.xlsx", "pressure"),
        ("exports/ramp_cosmed.xlsx", "exercise"),
        ("exports/step_cortex.xlsx", "exercise"),
        ("day-rr/chf201_rr_secs.txt", "rhythm"),
    ],
)
def test_real_exports_are_recognised_as_they_are(shared_data, tmp_path, name, area):
    run("analyze", shared_data / name, "--out", tmp_path)
    assert area in json.loads((tmp_path / "results.json").read_text())

"""The rules of the layout that import-linter's layers cannot state."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
AREAS = ("ecg", "exercise", "pressure", "pulse", "respiration", "rhythm")
METHODS = [
    path
    for area in AREAS
    for path in sorted((ROOT / "host/cardiorec" / area).rglob("*.py"))
    if not path.stem.endswith(("findings", "section", "logged_rates", "calibration_files", "__init__"))
]


def test_no_folder_has_more_than_twenty_modules():
    paths = [
        path
        for top in ("host", "firmware", "shared_spec", "tools", "tests")
        for path in (ROOT / top).rglob("*.py")
    ]
    assert not {
        folder: count for folder, count in Counter(path.parent for path in paths).items() if count > 20
    }


@pytest.mark.parametrize("path", METHODS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_method_imports_only_core_and_its_sibling_methods(path):
    area = path.relative_to(ROOT / "host/cardiorec").parts[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("cardiorec."):
            assert node.module.split(".")[1] in ("core", "_kernels", area)
            assert node.module == "cardiorec.core.findings" or not node.module.endswith(
                ("findings", "section")
            )


def test_a_straps_file_loads_no_code_for_waveforms_and_no_heavy_library(tmp_path):
    (tmp_path / "strap.txt").write_text("".join(f"{800 + beat * 37 % 41}\n" for beat in range(400)))
    script = (
        "import sys; from cardiorec.cli.app import app;"
        "app(['analyze', 'strap.txt'], standalone_mode=False); print(*sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    loaded = set(printed.splitlines()[-1].split())
    assert "cardiorec.rhythm.findings" in loaded
    assert not loaded & {"scipy", "rich", "plotly", "cardiorec.ecg.cleaning", "cardiorec.pulse.beats"}

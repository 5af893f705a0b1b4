import ast
from graphlib import TopologicalSorter
from pathlib import Path

import mpy_cross
import pytest

ROOT = Path(__file__).parents[2]
SOURCES = sorted([*ROOT.glob("firmware/**/*.py"), *ROOT.glob("shared_spec/*.py")])


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: str(source.relative_to(ROOT)))
def test_every_file_compiles_for_the_picos_processor(source, tmp_path):
    assert mpy_cross.run("-march=armv6m", "-o", str(tmp_path / "out.mpy"), str(source)).wait() == 0


def imported_names(source):
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def test_no_imports_form_a_circle_even_for_type_checking():
    imports = {
        ".".join(source.relative_to(ROOT).with_suffix("").parts): set(imported_names(source))
        for source in SOURCES
    }
    assert "firmware.commands" in imports["firmware.main"]
    TopologicalSorter(imports).prepare()  # raises CycleError, which names the circle

"""The Mac's double-click installer, with stand-ins for uv and curl, so that nothing is fetched."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it is a shell script")

INSTALLER = Path(__file__).parents[1] / "install-mac.command"
UV = """
[ "$2" = dir ] && echo "$HOME/programs" && exit
[ -f pyproject.toml ] && cp -R "$HOME/built" "$HOME/programs"
"""


def write_program(path, script):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)


@pytest.fixture
def home(tmp_path):
    home = tmp_path / "Zoë O'Neill & $co"
    for name in ("cardiorec", "cardiorec-app"):
        write_program(home / "built" / name, f"echo {name} ran")
    write_program(home / "fetched/uv", UV)
    write_program(home / "path/curl", """echo 'cp -R "$HOME/fetched" "$UV_INSTALL_DIR"'""")
    for tool in ("sh", "cp", "chmod", "dirname", "sed"):
        (home / "path" / tool).symlink_to(shutil.which(tool))
    for folder in ("Desktop", "project", ".local"):
        (home / folder).mkdir()
    (home / "project/pyproject.toml").touch()
    shutil.copy(INSTALLER, home / "project")
    return home


def double_click(path, home):
    environment = {"HOME": str(home), "PATH": str(home / "path")}
    return subprocess.run([path], cwd=home, env=environment, capture_output=True, text=True)


def test_it_fetches_uv_and_leaves_a_shortcut_that_starts_the_app(home):
    assert "cardiorec is installed." in double_click(home / "project" / INSTALLER.name, home).stdout
    assert double_click(home / "Desktop/cardiorec.command", home).stdout == "cardiorec-app ran\n"


@pytest.mark.parametrize(
    ("broken", "reason"),
    [("path/curl", "could not be fetched"), ("fetched/uv", "say why"), ("built/cardiorec", "does not start")],
)
def test_a_failure_is_told_and_leaves_no_shortcut(home, broken, reason):
    write_program(home / broken, "exit 1")
    result = double_click(home / "project" / INSTALLER.name, home)
    assert result.returncode == 1 and reason in result.stderr
    assert not any((home / "Desktop").iterdir())

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = {"host/cardiorec": "cardiorec", "firmware": "cardiorec/_firmware", "shared_spec": "cardiorec/_spec"}


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source archive, and on Linux passed through auditwheel."""
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    if sys.platform != "linux":
        return next(folder.glob("*.whl"))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    run(
        "auditwheel",
        "repair",
        "--wheel-dir",
        folder / "repaired",
        *folder.glob("*.whl"),
        env=os.environ | path,
    )
    return next(folder.glob("repaired/*manylinux*.whl"))


def test_one_abi3_wheel_holds_host_kernels_and_firmware(wheel):
    assert "-cp311-abi3-" in wheel.name
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    for folder, packaged in FOLDERS.items():
        sources = [
            path for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".js", ".css", ".html")
        ]
        assert {f"{packaged}/{path.relative_to(ROOT / folder).as_posix()}" for path in sources} <= names


def test_the_wheel_installs_and_analyses_with_no_compiler(wheel, tmp_path):
    installed = tmp_path / "installed"
    environment = os.environ | {"PATH": "", "PYTHONPATH": str(installed)}
    install = ("install", "--no-index", "--no-deps", "--no-compile", "--target", installed, wheel)
    run(sys.executable, "-m", "pip", *install, env=environment)
    script = "import cardiorec._kernels as k, cardiorec._spec as s; print(k.__file__, s.__file__, sep='\\n')"
    found = run(sys.executable, "-c", script, cwd=tmp_path, env=environment)
    assert [Path(line).is_relative_to(installed) for line in found.splitlines()] == [True, True]
    log = ROOT / "tests/formats/golden/waveforms-v1.crec"
    assert "Heart rate" in run(
        sys.executable, "-m", "cardiorec", "analyze", log, cwd=tmp_path, env=environment
    )

"""Building and installing as on a computer with no C compiler."""

import json
import os
import platform
import runpy
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from cffi import FFI

from cardiorec._kernels import lib

ROOT = Path(__file__).parents[1]
FOLDERS = {"host/cardiorec": "cardiorec", "firmware": "cardiorec/_firmware", "shared_spec": "cardiorec/_spec"}
KERNELS = runpy.run_path(str(ROOT / "native/build_kernels.py"))
NO_COMPILER = {"PATH": "", "CC": ""}


def python(*arguments, cwd=ROOT, **environment):
    command = [sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source archive."""
    pytest.importorskip("ziglang")
    folder = tmp_path_factory.mktemp("wheel")
    python("-m", "build", "--no-isolation", "--outdir", folder, **NO_COMPILER)
    return next(folder.glob("*.whl"))


@pytest.mark.skipif(os.name == "nt" or not shutil.which("cc"), reason="needs a compiler to compare with")
def test_the_installer_is_asked_for_zig_only_where_there_is_no_compiler():
    script = "import setuptools.build_meta as backend; print(backend.get_requires_for_build_wheel())"
    assert "ziglang" not in python("-c", script).splitlines()[-1]
    assert KERNELS["ZIG_REQUIREMENT"] in python("-c", script, **NO_COMPILER).splitlines()[-1]


@pytest.mark.skipif(os.name == "nt" or not shutil.which("cc"), reason="needs a compiler to break")
def test_a_compiler_that_cannot_link_is_passed_over(monkeypatch):
    monkeypatch.setenv("CC", "cc -lmissing-from-this-system")
    assert KERNELS["system_compiler"].__wrapped__() is None


@pytest.fixture
def small_project(tmp_path):
    """Our build, around one kernel that -ffast-math would break."""
    for folder in ("native", "host/cardiorec/_firmware", "host/cardiorec/_spec"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("setup.py", "native/build_kernels.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "setup.cfg").write_text("[options]\npackage_dir =\n  cardiorec = host/cardiorec\n")
    (tmp_path / "host/cardiorec/__init__.py").touch()
    (tmp_path / "native/gap.h").write_text("int is_gap(double x);\n")
    (tmp_path / "native/gap.c").write_text("int is_gap(double x) { return x != x; }\n")
    return tmp_path


def test_neither_a_macs_hidden_files_nor_the_environments_flags_change_the_kernels(small_project):
    (small_project / "native/._gap.c").write_bytes(b"\0\5\26\7Mac OS X\xb0")
    python("setup.py", "build_ext", "--inplace", cwd=small_project, CFLAGS="-ffast-math")
    (ffi := FFI()).cdef("int is_gap(double x);")
    assert ffi.dlopen(str(next(small_project.rglob("kernels.plain.*")))).is_gap(float("nan"))


def test_a_second_install_holds_nothing_of_the_first(small_project):
    def modules():
        python("setup.py", "bdist_wheel", cwd=small_project)
        with zipfile.ZipFile(next(small_project.glob("dist/*.whl"))) as archive:
            return archive.namelist()

    (dropped := small_project / "host/cardiorec/dropped.py").touch()
    assert "cardiorec/dropped.py" in modules()
    dropped.unlink()
    assert "cardiorec/dropped.py" not in modules()


def test_the_zig_that_is_tested_is_the_one_that_users_get():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert KERNELS["ZIG_REQUIREMENT"] in project["optional-dependencies"]["dev"]


def test_the_build_knows_every_function_that_windows_must_export():
    assert set(KERNELS["function_names"]()) == {name for name in dir(lib) if callable(getattr(lib, name))}


@pytest.mark.skipif(sys.platform != "linux", reason="asks Linux about the processor")
def test_the_vector_library_is_loaded_where_the_processor_has_avx2():
    assert ("kernels.avx2" in repr(lib)) == ("avx2" in Path("/proc/cpuinfo").read_text().split())


def test_a_wheel_holds_everything_and_analyses_as_this_build_does(wheel, tmp_path):
    """It is one test, so that only one of pytest's processes builds the wheel."""
    assert "-py3-none-" in wheel.name and not wheel.stem.endswith("any")
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    for folder, packaged in FOLDERS.items():
        sources = [
            path for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".js", ".css", ".html")
        ]
        assert {f"{packaged}/{path.relative_to(ROOT / folder).as_posix()}" for path in sources} <= names
    if (sys.platform, platform.machine()) == ("linux", "x86_64"):
        assert {"cardiorec/_kernels/kernels.plain.so", "cardiorec/_kernels/kernels.avx2.so"} <= names

    installed = tmp_path / "installed"
    bare = NO_COMPILER | {"PYTHONPATH": str(installed)}
    python(
        "-m",
        "pip",
        "install",
        "--no-index",
        "--no-deps",
        "--no-compile",
        "--target",
        installed,
        wheel,
        **bare,
    )
    script = "import cardiorec._kernels as k, cardiorec._spec as s; print(k.__file__, s.__file__, sep='\\n')"
    found = python("-c", script, cwd=tmp_path, **bare)
    assert [Path(line).is_relative_to(installed) for line in found.splitlines()] == [True, True]

    def figures(out, environment):
        log = ROOT / "tests/formats/golden/waveforms-v1.crec"
        python("-m", "cardiorec", "analyze", log, "--out", out, cwd=tmp_path, **environment)
        results = json.loads((tmp_path / out / "results.json").read_bytes())
        return {name: results[name] for name in ("overview", "ecg")}

    from_wheel = figures("wheel", bare)
    assert from_wheel["overview"]["heart_rate_per_min"] and from_wheel == figures("here", {})

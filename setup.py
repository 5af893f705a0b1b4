"""What pyproject.toml cannot hold: the C kernels, and packages that come from three folders."""

import runpy
import shutil
from pathlib import Path

from setuptools import Distribution, find_packages, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

kernels = runpy.run_path("native/build_kernels.py")


class WithKernels(Distribution):
    def has_ext_modules(self) -> bool:
        return True


class BuildKernels(build_ext):
    def run(self) -> None:
        kernels["build"](Path("host" if self.inplace else self.build_lib, "cardiorec", "_kernels"))


class PlatformWheel(bdist_wheel):
    def run(self) -> None:
        # After an update, what an earlier install left in build/ would be installed with the new code.
        if not self.skip_build:
            shutil.rmtree(
                Path(self.get_finalized_command("build").build_lib, "cardiorec"), ignore_errors=True
            )
        super().run()

    def get_tag(self) -> tuple[str, str, str]:
        """The kernels use nothing of Python, so one wheel serves every version of it."""
        return "py3", "none", kernels["target_tag"]() or super().get_tag()[2]


setup(
    packages=[*find_packages("host"), "cardiorec._firmware", "cardiorec._spec"],
    ext_modules=[],
    distclass=WithKernels,
    cmdclass={"build_ext": BuildKernels, "bdist_wheel": PlatformWheel},
    # The installer fetches this for the build alone. It is large, so only where it is needed.
    setup_requires=[] if kernels["system_compiler"]() else [kernels["ZIG_REQUIREMENT"]],
)

"""What pyproject.toml cannot hold: the cffi extension, and packages that come from three folders."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages("host"), "cardiorec._firmware", "cardiorec._spec"],
    cffi_modules=["native/build_kernels.py:builder"],
    # The kernels use no Python objects, so one wheel serves every later CPython.
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)

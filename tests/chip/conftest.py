"""These tests boot stock MicroPython in the emulator. PICO_FIRMWARE names its .uf2 image for the Pico.

PICO_W_FIRMWARE names that for the Pico W.
"""

import hashlib
import os
from pathlib import Path

import pytest

from _pico import Pico, installed_flash
from cardiorec.device.install import firmware_files


def named_image(variable):
    if not os.environ.get(variable):
        pytest.skip(f"set {variable} to a MicroPython image for that board")
    return Path(os.environ[variable])


@pytest.fixture(scope="session", autouse=True)
def patient_host():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CARDIOREC_TIMEOUT_S", "120")
        yield


@pytest.fixture(scope="session")
def image():
    return named_image("PICO_FIRMWARE")


@pytest.fixture(scope="session")
def image_w():
    return named_image("PICO_W_FIRMWARE")


@pytest.fixture(scope="session")
def flash(image, pytestconfig):
    """It is kept in pytest's cache for as long as the image and the firmware stay the same."""
    digest = hashlib.sha256(image.read_bytes() + b"".join(firmware_files().values())).hexdigest()
    kept = pytestconfig.cache.mkdir("pico") / digest
    if not kept.exists():
        for stale in kept.parent.iterdir():
            stale.unlink()
        kept.write_bytes(installed_flash(image))
    return kept.read_bytes()


@pytest.fixture
def pico(image, flash):
    with Pico(image, flash) as pico:
        yield pico


def pytest_exception_interact(report):
    """A run is long, so tell of each failure at once."""
    print(report.longreprtext)

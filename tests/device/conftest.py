import pytest

from cardiorec.device.simulator import Simulator
from cardiorec.device.subject import generate_subject


@pytest.fixture
def simulator():
    """A recorder whose recordings take 100 s of a generated subject, flat out."""
    with Simulator(generate_subject(duration_s=100).recording, flat_out=True) as running:
        yield running


@pytest.fixture
def real_time_simulator():
    with Simulator(generate_subject(duration_s=100).recording) as running:
        yield running

import numpy as np
import pytest

from _micropython import run_pipeline
from cable import Cable
from cardiorec.core.errors import DeviceError, InputError
from cardiorec.device.device import Device
from cardiorec.device.download import download, outline
from cardiorec.device.replay import Replay
from cardiorec.device.subject import generate_subject
from cardiorec.formats.crec.read import read_log
from recorder_scripts import raw_blocks

NAME = "card-00001"


@pytest.fixture
def stored(simulator):
    """The file on the card."""
    with Device(simulator.port) as device:
        assert device.start() == NAME
        device.wait()
    return simulator.card_folder / "recordings" / "00001.crec"


@pytest.fixture
def target(tmp_path):
    return tmp_path / "copy.crec"


def test_downloaded_samples_equal_those_that_the_firmware_made_bit_for_bit(simulator, stored, target):
    with Device(simulator.port) as device:
        download(device, NAME, target)
    assert target.read_bytes() == stored.read_bytes()

    replay = Replay(generate_subject(duration_s=100).recording)
    blocks = raw_blocks(replay)
    words = np.concatenate([blocks[:, :600].ravel(), blocks[-1, 600:]]).reshape(-1, 3)
    kinds = ("ecg", "pulse", "respiration")
    made = run_pipeline(traces=kinds, **dict(zip(kinds, words.T, strict=True))).traces
    for channel in read_log(target).channels:
        stated = replay.source()["signals"][channel.kind]["analogue"]
        counts = (channel.samples - stated["offset"]) / stated["scale"]
        np.testing.assert_allclose(counts, made[channel.kind], rtol=0, atol=1e-6)


def test_a_download_through_a_damaging_cable_is_exact(simulator, stored, target, tmp_path):
    with Cable(simulator.port, tmp_path / "port", 6000) as cable, Device(cable.port, timeout_s=1) as device:
        download(device, NAME, target)
    assert cable.fault_count > 20
    assert target.read_bytes() == stored.read_bytes()


def test_a_download_resumes_after_a_pulled_cable(simulator, stored, target, tmp_path):
    size, resumed = stored.stat().st_size, []
    with Cable(simulator.port, tmp_path / "port") as cable:
        with Device(cable.port) as device, pytest.raises(DeviceError, match="connection"):
            download(device, NAME, target, lambda done, _: done > 0.7 * size and cable.pull_out())
        assert not target.exists()
        cable.plug_in()
        with Device(cable.port) as device:
            assert not device.find(NAME).is_verified
            download(device, NAME, target, lambda done, _: resumed.append(done))
            assert device.find(NAME).is_verified
    assert 0.7 * size < resumed[0] <= size
    assert target.read_bytes() == stored.read_bytes()
    assert [path.name for path in tmp_path.iterdir()] == [target.name]


@pytest.mark.parametrize("size", [1000, 1_000_000])
def test_a_wrong_partial_file_is_put_right(simulator, stored, target, size):
    target.with_name("copy.crec.partial").write_bytes(b"x" * size)
    with Device(simulator.port) as device:
        download(device, NAME, target)
    assert target.read_bytes() == stored.read_bytes()


def test_another_file_is_never_overwritten_or_taken_for_the_download(simulator, stored, target):
    other = stored.read_bytes()[:-1] + b"?"
    target.write_bytes(other)
    with Device(simulator.port) as device:
        with pytest.raises(InputError, match="exists and is not"):
            download(device, NAME, target)
        with pytest.raises(DeviceError, match="no verified download"):
            device.erase(NAME)
    assert target.read_bytes() == other


def test_many_recordings_are_listed_and_an_empty_one_can_be_cleared(simulator, stored, target):
    for number in range(2, 26):
        stored.with_name(f"{number:05}.crec").touch()
    stored.with_name("notes.txt").touch()
    with Device(simulator.port) as device:
        listed = device.recordings()
        assert [each.name for each in listed] == [f"card-{number:05}" for number in range(1, 26)]
        assert [outline(device, each).duration_s for each in listed[:2]] == [100, None]
        download(device, "card-00002", target)
        device.erase("card-00002")
        assert len(device.recordings()) == 24


def test_a_copy_that_has_gone_bad_no_longer_allows_erasing(simulator, stored, target):
    with Device(simulator.port) as device:
        download(device, NAME, target)
        target.write_bytes(target.read_bytes()[:-100])
        with pytest.raises(InputError, match="exists and is not"):
            download(device, NAME, target)
        with pytest.raises(DeviceError, match="no verified download"):
            device.erase(NAME)

"""The whole firmware on the emulated chip, installed through mpremote and driven by the host's own code."""

import numpy as np
import pytest

from _micropython import run_micropython
from _pico import SLOW_TIMEOUT_S, Pico, subject_signal
from cardiorec._spec import commands, frames
from cardiorec.device.device import Device
from cardiorec.device.download import download
from cardiorec.device.install import install_firmware
from cardiorec.formats.crec.read import read_log
from cardiorec.recording import Marker
from measure_chip import measure
from sd_card_model import CardModel

BUTTON_PIN, PLUS_OFF_PIN = 13, 14
TONES_HZ = (7.3, 2.9, 0.31)  # no shift by a whole number of blocks maps them onto themselves
TONE_COUNTS = 1500


def play_tones(pico):
    """Time is counted from the first conversion, so that the samples can be known in advance."""
    began_s = []

    def tones(channel, time_s):
        if not began_s and pico.chip.adc.fcs:
            began_s.append(time_s + 0.02)
        return round(2048 + TONE_COUNTS * np.sin(2 * np.pi * TONES_HZ[channel] * (time_s - sum(began_s))))

    pico.signal = tones


def assert_holds_the_tones(recording):
    for channel, tone_hz in zip(recording.channels, TONES_HZ, strict=True):
        counts = channel.samples[:] / (3300 / 4096 / 1100 if channel.kind == "ecg" else 1)
        tone = TONE_COUNTS * np.sin(2 * np.pi * tone_hz * np.arange(len(counts)) / channel.rate_hz)
        # The pulse is converted a twelfth of a sample after the ECG, which makes up to 5 counts.
        assert np.nanmax(np.abs(counts - tone)) < 7


def formatted_sectors():
    script = """
import vfs
from firmware.sd_card import SdCard
from sd_card_model import CardModel, Wires
wires = Wires(CardModel())
vfs.VfsFat.mkfs(SdCard(wires, wires.select))
answer([(number, data.hex()) for number, data in wires.card.sectors.items()])
"""
    return {number: bytes.fromhex(data) for number, data in run_micropython(script)}


def hold(pico, pin, level, duration_s):
    pico.set_pin(pin, level)
    pico.wait(duration_s)
    pico.set_pin(pin, not level)
    pico.wait(0.3)


def connect(pico):
    return Device(pico.port, timeout_s=SLOW_TIMEOUT_S)


def fetch(device, name, folder):
    download(device, name, folder / f"{name}.crec")
    return read_log(folder / f"{name}.crec")


def test_no_sample_is_lost_to_stalls_or_to_a_host_that_stops_reading(pico, tmp_path):
    play_tones(pico)
    with connect(pico) as device:
        name = device.begin(log=True, stream=commands.LIVE_STREAM, duration_s=9)["session"]["name"]
        for _ in range(3):
            pico.wait(0.37)
            pico.stall(0.4)
        pico.cable.is_reading = False
        pico.wait(0.3)
        pico.stall(0.4)
        pico.wait(4)
        pico.cable.is_reading = True
        device.wait()
        live_count = sum(frame.kind == frames.LIVE for frame in device.link.receive())
        recording = fetch(device, name, tmp_path)
    assert (recording.duration_s, recording.gaps, recording.warnings) == (9, [], [])
    assert 40 < live_count < 90  # the port really was blocked
    assert_holds_the_tones(recording)


def test_an_overrun_is_a_gap_in_a_recording_that_a_second_installation_keeps(pico, tmp_path):
    play_tones(pico)
    with connect(pico) as device:
        device.configure(rate_hz=1000)
        name = device.start()
        pico.wait(0.5)
        pico.stall(2)
        pico.wait(1)
    install_firmware(pico.port)
    with connect(pico) as device:
        assert device.info()["settings"]["rate_hz"] == 1000
        recording = fetch(device, name, tmp_path)
    (gap,) = recording.gaps
    assert gap.cause == "the recorder fell behind"
    assert gap.duration_s == pytest.approx(2 - 1.3, abs=0.21)
    assert np.isnan(recording.channels[0].samples[:]).sum() == round(1000 * gap.duration_s)
    assert recording.warnings == ["The recording ended because the firmware was interrupted."]
    assert_holds_the_tones(recording)


def test_on_a_battery_it_records_to_the_card_by_itself_and_obeys_the_button(image, flash, tmp_path):
    card = CardModel()
    card.sectors = formatted_sectors()
    with Pico(image, flash, on_battery=True) as pico:
        play_tones(pico)
        pico.insert_card(card)
        pico.wait(6.7)
        hold(pico, PLUS_OFF_PIN, True, 0.5)
        # This press is over before the firmware runs again, as it can be during a flash erase.
        pico.call(lambda: [pico.chip.gpio[BUTTON_PIN].set_input_value(level) for level in (False, True)])
        pico.wait(0.3)
        hold(pico, BUTTON_PIN, False, 2.2)
        pico.call(pico.cable.plug_in)
        with connect(pico) as device:
            assert device.status().last_ended.reason == "button"
            recording = fetch(device, "card-00001", tmp_path)
    (leads_off,) = recording.leads_off
    assert leads_off.duration_s == pytest.approx(0.5, abs=0.21)
    assert recording.markers == [Marker(pytest.approx(leads_off.start_s + 0.85, abs=0.31), "button")]
    assert (recording.start_time, recording.gaps, recording.warnings) == (None, [], [])
    assert_holds_the_tones(recording)


def test_a_recording_takes_at_most_a_quarter_of_the_core_and_leaves_64_kb_of_heap(pico):
    pico.signal = subject_signal()
    with connect(pico) as device:
        figures = measure(pico, device, rate_hz=500, stream=commands.NO_STREAM)
    assert 5 < figures["core_pct"] <= 25
    assert figures["free_heap_kb"] >= 64

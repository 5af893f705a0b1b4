"""The digital front ends as the host meets them: in the settings, the simulator and the checks."""

import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

import cardiorec
from _micropython import ROOT
from cardiorec._spec import settings
from cardiorec.cli.app import app
from cardiorec.core.errors import DeviceError, InputError
from cardiorec.device.checks import clock_check, level_check, noise_check, run_checks, square_wave_check
from cardiorec.device.device import Device, completed_changes
from cardiorec.device.simulator import Simulator
from cardiorec.device.stream import LiveView
from cardiorec.device.subject import generate_subject
from cardiorec.formats.crec.frames import parse_header
from log_files import HEADER_FIELDS

DIGITAL = {"ecg_sensor": "ads1292r", "pulse_sensor": "max30102"}
ALL = ["ecg", "pulse", "respiration"]


@pytest.mark.parametrize(
    ("current", "changes", "wired"),
    [
        ({}, {"ecg_sensor": "ads1292r"}, ["ecg", "respiration"]),
        ({}, {"pulse_sensor": "max30102"}, ["ecg", "pulse"]),
        ({"signals": ALL}, {"ecg_sensor": "ads1292r"}, ["ecg", "respiration"]),
        ({}, DIGITAL | {"signals": ["pulse"]}, ["pulse"]),
        (DIGITAL | {"signals": ALL}, dict.fromkeys(DIGITAL, "analogue"), ["ecg"]),
        (DIGITAL | {"signals": ["ecg"]}, DIGITAL, ["ecg"]),
    ],
)
def test_choosing_a_sensor_says_which_signals_are_wired(current, changes, wired):
    current = settings.DEFAULTS | current
    assert (current | completed_changes(current, changes))["signals"] == wired


def test_each_of_the_manuals_first_lines_suits_a_new_board():
    manual = (ROOT / "docs" / "hardware.md").read_text(encoding="utf-8")
    lines = re.findall(r"(?m)^ *cardiorec (device configure [^#\n]*)", manual)
    assert len(lines) > 3
    with Simulator(generate_subject(duration_s=5).recording) as simulator:
        for line in lines:
            with Device(simulator.port) as device:
                device.configure(**settings.DEFAULTS)
            result = CliRunner().invoke(
                app, [*line.split(), "--port", simulator.port], catch_exceptions=False
            )
            assert "The clock is set." in result.output


def test_an_analogue_pulse_beside_an_ads1292r_is_refused():
    with pytest.raises(InputError, match="only come from a MAX30102"):
        completed_changes(settings.DEFAULTS, {"ecg_sensor": "ads1292r", "signals": ALL})


def test_the_first_firmware_takes_its_own_settings_and_is_told_to_update_for_others():
    first = {name: value for name, value in settings.DEFAULTS.items() if name not in (*DIGITAL, "swap_leds")}
    assert completed_changes(first, {"mains_hz": 60}) == {"mains_hz": 60}
    with pytest.raises(DeviceError, match="device install"):
        completed_changes(first, DIGITAL)


@pytest.mark.parametrize(("rate_hz", "mode"), [(1000, "waveforms"), (250, "trend")])
def test_the_simulator_records_the_subject_through_both(rate_hz, mode):
    subject = generate_subject(duration_s=40)
    with (
        Simulator(subject.recording, flat_out=True, rate_hz=rate_hz, mode=mode, **DIGITAL) as simulator,
        Device(simulator.port) as device,
    ):
        device.start()
        device.wait()
        recording = cardiorec.read(simulator.card_folder / "recordings" / "00001.crec")
        for stored, played in zip(recording.channels, subject.recording.channels, strict=False):
            time_s = np.arange(stored.sample_count) / stored.rate_hz
            truth = np.interp(time_s, np.arange(played.sample_count) / played.rate_hz, played.samples)
            assert np.std(stored.samples - truth) < 0.05 * np.std(truth)
    assert len(recording.channels) == 4 * (mode == "waveforms") and not recording.gaps
    for name, rate in {"heart_rate": 68, "pulse_rate": 68, "breathing_rate": 15}.items():
        assert mode == "waveforms" or np.median(recording.series[name].values) == pytest.approx(rate, abs=3)


def test_the_live_view_shows_both_without_their_offsets():
    with (
        Simulator(generate_subject(duration_s=20).recording, flat_out=True, **DIGITAL) as simulator,
        Device(simulator.port) as device,
        LiveView(device) as view,
    ):
        updates = list(view)[100:]
    for kind in ("ecg", "pulse"):
        measured, filtered = (
            np.concatenate([getattr(update.traces[kind], name) for update in updates])
            for name in ("samples", "filtered")
        )
        assert (
            np.ptp(filtered) == pytest.approx(np.ptp(measured), rel=0.3)
            and np.corrcoef(measured, filtered)[0, 1] > 0.5
        )
        assert abs(filtered.mean()) < 0.05 * np.ptp(filtered)


def test_the_checks_pass_a_good_recorder_and_leave_nothing_on_it(real_time_simulator):
    with Device(real_time_simulator.port) as device:
        verdicts = {check.name: check.verdict for check in run_checks(device, 1)}
        assert not list(real_time_simulator.card_folder.iterdir()) and not device.status().running
        device.start()
        with pytest.raises(DeviceError, match="stop it first"):
            list(run_checks(device, 1))
    assert [verdicts[name] for name in ("Stream", "ECG noise", "Card")] == ["ok"] * 3


@pytest.mark.parametrize(("error", "verdict"), [(0, "ok"), (0.01, "FAILED"), (-0.01, "FAILED")])
def test_the_clock_is_judged_through_the_delays_of_usb(error, verdict):
    sampled_s = np.arange(100) / 10
    arrivals_s = sampled_s / (1 + error) + np.random.default_rng(0).exponential(0.05, 100)
    assert clock_check(sampled_s, arrivals_s).verdict == verdict


@pytest.mark.parametrize(("hum_mv", "found"), [(0.01, "ok: 7."), (0.1, "FAILED: 7")])
def test_hum_fails_the_noise_check(hum_mv, found):
    channel = replace(parse_header(HEADER_FIELDS).channels[0], scale=0.001)
    check = noise_check(channel, hum_mv * np.sin(2 * np.pi * 50 * np.arange(1000) / 500).reshape(-1, 50))
    assert f"{check.verdict}: {check.text}".startswith(found)


@pytest.mark.parametrize(
    ("sensor", "kind", "counts", "swing", "verdict", "text"),
    [
        (None, "ecg", 0, 1, "ok", "1.65 V at GP26"),
        (None, "pulse", -2047, 1, "FAILED", "0.00 V at GP27, which is saturated"),
        (None, "ecg", 100, 0, "FAILED", "constant"),
        ("ADS1292R", "ecg", 2**22, 5, "ok", "50.0% of its range"),
        ("ADS1292R", "ecg", 0, 0, "FAILED", "constant"),
        ("ADS1292R", "ecg", -(2**23), 0, "FAILED", "saturated"),
        ("ADS1292R", "respiration", 2**23 - 1, 0, "FAILED", "resistors in the electrode wires"),
        ("MAX30102", "pulse", 2**18 - 1, 0, "FAILED", "led_current"),
    ],
)
def test_a_level_is_told_and_a_railed_or_constant_input_fails(sensor, kind, counts, swing, verdict, text):
    channel = replace(
        parse_header(HEADER_FIELDS).channels[0], sensor=sensor, kind=kind, scale=0.001, offset=0
    )
    check = level_check(channel, 0.001 * (counts + swing * np.resize([1, -1], (20, 50))))
    assert check.verdict == verdict and text in check.text


@pytest.mark.parametrize(
    ("height_mv", "period_s", "verdict"),
    [(1, 1, "ok"), (1, 1.024, "ok"), (0.67, 1, "FAILED"), (1, 0.5, "FAILED"), (0, 1, "FAILED")],
)
def test_the_test_signal_shows_a_wrong_gain_or_rate(height_mv, period_s, verdict):
    square = np.where((np.arange(1550) / 500 / period_s + 0.3) % 1 < 0.5, 1, -1)
    noise = np.random.default_rng(0).normal(0.1, 0.002, len(square))
    assert square_wave_check(height_mv * square + noise, 500).verdict == verdict


def test_the_level_is_that_at_the_converter_whatever_the_header_adds():
    channel = replace(parse_header(HEADER_FIELDS).channels[0], sensor="ADS1292R", scale=0.001, offset=-120)
    assert level_check(channel, np.resize([0.01, -0.01], (20, 50))).text.startswith("120.00 mV")


@pytest.mark.parametrize("command", ["list", "download"])
def test_a_stopped_clock_chip_is_told_of_before_it_is_set_again(monkeypatch, tmp_path, command):
    chip = {"clock_problem": "lost time"}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Device, "info", lambda _: dict(chip))
    monkeypatch.setattr(Device, "set_clock", lambda _: chip.clear())
    with Simulator(generate_subject(duration_s=5).recording, clock_chip="ds3231") as simulator:
        result = CliRunner().invoke(app, ["device", command, "--port", simulator.port])
    assert result.exit_code == 0 and "coin cell" in result.output and not chip


@pytest.mark.parametrize(("sensor", "verdict"), [("ADS1292R", "FAILED"), (None, "ok")])
def test_an_ads1292r_that_freezes_part_way_fails_and_a_quiet_analogue_input_passes(sensor, verdict):
    channel = replace(parse_header(HEADER_FIELDS).channels[0], sensor=sensor, scale=0.001, offset=0)
    blocks = np.resize([0.001, -0.001], (20, 50))
    blocks[6:] = 0
    assert level_check(channel, blocks).verdict == verdict

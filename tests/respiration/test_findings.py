import tracemalloc

import numpy as np
import pytest

from breathing_signals import breathing, noise
from cardiorec.core import blocks as _blocks
from cardiorec.core.errors import InputError, NotMeasurableError
from cardiorec.core.findings import Earlier
from cardiorec.device.subject import generate_subject
from cardiorec.recording import Channel, Recording
from cardiorec.respiration.findings import run
from cardiorec.respiration.options import RespirationOptions
from cardiorec.respiration.section import section

FS = 25.0


def analyzed(signal, name="Belt", unit=None, fs=FS, **settings):
    channel = Channel(name, signal, fs, kind="respiration", unit=unit)
    return run(Recording([channel]), RespirationOptions(**settings), Earlier())


def test_rate_and_times_in_and_out_are_summarised():
    summary = analyzed(breathing([4] * 40)[0]).summary()
    assert summary["breathing_rate_per_min"] == pytest.approx(15, abs=0.02)
    assert (summary["breath_count"], summary["pause_count"], summary["absent"]) == (40, 0, {})
    assert summary["usable_pct"] == pytest.approx(100, abs=0.1)
    assert (summary["inspiration_s"], summary["expiration_s"]) == pytest.approx((1.6, 2.4), abs=0.1)


@pytest.mark.parametrize("scenario", ["rest", "ramp"])
def test_the_generated_subjects_breaths_are_found(scenario):
    subject = generate_subject(scenario, rate_hz=50)
    found_s = run(subject.recording, RespirationOptions(), Earlier()).cycles.time_s
    assert len(found_s) == pytest.approx(len(subject.breath_times_s), abs=2)
    assert np.abs(found_s[:, None] - subject.breath_times_s).min(axis=1).max() < 0.2


def test_a_pause_is_listed_and_is_not_a_long_breath_out():
    findings = analyzed(breathing([4] * 40, rests_s=np.where(np.arange(40) == 19, 25, 0))[0])
    np.testing.assert_allclose(findings.pauses_s, [[77.6, 105]], atol=0.3)
    assert np.nanmax(findings.expiration_s) < 3
    assert section(findings).parts[-1].title == "Longest pauses"


def test_a_burst_of_noise_is_not_a_pause():
    signal, _ = breathing([4] * 60)
    signal[int(100 * FS) : int(140 * FS)] += 5 * noise(int(40 * FS))
    findings = analyzed(signal)
    assert len(findings.pauses_s) == 0
    np.testing.assert_allclose(findings.unreadable_s, [[100, 140]], atol=5)


def test_four_breaths_a_minute_are_not_pauses():
    assert len(analyzed(breathing([4] * 16, rests_s=11)[0]).pauses_s) == 0


@pytest.mark.parametrize("filling", [np.nan, 0.0])
def test_a_gap_or_a_long_dead_stretch_is_neither_a_pause_nor_an_interval(filling):
    signal, _ = breathing([4] * 200)
    signal[int(200 * FS) : int(600 * FS)] = filling
    findings = analyzed(signal)
    assert len(findings.pauses_s) == 0
    assert findings.cycles.rate_per_min == pytest.approx(15, abs=0.05)
    assert findings.usable_share == pytest.approx(0.5, abs=0.05)
    assert findings.warnings()


@pytest.mark.parametrize(
    ("name", "unit", "sign", "settings", "sensor"),
    [
        ("Mask", "cmH2O", -1, {}, "pressure"),
        ("Airflow", None, 1, {}, "flow"),
        ("Resp", None, -1, {"sensor": "flow", "inverted": True}, "flow"),
    ],
)
def test_the_sensor_is_told_from_the_channel_or_the_settings(name, unit, sign, settings, sensor):
    findings = analyzed(sign * breathing([4] * 40, flow=True)[0], name, unit, **settings)
    assert findings.sensor == sensor
    assert findings.summary()["inspiration_s"] == pytest.approx(1.6, abs=0.15)


def test_blocks_give_the_same_breaths_as_the_whole(monkeypatch):
    signal, _ = breathing(np.random.default_rng(0).uniform(3, 4.5, 600))
    whole = analyzed(signal)
    monkeypatch.setattr(_blocks, "BLOCK_SAMPLES", 7001)
    np.testing.assert_allclose(analyzed(signal).cycles.time_s, whole.cycles.time_s, atol=0.05)


def test_memory_follows_the_block_and_not_the_recording(monkeypatch):
    monkeypatch.setattr(_blocks, "BLOCK_SAMPLES", 30_000)
    monkeypatch.setattr(_blocks, "map_in_threads", lambda work, items: [work(item) for item in items])
    recording = generate_subject(duration_s=8 * 3600, rate_hz=50).recording
    channel = recording.channels_of("respiration")[0]
    tracemalloc.start()
    run(recording, RespirationOptions(), Earlier())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * channel.sample_count


@pytest.mark.parametrize(
    ("signal", "fs", "reason"),
    [(np.zeros(3000), FS, "no breaths"), (noise(3000), FS, "no breaths"), (np.zeros(300), 1, "not 1 Hz")],
)
def test_a_signal_without_breaths_gets_a_reason(signal, fs, reason):
    with pytest.raises(NotMeasurableError, match=reason):
        analyzed(signal, fs=fs)


@pytest.mark.parametrize("settings", [{"depth_share": 2.0}, {"pause_s": float("nan")}])
def test_a_setting_out_of_range_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        RespirationOptions(**settings)

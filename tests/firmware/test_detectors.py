import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from _micropython import ADC_MIDDLE, ROOT, adc_codes, run_pipeline
from cardiorec.device.subject import generate_subject

LEARNING_S = 2
FINE_TIME_S = np.arange(40 * 1000) / 1000


@pytest.fixture(scope="module")
def subject():
    return generate_subject(duration_s=90)


def subject_codes(subject, rate_hz=500, ecg_gain=1000):
    gains = {"ecg": ecg_gain, "pulse": 700, "respiration": 700}
    return {
        channel.kind: adc_codes(gains[channel.kind] * channel.samples[:], 500, rate_hz)
        for channel in subject.recording.channels
    }


def between(times_s, start_s, end_s):
    return times_s[(times_s > start_s) & (times_s < end_s)]


def bumps(times_s, width_s):
    return np.exp(-0.5 * ((FINE_TIME_S - np.asarray(times_s)[:, None]) / width_s) ** 2).sum(axis=0)


def beats_in(counts):
    return run_pipeline(ecg=adc_codes(counts, 1000, 500))


@pytest.mark.parametrize(("rate_hz", "ecg_gain"), [(250, 1000), (500, 1000), (1000, 1000), (500, -150)])
def test_beats_pulses_and_breaths_are_found_at_their_true_times(subject, rate_hz, ecg_gain):
    run = run_pipeline(rate_hz, **subject_codes(subject, rate_hz, ecg_gain))
    beats_s = between(subject.beat_times_s, LEARNING_S, 89)
    assert between(run.events_s["beats"], LEARNING_S, 89) == pytest.approx(beats_s, abs=0.011)
    pulses_s = between(run.events_s["pulses"], beats_s[0], beats_s[-1])
    assert pulses_s == pytest.approx(beats_s[:-1] + 0.35, abs=0.03)
    breaths_s = between(subject.breath_times_s, 8, 87)
    assert between(run.events_s["breaths"], breaths_s[0] - 1, 87) == pytest.approx(breaths_s, abs=0.3)
    true_rates = [60 / np.diff(times_s).mean() for times_s in (beats_s, beats_s, breaths_s)]
    assert run.rates[20:].mean(axis=0) == pytest.approx(true_rates, abs=1)


@pytest.mark.parametrize("rate_per_min", [30, 120, 220])
def test_slow_and_fast_hearts_give_their_rate(rate_per_min):
    run = beats_in(1000 * bumps(np.arange(0.5, 40, 60 / rate_per_min), 0.012))
    assert run.rates[10:, 0] == pytest.approx(rate_per_min, abs=0.5)


def test_a_t_wave_taller_than_r_is_not_a_beat():
    beats_s = np.arange(0.5, 39.5, 0.9)
    run = beats_in(600 * bumps(beats_s, 0.01) + 800 * bumps(beats_s + 0.29, 0.05))
    assert run.events_s["beats"] == pytest.approx(beats_s[beats_s > LEARNING_S], abs=0.005)


def test_a_small_beat_is_found_by_searching_back_and_a_pause_stays_empty():
    beats_s = np.r_[0.5:20:0.8, 26:39:0.8]
    noise = np.random.default_rng(0).normal(0, 10, len(FINE_TIME_S))
    run = beats_in(1000 * bumps(beats_s, 0.01) - 780 * bumps(beats_s[[12]], 0.01) + noise)
    assert run.events_s["beats"] == pytest.approx(beats_s[beats_s > LEARNING_S], abs=0.005)
    assert run.rates[25, 0] == 0


def test_beats_are_found_again_after_the_signal_shrinks_tenfold():
    beats_s = np.arange(0.5, 39.5, 0.8)
    run = beats_in(np.where(FINE_TIME_S < 12, 1500, 150) * bumps(beats_s, 0.01))
    assert between(run.events_s["beats"], 20, 40) == pytest.approx(between(beats_s, 20, 40), abs=0.005)


@pytest.mark.parametrize("rate_per_min", [5, 30, 70])
def test_slow_and_fast_breathing_give_their_rate(rate_per_min):
    counts = 300 * np.sin(2 * np.pi * rate_per_min / 60 * np.arange(4500) / 50)
    run = run_pipeline(250, respiration=adc_codes(counts, 50, 250))
    assert run.rates[50:, 2] == pytest.approx(rate_per_min, abs=0.3)


def test_a_quiet_input_gives_no_events_and_no_rates():
    codes = np.random.default_rng(0).normal(ADC_MIDDLE + 500, 5, 120_000).round()
    run = run_pipeline(ecg=codes, pulse=codes, respiration=codes)
    assert not any(map(len, run.events_s.values()))
    assert not run.rates.any()


def test_loud_noise_seldom_gives_a_heart_or_pulse_rate():
    noise = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 150, 600_000))
    codes = np.clip(noise + ADC_MIDDLE, 0, 4095).round()
    rates = run_pipeline(ecg=codes, pulse=codes).rates
    assert (rates[:, :2] > 0).mean(axis=0).max() < 0.02


def test_a_gap_changes_no_stored_sample_and_no_interval_spans_it(subject):
    codes = subject_codes(subject)
    whole = run_pipeline(**codes, traces=["ecg", "respiration"])
    broken = run_pipeline(**codes, traces=["ecg", "respiration"], lost_blocks=range(300, 337))
    for name, trace in whole.traces.items():
        assert (np.delete(trace.reshape(900, -1), np.s_[300:337], 0).ravel() == broken.traces[name]).all()
    for name, times_s in broken.events_s.items():
        assert not len(between(times_s, 30, 33.7))
        assert between(times_s, 45, 90) == pytest.approx(between(whole.events_s[name], 45, 90), abs=0.05)
    assert not broken.rates[33].any()
    known = broken.rates[34:][broken.rates[34:, 0] > 0, 0]
    assert known == pytest.approx(68, abs=7)


def test_leads_off_stops_beats_but_not_pulses(subject):
    run = run_pipeline(**subject_codes(subject), leads_off_blocks=range(300, 400))
    assert not len(between(run.events_s["beats"], 30, 40))
    assert not run.rates[30:40, 0].any()
    assert run.rates[30:40, 1].all()
    assert len(between(run.events_s["beats"], 43, 89)) == len(between(subject.beat_times_s, 43, 89))


def test_the_beat_detector_copes_with_hard_public_records(shared_data, tmp_path):
    for name in ("100", "105", "108", "203", "207", "228"):
        for file in shared_data.glob(f"mitdb/{name}.*"):
            (tmp_path / file.name).symlink_to(file)
    (tmp_path / "sets.json").write_text('{"beats": "*.hea"}')
    command = [
        sys.executable,
        ROOT / "tools/score_device.py",
        "ecg-beats",
        "--data",
        tmp_path,
        "--rate",
        "250",
    ]
    assert json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["f1"] > 99

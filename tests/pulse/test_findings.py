"""The pulse of a recording: its summary, series, features and report section."""

import re
from itertools import combinations, product
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import cardiorec
from cardiorec.core import blocks as _blocks
from cardiorec.core.errors import InputError, NotMeasurableError
from cardiorec.core.findings import Cycles, Earlier
from cardiorec.device.subject import generate_subject
from cardiorec.ecg.findings import EcgFindings
from cardiorec.pulse.findings import run
from cardiorec.pulse.options import PulseOptions
from cardiorec.pulse.section import section
from cardiorec.pulse.series import SERIES_UNITS, describe_series
from cardiorec.recording import Channel, Recording
from cardiorec.report.parts import Figure
from cardiorec.report.plots import figure_json
from drawn_ecg import draw_ecg
from generated_pulse import beat_times, noise_of, pulse_at

FS = 125.0
BEATS_S = beat_times(60)
PULSE = pulse_at(BEATS_S, 60)
BAND_HZ = {"vlf": 0.02, "lf": 0.1, "hf": 0.25}


def analyzed(signal, fs=FS, r_peaks_s=None, **settings):
    channel = Channel("Pleth", signal, fs, kind="pulse")
    ecg = [] if r_peaks_s is None else [Cycles.between_breaks(r_peaks_s, np.empty((0, 2)))]
    earlier = Earlier(*(Mock(EcgFindings, cycles=cycles) for cycles in ecg))
    return run(Recording([channel]), PulseOptions(**settings), earlier)


def sines(time_s, **sizes):
    return sum(size * np.sin(2 * np.pi * BAND_HZ[band] * time_s) for band, size in sizes.items())


@pytest.fixture(scope="module")
def modulated():
    """Ten minutes with waves of known size in the periods and the heights."""
    beats_s = [0.5]
    while beats_s[-1] < 598:
        beats_s.append(beats_s[-1] + 0.85 + sines(beats_s[-1], vlf=0.02, lf=0.04, hf=0.03))
    heights = 1 + sines(np.array(beats_s), vlf=0.04, lf=0.06, hf=0.1)
    return analyzed(pulse_at(np.array(beats_s), beats_s[-1] + 0.7, heights=heights, noise=0.001))


@pytest.mark.parametrize(("sign", "polarity"), [(1, "upright"), (-1, "inverted")])
def test_rate_count_and_polarity_are_summarised(sign, polarity):
    summary = analyzed(sign * PULSE).summary()
    assert summary["pulse_rate_per_min"] == pytest.approx(72, abs=0.02)
    assert (summary["beat_count"], summary["usable_pct"]) == (len(BEATS_S), 100)
    assert (summary["polarity"], summary["mains_hz"]) == (polarity, None)


def test_the_generated_subjects_pulse_follows_its_heart():
    subject = generate_subject("rest", duration_s=120, rate_hz=250, seed=1)
    rate = run(subject.recording, PulseOptions(), Earlier()).cycles.rate_per_min
    assert rate == pytest.approx(60 / np.diff(subject.beat_times_s).mean(), rel=0.02)


def test_a_bedside_pulse_agrees_with_its_ecg(shared_data):
    summary = cardiorec.analyze(cardiorec.read(shared_data / "bidmc/bidmc01.hea")).summary
    assert summary["pulse"]["pulse_rate_per_min"] == pytest.approx(
        summary["ecg"]["heart_rate_per_min"], abs=0.2
    )


def test_sines_of_known_size_come_back_within_3_pct_in_power(modulated):
    features = modulated.features()
    for band, period_ms, height_pct in zip(BAND_HZ, (20, 40, 30), (4, 6, 10), strict=True):
        assert features[f"ss_{band}_power_ms2"] == pytest.approx(period_ms**2 / 2, rel=0.03)
        assert features[f"as_{band}_power_pct2"] == pytest.approx(height_pct**2 / 2, rel=0.03)
        assert features[f"ss_{band}_peak_hz"] == pytest.approx(BAND_HZ[band], abs=0.002)
    assert (features["ss_spectrum_type"], features["as_spectrum_type"]) == ("LF>HF>VLF", "HF>LF>VLF")
    assert features["ss_lf_hf_power_ratio"] == pytest.approx(16 / 9, rel=0.04)
    assert features["ss_centralisation_ratio"] == pytest.approx(25 / 4, rel=0.04)


def test_a_sines_autocorrelation_first_reaches_zero_at_a_quarter_of_its_period():
    time_s = np.arange(250.0)
    features = describe_series(time_s, 800 + sines(time_s, lf=20), "ms").features
    assert features["autocorrelation_lag1"] == pytest.approx(np.cos(2 * np.pi / 10), abs=0.01)
    assert features["autocorrelation_zero_beats"] == pytest.approx(2.5, abs=0.05)


def test_the_manual_lists_every_feature_and_no_other(modulated):
    page = (Path(__file__).parents[2] / "docs/pulse.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| (`[^|]+)", page.partition("## Ranking")[0], re.MULTILINE)
    names = re.findall(r"`pulse_(\w+)`", "".join(cells))
    listed = {
        name.replace("SERIES", series)
        .replace("BAND", band)
        .replace("UNIT", SERIES_UNITS[series])
        .replace("FIRST_SECOND", "_".join(pair))
        .replace("OTHER", pair[1])
        for name, series, band, pair in product(names, SERIES_UNITS, BAND_HZ, combinations(SERIES_UNITS, 2))
    }
    assert listed == {name.removeprefix("pulse_") for name in modulated.features()}
    assert f"{len(listed)} features" in page


def test_short_and_long_misses_are_counted_and_timed():
    missed = analyzed(pulse_at(np.delete(BEATS_S, [10, 20, 21, 40]), 60)).summary()["missed_beats"]
    expected = {"short_count": 2, "long_count": 1, "total_s": 4 * 60 / 72, "longest_interval_s": 2.5}
    assert missed == pytest.approx(expected, abs=0.02)


def test_arrival_time_runs_from_the_r_peak_to_the_onset():
    onset_ms = 1000 * np.median(BEATS_S - analyzed(PULSE).waves.onset)
    summary = analyzed(PULSE, r_peaks_s=BEATS_S - 0.35).summary()
    assert summary["arrival_time_ms"] == pytest.approx(350 - onset_ms, abs=1)


def test_an_unrelated_ecg_gives_no_arrival_time():
    summary = analyzed(PULSE, r_peaks_s=beat_times(60, 83)).summary()
    assert summary["arrival_time_ms"] is None
    assert "steady delay" in summary["absent"]["arrival_time_ms"]


def test_the_stiffness_index_needs_a_height_in_metres():
    assert "height" in analyzed(PULSE).summary()["absent"]["stiffness_index_m_per_s"]
    features = analyzed(PULSE, height_m=1.8).features()
    assert features["stiffness_index_m_per_s"] == pytest.approx(1800 / features["sf_mean_ms"], rel=0.01)
    with pytest.raises(InputError, match="180"):
        PulseOptions(height_m=180)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_mains_is_named_and_sized(mains_hz):
    hum = 0.2 * np.sin(2 * np.pi * mains_hz * np.arange(30_000) / 500)
    summary = analyzed(pulse_at(BEATS_S, 60, 500) + hum, 500).summary()
    assert (summary["mains_hz"], summary["mains_amplitude"]) == pytest.approx((mains_hz, 0.2), abs=0.01)


@pytest.mark.parametrize(
    ("signal", "words"),
    [
        (np.zeros(625), "flat"),
        (np.full(625, np.nan), "missing"),
        (noise_of("white", 625), "only noise"),
        (noise_of("pink", 75_000), "only noise"),
        (PULSE[:60], "too short"),
    ],
)
def test_no_beats_come_with_a_reason(signal, words):
    with pytest.raises(NotMeasurableError, match=words):
        analyzed(signal)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "missing"), (0, "flat")])
def test_a_gap_is_unreadable_and_does_not_lower_the_rate(value, cause):
    pulse = PULSE.copy()
    pulse[2500:4375] = value
    findings = analyzed(pulse)
    assert findings.cycles.rate_per_min == pytest.approx(72, abs=0.05)
    assert findings.quality.lost_s[cause] == pytest.approx(15, abs=0.6)
    assert findings.usable_share == pytest.approx(0.75, abs=0.02)
    assert findings.warnings()


def test_two_seconds_give_what_can_be_measured_and_reasons_for_the_rest(modulated):
    findings = analyzed(PULSE[:250])
    summary = findings.summary()
    assert summary["pulse_rate_per_min"] == pytest.approx(72, abs=1)
    assert summary["systole_ms"] == pytest.approx(analyzed(PULSE).summary()["systole_ms"], abs=10)
    assert summary["series"]["ss"]["hf_power_ms2"] is None
    assert "only 1 of 2 beats" in summary["series"]["ss"]["absent"]["spectrum"]
    assert findings.features().keys() == modulated.features().keys()
    assert section(findings).methods[-1].title == "Not given"


def test_a_pulse_with_no_dicrotic_wave_still_gives_the_other_features():
    features = analyzed(pulse_at(beat_times(150), 150, waves=())).features()
    assert features["sf_mean_ms"] is features["dicrotic_index_pct"] is None
    assert None not in (features["ss_hf_power_ms2"], features["as_mean_pct"], features["fast_filling_ms"])


def test_blocks_lose_and_repeat_no_beat(modulated, monkeypatch):
    monkeypatch.setattr(_blocks, "BLOCK_SAMPLES", 2000)
    in_blocks = analyzed(modulated.channel.samples)
    np.testing.assert_allclose(in_blocks.waves.systolic_peak, modulated.waves.systolic_peak, atol=1e-6)
    np.testing.assert_allclose(in_blocks.waves.period_s, modulated.waves.period_s, atol=1e-6)


def test_the_report_has_the_marked_average_six_spectra_and_their_plane(modulated):
    figures = {part.title: part for part in section(modulated).all_parts if isinstance(part, Figure)}
    assert all(figure_json(figure)["data"] for figure in figures.values())
    assert sum(title.startswith("Spectrum of") for title in figures) == 6
    marks = figures["Average pulse"].data[1]
    heights = dict(zip(marks["text"], marks["y"], strict=True))
    assert (heights["Onset"], heights["S"], heights["F"]) == pytest.approx((0, 100, 35), abs=4)
    periods = figures["Spectrum types"].data[0]
    assert periods["name"] == "SS"
    assert (*periods["x"], *periods["y"]) == pytest.approx((4, 9 / 16), rel=0.2)


def test_early_beats_stay_out_of_the_height_series():
    subject = generate_subject(rate_hz=125)
    assert subject.ectopic.any()
    assert cardiorec.analyze(subject.recording).features["pulse_as_sd_pct"] < 2


@pytest.mark.parametrize("kept_pct", [(0, 80), (30, 100)])
def test_a_clipped_pulse_gives_its_rate_but_no_shape(kept_pct):
    whole = pulse_at(BEATS_S, 60, noise=0.002)
    found = analyzed(whole.clip(*np.percentile(whole, kept_pct)))
    summary = found.summary()
    assert summary["pulse_rate_per_min"] == pytest.approx(60 / np.diff(BEATS_S).mean(), abs=0.5)
    assert summary["reflection_index_pct"] is None
    assert found.cycles.ordinary.mean() > 0.9
    assert any("sensor's limit" in text for text in found.warnings())


def test_the_level_crests_of_a_coarse_converter_are_not_clipping():
    assert not analyzed(np.round(60 * pulse_at(BEATS_S, 60, noise=0.002))).waves.clipped.any()


def test_a_pulse_under_a_runners_steps_gives_no_wrong_period_and_its_card_says_how_little_counts():
    time_s = np.arange(180 * 125) / 125
    steps = sum(size * np.sin(2 * np.pi * hz * time_s) for size, hz in ((0.5, 1.5), (0.3, 3.0)))
    pulse = pulse_at(beat_times(180, 125), 180) + steps * (time_s > 60)
    results = cardiorec.analyze(Recording([Channel("wrist", pulse, 125, kind="pulse")]))
    period_s = results.tables["pulse_beats"]["period_s"]
    assert np.isfinite(period_s[5:100]).all()
    assert (np.abs(period_s / 0.48 - 1) > 0.3).sum() <= 2
    assert "over only" in results._repr_html_()


@pytest.mark.parametrize(("pulse_per_min", "is_warned"), [(98, True), (125, False)])
def test_an_ecg_and_a_pulse_that_disagree_get_a_warning(pulse_per_min, is_warned):
    ecg = Channel("II", draw_ecg(beat_times(60, 125), 250, 60), 250, kind="ecg", unit="mV")
    pulse = Channel("wrist", pulse_at(beat_times(60, pulse_per_min), 60), 125, kind="pulse")
    warnings = cardiorec.analyze(Recording([ecg, pulse])).summary["warnings"]
    assert any("125 against 98 bpm" in warning for warning in warnings) is is_warned
    assert any("disagree" in warning for warning in warnings) is is_warned


def test_shelved_waves_give_the_same_results_and_tables_in_the_recording_s_time(monkeypatch, tmp_path):
    recording = Recording([Channel("Pleth", PULSE, FS, kind="pulse")])
    monkeypatch.setattr(_blocks, "BLOCK_SAMPLES", 2000)
    monkeypatch.setattr("cardiorec.report.csv_tables._ROWS_AT_ONCE", 7)
    held = cardiorec.analyze(recording, start=20)
    monkeypatch.setattr(_blocks, "HELD_BYTES", 0)
    shelved = cardiorec.analyze(recording, start=20)
    assert shelved.summary["pulse"] == held.summary["pulse"]
    shelved.write(tmp_path)
    for name in ("pulse_beats", "pulse_series"):
        written = np.genfromtxt(tmp_path / f"{name}.csv", delimiter=",", names=True)
        for key, column in held.tables[name].items():
            np.testing.assert_array_equal(shelved.tables[name][key], column, strict=True)
            if column.dtype != bool:
                np.testing.assert_allclose(written[key], column, rtol=1e-6, atol=1e-4)
    assert 20 < held.tables["pulse_series"]["time_s"][0] < 22

import re
from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np
import pytest

import cardiorec
from cardiorec.core import irregular
from cardiorec.core.arrays import overlaps
from cardiorec.core.irregular import find_irregular
from cardiorec.device.subject import generate_subject
from cardiorec.ecg.atrial import p_wave_evidence
from cardiorec.recording import Recording, Series
from cardiorec.report.parts import Strip, StripLead
from cardiorec.report.strips import strip_drawing
from cardiorec.rhythm import variability
from cardiorec.rhythm.episodes import labelled_episodes, timed_episodes
from interval_series import wavy_intervals, with_early_beats

NONE = np.empty((0, 2))


def fibrillation(count, seed=0):
    return 0.38 + np.random.default_rng(seed).gamma(3, 0.1, count)


def analysed(interval_s, start_time=None, **settings):
    recording = Recording(
        series={"interval_s": Series(np.cumsum(interval_s), interval_s)}, start_time=start_time
    )
    return cardiorec.analyze(recording, settings={f"rhythm.{name}": one for name, one in settings.items()})


def timed_kinds(interval_s):
    return timed_episodes(np.cumsum(interval_s), interval_s, 3).kind.tolist()


@cache
def subject():
    return generate_subject(rhythm="all", rate_hz=250, duration_s=320)


@cache
def results_from(source):
    if source == "intervals":
        return analysed(np.diff(subject().beat_times_s, prepend=0))
    return cardiorec.analyze(Recording(subject().recording.channels_of(source)))


@pytest.mark.parametrize("source", ["ecg", "pulse", "intervals"])
def test_each_generated_episode_is_found_in_its_place(source):
    table = results_from(source).tables["rhythm_episodes"]
    kinds = [episode.kind for episode in subject().episodes]
    if source != "ecg":
        assert table["origin"][kinds.index("ventricular")] == "unknown"
        kinds[kinds.index("ventricular")] = "supraventricular"
    assert table["kind"].tolist() == kinds
    for name in ("start_s", "stop_s"):
        np.testing.assert_allclose(table[name], [getattr(one, name) for one in subject().episodes], atol=5)


@pytest.mark.parametrize(
    ("letters", "kinds"),
    [
        ("NNSSNN", []),
        ("NNSSSN", ["supraventricular"]),
        ("NVNVNN", []),
        ("NVNVNVN", ["bigeminy"]),
        ("NSNSNSN", ["bigeminy"]),
        ("NVNNVNNVN", ["trigeminy"]),
        ("NVQVQVN", []),
        ("NVVNVVNVVN", []),
        ("NSSsN", []),
        ("NVNVnVN", []),
    ],
)
def test_three_ectopic_beats_make_a_run_or_pattern_unless_a_gap_parts_them(letters, kinds):
    """A small letter is a beat after a gap."""
    interval_s = np.array([np.nan if letter.islower() else 1.0 for letter in letters])
    time_s, label = np.arange(len(letters), dtype=float), np.array(list(letters.upper()))
    found = labelled_episodes(time_s, interval_s, label, ventricular_s=NONE, irregular_s=NONE, pause_s=3)
    assert found.kind.tolist() == kinds


def test_deep_breathing_effort_and_a_straps_faults_are_no_episodes():
    assert timed_kinds(wavy_intervals(600, {0.21: 0.15, 0.09: 0.06, 0.02: 0.05}, 1.05)) == []
    effort = np.geomspace(0.9, 0.33, 900) + np.random.default_rng(0).normal(0, 0.004, 900)
    effort[[300, 301, 302, 500, 700, 702]] *= 2
    effort[800] = 25
    assert timed_kinds(effort) == []


def test_frequent_early_beats_are_not_irregular_rhythm():
    places = np.cumsum(np.random.default_rng(0).integers(2, 9, 100))
    assert "irregular" not in timed_kinds(with_early_beats(wavy_intervals(600), places))


def test_an_uneven_pulse_of_changing_shape_is_doubtful_and_no_episode():
    interval_s = fibrillation(300)
    found = timed_episodes(np.cumsum(interval_s), interval_s, 3, usual_shape=np.arange(300) % 4 > 0)
    assert (len(found.kind), len(found.doubtful_s)) == (0, 1)


def test_a_sustained_fast_run_is_left_out_of_variability():
    calm = wavy_intervals(300)
    interval_s = np.concatenate([calm, wavy_intervals(200, {0.2: 0.004}, 0.4), calm])
    assert timed_kinds(interval_s) == ["supraventricular"]
    assert variability(interval_s).sdnn_ms == pytest.approx(variability(calm).sdnn_ms, rel=0.03)


def test_fibrillation_gets_a_rate_and_reasons_but_no_calm_figure():
    results = analysed(fibrillation(1500))
    rhythm = results.summary["rhythm"]
    assert rhythm["heart_rate_per_min"] == pytest.approx(88, abs=2)
    assert (rhythm["normal_pct"], rhythm["episodes"]["irregular"]["time_pct"]) == pytest.approx((0, 100))
    for name in ("rmssd_ms", "sdnn_ms", "lf_ms2", "dfa_alpha1"):
        assert rhythm[name] is None
        assert "episodes fill 100%" in rhythm["absent"][name]
    assert np.isnan(results.tables["rhythm_windows"]["rmssd_ms"]).all()
    assert "as in atrial fibrillation" in results.summary["warnings"][0]


def test_variability_says_how_much_it_left_out_and_a_setting_includes_it():
    calm, uneven = wavy_intervals(400), fibrillation(400)
    interval_s = np.concatenate([calm, uneven, calm])
    found = variability(interval_s)
    assert found.rmssd_ms == pytest.approx(variability(calm).rmssd_ms, rel=0.05)
    assert found.episode_s == pytest.approx(uneven.sum(), abs=10)
    included = analysed(interval_s, include_episodes=True).summary
    assert included["rhythm"]["rmssd_ms"] == pytest.approx(1000 * np.diff(interval_s).std(), rel=0.02)
    assert included["rhythm"]["normal_pct"] < 75
    assert any("does not describe sinus rhythm" in text for text in included["warnings"])


def test_irregular_episodes_do_not_depend_on_batches_and_stop_at_long_gaps(monkeypatch):
    interval_s = np.concatenate([wavy_intervals(200), fibrillation(200), [600], fibrillation(200, 1)])
    whole = find_irregular(np.cumsum(interval_s), interval_s)
    assert whole[1, 0] - whole[0, 1] == pytest.approx(600)
    monkeypatch.setattr("cardiorec.core.blocks.PIECE_BEATS", 64)
    np.testing.assert_array_equal(find_irregular(np.cumsum(interval_s), interval_s), whole)


@pytest.mark.parametrize("scale", [1, -1000])
def test_p_waves_outweigh_irregular_timing_in_any_unit_and_polarity(scale):
    beats_s = np.cumsum(0.2 + fibrillation(60))
    after_s = np.arange(0, beats_s[-1] + 1, 1 / 250)[:, None] - beats_s
    noise = np.random.default_rng(0).normal(0, 0.01, len(after_s))
    usual = np.ones(len(beats_s), bool)
    for p_mv, count in ((0, 1), (0.15, 0)):
        ecg = (np.exp(-((after_s / 0.015) ** 2)) + p_mv * np.exp(-(((after_s + 0.16) / 0.03) ** 2))).sum(
            axis=1
        )
        evidence = irregular.EcgEvidence(*p_wave_evidence(scale * (ecg + noise), 250, beats_s, usual), usual)
        assert len(find_irregular(beats_s, np.diff(beats_s, prepend=np.nan), evidence)) == count


def test_a_marked_p_wave_settles_doubtful_timing_and_an_unmeasured_stretch_is_still_judged():
    interval_s = fibrillation(60)

    def is_found(prominence, marked):
        evidence = irregular.EcgEvidence(np.full(60, prominence), np.full(60, -4.0), np.ones(60, bool))
        return len(find_irregular(np.cumsum(interval_s), interval_s, evidence, np.full(60, marked))) > 0

    without, unknown, marked = (
        sum(is_found(prominence, one) for prominence in np.arange(-1, 8, 0.25)) for one in (0, np.nan, 1)
    )
    assert without > marked > 0
    assert unknown > 0


def test_a_short_irregular_pulse_counts_only_where_the_pulses_around_it_are_clear():
    interval_s = np.concatenate([wavy_intervals(100), fibrillation(90), wavy_intervals(100)])
    time_s, usual = np.cumsum(interval_s), np.ones(len(interval_s), bool)
    assert "irregular" in timed_episodes(time_s, interval_s, 3, usual).kind
    usual[:90] = usual[200:] = False
    amid_motion = timed_episodes(time_s, interval_s, 3, usual)
    assert "irregular" not in amid_motion.kind
    assert len(amid_motion.doubtful_s) == 1


def test_an_irregular_episode_holds_its_last_beat():
    time_s = np.cumsum(interval_s := fibrillation(60))
    assert overlaps(find_irregular(time_s, interval_s), time_s, time_s).all()


def test_ventricular_fibrillation_with_no_beats_is_an_episode_with_a_strip(tmp_path):
    time_s = np.arange(60 * 250) / 250
    swing_hz = 5 + np.interp(time_s, np.arange(0, 61, 0.25), np.random.default_rng(0).normal(0, 0.8, 244))
    waves = 0.5 * np.sin(2 * np.pi * np.cumsum(swing_hz) / 250)
    results = cardiorec.analyze(Recording([cardiorec.Channel("II", waves, 250, kind="ecg", unit="mV")]))
    assert "ecg" in results.summary["absent"]
    episodes = results.tables["rhythm_episodes"]
    assert episodes["kind"].tolist() == ["ventricular"]
    assert episodes["duration_s"][0] > 55
    assert results.summary["overview"]["heart_rate_per_min"] is None
    assert 'aria-label="Fast, wide waves"' in results.write(tmp_path).read_text(encoding="utf-8")


def test_hours_follow_the_clock_and_share_an_episode_between_them():
    interval_s = np.concatenate([wavy_intervals(500), fibrillation(440), wavy_intervals(300)])
    hours = analysed(interval_s, datetime(2024, 5, 1, 9, 50)).tables["rhythm_hours"]
    assert hours["start_s"].tolist() == [0, 600]
    assert hours["beat_count"].sum() == len(interval_s)
    assert hours["irregular_episode_count"].tolist() == [1, 0]
    np.testing.assert_allclose(hours["irregular_s"], [100, 200], atol=10)


def test_the_hours_of_an_ecg_add_up_to_its_beats():
    tables = results_from("ecg").tables
    hours, label = tables["rhythm_hours"], tables["ecg_beats"]["label"]
    assert (hours["beat_count"].sum(), hours["v_count"].sum()) == (len(label), (label == "V").sum())


def test_the_report_leads_with_episodes_and_shows_a_strip_of_each(tmp_path):
    page = results_from("ecg").write(tmp_path).read_text(encoding="utf-8")
    assert re.search(r'class="label">([^<]*)', page)[1] == "Ventricular runs"
    assert "is no alarm: it can miss events" in page
    assert set(re.findall(r'<svg width="175mm" [^>]*aria-label="([^"]*)"', page)) == {
        *("Ventricular runs", "Irregular rhythm", "Supraventricular runs", "Bigeminy", "Trigeminy"),
        *("Fastest rate", "Slowest rate", "Longest pause"),
    }


def test_a_strip_is_25_mm_a_second_and_10_mm_a_millivolt_and_lifts_at_gaps():
    samples = np.zeros(2000)
    samples[400:500], samples[200:210] = 1, np.nan
    lead = StripLead("II", 100, True, lambda start, stop: samples[start:stop])
    drawing = strip_drawing(Strip("", "", [lead], start_s=1))
    assert drawing["trace"].count("M") == 2
    x_mm, y_mm = np.array(drawing["trace"].replace("M", " ").split(), float).reshape(-1, 2).T
    steps = np.flatnonzero(np.abs(np.diff(y_mm)) > 1)
    assert (x_mm[steps + 1].tolist(), np.diff(y_mm)[steps].round().tolist()) == ([75, 100], [-10, 10])
    uncalibrated = strip_drawing(Strip("", "", [replace(lead, in_mv=False)], start_s=1))
    assert "not calibrated" in uncalibrated["captions"][0][2]

import json
import subprocess
import sys
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cardiorec
from cardiorec.core.errors import InputError, NotMeasurableError
from cardiorec.core.findings import Cycles, Earlier, UnreadableSpans
from cardiorec.core.strict_json import plain
from cardiorec.ecg.findings import EcgFindings
from cardiorec.recording import Recording, Series
from cardiorec.report.parts import Figure
from cardiorec.report.plots import figure_json
from cardiorec.rhythm.findings import run
from cardiorec.rhythm.options import RhythmOptions
from cardiorec.rhythm.section import section
from interval_series import powers_ms2, wavy_intervals, with_early_beats


def from_series(name, time_s, values, **settings):
    recording = Recording(series={name: Series(np.asarray(time_s, float), np.asarray(values, float))})
    return run(recording, RhythmOptions(**settings), Earlier())


def from_beats(beats):
    none, clear = np.empty((0, 2)), Mock(noisy=np.zeros(len(beats.time_s), bool))
    clear.p_prominence = np.zeros(len(beats.time_s))
    beats = replace(beats, label=np.where(beats.ordinary, "N", "Q"))
    spans_s = dict.fromkeys(("ventricular_s", "irregular_s", "pauses_s", "atrial_flutter_s"), none)
    ecg = Mock(
        EcgFindings, cycles=beats, label=beats.label, beats=clear, unreadable=UnreadableSpans(), **spans_s
    )
    recording = Recording([cardiorec.Channel("II", np.zeros(1), 250, kind="ecg")])
    return run(recording, RhythmOptions(), Earlier(ecg))


def from_intervals(intervals, **settings):
    return from_series("interval_s", np.cumsum(intervals), intervals, **settings)


def figure_bytes(findings):
    figures = [figure_json(part) for part in section(findings).all_parts if isinstance(part, Figure)]
    return len(json.dumps(figures, allow_nan=False))


def test_beats_keep_their_labels_and_no_interval_spans_a_break():
    time_s = np.cumsum(wavy_intervals(200))
    time_s = time_s[(time_s < 100) | (time_s > 101.5)]
    beats = Cycles.between_breaks(time_s, np.array([[100, 101.5]]), np.arange(len(time_s)) != 30)
    summary = from_beats(beats).summary()
    assert (summary["source"], summary["ectopic_count"], summary["gap_count"]) == ("ecg", 1, 1)
    assert summary["normal_count"] == len(time_s) - 4
    assert summary["heart_rate_per_min"] == pytest.approx(beats.rate_per_min)


@pytest.mark.parametrize("decimals", [0, 3])
def test_rows_missing_from_a_file_are_one_gap_even_with_rounded_times(decimals):
    intervals = wavy_intervals(400)
    kept = np.r_[0:200, 230 : len(intervals)]
    summary = from_series("interval_s", np.cumsum(intervals).round(decimals)[kept], intervals[kept]).summary()
    assert (summary["gap_count"], summary["normal_count"]) == (1, len(kept))
    assert summary["lf_ms2"] == pytest.approx(powers_ms2()[1], rel=0.05)


def test_each_window_has_its_own_indices_and_a_broken_one_has_none():
    calm = {0.1: 0.02}
    broken = with_early_beats(wavy_intervals(300), np.arange(2, 360, 2))
    findings = from_intervals(np.concatenate([wavy_intervals(300), broken, wavy_intervals(299, calm)]))
    windows = findings.tables()["rhythm_windows"]
    np.testing.assert_array_equal(windows["start_s"][:3], [0, 300, 600])
    np.testing.assert_allclose(windows["lf_ms2"][:3], [800, np.nan, 200], rtol=0.05)
    assert windows["why_absent"][:2] == ["", "rhythm episodes leave less than half of the window"]
    assert windows["heart_rate_per_min"][1] == pytest.approx(75, abs=1)
    assert findings.whole.lf_ms2 == pytest.approx(500, rel=0.1)
    assert "leaves out 4 min 4" in findings.warnings()[0]


def test_both_spectra_are_given_with_their_settings():
    spectra = from_intervals(wavy_intervals(1500), segment_s=500).summary()["spectra"]
    for method in ("welch", "lomb"):
        assert spectra[method]["hf_ms2"] == pytest.approx(200, rel=0.03)
        assert spectra[method]["segment_s"] == pytest.approx(500, rel=0.01)
        assert spectra[method]["bands_hz"]["lf"] == (0.04, 0.15)


def test_a_heart_rate_for_every_beat_is_read_as_intervals():
    intervals = wavy_intervals(200)
    findings = from_series("heart_rate", np.cumsum(intervals), 60 / intervals)
    assert findings.whole.rmssd_ms == pytest.approx(from_intervals(intervals).whole.rmssd_ms)


@pytest.fixture
def ten_second_day():
    time_s = np.arange(0, 86400, 10.0)
    return time_s, 70 + 0.5 * time_s / 3600 + 4 * np.cos(2 * np.pi * time_s / 1800) + np.cos(
        2 * np.pi * 0.045 * time_s
    )


def test_a_ten_second_series_gives_only_what_it_can_show(ten_second_day):
    summary = from_series("heart_rate", *ten_second_day).summary()
    assert summary["heart_rate_per_min"] == pytest.approx(76, abs=0.01)
    assert summary["ulf_ms2"] > 0
    assert "every 10 s cannot show" in summary["absent"]["lf_ms2"]
    assert "single beats" in summary["absent"]["rmssd_ms"]


def test_a_ten_second_series_loses_its_line_and_gets_an_edge_below_nyquist(ten_second_day):
    series = from_series("heart_rate", *ten_second_day).summary()["long_series"]
    assert [series["line_at_start_per_min"], series["line_slope_per_min_per_h"]] == pytest.approx(
        [70, 0.5], abs=0.01
    )
    assert series["statistics_per_min"]["count"] == 8640
    assert series["statistics_per_min"]["mean_square"] == pytest.approx(8.5, rel=0.001)
    assert series["filter"]["edge_hz"] == pytest.approx(0.04)
    assert "not the published 0.125 Hz" in series["edge_note"]
    assert series["filter"]["variance_kept_pct"] == pytest.approx(100 * 8 / 8.5, abs=0.1)


def test_each_attenuation_keeps_no_more_of_the_stop_band_than_it_says():
    series = from_intervals(wavy_intervals(1200)).summary()["long_series"]
    assert (series["filter"]["edge_hz"], series["edge_note"]) == (0.125, None)
    assert [one["attenuation_db"] for one in series["attenuations"]] == [2, 10, 20, 30, 40]
    for one in series["attenuations"]:
        assert 0 < one["stop_band_kept_pct"] <= 100 * 10 ** (-one["attenuation_db"] / 10)


def test_the_filter_does_not_touch_the_band_powers():
    intervals = wavy_intervals(700)
    assert from_intervals(intervals, edge_hz=0.02).whole == from_intervals(intervals).whole


def test_beats_can_be_averaged_to_the_papers_ten_seconds():
    series = from_intervals(wavy_intervals(1005, {0.1: 0.04}), step_s=10).long_series
    assert (series.step_s, len(series.centred)) == (10, 100)
    assert series.statistics["range"] < 0.2


def test_a_gap_stays_out_of_the_long_series():
    series = from_intervals(np.concatenate([wavy_intervals(500), [100], wavy_intervals(500)])).long_series
    assert np.isnan(series.filtered).sum() == pytest.approx(100, abs=2)
    assert series.statistics["count"] == pytest.approx(1000, abs=3)


def test_one_beat_gives_a_reason():
    with pytest.raises(NotMeasurableError, match="no interval"):
        from_beats(Cycles.between_breaks(np.ones(1), np.empty((0, 2))))


@given(
    st.sampled_from(["interval_s", "heart_rate"]),
    st.lists(
        st.tuples(
            st.sampled_from([0, 0.8, 1, 10, 900]), st.sampled_from([0.5, 0.8, 0.85]), st.integers(1, 120)
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_any_series_gives_strict_json_whole_tables_and_a_section(name, runs):
    steps_s, intervals = (np.repeat([run[at] for run in runs], [run[2] for run in runs]) for at in (0, 1))
    findings = from_series(name, np.cumsum(steps_s), intervals if name == "interval_s" else 60 / intervals)
    json.dumps(plain([findings.summary(), findings.features()]), allow_nan=False)
    assert all(len(set(map(len, table.values()))) == 1 for table in findings.tables().values())
    assert figure_bytes(findings) > 0


@pytest.mark.parametrize(
    "change", [{"order": 0}, {"window_s": 1}, {"compared_db": (-3.0,)}, {"edge_hz": -1.0}]
)
def test_bad_settings_are_refused(change):
    with pytest.raises(InputError):
        RhythmOptions(**change)


def test_the_rhythm_does_not_wait_for_scipy():
    code = "import sys, cardiorec.rhythm.section; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_two_real_days(shared_data):
    healthy, failing = (
        run(cardiorec.read(shared_data / f"day-rr/{name}_rr_secs.txt"), RhythmOptions(), Earlier())
        for name in ("nsr001", "chf201")
    )
    for findings in (healthy, failing):
        summary = findings.summary()
        assert set(summary["absent"]) == {"pns_index", "sns_index"}
        assert summary["normal_pct"] > 99
        assert summary["window_count"] > 260
        assert summary["total_ms2"] == pytest.approx(summary["sdnn_ms"] ** 2, rel=0.11)
        assert summary["spectra"]["lomb"]["lf_ms2"] == pytest.approx(summary["lf_ms2"], rel=0.05)
        assert figure_bytes(findings) < 500_000
    assert healthy.whole.sdnn_ms > 2 * failing.whole.sdnn_ms

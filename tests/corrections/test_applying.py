import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cardiorec
from cardiorec.core.errors import InputError
from cardiorec.core.findings import Cycles
from cardiorec.corrections.beats import edit_beats
from cardiorec.corrections.entries import Add, Delete, Move, Relabel, Unreadable
from drawn_ecg import draw_ecg, steady_times
from ramp_tests import TIME_S, ramp


def rmssd_ms(beats_s):
    return 1000 * np.sqrt(np.mean(np.diff(beats_s, 2) ** 2))


def test_deleting_and_adding_a_beat_again_gives_the_same_figures(review, bench, beats_s):
    one = review(bench)
    one.change("delete", signal="ecg", time_s=beats_s[10])
    assert one.analyze().summary["ecg"]["beat_count"] == len(beats_s) - 1
    added = one.change("add", signal="ecg", time_s=beats_s[10] + 0.06, snaps=True)
    assert added["timeS"] == pytest.approx(beats_s[10], abs=0.002)
    results = one.analyze()
    for name in ("rmssd_ms", "normal_count", "sdnn_ms"):
        assert results.summary["rhythm"][name] == pytest.approx(one.automatic["rhythm"][name], rel=1e-3)
    assert np.isnan(results.tables["ecg_beats"]["lead1_st_level_mv"][10])
    assert results.summary["corrections"]["applied_count"] == 2


def test_a_missed_pulse_is_added_at_its_rise(review, bench, beats_s):
    one = review(bench)
    assert one.automatic["pulse"]["missed_beats"]["short_count"] == 1
    one.change("add", signal="pulse", time_s=beats_s[60] + 0.3, snaps=True)
    results = one.analyze()
    assert results.summary["pulse"]["missed_beats"]["short_count"] == 0
    period_s = results.tables["pulse_beats"]["period_s"]
    np.testing.assert_allclose(period_s[59:63], np.diff(beats_s)[58:62], atol=0.025)


def test_a_family_takes_one_label(review, bench):
    one = review(bench)
    [family] = [one["number"] for one in one.session.families({}) if one["labels"] == {"V": 3}]
    one.session.change(json.dumps({"many": {"signal": "ecg", "label": "N", "family": family}}))
    summary = one.analyze().summary
    assert summary["ecg"]["v_count"] == 0
    assert summary["rhythm"]["normal_count"] == one.automatic["rhythm"]["normal_count"] + 6


def test_timing_does_not_overrule_a_label_even_in_a_segment(review, strap):
    beats_s = steady_times(70, 200)
    beats_s -= beats_s[0]
    beats_s[100] -= 0.25
    one = review(strap(beats_s))
    assert one.automatic["rhythm"]["ectopic_count"] == 1
    one.change("label", signal="intervals", label="N", times_s=[beats_s[100]])
    summary = one.analyze(segments={"all": (0, "end")}).summary
    for rhythm in (summary["rhythm"], summary["segments"][0]["rhythm"]):
        assert rhythm["rmssd_ms"] == pytest.approx(rmssd_ms(beats_s), rel=5e-3)
    one.change("label", signal="intervals", label="V", times_s=[beats_s[50]])
    assert one.analyze().summary["rhythm"]["normal_count"] == len(beats_s) - 3


def test_an_interval_that_still_lacks_a_beat_stays_out(review, strap):
    beats_s = steady_times(70, 200)
    beats_s -= beats_s[0]
    one = review(strap(np.delete(beats_s, [100, 101])))
    one.change("add", signal="intervals", time_s=beats_s[100])
    assert one.analyze().summary["rhythm"]["rmssd_ms"] == pytest.approx(rmssd_ms(beats_s), rel=0.02)
    one.change("add", signal="intervals", time_s=beats_s[101])
    assert one.analyze().summary["rhythm"]["normal_count"] == len(beats_s) - 1


def test_nothing_is_measured_in_an_unreadable_stretch(review, bench):
    one = review(bench)
    for signal in ("ecg", "pulse", "respiration"):
        one.change("unreadable", signal=signal, start_s=30, stop_s=60)
    results = one.analyze()
    for area, table, column in (
        ("ecg", "ecg_beats", "time_s"),
        ("pulse", "pulse_beats", "steepest_rise_s"),
        ("respiration", "breaths", "time_s"),
    ):
        assert results.summary[area]["usable_pct"] == pytest.approx(80, abs=1.5)
        assert not (np.abs(results.tables[table][column] - 45) < 15).any()
    assert results.summary["ecg"]["longest_interval_s"] < 1
    with pytest.raises(InputError, match="marked unreadable"):
        one.change("add", signal="ecg", time_s=45)
    results.write(one.folder)

    one.change("unreadable", signal="ecg", start_s=0, stop_s=150)
    summary = one.analyze().summary
    assert (summary["absent"]["ecg"], summary["rhythm"]["source"]) == (
        "the corrections leave no beat",
        "pulse",
    )


def test_a_verdict_on_an_episode_stands_through_later_changes(review, tmp_path):
    beats_s = 0.5 + np.cumsum(np.random.default_rng(1).uniform(0.45, 1.1, 150))
    ecg = draw_ecg(beats_s, 250, beats_s[-1] + 0.5, noise_mv=0.04)
    cardiorec.write(
        cardiorec.Recording([cardiorec.Channel("ECG", ecg, 250, kind="ecg", unit="mV")]), "uneven.edf"
    )
    one = review("uneven.edf")
    one.change("episode", kind="irregular", verdict="confirm", start_s=0, stop_s=100)
    one.change("delete", signal="ecg", time_s=beats_s[20])
    assert one.analyze().summary["rhythm"]["episodes"]["irregular"]["total_s"] >= 100
    one.change("episode", kind="irregular", verdict="reject", start_s=0, stop_s=beats_s[-1])
    one.change("delete", signal="ecg", time_s=beats_s[30])
    summary = one.analyze().summary
    assert summary["rhythm"]["episodes"]["irregular"]["count"] == summary["corrections"]["misfit_count"] == 0
    with pytest.raises(InputError, match="no such episode"):
        one.change("episode", kind="ventricular", verdict="reject", start_s=0, stop_s=10)


def test_a_stretch_takes_its_own_corrections_and_drawn_segments(review, bench, beats_s):
    one = review(bench)
    for number in (10, 100):
        one.change("label", signal="ecg", label="S", times_s=[beats_s[number]])
    one.change("segment", name="=late", start_s=80, stop_s=140)
    results = one.analyze(start=60)
    beats, summary = results.tables["ecg_beats"], results.summary
    assert beats["time_s"][beats["label"] == "S"] == pytest.approx([beats_s[100]], abs=0.005)
    assert [summary["corrections"][f"{name}_count"] for name in ("applied", "outside", "misfit")] == [2, 1, 0]
    assert [(one["name"], one["start_s"], one["ecg"]["s_count"]) for one in summary["segments"]] == [
        ("=late", 80, 1)
    ]
    with pytest.raises(InputError, match="whole recording"):
        cardiorec.analyze(one.recording.between(60, 150), corrections=one.folder)


def test_the_threshold_is_the_last_one_set_unless_a_setting_gives_it(review, tmp_path):
    rows = np.column_stack([TIME_S, *ramp()])
    np.savetxt("ramp.csv", rows, "%.1f", ",", header="time (s),heart rate,breathing rate", comments="")
    one = review("ramp.csv")
    for time_s in (400, 500):
        one.change("threshold", time_s=time_s)
    assert one.session.figures({})["thresholdS"] == 500
    for start in (None, 60):
        assert one.analyze(start=start).summary["exercise"]["threshold_time_s"] == 500
    summary = one.analyze(settings={"exercise.threshold_s": 600}).summary
    assert (summary["exercise"]["threshold_time_s"], summary["corrections"]["misfit_count"]) == (600, 2)


def test_cuff_readings_are_kept_and_rejected(review, cuff):
    one = review(cuff)
    rows = one.session.cuff({"person": "0"})["rows"]
    for row in (20, 3):
        one.change(**rows[row]["change"])
    results = one.analyze()
    readings, [person] = results.tables["pressure_readings"], results.summary["pressure"]["people"]
    assert [row["reading"] for row in person["rejected_readings"]] == [4]
    assert person["screened"]["whole"]["systolic_mean_mmhg"] == pytest.approx(
        np.delete(readings["systolic_mmhg"], 3).mean()
    )


def test_corrections_fit_another_detectors_beats_or_are_reported():
    time_s = np.array([1.02, 2.02, 3.02, 4.02, 5.0, 6.02])
    entries = [
        Add(signal="ecg", time_s=2),  # now found
        Delete(signal="ecg", time_s=2.9),  # no longer found, and the true beat beside it must stay
        Move(signal="ecg", time_s=4.5, to_s=4),
        Delete(signal="ecg", time_s=5.03),
        Relabel(signal="ecg", label="V", times_s=(6, 7)),
    ]
    edited = edit_beats(
        Cycles.between_breaks(time_s, np.empty((0, 2))), dict(enumerate(entries)), np.empty((0, 2))
    )
    assert edited.time_s.tolist() == [1.02, 2, 3.02, 4, 6.02]
    assert edited.label.tolist() == ["", "N", "", "", "V"]
    assert list(edited.misfits) == [1, 4]


TIMES = st.floats(0, 12)
ENTRIES = st.one_of(
    st.builds(Add, signal=st.just("ecg"), time_s=TIMES),
    st.builds(Delete, signal=st.just("ecg"), time_s=st.integers(0, 12)),
    st.builds(Move, signal=st.just("ecg"), time_s=st.integers(0, 12), to_s=TIMES),
    TIMES.map(lambda start_s: Unreadable(signal="ecg", start_s=start_s, stop_s=start_s + 1.5)),
)


@given(st.lists(ENTRIES, max_size=12))
def test_any_corrections_leave_rising_beats_and_no_interval_across_missing_samples(entries):
    missing_s = np.array([[5.3, 5.6]])
    edited = edit_beats(
        Cycles.between_breaks(np.arange(1.0, 12), missing_s), dict(enumerate(entries)), missing_s
    )
    steps_s, known = np.diff(edited.time_s, prepend=np.nan), np.isfinite(edited.interval_s)
    assert (steps_s[1:] > 0.14).all()
    np.testing.assert_allclose(edited.interval_s[known], steps_s[known])
    for start_s, stop_s in (*missing_s, *edited.unreadable_s):
        assert not (known & (edited.time_s > start_s) & (edited.time_s - steps_s < stop_s - 1e-9)).any()

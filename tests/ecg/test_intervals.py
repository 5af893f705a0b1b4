from dataclasses import replace

import numpy as np
import pytest

import cardiorec
from cardiorec.ecg.interval_findings import IntervalColumns, IntervalCourse
from cardiorec.ecg.interval_section import interval_headline, interval_parts
from drawn_ecg import NARROW_QRS, P_WAVE, draw_ecg, draw_waves, steady_times

FS = 250
TIMES_S = steady_times(60, 30)
T_WAVE = (0.3, 0.27, 0.045)
KEYS = ("pr_ms", "qrs_ms", "qt_ms")


def analyzed(*leads, fs=FS, **options):
    channels = [
        cardiorec.Channel(f"lead {at}", one, fs, kind="ecg", unit="mV") for at, one in enumerate(leads)
    ]
    return cardiorec.analyze(cardiorec.Recording(channels), **options)


def drawn(*waves, times_s=TIMES_S, duration_s=30):
    ecg = draw_waves(times_s, waves, FS, duration_s)
    return ecg + 0.01 * np.random.default_rng(0).standard_normal(len(ecg))


def lengths_ms(*leads, fs=FS):
    summary = analyzed(*leads, fs=fs).summary["ecg"]
    return [summary[key] for key in KEYS]


@pytest.mark.parametrize(("fs", "gain"), [(125, 1), (250, -1), (1000, 0.2)])
def test_the_intervals_are_those_drawn_at_any_rate_and_gain(fs, gain):
    assert lengths_ms(gain * draw_ecg(TIMES_S, fs, 30), fs=fs) == pytest.approx([175, 90, 410], abs=15)


def test_a_coarsely_sampled_ecg_gives_no_intervals():
    summary = analyzed(draw_ecg(TIMES_S, 80, 30), fs=80).summary["ecg"]
    assert {summary["absent"][key] for key in KEYS} == {"the ECG is sampled at under 100 Hz"}


def test_hum_and_wander_do_not_move_the_intervals():
    ecg, time_s = draw_ecg(TIMES_S, FS, 30), np.arange(30 * FS) / FS
    disturbed = ecg + 0.2 * np.sin(2 * np.pi * 50 * time_s) + 0.5 * np.sin(2 * np.pi * 0.2 * time_s)
    assert lengths_ms(disturbed) == pytest.approx(lengths_ms(ecg), abs=6)


def test_long_intervals_are_not_drawn_toward_usual_ones():
    usual = lengths_ms(drawn(P_WAVE, *NARROW_QRS, T_WAVE))
    long = lengths_ms(drawn((0.13, -0.3, 0.02), *NARROW_QRS, (0.3, 0.43, 0.045)))
    assert np.subtract(long, usual) == pytest.approx([130, 0, 160], abs=12)


def test_qt_is_corrected_by_the_cube_root_and_the_square_root_of_the_interval():
    summary = analyzed(draw_ecg(steady_times(100, 30), FS, 30)).summary["ecg"]
    corrected_ms = [summary["qtc_fridericia_ms"], summary["qtc_bazett_ms"]]
    assert corrected_ms == pytest.approx(summary["qt_ms"] / 0.6 ** np.array([1 / 3, 1 / 2]), abs=1)


@pytest.mark.parametrize(
    ("waves", "key", "words"), [([T_WAVE], "pr_ms", "P wave"), ([P_WAVE], "qt_ms", "T wave")]
)
def test_a_wave_that_is_not_there_gives_the_reason(waves, key, words):
    summary = analyzed(drawn(*NARROW_QRS, *waves)).summary["ecg"]
    assert [name for name in KEYS if summary[name] is None] == [key]
    assert words in summary["absent"][key]


def test_p_waves_that_ignore_the_beats_are_not_marked():
    blocked = drawn(*NARROW_QRS, T_WAVE) + draw_waves(np.arange(0.3, 30, 0.73), [P_WAVE], FS, 30)
    summary = analyzed(blocked).summary["ecg"]
    assert summary["pr_ms"] is None
    assert summary["leads"][0]["st"]["resting_waves"]["p_peak_s"] is None


def test_a_dead_lead_or_one_without_p_does_not_spoil_the_others():
    whole = drawn(P_WAVE, *NARROW_QRS, T_WAVE)
    several = lengths_ms(whole, drawn(*NARROW_QRS, T_WAVE), np.zeros(100))
    assert several == pytest.approx(lengths_ms(whole), abs=5)


def test_the_trend_follows_a_lengthening_qt():
    times_s = steady_times(60, 120)
    t_wave = (0.3, np.where(times_s < 60, 0.27, 0.33), 0.045)
    table = analyzed(drawn(P_WAVE, *NARROW_QRS, t_wave, times_s=times_s, duration_s=120)).tables[
        "ecg_intervals"
    ]
    assert table["qt_ms"] - table["qt_ms"][0] == pytest.approx([0, 0, 60, 60], abs=8)


START_S = 30.0 * np.arange(10)
STEADY = IntervalColumns(
    START_S, START_S + 29, *np.outer([1000.0, 160, 90, 400], np.ones(10)), *np.zeros((2, 10), bool)
)


def test_an_irregular_rhythm_has_no_pr():
    partly, wholly = (IntervalCourse(STEADY, np.array([[0, stop_s]])) for stop_s in (100.0, 300.0))
    assert np.isnan(partly.table()["pr_ms"]).tolist() == [True] * 4 + [False] * 6
    assert partly.figures()["pr_ms"] == 160
    assert wholly.absent() == {"pr_ms": "the rhythm is irregular, as in atrial fibrillation"}
    assert interval_headline(wholly).detail == "by Fridericia; QRS 90, QT 400 ms"
    assert interval_parts(wholly)[0].text.startswith("No PR")


def test_paced_beats_have_no_pr():
    paced = IntervalCourse(replace(STEADY, paced=np.ones(10, bool)), np.empty((0, 2)))
    assert paced.absent() == {"pr_ms": "the beats are paced, or of an unknown kind"}


def test_a_wave_seen_in_few_steps_is_taken_for_chance():
    seldom = replace(STEADY, pr_ms=np.where(START_S == 0, 160, np.nan))
    assert IntervalCourse(seldom, np.empty((0, 2))).figures()["pr_ms"] is None


@pytest.mark.parametrize(("reference", "thresholds_mv"), [("own", []), ("rest", []), ("pq", [-0.2])])
def test_a_standing_st_offset_is_an_episode_only_against_pq(reference, thresholds_mv):
    results = analyzed(
        draw_ecg(steady_times(60, 90), FS, 90, st_mv=-0.25), settings={"ecg.st_reference": reference}
    )
    assert list(results.tables["ecg_st_episodes"]["threshold_mv"]) == thresholds_mv
    assert results.summary["settings"]["ecg"]["st_shortest_s"] == (30 if reference == "own" else 60)


def test_a_fall_from_a_raised_st_level_is_listed_by_default():
    times_s = steady_times(60, 240)
    st_mv = np.where((times_s > 100) & (times_s < 170), 0.0, 0.16)
    [episode] = analyzed(draw_ecg(times_s, FS, 240, st_mv=st_mv)).summary["ecg"]["leads"][0]["st"]["episodes"]
    assert (episode["start_s"], episode["stop_s"]) == pytest.approx((100, 170), abs=10)
    assert episode["extreme_mv"] == pytest.approx(-0.16, abs=0.03)


def test_the_qrs_width_in_a_span_is_set_against_that_outside():
    widening = IntervalCourse(replace(STEADY, qrs_ms=np.where(START_S < 90, 140.0, 90)), np.empty((0, 2)))
    changes_ms = widening.qrs_changes_ms(np.array([[0.0, 90], [200, 260], [400, 500]]))
    np.testing.assert_array_equal(changes_ms, [50, 0, np.nan])

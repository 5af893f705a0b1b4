"""Which page leads an ECG's report, and which strips follow it."""

import numpy as np

import cardiorec
from cardiorec.analysis import run_analyses
from cardiorec.report.parts import Strip
from cardiorec.report.strips import strip_drawing
from cardiorec.rhythm.holter_section import holter_section
from drawn_ecg import draw_ecg, steady_times


def outcome_of(beats_s, length_s, lead_count=1, **drawn):
    ecg = draw_ecg(beats_s, 250, length_s, **drawn)
    leads = [cardiorec.Channel(f"V{at}", ecg, 250, kind="ecg", unit="mV") for at in range(lead_count)]
    return run_analyses(cardiorec.Recording(leads))


def titles(parts):
    return [part.title for part in parts if hasattr(part, "title")]


def test_episodes_lead_with_their_counts_and_the_fastest_run_has_a_strip_beside_the_longest():
    steady, slow, fast = [0.8] * 40, [0.5] * 8, [0.35] * 4
    interval_s = np.array([*steady, *slow, 1.1, *steady, *fast, 1.1, *steady])
    report = outcome_of(np.cumsum(interval_s), interval_s.sum() + 0.5, ventricular=interval_s < 0.6).report
    assert titles(report.leading.front)[:4] == ["Timeline", "Beats", "Extremes", "Episodes"]
    longest, fastest = (one.caption for one in report.leading.parts if titles([one]) == ["Ventricular runs"])
    assert isinstance(report.leading.parts[0], Strip)
    assert longest.startswith("The longest of 2: 8 beats at 120 bpm")
    assert fastest.startswith("The fastest of 2: 4 beats at 171 bpm")
    cards = {one.label: one.detail for one in report.without_repeats().headlines}
    assert cards["Ventricular runs"] == ""
    assert "Ventricular beats" in {one.label for one in report.headlines} - set(cards)


def test_five_calm_minutes_leave_the_first_page_to_variability():
    assert not holter_section(outcome_of(steady_times(70, 300), 300).findings["rhythm"]).front


def test_a_watchs_half_minute_leads_with_all_of_its_trace():
    strip = outcome_of(steady_times(70, 30), 30).report.leading.front[0]
    assert (strip.start_s, strip.rows, len(strip.labels)) == (0, 5, len(steady_times(70, 30)))


def test_twelve_leads_stand_in_two_columns_and_their_like_plots_under_methods():
    outcome = outcome_of(steady_times(70, 10), 10, lead_count=12)
    places = [caption[:2] for caption in strip_drawing(outcome.report.leading.front[0])["captions"]]
    assert (len(set(places)), len({x_mm for x_mm, _ in places})) == (12, 2)
    ecg = outcome.sections["ecg"]
    assert sum(title.startswith("Lead V") for title in titles(ecg.parts)) == 1
    assert {f"Lead V{at}" for at in range(12)} <= set(titles(ecg.all_parts))


def test_a_stray_interval_in_a_silence_draws_no_dip_in_the_timeline():
    interval_s = 0.4 + 0.004 * np.sin(np.arange(5000))
    time_s = np.cumsum(interval_s)
    stray = np.searchsorted(time_s, 1035)
    interval_s[stray] = 0.5
    kept = (time_s < 1000) | (time_s > 1070) | (np.arange(5000) == stray)
    recording = cardiorec.Recording(series={"interval_s": cardiorec.Series(time_s[kept], interval_s[kept])})
    rate = cardiorec.analyze(recording).figures["rhythm"]["Timeline"].data[0].y
    assert np.nanmin(np.array(rate, float)) > 145

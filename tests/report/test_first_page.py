"""What each kind of recording puts on its first page, and how that prints."""

import re

import numpy as np
import pytest

import cardiorec
from browser import opened_report
from cardiorec.analysis import parse_settings, run_analyses
from cardiorec.device.subject import generate_pressure_day, generate_subject
from cardiorec.report.outputs import write_report
from command_line import run

NORMS = "Beside published norms, ms"


def strap(length_s, mean_s=0.85):
    beats = np.arange(round(length_s / mean_s))
    interval_s = mean_s * (1 + 0.03 * np.sin(1.3 * beats) + 0.02 * np.sin(0.5 * beats))
    series = {"interval_s": cardiorec.Series(np.cumsum(interval_s), interval_s)}
    return cardiorec.Recording(series=series, warnings=["A note on the file."])


def cuff():
    return cardiorec.Recording(pressure=[generate_pressure_day(0)], warnings=["A note on the file."])


def front(recording, **settings):
    report = run_analyses(recording, parse_settings(settings)).report
    return {getattr(part, "title", "note"): part for part in report.leading.front}


@pytest.mark.parametrize("recording", [strap(900), cuff()], ids=["strap", "cuff"])
def test_the_first_page_fits_a_sheet_and_methods_print_only_when_open(recording, tmp_path):
    write_report(run_analyses(recording).report, tmp_path)
    with opened_report(tmp_path / "report.html") as page:
        assert page.content().count("A note on the file.") == 1

        def sheets():
            return len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter")))

        closed = sheets()
        page.click("#methods > summary")
        assert sheets() > closed
        page.add_style_tag(content="main > :not(#first-page) { display: none; }")
        assert sheets() == 1


def test_five_minutes_at_rest_stand_beside_the_norms_for_each_age():
    parts = front(strap(300))
    assert {"Histogram of the normal intervals", "Poincaré plot", "Spectrum of the intervals"} < set(parts)
    rhythm = cardiorec.analyze(strap(300)).summary["rhythm"]
    own, youngest, *_ = parts[NORMS].rows
    assert own[1:] == [round(rhythm["rmssd_ms"])] * 2 + [round(rhythm["sdnn_ms"])] * 2
    assert youngest[:2] == ["25–34", "43 ± 23"] and "Voss" in parts[NORMS].caption
    assert parts["Histogram of the normal intervals"].data[0]["y"].sum() == rhythm["normal_count"]


@pytest.mark.parametrize(
    ("recording", "reason"),
    [(strap(120), "five minutes at rest"), (strap(7200), "18 to 30 hours"), (strap(300, 0.5), "over 100")],
)
def test_no_norms_are_shown_where_they_do_not_apply(recording, reason):
    parts = front(recording)
    assert NORMS not in parts and reason in parts["More indices"].caption


def test_a_detrended_sdnn_is_not_compared_with_norms_that_keep_the_trend():
    assert front(strap(300), **{"rhythm.detrend": True})[NORMS].header == [
        "Age",
        "RMSSD, women",
        "RMSSD, men",
    ]


def test_a_cuff_has_three_means_limits_that_fall_at_night_and_every_reading():
    report = run_analyses(cuff(), parse_settings({"pressure.night_load_mmhg": "118,68"})).report
    assert [one.label for one in report.headlines[:3]] == [
        "24-hour pressure",
        "Day pressure",
        "Night pressure",
    ]
    [limits] = [one for one in report.leading.front[1].data if one["name"] == "Limits"]
    assert set(limits["y"][np.isfinite(limits["y"])]) == {135, 85, 118, 68}
    rows = [row for table in report.leading.parts for row in table.rows]
    statuses = report.tables["pressure_readings"]["status"]
    assert "rejected" in statuses
    assert [row[-1].startswith("Rejected") for row in rows] == [one == "rejected" for one in statuses]


def test_a_cohorts_index_has_no_folders_raw_bytes_or_columns_of_dashes(tmp_path):
    (study := tmp_path / "study").mkdir()
    (study / "strap.csv").write_text("RR (ms)\n" + "800\n820\n810\n" * 100)
    (study / "cuff.csv").write_text("systolic,diastolic\n" + "120,80\n124,78\n" * 6)
    (study / "junk.edf").write_bytes(bytes(range(128, 256)) * 9)
    run("analyze", study, "--out", tmp_path / "out", "--jobs", 1, status=1)
    index = (tmp_path / "out/index.html").read_text(encoding="utf-8").partition("<h2>Groups")[0]
    assert "not EDF" in index
    assert str(tmp_path) not in index and "\\x8" not in index and "<td>–</td>" not in index


def test_an_age_alone_does_not_make_a_rest_an_exercise_test():
    assert NORMS in front(strap(300), **{"exercise.age_years": 40})
    assert NORMS not in front(strap(300), **{"exercise.age_years": 40, "exercise.exhausted": True})
    with_age = cardiorec.analyze(strap(300), settings={"exercise.age_years": 40})
    assert "Heart rate in the test" in with_age.figures["exercise"]


def test_the_first_pages_own_figures_keep_their_cards_among_many_signals():
    cards, lines = run_analyses(generate_subject(rate_hz=250).recording).report.cards_and_lines()
    assert lines and {"Heart rate", "SDNN", "RMSSD"} <= {one.label for one in cards}


def test_the_readable_minutes_of_a_long_recording_are_not_taken_for_a_rest():
    short = strap(300).series["interval_s"]
    time_s = short.time_s + 7200 * (short.time_s > 150)
    parts = front(cardiorec.Recording(series={"interval_s": cardiorec.Series(time_s, short.values)}))
    assert NORMS not in parts and " of 2 h 5 min could be read" in parts["More indices"].caption


def test_no_norms_stand_beside_a_rhythm_that_is_often_irregular():
    calm_s = strap(600).series["interval_s"].values
    interval_s = np.append(calm_s, np.random.default_rng(0).uniform(0.4, 1.0, 400))
    parts = front(
        cardiorec.Recording(series={"interval_s": cardiorec.Series(np.cumsum(interval_s), interval_s)})
    )
    assert NORMS not in parts and "for sinus rhythm" in parts["More indices"].caption


def test_the_note_on_an_irregular_rhythm_precedes_those_on_the_measurement():
    [ecg] = generate_subject(duration_s=400, rate_hz=250, rhythm="irregular").recording.channels_of("ecg")
    unknown_filter = cardiorec.Channel("II", ecg.samples[:], ecg.rate_hz, unit=ecg.unit, kind="ecg")
    first, *others = cardiorec.analyze(cardiorec.Recording([unknown_filter])).summary["warnings"]
    assert first.startswith("The rhythm is irregular") and type(first) is str
    assert any("high-pass filter" in one for one in others)


def test_a_watchs_averages_lead_with_their_rate_and_keep_their_spectrum_for_the_detail():
    time_s = np.arange(0, 7200.0, 5)
    watch = cardiorec.Recording(series={"heart_rate": cardiorec.Series(time_s, 70 + 5 * np.sin(time_s / 90))})
    assert list(front(watch)) == ["note", "Heart rate"]
    assert "Spectrum of the intervals" in cardiorec.analyze(watch).figures["rhythm"]


def test_the_comparison_of_segments_follows_the_first_page(tmp_path):
    page = cardiorec.analyze(strap(600), segment_length="5min").write(tmp_path).read_text(encoding="utf-8")
    assert page.index("<h2>Segments") < page.index("<h2>Rhythm")


def test_a_note_on_a_pause_comes_before_those_on_other_episodes():
    recording = generate_subject(duration_s=400, rate_hz=250, rhythm="all").recording
    assert "as in a pause of the heart" in cardiorec.analyze(recording).summary["warnings"][0]

"""What an exercise test's report gives and leaves out: zones, gases, and no threshold from a cut ramp."""

import numpy as np
import pytest

import cardiorec
from cardiorec.recording import Channel, Recording, Series
from ramp_tests import TIME_S, ramp

HEART, BREATHING = ramp()
RATES = {"heart_rate": Series(TIME_S, HEART), "breathing_rate": Series(TIME_S, BREATHING)}
LOAD_W = np.where((TIME_S >= 120) & (TIME_S < 840), 40 + (TIME_S - 120) / 3, 0)
CART = Recording(series={**RATES, "load_w": Series(TIME_S, LOAD_W)})
VO2 = np.interp(TIME_S, [120, 840, 1020], [0.4, 4.0, 1.0])


def beats_s(heart):
    beats = np.interp(np.arange(int(heart.sum() / 60)), np.cumsum(heart / 60), np.arange(len(heart)))[2:]
    return beats + np.random.default_rng(0).normal(0, 0.002, len(beats))


def strap(heart):
    time_s = beats_s(heart)
    return Recording(series={"interval_s": Series(time_s[1:], np.diff(time_s))})


def ecg(heart):
    spikes = np.zeros(len(heart) * 125)
    spikes[np.rint(beats_s(heart) * 125).astype(int)] = 1
    return Recording([Channel("II", np.convolve(spikes, np.hanning(7), "same"), 125, kind="ecg", unit="mV")])


@pytest.mark.parametrize(
    ("sport", "starts"), [("cycling", (0.81, 0.9, 0.94, 1)), ("running", (0.85, 0.9, 0.95, 1))]
)
def test_zones_are_the_sport_s_shares_of_the_threshold_and_leave_no_hole(sport, starts):
    found = cardiorec.analyze(CART, settings={"exercise.sport": sport}).summary["exercise"]
    lows = [zone["from_per_min"] for zone in found["zones"]]
    assert lows == [None, *(round(share * found["threshold_heart_rate_per_min"]) for share in starts)]
    assert [zone["to_per_min"] for zone in found["zones"]] == [*(low - 1 for low in lows[1:]), None]
    assert (found["zones"][1]["from_w"] is None) == (sport == "running")


def test_zones_in_watts_allow_for_the_lag_behind_a_ramp():
    found = cardiorec.analyze(CART).summary["exercise"]
    assert found["steady_load_w"] == pytest.approx(found["threshold_load_w"] - 110 / 3, abs=1)
    assert found["zones"][3]["from_w"] == round(0.91 * found["steady_load_w"])


def test_a_test_without_a_threshold_has_a_first_page_and_no_zones():
    results = cardiorec.analyze(CART, stop=450)
    assert not results.summary["exercise"]["reached"] and results.summary["exercise"]["zones"] == []
    assert results._outcome.report.leading.title == "Exercise test"


@pytest.mark.parametrize(
    "recording",
    [CART, Recording(series=RATES), strap(HEART), ecg(HEART)],
    ids=["load", "rates", "strap", "ecg"],
)
def test_only_a_cut_into_the_ramp_takes_the_threshold_away(recording):
    def found(start, **settings):
        named = {f"exercise.{name}": value for name, value in {"exhausted": True, **settings}.items()}
        return cardiorec.analyze(recording, start=start, settings=named).summary["exercise"]

    assert found(100)["threshold_time_s"] == pytest.approx(620, abs=60)
    cut = found(330)
    assert not cut["reached"] and "already raised" in cut["reason"] and "0:05:30" in cut["reason"]
    assert cut["zones"] == [] and cut["recovery_1_min_per_min"]
    assert found(330, threshold_s=600)["threshold_time_s"] == 600


def test_a_segment_of_a_stretch_is_judged_against_the_whole_recording():
    results = cardiorec.analyze(CART, start=320, segments={"late": (330, 1000)})
    assert "already raised" in results.summary["segments"][0]["exercise"]["reason"]


def test_a_file_that_begins_in_mid_ramp_is_doubted():
    def is_doubted(first):
        series = {name: Series(TIME_S[first:] - first, one.values[first:]) for name, one in RATES.items()}
        summary = cardiorec.analyze(Recording(series=series), settings={"exercise.exhausted": True}).summary
        return any("If the ramp had begun" in text for text in summary["warnings"])

    assert is_doubted(450) and not is_doubted(0)


def test_a_ramp_s_variability_leaves_the_report_but_not_the_results(tmp_path):
    results = cardiorec.analyze(strap(HEART))
    page = results.write(tmp_path).read_text(encoding="utf-8")
    assert "left out of the report" in page and "Rhythm episodes" in page
    assert "RMSSD" not in page and "bpm an hour" not in page and "Porges" not in page
    assert results.summary["rhythm"]["rmssd_ms"]
    assert "Spectrum before and after the filter" in results.figures["rhythm"]


def test_a_long_recording_that_holds_a_ramp_keeps_its_variability_and_says_so():
    shown = cardiorec.analyze(strap(np.append(np.full(2400, HEART[0]), HEART)))._repr_html_()
    assert "RMSSD" in shown and "include the rise" in shown


def analysed_table(tmp_path, heading, values):
    rows = (
        ",".join(f"{cell:.4f}" for cell in row) for row in zip(TIME_S, HEART, BREATHING, values, strict=True)
    )
    path = tmp_path / "cart.csv"
    path.write_text("\n".join([f"Time (s),HR,Rf,{heading}", *rows]), encoding="utf-8")
    recording = cardiorec.read(path)
    assert set(recording.series) == set(RATES)
    return cardiorec.analyze(recording).summary


@pytest.mark.parametrize(
    ("heading", "scale", "key", "per_litre"),
    [
        ("VO2 (l/min)", 1, "vo2_l_per_min", 1),
        ("V'O2 [mL/min]", 1000, "vo2_l_per_min", 1),
        ("V̇O₂ (ml·kg⁻¹·min⁻¹)", 14, "vo2_ml_per_kg_min", 14),
        ("VO2/kg", 14, "vo2_ml_per_kg_min", 14),
        ("vo2_ml_min", 1000, "vo2_l_per_min", 1),
        ("VO2", 1000, "vo2_l_per_min", 1),
        ("VE BTPS (L/min)", 30, "ve_l_per_min", 30),
    ],
)
def test_a_gas_is_read_in_its_unit_and_averaged_over_30_s(tmp_path, heading, scale, key, per_litre):
    found = analysed_table(tmp_path, heading, scale * VO2)["exercise"]
    around = np.abs(TIME_S - found["threshold_time_s"]) <= 15
    assert found[f"threshold_{key}"] == pytest.approx(per_litre * VO2[around].mean(), rel=2e-3)
    assert found[f"peak_{key}"] == pytest.approx(
        per_litre * np.convolve(VO2, np.ones(30) / 30).max(), rel=1e-4
    )


@pytest.mark.parametrize(
    ("heading", "scale"),
    [("VO2", 14), ("VO2 (ml/min)", 1), ("VO2 (l/min)", 14), ("VO2 (%)", 25), ("VO2 (ml/s)", 17), ("VE", 30)],
)
def test_a_gas_whose_unit_is_unclear_gives_no_number_and_is_named(tmp_path, heading, scale):
    summary = analysed_table(tmp_path, heading, scale * VO2)
    peaks = ("peak_vo2_l_per_min", "peak_vo2_ml_per_kg_min", "peak_ve_l_per_min")
    assert [summary["exercise"][key] for key in peaks] == [None] * 3
    assert sum(heading in text and "not used" in text for text in summary["warnings"]) == 1

"""The report's pictures of the PQ spline and of the adaptive FIR's layers."""

import numpy as np
import pytest

from cardiorec import ecg
from cardiorec.core.findings import Earlier
from cardiorec.ecg.baseline_section import baseline_parts
from cardiorec.ecg.findings import run
from cardiorec.ecg.options import EcgOptions
from cardiorec.recording import Channel, Recording
from drawn_ecg import draw_ecg, steady_times

FS = 250
TIME_S = np.arange(40 * FS) / FS
RAW = draw_ecg(steady_times(75, 40), FS, 40, st_mv=-0.2, noise_mv=0.002) + 0.5 * np.sin(
    2 * np.pi * 0.15 * TIME_S
)


def parts_of(samples, **options):
    recording = Recording([Channel("II", samples, FS, kind="ecg", unit="mV")])
    parts = baseline_parts(run(recording, EcgOptions(**options), Earlier()).st_course)
    return {part.title: part for part in parts}


@pytest.fixture(scope="module")
def parts():
    return parts_of(RAW, baseline="adaptive-fir")


def test_the_spline_follows_the_wander_and_the_st_points_lie_at_their_level():
    (figure,) = parts_of(RAW).values()
    _, raw_spline, _, _, spline, _, points = figure.data
    assert np.nanmax(raw_spline["y"]) - np.nanmin(raw_spline["y"]) == pytest.approx(1, abs=0.1)
    assert points["y"] - np.interp(points["x"], spline["x"], spline["y"]) == pytest.approx(-0.2, abs=0.04)


@pytest.mark.parametrize(
    ("name", "at_st_mv", "at_t_mv"), [("ST filter (used)", 0.02, 0.1), ("P-and-T filter", 0.1, 0.02)]
)
def test_each_filter_keeps_the_model_in_its_own_layer(parts, name, at_st_mv, at_t_mv):
    _, cycle, _, _, band, error = parts[f"{name}: the model in its layer"].data
    allowed_mv = band["y"][: len(error["x"])]
    t_peak_ms = cycle["x"][np.argmax(np.where(cycle["x"] > 150, cycle["y"], -1))]
    assert np.interp([90, t_peak_ms], error["x"], allowed_mv) == pytest.approx([at_st_mv, at_t_mv])
    assert 0 < np.max(np.abs(error["y"]) / allowed_mv) <= 1


def test_the_response_stops_the_wander_and_passes_the_heart_rate(parts):
    for line in parts["The filters' frequency response"].data:
        assert np.interp([0, 0.15, 1.25, 4], line["x"], line["y"]) == pytest.approx([0, 0, 1, 1], abs=0.15)


def test_both_filters_run_over_the_whole_lead(parts):
    lines = parts["Lead II through each filter"].lines
    for name, layer in (("ST filter", "st"), ("P-and-T filter", "p-t")):
        assert lines[name](0, len(RAW)) == pytest.approx(ecg.remove_baseline(RAW, FS, layers=layer), abs=1e-4)


def test_a_users_own_layer_is_drawn_beside_the_two_despite_a_gap():
    gapped = np.where((TIME_S > 18) & (TIME_S < 21), np.nan, RAW)
    table = parts_of(gapped, baseline="adaptive-fir", layers=("st:0.01",))["Tolerance layers, in mV"]
    assert table.rows[2] == ["Your filter (used)", "0.1", "0.1", "0.01", "0.1", "0.1"]

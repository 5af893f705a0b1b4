import numpy as np
import pytest
from scipy import signal

import cardiorec
from cardiorec import Channel, Recording
from cardiorec.core.blocks import Shelf, in_pieces
from cardiorec.core.findings import Earlier
from cardiorec.ecg.findings import run
from cardiorec.ecg.labelling.labels import early_features, label_beats, origin_features
from cardiorec.ecg.options import EcgOptions
from cardiorec.ecg.section import section
from drawn_ecg import P_WAVE, VENTRICULAR, bigeminy_times, draw_ecg, draw_waves, steady_times

FS = 250


def found_in(*leads):
    channels = [Channel(f"lead {number}", one, FS, kind="ecg", unit="mV") for number, one in enumerate(leads)]
    return run(Recording(channels), EcgOptions(), Earlier())


def drawn(pattern):
    """Draw a beat for each letter, with usual intervals. `s` is a beat of a supraventricular tachycardia."""
    letters = np.array(list(pattern))
    intervals_s = np.select([letters == "N", letters == "s"], [0.85, 0.38], 0.52)
    intervals_s[1:][(letters[1:] == "N") & (letters[:-1] != "N")] = 1.15
    times_s = np.cumsum(intervals_s * (1 + 0.015 * np.sin(1.3 * np.arange(len(letters)))))
    return draw_ecg(times_s, FS, times_s[-1] + 0.6, ventricular=letters == "V"), times_s


def fibrillation(duration_s):
    noise = np.random.default_rng(1).standard_normal(duration_s * FS)
    waves = signal.sosfilt(signal.butter(2, (3.8, 5.5), "bandpass", fs=FS, output="sos"), noise)
    return 0.4 * waves / waves.std()


def sinus(duration_s, rate_per_min=70):
    return draw_ecg(steady_times(rate_per_min, duration_s), FS, duration_s)


def cards(findings):
    return {card.label: card for card in section(findings).headlines}


MIXED = ("N" * 12).join(["", "V", "S", "VV", "S", "VVVV", "V", ""])


@pytest.mark.parametrize(
    "pattern",
    [MIXED, "N" * 20 + "SN" * 40 + "N" * 20, "N" * 40 + "s" * 300 + "N" * 40, "N" + "VN" * 40],
    ids=["mixed", "atrial bigeminy", "long supraventricular run", "ventricular bigeminy"],
)
def test_each_beat_gets_the_label_that_it_was_drawn_with(pattern):
    assert "".join(found_in(drawn(pattern)[0]).label) == pattern.upper()


def test_counts_couplets_runs_and_families_follow_from_the_beats():
    ecg, times_s = drawn(MIXED)
    found = found_in(ecg)
    summary, first = found.summary(), MIXED.index("VVVV")
    assert [summary[f"{name}_count"] for name in ("n", "s", "v", "q", "v_couplet")] == [84, 2, 8, 0, 1]
    assert summary["v_burden_pct"] == pytest.approx(100 * 8 / 94)
    np.testing.assert_allclose(found.ventricular_s, [times_s[[first, first + 3]]], atol=0.05)
    assert found.tables()["ecg_beats"]["family"].tolist() == [1 + (letter == "V") for letter in MIXED]
    assert cards(found)["Ventricular beats"].detail == "8.5% of all; 1 couplet"


def test_a_beat_that_is_odd_in_the_second_lead_alone_is_ventricular():
    pattern = ("N" * 9 + "V") * 8 + "NN"
    first, second = drawn(pattern.replace("V", "S"))[0], drawn(pattern)[0]
    assert "V" not in found_in(first).label
    assert "".join(found_in(first, second).label) == pattern


@pytest.mark.parametrize("other", [0.0, np.nan])
def test_a_dead_lead_and_the_ecg_s_size_and_sign_change_no_label(other):
    ecg = drawn(MIXED)[0]
    assert "".join(found_in(-4000 * ecg, np.full(len(ecg), other)).label) == MIXED


def test_a_sprint_and_deep_breathing_are_not_supraventricular():
    breathing_s = 0.9 + 0.12 * np.sin(0.6 * np.arange(80))
    sprint_s = np.interp(np.arange(300), [0, 40, 200, 300], [0.9, 0.34, 0.34, 0.8])
    times_s = np.cumsum(np.append(breathing_s, sprint_s))
    found = found_in(draw_ecg(times_s, FS, times_s[-1] + 0.5))
    assert set(found.label) == {"N"}
    assert not len(found.ventricular_s)


def test_a_rate_that_rose_during_a_gap_is_not_supraventricular():
    gap = np.full(20 * FS, np.nan)
    assert set(found_in(np.concatenate([sinus(40), gap, sinus(40, 150), gap, sinus(40)])).label) == {"N"}


def test_wide_beats_that_follow_the_usual_p_wave_on_time_are_conducted():
    times_s = steady_times(60, 150)
    blocked = np.arange(len(times_s)) % 50 >= 38
    ecg = draw_ecg(times_s, FS, 150, ventricular=blocked) + draw_waves(times_s[blocked], [P_WAVE], FS, 150)
    assert set(found_in(ecg).label) == {"N"}


def test_wide_beats_after_a_spike_are_paced_and_keep_their_rate():
    times_s = np.arange(0.5, 30, 60 / 72)
    paced = draw_waves(times_s, [(0.5, -0.08, 0.003), *VENTRICULAR], FS, 30)
    found = found_in(np.append(sinus(30), paced))
    assert found.label.tolist() == np.where(found.cycles.time_s > 30, "Q", "N").tolist()
    assert 60 / found.cycles.interval_s[-30:].mean() == pytest.approx(72, abs=0.5)
    assert not len(found.ventricular_s)


def test_a_tachycardia_that_outnumbers_the_sinus_beats_is_ventricular_and_keeps_its_rate():
    fast = draw_waves(np.arange(0.2, 120, 60 / 170), VENTRICULAR, FS, 120)
    found = found_in(np.concatenate([sinus(60), fast, sinus(30)]))
    np.testing.assert_allclose(found.ventricular_s, [[60, 180]], atol=2)
    inside = (found.cycles.time_s > 62) & (found.cycles.time_s < 178)
    assert set(found.label[inside]) == {"V"}
    assert 60 / found.cycles.interval_s[inside].mean() == pytest.approx(170, abs=1)


def test_fibrillation_is_an_episode_with_no_rate_and_the_mean_says_how_little_it_covers():
    found = found_in(np.concatenate([sinus(30), fibrillation(90), sinus(20)]))
    np.testing.assert_allclose(found.ventricular_s, [[30, 120]], atol=2.5)
    assert np.isnan(found.cycles.interval_s[(found.cycles.time_s > 32) & (found.cycles.time_s < 118)]).all()
    assert "fibrillation" in found.warnings()[0]
    assert cards(found)["Heart rate"].detail.startswith("over only 3")


def test_fibrillation_alone_is_not_called_mere_noise():
    summary = cardiorec.analyze(Recording([Channel("II", fibrillation(30), FS, kind="ecg")])).summary
    assert summary["overview"]["heart_rate_per_min"] is None
    assert "fibrillation" in str(summary["absent"]) + str(summary["warnings"])


def test_swings_in_one_lead_beside_a_clean_one_are_no_episode():
    shaken = np.concatenate([sinus(30), fibrillation(30), sinus(30)])
    assert not len(found_in(shaken, np.tile(sinus(30), 3)).ventricular_s)


def test_labels_and_episodes_do_not_depend_on_where_blocks_are_cut(monkeypatch):
    times_s, is_v = bigeminy_times(60)
    fast = draw_waves(np.arange(0.2, 200, 60 / 170), VENTRICULAR, FS, 200)
    ecg = np.concatenate([draw_ecg(times_s, FS, 60, ventricular=is_v), sinus(60), fast, drawn(MIXED)[0]])
    whole = found_in(ecg)
    # One block and its margins hold nothing but the tachycardia.
    edges = [0, 7_777, 200 * FS + 1, 240 * FS, len(ecg)]
    monkeypatch.setattr("cardiorec.core.blocks.block_edges", lambda count: edges)
    in_blocks = found_in(ecg)
    assert in_blocks.label.tolist() == whole.label.tolist()
    np.testing.assert_allclose(in_blocks.ventricular_s, whole.ventricular_s, atol=0.01)


def described(interval_s, other, leads):
    """Return the labels, the families, and every input of both networks."""
    shelf, none = Shelf(), np.zeros(len(other), bool)
    outlines = [shelf.put((rows.view(np.uint32) >> 16).astype(np.uint16)) for rows in leads]
    _, origin = origin_features(interval_s, none, outlines)
    early_of = early_features(interval_s, other, origin)
    early = in_pieces(lambda rows: np.column_stack(list(early_of(rows).values())), len(other))
    inputs = np.column_stack([*(values[:] for values in origin.values()), early])
    return *label_beats(interval_s, none, none, outlines), inputs


@pytest.mark.parametrize("piece_beats", [13, 200])
def test_labels_and_their_inputs_do_not_depend_on_the_size_of_the_pieces(monkeypatch, piece_beats):
    rng = np.random.default_rng(0)
    other = rng.random(1600) < 0.1
    other[:30] = other[500:900] = other[-30:] = True  # the nearest conducted beats lie pieces away
    interval_s = np.where(other, 0.45, 0.9) * np.exp(0.1 * rng.standard_normal(len(other)))
    interval_s[1000:1400] = 0.8 + 0.005 * rng.standard_normal(400)  # one run, longer than any margin
    shapes = rng.standard_normal((2, 2, 64))[:, other.astype(int)]
    leads = (shapes + 0.2 * rng.standard_normal(shapes.shape)).astype(np.float32)
    label, family, inputs = described(interval_s, other, leads)
    assert len(set(label)) > 1
    monkeypatch.setattr("cardiorec.core.blocks.PIECE_BEATS", piece_beats)
    monkeypatch.setattr("cardiorec.core.blocks.HELD_BYTES", 50_000)
    cut_label, cut_family, cut_inputs = described(interval_s, other, leads)
    assert (cut_label.tolist(), cut_family.tolist()) == (label.tolist(), family.tolist())
    np.testing.assert_allclose(cut_inputs, inputs, atol=1e-4)  # matrix products round by their size


def test_mit_bih_record_119_has_its_444_ventricular_beats(shared_data):
    summary = cardiorec.analyze(cardiorec.read(shared_data / "mitdb" / "119.hea")).summary["ecg"]
    assert (summary["v_count"], summary["s_count"]) == pytest.approx((444, 0), abs=3)

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cardiorec import CardiorecError, ecg
from drawn_ecg import draw_ecg, steady_times
from score import ecg_cleaning, st_levels

CLEANERS = {
    "default": ecg.clean,
    "fir": ecg.remove_baseline,
    "trimmed": lambda samples, fs: ecg.remove_artifacts(samples, fs, method="trimmed-mean"),
}
every_cleaner = pytest.mark.parametrize("cleaner", CLEANERS.values(), ids=CLEANERS)


def spoiled(true, fs):
    wander = 0.5 * np.sin(2 * np.pi * 0.27 * np.arange(len(true)) / fs)
    return true + wander + 0.05 * np.random.default_rng(2).standard_normal(len(true))


@pytest.mark.parametrize("fs", [100, 256.41, 2000])
def test_wander_and_noise_go_at_any_rate(fs):
    true = draw_ecg(steady_times(), fs, noise_mv=0)
    assert (ecg.clean(spoiled(true, fs), fs) - true).std() < 0.035


def test_an_st_episode_keeps_its_depth():
    times_s = steady_times(80, 200)
    true = draw_ecg(times_s, 360, 200, st_mv=np.interp(times_s, [40, 70, 130, 160], [0, -0.2, -0.2, 0]))
    deepest = np.rint(times_s[(times_s > 70) & (times_s < 130)] * 360).astype(int)
    assert abs(st_levels(ecg.clean(spoiled(true, 360), 360) - true, 360, deepest).mean()) < 0.01


@pytest.mark.parametrize("noise_mv", [0.005, 0.05])
def test_a_sudden_st_change_of_ten_seconds_comes_through_whole_and_on_time(noise_mv):
    times_s = steady_times(75, 100)
    true_mv = np.where(np.abs(times_s - 50) < 5, -0.2, 0)
    cleaned = ecg.clean(draw_ecg(times_s, 360, 100, st_mv=true_mv, noise_mv=noise_mv), 360)
    judged = (np.abs(np.abs(times_s - 50) - 5) > 4) & (np.abs(times_s - 50) < 40)
    levels_mv = st_levels(cleaned, 360, np.rint(times_s[judged] * 360).astype(int))
    assert_allclose(levels_mv, true_mv[judged], atol=0.05)


def test_the_result_follows_the_unit_and_the_sign_and_the_input_is_untouched():
    samples = spoiled(draw_ecg(steady_times()), 360)
    kept = samples.copy()
    assert_allclose(ecg.clean(2048 - 200 * samples, 360) / -200, ecg.clean(samples, 360), atol=0.005)
    assert_array_equal(samples, kept)


def test_a_pause_gets_no_invented_beat():
    times_s = steady_times()
    true = draw_ecg(times_s[(times_s < 28) | (times_s > 32)])
    assert np.abs(ecg.clean(true, 360)[29 * 360 : 31 * 360]).max() < 0.15  # half a T wave


@every_cleaner
def test_missing_samples_stay_missing_and_do_not_spread(cleaner):
    samples = draw_ecg(steady_times(70, 30), 250, 30)
    samples[[0, 1111]] = samples[3000:5500] = np.nan
    cleaned = cleaner(samples, 250)
    assert_array_equal(np.isnan(cleaned), np.isnan(samples))
    assert np.nanstd(cleaned - samples) < 0.05


@every_cleaner
@pytest.mark.parametrize("count", [0, 1, 100, 200, 720, 1100])
def test_a_short_ecg_keeps_its_length_and_its_beats(cleaner, count):
    samples = draw_ecg(steady_times())[:count]
    cleaned = cleaner(samples, 360)
    assert cleaned.shape == samples.shape
    assert not count or np.ptp(cleaned) == pytest.approx(np.ptp(samples), abs=0.1)


@every_cleaner
def test_a_flat_line_stays_flat_and_nan_stays_nan(cleaner):
    assert np.ptp(cleaner(np.full(2000, 3.3), 250)) < 1e-9
    assert np.isnan(cleaner(np.full(2000, np.nan), 250)).all()


def test_a_rate_too_low_is_named():
    with pytest.raises(CardiorecError, match="20 Hz is too low"):
        ecg.clean(np.zeros(100), 20)


def test_blocks_of_a_long_record_join_without_a_seam(monkeypatch):
    samples = spoiled(draw_ecg(steady_times(70, 200), 250, 200), 250)
    whole = ecg.clean(samples, 250)
    monkeypatch.setattr("cardiorec.ecg.cleaning._BLOCK_SAMPLES", 20_000)
    assert_allclose(ecg.clean(samples, 250), whole, atol=0.01)


@pytest.mark.parametrize(
    "methods", [{}, {"artifacts": "trimmed-mean"}, {"baseline": "adaptive-fir", "artifacts": "none"}]
)
def test_a_stream_is_the_same_however_it_is_cut_and_keeps_its_delay(methods):
    true = draw_ecg(steady_times(70, 14), 125, 14)
    samples = spoiled(true, 125)
    samples[700:720] = np.nan
    outputs = []
    for cuts in ([], np.sort(np.random.default_rng(3).integers(0, len(samples), 40))):
        stream, given, cleaned = ecg.StreamCleaner(125, **methods), 0, np.empty(0)
        for piece in np.split(samples, cuts):
            given, cleaned = given + len(piece), np.append(cleaned, stream.push(piece))
            assert given - len(cleaned) <= stream.delay_s * 125
        outputs.append(np.append(cleaned, stream.finish()))
    assert_array_equal(*outputs)
    assert np.nanstd(outputs[0] - true) < 0.08


def test_a_long_stream_is_close_to_the_whole():
    samples = spoiled(draw_ecg(steady_times(), 125), 125)
    stream = ecg.StreamCleaner(125)
    assert (np.append(stream.push(samples), stream.finish()) - ecg.clean(samples, 125)).std() < 0.02


@pytest.mark.parametrize(("noise_channel", "wander_st_uv"), [(0, 40), (1, 50)])
def test_recorded_noise_is_removed_as_well_as_published(shared_data, noise_channel, wander_st_uv):
    figures = ecg_cleaning(ecg.clean, shared_data, noise_channel)
    for kind, gain_db, st_uv in (("bw", 20, wander_st_uv), ("em", 9, 75), ("ma", 8, 41)):
        assert figures[f"{kind}_gain_db"] >= gain_db
        assert figures[f"{kind}_st_p95_uv"] <= st_uv
    assert figures["quiet_st_bias_uv"] <= 10
    assert figures["quiet_qrs_change_pct"] <= 3
    assert figures["quiet_ventricular_change_pct"] <= 10

import numpy as np
import pytest
from scipy import signal

from cardiorec import read
from cardiorec.ecg import detect_beats
from cardiorec.ecg.groups import group_beats
from cardiorec.ecg.st import is_undone, measure_st, st_caveat, undo_high_pass
from cardiorec.recording import FrontEnd
from drawn_ecg import draw_ecg, steady_times

FS = 250
TWO_POLES = FrontEnd(high_pass_hz=0.5, high_pass_poles=2, high_pass_q=0.7, low_pass_hz=40)
ONE_POLE = FrontEnd(high_pass_hz=0.67, high_pass_poles=1)


def through(front_end, ecg, fs=FS):
    """Simulate the analogue circuit in time, and add the converter's offset."""
    corner = 2 * np.pi * front_end.high_pass_hz
    poles = [1, corner] if front_end.high_pass_poles == 1 else [1, corner / front_end.high_pass_q, corner**2]
    return signal.lfilter(*signal.bilinear(np.eye(len(poles))[0], poles, fs), ecg - ecg[0]) + 1.5


def st_errors_mv(ecg, front_end, fs=FS):
    """Return the per-beat ST errors as recorded, and after undoing the high-pass."""
    peaks = detect_beats(ecg, fs)
    ordinary = group_beats(ecg, fs, peaks).ordinary
    recorded = through(front_end, ecg, fs)
    true, bent, undone = (
        measure_st(trace, fs, peaks, ordinary).level_mv
        for trace in (ecg, recorded, undo_high_pass(recorded, fs, front_end))
    )
    return np.abs(bent - true), np.abs(undone - true)


@pytest.mark.parametrize("front_end", [TWO_POLES, ONE_POLE])
@pytest.mark.parametrize("rate_per_min", [35, 70, 160])
def test_a_known_high_pass_is_undone(front_end, rate_per_min):
    ecg = draw_ecg(steady_times(rate_per_min, 300), FS, 300, st_mv=0.2)
    bent_mv, undone_mv = st_errors_mv(ecg, front_end)
    assert np.nanmedian(bent_mv) > 0.025
    assert undone_mv[3:-3].max() < 0.01
    assert undone_mv.max() < 0.04
    assert is_undone(front_end)
    assert st_caveat(front_end) is None


def test_a_real_ecg_gets_its_st_level_back(shared_data):
    lead = read(shared_data / "qtdb" / "sele0106.hea").channels[1]
    bent_mv, undone_mv = st_errors_mv(lead.samples, TWO_POLES, lead.rate_hz)
    assert np.nanmedian(bent_mv) > 0.03
    assert np.nanpercentile(undone_mv, 95) < 0.005


def test_gaps_stay_gaps_and_do_not_spread():
    recorded = through(TWO_POLES, draw_ecg(steady_times(70, 120), FS, 120))
    holed = recorded.copy()
    holed[50 * FS : 60 * FS] = np.nan
    restored = undo_high_pass(holed, FS, TWO_POLES)
    np.testing.assert_array_equal(np.isnan(restored), np.isnan(holed))
    np.testing.assert_allclose(
        restored[75 * FS : 105 * FS], undo_high_pass(recorded, FS, TWO_POLES)[75 * FS : 105 * FS], atol=0.005
    )


@pytest.mark.parametrize(
    ("front_end", "words"),
    [
        (None, "unknown"),
        (FrontEnd(), "unknown"),
        (FrontEnd(high_pass_hz=0.5), "number of poles is unknown"),
        (FrontEnd(high_pass_hz=0.5, high_pass_poles=2), "Q is unknown"),
        (FrontEnd(high_pass_hz=0.5, high_pass_poles=4), "4 poles"),
        (
            FrontEnd(high_pass_hz=7, high_pass_poles=2, high_pass_q=0.7),
            "7 Hz high-pass filter cannot be undone",
        ),
        (FrontEnd(high_pass_hz=0, low_pass_hz=24), "24 Hz low-pass"),
    ],
)
def test_what_cannot_be_undone_is_left_alone_and_said(front_end, words):
    ecg = draw_ecg(steady_times(70, 5), FS, 5)
    np.testing.assert_array_equal(undo_high_pass(ecg, FS, front_end), ecg)
    assert words in st_caveat(front_end)


@pytest.mark.parametrize("corner_hz", [0, 0.05, float(np.float32(0.05))])
def test_a_diagnostic_front_end_needs_nothing(corner_hz):
    front_end = FrontEnd(high_pass_hz=corner_hz, high_pass_poles=1)
    assert not is_undone(front_end)
    assert st_caveat(front_end) is None

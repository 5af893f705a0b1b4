import numpy as np
import pytest
from scipy import signal

import cardiorec
from cardiorec.core.clipping import clipped_spans_s
from cardiorec.device.subject import generate_subject
from generate_coefficients import OVERSAMPLING, decimator

RAIL_COUNTS = 1900  # an amplifier saturates short of the converter's range


def through_the_recorder(channel, rate_hz, kept_share, sign=1):
    """The amplifier cuts the crests, then the converter adds its noise, and the decimator rings."""
    subject = generate_subject(duration_s=60, rate_hz=OVERSAMPLING * rate_hz)
    wave = subject.recording.channels[channel].samples
    wave -= np.median(wave)
    counts = wave * RAIL_COUNTS / kept_share / np.median(wave.reshape(30, -1).max(axis=1))
    codes = np.minimum(counts, RAIL_COUNTS) + np.random.default_rng(0).normal(0, 5, len(wave))
    stored = signal.resample_poly(sign * codes.round(), 1, OVERSAMPLING, window=decimator()).round()
    return stored, subject.beat_times_s


@pytest.mark.parametrize(("rate_hz", "kept_share", "sign"), [(250, 0.7, 1), (500, 0.8, -1), (1000, 0.8, 1)])
def test_r_waves_that_an_amplifier_clipped_are_found_through_noise_and_ringing(rate_hz, kept_share, sign):
    stored, beats_s = through_the_recorder(0, rate_hz, kept_share, sign)
    middles_s = clipped_spans_s(stored, rate_hz).mean(axis=1)
    assert np.mean(np.abs(beats_s[:, None] - middles_s).min(axis=1) < 0.02) > 0.95


@pytest.mark.parametrize("channel", [0, 1])
@pytest.mark.parametrize("rate_hz", [250, 1000])
def test_round_crests_of_equal_height_are_not_clipping(channel, rate_hz):
    assert not len(clipped_spans_s(through_the_recorder(channel, rate_hz, 2)[0], rate_hz))


@pytest.mark.parametrize(("kept_share", "has_st"), [(0.7, False), (2, True)])
def test_st_is_withheld_from_clipped_beats(kept_share, has_st):
    samples = through_the_recorder(0, 500, kept_share)[0] / 1365
    front_end = cardiorec.FrontEnd(high_pass_hz=0)
    ecg = cardiorec.Channel("ECG", samples, 500, kind="ecg", unit="mV", front_end=front_end)
    (lead,) = cardiorec.analyze(cardiorec.Recording([ecg])).summary["ecg"]["leads"]
    assert lead["st"] if has_st else lead["st"] is None and "cut off" in lead["absent"]["st"]

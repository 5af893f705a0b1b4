"""Traces on which a steady chain of peaks can be wrong: the rate is right, or there is none."""

import numpy as np
import pytest

from cardiorec import read
from cardiorec.core.arrays import overlaps
from cardiorec.ecg import find_beats
from drawn_ecg import NARROW_QRS, P_WAVE, assert_beats_at, draw_ecg, draw_waves, steady_times

FS = 360


def readable_intervals_s(trace, fs=FS):
    """Return when each interval ends, and its length."""
    beats = find_beats(trace, fs)
    readable = ~overlaps(beats.unreadable, beats.peaks[:-1], beats.peaks[1:])
    return beats.peaks[1:][readable] / fs, np.diff(beats.peaks)[readable] / fs


@pytest.mark.parametrize("rate_per_min", [175, 200])
@pytest.mark.parametrize("gain", [0.25, 0.4])
def test_every_other_beat_is_found_when_it_is_small_and_the_heart_is_fast(rate_per_min, gain):
    times_s = steady_times(rate_per_min)
    nearest = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, np.arange(60 * FS) / FS)
    trace = draw_ecg(times_s) * np.where(nearest % 2, gain, 1)
    assert len(find_beats(trace, FS).peaks) == pytest.approx(len(times_s), abs=1)


@pytest.mark.parametrize("steps_per_min", [100, 165])
@pytest.mark.parametrize("height_mv", [0.7, 2])
def test_footfalls_do_not_halve_a_runners_rate(steps_per_min, height_mv):
    steps_s = np.arange(30.13, 90, 60 / steps_per_min)
    footfall = [(height_mv, 0, 0.02), (-0.7 * height_mv, 0.05, 0.03)]
    trace = draw_ecg(steady_times(200, 120), FS, 120) + draw_waves(steps_s, footfall, FS, 120)
    ends_s, intervals_s = readable_intervals_s(trace)
    assert len(ends_s) > 190
    assert (intervals_s > 0.45).sum() < 10


def test_recorded_motion_does_not_halve_a_fast_rate(shared_data):
    motion = read(shared_data / "nstdb" / "em.hea").channels[0].samples[50_000:][: 180 * FS]
    motion = 0.4 * (motion - motion.mean()) / motion.std()
    motion[: 60 * FS] = motion[120 * FS :] = 0
    _, intervals_s = readable_intervals_s(draw_ecg(steady_times(200, 180), FS, 180) + motion)
    assert len(intervals_s) > 550
    assert (intervals_s > 0.45).sum() < 10


@pytest.mark.parametrize("every_s", [1.5, 3, 6])
@pytest.mark.parametrize("spike", [(1, 0, 0.015), (3, 0, 0.006)])
def test_tall_spikes_beside_small_beats_are_neither_beats_nor_the_ends_of_a_pause(every_s, spike):
    spikes_s = np.cumsum(np.random.default_rng(0).uniform(0.3, 1.7, 60)) * every_s
    trace = 0.2 * draw_ecg(steady_times(75), noise_mv=0.03) + draw_waves(spikes_s, [spike], FS, 60)
    _, intervals_s = readable_intervals_s(trace)
    assert len(intervals_s) > 20
    assert 60 / intervals_s.mean() == pytest.approx(75, abs=3)
    assert intervals_s.max() < 1.7


def test_small_beats_between_tall_ones_are_no_pause():
    times_s = steady_times(75)
    gains = np.where((times_s > 25) & (times_s < 33), 0.06, 1)
    trace = draw_waves(times_s, [(gains * height, *rest) for height, *rest in NARROW_QRS], FS, 60)
    trace += 0.002 * np.random.default_rng(0).standard_normal(len(trace))
    assert readable_intervals_s(trace)[1].max() < 1


@pytest.mark.parametrize("block", ["complete", "wenckebach", "pause"])
def test_sharp_p_waves_in_a_block_do_not_make_its_beats_spikes(block):
    sinus_s = steady_times(80)
    number = np.arange(len(sinus_s))
    times_s = {
        "complete": steady_times(37),
        "wenckebach": (sinus_s + 0.06 * (number % 4))[number % 4 < 3],
        "pause": sinus_s[(sinus_s < 25) | (sinus_s > 31)],
    }[block]
    trace = draw_waves(times_s, [*NARROW_QRS, (0.3, 0.27, 0.045)], FS, 60)
    trace += draw_waves(sinus_s, [(0.1, P_WAVE[1], 0.012)], FS, 60)
    beats = find_beats(trace + 0.005 * np.random.default_rng(0).standard_normal(len(trace)), FS)
    assert_beats_at(beats.peaks, times_s)
    assert not len(beats.unreadable)


def test_fast_ventricular_tachycardia_is_not_read_at_a_fraction_of_its_rate(shared_data):
    lead = read(shared_data / "vfdb" / "422.hea").channels[0]
    ends_s, intervals_s = readable_intervals_s(lead.samples, lead.rate_hz)
    in_tachycardia = (ends_s > 1340) & (ends_s < 1700)
    assert intervals_s[in_tachycardia & (intervals_s > 0.6)].sum() < 0.1 * 360

import numpy as np
import pytest
from scipy import signal

import generate_coefficients as designs
from _micropython import ADC_MIDDLE, TRACES, run_micropython, run_pipeline
from cardiorec._spec import coefficients

LIMIT = 8191
RUN_CASCADE = """
from array import array
from firmware.filters import Cascade
values = array("h", given["values"])
Cascade(given["sections"]).run(values, values, len(values))
answer(list(values))
"""


def every_cascade():
    for name, design in designs.cascades().items():
        fixed = getattr(coefficients, name)
        if isinstance(design, dict):
            yield from (pytest.param(design[key], fixed[key], id=f"{name} {key}") for key in design)
        else:
            yield pytest.param(design, fixed, id=name)


def run_cascade(sections, values):
    return np.array(run_micropython(RUN_CASCADE, sections=sections, values=np.asarray(values).tolist()))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def full_scale_codes(rate_hz, seed):
    """Ten seconds of steps between the ADC's limits, noise over its whole range, and a sweep."""
    count = round(10.04 * designs.OVERSAMPLING * rate_hz)
    random, third = np.random.default_rng(seed), count // 3
    codes = np.round(2047.5 + 2047.5 * np.sin(np.cumsum(np.geomspace(1e-3, 3, count))))
    codes[:third] = 4095 * (np.cumsum(random.random(third) < 0.003) % 2)
    codes[third : 2 * third] = random.integers(0, 4096, third)
    return codes


@pytest.mark.parametrize("rate_hz", designs.RATES_HZ)
@pytest.mark.parametrize("mains_hz", designs.MAINS_HZ)
def test_every_trace_is_within_half_a_count_of_its_design_with_no_delay_in_what_is_stored(rate_hz, mains_hz):
    inputs = {name: full_scale_codes(rate_hz, seed) for seed, name in enumerate(TRACES[:3])}
    traces = run_pipeline(rate_hz, mains_hz=mains_hz, traces=TRACES, **inputs).traces
    cascades, notch = designs.cascades(), designs.notch(mains_hz, rate_hz)
    margin = designs.OVERSAMPLING * rate_hz // 50
    for name, taps, factor, sections in (
        ("ecg", designs.decimator(), 4, np.vstack([cascades["ECG_BAND"][rate_hz], notch])),
        ("pulse", designs.decimator(), 4, np.vstack([cascades["PULSE_BAND"][rate_hz], notch])),
        ("respiration", designs.respiration_decimator(rate_hz), margin, cascades["RESPIRATION_BAND"]),
    ):
        smooth = np.convolve(inputs[name] - ADC_MIDDLE, taps / taps.sum(), "same")
        assert rms(traces[name] - np.clip(smooth[margin:-margin:factor], -2048, 2047)) < 0.5
        assert rms(traces["live_" + name] - signal.sosfilt(sections, traces[name] - traces[name][0])) < 0.5


def test_the_decimator_is_flat_and_stops_what_would_fold_into_its_band():
    half = np.array(coefficients.DECIMATOR) / 2**coefficients.TAP_BITS
    taps = np.concatenate([half[:0:-1], half])
    frequency, response = signal.freqz(taps, worN=4096, fs=designs.OVERSAMPLING)
    assert np.abs(np.abs(response[frequency <= 0.3]) - 1).max() < 0.002
    assert np.abs(response[frequency >= 0.7]).max() < 10 ** (-60 / 20)
    assert np.abs(taps).sum() < 2


@pytest.mark.parametrize("mains_hz", designs.MAINS_HZ)
def test_mains_is_taken_from_the_live_ecg_and_left_in_the_stored_one(mains_hz):
    hum = np.round(ADC_MIDDLE + 1000 * np.sin(2 * np.pi * mains_hz * np.arange(12080) / 2000))
    traces = run_pipeline(ecg=hum, mains_hz=mains_hz, traces=TRACES).traces
    assert rms(traces["ecg"]) == pytest.approx(1000 / np.sqrt(2), rel=0.003)
    assert np.abs(traces["live_ecg"][-500:]).max() <= 1


@pytest.mark.parametrize(("design", "sections"), list(every_cascade()))
def test_a_cascade_follows_its_design_and_comes_to_rest(design, sections):
    burst = np.random.default_rng(0).integers(-4096, 4096, 1500)
    values = np.concatenate([burst, np.full(4500, -1234), np.zeros(4500, int)])
    output = run_cascade(sections, values)
    assert np.abs(output - signal.sosfilt(design, values)).max() < 1
    assert np.ptp(output[5500:6000]) == 0
    assert not output[-500:].any()


@pytest.mark.parametrize(("design", "sections"), list(every_cascade()))
def test_no_input_can_overflow_a_section_or_raise_its_rounding_to_an_output_step(design, sections):
    impulse = signal.unit_impulse(20000)
    worst_error = 0
    for section in np.array(sections) / 2**coefficients.SECTION_BITS:
        assert np.abs(section).sum() < 8
        assert np.abs(section).max() < 2
        feedback = [1, *-section[3:]]
        worst_error *= np.abs(signal.lfilter(section[:3], feedback, impulse)).sum()
        # Each product is rounded by half of a state's last bit, and leaves out less than one more.
        rounding = 1.5 * np.count_nonzero(section) / 2**14
        worst_error += rounding * np.abs(signal.lfilter([1], feedback, impulse)).sum()
    assert worst_error < 0.5


def test_a_cascade_saturates_and_does_not_wrap():
    square = np.repeat([32767, -32768, 32767], 400)
    high_pass, low_pass = ([section] for section in coefficients.ECG_BAND[500])
    assert run_cascade(high_pass, square)[[400, 800]].tolist() == [-LIMIT, LIMIT]
    smooth = run_cascade(low_pass, square)
    assert np.abs(smooth).max() == LIMIT
    assert np.abs(smooth.reshape(3, 400)[:, 10:] - np.sign(square[::400, None]) * LIMIT).max() < 200


def test_the_heart_rate_passes_an_order_4_chebyshev_ii_from_its_first_value():
    rates = np.round(700 + 300 * (np.arange(200) > 50) + 80 * np.sin(2 * np.pi * 0.25 * np.arange(200)))
    script = """
from firmware.pipeline import RateSmoother
from shared_spec.coefficients import HEART_RATE_LOW_PASS
smoother = RateSmoother(HEART_RATE_LOW_PASS)
answer([smoother.smooth(rate) for rate in given["rates"] + [0, 555]])
"""
    *smooth, unknown, fresh = run_micropython(script, rates=rates.astype(int).tolist())
    design = signal.cheby2(4, 30, 0.125, fs=1, output="sos")
    assert np.abs(np.array(smooth) - 700 - signal.sosfilt(design, rates - 700)).max() < 1
    assert (unknown, fresh) == (0, 555)

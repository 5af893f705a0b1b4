import numpy as np
import pytest
from scipy import signal

from cardiorec.core.errors import InputError
from cardiorec.rhythm import filter_heart_rate
from cardiorec.rhythm.long_series import Chebyshev, statistics


@pytest.mark.parametrize("order", [1, 3, 4, 8])
@pytest.mark.parametrize("attenuation_db", [2, 30, 40])
@pytest.mark.parametrize(("fs", "edge_hz"), [(1, 0.125), (4, 0.125), (0.1, 0.04)])
def test_the_output_is_that_of_scipys_recursive_filter(order, attenuation_db, fs, edge_hz):
    rates = 70 + np.random.default_rng(0).normal(0, 5, 700)
    sections = signal.cheby2(order, attenuation_db, edge_hz, fs=fs, output="sos")
    expected = signal.sosfilt(sections, rates - rates[0]) + rates[0]
    filtered = filter_heart_rate(rates, fs, order=order, attenuation_db=attenuation_db)
    np.testing.assert_allclose(filtered, expected, atol=1e-7)


def test_the_edge_starts_the_stop_band_and_is_not_the_half_power_point():
    design = Chebyshev.design(1, 4, None, 30)
    gain_db = 20 * np.log10(
        np.abs(design.response(np.array([design.half_power_hz, *np.linspace(0.125, 0.499)])))
    )
    assert gain_db[:2] == pytest.approx([-3.0103, -30], abs=1e-3)
    assert gain_db[1:].max() < -29.999
    assert design.half_power_hz < 0.7 * design.edge_hz


def test_a_slow_ramp_comes_out_after_the_stated_delay():
    time_s = np.arange(600.0)
    lag_s = (time_s - filter_heart_rate(time_s, 1))[-1]
    assert lag_s == pytest.approx(Chebyshev.design(1, 4, None, 30).delay_s)


def test_missing_values_stay_missing():
    rates = np.where(np.arange(100) % 30 == 7, np.nan, 60.0)
    np.testing.assert_allclose(filter_heart_rate(rates, 1), rates)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edge_hz": 0.125}, "below 0.05 Hz, the Nyquist limit.*0.125"),
        ({"edge_hz": 1e-12}, "settle"),
        ({"order": 2.5}, "2.5"),
        ({"attenuation_db": 0}, "not 0"),
    ],
)
def test_a_filter_that_cannot_be_built_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        filter_heart_rate(np.full(100, 70.0), 0.1, **options)


def test_the_statistics_table_of_a_worked_series():
    assert statistics(np.array([-2.0, -1, 0, 3])) == pytest.approx(
        {
            "count": 4,
            "minimum": -2,
            "maximum": 3,
            "range": 5,
            "mean": 0,
            "sample_deviation": (14 / 3) ** 0.5,
            "population_deviation": 3.5**0.5,
            "median": -0.5,
            "moment_1": 0,
            "moment_2": 3.5,
            "moment_3": 4.5,
            "moment_4": 24.5,
            "moment_5": 52.5,
            "mean_square": 3.5,
            "half_mean_square": 1.75,
        }
    )

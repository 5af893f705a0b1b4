from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cardiorec.core.errors import InputError
from cardiorec.device.subject import FAILED, FAULTS, SUSTAINED_RISE, generate_pressure_day
from cardiorec.pressure import find_outliers
from cardiorec.pressure.neighbours import chi_squared_limit
from cardiorec.pressure.options import Method

METHODS = get_args(Method)


def steady(count=40, level=(120, 75, 70), seed=0):
    covariance = [[36, 18, 6], [18, 25, 6], [6, 6, 25]]
    return np.random.default_rng(seed).multivariate_normal(level, covariance, count).round()


def rejected(readings, **options):
    return np.flatnonzero(find_outliers(*readings.T, **options)).tolist()


@pytest.mark.parametrize(
    "fault",
    [(50, 0, 0), (-33, 0, 0), (0, 33, 0), (0, -33, 0), (45, 45, 0), (-45, -35, 0), (0, 0, -35), (0, 0, 70)],
)
@pytest.mark.parametrize(("count", "place"), [(12, 5), (25, 0), (80, 79)])
def test_a_lone_fault_in_any_value_is_caught_however_few_the_readings(fault, count, place):
    readings = steady(count, seed=1)
    readings[place] = np.add((120, 75, 70), fault)
    assert rejected(readings) == [place]


def test_the_papers_filter_cannot_see_systolic_unless_it_is_given_that_column():
    readings = steady()
    readings[9] = 185, 75, 70
    assert 9 not in rejected(readings, method="moment-ellipse")
    assert 9 in rejected(readings, method="moment-ellipse", columns=("systolic", "diastolic"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rise", [(45, 28, 0), (50, 0, 0), (60, 35, 40), (135, 70, 10)])
@pytest.mark.parametrize(("start", "length"), [(0, 3), (20, 2), (15, 8), (37, 3)])
def test_a_sustained_rise_is_kept_by_every_method_even_past_the_limits(method, rise, start, length):
    readings = steady()
    readings[start : start + length] += rise
    assert not find_outliers(*readings.T, method=method)[start : start + length].any()


def test_a_rise_is_rejected_when_the_user_turns_that_protection_off():
    readings = steady()
    readings[20:22] += 60, 40, 0
    assert rejected(readings, keep_sustained=False) == [20, 21]


@pytest.mark.parametrize(("dip", "length"), [(0.1, 1), (0.15, 2), (0.2, 7), (0.3, 14)])
@pytest.mark.parametrize("seed", range(5))
def test_a_night_dip_is_kept_with_the_readings_beside_it(dip, length, seed):
    readings = steady(45, seed=seed)
    readings[25 : 25 + length] *= 1 - dip
    assert rejected(readings) == []


def test_steady_high_pressure_is_not_an_outlier():
    assert rejected(steady(level=(235, 135, 80))) == []


def test_the_generated_day_loses_its_faults_and_keeps_its_rise():
    day = generate_pressure_day(0)
    found = find_outliers(day.systolic_mmhg, day.diastolic_mmhg, day.heart_rate)
    assert set(np.flatnonzero(found)) == {*FAULTS, *FAILED}
    assert day.systolic_mmhg[list(SUSTAINED_RISE)].min() > 145


@pytest.mark.parametrize("tail", [0.005, 0.02])
def test_a_large_clean_cloud_loses_about_the_tail(tail):
    assert chi_squared_limit(tail) == pytest.approx(stats.chi2.isf(tail, 3))
    share = find_outliers(*steady(30_000).T, tail=tail, keep_sustained=False).mean()
    assert share == pytest.approx(tail, rel=0.35)


@pytest.mark.parametrize("missing", [0, np.nan])
def test_failed_readings_are_rejected_and_change_nothing_else(missing):
    readings = steady()
    readings[7] = 175, 110, 70
    assert rejected(np.insert(readings, [0, 8], missing, axis=0)) == [0, 8, 9]


def test_pressure_is_still_screened_without_a_heart_rate():
    readings = steady()
    readings[7, 0], readings[[3, 7], 2] = 175, 0
    assert rejected(readings) == [7]
    assert np.flatnonzero(find_outliers(readings[:, 0], readings[:, 1], None)).tolist() == [7]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", ["few", "paced"])
def test_few_readings_or_a_constant_rate_leave_only_the_limits(method, case):
    readings = steady(9 if case == "few" else 40)
    if case == "paced":
        readings[:, 2] = 70 + np.arange(40) % 2
    readings[[1, 3, 5], :2] = (180, 115), (260, 80), (85, 90)
    assert rejected(readings, method=method) == [3, 5]


@given(
    st.lists(
        st.tuples(
            *[
                st.sampled_from(values)
                for values in ([0, 118, 120, 125, 250], [70, 72, 80, 1e300], [np.nan, 60, 70, 80])
            ]
        ),
        max_size=70,
    ),
    st.sampled_from(METHODS),
)
def test_any_readings_give_a_mask_and_stay_unchanged(rows, method):
    readings = np.array(rows, float).reshape(-1, 3)
    before = readings.copy()
    found = find_outliers(*readings.T, method=method)
    assert (found.dtype, found.shape) == (bool, (len(rows),))
    assert found[(readings[:, 0] == 0) | (readings[:, 1] > 300)].all()
    np.testing.assert_array_equal(readings, before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tail": 5}, "not 5"),
        ({"method": "magic"}, "'magic'"),
        ({"method": "corridor", "columns": ("systolic", "glucose")}, "no column 'glucose'"),
        ({"columns": ("systolic", "systolic")}, "two different"),
    ],
)
def test_a_bad_option_is_quoted(options, message):
    with pytest.raises(InputError, match=message):
        rejected(steady(), **options)


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(InputError, match="2, 2, 1"):
        find_outliers([120, 121], [80, 81], [60])


def test_the_default_meets_its_target_on_spoiled_real_days(shared_data):
    from score import pressure_outliers

    figures = pressure_outliers(find_outliers, shared_data)
    assert figures["caught_pct"] >= 92
    assert figures["untouched_rejected_pct"] <= 1.6


def test_swapped_columns_and_kilopascals_are_refused():
    systolic, diastolic, heart_rate = np.random.default_rng(0).normal([125, 78, 70], 6, (40, 3)).T
    with pytest.raises(InputError, match="swapped"):
        find_outliers(diastolic, systolic, heart_rate)
    with pytest.raises(InputError, match="kPa"):
        find_outliers(systolic / 7.5, diastolic / 7.5, heart_rate)

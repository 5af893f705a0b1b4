import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

import cardiorec
from cardiorec.formats.files import find_recordings
from format_files import refusal


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("mitdb/100", "ecg ecg"),
        ("qtdb/sel301", "ecg ecg"),
        ("qtdb/sele0104", "ecg ecg"),
        ("bidmc/bidmc03", "respiration pulse ecg ecg ecg other"),
    ],
)
def test_records_read_as_in_wfdb(shared_data, name, kinds):
    channels = cardiorec.read(shared_data / f"{name}.hea").channels
    assert [channel.kind for channel in channels] == kinds.split()
    assert_allclose(
        [channel.samples for channel in channels], wfdb.rdrecord(str(shared_data / name)).p_signal.T
    )


def test_a_database_lists_its_headers_and_its_labels_count_only_beats(shared_data):
    assert len(find_recordings(shared_data / "mitdb")) == 48
    assert len(cardiorec.read(shared_data / "mitdb/100.atr").series["interval_s"].values) == 2273 - 1


def test_the_pressure_workbook_equals_its_csv(shared_data):
    book, table = (
        cardiorec.read(shared_data / name).pressure
        for name in ("exports/abpm-30-people.xlsx", "abpm/readings.csv")
    )
    assert (len(book), sum(len(person.times) for person in book)) == (30, 1623)
    for one, other in zip(book, table, strict=True):
        assert_array_equal(one.times, other.times)
        assert_array_equal(one.systolic_mmhg, other.systolic_mmhg)
        assert np.ptp(one.times) < np.timedelta64(2, "D")
        assert one.asleep.mean() < 0.5


@pytest.mark.parametrize(
    ("name", "count", "last"),
    [
        ("omron-report.csv", 3, ("2025-01-12T08:12:00", 114, 74, 47)),
        ("spacelabs.abp", 15, ("1999-01-02T00:01:00", 148, 93, 62)),
    ],
)
def test_monitors_exports_open_as_they_are(shared_data, name, count, last):
    [readings] = cardiorec.read(shared_data / "exports" / name).pressure
    assert len(readings.times) == count
    assert (
        str(readings.times[-1]),
        readings.systolic_mmhg[-1],
        readings.diastolic_mmhg[-1],
        readings.heart_rate[-1],
    ) == last


@pytest.mark.parametrize(
    ("name", "last"),
    [
        ("exports/ramp_cosmed.xlsx", (920, 191, 50)),
        ("exports/step_cortex.xlsx", (1756, 168, 37.3)),
        ("exercise/ramp_1.csv", (817, 179, 71.4)),
    ],
)
def test_exercise_tests_open_as_they_are(shared_data, name, last):
    series = cardiorec.read(shared_data / name).series
    assert set(series) == {"heart_rate", "breathing_rate"}
    assert_allclose(
        [
            series["heart_rate"].time_s[-1],
            series["heart_rate"].values[-1],
            series["breathing_rate"].values[-1],
        ],
        last,
    )


def test_one_of_eighteen_cyclists_is_chosen(shared_data):
    path = shared_data / "actes/test_measure.csv"
    assert "18 people" in refusal(path)
    series = cardiorec.read(path, person=11).series
    assert (len(series["interval_s"].values), len(series["load_w"].values)) == (3142, 3854)


def test_bare_intervals_open_and_bare_samples_ask_for_their_rate(shared_data):
    path = shared_data / "day-rr/nsr001_rr_secs.txt"
    assert_array_equal(cardiorec.read(path).series["interval_s"].values, np.loadtxt(path))
    path = shared_data / "ppg-bp/100_1.txt"
    assert "--rate" in refusal(path)
    assert_array_equal(cardiorec.read(path, rate=1000, pulse=1).channels[0].samples, np.loadtxt(path))

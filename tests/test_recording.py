from datetime import datetime

import numpy as np
import pytest

from cardiorec import CardiorecError, Channel, Recording
from cardiorec.device.subject import generate_pressure_day
from cardiorec.recording import Gap, LazySamples, Marker, Series


def test_a_stretch_reads_nothing_until_asked_and_then_only_its_own_samples():
    reads = []

    def read(start, stop):
        reads.append((start, stop))
        return np.arange(start, stop, dtype=float)

    part = Recording([Channel("II", LazySamples(10**9, read), 100)]).between(10, 20).between(1, 99)
    assert (part.duration_s, reads) == (9, [])
    np.testing.assert_array_equal(part.channels[0].samples, np.arange(1100, 2000))
    assert reads == [(1100, 2000)]


def test_a_stretch_moves_and_cuts_everything_that_has_a_time():
    part = Recording(
        [Channel("II", np.zeros(1000), 10)],
        start_time=datetime(2025, 1, 1, 23, 59, 50),
        gaps=[Gap(5, 20, "card"), Gap(70, 1, "late")],
        leads_off=[Gap(50, 30, "off", "II")],
        markers=[Marker(3, "early"), Marker(30, "inside")],
        series={"heart_rate": Series(np.array([10.0, 20, 40, 60]), np.array([1.0, 2, 3, 4]))},
    ).between(20, 60)
    assert part.start_time == datetime(2025, 1, 2, 0, 0, 10)
    assert (part.gaps, part.leads_off) == ([Gap(0, 5, "card")], [Gap(30, 10, "off", "II")])
    assert part.markers == [Marker(10, "inside")]
    series = part.series["heart_rate"]
    assert (series.time_s.tolist(), series.values.tolist()) == ([0, 20], [2, 3])


def test_cuff_readings_count_from_the_first():
    day = generate_pressure_day(seed=0)
    kept = Recording(pressure=[day]).between(0, 6 * 3600).pressure[0]
    np.testing.assert_array_equal(kept.times, day.times[day.times < day.times[0] + np.timedelta64(6, "h")])
    assert len(kept.systolic_mmhg) == len(kept.times) < len(day.times)


@pytest.mark.parametrize(
    ("start_s", "stop_s", "message"),
    [(5, 5, "below stop_s"), (-1, 5, "0 or more"), (10, 20, "holds nothing"), ("soon", 5, "seconds")],
)
def test_a_stretch_that_is_not_there_is_refused(start_s, stop_s, message):
    with pytest.raises(CardiorecError, match=message):
        Recording([Channel("II", np.zeros(100), 10)]).between(start_s, stop_s)

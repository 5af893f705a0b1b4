import json
from dataclasses import replace

import numpy as np
import pytest

import cardiorec
from cardiorec.core.errors import InputError, NotMeasurableError
from cardiorec.core.findings import Earlier
from cardiorec.core.strict_json import plain
from cardiorec.device.subject import FAILED, FAULTS, generate_pressure_day
from cardiorec.pressure.findings import run
from cardiorec.pressure.options import PressureOptions
from cardiorec.pressure.section import section
from cardiorec.recording import PressureReadings, Recording
from cardiorec.report.parts import Figure
from cardiorec.report.plots import figure_json

DAY = generate_pressure_day(0)


def analyse(*people, **settings):
    return run(Recording(pressure=people), PressureOptions(**settings), Earlier())


def first_person(readings, **settings):
    return analyse(readings, **settings).summary()["people"][0]


def readings_at(hours, systolic, diastolic, heart_rate=None, **others):
    times = np.datetime64("2024-03-01T00:00") + (60 * np.array(hours)).astype("timedelta64[m]")
    rate = 60.0 + np.arange(len(hours)) % 9 if heart_rate is None else np.array(heart_rate, float)
    pressures = {"systolic_mmhg": np.array(systolic, float), "diastolic_mmhg": np.array(diastolic, float)}
    return PressureReadings(person="", heart_rate=rate, times=times, **pressures, **others)


def drawn(findings):
    figures = {
        part.title: figure_json(part) for part in section(findings).all_parts if isinstance(part, Figure)
    }
    return json.loads(json.dumps(figures, allow_nan=False))


def test_a_worked_day_across_midnight():
    readings = readings_at([21, 22, 23, 25, 27, 31], [140, 130, 120, 110, 100, 135], [90, 80, 65, 70, 60, 70])
    summary = first_person(readings)["screened"]
    day, night, whole = summary["day"], summary["night"], summary["whole"]
    assert [day["systolic_mean_mmhg"], night["systolic_mean_mmhg"], whole["systolic_mean_mmhg"]] == [
        135,
        110,
        122.5,
    ]
    assert "10 readings by day and 5 by night, not 3 and 3" in summary["absent"]["systolic_dip_pct"]
    assert [day["systolic_load_pct"], night["diastolic_load_pct"]] == pytest.approx([200 / 3, 100 / 3])
    assert whole["systolic_load_pct"] == 50
    assert [day["systolic_sd_mmhg"], day["systolic_arv_mmhg"], whole["systolic_arv_mmhg"]] == [5, 10, 15]
    assert whole["systolic_time_weighted_mmhg"] == (135 + 125 + 2 * (115 + 105 + 117.5)) / 8


def test_the_dip_is_the_fall_of_the_nights_mean():
    readings = readings_at([*range(12, 22), *range(24, 29)], [135] * 10 + [110] * 5, [80] * 10 + [65] * 5)
    summary = first_person(readings)["unscreened"]
    dips = [summary["systolic_dip_pct"], summary["diastolic_dip_pct"]]
    assert dips == pytest.approx([2500 / 135, 1500 / 80])


@pytest.mark.parametrize(("by_day", "by_night", "enough"), [(20, 7, True), (19, 7, False), (20, 6, False)])
def test_enough_is_twenty_by_day_and_seven_by_night(by_day, by_night, enough):
    hours = [*np.linspace(8, 22, by_day), *np.linspace(24, 30, by_night)]
    person = first_person(readings_at(hours, [120] * len(hours), [75] * len(hours)))
    assert person["screened"]["enough_readings"] is enough
    assert any("too few readings" in warning for warning in person["warnings"]) is not enough


def test_every_row_stays_in_the_table_with_its_reason():
    table = analyse(DAY).tables()["pressure_readings"]
    status = np.array(table["status"])
    assert len(status) == len(DAY.systolic_mmhg)
    assert np.flatnonzero(status == "rejected").tolist() == list(FAULTS)
    assert np.flatnonzero(status == "failed").tolist() == list(FAILED)
    for index in FAULTS:
        assert table["systolic_mmhg"][index] == DAY.systolic_mmhg[index]
        assert "unlike the readings around it" in table["reason"][index]


def test_summaries_come_with_and_without_screening():
    person = first_person(DAY)
    assert person["unscreened"]["whole"]["systolic_mean_mmhg"] == pytest.approx(np.nanmean(DAY.systolic_mmhg))
    kept = np.delete(DAY.systolic_mmhg, [*FAULTS, *FAILED])
    assert person["screened"]["whole"]["systolic_mean_mmhg"] == pytest.approx(kept.mean())
    assert person["screened"]["systolic_dip_pct"] > person["unscreened"]["systolic_dip_pct"]
    assert (person["rejected_count"], person["failed_count"], person["warnings"]) == (4, 2, [])


def test_more_than_a_tenth_rejected_is_a_warning():
    systolic = DAY.systolic_mmhg.copy()
    systolic[[1, 4, 15, 32]] += 70
    findings = analyse(replace(DAY, systolic_mmhg=systolic))
    assert any("More than 10%" in warning for warning in findings.warnings())


def test_a_fallback_to_limits_is_stated():
    person = first_person(replace(DAY, heart_rate=np.full(len(DAY.heart_rate), 70.0)))
    assert person["method"] == "limits"
    assert "pacemaker" in person["warnings"][0]


@pytest.mark.parametrize(
    ("column", "sleep", "source", "night_count"),
    [
        (True, None, "column", 16),
        (False, None, "assumed", 16),
        (True, "1:00-5:00", "setting", 8),
        (True, "22:00 – 24:00", "setting", 5),
        (False, "9-10", "setting", 3),
    ],
)
def test_sleep_comes_from_the_setting_then_the_column_then_the_clock(column, sleep, source, night_count):
    person = first_person(DAY if column else replace(DAY, asleep=None), sleep=sleep)
    assert (person["sleep_source"], person["unscreened"]["night"]["count"]) == (source, night_count)


@pytest.mark.parametrize("sleep", ["late", "25:00-07:00", "24:30-07:00", "23:60-07:00", "07:00-07:00", ""])
def test_bad_hours_of_sleep_are_quoted(sleep):
    with pytest.raises(InputError, match=repr(sleep)):
        PressureOptions(sleep=sleep)


def test_a_row_exported_twice_counts_once_and_cannot_vouch_for_itself():
    hours, systolic = [*range(8, 20), 19, 19], [*[120] * 11, 180, 180, 121]
    table = analyse(readings_at(hours, systolic, [75] * 14, [*range(60, 72), 71, 70])).tables()[
        "pressure_readings"
    ]
    assert table["status"][-3:] == ["rejected", "repeated", "kept"]


def test_contours_take_any_column_of_the_file():
    readings = replace(DAY, other_columns={"Activity": np.arange(len(DAY.heart_rate)) % 7.0})
    methods = first_person(readings, columns=("activity", "systolic"))["methods"]
    assert methods["moment-ellipse"]["centre_x"] == 3
    with pytest.raises(InputError, match="'Activity'"):
        analyse(readings, columns=("steps", "systolic"))


def test_the_chart_shades_the_night_and_marks_rejected_readings():
    traces = {
        trace["name"]: trace for trace in drawn(analyse(DAY, sleep="23:00-07:00"))["The readings"]["data"]
    }
    assert [time[11:16] for time in traces["Night"]["x"]] == ["23:00", "23:00", "07:00", "07:00"]
    assert traces["Rejected pressure"]["y"][::2] == DAY.systolic_mmhg[list(FAULTS)].tolist()


ODD_PEOPLE = [
    replace(DAY, times=None, asleep=None),
    replace(DAY, times=None),
    replace(
        DAY, times=np.where(np.arange(len(DAY.times)) % 9, DAY.times, np.datetime64("NaT", "s")), asleep=None
    ),
    replace(DAY, heart_rate=np.full(len(DAY.times), np.nan)),
    readings_at([12], [120], [80]),
    readings_at([12], [80], [120]),
    readings_at([12, 13], [0, 0], [0, 0]),
    readings_at([], [], []),
]


@pytest.mark.parametrize(
    "people", [*([one] for one in ODD_PEOPLE[:-2]), ODD_PEOPLE, [*ODD_PEOPLE[:3:-1], DAY]]
)
@pytest.mark.parametrize("method", ["neighbours", "corridor"])
def test_odd_records_give_strict_json_whole_tables_and_a_section(people, method):
    findings = analyse(*people, method=method)
    json.dumps(plain([findings.summary(), findings.features()]), allow_nan=False)
    assert all(len(set(map(len, table.values()))) == 1 for table in findings.tables().values())
    assert "The readings" in drawn(findings)


def test_only_failed_readings_give_a_reason():
    with pytest.raises(NotMeasurableError, match="no reading"):
        analyse(readings_at([12, 13], [0, 0], [0, 0]))


def test_each_person_is_screened_alone_and_can_be_chosen_in_the_chart():
    high = replace(DAY, person="<b>B", systolic_mmhg=DAY.systolic_mmhg + 40)
    findings = analyse(DAY, high)
    assert [person["rejected_count"] for person in findings.summary()["people"]] == [4, 4]
    buttons = drawn(findings)["The readings"]["layout"]["updatemenus"][0]["buttons"]
    assert buttons[1]["label"] == "Person &lt;b&gt;B"
    assert buttons[1]["args"][0]["y"][1][0] == high.systolic_mmhg[0]


@pytest.mark.parametrize(
    ("name", "people", "readings"),
    [("abpm-30-people.xlsx", 30, 1090), ("spacelabs.abp", 1, 12), ("omron-report.csv", 1, 3)],
)
def test_real_exports_reach_a_section(shared_data, name, people, readings):
    findings = run(cardiorec.read(shared_data / "exports" / name), PressureOptions(), Earlier())
    assert (len(findings.people), sum(person.measured_count for person in findings.people)) == (
        people,
        readings,
    )
    assert len(json.dumps(drawn(findings))) < 1_000_000


def test_a_home_diary_has_no_night_unless_sleep_is_given():
    hours = np.add.outer(24 * np.arange(10), [6.5, 20]).ravel()
    diary = readings_at(hours, [148, 136] * 10, [88, 82] * 10)
    assert first_person(diary)["screened"]["systolic_dip_pct"] is None
    assert first_person(diary, sleep="23:00-07:00")["screened"]["night"]["count"]
    assert drawn(analyse(diary))


def diary_hours(days, seed):
    """Two or three readings in a row, morning and evening, and now and then one in a sleepless night."""
    random = np.random.default_rng(seed)
    sittings = [24 * day + hour + random.uniform() for day in days for hour in (7, 19, *[2] * (day % 4 == 1))]
    return sorted(hour + again / 60 for hour in sittings for again in range(1 + seed % 3))


@pytest.mark.parametrize("seed", range(5))
def test_a_home_diary_has_no_dip_however_many_nights_it_touches(seed):
    hours = diary_hours(range(40), seed)
    person = first_person(readings_at(hours, [130] * len(hours), [80] * len(hours)))
    assert person["screened"]["night"]["count"] >= 10
    assert (person["screened"]["systolic_dip_pct"], person["screened"]["enough_readings"]) == (None, False)
    assert "home diary" in person["warnings"][-1]


@pytest.mark.parametrize("seed", range(6))
def test_a_monitored_day_among_home_readings_is_analysed_as_both(seed):
    worn = 24 * 20 + np.arange(10, 34, [1 / 3, 0.5, 1][seed % 3])
    worn = np.delete(worn, np.flatnonzero((worn % 24 > 14) & (worn % 24 < 18))) if seed % 2 else worn
    home = diary_hours([*range(20), *range(22, 90)], seed)
    hours = np.sort([*worn, *home])
    systolic = np.where(np.isin(hours, worn), np.where((hours + 1) % 24 < 8, 108, 120), 140)
    findings = analyse(readings_at(hours, systolic, systolic - 45))
    summary = findings.summary()["people"][0]["unscreened"]
    assert summary["systolic_dip_pct"] == pytest.approx(10)
    assert (summary["monitored"]["count"], summary["home"]["count"]) == (len(worn), len(home))
    assert (summary["day"]["systolic_mean_mmhg"], summary["home"]["systolic_mean_mmhg"]) == (120, 140)
    assert "The monitored readings" in drawn(findings)

from datetime import date, datetime, time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cardiorec
from format_files import dbase_file, refusal, text_file, workbook


def readings_of(folder, text, **options):
    [readings] = cardiorec.read(text_file(folder, text), **options).pressure
    return readings


def minutes(readings):
    return list(np.datetime_as_string(readings.times, "m"))


def assert_the_two_readings(readings):
    assert minutes(readings) == ["2024-03-13T23:30", "2024-03-14T00:15"]
    assert_allclose(readings.systolic_mmhg, [120, 105], atol=0.1)
    assert_allclose(readings.diastolic_mmhg, [81, 60], atol=0.1)
    assert_array_equal(readings.heart_rate, [70, 55])


@pytest.mark.parametrize(
    "text",
    [
        "Date,Time,SYS,DIA,Pulse\n2024-03-13,23:30,120,81,70\n2024-03-14,00:15,105,60,55\n",
        "Date,Time,SBP,DBP,HR\nMar 14 2024,12:15 AM,105,60,55\nMar 13 2024,11:30 PM,120,81,70\n",
        'Timestamp,BP,HR\n"Wed, March 13th, 2024 11:30pm",120/81,70\n3/14/24 0:15,105 / 60,55\n',
        "Datum;Uhrzeit;RR sys;RR dia;Puls\n13. März 2024;23.30 Uhr;120;81;70\n14.03.24;0.15 Uhr;105;60;55\n",
        "Datum;Zeit;RR [mmHg];HF\n13.03.2024;23.30;120/81;70\n14.03.2024;00.15;105/60;55\n",
        "Дата;Время;САД, мм рт. ст.;ДАД, мм рт. ст.;ЧСС, уд/мин\n"
        "13 марта 2024 г.;23:30;120;81;70\n14.03.2024;00:15;105;60;55",
        "id,date,time,sys (kPa),dia (kPa),pr\n1,20240313,2330,16,10.8,70\n2,20240314,0015,14,8,55\n",
        "date,systolic,diastolic,heart rate\n45364.9791666667,120,81,70\n45365.0104166667,105,60,55\n",
        "time,sys,dia,hr\n2024-03-13T23:30:00+01:00,120,81,70\n2024-03-14T00:15:00+01:00,105,60,55\n",
        "date,time,sys,dia,hr\n13-Mar-24,23:30,120,81,70\n14-Mar-24,00:15,105,60,55\nAverage,,112,70,62\n",
    ],
)
def test_usual_spellings_give_the_same_readings(tmp_path, text):
    assert_the_two_readings(readings_of(tmp_path, text))


def test_a_workbooks_typed_dates_and_times_are_read(tmp_path):
    rows = [["Date", "Time", "Sys", "Dia", "HR"], [date(2024, 3, 13), time(23, 30), 120, 81, 70]]
    rows.append([datetime(2024, 3, 14), time(0, 15), 105, 60, 55])
    assert_the_two_readings(*cardiorec.read(workbook(tmp_path, Day=rows)).pressure)


@pytest.mark.parametrize(
    ("names", "encoding", "driver"),
    [
        ("DATE TIME SYST DIAST PULSE", "ascii", 0),
        ("ДАТА ВРЕМЯ САД ДАД ЧСС", "cp866", 0),
        ("ДАТА ВРЕМЯ САД ДАД ЧСС", "cp1251", 0xC9),
    ],
)
def test_dbase_is_read(tmp_path, names, encoding, driver):
    rows = [[20240313, "23:30", 120, 81, 70], [20240314, "00:15", 105, 60, 55]]
    path = dbase_file(tmp_path, dict(zip(names.split(), "DCNNN", strict=True)), rows, encoding, driver)
    assert_the_two_readings(*cardiorec.read(path).pressure)


def test_spacelabs_readings_run_through_midnight_and_failed_ones_stay(tmp_path):
    lines = ["", "000002", "0", "13.03.2024", "3", '23,30,120,94,81,70,"",""', '23,50,11,0,0,0,"EB",""']
    lines += ['00,15,105,75,60,55,"",""', "<XML><PATIENTINFO><DOB>01.01.1970</DOB></PATIENTINFO></XML>"]
    recording = cardiorec.read(text_file(tmp_path, "\r\n".join(lines), "day.abp"))
    [readings] = recording.pressure
    assert minutes(readings) == ["2024-03-13T23:30", "2024-03-13T23:50", "2024-03-14T00:15"]
    assert_array_equal(readings.systolic_mmhg, [120, np.nan, 105])
    assert_array_equal(readings.diastolic_mmhg, [81, np.nan, 60])
    assert_array_equal(readings.other_columns["MAP"], [94, np.nan, 75])
    assert recording.patient == {"birth_date": "01.01.1970"}


def test_day_or_month_first_is_asked_about(tmp_path):
    text = "date,time,sys,dia\n01/02/2024,08:00,120,80\n02/02/2024,08:00,121,81\n"
    assert "date on line 2 may have the day or the month first: give --date-order" in refusal(
        text_file(tmp_path, text)
    )
    assert minutes(readings_of(tmp_path, text, date_order="dmy"))[0] == "2024-02-01T08:00"
    assert minutes(readings_of(tmp_path, text, date_order="mdy"))[0] == "2024-01-02T08:00"
    assert "not a date in the order mdy" in refusal(
        text_file(tmp_path, text.replace("01/", "13/")), date_order="mdy"
    )


def test_a_night_between_two_dates_settles_their_order(tmp_path):
    text = "date,time,sys,dia\n03/04/2024,23:45,120,80\n03/05/2024,00:15,121,81\n"
    recording = cardiorec.read(text_file(tmp_path, text))
    assert minutes(recording.pressure[0]) == ["2024-03-04T23:45", "2024-03-05T00:15"]
    assert "month first" in recording.warnings[0]


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("day", ["", "1970-01-01 "])
def test_times_run_through_midnight_in_either_order(tmp_path, direction, day):
    clocks = ["22:00", "23:30", "23:30", "01:00", "07:00"]
    rows = [f"{day}{clock},{120 + index},80" for index, clock in enumerate(clocks)]
    readings = readings_of(tmp_path, "\n".join(["time,sys,dia", *rows[::direction]]))
    assert list(readings.systolic_mmhg) == [120, 121, 122, 123, 124]
    assert minutes(readings)[2:4] == ["1970-01-01T23:30", "1970-01-02T01:00"]
    assert readings.dates_known == bool(day)


def test_dates_alone_give_an_order_but_no_time_of_day(tmp_path):
    readings = readings_of(tmp_path, "date,sys,dia\n2024-03-14,121,80\n2024-03-13,120,80\n")
    assert (readings.times, list(readings.systolic_mmhg)) == (None, [120, 121])


def test_failed_readings_stay_as_missing(tmp_path):
    text = "time,sys,dia,MAP,hr\n08:00,ERR,ERR,ERR,ERR\n08:01,0,0,0,0\n"
    text += "08:02,120,80,93,\n08:03,121,81,94,70\n08:04,122,82,95,71\n"
    recording = cardiorec.read(text_file(tmp_path, text))
    [readings] = recording.pressure
    assert_array_equal(readings.systolic_mmhg, [np.nan, np.nan, 120, 121, 122])
    assert_array_equal(readings.heart_rate, [np.nan, np.nan, np.nan, 70, 71])
    assert_array_equal(readings.other_columns["MAP"], [np.nan, np.nan, 93, 94, 95])
    assert "line 2, 'ERR'" in recording.warnings[0]


@pytest.mark.parametrize(
    ("heading", "awake", "asleep"),
    [
        ("Sleep", 0, 1),
        ("Awake", "yes", "no"),
        ("Wake_Sleep", 1, 0),
        ("Wake_Sleep", 0, 1),
        ("Period", "D", "N"),
        ("Schlaf", "", "x"),
        ("Период", "день", "ночь"),
    ],
)
def test_sleep_comes_from_its_column(tmp_path, heading, awake, asleep):
    text = f"time,sys,dia,{heading}\n20:00,120,80,{awake}\n02:00,100,60,{asleep}\n09:00,120,80,{awake}\n"
    assert list(readings_of(tmp_path, text).asleep) == [False, True, False]


def test_people_are_kept_apart_and_their_names_hidden(tmp_path):
    path = text_file(
        tmp_path,
        "Name,DOB,sys,dia\nJane Roe,1950,120,80\nJo Doe,1960,140,90\n,,141,91\nJane Roe,1950,121,81\n",
    )
    recording = cardiorec.read(path)
    assert [(one.person, list(one.systolic_mmhg)) for one in recording.pressure] == [
        ("1", [120, 121]),
        ("2", [140, 141]),
    ]
    assert "Roe" not in repr(recording)
    assert "1950" not in repr(recording)
    assert recording.patient == {"name 1": "Jane Roe", "name 2": "Jo Doe"}
    assert [one.person for one in cardiorec.read(path, person="jo doe").pressure] == ["2"]


def test_unknown_headings_are_named_by_the_user(tmp_path):
    path = text_file(tmp_path, "P1,P2,P3\n120,80,70\n125,82,71\n")
    assert "--column" in refusal(path)
    assert "exceed" in refusal(path, columns={"systolic": "P2", "diastolic": "P1"})
    [readings] = cardiorec.read(path, columns={"systolic": "P1", "diastolic": 2, "heart_rate": "p3"}).pressure
    assert list(readings.heart_rate) == [70, 71]

"""Tables as numpy, pandas and R write them."""

from datetime import timedelta

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cardiorec
from format_files import refusal, text_file

COUNTS = 480 + np.arange(1200) % 37
INTERVALS_MS = np.random.default_rng(1).integers(700, 1100, 200)


def table(folder, header, rows, separator=",", name="table.csv"):
    lines = [header, *(separator.join(map(str, row)) for row in rows)]
    return text_file(folder, "\n".join(lines).lstrip("\n") + "\n", name)


def first_reading(path):
    [readings] = cardiorec.read(path).pressure
    return readings.systolic_mmhg[0], readings.diastolic_mmhg[0], readings.heart_rate[0]


def test_the_header_tells_cells_from_grouped_thousands(tmp_path):
    rows = [(169, 100, 109), (167, 102, 105)]
    assert first_reading(table(tmp_path, "SYS,DIA,HR", rows)) == rows[0]
    assert cardiorec.read(table(tmp_path, "PPG", rows), rate=100).channels[0].samples[0] == 169_100_109
    assert len(cardiorec.read(table(tmp_path, "", rows), rate=100, ecg=1).channels) == 3


@pytest.mark.parametrize(
    ("header", "before"), [("# SYS DIA HR", ()), ("# n SYS DIA HR", (1,)), ("# SYS DIA HR", (1,))]
)
def test_a_comment_sign_heads_a_column_only_if_there_is_one_for_it(tmp_path, header, before):
    rows = [(*before, 132, 80, 64), (*before, 131, 82, 56)]
    assert first_reading(table(tmp_path, "# at rest\n" + header, rows, " ")) == (132, 80, 64)


@pytest.mark.parametrize("header", ["Date Time SYS DIA HR", "# Date Time SYS DIA HR", "Timestamp SYS DIA HR"])
def test_a_date_and_a_time_among_spaces_do_not_shift_the_names(tmp_path, header):
    path = table(tmp_path, header, [("2024-03-14", f"{hour}:00", 132, 80, 64) for hour in (8, 9)], " ")
    assert first_reading(path) == (132, 80, 64)
    assert cardiorec.read(path).pressure[0].times[1] == np.datetime64("2024-03-14T09:00")


@pytest.mark.parametrize("separator", [",", ";"])
def test_a_series_without_a_name(tmp_path, separator):
    path = table(tmp_path, f"{separator}0", enumerate(COUNTS), separator, "ppg.csv")
    [channel] = cardiorec.read(path, rate=100).channels
    assert_array_equal(channel.samples, COUNTS)


@pytest.mark.parametrize("header", [",RR", ",0"])
def test_an_index_with_a_dropped_row_is_not_seconds(tmp_path, header):
    rows = [row for row in enumerate(INTERVALS_MS) if row[0] != 100]
    recording = cardiorec.read(table(tmp_path, header, rows, name="rr.csv"))
    assert_allclose(recording.series["interval_s"].values * 1000, np.delete(INTERVALS_MS, 100))
    assert "skip" in recording.warnings[0]


def test_an_index_gives_no_rate_but_keeps_a_gap(tmp_path):
    rows = [row for row in enumerate(COUNTS) if row[0] != 100]
    [channel] = cardiorec.read(table(tmp_path, ",ECG", rows), rate=250).channels
    assert list(np.flatnonzero(np.isnan(channel.samples))) == [100]
    path = table(tmp_path, ",HR", [(row, 70) for row, _ in rows])
    assert "--rate" in refusal(path)
    assert cardiorec.read(path, time_unit="s").series["heart_rate"].time_s[-1] == 1199


@pytest.mark.parametrize("index", ["", "Unnamed: 0"])
def test_an_index_does_not_hide_the_time(tmp_path, index):
    rows = [(row, 10 * row, count) for row, count in enumerate(COUNTS)]
    assert cardiorec.read(table(tmp_path, f"{index},ms,PPG", rows)).channels[0].rate_hz == 100
    rows = [(20 - hour, f"2024-03-14 {hour}:00", 120, 80) for hour in range(8, 20)]
    [readings] = cardiorec.read(table(tmp_path, f"{index},measured_at,SYS,DIA", rows)).pressure
    assert readings.times[0] == np.datetime64("2024-03-14T08:00")


def test_durations_in_text_count_their_days(tmp_path):
    rows = [(f"0 days 00:00:{row / 250:012.9f}", count) for row, count in enumerate(COUNTS)]
    assert cardiorec.read(table(tmp_path, "time,ECG", rows)).channels[0].rate_hz == 250
    rows = [(f"{hour // 24} days {hour % 24:02}:00:00", 70) for hour in (0, 1, 2, 51)]
    assert cardiorec.read(table(tmp_path, "time,HR", rows)).series["heart_rate"].time_s[-1] == 51 * 3600


def test_durations_in_a_workbook_are_told_from_seconds_by_their_format(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "day.xlsx"
    book.active.append(["time", "Pulse"])
    for row in range(288):
        book.active.append([timedelta(minutes=5 * row) / timedelta(days=1), 60 + row % 30])
    book.save(path)
    assert cardiorec.read(path).channels[0].rate_hz == pytest.approx(288)
    for cell in book.active["A"][1:]:
        cell.number_format = "0"
    book.save(path)
    assert_allclose(np.diff(cardiorec.read(path).series["heart_rate"].time_s), 300)
    assert cardiorec.read(path, time_unit="s").channels[0].rate_hz == pytest.approx(288)


@pytest.mark.parametrize("separator", [" ", "\t"])
@pytest.mark.parametrize("form", ['"{}"', "{}"])
def test_a_header_without_a_cell_for_the_row_numbers(tmp_path, separator, form):
    rows = [(form.format(row), count) for row, count in enumerate(COUNTS, 1)]
    [channel] = cardiorec.read(table(tmp_path, form.format("ECG"), rows, separator), rate=250).channels
    assert_array_equal(channel.samples, COUNTS)


@pytest.mark.parametrize("form", ["{}", '"{}"'])
def test_a_short_header_that_may_lack_its_last_cell_is_refused(tmp_path, form):
    header, *rows = [map(form.format, row) for row in [("beat", "RR"), (1, 800, 75), (2, 750, 80)]]
    assert "3 cells instead of 2" in refusal(table(tmp_path, ";".join(header), rows, ";"))


def test_headings_with_dots_for_brackets_keep_their_units(tmp_path):
    path = table(tmp_path, "Systolic..kPa.,Diastolic..mmHg.,Heart.Rate..1.min.", [(16, 80, 64)] * 2)
    assert first_reading(path) == pytest.approx((120, 80, 64), abs=0.1)
    path = table(tmp_path, "Time.s.,HR..bpm.,Load..km.h.", [(row, 70, 8) for row in range(20)])
    assert list(cardiorec.read(path).series) == ["heart_rate"]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, "ecg") for name in ("rawECG", "II отведение")),
        *((name, "pulse") for name in ("Пульсовая волна", "Pulssignal", "ppgSignal")),
        ("Atemsignal", "respiration"),
        *((name, "other") for name in ("Пульсовая зона", "rawSignal", "ppgSignal quality")),
    ],
)
def test_a_name_joined_to_another_word(tmp_path, name, kind):
    path = table(tmp_path, f"V5,{name}", zip(COUNTS, COUNTS, strict=True))
    assert cardiorec.read(path, rate=250).channels[1].kind == kind

import csv
import tracemalloc
from dataclasses import replace
from datetime import datetime

import numpy as np
import pyedflib
import pytest
import wfdb
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import cardiorec
from cardiorec import CardiorecError, Channel, FrontEnd, Recording, write
from cardiorec.cli.convert import convert
from cardiorec.recording import Gap, LazySamples, Marker, Series
from format_files import text_file

SUFFIXES = [".edf", ".bdf", ".hea", ".csv"]
FRONT_END = FrontEnd(name="AD8232", high_pass_hz=0.5, high_pass_poles=2, high_pass_q=0.7, low_pass_hz=40)


@pytest.fixture
def recording():
    """Mixed rates, a gap on all channels, a lost sample on one, and an end within a second."""
    random = np.random.default_rng(5)
    ecg, breathing = random.integers(-400, 400, 2615) / 200, random.normal(size=1046)
    ecg[500:750] = breathing[200:300] = ecg[1001] = np.nan
    return Recording(
        [
            Channel("Отведение", ecg, 250, kind="ecg", unit="mV", front_end=FRONT_END),
            Channel("belt", breathing, 100, kind="respiration"),
        ],
        start_time=datetime(2024, 3, 2, 22, 30, 5, 250_000),
        simulated=True,
        gaps=[Gap(2, 1, "overrun"), Gap(4.004, 0.004, "no values", "Отведение")],
        leads_off=[Gap(6, 0.5, "right arm")],
        markers=[Marker(1, "=1+1"), Marker(8, 'боль, "a | b"'), Marker(8, "No samples for 1 s: joke")],
        patient={"name": "Jane Roe", "birth_date": "02-MAY-1951"},
    )


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_converted_file_reads_back_with_gaps_and_markers(tmp_path, recording, suffix):
    warnings = write(recording, tmp_path / f"out{suffix}")
    assert ["UTF-8" in warning for warning in warnings] == [True] * (suffix == ".hea")
    back = cardiorec.read(tmp_path / f"out{suffix}")
    for old, new, tolerance in zip(recording.channels, back.channels, (1e-12, 1e-4), strict=True):
        assert (new.kind, new.rate_hz, new.front_end) == (old.kind, old.rate_hz, old.front_end)
        assert_allclose(new.samples, old.samples, atol=tolerance)
    assert (back.start_time, back.simulated, back.channels[0].unit) == (recording.start_time, True, "mV")
    assert (back.markers, back.leads_off) == (recording.markers, recording.leads_off)
    assert back.gaps == [recording.gaps[0], replace(recording.gaps[1], channel=back.channels[0].name)]
    assert not back.warnings


@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_pyedflib_reads_the_same_samples_and_annotations(tmp_path, recording, suffix):
    write(recording, tmp_path / f"out{suffix}", keep_patient=True)
    with pyedflib.EdfReader(str(tmp_path / f"out{suffix}")) as reader:
        assert list(reader.getSampleFrequencies()) == [250, 100]
        for index, channel in enumerate(recording.channels):
            assert_allclose(
                reader.readSignal(index)[: channel.sample_count], np.nan_to_num(channel.samples), atol=1e-4
            )
        annotations = set(zip(*reader.readAnnotations(), strict=True))
        assert {(1, -1, "=1+1"), (2, 1, "No samples for 1 s: overrun")} <= annotations
        assert (reader.getPatientName(), reader.getBirthdate()) == ("Jane Roe", "02 may 1951")
        assert reader.getStartdatetime().replace(microsecond=0) == datetime(2024, 3, 2, 22, 30, 5)


def test_wfdb_reads_the_same_samples_and_annotations(tmp_path, recording):
    write(recording, tmp_path / "out.hea")
    record = wfdb.rdrecord(str(tmp_path / "out"), smooth_frames=False)
    for samples, channel in zip(record.e_p_signal, recording.channels, strict=True):
        assert_allclose(samples, channel.samples, atol=1e-4)
    assert (record.fs, record.samps_per_frame, record.base_datetime) == (50, [5, 2], recording.start_time)
    digital = wfdb.rdrecord(str(tmp_path / "out"), smooth_frames=False, physical=False)
    assert [checksum % 2**16 for checksum in digital.checksum] == digital.calc_checksum(expanded=True)
    notes = wfdb.rdann(str(tmp_path / "out"), "notes")
    assert (1, "=1+1") in zip(notes.sample / notes.fs, notes.aux_note, strict=True)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("rate_hz", [128.5, 1000 / 3, 199.9873])
def test_a_fractional_rate_and_an_unknown_unit_survive(tmp_path, suffix, rate_hz):
    counts = np.arange(3000) % 700 + 2e6
    write(Recording([Channel("ch1", counts, rate_hz, kind="ecg")]), tmp_path / f"out{suffix}")
    back = cardiorec.read(tmp_path / f"out{suffix}")
    [channel] = back.channels
    assert (channel.kind, channel.unit, back.start_time) == ("ecg", None, None)
    assert channel.rate_hz == pytest.approx(rate_hz, rel=1e-8)
    assert_allclose(channel.samples, counts, rtol=1e-12)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_flat_and_empty_channels_are_written(tmp_path, suffix):
    channels = [
        Channel("ECG", np.full(300, 1.5), 100, kind="ecg", unit="mV"),
        Channel("Pleth", np.full(300, np.nan), 100),
    ]
    write(Recording(channels), tmp_path / f"out{suffix}")
    for old, new in zip(channels, cardiorec.read(tmp_path / f"out{suffix}").channels, strict=True):
        assert_allclose(new.samples, old.samples)


def test_an_outlier_never_flattens_the_signal_unnoticed(tmp_path):
    samples = np.r_[np.sin(np.arange(5000) / 7), 50_000]
    wild = Recording([Channel("ECG", samples, 250, kind="ecg", unit="mV")])
    assert "coarse steps" in write(wild, tmp_path / "out.edf")[0]
    assert write(wild, tmp_path / "out.hea") == []
    assert_allclose(cardiorec.read(tmp_path / "out.hea").channels[0].samples, samples, atol=1e-4)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_patient_is_left_out_unless_asked_for(tmp_path, recording, suffix):
    write(recording, tmp_path / f"out{suffix}")
    assert not any(
        b"Roe" in file.read_bytes() or b"MAY-1951" in file.read_bytes() for file in tmp_path.iterdir()
    )
    write(recording, tmp_path / f"named{suffix}", keep_patient=True)
    assert b"Roe" in (tmp_path / f"named{suffix}").read_bytes()
    assert len(cardiorec.read(tmp_path / f"named{suffix}").channels) == 2


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    hostile = Recording(
        [Channel("=cmd|x", [1, 2], 100)], markers=[Marker(0, "@SUM(1)\n=2")], patient={"name": "a,=1+1"}
    )
    write(hostile, tmp_path / "out.csv", keep_patient=True)
    with (tmp_path / "out.csv").open(newline="") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell.startswith(("=", "@"))]


def test_series_and_readings_go_to_csv_only(tmp_path):
    intervals_s = np.tile([0.8, 0.75, 0.9], 20)
    series = {
        "interval_s": Series(np.cumsum(intervals_s), intervals_s),
        "load_w": Series(np.array([0.0, 9, 9]), np.arange(3.0)),
    }
    write(Recording(series=series, markers=[Marker(3.3, "go")]), tmp_path / "test.csv")
    back = cardiorec.read(tmp_path / "test.csv")
    for name, one in series.items():
        assert_allclose([back.series[name].time_s, back.series[name].values], [one.time_s, one.values])
    assert (back.markers, back.warnings) == ([Marker(3.3, "go")], [])

    text = "id,time,sys,dia,MAP,sleep\n1,2024-03-13 23:30,0,0,0,0\n"
    text += "1,2024-03-14 01:00,99,60,73,1\n2,2024-03-14 02:00,120,80,93,0\n"
    source = cardiorec.read(text_file(tmp_path, text))
    write(source, tmp_path / "day.csv")
    assert repr(cardiorec.read(tmp_path / "day.csv").pressure) == repr(source.pressure)
    with pytest.raises(CardiorecError, match=r"convert it to \.csv"):
        write(source, tmp_path / "day.edf")


def test_an_input_is_never_written_over_and_another_file_only_by_force(tmp_path, recording):
    write(recording, tmp_path / "in.hea")
    (tmp_path / "link.edf").symlink_to(tmp_path / "in.dat")
    text_file(tmp_path, "mine", "other.edf")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    source = cardiorec.read(tmp_path / "in.hea")
    for name, force, words in (
        ("in.hea", True, "input"),
        ("link.edf", True, "input"),
        ("other.edf", False, "force=True"),
    ):
        with pytest.raises(CardiorecError, match=words):
            write(source, tmp_path / name, force=force)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failure_midway_leaves_the_old_file_and_nothing_else(tmp_path, suffix):
    def read_until_writing_starts(start, stop):
        if len(list(tmp_path.iterdir())) > 1:
            raise OSError("the card was pulled")
        return np.zeros(stop - start)

    old = text_file(tmp_path, "old", f"out{suffix}")
    with pytest.raises(OSError, match="pulled"):
        write(Recording([Channel("ECG", LazySamples(100, read_until_writing_starts), 100)]), old, force=True)
    assert (list(tmp_path.iterdir()), old.read_text()) == ([old], "old")


@pytest.mark.parametrize("suffix", [".edf", ".hea"])
def test_a_long_recording_is_written_in_less_memory_than_it_takes(tmp_path, suffix):
    count = 8_000_000
    channel = Channel("ECG", LazySamples(count, lambda start, stop: np.arange(start, stop) % 999 / 200), 500)
    tracemalloc.start()
    write(Recording([channel]), tmp_path / f"out{suffix}")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 8 * count / 2
    [back] = cardiorec.read(tmp_path / f"out{suffix}").channels
    assert_allclose(back.read(count - 3_000_000, count), channel.read(count - 3_000_000, count), atol=1e-9)


def test_the_command_passes_its_flags_to_the_reader(tmp_path):
    source = text_file(tmp_path, "a;b\n1000;5\n-500;6\n")
    flags = ["--rate", "100", "--ecg", "a", "--unit", "uV", "--column", "marker=b"]
    result = CliRunner().invoke(convert, [str(source), str(tmp_path / "new" / "out.edf"), *flags])
    assert result.exit_code == 0
    back = cardiorec.read(tmp_path / "new" / "out.edf")
    assert_array_equal(back.channels[0].samples, [1, -0.5])
    assert back.markers == [Marker(0, "5"), Marker(0.01, "6")]


def test_notes_of_version_1_open_for_good(tmp_path):
    first = "cardiorec notes, version 1 | Simulated subject | Started at 2024-03-02T22:30:05+01:00"
    first += " | Front end: HP:0.5Hz LP:40Hz poles:2 Q:0.7; AD8232@@ECG"
    rows = [f'0.00,1,"{first}"', "0.01,,No samples for 0.01 s: overrun", "0.02,2,Marker: Simulated subject"]
    rows += ["0.03,3,Leads off for 0.01 s: left arm@@ECG"]
    recording = cardiorec.read(text_file(tmp_path, "\n".join(["time (s),ECG (mV),marker", *rows])))
    assert (recording.simulated, recording.channels[0].front_end) == (True, FRONT_END)
    assert recording.start_time.isoformat() == "2024-03-02T22:30:05+01:00"
    assert recording.gaps == [Gap(0.01, 0.01, "overrun")]
    assert recording.leads_off == [Gap(0.03, 0.01, "left arm", "ECG")]
    assert recording.markers == [Marker(0.02, "Simulated subject")]

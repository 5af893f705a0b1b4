"""FIT, ISHNE, DICOM, AcqKnowledge, XDF, MATLAB and NumPy files."""

import struct
from datetime import datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

import cardiorec
from format_files import refusal, text_file
from maker_files import LATITUDE, NAME, acq_file, dicom_file, fit_file, ishne_file, xdf_file

DIGITAL = np.arange(-600, 600).reshape(-1, 2)
WAVE = np.sin(np.arange(1000) / 7)


def test_fit_gives_intervals_rates_power_laps_and_local_time(tmp_path):
    recording = cardiorec.read(fit_file(tmp_path))
    series = recording.series
    assert series["interval_s"].values.tolist() == [0.49, 0.51] * 20
    assert (set(series["heart_rate"].values), set(series["breathing_rate"].values)) == ({120}, {21.5})
    assert series["load_w"].values.tolist() == series["load_w"].time_s.tolist() == list(range(20))
    assert [(one.time_s, one.text) for one in recording.markers] == [(0, "Lap 1"), (12, "Lap 2")]
    assert (recording.start_time.isoformat(), recording.device) == ("2024-03-13T11:00:00+01:00", "Garmin")
    assert not recording.warnings


def test_fit_beats_keep_their_time_after_a_loss(tmp_path):
    intervals = cardiorec.read(fit_file(tmp_path, lost=range(5, 15))).series["interval_s"]
    assert intervals.time_s[9:11].tolist() == pytest.approx([4.5, 15], abs=0.1)


def test_a_cut_off_or_altered_fit_file_says_so(tmp_path):
    data = (path := fit_file(tmp_path)).read_bytes()
    path.write_bytes(data[: len(data) // 2])
    recording = cardiorec.read(path)
    assert 5 < recording.duration_s < 12 and "cut off" in recording.warnings[0]
    path.write_bytes(data.replace(NAME.encode(), NAME.upper().encode()))
    assert "checksum" in cardiorec.read(path).warnings[0]


@pytest.mark.parametrize("make", [ishne_file, dicom_file, lambda folder, _: fit_file(folder)])
def test_names_and_positions_are_not_taken(tmp_path, make):
    path = make(tmp_path, DIGITAL)
    taken = repr(vars(cardiorec.read(path)))
    assert NAME.encode() in path.read_bytes()
    assert not any(secret in taken for secret in (NAME, str(LATITUDE), "51.32"))


def test_ishne_stays_on_disk_and_marks_lead_faults(tmp_path):
    path = ishne_file(tmp_path, DIGITAL)
    recording = cardiorec.read(path)
    assert [(one.name, one.kind, one.rate_hz) for one in recording.channels] == [
        ("II", "ecg", 200),
        ("V1", "ecg", 200),
    ]
    assert recording.start_time == datetime(2024, 3, 13, 22, 30, 5)
    assert_allclose(recording.channels[1].read(7, 90), DIGITAL[7:90, 1] * 0.0025)
    ishne_file(tmp_path, np.full_like(DIGITAL, -32768))
    assert np.isnan(recording.channels[0].samples).all()
    path.write_bytes(path.read_bytes()[:1323])
    assert "cut off: 1 s" in cardiorec.read(path).warnings[0]


def test_dicom_gives_the_rhythm_and_not_the_median_beats(tmp_path):
    recording = cardiorec.read(dicom_file(tmp_path, DIGITAL))
    assert [(one.name, one.kind, one.unit) for one in recording.channels] == [
        ("II", "ecg", "mV"),
        ("V1", "ecg", "mV"),
    ]
    assert_allclose(recording.channels[1].samples, DIGITAL[:, 1] * 0.0025)
    assert recording.channels[0].front_end == cardiorec.FrontEnd(high_pass_hz=0.05, low_pass_hz=150)


def test_acq_gives_scaled_samples_and_markers_and_is_refused_when_cut_off(tmp_path):
    recording = cardiorec.read(path := acq_file(tmp_path, DIGITAL.ravel()))
    [lead] = recording.channels
    assert (lead.kind, lead.rate_hz, lead.unit) == ("ecg", 500, "mV")
    assert_allclose(lead.samples, DIGITAL.ravel() * 0.01)
    assert [(one.time_s, one.text) for one in recording.markers] == [(0.1, "stand")]
    path.write_bytes(path.read_bytes()[:2300])
    assert "cut off" in refusal(path)


def test_xdf_keeps_a_short_loss_as_a_gap(tmp_path):
    kept = np.r_[0:400, 430:1000]
    recording = cardiorec.read(xdf_file(tmp_path, 1000 + kept / 100, 1000 * WAVE[kept]))
    [lead], [gap], [marker] = recording.channels, recording.gaps, recording.markers
    assert (lead.kind, lead.rate_hz, marker.time_s, marker.text) == ("ecg", 100, 1, "go")
    assert (gap.start_s, gap.duration_s) == pytest.approx((4, 0.3))
    assert_allclose(lead.samples[kept], WAVE[kept], atol=1e-6)


def test_xdf_is_checked_before_its_library_sees_it(tmp_path):
    assert "entities" in refusal(xdf_file(tmp_path, [1], [1], '<!DOCTYPE info [<!ENTITY a "b">]>'))
    path = xdf_file(tmp_path, [1], [1])
    path.write_bytes(path.read_bytes()[:-17] + struct.pack("<I", 2**31) + bytes(13))
    assert "over the limit" in refusal(path)


@pytest.mark.parametrize(
    "variables",
    [
        {"ECG": WAVE, "Fs": 250},
        {"record": {"ecg": WAVE[:, None], "srate": 250.0, "note": "rest"}},
        {"t": np.arange(1000) / 250, "ecg": WAVE, "peaks": np.arange(30)},
        {
            "data": np.c_[WAVE, WAVE],
            "labels": ["ECG", "EDA"],
            "units": ["mV", "uS"],
            "isi": 4,
            "isi_units": "ms",
        },
    ],
)
def test_matlab_arrays_are_told_by_their_names(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables, do_compression=True)
    [lead] = cardiorec.read(tmp_path / "a.mat").channels_of("ecg")
    assert lead.rate_hz == 250
    assert_allclose(lead.samples, WAVE, atol=1e-12)


def test_a_matlab_file_with_an_unknown_type_is_refused(tmp_path):
    savemat(path := tmp_path / "a.mat", {"ecg": WAVE})
    path.write_bytes(path.read_bytes()[:176] + b"\xc8" + path.read_bytes()[177:])
    assert "not a whole MATLAB file" in refusal(path)


def test_a_physionet_mat_file_is_scaled_by_its_header(tmp_path):
    savemat(tmp_path / "a.mat", {"val": DIGITAL.reshape(1, -1).astype(np.int16)})
    offset = (tmp_path / "a.mat").stat().st_size - 2400
    text_file(tmp_path, f"a 1 300 1200\na.mat 16+{offset} 1000/mV 16 0 0 0 0 ECG\n", "a.hea")
    assert_allclose(cardiorec.read(tmp_path / "a.mat").channels[0].samples, DIGITAL.ravel() / 1000)


def test_numpy_arrays_need_a_rate_unless_they_come_with_one(tmp_path):
    np.save(tmp_path / "a.npy", np.array([WAVE, -WAVE]))
    assert "--rate" in refusal(tmp_path / "a.npy")
    assert_allclose(
        cardiorec.read(tmp_path / "a.npy", rate=50, pulse=2).channels_of("pulse")[0].samples, -WAVE
    )
    np.savez(tmp_path / "b.npz", ppg=WAVE, fs=64)
    assert [(one.kind, one.rate_hz) for one in cardiorec.read(tmp_path / "b.npz").channels] == [("pulse", 64)]


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"ecg": WAVE}]))
    assert "pickled" in refusal(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (bytes(16) + b"SCPECG" + bytes(99), "SCP-ECG"),
        (b"ALIVE\0\0\0" + bytes(99), "Kardia"),
        (b"MATLAB 7.3 MAT-file" + bytes(99), "-v7"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "xls"),
        (b"<?xml version='1.0'?><!-- x --><RestingECG/>", "MUSE"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, data, name):
    (tmp_path / "file").write_bytes(data)
    assert name in refusal(tmp_path / "file")

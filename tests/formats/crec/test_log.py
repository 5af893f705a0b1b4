import random
import re
import tracemalloc
import zlib
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import cardiorec
import log_twin
from cardiorec.core.arrays import true_runs
from cardiorec.core.errors import InputError
from cardiorec.formats.crec.frames import find_frames
from cardiorec.formats.crec.index import read_lists
from cardiorec.formats.crec.read import is_log, read_log
from log_files import HEADER_FIELDS, block, damaged, end, frame, header, note, plain

# By the first firmware of each version. Never make them again: every release has to read these bytes.
GOLDEN = Path(__file__).parents[1] / "golden"
SECOND = list(range(100))


@pytest.fixture
def read_bytes(tmp_path):
    def read(*parts):
        path = tmp_path / "log.crec"
        path.write_bytes(b"".join(parts))
        return read_log(path)

    return read


def second(number, **options):
    return block(100 * number, 100, {0: plain(SECOND)}, **options)


def stretches(gaps):
    return [(gap.start_s, gap.duration_s) for gap in gaps]


def test_the_golden_waveforms_read_as_they_always_have():
    recording = cardiorec.read(GOLDEN / "waveforms-v1.crec")
    assert recording.start_time == datetime.fromisoformat("2026-06-01T14:00:00+02:00")
    assert [(c.name, c.rate_hz, c.unit, c.sample_count) for c in recording.channels] == [
        ("ECG", 250, "mV", 2000),
        ("Pulse", 250, None, 2000),
        ("Respiration", 50, None, 400),
    ]
    assert recording.channels[0].front_end == cardiorec.FrontEnd(
        name="AD8232", high_pass_hz=0.5, high_pass_poles=2, high_pass_q=0.707, low_pass_hz=40
    )
    assert stretches(recording.gaps) == [(4.5, 0.3)]
    assert stretches(recording.leads_off) == [(1.5, 0.5)]
    assert [(marker.time_s, marker.text) for marker in recording.markers] == [(1.5, "50 W, bergauf ⛰")]
    assert recording.simulated and not recording.warnings
    scales = (3300 / 4096 / 1100, 1, 1)
    counts = [
        np.nan_to_num(c.samples / scale).round() for c, scale in zip(recording.channels, scales, strict=True)
    ]
    assert zlib.crc32(np.concatenate(counts).astype("<i2").tobytes()) == 0x5F23188E


def test_the_golden_trend_reads_as_it_always_has():
    recording = cardiorec.read(GOLDEN / "trend-v1.crec")
    assert (recording.channels, recording.start_time, recording.gaps) == ([], None, [])
    found = {
        name: (len(s.values), round(float(np.nansum(s.values)), 3)) for name, s in recording.series.items()
    }
    assert found == {
        "heart_rate": (26, 1725.2),
        "pulse_rate": (26, 1724.0),
        "breathing_rate": (17, 255.7),
        "interval_s": (30, 24.93),
    }


def test_the_golden_logs_of_version_2_read_as_they_always_have():
    recording = cardiorec.read(path := GOLDEN / "waveforms-v2.crec")
    assert [(c.name, c.rate_hz, zlib.crc32(c.samples.round(6).tobytes())) for c in recording.channels] == [
        ("ECG", 250, 0x9FF2518A),
        ("Pulse (infrared)", 250, 0x5CCCF1A),
        ("Respiration", 50, 0xDF5A50DD),
        ("Pulse (red)", 250, 0x5CCCF1A),
    ]
    assert (stretches(recording.gaps), stretches(recording.leads_off)) == ([(2.5, 0.3)] * 2, [(1, 0.2)] * 2)
    stated = log_twin.fields_of(log_twin.frames_in(path.read_bytes()), log_twin.HEADER)[0]
    counts, ecg = np.array(log_twin.counts_in(path.read_bytes())[0]), stated["channels"][0]
    assert stated["version"] == 2 and counts.min() > 2**16
    np.testing.assert_allclose(recording.channels[0].samples, counts * ecg["scale"] + ecg["offset"])
    series = cardiorec.read(GOLDEN / "trend-v2.crec").series
    totals = {name: round(float(np.nansum(one.values)), 3) for name, one in series.items()}
    assert totals == {
        "heart_rate": 1673.2,
        "pulse_rate": 1530.8,
        "breathing_rate": 194.1,
        "interval_s": 24.024,
    }


def test_a_reader_written_from_the_specification_agrees():
    path = GOLDEN / "waveforms-v1.crec"
    channels = read_log(path).channels
    for channel, counts in zip(channels, log_twin.counts_in(path.read_bytes()), strict=True):
        scale = 3300 / 4096 / 1100 if channel.kind == "ecg" else 1
        np.testing.assert_allclose(channel.samples[np.isfinite(channel.samples)], np.array(counts) * scale)


def test_the_documented_frame_holds_what_the_page_says():
    page = (Path(__file__).parents[3] / "docs" / "format.md").read_text(encoding="utf-8")
    found, samples = find_frames(bytes.fromhex(re.search(r"(?m)^f7 c1.*$", page)[0])), np.empty(5)
    found.decode(0, 1, 500, samples)
    assert samples.tolist() == [100, 102, 101, 101, 90]
    assert [read_lists(each) for each in found] == [{16: [480 - 500, 503 - 500]}]


def test_random_damage_never_gives_a_wrong_sample_and_every_loss_is_placed(read_bytes):
    data = (GOLDEN / "waveforms-v1.crec").read_bytes()
    whole = [channel.samples for channel in read_bytes(data).channels]
    blocks = [found for found in log_twin.frames_in(data) if found.kind == log_twin.BLOCK]
    draw, opened = random.Random(0), 0
    for _ in range(1000):
        harmed = damaged(data, draw, draw.randint(1, 6))
        if not log_twin.fields_of(log_twin.frames_in(harmed), log_twin.HEADER):
            with pytest.raises(InputError, match="header"):
                read_bytes(harmed)
            continue
        recording, opened = read_bytes(harmed), opened + 1
        is_kept = np.zeros(len(whole[0]), bool)
        for found in blocks:
            span = log_twin.block_parts(found.payload)[0]
            is_kept[found.index : found.index + span] = data[found.start : found.stop] in harmed
        length = recording.channels[0].sample_count
        assert not is_kept[length:].any()
        assert length == len(is_kept) or "not closed" in recording.warnings[0]
        for channel, truth in zip(recording.channels, whole, strict=True):
            expected = np.where(is_kept[:: len(is_kept) // len(truth)], truth, np.nan)
            np.testing.assert_array_equal(channel.samples, expected[: channel.sample_count])
        is_reported = np.zeros(length, bool)
        for gap in recording.gaps:
            is_reported[round(250 * gap.start_s) : round(250 * (gap.start_s + gap.duration_s))] = True
        assert true_runs(is_reported).tolist() == true_runs(~is_kept[:length]).tolist()
        assert recording.markers or any("Markers" in text or "closed" in text for text in recording.warnings)
    assert opened > 900


def test_a_lost_block_of_a_trend_is_a_gap_that_no_interval_spans(read_bytes):
    data = (GOLDEN / "trend-v1.crec").read_bytes()
    lost = [found for found in log_twin.frames_in(data) if found.kind == log_twin.BLOCK][1]
    whole = read_bytes(data).series["interval_s"]
    recording = read_bytes(data[: lost.start], data[lost.stop :])
    intervals = recording.series["interval_s"]
    assert stretches(recording.gaps) == [(8, 8)]
    is_known = np.isfinite(intervals.values)
    assert is_known.sum() > 10
    np.testing.assert_array_equal(
        intervals.values[is_known], whole.values[np.isin(whole.time_s, intervals.time_s[is_known])]
    )


def test_the_frame_finder_agrees_with_its_twin_however_the_bytes_are_cut():
    draw, data = random.Random(1), (GOLDEN / "waveforms-v1.crec").read_bytes()
    for _ in range(300):
        harmed = damaged(data, draw, 5)
        found, rest = [], b""
        for at in range(0, len(harmed), size := draw.choice((7, 100, 3000))):
            piece = find_frames(rest + harmed[at : at + size], is_final=at + size >= len(harmed))
            found, rest = found + [each.data for each in piece], piece.data[piece.used :]
        assert found == [harmed[each.start : each.stop] for each in log_twin.frames_in(harmed)]


def test_the_decoder_agrees_with_its_twin_on_arbitrary_sections():
    draw, valid = random.Random(2), 0
    for _ in range(5000):
        count = draw.randint(1, 40)
        noise = (
            draw.choice((0, 255, draw.randrange(256), draw.randrange(64))) for _ in range(draw.randrange(60))
        )
        section = bytes([draw.randrange(7), *noise])
        found, decoded = find_frames(block(0, count, {0: section})), np.empty(count)
        try:
            expected = log_twin.samples_in(section, count)
        except ValueError:
            with pytest.raises(InputError):
                found.decode(0, 1, 0, decoded)
        else:
            found.decode(0, 1, 0, decoded)
            assert decoded.tolist() == expected
            valid += 1
    assert valid > 500


@pytest.mark.parametrize("name", ["waveforms-v1.crec", "trend-v1.crec", "waveforms-v2.crec"])
def test_nonsense_behind_a_right_crc_is_read_or_refused_in_one_line(read_bytes, name):
    draw, originals = random.Random(3), log_twin.frames_in((GOLDEN / name).read_bytes())
    refused = 0
    for _ in range(700):
        parts = [frame(each.kind, each.index, each.payload) for each in originals]
        chosen = originals[at := draw.randrange(len(parts))]
        payload = bytearray(chosen.payload)
        payload[draw.randrange(len(payload))] = draw.choice((draw.randrange(256), *b'09-."'))
        kind = draw.choice((chosen.kind, chosen.kind, draw.randrange(7)))
        parts[at] = frame(
            kind, draw.choice((chosen.index, draw.getrandbits(draw.randrange(49)))), bytes(payload)
        )
        try:
            for channel in read_bytes(*parts).channels:
                channel.read(0, 5000)
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
    assert 0 < refused < 700


def test_what_a_later_firmware_may_add_is_passed_over(read_bytes):
    channels = [HEADER_FIELDS["channels"][0] | {"kind": "eeg", "colour": "red"}]
    wider = block(0, 100, {200: b"new", 0: plain(SECOND), 40: b"\xff"})
    recording = read_bytes(header(channels=channels, battery=3.7), frame(77, 2**40, b"?"), wider, end(100))
    assert (recording.channels[0].kind, recording.channels[0].samples.tolist()) == ("other", SECOND)
    assert (recording.gaps, recording.warnings) == ([], [])


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ([header(version=3)], "version 3 .* update cardiorec"),
        ([header(rate_hz=0)], "0 for rate_hz"),
        ([header(channels=[3])], "3 for kind"),
        ([header(start_unix_s=10**30)], "start_unix_s"),
        ([header(), end(2**47)], "over the limit"),
        ([second(0)], "every copy of its header"),
    ],
)
def test_a_log_that_cannot_be_read_says_why(read_bytes, parts, reason):
    with pytest.raises(InputError, match=reason):
        read_bytes(*parts)


def test_repeated_shuffled_and_foreign_frames_do_no_harm(read_bytes):
    foreign = block(100, 100, {0: plain([9] * 100)}, recording=8)
    recording = read_bytes(header(), second(2), second(0), second(0), foreign, end(300))
    np.testing.assert_array_equal(recording.channels[0].samples, SECOND + [np.nan] * 100 + SECOND)
    assert recording.warnings == ["Frames of another recording were passed over: 1."]


def test_a_hole_is_split_by_its_causes(read_bytes):
    recording = read_bytes(
        header(), second(0), note(3, 200, length=100, cause="overrun"), second(4), end(500)
    )
    assert stretches(recording.gaps) == [(1, 1), (2, 1), (3, 1)]
    assert ["damaged" in gap.cause for gap in recording.gaps] == [True, False, True]


def test_a_log_is_recognised_with_its_first_frame_damaged():
    data = (GOLDEN / "waveforms-v1.crec").read_bytes()
    assert is_log(data[5:4101]) and not is_log(b"time,ecg\n0,1\n")


def test_a_file_that_changes_after_it_was_opened_is_noticed(read_bytes, tmp_path):
    channel = read_bytes(header(), second(0), second(1)).channels[0]
    (tmp_path / "log.crec").write_bytes(header() + second(0))
    with pytest.raises(InputError, match="has changed"):
        channel.read(0, 200)


def test_a_long_log_is_read_in_little_memory_and_at_any_place(tmp_path):
    path, seconds = tmp_path / "long.crec", 100_000
    payload = log_twin.frames_in(second(0))[0].payload
    path.write_bytes(header() + b"".join(frame(2, 100 * number, payload) for number in range(seconds)))
    tracemalloc.start()
    channel = read_log(path).channels[0]
    kept_bytes, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept_bytes < path.stat().st_size / 100 and peak_bytes < 12e6 < path.stat().st_size
    for start in (0, 6399, 470_123, 100 * seconds - 7000):
        np.testing.assert_array_equal(channel.read(start, start + 7000), np.arange(start, start + 7000) % 100)


def test_indexes_beyond_32_bits_keep_their_place(read_bytes):
    recording = read_bytes(header(rate_hz=1000), block(2**32 + 4, 100, {0: plain(SECOND)}))
    assert recording.channels[0].read(2**32 + 4, 2**33).tolist() == SECOND

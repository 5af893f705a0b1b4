import errno
import os
import signal
import time

import numpy as np
import pytest

from cable import Cable
from cardiorec.core.errors import CardiorecError, DeviceError, InputError
from cardiorec.device.device import Device
from cardiorec.device.record import record_to_file
from cardiorec.device.stream import LiveView
from cardiorec.formats.crec.frames import find_frames
from cardiorec.formats.crec.read import read_log


@pytest.fixture
def target(tmp_path):
    return tmp_path / "streamed.crec"


def own_copy(simulator):
    return read_log(simulator.card_folder / "recordings" / "00001.crec")


def assert_equal_but_for_reported_gaps(streamed, logged):
    assert not logged.gaps
    for channel, whole in zip(streamed.channels, logged.channels, strict=True):
        expected = whole.samples
        for gap in streamed.gaps:
            start, stop = (
                round(whole.rate_hz * time_s) for time_s in (gap.start_s, gap.start_s + gap.duration_s)
            )
            expected[start:stop] = np.nan
        np.testing.assert_array_equal(channel.samples, expected)


def test_a_streamed_file_equals_the_recorders_own(simulator, target):
    with Device(simulator.port) as device:
        state = record_to_file(device, target, log=True, duration_s=40)
    streamed = read_log(target)
    assert (state.reason, streamed.duration_s, streamed.gaps, streamed.warnings) == ("time up", 40, [], [])
    assert_equal_but_for_reported_gaps(streamed, own_copy(simulator))


def test_samples_that_arrive_in_bursts_keep_the_recorders_time(real_time_simulator, target):
    with Device(real_time_simulator.port) as device:
        record_to_file(device, target, log=True, duration_s=3, progress=lambda _: time.sleep(0.6))
    streamed = read_log(target)
    assert (streamed.duration_s, streamed.gaps) == (3, [])
    assert_equal_but_for_reported_gaps(streamed, own_copy(real_time_simulator))


def test_a_damaging_cable_gives_exact_gaps_and_no_wrong_sample(simulator, target, tmp_path):
    with Cable(simulator.port, tmp_path / "port", 5000) as cable, Device(cable.port, timeout_s=1) as device:
        state = record_to_file(device, target, log=True)
    streamed = read_log(target)
    assert {gap.cause for gap in streamed.gaps} == {"not received over USB"}
    assert 5 < state.lost_s == sum(gap.duration_s for gap in streamed.gaps) < 90
    assert_equal_but_for_reported_gaps(streamed, own_copy(simulator))


def test_a_host_that_stops_reading_costs_the_log_nothing(simulator, target):
    pauses_s = [4.0]
    with Device(simulator.port, timeout_s=2) as device:
        record_to_file(device, target, log=True, progress=lambda _: pauses_s and time.sleep(pauses_s.pop()))
    assert read_log(target).gaps
    assert_equal_but_for_reported_gaps(read_log(target), own_copy(simulator))


def test_recording_goes_on_when_the_cable_is_back(real_time_simulator, target, tmp_path):
    with Cable(real_time_simulator.port, tmp_path / "port") as cable, Device(cable.port) as device:
        connections = []

        def fumble(state):
            if state.duration_s == 1 and not connections:
                connections.append("out")
                cable.pull_out()
            elif not state.is_connected and connections == ["out"]:
                connections.append("in")
                time.sleep(1.2)
                cable.plug_in()

        state = record_to_file(device, target, log=True, duration_s=4, progress=fumble)
    assert (connections, state.reason) == (["out", "in"], "time up")
    assert np.isfinite(read_log(target).channels[0].samples[-500:]).all()
    assert_equal_but_for_reported_gaps(read_log(target), own_copy(real_time_simulator))


def test_a_cable_that_stays_out_leaves_a_valid_file(simulator, target, tmp_path):
    with Cable(simulator.port, tmp_path / "port") as cable, Device(cable.port) as device:
        state = record_to_file(
            device, target, reconnect_s=0.3, progress=lambda now: now.duration_s > 5 and cable.pull_out()
        )
    streamed = read_log(target)
    assert 5 < streamed.duration_s == state.duration_s < 100 and not streamed.gaps
    assert streamed.warnings == ["The recording ended because the connection to the recorder was lost."]
    assert list(find_frames(target.read_bytes()))[-1].index == 500 * streamed.duration_s


def test_a_full_disk_leaves_the_recorder_s_copy_running(real_time_simulator, target, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with Device(real_time_simulator.port) as device:
        with pytest.raises(CardiorecError, match=r"streamed\.crec.*No space.*card-00001"):
            record_to_file(device, target, log=True)
        assert device.status().running.name == "card-00001"


def test_a_marker_is_not_held_back_until_the_cable_returns(real_time_simulator, tmp_path):
    with (
        Cable(real_time_simulator.port, tmp_path / "port") as cable,
        Device(cable.port) as device,
        LiveView(device, reconnect_s=0.3) as view,
    ):
        cable.pull_out()
        view.mark("100 W")
        assert not any(update.markers for update in view)
    assert view.unset_markers == ["100 W"]


def test_record_overwrites_nothing_and_leaves_a_running_recording_alone(real_time_simulator, target):
    with Device(real_time_simulator.port) as device:
        name = device.start()
        with pytest.raises(DeviceError, match="already running"):
            record_to_file(device, target)
        assert not target.exists() and device.status().running.name == name
        target.write_text("mine")
        with pytest.raises(InputError, match="exists"):
            record_to_file(device, target)
    assert target.read_text() == "mine"


def test_a_live_view_shows_the_logged_samples_and_leaves_the_recording_running(real_time_simulator):
    updates = []
    with Device(real_time_simulator.port) as device:
        device.start()
        with LiveView(device) as view:
            view.mark("now")
            for update in view:
                updates.append(update)
                if len(updates) == 8:
                    view.close()
        assert device.status().running
        device.stop()
    logged = own_copy(real_time_simulator)
    assert [marker for update in updates for marker in update.markers] == list(logged.markers) != []
    for channel in logged.channels:
        traces = [update.traces[channel.kind] for update in updates]
        shown = np.concatenate([trace.samples for trace in traces])
        np.testing.assert_array_equal(shown, channel.read(traces[0].first, traces[0].first + len(shown)))


def test_a_live_view_counts_what_it_missed_and_stores_nothing(simulator, tmp_path):
    with Cable(simulator.port, tmp_path / "port", 20_000) as cable, Device(cable.port, timeout_s=1) as device:
        with LiveView(device) as view:
            updates = list(view)
        assert device.recordings() == []
    last = updates[-1]
    assert 0 < last.lost_samples == last.traces["ecg"].first - 50 * (len(updates) - 1)
    assert last.rates["heart_rate"] == pytest.approx(68, abs=6)
    assert view.end_reason == "signal ended"


def test_a_stalled_simulator_overruns_as_the_board_would(real_time_simulator):
    with Device(real_time_simulator.port) as device:
        device.configure(rate_hz=1000)
        device.start(duration_s=3)
        os.kill(real_time_simulator.process.pid, signal.SIGSTOP)
        time.sleep(2)
        os.kill(real_time_simulator.process.pid, signal.SIGCONT)
        ended = device.wait()
    assert 0 < ended.lost == round(1000 * sum(gap.duration_s for gap in own_copy(real_time_simulator).gaps))

"""Record a day on the simulator, watching the firmware's heap, then download it and read it back.

python tools/simulate_day.py waveforms|trend [--hours N] [--scenario rest|ramp]

Waveforms go to a card. A trend goes to the Pico's flash, beside the firmware.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.device.device import Device
from cardiorec.device.download import download
from cardiorec.device.simulator import Simulator
from cardiorec.device.subject import Scenario, generate_subject
from cardiorec.formats.files import read
from cardiorec.recording import Channel, LazySamples, Recording

HOUR_S = 3600
LOOK_EVERY_S = 0.5


def repeated(channel: Channel, duration_s: float) -> Channel:
    samples = channel.samples

    def read_range(start: int, stop: int) -> Floats:
        return samples[np.arange(start, stop) % len(samples)]

    lazy = LazySamples(round(duration_s * channel.rate_hz), read_range)
    return Channel(channel.name, lazy, channel.rate_hz, kind=channel.kind, unit=channel.unit)


def simulate(mode: str, duration_s: float, scenario: Scenario, log: Path) -> dict[str, Any]:
    subject = generate_subject(scenario).recording
    signal = Recording([repeated(channel, duration_s) for channel in subject.channels])
    with (
        Simulator(signal, flat_out=True, card=mode != "trend") as simulator,
        Device(simulator.port) as device,
    ):
        device.configure(mode=mode)
        room_bytes = device.info()["free_bytes"]["flash"]
        name = device.start()
        free_heap = []
        while True:
            time.sleep(LOOK_EVERY_S)
            free_bytes = device.info()["free_heap_bytes"]
            if not device.status().running:
                break
            free_heap.append(free_bytes)
        ended = device.wait()
        download(device, name, log)
    recording = read(log)
    tenth = max(len(free_heap) // 10, 1)
    return {
        "hours": ended and round(ended.duration_s / HOUR_S, 2),
        "ended": ended and ended.reason,
        "gaps": len(recording.gaps),
        "beats": len(series.values) + 1 if (series := recording.series.get("interval_s")) else None,
        "log_bytes": log.stat().st_size,
        "flash_room_bytes": room_bytes,
        "free_heap_bytes_in_first_tenth": [min(free_heap[:tenth]), max(free_heap[:tenth])],
        "free_heap_bytes_in_last_tenth": [min(free_heap[-tenth:]), max(free_heap[-tenth:])],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mode", choices=("waveforms", "trend"))
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--scenario", choices=("rest", "ramp"), default="rest", help="repeated all day")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "day.crec")
        print(json.dumps(simulate(options.mode, options.hours * HOUR_S, options.scenario, path)))

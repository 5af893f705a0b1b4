"""Measure the core's load and the free heap while the firmware records on the emulated Pico.

    python tools/measure_chip.py IMAGE.uf2

It takes several minutes. The emulator counts cycles, so the figures do not depend on this computer.
"""

import argparse
import json
from pathlib import Path

from _pico import SLOW_TIMEOUT_S, Pico, installed_flash, subject_signal
from cardiorec._spec import commands
from cardiorec.device.device import Device

SETTLING_S = 2.5  # the detectors have learnt by then
MEASURED_S = 5  # one flush of the log
CASES = {
    "250 Hz": (250, commands.NO_STREAM),
    "500 Hz": (500, commands.NO_STREAM),
    "500 Hz, live": (500, commands.LIVE_STREAM),
    "1000 Hz": (1000, commands.NO_STREAM),
}


def measure(pico: Pico, device: Device, *, rate_hz: int, stream: int) -> dict[str, float]:
    device.configure(rate_hz=rate_hz)
    device.begin(log=True, stream=stream)
    pico.wait(SETTLING_S)
    busy_share = pico.busy_share(MEASURED_S)
    free_bytes = device.info()["free_heap_bytes"]
    device.stop()
    return {"core_pct": round(100 * busy_share, 1), "free_heap_kb": round(free_bytes / 1024, 1)}


def main(image: Path) -> None:
    with Pico(image, installed_flash(image)) as pico, Device(pico.port, timeout_s=SLOW_TIMEOUT_S) as device:
        pico.signal = subject_signal()
        for name, (rate_hz, stream) in CASES.items():
            print(name, json.dumps(measure(pico, device, rate_hz=rate_hz, stream=stream)), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("image", type=Path, help="a stock MicroPython image for the Pico")
    main(parser.parse_args().image)

"""Pass public recordings through the firmware, and compare each log with its samples at 16 bits.

python tools/measure_log_size.py SET --data FOLDER [--rate HZ]

The log's size includes its headers, frames, beats and rates. Only the signals that a record has are counted.
"""

import argparse
import json
import tempfile
from pathlib import Path

from cardiorec.device.device import Device
from cardiorec.device.download import download
from cardiorec.device.simulator import Simulator
from cardiorec.formats.files import read

SAMPLE_BYTES = 2


def sizes(record: Path, rate_hz: int, duration_s: float | None = None) -> tuple[int, int]:
    """Return the bytes of the log, and of its samples at 16 bits."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Simulator(read(record), duration_s=duration_s, flat_out=True) as simulator,
        Device(simulator.port) as device,
    ):
        device.configure(rate_hz=rate_hz)
        name = device.start()
        device.wait()
        log = Path(folder, "log.crec")
        download(device, name, log)
        return log.stat().st_size, SAMPLE_BYTES * sum(channel.sample_count for channel in read(log).channels)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("set", choices=("bidmc", "mitdb"))
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    parser.add_argument("--rate", type=int, choices=(250, 500, 1000), default=500, help="the recorder's rate")
    options = parser.parse_args()
    measured = [sizes(record, options.rate) for record in sorted((options.data / options.set).glob("*.hea"))]
    figures = {
        "records": len(measured),
        "share": round(sum(log for log, _ in measured) / sum(plain for _, plain in measured), 3),
        "worst_share": round(max(log / plain for log, plain in measured), 3),
    }
    print(json.dumps(figures))

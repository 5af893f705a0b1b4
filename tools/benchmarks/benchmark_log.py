"""Time the reading of a long log, and measure its memory. Ten simulated minutes are repeated to make it.

python tools/benchmarks/benchmark_log.py [--days N]
"""

import argparse
import json
import tempfile
import time
import tracemalloc
from pathlib import Path

from cardiorec._spec import frames
from cardiorec.device.device import Device
from cardiorec.device.record import record_to_file
from cardiorec.device.simulator import Simulator
from cardiorec.device.subject import generate_subject
from cardiorec.formats.crec.frames import find_frames
from cardiorec.formats.crec.read import read_log

PIECE_S = 600
DAY_S = 86_400


def write_long_log(path: Path, days: float) -> None:
    signal = generate_subject(duration_s=PIECE_S).recording
    with Simulator(signal, flat_out=True) as simulator, Device(simulator.port) as device:
        record_to_file(device, path)
    header, *rest = find_frames(path.read_bytes())
    blocks = [frame for frame in rest if frame.kind == frames.BLOCK]
    length = blocks[-1].index + blocks[-1].span
    with path.open("wb") as file:
        file.write(header.data)
        for piece in range(round(days * DAY_S / PIECE_S)):
            for block in blocks:
                file.write(
                    frames.pack(block.kind, block.recording, piece * length + block.index, block.payload)
                )


def measure(path: Path) -> dict[str, float]:
    tracemalloc.start()
    began_s = time.process_time()
    ecg = read_log(path).channels[0]
    opened_s = time.process_time()
    step = round(PIECE_S * ecg.rate_hz)
    for start in range(0, ecg.sample_count, step):
        ecg.read(start, start + step)
    return {
        "file_mb": path.stat().st_size / 1e6,
        "open_s": opened_s - began_s,
        "read_ecg_s": time.process_time() - opened_s,
        "peak_mb": tracemalloc.get_traced_memory()[1] / 1e6,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--days", type=float, default=14)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "long.crec")
        write_long_log(log, parser.parse_args().days)
        print(json.dumps({name: round(value, 1) for name, value in measure(log).items()}))

"""Runs the firmware's modules in unix MicroPython."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

from generate_coefficients import OVERSAMPLING

Array = Any  # SciPy gives untyped arrays
ROOT = Path(__file__).parents[1]
ADC_MIDDLE = 2048
ANSWER_MARK = "answer:"  # MicroPython prints an error in a finaliser, and goes on
MARGIN_S = 0.02
TRACES = ("ecg", "pulse", "respiration", "live_ecg", "live_pulse", "live_respiration")

_FEED_PIPELINE = """
from firmware.pipeline import Pipeline
from firmware.sampling import BLOCK_MS, Block, raw_words
from shared_spec.signals import ANALOGUE_SIGNALS

filled = Block()
pipeline = Pipeline(given["rate_hz"], given["mains_hz"], ANALOGUE_SIGNALS, filled)
outputs = {track.signal.kind: track.measured for track in pipeline.tracks}
outputs.update({"live_" + track.signal.kind: track.live for track in pipeline.tracks})
step_bytes = 2 * raw_words(given["rate_hz"], BLOCK_MS)
source = open(given["folder"] + "/raw", "rb")
traces = {name: open(given["folder"] + "/" + name, "wb") for name in given["traces"]}
found = {"beats": [], "pulses": [], "breaths": []}
rates = []
block = 0
while source.readinto(filled.raw) == 2 * len(filled.raw):
    if block not in given["lost"]:
        leads_off = int(block in given["leads_off"])
        micropython.heap_lock()
        pipeline.process(block, leads_off)
        micropython.heap_unlock()
        for name, file in traces.items():
            file.write(outputs[name])
        for name, track in zip(("beats", "pulses", "breaths"), pipeline.tracks):
            for number in range(track.events.count):
                found[name].append(block * pipeline.length + track.events.offsets[number] * track.event_step)
    block += 1
    if block % 10 == 0:
        rates.append([track.rate for track in pipeline.tracks])
    source.seek(block * step_bytes)
for file in traces.values():
    file.close()
answer([found, rates])
"""


def with_preamble(script: str, given: dict[str, Any]) -> str:
    """Give a script its `given` values, and `answer` to hand a result back with."""
    return (
        "import json, micropython\n"
        f"given = json.loads({json.dumps(given)!r})\n"
        f"def answer(result): print({ANSWER_MARK!r}, json.dumps(result))\n"
    ) + script


def run_micropython(script: str, heap: str = "16M", **given: Any) -> Any:
    """Return the script's answer. It can import `firmware`, `shared_spec` and the helpers in tests/."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "script.py")
        path.write_text(with_preamble(script, given))
        run = subprocess.run(
            [sys.executable, "-m", "micropython_unix", "-X", f"heapsize={heap}", str(path)],
            env=os.environ | {"MICROPYPATH": f".frozen:{ROOT}:{ROOT}/tools:{ROOT}/tests/support"},
            capture_output=True,
            text=True,
            check=False,
        )
    # The interpreter's module exits with 0 even after an exception, and prints it where the answer goes.
    try:
        return json.loads(run.stdout.rpartition(ANSWER_MARK)[2])
    except ValueError:
        raise RuntimeError(run.stdout + run.stderr) from None


@dataclass(frozen=True)
class PipelineRun:
    traces: dict[str, Array]
    events_s: dict[str, Array]  # beats, pulses, breaths
    rates: Array  # a row a second: heart, pulse and breathing rate per minute, 0 if unknown


def adc_codes(counts: Array, source_rate_hz: float, rate_hz: int) -> Array:
    """Return what the ADC would read from a signal given in counts from the middle of its range."""
    ratio = Fraction(OVERSAMPLING * rate_hz) / Fraction(source_rate_hz)
    fine = signal.resample_poly(counts, ratio.numerator, ratio.denominator, padtype="edge")
    fine = np.pad(fine, round(MARGIN_S * OVERSAMPLING * rate_hz), mode="edge")
    return np.clip(np.round(fine) + ADC_MIDDLE, 0, 2 * ADC_MIDDLE - 1).astype("<u2")


def run_pipeline(
    rate_hz: int = 500,
    *,
    ecg: Array = ADC_MIDDLE,
    pulse: Array = ADC_MIDDLE,
    respiration: Array = ADC_MIDDLE,
    mains_hz: int = 50,
    traces: Collection[str] = (),
    lost_blocks: Collection[int] = (),
    leads_off_blocks: Collection[int] = (),
) -> PipelineRun:
    """Pass ADC codes through the firmware's pipeline, with the heap locked so that it cannot allocate."""
    with tempfile.TemporaryDirectory() as folder:
        inputs = np.broadcast_arrays(*(np.asarray(codes, "<u2") for codes in (ecg, pulse, respiration)))
        np.column_stack(inputs).tofile(Path(folder, "raw"))
        found, rates = run_micropython(
            _FEED_PIPELINE,
            folder=folder,
            rate_hz=rate_hz,
            mains_hz=mains_hz,
            traces=list(traces),
            lost=list(lost_blocks),
            leads_off=list(leads_off_blocks),
        )
        return PipelineRun(
            {name: np.fromfile(Path(folder, name), "<i2").astype(int) for name in traces},
            {name: np.array(indexes) / rate_hz for name, indexes in found.items()},
            np.array(rates) / 10,
        )

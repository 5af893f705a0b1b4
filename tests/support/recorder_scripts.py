"""Runs the firmware on scripted_board.py. A script is a list of (method of its Bench, arguments...)."""

import itertools
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import log_twin
from _micropython import run_micropython
from cardiorec.device.link import command_line
from cardiorec.device.replay import Replay
from cardiorec.device.subject import generate_subject
from cardiorec.formats.crec.read import read_log

SIGNAL_S = 30
CARD_BYTES = 1 << 20
IN_FLASH = "Without a working card, the waveforms went to the recorder's flash, which holds only minutes."
_numbers = itertools.count(1)
_RUN = """
from scripted_board import Bench
bench = Bench(given["folder"], given["card_bytes"])
for action in given["actions"]:
    getattr(bench, action[0])(*action[1:])
bench.copy_logs_out()
answer([bench.board.lit_ms, bench.heap_bytes, bench.noted, bench.board.started_s])
"""


@cache
def subject():
    return generate_subject(duration_s=SIGNAL_S)


def raw_blocks(replay, rate_hz=500):
    """Return a row of ADC words for each block, from a replay without markers."""
    block_bytes = 5 + 2 * 3 * 4 * rate_hz * 140 // 1000
    fed = b"".join(replay.feed(rate_hz, first) for first in range(0, round(10 * replay.duration_s), 100))
    return np.frombuffer(fed, np.uint8).reshape(-1, block_bytes)[:, 5:].copy().view("<u2")


@cache
def _subject_blocks(rate_hz):
    return raw_blocks(Replay(subject().recording), rate_hz)


def typed(line):
    return ("type", line.hex())


def command(name, /, **arguments):
    return typed(command_line(next(_numbers), name, **arguments))


def start(stream=0, duration_s=0, log=True):
    return command("start", log=log, stream=stream, duration_s=duration_s)


def stop():
    return command("stop")


def stretches(gaps):
    return [(gap.start_s, gap.duration_s) for gap in gaps]


def flashes(lit_ms, from_s):
    """Count the LED's flashes in two of its cycles."""
    lit = np.array([time_ms for time_ms in sorted(set(lit_ms)) if from_s <= time_ms / 1000 < from_s + 4.096])
    return int(np.sum(np.diff(lit, prepend=-1000) > 50))


def configure(**changes):
    return command("configure", changes=changes)


@dataclass
class Run:
    folder: Path
    lit_ms: list
    heap_bytes: list
    noted: list
    started_s: list

    @property
    def wire(self):
        return log_twin.frames_in((self.folder / "wire").read_bytes())

    @property
    def replies(self):
        return log_twin.fields_of(self.wire, log_twin.REPLY)

    @property
    def names(self):
        return sorted(path.stem for path in self.folder.glob("*.crec"))

    def bytes_of(self, name="flash-00001"):
        return (self.folder / f"{name}.crec").read_bytes()

    def read(self, name="flash-00001"):
        return read_log(self.folder / f"{name}.crec")


def run_script(folder, *script, card_bytes=0, rate_hz=500, computer=True, blocks=None):
    folder.mkdir(exist_ok=True)
    (_subject_blocks(rate_hz) if blocks is None else blocks).tofile(folder / "signal")
    script = [("set", "computer", computer), *script]
    given = {"folder": str(folder), "card_bytes": card_bytes, "actions": script}
    return Run(folder, *run_micropython(_RUN, **given))

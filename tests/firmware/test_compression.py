import numpy as np
import pytest

import log_twin
from _micropython import run_micropython
from cardiorec._spec import frames
from cardiorec.formats.crec.frames import find_frames
from log_files import block
from measure_log_size import sizes

COMPRESS = """
import binascii
from array import array
from firmware.blocks import compress, most_bytes
found, is_wide = [], given["bits"] == 24
for values in given["signals"]:
    source = array("i" if is_wide else "h", values)
    room = memoryview(bytearray(most_bytes(len(source), is_wide) + 8))
    micropython.heap_lock()
    size = compress(source, len(source), room, is_wide)
    micropython.heap_unlock()
    assert not any(room[-8:]), "it wrote past its room"
    found.append(binascii.hexlify(room[:size]).decode())
answer(found)
"""


def hard_signals(bits):
    lowest, highest = -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    draw = np.random.default_rng(0)
    signals = [
        [0],
        [lowest],
        [highest, lowest],
        [5] * 1000,
        [lowest, highest] * 50,
        [0] * 300 + [highest, lowest] * 9,
    ]
    for size in (1, 3, 30, 300, 3000, 30_000, 7_000_000):
        for count in (2, 5, 50, 1000):
            noise = draw.normal(0, size, count)
            spikes = noise * (draw.random(count) < 0.03)
            signals += [noise, np.cumsum(noise), np.cumsum(np.cumsum(noise)) / 30, spikes]
    return [np.clip(signal, lowest, highest).astype(int).tolist() for signal in signals]


@pytest.mark.parametrize(("bits", "codings"), [(16, {0, 1, 2}), (24, {3, 4, 5})])
def test_any_samples_come_back_exactly_from_both_decoders_with_no_allocation(bits, codings):
    signals = hard_signals(bits)
    coded = [bytes.fromhex(text) for text in run_micropython(COMPRESS, signals=signals, bits=bits)]
    assert {section[0] for section in coded} == codings
    for signal, section in zip(signals, coded, strict=True):
        assert len(section) <= 1 + bits // 8 * len(signal)
        assert log_twin.samples_in(section, len(signal)) == signal
        decoded = np.empty(len(signal))
        find_frames(block(0, len(signal), {0: section}, kind=frames.BLOCK)).decode(0, 1, 0, decoded)
        assert decoded.tolist() == signal


@pytest.mark.parametrize("record", ["bidmc/bidmc01", "mitdb/100", "mitdb/203"])
def test_a_log_is_at_most_half_the_size_of_its_samples(shared_data, record):
    log_bytes, plain_bytes = sizes(shared_data / f"{record}.hea", 500, duration_s=60)
    assert log_bytes <= plain_bytes / 2

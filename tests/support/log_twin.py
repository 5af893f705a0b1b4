"""A second reader of the log format, in plain Python from docs/format.md, sharing no code with the first."""

import json
import zlib
from collections import namedtuple

Frame = namedtuple("Frame", "start stop kind recording index payload")
HEADER, BLOCK, GAP, MARKER, END, STATE, LIVE, REPLY, CHUNK = 1, 2, 3, 4, 5, 6, 128, 129, 130


def frames_in(data):
    found, at = [], 0
    while (at := data.find(b"\xf7\xc1", at)) >= 0:
        size = int.from_bytes(data[at + 3 : at + 5], "little")
        end = at + 15 + size
        if size > 8192 or data[end : end + 4] != zlib.crc32(data[at:end]).to_bytes(4, "little"):
            at += 1
            continue
        recording, index = (int.from_bytes(data[at + a : at + b], "little") for a, b in ((5, 9), (9, 15)))
        found.append(Frame(at, end + 4, data[at + 2], recording, index, data[at + 15 : end]))
        at = end + 4
    return found


def fields_of(frames, kind):
    return [json.loads(frame.payload) for frame in frames if frame.kind == kind]


def varint(stream):
    value = 0
    for shift in (0, 7, 14, 21):
        byte = next(stream)
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    raise ValueError("too long")


def block_parts(payload):
    """Return the span, and the sections by number."""
    stream = iter(payload)
    span, found = varint(stream), {}
    for number in stream:
        found.setdefault(number, bytes([next(stream) for _ in range(varint(stream))]))
    return span, found


def unfolded(number):
    return -(number + 1) // 2 if number % 2 else number // 2


def samples_in(section, count):
    """Raise ValueError if the section is invalid."""
    if not section or section[0] > 5:
        raise ValueError("unknown coding")
    size, coding = 2 + section[0] // 3, section[0] % 3
    if len(section) <= size or (coding == 0 and len(section) != 1 + size * count):
        raise ValueError("wrong size")
    plain = [
        int.from_bytes(section[at : at + size], "little", signed=True) for at in range(1, len(section), size)
    ]
    if coding == 0:
        return plain
    bits = "".join(f"{byte:08b}" for byte in section[1 + size :])
    samples, level, at = [plain[0]] * 2, 16, 0
    for _ in range(count - 1):
        ones = (bits[at : at + 16] + "0").index("0")
        width = 8 * size + 2 if ones == 16 else (level >> 3).bit_length()
        at += min(ones + 1, 16) + width
        folded = int("0" + bits[at - width : at], 2) + (0 if ones == 16 else ones << width)
        level += folded - (level >> 2)
        samples.append(unfolded(folded) + (samples[-1] if coding == 1 else 2 * samples[-1] - samples[-2]))
        if at > len(bits) or not -(256**size) <= 2 * samples[-1] < 256**size:
            raise ValueError("out of bits, or out of range")
    return samples[1:]


def counts_in(data):
    """Return each channel's stored samples, for a log without gaps."""
    frames = frames_in(data)
    blocks = [block_parts(frame.payload) for frame in frames if frame.kind == BLOCK]
    return [
        [
            sample
            for span, found in blocks
            for sample in samples_in(found[channel["section"]], span // channel["step"])
        ]
        for channel in fields_of(frames, HEADER)[0]["channels"]
    ]

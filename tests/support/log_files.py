"""Frames made by hand, and the damage that files and wires do."""

import json
import struct
import zlib

RECORDING = 7
HEADER_FIELDS = {
    "format": "cardiorec",
    "version": 1,
    "device": "bench",
    "simulated": False,
    "mode": "waveforms",
    "rate_hz": 100,
    "channels": [
        {"section": 0, "name": "ECG", "kind": "ecg", "step": 1, "unit": "mV", "scale": 1, "offset": 0}
    ],
}


def frame(kind, index, payload, recording=RECORDING):
    head = b"\xf7\xc1" + struct.pack("<BHI", kind, len(payload), recording) + index.to_bytes(6, "little")
    return head + payload + struct.pack("<I", zlib.crc32(head + payload))


def note(kind, index, **fields):
    return frame(kind, index, json.dumps(fields).encode())


def header(**changes):
    return note(1, 0, **HEADER_FIELDS | changes)


def end(index, markers=0):
    return note(5, index, reason="stopped", markers=markers)


def varint(number):
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + varint(number // 128)


def block(index, span, sections, kind=2, recording=RECORDING):
    parts = (bytes([number]) + varint(len(data)) + data for number, data in sections.items())
    return frame(kind, index, varint(span) + b"".join(parts), recording)


def plain(values):
    return b"\0" + struct.pack(f"<{len(values)}h", *values)


def damaged(data, draw, count):
    """Flip, drop and insert bytes, singly and in bursts."""
    data = bytearray(data)
    for _ in range(count):
        at, length = draw.randrange(len(data) or 1), draw.choice((1, 1, 1, 3, 40, 700))
        harm = draw.choice(("flip", "drop", "insert", "false start"))
        if harm == "flip":
            data[at : at + length] = (byte ^ 1 << draw.randrange(8) for byte in data[at : at + length])
        elif harm == "drop":
            del data[at : at + length]
        else:
            data[at:at] = draw.randbytes(length) if harm == "insert" else b"\xf7\xc1\x02\xff\x0f"
    return bytes(data)

"""The payload of a block frame: its span, then sections that each have a number and a size."""

# Sections below FIRST_LIST hold samples. The header says which signal each one is.
ECG = 0
PULSE = 1
RESPIRATION = 2
RED = 3
FILTERED = 8  # added to a signal's number, in live frames
FIRST_LIST = 16
BEATS = 16
PULSES = 17
BREATHS = 18
HEART_RATE = 19
PULSE_RATE = 20
BREATHING_RATE = 21
PLUS_LEAD_OFF = 22
MINUS_LEAD_OFF = 23
MISSING = 24  # added to a signal's number
LAST_LIST = 31

RATE_STEPS_PER_UNIT = 10
UNKNOWN_RATE = 0

# The first byte of a section of samples.
PLAIN = 0
FIRST_DIFFERENCES = 1
SECOND_DIFFERENCES = 2
WIDE = 3  # added to those, for samples of 24 bits

_VARINT_BITS = 7
_MORE = 1 << _VARINT_BITS
_LONGEST_VARINT = 4


def put_varint(buffer: memoryview, at: int, value: int) -> int:
    """Write a number that is not negative, and return where it ends."""
    while value >= _MORE:
        buffer[at] = value % _MORE | _MORE
        value >>= _VARINT_BITS
        at += 1
    buffer[at] = value
    return at + 1


def read_varint(data: bytes, at: int) -> "tuple[int, int]":
    """Return the number and where it ends."""
    value = 0
    for place, byte in enumerate(data[at : at + _LONGEST_VARINT]):
        value |= byte % _MORE << _VARINT_BITS * place
        if byte < _MORE:
            return value, at + place + 1
    raise ValueError("a number has no end")


def put_list(buffer: memoryview, at: int, values: "list[int]") -> int:
    """Write each value as its step from the one before, and return where they end."""
    previous = 0
    for value in values:
        step, previous = value - previous, value
        at = put_varint(buffer, at, 2 * step if step >= 0 else -2 * step - 1)
    return at


def read_list(data: bytes) -> "list[int]":
    values = []
    at = value = 0
    while at < len(data):
        folded, at = read_varint(data, at)
        value += -(folded + 1) // 2 if folded % 2 else folded // 2
        values.append(value)
    return values


def read_sections(payload: bytes) -> "dict[int, bytes]":
    """Return a block's sections by number."""
    _, at = read_varint(payload, 0)
    found: dict[int, bytes] = {}
    while at < len(payload):
        size, start = read_varint(payload, at + 1)
        if start + size > len(payload):
            raise ValueError("a section runs past its block")
        found.setdefault(payload[at], payload[start : start + size])
        at = start + size
    return found

"""Gathers the pipeline's output, 100 ms at a time, into the payload of a block frame.

Samples are compressed without loss: differences, then a Rice code that follows their size.
Format: any 16-bit samples. Headroom: a folded second difference has 18 bits, and at most 25 bits
wait to be written, so nothing leaves 31 bits. Viper loads are unsigned; flipping the sign bit
shifts every sample alike, which leaves the differences as they are.
"""

import micropython
from micropython import const

from firmware.filters import samples
from firmware.sampling import BLOCKS_PER_SECOND
from shared_spec import frames, sections

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from firmware.pipeline import Pipeline

_SECTION_HEAD_BYTES = const(3)
_LIST_BYTES = const(1024)  # for all the lists of the longest frame
_LEAD_SECTIONS = ((1, sections.PLUS_LEAD_OFF), (2, sections.MINUS_LEAD_OFF))
_EVENTS = {
    sections.ECG: (sections.BEATS, "beats"),
    sections.PULSE: (sections.PULSES, "pulses"),
    sections.RESPIRATION: (sections.BREATHS, "breaths"),
}
_RATES = {
    sections.ECG: (sections.HEART_RATE, "heart_rate"),
    sections.PULSE: (sections.PULSE_RATE, "pulse_rate"),
    sections.RESPIRATION: (sections.BREATHING_RATE, "breathing_rate"),
}

_SIGN = const(0x8000)
_FIRST_LEVEL = const(16)  # the Rice code's constants are part of the log format: see docs/format.md
_LEVEL_SHIFT = const(2)
_ESCAPE_ONES = const(16)
_ESCAPE_BITS = const(18)
_LONGEST_CODE_BYTES = const(6)


def most_bytes(count: int) -> int:
    """Return the room that `compress` needs."""
    return 1 + 2 * count + _LONGEST_CODE_BYTES


def compress(source: "array[int]", count: int, destination: memoryview) -> int:
    """Write a section of one or more samples, and return its size. It never allocates."""
    is_smooth = _is_smooth(source, count)
    size = _encode(source, count, destination, is_smooth)
    if size <= 2 * count:
        destination[0] = sections.SECOND_DIFFERENCES if is_smooth else sections.FIRST_DIFFERENCES
        return size
    destination[0] = sections.PLAIN
    return _copy(source, count, destination)


@micropython.viper
def _is_smooth(source: ptr16, count: int) -> int:
    """Return 1 if second differences are smaller than first ones, as they are without much noise."""
    previous = source[0] ^ _SIGN
    slope = 0
    saving = 0
    for index in range(1, count):
        value = source[index] ^ _SIGN
        step = value - previous
        bend = step - slope
        saving += step if step > 0 else 0 - step
        saving -= bend if bend > 0 else 0 - bend
        previous = value
        slope = step
    return 1 if saving > 0 else 0


@micropython.viper
def _encode(source: ptr16, count: int, destination: ptr8, is_smooth: int) -> int:
    """Return the size, giving up as soon as it passes that of plain samples."""
    destination[1] = source[0]
    destination[2] = source[0] >> 8
    size = 3
    previous = source[0] ^ _SIGN
    slope = 0
    level = _FIRST_LEVEL
    waiting = 0
    waiting_bits = 0
    for index in range(1, count):
        value = source[index] ^ _SIGN
        error = value - previous - slope
        if is_smooth:
            slope = value - previous
        previous = value
        folded = error << 1 if error >= 0 else -1 - (error << 1)
        low_bits = 0
        while level >> low_bits + _LEVEL_SHIFT + 1:
            low_bits += 1
        level += folded - (level >> _LEVEL_SHIFT)
        ones = folded >> low_bits
        if ones < _ESCAPE_ONES:
            waiting = waiting << ones + 1 | (2 << ones) - 2
            waiting_bits += ones + 1
        else:
            waiting = waiting << _ESCAPE_ONES | (1 << _ESCAPE_ONES) - 1
            waiting_bits += _ESCAPE_ONES
            low_bits = _ESCAPE_BITS
        while waiting_bits >= 8:
            waiting_bits -= 8
            destination[size] = waiting >> waiting_bits
            size += 1
        waiting = (waiting & 0x7F) << low_bits | folded & (1 << low_bits) - 1
        waiting_bits += low_bits
        while waiting_bits >= 8:
            waiting_bits -= 8
            destination[size] = waiting >> waiting_bits
            size += 1
        waiting &= 0x7F
        if size > 2 * count:
            return size
    if waiting_bits:
        destination[size] = waiting << 8 - waiting_bits
        size += 1
    return size


@micropython.viper
def _copy(source: ptr8, count: int, destination: ptr8) -> int:
    for index in range(2 * count):
        destination[index + 1] = source[index]
    return 1 + 2 * count


class BlockBuilder:
    def __init__(
        self, pipeline: "Pipeline", signals: "list[int]", traces: "dict[int, array[int]]", most_blocks: int
    ) -> None:
        """Keep the events and rates of `signals`, and the samples of `traces`, by section."""
        self._pipeline = pipeline
        self._length = len(pipeline.ecg)
        self._most_blocks = most_blocks
        self._traces = [
            (number, traces[number], samples(most_blocks * len(traces[number]))) for number in sorted(traces)
        ]
        self._lists: dict[int, list[int]] = {}
        # Pulses would nearly double the events of a trend, and only repeat the beats.
        timed = [
            signal for signal in signals if traces or signal != sections.PULSE or sections.ECG not in signals
        ]
        self._events = [(self._new_list(_EVENTS[n][0]), getattr(pipeline, _EVENTS[n][1])) for n in timed]
        self._rates = [(self._new_list(_RATES[n][0]), _RATES[n][1]) for n in signals]
        self._leads = [(bit, self._new_list(number)) for bit, number in _LEAD_SECTIONS]
        sample_bytes = sum(most_bytes(len(kept)) for _, _, kept in self._traces)
        list_bytes = _LIST_BYTES if most_blocks > BLOCKS_PER_SECOND else _LIST_BYTES // 4
        self._buffer = memoryview(bytearray(frames.HEAD_BYTES + sample_bytes + list_bytes + frames.CRC_BYTES))
        self._first_block = self.block_count = 0

    def _new_list(self, number: int) -> "list[int]":
        self._lists[number] = []
        return self._lists[number]

    def add(self, block: int, leads_off: int) -> bool:
        """Take the block that the pipeline holds, which follows the last. Tell whether a frame is due."""
        count = self.block_count
        if not count:
            self._first_block = block
        for _, trace, kept in self._traces:
            kept[count * len(trace) : (count + 1) * len(trace)] = trace
        start = count * self._length
        for places, events in self._events:
            for number in range(events.count):
                places.append(start + events.offsets[number])
        if (block + 1) % BLOCKS_PER_SECOND == 0:
            for rates, name in self._rates:
                rates.append(getattr(self._pipeline, name))
        for bit, edges in self._leads:
            if leads_off & bit:
                if not edges or edges[-1] != start:
                    edges.extend((start, start))
                edges[-1] = start + self._length
        self.block_count = count + 1
        return (block + 1) % self._most_blocks == 0

    def take_frame(self, kind: int, recording: int) -> memoryview:
        """Return what was gathered as a frame, which is valid until the next one."""
        buffer = self._buffer
        at = sections.put_varint(buffer, frames.HEAD_BYTES, self.block_count * self._length)
        for number, trace, kept in self._traces:
            size = compress(kept, self.block_count * len(trace), buffer[at + _SECTION_HEAD_BYTES :])
            at = self._close_section(number, at, size)
        for number, values in self._lists.items():
            if any(values) or (values and number < sections.HEART_RATE):
                start = at + _SECTION_HEAD_BYTES
                at = self._close_section(number, at, sections.put_list(buffer, start, values) - start)
            values.clear()
        self.block_count = 0
        return frames.seal(buffer, kind, recording, self._first_block * self._length, at)

    def _close_section(self, number: int, at: int, size: int) -> int:
        """Put a head before the contents, which were written as if their size took two bytes."""
        buffer = self._buffer
        buffer[at] = number
        start = sections.put_varint(buffer, at + 1, size)
        if start < at + _SECTION_HEAD_BYTES:
            buffer[start : start + size] = buffer[start + 1 : start + 1 + size]
        return start + size

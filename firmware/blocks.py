"""Gathers the pipeline's output, 100 ms at a time, into the payload of a block frame.

Samples are compressed without loss: differences, then a Rice code that follows their size.
Format: any samples of 16 bits, or of 24 bits in 32-bit words. Headroom: a folded second difference has
26 bits, the level 28, and at most 23 bits wait to be written, so nothing leaves 31 bits. Viper loads are
unsigned; flipping the sign bit shifts every sample alike, which leaves the differences as they are.
"""

import micropython
from micropython import const

from firmware.sampling import BLOCKS_PER_SECOND, MINUS_OFF, PLUS_OFF
from shared_spec import frames, sections

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from firmware.memory import Memory
    from firmware.pipeline import Pipeline

_SECTION_HEAD_BYTES = const(3)
# The most that any choice of signals needs is an ADS1292R's at 1,000 Hz beside a MAX30102's.
_KEPT_BYTES = const(6200)
_LOG_FRAME_BYTES = const(5200)
_LIVE_FRAME_BYTES = const(1280)

_SIGN = const(0x8000)
_WIDE_SIGN = const(0x800000)
_WIDE_MASK = const(0xFFFFFF)
_FIRST_LEVEL = const(16)  # the Rice code's constants are part of the log format: see docs/format.md
_LEVEL_SHIFT = const(2)
_ESCAPE_ONES = const(16)
_ESCAPE_BITS = const(18)
_PIECE_BITS = const(16)
_LONGEST_CODE_BYTES = const(7)


def most_bytes(count: int, is_wide: bool = False) -> int:
    """Return the room that `compress` needs."""
    return 1 + (2 + is_wide) * count + _LONGEST_CODE_BYTES


def compress(
    source: "array[int] | memoryview", count: int, destination: memoryview, is_wide: bool = False
) -> int:
    """Write a section of one or more samples, and return its size. It never allocates."""
    is_smooth = _is_smooth(source, count, is_wide)
    _copy(source, 1, destination, is_wide)
    size = _encode(source, count, destination, is_smooth, is_wide)
    coding = sections.SECOND_DIFFERENCES if is_smooth else sections.FIRST_DIFFERENCES
    if size > (2 + is_wide) * count:
        coding, size = sections.PLAIN, _copy(source, count, destination, is_wide)
    destination[0] = coding + sections.WIDE * is_wide
    return size


@micropython.viper
def _is_smooth(source: ptr16, count: int, is_wide: int) -> int:
    """Return 1 if second differences are smaller than first ones, as they are without much noise.

    Only a sample's low 16 bits count, which keeps the sum small. Larger steps are too rare to matter.
    """
    previous = source[0]
    slope = 0
    saving = 0
    for index in range(1, count):
        value = source[index << is_wide]
        step = (value - previous + _SIGN & 0xFFFF) - _SIGN
        bend = step - slope
        saving += step if step > 0 else 0 - step
        saving -= bend if bend > 0 else 0 - bend
        previous = value
        slope = step
    return 1 if saving > 0 else 0


@micropython.viper
def _encode(source: ptr16, count: int, destination: ptr8, is_smooth: int, is_wide: int) -> int:
    """Code all but the first sample. Return the size, giving up once it passes that of plain samples."""
    wide_source = ptr32(source)
    size = 3 + is_wide
    plain_size = (2 + is_wide) * count
    previous = (wide_source[0] ^ _WIDE_SIGN) & _WIDE_MASK if is_wide else source[0] ^ _SIGN
    slope = 0
    level = _FIRST_LEVEL
    waiting = 0
    waiting_bits = 0
    for index in range(1, count):
        value = (wide_source[index] ^ _WIDE_SIGN) & _WIDE_MASK if is_wide else source[index] ^ _SIGN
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
            low_bits = _ESCAPE_BITS + 8 * is_wide
        while True:
            while waiting_bits >= 8:
                waiting_bits -= 8
                destination[size] = waiting >> waiting_bits
                size += 1
            waiting &= 0x7F
            if not low_bits:
                break
            piece_bits = low_bits if low_bits < _PIECE_BITS else _PIECE_BITS
            low_bits -= piece_bits
            waiting = waiting << piece_bits | folded >> low_bits & (1 << piece_bits) - 1
            waiting_bits += piece_bits
        if size > plain_size:
            return size
    if waiting_bits:
        destination[size] = waiting << 8 - waiting_bits
        size += 1
    return size


@micropython.viper
def _copy(source: ptr8, count: int, destination: ptr8, is_wide: int) -> int:
    size = 1
    for index in range(count):
        for place in range(2 + is_wide):
            destination[size] = source[(index << 1 + is_wide) + place]
            size += 1
    return size


@micropython.viper
def _append(source: ptr16, count: int, destination: ptr16, at: int):
    for index in range(count):
        destination[at + index] = source[index]


class FrameRoom:
    """The buffers that every recording's builders use in turn."""

    def __init__(self, memory: "Memory") -> None:
        self.kept = memory.take(_KEPT_BYTES)
        self.log_frame = memory.take(_LOG_FRAME_BYTES)
        self.live_frame = memory.take(_LIVE_FRAME_BYTES)


class BlockBuilder:
    def __init__(
        self, pipeline: "Pipeline", room: FrameRoom, kind: int, most_blocks: int, has_samples: bool
    ) -> None:
        """A live frame holds one block, and its filtered traces too."""
        self._kind, self._length, self._most_blocks = kind, pipeline.length, most_blocks
        self._buffer = room.live_frame if kind == frames.LIVE else room.log_frame
        # For each section of samples: its number, the trace, where it is gathered, and its width.
        self._traces: list[tuple[int, array[int], array[int] | memoryview, bool]] = []
        free = room.kept
        for track in pipeline.tracks if has_samples else ():
            kept: array[int] | memoryview = track.measured
            if kind != frames.LIVE:
                size = most_blocks * len(kept) * (4 if track.is_wide else 2)
                kept, free = free[:size], free[size:]
                assert len(kept) == size
            self._traces.append((track.signal.section, track.measured, kept, track.is_wide))
        filtered = {track.signal.section: track for track in pipeline.filtered}
        for number in sorted(filtered) if kind == frames.LIVE else ():
            self._traces.append(
                (sections.FILTERED + number, filtered[number].live, filtered[number].live, False)
            )
        self._lists: dict[int, list[int]] = {}
        # Pulses would nearly double the events of a trend, and only repeat the beats.
        timed = [n for n in filtered if has_samples or n != sections.PULSE or sections.ECG not in filtered]
        self._events = [(self._new_list(sections.BEATS + n), filtered[n]) for n in timed]
        self._rates = [(self._new_list(sections.HEART_RATE + n), filtered[n]) for n in filtered]
        flagged = [(PLUS_OFF, sections.PLUS_LEAD_OFF), (MINUS_OFF, sections.MINUS_LEAD_OFF)]
        flagged += [
            (track.missing_flag, sections.MISSING + track.signal.section) for track in pipeline.tracks
        ]
        self._stretches = [(flag, self._new_list(number)) for flag, number in flagged if flag]
        self._first_block = self.block_count = 0

    def _new_list(self, number: int) -> "list[int]":
        self._lists[number] = []
        return self._lists[number]

    def add(self, block: int, flags: int) -> bool:
        """Take the block that the pipeline holds, which follows the last. Tell whether a frame is due."""
        count = self.block_count
        if not count:
            self._first_block = block
        for _, trace, kept, is_wide in self._traces:
            if kept is not trace:
                half_words = len(trace) << is_wide
                _append(trace, half_words, kept, count * half_words)
        start = count * self._length
        for places, track in self._events:
            for number in range(track.events.count):
                places.append(start + track.events.offsets[number] * track.event_step)
        if (block + 1) % BLOCKS_PER_SECOND == 0:
            for rates, track in self._rates:
                rates.append(track.rate)
        for flag, edges in self._stretches:
            if flags & flag:
                if not edges or edges[-1] != start:
                    edges.extend((start, start))
                edges[-1] = start + self._length
        self.block_count = count + 1
        return (block + 1) % self._most_blocks == 0

    def take_frame(self, recording: int) -> memoryview:
        """Return what was gathered as a frame, which is valid until the next one."""
        buffer = self._buffer
        at = sections.put_varint(buffer, frames.HEAD_BYTES, self.block_count * self._length)
        for number, trace, kept, is_wide in self._traces:
            count, room = self.block_count * len(trace), buffer[at + _SECTION_HEAD_BYTES :]
            assert most_bytes(count, is_wide) <= len(room)  # viper checks no bounds
            at = self._close_section(number, at, compress(kept, count, room, is_wide))
        for number, values in self._lists.items():
            if any(values) or (values and number < sections.HEART_RATE):
                start = at + _SECTION_HEAD_BYTES
                at = self._close_section(number, at, sections.put_list(buffer, start, values) - start)
            values.clear()
        self.block_count = 0
        return frames.seal(buffer, self._kind, recording, self._first_block * self._length, at)

    def _close_section(self, number: int, at: int, size: int) -> int:
        """Put a head before the contents, which were written as if their size took two bytes."""
        buffer = self._buffer
        buffer[at] = number
        start = sections.put_varint(buffer, at + 1, size)
        if start < at + _SECTION_HEAD_BYTES:
            buffer[start : start + size] = buffer[start + 1 : start + 1 + size]
        return start + size

"""Fixed-point filters.

No sum here leaves 32 bits, so the board and a 64-bit computer give the same bits. Viper loads are
unsigned: 16-bit ones get their sign from `(value ^ _SIGN) - _SIGN`, and 32-bit ones from a shift up
and down by WORD_PADDING.
"""

import struct
from array import array

import micropython
from micropython import const

from firmware.sampling import ADC_MIDDLE, INPUT_COUNT

WORD_PADDING = 8 * struct.calcsize("P") - 32
_SIGN = const(0x8000)
_TAP_BITS = const(15)
_HALF_BITS = const(14)  # a state's fraction, and half of a section coefficient's
_HALF_MASK = const((1 << _HALF_BITS) - 1)
_HALF_ROUNDING = const(1 << _HALF_BITS - 1)
_STATE_LIMIT = const(8191 << _HALF_BITS)
_SECTION_TERMS = const(5)
_WIDE_SIGN = const(0x800000)
_WIDE_MASK = const(0xFFFFFF)
_FRAME_WORDS = const(3)
_LARGEST_STEP = const(1 << 21)
_LEVEL_BITS = const(6)  # of a baseline's fraction
_LEVEL_SAMPLES_SHIFT = const(9)  # its time constant: 1 s of ECG at 500 Hz, 10 s of respiration
_NARROW_LIMIT = const(8191)


def samples(count: int, is_wide: bool = False) -> "array[int]":
    return array("i", bytes(4 * count)) if is_wide else array("h", bytes(2 * count))


class Decimator:
    """A symmetric FIR filter that takes one input out of the interleaved ADC words.

    Format: 12-bit codes in, Q15 taps, codes less ADC_MIDDLE out.
    Headroom: the taps' magnitudes sum to under 2, so the sum stays under 2**28.
    Overflow: ringing beyond the ADC's range saturates at -2048 and 2047. There is no feedback.
    """

    def __init__(self, taps: "tuple[int, ...]", first_word: int, factor: int) -> None:
        self._taps = array("h", taps)
        self._first_word = first_word
        self._stride = factor * INPUT_COUNT

    @micropython.viper
    def run(self, source: ptr16, destination: ptr16, count: int):
        taps = ptr16(self._taps)
        tap_count = int(len(self._taps))
        centre = int(self._first_word)
        stride = int(self._stride)
        inputs = int(INPUT_COUNT)
        middle = int(ADC_MIDDLE)
        for index in range(count):
            total = taps[0] * source[centre] + (1 << _TAP_BITS - 1)
            reach = 0
            for tap in range(1, tap_count):
                reach += inputs
                total += ((taps[tap] ^ _SIGN) - _SIGN) * (source[centre - reach] + source[centre + reach])
            value = (total >> _TAP_BITS) - middle
            if value >= middle:
                value = middle - 1
            elif value + middle < 0:
                value = 0 - middle
            destination[index] = value
            centre += stride


class FrameDecimator:
    """Two running means in a row, over one channel of the ADS1292R's frames. A factor of 1 only unpacks it.

    Format: 24-bit words in, signed 32-bit numbers out.
    Headroom: the sum is of differences from the middle sample, with weights that total at most 400.
    Overflow: a difference saturates at 2**21, a quarter of the range.
    """

    def __init__(self, first_frame: int, channel: int, factor: int) -> None:
        self._first_word = _FRAME_WORDS * first_frame + channel
        self._factor = factor

    @micropython.viper
    def run(self, source: ptr32, destination: ptr32, count: int):
        centre, factor = int(self._first_word), int(self._factor)
        for index in range(count):
            middle = source[centre] ^ _WIDE_SIGN
            total = 0
            for reach in range(1 - factor, factor):
                step = (source[centre + _FRAME_WORDS * reach] ^ _WIDE_SIGN) - middle
                if step > _LARGEST_STEP:
                    step = _LARGEST_STEP
                elif step < -_LARGEST_STEP:
                    step = -_LARGEST_STEP
                total += step * (factor + reach if reach < 0 else factor - reach)
            if total:
                middle += (total + (factor * factor >> 1)) // (factor * factor)
            destination[index] = middle - _WIDE_SIGN
            centre += _FRAME_WORDS * factor


class Narrower:
    """Takes a slow baseline from wide samples, or an electrode's offset would fill the filters' range.

    Format: 24-bit samples in; whole numbers within ±8191 out, in `output`; a Q6 baseline.
    Headroom: the baseline, and a sample's difference from it, have 30 bits and a sign.
    Overflow: a sample that is too far from the baseline drags it along.
    """

    def __init__(self, length: int, shift: int, sign: int) -> None:
        self.output = samples(length)
        self._shift, self._sign = shift, sign
        self._level = array("I", [0])

    def settle(self, level: int) -> None:
        self._level[0] = level + _WIDE_SIGN << _LEVEL_BITS

    @micropython.viper
    def run(self, source: ptr32, count: int):
        state, destination = ptr32(self._level), ptr16(self.output)
        level, shift, sign = state[0], int(self._shift) + _LEVEL_BITS, int(self._sign)
        limit = _NARROW_LIMIT << shift
        for index in range(count):
            value = ((source[index] ^ _WIDE_SIGN) & _WIDE_MASK) << _LEVEL_BITS
            step = value - level
            if step > limit:
                step = limit
            elif step + limit < 0:
                step = 0 - limit
            level = value - step + (step >> _LEVEL_SAMPLES_SHIFT)
            destination[index] = sign * (step >> shift)
        state[0] = level


class Cascade:
    """Second-order sections in direct form I: the notch, the high-passes and the low-passes.

    Format: whole numbers within ±8191 in and out, Q14 states, Q28 coefficients. The chip has no wide
    product, so each is made from 14-bit halves.
    Headroom: two bits above the ADC's range. A section's coefficients have magnitudes that sum to
    under 8, so its sum stays under 2**30.
    Overflow: the input and each section's output saturate at ±8191.
    Limit cycles: rounding moves a state by under half an output step, so none reaches the output.
    """

    def __init__(self, sections: "tuple[tuple[int, ...], ...]") -> None:
        self._sections = sections
        self._coefficients = array("i", [value for section in sections for value in section])
        # For each section: this input, the two before it, and the last two outputs.
        self._history = array("i", [0] * len(self._coefficients))

    def settle(self, level: int) -> None:
        """Act as if the input had always been `level`."""
        history = self._history
        start = 0
        for b0, b1, b2, _, _ in self._sections:
            history[start + 1] = history[start + 2] = level << _HALF_BITS
            if b0 + b2 == -b1:
                level = 0
            history[start + 3] = history[start + 4] = level << _HALF_BITS
            start += _SECTION_TERMS

    @micropython.viper
    def run(self, source: ptr16, destination: ptr16, count: int):
        history = ptr32(self._history)
        coefficients = ptr32(self._coefficients)
        term_count = int(len(self._coefficients))
        padding = int(WORD_PADDING)
        for index in range(count):
            value = ((source[index] ^ _SIGN) - _SIGN) << _HALF_BITS
            if value > _STATE_LIMIT:
                value = _STATE_LIMIT
            elif value < -_STATE_LIMIT:
                value = -_STATE_LIMIT
            start = 0
            while start < term_count:
                history[start] = value
                value = 0
                for term in range(start, start + _SECTION_TERMS):
                    state = history[term] << padding >> padding
                    weight = coefficients[term] << padding >> padding
                    state_high = state >> _HALF_BITS
                    weight_high = weight >> _HALF_BITS
                    cross = state_high * (weight & _HALF_MASK) + (state & _HALF_MASK) * weight_high
                    value += state_high * weight_high + (cross + _HALF_ROUNDING >> _HALF_BITS)
                if value > _STATE_LIMIT:
                    value = _STATE_LIMIT
                elif value < -_STATE_LIMIT:
                    value = -_STATE_LIMIT
                history[start + 2] = history[start + 1]
                history[start + 1] = history[start]
                history[start + 4] = history[start + 3]
                history[start + 3] = value
                start += _SECTION_TERMS
            destination[index] = value + _HALF_ROUNDING >> _HALF_BITS

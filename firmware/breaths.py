"""Finds the ends of inspiration: peaks between a rise and a fall that are a fair share of the usual depth."""

from micropython import const

from firmware.beats import Events
from firmware.sampling import BLOCK_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

_LEAST_DEPTH = const(12)  # ADC counts; anything less may be the ADC's own noise
_TURN_PERCENT = const(45)  # of the usual depth: the least rise or fall that counts
_MEMORY = const(4)  # breaths over which the depth is averaged
_DEPTH_SCALE = const(1024)  # keeps a fraction, so that a small depth can fade too
_FADE_BLOCKS = const(512)  # the time constant with which the usual depth sinks
_LEARNING_BLOCKS = const(40)
_LONGEST_TURN_S = const(15)
_RATE_SPAN_S = const(20)
_RATE_TIMEOUT_S = const(25)


class BreathDetector:
    def __init__(self, rate_hz: int, delay_samples: int) -> None:
        self.events = Events(rate_hz, _RATE_SPAN_S, _RATE_TIMEOUT_S)
        self._delay = delay_samples
        self._length = rate_hz * BLOCK_MS // 1000
        self._longest_turn = _LONGEST_TURN_S * rate_hz
        self.reset()

    def reset(self) -> None:
        self.events.interrupt()
        self._blocks_to_learn = _LEARNING_BLOCKS
        self._is_rising = False
        self._depth = self._trough = self._peak = self._peak_offset = 0

    def run(self, source: "array[int]") -> None:
        self._depth -= self._depth // _FADE_BLOCKS
        self._peak_offset -= self._length
        if self._peak_offset < -self._longest_turn:
            self._peak_offset = 0
            if self._is_rising:  # it never fell again, so it was a shift and not a breath
                self._is_rising, self._trough = False, source[0]
        turn = max(self._depth // _DEPTH_SCALE * _TURN_PERCENT // 100, _LEAST_DEPTH)
        for index in range(self._length):
            value = source[index]
            if not self._is_rising:
                self._trough = min(self._trough, value)
                self._is_rising = value > self._trough + turn
                self._peak, self._peak_offset = value, index
            elif value > self._peak:
                self._peak, self._peak_offset = value, index
            elif value < self._peak - turn:
                self._end_breath()
                self._is_rising, self._trough = False, value
            if self._blocks_to_learn:
                self._depth = max(self._depth, abs(value) * _DEPTH_SCALE)
        self._blocks_to_learn = max(self._blocks_to_learn - 1, 0)

    def _end_breath(self) -> None:
        # One sigh or jolt must not lift the depth above the breaths.
        depth = min((self._peak - self._trough) * _DEPTH_SCALE, 3 * self._depth + _LEAST_DEPTH * _DEPTH_SCALE)
        self._depth += (depth - self._depth) // _MEMORY
        if not self._blocks_to_learn:
            self.events.add(self._peak_offset - self._delay)

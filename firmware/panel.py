"""The button, the LED, and the analogue front end's two leads-off pins."""

from micropython import const

from firmware.sampling import BLOCK_US, Block, FrontEnd, us_after, us_between

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

NO_PRESS = const(0)
SHORT_PRESS = const(1)
LONG_PRESS = const(2)

# What the LED shows: a bit for each step of a cycle of about two seconds, the lowest first.
READY = const(0b1111111111111111)
RECORDING = const(0b0000000000000001)
LEADS_OFF = const(0b0000000000000101)
WARNING = const(0b0000000000010101)
FAULT = const(0b0101010101010101)

_STEP_SHIFT = const(7)  # 128 ms; a power of two keeps the cycle even when the ticks wrap
_STEP_COUNT = const(16)
_READING_US = const(10_000)
_STEADY_READINGS = const(3)  # bounces and sparks are shorter than this
_LONG_READINGS = const(200)
_BUTTON_UP = const(1)


class PinHistory(FrontEnd):
    """A ring that gets a byte every 10 ms, whatever the core is doing: the button, then LO+ and LO-."""

    def __init__(
        self, ring: memoryview, position: "Callable[[], int]", ticks_us: "Callable[[], int]"
    ) -> None:
        """`position` tells which byte is written next."""
        self.ring, self.position, self.ticks_us = ring, position, ticks_us

    def read(self, block: Block) -> bool:
        first = self.position() - us_between(self.ticks_us(), block.start_us) // _READING_US
        for place in range(first, first + BLOCK_US // _READING_US):
            block.flags |= self.ring[place % len(self.ring)] >> 1
        return True


class Panel:
    def __init__(
        self, pins: PinHistory, set_led: "Callable[[bool], None]", ticks_ms: "Callable[[], int]"
    ) -> None:
        self._pins, self._set_led, self._ticks_ms = pins, set_led, ticks_ms
        self._place = pins.position()
        self._is_down = False
        self._changed_readings = self._down_readings = 0

    def read_press(self) -> int:
        """A short press counts when it ends, and a long one as soon as it is long."""
        ring, stop = self._pins.ring, self._pins.position()
        while self._place != stop:
            is_down = not ring[self._place] & _BUTTON_UP
            self._place = (self._place + 1) % len(ring)
            self._changed_readings = 0 if is_down == self._is_down else self._changed_readings + 1
            if self._changed_readings == _STEADY_READINGS:
                was_short = 0 < self._down_readings < _LONG_READINGS
                self._is_down, self._changed_readings, self._down_readings = is_down, 0, 0
                if was_short:
                    return SHORT_PRESS
            if self._is_down and self._down_readings < _LONG_READINGS:
                self._down_readings += 1
                if self._down_readings == _LONG_READINGS:
                    return LONG_PRESS
        return NO_PRESS

    def released_us(self) -> int:
        """Return when the short press that was just read ended, which is earlier if the core was held up."""
        pins = self._pins
        readings = (pins.position() - self._place) % len(pins.ring) + _STEADY_READINGS
        return us_after(pins.ticks_us(), -readings * _READING_US)

    def show(self, pattern: int) -> None:
        """A press turns the LED over, so that the wearer sees that it was felt."""
        is_lit = pattern >> (self._ticks_ms() >> _STEP_SHIFT) % _STEP_COUNT & 1
        if 0 < self._down_readings < _LONG_READINGS:
            is_lit = pattern != READY
        self._set_led(bool(is_lit))

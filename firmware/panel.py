"""The button and the LED."""

import time

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.board import AnyBoard

NO_PRESS = const(0)
SHORT_PRESS = const(1)
LONG_PRESS = const(2)

# What the LED shows: a bit for each step of a cycle of about two seconds, the lowest first.
READY = const(0b1111111111111111)
RECORDING = const(0b0000000000000001)
LEADS_OFF = const(0b0000000000000101)
FAULT = const(0b0101010101010101)

_STEP_SHIFT = const(7)  # 128 ms; a power of two keeps the cycle even when the ticks wrap
_STEP_COUNT = const(16)
_LONG_PRESS_MS = const(2000)


class Panel:
    def __init__(self, board: "AnyBoard") -> None:
        self._board = board
        self._pressed_ms: int | None = None
        self._was_long = False

    def read_press(self) -> int:
        """A short press counts when it ends, and a long one as soon as it is long."""
        if not self._board.button_down():
            was_short = self._pressed_ms is not None and not self._was_long
            self._pressed_ms, self._was_long = None, False
            return SHORT_PRESS if was_short else NO_PRESS
        now_ms = self._board.ticks_ms()
        if self._pressed_ms is None:
            self._pressed_ms = now_ms
        if self._was_long or time.ticks_diff(now_ms, self._pressed_ms) < _LONG_PRESS_MS:
            return NO_PRESS
        self._was_long = True
        return LONG_PRESS

    def show(self, pattern: int) -> None:
        """A press turns the LED over, so that the wearer sees that it was felt."""
        is_lit = pattern >> (self._board.ticks_ms() >> _STEP_SHIFT) % _STEP_COUNT & 1
        if self._pressed_ms is not None and not self._was_long:
            is_lit = pattern != READY
        self._board.set_led(bool(is_lit))

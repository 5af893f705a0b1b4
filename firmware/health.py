"""What keeps an unattended recording going, or ends it whole: the battery's watch, and crash recovery."""

import io
import sys
import time

from micropython import const

from firmware.sampling import BLOCK_MS
from firmware.storage import CRASH_PATH, save_note

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.board import AnyBoard

# At VSYS, which the diode holds about 0.3 V below the battery.
_LOW_MV = const(3100)  # three cells at 1.13 V, near the knee of NiMH
_EMPTY_MV = const(2800)  # three cells at 1.03 V; a lithium cell's protection has not yet cut in
_LEAST_POSSIBLE_MV = const(1800)  # the Pico does not run below this, so the reading is wrong
_BATTERY_PERIOD_MS = const(2000)
_BATTERY_READINGS = const(3)  # all must be low, since a card's write makes a dip

_WATCHDOG_MS = const(8000)  # the chip allows 8,388
_HEALTHY_MS = const(300_000)  # after this, earlier crashes no longer count as being in a row
_MOST_RESUMES = const(3)
_MOST_RESETS = const(6)
_LONGEST_TRACEBACK = const(400)

# The numbers that the board remembers through a reset.
_CRASHES = const(0)
_STATE = const(1)
_BLOCK = const(2)
_NOT_LOGGING = const(0)
_LOGGING = const(1)
_CRASHED_LOGGING = const(2)


class Battery:
    """`level_mv` is None while the board is on USB power, or cannot tell."""

    def __init__(self, board: "AnyBoard") -> None:
        self._board = board
        self.level_mv: int | None = None
        self.is_low = self.is_empty = self._was_charged = False
        self._readings: list[int] = []
        self._read_ms = board.ticks_ms()

    def watch(self) -> None:
        board = self._board
        if time.ticks_diff(board.ticks_ms(), self._read_ms) < _BATTERY_PERIOD_MS:
            return
        self._read_ms = board.ticks_ms()
        reading = None if board.has_usb_power() else board.supply_mv()
        if reading is None or reading < _LEAST_POSSIBLE_MV:
            self._readings.clear()
            self.level_mv, self.is_low, self.is_empty = None, False, False
            return
        self._readings = self._readings[1 - _BATTERY_READINGS :] + [reading]
        if len(self._readings) == _BATTERY_READINGS:
            self.level_mv = level_mv = max(self._readings)
            self.is_low = self.is_low or level_mv < _LOW_MV
            # Only a fall counts, so that a supply which is always this low can still record.
            self.is_empty = self._was_charged and level_mv < _EMPTY_MV
            self._was_charged = self._was_charged or level_mv >= _EMPTY_MV


class Guard:
    """Runs the watchdog during a recording, and knows after a reset where that recording had got to."""

    def __init__(self, board: "AnyBoard") -> None:
        self._board = board
        state = board.recall(_STATE)
        if state == _LOGGING:
            _count_crash(board, "The firmware hung, and the watchdog reset the board.")
        # The time of the reset, from the start of the recording that it broke off.
        self.reset_at_ms: int | None = None
        if state != _NOT_LOGGING:
            self.reset_at_ms = board.recall(_BLOCK) * BLOCK_MS + _WATCHDOG_MS * (state == _LOGGING)
        board.remember(_STATE, _NOT_LOGGING)
        self._crashes = board.recall(_CRASHES)
        self.may_resume = self._crashes <= _MOST_RESUMES
        self._began_ms = board.ticks_ms()

    def set_logging(self, is_logging: bool) -> None:
        self._board.remember(_BLOCK, 0)
        self._board.remember(_STATE, _LOGGING if is_logging else _NOT_LOGGING)
        self._board.set_watchdog(_WATCHDOG_MS * is_logging)

    def note_block(self, number: int) -> None:
        """The block has just ended, so the next has begun."""
        self._board.remember(_BLOCK, number + 1)

    def watch(self) -> None:
        self._board.feed_watchdog()
        if self._crashes and time.ticks_diff(self._board.ticks_ms(), self._began_ms) > _HEALTHY_MS:
            self._crashes = 0
            self._board.remember(_CRASHES, 0)


def stand_down(board: "AnyBoard") -> None:
    """Leave the board at the prompt, where the watchdog must not strike."""
    board.set_watchdog(0)
    board.remember(_STATE, _NOT_LOGGING)
    board.remember(_CRASHES, 0)
    board.set_led(False)


def note_crash(board: "AnyBoard", error: BaseException) -> bool:
    """Save the traceback, and tell whether another reset is worth trying."""
    if board.recall(_STATE) == _LOGGING:
        board.remember(_STATE, _CRASHED_LOGGING)
    try:
        stream = io.StringIO()
        sys.print_exception(error, stream)
        text = stream.getvalue()
    except MemoryError:
        text = "MemoryError"
    return _count_crash(board, text) <= _MOST_RESETS


def _count_crash(board: "AnyBoard", text: str) -> int:
    count = board.recall(_CRASHES) + 1
    board.remember(_CRASHES, count)
    try:
        plain = "".join(
            one if " " <= one <= "~" or one == "\n" else "?" for one in text[-_LONGEST_TRACEBACK:]
        )
        save_note(
            board.flash_root + CRASH_PATH, {"text": plain, "unix_s": board.unix_time_s(), "in_a_row": count}
        )
    except MemoryError:
        pass  # the reset matters more
    return count

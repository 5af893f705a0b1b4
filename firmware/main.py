"""Starts the recorder, and again after a crash. MicroPython runs a copy, /main.py, at power-on."""

import gc
import sys
import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from firmware.board import AnyBoard

_BLINK_MS = 128
_STARTING_GARBAGE_BYTES = 4096


def supervise(board: "AnyBoard") -> None:
    """Run the recorder. After a crash reset the board, or return if that has been tried too often."""
    from firmware import health

    try:
        from firmware.commands import new_recorder

        recorder = new_recorder(board)
        gc.threshold(-1)
        recorder.run()
    except Exception as error:
        if health.note_crash(board, error):
            board.reset()
            raise  # a simulated board has no reset
        sys.print_exception(error)
    finally:
        health.stand_down(board)


def main() -> None:
    if sys.platform != "rp2":
        from firmware.simulated_board import SimulatedBoard

        supervise(SimulatedBoard(sys.argv[1]))
        return
    # Collecting often packs the modules tightly. Otherwise they are strewn over all of a Pico W's heap.
    gc.threshold(_STARTING_GARBAGE_BYTES)
    # The board comes first: its ring needs 64 kB in one piece.
    from firmware.board import Board

    board = Board()
    supervise(board)
    while True:
        board.set_led(bool(time.ticks_ms() // _BLINK_MS % 2))
        time.sleep_ms(_BLINK_MS // 4)


if __name__ == "__main__":
    main()

"""How raw ADC words are laid out, and how they are cut from a ring into numbered blocks.

The ADC converts ECG, pulse and respiration in turn, at OVERSAMPLING times the sample rate. Block n
holds the samples from n * BLOCK_MS on. Its raw words reach MARGIN_MS further on both sides, so each
block is decimated on its own, with no delay and no memory of a gap. Time zero is therefore MARGIN_MS
after the first conversion.
"""

from array import array

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

INPUT_COUNT = const(3)
OVERSAMPLING = const(4)
BLOCK_MS = const(100)
BLOCKS_PER_SECOND = const(1000 // BLOCK_MS)
MARGIN_MS = const(20)
RESPIRATION_RATE_HZ = const(50)
ADC_MIDDLE = const(2048)
NO_BLOCK = const(-1)


def raw_words(rate_hz: int, duration_ms: int) -> int:
    return INPUT_COUNT * OVERSAMPLING * rate_hz * duration_ms // 1000


def raw_block(rate_hz: int) -> "array[int]":
    """Make room for one block's ADC words, with both margins."""
    return array("H", bytes(2 * raw_words(rate_hz, BLOCK_MS + 2 * MARGIN_MS)))


@micropython.viper
def _copy_from_ring(ring: ptr16, first: int, mask: int, destination: ptr16, count: int):
    for index in range(count):
        destination[index] = ring[(first + index) & mask]


class BlockReader:
    """Cuts blocks from a ring that is filled from its start, and skips those that were overwritten."""

    def __init__(self, ring: memoryview, rate_hz: int, first_block: int = 0) -> None:
        """`ring` is a view of bytes, with a power of two as its length."""
        self._ring = ring
        self._capacity = len(ring) // 2
        self._step = raw_words(rate_hz, BLOCK_MS)
        self._span = raw_words(rate_hz, BLOCK_MS + 2 * MARGIN_MS)
        self._first_word = 0
        self._unread = 0
        self.next_block = first_block

    def read(self, raw: "array[int]", count_new_words: "Callable[[], int]") -> int:
        """Fill `raw` with the oldest whole block and return its number, or NO_BLOCK.

        `count_new_words` tells how many words were written since it was last called.
        """
        self._unread += count_new_words()
        while self._unread >= self._span:
            block = self.next_block
            if self._unread < self._capacity:
                _copy_from_ring(self._ring, self._first_word, self._capacity - 1, raw, self._span)
                # The writer does not wait, and may have caught up during the copy.
                self._unread += count_new_words()
            is_whole = self._unread < self._capacity
            self._first_word = (self._first_word + self._step) % self._capacity
            self._unread -= self._step
            self.next_block += 1
            if is_whole:
                return block
        return NO_BLOCK

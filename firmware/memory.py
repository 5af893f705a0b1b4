"""The large buffers, which are taken once at power-on. Later the heap may be free only in small pieces."""

import uctypes


class Memory:
    """Hands out pieces of one allocation, so that the room left over by aligning a DMA ring is not wasted."""

    def __init__(self, size: int = 0) -> None:
        self._bytes = memoryview(bytearray(size))
        self._address = uctypes.addressof(self._bytes)
        self._free = [(0, size)]

    def take(self, size: int, alignment: int = 4) -> memoryview:
        for number, (start, stop) in enumerate(self._free):
            first = start + -(self._address + start) % alignment
            if first + size <= stop:
                self._free[number : number + 1] = [(start, first), (first + size, stop)]
                return self._bytes[first : first + size]
        return Memory(size + alignment).take(size, alignment)

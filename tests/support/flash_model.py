"""Block devices whose power can be cut in the middle of a write. They run in MicroPython."""

import errno
import random

BLOCK_COUNT, BLOCK_BYTES, ERASE = 4, 5, 6


class _Device:
    def __init__(self, memory):
        """A new device on the same `memory` is the old one switched on again."""
        self.memory = memory
        self.is_powered = True
        self.writes_left = -1  # whole ones before the cut

    def _is_cut_now(self):
        self.is_powered = self.writes_left != 0
        self.writes_left -= 1
        return not self.is_powered

    def readblocks(self, block, buffer, offset=0):
        if not self.is_powered:
            return -errno.EIO
        start = block * self.block_bytes + offset
        buffer[:] = memoryview(self.memory)[start : start + len(buffer)]
        return 0

    def ioctl(self, operation, _argument):
        if operation == BLOCK_COUNT:
            return len(self.memory) // self.block_bytes
        return self.block_bytes if operation == BLOCK_BYTES else 0


class Flash(_Device):
    """NOR flash, as on the Pico. A cut leaves a write or an erase part done, with noise where it stopped."""

    block_bytes = 4096

    def writeblocks(self, block, data, offset=0):
        return self._change(block * self.block_bytes + offset, data)

    def ioctl(self, operation, argument):
        if operation == ERASE:
            return self._change(argument * self.block_bytes, b"\xff" * self.block_bytes)
        return super().ioctl(operation, argument)

    def _change(self, start, data):
        if not self.is_powered:
            return -errno.EIO
        if self._is_cut_now():
            done = random.randrange(len(data))
            noise = bytes(random.getrandbits(8) for _ in range(min(16, len(data) - done)))
            data = bytes(data[:done]) + noise
        self.memory[start : start + len(data)] = data
        return 0 if self.is_powered else -errno.EIO


class Card(_Device):
    """An SD card. A cut leaves the sector in hand with its old bytes, or its new ones, or some of each."""

    block_bytes = 512

    def writeblocks(self, block, data):
        offset = 0
        while offset < len(data) and self.is_powered:
            done = self.block_bytes
            if self._is_cut_now():
                done = random.choice((0, done, random.randrange(done)))
            start = block * self.block_bytes + offset
            self.memory[start : start + done] = data[offset : offset + done]
            offset += self.block_bytes
        return 0 if self.is_powered else -errno.EIO

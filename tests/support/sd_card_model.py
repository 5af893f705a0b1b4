"""An SD card as its SPI pins show it, byte by byte. It runs in both MicroPython and CPython."""

# MicroPython cannot unpack inside a list.
# ruff: noqa: RUF005

IDLE, ILLEGAL, BAD_CRC, BAD_ADDRESS = 0x01, 0x04, 0x08, 0x20


def remainder(data, polynomial, width):
    """A CRC by long division, unlike the driver's."""
    value = 0
    for byte in data:
        value = value << 8 | byte
        for bit in range(7, -1, -1):
            if value >> (width + bit) & 1:
                value ^= polynomial << bit
    for _ in range(width):
        value <<= 1
        if value >> width:
            value ^= polynomial
    return value


try:
    from binascii import crc_hqx
except ImportError:  # in MicroPython

    def crc_hqx(data, _start):
        return remainder(data, 0x11021, 16)


def data_crc(data):
    return crc_hqx(data, 0).to_bytes(2, "big")


class CardModel:
    """`kind` is "v1", "v2" or "sdhc". Each name in `faults` strikes once, at its next chance."""

    def __init__(self, kind="sdhc", sector_count=8192):
        self.kind, self.sector_count = kind, sector_count
        self.sectors = {}
        self.faults = []
        self.stuck_at = None  # 0xFF is a card that is not there
        self.is_selected = False
        self.knows_cmd59 = self.sends_crc = True
        self.is_busy = lambda: False  # asked while a written sector is being stored
        self.read_count = 0
        self._is_awake = self._is_ready = self._checks_crc = self._is_application = False
        self._start_up_polls = self._status = 0
        self._talk = self._listen()
        next(self._talk)

    def exchange(self, byte):
        if self.stuck_at is not None:
            return self.stuck_at
        return self._talk.send(byte) if self.is_selected else 0xFF

    def _strikes(self, fault):
        if fault in self.faults:
            self.faults.remove(fault)
            return True
        return False

    def _take(self, count):
        data = bytearray()
        for _ in range(count):
            byte = yield 0xFF
            data.append(byte)
        return data

    def _listen(self):
        # Each `yield` answers the byte before it, and receives the next.
        byte = yield None
        while True:
            if byte & 0xC0 == 0x40:
                frame = bytearray([byte]) + (yield from self._take(5))
                yield 0xFF
                yield from self._obey(frame)
                byte = yield self._last
            else:
                byte = yield 0xFF

    def _say(self, data):
        """Send all but the last byte, which goes out as the next byte is taken."""
        for byte in data[:-1]:  # noqa: UP028 (a list cannot be sent to)
            yield byte
        self._last = data[-1]

    def _obey(self, frame):
        command, argument = frame[0] & 0x3F, int.from_bytes(frame[1:5], "big")
        if self._strikes("garble command"):
            frame[4] ^= 1
            argument ^= 1
        is_application, self._is_application = self._is_application, False
        if (self._checks_crc or command in (0, 8)) and frame[5] != remainder(frame[:5], 0x89, 7) << 1 | 1:
            yield from self._say([BAD_CRC])
        elif command == 0 or self._is_awake:
            self._is_awake = True
            if command in (17, 18, 24) and self._is_ready:
                yield from self._move(command, argument)
            else:
                yield from self._say([0xFF] + self._reply(command, argument, is_application))
        else:
            self._last = 0xFF

    def _reply(self, command, argument, is_application):
        if command == 0:
            self._is_ready, self._checks_crc, self._start_up_polls = False, False, 0
        elif command == 41 and is_application:
            self._start_up_polls += 1
            is_understood = self.kind != "sdhc" or argument >> 30
            self._is_ready = self._start_up_polls > 2 and is_understood and "never start" not in self.faults
        elif command == 59:
            if not self.knows_cmd59:
                return [IDLE | ILLEGAL]
            self._checks_crc = bool(argument)
        self._is_application = command == 55
        state = 0 if self._is_ready else IDLE
        if command == 8 and self.kind != "v1":
            return [state, 0, 0, argument >> 8, argument & 0xFF]
        if command == 58:
            return [state, 0xC0 if self.kind == "sdhc" else 0x80, 0xFF, 0x80, 0]
        if command == 13:
            status, self._status = self._status, 0
            return [state, status]
        if command == 9:
            description = self._description().to_bytes(16, "big")
            return [state, 0xFF, 0xFE] + list(description + self._sent_crc(description))
        return [state if command in (0, 12, 16, 41, 55, 59) else state | ILLEGAL]

    def _description(self):
        if self.kind == "sdhc":
            return 1 << 126 | 9 << 80 | (self.sector_count // 1024 - 1) << 48
        return 10 << 80 | (self.sector_count // 64 - 1) << 62 | 3 << 47

    def _move(self, command, address):
        sector = address if self.kind == "sdhc" else address // 512
        if sector >= self.sector_count or (self.kind != "sdhc" and address % 512):
            yield from self._say([BAD_ADDRESS])
        elif command == 24:
            yield from self._store(sector)
        elif self._strikes("never send"):
            yield from self._say([0])
        elif self._strikes("unreadable"):
            yield from self._say([0, 0xFF, 0x04])
        elif command == 17:
            yield from self._say([0] + self._packet(sector))
        else:
            yield from self._send_until_stopped(sector)

    def _sent_crc(self, data):
        return data_crc(data) if self.sends_crc else b"\xff\xff"

    def _packet(self, sector):
        data = bytearray(self.sectors.get(sector, bytes(512)))
        crc = self._sent_crc(data)
        data[7] ^= self._strikes("garble read")
        self.read_count += 1
        return [0xFF, 0xFF, 0xFE] + list(data + crc)

    def _send_until_stopped(self, sector):
        yield 0
        while True:
            for sent in self._packet(sector):
                if (yield sent) == 0x40 | 12:
                    yield from self._take(5)
                    yield from self._say([0x3C, 0, 0, 0, 0xFF])  # a stuff byte, the reply, and a busy spell
                    return
            sector += 1

    def _store(self, sector):
        byte = yield 0
        while byte != 0xFE:
            byte = yield 0xFF
        block = yield from self._take(514)
        yield 0xFF
        block[7] ^= self._strikes("garble write")
        if self._checks_crc and block[512:] != data_crc(block[:512]):
            yield from self._say([0xEB])
        elif self._strikes("reject"):
            yield from self._say([0xED])
        elif self._strikes("stay busy"):
            yield 0xE5
            self.stuck_at = self._last = 0
        else:
            if self._strikes("lose"):
                self._status = 0x04
            else:
                self.sectors[sector] = bytes(block[:512])
            yield 0xE5
            while self.is_busy():
                yield 0
            yield from self._say([0] * 20)


class Wires:
    """What the driver takes for `machine.SPI`, and `select` for its pin."""

    def __init__(self, card):
        self.card = card

    def select(self, level):
        self.card.is_selected = not level

    def init(self, baudrate):
        self.baudrate = baudrate

    def write(self, data):
        for byte in data:
            self.card.exchange(byte)

    def readinto(self, buffer, filler):
        for index in range(len(buffer)):
            buffer[index] = self.card.exchange(filler)

    def read(self, count, filler):
        return bytes([self.card.exchange(filler) for _ in range(count)])

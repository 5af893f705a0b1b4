"""The Raspberry Pi Pico: the only module that touches hardware."""

import binascii
import select
import sys
import time
from array import array

import machine
import rp2
import uctypes
import vfs
from machine import Pin, mem32
from micropython import const

from firmware.sampling import BLOCK_MS, NO_BLOCK, BlockReader, raw_words
from firmware.sd_card import SdCard

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypeAlias

    from firmware.simulated_board import SimulatedBoard

    AnyBoard: TypeAlias = "Board | SimulatedBoard"

_ANALOGUE_PINS = (26, 27, 28)  # ECG, pulse, respiration
_LEADS_OFF_PLUS_PIN = const(14)
_LEADS_OFF_MINUS_PIN = const(15)
_BUTTON_PIN = const(13)
_LED_PIN = const(25)
_CARD_MISO_PIN = const(16)
_CARD_SELECT_PIN = const(17)
_CARD_CLOCK_PIN = const(18)
_CARD_MOSI_PIN = const(19)
_CARD_ROOT = "/sd"

_ADC_CS = 0x4004C000
_ADC_FCS = 0x4004C008
_ADC_FIFO = 0x4004C00C
_ADC_DIV = 0x4004C010
_CS_ENABLE = const(1 << 0)
_CS_FREE_RUN = const(1 << 3)
_CS_ROUND_ROBIN = const(0b111 << 16)
_FCS_FEED_DMA = const(1 << 0 | 1 << 3 | 1 << 24)  # FIFO on, DMA request on, from one word
_FCS_UNDERFLOW = const(1 << 10)
_FCS_OVERFLOW = const(1 << 11)
_DIV_FRACTION_BITS = const(8)
_ADC_CLOCK_HZ = const(48_000_000)
_ADC_FIFO_DEPTH = const(8)
_CONVERSION_US = const(2)

_ADC_DMA_REQUEST = const(36)
_DMA_HALF_WORDS = const(1)
_DMA_COUNT_AND_TRIGGER = const(7)  # the register AL1_TRANS_COUNT_TRIG
_RING_BITS = const(15)
_RING_BYTES = const(1 << _RING_BITS)
_LAP_WORDS = const(1 << 29)  # the largest power of two that does not allocate
_TICKS_MASK = const(0x3FFFFFFF)

_DEBOUNCE_MS = const(30)
_USB_ADDRESS = 0x50110000
_USB_ADDRESS_MASK = const(0x7F)
_USB_PACKET_BYTES = const(64)
_WRITE_BUDGET_MS = const(20)
_IDLE_MS = const(10)
_UNSET_CLOCK_BEFORE_YEAR = const(2025)  # MicroPython starts the clock at 2021


class Sampler:
    """The ADC, running freely into a DMA ring. It needs no interrupt, so flash writes cannot stop it."""

    def __init__(self, lap_words: int = _LAP_WORDS) -> None:
        for pin in _ANALOGUE_PINS:
            machine.ADC(pin)
        # The DMA can only wrap on a boundary of the ring's own size.
        self._memory = bytearray(2 * _RING_BYTES)
        start = -uctypes.addressof(self._memory) % _RING_BYTES
        self._ring = memoryview(self._memory)[start : start + _RING_BYTES]
        self._lap_words = array("I", [lap_words])
        self._filler, self._rearmer = rp2.DMA(), rp2.DMA()
        self._count_new_words = self._take_count  # bound once, since binding allocates
        self._reader: BlockReader | None = None
        self._rate_hz = self._words_left = self._next_block_us = 0

    def start(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._prepare(0)
        self._next_block_us = time.ticks_us()
        mem32[_ADC_CS] = _CS_ENABLE | _CS_ROUND_ROBIN | _CS_FREE_RUN

    def stop(self) -> None:
        self._reader = None
        mem32[_ADC_CS] = _CS_ENABLE
        time.sleep_us(2 * _CONVERSION_US)
        for channel in (self._rearmer, self._filler):
            channel.ctrl = channel.pack_ctrl(enable=False)
            channel.active(False)

    def read_block(self, raw: "array[int]") -> int:
        reader = self._reader
        if reader is None:
            return NO_BLOCK
        expected = reader.next_block
        block = reader.read(raw, self._count_new_words)
        passed_us = (reader.next_block - expected) * BLOCK_MS * 1000
        self._next_block_us = self._next_block_us + passed_us & _TICKS_MASK
        if mem32[_ADC_FCS] & _FCS_OVERFLOW:
            self._restart(reader.next_block)
            return NO_BLOCK
        return block

    def _take_count(self) -> int:
        words_left = self._filler.count
        new_words = (self._words_left - words_left) % self._lap_words[0]
        self._words_left = words_left
        return new_words

    def _prepare(self, first_block: int) -> None:
        """Leave the ADC on its first input with an empty FIFO, and the DMA waiting for it."""
        self.stop()
        for _ in range(_ADC_FIFO_DEPTH):
            mem32[_ADC_FIFO]
        mem32[_ADC_CS] = _CS_ENABLE
        mem32[_ADC_FCS] = _FCS_FEED_DMA | _FCS_OVERFLOW | _FCS_UNDERFLOW
        mem32[_ADC_DIV] = (_ADC_CLOCK_HZ // raw_words(self._rate_hz, 1000) - 1) << _DIV_FRACTION_BITS
        filler, rearmer = self._filler, self._rearmer
        # When the filler's count runs out it chains to the rearmer, which writes that count again.
        rearmer.config(
            read=self._lap_words,
            write=filler.registers[_DMA_COUNT_AND_TRIGGER:],
            count=1,
            ctrl=rearmer.pack_ctrl(inc_read=False, inc_write=False),
        )
        fill = filler.pack_ctrl(
            size=_DMA_HALF_WORDS,
            inc_read=False,
            ring_size=_RING_BITS,
            ring_sel=True,
            treq_sel=_ADC_DMA_REQUEST,
            chain_to=rearmer.channel,
            high_pri=True,
        )
        self._words_left = self._lap_words[0]
        filler.config(read=_ADC_FIFO, write=self._ring, count=self._words_left, ctrl=fill, trigger=True)
        self._reader = BlockReader(self._ring, self._rate_hz, first_block)

    def _restart(self, next_block: int) -> None:
        """A word dropped by the FIFO rotates the inputs, so begin again when a later block is due."""
        late_us = time.ticks_diff(time.ticks_us(), self._next_block_us)
        skipped = late_us // (BLOCK_MS * 1000) + 2  # leaves a whole block's time to prepare
        self._next_block_us = self._next_block_us + skipped * BLOCK_MS * 1000 & _TICKS_MASK
        self._prepare(next_block + skipped)
        while time.ticks_diff(self._next_block_us, time.ticks_us()) > 0:
            pass
        mem32[_ADC_CS] = _CS_ENABLE | _CS_ROUND_ROBIN | _CS_FREE_RUN


class Board:
    simulated = False
    flash_root = ""  # paths are root + "/name"

    def __init__(self) -> None:
        sampler = Sampler()
        self.start_sampling = sampler.start
        self.stop_sampling = sampler.stop
        self.read_block = sampler.read_block
        self._plus_off = Pin(_LEADS_OFF_PLUS_PIN, Pin.IN, Pin.PULL_DOWN)
        self._minus_off = Pin(_LEADS_OFF_MINUS_PIN, Pin.IN, Pin.PULL_DOWN)
        self._led = Pin(_LED_PIN, Pin.OUT)
        self._button = Pin(_BUTTON_PIN, Pin.IN, Pin.PULL_UP)
        self._button_down = self._button_fell = False
        self._button_changed_ms = time.ticks_ms()
        self._button.irq(self._note_press, Pin.IRQ_FALLING)
        self._input, self._output = select.poll(), select.poll()
        self._input.register(sys.stdin, select.POLLIN)
        self._output.register(sys.stdout, select.POLLOUT)
        self._byte = bytearray(1)

    def device_id(self) -> str:
        return binascii.hexlify(machine.unique_id()).decode()

    def leads_off(self) -> int:
        """Return bit 0 for the positive electrode and bit 1 for the negative one."""
        return self._plus_off.value() | self._minus_off.value() << 1

    def button_down(self) -> bool:
        """Return the debounced state. A press that came and went since the last call shows once."""
        now_ms = time.ticks_ms()
        fell, self._button_fell = self._button_fell, False
        if not 0 <= time.ticks_diff(now_ms, self._button_changed_ms) < _DEBOUNCE_MS:
            down = not self._button.value() or (fell and not self._button_down)
            if down != self._button_down:
                self._button_down, self._button_changed_ms = down, now_ms
        return self._button_down

    def _note_press(self, _pin: Pin) -> None:
        self._button_fell = True

    def set_led(self, on: bool) -> None:
        self._led.value(on)

    def computer_attached(self) -> bool:
        """A computer gives the board a USB address. A battery or a charger does not."""
        return bool(mem32[_USB_ADDRESS] & _USB_ADDRESS_MASK)

    def serial_read(self, buffer: bytearray) -> int:
        """Take the bytes that have arrived, without waiting, and return their count."""
        count = 0
        while count < len(buffer) and _is_ready(self._input):
            sys.stdin.buffer.readinto(self._byte)
            buffer[count] = self._byte[0]
            count += 1
        return count

    def serial_write(self, data: memoryview) -> int:
        """Send what the host will take, and return how many bytes that was.

        Only the packet that fills the port's buffer can wait, for a second at most; the ring outlasts that.
        """
        began_ms = time.ticks_ms()
        sent = 0
        while sent < len(data) and _is_ready(self._output):
            sent += sys.stdout.buffer.write(data, sent, _USB_PACKET_BYTES) or 0
            if time.ticks_diff(time.ticks_ms(), began_ms) > _WRITE_BUDGET_MS:
                break
        return sent

    def unix_time_s(self) -> "int | None":
        """Return the time, or None if the clock has not been set since power-on."""
        return time.time() if time.gmtime()[0] >= _UNSET_CLOCK_BEFORE_YEAR else None

    def set_unix_time(self, time_s: int) -> None:
        year, month, day, hour, minute, second, weekday = time.gmtime(time_s)[:7]
        machine.RTC().datetime((year, month, day, weekday, hour, minute, second, 0))

    def ticks_ms(self) -> int:
        """Return a wrapping count, for `time.ticks_diff`."""
        return time.ticks_ms()

    def idle(self) -> None:
        """Rest until a command arrives, or for a moment."""
        self._input.ipoll(_IDLE_MS)

    def mount_card(self) -> "str | None":
        """Mount the SD card afresh. Return its root, or None if there is no card with a FAT file system."""
        self.unmount_card()
        miso = Pin(_CARD_MISO_PIN, Pin.IN, Pin.PULL_UP)
        spi = machine.SPI(0, sck=Pin(_CARD_CLOCK_PIN), mosi=Pin(_CARD_MOSI_PIN), miso=miso)
        try:
            vfs.mount(vfs.VfsFat(SdCard(spi, Pin(_CARD_SELECT_PIN, Pin.OUT, value=1))), _CARD_ROOT)
        except OSError:
            return None
        return _CARD_ROOT

    def unmount_card(self) -> None:
        if any(root == _CARD_ROOT for _, root in vfs.mount()):
            vfs.umount(_CARD_ROOT)


def _is_ready(poller: select.poll) -> bool:
    for _ in poller.ipoll(0):
        return True
    return False

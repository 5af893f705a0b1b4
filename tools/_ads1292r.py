"""An ADS1292R as its pins show it (TI SBAS502B), wired to the emulated Pico as docs/hardware.md says."""

from collections.abc import Callable
from typing import Any

RESET_PIN, SELECT_PIN, READY_PIN, SCLK_PIN, DIN_PIN, DOUT_PIN, CLOCK_PIN = 7, 8, 9, 10, 11, 12, 21
CONFIG1, CONFIG2, CH1SET, CH2SET, LOFF_SENS, RESP1 = 1, 2, 4, 5, 7, 9
START, STOP, RDATAC, SDATAC, RREG, WREG = 0x08, 0x0A, 0x10, 0x11, 0x20, 0x40
_AFTER_RESET = bytes.fromhex("73 02 80 10 00 00 00 00 00 00 02 0c")
_GAINS = (6, 1, 2, 3, 4, 8, 12, 0)
_REFERENCE_MV = 2420
_REFERENCE_ON, _COMPARATORS_ON, _CHANNEL_OFF, _MODULATION_ON = 0x20, 0x40, 0x80, 0xC0
_NOMINAL_HZ = 512_000
_SETTLING_CLOCKS = 16  # beyond four periods
_GPOUT0, _GPCK, _USB_SOURCE, _USB_HZ = 0x40008000, 8, 7, 48e6
_HIGH = 1


class Ads1292rModel:
    """`inputs_mv` gives the respiration and ECG at a time. `own_clock_error` is for CLKSEL high."""

    def __init__(self, chip: Any, inputs_mv: Callable[[float], tuple[float, float]]) -> None:
        self.is_present = True
        self.leads_off = 0  # 1 for IN2P, 2 for IN2N
        self.own_clock_error: float | None = None
        self.started_s: list[float] = []
        self._chip, self._inputs_mv = chip, inputs_mv
        self._pins = chip.gpio
        self._alarm = chip.clock.create_alarm(self._convert)
        self.power_on()
        self._pins[SCLK_PIN].add_listener(self._clock_edge)
        self._pins[SELECT_PIN].add_listener(lambda *_: self._clear_interface())
        self._pins[RESET_PIN].add_listener(lambda *_: self.power_on())

    def power_on(self) -> None:
        self.registers = bytearray(_AFTER_RESET)
        self._is_continuous = True
        self._alarm.cancel()
        self._clear_interface()
        self._pins[DOUT_PIN].set_input_value(False)
        self._set_ready(False)

    def _clear_interface(self) -> None:
        self._bits = self._bit_count = self._out = self._out_count = 0
        self._command: list[int] = []

    def _set_ready(self, is_ready: bool) -> None:
        self._is_ready = is_ready
        self._pins[READY_PIN].set_input_value(not is_ready)

    def _clock_hz(self) -> float:
        if self.own_clock_error is not None:
            return _NOMINAL_HZ * (1 + self.own_clock_error)
        control, divider = (self._chip.read_uint32(_GPOUT0 + offset) for offset in (0, 4))
        is_fed = self._pins[CLOCK_PIN].function_select == _GPCK and control >> 11 & 1
        return float(_USB_HZ * 256 / divider) if is_fed and control >> 5 & 15 == _USB_SOURCE else 0

    def _clock_edge(self, level: int, before: int) -> None:
        """SPI mode 1: DOUT changes on the rising edge, and DIN is taken on the falling one."""
        if not self.is_present or self._pins[SELECT_PIN].output_value:
            return
        if level == _HIGH:
            self._out_count -= 1
            self._pins[DOUT_PIN].set_input_value(
                self._out_count >= 0 and bool(self._out >> self._out_count & 1)
            )
        elif before == _HIGH:
            if self._is_ready:
                self._set_ready(False)
            self._bits, self._bit_count = (
                self._bits << 1 | self._pins[DIN_PIN].output_value,
                self._bit_count + 1,
            )
            if self._bit_count == 8:
                byte, self._bits, self._bit_count = self._bits, 0, 0
                if (byte or self._command) and self._clock_hz() and self._pins[RESET_PIN].output_value:
                    self._obey(byte)

    def _obey(self, byte: int) -> None:
        command = self._command = [*self._command, byte]
        kind, first = command[0] & 0xE0, command[0] & 0x1F
        if kind in (RREG, WREG):
            if len(command) < (2 if kind == RREG or len(command) < 2 else 3 + command[1]):
                return
            if kind == RREG and not self._is_continuous:
                wanted = self.registers[first : first + command[1] + 1]
                self._out, self._out_count = int.from_bytes(wanted), 8 * len(wanted)
            elif not self._is_continuous:
                self.registers[first : first + command[1] + 1] = bytes(command[2:])
                self.registers[0] = _AFTER_RESET[0]
        elif byte in (RDATAC, SDATAC):
            self._is_continuous = byte == RDATAC
        elif byte == START:
            self._period_nanos = 1e9 * (4096 >> self.registers[CONFIG1] % 8) / self._clock_hz()
            self.started_s.append(self._chip.clock.nanos / 1e9)
            self._alarm.schedule(4 * self._period_nanos + 1e9 * _SETTLING_CLOCKS / _NOMINAL_HZ)
        elif byte == STOP:
            self._alarm.cancel()
        self._command = []

    def _convert(self) -> None:
        self._alarm.schedule(self._period_nanos)
        if not self.is_present:
            return
        registers = self.registers
        # Its third-order sinc filter is centred one and a half periods back.
        respiration_mv, ecg_mv = self._inputs_mv((self._chip.clock.nanos - 1.5 * self._period_nanos) / 1e9)
        respiration_mv *= registers[RESP1] & _MODULATION_ON == _MODULATION_ON
        sensed = self.leads_off & registers[LOFF_SENS] >> 2 if registers[CONFIG2] & _COMPARATORS_ON else 0
        frame = 0b1100 << 20 | sensed << 17
        for level_mv, setting in ((respiration_mv, registers[CH1SET]), (ecg_mv, registers[CH2SET])):
            works = registers[CONFIG2] & _REFERENCE_ON and not setting & _CHANNEL_OFF
            code = round(level_mv * _GAINS[setting >> 4 & 7] / _REFERENCE_MV * 2**23) if works else 0
            frame = frame << 24 | min(max(code, -(2**23)), 2**23 - 1) % 2**24
        if self._is_continuous:
            self._out, self._out_count = frame, 72
        self._set_ready(False)
        self._set_ready(True)

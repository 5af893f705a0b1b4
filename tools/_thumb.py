"""Steps an rp2040py chip, with its plain instructions run by _thumb.c, which is many times faster."""

import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from cffi import FFI

CYCLE_NANOS = 8  # at 125 MHz
_SOURCE = Path(__file__).with_suffix(".c")
_DIVIDER_OFFSETS = range(0x60, 0x7C)
_PIO_FRACTION_BITS = 8
_LEAST_CYCLES = 5000  # the core may run or sleep this far ahead, so an interrupt comes up to 40 µs late


@cache
def _compiled() -> tuple[Any, Any]:
    ffi, text = FFI(), _SOURCE.read_text()
    ffi.cdef(re.findall(r"(?s)typedef struct.*?;\n\n", text)[0])
    ffi.cdef(";".join(re.findall(r"(?m)^(?:int|void|uint32_t) \w+\(.*\)$", text)) + ";")
    flags = ["-O2", "-fno-strict-aliasing", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([os.environ.get("CC", "cc"), *flags, _SOURCE, "-o", f"{folder}/thumb.so"], check=True)
        return ffi, ffi.dlopen(f"{folder}/thumb.so")


class Stepper:
    """The PIO keeps its own pace, also while the core sleeps or is held."""

    def __init__(self, chip: Any, *, is_fast: bool = True) -> None:
        """Without `is_fast`, rp2040py runs every instruction, as a check on the other way."""
        self._chip, self._is_fast = chip, is_fast
        self._spinning = 0
        ffi, lib = _compiled()
        self._run = lib.run
        self._state = state = ffi.new("Core *")
        self._views = [ffi.from_buffer("uint8_t[]", part) for part in (chip.sram, chip.flash, chip.bootrom)]
        state.ram, state.flash, state.rom = self._views
        state.ram_bytes, state.flash_bytes, state.rom_bytes = map(len, self._views)
        state.r = self._registers = ffi.from_buffer("uint32_t[]", chip.core.registers)
        sio, read, write = chip.sio, chip.sio.read_uint32, chip.sio.write_uint32
        sio.read_uint32 = lambda at: lib.read_divider(state, at) if at in _DIVIDER_OFFSETS else read(at)
        sio.write_uint32 = lambda at, value: (
            lib.write_divider(state, at, value & 0xFFFFFFFF) if at in _DIVIDER_OFFSETS else write(at, value)
        )

    def spin(self, nanos: float) -> None:
        """Keep the core busy for this long, as it is while it waits for a byte on a wire."""
        self._spinning += round(nanos / CYCLE_NANOS)

    def advance(self, nanos: float, *, is_held: bool = False) -> None:
        """Let this much time pass. A held core runs nothing, as while the flash is erased."""
        core, clock, state = self._chip.core, self._chip.clock, self._state
        until = clock.nanos + nanos
        while (left := until - clock.nanos) > 0:
            cycles = max(int(min(left, clock.nanos_to_next_alarm or left)) // CYCLE_NANOS + 1, _LEAST_CYCLES)
            if is_held or core.waiting:
                pass
            elif self._spinning:
                cycles, self._spinning = self._spinning, 0
                core.cycles += cycles
            elif core.interrupts_updated or not self._is_fast:
                cycles = core.execute_instruction()
            else:
                state.n, state.z, state.c, state.v, state.masked = core.n, core.z, core.c, core.v, core.pm
                state.is_interrupt_pending = (
                    core.pending_interrupts & core.enabled_interrupts
                    or core.pending_pend_sv
                    or core.pending_systick
                )
                cycles = self._run(state, cycles)
                core.n, core.z, core.c, core.v, core.pm = state.n, state.z, state.c, state.v, state.masked
                core.cycles += cycles
                if state.has_stopped:
                    self._pass(cycles)
                    cycles = core.execute_instruction()
            self._pass(cycles)

    def _pass(self, cycles: int) -> None:
        """Bring the peripherals up to the core's time."""
        tick, (first, second) = self._chip.clock.tick, self._chip.pio
        while cycles > 0:
            step = cycles
            for pio in (first,) if second.stopped else (first, second):
                due = (pio.next_due_fp - pio.cycle_fp >> _PIO_FRACTION_BITS) + 1
                if due < step and not pio.stopped:
                    step = due if due > 0 else 1
            if step > _LEAST_CYCLES:  # an alarm may set a waiting PIO going
                step = max(
                    min(step, int(self._chip.clock.nanos_to_next_alarm) // CYCLE_NANOS + 1), _LEAST_CYCLES
                )
            if not first.stopped:
                first.advance(step)
            if not second.stopped:
                second.advance(step)
            tick(step * CYCLE_NANOS)
            cycles -= step

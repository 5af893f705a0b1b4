"""A board in virtual time, on which a script makes things happen. It runs in MicroPython."""

# MicroPython has no pathlib or contextlib.
# ruff: noqa: PTH123, PTH208, SIM105, SIM115

import binascii
import gc
import os

import vfs

from firmware.recorder import Recorder
from firmware.sampling import BLOCK_MS, NO_BLOCK
from firmware.simulated_board import mount_new_flash
from flash_model import Card

STEP_MS = 50
RING_MS = 2700


class ScriptedBoard:
    """The script sets the attributes that start without an underscore."""

    simulated = False
    flash_root = "/flash"

    def __init__(self, folder, card_bytes):
        self.now_ms = self.leads = 0
        self.button = self.computer = False
        self.is_host_reading = True
        self.typed = b""
        self.lit_ms = []
        self.card = Card(bytearray(card_bytes)) if card_bytes else None
        self._signal = open(folder + "/signal", "rb")
        self._wire = open(folder + "/wire", "wb")
        self._clock = self._sampling_ms = None
        self._is_mounted = False
        if self.card:
            vfs.VfsFat.mkfs(self.card)

    def start_sampling(self, _rate_hz):
        self._sampling_ms, self._block = self.now_ms, 0

    def stop_sampling(self):
        self._sampling_ms = None

    def read_block(self, raw):
        sampled_ms = self.now_ms - self._sampling_ms
        self._block = max(self._block, (sampled_ms - RING_MS) // BLOCK_MS)
        if sampled_ms < (self._block + 1) * BLOCK_MS:
            return NO_BLOCK
        self._signal.seek(self._block * 2 * len(raw) % self._signal.seek(0, 2))
        self._signal.readinto(raw)
        self._block += 1
        return self._block - 1

    def serial_read(self, buffer):
        count = min(len(buffer), len(self.typed))
        buffer[:count], self.typed = self.typed[:count], self.typed[count:]
        return count

    def serial_write(self, data):
        return self._wire.write(data) if self.is_host_reading else 0

    def close_wire(self):
        self._wire.close()

    def mount_card(self):
        if self._is_mounted:
            vfs.umount("/sd")
        self._is_mounted = bool(self.card and self.card.is_powered)
        if self._is_mounted:
            vfs.mount(vfs.VfsFat(self.card), "/sd")
            return "/sd"
        return None

    def set_led(self, on):
        if on and self.lit_ms is not None:
            self.lit_ms.append(self.now_ms)

    def unix_time_s(self):
        return self._clock and self._clock + self.now_ms // 1000

    def set_unix_time(self, time_s):
        self._clock = time_s - self.now_ms // 1000

    def leads_off(self):
        return self.leads

    def button_down(self):
        return self.button

    def computer_attached(self):
        return self.computer

    def ticks_ms(self):
        return self.now_ms

    def device_id(self):
        return "scripted"

    def idle(self):
        pass


class Bench:
    def __init__(self, folder, project, card_bytes):
        mount_new_flash(folder + "/flash.img", "/flash", project)
        self.folder = folder
        self.board = ScriptedBoard(folder, card_bytes)
        self.heap_bytes = [0] * 8
        self.power_on()

    def power_on(self):
        self.recorder = Recorder(self.board)

    def wait(self, duration_s):
        for _ in range(round(1000 * duration_s) // STEP_MS):
            self.board.now_ms += STEP_MS
            self.recorder.step()

    def stall(self, duration_s):
        self.board.now_ms += round(1000 * duration_s)

    def type(self, line_hex):
        """Commands take no time."""
        self.board.typed += binascii.unhexlify(line_hex)
        for _ in range(len(line_hex) // 16 + 4):
            self.recorder.step()

    def set(self, name, value):
        setattr(self.board, name, value)

    def press(self, duration_s):
        self.board.button = True
        self.wait(duration_s)
        self.board.button = False
        self.wait(STEP_MS / 1000)

    def card_in(self, is_in):
        self.board.card.is_powered = is_in

    def write_file(self, path, text, copies=1):
        with open(path, "w") as file:
            for _ in range(copies):
                file.write(text)

    def note_heap(self, place):
        gc.collect()
        self.heap_bytes[place] = gc.mem_alloc()

    def interrupt(self):
        def press_control_c():
            raise KeyboardInterrupt

        self.board.idle = press_control_c
        try:
            self.recorder.run()
        except KeyboardInterrupt:
            pass

    def copy_logs_out(self):
        self.board.close_wire()
        if self.board.card:
            self.card_in(True)
        for place, root in (("flash", "/flash"), ("card", self.board.mount_card())):
            for name in os.listdir(root + "/recordings") if root and "recordings" in os.listdir(root) else ():
                with open(f"{root}/recordings/{name}", "rb") as log:
                    content = log.read()
                with open(f"{self.folder}/{place}-{name}", "wb") as copy:
                    copy.write(content)

"""The main loop, which starts and stops recordings, and the host's commands to it."""

import binascii
import gc
import os
import time

from micropython import const

from firmware import panel
from firmware.link import Console, Outbox, Transfer
from firmware.sampling import NO_BLOCK
from firmware.session import FIRMWARE_VERSION, Session, new_header
from firmware.storage import CARD, Storage, load_settings, save_settings
from shared_spec import commands, frames, settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from firmware.board import AnyBoard

    Reply = dict[str, Any]

_COMPUTER_WAIT_MS = const(3000)
_BUTTON_MARKER = "button"
_NEVER = "never"
_NAMES_IN_A_REPLY = const(10)
_LONGEST_ERROR = const(200)
_CLOCK_RANGE_S = (1_735_689_600, 4_102_444_800)  # the years 2025 to 2099
_DAY_S = const(86_400)


class Recorder:
    def __init__(self, board: "AnyBoard", source: "dict[str, Any] | None" = None) -> None:
        """`source` describes a simulator's signal, for the header."""
        self.board = board
        self.source = source
        self.settings = load_settings(board.flash_root)
        self.storage = Storage(board)
        self.outbox = Outbox(board.serial_write)
        self.transfer = Transfer(self.storage, self.outbox, board.ticks_ms)
        self.session: Session | None = None
        self.last_end: dict[str, Any] | None = None
        self.fault: str | None = None
        self.utc_offset_s: int | None = None
        self._console = Console(board.serial_read, self.outbox, Commands(self).do)
        self._panel = panel.Panel(board)
        self._powered_ms = board.ticks_ms()
        self._autostart = self.settings["autostart"]  # until it has been decided

    def run(self) -> None:
        try:
            while True:
                self.step()
        finally:
            # mpremote interrupts the firmware whenever it connects.
            self.stop(frames.INTERRUPTED)
            self.board.set_led(False)

    def step(self) -> None:
        if self.session:
            self._take_samples(self.session)
        self._console.serve()
        if self._autostart != _NEVER:
            self._consider_autostart()
        self._serve_panel()
        is_sending = self.transfer.send()
        if not self.outbox.send() and not is_sending:
            self.board.idle()

    def is_logging(self) -> bool:
        return self.session is not None and self.session.log is not None

    def look_for_card(self) -> None:
        if not (self.session and self.session.log and self.session.log.name.startswith(CARD)):
            self.transfer.cancel()
            self.storage.look_for_card()

    def start(self, log: bool = True, stream: int = commands.NO_STREAM, duration_s: int = 0) -> Session:
        """Begin to sample, in place of any session that is not being logged."""
        if self.is_logging():
            raise ValueError("a recording is already running: stop it first")
        self.stop(frames.STOPPED)
        self._autostart = _NEVER
        fields = new_header(self.settings, self.board.device_id(), self.source)
        if not log:
            fields["mode"] = frames.WAVEFORMS
        gc.collect()
        session = Session(self._new_id(), fields, None, self.outbox, duration_s)
        if log:
            self.look_for_card()
            session.log = self.storage.create()
        fields.update({"start_unix_s": self.board.unix_time_s(), "utc_offset_s": self.utc_offset_s})
        session.stream = stream
        self.session, self.fault = session, None
        session.write_header()
        if session.ending:
            self.stop(session.ending)
            raise ValueError(f"the recording could not begin: {self.fault}")
        self.board.start_sampling(fields["rate_hz"])
        return session

    def stop(self, reason: str) -> None:
        session, self.session = self.session, None
        if session is None:
            return
        self.board.stop_sampling()
        end = session.finish(reason)
        end.update(self.describe(session))
        self.last_end = end
        if end["reason"] in (frames.STORAGE_FULL, frames.STORAGE_FAILED):
            self.fault = end["reason"]

    def describe(self, session: Session) -> "dict[str, Any]":
        return {
            "recording": session.recording,
            "name": session.log.name if session.log else None,
            "index": session.index(),
            "rate_hz": session.header["rate_hz"],
            "lost": session.lost_blocks * len(session.pipeline.ecg),
            "markers": session.marker_count,
            "leads_off": session.leads_off,
        }

    def set_clock(self, unix_s: int, utc_offset_s: int) -> None:
        """A recording that began with no clock learns its start time from this."""
        self.board.set_unix_time(unix_s)
        self.utc_offset_s = utc_offset_s
        session = self.session
        if session and session.header["start_unix_s"] is None:
            start_unix_s = unix_s - session.index() // session.header["rate_hz"]
            session.header.update({"start_unix_s": start_unix_s, "utc_offset_s": utc_offset_s})
            session.write_header()

    def _new_id(self) -> int:
        seed = repr((os.urandom(4), self.board.device_id(), self.board.ticks_ms(), self.board.unix_time_s()))
        return binascii.crc32(seed.encode()) % commands.MOST_ID + 1

    def _take_samples(self, session: Session) -> None:
        while not session.ending:
            try:
                block = self.board.read_block(session.pipeline.raw)
            except EOFError:
                session.ending = frames.SIGNAL_ENDED
                break
            if block == NO_BLOCK:
                return
            session.take(block, self.board.leads_off())
        self.stop(session.ending)

    def _consider_autostart(self) -> None:
        """On a computer, a recording at every plugging in would only fill the storage."""
        if self._autostart == "always":
            self._start_unattended()
        elif self.board.computer_attached():
            self._autostart = _NEVER
        elif time.ticks_diff(self.board.ticks_ms(), self._powered_ms) >= _COMPUTER_WAIT_MS:
            self._start_unattended()

    def _start_unattended(self) -> None:
        try:
            self.start()
        except ValueError as error:
            self.fault = str(error)
        except OSError:
            self.fault = frames.STORAGE_FAILED

    def _serve_panel(self) -> None:
        press = self._panel.read_press()
        if press == panel.SHORT_PRESS and self.session:
            self.session.mark(_BUTTON_MARKER)
        elif press == panel.LONG_PRESS and self.is_logging():
            self.stop(frames.BUTTON)
        elif press == panel.LONG_PRESS:
            self._start_unattended()
        if self.session and self.session.log:
            self._panel.show(panel.LEADS_OFF if self.session.leads_off else panel.RECORDING)
        else:
            self._panel.show(panel.FAULT if self.fault else panel.READY)


class Commands:
    """The method `do_NAME` answers the host's command NAME."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._request = 0

    def do(self, request: int, command: str, given: "dict[str, object]") -> "Reply":
        self._request = request
        try:
            arguments = commands.checked_arguments(command, given)
            reply: Reply = getattr(self, "do_" + command)(**arguments)
        except ValueError as error:
            return {"error": str(error)[:_LONGEST_ERROR]}
        except OSError as error:
            return {"error": f"the storage failed with error {error.errno}: check the card"}
        return reply

    def _session(self) -> Session:
        if self._recorder.session is None:
            raise ValueError("nothing is being recorded")
        return self._recorder.session

    def _is_open(self, name: str) -> bool:
        session = self._recorder.session
        return bool(session and session.log and session.log.name == name)

    def _closed(self, name: str) -> str:
        if self._is_open(name):
            raise ValueError(f"{name} is still being recorded: stop it first")
        return name

    def do_status(self) -> "Reply":
        recorder = self._recorder
        return {
            "protocol": commands.PROTOCOL_VERSION,
            "session": recorder.describe(recorder.session) if recorder.session else None,
            "last_end": recorder.last_end,
            "fault": recorder.fault,
        }

    def do_info(self) -> "Reply":
        recorder = self._recorder
        recorder.look_for_card()
        gc.collect()
        return {
            "free_heap_bytes": gc.mem_free(),
            "device": recorder.board.device_id(),
            "firmware": FIRMWARE_VERSION,
            "simulated": recorder.board.simulated,
            "unix_s": recorder.board.unix_time_s(),
            "free_bytes": recorder.storage.free_bytes(),
            "settings": recorder.settings,
        }

    def do_configure(self, changes: "dict[str, Any]") -> "Reply":
        recorder = self._recorder
        for name, value in changes.items():
            settings.check(name, value)
        if changes:
            changed = dict(recorder.settings)
            changed.update(changes)
            save_settings(recorder.board.flash_root, changed)
            recorder.settings = changed
        return recorder.settings

    def do_clock(self, unix_s: int, utc_offset_s: int) -> "Reply":
        if not _CLOCK_RANGE_S[0] <= unix_s < _CLOCK_RANGE_S[1] or abs(utc_offset_s) >= _DAY_S:
            raise ValueError("the clock can only be set to the years 2025 to 2099")
        self._recorder.set_clock(unix_s, utc_offset_s)
        return {}

    def do_start(self, log: bool, stream: int, duration_s: int) -> "Reply":
        self._recorder.start(log, min(stream, commands.LIVE_STREAM), duration_s)
        return self.do_stream(stream)

    def do_stream(self, level: int) -> "Reply":
        session = self._session()
        session.stream = min(level, commands.LIVE_STREAM)
        return {"session": self._recorder.describe(session), "header": session.header}

    def do_mark(self, text: str) -> "Reply":
        if len(text) > commands.MOST_MARKER_CHARACTERS:
            raise ValueError(f"a marker has at most {commands.MOST_MARKER_CHARACTERS} characters")
        self._session().mark(text)
        return {}

    def do_stop(self) -> "Reply":
        self._recorder.stop(frames.STOPPED)
        return self.do_status()

    def do_list(self, after: str) -> "Reply":
        storage = self._recorder.storage
        if not after:
            self._recorder.look_for_card()
        return {
            "recordings": [
                {
                    "name": name,
                    "size": storage.size(name),
                    "verified": storage.is_verified(name),
                    "open": self._is_open(name),
                }
                for name in storage.names_after(after, _NAMES_IN_A_REPLY)
            ]
        }

    def do_read(self, name: str, offset: int, size: int) -> "Reply":
        return {"stop": self._recorder.transfer.begin(self._request, self._closed(name), offset, size)}

    def do_verify(self, name: str, offset: int, size: int, crc: int) -> "Reply":
        return {"matches": self._recorder.transfer.verify(self._closed(name), offset, size, crc)}

    def do_erase(self, name: str) -> "Reply":
        self._recorder.transfer.cancel()
        self._recorder.storage.erase(self._closed(name))
        self._recorder.fault = None
        return {}

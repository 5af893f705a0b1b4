"""One run of the sampler, turned into a header and frames for the log and the host."""

import errno
import json

from micropython import const

from firmware.blocks import BlockBuilder
from firmware.pipeline import Pipeline
from firmware.sampling import ADC_MIDDLE, BLOCKS_PER_SECOND, RESPIRATION_RATE_HZ
from shared_spec import commands, frames, sections
from shared_spec.settings import SIGNALS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from firmware.link import Outbox
    from firmware.storage import LogFile

FIRMWARE_VERSION = "0.1.0"
_MV_PER_COUNT = 3300 / (2 * ADC_MIDDLE)
_NAMES = ("ECG", "Pulse", "Respiration")
_RESPONSE = ("high_pass_hz", "high_pass_poles", "high_pass_q", "low_pass_hz")

# A power cut loses what was not flushed. Flushing more often would wear the flash.
_FLUSH_S = const(5)
_TREND_FRAME_S = const(8)
_HEADER_REPEAT_S = const(3600)
_NO_SPACE = getattr(errno, "ENOSPC", 28)  # MicroPython has no name for it


def new_header(
    settings: "dict[str, Any]", device_id: str, source: "dict[str, Any] | None"
) -> "dict[str, Any]":
    """Return all that a reader must know about a recording.

    A simulator's `source` has a name, and for each signal that it gives, the fields that differ.
    """
    channels = []
    for section, kind in enumerate(SIGNALS):
        if kind in settings["signals"] and (source is None or kind in source["signals"]):
            channel = _channel(section, kind, settings)
            channel.update(source["signals"][kind] if source else {})
            channels.append(channel)
    if not channels:
        raise ValueError("the simulator has none of the signals that the recorder is set to record")
    return {
        "format": frames.FORMAT_NAME,
        "version": frames.FORMAT_VERSION,
        "device": device_id,
        "firmware": FIRMWARE_VERSION,
        "simulated": source is not None,
        "source": source["name"] if source else None,
        "start_unix_s": None,
        "utc_offset_s": None,
        "mode": settings["mode"],
        "rate_hz": settings["rate_hz"],
        "mains_hz": settings["mains_hz"],
        "channels": channels,
    }


def _channel(section: int, kind: str, settings: "dict[str, Any]") -> "dict[str, Any]":
    channel = {"section": section, "name": _NAMES[section], "kind": kind, "step": 1, "unit": None}
    channel.update({"scale": 1, "offset": 0, "front_end": None})
    if kind == "respiration":
        channel["step"] = settings["rate_hz"] // RESPIRATION_RATE_HZ
    if kind == "ecg":
        front_end = {name: settings[name] for name in _RESPONSE}
        front_end["name"] = settings["front_end"]
        channel.update({"unit": "mV", "scale": _MV_PER_COUNT / settings["ecg_gain"], "front_end": front_end})
    return channel


class Session:
    """`ending` becomes the reason to finish, once there is one."""

    def __init__(
        self,
        recording: int,
        header: "dict[str, Any]",
        log: "LogFile | None",
        outbox: "Outbox",
        duration_s: int,
    ) -> None:
        self.recording = recording
        self.header = header
        self.log = log
        self.stream = commands.NO_STREAM
        self.ending: str | None = None
        self.leads_off = self.lost_blocks = self.marker_count = 0
        self.pipeline = pipeline = Pipeline(header["rate_hz"], header["mains_hz"])
        self._outbox = outbox
        self._last_block = duration_s * BLOCKS_PER_SECOND
        self._next_block = self._flushed_block = 0
        self._header_due_block = BLOCKS_PER_SECOND  # an early copy, so that a short log has one too

        signals = [channel["section"] for channel in header["channels"]]
        measured = (pipeline.ecg, pipeline.pulse, pipeline.respiration)
        filtered = (pipeline.live_ecg, pipeline.live_pulse, pipeline.live_respiration)
        traces: dict[int, array[int]] = {signal: measured[signal] for signal in signals}
        if header["mode"] == frames.TREND:
            self._logged = BlockBuilder(pipeline, signals, {}, _TREND_FRAME_S * BLOCKS_PER_SECOND)
        else:
            self._logged = BlockBuilder(pipeline, signals, traces, BLOCKS_PER_SECOND)
        traces.update({signal + sections.FILTERED: filtered[signal] for signal in signals})
        self._live = BlockBuilder(pipeline, signals, traces, 1)
        self._has_ecg = sections.ECG in signals

    def index(self) -> int:
        """Return the index of the next sample."""
        return self._next_block * len(self.pipeline.ecg)

    def write_header(self) -> None:
        self._emit_fields(frames.HEADER, self.header)
        self._flush()

    def take(self, block: int, leads_off: int) -> None:
        """Process the block that was read into `pipeline.raw`."""
        if block != self._next_block:
            self._skip_to(min(block, self._last_block or block))
        if not self._last_block or block < self._last_block:
            self.leads_off = leads_off if self._has_ecg else 0
            self.pipeline.process(block, self.leads_off)
            self._next_block = block + 1
            if self.stream == commands.LIVE_STREAM:
                self._live.add(block, self.leads_off)
                self._outbox.offer(self._live.take_frame(frames.LIVE, self.recording))
            if self._logged.add(block, self.leads_off):
                self._emit_block()
        if self._next_block == self._last_block:
            self.ending = self.ending or frames.TIME_UP

    def mark(self, text: str) -> None:
        self.marker_count += 1
        self._emit_fields(frames.MARKER, {"number": self.marker_count, "text": text})

    def finish(self, reason: str) -> "dict[str, Any]":
        """Write the last frames and close the log. Return the end frame's fields."""
        if self._logged.block_count:
            self._emit(self._logged.take_frame(frames.BLOCK, self.recording))
        self.write_header()
        fields = {"reason": reason, "markers": self.marker_count}
        self._emit_fields(frames.END, fields)
        if self.log:
            try:
                self.log.close()
            except OSError as error:
                self._fail(error)
            if self.log.has_failed:
                fields["reason"] = self.ending
        return fields

    def _skip_to(self, block: int) -> None:
        if self._logged.block_count:
            self._emit_block()
        lost = block - self._next_block
        self._emit_fields(frames.GAP, {"length": lost * len(self.pipeline.ecg), "cause": frames.OVERRUN})
        self.lost_blocks += lost
        self._next_block = block

    def _emit_block(self) -> None:
        self._emit(self._logged.take_frame(frames.BLOCK, self.recording))
        if self._next_block >= self._header_due_block:
            self._header_due_block = self._next_block + _HEADER_REPEAT_S * BLOCKS_PER_SECOND
            self.write_header()
        elif (
            self.header["mode"] == frames.TREND
            or self._next_block - self._flushed_block >= _FLUSH_S * BLOCKS_PER_SECOND
        ):
            self._flush()

    def _emit_fields(self, kind: int, fields: "dict[str, Any]") -> None:
        payload = json.dumps(fields, separators=(",", ":")).encode()
        self._emit(frames.pack(kind, self.recording, self.index(), payload))

    def _emit(self, frame: memoryview) -> None:
        if self.stream:
            self._outbox.offer(frame)
        if self.log and not self.log.has_failed:
            try:
                self.log.write(frame)
            except OSError as error:
                self._fail(error)
            if self.log.is_full():
                self.ending = self.ending or frames.STORAGE_FULL

    def _flush(self) -> None:
        self._flushed_block = self._next_block
        if self.log and not self.log.has_failed:
            try:
                self.log.flush()
            except OSError as error:
                self._fail(error)

    def _fail(self, error: OSError) -> None:
        if self.log and not self.log.has_failed:
            self.log.has_failed = True
            self.ending = frames.STORAGE_FULL if error.errno == _NO_SPACE else frames.STORAGE_FAILED

"""The recorder's signals as they are measured, a tenth of a second at a time."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Self

import numpy as np

from cardiorec._spec import commands, frames, sections
from cardiorec.core.arrays import Floats
from cardiorec.core.errors import DeviceError
from cardiorec.device.device import Device, checked_marker
from cardiorec.device.record import RECONNECT_S
from cardiorec.device.stream import Stream
from cardiorec.formats.log_frames import Frame, find_frames
from cardiorec.formats.log_header import StoredChannel
from cardiorec.formats.log_survey import read_lists
from cardiorec.formats.log_trend import RATE_SECTIONS
from cardiorec.recording import Kind, Marker

_LEAD_NAMES = {sections.PLUS_LEAD_OFF: "plus", sections.MINUS_LEAD_OFF: "minus"}


@dataclass(frozen=True, eq=False)
class LiveTrace:
    first: int  # the number of its first sample; after a loss it skips ahead
    rate_hz: float
    samples: Floats  # as measured, in the channel's unit
    filtered: Floats  # by the recorder, about zero


@dataclass(frozen=True, eq=False)
class LiveUpdate:
    time_s: float  # of the first samples, by the recorder's count
    traces: Mapping[Kind, LiveTrace]
    beat_times_s: list[float]  # the recorder's own, up to a few seconds late
    rates: Mapping[str, float | None]  # heart_rate, pulse_rate and breathing_rate, per minute
    leads_off: list[str]  # "plus", "minus"
    lost_samples: int  # of ECG, since this view began: in the recorder or on the way
    markers: list[Marker]


class LiveView:
    """Watches the running recording, or else has the recorder sample without storing anything.

    Iterating gives updates until the session ends or `close` is called. Any thread may `mark` and `close`.
    """

    def __init__(self, device: Device, *, reconnect_s: float = RECONNECT_S) -> None:
        running = device.status().running
        if running and running.name:
            opening = device.link.request("stream", level=commands.LIVE_STREAM)
        else:
            opening = device.begin(log=False, stream=commands.LIVE_STREAM)
        self._stream = Stream(device, opening, reconnect_s)
        self.header = self._stream.header
        self.name = self._stream.session.name  # None unless the recorder is storing it
        self.end_reason: str | None = None
        self.unset_markers: list[str] = []
        self._next_index = self._stream.session.index
        self._lost_samples = 0
        self._rates: dict[str, float | None] = dict.fromkeys(RATE_SECTIONS)
        self._markers: list[Marker] = []
        self._unsent_markers: SimpleQueue[str] = SimpleQueue()
        self._is_closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.name:
            self._stream.leave()
        else:
            self._stream.stop()

    @property
    def is_connected(self) -> bool:
        return self._stream.is_connected

    def close(self) -> None:
        self._is_closed = True

    def mark(self, text: str) -> None:
        """The marker comes back in an update, with its time, or else its text is put in `unset_markers`."""
        self._unsent_markers.put(checked_marker(text))

    def __iter__(self) -> Iterator[LiveUpdate]:
        while not self._is_closed and not self._stream.has_ended:
            while not self._unsent_markers.empty():
                self._send_marker(self._unsent_markers.get())
            for frame in self._stream.poll():
                if frame.kind == frames.LIVE and frame.index >= self._next_index:
                    yield self._update(frame)
                elif frame.kind == frames.MARKER:
                    self._markers.append(Marker(frame.index / self.header.rate_hz, frame.fields()["text"]))
                elif frame.kind == frames.END:
                    self.end_reason = frame.fields()["reason"]

    def _send_marker(self, text: str) -> None:
        """It is never tried later, when it would get the wrong time."""
        if self.is_connected:
            with suppress(DeviceError):  # polling finds out why
                self._stream.mark(text)
                return
        self.unset_markers.append(text)

    def _update(self, frame: Frame) -> LiveUpdate:
        rate_hz = self.header.rate_hz
        lists = read_lists(frame)
        self._lost_samples += frame.index - self._next_index
        self._next_index = frame.index + frame.span
        if self._next_index % rate_hz == 0:
            for name, section in RATE_SECTIONS.items():
                rate = lists.get(section, [sections.UNKNOWN_RATE])[-1]
                self._rates[name] = rate / sections.RATE_STEPS_PER_UNIT or None
        markers, self._markers = self._markers, []
        return LiveUpdate(
            time_s=frame.index / rate_hz,
            traces={channel.kind: self._trace(frame, channel) for channel in self.header.channels},
            beat_times_s=[(frame.index + offset) / rate_hz for offset in lists.get(sections.BEATS, ())],
            rates=dict(self._rates),
            leads_off=[name for section, name in _LEAD_NAMES.items() if section in lists],
            lost_samples=self._lost_samples,
            markers=markers,
        )

    def _trace(self, frame: Frame, channel: StoredChannel) -> LiveTrace:
        first, found = frame.index // channel.step, find_frames(frame.data)
        measured, filtered = np.empty((2, frame.span // channel.step))
        found.decode(channel.section, channel.step, first, measured)
        found.decode(channel.section + sections.FILTERED, channel.step, first, filtered)
        rate_hz = self.header.rate_hz / channel.step
        return LiveTrace(first, rate_hz, channel.to_units(measured), filtered * channel.scale)

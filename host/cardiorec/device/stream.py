"""One session's frames as they arrive, through a pulled cable, up to its end."""

import time
from collections.abc import Callable
from contextlib import suppress

from cardiorec._spec import commands, frames
from cardiorec.core.errors import DeviceError
from cardiorec.device.device import Device, SessionState
from cardiorec.device.link import LinkLostError, Reply
from cardiorec.formats.log_frames import Frame, find_frames, pack_fields
from cardiorec.formats.log_header import parse_header

_RECONNECT_STEP_S = 0.2
_SILENCES_IN_A_TIMEOUT = 3


class Stream:
    """`opening` is the reply to `start` or `stream`. The last frame given is always an end frame."""

    def __init__(self, device: Device, opening: Reply, reconnect_s: float) -> None:
        self.session = SessionState.from_reply(opening["session"])
        self.header = parse_header(opening["header"])
        self.has_ended = False
        self._device = device
        self._reconnect_s = reconnect_s
        self._heard_s = time.monotonic()
        self._lost_s: float | None = None
        self._heard_index = self.session.index

    @property
    def is_connected(self) -> bool:
        return self._lost_s is None

    def poll(self) -> list[Frame]:
        """Return what has arrived, waiting only a moment."""
        if self._lost_s is not None:
            return self._guarded(self._reconnect)
        arrived = self._guarded(self._receive)
        # An end frame that was lost shows only as silence.
        if (
            not arrived
            and time.monotonic() - self._heard_s > self._device.link.timeout_s / _SILENCES_IN_A_TIMEOUT
        ):
            return self._guarded(self._resume)
        return arrived

    def mark(self, text: str) -> None:
        self._device.mark(text)

    def stop(self) -> list[Frame]:
        """End the session, and return its remaining frames."""
        if self.has_ended:
            return []
        if self.is_connected:
            with suppress(LinkLostError):
                self._device.link.request("stop")
                return self._resume()
        return self._end(self.session, frames.CONNECTION_LOST)

    def leave(self) -> None:
        """Let the session go on unwatched."""
        if self.is_connected and not self.has_ended:
            with suppress(DeviceError):
                self._device.link.request("stream", level=commands.NO_STREAM)

    def _guarded(self, action: Callable[[], list[Frame]]) -> list[Frame]:
        try:
            return action()
        except LinkLostError:
            # An open port would keep its name from the recorder when that comes back.
            self._device.link.close()
            self._lost_s = self._lost_s or time.monotonic()
            return []

    def _receive(self) -> list[Frame]:
        arrived = [
            frame for frame in self._device.link.receive() if frame.recording == self.session.recording
        ]
        if arrived:
            self._heard_s = time.monotonic()
            self._heard_index = max(self._heard_index, *(frame.index + frame.span for frame in arrived))
            self.has_ended |= any(frame.kind == frames.END for frame in arrived)
        return arrived

    def _reconnect(self) -> list[Frame]:
        if time.monotonic() - (self._lost_s or 0) > self._reconnect_s:
            return self._end(self.session, frames.CONNECTION_LOST)
        time.sleep(_RECONNECT_STEP_S)
        try:
            self._device.reconnect()
        except DeviceError:
            return []
        self._lost_s = None
        return self._resume()

    def _resume(self) -> list[Frame]:
        """Ask what became of the session."""
        status = self._device.status()
        self._heard_s = time.monotonic()
        arrived = self._receive()
        if self.has_ended or (status.running and status.running.recording == self.session.recording):
            return arrived
        if (ended := status.last_ended) and ended.recording == self.session.recording:
            return arrived + self._end(ended, ended.reason)
        return arrived + self._end(self.session, frames.CONNECTION_LOST)

    def _end(self, session: SessionState, reason: str | None) -> list[Frame]:
        self.has_ended = True
        fields = {"reason": reason, "markers": session.markers}
        index = max(session.index, self._heard_index)
        return list(find_frames(pack_fields(frames.END, session.recording, index, fields)))

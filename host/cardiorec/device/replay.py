"""Turns a recording into what the recorder's front ends would read from it.

Where all of the recording's signals are missing, the recorder gets a gap. Where only some are, the ECG is
marked as having an electrode off, and the others get a straight line.
"""

import re
import struct
from collections import defaultdict
from collections.abc import Collection
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec._spec import commands, settings, signals
from cardiorec.core.arrays import Floats, Mask, bridge_gaps
from cardiorec.core.errors import InputError
from cardiorec.core.text import one_line
from cardiorec.device.link import command_line
from cardiorec.recording import Channel, Recording

# As in firmware/sampling.py and firmware/simulated_board.py, which only MicroPython can import.
_OVERSAMPLING = 4
_BLOCKS_PER_SECOND = 10
_BLOCK_US = 100_000
_MOST_TEXT_BYTES = 1 << 15
_MARGINS_PER_BLOCK = 5
_ADC_MIDDLE = 2048
_FEED_HEAD = struct.Struct("<BHH")  # a block's flags (below), the blocks that follow, its commands' bytes
_LEADS_OFF = 0b0011
_OPTICAL_MISSING = 0b1000
_LOST = 0b1_0000
_ENDED = 0b10_0000
_FRAME_STATUS = 0xC00000
_FRAME_BITS = 0xFFFFFF

_BLOCKS_AT_ONCE = 100
# For each sensor and kind: the count in the middle of the signal's range, and how far it may swing from
# there. The ADC's swing leaves room for peaks between the pieces read, and for the decimator's ringing.
_FITS = {
    **{(signals.ANALOGUE, kind): (0, 1800) for kind in settings.SIGNALS},
    (signals.ADS1292R, "ecg"): (2_500_000, 4_000_000),  # an electrode offset of 120 mV
    (signals.ADS1292R, "respiration"): (600_000, 1000),
    (signals.MAX30102, "pulse"): (120_000, -1800),  # less light comes back in systole
}
_ADS1292R_ECG = next(one for one in signals.TABLE if (one.sensor, one.kind) == (signals.ADS1292R, "ecg"))
# An ECG in mV gets the front end's own gain, or less if it is too large for that.
_ECG_MV_PER_COUNT = {signals.ANALOGUE: 1 / 1365, signals.ADS1292R: _ADS1292R_ECG.scale}
_RANGE_PIECES = 60  # of a channel, read to find its lowest and highest values
_RANGE_PIECE_S = 60
_KERNEL_REACH = 8  # samples on each side
_KERNEL_PHASES = 1024
_KAISER_BETA = 7.0  # a stop band about 70 dB down, by Kaiser's formula
_LONGEST_TEXT = 40
_LEAD_II = re.compile(r"(?<![a-z])(ml)?ii(?![a-z])", re.IGNORECASE)


class Replay:
    """Plays the first `duration_s` of one ECG lead (II where there is one), one pulse and one respiration."""

    def __init__(self, recording: Recording, duration_s: float | None = None) -> None:
        channels = {kind: _choose(recording, kind) for kind in settings.SIGNALS}
        self._inputs = {kind: _Input(channel) for kind, channel in channels.items() if channel}
        if not self._inputs:
            raise InputError(
                f"{recording.name or 'the recording'} has no ECG, pulse or respiration to replay"
            )
        longest_s = max(played.channel.duration_s for played in self._inputs.values())
        self._block_count = int(min(duration_s or longest_s, longest_s) * _BLOCKS_PER_SECOND + 1e-6)
        self.duration_s = self._block_count / _BLOCKS_PER_SECOND
        self._recording = recording
        self._commands: defaultdict[int, bytes] = defaultdict(bytes)
        for number, marker in enumerate(recording.markers):
            time_us = max(round(marker.time_s * 1e6), 0)
            block = max(time_us - 1, 0) // _BLOCK_US
            text = one_line(marker.text)[: commands.MOST_MARKER_CHARACTERS]
            # The unused count keeps a second marker with the same text from passing for a repeated line.
            line = command_line(commands.NO_REPLY, "mark", text=text, count=number).lstrip()
            if len(self._commands[block]) < _MOST_TEXT_BYTES:
                self._commands[block] += b"%d %s" % (time_us - block * _BLOCK_US, line)

    def source(self) -> dict[str, Any]:
        """Return what the header should say about these signals."""
        described = {kind: played.describe() for kind, played in self._inputs.items()}
        return {"name": _short(self._recording.name), "signals": described}

    def feed(self, rate_hz: int, first_block: int, sensors: Collection[str] = ()) -> bytes:
        """Return the next blocks, as the simulated board expects them from these sensors."""
        count = min(self._block_count - first_block, _BLOCKS_AT_ONCE)
        if count <= 0:
            return _FEED_HEAD.pack(_ENDED, 0, 0)
        absent: dict[str, Mask] = {}
        rows = self._raw_rows(rate_hz, first_block, count, signals.ADS1292R in sensors, absent)
        optical = [b""] * count
        flags = _LEADS_OFF * (absent.get("ecg", False) | self._leads_off(first_block, count))
        if signals.MAX30102 in sensors:
            length = signals.OPTICAL_RATE_HZ // _BLOCKS_PER_SECOND
            time_s = np.arange(first_block * length, (first_block + count) * length) / signals.OPTICAL_RATE_HZ
            light, is_missing = self._inputs["pulse"].convert(time_s, signals.MAX30102)
            absent["pulse"] = np.any(is_missing.reshape(count, length), axis=1)
            flags |= _OPTICAL_MISSING * absent["pulse"]
            optical = [
                2 * row.tobytes() for row in light.astype("<i4").reshape(count, length)
            ]  # both colours
        flags = np.where(np.all(list(absent.values()), axis=0), _LOST, flags)
        parts = []
        for number in range(count):
            text = self._commands.get(first_block + number, b"")
            parts += [_FEED_HEAD.pack(flags[number], count - number - 1, len(text)), text]
            parts += [rows[number], optical[number]]
        return b"".join(parts)

    def _raw_rows(
        self, rate_hz: int, first_block: int, count: int, has_frames: bool, absent: dict[str, Mask]
    ) -> list[bytes]:
        """Return each block's ADC words or ADS1292R frames, and note in `absent` those a signal lacks."""
        raw_rate_hz = rate_hz if has_frames else _OVERSAMPLING * rate_hz
        step = raw_rate_hz // _BLOCKS_PER_SECOND
        margin = step // _MARGINS_PER_BLOCK
        turns = np.arange(first_block * step - margin, (first_block + count) * step + margin)
        columns = ("status", "respiration", "ecg") if has_frames else settings.SIGNALS
        counts = np.zeros((len(turns), len(columns)), np.int64)
        for column, kind in enumerate(columns):
            if played := self._inputs.get(kind):
                sensor = signals.ADS1292R if has_frames else signals.ANALOGUE
                counts[:, column], is_missing = played.convert(turns / raw_rate_hz, sensor)
                absent[kind] = np.any(is_missing[margin:-margin].reshape(count, step), axis=1)
        if has_frames:
            words = (np.clip(counts, -_FRAME_BITS // 2, _FRAME_BITS // 2) & _FRAME_BITS).astype("<u4")
            words[:, 0] = _FRAME_STATUS
        else:
            words = np.clip(counts + _ADC_MIDDLE, 0, 2 * _ADC_MIDDLE - 1).astype("<u2")
        return [words[number * step : (number + 1) * step + 2 * margin].tobytes() for number in range(count)]

    def _leads_off(self, first_block: int, count: int) -> Mask:
        middles_s = (first_block + np.arange(count) + 0.5) / _BLOCKS_PER_SECOND
        is_off = np.zeros(count, bool)
        for gap in self._recording.leads_off:
            is_off |= (gap.start_s <= middles_s) & (middles_s < gap.start_s + gap.duration_s)
        return is_off


def _choose(recording: Recording, kind: str) -> Channel | None:
    channels = [channel for channel in recording.channels if channel.kind == kind and channel.sample_count]
    return min(channels, key=lambda channel: not _LEAD_II.search(channel.name), default=None)


def _short(text: str) -> str:
    """Keep the header within a reply, whatever the names are."""
    return one_line(text).encode(errors="replace")[:_LONGEST_TEXT].decode(errors="ignore")


def _interpolation_kernel() -> Floats:
    """Return a windowed sinc's weights, with a row for each fraction of a sample."""
    distance = (
        np.arange(1 - _KERNEL_REACH, _KERNEL_REACH + 1) - np.linspace(0, 1, _KERNEL_PHASES + 1)[:, None]
    )
    weights = np.sinc(distance) * np.i0(_KAISER_BETA * np.sqrt(1 - (distance / _KERNEL_REACH) ** 2))
    kernel: Floats = weights / weights.sum(axis=1, keepdims=True)
    return kernel


class _Input:
    """One channel, with the gain and offset that fit it into each sensor's range."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self._kernel = _interpolation_kernel()
        lowest, highest = self._find_range()
        self._scalings: dict[str, tuple[float, float]] = {}
        for (sensor, kind), (middle, swing) in _FITS.items():
            if kind == channel.kind:
                scale = (highest - lowest) / (2 * swing)
                if kind == "ecg" and channel.unit == "mV":
                    scale = max(scale, _ECG_MV_PER_COUNT[sensor])
                scale = scale or float(np.sign(swing))
                self._scalings[sensor] = (scale, (lowest + highest) / 2 - middle * scale)

    def _find_range(self) -> tuple[float, float]:
        """Look at all of an hour's signal, and at pieces of a longer one."""
        length, total = round(_RANGE_PIECE_S * self.channel.rate_hz) + 1, self.channel.sample_count
        starts = range(0, total, max(length, total // _RANGE_PIECES))
        pieces = (self.channel.read(start, start + length) for start in starts)
        extremes = np.array([(np.fmin.reduce(piece), np.fmax.reduce(piece)) for piece in pieces])
        extremes = extremes[np.isfinite(extremes)]
        return (float(extremes.min()), float(extremes.max())) if len(extremes) else (0.0, 0.0)

    def describe(self) -> dict[str, Any]:
        channel = self.channel
        front_end = channel.front_end and asdict(channel.front_end) | {"name": _short(channel.front_end.name)}
        unit = channel.unit and _short(channel.unit)
        return {
            sensor: {"unit": unit, "scale": scale, "offset": offset}
            | ({"front_end": front_end} if front_end or channel.kind == "ecg" else {})
            for sensor, (scale, offset) in self._scalings.items()
        }

    def convert(self, time_s: Floats, sensor: str) -> tuple[Floats, Mask]:
        """Return this sensor's counts at these rising times, and where the channel has no sample."""
        places = time_s * self.channel.rate_hz
        before = np.floor(places).astype(np.int64)
        wanted = np.arange(before[0] + 1 - _KERNEL_REACH, before[-1] + _KERNEL_REACH + 1)
        inside = np.clip(wanted, 0, self.channel.sample_count - 1)
        samples = self.channel.read(inside[0], inside[-1] + 1)[inside - inside[0]]
        scale, offset = self._scalings[sensor]
        counts = bridge_gaps((samples - offset) / scale)
        windows = sliding_window_view(counts, 2 * _KERNEL_REACH)[before - before[0]]
        weights = self._kernel[np.rint((places - before) * _KERNEL_PHASES).astype(np.int64)]
        codes = np.rint(np.einsum("ij,ij->i", windows, weights))
        is_missing = np.isnan(samples) | (wanted > self.channel.sample_count)
        return codes, is_missing[before - wanted[0]]

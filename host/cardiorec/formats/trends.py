"""A monitor's readings of a rate, which files store among their waveforms and under like names."""

from collections.abc import Sequence

import numpy as np

from cardiorec.formats.names import role_of
from cardiorec.formats.units import PER_MINUTE
from cardiorec.recording import Channel, LazySamples, Series, SeriesName

_HEART_RATES_PER_MIN = (25, 250)
_PROBE_S, _PROBE_COUNT = 10, 12
_MOST_CHANGES_HZ = 3  # a reading is renewed each second or each beat, and held in between
_BLOCK_SAMPLES = 2**20


def is_rate_trend(samples: LazySamples, rate_hz: float, *, has_rival: bool) -> bool:
    """Whether a "Pulse" holds rates. Beside a rival with a wave's name, their size is enough."""
    length = min(int(_PROBE_S * rate_hz) + 2, samples.count)
    starts = np.unique(np.linspace(0, samples.count - length, _PROBE_COUNT).astype(int))
    probes = [samples.read(start, start + length) for start in starts.tolist()]
    probes = [probe[probe > 0] for probe in probes if np.mean(probe > 0) > 0.5]
    low, high = _HEART_RATES_PER_MIN
    if not probes or not low <= np.median(np.concatenate(probes)) <= high:
        return False
    # The busiest stretch counts, since a wave is flat too while its sensor is off.
    changes_hz = max(np.count_nonzero(np.diff(probe)) / len(probe) * rate_hz for probe in probes)
    return has_rival or bool(changes_hz <= _MOST_CHANGES_HZ)


def rate_series(channels: Sequence[Channel], warnings: list[str]) -> dict[SeriesName, Series]:
    """Return the logged heart rate of a recording that has no waveform to find beats in."""
    if any(channel.kind in ("ecg", "pulse") for channel in channels):
        return {}
    for role in ("heart_rate", "pulse_rate"):
        for channel in channels:
            is_named_so = channel.kind == "other" and role_of(channel.name) == role
            if is_named_so and channel.unit in (None, PER_MINUTE) and (series := _each_second(channel)):
                warnings.append(f"The heart rate is the one logged in {channel.name!r}.")
                return {"heart_rate": series}
    return {}


def _each_second(channel: Channel) -> Series | None:
    step = max(int(channel.rate_hz), 1)
    block = step * (_BLOCK_SAMPLES // step)
    blocks = [
        channel.read(first, first + block)[::step].copy() for first in range(0, channel.sample_count, block)
    ]
    values = np.concatenate(blocks or [np.empty(0)])
    known = np.flatnonzero(values > 0)  # monitors write zero when they have no reading
    low, high = _HEART_RATES_PER_MIN
    if not len(known) or not low <= np.median(values[known]) <= high:
        return None
    return Series(known * step / channel.rate_hz, values[known])

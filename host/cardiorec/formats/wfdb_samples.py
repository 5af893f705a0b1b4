"""The samples of one WFDB segment.

The usual storage formats are unpacked here, because importing wfdb takes longer than analysing half an
hour of ECG, and it refuses a file that is cut off. The rare formats are left to it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats
from cardiorec.core.errors import InputError
from cardiorec.formats.channels import CHUNK_BYTES, from_24_bits, read_bytes
from cardiorec.formats.limits import LARGEST_RECORD_BYTES, check_limit
from cardiorec.formats.wfdb_header import WfdbHeader
from cardiorec.recording import LazySamples

Digital = NDArray[np.signedinteger[Any]]


@dataclass(frozen=True)
class _Packing:
    """The lowest value that `bits` can hold marks a missing sample."""

    bits: int
    group_bytes: int
    group_samples: int
    unpack: Callable[[NDArray[np.uint8]], Digital]


def _from_12_bit_pairs(data: NDArray[np.uint8]) -> Digital:
    first, shared, second = data.reshape(-1, 3).T.astype(np.int16, order="C")
    pairs = np.empty((len(first), 2), np.int16)
    pairs[:, 0] = (shared << 12 | first << 4) >> 4
    pairs[:, 1] = (shared >> 4 << 12 | second << 4) >> 4
    return pairs.ravel()


_PACKINGS = {
    16: _Packing(16, 2, 1, lambda data: data.view("<i2")),
    24: _Packing(24, 3, 1, from_24_bits),
    32: _Packing(32, 4, 1, lambda data: data.view("<i4")),
    61: _Packing(16, 2, 1, lambda data: data.view(">i2")),
    80: _Packing(8, 1, 1, lambda data: data.astype(np.int16) - 2**7),
    160: _Packing(16, 2, 1, lambda data: data.view("<u2").astype(np.int32) - 2**15),
    212: _Packing(12, 3, 2, _from_12_bit_pairs),
}
_LEFT_TO_WFDB = (310, 311, 508, 516, 524)


def open_samples(header: WfdbHeader, index: int, warnings: list[str]) -> LazySamples:
    signal = header.signals[index]
    path = header.path.absolute().with_name(signal.file_name)
    if not path.is_file():
        raise InputError(f"its samples belong in {signal.file_name!r}, which is not beside the header")
    if signal.format in _LEFT_TO_WFDB and header.frame_count:
        return _through_wfdb(header, index)
    if signal.format not in _PACKINGS:
        raise InputError(f"its storage format {signal.format} is not supported")
    packing = _PACKINGS[signal.format]
    sharing = [(place, one) for place, one in enumerate(header.signals) if one.file_name == signal.file_name]
    if any(one.format != signal.format for _, one in sharing):
        raise InputError(f"the header gives {signal.file_name!r} several storage formats")
    frame_samples = sum(one.per_frame for _, one in sharing)
    check_limit("the size of a frame in bytes", frame_samples * packing.bits // 8, LARGEST_RECORD_BYTES)
    first_column = sum(one.per_frame for place, one in sharing if place < index)
    offset = sharing[0][1].offset_bytes
    data_bytes = max(path.stat().st_size - offset, 0)
    stored_frames = data_bytes * packing.group_samples // packing.group_bytes // frame_samples
    if stored_frames <= signal.skew_frames:
        raise InputError(f"{signal.file_name!r} holds no samples")
    if stored_frames < header.frame_count:
        kept_s, stated_s = stored_frames / header.frame_rate_hz, header.frame_count / header.frame_rate_hz
        warnings.append(f"{signal.file_name!r} is cut off: {kept_s:g} s of {stated_s:g} s were read.")
    frame_count = min(header.frame_count or stored_frames, stored_frames - signal.skew_frames)
    frames_at_once = max(CHUNK_BYTES * 8 // packing.bits // frame_samples, 1)

    def read_frames(first: int, last: int) -> Digital:
        low, high = (first + signal.skew_frames) * frame_samples, (last + signal.skew_frames) * frame_samples
        first_byte = low // packing.group_samples * packing.group_bytes
        last_byte = -(-high // packing.group_samples) * packing.group_bytes
        data = read_bytes(path, offset + first_byte, min(last_byte, data_bytes) - first_byte)
        if last_byte > data_bytes:
            data = np.pad(data, (0, last_byte - data_bytes))
        frames = packing.unpack(data)[low % packing.group_samples :][: high - low].reshape(-1, frame_samples)
        return frames[:, first_column : first_column + signal.per_frame].ravel()

    def read(start: int, stop: int) -> Floats:
        samples = np.empty(stop - start)
        last = -(-stop // signal.per_frame)
        for frame in range(start // signal.per_frame, last, frames_at_once):
            digital, first = read_frames(frame, min(frame + frames_at_once, last)), frame * signal.per_frame
            low, high = max(start, first), min(stop, first + len(digital))
            digital, part = digital[low - first : high - first], samples[low - start : high - start]
            np.subtract(digital, float(signal.baseline), out=part)
            part /= signal.gain
            part[digital == -(2 ** (packing.bits - 1))] = np.nan
        return samples

    return LazySamples(frame_count * signal.per_frame, read)


def _through_wfdb(header: WfdbHeader, index: int) -> LazySamples:
    import wfdb

    record: Path = header.path.absolute().with_suffix("")
    per_frame = header.signals[index].per_frame

    def read(start: int, stop: int) -> Floats:
        first, last = start // per_frame, -(-stop // per_frame)
        try:
            part = wfdb.rdrecord(str(record), first, last, channels=[index], smooth_frames=False)
        except Exception as error:  # wfdb raises plain exceptions, and passes on those of its FLAC decoder
            raise InputError(f"{header.signals[index].file_name!r} cannot be decoded: {error}") from None
        return np.array(part.e_p_signal[0][start - first * per_frame : stop - first * per_frame], np.float64)

    count = header.frame_count * per_frame
    read(count - 1, count)  # so that a file shorter than its header claims is noticed now
    return LazySamples(count, read)

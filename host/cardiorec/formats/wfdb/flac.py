"""WFDB's compressed storage formats, which are FLAC streams, through miniaudio."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.errors import InputError

FLAC_BITS = {508: 8, 516: 16, 524: 24}  # by storage format
_SIGNATURE = b"fLaC"
_INFO_BYTES = slice(18, 26)  # of STREAMINFO: 20 bits of rate, 3 of channels, 5 of sample size, 36 of length


def open_flac(
    path: Path, column: int, column_count: int
) -> tuple[int, Callable[[int, int], NDArray[np.int32]]]:
    """Return the number of samples of one of the file's signals, and a way to read a range of them."""
    import miniaudio

    with path.open("rb") as file:
        head = file.read(_INFO_BYTES.stop)
    info = int.from_bytes(head[_INFO_BYTES])
    rate, channel_count, bits, count = info >> 44, (info >> 41 & 7) + 1, (info >> 36 & 31) + 1, info % 2**36
    if not head.startswith(_SIGNATURE) or channel_count != column_count or not count or not rate:
        raise InputError(
            f"{path.name!r} cannot be decoded: it is not the FLAC file that the header describes"
        )

    def read(start: int, stop: int) -> NDArray[np.int32]:
        wide = miniaudio.SampleFormat.SIGNED32
        try:
            stream = miniaudio.stream_file(
                str(path), wide, channel_count, rate, stop - start, seek_frame=start
            )
            with closing(stream):
                frames = np.frombuffer(next(stream, b""), np.int32).reshape(-1, channel_count)
        except miniaudio.MiniaudioError:
            frames = np.empty((0, channel_count), np.int32)
        if len(frames) < stop - start:
            raise InputError(f"{path.name!r} cannot be decoded: it is damaged or cut off")
        return frames[:, column] >> (32 - bits)

    read(count - 1, count)  # so that a file that is cut off is noticed now
    return count, read

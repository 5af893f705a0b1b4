"""A block of ECG in the hands of the C kernels, with one method for each stage of detection.

The headers in native/ give each stage's contract, starting with beat_block.h.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cardiorec._kernels import ffi, lib
from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.native import Singles, pointer
from cardiorec.ecg.detection.slope import RATE_HZ, SEGMENT, SHAPE_LENGTH, Slope

CELL: int = lib.CELL_STEPS
# Tuned on MIT-BIH:
_BAND_HZ = (8, 28)  # above most of P, T and motion, and below most muscle noise
_BAND_TAPS = 25  # 200 ms


@dataclass(frozen=True, eq=False)
class Candidates:
    """Peaks that may be beats."""

    places: Indexes
    evidence: Floats  # in natural log odds
    shapes: Indexes  # the shape whose filter found each one, or ANY_SHAPE

    @classmethod
    def found(cls, places: Indexes, evidence: float) -> "Candidates":
        return cls(places, np.full(len(places), evidence), np.full(len(places), lib.ANY_SHAPE, np.int64))

    @classmethod
    def empty(cls, count: int) -> "Candidates":
        return cls(np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64))

    def take(self, chosen: Indexes | Mask | slice) -> "Candidates":
        return Candidates(self.places[chosen], self.evidence[chosen], self.shapes[chosen])

    def as_struct(self) -> Any:
        """Return a `beat_list` that is good for as long as these arrays live."""
        columns = pointer(self.places), pointer(self.evidence), pointer(self.shapes)
        return ffi.new("beat_list *", (*columns, len(self.places)))

    def merged(self, other: "Candidates") -> "Candidates":
        """Return both lists in order of place."""
        if not len(other.places):
            return self
        merged = Candidates.empty(len(self.places) + len(other.places))
        lib.merge_beats(self.as_struct(), other.as_struct(), merged.as_struct())
        return merged


class Block:
    """The slope, the strength of its QRS band, and that envelope's background and maxima."""

    def __init__(self, slope: Slope) -> None:
        self.slope = slope
        cell_count = len(slope.values) // CELL
        self._room = len(slope.values) // lib.MAXIMUM_STEPS
        self._scratch = pointer(np.empty(lib.SCRATCH_ROWS * self._room))
        self.envelope = np.empty_like(slope.values)
        self.background, self.levels = np.empty((2, cell_count))
        maxima, waves = np.empty((2, self._room), np.int64)
        self._struct = ffi.new(
            "ecg_block *",
            {
                "slope": pointer(slope.values),
                "cell_count": cell_count,
                "stop": slope.stop,
                "resolution": slope.resolution,
                "envelope": pointer(self.envelope),
                "background": pointer(self.background),
                "levels": pointer(self.levels),
                "maxima": pointer(maxima),
                "waves": pointer(waves),
            },
        )
        lib.survey_block(self._struct, *map(pointer, band_taps()), _BAND_TAPS, self._scratch)
        self.maxima: Indexes = maxima[: self._struct.maximum_count]
        self.waves: Indexes = waves[: self._struct.wave_count]

    def spikes(self) -> Indexes:
        found = np.empty(self._room, np.int64)
        return found[: lib.find_spikes(self._struct, self._scratch, pointer(found))]

    def first_beats(self) -> Candidates:
        return self._fill(lib.first_beats, self._scratch)

    def next_beats(self, matches: Candidates, earlier: Indexes) -> Candidates:
        scratch = self._scratch
        if len(matches.places) > self._room:
            scratch = pointer(np.empty(lib.SCRATCH_ROWS * len(matches.places)))
        return self._fill(lib.next_beats, matches.as_struct(), pointer(earlier), len(earlier), scratch)

    def shape_matches(self, shapes: list[Singles], beats: Indexes) -> Candidates:
        """Weigh the maxima of each shape's matched filter."""
        correlations = pointer(np.empty((len(self.envelope) // SEGMENT, SHAPE_LENGTH)))
        lib.correlate_noise(self._struct, correlations)
        matches = Candidates.empty(0)
        for number, shape in enumerate(shapes):
            inputs = correlations, pointer(shape), number, pointer(beats), len(beats), self._scratch
            found = self._fill(lib.weigh_shape, *inputs)
            matches = matches.merged(found) if number else found
        return matches

    def search(self, kernel: Callable[..., int], beats: Indexes) -> Indexes:
        """Return the list that a kernel of wide_beats.h or overlooked_beats.h finds between the beats."""
        found = np.empty(2 * self._room, np.int64)
        return found[: kernel(self._struct, pointer(beats), len(beats), self._scratch, pointer(found))]

    def mark(self, kernel: Callable[..., None], places: Indexes) -> Mask:
        """Return the flags that a kernel of judge_beats.h gives these peaks."""
        marked = np.empty(len(places), np.bool_)
        kernel(self._struct, pointer(places), len(places), self._scratch, pointer(marked))
        return marked

    def tips(self, beats: Candidates, shapes: list[Singles]) -> tuple[Floats, Floats, Mask]:
        """Return the place and sign of each beat's tip, and whether the beat has one of the shapes."""
        count = len(beats.places)
        outputs = np.empty(count), np.empty(count), np.empty(count, np.bool_)
        inputs = beats.as_struct(), pointer(np.array(shapes, np.float32)), len(shapes)
        lib.find_tips(self._struct, *inputs, self._scratch, *map(pointer, outputs))
        return outputs

    def judge(self, beats: Candidates, familiar: Mask) -> tuple[Mask, Mask]:
        """Tell which beats to keep, and which of them are in so much noise that some will be wrong."""
        outputs = np.empty_like(familiar), np.empty_like(familiar)
        lib.judge_beats(
            self._struct, beats.as_struct(), pointer(familiar), self._scratch, *map(pointer, outputs)
        )
        return outputs

    def is_pause(self, start: int, stop: int, neighbours: Indexes) -> bool:
        return bool(lib.is_pause(self._struct, start, stop, pointer(neighbours), len(neighbours)))

    def _fill(self, kernel: Callable[..., None], *inputs: object) -> Candidates:
        found = Candidates.empty(self._room)
        struct = found.as_struct()
        kernel(self._struct, *inputs, struct)
        return found.take(slice(struct.count))


@cache
def band_taps() -> tuple[Singles, Singles]:
    """Return a band-pass and its quadrature pair."""
    frequency_hz = np.linspace(0, RATE_HZ / 2, 251)[1:-1]
    gain = 1 / (1 + (_BAND_HZ[0] / frequency_hz) ** 4) / (1 + (frequency_hz / _BAND_HZ[1]) ** 8)
    time_s = (np.arange(_BAND_TAPS) - _BAND_TAPS // 2) / RATE_HZ
    window = np.hanning(_BAND_TAPS + 2)[1:-1]
    taps = window * (gain * np.exp(2j * np.pi * frequency_hz * time_s[:, None])).sum(axis=1)
    taps -= window * taps.sum() / window.sum()  # a straight line gives nothing
    taps /= np.linalg.norm(taps)
    return taps.real.astype(np.float32), taps.imag.astype(np.float32)

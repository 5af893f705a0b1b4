"""One ECG lead of a recording, read and cleaned a stretch at a time."""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.ecg.cleaning import MARGIN_S, Cleaned, clean_with_beats
from cardiorec.ecg.cleaning_options import CleaningOptions
from cardiorec.ecg.front_end import is_undone, undo_high_pass
from cardiorec.recording import Channel, Recording, with_leads_off

_MILLIVOLTS_PER_UNIT = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "µV": 1e-3, "μV": 1e-3}


@dataclass(frozen=True, eq=False)
class BeatColumns:
    time_s: Floats
    lead: Indexes  # the one in which the beat was found
    ordinary: Mask
    premature: Mask
    noisy: Mask  # good for a rate, but not for variability or ST

    @property
    def normal(self) -> Mask:
        return self.ordinary & ~self.premature & ~self.noisy


@dataclass(frozen=True, eq=False)
class Stretch:
    """Samples from `offset` in their channel."""

    samples: Floats
    offset: int
    rate_hz: float

    def locate(self, time_s: Floats) -> tuple[Mask, Indexes]:
        """Tell which times fall in the stretch, and the index of each one that does."""
        indexes = np.rint(time_s * self.rate_hz).astype(np.int64) - self.offset
        inside = (indexes >= 0) & (indexes < len(self.samples))
        return inside, indexes[inside]


@dataclass(frozen=True, eq=False)
class Lead:
    recording: Recording
    channel: Channel
    options: CleaningOptions

    @property
    def is_calibrated(self) -> bool:
        """Whether the samples are in mV. Otherwise they keep the channel's own scale."""
        return self.channel.unit in _MILLIVOLTS_PER_UNIT

    def read(self, start: int, stop: int) -> Floats:
        return self._scaled(self.channel.read(start, stop))

    def stretch(self, start_s: float, end_s: float) -> Stretch:
        """Read from `start_s` to `end_s`, with a margin on both sides and NaN where the leads were off."""
        rate_hz = self.channel.rate_hz
        offset = max(0, round((start_s - MARGIN_S) * rate_hz))
        samples = with_leads_off(self.recording, self.channel).read(
            offset, round((end_s + MARGIN_S) * rate_hz)
        )
        return Stretch(self._scaled(samples), offset, rate_hz)

    def clean(self, stretch: Stretch, beats: BeatColumns) -> Cleaned:
        """`dropped` has a flag for each of the beats that the stretch holds."""
        samples = stretch.samples
        if is_undone(self.channel.front_end):
            samples = undo_high_pass(samples, stretch.rate_hz, self.channel.front_end)
        inside, peaks = stretch.locate(beats.time_s)
        averaged = beats.ordinary[inside] & ~beats.premature[inside]
        return clean_with_beats(samples, stretch.rate_hz, peaks, averaged, self.options)

    def read_cleaned(self, start: int, stop: int, beats: BeatColumns) -> Floats:
        """Clean these samples again: keeping a whole cleaned lead would take memory without bound."""
        stretch = self.stretch(start / self.channel.rate_hz, stop / self.channel.rate_hz)
        return self.clean(stretch, beats).samples[start - stretch.offset : stop - stretch.offset]

    def _scaled(self, samples: Floats) -> Floats:
        if (scale := _MILLIVOLTS_PER_UNIT.get(self.channel.unit or "", 1.0)) != 1:
            samples *= scale
        return samples

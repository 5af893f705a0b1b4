"""From one raw block to the samples to store, the live traces, the events and the rates."""

from micropython import const

from firmware.beats import PULSE, QRS, BeatDetector
from firmware.breaths import BreathDetector
from firmware.filters import Cascade, Decimator, FrameDecimator, Narrower, samples
from firmware.sampling import (
    BLOCKS_PER_SECOND,
    LEADS_OFF,
    MARGIN_MS,
    MISSING_FLAGS,
    OVERSAMPLING,
    Block,
    raw_words,
)
from shared_spec import coefficients, sections, signals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

_FRAME_CHANNELS = {sections.RESPIRATION: 1, sections.ECG: 2}
_WIDE_BITS = const(24)


class RateSmoother:
    """Passes one rate a second through a low-pass, which starts afresh after an unknown rate."""

    def __init__(self, design: "tuple[tuple[int, ...], ...]") -> None:
        self._filter = Cascade(design)
        self._value = samples(1)

    def smooth(self, rate: int) -> int:
        value = self._value
        if rate and not value[0]:
            self._filter.settle(rate)
        value[0] = rate
        if rate:
            self._filter.run(value, value, 1)
            value[0] = max(value[0], 0)  # it rings after a steep fall
        return value[0]


class Track:
    """One signal's way from the raw block. `measured` is decimated only, and is what is stored."""

    def __init__(self, signal: signals.Signal, rate_hz: int, block: Block) -> None:
        self.signal = signal
        self.rate_hz = signal.rate_hz or rate_hz
        self.is_wide = signal.bits == _WIDE_BITS
        self.missing_flag = MISSING_FLAGS.get(signal.sensor, 0)
        self._length = self.rate_hz // BLOCKS_PER_SECOND
        self._raw = block.raw
        self._decimator = _decimator(signal, rate_hz)
        if signal.sensor == signals.MAX30102:
            self.measured = block.red if signal.section == sections.RED else block.infrared
        else:
            self.measured = samples(self._length, self.is_wide)

    def process(self, flags: int, follows_gap: bool, ends_second: bool) -> None:
        if flags & self.missing_flag:
            for index in range(self._length):
                self.measured[index] = 0
        elif self._decimator:
            self._decimator.run(self._raw, self.measured, self._length)


def _decimator(signal: signals.Signal, rate_hz: int) -> "Decimator | FrameDecimator | None":
    factor = rate_hz // (signal.rate_hz or rate_hz)
    if signal.sensor == signals.ADS1292R:
        return FrameDecimator(rate_hz * MARGIN_MS // 1000, _FRAME_CHANNELS[signal.section], factor)
    if signal.sensor == signals.ANALOGUE:
        taps = coefficients.RESPIRATION_DECIMATOR[rate_hz] if factor > 1 else coefficients.DECIMATOR
        return Decimator(taps, raw_words(rate_hz, MARGIN_MS) + signal.section, OVERSAMPLING * factor)
    return None


class FilteredTrack(Track):
    """`live` is filtered. `events` are placed from the block's start, in steps of `event_step` main samples.

    `rate` is in tenths per minute, and 0 when unknown. The last block of each second renews it.
    """

    def __init__(self, signal: signals.Signal, rate_hz: int, mains_hz: int, block: Block) -> None:
        super().__init__(signal, rate_hz, block)
        self.live = samples(self._length)
        self.rate = self._last_trouble = 0
        self.event_step = rate_hz // self.rate_hz
        self._trouble_flags = self.missing_flag | (0 if signal.kind == "pulse" else LEADS_OFF)
        self._narrower = (
            Narrower(self._length, signal.shift, -1 if signal.scale < 0 else 1) if self.is_wide else None
        )
        self._smoother = RateSmoother(coefficients.HEART_RATE_LOW_PASS)
        self._qrs_filter: Cascade | None = None
        self._detector: BeatDetector | BreathDetector
        own_hz = self.rate_hz
        band: tuple[tuple[int, ...], ...]
        if signal.kind == "ecg":
            band = coefficients.ECG_BAND[own_hz] + coefficients.NOTCH[mains_hz, own_hz]
            self._qrs_filter, self._qrs = Cascade(coefficients.QRS_BAND[own_hz]), samples(self._length)
            self._detector = BeatDetector(QRS, own_hz, coefficients.ECG_DELAY_SAMPLES[own_hz])
        elif signal.kind == "pulse":
            band = coefficients.PULSE_BAND[own_hz] + coefficients.NOTCH[mains_hz, own_hz]
            self._detector = BeatDetector(PULSE, own_hz, coefficients.PULSE_DELAY_SAMPLES[own_hz])
        else:
            band = coefficients.RESPIRATION_BAND
            self._detector = BreathDetector(own_hz, coefficients.RESPIRATION_DELAY_SAMPLES)
            if not self.is_wide:  # a belt does not depend on the electrodes
                self._trouble_flags = 0
        self._filter = Cascade(band)
        self.events = self._detector.events

    def process(self, flags: int, follows_gap: bool, ends_second: bool) -> None:
        Track.process(self, flags, follows_gap, ends_second)
        trouble = bool(flags & self._trouble_flags)
        is_afresh = follows_gap or trouble != self._last_trouble
        self._last_trouble = trouble
        source = self._narrowed(is_afresh)
        if is_afresh:
            self._restart(source[0])
        self._filter.run(source, self.live, self._length)
        self.events.next_block(self._length)
        if not trouble:
            self._detect()
        if ends_second:
            rate = self.events.rate()
            self.rate = rate if isinstance(self._detector, BreathDetector) else self._smoother.smooth(rate)

    def _narrowed(self, is_afresh: bool) -> "array[int]":
        narrower = self._narrower
        if narrower is None:
            return self.measured
        if is_afresh:
            narrower.settle(self.measured[0])
        narrower.run(self.measured, self._length)
        return narrower.output

    def _restart(self, level: int) -> None:
        self._filter.settle(level)
        if self._qrs_filter:
            self._qrs_filter.settle(0)
        self._detector.reset()
        self.rate = self._smoother.smooth(0)

    def _detect(self) -> None:
        if isinstance(self._detector, BreathDetector):
            self._detector.run(self.live)
        elif self._qrs_filter:
            self._qrs_filter.run(self.live, self._qrs, self._length)
            self._detector.run(self._qrs, self.live)
        else:
            self._detector.run(self.live, self.live)


class Pipeline:
    """Fill the block, call `process`, and read the tracks before the next call. It never allocates."""

    def __init__(self, rate_hz: int, mains_hz: int, chosen: "list[signals.Signal]", block: Block) -> None:
        block.fit(rate_hz, any(signal.sensor == signals.ADS1292R for signal in chosen))
        self.length = rate_hz // BLOCKS_PER_SECOND
        self.filtered = [
            FilteredTrack(one, rate_hz, mains_hz, block) for one in chosen if one.section != sections.RED
        ]
        self.tracks: list[Track] = [
            Track(one, rate_hz, block) for one in chosen if one.section == sections.RED
        ]
        self.tracks[:0] = self.filtered
        self._next_block = -1

    def process(self, number: int, flags: int) -> None:
        """Any number but the next one means that there was a gap."""
        for track in self.tracks:
            track.process(flags, number != self._next_block, (number + 1) % BLOCKS_PER_SECOND == 0)
        self._next_block = number + 1

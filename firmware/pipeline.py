"""From one block of raw ADC words to the samples to store, the live traces, the events and the rates."""

from micropython import const

from firmware.beats import PULSE, QRS, BeatDetector
from firmware.breaths import BreathDetector
from firmware.filters import Cascade, Decimator, samples
from firmware.sampling import (
    BLOCKS_PER_SECOND,
    MARGIN_MS,
    OVERSAMPLING,
    RESPIRATION_RATE_HZ,
    raw_block,
    raw_words,
)
from shared_spec import coefficients

_ECG_INPUT = const(0)
_PULSE_INPUT = const(1)
_RESPIRATION_INPUT = const(2)


class RateSmoother:
    """Passes one rate a second through a low-pass, which starts afresh after an unknown rate."""

    def __init__(self, sections: "tuple[tuple[int, ...], ...]") -> None:
        self._filter = Cascade(sections)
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


class Pipeline:
    """Fill `raw`, call `process`, and read the other attributes before the next call. It never allocates.

    `ecg`, `pulse` and `respiration` are decimated only, and are what is stored. Their `live_` twins are
    filtered. All are in ADC counts from the middle of its range. `beats`, `pulses` and `breaths` hold
    the events found, in ECG samples from the block's start. Rates are in tenths per minute, 0 when
    unknown, and are renewed by the last block of each second.
    """

    def __init__(self, rate_hz: int, mains_hz: int) -> None:
        self.raw = raw_block(rate_hz)
        length = rate_hz // BLOCKS_PER_SECOND
        slow_length = RESPIRATION_RATE_HZ // BLOCKS_PER_SECOND
        self.ecg, self.live_ecg, self._qrs = samples(length), samples(length), samples(length)
        self.pulse, self.live_pulse = samples(length), samples(length)
        self.respiration, self.live_respiration = samples(slow_length), samples(slow_length)
        self.heart_rate = self.pulse_rate = self.breathing_rate = 0
        self._next_block = -1
        self._leads_were_off = False
        self._build_filters(rate_hz, mains_hz)
        self._beat_detector = BeatDetector(QRS, rate_hz, coefficients.ECG_DELAY_SAMPLES[rate_hz])
        self._pulse_detector = BeatDetector(PULSE, rate_hz, coefficients.PULSE_DELAY_SAMPLES[rate_hz])
        self._breath_detector = BreathDetector(rate_hz, coefficients.RESPIRATION_DELAY_SAMPLES)
        self.beats = self._beat_detector.events
        self.pulses = self._pulse_detector.events
        self.breaths = self._breath_detector.events

    def _build_filters(self, rate_hz: int, mains_hz: int) -> None:
        margin = raw_words(rate_hz, MARGIN_MS)
        self._ecg_decimator = Decimator(coefficients.DECIMATOR, margin + _ECG_INPUT, OVERSAMPLING)
        self._pulse_decimator = Decimator(coefficients.DECIMATOR, margin + _PULSE_INPUT, OVERSAMPLING)
        self._respiration_decimator = Decimator(
            coefficients.RESPIRATION_DECIMATOR[rate_hz],
            margin + _RESPIRATION_INPUT,
            OVERSAMPLING * rate_hz // RESPIRATION_RATE_HZ,
        )
        notch = coefficients.NOTCH[mains_hz, rate_hz]
        self._ecg_filter = Cascade(coefficients.ECG_BAND[rate_hz] + notch)
        self._qrs_filter = Cascade(coefficients.QRS_BAND[rate_hz])
        self._pulse_filter = Cascade(coefficients.PULSE_BAND[rate_hz] + notch)
        self._respiration_filter = Cascade(coefficients.RESPIRATION_BAND)
        self._heart_rate_smoother = RateSmoother(coefficients.HEART_RATE_LOW_PASS)
        self._pulse_rate_smoother = RateSmoother(coefficients.HEART_RATE_LOW_PASS)

    def process(self, block: int, leads_off: int) -> None:
        """Take the block with this number. Any number but the next one means that there was a gap."""
        length, slow_length = len(self.ecg), len(self.respiration)
        self._ecg_decimator.run(self.raw, self.ecg, length)
        self._pulse_decimator.run(self.raw, self.pulse, length)
        self._respiration_decimator.run(self.raw, self.respiration, slow_length)

        if block != self._next_block:
            self._restart_ecg()
            self._restart_pulse_and_respiration()
        elif bool(leads_off) != self._leads_were_off:
            self._restart_ecg()
        self._next_block, self._leads_were_off = block + 1, bool(leads_off)

        self._ecg_filter.run(self.ecg, self.live_ecg, length)
        self._pulse_filter.run(self.pulse, self.live_pulse, length)
        self._respiration_filter.run(self.respiration, self.live_respiration, slow_length)
        self._detect(leads_off)
        if (block + 1) % BLOCKS_PER_SECOND == 0:
            self.heart_rate = self._heart_rate_smoother.smooth(self.beats.rate())
            self.pulse_rate = self._pulse_rate_smoother.smooth(self.pulses.rate())
            self.breathing_rate = self.breaths.rate()

    def _detect(self, leads_off: int) -> None:
        length = len(self.ecg)
        self.beats.next_block(length)
        self.pulses.next_block(length)
        self.breaths.next_block(length)
        if not leads_off:
            self._qrs_filter.run(self.live_ecg, self._qrs, length)
            self._beat_detector.run(self._qrs, self.live_ecg)
        self._pulse_detector.run(self.live_pulse, self.live_pulse)
        self._breath_detector.run(self.live_respiration)

    def _restart_ecg(self) -> None:
        self._ecg_filter.settle(self.ecg[0])
        self._qrs_filter.settle(0)
        self._beat_detector.reset()
        self.heart_rate = self._heart_rate_smoother.smooth(0)

    def _restart_pulse_and_respiration(self) -> None:
        self._pulse_filter.settle(self.pulse[0])
        self._respiration_filter.settle(self.respiration[0])
        self._pulse_detector.reset()
        self._breath_detector.reset()
        self.pulse_rate = self._pulse_rate_smoother.smooth(0)
        self.breathing_rate = 0

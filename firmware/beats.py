"""Finds the steep stretches of an ECG or a pulse, decides which are beats, and counts their rate.

The adaptive threshold and the search back follow Pan and Tompkins' scheme. Heights are in ADC counts
travelled within the slope window.
"""

from array import array

import micropython
from micropython import const

from firmware.sampling import BLOCK_MS

# PT marks Pan and Tompkins' (1985) values. The rest were tuned on the records of tools/score_device.py.
_LEARNING_BLOCKS = const(20)  # 2 s (PT)
_REFRACTORY_MS = const(200)  # no beat follows another sooner (PT)
_T_WAVE_MS = const(360)  # a T or dicrotic wave comes this soon, and is less than half as steep (PT)
_LONGEST_INTERVAL_MS = const(2000)
_THRESHOLD_PERCENT = const(30)  # of the way from the noise level to the beat level
_OVERDUE_PERCENT = const(160)  # of the usual interval; then the search back begins
_MEMORY = const(8)  # beats over which levels and the interval are averaged (PT)
_SEARCH_BACK_MEMORY = const(4)  # shorter, since a missed beat shows that the levels are too high (PT)
_BACKGROUND_BLOCKS = const(16)  # over which the signal's mean slope is averaged
_FADE_BLOCKS = const(32)  # the time constant with which the levels sink while no beat comes
_STEADY_PERCENT = const(12)  # an interval this near the last one counts as regular
_FULL_TRUST = const(12)  # a convincing beat adds 1 to the trust, up to this; any other takes 2 away
_ENOUGH_TRUST = const(4)  # below this, beats are followed but not reported
_RATE_SPAN_S = const(2)
_RATE_TIMEOUT_S = const(5)

_MOST_IN_A_BLOCK = const(4)
_INTERVALS_KEPT = const(16)
_FEWEST_INTERVALS = const(2)
_TENTHS_PER_HZ = const(600)


_SIGN = const(0x8000)
_RING_LENGTH = const(512)  # samples; more than a block, a hold and a window at the highest rate
_RING_MASK = const(_RING_LENGTH - 1)
_HOLD_MS = const(200)  # no two beats are closer

# The slope finder's state, all of it unsigned.
_POSITION = const(0)
_PREVIOUS = const(1)
_SUM = const(2)
_PEAK_HEIGHT = const(3)
_PEAK_AGE = const(4)
_STATE_LENGTH = const(5)


class Events:
    """The beats or breaths that a detector found in one block, and their rate.

    They are placed in samples from the start of the current block, so no number grows with time.
    """

    def __init__(self, rate_hz: int, span_s: int, timeout_s: int) -> None:
        """The rate is taken over about `span_s`, and is unknown after `timeout_s` without an event."""
        self.count = 0
        self.offsets = array("i", [0] * _MOST_IN_A_BLOCK)
        self._rate_hz = rate_hz
        self._span = span_s * rate_hz
        self._timeout = timeout_s * rate_hz
        self._intervals = array("i", [0] * _INTERVALS_KEPT)
        self._newest = 0
        self.interrupt()

    def interrupt(self) -> None:
        """Let no interval reach back past this point."""
        self._last = 0
        self._run_length = 0

    def next_block(self, length: int) -> None:
        self.count = 0
        self._last -= length
        if self._last < -self._timeout:
            self.interrupt()

    def add(self, offset: int) -> None:
        self.offsets[self.count] = offset
        self.count += 1
        self._newest = (self._newest + 1) % _INTERVALS_KEPT
        self._intervals[self._newest] = offset - self._last
        self._last = offset
        self._run_length = min(self._run_length + 1, _INTERVALS_KEPT)

    def rate(self) -> int:
        """Return tenths per minute, or 0 if unknown."""
        used = total = 0
        while used < self._run_length - 1 and (total < self._span or used < _FEWEST_INTERVALS):
            total += self._intervals[self._newest - used]
            used += 1
        if used < _FEWEST_INTERVALS:
            return 0
        return (_TENTHS_PER_HZ * self._rate_hz * used + total // 2) // total


class SlopeFinder:
    """Sums the size of a signal's steps over a moving window, and reports the peaks of that sum.

    Format: whole numbers within ±8191 in. A step has 14 bits, a window's sum 21 and a block's total 28,
    so nothing can overflow, and the sum is exact.
    """

    def __init__(self, rate_hz: int, window_ms: int, rises_only: bool) -> None:
        self.window = rate_hz * window_ms // 1000
        self._hold = rate_hz * _HOLD_MS // 1000
        self._fall_weight = 0 if rises_only else -1
        self._steps = array("H", bytes(2 * _RING_LENGTH))
        self._trace = array("H", bytes(2 * _RING_LENGTH))
        self._state = array("I", [0] * _STATE_LENGTH)
        self.height = self.offset = self.mean = 0
        self.reset()

    @micropython.viper
    def reset(self):
        state, steps, trace = ptr32(self._state), ptr16(self._steps), ptr16(self._trace)
        for index in range(_STATE_LENGTH):
            state[index] = 0
        state[_PREVIOUS] = _SIGN
        for index in range(_RING_LENGTH):
            steps[index] = 0
            trace[index] = _SIGN

    @micropython.viper
    def run(self, source: ptr16, trace_source: ptr16, count: int):
        """Take a block shorter than the hold, and keep `trace_source` for placing events on.

        Set `height` (0 if none) and `offset` to the peak that has now stood for the hold, and `mean` to
        the sum's mean over the block.
        """
        state, steps, trace = ptr32(self._state), ptr16(self._steps), ptr16(self._trace)
        window, hold, fall_weight = int(self.window), int(self._hold), int(self._fall_weight)
        position, previous, height = state[_POSITION], state[_PREVIOUS], state[_SUM]
        peak_height, peak_age = state[_PEAK_HEIGHT], state[_PEAK_AGE]
        total = 0
        self.height = 0
        for index in range(count):
            value = source[index] ^ _SIGN
            step = value - previous
            if step < 0:
                step *= fall_weight
            previous = value
            change = step - steps[position - window & _RING_MASK]
            steps[position] = step
            trace[position] = trace_source[index] ^ _SIGN
            position = position + 1 & _RING_MASK
            height += change
            total += height
            if change > 0 and height > peak_height:
                peak_height, peak_age = height, 0
            elif peak_height:
                peak_age += 1
                if peak_age == hold:
                    self.height, self.offset = peak_height, index - hold
                    peak_height = 0
        state[_POSITION], state[_PREVIOUS], state[_SUM] = position, previous, height
        state[_PEAK_HEIGHT], state[_PEAK_AGE] = peak_height, peak_age
        self.mean = total // count

    @micropython.viper
    def find_tip(self, first: int, stop: int) -> int:
        """Return where the trace is highest, or, if falls count too, farthest from its level at `first`.

        Places are in samples from the end of the last block, so they are negative.
        """
        trace = ptr16(self._trace)
        position, fall_weight = ptr32(self._state)[_POSITION], int(self._fall_weight)
        level = trace[position + first & _RING_MASK]
        tip, farthest = first, 0
        for place in range(first, stop):
            distance = trace[position + place & _RING_MASK] - level
            if distance < 0:
                distance *= fall_weight
            if distance > farthest:
                tip, farthest = place, distance
        return tip


class Shape:
    """What tells one kind of beat. `before_ms` and `after_ms` bound its tip, from the slope's peak."""

    def __init__(
        self,
        window_ms: int,
        rises_only: bool,
        before_ms: int,
        after_ms: int,
        least: int,
        contrast_percent: int,
    ) -> None:
        self.window_ms, self.rises_only = window_ms, rises_only
        self.before_ms, self.after_ms = before_ms, after_ms
        self.least = least  # anything lower may be the ADC's own noise
        self.contrast_percent = contrast_percent  # over the background; noise seldom stands out so far


QRS = Shape(window_ms=100, rises_only=False, before_ms=180, after_ms=0, least=24, contrast_percent=220)
PULSE = Shape(window_ms=120, rises_only=True, before_ms=40, after_ms=150, least=12, contrast_percent=330)


class BeatDetector:
    def __init__(self, shape: Shape, rate_hz: int, delay_samples: int) -> None:
        self.events = Events(rate_hz, _RATE_SPAN_S, _RATE_TIMEOUT_S)
        self._shape = shape
        self._slopes = SlopeFinder(rate_hz, shape.window_ms, shape.rises_only)
        self._delay = delay_samples
        self._length = rate_hz * BLOCK_MS // 1000
        self._before = rate_hz * shape.before_ms // 1000
        self._after = rate_hz * shape.after_ms // 1000
        self._refractory = rate_hz * _REFRACTORY_MS // 1000
        self._t_wave = rate_hz * _T_WAVE_MS // 1000
        self._longest = rate_hz * _LONGEST_INTERVAL_MS // 1000
        self.reset()

    def reset(self) -> None:
        """Forget the signal so far, and spend two seconds learning the height of its beats."""
        self._slopes.reset()
        self.events.interrupt()
        self._blocks_to_learn = _LEARNING_BLOCKS
        self._beat_level = self._noise_level = self._background = 0
        self._last, self._last_height, self._last_interval = -self._longest, 0, 0
        self._usual_interval = self._longest // 2
        self._passed_over = self._passed_over_height = 0  # the best candidate since the last beat
        self._trust = _ENOUGH_TRUST - 1

    def run(self, source: "array[int]", trace: "array[int]") -> None:
        """Find beats by the slopes of `source`, and place them on the tips of `trace`."""
        slopes, length = self._slopes, self._length
        self._last = max(self._last - length, -2 * self._longest)
        if self._passed_over_height:
            self._passed_over -= length
        slopes.run(source, trace, length)
        self._background += slopes.mean - self._background // _BACKGROUND_BLOCKS
        if slopes.height >= self._shape.least:
            peak = slopes.offset - length
            tip = slopes.find_tip(peak - self._before, peak + self._after)
            self._consider(tip + length - self._delay, slopes.height)
        if self._blocks_to_learn:
            self._blocks_to_learn -= 1
        else:
            self._search_back()

    def _threshold(self) -> int:
        return self._noise_level + (self._beat_level - self._noise_level) * _THRESHOLD_PERCENT // 100

    def _consider(self, offset: int, height: int) -> None:
        interval = offset - self._last
        if self._blocks_to_learn:
            self._beat_level = max(self._beat_level, height)
            if 2 * height > self._beat_level:
                self._last, self._last_height = offset, height
            return
        if interval < self._refractory:
            return
        is_t_wave = interval < self._t_wave and 2 * height < self._last_height
        if height > self._threshold() and not is_t_wave:
            self._accept(offset, height)
            return
        self._noise_level += (min(height, self._beat_level) - self._noise_level) // _MEMORY
        if height > self._passed_over_height and interval > self._t_wave and 2 * height > self._threshold():
            self._passed_over, self._passed_over_height = offset, height

    def _search_back(self) -> None:
        """When a beat is overdue, take the best candidate since the last, or else lower the levels."""
        waited = -self._last - self._refractory
        if self._passed_over_height and 100 * waited > _OVERDUE_PERCENT * self._usual_interval:
            self._beat_level += (self._passed_over_height - self._beat_level) // _SEARCH_BACK_MEMORY
            self._noise_level -= self._noise_level // _SEARCH_BACK_MEMORY
            self._accept(self._passed_over, self._passed_over_height)
        elif waited > self._longest:
            self._beat_level -= self._beat_level // _FADE_BLOCKS
            self._noise_level -= self._noise_level // _FADE_BLOCKS

    def _accept(self, offset: int, height: int) -> None:
        interval = min(offset - self._last, self._longest)
        self._weigh_trust(interval, height)
        if self._trust >= _ENOUGH_TRUST:
            self.events.add(offset)
        else:
            self.events.interrupt()
        # One huge artifact must not lift the level above the beats.
        capped = min(height, 2 * max(self._beat_level, self._shape.least))
        self._beat_level += (capped - self._beat_level) // _MEMORY
        self._usual_interval += (interval - self._usual_interval) // _MEMORY
        self._last, self._last_height, self._last_interval = offset, height, interval
        self._passed_over_height = 0

    def _weigh_trust(self, interval: int, height: int) -> None:
        """An irregular rhythm stands out, and a fast, wide one is steady. Noise is neither."""
        stands_out = 100 * height > self._shape.contrast_percent * (self._background // _BACKGROUND_BLOCKS)
        is_steady = 100 * abs(interval - self._last_interval) < _STEADY_PERCENT * interval
        if stands_out or is_steady:
            self._trust = min(self._trust + 1, _FULL_TRUST)
        else:
            self._trust = max(self._trust - 2, 0)

"""Spectra of a series that has one value a beat, and their bands.

Times rise strictly, and a missing beat is left out or NaN. Welch's and Lomb's estimates mirror the series at
its ends and overlap Hann segments by three quarters. So every moment weighs the same, and the powers sum to
the variance.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats
from cardiorec.core.beat_curve import LONGEST_HOLE_STEPS, BeatCurve, folded, usual_steps, windows_of
from cardiorec.core.threads import map_in_threads

Result = TypeVar("Result")
Band = tuple[float, float]

BANDS_HZ: dict[str, Band] = {"vlf": (0.003, 0.04), "lf": (0.04, 0.15), "hf": (0.15, 0.4)}
# The usual least lengths are one minute for HF, two for LF and five for VLF. These are a tenth less,
# because a record's first and last beats lie inside it.
SHORTEST_S = {"vlf": 270.0, "lf": 108.0, "hf": 54.0}
SEGMENT_S = 1200.0
_SAMPLES_PER_STEP = 4
FEWEST_VALUES = 8
EVEN_RATE_HZ = 4.0  # the usual rate at which intervals are resampled

_DAY_S = 86_400.0
_LONGEST_WHOLE_S = 3 * _DAY_S  # so that a Holter of up to 72 hours is one piece
_FEWEST_IN_DAY = 8192  # values: several segments
_MOST_KEPT_DAYS = 64  # their spectra take 100 kB each
_HOPS = 4  # in a segment
_BATCH_SAMPLES = 1 << 17
_BRIDGED_CYCLES = 0.4  # a straight bridge keeps about half the power of a wave that turns this far within it
_LONGEST_WEIGHT_STEPS = 1.5
_FINE_POINTS = 1 << 16  # resolve the peak of paced breathing in an autoregressive model
_TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One-sided density, in the values' unit squared per hertz, at even steps from 0 Hz."""

    frequency_hz: Floats
    density: Floats
    segment_s: float

    def power(self, band: Band = (0.0, math.inf)) -> float:
        """Integrate over the band. Each point stands for the half step on both sides of it."""
        low, high = np.interp(band, *self._running_power)
        return float(high - low)

    @cached_property
    def _running_power(self) -> tuple[Floats, Floats]:
        edges_hz = np.concatenate([[0], self.frequency_hz + self.frequency_hz[1] / 2])
        return edges_hz, np.concatenate([[0], np.cumsum(self.density * (edges_hz[1:] - edges_hz[:-1]))])

    def peak(self, band: Band) -> tuple[float, float]:
        """Return the frequency and density of the band's highest point; NaN if the band holds no power."""
        first, stop = np.searchsorted(self.frequency_hz, band)
        if not self.density[first:stop].any():
            return math.nan, math.nan
        top = first + int(self.density[first:stop].argmax())
        frequency_hz, height = float(self.frequency_hz[top]), float(self.density[top])
        if first < top < stop - 1:
            before, after = self.density[top - 1], self.density[top + 1]
            frequency_hz += float(self.frequency_hz[1] * (after - before) / (2 * height - before - after) / 2)
        return frequency_hz, height


class SampledSpectrum(Spectrum):
    """A spectrum whose points are samples of a curve, which runs straight from each to the next."""

    @classmethod
    def one_sided(cls, power: Floats, segment_s: float) -> "SampledSpectrum":
        """Build from the mean squared transform of a series at EVEN_RATE_HZ, from 0 Hz to half that rate."""
        density = 2 * power / EVEN_RATE_HZ
        density[[0, -1]] /= 2
        return cls(np.linspace(0, EVEN_RATE_HZ / 2, len(power), dtype=np.float64), density, segment_s)

    def power(self, band: Band = (0.0, math.inf)) -> float:
        low_hz, high_hz = np.minimum(band, self.frequency_hz[-1])
        inside = (self.frequency_hz > low_hz) & (self.frequency_hz < high_hz)
        at_hz = np.concatenate([[low_hz], self.frequency_hz[inside], [high_hz]])
        return float(np.trapezoid(np.interp(at_hz, self.frequency_hz, self.density), at_hz))

    def peak(self, band: Band) -> tuple[float, float]:
        first, stop = np.searchsorted(self.frequency_hz, band)
        if not self.density[first:stop].any():
            return math.nan, math.nan
        top = first + int(self.density[first:stop].argmax())
        return float(self.frequency_hz[top]), float(self.density[top])


def autoregressive(values: Floats, order: int, segment_s: float, *, is_sampled: bool = False) -> Spectrum:
    """Fit an autoregressive model forwards and backwards, by least squares, to a series at EVEN_RATE_HZ.

    The spectrum's points are 1 / `segment_s` apart. Each is the mean over its step, so that no narrow peak is
    lost and they sum to the variance. With `is_sampled` they are the model's own values there, as in Kubios.
    """
    lagged, products = windows_of(np.ascontiguousarray(values), order + 1), np.zeros((order + 1, order + 1))
    for first in range(0, len(lagged), _BATCH_SAMPLES):
        rows = lagged[first : first + _BATCH_SAMPLES].copy()
        products += rows.T @ rows
    products += products[::-1, ::-1].copy()
    model = np.append(1, np.linalg.lstsq(products[1:, 1:], -products[1:, 0], rcond=None)[0])
    noise_variance = max(float(model @ products @ model), 0) / (2 * len(values))
    steps, duration_s = round(segment_s * EVEN_RATE_HZ / 2), len(values) / EVEN_RATE_HZ
    fine = 1 if is_sampled else 2 * math.ceil(_FINE_POINTS / steps / 2)
    response = 1 / np.maximum(np.abs(np.fft.rfft(model, 2 * steps * fine)) ** 2, _TINY)
    if is_sampled:
        return SampledSpectrum.one_sided(noise_variance * response, duration_s)
    density = np.pad(response, (fine // 2, fine // 2 - 1), "reflect").reshape(-1, fine).mean(axis=1)
    frequency_hz = np.linspace(0, EVEN_RATE_HZ / 2, steps + 1, dtype=np.float64)
    variance_share = float(values.var()) / Spectrum(frequency_hz, density, duration_s).power()
    return Spectrum(frequency_hz, density * variance_share, duration_s)


def resample(time_s: Floats, values: Floats, at_s: Floats) -> Floats:
    """Interpolate two or more values at the rising times `at_s`, with straight lines across missing beats."""
    return BeatCurve(*_known(time_s, values)).at(at_s)


def welch(time_s: Floats, values: Floats, *, segment_s: float = SEGMENT_S) -> Spectrum:
    """Estimate the spectrum of the resampled series, which has at least FEWEST_VALUES values.

    A series of several days is measured day by day, so that a correction costs only its own day.
    """
    days = _days(time_s, values, segment_s)
    if len(days) == 1:
        return _welch(time_s, values, segment_s).spectrum
    found = map_in_threads(lambda day: _welch_of_day(time_s[day], values[day], segment_s), days)
    spans_s, levels = np.transpose([(one.span_s, one.level) for one in found])
    shares, longest = spans_s / spans_s.sum(), found[int(spans_s.argmax())].spectrum
    count = max(math.ceil(one.spectrum.frequency_hz[-1] * longest.segment_s) for one in found) + 2
    frequency_hz = np.arange(count, dtype=np.float64) / longest.segment_s
    edges_hz = np.append(0, frequency_hz + frequency_hz[1] / 2)
    power = np.diff(shares @ [np.interp(edges_hz, *one.spectrum._running_power) for one in found])
    power[0] += shares @ (levels - shares @ levels) ** 2  # the days' differences are the slowest waves
    return Spectrum(frequency_hz, power / np.diff(edges_hz), longest.segment_s)


def _days(time_s: Floats, values: Floats, segment_s: float) -> list[slice]:
    """Cut a long series where its days end. A day with few values joins the next, or the last."""
    if time_s[-1] - time_s[0] <= _LONGEST_WHOLE_S or segment_s > SEGMENT_S or np.isnan(values).any():
        return [slice(None)]
    cuts = [0]
    for cut in np.searchsorted(time_s, np.arange(time_s[0] // _DAY_S * _DAY_S, time_s[-1], _DAY_S)).tolist():
        if min(cut - cuts[-1], len(time_s) - cut) >= _FEWEST_IN_DAY:
            cuts.append(cut)
    return list(map(slice, cuts, [*cuts[1:], None]))


class _Estimate(NamedTuple):
    spectrum: Spectrum
    span_s: float  # with long holes closed up
    level: float  # the mean over time


_latest_days: dict[int, tuple[int, _Estimate]] = {}  # by the day's number, with a hash of its series


def _welch_of_day(time_s: Floats, values: Floats, segment_s: float) -> _Estimate:
    number, key = (
        int(time_s[0] // _DAY_S) % _MOST_KEPT_DAYS,
        hash((time_s.tobytes(), values.tobytes(), segment_s)),
    )
    if (known := _latest_days.get(number)) is None or known[0] != key:
        known = _latest_days[number] = key, _welch(time_s, values, segment_s)
    return known[1]


def _welch(time_s: Floats, given: Floats, segment_s: float) -> _Estimate:
    time_s, values, usual_s = _centred_and_closed_up(time_s, given)
    grid, curve = _Grid.over(time_s, usual_s, segment_s), BeatCurve(time_s, values, usual_s)
    window = _hann(grid.length)
    energy = window @ window

    def of_batch(share: Floats, parts: list[Floats]) -> tuple[Floats, float]:
        means = parts[0] @ window**2 / energy
        centred = parts[0]
        centred -= means[:, None]
        centred *= window
        squares = np.fft.rfft(centred).view(np.float64)
        squares = share @ np.square(squares, out=squares)
        power = (squares[::2] + squares[1::2]) * (2 / (energy * grid.length))
        # The slowest waves are kept out of the transform, where they would leak, and put back at 0 Hz.
        power[0] += 2 * share @ means**2
        return power, float(share @ means)

    powers, means = zip(
        *grid.map_segments(lambda first, stop: [curve.at(grid.middles_s(first, stop))], of_batch), strict=True
    )
    power, mean = np.sum(powers, axis=0), sum(means)
    power[0] = max(power[0] - 2 * mean**2, 0)
    kept = 1 - _share_lost_in_holes(time_s, curve.beats_in_steps, grid.frequency_hz)
    spectrum = Spectrum(grid.frequency_hz, power * grid.segment_s / kept, grid.segment_s)
    return _Estimate(spectrum, grid.count * grid.step_s, float(given[0] - values[0]) + mean)


def lomb_scargle(time_s: Floats, values: Floats, *, segment_s: float = SEGMENT_S) -> Spectrum:
    """Fit sines to the values at their own times, segment by segment, up to half the beat rate."""
    time_s, values, usual_s = _centred_and_closed_up(time_s, values)
    grid = _Grid.over(time_s, usual_s, segment_s)
    window, bins = _hann(grid.length), grid.length // 4
    blur = np.sinc(np.arange(2 * bins + 1) / grid.length) ** 4  # of the spreading spline
    # Each value weighs as much as the time around it. Otherwise quick beats, being denser, distort the waves.
    spans_s = _spans_s(time_s, usual_s)
    values -= values @ spans_s / spans_s.sum()

    def rows(near: slice) -> list[Floats]:
        weights_s, usual_near_s = spans_s[near], usual_s.take(np.arange(near.start, near.stop), mode="clip")
        return [weights_s * one for one in (1, values[near], values[near] ** 2, usual_near_s)]

    def of_batch(share: Floats, parts: list[Floats]) -> Floats:
        weight, total, squares, usual_sums_s = (part @ window**2 for part in parts)
        weight = np.maximum(weight, _TINY)
        means = total / weight
        sampling = np.fft.rfft(parts[0] * window) * (1 / blur)
        sums = (
            np.fft.rfft(parts[1] * window)[:, :bins] * (1 / blur[:bins]) - means[:, None] * sampling[:, :bins]
        )
        fitted = _fitted_power(sums, sampling[:, :1].real, sampling[:, :-1:2])
        nyquist_bins = grid.segment_s * weight / np.maximum(2 * usual_sums_s, _TINY)
        fitted *= np.clip(nyquist_bins[:, None] - np.arange(bins) + 0.5, 0, 1)
        fitted[:, 0] = 0
        variances = np.maximum(squares - total * means, 0)
        power: Floats = share * variances / np.maximum(fitted.sum(axis=1), _TINY) @ fitted
        power[0] += 2 * share @ (total * means)
        return power

    power = np.sum(grid.map_segments(partial(grid.spread, time_s, rows), of_batch), axis=0)
    power *= grid.count / (spans_s.sum() * (window @ window))
    return Spectrum(grid.frequency_hz[:bins], power * grid.segment_s, grid.segment_s)


def _spans_s(time_s: Floats, usual_s: Floats) -> Floats:
    halves_s = np.minimum(time_s[1:] - time_s[:-1], _LONGEST_WEIGHT_STEPS * usual_s)
    halves_s /= 2
    spans_s = np.append(halves_s, halves_s[-1])
    spans_s[0] *= 2
    spans_s[1:] += halves_s
    return spans_s


def _fitted_power(sums: np.ndarray, weight: Floats, doubled: np.ndarray) -> Floats:
    """Lomb's least-squares power, from the sums of w·y·e^(-iωt), of w and of w·e^(-2iωt)."""
    # The floor is for the frequencies at which the beats see only a sine or only a cosine.
    determinant = np.maximum(weight**2 - np.abs(doubled) ** 2, 0.1 * weight**2 + _TINY)
    fitted: Floats = (weight * np.abs(sums) ** 2 - (sums**2 * doubled.conj()).real) / determinant
    return np.maximum(fitted, 0)


@dataclass(frozen=True)
class _Grid:
    """Even cells over the series: a whole number of hops, of `hop` cells each."""

    start_s: float
    step_s: float
    hop: int
    count: int

    @classmethod
    def over(cls, time_s: Floats, usual_s: Floats, segment_s: float) -> "_Grid":
        start_s = float(time_s[0] - usual_s[0] / 2)
        span_s = float(time_s[-1] + usual_s[-1] / 2) - start_s
        hops = max(_HOPS, round(_HOPS * span_s / min(span_s, max(segment_s, FEWEST_VALUES * usual_s.max()))))
        cells = _SAMPLES_PER_STEP * span_s / float(usual_s.mean()) / hops
        octave = 2 ** max(0, int(math.log2(cells)) - 2)
        hop = octave * math.ceil(cells / octave)  # has only small factors, for a quick transform
        return cls(start_s, span_s / (hops * hop), hop, hops * hop)

    @property
    def length(self) -> int:
        return _HOPS * self.hop

    @property
    def segment_s(self) -> float:
        return self.length * self.step_s

    @property
    def frequency_hz(self) -> Floats:
        return np.arange(self.length // 2 + 1) / self.segment_s

    def middles_s(self, first: int, stop: int) -> Floats:
        return self.start_s + np.arange(first + 0.5, stop, dtype=np.float64) * self.step_s

    def map_segments(
        self, cells: Callable[[int, int], list[Floats]], work: Callable[[Floats, list[Floats]], Result]
    ) -> list[Result]:
        """Run `work` on batches of segments, with their shares of the mean. The two at the ends count half.

        `cells(first, stop)` makes rows of those cells, so that a long series is never resampled as a whole.
        """
        shares = np.full(self.count // self.hop + 1, self.hop / self.count)
        shares[0] = shares[-1] = shares[0] / 2
        batch = max(_HOPS, _BATCH_SAMPLES // self.length)

        def of_batch(number: int) -> Result:
            share, start = shares[number : number + batch], number * self.hop - self.length // 2
            stop = start + (len(share) - 1) * self.hop + self.length
            if start >= 0 and stop <= self.count:
                rows = cells(start, stop)
            else:
                wanted = folded(start, stop, self.count)
                first = int(wanted.min())
                rows = [row[wanted - first] for row in cells(first, int(wanted.max()) + 1)]
            return work(share, [windows_of(row, self.length)[:: self.hop].copy() for row in rows])

        numbers = range(0, len(shares), batch)
        return map_in_threads(of_batch, numbers) if len(numbers) > 1 else [of_batch(0)]

    def spread(
        self, time_s: Floats, rows: Callable[[slice], list[Floats]], first: int, stop: int
    ) -> list[Floats]:
        """Share each value among four cells by a cubic B-spline, so that an FFT gives sums over the beats."""
        near = slice(*np.searchsorted(time_s, self.start_s + np.array([first - 2, stop + 2]) * self.step_s))
        place = (time_s[near] - self.start_s) / self.step_s - 0.5
        cells = np.floor(place).astype(np.int64) + np.arange(-1, 3)[:, None]
        outer = 2 - np.abs(cells - place)
        inner = np.maximum(outer - 1, 0)
        weights = (outer * outer * outer - 4 * inner * inner * inner) / 6
        # What falls outside the batch goes to a spare cell on either side.
        slots = np.clip(np.clip(cells, 0, self.count - 1) - first + 1, 0, stop - first + 1).ravel()
        sums = (np.bincount(slots, (weights * row).ravel(), stop - first + 2) for row in rows(near))
        return [np.asarray(row[1:-1], np.float64) for row in sums]


def _known(time_s: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    if not (known := np.isfinite(values)).all():
        time_s, values = time_s[known], values[known]
    return time_s, values, usual_steps(time_s)


def _centred_and_closed_up(time_s: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return new times and values, and the usual steps."""
    time_s, values, usual_s = _known(time_s, values)
    closed_s = np.zeros(len(time_s))
    steps_s = np.subtract(time_s[1:], time_s[:-1], out=closed_s[1:])
    np.minimum(steps_s, LONGEST_HOLE_STEPS * usual_s, out=steps_s)
    centred = np.subtract(values, values[0], dtype=np.float64)  # so that a constant becomes exactly zero
    centred -= centred.mean()
    return closed_s.cumsum(out=closed_s), centred, usual_s


def _share_lost_in_holes(time_s: Floats, beats: NDArray[np.uint8], frequency_hz: Floats) -> Floats:
    """A bridge across missing beats holds no power at the frequencies that are fast for its length."""
    if beats.max() == 1:
        return np.zeros(len(frequency_hz))
    holes = (beats > 1).nonzero()[0]
    counts, totals_s = np.bincount(beats[holes]), np.bincount(beats[holes], time_s[holes + 1] - time_s[holes])
    sizes = np.flatnonzero(counts[2:]) + 2
    turns = (frequency_hz[:, None] * totals_s[sizes] / counts[sizes] / _BRIDGED_CYCLES) ** 4
    lost: Floats = turns / (1 + turns) @ (totals_s[sizes] * (1 - 1 / sizes)) / time_s[-1]
    return lost


@lru_cache(maxsize=8)
def _hann(length: int) -> Floats:
    window: Floats = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    return window

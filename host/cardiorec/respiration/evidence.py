"""How much each rate in a spectrogram looks like breathing, and not like noise, Mayer waves or pedalling."""

import numpy as np

from cardiorec.core.arrays import Floats, Mask
from cardiorec.core.native import Singles
from cardiorec.respiration.beat_spectra import RATES_PER_MIN, deviation_over, mean_over

# Limits with no source named were chosen on BIDMC, ACTES and generated beats: see docs/accuracy.md.

_NOISE_SHARE = 0.6  # the likelihood ratio at a rate with no power: a series may fail to show the breathing
_TILT_SPAN_S = 96.0  # over which the colour of the noise is measured
_MOST_CARRY = 0.9  # correlation from one beat to the next

_MAYER_PER_MIN = 8.0  # blood pressure's own waves lie near 6 a minute, and fall off above this
_MAYER_ORDER = 5  # the steepness of that fall
_SLOW = RATES_PER_MIN <= 10  # the rates that Mayer waves reach
_SLOW_COUNT = int(_SLOW.sum())
_ALL = RATES_PER_MIN > 0
_PACED_SPAN_S = 120.0  # slow breathing is told from Mayer waves by keeping its depth for this long
_PACED_VARIATION = 0.3  # deviation over mean of its power; random waves have about 0.6
_PACED_SHARE = 0.6  # of all the power

_TONES_PER_MIN = np.arange(55.0, 201.0)  # turns of the pedals, strokes of both legs, and running steps
_TONE_SPAN_S = 320.0  # a cadence is looked for over this time
WORKING_BPM = 95.0  # a slower heart is not pedalling
_LEAST_RAMP_BPM = 4.0  # deviation of the heart rate; with less, an alias stands as still as breathing
_TONE_EVIDENCE = 0.45  # mean log likelihood ratio along a tone's path
_TONE_REACH = 1  # rates on each side that a tone covers


class Judge:
    """Weighs the spectrograms of one run of beats. Rates past half the heart rate only mirror the others."""

    def __init__(self, heart_bpm: Floats) -> None:
        per_beat = RATES_PER_MIN / heart_bpm[:, None].astype(np.float32)
        self._visible = (per_beat <= 0.5).astype(np.float32)
        self._cosine = np.cos(2 * np.pi * per_beat)

    def evidence(self, power: Singles, *, has_slow_waves: bool) -> Singles:
        """Return log likelihood ratios of breathing at each rate, against noise."""
        power = power * self._visible
        unpaced = ~_is_paced(power) if has_slow_waves else np.zeros(len(power), bool)
        if has_slow_waves:
            fall = 1 / (1 + (RATES_PER_MIN / _MAYER_PER_MIN) ** _MAYER_ORDER)
            slow = power[:, _SLOW].max(axis=1) * unpaced
            power /= 1 + (slow / self._mean(power, ~_SLOW))[:, None] * fall
        power /= self._mean(power)[:, None]
        # Noise that carries over from beat to beat tilts the spectrum. Dividing by the spectrum of a
        # first-order autoregression levels it, and leaves a pure ridge at its height.
        carry = mean_over(self._mean(power * self._cosine), _TILT_SPAN_S)[:, None].astype(np.float32)
        carry = np.clip(carry, -_MOST_CARRY, _MOST_CARRY)
        power *= (1 + carry**2 - 2 * carry * self._cosine) / (1 - carry**2)
        power /= np.maximum(self._mean(power), 1)[:, None]
        power[unpaced, :_SLOW_COUNT] = np.minimum(power[unpaced, :_SLOW_COUNT], 1)
        # Noise has an exponential power with a mean square of 2, so the ratio averages 1 in it.
        return np.asarray(np.log(_NOISE_SHARE + (1 - _NOISE_SHARE) / 2 * np.square(power)))

    def _mean(self, power: Singles, rates: Mask = _ALL) -> Singles:
        weights = rates.astype(np.float32)
        return np.asarray(power @ weights / np.maximum(self._visible @ weights, 1) + 1e-9)


def _is_paced(power: Singles) -> Mask:
    """Tell where slow waves are as even as deliberate breathing makes them."""
    slow = power[:, _SLOW].sum(axis=1, dtype=np.float64)
    mean = mean_over(slow, _PACED_SPAN_S)
    even = deviation_over(slow, _PACED_SPAN_S) < _PACED_VARIATION * mean
    found = even & (mean > _PACED_SHARE * mean_over(power.sum(axis=1), _PACED_SPAN_S))
    return mean_over(found * 1.0, _PACED_SPAN_S) > 0.25


def cadence_cells(evidence: Singles, heart_bpm: Floats) -> Mask:
    """Mark the ridges that a steady cadence explains, among the windows in which the heart is working.

    The beats sample a cadence too slowly, so it shows at its distance from a multiple of the heart rate. As
    the heart speeds up, that alias moves beat for beat with it, which breathing does not do for long.
    """
    cells = np.zeros(evidence.shape, bool)
    heart = heart_bpm[:, None]
    columns = np.rint(np.abs(_TONES_PER_MIN - heart * np.rint(_TONES_PER_MIN / heart)) - RATES_PER_MIN[0])
    inside = (columns >= 0) & (columns < len(RATES_PER_MIN))
    columns = np.where(inside, columns, 0).astype(np.int64)
    along = np.take_along_axis(evidence, columns, axis=1) * inside
    # A tone must show all along its path, so a strong ridge that only crosses it counts for little.
    # The ends of the path count most, as there it parts from a ridge that stands still.
    weight = np.square(heart - mean_over(heart, _TONE_SPAN_S)) + _LEAST_RAMP_BPM**2
    shown = mean_over(weight * np.minimum(along, 1), _TONE_SPAN_S)
    found = shown > _TONE_EVIDENCE * mean_over(weight, _TONE_SPAN_S)
    found &= (deviation_over(heart[:, 0], _TONE_SPAN_S) > _LEAST_RAMP_BPM)[:, None]
    row, tone = np.nonzero(inside & (mean_over(found * 1.0, _TONE_SPAN_S / 2) > 0))
    for side in range(-_TONE_REACH, _TONE_REACH + 1):
        cells[row, np.clip(columns[row, tone] + side, 0, len(RATES_PER_MIN) - 1)] = True
    return cells

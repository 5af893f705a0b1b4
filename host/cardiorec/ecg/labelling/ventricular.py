"""Ventricular tachycardia, flutter and fibrillation: from runs of V beats, and from the waveform alone.

A conducted rhythm is flat for most of each cycle. These rhythms swing all the time, so that beats are often
not found in them, or found wrongly.

Every 2 s, a network of 12 units judges 4 s of each lead by how spiky, lopsided and periodic it is, and by its
spectrum. A lead with distinct complexes outvotes one that swings. Very wide conducted beats make the same
waveform, so the labels decide below 140 bpm, and up to 150 bpm where conducted and ectopic beats mix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from cardiorec.core.arrays import Floats, Indexes, Labels, Mask, is_labelled, overlaps, true_runs
from cardiorec.core.blocks import merge_spans
from cardiorec.core.native import Singles
from cardiorec.core.running import running_quantile
from cardiorec.ecg.detection.slope import PADDING, RATE_HZ, Slope
from cardiorec.ecg.labelling.beat_shapes import Features
from cardiorec.ecg.labelling.idle_pacing import without_idle_spikes
from cardiorec.ecg.labelling.network import Network, read_networks

NETWORKS_FILE = Path("ecg/assets/waveform.json")
FEWEST_IN_RUN = 3  # V beats, by convention
HOP_S = 2  # between windows. The middle of the first is at 0
_WINDOW = 512  # steps (4 s)
_EDGE = 4  # steps at either end of the slope, which are made of too few samples to null hum
_LONGEST_BREAK_S = 1.0
_TINY = 1e-12

# Tuned on the MIT-BIH Malignant Ventricular Ectopy Database. Odds are logarithms.
LEAST_FILL = 0.6  # a slope with a lower mean size over its root mean square has distinct complexes
_SURE_ODDS = 6.0  # no lead says more for such a rhythm, and distinct complexes say as much against it
_NOISE_ODDS = -3.0  # a lead without such complexes says no more against it, since it may be noise
_OPENING_ODDS = 1.5  # an episode reaches this, in the mean of three windows
_HOLDING_ODDS = -1.0  # and lasts while they stay above this
_FASTEST_CONDUCTED_PER_MIN = 140.0  # below this, very wide conducted beats make the same waveform
_CONDUCTED_SHARE = 0.25  # of the beats in such a window: with more, their labels decide
_FEWEST_CONDUCTED = 3  # beats in a window of any rate, beside ectopic ones, for their labels to decide
_MOST_MIXED = 10  # beats in all in that window: 150 bpm
_FASTEST_BEATS_PER_MIN = 230.0  # flutter is faster, and has no complexes to label
_FAST_PER_MIN = (330.0, 590.0)  # the fastest flutter and fibrillation
_FAST_SHARE, _UNBROKEN_FILL = 0.9, 0.82  # their power lies between 5 and 12 Hz, and no complex stands out
_FAST_ODDS = 2.0  # the least that such waves get: enough to open an episode, unless another lead beats on
_INFANT_PER_MIN = 215.0
_NARROW_HZ, _NARROW_SHARE = 10.0, 0.6  # narrow complexes have this share of their slope's power above that
_NARROW_REPEAT = 0.7  # and repeat so closely; 4 of 1,744 fast ventricular windows do both
_MOST_UNREST = 0.15  # trusted beats change their interval by less than this share
_MOST_DISAGREEMENT = 0.25  # and are this near the waveform's own rate

_HZ = np.arange(_WINDOW // 4 + 1) * RATE_HZ / _WINDOW  # up to 31 Hz
_TAPER = np.minimum(1, (_WINDOW / 2 - np.abs(np.arange(_WINDOW) - _WINDOW / 2 + 0.5)) / 32).astype(np.float32)
_FILTERS = {
    "slope": np.ones(len(_HZ), np.float32),
    "level": (-1j * _HZ**2 / (_HZ**3 + 1.2**3)).astype(np.complex64),  # the ECG itself, above 1.2 Hz
    "sharp": np.clip((_HZ - 8) / 4, 0, 1).astype(np.float32),  # what a narrow QRS has, and motion lacks
}
_BANDS = np.searchsorted(_HZ, [0, 1.3, 2.2, 3.2, 5, 8, 12, 20])
_LAGS = slice(10, 80)  # 0.16 to 1.3 s


@dataclass(frozen=True, eq=False)
class Waveform:
    """A value for each window, NaN where the signal is missing. A long gap has no windows."""

    middle_s: Floats
    odds: Floats  # that it shows a ventricular tachycardia, flutter or fibrillation
    rate_per_min: Floats  # of its strongest swing; NaN too where complexes are distinct

    def swings_at(self, time_s: Floats) -> Mask:
        """Tell which times lie in a window that is likelier than not to hold fast, wide waves."""
        return np.asarray(self.odds[self.window_of(time_s)] > 0)

    def window_of(self, time_s: Floats) -> Indexes:
        return np.searchsorted(self.middle_s[:-1], HOP_S * np.rint(time_s / HOP_S))


@cache
def networks() -> dict[str, Network]:
    """Return the fitted networks that are stored with the package, by name."""
    return read_networks(NETWORKS_FILE)


def weigh_waveform(slope: Slope, middle_s: Floats, indexes: Floats, missing: Mask) -> Waveform:
    """Judge one lead's window around each sample index. `missing` marks the windows that lack samples."""
    odds, rate_per_min = np.full((2, len(indexes)), np.nan)
    if slope.stop - PADDING >= _WINDOW + 2 * _EDGE:
        rows = windows_at(without_idle_spikes(slope), indexes)
        fill = fill_of(rows)
        odds[~missing & (fill > 0)] = -_SURE_ODDS
        if (swinging := ~missing & (fill > LEAST_FILL)).any():
            features = waveform_features(rows[swinging])
            against, chance = networks()["waveform"].chances(features)
            odds[swinging] = np.clip(np.log(chance / against), _NOISE_ODDS, _SURE_ODDS)
            rate_per_min[swinging] = 60 * np.exp(features["peak"])
            is_fast = _are_fast_waves(features) & (fill[swinging] > _UNBROKEN_FILL)
            odds[swinging] = np.maximum(odds[swinging], np.where(is_fast, _FAST_ODDS, -np.inf))
            # An infant's tachycardia leaves no flat line either, and the network has never seen one.
            power = np.abs(np.fft.rfft(rows[swinging] * _TAPER)[:, : len(_HZ)]) ** 2
            is_narrow = power[:, _HZ > _NARROW_HZ].sum(axis=1) > _NARROW_SHARE * power.sum(axis=1)
            is_narrow &= (features["slope_repeat"] > _NARROW_REPEAT) & (
                rate_per_min[swinging] > _INFANT_PER_MIN
            )
            odds[np.flatnonzero(swinging)[is_narrow]] = _NOISE_ODDS
    return Waveform(middle_s, odds, rate_per_min)


def _are_fast_waves(features: Features) -> Mask:
    """The network has met few hearts as fast as this, and takes them for a tone or for noise."""
    rate_per_min = 60 * np.exp(features["peak"])
    share = np.exp(features["band_4"]) + np.exp(features["band_5"])
    is_fast = (rate_per_min > _FAST_PER_MIN[0]) & (rate_per_min < _FAST_PER_MIN[1])
    return np.asarray(is_fast & (share > _FAST_SHARE))


def windows_at(slope: Slope, indexes: Floats) -> Singles:
    places = slope.places_of(indexes.astype(np.int64))
    reach = _WINDOW // 2 + _EDGE
    return slope.windows(np.clip(places, PADDING + reach, slope.stop - reach), _WINDOW)


def fill_of(rows: Singles) -> Singles:
    """Return each row's mean size over its root mean square: 0.9 for a sine, and 0.45 for a usual ECG."""
    energy = np.einsum("ik,ik->i", rows, rows)
    return np.asarray(np.einsum("ik->i", np.abs(rows)) / (np.sqrt(energy * rows.shape[1]) + _TINY))


def waveform_features(rows: Singles) -> Features:
    """Describe each window of slope by how spiky, lopsided and periodic it is, and by its spectrum."""
    sizes = np.sqrt(np.einsum("ik,ik->i", rows, rows))[:, None] + _TINY
    # NumPy stays in single precision, five times as fast, only when it scales the transform.
    spectrum = np.fft.rfft(rows * (_WINDOW / sizes) * _TAPER, norm="forward")[:, : len(_HZ)]
    features: Features = {}
    for name, gains in _FILTERS.items():
        filtered = spectrum * gains
        wave = np.asarray(np.fft.irfft(filtered), np.float32)
        squares, length = wave * wave, wave.shape[1]
        energy = squares.mean(axis=1) + _TINY
        features[f"{name}_fill"] = fill_of(wave)
        features[f"{name}_kurtosis"] = np.log1p(np.einsum("ik,ik->i", squares, squares) / length / energy**2)
        features[f"{name}_skew"] = np.sqrt(
            np.abs(np.einsum("ik,ik->i", squares, wave)) / length / energy**1.5
        )
        if name == "sharp":
            continue
        power = np.abs(filtered) ** 2
        power /= power.sum(axis=1, keepdims=True) + _TINY
        correlations = np.fft.irfft(power)[:, _LAGS] * length / 2
        features[f"{name}_repeat"] = correlations.max(axis=1)
        features[f"{name}_opposite"] = correlations.min(axis=1)
        features[f"{name}_purity"] = np.log(np.einsum("ik,ik->i", power, power) + 0.005)
        if name == "level":
            quietest = squares.reshape(len(rows), 4, -1).mean(axis=2).min(axis=1)
            features["steadiness"] = np.log(quietest / energy + 0.02)
            features["peak"] = np.log(np.clip(_HZ[power.argmax(axis=1)], 1, 10))
            shares = np.add.reduceat(power, _BANDS, axis=1).T
            features |= {f"band_{number}": np.log(share + 0.002) for number, share in enumerate(shares)}
    return features


def pool_waveforms(leads: Sequence[Waveform], beats_s: Sequence[Floats]) -> Waveform:
    """Take the mean odds of the leads that have a say, and the rate of the most convinced one.

    `beats_s` has each lead's own beats. One with neither beats nor swings is flat or noise, and has no say.
    """
    odds, rates = np.array([lead.odds for lead in leads]), np.array([lead.rate_per_min for lead in leads])
    edges_s = leads[0].middle_s[:, None] + [-HOP_S, HOP_S]
    is_mute = np.array([np.diff(np.searchsorted(own_s, edges_s))[:, 0] == 0 for own_s in beats_s])
    is_mute &= ~(odds > _NOISE_ODDS)
    odds[is_mute & ~is_mute.all(axis=0)] = np.nan
    counts = np.isfinite(odds).sum(axis=0)
    surest = np.nan_to_num(odds, nan=-np.inf).argmax(axis=0)
    mean = np.nansum(odds, axis=0) / np.where(counts, counts, np.nan)
    return Waveform(leads[0].middle_s, mean, rates[surest, np.arange(len(surest))])


def swinging_spans(waveform: Waveform, time_s: Floats, label: Labels, duration_s: float) -> Floats:
    """Return (start, stop) rows in which the waveform is ventricular. There need be no beats."""
    middle_s = waveform.middle_s
    conducted_s = time_s[(label == "N") | (label == "S")]
    conducted_count, count = (
        np.searchsorted(times_s, middle_s + HOP_S) - np.searchsorted(times_s, middle_s - HOP_S)
        for times_s in (conducted_s, time_s)
    )
    is_conducted = (waveform.rate_per_min < _FASTEST_CONDUCTED_PER_MIN) & (
        conducted_count > _CONDUCTED_SHARE * count
    )
    # A few ectopic beats among very wide conducted ones make the waveform look faster than it is.
    is_mixed = (conducted_count >= _FEWEST_CONDUCTED) & (conducted_count < count) & (count <= _MOST_MIXED)
    is_conducted |= is_mixed & ~(waveform.rate_per_min > _FASTEST_BEATS_PER_MIN)
    odds = np.where(is_conducted, np.minimum(waveform.odds, _NOISE_ODDS), waveform.odds)
    odds = np.convolve(np.pad(np.nan_to_num(odds, nan=-_SURE_ODDS), 1, "edge"), np.ones(3) / 3, "valid")
    spans_s = []
    for first, stop in true_runs(odds > _HOLDING_ODDS):
        if odds[first:stop].max() > _OPENING_ODDS:
            start_s, stop_s = np.clip(middle_s[[first, stop - 1]] + [-HOP_S / 2, HOP_S / 2], 0, duration_s)
            stop_s = duration_s if stop == len(middle_s) else stop_s
            # A window is coarse: the conducted beats on either side tell the edges better.
            reach_s = min(HOP_S, (stop_s - start_s) / 3)
            before, after = np.searchsorted(conducted_s, [start_s + reach_s, stop_s - reach_s])
            if before and start_s > 0:
                start_s = max(start_s, conducted_s[before - 1] + 0.1)
            if after < len(conducted_s) and stop_s < duration_s:
                stop_s = min(stop_s, conducted_s[after] - 0.1)
            spans_s.append((start_s, stop_s))
    return np.array(spans_s, np.float64).reshape(-1, 2)


def settle_beats(
    waveform: Waveform, spans_s: Floats, time_s: Floats, interval_s: Floats, label: Labels
) -> tuple[Floats, Labels]:
    """Return the intervals and labels again, with those inside the spans corrected.

    Beats there are V where they keep steady time at the waveform's rate. Others give no interval.
    """
    inside = overlaps(spans_s, time_s, time_s)
    if not inside.any():
        return interval_s, label
    rate_per_min = waveform.rate_per_min[waveform.window_of(time_s)]
    agrees = np.abs(interval_s * rate_per_min / 60 - 1) < _MOST_DISAGREEMENT
    steady = np.abs(np.diff(np.log(interval_s), prepend=np.nan)) < _MOST_UNREST
    is_flutter = rate_per_min > _FASTEST_BEATS_PER_MIN
    in_step = running_quantile(agrees & steady, 3) > 0
    ventricular = ~is_flutter & (in_step | (label == "V"))
    crosses = overlaps(spans_s, np.append(time_s[0], time_s[:-1]), time_s)
    # The step into or out of a short run is an interval like any other.
    borders = (inside != np.roll(inside, 1)) & (interval_s < HOP_S / 2) & (ventricular | ~inside)
    return (
        np.where(~crosses | (in_step & agrees) | borders, interval_s, np.nan),
        np.where(inside, np.where(ventricular, "V", "Q"), label),
    )


def v_runs(interval_s: Floats, label: Labels) -> Indexes:
    """Return the first and last beat of each run of two V beats or more, with no gap between them."""
    is_v = is_labelled(label, "V")
    return true_runs(is_v[1:] & is_v[:-1] & np.isfinite(interval_s[1:]))


def ventricular_spans(swinging_s: Floats, time_s: Floats, interval_s: Floats, label: Labels) -> Floats:
    """Join the runs of three V beats or more with the stretches that the waveform shows."""
    runs = v_runs(interval_s, label)
    runs = runs[runs[:, 1] - runs[:, 0] + 1 >= FEWEST_IN_RUN]
    spans_s = merge_spans(np.concatenate([swinging_s, time_s[runs]]))
    # A short break with no conducted beat in it does not end an episode.
    breaks_s = spans_s.ravel()[1:-1].reshape(-1, 2)
    counts = np.diff(np.searchsorted(time_s[is_labelled(label, "NS")], breaks_s))
    is_bridged = ((np.diff(breaks_s) < _LONGEST_BREAK_S) & (counts == 0))[:, 0]
    return merge_spans(np.concatenate([spans_s, breaks_s[is_bridged]]))

"""P waves and a pacemaker's spikes that go on when the ventricles stand still, and could pass for beats.

Both are known by comparing a run of peaks with the beats just before it. A lead that drops a true beat here
gets it back from any other lead that shows it.
"""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec.core.arrays import Floats, Indexes, Mask, true_runs
from cardiorec.core.running import running_quantile

FaintWaves = Literal["small beats", "P waves"] | None

# Set on arrests that were drawn into recorded ECGs, against the beats of MIT-BIH.
_FEWEST_IN_RUN = 3
_EXAMPLES = 9  # beats before a run, whose median is the whole beat
_PEAK_REACH_S = 0.07
_BIN_S = 0.02  # a median over this time has no spike in it
_BEFORE, _AFTER = 20, 23  # bins around a peak: a long PR interval, and the T wave
_BINNED_S = _BIN_S * (np.arange(-_BEFORE, _AFTER + 1)[:, None] + np.linspace(-0.4, 0.4, 5))
_FAINT_SHARE = 0.45  # of the whole beat's height: no P wave is taller
_SMALLER_QUANTILE = 0.25  # of the heights, so that the small beats of bigeminy count
_SHORTEST_PAUSE_S = 2.2  # as in the detector
_COMPARED = (10, 20)  # bins before and after a peak
_P_BINS = (15, 3)  # before the R peak, between which the P wave lies
_P_LIKENESS = 0.6
_SURE_P_LIKENESS = 0.85  # which the waves of fibrillation, with no flat line between them, do not reach
_P_GAIN = 2.5  # the most by which a lone P wave's size differs, either way
_COPY_LIKENESS = 0.88
_COPY_LEAD = 0.1  # by which a small beat fits the whole beat better than its P wave
_SLIDE = 3  # bins
_TINY = 1e-30
_LOWEST_SPIKE_RATE_HZ = 200  # below this rate a narrow QRS is as abrupt as a spike
_SPIKE_RISE_S = 0.004
_SPIKE_RISE_SHARE = 0.5  # of its height in that time; a QRS complex reaches about a third
_MOST_RESPONSE = 0.15  # of the whole beat's height, in the wave after a spike that the heart ignores
_LEAST_CHANGE = 0.5  # of that height, by which such a spike differs from the whole beat


def find_lone_waves(samples: Floats, fs: float, peaks: Indexes) -> tuple[Floats, Mask]:
    """Return each peak's height, and which are P waves or spikes that no QRS complex follows."""
    heights, spikes = _heights_and_spikes(samples, fs, peaks)
    if len(peaks) < 2 * _FEWEST_IN_RUN:
        return heights, np.zeros(len(peaks), bool)
    lone = _p_waves(samples, fs, peaks, heights) | _ignored_spikes(samples, fs, peaks, spikes)
    return heights, lone | _strays(peaks / fs, heights)


def are_spikes(samples: Floats, fs: float, peaks: Indexes, beats: Indexes) -> Mask:
    """Tell which peaks are spikes that no wave like these beats follows."""
    spikes = _heights_and_spikes(samples, fs, peaks)[1]
    if (spikes < 0).all():
        return np.zeros(len(peaks), bool)
    size = np.ptp(_median_beat(samples, fs, beats))
    return np.asarray((spikes >= 0) & (_response(_binned(samples, fs, spikes)) < _MOST_RESPONSE * size))


def name_faint_waves(samples: Floats, fs: float, peaks: Indexes, beats: Indexes) -> FaintWaves:
    """Tell whether the peaks are small copies of the beats, as through a poor electrode, or their P waves."""
    as_p_wave, as_copy = _likenesses(_median_beat(samples, fs, peaks), _median_beat(samples, fs, beats))
    if as_copy > max(as_p_wave + _COPY_LEAD, _COPY_LIKENESS):
        return "small beats"
    return "P waves" if as_p_wave > _SURE_P_LIKENESS else None


def _heights_and_spikes(samples: Floats, fs: float, peaks: Indexes) -> tuple[Floats, Indexes]:
    """Return each peak's height, and the index of its spike, or -1 if it has none."""
    reach, lag = round(_PEAK_REACH_S * fs), max(1, int(np.ceil(_SPIKE_RISE_S * fs - 0.5)))
    rows = samples.take(peaks + np.arange(-reach, reach + 1)[:, None], mode="clip")
    heights = np.nan_to_num(np.fmax.reduce(rows) - np.fmin.reduce(rows))
    rises = np.abs(rows[lag:] - rows[:-lag])
    is_spike = (rises.max(axis=0) > _SPIKE_RISE_SHARE * heights) & (fs >= _LOWEST_SPIKE_RATE_HZ)
    spikes = np.full(len(peaks), -1)
    spikes[is_spike] = peaks[is_spike] - reach + rises[:, is_spike].argmax(axis=0)
    return heights, spikes


def _binned(samples: Floats, fs: float, peaks: Indexes) -> Floats:
    """Return a row of levels around each peak, counted from its own middle level."""
    places = peaks[:, None, None] + np.rint(_BINNED_S * fs).astype(np.int64)
    rows = np.sort(samples.take(places, mode="clip"))[:, :, 2]
    return np.nan_to_num(rows - np.sort(rows)[:, _BEFORE, None])


def _median_beat(samples: Floats, fs: float, peaks: Indexes) -> Floats:
    return np.asarray(np.sort(_binned(samples, fs, peaks), axis=0)[len(peaks) // 2])


def _fits(wave: Floats, whole: Floats) -> tuple[Floats, Floats]:
    """Return the wave's correlation with each part of the whole, and its size over that part's."""
    rows = sliding_window_view(whole, len(wave))
    rows, wave = rows - rows.mean(axis=1, keepdims=True), wave - wave.mean()
    scale = max(np.abs(rows).max(), np.abs(wave).max(), _TINY)  # squares could overflow
    sizes, size = np.linalg.norm(rows / scale, axis=1) + _TINY, np.linalg.norm(wave / scale) + _TINY
    return (rows / scale) @ (wave / scale) / sizes / size, size / sizes


def _likenesses(wave: Floats, whole: Floats) -> tuple[float, float]:
    """Return how well the wave fits the beat's P wave alone, and the whole beat at any size."""
    own = wave[_BEFORE - _COMPARED[0] : _BEFORE + _COMPARED[1]]
    atrial = whole[_BEFORE - _P_BINS[0] : _BEFORE - _P_BINS[1] + 1]
    atrial = atrial - np.linspace(atrial[0], atrial[-1], len(atrial))
    likeness, gain = _fits(own, np.pad(atrial, _COMPARED))
    as_p_wave = likeness[(gain > 1 / _P_GAIN) & (gain < _P_GAIN)].max(initial=0)
    return float(as_p_wave), float(_fits(own, whole[_BEFORE - _COMPARED[0] - _SLIDE :])[0].max())


def _p_waves(samples: Floats, fs: float, peaks: Indexes, heights: Floats) -> Mask:
    lone, reach = np.zeros(len(peaks), bool), _EXAMPLES // 2
    usual = running_quantile(heights, reach)[np.maximum(np.arange(len(peaks)) - reach - 1, 0)]
    tallest = sliding_window_view(heights, _FEWEST_IN_RUN).max(axis=1)
    for first in true_runs(tallest < _FAINT_SHARE * usual[: len(tallest)])[:, 0].tolist():
        tall = heights > _FAINT_SHARE * usual[first]
        if lone[first] or tall[:first].sum() < _FEWEST_IN_RUN:
            continue
        # The atria go on past an escape beat, until most peaks are tall again.
        resumed = np.append(running_quantile(tall[first:], reach) > 0, True).argmax()
        faint = first + np.flatnonzero(~tall[first : first + max(resumed, _FEWEST_IN_RUN)])
        wave = _median_beat(samples, fs, peaks[faint[:_EXAMPLES]])
        whole = _median_beat(samples, fs, peaks[:first][tall[:first]][-_EXAMPLES:])
        as_p_wave, as_copy = _likenesses(wave, whole)
        lone[faint] = as_p_wave > max(as_copy - _COPY_LEAD, _P_LIKENESS)
    return lone


def _strays(time_s: Floats, heights: Floats) -> Mask:
    """Tell which peaks are a ripple or two in a pause, far below even the smaller beats around."""
    faint = heights < _FAINT_SHARE * running_quantile(heights, _EXAMPLES, _SMALLER_QUANTILE)
    strays = np.zeros(len(heights), bool)
    for first, stop in true_runs(faint).tolist():
        if first and stop < len(heights) and stop - first < _FEWEST_IN_RUN:
            strays[first:stop] = time_s[stop] - time_s[first - 1] > _SHORTEST_PAUSE_S
    return strays


def _response(rows: Floats) -> Floats:
    """Return how far each row turns back after its peak. The tail of a spike only decays."""
    after = rows[..., _BEFORE + 1 :]
    rise, fall = ((one - np.minimum.accumulate(one, axis=-1)).max(axis=-1) for one in (after, -after))
    return np.asarray(np.minimum(rise, fall))


def _ignored_spikes(samples: Floats, fs: float, peaks: Indexes, spikes: Indexes) -> Mask:
    found = np.zeros(len(peaks), bool)
    if (spikes >= 0).sum() < _FEWEST_IN_RUN:
        return found
    rows = _binned(samples, fs, np.where(spikes >= 0, spikes, peaks))
    ignored = (spikes >= 0) & (_response(rows) < _MOST_RESPONSE * np.quantile(np.ptp(rows, axis=1), 0.9))
    for first, stop in true_runs(running_quantile(ignored, 1) > 0).tolist():
        examples = np.flatnonzero(~ignored[:first])[-_EXAMPLES:]
        if min(stop - first, len(examples)) >= _FEWEST_IN_RUN:
            whole, bare = np.median(rows[examples], axis=0), np.median(rows[first:stop], axis=0)
            is_changed = np.ptp(whole - bare) > _LEAST_CHANGE * np.ptp(whole)
            found[first:stop] = is_changed and _response(bare) < _MOST_RESPONSE * np.ptp(whole)
    return found & (spikes >= 0)

"""The kernel that describes a burst, against its NumPy twin."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from cardiorec._kernels import ffi, lib
from cardiorec.core.native import pointer


def size(wave):
    return np.sqrt(np.mean(wave**2))


def ratio(one, other):
    return np.log(np.clip(one / other, np.exp(-3), np.exp(3)))


def cells(wave):
    return sliding_window_view(wave, min(55, len(wave)))[::13]


def repeats(wave):
    return np.correlate(np.pad(wave, (0, 99)), wave) / (wave @ wave)


def twin_alone(raw, slope, level, sharp):
    level = level - level.mean()
    period = 20 + (repeats(level) + repeats(slope))[20:].argmax()
    heights = np.ptp(cells(level), axis=1)
    trough, crest = np.quantile(level, [0.04, 0.96])
    away = level - (trough + crest) / 2
    low, high = np.nanmin(raw), np.nanmax(raw)
    return {
        "level_repeat": repeats(level)[period],
        "slope_repeat": repeats(slope)[period],
        "opposite": repeats(level)[:period].min(),
        "period": np.log(period),
        "waves": np.log1p(min(np.diff(away[np.abs(away) > (crest - trough) / 7] > 0).sum() / 2, 8)),
        "length": np.log(len(level)),
        "level_fill": np.abs(level).mean() / size(level),
        "slope_fill": np.abs(slope).mean() / size(slope),
        "sharp_fill": np.abs(sharp).mean() / size(sharp),
        "quickness": ratio(size(slope), size(level)),
        "raggedness": ratio(size(sharp), size(slope)),
        "drift": ratio(np.cumsum(slope).std(), size(level)),
        "evenness": np.median(heights) / heights.max(),
        "lull": np.quantile(heights, 0.2) / heights.max(),
        "at_limits": np.log(0.02 + np.mean(np.minimum(raw - low, high - raw) < 0.02 * (high - low))),
    }


def twin_compared(slope, level, sharp, first, stop, beats):
    beats, inside = beats[(beats >= 10) & (beats < len(slope) - 10)], slice(first, stop)
    before, after = beats[beats < first][-6:], beats[beats >= stop][:6]
    steepest = np.clip(first + np.abs(slope[inside]).argmax(), 10, len(slope) - 11)
    around = np.array([*before, *after] or [steepest])[:, None] + np.arange(-10, 11)
    heights, height = np.ptp(cells(level[inside]), axis=1), np.median(np.ptp(level[around], axis=1))
    steepnesses = (np.median(np.abs(rows).max(axis=1)) for rows in (cells(slope[inside]), slope[around]))
    sides = [side for side in (slope[:first][-250:], slope[stop:][:250]) if len(side) > 55]
    unrest = [ratio(np.median(np.abs(side)), np.median(np.abs(slope[inside]))) for side in sides] or [0]

    def misfit(wave):
        shape = wave[around].mean(axis=0)
        return ratio(min(map(size, sliding_window_view(wave[inside], 21) - shape)), size(shape))

    return {
        "beats_before": min(len(before), 3),
        "beats_after": min(len(after), 3),
        "height": ratio(np.median(heights), height),
        "tallest": ratio(heights.max(), height),
        "steepness": ratio(*steepnesses),
        "beats_unlike": ratio(size(slope[around] - slope[around].mean(0)), size(slope[around].mean(0))),
        "hiss": ratio(np.median(np.abs(sharp[inside])), np.median(np.abs(sharp))),
        "slope_misfit": misfit(slope),
        "sharp_misfit": misfit(sharp),
        "unrest_before": unrest[0],
        "unrest_after": unrest[-1],
    }


@pytest.mark.parametrize("beat_count", [0, 2, 30])
@pytest.mark.parametrize(
    ("count", "first", "stop"), [(2500, 1000, 1563), (900, 0, 200), (900, 100, 880), (40, 0, 40)]
)
def test_a_burst_is_described_as_by_numpy(count, first, stop, beat_count):
    random = np.random.default_rng(count + first + beat_count)
    rows = np.sin(np.arange(count) / 5) + random.normal(0.1, 0.5, (3, count))
    raw, beats = random.normal(size=300).clip(-1, 2), np.sort(random.integers(-20, count + 20, beat_count))
    raw[:9] = np.nan
    pointers = [pointer(row) for row in rows]
    trace, scratch = ffi.new("burst_trace *", [*pointers, count, first, stop]), np.empty(2 * count)
    cues = lib.describe_burst(trace, pointer(raw), len(raw), pointer(beats), len(beats), pointer(scratch))
    twin = twin_alone(raw, *rows[:, first:stop]) | twin_compared(*rows, first, stop, beats)
    assert {name: getattr(cues, name) for name in dir(cues)} == pytest.approx(twin, abs=1e-6)

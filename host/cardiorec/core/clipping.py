"""Where a signal is held at the limit of its amplifier or converter."""

import numpy as np

from cardiorec.core.arrays import Floats, true_runs

_SHORTEST_S, _FEWEST_SAMPLES = 0.012, 3
_LEAST_QUANTA = 8  # a round crest that is level over some width has fallen by 4 at twice that width
_FURTHEST_S = 0.04  # a level diastole is entered gently, however long it is
_PROBES = 2048
_LEAST_WAVERING_SHARE = 0.1


def clipped_spans_s(samples: Floats, rate_hz: float) -> Floats:
    """Return (start, end) rows, in seconds, of the runs at the highest or lowest value that were cut off."""
    spans = [np.empty((0, 2), np.int64)]
    for limit in (np.fmax.reduce(samples, initial=np.nan), np.fmin.reduce(samples, initial=np.nan)):
        held = samples == limit
        if np.count_nonzero(held) < _FEWEST_SAMPLES:
            continue
        runs = true_runs(held)
        runs = runs[runs[:, 1] - runs[:, 0] >= max(_FEWEST_SAMPLES, _SHORTEST_S * rate_hz)]
        if len(runs) and (quantum := _quantum(samples, limit)):
            half = np.minimum(np.diff(runs) // 2, round(_FURTHEST_S * rate_hz))
            beyond = samples.take(runs + half * [-1, 1], mode="clip")
            spans.append(runs[(np.abs(beyond - limit) > _LEAST_QUANTA * quantum).all(axis=1)])
    return np.concatenate(spans) / rate_hz


def _quantum(samples: Floats, limit: float) -> float | None:
    """Return the converter's step, or None for a drawn signal, whose level parts are no limit."""
    first = np.arange(0, len(samples) - 3, len(samples) // _PROBES + 1)
    rows = samples[first[:, None] + np.arange(4)]
    rows = rows[(np.abs(rows - limit) > 0).all(axis=1)]
    bends = np.diff(rows, 2)
    least = 1e-9 * np.abs(rows).max(initial=0)
    wavers = (bends[:, 0] * bends[:, 1] < 0) & (np.abs(bends) > least).all(axis=1)
    if wavers.sum() <= _LEAST_WAVERING_SHARE * len(rows):
        return None
    steps = np.diff(np.unique(rows))
    return float(steps[steps > least].min())

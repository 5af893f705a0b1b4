"""Features that relate one of the six series to another.

Coherence sums the cross-spectrum over the band, in up to 200 Hann segments of 64 beats. So it ignores a
steady phase shift, and falls when the phase turns within the band.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.core.blocks import Shelved
from cardiorec.core.spectra import BANDS_HZ

COHERENCE_BANDS = ("lf", "hf")  # a VLF wave is longer than a segment

# This project's own choices: the paper asks for such features, and defines none.
FEWEST_FOR_CORRELATION = 30  # values
LEAST_SHARE = 0.75  # of a stretch's beats must have a value, for a spectrum
_SEGMENT_BEATS = 64  # two cycles of the slowest LF wave, at rest
_FEWEST_SEGMENTS = 4  # with fewer, unrelated series often look coherent
_MOST_SEGMENTS = 200  # spread evenly over a long recording

_BATCH_BEATS = 4096  # so many stay in the processor's cache


def relate_series(
    time_s: Floats, centred: Mapping[str, Shelved], powers: Mapping[str, Floats]
) -> dict[str, dict[str, float | None]]:
    """The correlation of every pair, and each series' coherence and band shares against those of SS.

    `powers` holds each series' power in the three bands, with NaN for one that was not measured.
    A feature of two series is filed under the one that its name begins with.
    """
    names, rows = list(centred), list(centred.values())
    features: dict[str, dict[str, float]] = {name: {} for name in names}
    correlations = _correlations(rows)
    for first, second in combinations(range(len(names)), 2):
        features[names[first]][f"{names[second]}_correlation"] = correlations[first, second]
    coherences = _coherences(time_s, rows, names.index("ss"))
    for row, name in enumerate(names):
        if name == "ss":
            continue
        own, periods = powers[name], powers["ss"]
        for band, both in zip(BANDS_HZ, np.isfinite(own + periods), strict=True):
            if band in COHERENCE_BANDS:
                features["ss"][f"{name}_{band}_coherence"] = coherences[band][row] if both else np.nan
        ratios = _divided(own * periods.sum(), periods * own.sum())
        features[name] |= {f"ss_{band}_share_ratio": one for band, one in zip(BANDS_HZ, ratios, strict=True)}
    return {
        name: {key: float(value) if np.isfinite(value) else None for key, value in found.items()}
        for name, found in features.items()
    }


def _correlations(centred: Sequence[Shelved]) -> Floats:
    """Pearson's, for each pair over the beats that have both values."""
    moments = np.zeros((4, len(centred), len(centred)))
    for first in range(0, len(centred[0]), _BATCH_BEATS):
        batch = np.array([row[first : first + _BATCH_BEATS] for row in centred])
        known = np.isfinite(batch)
        present, filled = known.astype(np.float64), np.where(known, batch, 0)
        moments += [present @ present.T, filled @ present.T, filled**2 @ present.T, filled @ filled.T]
    counts, sums, squares, products = moments
    counts[counts < FEWEST_FOR_CORRELATION] = np.nan
    squares = np.maximum(squares - sums**2 / counts, 0)
    products = products - sums * sums.T / counts
    return np.clip(_divided(products, np.sqrt(squares * squares.T)), -1, 1)


def _coherences(time_s: Floats, centred: Sequence[Shelved], reference: int) -> dict[str, Floats]:
    """Each row's squared coherence with the reference, from cross-spectra summed over a band."""
    count = min(2 * len(time_s) // _SEGMENT_BEATS - 1, _MOST_SEGMENTS)
    if count < _FEWEST_SEGMENTS:
        return dict.fromkeys(COHERENCE_BANDS, np.full(len(centred), np.nan))
    beats = np.linspace(0, len(time_s) - _SEGMENT_BEATS, count).astype(int)[:, None] + np.arange(
        _SEGMENT_BEATS
    )
    segments = np.array([row[:][beats] for row in centred])
    whole = np.isfinite(segments).mean(axis=2) >= LEAST_SHARE
    used = whole & whole[reference]
    used[used.sum(axis=1) < _FEWEST_SEGMENTS] = False
    segments = np.array([_bridged(row.ravel()) for row in segments]).reshape(segments.shape)
    transforms = np.fft.rfft((segments - segments.mean(axis=2, keepdims=True)) * np.hanning(_SEGMENT_BEATS))
    frequency_hz = np.fft.rfftfreq(_SEGMENT_BEATS) / np.median(np.diff(time_s[beats]), axis=1, keepdims=True)
    cross, power = transforms * transforms[reference].conj(), transforms.real**2 + transforms.imag**2
    coherences = {}
    for band in COHERENCE_BANDS:
        inside = used[:, :, None] & (frequency_hz >= BANDS_HZ[band][0]) & (frequency_hz < BANDS_HZ[band][1])
        shared, own, other = ((part * inside).sum(axis=(1, 2)) for part in (cross, power, power[reference]))
        coherences[band] = _divided(np.abs(shared) ** 2, own * other)
    return coherences


def _bridged(values: Floats) -> Floats:
    """Zeros in place of a beat that two series both lack would make them look related."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if len(known) else np.zeros(len(values))


def _divided(upper: Floats, lower: Floats) -> Floats:
    return upper / np.where(lower > 0, lower, np.nan)

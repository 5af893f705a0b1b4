"""Searches and running statistics over many beats at once."""

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.native import pointer


def running_median(values: Floats, reach: int) -> Floats:
    """Return the median of each value and `reach` others on either side, leaving NaN out."""
    padded = np.pad(np.asarray(values, np.float64), reach, constant_values=np.nan)
    scratch, medians = np.empty(2 * reach + 1), np.empty(len(values))
    lib.median_of_known(pointer(padded), len(scratch), pointer(scratch), pointer(medians), len(medians))
    return medians


def running_count(marked: Mask, reach: int) -> Indexes:
    totals = np.cumsum(np.pad(marked, (reach + 1, reach)))
    return totals[2 * reach + 1 :] - totals[: len(marked)]


def running_share(marked: Mask, reach: int) -> Floats:
    return running_count(marked, reach) / running_count(np.ones_like(marked), reach)


def local_maxima(values: Floats) -> Indexes:
    return 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))


def best_of_each(groups: Indexes, merits: Floats) -> Indexes:
    """Return where each group has its greatest merit. The groups come in order."""
    if not len(groups):
        return groups
    opens = np.diff(groups, prepend=-1) != 0
    greatest = np.maximum.reduceat(merits, np.flatnonzero(opens))
    best = np.flatnonzero(merits == greatest[np.cumsum(opens) - 1])
    return np.asarray(best[np.diff(groups[best], prepend=-1) != 0])


def highest_between(values: Floats, first: Indexes, last: Indexes) -> Indexes:
    """Return the index of the highest value in each short range, both ends included."""
    first = np.clip(first, 0, len(values) - 1)
    last, highest = np.clip(last, first, len(values) - 1), np.empty_like(first)
    lib.highest_between(pointer(values), pointer(first), pointer(last), pointer(highest), len(first))
    return highest


def refine_peaks(values: Floats, peaks: Indexes) -> Floats:
    """Place each peak between samples, on a parabola through three."""
    before, after = values.take(peaks - 1, mode="clip"), values.take(peaks + 1, mode="clip")
    bend = 2 * values[peaks] - before - after
    shift = np.divide(after - before, 2 * bend, out=np.zeros(len(peaks)), where=bend > 0)
    return np.asarray(peaks + np.clip(shift, -0.5, 0.5))


def fall_to(values: Floats, starts: Indexes, limits: Floats, reach: int) -> Floats:
    """Walk up to `reach` samples, backwards if negative, to where values reach a limit, or give NaN."""
    places = np.empty(len(starts))
    lib.fall_to(
        pointer(values), len(values), pointer(starts), pointer(limits), reach, pointer(places), len(places)
    )
    return places


def values_at(values: Floats, places: Floats) -> Floats:
    """Read between samples. NaN places give NaN."""
    whole = np.minimum(np.fmax(places, 0), len(values) - 2).astype(np.int64)
    before = values[whole]
    return before + (places - whole) * (values[whole + 1] - before)

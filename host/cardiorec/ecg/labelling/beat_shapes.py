"""Each beat's shape in every lead: its family, and how it differs from the person's conducted beats.

The pass over the samples keeps only a short outline of each beat. All else is found from the outlines of
the whole recording, so it does not depend on where the blocks were cut.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.blocks import Shelved, in_pieces, map_pieces, widened
from cardiorec.core.native import Singles
from cardiorec.core.running import running_mean, running_quantile
from cardiorec.ecg.detection.slope import PADDING, Slope, match_shape, unit_rows

NO_FAMILY = 0
Outlines = NDArray[np.uint16]  # the upper halves of single-precision numbers, which saves memory
Features = dict[str, NDArray[Any]]

# An outline is one row: the slope of the QRS complex, then the levels before it, then those of the whole
# beat. Times are steps of 8 ms from the R peak. Design choices.
_BEFORE = 40  # steps read before the peak
_LENGTH = 96  # steps read in all
_QRS_LENGTH = 32  # a step apart, centred on the peak
_P_WAVE = slice(32, 48)  # 16 ms apart, from 310 to 60 ms before it
_WHOLE = slice(48, 64)  # 32 ms apart, from 110 ms before it to the end of the T wave
_SLIDE = 4  # steps by which a QRS complex may be moved to fit
_CORE = slice(_SLIDE, _QRS_LENGTH - _SLIDE)  # the part that is compared
_TINY = 1e-30
_LARGEST_SCALE = 1e6  # keeps the squares of any outline within single precision
BATCH = 4096  # beats at once, which stay in the cache


def _outline_matrix() -> Singles:
    """Return the matrix that turns a row of slope into an outline. Levels lose their straight-line trend."""
    levels = np.triu(np.ones((_LENGTH, _LENGTH)))
    line = np.linalg.qr(np.vander(np.arange(16.0), 2))[0]
    detrend = np.eye(16) - line @ line.T
    p_wave = levels[:, :32].reshape(-1, 16, 2).mean(axis=2)
    whole = levels[:, _BEFORE - 14 : _BEFORE + 50].reshape(-1, 16, 4).mean(axis=2)
    qrs = np.eye(_LENGTH)[:, _BEFORE - 16 : _BEFORE + 16]
    return np.hstack([qrs, p_wave @ detrend, whole @ detrend]).astype(np.float32)


_TO_OUTLINE = _outline_matrix()
_TO_LEVELS = np.triu(np.ones((24, 24), np.float32)) - np.linspace(1, 1 / 24, 24, dtype=np.float32)[:, None]


def outline_beats(slope: Slope, indexes: Floats) -> Outlines:
    """Return the outline of the beat at each fractional sample index, in the ECG's unit."""
    steps = np.clip(indexes / slope.samples_per_step + PADDING, PADDING, slope.stop)
    places = steps.astype(np.int64)
    rows = slope.windows(places - _BEFORE + _LENGTH // 2 + 1, _LENGTH + 2)
    early, late = rows[:, :-2], rows[:, 1:-1]
    outlines = (early + (steps - places).astype(np.float32)[:, None] * (late - early)) @ _TO_OUTLINE
    outlines *= np.float32(min(1 / slope.scale, _LARGEST_SCALE))
    return ((outlines.view(np.uint32) + 0x8000) >> 16).astype(np.uint16)


def _unpacked(outlines: Outlines) -> Singles:
    return np.left_shift(outlines, 16, dtype=np.uint32).view(np.float32)


def _dot(rows: Singles, others: Singles) -> Singles:
    return np.asarray(np.einsum("ik,ik->i", rows, others))


def _log_ratio(energy: NDArray[Any], other: NDArray[Any]) -> NDArray[Any]:
    """Return the logarithm of the ratio of two sizes, from their energies."""
    return np.asarray(np.clip(np.log((energy + _TINY) / (other + _TINY)) / 2, -4, 4))


def _misfit(likeness: NDArray[Any]) -> NDArray[Any]:
    """Spread out the correlations that are close to 1."""
    return np.asarray(np.log(1.003 - np.minimum(likeness, 1)))


def _widths(qrs: Singles) -> NDArray[Any]:
    """Return the logarithm of each complex's time scale: the size of its wave over that of its slope."""
    levels = qrs @ _TO_LEVELS
    return _log_ratio(_dot(levels, levels), _dot(qrs, qrs))


def _like_earlier(units: Singles, lag: int) -> Singles:
    """Return each row's correlation with the one `lag` before it, and `lag` more values past the end."""
    likeness = np.zeros(len(units) + lag, np.float32)
    likeness[lag : len(units)] = _dot(units[lag:], units[:-lag])
    return likeness


def family_means(family: Indexes, values: NDArray[Any]) -> Floats:
    """Return the mean over each beat's family. A beat without one keeps its own value."""
    means = np.bincount(family, values) / np.maximum(np.bincount(family), 1)
    return np.where(family == NO_FAMILY, values, means[family])


# Families. Tuned on the MIT-BIH Arrhythmia and Supraventricular databases.
_ALIKE = 0.92  # the correlation of the beats that found a family
_AKIN = 0.8  # the least correlation of a member
_ROUNDS = 5  # of founding families among the beats that are left
_FOUNDED_IN_ROUND = 6
_SEED_BEATS = 200  # compared pair by pair in a round
_CLEAN_MISFIT = 0.02  # a lead whose beats repeat better than this gains no more weight
_GROUP_BEATS = 8  # conducted beats that share one reference
_GROUP_REACH = 2  # such groups on either side, that are averaged into it
_SLOW_REACH = 12  # beats on either side that give the long intervals
_SLOW_QUANTILE = 0.9  # of their intervals
_SLOW_SHARE = 0.75  # of that long interval: a beat that comes sooner may have an ectopic P wave
_LONGEST_CREDIT_S = 1.5  # a pause gives the beat that ends it no more weight
_CLEAN_P_NOISE = 0.1  # as _CLEAN_MISFIT, for the energy of the noise over that of the P wave
_PREVAILING_BEATS = 32  # the prevailing family is chosen anew after so many beats
_PREVAILING_REACH = 3  # such stretches on either side, that count as well
_WIDTH_COST = 3.0  # a family twice as wide needs 2**3 times the time to be taken as the conducted one
_EARLY_COST = 3.0  # and one that is always early, e**3 times
_NOISE_REACH = 4  # beats on either side that tell how noisy a lead is
_LIKE_REACH = 2  # beats on either side with which each is compared
# In conducted beats: the last before a beat, those whose misfits give the usual one, the rest of the furthest
# one's group, and the groups of its reference.
_CONDUCTED_MARGIN = 1 + _GROUP_BEATS * (2 + _GROUP_REACH)


@dataclass(frozen=True, eq=False)
class Shapes:
    """What is known of the beats from the whole recording. The rest is found piece by piece."""

    outlines: Sequence[Shelved]  # for each lead
    family: Indexes
    family_counts: Indexes
    templates: Singles  # a row for each family
    usual: Indexes  # the conducted family at each beat
    like_family: Singles
    like_usual: Singles
    conducted: Indexes  # the beats with which the others are compared

    def features(self, rows: slice) -> Features:
        """Describe these beats. The result does not depend on which others are described with them."""
        # Each beat reads its neighbours, and the conducted beats around those, however far away they are.
        near = np.arange(*widened(rows, _NOISE_REACH + _LIKE_REACH)[0].indices(len(self.family)))
        among = slice(*np.searchsorted(self.conducted, [near[0], near[-1] + 1]))
        chosen = self.conducted[widened(among, _CONDUCTED_MARGIN, _GROUP_BEATS)[0]]
        read = np.concatenate([chosen[chosen < near[0]], near, chosen[chosen > near[-1]]])
        conducted = np.zeros(len(read), bool)
        conducted[np.searchsorted(read, chosen)] = True
        own = slice(*np.searchsorted(read, [rows.start, rows.stop]))
        pooled = _pool_leads(_describe(lead.take(read), conducted) for lead in self.outlines)
        family = self.family[rows]
        share = np.where(family, self.family_counts[family] / len(self.family), 0)
        return {name: values[own] for name, values in pooled.items()} | {
            "family_misfit": _misfit(self.like_family[rows]),
            "usual_misfit": _misfit(self.like_usual[rows]),
            "family_usual_misfit": _misfit((self.templates @ self.templates.T)[family, self.usual[rows]]),
            "family_share": np.log(share + 0.003),
        }


def sort_shapes(outlines: Sequence[Shelved], interval_s: Floats, early: Mask, swinging: Mask) -> Shapes:
    """Give each beat, of at least one, its family, and choose the conducted ones.

    `swinging` marks the beats in a waveform that looks ventricular, which counts as much as being early.
    """
    joined, widths = _join_leads(outlines)
    templates = _found_families(joined)
    family, like_family = np.empty(len(widths), np.int64), np.empty(len(widths), np.float32)

    def match(rows: slice) -> None:
        likeness = joined.of(rows) @ templates.T
        nearest = likeness.argmax(axis=1)
        like_family[rows] = likeness[np.arange(len(nearest)), nearest]
        family[rows] = np.where(like_family[rows] > _AKIN, nearest, NO_FAMILY)

    map_pieces(match, len(family))
    usual = _prevailing_families(family, widths, interval_s, early | swinging)
    like_usual = in_pieces(lambda rows: _dot(joined.of(rows), templates[usual[rows]]), len(family))
    # The beat that ends a long interval is the likeliest to come from the sinus node.
    slow = interval_s > _SLOW_SHARE * running_quantile(interval_s, _SLOW_REACH, _SLOW_QUANTILE)
    of_usual_shape = (family == usual) | (like_usual > _ALIKE)
    choices = (of_usual_shape & ~early & slow, of_usual_shape, np.ones(len(family), bool))
    conducted = np.flatnonzero(next(choice for choice in choices if choice.any()))
    return Shapes(outlines, family, np.bincount(family), templates, usual, like_family, like_usual, conducted)


@dataclass(frozen=True, eq=False)
class _JoinedLeads:
    outlines: Sequence[Shelved]
    gains: Sequence[np.float32]

    def of(self, rows: slice | Indexes) -> Singles:
        """Return the QRS complexes of all leads as one unit row for each of these beats."""
        leads = (lead[rows] if isinstance(rows, slice) else lead.take(rows) for lead in self.outlines)
        scaled = [_unpacked(lead[:, _CORE]) * gain for lead, gain in zip(leads, self.gains, strict=True)]
        return unit_rows(np.hstack(scaled) if len(scaled) > 1 else scaled[0])


def _join_leads(outlines: Sequence[Shelved]) -> tuple[_JoinedLeads, Floats]:
    """Weigh the leads, the clean ones most, and give each beat's width over them all."""

    def measure(lead: Shelved, rows: slice) -> Singles:
        read, own = widened(rows, _LIKE_REACH)
        qrs = _unpacked(lead[read][:, _CORE])
        units = unit_rows(qrs)
        repeats = np.maximum(_like_earlier(units, 1)[:-1], _like_earlier(units, 2)[:-2])
        return np.column_stack([repeats, _dot(qrs, qrs), _widths(qrs)])[own]

    weights, gains, width_sums = [], [], np.zeros(len(outlines[0]))
    for lead in outlines:
        repeats, sizes, widths = in_pieces(partial(measure, lead), len(lead)).T
        weights.append(1 / (_CLEAN_MISFIT + 1 - float(np.median(repeats))))
        usual_size = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        gains.append(np.float32(np.sqrt(weights[-1] / usual_size)))
        width_sums += np.float64(weights[-1]) * widths
    return _JoinedLeads(outlines, gains), width_sums / sum(weights)


def _found_families(joined: _JoinedLeads) -> Singles:
    """Return each family's template. That of NO_FAMILY is all zeros."""

    def unlike(founded: Singles, beats: Indexes, rows: slice) -> Mask:
        return np.asarray((founded @ joined.of(beats[rows]).T).max(axis=0) <= _ALIKE)

    templates = [np.zeros(len(joined.gains) * (_CORE.stop - _CORE.start), np.float32)]
    left = np.arange(len(joined.outlines[0]))
    for _ in range(_ROUNDS):
        # An odd stride shows both shapes of bigeminy.
        seeds = joined.of(left[:: (len(left) // _SEED_BEATS + 1) | 1])
        alike, known = seeds @ seeds.T > _ALIKE, len(templates)
        while len(templates) < known + _FOUNDED_IN_ROUND and (counts := alike.sum(axis=1)).max() > 1:
            members = alike[counts.argmax()].copy()
            templates.append(unit_rows(seeds[members].sum(axis=0, keepdims=True))[0])
            alike[members] = alike[:, members] = False
        if len(templates) == known:
            break
        left = left[in_pieces(partial(unlike, np.array(templates[known:]), left), len(left))]
        if not len(left):
            break
    return np.array(templates)


def _prevailing_families(family: Indexes, widths: Floats, interval_s: Floats, early: Mask) -> Indexes:
    """Return the conducted family at each beat: narrow, on time, and filling most time, nearby and overall.

    A new posture brings a family that takes over. So does a tachycardia, but that one is wider.
    """
    count, stretch = family.max() + 1, np.arange(len(family)) // _PREVAILING_BEATS
    cost = _WIDTH_COST * family_means(family, widths) + _EARLY_COST * family_means(family, early)
    time_s = np.minimum(interval_s, _LONGEST_CREDIT_S) * (family != NO_FAMILY)
    cells, size = stretch * count + family, (stretch[-1] + 1) * count
    worth = np.bincount(cells, time_s * np.exp(-cost), size).reshape(-1, count)
    spent_s = np.bincount(stretch, time_s)[:, None] + _TINY
    nearby = running_mean(worth, _PREVAILING_REACH) / running_mean(spent_s, _PREVAILING_REACH)
    return np.asarray((nearby + worth.sum(axis=0) / spent_s.sum()).argmax(axis=1)[stretch])


def _describe(outlines: Outlines, conducted: Mask) -> Features:
    """Compare each beat of one lead with the mean of the conducted beats around it."""
    chosen, nearest = np.flatnonzero(conducted), np.maximum(np.cumsum(conducted) - 1, 0)
    whole_groups = np.pad(chosen, (0, -len(chosen) % _GROUP_BEATS), "reflect").reshape(-1, _GROUP_BEATS)
    sums = sum(_unpacked(outlines[members]) for members in whole_groups.T)
    means = running_mean(np.asarray(sums), _GROUP_REACH) / _GROUP_BEATS
    features = _compare(_unpacked(outlines), means[nearest // _GROUP_BEATS])

    def usual(name: str) -> Floats:
        return np.asarray(running_quantile(features[name][chosen], _GROUP_BEATS)[nearest])

    names = ("qrs_misfit", "sharpening", "p_oddness", "whole_oddness")
    qrs_misfit, sharpening, *noises = map(usual, names)
    features["noise"] = running_quantile(features["noise"], _NOISE_REACH)
    features["qrs_oddness"] = features["qrs_misfit"] - qrs_misfit
    features["sharpening"] = features["sharpening"] - sharpening
    for part, noise in zip(("p", "whole"), noises, strict=True):
        features[f"{part}_noise"], features[f"{part}_oddness"] = noise, features[f"{part}_oddness"] - noise
    return features


def _compare(rows: Singles, references: Singles) -> Features:
    qrs, usual_qrs = (np.ascontiguousarray(one[:, _CORE]) for one in (rows, references))
    middles = np.arange(len(rows)) * rows.shape[1] + _QRS_LENGTH // 2
    likeness = match_shape(rows.ravel(), middles, usual_qrs, _SLIDE)[1].astype(np.float32)
    units, size, usual_size = unit_rows(qrs), _dot(qrs, qrs), _dot(usual_qrs, usual_qrs)
    like_last, like_second = _like_earlier(units, 1), _like_earlier(units, 2)
    best = np.max([likeness, like_last[:-1], like_last[1:], like_second[:-2], like_second[2:]], axis=0)
    width, changes = _widths(qrs), np.diff(qrs)
    p_like_last = _like_earlier(unit_rows(rows[:, _P_WAVE]), 1)
    features: Features = {
        "alive": size > 0,
        "noise": _misfit(best),
        "qrs_misfit": _misfit(likeness),
        "qrs_likeness": likeness,
        "size": _log_ratio(size, usual_size),
        "size_change": np.abs(_log_ratio(size, usual_size)),
        "width": width,
        "widening": width - _widths(usual_qrs),
        "sharpening": _log_ratio(_dot(changes, changes), size),
        "last_misfit": _misfit(like_last[:-1]),
        "next_misfit": _misfit(like_last[1:]),
        "p_like_last": p_like_last[:-1],
        "p_like_next": p_like_last[1:],
    }
    differences = rows - references
    for name, part in (("p", _P_WAVE), ("whole", _WHOLE)):
        own, mean = rows[:, part], references[:, part]
        energy, usual_energy = _dot(own, own), _dot(mean, mean)
        residue = _dot(differences[:, part], differences[:, part])
        features |= {
            f"{name}_likeness": _dot(own, mean) / (np.sqrt(energy) * np.sqrt(usual_energy) + _TINY),
            f"{name}_size": _log_ratio(energy, usual_energy),
            f"{name}_oddness": _log_ratio(residue, usual_energy),
            f"{name}_residue": _log_ratio(residue, usual_size),
        }
    return features


def _pool_leads(leads: Iterable[Features]) -> Features:
    """Average over the leads, each weighed by how clean it is at that beat: its QRS, or its P wave."""
    sums: Features = {}
    totals: list[Any] = [0, 0]
    for lead in leads:
        alive = lead.pop("alive")
        noises = _CLEAN_MISFIT + np.exp(lead["noise"]), _CLEAN_P_NOISE + np.exp(2 * lead["p_noise"])
        weights = [(alive / noise + 1e-9).astype(np.float32) for noise in noises]
        totals = [total + weight for total, weight in zip(totals, weights, strict=True)]
        for name, values in lead.items():
            sums[name] = sums.get(name, 0) + weights[name.startswith("p_")] * values.astype(np.float32)
    return {name: values / totals[name.startswith("p_")] for name, values in sums.items()}

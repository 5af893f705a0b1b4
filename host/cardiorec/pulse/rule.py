"""A decision rule simple enough to apply by hand: the nearest group centre in a few features."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cardiorec.core.arrays import Floats, Indexes, Mask
from cardiorec.core.errors import InputError

_DUPLICATE_CORRELATION = 0.9
_LEAST_OF_BEST = 0.25  # a much weaker feature adds more noise than it tells
_MOST_TEXT_VALUES = 12  # more are names or notes
_LEAST_PRESENT_SHARE = 0.5
_LEAST_SPREAD = 1e-3  # of the overall spread, for a feature that is constant within each group


@dataclass(frozen=True, eq=False)
class Rule:
    """A row belongs to the group with the least sum of ((value − centre) / spread)² over `features`."""

    features: tuple[str, ...]
    groups: tuple[str, ...]
    centres: Floats  # a row for each group, a column for each feature
    spreads: Floats

    def classify(self, features: Mapping[str, ArrayLike]) -> list[str | None]:
        """Return each row's group, or None where all the rule's features are missing."""
        columns = numeric_columns(features)
        values = [_column_for(name, columns, features) for name in self.features]
        nearest = nearest_groups(np.column_stack(values), self.centres, self.spreads)
        return [self.groups[group] if group >= 0 else None for group in nearest]


def numeric_columns(features: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """Keep numbers, with NaN where absent. Each value of a text gets a column of 0 and 1, "name=value"."""
    columns = {}
    for name in features:
        try:
            numbers = np.array(features[name], dtype=np.float64, ndmin=1)
            columns[str(name)] = np.where(np.isfinite(numbers), numbers, np.nan)
        except (TypeError, ValueError):
            texts = as_texts(features[name])
            values = np.unique(texts[texts != ""])
            if len(values) <= _MOST_TEXT_VALUES:
                columns |= {f"{name}={value}": _indicator(texts, value) for value in values}
    shapes = {column.shape for column in columns.values()}
    if len(shapes) > 1 or any(len(shape) != 1 for shape in shapes):
        raise InputError(
            f"each feature must be one column of the same length, not of shapes {sorted(shapes)}"
        )
    return columns


def as_texts(values: ArrayLike) -> np.ndarray:
    """Spell each value, with "" for None and NaN."""
    items = np.array(values, dtype=object, ndmin=1).ravel()
    return np.array(
        ["" if str(item) in ("None", "nan", "<NA>") else str(item).strip() for item in items], str
    )


def _indicator(texts: np.ndarray, value: str) -> Floats:
    return np.where(texts == "", np.nan, texts == value)


def _column_for(name: str, columns: Mapping[str, Floats], features: Mapping[str, ArrayLike]) -> Floats:
    if name in columns:
        return columns[name]
    heading, _, value = name.partition("=")
    if heading not in features:
        raise InputError(f"the rule needs the feature {heading!r}")
    return _indicator(as_texts(features[heading]), value)


def nearest_groups(values: Floats, centres: Floats, spreads: Floats) -> Indexes:
    """Leave missing values out. A row that has none gets −1."""
    distances = np.nansum(((values[:, None] - centres) / spreads) ** 2, axis=2)
    return np.where(np.isnan(values).all(axis=1), -1, np.argmin(distances, axis=1))


class Learner:
    """Ranks and fits on fixed rows, for any labelling of them."""

    def __init__(self, values: Floats, group_count: int) -> None:
        from scipy.stats import rankdata

        self._values, self._group_count = values, group_count
        self._present = np.isfinite(values).astype(float)
        counts = self._present.sum(axis=0)
        ranks = np.nan_to_num(rankdata(values, axis=0, nan_policy="omit") - (counts + 1) / 2)
        sizes = np.sqrt((ranks**2).sum(axis=0))
        self.usable: Mask = (sizes > 0) & (counts >= _LEAST_PRESENT_SHARE * len(values))
        self._ranks = ranks / np.where(self.usable, sizes, np.inf)
        self._presence = np.maximum(counts - 1, 0) / (len(values) - 1)

    def separations(self, groups: Indexes) -> Floats:
        """Kruskal and Wallis's H over the rows less one: from 0 to 1, and less for missing values."""
        members = np.eye(self._group_count)[groups].T
        counts = members @ self._present
        explained = ((members @ self._ranks) ** 2 / np.maximum(counts, 1)).sum(axis=0)
        return np.asarray(explained * self._presence * counts.all(axis=0))

    def fit(self, groups: Indexes, most_features: int) -> tuple[list[int], Floats, Floats]:
        """Return the best features that do not repeat each other, with their centres and spreads."""
        separations = self.separations(groups)
        chosen: list[int] = []
        for feature in np.argsort(-separations, kind="stable"):
            if len(chosen) == most_features or separations[feature] <= _LEAST_OF_BEST * separations.max():
                break
            if (np.abs(self._ranks[:, feature] @ self._ranks[:, chosen]) < _DUPLICATE_CORRELATION).all():
                chosen.append(int(feature))
        values, members = self._values[:, chosen], np.eye(self._group_count)[groups].T
        present = self._present[:, chosen]
        centres = members @ np.nan_to_num(values) / (members @ present)
        within = np.sqrt(np.nansum((values - centres[groups]) ** 2, axis=0) / present.sum(axis=0))
        return (
            chosen,
            centres,
            np.maximum(within, _LEAST_SPREAD * np.ptp(centres, axis=0) + np.finfo(float).tiny),
        )

"""The rule that `cardiorec rank` fits, as versioned JSON.

Its keys are `format` (`cardiorec-rule`), `format_version` (1), `groups`, `features` (each a `name`, `spread`
and `centres`), `row_count`, `accuracy` and `accuracy_p`.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cardiorec.cohort.ranking import Rule, SavedRule
from cardiorec.core.errors import InputError

_FORMAT, _VERSION = "cardiorec-rule", 1
_MOST_BYTES = 1_000_000


def write_rule(path: Path, saved: SavedRule) -> None:
    rule = saved.rule
    content = {
        "format": _FORMAT,
        "format_version": _VERSION,
        "groups": rule.groups,
        "features": [
            {"name": name, "centres": centres.tolist(), "spread": float(spread)}
            for name, centres, spread in zip(rule.features, rule.centres.T, rule.spreads, strict=True)
        ],
        "row_count": saved.row_count,
        "accuracy": saved.accuracy,
        "accuracy_p": saved.accuracy_p,
    }
    path.write_text(json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False) + "\n", "utf-8")


def read_rule(path: Path) -> SavedRule:
    """Return the stored rule. A damaged file, or one of a newer version, is refused."""
    with path.open("rb") as file:
        stored = file.read(_MOST_BYTES)
    try:
        content = json.loads(stored)
        if content["format"] != _FORMAT:
            raise KeyError("format")
        if content["format_version"] <= _VERSION:
            return _saved_rule(content)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{path} is not a whole rule, as `cardiorec rank` saves one") from None
    raise InputError(f"{path} has version {content['format_version']} of the format: update cardiorec")


def _saved_rule(content: dict[str, Any]) -> SavedRule:
    groups, features = tuple(content["groups"]), content["features"]
    names = tuple(feature["name"] for feature in features)
    centres = np.array([feature["centres"] for feature in features], np.float64).T
    spreads = np.array([float(feature["spread"]) for feature in features])
    if not all(isinstance(name, str) and name for name in (*groups, *names)):
        raise ValueError("a name is not text")
    if len(set(groups)) < max(2, len(groups)) or centres.shape != (len(groups), len(names)):
        raise ValueError("there is not one centre for each group and feature")
    accuracy, accuracy_p = float(content["accuracy"]), float(content["accuracy_p"])
    if not (np.isfinite([*centres.ravel(), *spreads, accuracy, accuracy_p]).all() and (spreads > 0).all()):
        raise ValueError("a number is out of range")
    return SavedRule(Rule(names, groups, centres, spreads), int(content["row_count"]), accuracy, accuracy_p)

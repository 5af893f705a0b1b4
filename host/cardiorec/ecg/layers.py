"""Tolerance layers: how far the adaptive FIR may move each part of the cycle, in mV."""

import math
from collections.abc import Mapping, Sequence

from cardiorec.core.errors import InputError

PARTS = ("p", "qrs", "st", "t", "rest")
LOOSE_MV = 0.1
_PRESETS = {"st": {"st": 0.02}, "p-t": {"p": 0.02, "t": 0.02}}
_LEAST_MV = 0.001


def tightest_tolerances_mv(layers: object) -> dict[str, float]:
    """Combine layers: staying inside all of them is staying inside the narrowest at each part."""
    several = layers if isinstance(layers, Sequence) and not isinstance(layers, str) else [layers]
    if not several:
        raise InputError("the adaptive FIR needs at least one tolerance layer")
    parsed = [_parse(layer) for layer in several]
    return {part: min(layer.get(part, LOOSE_MV) for layer in parsed) for part in PARTS}


def _parse(layer: object) -> Mapping[str, float]:
    if isinstance(layer, str) and layer.strip().lower() in _PRESETS:
        return _PRESETS[layer.strip().lower()]
    try:
        items = (
            layer.items()
            if isinstance(layer, Mapping)
            else (item.split(":") for item in str(layer).split("/"))
        )
        own = {str(part).strip().lower(): float(tolerance_mv) for part, tolerance_mv in items}
    except (TypeError, ValueError):
        own = {}
    if not own or not all(part in PARTS and _LEAST_MV <= value < math.inf for part, value in own.items()):
        raise InputError(
            f"a tolerance layer is {' or '.join(_PRESETS)}, or gives {_LEAST_MV} mV or more for some of "
            f"{', '.join(PARTS)}, as in st:0.01/t:0.05; not {layer!r}"
        )
    return own

"""Oxygen uptake and ventilation, as an exercise cart lists them.

A stated unit counts only if the values are possible in it. Without one, the values must be possible in one
unit alone. An uptake per kilogram is never assumed, since a share of the highest uptake looks the same.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.core.text import lazy_pattern
from cardiorec.formats.reading import Reading, quote
from cardiorec.recording import Gas, GasName, Series

_CONDITIONS = lazy_pattern(r"stpd|btps")  # how a volume of gas was standardised; they are no unit
_HEADING = lazy_pattern(r"(vo2|ve|oxygenuptake|(?:minute)?ventilation)(kg)?(.*)")
_USUAL_PCT = (5, 95)  # single breaths stray further


@dataclass(frozen=True)
class _Unit:
    name: GasName
    scale: float  # to the unit in `name`
    possible: tuple[float, float]  # in that unit: from a child at rest to beyond the best athletes

    def fits(self, values: Floats) -> bool:
        low, high = self.scale * np.percentile(values, _USUAL_PCT)
        return bool(self.possible[0] <= low and high <= self.possible[1])


_PER_KG = "ml/kg/min"
_UPTAKE = {
    "l/min": _Unit("vo2_l_per_min", 1, (0.05, 8)),
    "ml/min": _Unit("vo2_l_per_min", 1e-3, (0.05, 8)),
    _PER_KG: _Unit("vo2_ml_per_kg_min", 1, (1, 110)),
}
_VENTILATION = {
    "l/min": _Unit("ve_l_per_min", 1, (2, 300)),
    "ml/min": _Unit("ve_l_per_min", 1e-3, (2, 300)),
}
_SPELLINGS = {"lmin": "l/min", "mlmin": "ml/min", "mlkgmin": _PER_KG, "mlminkg": _PER_KG, "mlkgm": _PER_KG}


def is_gas(heading: str) -> bool:
    """Tell whether a heading, with its unit, names the oxygen uptake or the ventilation."""
    return _parsed(heading) is not None


def read_gas(columns: Iterable[tuple[str, Floats]], times_s: Floats, reading: Reading) -> dict[GasName, Gas]:
    """Take the first usable column of each kind. Each comes with its heading, which includes its unit."""
    found: dict[GasName, Gas] = {}
    # Ventilation is customarily given at BTPS, and reads about a fifth lower at STPD.
    for heading, values in sorted(columns, key=lambda column: "btps" not in column[0].lower()):
        known = np.isfinite(times_s) & (values > 0)  # carts write zero for a lost breath
        if not (parsed := _parsed(heading)) or not known.any():
            continue
        units, stated = parsed
        fitting = [one for one in units if stated in ("", one) and units[one].fits(values[known])]
        if len(fitting) != 1 or (not stated and fitting == [_PER_KG]):
            cause = f"its values are not possible in {stated}" if stated else "its unit is unclear"
            reading.warn(
                f"The column {quote(heading)} was not used, because {cause}. "
                f"Put its unit in its heading: {' or '.join(units)}."
            )
        elif (unit := units[fitting[0]]).name not in found:
            if not stated:
                reading.warn(
                    f"The column {quote(heading)} has no unit, and was read as {fitting[0]} by its values."
                )
            found[unit.name] = Gas(heading, Series(times_s[known], unit.scale * values[known]))
    return found


def _parsed(heading: str) -> tuple[dict[str, _Unit], str] | None:
    """The units that such a column can have, and the one that it states, or "" for none."""
    plain = _CONDITIONS.sub("", unicodedata.normalize("NFKD", heading).casefold())
    if "%" in plain or not (named := _HEADING.fullmatch(re.sub(r"[\W_]", "", plain))):
        return None
    units = _UPTAKE if named[1] in ("vo2", "oxygenuptake") else _VENTILATION
    spelling = re.sub("per|1", "", named[3])  # as in "l per min" and "l·min⁻¹"
    if not spelling and not named[2]:
        return units, ""
    stated = _SPELLINGS.get(spelling or "mlkgmin")
    return (units, stated) if stated in units and (stated == _PER_KG or not named[2]) else None

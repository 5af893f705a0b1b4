"""Training zones as shares of the threshold.

Heart rates follow Joe Friel's zones for cycling and for running, with his 5a to 5c as one. Watts follow
Andrew Coggan's first five power levels for cycling. Both are built on the hardest effort that can be held
steadily, for which the second ventilatory threshold stands in.
"""

from dataclasses import dataclass

import numpy as np

from cardiorec.core.arrays import Floats
from cardiorec.exercise.options import Sport

_NAMES = ("Recovery", "Endurance", "Tempo", "Threshold", "Above threshold")
# Where zones 2 to 5 start, in per cent.
HEART_PCT: dict[Sport, tuple[int, ...]] = {"cycling": (81, 90, 94, 100), "running": (85, 90, 95, 100)}
POWER_PCT = (56, 76, 91, 106)

# The body lags behind a rising load. At 30 W a minute, the load at this threshold was 55 W above the highest
# that could be held (European Journal of Applied Physiology, 2021, doi:10.1007/s00421-021-04620-9).
LAG_S = 110.0
_LEAST_STEADY_SHARE = 0.5  # of the load at the threshold; a steeper ramp is too far from that study's


@dataclass(frozen=True)
class Zone:
    """Both limits belong to the zone. None is an open end, or an unknown load."""

    zone: int
    name: str
    from_per_min: int | None
    to_per_min: int | None
    from_w: int | None
    to_w: int | None


def training_zones(heart_rate: float, steady_w: float | None, sport: Sport) -> list[Zone]:
    """Return the five zones, from the heart rate at the threshold and the load that can be held there."""
    rates, loads = _limits(heart_rate, HEART_PCT[sport]), _limits(steady_w, POWER_PCT)
    return [Zone(at + 1, name, *rates[at], *loads[at]) for at, name in enumerate(_NAMES)]


def steady_load_w(
    changes_s: Floats, loads_w: Floats, loaded_s: tuple[float, float], threshold_s: float
) -> float | None:
    """The load that can be held at the threshold: that of a line through the ramp, `LAG_S` earlier."""
    time_s = np.linspace(max(loaded_s[0], changes_s[0]), loaded_s[1], 300, endpoint=False)
    if not time_s[0] <= threshold_s <= loaded_s[1] or time_s[0] >= loaded_s[1]:
        return None
    load_w = loads_w[np.searchsorted(changes_s, time_s, side="right") - 1]
    known = np.isfinite(load_w)
    if known.sum() < 2:
        return None
    w_per_s, threshold_w = np.polyfit(time_s[known] - threshold_s, load_w[known], 1)
    steady_w = float(threshold_w - LAG_S * w_per_s)
    return steady_w if 0 < _LEAST_STEADY_SHARE * threshold_w <= steady_w < threshold_w else None


def _limits(whole: float | None, starts_pct: tuple[int, ...]) -> list[tuple[int | None, int | None]]:
    if whole is None:
        return [(None, None)] * len(_NAMES)
    starts = [round(whole * pct / 100) for pct in starts_pct]
    return list(zip([None, *starts], [*(start - 1 for start in starts), None], strict=True))

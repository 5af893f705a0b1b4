"""Heart rate variability, and the filtering of a long heart rate series."""

from cardiorec.rhythm.chebyshev import filter_heart_rate
from cardiorec.rhythm.indices import Variability, variability

__all__ = ["Variability", "filter_heart_rate", "variability"]

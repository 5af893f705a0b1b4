"""Finding the bad readings in a day's blood pressure."""

from cardiorec.pressure.contours import Contour, fit_contour
from cardiorec.pressure.screening import find_outliers

__all__ = ["Contour", "find_outliers", "fit_contour"]

"""Finding the bad readings in a day's blood pressure."""

from typing import TYPE_CHECKING

from cardiorec import _loading_later

if TYPE_CHECKING:
    from cardiorec.pressure.contours import Contour, fit_contour
    from cardiorec.pressure.screening import find_outliers

__all__ = ["Contour", "find_outliers", "fit_contour"]

__getattr__, __dir__ = _loading_later(
    __name__,
    {
        "Contour": "pressure.contours",
        "fit_contour": "pressure.contours",
        "find_outliers": "pressure.screening",
    },
)

"""The measures of each beat that breathing sways, by turning the heart and moving the electrodes."""

import numpy as np

from cardiorec._kernels import lib
from cardiorec.core.arrays import Floats, Indexes
from cardiorec.core.native import pointer

_QRS_REACH_S = 0.055  # half of the widest normal QRS


def measure_qrs_sizes(samples: Floats, rate_hz: float, peaks: Indexes) -> Floats:
    """Return a row for each beat: QRS height, slope and area, and the baseline. Only their changes matter."""
    samples, peaks = np.ascontiguousarray(samples, np.float64), np.ascontiguousarray(peaks, np.int64)
    reach = max(1, round(_QRS_REACH_S * rate_hz))
    taper, sizes = np.hanning(2 * reach + 3)[1:-1] / (reach + 1), np.empty((len(peaks), 4))
    lib.qrs_sizes(
        pointer(samples), len(samples), pointer(peaks), len(peaks), reach, pointer(taper), pointer(sizes)
    )
    return sizes

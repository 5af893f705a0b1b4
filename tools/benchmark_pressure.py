"""Time the screening of one generated day by every method, beside minimum covariance if it is installed.

python tools/benchmark_pressure.py
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import get_args

import numpy as np

from _contenders import contender
from _timing import best_times_s
from cardiorec.device.subject import generate_pressure_day
from cardiorec.pressure import find_outliers
from cardiorec.pressure.options import Method

ROUNDS = 30

if __name__ == "__main__":
    day = generate_pressure_day()
    columns = np.array([day.systolic_mmhg, day.diastolic_mmhg, day.heart_rate])
    columns = columns[:, np.isfinite(columns[0])]
    runs: dict[str, Callable[[], object]] = {
        method: partial(find_outliers, *columns, method=method) for method in get_args(Method)
    }
    if find_spec("sklearn"):
        runs["peer: minimum-covariance"] = partial(
            contender("pressure-outliers", "minimum-covariance"), *columns
        )
    times_s = best_times_s(runs, ROUNDS)
    print(f"{columns.shape[1]} readings, best of {ROUNDS}")
    for name, time_s in times_s.items():
        print(f"{name:26}{1000 * time_s:8.2f} ms{time_s / times_s['neighbours']:8.1f} × the default")

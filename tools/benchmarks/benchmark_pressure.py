"""Time the screening of one generated day by every method, beside minimum covariance if it is installed.

python tools/benchmarks/benchmark_pressure.py
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import get_args

import numpy as np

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
        peer = import_module("sklearn.covariance").MinCovDet(support_fraction=0.9, random_state=0)
        runs["peer: minimum-covariance"] = lambda: peer.fit(columns.T).mahalanobis(columns.T)
    times_s = best_times_s(runs, ROUNDS)
    print(f"{columns.shape[1]} readings, best of {ROUNDS}")
    for name, time_s in times_s.items():
        print(f"{name:26}{1000 * time_s:8.2f} ms{time_s / times_s['neighbours']:8.1f} × the default")

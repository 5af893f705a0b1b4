"""Timing for the benchmarks. Contenders take turns, so that a busy moment does not favour one."""

import os
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple


class Time(NamedTuple):
    wall_s: float
    cpu_s: float  # of all threads, and of child processes

    def __str__(self) -> str:
        return f"{self.wall_s:.2f} s ({self.cpu_s:.2f} s of CPU)"


def best_times(contenders: Mapping[str, Callable[[], object]], rounds: int = 3) -> dict[str, Time]:
    """Return the times of each contender's quickest run."""
    runs: dict[str, list[Time]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, run in contenders.items():
            began, cpu_before_s = time.perf_counter(), _cpu_s()
            run()
            runs[name].append(Time(time.perf_counter() - began, _cpu_s() - cpu_before_s))
    return {name: min(times) for name, times in runs.items()}


def best_times_s(contenders: Mapping[str, Callable[[], object]], rounds: int = 3) -> dict[str, float]:
    """Return each contender's shortest wall time."""
    return {name: best.wall_s for name, best in best_times(contenders, rounds).items()}


def _cpu_s() -> float:
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system

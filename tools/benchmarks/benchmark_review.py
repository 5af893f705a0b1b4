"""Time the page of `cardiorec review` in headless Chromium, beside analysing the recording once more.

python tools/benchmarks/benchmark_review.py --data FOLDER [--days 10] [--channels 1] [--rounds N]

The three channels are the first leads of the MIT-BIH records end to end, at 360 Hz, and the pulse and
breathing of the BIDMC records, repeated, at 125 Hz. Needs Linux and Chromium. CPU time is that of
the server and of all the browser's processes.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

from _timing import Time
from benchmark_day import KINDS, write_days

# The command itself, but it tells when its analysis ends.
_SERVER = """
import cardiorec.analysis as analysis, cardiorec.cli, time
def timed(*arguments, run=analysis.run_analyses):
    began = time.time(); outcome = run(*arguments)
    print(began, time.time(), time.process_time(), flush=True); return outcome
analysis.run_analyses = timed
cardiorec.cli.main()
"""
# From a key or click to the frame after the page has drawn all that it asked for, by the page's own clock.
_STOPWATCH = """
let beganMs = 0;
for (const name of ["keydown", "pointerdown"])
  addEventListener(name, (event) => { beganMs = event.timeStamp; }, true);
window.settled = () => new Promise(function check(resolve) {
  if (document.body?.ariaBusy !== "false") setTimeout(check, 4, resolve);
  else requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - beganMs)));
});
"""


def time_steps(page: Page, cpu_s: Callable[[], float], rounds: int) -> dict[str, list[tuple[float, float]]]:
    """Return each step's wall and CPU time. Every round is at another place in the recording."""
    times_ms: dict[str, list[tuple[float, float]]] = {}

    def step(name: str, act: Callable[[], None]) -> None:
        before_s = cpu_s()
        act()
        times_ms.setdefault(name, []).append((page.evaluate("settled()"), 1000 * (cpu_s() - before_s)))

    def press(name: str, *keys: str) -> None:
        for key in keys:
            step(name, partial(page.keyboard.press, key))

    overview = page.locator("#overview").bounding_box()
    assert overview
    for number in range(rounds):
        step("jump", partial(page.mouse.click, 90 + 150 * number, overview["y"] + 50))
        press("jump", "ArrowRight", "d", "e")
        press("zoom, up to 10 minutes", *"------++++++")
        press("cleaned", "r", "ArrowRight", "r")
        press("jump", ".")
        saved = page.inner_text("#saved")
        press("correction", "]", "v", "Delete", "Control+z")
        assert page.inner_text("#saved") != saved
    return times_ms


def benchmark(path: Path, out: Path, rounds: int) -> None:
    command = [sys.executable, "-c", _SERVER, "review", str(path), "--out", str(out), "--no-browser"]
    with (
        sync_playwright() as playwright,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server,
    ):
        assert server.stdout
        try:
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--disable-gpu"]
            )
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.add_init_script(_STOPWATCH)
            devtools = browser.new_browser_cdp_session()

            def browser_cpu_s() -> float:
                return sum(
                    float(one["cpuTime"]) for one in devtools.send("SystemInfo.getProcessInfo")["processInfo"]
                )

            def cpu_s() -> float:
                return browser_cpu_s() + _cpu_s(server.pid)

            server.stdout.readline()
            began_s, ended_s, spent_s = map(float, server.stdout.readline().split())
            spent_s += browser_cpu_s()
            page.goto(server.stdout.readline().split()[1])
            page.evaluate("settled()")
            print(f"all drawn after the analysis: {Time(time.time() - ended_s, cpu_s() - spent_s)}")
            print(f"the analysis, which a correction would otherwise repeat: {ended_s - began_s:.1f} s")
            for name, times_ms in time_steps(page, cpu_s, rounds).items():
                wall_ms, cpu_ms = np.transpose(times_ms)
                median_ms, high_ms = np.percentile(wall_ms, [50, 95])
                print(
                    f"{name}: median {median_ms:.0f} ms, 95% within {high_ms:.0f}; CPU {cpu_ms.mean():.0f} ms"
                )
            print(f"the server's peak: {_peak_mb(server.pid):.0f} MB")
            page.click("[data-command=report]")
            print(f"the report: {page.evaluate('settled()') / 1000:.1f} s; {_peak_mb(server.pid):.0f} MB")
        finally:
            server.terminate()


def _cpu_s(process: int) -> float:
    if sys.platform != "linux":
        raise NotImplementedError("only Linux has /proc")
    user, system = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def _peak_mb(process: int) -> float:
    [peak_kb] = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(peak_kb) * 1024 / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--data", type=Path, required=True, help="the folder of public recordings")
    parser.add_argument("--days", type=int, default=1)
    parser.add_argument("--channels", type=int, default=3, choices=(1, 2, 3))
    parser.add_argument("--rounds", type=int, default=6, choices=range(1, 7))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        write_days(arguments.data, Path(temporary, "days.edf"), arguments.days, KINDS[: arguments.channels])
        benchmark(Path(temporary, "days.edf"), Path(temporary, "report"), arguments.rounds)

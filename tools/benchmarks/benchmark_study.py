"""Time a study's page in headless Chromium, beside `cardiorec analyze` on the same folder.

python tools/benchmarks/benchmark_study.py [--files 300] [--steps 10]

The recordings are generated: ten minutes of intervals each, and every tenth five minutes of ECG. Needs
Chromium. The times are by the wall clock, so the machine's load is printed with them. It analyses
the folder twice and stays with each person for a while, so 300 files take over a minute.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, sync_playwright

from cardiorec.device.subject import generate_subject
from cardiorec.formats.files import write

_COMMAND = [sys.executable, "-m", "cardiorec"]
_LOOK_S = 1.5  # how long the reader stays with one person
_LISTED = (
    """(count) => document.querySelectorAll("#list tbody tr:not(.waiting)").length === count && Date.now()"""
)
_OPENED = """(before) => location.href !== before && document.body?.ariaBusy === "false" && Date.now()"""


def write_study(folder: Path, count: int) -> None:
    folder.mkdir()
    random = np.random.default_rng(0)
    for number in range(count):
        if number % 10 == 9:
            recording = generate_subject(duration_s=300, rate_hz=250, seed=number).recording
            write(replace(recording, channels=recording.channels[:1]), folder / f"p{number:03}.edf")
        else:
            intervals_ms = 850 + 30 * np.sin(np.arange(700) * 1.3) + random.normal(0, 8, 700)
            np.savetxt(folder / f"p{number:03}.txt", intervals_ms, fmt="%.0f", header="RR (ms)", comments="")


@contextmanager
def reviewing(page: Page, folder: Path) -> Iterator[None]:
    command = [*_COMMAND, "review", folder.name, "--no-browser"]
    with subprocess.Popen(command, cwd=folder.parent, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        try:
            page.goto(server.stdout.readline().split()[1])
            yield
            page.click("#quit")
            server.wait()
        finally:
            server.kill()


def moment_s(page: Page, condition: str, argument: object) -> float:
    """When the condition first held, by the page's own reading of the clock."""
    return float(page.wait_for_function(condition, arg=argument, polling=10).json_value()) / 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=300)
    parser.add_argument("--steps", type=int, default=10)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        os.environ["XDG_STATE_HOME"] = f"{scratch}/.state"  # the account's own notes stay as they are
        write_study(folder := Path(scratch, "study"), arguments.files)
        began_s = time.time()
        subprocess.run(
            [*_COMMAND, "analyze", "study", "--out", "alone"], cwd=scratch, capture_output=True, check=True
        )
        alone_s = time.time() - began_s
        print(f"analyze: {alone_s:.1f} s", flush=True)
        flags = ["--disable-gpu", "--disable-background-networking", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags).new_page()
        page.set_default_timeout(1000 * (30 + 10 * alone_s))  # so that a page that hangs says so

        began_s = time.time()
        with reviewing(page, folder):
            listed_s = moment_s(page, _LISTED, arguments.files)
            analysed_s = max(one.stat().st_mtime for one in Path(scratch).glob("study-report/*/results.json"))
            page.wait_for_selector("body[data-settled=true]")
            page.click("#begin")
            page.wait_for_selector("body[aria-busy=false]")
            steps_s = []
            for _ in range(arguments.steps):
                time.sleep(_LOOK_S)
                before, pressed_s = page.url, time.time()
                page.keyboard.press("w")
                page.wait_for_url(lambda url, before=before: url != before, wait_until="commit")  # type: ignore[misc]
                steps_s.append(moment_s(page, _OPENED, before) - pressed_s)
            page.keyboard.press("l")
            page.wait_for_selector("#list td")
        again_s = time.time()
        with reviewing(page, folder):
            again_s = moment_s(page, _LISTED, arguments.files) - again_s

    whole_s, median_s = listed_s - began_s, statistics.median(steps_s)
    print(f"review, until the list is whole: {whole_s:.1f} s, {whole_s / alone_s:.2f} of that")
    print(f"The list after the last analysis: {listed_s - analysed_s:.2f} s")
    print(f"Reviewed, and the next person: median {median_s:.2f} s, longest {max(steps_s):.2f} s")
    print(f"Starting again, until the list is whole: {again_s:.1f} s")
    if hasattr(os, "getloadavg"):
        print(f"Load: {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()

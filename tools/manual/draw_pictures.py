"""Draw the manual's pictures: screenshots of the reports and the pages, with generated people.

python tools/manual/draw_pictures.py [NAME...]

It needs Chromium on the PATH.
"""

import argparse
import io
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import Page, sync_playwright

import cardiorec
from cardiorec.analysis import run_analyses
from cardiorec.browser.review import ReviewSession
from cardiorec.browser.server import PageServer
from cardiorec.browser.study.page import Visit
from cardiorec.browser.study.start import StartPage
from cardiorec.cohort.jobs import Recipe
from cardiorec.core.arrays import Floats
from cardiorec.corrections.apply import Corrected
from cardiorec.corrections.file import Lookup, Subject
from cardiorec.device.subject import generate_pressure_day, generate_subject
from cardiorec.recording import Channel, Recording, Series

PICTURES = Path(__file__).parents[2] / "docs/pictures"
WIDTH_PX = 1000
COLOURS = 64  # enough for smooth text, and keeps a picture to some tens of kB


def at_rest() -> Recording:
    return generate_subject().recording


def on_a_ramp() -> Recording:
    return generate_subject("ramp").recording


def pressure_day() -> Recording:
    return Recording(name="generated day", simulated=True, pressure=[generate_pressure_day()])


def strap(times_s: Floats) -> Recording:
    intervals = Series(times_s[1:], np.diff(times_s))
    return Recording(name="generated strap", simulated=True, series={"interval_s": intervals})


def resting_strap() -> Recording:
    return strap(generate_subject(duration_s=300).beat_times_s)


def long_strap() -> Recording:
    return strap(generate_subject(duration_s=780).beat_times_s)


def with_episodes() -> Recording:
    recording = generate_subject(rhythm="all", duration_s=720, rate_hz=250).recording
    start = datetime(2025, 1, 6, 9)
    return replace(recording, name="generated episodes", channels=recording.channels[:1], start_time=start)


def with_artifacts() -> Recording:
    """A burst of muscle noise and an electrode's jolt, between the beats of the first ten seconds."""
    subject = generate_subject(duration_s=60)
    ecg = subject.recording.channels[0]
    time_s = np.arange(ecg.sample_count) / ecg.rate_hz
    burst, jolt = (np.exp(-(((time_s - at_s - 0.45) / 0.1) ** 2)) for at_s in subject.beat_times_s[[3, 7]])
    samples = ecg.samples + 0.15 * burst * np.random.default_rng(0).standard_normal(len(time_s)) - 0.6 * jolt
    return Recording([Channel("ECG", samples, ecg.rate_hz, kind="ecg", unit="mV")], simulated=True)


@dataclass(frozen=True)
class Picture:
    """The rows of a report from one heading to another. An empty `first` is the top of the page."""

    recording: Callable[[], Recording]
    first: str
    last: str
    settings: Mapping[str, object] = field(default_factory=dict)


REPORTS = {
    "report": Picture(at_rest, "", "Intervals between beats"),
    "strap": Picture(resting_strap, "", "Beside published norms"),
    "holter": Picture(with_episodes, "", "Episodes"),
    "cuff": Picture(pressure_day, "", "Summary"),
    "pressure-ellipse": Picture(
        pressure_day,
        "Scatter plot and contours",
        "Sector radius by angle",
        {"pressure.method": "true-ellipse"},
    ),
    "pulse-waves": Picture(at_rest, "Average pulse", "Average pulse"),
    "chebyshev": Picture(long_strap, "Heart rate without its line and mean", "Attenuations compared"),
    "vector-median": Picture(with_artifacts, "Lead ECG", "Lead ECG", {"ecg.artifacts": "median"}),
    "tolerance-layer": Picture(
        at_rest, "the model in its layer", "frequency response", {"ecg.baseline": "adaptive-fir"}
    ),
    "threshold": Picture(on_a_ramp, "", "Training zones"),
}


def shoot_report(page: Page, picture: Picture, folder: Path) -> bytes:
    results = cardiorec.analyze(picture.recording(), settings=picture.settings)
    page.goto(results.write(folder).as_uri())
    page.evaluate("document.getElementById('methods').open = true")

    def edges_px(title: str) -> tuple[float, float]:
        part = page.locator(".parts > *", has=page.locator("h3", has_text=re.compile(re.escape(title)))).first
        top, bottom = part.evaluate("part => [part.offsetTop, part.offsetTop + part.offsetHeight]")
        return top, bottom

    top = edges_px(picture.first)[0] - 10 if picture.first else 0
    page.set_viewport_size({"width": WIDTH_PX, "height": round(edges_px(picture.last)[1] + 10 - top)})
    page.evaluate(f"scrollTo(0, {top})")
    page.wait_for_function(
        """() => [...document.querySelectorAll(".plot")].every(plot => {
            const box = plot.getBoundingClientRect();
            return box.bottom < 0 || box.top > innerHeight || plot.querySelector(".main-svg");
        })"""
    )
    return page.screenshot()


def shoot_review(page: Page, folder: Path) -> bytes:
    source = folder / "generated.edf"
    cardiorec.write(at_rest(), source)
    outcome = run_analyses(cardiorec.read(source))
    stored = Lookup(folders=(folder,)).find(Subject.of(outcome.recording, outcome.source["sha256"]))
    with ReviewSession(Corrected(outcome, stored), folder, show_patient=False).server(0) as server:
        page.set_viewport_size({"width": 1280, "height": 830})
        page.goto(server.url)
        page.wait_for_selector("body[aria-busy=false]")
        page.keyboard.press("e")
        page.wait_for_selector("body[aria-busy=false]")
        return page.screenshot()


def shoot_study(page: Page, folder: Path) -> bytes:
    visit = Visit(Recipe({}, {}, show_patient=False))
    with PageServer(StartPage(folder, visit).page(), 0) as server:
        page.set_viewport_size({"width": 1366, "height": 400})
        page.goto(server.url)
        page.click("#demo")
        page.wait_for_selector("body[data-settled=true]", timeout=0)
        visit.sessions[0].close()
        return page.screenshot()


PAGES = {"review": shoot_review, "study": shoot_study}


def save(screenshot: bytes, path: Path) -> None:
    image = Image.open(io.BytesIO(screenshot)).convert("RGB")
    small = image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE)
    small.save(path, optimize=True)
    print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


def draw(names: list[str]) -> None:
    chromium = (
        shutil.which("chromium") or shutil.which("google-chrome") or sys.exit("Chromium is not on the PATH")
    )
    PICTURES.mkdir(exist_ok=True)
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as scratch:
        flags = ["--disable-gpu", "--disable-lcd-text", "--disable-background-networking", "--disable-quic"]
        page = playwright.chromium.launch(executable_path=chromium, args=flags).new_page()
        for name in names:
            page.set_viewport_size({"width": WIDTH_PX, "height": 200})
            folder = Path(scratch, name)
            shot = PAGES[name](page, folder) if name in PAGES else shoot_report(page, REPORTS[name], folder)
            save(shot, PICTURES / f"{name}.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    every = [*REPORTS, *PAGES]
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(every)}; all by default")
    names = parser.parse_args().names or every
    if unknown := set(names) - set(every):
        parser.error(f"there is no picture {min(unknown)!r}")
    draw(names)

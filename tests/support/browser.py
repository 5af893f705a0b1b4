"""Pages in headless Chromium."""

import shutil
from contextlib import contextmanager
from urllib.parse import urljoin

import pytest
from playwright.sync_api import sync_playwright

_OFFLINE = [
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def opened_page(address):
    """Fails on any console error, and on any request that leaves the page's own address."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("Chromium is not on the PATH")
    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", *_OFFLINE])
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.set_default_timeout(60_000)
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(str(error)))
        own = ("file:", "data:", "blob:", urljoin(address, "/"))
        page.on("request", lambda request: request.url.startswith(own) or problems.append(request.url))
        page.goto(address)
        yield page
        browser.close()
    assert problems == [], problems


@contextmanager
def opened_report(path):
    with opened_page(path.as_uri()) as page:
        page.wait_for_selector("body[data-drawn]")
        page.evaluate("waiting.forEach(drawOnce)")
        yield page

"""Real browsers for the tests of pages."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright


def _installed(*names):
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium():
    """The system's, or else the one that Playwright has installed."""
    path = _installed("chromium", "chromium-browser", "google-chrome")
    with _launch("chromium", executable_path=path, args=["--disable-gpu", "--disable-quic"]) as browser:
        yield browser


@contextmanager
def firefox():
    """Debian's, which is driven through WebDriver BiDi, or else the one that Playwright has installed."""
    path = _installed("firefox-esr")
    with _launch("firefox", executable_path=path, channel="moz-firefox" if path else None) as browser:
        yield browser


@contextmanager
def _launch(kind, **options):
    with sync_playwright() as playwright:
        browser = getattr(playwright, kind).launch(**options)
        try:
            yield browser
        finally:
            browser.close()

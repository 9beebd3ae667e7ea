"""Open the built book in the Chrome or Chromium that is on the machine, with the network shut off."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import Page, sync_playwright

from publishing import ROOT

__all__ = ["NO_BROWSER", "find_chromium", "offline_page", "scratch", "typeset"]

NO_BROWSER = (
    "No Chrome or Chromium was found. Install either (on Debian or Ubuntu: `sudo apt install chromium`), "
    "or set RELIABKIT_CHROMIUM to the path of its program."
)
PROGRAMS = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "google-chrome-stable",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
    r"C:\Program Files\Google\Chrome\Application\chrome.exe",
)


def find_chromium() -> str | None:
    """Return the browser that RELIABKIT_CHROMIUM names, or else one from the usual places."""
    chosen = os.environ.get("RELIABKIT_CHROMIUM")
    return next(filter(None, map(shutil.which, [chosen] if chosen else PROGRAMS)), None)


@contextmanager
def scratch() -> Iterator[Path]:
    """Yield a temporary folder that the browser can read. Ubuntu's Chromium can't see the system's own."""
    (ROOT / "_build").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "_build") as folder:
        yield Path(folder)


@contextmanager
def offline_page(program: str, origin: str = "file:") -> Iterator[Page]:
    """Yield a headless tab that can load files, or what lies on the host of `origin`, and nothing else."""
    # No host can be found but that one. To watch each request instead would turn the browser's cache off.
    rules = "MAP * ~NOTFOUND"
    if host := urlsplit(origin).hostname:
        rules += f", EXCLUDE {host}"
    options = ["--disable-gpu", "--no-proxy-server", f"--host-resolver-rules={rules}"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=options)
        page = browser.new_page()
        page.set_default_timeout(120_000)
        yield page
        browser.close()


def typeset(page: Page, path: Path) -> None:
    """Load a page, open its solutions and other dropdowns, and wait for its formulas and fonts."""
    page.goto(path.as_uri())
    page.evaluate(
        """async () => {
            document.querySelectorAll("article details").forEach(details => details.open = true);
            await window.MathJax?.startup?.promise;
            document.body.offsetHeight;  // Laying the page out is what asks for the fonts.
            await document.fonts.ready;
        }"""
    )

"""Pictures that Chromium shows each second, while a race plays on the page of `spmcmc demo`.

Playwright sets each race going and then lets go, since it would log every picture that passes.
"""

import contextlib
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from benchmarks.manual import publish
from tests.support.demo import BROWSER, served

RACES = {
    "4. Chains racing": ("Clear signal", "Why choose?"),
    "3. Metropolis": ("One step at a time", "A fitted proposal"),
}
SETTLING, SECONDS = 2, 6
COUNT_LOADS = f"""(image) => {{
  let count = 0;
  setTimeout(() => (image.onload = () => count++), {1000 * SETTLING});
  setTimeout(() => (window.shown = count), {1000 * (SETTLING + SECONDS)});
}}"""


@contextlib.contextmanager
def chromium(profile: Path) -> Iterator[str]:
    """Yield the address at which it can be steered."""
    options = ["--headless", "--no-sandbox", "--window-size=1366,790", "--remote-debugging-port=0"]
    options += ["--disable-background-networking", f"--user-data-dir={profile}", "about:blank"]
    with subprocess.Popen([BROWSER, *options], stderr=subprocess.DEVNULL) as browser:
        try:
            while not (ports := profile / "DevToolsActivePort").exists():
                assert browser.poll() is None
                time.sleep(0.2)
            yield f"http://127.0.0.1:{ports.read_text().split()[0]}"
        finally:
            browser.terminate()


@contextlib.contextmanager
def steering(address: str) -> Iterator[Page]:
    with sync_playwright() as playwright:
        yield playwright.chromium.connect_over_cdp(address).contexts[0].pages[0]


rows = []
with (
    tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
    served(Path(folder)) as (_, address, token),
    chromium(Path(folder, "profile")) as remote,
):
    with steering(remote) as page:
        page.goto(f"{address}?token={token}")
    for lesson, stories in RACES.items():
        for story in stories:
            with steering(remote) as page:
                page.get_by_role("button", name=lesson).click()
                page.locator("select:visible", has_text=story).select_option(story)
                page.wait_for_timeout(1500)
                page.get_by_role("button", name="Play").click()
                page.locator(".spmcmc-picture img:visible").evaluate(COUNT_LOADS)
            time.sleep(SETTLING + SECONDS)
            with steering(remote) as page:
                rate = page.evaluate("shown") / SECONDS
            rows.append({"Story": story, "Frames a second": f"{rate:.1f}"})
publish("frame_rate", rows)

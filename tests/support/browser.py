import contextlib
import os

import pytest
from playwright.sync_api import expect, sync_playwright

from support.demo import BROWSER

PATIENCE = 120_000  # milliseconds
MARKS = [
    pytest.mark.slow,
    pytest.mark.browser,
    pytest.mark.skipif(
        BROWSER is None and not os.environ.get("CI"), reason="no Chromium or Chrome is on the PATH"
    ),
]
NO_NETWORK = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
SCREENS = [(1920, 1080), (820, 1180), (1024, 768), (1366, 650)]


@contextlib.contextmanager
def browsing(home):
    """Yield a page that may not fail, or ask for anything from beyond `home`."""
    expect.set_options(timeout=PATIENCE)
    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=[NO_NETWORK])
        page = browser.new_page(viewport={"width": 1366, "height": 650}, has_touch=True)
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", problems.append)
        own = home, "blob:", "data:"
        page.on("request", lambda one: one.url.startswith(own) or problems.append(one.url))
        yield page
        browser.close()
    assert problems == []


def require_fit(page, picture):
    """On each screen the whole picture shows, at a size where its 17-pixel labels can be read."""
    for width, height in SCREENS:
        page.set_viewport_size({"width": width, "height": height})
        box = picture.bounding_box()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert box["y"] + box["height"] <= height
        assert box["width"] >= 0.68 * min(width, 1600), (width, box)


def spot(page, region, across, up):
    """The place on the screen that is these shares of the way over some axes."""
    box = page.locator(f".spmcmc-region[data-name='{region}']:visible").bounding_box()
    return box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"]


def drag(page, start, end, steps=20):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=steps)
    page.mouse.up()


def upload(page, path):
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Upload data").click()
    chooser.value.set_files(path)


def download(page, what):
    with page.expect_download() as saved:
        page.get_by_role("button", name=f"Download the {what}").click()
    return saved.value.path()


def write_large_table(path, table):
    """Larger than any one message that Jupyter's server takes."""
    table.assign(note="x" * (13_000_000 // len(table))).to_csv(path, index=False)

"""`spmcmc demo` in a real browser."""

import contextlib
import os
import re
import shutil

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from support.data import survey
from support.demo import served

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
PATIENCE = 120_000  # milliseconds


@contextlib.contextmanager
def changing_picture(page):
    picture = page.locator("img.widget-image:visible")
    before = picture.get_attribute("src")
    yield
    expect(picture).not_to_have_attribute("src", before)
    page.wait_for_function("image => image.naturalWidth > 0", arg=picture.element_handle())
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280


@pytest.mark.skipif(
    BROWSER is None and not os.environ.get("CI"), reason="no Chromium or Chrome is on the PATH"
)
@pytest.mark.slow
def test_a_lecturer_uses_every_panel(tmp_path):
    survey(30).to_csv(tmp_path / "mine.csv", index=False, sep=";", decimal=",")
    expect.set_options(timeout=PATIENCE)
    problems = []
    with served(tmp_path) as (_, address, token), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER)
        page = browser.new_page(viewport={"width": 1280, "height": 800})
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", problems.append)
        page.route(
            lambda url: not url.startswith(address),
            lambda route: (problems.append(route.request.url), route.abort()),
        )
        page.goto(f"{address}?token={token}")

        for tab in (
            "Rates",
            "Correlation",
            "Priors for K",
            "Counts",
            "Climate ANOVA",
            "Large data",
            "Chains racing",
        ):
            page.get_by_role("tab", name=tab).click()
            with changing_picture(page):
                page.locator(".noUi-handle:visible").first.press("ArrowRight")
        with changing_picture(page):
            page.get_by_role("button", name="Play").click()
        expect(page.locator(".spmcmc:visible")).to_contain_text(re.compile(r"Sweep \d\d"))
        page.get_by_role("button", name="Reset").click()
        expect(page.locator(".spmcmc:visible")).to_contain_text("Sweep 0.")

        page.get_by_role("tab", name="Your own data").click()
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name="Upload data").click()
        chooser.value.set_files(tmp_path / "mine.csv")
        page.get_by_text("mine.csv: 30 rows").wait_for()
        page.get_by_label("Response").select_option("z")
        page.get_by_role("button", name="Fit").click()
        with page.expect_download() as download:
            page.get_by_text("Download the predictions").click()
        assert pd.read_csv(download.value.path())["mean"].count() == 30
        expect(page.locator("img.widget-image:visible")).to_have_count(1)

        theme = "getComputedStyle(document.body).getPropertyValue('--jp-layout-color1')"
        assert page.evaluate(theme)
        assert page.locator(".jupyter-widgets-error-widget, [data-mime-type*=stderr]").count() == 0
        browser.close()
    assert problems == []

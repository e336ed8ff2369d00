"""`spmcmc demo` in a real browser."""

import contextlib
import re
import time

import pandas as pd
import pytest
from playwright.sync_api import expect

from spmcmc.widgets.course import LESSONS
from support import browser
from support.browser import drag, spot
from support.data import survey
from support.demo import served

pytestmark = browser.MARKS


@pytest.fixture
def page(tmp_path):
    with served(tmp_path) as (server, address, token), browser.browsing(address) as page:
        page.goto(f"{address}?token={token}")
        yield page
        assert page.locator(".jupyter-widgets-error-widget, [data-mime-type*=stderr]").count() == 0
        assert server.children()
        page.goto("about:blank")
        due = time.monotonic() + 10
        while server.children():
            assert time.monotonic() < due, "the kernel outlived its page"
            page.wait_for_timeout(200)


def visit(page, name):
    page.get_by_role("button", name=name).click()
    title = next(lesson.kind.guide.title for lesson in LESSONS if lesson.name == name)
    page.get_by_role("heading", name=title).wait_for()
    return page.locator(".spmcmc:visible")


def picture(page):
    return page.locator(".spmcmc-picture img:visible")


@contextlib.contextmanager
def changing_picture(page):
    before = picture(page).get_attribute("data-serial")
    yield
    expect(picture(page)).not_to_have_attribute("data-serial", before)
    page.wait_for_function("image => image.naturalWidth > 0", arg=picture(page).element_handle())


def test_every_lesson_opens_on_a_story_fits_and_answers_the_keyboard(page):
    page.get_by_role("heading", level=1).wait_for()
    for lesson in LESSONS[:-1]:
        panel = visit(page, lesson.name)
        expect(panel).to_contain_text(next(iter(lesson.kind.presets.values())).story)
        assert picture(page).get_attribute("alt").startswith(lesson.kind.guide.picture)
        browser.require_fit(page, picture(page))
        with changing_picture(page):
            page.locator(".noUi-handle:visible").first.press("ArrowRight")
    theme = "getComputedStyle(document.body).getPropertyValue('--jp-layout-color1')"
    assert page.evaluate(theme)


def test_clicks_drags_taps_and_keys(page):
    panel = visit(page, "Kriging")
    page.mouse.click(*spot(page, "data", 0.55, 0.5 + 2 / 7))  # a height of 2, above the star
    expect(panel).to_contain_text(re.compile(r"predicts (1\.9|2\.0)\d with an sd of 0\.0"))
    drag(page, spot(page, "data", 0.55, 0.5 + 2 / 7), spot(page, "data", 0.55, 0.5 - 1 / 7))
    expect(panel).to_contain_text(re.compile(r"predicts −(0\.9|1\.0)\d with an sd of 0\.0"))
    page.touchscreen.tap(*spot(page, "data", 0.55, 0.5 - 1 / 7))
    expect(panel).to_contain_text("predicts −0.36 with an sd of 0.77")
    for key in ("ArrowDown", "Enter"):  # the cross is where the finger was
        page.locator(".spmcmc-region[data-name=data]:visible").press(key)
    expect(panel).to_contain_text(re.compile(r"predicts −1\.[12]\d"))

    panel = visit(page, "Rates")
    page.get_by_role("button", name="Export").click()
    panel.locator("textarea").wait_for()
    drag(page, spot(page, "sites", 0.512, 0.95), spot(page, "sites", 0.25, 0.25))
    expect(panel.locator("textarea")).to_have_value(
        re.compile(r"sites\[0\] = 0\.2[45]\d?, 0\.2[45]")
    )

    panel = visit(page, "Chains racing")
    expect(panel).not_to_contain_text("wins")
    with changing_picture(page):
        page.mouse.click(*spot(page, "ncp", 0.1, 0.9))
    page.get_by_role("button", name="Play").click()
    expect(panel).to_contain_text(re.compile(r"Sweep \d\d.*wins"))
    page.get_by_role("button", name="Reset").click()
    expect(panel).to_contain_text("Sweep 0.")

    visit(page, "Climate ANOVA")
    with changing_picture(page):
        page.mouse.click(*spot(page, "map 1", 0.25, 0.5))
    page.get_by_role("button", name="More").click()
    expect(page.locator(".widget-readout:visible", has_text="112.5")).to_be_visible()


def test_a_slider_draws_while_it_moves_and_drops_what_is_stale(page):
    panel = visit(page, "Correlation")
    handle = page.locator(".noUi-handle:visible").first.bounding_box()
    x, y = handle["x"] + handle["width"] / 2, handle["y"] + handle["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    with changing_picture(page):
        page.mouse.move(x + 10, y)
    page.mouse.up()
    # In one go, so that no frame can be drawn between them however slow this machine is.
    before = int(picture(page).get_attribute("data-serial"))
    page.locator(".noUi-target:visible").first.evaluate(
        "bar => { for (let k = 40; k <= 141; k++) bar.noUiSlider.set(k / 100) }"
    )
    expect(panel).to_contain_text("correlation 0.81")
    assert int(picture(page).get_attribute("data-serial")) - before < 10


def test_uploads_large_and_small_and_a_fit_that_is_cancelled(page, tmp_path):
    browser.write_large_table(tmp_path / "large.csv", survey(1400))
    survey(30).to_csv(tmp_path / "mine.csv", index=False, sep=";", decimal=",")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(120_000_000)
    panel, fit = visit(page, "Your own data"), page.get_by_role("button", name="Fit")

    browser.upload(page, tmp_path / "huge.csv")
    expect(panel).to_contain_text("huge.csv is 120 MB")
    browser.upload(page, tmp_path / "large.csv")
    expect(panel).to_contain_text("large.csv: 1,400 rows")
    page.get_by_label("Response", exact=True).select_option("z")
    fit.click()
    expect(panel).to_contain_text("Sampling")
    page.get_by_role("button", name="Cancel").click()
    expect(panel).to_contain_text("Cancelled")

    browser.upload(page, tmp_path / "mine.csv")
    expect(panel).to_contain_text("mine.csv: 30 rows")
    page.get_by_label("Response", exact=True).select_option("z")
    fit.click()
    assert pd.read_csv(browser.download(page, "predictions"))["mean"].count() == 30
    assert b"z ~ 1" in browser.download(page, "report").read_bytes()
    browser.require_fit(page, picture(page))
    page.get_by_label("Response", exact=True).select_option("a")
    expect(page.locator(".spmcmc-stale:visible")).to_have_count(1)
    expect(page.get_by_role("button", name="Download")).to_have_count(0)

"""The site of `spmcmc demo --export`, opened as a file. SPMCMC_SITE may name a whole one."""

import os
import re
from pathlib import Path

from playwright.sync_api import expect

from spmcmc.widgets.course import LESSONS, TITLE
from spmcmc.widgets.export import export_site
from support import browser

pytestmark = browser.MARKS


def test_every_story_works_with_no_python_and_no_network(tmp_path):
    whole = os.environ.get("SPMCMC_SITE")
    lessons = LESSONS if whole else [LESSONS[1], LESSONS[3]]
    index = Path(whole, "index.html") if whole else export_site(tmp_path, lessons)
    assert sum(path.stat().st_size for path in index.parent.rglob("*")) < 50e6

    with browser.browsing(index.parent.as_uri()) as page:
        page.goto(index.as_uri())
        page.get_by_role("link", name=lessons[0].name).click()
        picture, slider = page.locator("#picture"), page.locator("#slider")
        for lesson in lessons:
            names = [*getattr(lesson.kind, "presets", ["House prices"])]
            for name in names:
                expect(page).to_have_title(f"{lesson.name}: {name}")
                seen = set()
                for key in ("Home", "End", "ArrowLeft") if slider.is_visible() else ():
                    slider.press(key)
                    seen.add(picture.get_attribute("src"))
                assert len(seen) != 1, name
                picture.evaluate("image => image.decode()")
                if name == names[0]:
                    browser.require_fit(page, picture)
                page.get_by_role("button", name="Next").click()

        expect(page).to_have_title(TITLE)
        page.get_by_role("link", name="Chains racing").click()
        sentence = page.locator("#sentence")
        expect(sentence).to_contain_text("Which will forget")
        page.get_by_role("button", name="Step").click()
        expect(sentence).to_contain_text("Sweep 1. The centred sampler wins")
        page.get_by_role("button", name="Play").click()
        expect(sentence).to_contain_text(re.compile(r"Sweep \d\d"))
        page.get_by_role("button", name="Reset").click()
        page.get_by_role("button", name="Reveal").click()
        expect(sentence).to_contain_text("Sweep 0. The centred sampler wins")

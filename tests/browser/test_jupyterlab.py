import re

from nbformat import v4, write
from playwright.sync_api import expect

from support import browser
from support.data import survey
from support.demo import served

pytestmark = browser.MARKS
LAB = (
    "jupyterlab",
    "--allow-root",
    "--ip=127.0.0.1",
    # It would otherwise ask the network for news, updates and extensions.
    "--LabApp.news_url=None",
    "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    "--LabApp.extension_manager=readonly",
)


def test_panels_work_in_a_notebook(tmp_path, monkeypatch):
    for name in ("CONFIG", "DATA", "RUNTIME"):
        monkeypatch.setenv(f"JUPYTER_{name}_DIR", str(tmp_path / name))
    code = [
        "from spmcmc.widgets import *\nKrigingPanel(preset='Between the observations')",
        "DataPanel()",
    ]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python"}}
    write(
        v4.new_notebook(cells=[*map(v4.new_code_cell, code)], metadata=kernel), tmp_path / "a.ipynb"
    )
    browser.write_large_table(tmp_path / "large.csv", survey(200))

    with served(tmp_path, LAB) as (_, address, token), browser.browsing(address) as page:
        page.set_viewport_size({"width": 1500, "height": 1400})
        page.goto(f"{address}lab/tree/a.ipynb?token={token}")
        page.get_by_text("| Idle").wait_for()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.locator("[data-command='runmenu:run-all']").click()
        kriging, data = page.locator(".spmcmc").nth(0), page.locator(".spmcmc").nth(1)
        expect(data).to_contain_text("Press Fit")

        above, below = (browser.spot(page, "data", 0.55, 0.5 + z / 7) for z in (2, -1))
        page.mouse.click(*above)
        expect(kriging).to_contain_text(re.compile(r"predicts (1\.9|2\.0)"))
        browser.drag(page, above, below)
        expect(kriging).to_contain_text(re.compile(r"predicts −(0\.9|1\.0)"))
        page.keyboard.press("Enter")
        expect(kriging).to_contain_text("predicts −0.36")

        browser.upload(page, tmp_path / "large.csv")
        expect(data).to_contain_text("large.csv: 200 rows")
        page.get_by_label("Response", exact=True).select_option("z")
        data.get_by_role("button", name="Fit").click()
        assert browser.download(page, "map").stat().st_size > 10_000

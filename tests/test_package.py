import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import spmcmc as sp

ROOT = Path(__file__).parents[1]


def python(code, folder, *flags):
    command = [sys.executable, *flags, "-c", code]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_importing_is_light(tmp_path):
    heavy = "{'matplotlib', 'ipywidgets', 'dask', 'xarray', 'arviz_stats', 'formulaic'}"
    result = python(f"import sys, spmcmc; print(sorted({heavy} & set(sys.modules)))", tmp_path)
    assert result.stdout.strip() == "[]", result.stderr


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    ignore = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(ROOT / "spmcmc", tmp_path / "spmcmc", ignore=ignore)
    result = python("import spmcmc", tmp_path, "-S")  # nor are its dependencies there yet
    assert "make build" in result.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_in_the_manual_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"\.\. auto\w+:: (?:spmcmc\.)?(\w+)", (ROOT / "docs/api.md").read_text())
    assert set(sp.__all__) <= set(listed)


def test_the_index_lists_every_page():
    pages = {page.stem for page in ROOT.glob("docs/*.md")} - {"index"}
    assert pages <= set((ROOT / "docs/index.md").read_text("utf-8").splitlines())


def test_the_version_is_the_same_everywhere():
    assert f'\nversion = "{sp.__version__}"' in (ROOT / "pyproject.toml").read_text("utf-8")
    assert f"\nversion: {sp.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")

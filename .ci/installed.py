"""Check that spmcmc comes whole from a wheel, and run the README's example and the demo's page."""

import re
import sys
from pathlib import Path

import spmcmc
from spmcmc.cli import main
from spmcmc.widgets import page

checkout, package = Path(__file__).resolve().parents[1], Path(spmcmc.__file__).resolve().parent
if package.parent == checkout or not Path(page.__file__).resolve().is_relative_to(package):
    sys.exit(f"{page.__file__} is not from an installed wheel")
if not (package / "py.typed").exists() or (package.parent / "widgets").exists():
    sys.exit("py.typed must be installed, and a top-level widgets must not")
readme = (checkout / "README.md").read_text(encoding="utf-8")
exec("\n".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)), {})
page.demo_page()
main(["tutorials", "copied"])
if len([*Path("copied").iterdir()]) != len([*checkout.glob("tutorials/*.ipynb")]):
    sys.exit("Every tutorial must be installed")

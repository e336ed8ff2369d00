"""Run the README's example, and the demo's page, on the copy installed in a given folder."""

import re
import sys
from pathlib import Path

import spmcmc
from spmcmc.widgets import page

folder = Path(sys.argv[1]).resolve()
for module in (spmcmc, page):
    if not Path(str(module.__file__)).resolve().is_relative_to(folder):
        sys.exit(f"{module.__name__} came from {module.__file__}, not from {folder}")
if not (folder / "spmcmc" / "py.typed").exists() or (folder / "widgets").exists():
    sys.exit("py.typed must be installed, and a top-level widgets must not")
readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
exec("\n".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)), {})
page.demo_page()

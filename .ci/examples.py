"""Run the manual's examples: each page's Python, and its `spmcmc fit` commands, in order.

Usage: python .ci/examples.py [--save] [PAGE ...]. A page runs as one script in an empty folder. A
warning fails it, since a reader would wonder what had gone wrong. One about convergence is only
shown, because that can turn on how a processor rounds. With --save, a picture that follows a block
is drawn again, as that block's last figure.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
UNCONVERGED = "The chains may not have converged"
BLOCK = re.compile(r"^```(python\n|sh\n(?=spmcmc fit))(.*?)^```", re.DOTALL | re.MULTILINE)
PICTURE = re.compile(r"\s*!\[.*\]\((pictures/.*)\)")
SAVES = "--save" in sys.argv


def script(page: Path) -> str:
    """With the page's own line numbers, for tracebacks."""
    text, code = page.read_text(encoding="utf-8"), ""
    for block in BLOCK.finditer(text):
        code += "\n" * (text.count("\n", 0, block.start(2)) - code.count("\n"))
        if block[1] == "python\n":
            code += block[2]
            if SAVES and (picture := PICTURE.match(text, block.end())):
                path = str(page.resolve().parent / picture[1])
                code += f"__import__('matplotlib.pyplot').pyplot.savefig({path!r}, dpi=70)\n"
        else:
            code += f"__import__('subprocess').run({block[2]!r}, shell=True, check=True)\n"
    return code


def passes(page: Path) -> bool:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "MPLBACKEND": "agg"}
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / f"{page.stem}_examples.py"
        file.write_text(script(page), encoding="utf-8")
        command = [sys.executable, "-Werror::UserWarning", f"-Wdefault:{UNCONVERGED}", file]
        result = subprocess.run(command, cwd=folder, env=environment, capture_output=True)
    print(f"{page.name}: {time.perf_counter() - started:.0f} s", flush=True)
    errors = result.stderr.decode()
    for line in [errors[-2000:]] if result.returncode else re.findall(f"{UNCONVERGED}.*", errors):
        print(line, flush=True)
    return result.returncode == 0


pages = [Path(word) for word in sys.argv[1:] if word != "--save"] or [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
]
if failed := [page.name for page in pages if script(page) and not passes(page)]:
    sys.exit(f"Examples failed in {', '.join(failed)}")
